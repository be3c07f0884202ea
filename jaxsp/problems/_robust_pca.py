"""Robust PCA: (6.2) of Bai, Chen, Yu and Zhang."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxsp._base import inputs, tree
from jaxsp._base.snapshot import frozen_zeros
from jaxsp._base.tree import Tree
from jaxsp.model import Bilinear, Problem
from jaxsp.model.interface import Bound, Certified
from jaxsp.operators.interface import Sum
from jaxsp.prox import L1, Linear, Nuclear
from jaxsp.prox.interface import spectral_norm


class _RobustPCA(Certified):
    prox_x: Any
    prox_y: Any

    def bound(self, x: Tree, y: jax.Array) -> Bound:
        C, lam = self.prox_y.c, self.prox_x.terms[1].weight
        x = x[0], C - x[0]
        y = jnp.clip(y, -lam, lam)
        y = y / jnp.maximum(spectral_norm(y), 1)
        value = self.prox_x(x)
        rounding = tree.epsilon(y) * (value + jnp.sum(jnp.abs(C * y)))
        return Bound(
            x, y, value, jnp.maximum(value + jnp.sum(C * y), 0) + 4 * rounding, 10 * rounding
        )


def robust_pca(C: Any, lam: Any = None) -> Problem:
    """min `|low_rank|_* + lam |sparse|_1`  subject to  `low_rank + sparse = C`.

    Args:
        C: a dense matrix. For a video, make each frame a column.
        lam: the sparse part's positive weight. By default, 1 / sqrt(max(C.shape)).

    Returns:
        The problem. `sol.x` is `(low_rank, sparse)`, and `sparse` is exactly `C - low_rank`, so
        that its zeros are only small. `sol.value` is the objective, `sol.gap` bounds its excess,
        and `tol` bounds their ratio.

    Examples:
        >>> C = jnp.ones((20, 20)).at[0, 0].add(5)
        >>> round(float(jaxsp.solve(robust_pca(C)).x[1][0, 0]), 2)
        5.0
    """
    C = inputs.finite_array(C, "C", ndim=2)
    if C.size == 0:
        raise ValueError(f"C must have rows and columns, but has shape {C.shape}")
    lam = inputs.positive(max(C.shape) ** -0.5 if lam is None else lam, "lam")
    coupling = Bilinear(Sum(C.shape), norm=2**0.5)
    zeros = frozen_zeros(C.shape, C.dtype)
    terms = {"prox_x": (Nuclear(), L1(lam)), "prox_y": Linear(C)}
    return _RobustPCA(coupling, **terms, x0=(zeros, zeros), y0=zeros)

"""The entries that the cones add to a sparse Newton matrix, in the order of `Cone.hessian`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np


def cone_pattern(
    cones: Sequence[Any], sizes: Sequence[int], signs: Sequence[int], most: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Their rows and columns, and every row's sign; or `None` if there are more than `most`.

    A second-order cone adds its diagonal and two further rows. Any other adds its lower triangle.
    """
    entries, row_signs = [np.zeros((2, 0), int)], np.repeat(signs, sizes)
    for cone, size, sign, end in zip(cones, sizes, signs, np.cumsum(sizes), strict=True):
        if cone is None:
            continue
        kind, shape = cone
        length = math.prod(shape[-2 if kind == "semidefinite" else -1 :])
        rows = np.arange(end - size, end).reshape(-1, length)
        if kind == "second-order":
            further = len(row_signs) + np.arange(2 * len(rows)).reshape(2, -1, 1)
            others = np.stack(np.broadcast_arrays(rows, *further))
            entries.append(np.stack(np.broadcast_arrays(others, rows)).reshape(2, -1))
            row_signs = np.r_[row_signs, np.repeat([-sign, sign], len(rows))]
        elif size * length > 2 * most:
            return None
        else:
            entries.append(np.stack([rows[:, each].ravel() for each in np.tril_indices(length)]))
    return np.hstack(entries), row_signs

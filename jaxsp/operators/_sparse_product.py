"""The product with a sparse matrix, as an operation whose transpose is the stored one.

Autodiff would transpose the gather to a scatter, which takes several times as long.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from jaxsp._base.platform import is_cpu, unfused


class Pieces(NamedTuple):
    """Rows cut into pieces of one width, so that a few long rows do not pad all the others.

    With one more axis in front they are the blocks of a block-diagonal matrix, and x has it too.
    """

    values: Any  # (width, pieces)
    columns: Any  # (width, pieces)
    rows: Any  # (pieces,), ascending


def _plain(pieces: Pieces, x: Any, row_count: int, skips_zeros: bool = False) -> jax.Array:
    """x may have further axes. Each index is read once for all of them."""
    if pieces.rows.ndim > 1:
        return jax.vmap(lambda own, v: _plain(own, v, row_count, skips_zeros))(pieces, x)
    if pieces.rows.size == 0:
        return jnp.zeros((row_count, *x.shape[1:]), jnp.result_type(pieces.values, x))
    picked = (
        unfused(x).at[pieces.columns].get(mode="promise_in_bounds", wrap_negative_indices=False)
    )
    terms = jnp.expand_dims(pieces.values, range(2, picked.ndim)) * picked
    # Written out, the sum is one plain loop. `sum(axis=0)` takes up to eight times as long.
    sums: Any = sum(terms[index] for index in range(len(terms)))
    if skips_zeros:
        rows = jnp.where(jnp.any(sums != 0, range(1, sums.ndim)), pieces.rows, row_count)
        return jax.ops.segment_sum(sums, rows, row_count, mode="drop")
    return jax.ops.segment_sum(
        sums, pieces.rows, row_count, indices_are_sorted=True, mode="promise_in_bounds"
    )


# Its operands are those of `program`: the pieces, those of the transpose, and x.
_product_p = core.Primitive("sparse_product")
_product_p.def_abstract_eval(lambda *_, program: program.out_avals[0])
_product_p.def_impl(lambda *arrays, program: _run(*arrays, program=program))


def _run(*arrays: Any, program: Any) -> jax.Array:
    return core.jaxpr_as_fun(program)(*arrays)[0]


@functools.partial(jax.jit, static_argnums=3)  # Traced once for each shape.
def product(own: Pieces, transposed: Pieces, x: Any, row_count: int) -> jax.Array:
    """The matrix that `own` and `transposed` both hold, times x."""
    program = jax.make_jaxpr(lambda own, _, x: _plain(own, x, row_count))(own, transposed, x)
    return _product_p.bind(*own, *transposed, x, program=program)


def _parts(arrays: Any) -> tuple[Pieces, Pieces, Any]:
    return Pieces(*arrays[:3]), Pieces(*arrays[3:6]), arrays[6]


def _length(vector: Any, pieces: Pieces) -> int:
    return vector.shape[pieces.rows.ndim - 1]


def _jvp(primals: Any, tangents: Any, program: Any) -> tuple[jax.Array, Any]:
    (own, transposed, x), (d_own, d_transposed, dx) = _parts(primals), _parts(tangents)
    image, rates = _product_p.bind(*primals, program=program), []
    if not isinstance(dx, ad.Zero):
        rates.append(_product_p.bind(*own, *transposed, dx, program=program))
    if not isinstance(d_own.values, ad.Zero):
        own = own._replace(values=d_own.values)
        if isinstance(d_transposed.values, ad.Zero):
            rates.append(_plain(own, x, _length(image, own)))
        else:
            rates.append(
                product(
                    own, transposed._replace(values=d_transposed.values), x, _length(image, own)
                )
            )
    return image, functools.reduce(jnp.add, rates) if rates else jnp.zeros_like(image)


def _transpose(cotangent: Any, *arrays: Any, program: Any) -> list[Any]:
    (own, transposed, x), found = _parts(arrays), [None] * len(arrays)
    y: Any = ad.instantiate_zeros(cotangent)
    if ad.is_undefined_primal(x):
        found[-1] = product(transposed, own, y, _length(x.aval, own)).astype(x.aval.dtype)
    elif ad.is_undefined_primal(own.values):
        like = jax.ShapeDtypeStruct(own.values.aval.shape, own.values.aval.dtype)
        (found[0],) = jax.linear_transpose(
            lambda v: _plain(own._replace(values=v), x, _length(y, own)), like
        )(y)
    return found


def _over_batch(arrays: Any, axes: Any, program: Any) -> tuple[jax.Array, int]:
    (own, transposed, x), (*of_matrix, of_x) = _parts(arrays), axes
    if any(axis is not None for axis in of_matrix):
        return jax.vmap(functools.partial(_run, program=program), tuple(axes))(*arrays), 0
    rows = _length(program.out_avals[0], own)
    return product(own, transposed, jnp.moveaxis(x, of_x, -1), rows), x.ndim - 1


def _lowered(*arrays: Any, program: Any) -> jax.Array:
    """The spare pieces add their zeros to one row, which a GPU would do in turn.

    Zeros can be skipped only here, once every derivative has been taken.
    """
    if is_cpu():
        return _run(*arrays, program=program)
    own, _, x = _parts(arrays)
    return _plain(own, x, _length(program.out_avals[0], own), skips_zeros=True)


ad.primitive_jvps[_product_p] = _jvp
ad.primitive_transposes[_product_p] = _transpose
batching.primitive_batchers[_product_p] = _over_batch
mlir.register_lowering(_product_p, mlir.lower_fun(_lowered, multiple_results=False))

"""Small numerical building blocks that stay smooth, and cheap to compile."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .arrays import Real
from .loops import kernels

T = TypeVar("T")


@jax.custom_jvp
def invert(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """Invert a small positive-definite matrix by unrolled sweeps, which vmap well."""
    size = matrix.shape[0]
    for j in range(size):
        here = jnp.arange(size) == j
        row = jnp.where(here, 1.0, matrix[j]) / matrix[j, j]
        rest = jnp.where(here[None, :], 0.0, matrix) - matrix[:, j, None] * row[None, :]
        matrix = jnp.where(here[:, None], row[None, :], rest)
    return matrix


@invert.defjvp
def _invert_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = invert(*primals)
    return inverse, -inverse @ tangents[0] @ inverse


def eliminate(matrix: Float[Real, "k k"]) -> Callable[[Real], Real]:
    """Factor a small positive-definite matrix as LDLᵀ, and return its solver.

    It is written in scalars, so under `vmap` every operation runs across the lanes.
    """
    size = matrix.shape[0]
    rest = {(i, j): matrix[i, j] for i in range(size) for j in range(i + 1)}
    lower, pivots = {}, []
    for j in range(size):
        pivots.append(1 / rest[j, j])
        for i in range(j + 1, size):
            lower[i, j] = rest[i, j] * pivots[j]
            for k in range(j + 1, i + 1):
                rest[i, k] -= lower[i, j] * rest[k, j]

    def divide(vector: Real) -> Real:
        x = list(vector)
        for i, j in sorted(lower):
            x[i] -= lower[i, j] * x[j]
        x = [value * pivot for value, pivot in zip(x, pivots, strict=True)]
        for i, j in sorted(lower, reverse=True):
            x[j] -= lower[i, j] * x[i]
        return jnp.stack(x)

    return divide


def triangle(size: int) -> tuple[Real, Real, Real]:
    """The rows and columns of a symmetric matrix's distinct entries, and an index to unpack by."""
    rows, columns = np.triu_indices(size)
    packed = np.zeros((size, size), dtype=int)
    packed[rows, columns] = packed[columns, rows] = np.arange(len(rows))
    return rows, columns, packed


def slope(function: Callable[[Real], T], x: Real) -> tuple[T, T]:
    """The value and derivative of an elementwise function."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def second_order(function: Callable[[Real], Real], x: Real) -> tuple[Real, Real, Real]:
    """The value, gradient and Hessian of `function`, in one forward pass."""

    def first(at: Real) -> tuple[Real, tuple[Real, Real]]:
        gradient, value = jax.jacfwd(lambda y: (function(y),) * 2, has_aux=True)(at)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(first, has_aux=True)(x)
    return value, gradient, hessian


def choose(condition: Real, yes: Any, no: Any) -> Any:
    """`jnp.where` over two trees of the same structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def map_chunks(function: Callable[..., Any], *lanes: Any, chunk: int) -> Any:
    """`vmap` over the leading axis, a chunk at a time, in the backward pass too.

    The last chunk is filled with copies of the last lane, so `function` is compiled once.
    """
    size = jax.tree.leaves(lanes)[0].shape[0]
    if size == 1 or chunk == 1:
        return lax.map(lambda lane: function(*lane), lanes)

    def abreast(part: Any) -> Any:
        with kernels(False):
            return jax.vmap(function)(*part)

    if size <= chunk:
        return abreast(lanes)
    count = -(-size // chunk)
    chunk = min(chunk, 8 * -(-size // (8 * count)))  # Even chunks waste the fewest lanes.

    def split(x: Array) -> Array:
        filler = jnp.broadcast_to(x[-1:], (count * chunk - size, *x.shape[1:]))
        return jnp.concatenate([x, filler]).reshape(count, chunk, *x.shape[1:])

    chunks = lax.map(jax.checkpoint(abreast, prevent_cse=False), jax.tree.map(split, lanes))
    return jax.tree.map(lambda x: x.reshape(count * chunk, *x.shape[2:])[:size], chunks)


def map_blocks(function: Callable[..., Any], *series: Real, block: int) -> Any:
    """`function(*series)`, a block of the last axis at a time. It must treat each column alone.

    The last block overlaps the one before, so nothing is padded and `function` is compiled once.
    """
    size = series[0].shape[-1]
    if size <= block:
        return function(*series)
    count = -(-size // block)
    block = -(-size // count)
    part = jax.jit(
        lambda at: function(*(lax.dynamic_slice_in_dim(x, at, block, -1) for x in series))
    )

    def fill(index: Real, whole: Any) -> Any:
        at = jnp.minimum(index * block, size - block)
        return jax.tree.map(
            lambda x, new: lax.dynamic_update_slice_in_dim(x, new, at, -1), whole, part(at)
        )

    shapes = jax.eval_shape(part, np.int64(0))
    empty = jax.tree.map(lambda x: jnp.zeros((*x.shape[:-1], size), x.dtype), shapes)
    return lax.fori_loop(0, count, fill, empty)

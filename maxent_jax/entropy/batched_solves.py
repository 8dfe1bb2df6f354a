"""Many dual solves at once: one for each row of shape parameters."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays import Real
from ..compiling.placement import block_size
from ..core.numerics import Box, chunked_vmap, polynomial, to_powers
from ..core.parameters import Range
from .dual import Solution, find_root
from .forms import Form
from .quadrature import Resolution

_NODES_PER_AXIS = {1: 16, 2: 14, 3: 5}


def find_roots(dual_at: Callable[[Real], Form], shapes: Real, ranges: list[Range]) -> Solution:
    """Run the Newton solve for every row under `vmap`, without derivatives. Each has a status.

    Args:
        dual_at: The problem for one row of `shapes`.
        shapes: The shape parameters, a row for each solve.
        ranges: For each column, a range in which solves are expected to succeed.
    """
    shapes = lax.stop_gradient(shapes)
    chunk = chunk_size(dual_at, shapes, 8)
    if len(shapes) <= 512 or shapes.shape[1] not in _NODES_PER_AXIS:
        return chunked_vmap(lambda shape: find_root(dual_at(shape)), shapes, chunk=chunk)
    guess = _interpolant(dual_at, shapes, ranges)
    return chunked_vmap(lambda shape: find_root(dual_at(shape), guess(shape)), shapes, chunk=chunk)


def chunk_size(dual_at: Callable[[Real], Form], shapes: Real, factor: float = 1) -> int:
    """How many solves to run together.

    On a CPU, `factor` scales that to the cache: 8 with no derivatives, 1 with the first, and 1/4
    with the second.
    """
    dual = dual_at(shapes[0])
    return block_size(int(factor * np.clip(2**17 // dual.nodes, 1, 1024)) or 1, solve_bytes(dual))


def solve_bytes(dual: Form) -> int:
    """About the memory that one solve and its derivatives take."""
    return 96 * dual.nodes


def retry_with_more_nodes(
    solve: Callable[[Any, Resolution], Any], resolutions: list[Resolution]
) -> Any:
    """Solve all rows with the first resolution, and those that fail with each next one.

    `solve(rows, resolution)` returns a tuple of NumPy arrays, of which the last is the statuses.
    """
    found = solve(slice(None), resolutions[0])
    for resolution in resolutions[1:]:
        again = np.flatnonzero(found[-1])
        if len(again):
            for whole, part in zip(found, solve(again, resolution), strict=True):
                whole[again] = part
    return found


def _interpolant(
    dual_at: Callable[[Real], Form], shapes: Real, ranges: list[Range]
) -> Callable[[Real], Real]:
    """A polynomial through solves on a Chebyshev grid around the shapes. It gives only a start."""
    degree, bounds = _NODES_PER_AXIS[shapes.shape[1]], np.array(ranges).T
    low, high = (jnp.clip(end(shapes, axis=0), *bounds) for end in (jnp.nanmin, jnp.nanmax))
    box = Box.spanning(low, high)
    solved = jax.vmap(lambda point: find_root(dual_at(point)).multipliers)(box.nodes(degree))
    coefficients = to_powers(degree, len(ranges)) @ solved

    def guess(shape: Real) -> Real:
        unit = box.unit(shape)
        result = _powers(unit[0], degree) @ coefficients.reshape(degree, -1)
        return polynomial(result, unit[1:], degree)

    return guess


def _powers(x: Real, count: int) -> Real:
    """1, x, x², ... by repeated squaring, without a call to `pow`."""
    exponents, result = np.arange(count), jnp.ones(count)
    for bit in range(count.bit_length()):
        result *= jnp.where(exponents >> bit & 1, x ** (2**bit), 1.0)
    return result

"""The multipliers at every step of a moving shape, with their derivatives in the shape.

They are smooth in the shape, so a search can read them off a polynomial through a few solves. The
run that is reported starts from that polynomial, and solves at every step.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Real
from ..core.chebyshev import Box
from ..core.numerics import map_blocks, map_chunks
from ..core.parameters import flatten
from ..entropy.base import Density
from ..entropy.dual import cold_start, expansion, find_root
from ..entropy.lanes import chunk_size
from ..entropy.quadrature import Effort
from .terms import packed

NODES = {1: 14, 2: 10, 3: 5}
"""The nodes along each axis, by the number of parameters that move. More are not interpolated."""


def along_path(
    density: Density,
    effort: Effort,
    moves: Sequence[int],
    path: Real,
    warm: Real,
    exact: Real | np.bool_,
) -> tuple[Real, Real, Real]:
    """Solve the density along a path of its shape.

    Args:
        density: The density at the shape's level.
        effort: How many nodes each solve has.
        moves: The positions of the parameters that move.
        path: Their values, by (parameter, time).
        warm: Multipliers to start from.
        exact: Whether to solve at every step, or to interpolate.

    Returns:
        The `packed` multipliers with time last, the worst status, and the next `warm`.
    """
    dual_at, level = density.dual_at(effort), jnp.asarray(flatten(density))
    chunk, cold = chunk_size(dual_at, level[None]) // 8 or 1, cold_start(dual_at(level))

    def lane(point: Real, start: Real) -> tuple[Real, Real]:
        shape = level.at[jnp.array(moves)].set(point)
        root, _, status = find_root(dual_at(shape), start, cold)
        return packed(root, *expansion(dual_at, shape, root)).ravel(), status

    def from_warm(points: Real) -> tuple[Real, Real]:
        solved, statuses = map_chunks(lambda point: lane(point, warm), points, chunk=chunk)
        return solved.T, statuses.max()

    size = path.shape[1]
    if len(moves) not in NODES:
        table, status = from_warm(path.T)
        return table.reshape(-1, len(warm), size), status, table[: len(warm), 0]
    box, count = Box.spanning(path.min(axis=1), path.max(axis=1)), NODES[len(moves)]
    table, status = from_warm(box.nodes(count))
    rows = map_blocks(lambda part: table @ box.shares(part, count), path, block=2048)
    chunk = min(chunk, size)

    def solve_block(index: Real, carry: tuple[Real, Real]) -> tuple[Real, Real]:
        at = jnp.minimum(index * chunk, size - chunk)
        points, guess = (lax.dynamic_slice_in_dim(x, at, chunk, 1) for x in (path, carry[0]))
        solved, statuses = jax.vmap(lane, 1, (1, 0))(points, guess[: len(warm)])
        worst = jnp.maximum(carry[1], statuses.max())
        return lax.dynamic_update_slice_in_dim(carry[0], solved, at, 1), worst

    blocks, status = jnp.where(exact, -(-size // chunk), 0), jnp.where(exact, 0, status)
    rows, status = lax.fori_loop(0, blocks, solve_block, (rows, status))
    return rows.reshape(-1, len(warm), size), status, table[: len(warm), table.shape[1] // 2]

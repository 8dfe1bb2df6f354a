"""Probabilities and quantiles under each observation's own density."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..core.arrays import Real
from ..core.buckets import bucket, pad
from ..core.numerics import map_chunks
from ..core.precision import run
from ..core.programs import program
from ..entropy.base import Density
from ..entropy.dual import Status, find_root
from ..entropy.integrals import Integrals
from ..entropy.lanes import escalate
from ..entropy.quadrature import Effort
from ..entropy.ticks import log_mean_density


def probabilities(density: Density, shapes: Real | None, z: Real) -> Real:
    """The probability integral transform. `shapes` has a row for each z, or is None."""
    return density.cdf(z) if shapes is None else for_each(_score, density, shapes, z)[0]


def scores(density: Density, shapes: Real, z: Real, ticks: Real | None) -> tuple[Real, Real]:
    """The cdf and the log density of each z under its own row of `shapes`."""
    if ticks is None:
        return for_each(_score, density, shapes, z)
    low, high, logs = for_each(_score_tick, density, shapes, np.column_stack([z, ticks]))
    return between(low, high), logs


def between(low: Real, high: Real) -> Real:
    """A seeded point between the cdfs at the ends of each tick, which makes them uniform again."""
    return low + (high - low) * np.random.default_rng(0).random(len(low))


def tails(density: Density, shapes: Real | None, levels: Real) -> tuple[Real, Real]:
    """The quantile at each level and the mean below it, with a row for each row of `shapes`."""
    if shapes is None:
        return density.ppf(levels)[None], density.tail_mean(levels)[None]
    return for_each(_tails, density, shapes, np.tile(levels, (len(shapes), 1)))


def _score(table: Integrals, z: Real) -> tuple[Real, Real]:
    return table.cdf(z), table.dual.log_density(table.multipliers, z)


def _score_tick(table: Integrals, pair: Real) -> tuple[Real, Real, Real]:
    z, tick = pair
    low, high = jax.vmap(table.cdf)(z + tick * np.array([-0.5, 0.5]))
    return low, high, log_mean_density(table.dual, table.multipliers, z, tick)


def _tails(table: Integrals, levels: Real) -> tuple[Real, Real]:
    return jax.vmap(lambda level: (table.ppf(level), table.tail_mean(level)))(levels)


def for_each(function: Callable[..., Any], density: Density, shapes: Real, values: Real) -> Any:
    """Solve each row from a cold start, so that no row's result depends on another's."""

    def solve(rows: Any, effort: Effort) -> list[Real]:
        size = len(shapes[rows])
        padded = (pad(x[rows], bucket(size, least=8), repeat=True) for x in (shapes, values))
        return [x[:size] for x in run(_lanes, function, density, *padded, effort)]

    *results, statuses = escalate(solve, [Effort.LANE, Effort.FULL])
    if statuses.any():
        at = np.argmax(statuses != Status.OK)
        raise density.at(shapes[at]).failure(statuses[at])
    return tuple(results)


@program("the quantiles")
def _lanes(
    function: Callable[..., Any], density: Density, shapes: Real, values: Real, effort: Effort
) -> tuple[Real, ...]:
    def lane(shape: Real, value: Real) -> tuple[Real, ...]:
        dual = density.dual_at(effort)(shape)
        found = find_root(dual)
        return *function(Integrals(dual, found.multipliers), value), found.status

    return map_chunks(lane, shapes, values, chunk=128)

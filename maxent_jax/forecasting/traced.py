"""Forecasts as one differentiable program. It uses the random numbers that `Forecaster` does."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Real
from ..core.chebyshev import Box
from ..core.loops import kernels
from ..core.parameters import Layout, flatten
from ..core.programs import program
from ..dynamics.sample import Row, Sample
from ..entropy.dual import solve
from ..entropy.integrals import Integrals
from ..entropy.quadrature import Effort
from ..model import Model
from ..model.paths import whole_paths
from ..model.stepping import Recursions, seen_density
from ..simulation import draw
from . import moments, tables
from .mixture import Mixture, pooled_tails
from .points import REPLICATES, Points


class Ahead(NamedTuple):
    """The steps to forecast, and their random numbers."""

    rows: Row
    points: Points
    cumulative: bool
    levels: Real
    leaning: bool


def blank_points() -> Points:
    """Those of a single step, which needs none."""
    return Points(np.zeros((0, 8 * REPLICATES)), np.zeros((0, 8 * REPLICATES)))


def _law(model: Model, sample: Sample, ahead: Ahead) -> tuple[Real, Real, Mixture, tables.Table]:
    """Each step's mean and variance, and its law."""
    scores, weights, other = ahead.points
    horizon, density = len(scores) + 1, seen_density(model)
    anchor = whole_paths(model, sample, density).anchor
    recursions = Recursions(model, anchor.centre, density)
    state, moving = recursions.replay(sample, anchor, horizon)[0], model.shape_dynamics
    level = Integrals(model.density.dual(), model.density.multipliers)
    noise = scores if moving or horizon == 1 else model.density.sampler()(scores)
    other = jnp.zeros_like(scores) if other is None and model.variance.measure else other
    noise, other = jax.tree.map(lambda x: jnp.pad(x, ((0, 1), (0, 0))).T, (noise, other))
    drawn = draw(recursions, state, ahead.rows, noise, other, Effort.LANE if moving else None)
    law, z, *_ = jax.tree.map(lambda x: x.swapaxes(0, 1), drawn)
    returns = law.mean + jnp.sqrt(law.variance) * z
    centres = law.mean + (jnp.cumsum(returns, axis=0) - returns) * ahead.cumulative
    weights = jnp.pad(weights, ((1, 0), (0, 0)), constant_values=1.0)
    mixture, table = Mixture(centres, law.variance, weights, None), tables.traced(level)
    if moving:
        at = np.array([list(model.density.params).index(name) for name in moving.moves])
        shapes = law.shape[..., at]
        mixture, table = mixture._replace(shapes=shapes), _table_over(model, at, shapes)

    def average(values: Real) -> Real:
        return mixture.averages(values).mean(axis=1)

    response = model.mean.response(horizon)
    if response is None:
        mean = average(centres)
        return mean, average(law.variance + (centres - mean[:, None]) ** 2), mixture, table
    expected = moments.expected(recursions, state, ahead.rows, level.downside_square(), horizon)
    shocks = expected.variance if model.variance.affine and not moving else average(law.variance)
    mean, response = (jnp.cumsum(v) if ahead.cumulative else v for v in (expected.mean, response))
    return mean, jnp.convolve(shocks, jnp.asarray(response) ** 2)[:horizon], mixture, table


def _table_over(model: Model, at: Real, shapes: Real) -> tables.Table:
    fixed = lax.stop_gradient(shapes)
    low, high = fixed.min((0, 1)), fixed.max((0, 1))
    margin = 0.01 * (high - low) + 1e-6  # The interpolant is flat off its box.
    box = Box.spanning(low - margin, high + margin)

    def one(point: Real) -> Real:
        dual = model.density.at(jnp.asarray(flatten(model.density)).at[at].set(point)).dual()
        return tables.traced(Integrals(dual, solve(dual).multipliers)).cubics[..., 0]

    return tables.Table(jnp.moveaxis(lax.map(one, box.nodes(tables.node_count(box))), 0, -1), box)


@program("the forecast", quick=False)
def predictive(layout: Layout, thetas: Real, sample: Sample, ahead: Ahead) -> Any:
    """The mean, variance, VaR and shortfall of an equal mixture of models, by step and level.

    Each row of `thetas` has its own random numbers, along the first axis of `ahead.points`.
    """

    def one(lane: tuple[Real, Points]) -> Any:
        return _law(layout.build(lane[0]), sample, ahead._replace(points=lane[1]))

    with kernels(False):
        means, variances, mixtures, found = lax.map(one, (thetas, ahead.points))
        var, es = pooled_tails(mixtures, found, ahead.levels, ahead.leaning)
    return means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0), var, es

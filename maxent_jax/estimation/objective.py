"""The likelihood for methods that need only its gradient, on returns at unit scale."""

import jax
import jax.numpy as jnp
from jax import lax

from ..core.arrays import Real, Scalar, Vector
from ..core.loops import kernels
from ..core.programs import program
from ..dynamics.sample import TICK, Sample, term_weights
from ..entropy import lanes
from ..entropy.dual import Status, solve
from ..entropy.solved import Solved
from ..model.likelihood import log_density
from ..model.paths import differentiable_paths, fixed_anchor
from ..model.stepping import measure_likelihood
from .program import Plan
from .streamed import streamed
from .terms import log_formula


def terms(plan: Plan, theta: Vector, sample: Sample, *, cut: bool = True) -> Real:
    """Each observation's weighted term, differentiable to any order. NaN if there is no density."""
    model, rows = plan.layout.build(theta), sample.regressors
    dual, term = model.density.dual(plan.effort), log_density if cut else log_formula
    level = None
    if model.variance.sees_density or not model.shape_dynamics:
        level = Solved(dual, solve(dual).multipliers)
    paths = differentiable_paths(model, sample, level if model.variance.sees_density else None)
    series = [*paths[:2], *([rows[TICK]] if TICK in rows else [])]
    if paths.shapes is None:
        assert level is not None
        values = term(*level, *series)
    else:
        roots = model.density.find_roots(paths.shapes, plan.effort)
        values = lanes.map_solved(
            term, model.density.dual_at(plan.effort), paths.shapes, roots, *series
        )
    if model.variance.joint:
        values += measure_likelihood(model, *paths[:2], rows)
    weights = term_weights(rows)
    return jnp.where(sample.mask, values if weights is None else values * weights, 0.0)


def total(plan: Plan, theta: Vector, sample: Sample, warm: Real | None = None) -> Scalar:
    """The sum of the `terms`, by the quickest route. It has a first derivative only."""
    if not plan.streams:
        return jnp.sum(terms(plan, theta, sample))
    model, at = plan.template, lax.stop_gradient(theta)
    warm = jnp.full(model.density.multiplier_count, jnp.nan) if warm is None else warm
    anchor = fixed_anchor(model, sample)
    found = streamed(plan.layout, plan.effort, at, sample, warm, anchor, sample.size, None)[0]
    value = jnp.where(found.status == Status.NO_DENSITY, jnp.nan, found.value)
    return value + found.gradient @ (theta - at)


@program("the scores")
def scores(plan: Plan, theta: Vector, sample: Sample) -> Real:
    """The derivatives of the `terms`, by (observation, parameter)."""
    with kernels(False):
        return jax.jacfwd(lambda at: terms(plan, at, sample, cut=False))(theta)

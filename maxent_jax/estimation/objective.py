"""The likelihood for methods that need only its gradient, on returns at unit scale."""

import jax.numpy as jnp
from jax import lax

from ..core.arrays import Real, Scalar, Vector
from ..dynamics.sample import TICK, WEIGHT, Sample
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
    return jnp.where(sample.mask, values * rows.get(WEIGHT, 1.0), 0.0)


def total(plan: Plan, theta: Vector, sample: Sample, warm: Real | None = None) -> Scalar:
    """The sum of the `terms`, by the quickest route. It has a first derivative only."""
    if not plan.streams:
        return jnp.sum(terms(plan, theta, sample))
    model, at = plan.template, lax.stop_gradient(theta)
    warm = jnp.full(model.density.basis.size, jnp.nan) if warm is None else warm
    anchor = fixed_anchor(model, sample)
    found = streamed(plan.layout, plan.effort, at, sample, warm, anchor, sample.size, None)[0]
    value = jnp.where(found.status == Status.NO_DENSITY, jnp.nan, found.value)
    return value + found.gradient @ (theta - at)

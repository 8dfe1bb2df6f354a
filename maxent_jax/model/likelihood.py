"""The log density of each return, and the errors for where there is none."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Real
from ..core.buckets import bucket, pad
from ..core.elementary import log
from ..core.errors import InputError, NoDensityError
from ..core.numerics import map_chunks
from ..core.precision import as_float64, is_traced, run
from ..core.programs import program
from ..dynamics.sample import SCORED, TICK, Anchor, Row, Sample, padded_sample
from ..entropy import lanes
from ..entropy.base import Density
from ..entropy.dual import Form, Status, solve
from ..entropy.integrals import Integrals
from ..entropy.quadrature import Effort
from ..entropy.solved import Solved
from ..entropy.ticks import log_mean_density
from .columns import compiled_form
from .paths import Paths, whole_paths
from .stepping import measure_likelihood, seen_density

if TYPE_CHECKING:
    from .model import Model


def log_density(
    dual: Form,
    multipliers: Any,
    residual: Real,
    variance: Real,
    tick: Real | None = None,
    *,
    cut: bool = True,
) -> Real:
    """The log density of a return, or of its mean over a tick, in scalar operations.

    A fit passes `cut=False`: it treats a bounded support as a constraint, which needs the formula
    to carry on smoothly past the ends.
    """
    if tick is not None:
        unit = lax.rsqrt(variance)
        of_tick = log_mean_density(dual, multipliers, residual * unit, tick * unit)
        return of_tick - 0.5 * log(variance)
    if dual.is_normal:  # This spares a square root.
        return multipliers[0] - 0.5 * (residual * residual / variance + log(variance))
    of_z = dual.log_density if cut else dual.log_formula
    return of_z(multipliers, residual * lax.rsqrt(variance)) - 0.5 * log(variance)


def evaluate(
    model: "Model", x: Real, rows: Row, anchor: Anchor | None = None
) -> tuple[Paths, Real]:
    """The paths and log densities of concrete data. Raises where they do not exist."""
    model, rows = compiled_form(model, rows, len(x))
    sample = padded_sample(x, rows, bucket(len(x)))
    for effort in (Effort.LANE, Effort.FULL):
        paths, log_densities, statuses = attempt(model, sample, anchor, effort)
        check_variances(paths.variances[: len(x)])
        if not statuses.any():
            return paths.rows(slice(len(x))), log_densities[: len(x)]
    raise failed_step(model.density, statuses, paths.shapes)


def prepare(model: "Model", x: Real, rows: Row) -> None:
    """Compile what `evaluate`, and the density's own methods, will need for these data."""
    model.density.integrals()
    model, rows = compiled_form(model, rows, len(x))
    sample = padded_sample(x, rows, bucket(len(x)))
    if model.shape_dynamics:
        run(_moving.prepare, model, sample, None, seen_density(model), Effort.LANE)
    else:
        run(_constant.prepare, model, sample, None, model.density.multipliers)


def attempt(model: "Model", sample: Sample, anchor: Anchor | None, effort: Effort) -> Any:
    """The paths, the log densities and the solves' statuses. It may be traced."""
    if model.shape_dynamics:
        return run(_moving, model, sample, anchor, seen_density(model), effort)
    # The one solve is a program of its own, which all models and lengths share.
    return run(_constant, model, sample, anchor, model.density.multipliers)


def of_measure(model: "Model", paths: Paths, rows: Row) -> Real:
    """The log-likelihood of the measures, given the returns, if a fit counts it. Else zero."""
    if not model.variance.joint:
        return np.zeros(())
    size = len(paths.residuals)
    model, rows = compiled_form(model, rows, size)
    if is_traced(model, paths, rows):
        return measure_likelihood(model, *paths[:2], rows).sum()
    padded = (pad(values, bucket(size), repeat=True) for values in paths[:2])
    rows = padded_sample(paths.residuals, rows, bucket(size)).regressors
    return run(_of_measure, model, *padded, rows)[:size].sum()


_of_measure = program("the likelihood")(measure_likelihood)


def quantiles(model: "Model", paths: Paths, level: float) -> Real:
    """The quantile of each step's shock, or the one that they share."""
    if paths.shapes is None:
        return model.density.ppf(level)
    return run(_quantiles, model.density, paths.shapes, as_float64(level, "the level"))


@program("the quantiles")
def _quantiles(density: Density, shapes: Real, level: Real) -> Real:
    def one(shape: Real) -> Real:
        dual = density.dual_at(Effort.LANE)(shape)
        return Integrals(dual, solve(dual).multipliers).ppf(level)

    return map_chunks(one, shapes, chunk=128)


def failed_step(density: Density, statuses: Real, shapes: Any) -> NoDensityError:
    """The error for the first step whose solve failed. Time is the last axis of `statuses`."""
    at = np.unravel_index(np.argmax(statuses != Status.OK), statuses.shape)
    return density.at(shapes[at]).failure(statuses[at], f", at step {at[-1]},")


def check_variances(variances: Real) -> None:
    """Raise unless every variance is positive and finite."""
    valid = (variances > 0) & np.isfinite(variances)
    if not valid.all():
        at = np.unravel_index(np.argmin(valid), valid.shape)
        cause = (
            "the recursion overflows, so its parameters are explosive, or a return or a regressor "
            "is too large for it"
            if not variances[at] <= 0
            else "a regressor or a negative coefficient outweighs omega, or the recursion returns "
            "something other than a variance"
        )
        cause += "; or it went below zero before" * bool(np.isnan(variances[at]))
        raise InputError(f"the variance is {variances[at]:g} at step {at[-1]}: {cause}")


@program("the likelihood")
def _constant(
    model: "Model", sample: Sample, anchor: Anchor | None, multipliers: Real
) -> tuple[Paths, Real, Real]:
    density = Solved(model.density.dual(), multipliers)
    paths = whole_paths(model, sample, density if model.variance.sees_density else None, anchor)
    values = log_density(*density, *paths[:2], sample.regressors.get(TICK))
    return paths, _scored(values, sample), jnp.asarray(Status.OK.value)


@program("the likelihood")
def _moving(
    model: "Model", sample: Sample, anchor: Anchor | None, level: Solved | None, effort: Effort
) -> tuple[Paths, Real, Real]:
    paths, dual_at = whole_paths(model, sample, level, anchor), model.density.dual_at(effort)
    assert paths.shapes is not None
    found = model.density.find_roots(paths.shapes, effort)
    series = [*paths[:2], *([sample.regressors[TICK]] if TICK in sample.regressors else [])]
    values = lanes.map_solved(log_density, dual_at, paths.shapes, found, *series)
    # Multiplying by NaN, unlike selecting it, spoils the derivatives of a failed solve too.
    values *= jnp.where(found.status == Status.OK, 1.0, jnp.nan)
    return paths, _scored(values, sample), found.status


def _scored(values: Real, sample: Sample) -> Real:
    rows = sample.regressors
    return jnp.where(rows[SCORED] > 0, values, 0.0) if SCORED in rows else values

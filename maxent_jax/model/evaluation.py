"""Running the reference likelihood on data, with an error that names the cause of any failure."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays import Real
from ..compiling.calls import public
from ..compiling.loops import scan
from ..compiling.padding import bucket, pad
from ..compiling.programs import program
from ..core.errors import InputError, NoDensityError
from ..core.precision import eager, is_traced, run
from ..dynamics.sample import TICK, InitialConditions, Row, Sample, first_row, padded_sample
from ..dynamics.variance import with_missing_observations
from ..entropy.base import Density
from ..entropy.dual import Status
from ..entropy.forms import Solved
from ..entropy.quadrature import Resolution
from .columns import compiled_form
from .distributions.predictive import Predictive
from .likelihood import log_densities
from .recursions import (
    Paths,
    Prediction,
    Recursions,
    State,
    is_sequential,
    measure_likelihood,
    run_recursions,
    seen_density,
    warm_up_variance,
)
from .specification import WARM_UP, Specification

_STRETCH = 4096


@public
def evaluate(
    model: Specification, x: Real, rows: Row, initial: InitialConditions | None = None
) -> tuple[Paths, Real]:
    """The paths and log densities. Where there are none it raises or, if traced, gives NaN."""
    model, rows = compiled_form(model, rows, len(x))
    traced = is_traced(model, x, rows)
    if model.variance.advances_in_blocks and not traced:
        paths = paths_alone(model, x, rows, initial)
        return paths, log_densities_along(model, x, rows, paths)
    sample = Sample(x, rows, len(x)) if traced else padded_sample(x, rows, bucket(len(x)))
    width = 0 if is_sequential(model) else 1  # One pass does not repay a card's compiling.
    for resolution in (Resolution.COARSE, Resolution.FINEST):
        arguments = (model, sample, _base_density(model), resolution, initial)
        paths, values, statuses = run(_log_densities, *arguments, width=width)
        if traced:
            return paths, values
        check_variances(paths.variances[: len(x)])
        if not statuses.any():
            return paths.rows(slice(len(x))), values[: len(x)]
    raise failed_step(model.density, statuses, paths.shapes)


def log_densities_along(model: Specification, x: Real, rows: Row, paths: Paths) -> Real:
    """Those of concrete returns and compiled rows, whose paths are known."""
    steps = Predictive.from_paths(model.density, x, paths, rows.get(TICK))
    return steps.pit_and_log_score(x)[1] if TICK in rows else steps.logpdf(x)


def filter_in_blocks(
    model: Specification, x: Real, rows: Row, initial: InitialConditions
) -> tuple[Recursions, State, Paths]:
    """One pass of a compiled model that advances in blocks: its last state, and its paths."""
    recursions = Recursions.of(model, initial.centre)
    with eager():
        first = recursions.start(initial, {}, _STRETCH)
    state, predicted = advance(recursions, first, x, rows)
    return recursions, state, Paths(x - predicted.mean, *predicted[1:], initial)


def paths_alone(
    model: Specification, x: Real, rows: Row, initial: InitialConditions | None = None
) -> Paths:
    """The paths of `evaluate`, with no solve for each step's density."""
    model, rows = compiled_form(model, rows, len(x))
    if is_traced(model, x, rows):
        return run(_run_recursions, model, Sample(x, rows, len(x)), seen_density(model), initial)
    if model.variance.advances_in_blocks:
        initial = initial or initial_conditions(model, x, rows)
        paths = filter_in_blocks(model, x, rows, initial)[2]
    else:
        sample = padded_sample(x, rows, bucket(len(x)))
        paths = run(_run_recursions, model, sample, seen_density(model), initial)
    check_variances(paths.variances[: len(x)])
    return paths.rows(slice(len(x)))


def initial_conditions(model: Specification, x: Real, rows: Row) -> InitialConditions:
    """Those that a concrete sample gives."""
    if model.initial_variance == WARM_UP:
        return InitialConditions(x.mean(), warm_up_variance(x))
    return evaluate(model, x, rows)[0].initial_conditions


_run_recursions = program("the likelihood")(run_recursions)


def _base_density(model: Specification) -> Solved | None:
    """The density at the baseline shape. Its solve is a program that all models share."""
    if model.moves:
        return seen_density(model)
    return Solved(model.density.dual(), model.density.multipliers)


@program("the likelihood")
def _log_densities(*arguments: Any) -> tuple[Paths, Real, Real]:
    paths, values, statuses = log_densities(*arguments)
    # Multiplying by NaN, unlike selecting it, spoils the derivatives of a failed solve too.
    return paths, values * jnp.where(statuses == Status.OK, 1.0, jnp.nan), statuses


def last_state(
    model: Specification, x: Real, rows: Row, initial: InitialConditions, ahead: int
) -> tuple[Recursions, State]:
    """The recursions after the returns `x`, good for `ahead` more steps."""
    model, rows = compiled_form(model, rows, len(x))
    if model.variance.advances_in_blocks:
        return filter_in_blocks(model, x, rows, initial)[:2]
    recursions = Recursions.of(model, initial.centre)
    sample = padded_sample(x, rows, bucket(len(x)))
    return recursions, run(_replay, recursions, sample, initial, bucket(ahead))


def next_prediction(
    model: Specification, x: Real, rows: Row, initial: InitialConditions, ahead: Row
) -> Prediction:
    """That of the step after `x`, whose compiled row is `ahead`, in the same pass as the past."""
    model, rows = compiled_form(model, rows, len(x))
    rows = {name: np.append(column, ahead.get(name, 0.0)) for name, column in rows.items()}
    last = filter_in_blocks(model, np.append(x, 0.0), rows, initial)[2].rows(slice(-1, None))
    check_variances(last.variances)
    return jax.tree.map(np.array, Prediction(0 - last.residuals, last.variances, last.shapes))


@program("the forecast")
def _replay(
    recursions: Recursions, sample: Sample, initial: InitialConditions, ahead: int
) -> State:
    return recursions.replay(sample, initial, ahead)[0]


def long_run_component(
    model: Specification, x: Real, rows: Row, initial: InitialConditions
) -> Real:
    """The long-run component of the variance at each observation."""
    model, rows = compiled_form(model, rows, len(x))
    given = Recursions.of(model, initial.centre), padded_sample(x, rows, bucket(len(x))), initial
    return run(_component_path, *given)[: len(x)]


@program("the long-run component")
def _component_path(recursions: Recursions, sample: Sample, initial: InitialConditions) -> Real:
    component = recursions.model.variance.long_run_factor

    def step(state: State, inputs: tuple[Real, Row]) -> tuple[State, Real]:
        return recursions.observe(state, *inputs)[0], component(state.variance, inputs[1])

    first = first_row(sample.regressors, recursions.model.held_back)
    return scan(step, recursions.start(initial, first, len(sample.x)), sample[:2])[1]


def advance(
    recursions: Recursions, state: State, x: Real, rows: Row, length: int | None = None
) -> tuple[State, Prediction]:
    """`Recursions.advance` over concrete returns and compiled rows, `length` of them at a time.

    A model that advances in blocks skips padding, so it has one length for all.
    """
    variance, parts = recursions.model.variance, []
    length = _STRETCH if variance.advances_in_blocks else length or bucket(len(x))
    rows = dict.fromkeys(with_missing_observations(variance, {}), np.zeros(len(x))) | rows
    for at in range(0, max(len(x), 1), length):
        stretch = {name: column[at : at + length] for name, column in rows.items()}
        sample = padded_sample(x[at : at + length], stretch, length)
        state, predicted = run(_advance, recursions, state, sample)
        parts.append(predicted)
    return state, jax.tree.map(lambda *columns: np.concatenate(columns)[: len(x)], *parts)


@program("the recursions")
def _advance(recursions: Recursions, state: State, sample: Sample) -> tuple[State, Prediction]:
    return recursions.advance(state, sample)


def measure_log_likelihood(model: Specification, paths: Paths, rows: Row) -> Real:
    """The log-likelihood of the measures, given the returns, if a fit counts it. Else zero."""
    if not model.has_measure_likelihood:
        return np.zeros(())
    size = len(paths.residuals)
    model, rows = compiled_form(model, rows, size)
    if is_traced(model, paths, rows):
        return measure_likelihood(model, *paths[:2], rows).sum()
    padded = (pad(values, bucket(size), repeat=True) for values in paths[:2])
    rows = padded_sample(paths.residuals, rows, bucket(size)).regressors
    return run(_of_measure, model, *padded, rows)[:size].sum()


_of_measure = program("the likelihood")(measure_likelihood)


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
        if np.isnan(variances[at]):
            cause += "; or it went below zero before"
        raise InputError(f"the variance is {variances[at]:g} at step {at[-1]}: {cause}")

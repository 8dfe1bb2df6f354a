"""Running a model on random shocks."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .core import limits
from .core.arrays import Real
from .core.errors import InputError, check_count
from .core.loops import scan
from .core.numerics import map_chunks
from .core.placement import SOLVE, platform
from .core.precision import is_traced, run
from .core.programs import program
from .core.random import as_key
from .dynamics.sample import LOG_MEASURE, SCALE, Row, first_row
from .entropy.dual import Status, solve
from .entropy.integrals import Integrals, Sampler
from .entropy.quadrature import Effort
from .model import Model
from .model.arrays import checked_rows
from .model.likelihood import check_variances, failed_step
from .model.stepping import Law, Recursions, State, seen_density
from .season.clock import as_times


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Simulation:
    """Simulated series. Time is the last axis; before it come the grid's axes, then the paths."""

    returns: Real
    volatility: Real
    std_residuals: Real
    shape_path: dict[str, Real]
    """Each shape parameter by name, if the shape moves."""
    measure: Real | None = None
    """The measure of each period's variance, if the model takes one."""


class Draws(NamedTuple):
    """The law of each simulated step, and the shock that was drawn from it."""

    law: Law
    z: Real | None
    status: Real | None
    """Of each step's own solve, if the shape moves."""
    measure: Real | None


def simulate(
    model: Model,
    steps: int,
    seed: Any = 0,
    paths: int | None = None,
    burn: int = 0,
    *,
    grid: Mapping[str, Any] | None = None,
    regressors: Mapping[str, Any] | None = None,
    dates: Any = None,
) -> Simulation:
    """Simulate returns. The result is differentiable in the model's parameters.

    The variance starts at its unconditional level, at omega for a q-memory model, or at 1 if there
    is no omega, as in EWMA. A `"sample"` mean simulates as zero, since a model holds no data.

    Args:
        model: The model, with its parameters set.
        steps: The length of each series.
        seed: A whole number or a JAX key.
        paths: The number of independent series. With None, one series and no axis for it.
        burn: Steps to run, and discard, first.
        grid: Arrays of parameters by name. They broadcast against each other, and every element
            is simulated from the same random numbers.
        regressors: Columns by name, each with `burn + steps` rows.
        dates: For a fitted season, the time of each step. By default `model.pattern.dates(steps)`.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"simulate needs a Model, such as result.model; got {type(model).__name__}"
        )
    steps, burn = check_count("steps", steps), check_count("burn", burn, 0)
    count = 1 if paths is None else check_count("paths", paths)
    values = model.check_params(grid or {})
    try:
        lead = np.broadcast_shapes(*(value.shape for value in values.values()))
    except ValueError:
        raise InputError("the arrays of the grid do not broadcast against each other") from None
    total = (steps + burn) * count * math.prod(lead)
    check_count("steps × paths", total, 1, limits.SIMULATED_VALUES)
    rows = checked_rows(model, model.regressors_ahead, regressors, steps + burn)
    rows |= _season(model, dates, steps, burn)
    sampler, shapes = None, {name: values[name] for name in model.density.params if name in values}
    if not model.shape_dynamics:
        sampler = None if shapes else model.density.sampler()
        _check_densities(model, shapes)
    size = (count, steps + burn)
    arguments = (
        Recursions.of(model, np.float64(0), values),
        values,
        None,
        as_key(seed),
        rows,
        size,
        sampler,
    )
    return _simulated(model, (*lead, *([] if paths is None else [count])), burn, arguments)


def _season(model: Model, dates: Any, steps: int, burn: int) -> Row:
    if not model.season and dates is None:
        return {}
    if model.pattern is None:
        raise InputError(
            "the season has no pattern until it is fitted: simulate result.model"
            if model.season
            else "dates= is for a model with a season"
        )
    times = model.pattern.dates(steps) if dates is None else as_times(dates, steps)
    return {SCALE: np.r_[np.ones(burn), model.pattern.scales(times)]}


def carry_on(
    recursions: Recursions, state: State, rows: Row, steps: int, paths: int | None, seed: Any
) -> Simulation:
    """As `simulate`, from a state that real returns have led to."""
    model, size = recursions.model, (1 if paths is None else paths, steps)
    sampler = None if model.shape_dynamics else model.density.sampler()
    arguments: Any = (recursions, {}, state, as_key(seed), rows, size, sampler)
    return _simulated(model, () if paths is None else (paths,), 0, arguments)


def _simulated(model: Model, lead: tuple[int, ...], burn: int, arguments: Any) -> Simulation:
    law, z, _, measure = checked_draws(model, math.prod(lead), _simulate, *arguments)
    assert z is not None

    def shaped(flat: Real) -> Real:
        return flat[..., burn:].reshape(*lead, -1)

    moving = () if law.shape is None else (law.shape[..., i] for i in range(law.shape.shape[-1]))
    shapes = dict(zip(model.density.params, map(shaped, moving), strict=False))
    volatility, z = shaped(law.variance) ** 0.5, shaped(z)
    returns = volatility * z
    returns += shaped(law.mean)
    return Simulation(returns, volatility, z, shapes, None if measure is None else shaped(measure))


def _check_densities(model: Model, grid: dict[str, Real]) -> None:
    """Raise unless a density exists at every point of a concrete grid of shape parameters."""
    if grid and not is_traced(model, grid):
        statuses = model.density.solve(grid).status
        if statuses.any():
            at = np.argmax(statuses != Status.OK)
            point = {name: np.broadcast_to(v, statuses.shape).flat[at] for name, v in grid.items()}
            raise model.density.with_params(point).failure(statuses.ravel()[at])


def checked_draws(
    model: Model, lanes: int, program: Callable[..., Draws], *arguments: Any
) -> Draws:
    """`program(*arguments, effort)`, with more nodes if a step needs them. Raises on failure."""
    width = lanes * (SOLVE if model.shape_dynamics else 1)
    for effort in (Effort.LANE, Effort.FULL):
        drawn = run(program, *arguments, effort, width=width)
        if is_traced(drawn):
            return drawn
        variances, failed = drawn.law.variance, drawn.status is not None and drawn.status.any()
        if failed:  # A failed solve spoils every later variance, so only those up to it count.
            variances = np.where(np.cumsum(drawn.status, axis=-1) > drawn.status, 1.0, variances)
        check_variances(variances)
        if not failed:
            return drawn
    raise failed_step(model.density, drawn.status, drawn.law.shape)


@program("the simulation")
def _simulate(
    recursions: Recursions,
    grid: dict[str, Real],
    state: State | None,
    key: Any,
    rows: Row,
    size: tuple[int, int],
    sampler: Sampler | None,
    effort: Effort,
) -> Draws:
    """Draws by (grid, path, time)."""
    scores, other = jax.random.normal(key, size), None
    if recursions.model.variance.measure:
        other = jax.random.normal(jax.random.fold_in(key, 1), size)

    def one(point: dict[str, Real]) -> Draws:
        model = recursions.model.with_params(point)
        reshaped = point.keys() & model.density.params.keys()
        density = seen_density(model) if reshaped else recursions.density
        varied = Recursions(model, recursions.centre, density)
        start = varied.start(None, first_row(rows), size[1]) if state is None else state
        if model.shape_dynamics:
            return draw(varied, start, rows, scores, other, effort)
        return draw(varied, start, rows, (sampler or model.density.sampler())(scores), other, None)

    if not grid:
        return jax.tree.map(lambda x: x[None], one({}))
    columns = (column.ravel() for column in jnp.broadcast_arrays(*grid.values()))
    return map_chunks(one, dict(zip(grid, columns, strict=True)), chunk=_lanes(size[1]))


def _lanes(steps: int) -> int:
    """How many series to run abreast. On a CPU, long ones run faster alone."""
    return 1 if steps > 2000 and platform() == "cpu" else 1024


def draw(
    recursions: Recursions,
    state: State,
    rows: Row,
    noise: Real,
    other: Real | None,
    effort: Effort | None,
) -> Draws:
    """Continue from `state`, once for each row of `noise`.

    With an `effort`, the noise is standard normal, and each step solves for its own density and
    takes its quantile. With None, the noise is the standardised residuals themselves.
    `other` is standard normal noise for a measure, if the variance takes one.
    """
    density, solving = recursions.model.density, effort is not None
    narrowed = recursions.model.variance.narrowed(state.variance, noise.shape[1])
    state = state._replace(variance=narrowed)

    def step(carry: tuple[State, Real], inputs: tuple[Real, Any, Row]) -> tuple[Any, Draws]:
        (state, warm), (z, extra, row) = carry, inputs
        law, failed = recursions.predict(state, row), None
        if effort is not None and law.shape is not None:
            dual = density.dual_at(effort)(law.shape)
            found = solve(dual, warm)
            warm, failed = lax.stop_gradient(found.multipliers), found.status
            quantile = Integrals(dual, found.multipliers).at_score(z)
            z = jnp.where(failed == Status.OK, quantile, jnp.nan)
        residual = jnp.sqrt(law.variance) * z
        row = recursions.with_measure(row, law, residual, extra)
        measure = None if extra is None else jnp.exp(row[LOG_MEASURE]) * row.get(SCALE, 1.0) ** 2
        state = recursions.update(state, row, law, residual)
        return (state, warm), Draws(law, z if solving else None, failed, measure)

    def path(shocks: Real, extra: Real | None) -> Draws:
        cold = jnp.full(density.multiplier_count, jnp.nan) if solving else None
        return scan(step, (state, cold), (shocks, extra, rows))[1]

    drawn = map_chunks(path, noise, other, chunk=_lanes(noise.shape[1]))
    return drawn if solving else drawn._replace(z=noise)

"""Running a model one step at a time: on random shocks, or over observed returns."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .core import limits
from .core.errors import InputError, check_count
from .core.loops import scan
from .core.numerics import map_chunks
from .core.parameters import Real
from .core.placement import platform
from .core.precision import is_traced, run
from .core.random import as_key
from .dynamics.sample import Anchor, Row, Sample
from .dynamics.variance import first_row
from .entropy.dual import Status, solve
from .entropy.integrals import Integrals, Sampler
from .entropy.quadrature import Effort
from .model import Model, State, check_variances


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Simulation:
    """Simulated series. Time is the last axis; before it come the grid's axes, then the paths."""

    returns: Real
    volatility: Real
    std_residuals: Real
    shape_path: dict[str, Real]
    """Each shape parameter by name, if the shape moves."""


class Steps(NamedTuple):
    """The conditional law of each step, and what was drawn from it."""

    mean: Real
    variance: Real
    shape: Real | None
    z: Real
    status: Real | None

    @property
    def returns(self) -> Real:
        """The returns themselves."""
        return self.mean + self.variance**0.5 * self.z


def simulate(
    model: Model,
    steps: int,
    seed: Any = 0,
    paths: int | None = None,
    burn: int = 0,
    *,
    grid: Mapping[str, Any] | None = None,
    regressors: Mapping[str, Any] | None = None,
) -> Simulation:
    """Simulate returns. The result is differentiable in the model's parameters.

    The variance starts at its unconditional level, or at omega for a q-memory model. A `"sample"`
    mean simulates as zero, since a model holds no data.

    Args:
        model: The model, with its parameters set.
        steps: The length of each series.
        seed: A whole number or a JAX key.
        paths: The number of independent series. With None, one series and no axis for it.
        burn: Steps to run, and discard, first.
        grid: Arrays of parameters by name. They broadcast against each other, and every element
            is simulated from the same random numbers.
        regressors: Columns by name, each with `burn + steps` rows.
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
    rows = model.select_regressors(regressors, steps + burn)
    sampler, shapes = None, {name: values[name] for name in model.density.params if name in values}
    if not model.shape_dynamics:
        sampler = None if shapes else model.density.sampler()
        _check_densities(model, shapes)
    size = (count, steps + burn)
    arguments = (model.planned(values), values, as_key(seed), rows, size, sampler)
    drawn = checked_draws(model, count * math.prod(lead), _simulate, *arguments)

    def shaped(flat: Real) -> Real:
        return flat[..., burn:].reshape(*lead, *([] if paths is None else [count]), steps)

    names = model.density.params if model.shape_dynamics else ()
    moving: Real = drawn.shape
    shapes = {name: shaped(moving[..., i]) for i, name in enumerate(names)}
    return Simulation(shaped(drawn.mean), shaped(drawn.variance), shaped(drawn.z), shapes)


def _check_densities(model: Model, grid: dict[str, Real]) -> None:
    """Raise unless a density exists at every point of a concrete grid of shape parameters."""
    if grid and not is_traced(model, grid):
        statuses = model.density.solve(grid).status
        if statuses.any():
            at = np.argmax(statuses != Status.OK)
            point = {name: np.broadcast_to(v, statuses.shape).flat[at] for name, v in grid.items()}
            raise model.density.with_params(point).failure(statuses.flat[at])


def checked_draws(
    model: Model, lanes: int, program: Callable[..., Steps], *arguments: Any
) -> Steps:
    """`program(*arguments, effort)`, with more nodes if a step needs them. Raises on failure."""
    for effort in (Effort.LANE, Effort.FULL):
        drawn = run(program, *arguments, effort, width=lanes * model.work_per_step)
        if is_traced(drawn):
            return drawn
        failed = drawn.status is not None and drawn.status.any()
        # A failed solve spoils every later variance, so only those up to it say anything.
        spoilt = np.cumsum(drawn.status, axis=-1) > drawn.status if failed else False
        check_variances(np.where(spoilt, 1.0, drawn.variance) if failed else drawn.variance)
        if not failed:
            return drawn
    raise model.failure(drawn.status, drawn.shape)


@eqx.filter_jit
def _simulate(
    model: Model,
    grid: dict[str, Real],
    key: Any,
    rows: Row,
    size: tuple[int, int],
    sampler: Sampler | None,
    effort: Effort,
) -> Steps:
    """Steps by (grid, path, time), with returns for means and volatilities for variances."""
    scores = jax.random.normal(key, size)

    def one(point: dict[str, Real]) -> Steps:
        varied = model.with_params(point)
        start = varied.start(None, first_row(rows), size[1])
        if model.shape_dynamics:
            drawn = draw(varied, start, 0.0, rows, scores, effort)
        else:
            shocks = (sampler or varied.density.sampler())(scores)
            drawn = draw(varied, start, 0.0, rows, shocks, None)
        return drawn._replace(mean=drawn.returns, variance=jnp.sqrt(drawn.variance))

    if not grid:
        return jax.tree.map(lambda x: x[None], one({}))
    columns = (column.ravel() for column in jnp.broadcast_arrays(*grid.values()))
    return map_chunks(one, dict(zip(grid, columns, strict=True)), chunk=_lanes(size[1]))


def _lanes(steps: int) -> int:
    """How many series to run abreast. On a CPU, long ones run faster alone."""
    return 1 if steps > 2000 and platform() == "cpu" else 1024


def draw(
    model: Model, state: State, centre: Real, rows: Row, noise: Real, effort: Effort | None
) -> Steps:
    """Continue from `state`, once for each row of `noise`.

    With an `effort`, the noise is standard normal, and each step solves for its own density and
    takes its quantile. With None, the noise is the standardised residuals themselves.
    """
    solving = effort is not None

    def step(carry: tuple[State, Real], inputs: tuple[Real, Row]) -> tuple[Any, Steps]:
        (state, warm), (z, row) = carry, inputs
        expected, shape, failed = model.predict(state, row, centre), model.shape(state), None
        if effort is not None:
            dual = model.density.dual_at(effort)(shape)
            found = solve(dual, warm)
            warm, failed = lax.stop_gradient(found.multipliers), found.status
            z = jnp.where(
                failed == Status.OK, Integrals(dual, found.multipliers).at_score(z), jnp.nan
            )
        state = model.update(state, expected, jnp.sqrt(expected.variance) * z)
        return (state, warm), Steps(
            expected.mean, expected.variance, shape, z if solving else None, failed
        )

    def path(shocks: Real) -> Steps:
        cold = jnp.full(model.density.basis.size, jnp.nan) if solving else None
        return scan(step, (state, cold), (shocks, rows))[1]

    drawn = map_chunks(path, noise, chunk=_lanes(noise.shape[1]))
    return drawn if solving else drawn._replace(z=noise)


def replay(model: Model, sample: Sample, anchor: Anchor, ahead: int = 0) -> tuple[State, Steps]:
    """Run over observed returns. No later row can affect an earlier one, even by rounding.

    Returns:
        The state after the last row that holds data, good for `ahead` more steps, and every step.
    """

    def step(state: State, inputs: tuple[Real, Row, Real]) -> tuple[State, Steps]:
        x, row, present = inputs
        expected = model.predict(state, row, anchor.centre)
        residual = x - expected.mean
        after = model.update(state, expected, residual)
        z = residual / jnp.sqrt(expected.variance)
        seen = Steps(expected.mean, expected.variance, model.shape(state), z, None)
        return jax.tree.map(
            lambda a, b: a if a is b else jnp.where(present, a, b), after, state
        ), seen

    start = model.start(anchor, first_row(sample.regressors), len(sample.x) + ahead)
    return scan(step, start, (sample.x, sample.regressors, sample.mask))

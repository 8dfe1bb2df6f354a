"""Any optax optimiser on a model's free coordinates, as one compiled loop."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Count, Real, Scalar, Vector
from ..core.errors import InputError
from ..core.numerics import choose
from ..core.precision import eager, run
from ..core.programs import program
from ..model.chart import Chart
from ..model.free import coordinates_of, parameters_at

_TURNS, _PATIENCE = 50, 10
"""The loop stops so many times to move the progress bar, and for good after so many idle steps."""


class Objective(Protocol):
    """What is minimised: a tree of arrays, with these methods."""

    def loss(self, theta: Vector, step: Count) -> Scalar:
        """Its value at a step, of the order of 1."""

    def shares(self, theta: Vector) -> Real:
        """Terms whose sum is the whole loss, in its own units."""


class Descent(NamedTuple):
    """Where a run ended."""

    theta: Vector
    history: Real
    """`Objective.loss` before each step."""
    retreats: int
    """How many steps met a loss that was not finite, and went back."""


class _State(NamedTuple):
    v: Vector
    inner: Any
    best: Vector
    least: Scalar
    last: Scalar
    step: Count
    idle: Count
    history: Any


def descend(
    objective: Objective,
    chart: Chart,
    start: Vector,
    optimiser: Any,
    steps: int,
    advance: Callable[[int], None],
    *,
    noisy: bool = False,
) -> Descent:
    """Take up to `steps` steps. End at the best point, or the last if the loss is `noisy`."""
    v = run(coordinates_of, chart, start, 1e-4)
    with eager():
        inner = jax.tree.map(np.asarray, optimiser.init(jnp.asarray(v)))
    count, length = np.int64(0), -(-steps // _TURNS)
    state = _State(
        v, inner, v, np.float64(np.inf), np.float64(np.inf), count, count, np.zeros(length)
    )
    history: list[Real] = []
    while (done := int(state.step)) < steps and state.idle < _PATIENCE:
        stop = np.int64(min(done + length, steps))
        state = run(_descend, objective, chart, start, optimiser, state, stop, noisy)
        history.append(state.history[: state.step - done])
        if not np.isfinite(history[0][0]):
            raise InputError("the loss or its gradient is not finite at the start: pass start=")
        advance(int(state.step) - done)
    losses = np.concatenate(history)
    theta = run(parameters_at, chart, state.best, start)[0]
    return Descent(theta, losses, int(np.sum(~np.isfinite(losses))))


@program("the optimiser", quick=False)
def _descend(
    objective: Objective,
    chart: Chart,
    base: Vector,
    optimiser: Any,
    state: _State,
    stop: Count,
    noisy: bool,
) -> _State:
    import optax

    optimiser, first = optax.with_extra_args_support(optimiser), state.step

    @jax.jit  # A line search then shares its trace.
    def loss(step: Count, v: Vector) -> Scalar:
        value = objective.loss(chart.parameters(v, base)[0], step)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def iterate(state: _State) -> _State:
        here = functools.partial(loss, state.step)
        value, gradient = jax.value_and_grad(here)(state.v)
        valid = jnp.isfinite(value + jnp.sum(gradient))
        better = valid & ((value < state.least) | noisy)
        best, least = choose(better, (state.v, value), (state.best, state.least))
        updates, inner = optimiser.update(
            gradient, state.inner, state.v, value=value, grad=gradient, value_fn=here
        )
        moved = optax.apply_updates(state.v, updates)
        # From a point with no likelihood, go halfway back, and keep that from the optimiser.
        back = ((state.v + best) / 2, state.inner)
        v, inner = choose(valid & jnp.isfinite(moved).all(), (moved, inner), back)
        idle = (state.idle + 1) * (jnp.abs(value - state.last) < 1e-14)
        history = state.history.at[state.step - first].set(jnp.where(valid, value, jnp.nan))
        return _State(v, inner, best, least, value, state.step + 1, idle, history)

    return lax.while_loop(lambda s: (s.step < stop) & (s.idle < _PATIENCE), iterate, state)


def decrement_along_gradient(objective: Objective, chart: Chart, theta: Vector) -> float:
    """The squared distance to the optimum, in standard errors, along the gradient alone.

    It needs no Hessian, and is a lower bound on Newton's decrement.
    """
    return float(run(_along_gradient, objective, chart, theta, run(coordinates_of, chart, theta)))


@program("the verdict")
def _along_gradient(objective: Objective, chart: Chart, base: Vector, v: Vector) -> Scalar:
    def shares(at: Vector) -> Real:
        return objective.shares(chart.parameters(at, base)[0])

    values, push = jax.linearize(shares, v)
    (gradient,) = jax.linear_transpose(push, v)(jnp.ones_like(values))
    scores = push(gradient)
    # Towards a bound the gradient fades as exp(v), and so does all that is left to gain.
    left = 2 * jnp.abs(gradient).sum() * jnp.count_nonzero(values) / jnp.abs(values).sum()
    return jnp.minimum(jnp.sum(scores) ** 2 / (jnp.sum(scores**2) + 1e-300), left)

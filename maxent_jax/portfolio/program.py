"""The compiled fit of a dependence: Newton's method, with 1 / ν in place of ν."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from ..core.arrays import Count, Real, Scalar
from ..core.parameters import Layout
from ..core.programs import program
from ..entropy.dual import Status
from ..estimation.derivatives import Derivatives
from ..estimation.newton import Point, constrained_newton
from ..estimation.program import Outcome, strongly_typed
from .derivatives import derivatives

_TOLERANCE, _BUDGET = 1e-6, 100


class Task(NamedTuple):
    """One run of the optimiser, under the constraints `room + normals @ theta ≥ 0`."""

    start: Real
    free: Real
    normals: Real
    room: Real
    scores: Real
    size: Count
    shrinkage: Scalar | None
    """None for the likelihood of pairs."""


@program("the fit of the correlations", quick=False)
def maximise(layout: Layout, task: Task) -> Outcome:
    """Run the optimiser."""
    import optax

    vector, square = jnp.zeros(layout.size), jnp.zeros((layout.size,) * 2)
    nothing = Derivatives(0.0, vector, square, square, Status.OK.value)
    blank = Point(vector, nothing, task.room * 0, task.normals)
    observations = task.size * task.scores.shape[1]
    optimiser = constrained_newton(blank, task.free, observations, kinked=False)

    def unfinished(carry: Any) -> Real:
        _, state, evaluations = carry
        going = (state.decrement > _TOLERANCE) & (state.length > 1e-9) & (evaluations < _BUDGET)
        return (evaluations == 0) | (going & jnp.isfinite(state.best.found.value))

    def iterate(carry: Any) -> Any:
        theta, state, evaluations = carry
        found = derivatives(layout, theta, task.scores, task.size, task.shrinkage)
        point = Point(theta, found, task.room + task.normals @ theta, task.normals)
        updates, state = optimiser.update(found.gradient, state, theta, point=point)
        return jnp.maximum(optax.apply_updates(theta, updates), 0), state, evaluations + 1

    start = strongly_typed((task.start, optimiser.init(task.start), 0))
    theta, state, evaluations = lax.while_loop(unfinished, iterate, start)
    return Outcome(state.best, theta, state.decrement, evaluations)

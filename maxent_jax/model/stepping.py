"""Running a model one step at a time. `dynamics/step.py` states the contract."""

from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from ..core.arrays import Real, Scalar
from ..core.loops import scan
from ..dynamics.sample import LOG_MEASURE, MEASURED, SCALE, SCORED, Anchor, Row, Sample, first_row
from ..dynamics.step import Start, Step, deseasoned
from ..dynamics.variance import as_state, held_unless
from ..entropy.quadrature import Effort
from ..entropy.solved import Solved
from .columns import bare

if TYPE_CHECKING:
    from .model import Model


class State(NamedTuple):
    """What the recursions remember between observations."""

    mean: Any
    variance: Any
    shape: Any


class Law(NamedTuple):
    """What is known of an observation before it is seen, or of each of many."""

    mean: Real
    variance: Real
    shape: Real | None
    """Every shape parameter, along the last axis; None if the shape is constant."""


class Recursions(NamedTuple):
    """A model, with the little else that its steps need."""

    model: "Model"
    centre: Scalar
    """The mean of the estimation sample."""
    density: Solved | None
    """Solved once, if the variance sees it."""

    @classmethod
    def of(cls, model: "Model", centre: Scalar, grid: dict[str, Any] | None = None) -> "Recursions":
        """Ready to run. With concrete parameters, no state is larger than they or `grid` need."""
        model = planned(model, grid or {})
        return cls(model, centre, seen_density(model))

    def before(self, anchor: Anchor | None, row: Row, steps: int) -> Start:
        """What precedes the first observation. With no anchor, that of a simulation."""
        if anchor is None:
            return Start(self.model.variance.typical(row, self.density), row, "simulation", steps)
        return Start(anchor.variance, row, self.model.initial_variance, steps, anchor.news)

    def start(self, anchor: Anchor | None, row: Row, steps: int) -> State:
        """The state at the first observation."""
        model = self.model
        variance = as_state(model.variance.start(self.before(anchor, row, steps)))
        shape = model.shape_dynamics.start() if model.shape_dynamics else None
        return State(model.mean.start(), variance, shape)

    def predict(self, state: State, row: Row) -> Law:
        """The law of the next observation."""
        model, dynamics = self.model, self.model.shape_dynamics
        variance = model.variance.predict(state.variance, row)
        variance = variance * row[SCALE] ** 2 if SCALE in row else variance
        shape = dynamics.shapes(model.density, dynamics.offsets(state.shape)) if dynamics else None
        return Law(model.mean.predict(state.mean, row, self.centre, variance), variance, shape)

    def update(
        self, state: State, row: Row, law: Law, residual: Real, x: Real | None = None
    ) -> State:
        """The state after the next observation. `x` is the return itself, if it is at hand."""
        model, x = self.model, law.mean + residual if x is None else x
        step = Step(x, residual, law.variance, row, self.centre, self.density)
        variance = model.variance.update(state.variance, deseasoned(step))
        return State(
            model.mean.update(state.mean, step),
            held_unless(row[SCORED] > 0, variance, state.variance) if SCORED in row else variance,
            model.shape_dynamics.update(state.shape, step.z) if model.shape_dynamics else None,
        )

    def with_measure(self, row: Row, law: Law, residual: Real, noise: Real | None) -> Row:
        """The row of a simulated step, with a measure drawn for it if the variance takes one."""
        if self.model.variance.measure is None or noise is None:
            return row
        step = Step(law.mean + residual, residual, law.variance, row, self.centre, self.density)
        drawn = self.model.variance.draw_measure(deseasoned(step), noise)
        return row | {LOG_MEASURE: drawn, MEASURED: jnp.ones(())}

    def observe(self, state: State, x: Real, row: Row) -> tuple[State, Law]:
        """The state after a return, and the law that it had."""
        law = self.predict(state, row)
        return self.update(state, row, law, x - law.mean, x), law

    def replay(self, sample: Sample, anchor: Anchor, ahead: int = 0) -> tuple[State, Law]:
        """Run over observed returns. No later row can affect an earlier one, even by rounding.

        Returns:
            The state after the last row of data, good for `ahead` more steps, and every row's law.
        """

        def step(state: State, inputs: tuple[Real, Row, Real]) -> tuple[State, Law]:
            after, law = self.observe(state, *inputs[:2])
            return held_unless(inputs[2], after, state), law

        start = self.start(
            anchor, first_row(sample.regressors, self.model.held_back), len(sample.x) + ahead
        )
        return scan(step, start, (sample.x, sample.regressors, sample.mask))


def planned(model: "Model", grid: dict[str, Any]) -> "Model":
    """The `bare` model, with no state larger than its concrete parameters, or `grid`, need."""
    model, variance = bare(model), model.variance.planned(grid)
    return (
        model if variance is model.variance else eqx.tree_at(lambda m: m.variance, model, variance)
    )


def seen_density(model: "Model") -> Solved | None:
    """The density, if the variance sees it. A concrete one is solved by a shared program."""
    if not model.variance.sees_density:
        return None
    return Solved(model.density.dual(Effort.FULL), model.density.multipliers)


def measure_likelihood(model: "Model", residual: Real, variance: Real, row: Row) -> Real:
    """What a joint likelihood adds for the measure of one row, or of each of many."""
    step = Step(residual, residual, variance, row, 0.0, None)
    return model.variance.measure_log_density(deseasoned(step)) * row.get(SCORED, 1.0)

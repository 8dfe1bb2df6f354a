"""What every variance model provides.

A model works on a *level*: σ² for GARCH, σ^δ for APARCH, ln σ² for EGARCH. `level` and `update`
are its one recursion, and serve the likelihood, simulation and forecasts alike.
"""

import abc
from typing import Any, ClassVar

import equinox as eqx

from ..core.loops import scan
from ..core.parameters import Component, Parameter, Real
from .regressors import add_regression, describe_slope
from .sample import Anchor, Row


class Variance(Component):
    """A recursion for the conditional variance."""

    omega: eqx.AbstractVar[Real]
    slopes: eqx.AbstractVar[tuple[Real, ...]]
    regressors: eqx.AbstractVar[tuple[str, ...]]

    affine: ClassVar[bool] = True
    """Whether the state is affine in squared shocks, which makes variance forecasts exact."""
    smooth: ClassVar[bool] = True
    """Whether the recursion is differentiable in a shock of zero."""
    exponential: ClassVar[bool] = False
    """Whether variance grows exponentially in a shock, so that power-law tails give it no mean."""

    @property
    @abc.abstractmethod
    def label(self) -> str:
        """The name shown in tables."""

    @property
    @abc.abstractmethod
    def persistence(self) -> Real:
        """The share of a change in the level that lasts, with symmetric shocks."""

    @abc.abstractmethod
    def start(self, anchor: Anchor | None, row: Row, pinned: bool, steps: int) -> Any:
        """The state at the first observation.

        Args:
            anchor: The presample. None starts a simulation.
            row: The first observation's regressors.
            pinned: Whether the anchor's variance is that of the first observation itself.
            steps: How many updates the state must be good for.
        """

    @abc.abstractmethod
    def carried(self, state: Any) -> Real:
        """What the past contributes to the level."""

    @abc.abstractmethod
    def update(self, state: Any, level: Real, residual: Real) -> Any:
        """The state after a residual that was drawn at this level."""

    @abc.abstractmethod
    def guesses(self, variance: float) -> list[dict[str, float]]:
        """Starting values for residuals of this variance, the most likely first."""

    def intercept(self, row: Row) -> Real:
        """omega and the regressors' term."""
        return add_regression(self.omega, self.regressors, self.slopes, row)

    def level(self, state: Any, row: Row) -> Real:
        """The level of the next observation."""
        return self.intercept(row) + self.carried(state)

    def to_variance(self, level: Real) -> Real:
        """σ² at a level."""
        return level

    def to_level(self, variance: Real) -> Real:
        """The level at a σ²."""
        return variance

    def presample_news(self, residual: Real) -> tuple[Real, ...] | None:
        """The terms whose sample means stand in for shocks before the sample, if any."""
        return None

    def constraints(self) -> dict[str, Real]:
        """Expressions that must not be negative, beyond the bounds of single parameters."""
        return {}

    def stationarity(self) -> dict[str, Real]:
        """Expressions that a stationary model keeps from being negative."""
        return {"persistence = 1": 1 - self.persistence}

    @property
    def news_names(self) -> list[str]:
        """The parameters through which shocks enter. If all are zero, memory is not identified."""
        return [name for name in self.params if name.partition("[")[0] in ("alpha", "gamma", "b")]

    @property
    def parallel(self) -> bool:
        """Whether `filter` has a form that does not take the observations one at a time."""
        return type(self).filter is not Variance.filter

    def planned(self, grid: dict[str, Any]) -> "Variance":
        """A copy whose state is no larger than its concrete parameters, or this grid, need."""
        return self

    def filter(self, residuals: Real, rows: Row, anchor: Anchor, pinned: bool, form: str) -> Real:
        """σ² for a whole series. Override only for speed."""

        def step(state: Any, inputs: tuple[Real, Row]) -> tuple[Any, Real]:
            level = self.level(state, inputs[1])
            return self.update(state, level, inputs[0]), level

        first = self.start(anchor, first_row(rows), pinned, len(residuals))
        return self.to_variance(scan(step, first, (residuals, rows))[1])

    def _element(self, field: str, index: int, declared: Parameter) -> Parameter:
        if field == "slopes":
            return describe_slope(declared, "variance", self.regressors[index])
        return super()._element(field, index, declared)


def first_row(rows: Row) -> Row:
    """The regressors of the first observation."""
    return {name: column[0] for name, column in rows.items()}

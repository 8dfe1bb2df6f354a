"""What every model of the conditional mean provides."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp

from ..arrays import Real, Scalar
from ..compiling.loops import scan
from ..core.parameters import Component
from .sample import Row, Sample
from .step import Step


class Mean(Component):
    """A recursion for the conditional mean. `step.py` gives the order of the calls."""

    level: eqx.AbstractVar[str]
    """`"constant"` if `mu` is estimated; otherwise `"zero"` or `"sample"`."""
    regressors: eqx.AbstractVar[tuple[str, ...]]

    sees_variance: ClassVar[bool] = False
    """Whether `predict` uses the variance, so that the two recursions must run together."""

    @property
    def label(self) -> str:
        """The name shown in tables."""
        return type(self).__name__

    @property
    def intercept(self) -> str | None:
        """The name of the parameter that is the unconditional mean, if one is."""
        return None

    def start(self) -> Any:
        """The state before the first observation."""
        return ()

    @abc.abstractmethod
    def predict(self, state: Any, row: Row, centre: Scalar, variance: Real) -> Real:
        """The mean of the next observation, whose variance is known already."""

    def update(self, state: Any, step: Step) -> Any:
        """The state after an observation."""
        return state

    def step(
        self, state: Any, x: Real, row: Row, centre: Scalar, variance: Real
    ) -> tuple[Any, Real]:
        """The state after a return, and its residual."""
        residual = x - self.predict(state, row, centre, variance)
        return self.update(state, Step(x, residual, variance, row, centre, None)), residual

    def residuals(self, sample: Sample, centre: Scalar, variance: Real, form: str) -> Real:
        """e_t for a whole series, as if its variance were constant. Override only for speed."""

        def step(state: Any, inputs: tuple[Real, Row]) -> tuple[Any, Real]:
            return self.step(state, *inputs, centre, variance)

        return jnp.where(sample.mask, scan(step, self.start(), sample[:2])[1], 0.0)

    def columns(self, sample: Sample) -> Row:
        """More columns, made from the data alone, that spare a fit's steps some of their state."""
        return {}

    def response(self, horizon: int) -> Real | None:
        """What a unit shock adds to the return at once and at each later step.

        None unless the mean is linear in the shocks. Its forecasts are then simulated.
        """
        return None

    def guess(self, x: Any, regressors: Row) -> tuple[dict[str, Any], Real]:
        """Starting values, and the residuals that they leave. The data may be traced."""
        return {}, x - x.mean()

    @property
    def held_by_backcast(self) -> int:
        """The `hold_back` of a model that follows `arch`'s rule, unless one is given."""
        return 0

    def first_residuals(self, sample: Sample, scored: Real) -> Real:
        """What `arch` backcasts from: the residuals of least squares on the `scored` rows."""
        return sample.x - jnp.sum(sample.x * scored) / jnp.sum(scored)

    def variants(self) -> list[dict[str, float]]:
        """Other starts, if the likelihood tends to have other peaks."""
        return []

    def constraints(self) -> dict[str, Scalar]:
        """Expressions that must not be negative."""
        return {}

    def data_warnings(self) -> list[str]:
        """What to warn of, if these are the estimates."""
        return []

"""Variance targeting: the unconditional variance as a parameter in place of the intercept."""

# mypy: disable-error-code="override"
# The flags that are constants in other models are read from the inner model here.

import math
from typing import Any

import numpy as np

from ..arrays import Real, Scalar
from ..core.errors import InputError
from ..core.parameters import parameter, with_fields
from ..core.precision import is_traced
from .sample import Row
from .step import Start, Step
from .traits import SAMPLE_VARIANCE, FitHints, LongRun, Shortcuts
from .variance import Variance, stationarity


class Targeted(Variance):
    """A variance whose omega is target · (1 - persistence). A fit takes target from the sample."""

    target: Scalar = parameter(low=0, strict=True, search=(1e-12, math.inf), power=2)
    inner: Any = None
    """The model itself, with no omega."""

    def __init__(self, variance: Any):
        _check(variance)
        gap = 1 - variance.persistence
        self.target = variance.omega / gap if is_traced(gap) or gap * variance.omega > 0 else 1.0
        self.inner = with_fields(variance, omega=None)

    @property
    def whole(self) -> Any:
        """The model itself, with its omega."""
        return with_fields(self.inner, **self._implied())

    def _implied(self) -> dict[str, Scalar]:
        return {"omega": self.target * (1 - self.inner.persistence)}

    affine = True
    smooth = property(lambda self: self.inner.smooth)
    sees_density = property(lambda self: self.inner.sees_density)

    @property
    def label(self) -> str:
        return f"{self.inner.label} targeted"

    @property
    def persistence(self) -> Scalar:
        return self.inner.persistence

    def start(self, before: Start) -> Any:
        return self.whole.start(before)

    def predict(self, state: Any, row: Row) -> Real:
        return self.whole.predict(state, row)

    def update(self, state: Any, step: Step) -> Any:
        return self.whole.update(state, step)

    def presample_news(self, residual: Real) -> tuple[Real, ...] | None:
        return self.whole.presample_news(residual)

    def constraints(self) -> dict[str, Scalar]:
        return self.inner.constraints() | {"omega = 0": 1 - self.inner.persistence}

    def guesses(self, variance: float) -> list[dict[str, float]]:
        guesses = (guess | {"target": variance} for guess in self.whole.guesses(variance))
        return [{name: guess[name] for name in self.params} for guess in guesses]

    def daily_prior(self) -> dict[str, tuple[float, float]]:
        return self.inner.daily_prior()

    @property
    def hints(self) -> FitHints:
        # A target needs stationarity in any case, so that is among the `constraints`.
        own = {"target": SAMPLE_VARIANCE}
        return self.inner.hints._replace(
            from_sample=own, persistence_bounds=(), implied=self._implied
        )

    @property
    def long_run(self) -> LongRun:
        inner = self.inner.long_run
        mean = inner.mean and (lambda *given: self.whole.long_run.mean(*given))
        return LongRun(lambda row: 1.0 * self.target, mean, inner.half_life)  # type: ignore[arg-type, return-value]

    @property
    def shortcuts(self) -> Shortcuts:
        inner = self.inner.shortcuts
        return inner._replace(
            filter=inner.filter and (lambda *given: self.whole.shortcuts.filter(*given)),
            sized_for=inner.sized_for
            and (lambda grid: with_fields(self, inner=inner.sized_for(grid))),
        )


def _check(variance: Variance) -> None:
    if not (variance.affine and "omega" in variance.params and stationarity(variance)):
        raise InputError(
            f"{variance.label} cannot be targeted, since its unconditional variance is not "
            "omega / (1 - persistence): use garch, gjr, ngarch, component or qmemory"
        )
    if variance.regressors or variance.observed or variance.sees_dates:
        raise InputError("a variance with regressors cannot be targeted, since they move its level")
    if variance.sets_shape:
        raise InputError("a variance that sets the shape cannot be targeted")


def without_targeting(variance: Variance) -> Variance:
    """The same recursion, with omega as a parameter."""
    return variance.whole if isinstance(variance, Targeted) else variance


def as_targeted(variance: Variance, targeting: bool) -> Variance:
    """The variance in the form that is asked for."""
    if not isinstance(targeting, bool | np.bool_):
        raise InputError(
            f"targeting must be True or False; got {targeting!r:.60}. For a target of your own, "
            'pass True, and fit with fixed={"target": value}'
        )
    if not targeting:
        return without_targeting(variance)
    return variance if isinstance(variance, Targeted) else Targeted(variance)

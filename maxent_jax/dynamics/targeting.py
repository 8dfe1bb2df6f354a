"""Variance targeting: the unconditional variance as a parameter in place of omega."""

import copy
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ..core.arrays import Real, Scalar
from ..core.errors import InputError
from ..core.parameters import parameter
from ..core.precision import is_traced
from ..entropy.solved import Solved
from .sample import Row
from .step import Start, Step
from .variance import Variance

_SHARED = """affine threshold smooth kinked curved rival_peaks sees_density kernel_names own_ends
    contains neutral news_names symmetric parallel persistence half_life""".split()


def _with_omega(variance: Any, omega: Scalar | None) -> Any:
    changed = copy.copy(variance)
    object.__setattr__(changed, "omega", omega)
    return changed


class Targeted(Variance):
    """A variance whose omega is target · (1 - persistence). A fit takes target from the sample."""

    target: Scalar = parameter(low=0, strict=True, search=(1e-12, math.inf), power=2)
    inner: Any = None
    """The model itself, with no omega."""

    def __init__(self, variance: Any):
        _check(variance)
        gap = 1 - variance.persistence
        self.target = variance.omega / gap if is_traced(gap) or gap * variance.omega > 0 else 1.0
        self.inner = _with_omega(variance, None)

    @property
    def whole(self) -> Variance:
        """The model itself, with its omega."""
        return _with_omega(self.inner, self.implied()["omega"])

    @property
    def label(self) -> str:
        return f"{self.inner.label} targeted"

    def implied(self) -> dict[str, Scalar]:
        return {"omega": self.target * (1 - self.inner.persistence)}

    def start(self, before: Start) -> Any:
        return self.whole.start(before)

    def predict(self, state: Any, row: Row) -> Real:
        return self.whole.predict(state, row)

    def update(self, state: Any, step: Step) -> Any:
        return self.whole.update(state, step)

    def filter(self, *arguments: Any) -> Real:
        return self.whole.filter(*arguments)

    def presample_news(self, residual: Real) -> tuple[Real, ...] | None:
        return self.whole.presample_news(residual)

    def typical(self, row: Row, density: Solved | None) -> Real:
        return 1.0 * self.target  # type: ignore[return-value]

    def unconditional(self, *arguments: Any) -> float | None:
        return self.whole.unconditional(*arguments)

    def planned(self, grid: dict[str, Any]) -> Self:
        changed = copy.copy(self)
        object.__setattr__(changed, "inner", self.inner.planned(grid))
        return changed

    def constraints(self) -> dict[str, Scalar]:
        return self.inner.constraints() | {"omega = 0": 1 - self.inner.persistence}

    def stationarity(self) -> dict[str, Scalar]:
        return {}  # A target needs it in any case.

    @property
    def set_beforehand(self) -> dict[str, str]:
        return {"target": "sample variance"}

    def guesses(self, variance: float) -> list[dict[str, float]]:
        guesses = (guess | {"target": variance} for guess in self.whole.guesses(variance))
        return [{name: guess[name] for name in self.params} for guess in guesses]

    def daily_prior(self) -> Mapping[str, tuple[float, float]]:
        return self.inner.daily_prior()


for _name in _SHARED:
    setattr(Targeted, _name, property(lambda self, name=_name: getattr(self.inner, name)))  # type: ignore[misc]


def _check(variance: Variance) -> None:
    if not (variance.affine and "omega" in variance.params and variance.stationarity()):
        raise InputError(
            f"{variance.label} cannot be targeted, since its unconditional variance is not "
            "omega / (1 - persistence): use garch, gjr, ngarch, component or qmemory"
        )
    if variance.regressors:
        raise InputError("a variance with regressors cannot be targeted, since they move its level")


def untargeted(variance: Variance) -> Variance:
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
        return untargeted(variance)
    return variance if isinstance(variance, Targeted) else Targeted(variance)

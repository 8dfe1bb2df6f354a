"""Integrated GARCH, and the exponentially weighted average that has no intercept either."""

# mypy: disable-error-code="misc, override"
# Coefficients that are fields in other lagged models are derived here.

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx

from ...core import limits
from ...core.arrays import Real, Scalar
from ...core.errors import check_count
from ...core.parameters import Parameter, parameter
from ..lagged import LaggedVariance
from ..registry import register
from ..regressors import check_names


class _Integrated(LaggedVariance):
    affine: ClassVar[bool] = True
    smooth: ClassVar[bool] = True
    gamma: ClassVar[tuple[Scalar, ...]] = ()

    def news(self, alpha: Scalar, gamma: Scalar | None, residual: Real, level: Any) -> Real:
        return alpha * (residual * residual)

    @property
    def persistence(self) -> float:
        return 1.0

    def stationarity(self) -> dict[str, Scalar]:
        return {}


@register("igarch")
class IGARCH(_Integrated):
    """GARCH(p, q) with a persistence of 1. So the last beta is not a parameter.

        σ²_t = omega + Σ alpha[i] e²_{t-i} + Σ beta[j] σ²_{t-j},    Σ alpha + Σ beta = 1

    Args:
        p: The number of lagged squared residuals.
        q: The number of lagged variances, at least 1.
        regressors: Names of columns in the regressors passed with the returns.
    """

    omega: Scalar = parameter(low=0, search=(1e-12, math.inf), power=2)
    alpha: tuple[Scalar, ...] = parameter(low=0)
    earlier: tuple[Scalar, ...] = parameter(low=0)
    slopes: tuple[Scalar, ...] = parameter(power=2)
    regressors: tuple[str, ...] = eqx.field(static=True, default=())

    own_ends: ClassVar[tuple[tuple[str, int], ...]] = (("omega", 0),)

    def __init__(self, p: int = 1, q: int = 1, *, regressors: Sequence[str] = ()):
        p, q = check_count("p", p, 1, limits.ORDER), check_count("q", q, 1, limits.ORDER)
        self.regressors = check_names(regressors)
        self.slopes = (0.0,) * len(self.regressors)
        self.omega, self.alpha, self.earlier = 0.01, (0.08 / p,) * p, (0.92 / q,) * (q - 1)

    def _element(self, field: str, index: int, declared: Parameter) -> Parameter:
        return super()._element("beta" if field == "earlier" else field, index, declared)

    @property
    def beta(self) -> tuple[Scalar, ...]:
        """All of them, the last included."""
        return (*self.earlier, 1 - sum(self.alpha) - sum(self.earlier))

    def implied(self) -> dict[str, Scalar]:
        return {f"beta[{len(self.beta)}]": self.beta[-1]}

    def constraints(self) -> dict[str, Scalar]:
        return {f"{name} = 0": value for name, value in self.implied().items()}

    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in super().arguments().items() if name != "o"}

    def guesses(self, variance: float) -> list[dict[str, float]]:
        guesses = super().guesses(variance / 2)
        return [{name: guess[name] for name in self.params} for guess in guesses]

    def daily_prior(self) -> dict[str, tuple[float, float]]:
        return self._spread(alpha=(0.08, 0.04))


@register("ewma", {"riskmetrics": lambda: {"decay": 0.94}})
class EWMA(_Integrated):
    """An exponentially weighted average of squared residuals.

        σ²_t = lam σ²_{t-1} + (1 - lam) e²_{t-1}

    It has no level of its own, so `simulate` starts it at 1. `result.simulate` carries on a fit.

    Args:
        decay: The value of lam, such as RiskMetrics' 0.94. By default it is estimated.
        regressors: Names of columns in the regressors passed with the returns.
    """

    lam: Scalar | None = parameter(low=0, high=1, search=(1e-6, 1.0))
    slopes: tuple[Scalar, ...] = parameter(power=2)
    regressors: tuple[str, ...] = eqx.field(static=True, default=())
    decay: float | None = eqx.field(static=True, default=None)

    omega: ClassVar[float] = 0.0
    own_ends: ClassVar[tuple[tuple[str, int], ...]] = (("lam", 1),)

    def __init__(self, *, decay: float | None = None, regressors: Sequence[str] = ()):
        self.regressors = check_names(regressors)
        self.slopes = (0.0,) * len(self.regressors)
        if decay is None:
            self.lam = 0.94
        else:
            self.decay = Parameter("decay", 0, 1, strict=True).number(decay)

    @property
    def beta(self) -> tuple[Any]:
        """lam, as GARCH would have it."""
        return (self.decay or self.lam,)

    @property
    def alpha(self) -> tuple[Scalar]:
        """1 - lam."""
        return (1 - self.beta[0],)

    @property
    def label(self) -> str:
        return " + ".join([f"EWMA({self.decay:g})" if self.decay else "EWMA", *self.regressors])

    def arguments(self) -> dict[str, Any]:
        return {"decay": self.decay, "regressors": self.regressors}

    def guesses(self, variance: float) -> list[dict[str, float]]:
        zeros = dict.fromkeys(self.params, 0.0)
        return [zeros] if self.decay else [zeros | {"lam": lam} for lam in (0.95, 0.99, 0.8)]

    def daily_prior(self) -> dict[str, tuple[float, float]]:
        return {} if self.decay else {"lam": (0.95, 0.025)}

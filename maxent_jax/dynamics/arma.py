"""The conditional mean: a level, regressors and ARMA terms."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..core import limits
from ..core.arrays import Real, Scalar
from ..core.errors import check_choice, check_count
from ..core.numerics import eliminate
from ..core.parameters import Parameter, parameter
from ..core.precision import is_traced
from .linear import lag, linear_recursion
from .mean import Mean
from .registry import register
from .regressors import add_regression, check_names, describe_slope
from .sample import Row, Sample
from .step import Step

LEVELS = ("constant", "zero", "sample")
State = tuple[tuple[Scalar, ...], tuple[Scalar, ...]]
"""The latest deviations from the trend and the latest residuals, newest first."""


_ALIASES: dict[str, Any] = {
    **{level: lambda level=level: {"level": level} for level in LEVELS},
    "ar": lambda p=1: {"p": p},
    "ma": lambda q=1: {"q": q},
    "arma": lambda p=1, q=1: {"p": p, "q": q},
}


@register("arma", _ALIASES)
class ARMA(Mean):
    """A regression with ARMA(p, q) errors.

        x_t = m_t + Σ ar[i] (x_{t-i} - m_{t-i}) + Σ ma[j] e_{t-j} + e_t
        m_t = mu + Σ mean[name] · name_t

    So `mu` is the unconditional mean. Deviations and residuals before the sample are zero.

    Args:
        p: The number of autoregressive lags.
        q: The number of moving-average lags.
        level: `"constant"` estimates `mu`; `"zero"` and `"sample"` put 0 or the sample mean there.
        regressors: Names of columns in the regressors passed with the returns.
    """

    mu: Scalar | None = parameter(power=1)
    ar: tuple[Scalar, ...] = parameter()
    ma: tuple[Scalar, ...] = parameter()
    slopes: tuple[Scalar, ...] = parameter(power=1)
    level: str = eqx.field(static=True, default="constant")
    regressors: tuple[str, ...] = eqx.field(static=True, default=())

    def __init__(
        self, p: int = 0, q: int = 0, *, level: str = "constant", regressors: Sequence[str] = ()
    ):
        check_choice("level", level, LEVELS)
        self.level, self.regressors = level, check_names(regressors)
        self.mu = 0.0 if level == "constant" else None
        self.ar = (0.0,) * check_count("p", p, 0, limits.ORDER)
        self.ma = (0.0,) * check_count("q", q, 0, limits.ORDER)
        self.slopes = (0.0,) * len(self.regressors)

    def _element(self, field: str, index: int, declared: Parameter) -> Parameter:
        if field == "slopes":
            return describe_slope(declared, "mean", self.regressors[index])
        return super()._element(field, index, declared)

    @property
    def label(self) -> str:
        """The name shown in tables."""
        name = self.level
        if self.ar or self.ma:
            name = self._lags_label + (f", {name}" * (name != "constant"))
        return " + ".join([name, *self.regressors])

    @property
    def _lags_label(self) -> str:
        return f"ARMA({len(self.ar)},{len(self.ma)})"

    def arguments(self) -> dict[str, Any]:
        """What is saved: the constructor's arguments, as JSON."""
        orders = {"p": len(self.ar), "q": len(self.ma)}
        return orders | {"level": self.level, "regressors": self.regressors}

    @property
    def reach(self) -> int:
        """How many past deviations the autoregression reads."""
        return len(self.ar)

    def lagged(self, past: Sequence[Any]) -> Sequence[Real]:
        """What each of `ar` multiplies, from those deviations, newest first."""
        return past

    def start(self) -> State:
        return (jnp.zeros(()),) * self.reach, (jnp.zeros(()),) * len(self.ma)

    def trend(self, row: Row, centre: Scalar, variance: Real) -> Real:
        """m_t. A subclass that puts the variance in it sets `sees_variance`."""
        return add_regression(self._level(centre), self.regressors, self.slopes, row)

    def _level(self, centre: Scalar) -> Any:
        return {"constant": self.mu, "zero": 0.0, "sample": centre}[self.level]

    def _added(self, trend: Any, state: State) -> Real:
        pasts = (*self.lagged(state[0]), *state[1])
        for coefficient, past in zip(self.ar + self.ma, pasts, strict=False):
            trend = trend + coefficient * past
        return trend

    def _pushed(self, state: State, deviation: Scalar, residual: Scalar) -> State:
        return (deviation, *state[0])[: self.reach], (residual, *state[1])[: len(self.ma)]

    def predict(self, state: State, row: Row, centre: Scalar, variance: Real) -> Real:
        return self._added(self.trend(row, centre, variance), state)

    def update(self, state: State, step: Step) -> State:
        if not self.ar:
            return self._pushed(state, step.x, step.residual)
        deviation = step.x - self.trend(step.row, step.centre, step.variance)
        return self._pushed(state, deviation, step.residual)

    def residuals(self, sample: Sample, centre: Scalar, variance: Real, form: str) -> Real:
        """`predict` on all rows at once, and then the moving average undone."""
        trend = self.trend(sample.regressors, centre, variance)
        past = tuple(lag(sample.x - trend, i + 1) for i in range(self.reach))
        inputs = jnp.where(sample.mask, sample.x - self._added(trend, (past, ())), 0.0)
        residuals = linear_recursion(inputs, [-ma for ma in self.ma], form)
        return jnp.where(sample.mask, residuals, 0.0)

    def response(self, horizon: int) -> Real | None:
        if self.sees_variance:
            return None
        state = self._pushed(((0.0,) * self.reach, (0.0,) * len(self.ma)), 1.0, 1.0)
        response: list[Scalar] = [1.0]
        for _ in range(horizon - 1):
            response.append(self._added(0.0, state))
            state = self._pushed(state, response[-1], 0.0)
        return jnp.array(response) if is_traced(response) else np.array(response)

    def guess(self, x: Any, regressors: Row) -> tuple[dict[str, Any], Real]:
        """Least squares: first on the regressors, and then on the lags of what they leave."""
        values: dict[str, Any] = dict.fromkeys(self.params, 0.0)
        columns = {f"mean[{name}]": regressors[name] for name in self.regressors}
        if columns:
            columns |= {"mu": np.ones(len(x))} if self.level == "constant" else {}
            x = _regress(x - x.mean() * (self.level == "sample"), columns, values)
        elif self.level != "zero":
            values |= {"mu": x.mean()} if self.level == "constant" else {}
            x = x - x.mean()
        if self.ar:
            names = [name for name in values if name.startswith(("ar[", "har["))]
            x = _regress(x, dict(zip(names, self._lags_of(x), strict=True)), values)
        return values, x

    def _lags_of(self, x: Real) -> Sequence[Real]:
        backend: Any = jnp if is_traced(x) else np
        padded = backend.concatenate([np.zeros(self.reach), x])
        return self.lagged([padded[self.reach - i : -i] for i in range(1, self.reach + 1)])

    def first_residuals(self, sample: Sample, scored: Real) -> Real:
        columns = [*self._lags_of(sample.x), *(sample.regressors[n] for n in self.regressors)]
        columns += [jnp.ones_like(sample.x)] * (self.level != "zero")
        if not columns:
            return sample.x
        design = jnp.stack(columns) * scored[None]
        design /= jnp.linalg.norm(design, axis=1, keepdims=True)
        return sample.x - eliminate(design @ design.T)(design @ sample.x) @ design

    def constraints(self) -> dict[str, Scalar]:
        """Expressions that an invertible moving average keeps from being negative.

        They are necessary for any order, and sufficient up to the second.
        """
        alternating = sum((-1) ** j * ma for j, ma in enumerate(self.ma, start=1))
        found: dict[str, Scalar] = {
            "an MA root = 1": 1 + sum(self.ma),
            "an MA root = -1": 1 + alternating,
        }
        if len(self.ma) > 1:
            found["MA roots on the unit circle"] = 1 - self.ma[-1]
        return found if self.ma else {}

    def variants(self) -> list[dict[str, float]]:
        """Other starts. With both kinds of term, roots that nearly cancel make further optima."""
        if not (self.ar and self.ma):
            return []
        return [{"ar[1]": root, "ma[1]": -root} for root in (0.8, -0.8)]

    def doubts(self) -> list[str]:
        weights = self.ar and np.array(self.ar) @ np.array(self.lagged(list(np.eye(self.reach))))
        explosive = self.ar and np.abs(np.roots(np.r_[1.0, -np.array(weights)])).max() >= 1
        return ["the autoregression is not stationary: are these prices, not returns?"] * bool(
            explosive
        )


def _regress(x: Any, columns: dict[str, Any], values: dict[str, float]) -> Any:
    backend: Any = jnp if is_traced(x, columns) else np
    design = backend.column_stack(list(columns.values()))
    coefficients = backend.linalg.lstsq(design, x, rcond=None)[0]
    values.update(zip(columns, coefficients, strict=True))
    return x - design @ coefficients

"""The conditional mean: a level, regressors and ARMA terms."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..core import limits
from ..core.arrays import Real, Scalar
from ..core.errors import check_choice, check_count
from ..core.parameters import Parameter, parameter
from ..core.precision import is_traced
from .linear import lag, linear_recursion
from .mean import Mean
from .regressors import add_regression, check_names, describe_slope
from .sample import Row, Sample
from .step import Step

LEVELS = ("constant", "zero", "sample")
State = tuple[tuple[Scalar, ...], tuple[Scalar, ...]]
"""The latest deviations from the trend and the latest residuals, newest first."""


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
            name = f"ARMA({len(self.ar)},{len(self.ma)})" + (f", {name}" * (name != "constant"))
        return " + ".join([name, *self.regressors])

    def start(self) -> State:
        return (jnp.zeros(()),) * len(self.ar), (jnp.zeros(()),) * len(self.ma)

    def trend(self, row: Row, centre: Scalar, variance: Real) -> Real:
        """m_t. A subclass that puts the variance in it sets `sees_variance`."""
        level = {"constant": self.mu, "zero": 0.0, "sample": centre}[self.level]
        return add_regression(level, self.regressors, self.slopes, row)

    def _added(self, trend: Any, state: State) -> Real:
        for coefficient, past in zip(self.ar + self.ma, state[0] + state[1], strict=False):
            trend = trend + coefficient * past
        return trend

    def _pushed(self, state: State, deviation: Scalar, residual: Scalar) -> State:
        return (deviation, *state[0])[: len(self.ar)], (residual, *state[1])[: len(self.ma)]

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
        past = tuple(lag(sample.x - trend, i + 1) for i in range(len(self.ar)))
        inputs = jnp.where(sample.mask, sample.x - self._added(trend, (past, ())), 0.0)
        residuals = linear_recursion(inputs, [-ma for ma in self.ma], form)
        return jnp.where(sample.mask, residuals, 0.0)

    def response(self, horizon: int) -> Real | None:
        if self.sees_variance:
            return None
        state = self._pushed(((0.0,) * len(self.ar), (0.0,) * len(self.ma)), 1.0, 1.0)
        response: list[Scalar] = [1.0]
        for _ in range(horizon - 1):
            response.append(self._added(0.0, state))
            state = self._pushed(state, response[-1], 0.0)
        return jnp.array(response) if is_traced(response) else np.array(response)

    def guess(self, x: Any, regressors: Row) -> tuple[dict[str, float], float]:
        """Starting values by least squares, and the variance they leave."""
        values = dict.fromkeys(self.params, 0.0)
        columns = {f"mean[{name}]": regressors[name] for name in self.regressors}
        if columns:
            columns |= {"mu": np.ones_like(x)} if self.level == "constant" else {}
            x = _regress(x - x.mean() * (self.level == "sample"), columns, values)
        elif self.level != "zero":
            values |= {"mu": x.mean()} if self.level == "constant" else {}
            x = x - x.mean()
        if self.ar:
            lags = {f"ar[{i}]": np.r_[np.zeros(i), x[:-i]] for i in range(1, len(self.ar) + 1)}
            x = _regress(x, lags, values)
        return values, float(np.mean(x * x))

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
        explosive = self.ar and np.abs(np.roots(np.r_[1.0, -np.array(self.ar)])).max() >= 1
        return ["the autoregression is not stationary: are these prices, not returns?"] * bool(
            explosive
        )


def _regress(x: Any, columns: dict[str, Any], values: dict[str, float]) -> Any:
    design = np.column_stack(list(columns.values()))
    coefficients = np.linalg.lstsq(design, x, rcond=None)[0]
    values.update(zip(columns, coefficients, strict=True))
    return x - design @ coefficients

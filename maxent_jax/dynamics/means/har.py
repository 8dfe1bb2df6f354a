"""Corsi's heterogeneous autoregression."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import equinox as eqx

from ...core import limits
from ...core.arrays import Real, Scalar
from ...core.errors import InputError, check_count
from ...core.parameters import Parameter
from ..arma import ARMA, State
from ..registry import register
from ..regressors import add_regression
from ..sample import Row, Sample
from ..step import Step


@register("har", {"har": lambda *lags: {"lags": lags} if lags else {}})
class HAR(ARMA):
    """An autoregression on the means of the last day, week and month.

        x_t = m_t + Σ har[k] · (the mean of x - m over the last k rows) + e_t

    Args:
        lags: The lengths k.
        level: As for `ARMA`.
        regressors: As for `ARMA`.
    """

    windows: tuple[int, ...] = eqx.field(static=True, default=())

    def __init__(
        self, lags: Any = (1, 5, 22), *, level: str = "constant", regressors: Sequence[str] = ()
    ):
        given = [lags] if not hasattr(lags, "__iter__") else list(lags)
        self.windows = tuple(sorted(check_count("a lag", k, 1, limits.HAR_LAG) for k in given))
        if not given or len(set(self.windows)) < len(given):
            raise InputError(f"HAR needs one or more different lags; got {given}")
        super().__init__(len(given), level=level, regressors=regressors)

    def _element(self, field: str, index: int, declared: Parameter) -> Parameter:
        if field == "ar":
            return dataclasses.replace(declared, name=f"har[{self.windows[index]}]")
        return super()._element(field, index, declared)

    @property
    def _lags_label(self) -> str:
        return f"HAR({','.join(map(str, self.windows))})"

    def arguments(self) -> dict[str, Any]:
        return {"lags": self.windows, "level": self.level, "regressors": self.regressors}

    @property
    def reach(self) -> int:
        return self.windows[-1]

    @property
    def held_by_backcast(self) -> int:
        return self.reach

    def lagged(self, past: Sequence[Scalar]) -> list[Real]:
        sums: list[Any] = list(itertools.accumulate(past))
        return [sums[k - 1] * (1 / k) for k in self.windows]

    def columns(self, sample: Sample) -> Row:
        """The means of past returns, of past ones, and of each regressor's past values."""
        # XLA aborts on a kernel that reads a column which it has folded to a constant.
        series = {"#x": sample.x, "#1": 0 * sample.x + 1}
        series |= {name: sample.regressors[name] for name in self.regressors}
        return {
            f"#har {k} {name}": column
            for name, values in series.items()
            for k, column in zip(self.windows, self._lags_of(values), strict=True)
        }

    def _has_columns(self, row: Row) -> bool:
        return f"#har {self.reach} #x" in row

    def predict(self, state: State, row: Row, centre: Scalar, variance: Real) -> Real:
        if not self._has_columns(row):
            return super().predict(state, row, centre, variance)
        mean = self.trend(row, centre, variance)
        for coefficient, k in zip(self.ar, self.windows, strict=True):
            past = {name: row[f"#har {k} {name}"] for name in ("#x", "#1", *self.regressors)}
            trend = add_regression(
                self._level(centre) * past["#1"], self.regressors, self.slopes, past
            )
            mean += coefficient * (past["#x"] - trend)
        return mean

    def update(self, state: State, step: Step) -> State:
        return state if self._has_columns(step.row) else super().update(state, step)

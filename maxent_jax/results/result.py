"""A fitted model on a series."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core import limits
from ..core.arrays import Real
from ..core.errors import DataWarning, InputError, check_choice, check_count, warn
from ..core.files import PathLike
from ..core.parameters import flatten
from ..core.programs import meanwhile
from ..diagnostics.residuals import Diagnostics, Test, diagnose
from ..dynamics.sample import SCALE, TICK, Anchor, Row
from ..estimation.estimate import Estimate
from ..forecasting import forecast as forecasts
from ..forecasting import predictive
from ..forecasting.columns import check_levels
from ..forecasting.intervals import with_intervals
from ..forecasting.moments import unconditional_volatility
from ..forecasting.news import news_impact
from ..inputs.ahead import steps_ahead
from ..inputs.continuation import joined
from ..inputs.data import Data, as_data
from ..inputs.doubts import of_carrying, suspicions
from ..model import Model
from ..model.columns import bare, compiled_form
from ..model.likelihood import evaluate, of_measure
from ..model.paths import Paths
from ..model.stepping import Recursions, State
from ..report.tables import Summary
from ..saving import archive
from ..saving.labels import Arrays
from ..simulation import Simulation, carry_on
from . import figures, inference, saved, summaries
from .record import Record

_index = functools.lru_cache(maxsize=64)(pd.Index)
"""Building an index of text takes a twentieth of a short fit."""


class Result:
    """What `fit`, `filter` and `load` return. Series are computed when first asked for."""

    def __init__(self, record: Record):
        self._record = record
        self._estimate: Estimate = record.estimate
        self._data: Data = record.data[record.skip :]

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        score = f"{self.nobs:,} returns, log-likelihood {self.loglik:.3f}"
        return f"<Result: {self.model.label}; {score}{state}>"

    @property
    def model(self) -> Model:
        """The model, with its fitted parameters."""
        return self._estimate.model

    @property
    def _names(self) -> pd.Index:
        return _index(tuple(described.name for described in self.model.describe())).view()

    @property
    def params(self) -> pd.Series:
        """The estimates, in the units of the data."""
        return pd.Series(flatten(self.model), self._names, name="params")

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        return pd.DataFrame(self._estimate.covariance, self._names, self._names, copy=True)

    @property
    def std_errors(self) -> pd.Series:
        """Standard errors. NaN for a parameter that is fixed, on a bound, or not identified."""
        errors = np.sqrt(np.abs(np.diag(self._estimate.covariance)))
        return pd.Series(errors, self._names, name="std_errors")

    def conf_int(self, coverage: float = 0.95) -> pd.DataFrame:
        """Wald confidence intervals, in columns `lower` and `upper`."""
        reach = summaries.normal_reach(coverage) * self.std_errors
        return pd.DataFrame({"lower": self.params - reach, "upper": self.params + reach})

    @property
    def loglik(self) -> float:
        """The log-likelihood of the returns. It leaves out any prior."""
        return self._estimate.loglik

    @property
    def joint_loglik(self) -> float:
        """That of the returns and the measure, which `RealGARCH` maximises. Otherwise `loglik`."""
        if not self.model.variance.joint:
            return self.loglik
        return self.loglik + float(of_measure(bare(self.model), self._filtered[0], self._rows))

    @property
    def nobs(self) -> int:
        """The number of returns."""
        return len(self._data)

    @property
    def aic(self) -> float:
        """Akaike's criterion. It counts a season, but no fixed parameter or sample mean."""
        return 2 * self._estimate.counted - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return math.log(self.nobs) * self._estimate.counted - 2 * self.loglik

    @property
    def converged(self) -> bool:
        """Whether the gradient puts a maximum within 0.003 standard errors of the estimate."""
        return self._estimate.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """Every warning about the fit, and every bound it lies on."""
        return self._estimate.warnings + self._estimate.notes

    @property
    def history(self) -> pd.Series:
        """The loss before each step of an optax optimiser: by default, minus the log posterior."""
        if self._estimate.history is None:
            raise InputError("only a fit with optimizer= or loss= has a history")
        return pd.Series(self._estimate.history, name="loss", copy=True).rename_axis("step")

    def influence(self) -> pd.DataFrame:
        """The derivative of each estimate in the logarithm of each observation's weight.

        Leaving an observation out of the likelihood changes the estimates by about minus its row.
        """
        return pd.DataFrame(inference.influence(self._record), self._data.index, self._names)

    def nyblom(self) -> pd.DataFrame:
        """Nyblom's test that each parameter, and then all of them, stayed constant over the sample.

        The columns are `statistic` and `pvalue`. The last row is `joint`.
        """
        return inference.nyblom(self._record)

    @property
    def half_life(self) -> float:
        """The steps in which a change in the variance halves. NaN unless it fades geometrically."""
        return float(self.model.variance.half_life or math.nan)

    @functools.cached_property
    def unconditional_volatility(self) -> float:
        """The root of the long-run mean of σ². NaN where that is infinite, or is not known."""
        return unconditional_volatility(self.model, self._record.data.rows)

    @functools.cached_property
    def _filtered(self) -> tuple[Paths, Real]:
        data, skip = self._record.data, self._record.skip
        paths, log_densities = evaluate(self.model, data.x, data.rows, self._record.anchor)
        return paths.rows(slice(skip, None)), log_densities[skip:]

    @functools.cached_property
    def _rows(self) -> Row:
        """The compiled rows that are reported."""
        data, skip = self._record.data, self._record.skip
        rows = compiled_form(self.model, data.rows, len(data))[1]
        return {name: column[skip:] for name, column in rows.items()}

    @property
    def _anchor(self) -> Anchor:
        return self._record.anchor or self._filtered[0].anchor

    @property
    def returns(self) -> pd.Series:
        """The returns that were used."""
        return self._data.series(self._data.x, self._data.name)

    @property
    def residuals(self) -> pd.Series:
        """Each return less its conditional mean."""
        return self._data.series(self._filtered[0].residuals, "residuals")

    @property
    def volatility(self) -> pd.Series:
        """σ_t: the standard deviation of each return, given those before it."""
        return self._data.series(np.sqrt(self._filtered[0].variances), "volatility")

    @property
    def season(self) -> pd.Series:
        """s_t: the factor in `volatility` that the clock gives. It is 1 if there is no season."""
        return self._data.series(self._rows.get(SCALE, np.ones(self.nobs)), "season")

    @property
    def std_residuals(self) -> pd.Series:
        """z_t: the residuals over the volatility."""
        return self._data.series(self._filtered[0].z, "std_residuals")

    @property
    def log_densities(self) -> pd.Series:
        """The terms of the log-likelihood."""
        return self._data.series(self._filtered[1], "log_densities")

    @property
    def shape_path(self) -> pd.DataFrame:
        """Each shape parameter at each observation."""
        shapes, levels = self._filtered[0].shapes, self.model.density.params
        values = np.tile(list(levels.values()), (self.nobs, 1)) if shapes is None else shapes
        return pd.DataFrame(values, self._data.index, list(levels), copy=True)

    @functools.cached_property
    def _pit(self) -> Real:
        paths = self._filtered[0]
        cdf = functools.partial(predictive.probabilities, self.model.density, paths.shapes)
        if self.model.tick is None:
            return cdf(paths.z)
        reach = self._rows[TICK] / np.sqrt(paths.variances) / 2
        return predictive.between(cdf(paths.z - reach), cdf(paths.z + reach))

    @property
    def pit(self) -> pd.Series:
        """Each return's own cdf at its value: independent and uniform if the model is right."""
        return self._data.series(self._pit, "pit")

    def value_at_risk(self, level: float = 0.01) -> pd.Series:
        """Each return's quantile at `level`, given those before it. A loss is negative."""
        paths = self._filtered[0]
        unit = predictive.tails(self.model.density, paths.shapes, check_levels(level))[0]
        return self._data.series(
            self._data.x - paths.residuals + np.sqrt(paths.variances) * unit[:, 0], "var"
        )

    def summary(self) -> Summary:
        """The estimates as a table, which prints as text and shows as HTML in a notebook."""
        return summaries.of_fit(self)

    def diagnostics(self, lags: int | None = None) -> Diagnostics:
        """Tests of the density, and of dependence left in the residuals over `lags` (10) lags.

        The Ljung-Box test of z loses a degree of freedom for each ARMA coefficient that was fitted.
        """
        paths = self._filtered[0]
        fitted = [] if self._record.filtered else self._estimate.free
        return diagnose(
            paths.z,
            paths.residuals / self._rows.get(SCALE, 1.0),
            self._pit,
            self.model.density.ppf,
            lags,
            moving=paths.shapes is not None,
            arma=sum(name.startswith(("ar[", "ma[", "har[")) for name in fitted),
        )

    def lr_test(self, other: "Result") -> Test:
        """The likelihood-ratio test between this fit and another, one nested in the other."""
        return inference.lr_test(self, other)

    def forecast(
        self,
        horizon: int = 1,
        levels: Sequence[float] = (0.01, 0.05),
        seed: Any = 0,
        *,
        cumulative: bool = False,
        method: str = "model",
        paths: int = 20_000,
        regressors: Any = None,
        dates: Any = None,
        coverage: float | None = None,
    ) -> pd.DataFrame:
        """Forecast each step after the last return.

        Args:
            horizon: The number of steps.
            levels: Tail probabilities. VaR is the quantile of the return, and ES the mean below it.
            seed: Seeds the simulation.
            cumulative: Whether row h describes the sum of the first h returns.
            method: `"model"` draws shocks from the density, and `"historical"` from the residuals.
            paths: About how many paths to simulate. It is rounded to a power of two, and doubled
                for a sum of up to 12 returns.
            regressors: Their values at the steps ahead, row h explaining return h.
            dates: True labels the rows by the dates that they predict, following the sample's
                pattern, with no holidays. Or pass the dates yourself, from a calendar. A season
                takes its scales from these dates, or else from the usual bars.
            coverage: Such as 0.9, to add columns ending in `_lower` and `_upper`: an interval for
                each figure, from the error in the estimates.

        Returns:
            Rows 1 to `horizon`, with `mean`, `variance`, `var_0.01`, `es_0.01` and so on. Beyond
            one step, columns ending in `_se` give the Monte Carlo error, which is 0 for an exact
            value.
        """
        check_choice("method", method, forecasts.METHODS)
        horizon, data = check_count("horizon", horizon, 1, limits.HORIZON), self._record.data
        rows, index = steps_ahead(self.model, data, horizon, regressors, dates)
        request = forecasts.Request(
            horizon,
            check_levels(levels),
            rows,
            bool(cumulative),
            self._all_residuals() if method == "historical" else None,
            check_count("paths", paths),
            seed,
        )
        index = pd.RangeIndex(1, horizon + 1, name="horizon") if index is None else index

        def columns(model: Model) -> dict[str, Real]:
            recursions, state = forecasts.last_state(
                model, data.x, data.rows, self._anchor, horizon
            )
            return forecasts.Forecaster(recursions, request).columns(state)

        with meanwhile(lambda: request.prepare(self.model)):
            if coverage is None:
                return pd.DataFrame(columns(self.model), index)
            reach, covariance = summaries.normal_reach(coverage), self._estimate.covariance
            return pd.DataFrame(with_intervals(columns, self.model, covariance, reach), index)

    def simulate(
        self,
        steps: int,
        paths: int | None = 1000,
        seed: Any = 0,
        *,
        regressors: Any = None,
        dates: Any = None,
    ) -> Simulation:
        """Simulate returns that carry on from the last observation.

        Args:
            steps: The length of each path.
            paths: The number of independent paths. With None, one path and no axis for it.
            seed: A whole number or a JAX key.
            regressors: As for `forecast`.
            dates: The times of the steps, for a season. By default the usual bars.
        """
        steps, paths = (
            check_count("steps", steps),
            None if paths is None else check_count("paths", paths),
        )
        check_count("steps × paths", steps * (paths or 1), 1, limits.SIMULATED_VALUES)
        rows = steps_ahead(self.model, self._record.data, steps, regressors, dates)[0]
        return carry_on(*self._last_state(steps), rows, steps, paths, seed)

    def _dates(self, steps: int) -> pd.Index:
        return steps_ahead(self.model, self._record.data, steps, None, True)[1]

    def _last_state(self, ahead: int) -> tuple[Recursions, State]:
        data = self._record.data
        return forecasts.last_state(self.model, data.x, data.rows, self._anchor, ahead)

    def _news_impact(self, shocks: Real) -> Real:
        """The next variance after each shock, on the day whose variance is the median."""
        data, variances = self._record.data, self._filtered[0].variances
        day = self._record.skip + int(np.argsort(variances)[len(variances) // 2])
        return news_impact(self.model, data.x, data.rows, self._anchor, day, shocks)

    def _all_residuals(self) -> Real:
        least = dataclasses.replace(self._record, skip=self.model.held_back)
        whole = Result(least) if self._record.skip > least.skip else self
        return whole._filtered[0].z

    def filter(self, returns: Any, regressors: Any = None) -> "Result":
        """Carry the model over other returns, with nothing estimated again.

        The starting variance, the sample mean and any season stay those of the fit. Returns that
        start later than this result's carry on from the rows before them. If neither their dates
        nor an overlap can place them, the variance restarts, with a warning.
        """
        return self._carried(returns, regressors, None)

    def _carried(self, returns: Any, regressors: Any, merged: pd.Index | None) -> "Result":
        model = self.model
        data = as_data(returns, model, regressors, model.pattern and model.pattern.zone)
        whole, skip = joined(self._record.data, data, merged)
        for suspicion in suspicions(data, model) + of_carrying(model, data, whole):
            warn(suspicion, DataWarning)
        return carried_over(self, whole, skip)

    def plot(self, kind: str = "all", **forecast: Any) -> Any:
        """A matplotlib figure.

        Args:
            kind: `"volatility"`, `"density"`, `"qq"`, `"pit"`, `"acf"`, `"news"`, `"shape"`,
                `"season"`, `"forecast"`, or `"all"` for one page of them.
            **forecast: Arguments of `forecast`, for the fan.
        """
        return figures.of_result(self, kind, forecast)

    def report(self, path: PathLike) -> None:
        """Write the summary, the diagnostics and the plots as one self-contained HTML page."""
        parts = [self.summary(), summaries.of_diagnostics(self.diagnostics())]
        figures.write_page(path, figures.title(self.model, self._data.name), parts, self.plot())

    def save(self, path: PathLike) -> None:
        """Write the result, with its returns, to one file. `load` reads it back."""
        archive.write(path, *self._encoded())

    def _encoded(self) -> tuple[dict[str, Any], Arrays]:
        return saved.encode(dataclasses.replace(self._record, anchor=self._anchor))


def carried_over(fitted: Result, data: Data, skip: int) -> Result:
    """A result's model on other data, whose first `skip` rows only carry the recursions."""
    skip = max(skip, fitted.model.held_back)
    check_count("the number of returns", len(data), skip + 1)
    record = dataclasses.replace(
        fitted._record, data=data, skip=skip, anchor=fitted._anchor, filtered=True
    )
    filtered = Result(record)._filtered
    if not np.isfinite(filtered[1]).all():
        warn(
            "a return lies outside the fitted density's support: its log density is -inf",
            DataWarning,
        )
    estimate = dataclasses.replace(record.estimate, loglik=float(filtered[1].sum()))
    result = Result(dataclasses.replace(record, estimate=estimate))
    result._filtered = filtered
    return result

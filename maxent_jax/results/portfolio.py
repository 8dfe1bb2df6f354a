"""Fitted margins, joined by a copula."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core import limits
from ..core.arrays import Real
from ..core.errors import DataWarning, check_count, warn
from ..core.files import PathLike
from ..core.random import key_words
from ..forecasting.columns import check_levels
from ..inputs import alignment, selection, updates
from ..inputs.panels import columns_of
from ..inputs.weights import as_weights
from ..portfolio import dependence, matrices, risk
from ..portfolio.dependence import Dependence
from ..portfolio.outlook import Outlook
from ..report.tables import Summary
from ..saving import archive
from . import portfolio_figures, portfolio_margins, portfolio_record, portfolio_summaries
from .panel import Results
from .portfolio_record import PortfolioRecord
from .scenarios import JointSimulation, Scenarios

_PATHS = 32_768
_WAITING = (
    "no new date has a return for every asset, so the figures stay those of the last common date; "
    "the new returns are kept, and the next filter merges them"
)


class Portfolio:
    """What `fit_portfolio` returns. Paths and likelihoods are computed when asked for."""

    def __init__(self, record: PortfolioRecord):
        self._record, self._fitted = record, record.fitted
        self._index = min((one._data.index for one in record.margins.values()), key=len)

    def __repr__(self) -> str:
        size = f"{len(self.assets):,} assets, {self.nobs:,} dates"
        state = "" if self.converged else ", NOT CONVERGED"
        return f"<Portfolio: {self.dependence.label}; {size}{state}>"

    @functools.cached_property
    def assets(self) -> pd.Index:
        """The columns' names."""
        return alignment.asset_index(self._record.margins)

    @property
    def margins(self) -> Results:
        """Each asset's own result, with a `table` of them all."""
        margins = self._record.margins
        names = dict.fromkeys(name for one in margins.values() for name in one.model.params)
        return Results(list(names), dict(margins))

    @property
    def dependence(self) -> Dependence:
        """The copula and its correlations, with their fitted parameters."""
        return self._fitted.dependence

    @property
    def params(self) -> pd.Series:
        """`a` and `b`, `g` and `nu`, where they apply."""
        return pd.Series(self.dependence.params, name="params", dtype=float)

    @property
    def std_errors(self) -> pd.Series:
        """Robust errors that take the margins and the target as known, and so ignore that step."""
        errors = np.sqrt(np.abs(np.diag(self._fitted.covariance)))
        return pd.Series(errors, self.params.index, name="std_errors")

    @property
    def method(self) -> str:
        """The likelihood that was maximised: `"full"` or `"pairs"`."""
        return self._fitted.method

    @property
    def shrinkage(self) -> float:
        """The share by which the target's correlations were moved towards their mean."""
        return self._fitted.shrinkage

    @property
    def units(self) -> str:
        """The units of the returns, as they were named or guessed."""
        return self._record.units.name

    @property
    def nobs(self) -> int:
        """The number of dates."""
        return len(self._index)

    @property
    def converged(self) -> bool:
        """Whether the fits of the correlations and of every margin converged."""
        return self._fitted.converged and all(r.converged for r in self._record.margins.values())

    @property
    def notes(self) -> tuple[str, ...]:
        """Every warning about the data and the correlations. Each margin has its own."""
        return self._record.warnings + self._fitted.warnings

    @property
    def alignment(self) -> pd.DataFrame:
        """By asset, its returns off the common dates: `before` them, `merged`, and `after`."""
        counts = self._record.alignment.counts
        return pd.DataFrame(counts, self.assets, ["before", "merged", "after"], copy=True)

    @property
    def dropped(self) -> pd.Index:
        """The dates that only some of the assets have."""
        return self._record.alignment.dropped

    def _frame(self, columns: Any) -> pd.DataFrame:
        values = np.stack([np.asarray(column)[-self.nobs :] for column in columns], axis=1)
        return pd.DataFrame(values, self._index, self.assets)

    @property
    def returns(self) -> pd.DataFrame:
        """The returns that were used, on their common dates."""
        return self._frame(one._data.x for one in self._record.margins.values())

    @property
    def volatility(self) -> pd.DataFrame:
        """Each asset's σ_t."""
        return self._frame(one.volatility for one in self._record.margins.values())

    @property
    def scores(self) -> pd.DataFrame:
        """The normal quantile of each return's probability transform: the copula's data."""
        return self._frame(self._record.scores.T)

    @functools.cached_property
    def _log_densities(self) -> Real:
        joint = dependence.log_densities(self.dependence, self._fitted.target, self._record.scores)
        own = self._frame(one.log_densities for one in self._record.margins.values())
        return joint[-self.nobs :] + own.to_numpy().sum(axis=1)

    @property
    def log_densities(self) -> pd.Series:
        """The joint log density of each date's returns."""
        return pd.Series(self._log_densities, self._index, name="log_densities", copy=True)

    @property
    def loglik(self) -> float:
        """The joint log-likelihood of all the returns, even if pairs were fitted."""
        return float(self._log_densities.sum())

    @property
    def _counted(self) -> float:
        own = len(self.params) - list(self._fitted.marks.values()).count("fixed")
        margins = sum(one._estimate.counted for one in self._record.margins.values())
        return margins + own + math.comb(len(self.assets), 2)

    @property
    def aic(self) -> float:
        """Akaike's criterion. It counts the margins' parameters and the target's correlations."""
        return 2 * self._counted - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of dates as the sample's size."""
        return math.log(self.nobs) * self._counted - 2 * self.loglik

    @functools.cached_property
    def _shocks(self) -> Real:
        return dependence.shocks_from(self.dependence, self._record.scores)

    def _matrices(self, rows: Any, columns: Real) -> Iterator[Real]:
        """Q among some assets, at rising rows of those that are reported."""
        y, target = self._shocks[:, columns], self._fitted.target.among(columns)
        return matrices.at_rows(self.dependence, target, y, np.add(rows, len(y) - self.nobs))

    @functools.cached_property
    def _next(self) -> Real:
        return next(self._matrices([self.nobs], np.arange(len(self.assets))))

    def _path(self, dates: Any, assets: Any, *, scaled: bool) -> pd.DataFrame:
        rows, single = selection.rows_of(self._index, dates)
        columns = selection.columns_among(self.assets, assets)
        check_count("dates × assets²", len(rows) * len(columns) ** 2, 0, limits.SIMULATED_VALUES)
        found = np.empty((len(rows), len(columns), len(columns)))
        for i, matrix in enumerate(self._matrices(rows, columns)):
            found[i] = matrices.normalised(matrix)
        if scaled:
            own = self.volatility.to_numpy()[np.ix_(rows, columns)]
            found *= own[:, :, None] * own[:, None, :]
        if single:
            return pd.DataFrame(found[0], self.assets[columns], self.assets[columns])
        return _stacked(found, self._index[rows], self.assets[columns])

    def correlations(self, dates: Any = None, assets: Any = None) -> pd.DataFrame:
        """The copula's correlations on each date, given the returns before it.

        Args:
            dates: Anything that `.loc` takes; by default all. One date gives one matrix.
            assets: Some of the columns; by default all.

        Returns:
            Rows by (date, asset), and a column for each asset, as from pandas' `rolling().corr()`.
        """
        return self._path(dates, assets, scaled=False)

    def covariances(self, dates: Any = None, assets: Any = None) -> pd.DataFrame:
        """As `correlations`, times the two volatilities."""
        return self._path(dates, assets, scaled=True)

    def correlation(self, first: Hashable, second: Hashable) -> pd.Series:
        """The path of one pair's correlation."""
        values = self.correlations(assets=[first, second]).to_numpy()[::2, 1]
        return pd.Series(values, self._index, name="correlation")

    def _expected(self, horizon: int) -> Real:
        check_count("horizon", horizon, 1, limits.HORIZON)
        check_count("horizon × assets²", horizon * self._next.size, 1, limits.SIMULATED_VALUES)
        return matrices.expected(self.dependence, self._fitted.target, self._next, horizon)

    def forecast_correlations(self, horizon: int = 1) -> pd.DataFrame:
        """The correlations at each step after the last date, in rows by (horizon, asset)."""
        return _stacked(self._expected(horizon), _steps(horizon, None), self.assets)

    def forecast_covariances(
        self,
        horizon: int = 1,
        *,
        cumulative: bool = False,
        regressors: Any = None,
        dates: Any = None,
    ) -> pd.DataFrame:
        """As `forecast_correlations`, in the units of the data. The options are `forecast`'s."""
        expected, margins = self._expected(horizon), self._record.margins
        shocks, responses, index = portfolio_margins.moments(margins, horizon, regressors, dates)
        responses = np.cumsum(responses, axis=0) if cumulative else responses
        found = matrices.covariances(expected, shocks, responses)
        return _stacked(found, _steps(horizon, index), self.assets)

    def _weights(self, weights: Any) -> Real:
        return as_weights(weights, self.assets, shares=self._record.units.takes_shares)

    def _outlook(self, steps: int, regressors: Any, dates: Any) -> tuple[Outlook, pd.Index]:
        margins, index = portfolio_margins.running(self._record.margins, steps, regressors, dates)
        return Outlook(self._fitted, self._next, margins), _steps(steps, index)

    def _simple(
        self, horizon: int, paths: int, seed: Any, levels: Real, *ahead: Any, cumulative: bool
    ) -> tuple[Iterator[Real], pd.Index]:
        """Each independent set of simple returns, by (asset, path, step), and the steps' labels."""
        horizon, units = check_count("horizon", horizon, 1, limits.HORIZON), self._record.units
        each = risk.path_count(paths, horizon * len(self.assets), levels) // risk.REPLICATES
        (outlook, index), words = self._outlook(horizon, *ahead), key_words(seed).tolist()
        if units.doubt:
            warn(units.doubt, DataWarning)
        drawn = (
            outlook.drawn(horizon, each, [*words, i], even=True) for i in range(risk.REPLICATES)
        )
        return (units.simple(returns, cumulative=cumulative) for returns, _ in drawn), index

    def forecast(
        self,
        horizon: int = 1,
        levels: Sequence[float] = (0.01, 0.05),
        seed: Any = 0,
        *,
        weights: Any = None,
        cumulative: bool = False,
        paths: int = _PATHS,
        regressors: Any = None,
        dates: Any = None,
        errors: bool | None = None,
    ) -> pd.DataFrame:
        """Forecast the portfolio's simple return, on the scale of the data, by simulation.

        Args:
            horizon: The number of steps.
            levels: As for `Result.forecast`.
            seed: Seeds the simulation.
            weights: Each asset's share of the capital: a mapping by name, or a list in the
                order of `assets`. The rest is cash. By default they are equal.
            cumulative: Whether row h is the return from buying today and holding for h steps.
                Otherwise it is that of step h alone, with these weights at its start.
            paths: How many paths to simulate, rounded up to a power of two.
            regressors: The margins' values at the steps ahead, as for `fit_many`.
            dates: As for `Result.forecast`.
            errors: Whether to add the Monte Carlo errors; by default, beyond one step.

        Returns:
            The columns of `Result.forecast`. `attrs["units"]` says what they are in.
        """
        own, checked = self._weights(weights), check_levels(levels)
        sets, index = self._simple(
            horizon, paths, seed, checked, regressors, dates, cumulative=bool(cumulative)
        )
        totals = np.concatenate([np.tensordot(own, one, 1) for one in sets])
        risk.check_spread(totals[:, -1])
        wanted = horizon > 1 if errors is None else errors
        columns = risk.columns(totals, checked) | (risk.errors(totals, checked) if wanted else {})
        frame = pd.DataFrame(columns, index)
        frame.attrs["units"] = self._record.units.reported
        return frame

    def scenarios(
        self,
        horizon: int = 1,
        seed: Any = 0,
        *,
        paths: int = _PATHS,
        regressors: Any = None,
        dates: Any = None,
    ) -> Scenarios:
        """The paths behind the last row of a cumulative `forecast`, to try any weights on."""
        sets, _ = self._simple(
            horizon, paths, seed, np.array([0.5]), regressors, dates, cumulative=True
        )
        values = np.concatenate([one[..., -1].T.copy() for one in sets])
        frame = pd.DataFrame(values, columns=self.assets).rename_axis("scenario")
        return Scenarios(frame, self._record.units.reported)

    def contributions(
        self,
        horizon: int = 1,
        levels: Sequence[float] = (0.01, 0.05),
        seed: Any = 0,
        *,
        weights: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Each asset's part in the last row of a cumulative `forecast`; see `scenarios`."""
        own, checked = self._weights(weights), check_levels(levels)
        return self.scenarios(horizon, seed, **options).contributions(own, checked.tolist())

    def simulate(
        self,
        steps: int,
        paths: int | None = 1000,
        seed: Any = 0,
        *,
        regressors: Any = None,
        dates: Any = None,
    ) -> JointSimulation:
        """Independent paths that carry on from the last date. See `Result.simulate`."""
        steps = check_count("steps", steps)
        count = 1 if paths is None else check_count("paths", paths)
        size = steps * count * len(self.assets)
        check_count("steps × paths × assets", size, 1, limits.SIMULATED_VALUES)
        outlook = self._outlook(steps, regressors, dates)[0]
        drawn = outlook.drawn(steps, count, key_words(seed).tolist(), even=False)
        kept = 0 if paths is None else slice(None)
        returns, volatility = (one.transpose(1, 2, 0)[kept] for one in drawn)
        return JointSimulation(returns, volatility, self.assets)

    def filter(self, returns: Any, regressors: Any = None) -> "Portfolio":
        """Carry the portfolio over other returns, as `Result.filter` does, with no new estimate."""
        record = self._record
        given = alignment.for_assets(columns_of(returns), self.assets, "returns")
        frame = alignment.on_one_index(dict(zip(self.assets, given, strict=True)))
        frame, found = updates.aligned_after(
            frame, self._index, record.alignment, record.units.summed
        )
        if frame.empty:
            warn(_WAITING, DataWarning)
            told = tuple(dict.fromkeys((*record.warnings, _WAITING)))
            return Portfolio(dataclasses.replace(record, alignment=found, warnings=told))
        margins, own = portfolio_margins.filtered(record.margins, frame, regressors, found.dropped)
        scores, doubts = portfolio_margins.scores_of(margins, self.dependence)
        for doubt in (told := (*found.notes, *own, *doubts)):
            warn(doubt, DataWarning)
        changed: dict[str, Any] = {"margins": margins, "scores": scores, "alignment": found}
        return Portfolio(dataclasses.replace(record, **changed, warnings=told, filtered=True))

    def summary(self) -> Summary:
        """The estimates as tables, which print as text and show as HTML in a notebook."""
        return portfolio_summaries.of_fit(self)

    def plot(
        self, kind: str = "all", *, weights: Any = None, horizon: int = 1, **options: Any
    ) -> Any:
        """A matplotlib figure.

        Args:
            kind: `"correlations"`, `"volatility"`, `"matrix"`, `"risk"`, `"contributions"`, or
                `"all"` for one page of them.
            weights: As for `forecast`.
            horizon: The steps that the risk is over.
            **options: Other arguments of `scenarios`.
        """
        return portfolio_figures.figure(self, kind, weights, horizon, options)

    def report(
        self, path: PathLike, *, weights: Any = None, horizon: int = 1, **options: Any
    ) -> None:
        """Write the summary, the risk and the plots as one HTML page. The options are `plot`'s."""
        portfolio_figures.write(self, path, weights, horizon, options)

    def save(self, path: PathLike) -> None:
        """Write the portfolio, with its margins and returns, to one file. `load` reads it back."""
        archive.write(path, *portfolio_record.encode(self._record))


def _steps(horizon: int, index: pd.Index | None) -> pd.Index:
    return pd.RangeIndex(1, horizon + 1, name="horizon") if index is None else index


def _stacked(values: Real, outer: pd.Index, assets: pd.Index) -> pd.DataFrame:
    rows = pd.MultiIndex.from_product([outer.to_flat_index(), assets])
    return pd.DataFrame(values.reshape(-1, len(assets)), rows, assets, copy=False)

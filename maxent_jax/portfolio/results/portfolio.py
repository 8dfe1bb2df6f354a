"""Fitted margins, joined by a copula."""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...api.panel import Results
from ...arrays import Real
from ...compiling.calls import public
from ...compiling.threads import in_threads, one_blas_thread
from ...core import limits
from ...core.errors import InputError, check_count
from ...core.files import PathLike
from ...core.notes import Note
from ...core.precision import key_words
from ...diagnostics.correlations import constant_correlation
from ...diagnostics.residuals import Test
from ...forecasting.tail_levels import check_levels
from ...inputs.ahead import forecast_index
from ...reading.options import Reading
from ...reading.prices import as_sources
from ...report.tables import Summary
from ...saving import archive
from ...scenarios.figures import check_spread
from ...scenarios.scenarios import Scenarios, barring, refuse_barred
from ..inputs import alignment, selection
from ..numerics import risk
from ..numerics.dependence import Dependence
from ..numerics.holes import complete_block
from ..numerics.outlook import Outlook
from ..numerics.path import covariances_ahead, forecast_q
from ..numerics.price_bounds import bounded_returns
from .ahead import Ahead
from .margin_results import results_of
from .new_prices import read_after
from .presentation import Panels
from .record import PortfolioRecord, encode_portfolio
from .run import PortfolioRun
from .summary import portfolio_summary
from .two_step import two_step_covariance
from .update import carried_over

_PATHS = 32_768


@dataclasses.dataclass(frozen=True, eq=False)
class JointSimulation:
    """Simulated series in the units of the data, by (path, step, asset).

    Example:
        >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
        >>> portfolio.simulate(5, paths=100).volatility.shape
        (100, 5, 4)
    """

    returns: Real
    """Each asset's returns."""
    volatility: Real
    """Their conditional standard deviations."""
    assets: pd.Index
    """The names along the last axis."""


@public
class Portfolio:
    """What `fit_portfolio` returns: a fitted margin for each asset, joined by a copula.

    Its paths and likelihoods are computed when they are asked for.

    Example:
        >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
        >>> portfolio.margins["USD"].nobs
        1000
    """

    def __init__(self, record: PortfolioRecord):
        self.record, self.run = record, PortfolioRun(record)
        self._fitted = record.fitted

    def __repr__(self) -> str:
        size = f"{len(self.assets):,} assets, {self.nobs:,} dates"
        state = "" if self.converged else ", NOT CONVERGED"
        return f"<Portfolio: {self.dependence.label}; {size}{state}>"

    @functools.cached_property
    def assets(self) -> pd.Index:
        """The columns' names."""
        return alignment.asset_index(self.record.margins)

    @property
    def margins(self) -> Results:
        """Each asset's own result, with a `table` of them all."""
        return results_of(self.record.margins)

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
        """Robust errors, which allow for those in the margins and in the target."""
        errors = np.sqrt(np.abs(np.diag(self._finished.fitted.covariance)))
        return pd.Series(errors, self.params.index, name="std_errors")

    @functools.cached_property
    def _finished(self) -> PortfolioRecord:
        """The record, with the errors that only the fit's own sample can give."""
        if self.record.errors != "pending":
            return self.record
        fitted = dataclasses.replace(self._fitted, covariance=two_step_covariance(self.record))
        return dataclasses.replace(self.record, fitted=fitted, errors="two-step")

    @property
    def weights(self) -> pd.Series:
        """What a method takes if it is given no weights. They are equal until some are set."""
        return pd.Series(self.record.weights_for(None), self.assets, name="weight", copy=True)

    def with_weights(self, weights: Any) -> "Portfolio":
        """Set the weights that methods take by default, and that are saved.

        Args:
            weights: Each asset's share of the capital: a mapping by name, a list in the order of
                the assets, a frame of one row or column, or a file.

        Returns:
            The same fit, with those `weights`.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> portfolio.with_weights(["40%", "30%", "20%", "10%"]).weights.tolist()
            [0.4, 0.3, 0.2, 0.1]
        """
        record = vars(self).get("_finished", self.record)
        return Portfolio(
            dataclasses.replace(record, weights=np.array(self.record.weights_for(weights)))
        )

    def constant_correlation_test(self, lags: int = 5) -> Test:
        """Run Engle and Sheppard's test that the correlations of the `scores` are constant.

        It is corrected so that it keeps its size with many assets. Where the scores have holes,
        it takes the largest block of dates and assets that has none.

        Args:
            lags: How many earlier products of two assets' scores may explain the next.

        Returns:
            A `Test`. A small p-value says that the correlations move.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> portfolio.constant_correlation_test().df
            6
        """
        scores = self.scores.to_numpy()
        block = scores[np.ix_(*complete_block(scores, tall=False))]
        if len(block) < 8:
            raise InputError(f"{len(block)} dates are too few to test: filter a longer series")
        return constant_correlation(block, check_count("lags", lags, 1, min(len(block) // 4, 250)))

    @property
    def method(self) -> str:
        """The likelihood that was maximised: `"full"` or `"pairs"`; or `"none"` if pretrained."""
        return self._fitted.method

    @property
    def shrinkage(self) -> float:
        """The share by which the target's correlations were moved towards their mean."""
        return self._fitted.shrinkage

    @property
    def units(self) -> str:
        """The units of the returns, as they were named or guessed."""
        return self.record.units.name

    @property
    def nobs(self) -> int:
        """The number of dates."""
        return len(self.run.dates)

    @property
    def converged(self) -> bool:
        """Whether the fits of the correlations and of every margin converged."""
        return self._fitted.converged and all(r.converged for r in self.record.margins.values())

    @property
    def notes(self) -> tuple[Note, ...]:
        """Every warning, and every repair of the data. Each margin has its own too."""
        return self.record.all_warnings + self.record.alignment.repairs

    @property
    def alignment(self) -> pd.DataFrame:
        """By asset, its returns of shorter periods than others': `before`, `merged` and `after`."""
        counts = self.record.alignment.counts
        return pd.DataFrame(counts, self.assets, ["before", "merged", "after"], copy=True)

    @property
    def dropped(self) -> pd.Index:
        """The dates of those returns, which were summed or left out."""
        return self.record.alignment.dropped

    @property
    def returns(self) -> pd.DataFrame:
        """The returns that were used, with NaN on a date on which an asset has none."""
        return pd.DataFrame(self.run.returns, self.run.dates, self.assets, copy=True)

    @property
    def volatility(self) -> pd.DataFrame:
        """Each margin's own σ_t. It stands still while its market is shut, and is NaN before.

        On a date with several returns, it is the first one's times the root of their number.
        """
        return pd.DataFrame(
            self.run.volatility[self.run.first :], self.run.dates, self.assets, copy=True
        )

    @property
    def scores(self) -> pd.DataFrame:
        """The normal quantile of each return's probability transform: the copula's data."""
        values = self.run.scores[self.run.first :]
        return pd.DataFrame(values, self.run.dates, self.assets, copy=True)

    @property
    def log_densities(self) -> pd.Series:
        """The joint log density of each date's returns."""
        return pd.Series(self.run.log_densities, self.run.dates, name="log_densities", copy=True)

    @property
    def loglik(self) -> float:
        """The joint log-likelihood of all the returns, even if pairs were fitted."""
        return float(self.run.log_densities.sum())

    @property
    def _counted(self) -> float:
        of_copula = len(self.params) - list(self._fitted.marks.values()).count("fixed")
        margins = sum(margin.record.estimate.counted for margin in self.record.margins.values())
        return margins + of_copula + math.comb(len(self._fitted.target.level), 2)

    @property
    def aic(self) -> float:
        """Akaike's criterion. It counts the margins' parameters and the target's correlations."""
        return 2 * self._counted - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of dates as the sample's size."""
        return math.log(self.nobs) * self._counted - 2 * self.loglik

    def _path(self, dates: Any, assets: Any, *, scaled: bool) -> pd.DataFrame:
        rows, single = selection.rows_of(self.run.dates, dates)
        columns = selection.columns_among(self.assets, assets)
        check_count("dates × assets²", len(rows) * len(columns) ** 2, 0, limits.SIMULATED_VALUES)
        matrices = np.empty((len(rows), len(columns), len(columns)))
        for i, joint in enumerate(self.run.at(rows, columns)):
            matrices[i] = joint.covariances if scaled else joint.correlations
        volatility = self.run.volatility[np.ix_(self.run.first + rows, columns)]
        factors = volatility if scaled else np.where(np.isnan(volatility), np.nan, 1.0)
        matrices *= factors[:, :, None] * factors[:, None, :]
        if single:
            return pd.DataFrame(matrices[0], self.assets[columns], self.assets[columns])
        return _stack_matrices(matrices, self.run.dates[rows], self.assets[columns])

    def correlations(self, dates: Any = None, assets: Any = None) -> pd.DataFrame:
        """Compute the copula's correlations on each date, given the returns before it.

        Args:
            dates: Anything that `.loc` takes; by default all. One date gives one matrix.
            assets: Some of the columns; by default all.

        Returns:
            Rows by (date, asset), and a column for each asset, as from pandas' `rolling().corr()`.
            An asset has NaN before its first return. If they are pretrained, its correlations are 0
            until it has 20.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> portfolio.correlations(portfolio.returns.index[-1]).shape
            (4, 4)
        """
        return self._path(dates, assets, scaled=False)

    def covariances(self, dates: Any = None, assets: Any = None) -> pd.DataFrame:
        """Compute the correlations on each date, times the two assets' volatilities.

        Args:
            dates: Anything that `.loc` takes; by default all. One date gives one matrix.
            assets: Some of the columns; by default all.

        Returns:
            Rows by (date, asset), and a column for each asset, in the units of the data.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> portfolio.covariances(assets=["USD", "JPY"]).shape
            (2000, 2)
        """
        return self._path(dates, assets, scaled=True)

    def correlation(self, first: Hashable, second: Hashable) -> pd.Series:
        """Compute the path of one pair's correlation.

        Args:
            first: The name of one asset.
            second: The name of the other.

        Returns:
            A Series by date.

        Raises:
            InputError: If there is no such asset.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> portfolio.correlation("USD", "JPY").shape
            (1000,)
        """
        values = self.correlations(assets=[first, second]).to_numpy()[::2, 1]
        return pd.Series(values, self.run.dates, name="correlation")

    def _expected(self, horizon: int) -> Real:
        check_count("horizon", horizon, 1, limits.HORIZON)
        check_count(
            "horizon × assets²", horizon * len(self.assets) ** 2, 1, limits.SIMULATED_VALUES
        )
        return forecast_q(self.run.ahead, self.run.next.matrix, horizon)

    def forecast_correlations(self, horizon: int = 1) -> pd.DataFrame:
        """Forecast the correlations at each step after the last date.

        Args:
            horizon: The number of steps.

        Returns:
            Rows by (horizon, asset), and a column for each asset.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> portfolio.forecast_correlations(5).loc[5].shape
            (4, 4)
        """
        return _stack_matrices(self._expected(horizon), forecast_index(horizon), self.assets)

    def forecast_covariances(
        self,
        horizon: int = 1,
        *,
        cumulative: bool = False,
        regressors: Any = None,
        dates: Any = None,
        calendar: str | None = None,
    ) -> pd.DataFrame:
        """Forecast the covariances at each step after the last date.

        Args:
            horizon: The number of steps.
            cumulative: Whether row h describes the sum of the first h returns.
            regressors: The margins' regressors at the steps ahead. In a mapping, a frame with a
                column for each asset gives each its own values.
            dates: The dates of the steps ahead, or True to take them from the sample's pattern.
            calendar: The exchange whose holidays the steps skip, such as `"XNYS"`; or `"none"`.
                By default they are found from the days on which the assets did not trade.

        Returns:
            Rows by (horizon, asset), and a column for each asset, in the units of the data.

        Raises:
            InputError: If a margin has no variance beyond one step.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> portfolio.forecast_covariances(5, cumulative=True).loc[5].shape
            (4, 4)
        """
        expected, ahead = self._expected(horizon), self._ahead(horizon, regressors, dates, calendar)
        shocks, responses = ahead.moments()
        responses = np.cumsum(responses, axis=0) if cumulative else responses
        shocks *= self.run.next.scales**2
        covariances = covariances_ahead(expected, self.run.ahead.lagged, shocks, responses)
        return _stack_matrices(covariances, ahead.index, self.assets)

    def _ahead(self, steps: int, *ahead: Any) -> Ahead:
        return Ahead.of(self.record.margins, self.run.calendar, steps, *ahead)

    def _outlook(self, ahead: Ahead, paths: int) -> Outlook:
        margins, run = ahead.margins(paths), self.run
        return Outlook(run.ahead, run.next, margins, ahead.counts, self.record.units)

    def _held(self, weights: Any) -> Real:
        held = self.record.weights_for(weights)
        refuse_barred(held, self.assets, self.run.ended)
        return held

    def _simple(
        self,
        keep: Callable[[Real], Real],
        horizon: int,
        paths: int,
        seed: Any,
        levels: Real,
        *ahead: Any,
        cumulative: bool,
    ) -> tuple[Real, pd.Index]:
        """What is kept of each set of simple returns by (asset, path, step); and the labels."""
        horizon, units = check_count("horizon", horizon, 1, limits.HORIZON), self.record.units
        count = risk.path_count(paths, horizon * len(self.assets), levels)
        steps, words = self._ahead(horizon, *ahead), key_words(seed).tolist()

        def replicate(i: int) -> Real:
            drawn = outlook.drawn(count // risk.REPLICATES, [*words, i], even=True)
            return keep(bounded_returns(drawn, units, cumulative=cumulative))

        with one_blas_thread():
            outlook = self._outlook(steps, count)
            return np.concatenate(in_threads(replicate, range(risk.REPLICATES))), steps.index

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
        calendar: str | None = None,
        errors: bool | None = None,
    ) -> pd.DataFrame:
        """Forecast the portfolio's simple return, on the scale of the data, by simulation.

        Args:
            horizon: The number of steps.
            levels: Tail probabilities, such as 0.01. One above 0.5 is the upper tail.
            seed: Seeds the simulation.
            weights: Each asset's share of the capital: a mapping by name, a list in the order of
                `assets`, a frame of one row or column, or a file. The rest is cash. By default,
                `weights`.
            cumulative: Whether row h is the return from buying today and holding for h steps.
                Otherwise it is that of step h alone, with these weights at its start.
            paths: How many paths to simulate, rounded up to a power of two.
            regressors: The margins' regressors at the steps ahead. In a mapping, a frame with a
                column for each asset gives each its own values.
            dates: The dates of the steps ahead, or True to take them from the sample's pattern.
            calendar: The exchange whose holidays the steps skip, such as `"XNYS"`; or `"none"`.
                By default they are found from the days on which the assets did not trade.
            errors: Whether to add the Monte Carlo errors; by default, beyond one step.

        Returns:
            Rows 1 to `horizon`, with `mean`, `variance`, `var_0.01`, `es_0.01` and so on.
            `attrs["units"]` says what they are in.

        Raises:
            InputError: If the weights do not match the assets, or hold one that has ended; or the
                paths are too few for a level.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> portfolio.forecast(weights=[0.6, 0.0, 0.4, 0.0]).columns[:4].tolist()
            ['mean', 'variance', 'var_0.01', 'es_0.01']
        """
        held, checked = self._held(weights), check_levels(levels)
        weighted, ahead = (
            functools.partial(np.tensordot, held, axes=1),
            (regressors, dates, calendar),
        )
        totals, index = self._simple(
            weighted, horizon, paths, seed, checked, *ahead, cumulative=bool(cumulative)
        )
        check_spread(totals[:, -1])
        wanted = horizon > 1 if errors is None else errors
        columns = risk.columns(totals, checked) | (risk.errors(totals, checked) if wanted else {})
        frame = pd.DataFrame(columns, index)
        frame.attrs["units"] = self.record.units.reported
        return frame

    def scenarios(
        self,
        horizon: int = 1,
        seed: Any = 0,
        *,
        paths: int = _PATHS,
        regressors: Any = None,
        dates: Any = None,
        calendar: str | None = None,
    ) -> Scenarios:
        """Simulate the outcomes behind the last row of a cumulative `forecast`, for any weights.

        Args:
            horizon: The number of steps.
            seed: Seeds the simulation.
            paths: About how many paths to simulate. It is rounded to a power of two.
            regressors: The margins' regressors at the steps ahead. In a mapping, a frame with a
                column for each asset gives each its own values.
            dates: The dates of the steps ahead, or True to take them from the sample's pattern.
            calendar: The exchange whose holidays the steps skip, such as `"XNYS"`; or `"none"`.
                By default they are found from the days on which the assets did not trade.

        Returns:
            The `Scenarios`.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> portfolio.scenarios(horizon=5, paths=1024).returns.shape
            (1024, 4)
        """
        given = horizon, paths, seed, np.array([0.5]), regressors, dates, calendar
        values, _ = self._simple(lambda x: x[..., -1].T.copy(), *given, cumulative=True)
        frame = pd.DataFrame(values, columns=self.assets).rename_axis("scenario")
        scenarios = Scenarios(frame, self.record.units.reported, weights=self.record.weights)
        return barring(scenarios, self.run.ended)

    def contributions(
        self,
        horizon: int = 1,
        levels: Sequence[float] = (0.01, 0.05),
        seed: Any = 0,
        *,
        weights: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Split the last row of a cumulative `forecast` into each asset's part.

        The parts are Euler's: each is a weight times the figure's derivative in that weight. Those
        of the VaR are noisier than those of the shortfall.

        Args:
            horizon: The number of steps.
            levels: Tail probabilities, such as 0.01. One above 0.5 is the upper tail.
            seed: Seeds the simulation.
            weights: Each asset's share of the capital: a mapping by name, a list in the order of
                the assets, a frame of one row or column, or a file. By default, `weights`.
            **options: `paths`, `regressors`, `dates` or `calendar`, as `scenarios` takes them.

        Returns:
            A row for each asset, with its `weight` and its part in each figure. The parts add up.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> portfolio.contributions()["weight"].tolist()
            [0.25, 0.25, 0.25, 0.25]
        """
        held, checked = self._held(weights), check_levels(levels)
        return self.scenarios(horizon, seed, **options).contributions(held, checked.tolist())

    def simulate(
        self,
        steps: int,
        paths: int | None = 1000,
        seed: Any = 0,
        *,
        regressors: Any = None,
        dates: Any = None,
        calendar: str | None = None,
    ) -> JointSimulation:
        """Simulate independent paths that carry on from the last date.

        Args:
            steps: The length of each path.
            paths: The number of paths.
            seed: Seeds the simulation.
            regressors: The margins' regressors at the steps ahead. In a mapping, a frame with a
                column for each asset gives each its own values.
            dates: The dates of the steps ahead, or True to take them from the sample's pattern.
            calendar: The exchange whose holidays the steps skip, such as `"XNYS"`; or `"none"`.
                By default they are found from the days on which the assets did not trade.

        Returns:
            A `JointSimulation`, by (path, step, asset).

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> portfolio.simulate(5, paths=100).returns.shape
            (100, 5, 4)
        """
        steps = check_count("steps", steps)
        count = 1 if paths is None else check_count("paths", paths)
        size = steps * count * len(self.assets)
        check_count("steps × paths × assets", size, 1, limits.SIMULATED_VALUES)
        outlook = self._outlook(self._ahead(steps, regressors, dates, calendar), paths=1)
        drawn = outlook.drawn(count, key_words(seed).tolist(), even=False)
        kept = 0 if paths is None else slice(None)
        returns, volatility = (by_asset.transpose(1, 2, 0)[kept] for by_asset in drawn)
        return JointSimulation(returns, volatility, self.assets)

    def filter(self, returns: Any, regressors: Any = None) -> "Portfolio":
        """Carry the portfolio over other returns, with nothing estimated again.

        Args:
            returns: New returns for every asset. Those that start later than the fitted ones carry
                on from them. An asset whose market was shut has NaN, or no row.
            regressors: The columns that the model names. In a mapping, a frame with a column for
                each asset gives each its own values.

        Returns:
            A `Portfolio` on those returns, with the same parameters.

        Raises:
            InputError: If an asset is missing.

        Example:
            >>> returns = mj.example_currencies()[-1000:]
            >>> mj.fit_portfolio(mj.Model(), returns[:-5]).filter(returns[-5:]).nobs
            5
        """
        return Portfolio(carried_over(self._finished, self.run.calendar.dates, returns, regressors))

    def update(self, prices: Any, *, quiet: bool = True, **options: Any) -> "Portfolio":
        """Carry the portfolio over new prices, as `filter` does over their returns.

        Args:
            prices: A frame, a file or a folder, or a list of them. One new row is enough if the
                portfolio's returns came from `read_panel`, whose dict has the last prices.
                Otherwise start from the row of its last date.
            quiet: Whether to leave out the line on standard error that says what was understood.
            **options: Any other argument of `read_returns`.

        Returns:
            A `Portfolio` on the new returns, with the same parameters.

        Raises:
            InputError: If an asset is missing, or the portfolio's returns are in other units.

        Example:
            >>> prices = mj.example_book().prices[-300:]
            >>> prices[:-1].to_csv("rates.csv")
            >>> panel = mj.read_panel("rates.csv", quiet=True)
            >>> mj.fit_portfolio(mj.Model(variance="pretrained"), panel).update(prices[-1:]).nobs
            1
        """
        reading = Reading.of("update", options)
        returns, kinds = read_after(self.record, as_sources(prices), reading, None, quiet=quiet)
        if "prices" in kinds and self.units != "log":
            raise InputError(
                f"prices give log returns as fractions, and the portfolio has "
                f"{self.record.units.given}: pass such returns to filter"
            )
        return self.filter(returns)

    def summary(self) -> Summary:
        """Tabulate the estimates of the margins and of the copula.

        Returns:
            A `Summary`, which prints as text and shows as HTML in a notebook.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> portfolio.summary().title
            'Portfolio'
        """
        return portfolio_summary(self)

    def plot(
        self, kind: str = "all", *, weights: Any = None, horizon: int = 1, **options: Any
    ) -> Any:
        """Draw the portfolio.

        Args:
            kind: `"correlations"`, `"volatility"`, `"matrix"`, `"risk"`, `"contributions"`, or
                `"all"` for one page of them.
            weights: Each asset's share of the capital: a mapping by name, a list in the order of
                the assets, a frame of one row or column, or a file. By default, `weights`.
            horizon: The steps that the risk is over.
            **options: Other arguments of `scenarios`.

        Returns:
            A matplotlib figure.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> figure = portfolio.plot("correlations")
        """
        return Panels(self, weights, horizon, options).figure(kind)

    def report(
        self,
        path: PathLike,
        *,
        weights: Any = None,
        horizon: int = 1,
        views: Any = None,
        entropy: Any = "damped",
        levels: Sequence[float] = (0.01, 0.05),
        **options: Any,
    ) -> None:
        """Write the summary, the risk and the plots as one self-contained HTML page.

        Args:
            path: The file to write.
            weights: Each asset's share of the capital: a mapping by name, a list in the order of
                the assets, a frame of one row or column, or a file. By default, `weights`.
            horizon: The steps that the risk is over.
            views: Any views, as for `Scenarios.stress`, to set a stress test beside that risk.
            entropy: How that stress measures a change, as for `Scenarios.stress`.
            levels: Tail probabilities. The plots show the first.
            **options: Other arguments of `scenarios`.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> portfolio.report("portfolio.html", horizon=1)
        """
        levels = check_levels(levels).tolist()
        panels = Panels(self, weights, horizon, options, levels[0])
        if views is not None:
            scenarios = panels.scenarios
            panels.stressed = scenarios.stress(views, weights=panels.checked, entropy=entropy)
        panels.write_page(path, panels.risk_tables(levels) if panels.has_risk else [])

    def save(self, path: PathLike) -> None:
        """Write the portfolio, with its margins and returns, to one file. `load` reads it back.

        Args:
            path: The file to write.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> portfolio.save("portfolio.mj")
        """
        archive.write(path, *encode_portfolio(self._finished))


def _stack_matrices(values: Real, outer: pd.Index, assets: pd.Index) -> pd.DataFrame:
    rows = pd.MultiIndex.from_product([outer.to_flat_index(), assets])
    return pd.DataFrame(values.reshape(-1, len(assets)), rows, assets, copy=False)

"""The joint model of a book's factors: what they may do, what they did, and what goes with what."""

import functools

import numpy as np
import pandas as pd

from ..api.risk_table import run_tests
from ..api.risk_tests import RiskTests
from ..arrays import Real
from ..core import limits
from ..core.errors import InputError, check_count, list_assets
from ..core.frames import RETURN
from ..core.notes import Note
from ..core.precision import key_words
from ..inputs.data_warnings import training_notes
from ..model import Model
from ..portfolio.backtest import predict
from ..portfolio.fit import choices_for, fit_panel
from ..portfolio.numerics import risk
from ..portfolio.numerics.holes import conditional
from ..portfolio.numerics.path import covariances_ahead
from ..portfolio.results.margin_results import next_volatilities
from ..portfolio.results.portfolio import Portfolio
from ..portfolio.rolling import Simulating
from ..portfolio.schedule import Plan
from .exposures import Exposures
from .market import FEWEST_RETURNS
from .pricing import Pricing

_PATHS, _MANY_FACTORS = 32_768, 200
_BACKTEST_PATHS, _STRIDE = 4096, 5
"""The paths of each day, and the days that share an estimate of the correlations."""
_SPAN = 10
"""Expected moves follow the covariances of so many days, over which early markets catch up."""
_HOLE = 21
"""The most days between two prices. The moves on the dates of a longer gap are not known."""


class Factors:
    """Some columns of a market, each with whether it is a yield. All is computed on demand."""

    def __init__(self, pricing: Pricing, factors: dict[str, bool]):
        self._pricing, self.factors = pricing, factors
        self._model = Model(variance=pricing.network)
        self._choices = choices_for(self._model, None, "t", "auto", None, "auto", "auto")
        self._simulated: dict[int, Real] = {}

    @functools.cached_property
    def portfolio(self) -> Portfolio:
        """Pretrained margins and correlations."""
        panel = {name: self._pricing.moves(name, kind) for name, kind in self.factors.items()}
        return fit_panel(self._model, panel, self._choices, "log", progress=False)

    def simulated(self, horizon: int) -> Real:
        """Simple returns over some days, by (scenario, factor)."""
        if check_count("horizon", horizon, 1, limits.HORIZON) not in self._simulated:
            terms, fewer = self._pricing.terms, 2 * (1 + (len(self.factors) > _MANY_FACTORS))
            paths = terms.paths or (_PATHS if horizon == 1 else _PATHS // fewer)
            scenarios = self.portfolio.scenarios(horizon, terms.seed, paths=paths)
            self._simulated[horizon] = scenarios.returns.to_numpy()
        return self._simulated[horizon]

    @functools.cached_property
    def past(self) -> pd.DataFrame:
        """Log returns by date, with NaN where there were no prices. The first row has only NaN."""
        market = self._pricing.market
        first = min(market[name].table.index[0] for name in self.factors)
        dates = self.portfolio.run.calendar.dates.union([first])
        values = np.empty((len(dates), len(self.factors)))
        for i, (name, is_yield) in enumerate(self.factors.items()):
            own, returns = market[name].table.index, self._pricing.moves(name, is_yield)[RETURN]
            places = dates.searchsorted(returns.index)
            values[:, i] = np.bincount(places, returns.to_numpy(), len(dates) + 1)[:-1]
            values[: dates.searchsorted(own[0], "right"), i] = np.nan
            for at in np.flatnonzero(np.diff(own) > np.timedelta64(_HOLE, "D")):
                values[slice(*dates.searchsorted(own[at : at + 2], "right")), i] = np.nan
        return pd.DataFrame(values, dates, list(self.factors))

    @functools.cached_property
    def _precision(self) -> tuple[Real, Real]:
        """Today's volatilities, and the inverse of the covariances in units of those."""
        run, size = self.portfolio.run, (_SPAN, len(self.factors))
        volatility = next_volatilities(self.portfolio.record.margins) * run.next.scales
        covariances = correlations = run.next.correlations
        if run.ahead.lagged is not None:
            each = np.broadcast_to(correlations, (_SPAN, *correlations.shape))
            covariances = covariances_ahead(each, run.ahead.lagged, np.ones(size), np.ones(size))[
                -1
            ]
        return volatility, np.linalg.inv(covariances)

    def expected(self, logs: Real) -> Real:
        """Rows of log returns, with each NaN replaced by its mean given the rest of its row."""
        if not (missing := np.isnan(logs)).any():
            return logs
        (volatility, precision), filled = self._precision, logs.copy()
        changes = np.flatnonzero((missing[1:] != missing[:-1]).any(axis=1)) + 1
        for rows, holes in zip(np.split(filled, changes), missing[np.r_[0, changes]], strict=True):
            if holes.any():
                rows[:, holes] = (conditional(precision, rows / volatility)[0] * volatility)[
                    :, holes
                ]
        return filled

    @functools.cached_property
    def totals(self) -> Real:
        """By (date, factor), the running sum of the `past`, with expected moves in its holes."""
        return np.cumsum(self.expected(self.past.to_numpy()), axis=0)

    def backtest(self, exposures: Exposures, days: int, levels: Real) -> RiskTests:
        """The one-day risk of the same exposures on each of the last days, from earlier returns."""
        portfolio, models = self.portfolio, [self._model] * len(self.factors)
        data, calendar = (
            {a: m.run.data for a, m in portfolio.record.margins.items()},
            portfolio.run.calendar,
        )
        counts = calendar.counts()
        held = 1.0 * (np.cumsum(counts, axis=0) - counts >= FEWEST_RETURNS)
        first = max(len(held) - days, int(np.sum(~held.any(axis=1))))
        if first == len(held):
            raise InputError(f"a backtest needs more than {FEWEST_RETURNS} returns")
        plan = Plan(data, models, calendar, 1, True)
        fewer = 1 + (len(models) > _MANY_FACTORS)
        paths = risk.path_count(_BACKTEST_PATHS // fewer, len(models), levels)
        seed, units = key_words(self._pricing.terms.seed).tolist(), portfolio.record.units
        simulating = Simulating(
            self._choices, held, units, levels, paths, seed, exposures.profit, _STRIDE
        )
        schedule = plan.schedule(first, 1, False, None)[0]
        forecasts = predict(plan, schedule, simulating, True, False, device=None, client=None)[0]
        forecasts = forecasts.drop(columns=["log_density", "converged"])
        notes = training_notes(models, forecasts.index)
        if len(young := portfolio.assets[held[first] == 0]):
            notes.append(
                f"The moves of {list_assets(young)} count only after their first {FEWEST_RETURNS}."
            )
        tests, remarks = (
            run_tests(forecasts, levels.tolist(), 1),
            (Note(n, "remark") for n in notes),
        )
        return RiskTests(tests, forecasts, "today's positions", 1, tuple(remarks))

"""A portfolio's copula run over its dates, as arrays."""

import functools
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Real
from ...core import limits
from ...model.distributions.predictive import Predictive
from ..numerics.dependence import shocks_from
from ..numerics.estimate import Fitted
from ..numerics.likelihood import joint_term
from ..numerics.path import DccPath, Joint, Path
from ..numerics.pretrained import PretrainedPath
from .margin_results import calendar_of, next_volatilities
from .record import PortfolioRecord


class PortfolioRun:
    """The paths that follow from a record. Each is computed on demand."""

    def __init__(self, record: PortfolioRecord):
        self._record, self._fitted = record, record.fitted
        self._runs = [margin.run for margin in record.margins.values()]
        self.calendar = calendar_of(record.margins)
        self.first = len(self.calendar.dates) - record.nobs
        """The dates before this only carry the recursions up to those that are reported."""
        self.dates: pd.Index = self.calendar.dates[self.first :]
        """Those that are reported."""

    @functools.cached_property
    def scores(self) -> Real:
        """On every date of the calendar."""
        lacking = len(self.calendar.dates) - len(self._record.scores)
        return np.pad(self._record.scores, ((lacking, 0), (0, 0)), constant_values=np.nan)

    @functools.cached_property
    def returns(self) -> Real:
        """By (date, asset). A halt has 0, and a date with no row has NaN."""
        values = np.full(self.scores.shape, np.nan)
        for i, (run, places) in enumerate(zip(self._runs, self.calendar.places, strict=True)):
            dates, starts = np.unique(places, return_index=True)
            values[self.calendar.halts[i], i] = 0.0
            values[dates, i] = self._record.units.summed(run.data.x, starts)
        return values[self.first :]

    @functools.cached_property
    def _own_volatility(self) -> Real:
        return self.calendar.volatilities([np.sqrt(run.all_paths.variances) for run in self._runs])

    @functools.cached_property
    def volatility(self) -> Real:
        """The margins' own, on every date of the calendar."""
        return self._own_volatility * np.sqrt(np.maximum(self.calendar.counts(), 1))

    @functools.cached_property
    def log_densities(self) -> Real:
        """The joint log density of each date's returns."""
        dependence = self._fitted.dependence
        own = self.calendar.totals([run.scored_log_densities for run in self._runs])
        y, terms = shocks_from(dependence, self.scores), []
        steps = [Predictive.from_paths(r.model.density, r.data.x, r.all_paths) for r in self._runs]
        starts = np.array(
            [np.searchsorted(at, np.arange(len(y) + 1)) for at in self.calendar.places]
        )
        for t, joint in enumerate(self.at(range(len(self.dates))), self.first):
            rows = map(range, starts[:, t], starts[:, t + 1])
            returns = list(zip(steps, (run.data.x for run in self._runs), rows, strict=True))
            terms.append(joint_term(dependence, joint, y[t], returns))
        return np.nansum(own[self.first :], axis=1) + terms

    @functools.cached_property
    def _path(self) -> Path:
        if self._fitted.dependence.needs_fit:
            return DccPath(self._fitted, self.scores)
        residuals = self.calendar.scores([run.all_paths.residuals for run in self._runs])
        volatility = np.vstack([self._own_volatility, next_volatilities(self._record.margins)])
        return PretrainedPath(self._fitted, self.scores, residuals, volatility)

    def at(self, rows: Any, columns: Real | None = None) -> Iterator[Joint]:
        """Among some assets or all, at rising rows, counted from the first that is reported."""
        chosen = np.arange(len(self._runs)) if columns is None else columns
        return self._path.at((self.first + row for row in rows), chosen)

    @functools.cached_property
    def next(self) -> Joint:
        """At the step after the last date."""
        return next(self.at([len(self.dates)]))

    @functools.cached_property
    def ahead(self) -> Fitted:
        """The dependence that paths follow from there."""
        return self._path.ahead_of(len(self.scores), self.next, limits.HORIZON)

    @functools.cached_property
    def ended(self) -> dict[Hashable, str]:
        """The assets that cannot be held, each with the reason."""
        panel = {asset: margin.run.data for asset, margin in self._record.margins.items()}
        return {list(panel)[i]: reason for i, reason in self.calendar.ended(panel).items()}

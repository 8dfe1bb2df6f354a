"""The figures of a portfolio, and its page."""

import functools
import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.arrays import Real
from ..core.errors import check_choice
from ..core.files import PathLike
from ..portfolio.matrices import normalised
from ..report import plots, portfolio_plots
from ..report.plots import Panel
from ..report.tables import label
from . import figures, portfolio_summaries
from .scenarios import Scenarios

if TYPE_CHECKING:
    from .portfolio import Portfolio

_WIDE, _SMALL = ("correlations", "volatility"), ("matrix", "risk", "contributions")
_LEVEL, _NAMED = 0.01, 4


class _Panels:
    """Each kind of panel. They share one set of scenarios, and one walk along the dates."""

    def __init__(self, portfolio: "Portfolio", weights: Any, horizon: int, options: dict[str, Any]):
        self.portfolio, self.horizon, self.options = portfolio, horizon, options
        self.weights = portfolio._weights(weights)

    @functools.cached_property
    def scenarios(self) -> Scenarios:
        return self.portfolio.scenarios(self.horizon, **self.options)

    @property
    def has_risk(self) -> bool:
        """Not if it needs the regressors' future values, and has none."""
        margins = self.portfolio._record.margins.values()
        return "regressors" in self.options or not any(r.model.regressors_ahead for r in margins)

    @functools.cached_property
    def _rows(self) -> Real:
        """Evenly spaced dates, about one to a pixel unless the matrices are large."""
        most = 1500 if len(self.weights) < 100 else 200
        return np.unique(np.linspace(0, self.portfolio.nobs - 1, most).astype(int))

    @functools.cached_property
    def _held(self) -> Real:
        """Each asset's volatility on those dates, times its weight."""
        return self.portfolio.volatility.to_numpy()[self._rows] * self.weights

    @functools.cached_property
    def _walk(self) -> pd.DataFrame:
        """On those dates: the volatility, and each correlation or else their mean and deciles."""
        portfolio, count = self.portfolio, len(self.weights)
        pairs, found = np.triu_indices(count, 1), []
        matrices = map(normalised, portfolio._matrices(self._rows, np.arange(count)))
        for own, matrix in zip(self._held, matrices, strict=True):
            each = matrix[pairs]
            if count > _NAMED:
                each = np.insert(np.quantile(each, [0.1, 0.9]), 1, each.mean())
            found.append([np.sqrt(own @ matrix @ own), *each])
        named = itertools.combinations(map(label, portfolio.assets), 2)
        names = ["low", "mean", "high"] if count > _NAMED else map(" and ".join, named)
        return pd.DataFrame(found, portfolio._index[self._rows], ["volatility", *names])

    def correlations(self) -> Panel:
        draw = portfolio_plots.band if len(self.weights) > _NAMED else portfolio_plots.pairs
        return lambda axes: draw(axes, self._walk.iloc[:, 1:])

    def volatility(self) -> Panel:
        own, undiversified = self._walk.iloc[:, 0], np.abs(self._held).sum(axis=1)
        which = "the given" if np.ptp(self.weights) else "equal"
        return lambda axes: portfolio_plots.volatility(axes, own, undiversified, which)

    def matrix(self) -> Panel:
        found = self.portfolio.forecast_correlations().loc[1]
        return lambda axes: portfolio_plots.matrix(axes, found)

    def risk(self) -> Panel:
        own = self.scenarios
        marks = (own.value_at_risk(self.weights, _LEVEL), own.shortfall(self.weights, _LEVEL))
        totals = own.returns.to_numpy() @ self.weights
        return lambda axes: portfolio_plots.risk(
            axes, totals, marks, _LEVEL, self.horizon, own.units
        )

    def contributions(self) -> Panel:
        parts = self.scenarios.contributions(self.weights, [_LEVEL]).iloc[:, -1]
        return lambda axes: portfolio_plots.contributions(axes, parts, _LEVEL)

    @property
    def title(self) -> str:
        labels = [one.model.label for one in self.portfolio._record.margins.values()]
        own = portfolio_summaries.margins_label(labels)
        return f"{len(labels):,} assets: {own}; {self.portfolio.dependence.label}"

    def figure(self, kind: str) -> Any:
        check_choice("kind", kind, ("all", *_WIDE, *_SMALL))
        kinds = [kind] if kind != "all" else [*_WIDE, *_SMALL[: 3 if self.has_risk else 1]]
        return plots.figure([getattr(self, one)() for one in kinds], self.title, min(len(kinds), 2))


def figure(
    portfolio: "Portfolio", kind: str, weights: Any, horizon: int, options: dict[str, Any]
) -> Any:
    """`Portfolio.plot`."""
    return _Panels(portfolio, weights, horizon, options).figure(kind)


def write(
    portfolio: "Portfolio",
    path: PathLike,
    weights: Any,
    horizon: int,
    options: dict[str, Any],
    parts: pd.DataFrame | None = None,
) -> None:
    """`Portfolio.report`. `parts` are the contributions to show, if they are at hand."""
    panels, tables = _Panels(portfolio, weights, horizon, options), [portfolio.summary()]
    if panels.has_risk:
        parts = panels.scenarios.contributions(panels.weights) if parts is None else parts
        tables.insert(0, portfolio_summaries.of_risk(portfolio, parts, horizon))
    figures.write_page(path, panels.title, tables, panels.figure("all"))

"""A portfolio's figures, and the page that holds them with its tables."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Real
from ...core.errors import check_choice
from ...core.files import PathLike
from ...report import plots
from ...report.plots import DATA, MODEL, RISK, Panel, literal, times_of
from ...report.tables import Summary, label
from ...results.figures import write_page
from ...scenarios.holdings import Checked
from ...scenarios.scenarios import Scenarios
from ...scenarios.stress_report import plot_stress
from .summary import has_quick_likelihood, margins_label, risk_summary

_MOST_NAMES = 30


def plot_pairs(axes: Any, paths: pd.DataFrame) -> None:
    """Each pair's correlation."""
    for name, path in paths.items():
        axes.plot(times_of(paths.index), path.to_numpy(), lw=0.8, label=literal(name))
    low, high = axes.get_ylim()
    axes.set(title="Correlations", ylim=(low, high + 0.2 * (high - low)))  # Room for the legend.


def band(axes: Any, paths: pd.DataFrame) -> None:
    """The mean correlation, within the deciles over the pairs."""
    times, (low, mean, high) = times_of(paths.index), paths.to_numpy().T
    axes.fill_between(times, low, high, color=MODEL, alpha=0.2, lw=0, label="80% of pairs")
    axes.plot(times, mean, color=MODEL, lw=0.9, label="mean")
    axes.set(title="Correlations")
    axes.margins(y=0.15)


def volatility(axes: Any, diversified: pd.Series, undiversified: Real, which: str) -> None:
    """The portfolio's volatility, under what it would be with no diversification."""
    times = times_of(diversified.index)
    axes.plot(times, undiversified, color=DATA, lw=0.8, label="with no diversification")
    axes.plot(times, diversified.to_numpy(), color=MODEL, lw=0.8, label="portfolio")
    axes.set(title=f"Volatility at {which} weights", ylim=(0, 1.15 * np.nanmax(undiversified)))


def plot_matrix(axes: Any, correlations: pd.DataFrame) -> None:
    """A matrix of correlations, in colour."""
    values, count = correlations.to_numpy(), len(correlations)
    image = axes.imshow(values, vmin=-1, vmax=1, cmap="RdBu", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, shrink=0.8)
    if count <= _MOST_NAMES:
        names, size = list(map(literal, correlations)), 9 if count <= 12 else 5
        axes.set_xticks(range(count), names, rotation=90, fontsize=size)
        axes.set_yticks(range(count), names, fontsize=size)
    for (i, j), value in np.ndenumerate(values) if count <= 6 else ():
        colour = "white" if abs(value) > 0.6 else "black"
        axes.text(j, i, f"{value:.2f}", ha="center", va="center", color=colour, fontsize=8)
    axes.set(title="The next correlations")


def risk(
    axes: Any, totals: Real, marks: tuple[Real, Real], level: float, horizon: int, units: str
) -> None:
    """The portfolio's simulated returns, with their value at risk and shortfall."""
    low, high = np.quantile(totals, [0.0005, 0.9995])
    span = min(low, marks[1]), max(high, marks[1])
    axes.hist(totals, bins=80, range=span, color=MODEL, alpha=0.6)
    for value, name, style in zip(marks, ("VaR", "shortfall"), ("-", "--"), strict=True):
        axes.axvline(value, color=RISK, ls=style, lw=1, label=f"{100 * level:g}% {name}")
    axes.locator_params(axis="x", nbins=5)
    title = "The next step" if horizon == 1 else f"The next {horizon:,} steps"
    axes.set(title=title, xlabel=units, yticks=[])


def contributions(axes: Any, parts: pd.Series, level: float) -> None:
    """The largest parts in the shortfall."""
    shown = parts.iloc[np.argsort(-parts.abs().to_numpy())[:15][::-1]]
    axes.barh(range(len(shown)), shown.to_numpy(), color=np.where(shown < 0, RISK, MODEL))
    axes.set_yticks(range(len(shown)), list(map(literal, shown.index)), fontsize="small")
    axes.locator_params(axis="x", nbins=4)
    which = "Parts" if len(shown) == len(parts) else "The largest parts"
    axes.set(title=f"{which} in the {100 * level:g}% shortfall")


_WIDE, _SMALL = ("correlations", "volatility"), ("matrix", "risk", "contributions")
_LEVEL, _NAMED = 0.01, 4


class Panels:
    """Each kind of panel. They share one set of scenarios, and one walk along the dates."""

    def __init__(
        self,
        portfolio: Any,
        weights: Any,
        horizon: int,
        options: dict[str, Any],
        level: float = _LEVEL,
    ):
        self.level = level
        self.portfolio, self.horizon, self.options = portfolio, horizon, options
        self.weights = portfolio.record.weights_for(weights)
        self.stressed: Scenarios | None = None

    @property
    def checked(self) -> Checked:
        """The weights, to pass to a method that would otherwise check them as a user's."""
        return Checked.of(self.weights, self.portfolio.assets)

    @functools.cached_property
    def scenarios(self) -> Scenarios:
        return self.portfolio.scenarios(self.horizon, **self.options)

    @property
    def has_risk(self) -> bool:
        """Not if it needs the regressors' future values, and has none."""
        margins = self.portfolio.record.margins.values()
        return "regressors" in self.options or not any(r.model.regressors_ahead for r in margins)

    @functools.cached_property
    def _rows(self) -> Real:
        """Evenly spaced dates of the whole past. They are fewer if the matrices are slow."""
        most = (
            1500
            if has_quick_likelihood(self.portfolio)
            else 200
            if len(self.weights) <= 600
            else 20
        )
        started = np.sum(~np.isnan(self.portfolio.run.volatility), axis=1) > 1
        return np.unique(np.linspace(started.argmax(), len(started) - 1, most).astype(int))

    @functools.cached_property
    def _held(self) -> Real:
        """Each asset's volatility on those dates, times its weight."""
        return self.portfolio.run.volatility[self._rows] * self.weights

    @functools.cached_property
    def _walk(self) -> pd.DataFrame:
        """On those dates: the volatility, and each correlation or else their mean and deciles."""
        portfolio, count = self.portfolio, len(self.weights)
        pairs, rows = np.triu_indices(count, 1), []
        for held, joint in zip(
            self._held, portfolio.run.at(self._rows - portfolio.run.first), strict=True
        ):
            each = (joint.correlations + 0 * np.outer(held, held))[pairs]
            if count > _NAMED:
                each = np.insert(np.nanquantile(each, [0.1, 0.9]), 1, np.nanmean(each))
            held = np.where(self.weights == 0, 0.0, held)
            rows.append([np.sqrt(held @ joint.covariances @ held), *each])
        named = itertools.combinations(map(label, portfolio.assets), 2)
        names = ["low", "mean", "high"] if count > _NAMED else map(" and ".join, named)
        return pd.DataFrame(rows, portfolio.run.calendar.dates[self._rows], ["volatility", *names])

    def correlations(self) -> Panel:
        draw = band if len(self.weights) > _NAMED else plot_pairs
        return lambda axes: draw(axes, self._walk.iloc[:, 1:])

    def volatility(self) -> Panel:
        diversified, undiversified = (
            self._walk.iloc[:, 0],
            np.abs(self._held[:, self.weights != 0]).sum(axis=1),
        )
        which = "the given" if np.ptp(self.weights) else "equal"
        return lambda axes: volatility(axes, diversified, undiversified, which)

    def matrix(self) -> Panel:
        correlations = self.portfolio.forecast_correlations().loc[1]
        return lambda axes: plot_matrix(axes, correlations)

    def risk(self) -> Panel:
        scenarios = self.scenarios
        marks = (
            scenarios.value_at_risk(self.checked, self.level),
            scenarios.shortfall(self.checked, self.level),
        )
        totals = scenarios.returns.to_numpy() @ self.weights
        return lambda axes: risk(axes, totals, marks, self.level, self.horizon, scenarios.units)

    def contributions(self) -> Panel:
        parts = self.scenarios.contributions(self.checked, [self.level]).iloc[:, -1]
        return lambda axes: contributions(axes, parts, self.level)

    def stress(self) -> Panel:
        return lambda axes: plot_stress(axes, self.stressed, self.weights, self.level)

    def risk_tables(self, levels: Sequence[float]) -> list[Summary]:
        """The contributions; and then any stress test, with the contributions under it."""

        def table(scenarios: Scenarios, what: str) -> Summary:
            parts = scenarios.contributions(self.checked, levels)
            return risk_summary(self.portfolio, parts, self.horizon, what)

        tables = [table(self.scenarios, "Risk")]
        if self.stressed is not None:
            tables.append(self.stressed.summary(self.checked, levels))
            tables.append(dataclasses.replace(table(self.stressed, "Stressed risk"), notes=()))
        return tables

    @property
    def title(self) -> str:
        labels = [margin.model.label for margin in self.portfolio.record.margins.values()]
        margins = margins_label(labels)
        return f"{len(labels):,} assets: {margins}; {self.portfolio.dependence.label}"

    def figure(self, kind: str, *, with_stress: bool = True) -> Any:
        check_choice("kind", kind, ("all", *_WIDE, *_SMALL))
        kinds = [kind] if kind != "all" else [*_WIDE, *_SMALL[: 3 if self.has_risk else 1]]
        kinds = ["stress", *kinds] if with_stress and self.stressed is not None else kinds
        wide = sum(name not in _SMALL for name in kinds) or 1
        title = self.title + (". Only the first panel is stressed" if "stress" in kinds else "")
        return plots.figure([getattr(self, name)() for name in kinds], title, wide)

    def write_page(self, path: PathLike, tables: list[Summary]) -> None:
        """Write `Portfolio.report`, which begins with the `risk_tables`."""
        parts: list[Any] = list(tables)
        if self.stressed is not None:
            parts.insert(2, plots.picture("Plain and stressed returns", self.stress(), wide=True))
        figure = self.figure("all", with_stress=False)
        write_page(path, self.title, [*parts, self.portfolio.summary()], figure)

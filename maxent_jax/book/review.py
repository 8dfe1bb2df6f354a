"""A book's figures for a reader: as text, as a page, and as plain data."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..api.risk_table import pvalue_text
from ..core.errors import InputError, held_warnings
from ..core.notes import warnings_among
from ..core.wording import as_sentence, count_text, show
from ..forecasting.tail_levels import as_lower, check_levels, level_names, upper_tail_note
from ..portfolio.results.presentation import contributions
from ..reading.holdings.positions import FUTURE
from ..report import plots
from ..report.tables import Picture, Summary, Table, joined, label, page
from ..results.figures import exceedance_panel
from .history import HISTORICAL_DAYS, PERIODS
from .pricing import RATE

HORIZONS = (1, 10)
_SHOWN, _MOST_GROUPS = 10, 20
_SIDES = "Long and short count a future's notional, which the value does not, and leave out dv01."


def money(amount: float, *, signed: bool = False) -> str:
    """In whole units, unless it is small."""
    digits = 2 if 0.005 <= abs(amount) < 100 else 0
    sign = "+" if signed and abs(amount) >= 0.005 else "-"
    return "-" if np.isnan(amount) else f"{amount:{sign}z,.{digits}f}"


def share(part: float, whole: float, digits: int = 2) -> str:
    """A percentage of something that is not zero."""
    return f"{part / whole:z.{digits}%}" if whole and not np.isnan(part) else "-"


class Review:
    """Each part is computed once, when it is first wanted."""

    def __init__(self, book: Any, levels: Sequence[float], by: Any, backtest: bool):
        self.book, self.levels = book, check_levels(levels).tolist()
        self._tests = backtest
        self.by = self._usual_column() if by is None else [by] if isinstance(by, str) else list(by)
        self.groups = {column: book.contributions(1, self.levels, by=column) for column in self.by}
        self._var, self._es = (level_names(name, self.levels)[0] for name in ("var", "es"))
        self.asked: list[Summary] = []
        """What a command was asked for besides. It follows the replays."""

    def _usual_column(self) -> list[str]:
        labels, count = self.book.record.labels, len(self.book.exposures)
        sizes = {name: labels[name].nunique() for name in labels}
        named = [name for name, size in sizes.items() if 2 <= size <= min(_MOST_GROUPS, count - 1)]
        return sorted(named, key=lambda name: name.casefold() in ("currency", "kind", "type"))[:1]

    def of_value(self, amount: float) -> str:
        """As a share of the book's value, if that is above zero."""
        return share(amount, max(self.book.value, 0.0))

    def figure_names(self, levels: Sequence[float]) -> dict[str, str]:
        """By column, the figure in words."""
        names = {}
        for level in levels:
            side, tail = as_lower(level)
            for key, word in (("var", "VaR"), ("es", "shortfall")):
                names[level_names(key, [level])[0]] = (
                    f"{'upper ' * (side < 0)}{100 * tail:g}% {word}"
                )
        return names

    @functools.cached_property
    def risk(self) -> dict[tuple[str, int], pd.Series]:
        """By method and horizon. Historical simulation has NaN where the past is too short."""
        found = {}
        for horizon in HORIZONS:
            found["model", horizon] = model = self.book.risk(horizon, self.levels)
            try:
                found["historical", horizon] = self.book.risk(
                    horizon, self.levels, method="historical"
                )
            except InputError:
                found["historical", horizon] = model * np.nan
        return found

    @functools.cached_property
    def parts(self) -> pd.DataFrame:
        """The contributions by symbol."""
        return self.book.contributions(1, self.levels)

    @functools.cached_property
    def alone(self) -> dict[str, pd.DataFrame]:
        """By column, each group's stand-alone risk."""
        return {column: self.book.standalone(1, self.levels, by=column) for column in self.by}

    @functools.cached_property
    def replays(self) -> pd.DataFrame:
        """The named periods that the prices cover, and the book's own worst."""
        rows = {}
        for name, dates in PERIODS.items():
            try:
                with held_warnings():
                    profits = self.book.replay(*dates)
            except InputError:
                continue
            rows[name] = [
                *map(pd.Timestamp, dates),
                profits.sum(),
                profits.attrs["estimated_share"],
            ]
        worst = self.book.worst()
        rows |= {f"its worst {count_text(n, 'day')}": row.tolist() for n, row in worst.iterrows()}
        return pd.DataFrame(list(rows.values()), pd.Index(rows, name="period"), worst.columns)

    @functools.cached_property
    def backtest(self) -> Any:
        """The tests, the error that says why there can be none, or None if they are not wanted."""
        try:
            return self.book.backtest(levels=self.levels) if self._tests else None
        except InputError as error:
            return error

    @property
    def has_backtest(self) -> bool:
        """Whether one was run."""
        return hasattr(self.backtest, "tests")

    def _risk(self) -> Summary:
        book, risk, names = self.book, self.risk, self.figure_names(self.levels)
        lots, doubts = book.record.lots, len(warnings_among(book.notes))
        exposure = lots["exposure"].where(lots["kind"] != RATE, 0.0)
        facts = [("Value:", money(book.value)), ("Positions:", f"{len(exposure):,}")]
        sides = [
            ("Long:", money(exposure.clip(0).sum())),
            ("Short:", money(exposure.clip(None, 0).sum())),
        ]
        rows = [
            [
                f"{count_text(horizon, 'day')}, {words}",
                money(figure := risk["model", horizon][key]),
                self.of_value(figure),
                money(risk["historical", horizon][key]),
            ]
            for horizon in HORIZONS
            for key, words in names.items()
        ]
        table = Table(rows, ["", "model", "of the value", "historical"])
        notes = [
            "A loss is negative. The 1% VaR is the one at 99% confidence, and the shortfall is the "
            "mean beyond it. The model follows today's volatility. Historical simulation weighs "
            f"the last {HISTORICAL_DAYS} days alike.",
            *upper_tail_note(self.levels),
            *([_SIDES] * bool(lots["kind"].isin((FUTURE, RATE)).any())),
            *([f"Read the {count_text(doubts, 'warning')} under Data, at the end."] * bool(doubts)),
        ]
        title = f"Risk on {show(book.date)}, in {book.currency}"
        return Summary(title, [Table.of_facts(facts, sides), table], notes)

    def _change(self) -> list[Summary]:
        if (change := self.book.change) is None:
            return []
        names = self.figure_names([0.01])
        words = ["before", "from markets", "from trades", "now"]
        rows = [
            [text, *(money(row[key], signed=text.startswith("from")) for key in names)]
            for text, (_, row) in zip(words, change.risk.iterrows(), strict=True)
        ]
        notes = ["A negative change is more risk."]
        if not np.isnan(change.profit):
            did = f"{'lost' if change.profit < 0 else 'made'} {money(abs(change.profit))}"
            verdict = "CROSSED" if change.crossed else "not crossed"
            notes.insert(
                0, f"The earlier positions {did} on the next day: their 1% VaR was {verdict}."
            )
        table = Table(rows, ["1 day", *names.values()])
        return [Summary(f"Change since {show(change.since)}", [table], notes)]

    def _parts(self, parts: pd.DataFrame, alone: pd.DataFrame | None, most: int) -> Table:
        """The largest parts in the shortfall, the rest together, and the total."""
        parts = parts.iloc[np.argsort(-parts[self._es].abs().to_numpy(), kind="stable")]
        most, total = most + (len(parts) == most + 1), parts.sum()
        shown = [(label(name)[:32], row) for name, row in parts[:most].iterrows()]
        shown += [(f"{len(parts) - most:,} others", parts[most:].sum())] * (len(parts) > most)
        rows = [
            [
                name,
                *map(money, row[["exposure", self._var, self._es]]),
                share(row[self._es], total[self._es], 0),
            ]
            for name, row in [*shown, ("total", total)]
        ]
        header = [label(parts.index.name), "exposure", "in VaR", "in shortfall", "share"]
        if alone is not None:
            own = [*alone.loc[parts.index[:most], self._var], *[np.nan] * (len(parts) > most)]
            rows = [
                [*row, money(var)] for row, var in zip(rows, [*own, total[self._var]], strict=True)
            ]
            header.append("VaR alone")
        return Table(rows, header)

    def _contributions(self) -> Summary:
        tables = [self._parts(self.parts, None, _SHOWN)]
        tables += [self._parts(self.groups[c], self.alone[c], _MOST_GROUPS) for c in self.by]
        notes = ["The parts add up. One of the opposite sign is a hedge."]
        if (self.book.record.lots["kind"] == RATE).any():
            notes.append("A yield's exposure is the profit if it rises by one percentage point.")
        tail = 100 * as_lower(self.levels[0])[1]
        return Summary(f"Parts in the 1-day {tail:g}% risk", tables, notes)

    def _replays(self) -> Summary:
        table, notes = (
            self.replays,
            ["Each applies the moves from close to close to today's positions."],
        )
        marked = table["estimated_share"].any()
        rows = [
            [name, show(start), show(end), money(profit), self.of_value(profit)]
            + [share(estimated or np.nan, 1.0, 0)] * int(marked)
            for name, start, end, profit, estimated in table.itertuples()
        ]
        if marked:
            notes.append(
                "The estimated share of the exposure had no prices then. It moves as the model "
                "expects from the rest, so its own risk is missing."
            )
        if lacking := [name for name in PERIODS if name not in table.index]:
            notes.append(f"The prices do not cover {', '.join(lacking)}.")
        header = ["", "from", "to", "profit", "of the value"] + ["estimated"] * int(marked)
        return Summary("Replays", [Table(rows, header)], notes)

    def _backtest(self) -> list[Summary]:
        if not self.has_backtest:
            return [Summary("Backtest", [], [as_sentence(str(self.backtest))])] * self._tests
        tests, dates = self.backtest.tests, self.backtest.forecasts.index
        rows = [
            [
                next(iter(self.figure_names([row.Index]).values())),
                f"{row.exceedances}",
                f"{row.expected:.1f}",
                pvalue_text(row.kupiec_pvalue),
                row.traffic_light,
            ]
            for row in tests.itertuples()
        ]
        table = Table(rows, ["1 day", "crossed", "expected", "p-value", "Basel zone"])
        span = f"{count_text(len(dates), 'day')} from {show(dates[0])}"
        notes = [
            f"Today's exposures are held on each of {span}. A small p-value rejects the model."
        ]
        return [Summary("Backtest", [table], [*notes, *self.backtest.notes])]

    def _data(self) -> list[Summary]:
        notes = sorted(self.book.notes, key=lambda note: not note.is_warning)
        said = [
            f"Warning: {n}." if n.is_warning else as_sentence(n.removesuffix(".")) for n in notes
        ]
        return [Summary("Data", [], said or ["Nothing is doubtful."])]

    def summary(self) -> Summary:
        """Every table."""
        first = [self._risk(), *self._change(), self._contributions(), self._replays()]
        return joined([*first, *self.asked, *self._backtest(), *self._data()])

    def page(self) -> str:
        """The same as HTML, with plots."""
        level, parts = self.levels[0], self.parts[self._es]

        def bars(axes: Any) -> None:
            contributions(axes, parts.rename(lambda name: name[:12]), level)
            axes.xaxis.set_major_formatter(plots.short_number)

        def misses(axes: Any) -> None:
            exceedance_panel(self.backtest, level)(axes)
            axes.lines[0].set_label("profit")
            axes.set_ylabel(self.book.currency)
            axes.yaxis.set_major_formatter(plots.short_number)

        shown: list[Summary | Picture] = [self._risk(), *self._change(), self._contributions()]
        shown += [plots.picture("The largest parts in the shortfall", bars, wide=True)]
        shown += [self._replays(), *self.asked, *self._backtest()]
        if self.has_backtest:
            shown.append(plots.picture("Each day's profit, and its VaR", misses, wide=True))
        return page(f"The book on {show(self.book.date)}", [*shown, *self._data()])

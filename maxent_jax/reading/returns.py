"""From a column of prices, levels or returns to returns."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.frames import DOUBT, LAST_DATE, LAST_PRICE, OVER_HOLES, SPREAD
from ..core.screening import LEVELS, looks_like_levels
from ..core.wording import count_text, show
from .adjustments import Moves, adjust_prices, leave_out_rolls
from .kinds import (
    check_positive,
    check_scale,
    doubt_of_a_yield,
    is_from_crsp,
    recognise,
    refuse_doubtful_prices,
)
from .options import Reading, option
from .series import Column, find_bars, moments
from .tables.price_table import PriceTable

_DAY = np.timedelta64(1, "D")
_MADE = {"prices": "log return", "changes": "change", "returns": "return"}


class Levels(NamedTuple):
    """A column's values, as they were written."""

    values: pd.Series
    first_bar: tuple[float, float]
    """The logarithms of the first row's high and low over its close, or NaN."""
    fault: str
    """Why they give no log returns, if they give none."""


class Returns(NamedTuple):
    """What a column gave."""

    series: pd.Series
    kind: str
    note: str
    """What was understood."""
    what: str
    """The column, in words."""
    warnings: list[str]
    """What to warn of. They leave it to the caller to say which series they are about."""
    ranges: pd.Series | None = None
    """Each return's squared true range, if that was asked for and the file has highs and lows."""
    group: str | None = None
    """The label that a long-format file gives the series in another column, if one was named."""
    repairs: tuple[str, ...] = ()
    """The part of the note that says which returns were adjusted or left out."""
    levels: Levels | None = None
    """If the reading `keeps_levels`."""

    @property
    def are_differences(self) -> bool:
        """Whether there are returns, and they were made from prices or levels."""
        return self.kind != "returns" and not self.series.empty


def to_returns(table: PriceTable, column: int, rows: Any, symbol: str | None) -> Returns:
    """The returns on these rows of a loaded column."""
    whole = Column.of(table, column, rows)
    if not table.reading.keeps_levels:
        return _returns(table, column, whole, symbol)
    first, last, _ = _chosen_rows(whole, table.reading)
    chosen = slice(max(first - 1, 0), last)
    values = whole.series.iloc[chosen].rename(symbol or whole.series.name)
    kind = table.reading.kind or "prices"
    returns, fault = Returns(values.iloc[:0], kind, f"read as {kind}", "", []), ""
    try:
        if len(values) > (kind != "returns"):
            returns = _returns(table, column, whole, symbol)
    except InputError as error:
        fault = str(error)
    bar = np.full(3, np.nan)
    if len(values) and (bars := table.grid.header and find_bars(table, column)):
        row = rows[np.argmax(table.cells.lines[rows] == whole.lines[chosen.start])]
        bar = np.array([table.values(i).values[row] for i in bars])
    high, low = np.log(bar[:2] / bar[2]) if bar[0] > bar[1] > 0 < bar[2] else (np.nan, np.nan)
    scale = 100 if table.has_percent_signs(column) else 1
    return returns._replace(levels=Levels(values * scale, (high, low), fault))


def _chosen_rows(whole: Column, reading: Reading) -> tuple[int, int, int]:
    """The first row and the end of the dates that were asked for; and the faults on other dates."""
    index = whole.series.index
    start, end = moments(index, reading)
    first = 0 if start is None else int(np.sum(index < start))
    last = len(index) if end is None else max(int(np.sum(index <= end)), first)
    return first, last, whole.check(start, end)


def _returns(table: PriceTable, column: int, whole: Column, symbol: str | None) -> Returns:
    reading, index = table.reading, whole.series.index
    what = f"column {whole.series.name!r}" + ("" if symbol is None else f" of {symbol!r}")
    first, last, passed = _chosen_rows(whole, reading)
    kind = reading.kind or recognise(table, column, whole.series.to_numpy())
    done = list(whole.done)
    if passed:
        done.append(f"{count_text(passed, 'faulty row')} on other dates ignored")
    if kind != "returns" and 0 < first < last:  # The first return needs the level before it.
        positive = kind == "changes" or whole.series.iloc[first - 1] > 0
        if positive and whole.is_sound(index[first - 1], index[first]):
            first -= 1
        else:
            done.append("the first return left out, as the value before it cannot be used")
    levels = series = whole.series.iloc[first:last]
    if kind == "prices" and is_from_crsp(table, column) and (levels < 0).any():
        done.append(
            f"{count_text(int((levels < 0).sum()), 'minus sign')}, CRSP's mark of a quote, dropped"
        )
        levels = levels.abs()
    lines, holes = whole.lines[first:last], _holes(levels.index)
    if kind == "prices":
        check_positive(levels, lines, whole.series.to_numpy(), f"{levels.name} {table.name}")
    else:
        check_scale(table, column)
    if len(levels) < 1 + (kind != "returns"):
        within = "" if reading.start is None and reading.end is None else " between those dates"
        empty = "" if len(index) else ", as it is empty: fill it, or leave it out (--asset)"
        raise InputError(f"{what} gives no returns{empty or within}")
    if guessed := kind == "prices" and reading.kind is None:
        refuse_doubtful_prices(table, column, levels.to_numpy(), symbol)
    warnings, repairs = [], []
    if kind != "returns":
        values = np.log(levels.to_numpy()) if kind == "prices" else levels.to_numpy()
        moves = Moves(table, column, symbol, levels, lines, np.diff(values), holes)
        leave_out_rolls(moves)
        if kind == "prices":
            adjust_prices(moves)
        series = pd.Series(moves.values, levels.index[1:]).dropna()
        warnings, repairs = moves.warnings, moves.repairs
    elif looks_like_levels(levels.to_numpy()):
        warnings.append(LEVELS)
    if kind != "prices" and reading.knows_codes:
        refuse_outliers(levels, series)
    if table.grid.skipped:
        done.append(f"{count_text(table.grid.skipped)} around the table skipped")
    span = (
        "no dates, "
        + ("numbered newest first, so reversed" if table.reversed else "taken as oldest first")
        if table.dates is None
        else f"{show(series.index[0])} to {show(series.index[-1])}"
    )
    read = f"{what} read as {'levels' if kind == 'changes' else kind}"
    made = f"{count_text(len(series), _MADE[kind])}, {span}"
    note = "; ".join([read, made, *done, *repairs, *table.dated_by, *table.remarks])
    series = series.rename(symbol or whole.series.name)
    if kind == "changes":  # A portfolio cannot tell these from returns by their size.
        series.attrs["kind"] = kind
    if kind == "prices":  # A portfolio values quantities at the price, and knows the units.
        series.attrs |= {LAST_PRICE: float(levels.iloc[-1]), LAST_DATE: str(levels.index[-1])}
        series.attrs[SPREAD] = float(series.to_numpy().std())
    if guessed and (doubt := doubt_of_a_yield(table, column, levels.to_numpy(), symbol)):
        series.attrs[DOUBT] = doubt
        warnings.append(doubt)
    if kind != "returns" and (large := _large_over(series, levels.index[holes + 1])):
        series.attrs[OVER_HOLES] = large
    warnings += _hole_warnings(levels.index, holes)
    return Returns(series, kind, note, what, warnings, repairs=tuple(repairs))


def _holes(index: pd.Index) -> Any:
    """The positions after which the dates stop for longer than any market's holidays last."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 6:
        return np.zeros(0, dtype=int)
    days = np.diff(index.tz_localize(None).to_numpy()) / _DAY
    usual = np.median(days[:: len(days) // 5000 + 1])
    return np.flatnonzero(days > max(5 * usual, 21 if usual > 0.5 else 11))


def _large_over(returns: pd.Series, ends: pd.Index) -> list[str]:
    """The dates, among the `ends` of holes, whose returns are too large to pass for one step's."""
    if not len(ends):
        return []
    sizes = returns.abs()
    return [str(end.date()) for end in ends if sizes.get(end, 0) > 4 * sizes.mean()]


def _hole_warnings(index: pd.Index, holes: Any) -> list[str]:
    if not len(holes):
        return []
    at = holes[np.argmax(index[holes + 1] - index[holes])]
    more = f", the longest of {len(holes):,}" if len(holes) > 1 else ""
    return [
        f"there is a hole of {(index[at + 1] - index[at]).days:,} days in the dates, from "
        f"{show(index[at])} to {show(index[at + 1])}{more}. A model carries on over it, and leaves "
        "out a large return that spans it"
    ]


def refuse_outliers(written: pd.Series, returns: pd.Series) -> None:
    """Raise at a return that dwarfs nine in ten of the others, as hardly any crash does."""
    sizes = np.abs(returns.to_numpy())
    usual = np.quantile(sizes[:: len(sizes) // 5000 + 1], 0.9) if len(sizes) > 30 else 0
    for at in np.flatnonzero((sizes > 60 * usual) & (usual > 0))[:1]:
        label = returns.index[at]
        when = f"on {show(label)}" if isinstance(label, pd.Timestamp) else f"at row {label + 1}"
        raise InputError(
            f"{written[label]:g} {when} is a move {sizes[at] / usual:,.0f} times as large as is "
            "usual, and looks like a wrong value: leave it out with "
            f"{option('missing', str(written[label]))}, or keep it with --missing off "
            "(missing=False in Python)"
        )

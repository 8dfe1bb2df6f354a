"""Reading returns from a file as it was downloaded."""

import contextlib
import dataclasses
import sys
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError, check_choice
from .locate import find_grid
from .source import read_text, source_name
from .table import Table
from .vocabulary import Role

EXAMPLE = resources.files("maxent_jax") / "data" / "eurusd.csv"


@dataclasses.dataclass(frozen=True)
class Reading:
    """How to read a file. `read_returns` explains the fields."""

    column: str | int | None = None
    kind: str | None = None
    start: Any = None
    end: Any = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.kind is not None:
            check_choice("kind", self.kind, ("prices", "returns"))
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal must be "." or ","; got {self.decimal!r}')


def read_returns(
    source: Any,
    column: str | int | None = None,
    kind: str | None = None,
    *,
    start: Any = None,
    end: Any = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    quiet: bool = False,
) -> pd.Series:
    """Read a series of returns, oldest first. One line on standard error says what was understood.

    Prices become log returns, dated by the later price; a return spans any missing prices. A column
    of returns is taken as it is, except that a percent sign divides by 100.

    Args:
        source: A path, an open file, or `"-"` for standard input: delimited text, xlsx or Parquet.
        column: A name, or a position from 1. By default the adjusted close, then the close.
        kind: `"prices"` or `"returns"`. By default it is recognised.
        start: The first date to keep a return for.
        end: The last. A date with no time includes that whole day.
        dayfirst: Whether 01/02/2024 is in February. Needed only if the column cannot settle it.
        decimal: `"."` or `","`. Needed only if the column cannot settle it.
        encoding: The name of the text's encoding. By default it is recognised.
        sheet: The sheet of a workbook. Needed only if several hold data.
        quiet: Whether to keep the line from standard error.
    """
    reading = Reading(column, kind, start, end, dayfirst, decimal, encoding, sheet)
    return read_series(source, reading, quiet=quiet)[0]


def example_returns() -> pd.Series:
    """Daily log returns of the euro in US dollars, from the European Central Bank's rate."""
    with EXAMPLE.open("rb") as stream:
        return read_returns(stream, quiet=True).rename("EUR/USD")


def read_series(
    source: Any,
    reading: Reading,
    regressors: Sequence[str] = (),
    *,
    quiet: bool = False,
    name: str | None = None,
) -> tuple[pd.Series, pd.DataFrame | None]:
    """The returns, and any other columns asked for, on every row of the file."""
    name = name or source_name(source)
    with _opened(source, reading, name) as table:
        others = {regressor: table.find(regressor) for regressor in regressors}
        if reading.column is None:
            best = table.preferred([i for i in table.numeric if i not in others.values()])
            if len(best) > 1:
                raise InputError(
                    f"several columns could be meant: choose one of {table.listing(best)} "
                    "with --column (column= in Python)"
                )
        column = best[0] if reading.column is None else table.find(reading.column)
        table.load([column, *others.values()])
        returns, note = _returns(table, column, reading)
        frame = (
            pd.DataFrame({key: _ordered(table, i)[0] for key, i in others.items()})
            if others
            else None
        )
    if not quiet:
        print(f"{name}: {note}", file=sys.stderr)
    return returns, frame


def read_panel(source: Any, reading: Reading) -> dict[str, pd.Series | InputError]:
    """The returns of every series in the file, or the reason that a column has none."""
    with _opened(source, reading, source_name(source)) as table:
        columns = table.preferred(table.numeric)
        if table.grid.roles[columns[0]] > Role.CLOSE or len(columns) == 1:
            # Tickers such as LOW and OPEN look like headers, so nothing is ruled out by its name.
            known = table.grid.roles[columns[0]] <= Role.CLOSE
            columns = [
                i for i in table.numeric if not (known and table.grid.roles[i] == Role.OTHER)
            ]
        table.load(columns)
        panel: dict[str, pd.Series | InputError] = {}
        for column in columns:
            try:
                panel[table.grid.names[column]] = _returns(table, column, reading)[0]
            except InputError as error:
                panel[table.grid.names[column]] = error
    counts = f"{len(panel)} columns and {len(table.lines):,} rows"
    print(f"{source_name(source)}: {counts}: {table.listing(columns)}", file=sys.stderr)
    return panel


@contextlib.contextmanager
def _opened(source: Any, reading: Reading, name: str) -> Iterator[Table]:
    """The file's table. Errors raised while it is in use get the file's name."""
    try:
        grid = find_grid(read_text(source, reading.encoding, reading.sheet))
        yield Table(grid, reading.dayfirst, reading.decimal)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _count(count: int, noun: str = "row") -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _show(date: Any) -> str:
    return str(date).removesuffix(" 00:00:00")


def _ordered(table: Table, column: int) -> tuple[pd.Series, Any, list[str]]:
    """A column's values in time order and once each, their lines, and what was done to them."""
    values = table.values(column)
    index = pd.RangeIndex(len(values)) if table.dates is None else table.dates.rename("date")
    rows, done = np.flatnonzero(~np.isnan(values)), []
    if len(rows) < len(values):
        done.append(f"{_count(len(values) - len(rows))} with no value skipped")
    dates = index[rows]
    if not dates.is_monotonic_increasing:
        done.append(
            "newest first, so reversed" if dates.is_monotonic_decreasing else "sorted by date"
        )
        rows = rows[dates.argsort(kind="stable")]
        dates = index[rows]
    repeats = np.flatnonzero(np.asarray(dates[1:] == dates[:-1])) + 1
    for at in repeats[values[rows[repeats]] != values[rows[repeats - 1]]][:1]:
        first, second = rows[at - 1], rows[at]
        raise InputError(
            f"lines {table.lines[first]} and {table.lines[second]} give two values for "
            f"{_show(dates[at])}: {values[first]:g} and {values[second]:g}"
        )
    if len(repeats):
        done.append(f"{_count(len(repeats), 'duplicate row')} dropped")
        rows = np.delete(rows, repeats)
    return (
        pd.Series(values[rows], index[rows], name=table.grid.names[column]),
        table.lines[rows],
        done,
    )


def _returns(table: Table, column: int, reading: Reading) -> tuple[pd.Series, str]:
    series, lines, done = _ordered(table, column)
    labelled = table.grid.roles[column] == Role.RETURN or table.has_percent_signs(column)
    kind = reading.kind or _recognise(series.to_numpy(), labelled)
    first, last = _span(series.index, reading)
    first = max(first - (kind == "prices"), 0)  # The first return needs the price before it.
    series, lines = series.iloc[first:last], lines[first:last]
    if kind == "prices":
        prices = series.to_numpy()
        for at in np.flatnonzero(prices <= 0)[:1]:
            when = "" if table.dates is None else f" on {_show(series.index[at])}"
            raise InputError(
                f"line {lines[at]}: the price{when} is {prices[at]:g}, so it has no logarithm; "
                "if these are returns, say so with --kind returns"
            )
        series = pd.Series(np.diff(np.log(prices)), series.index[1:], name=series.name)
    if series.empty:
        within = " between those dates" * (reading.start is not None or reading.end is not None)
        raise InputError(f"column {series.name!r} gives no returns{within}")
    done += [f"{_count(table.grid.skipped)} around the table skipped"] * bool(table.grid.skipped)
    span = (
        "no dates, taken as oldest first"
        if table.dates is None
        else f"{_show(series.index[0])} to {_show(series.index[-1])}"
    )
    made = _count(len(series), "log return" if kind == "prices" else "return")
    return series, "; ".join([f"column {series.name!r} read as {kind}", f"{made}, {span}", *done])


def _recognise(values: Any, labelled_returns: bool) -> str:
    """Returns change sign and forget the day before. Prices do neither, whatever their header."""
    persistent = len(values) > 10 and np.var(np.diff(values)) < 0.5 * np.var(values)
    signed = np.sum(values < 0) > max(0.1 * len(values), len(values) > 3)
    if signed:
        return "prices" if persistent and not labelled_returns else "returns"
    return "returns" if labelled_returns and not persistent else "prices"


def _span(index: pd.Index, reading: Reading) -> tuple[int, int]:
    """The positions of the first row within the dates asked for, and of the first after them."""
    ends = [0, len(index)]
    for side, given in enumerate((reading.start, reading.end)):
        if given is None:
            continue
        if not isinstance(index, pd.DatetimeIndex):
            raise InputError("it has no dates, so a range of dates cannot be chosen")
        try:
            if not str(given)[:4].isdigit():
                raise ValueError
            timed = ":" in str(given) and not str(given).endswith(" 00:00:00")
            # A day, a month or a year reaches to its own end.
            moment = (
                pd.Timestamp(str(given)) if timed or not side else pd.Period(_show(given)).end_time
            )
        except ValueError:
            raise InputError(f"cannot read {given!r} as a date: write it as 2020-01-31") from None
        moment = moment.tz_localize(index.tz) if moment.tz is None or index.tz is None else moment
        ends[side] = int(np.sum(index <= moment if side else index < moment))
    return ends[0], max(ends)

"""Reading returns from a file as it was downloaded."""

import contextlib
import dataclasses
import re
import sys
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import Any

import pandas as pd

from ..core.errors import InputError
from ..core.frames import RANGE, RETURN
from .cells import find_separator
from .locate import find_grid
from .options import Reading, option
from .ranges import find_bars, true_ranges
from .returns import kind_of, to_returns
from .sections import Section, choose, contents, divide
from .series import Column, moments
from .source import read_sections, source_name
from .symbols import load_series, only_series
from .table import Table

EXAMPLE = resources.files("maxent_jax") / "data" / "eurusd.csv"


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
    sheet: str | int | None = None,
    quiet: bool = False,
    select: Any = None,
    table: str | int | None = None,
    missing: Any = None,
    origin: int | None = None,
    date_column: str | int | None = None,
) -> pd.Series:
    """Read a series of returns, oldest first. One line on standard error says what was understood.

    Prices become log returns, dated by the later price; a return spans any missing prices. A column
    of returns is taken as it is, except that a percent sign divides by 100. A likely split, a long
    hole in the dates, and returns that look like levels each give a `DataWarning`.

    Args:
        source: A path, an open file, or `"-"` for standard input: delimited text, a workbook,
            JSON or Parquet.
        column: A name, or a position from 1. By default the adjusted close, then the close.
        kind: `"prices"` or `"returns"`, which are recognised by default; or `"changes"`, for the
            differences of levels such as yields, spreads, and prices that go negative.
        start: The first date to keep a return for. A fault on an earlier date is ignored.
        end: The last. A date with no time includes that whole day.
        dayfirst: Whether 01/02/2024 is in February. Needed only if the column cannot settle it.
        decimal: `"."` or `","`. Needed only if the column cannot settle it.
        encoding: The name of the text's encoding. By default it is recognised.
        sheet: A workbook's sheet, by name or from 1. Needed only if several hold data.
        quiet: Whether to keep the line from standard error. Warnings are still given.
        select: The symbol whose rows to read from a long-format file, or a mapping from column to
            value, such as `{"ticker": "IBM", "field": "close"}`.
        table: Which of a file's several tables to read: a number from 1, or words of its title.
        missing: A number or text, or a list of them, that stands for no value, besides the usual
            ones. `False` keeps codes such as -999 as values.
        origin: 1900, 1904, 1960 or 1970: where dates that are day numbers count from.
        date_column: The name or position of the dates. Needed only if the wrong one is chosen.
    """
    reading = Reading(
        column,
        kind,
        start,
        end,
        dayfirst,
        decimal,
        encoding,
        sheet,
        select,
        table,
        missing,
        origin,
        date_column,
    )
    return read_series(source, reading, quiet=quiet)[0]


def read_frame(
    source: Any,
    column: str | int | None = None,
    kind: str | None = None,
    *,
    others: str | Sequence[str] = (),
    quiet: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Read the `return` of each period and, if the file has highs and lows, its `range`.

    The range is a variance in the units of the returns: the square of the true range, which reaches
    to the previous close, over 4 ln 2. It is NaN where the high or low is missing or impossible.
    Any verb takes the whole frame in place of the returns.

    Args:
        source: As for `read_returns`.
        column: As for `read_returns`.
        kind: As for `read_returns`.
        others: Further columns to read as they stand, such as a realised variance.
        quiet: As for `read_returns`.
        **options: Any other argument of `read_returns`.
    """
    for name in options.keys() - {field.name for field in dataclasses.fields(Reading)}:
        raise TypeError(f"read_frame() got an unexpected keyword argument {name!r}")
    others = [others] if isinstance(others, str) else list(others)
    reading = Reading(column, kind, **options)
    return as_frame(*read_series(source, reading, others, quiet=quiet, ranges=True))


def as_frame(returns: pd.Series, others: pd.DataFrame | None) -> pd.DataFrame:
    """The returns, with the other columns on their rows. The series' name is kept in `attrs`."""
    frame = returns.to_frame(RETURN)
    for name, values in () if others is None else others.items():
        if name == RETURN:
            raise InputError(f"another column cannot be called {RETURN!r}, as the returns are")
        frame[name] = values.reindex(frame.index)
    frame.attrs["name"] = returns.name
    return frame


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
    ranges: bool = False,
    with_kind: bool = False,
) -> tuple[pd.Series, pd.DataFrame | None]:
    """The returns, and any other columns asked for, on every row of the series.

    With `ranges`, those include the range if there is one. With that or `with_kind`,
    `attrs["kind"]` says what was read.
    """
    name = name or source_name(source)
    with opened(source, reading, name) as table:
        needed = RANGE in regressors and table.named(RANGE) is None
        others = {key: table.find(key) for key in regressors if not (needed and key == RANGE)}
        ranges |= needed
        with_kind |= ranges
        column = table.meant(besides=list(others.values()))
        bars = find_bars(table, column) if ranges and RANGE not in others else None
        wanted = list(dict.fromkeys([column, *others.values(), *(bars or ())]))
        symbol, rows = only_series(table, load_series(table, wanted))
        returns, note = to_returns(table, column, rows, symbol)
        found = {}
        kind = kind_of(table, column, Column.of(table, column, rows)) if with_kind else ""
        if bars and kind != "returns":
            found[RANGE], remark = true_ranges(table, bars, rows, returns, kind)
            note += f"; {remark}"
        if needed and found.get(RANGE) is None:
            raise InputError("a range needs prices with their highs and lows, and it has none")
        columns = {}
        for key, i in others.items():
            if table.date_column_for(i) != table.date_column_for(column):
                rows, column = only_series(table, load_series(table, [i, *others.values()]))[1], i
            columns[key] = Column.of(table, i, rows)
        for one in columns.values():
            one.check(*moments(one.series.index, reading))
    if not quiet:
        print(f"{name}: {note}", file=sys.stderr)
    found |= {key: one.with_gaps() for key, one in columns.items()}
    found = {key: values for key, values in found.items() if values is not None}
    frame = pd.DataFrame(found)
    frame.attrs["kind"] = kind
    return returns, frame if found or with_kind else None


@contextlib.contextmanager
def opened(source: Any, reading: Reading, name: str) -> Iterator[Table]:
    """The file's table. Errors raised while it is in use get the file's name."""
    unit = "line"
    try:
        sections, remarks = read_sections(source, reading)
        separator = find_separator(sections[0].text)
        if len(sections) == 1:
            sections = divide(sections[0], separator)
        elif reading.table is None:
            raise InputError(
                f"it holds {len(sections)} tables, {contents(sections)}: choose one with "
                + option("table")
            )
        at = 0 if reading.table is None else choose(sections, reading.table)
        section, unit = sections[at], sections[at].unit
        if len(sections) > 1:
            title = f", {section.title!r}" * bool(section.title)
            others = ": choose another with --table" * (reading.table is None)
            remarks.append(f"table {at + 1} of {len(sections)} tables{title}{others}")
        preamble = _preamble(sections[0]) if at else ""
        grid = find_grid(section, find_separator(section.text) if len(sections) > 1 else separator)
        yield Table(grid, reading, preamble, remarks)
    except InputError as error:
        cause = re.sub(r"^line(?=s? \d)", unit, str(error))
        raise InputError(f"{name}: {cause}") from None
    except MemoryError:
        raise InputError(f"{name}: it is too large for the memory of this machine") from None


def _preamble(first: Section) -> str:
    """What the top of a file says of missing values holds for its later tables too."""
    return "".join(re.findall(r"(?im)^.*\bmissing\b.*\n", first.text[:20_000]))

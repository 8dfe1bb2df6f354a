"""Reading returns from a file as it was downloaded."""

import contextlib
import re
import sys
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import Any

import pandas as pd

from ..core.errors import DataWarning, InputError, held_warnings, warn, warn_each
from ..core.frames import RANGE, RETURN
from ..core.screening import LEVELS
from .containers.sections import LINES, Contents, Section, take
from .containers.source import read_contents, source_name
from .options import Reading, option
from .returns import Returns, to_returns
from .series import Column, find_bars, moments, true_ranges
from .symbols import load_series, only_series
from .tables.division import choose, contents, divide
from .tables.locate import find_grid
from .tables.price_table import PriceTable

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
    keep: str | None = None,
    timezone: str | None = None,
    splits: Any = None,
) -> pd.Series:
    r"""Read a series of returns, oldest first. One line on standard error says what was understood.

    Prices become log returns, dated by the later price; a return spans any missing prices. A column
    of returns is taken as it is, except that a percent sign divides by 100. Splits and futures'
    rolls that the file shows are taken out. In a column named `PRC`, a minus sign is CRSP's mark of
    a quote, and is dropped with a note.

    Args:
        source: A path, an open file, or `"-"` for standard input: delimited text, a workbook, JSON
            or Parquet.
        column: A name, or a position from 1. By default the adjusted close, then the close.
        kind: `"prices"` or `"returns"`, which are recognised by default; or `"changes"`, for the
            differences of levels such as yields, spreads, and prices that go negative.
        start: The first date to keep a return for. A fault on an earlier date is ignored.
        end: The last. A date with no time includes that whole day. A later fault is ignored too.
        dayfirst: Whether 01/02/2024 is in February. Needed only if the column cannot settle it.
        decimal: `"."` or `","`. Needed only if the column cannot settle it.
        encoding: The name of the text's encoding. UTF-8, Windows-1252, GB2312 and any text with a
            byte-order mark need none.
        sheet: A workbook's sheet, by name or from 1. Needed only if several hold data.
        quiet: Whether to keep the line from standard error. Warnings are still given.
        select: The symbol whose rows to read from a long-format file, or a mapping from column to
            value, such as `{"ticker": "IBM", "field": "close"}`.
        table: Which of a file's several tables to read: a number from 1, or words of its title.
        missing: A number or text, or a list of them, that stands for no value, besides the usual
            ones. `False` keeps codes such as -999, and stray values, as they are.
        origin: 1900, 1904, 1960 or 1970: where dates that are day numbers count from.
        date_column: The name or position of the dates. Needed only if the wrong one is chosen.
        keep: `"last"` or `"first"`: which value to use where a time is repeated, as in ticks.
        timezone: The zone of the times, such as `"Europe/Berlin"`. It tells apart the two passes
            through the hour in which the clocks go back. Times that have an offset are converted.
        splits: What to do with jumps that look like splits, and that the file does not explain:
            `"adjust"` takes the ratio out of each, and `"keep"` keeps them as real moves. By
            default they are an error. A list may also have the dates of true splits, as
            `"2020-08-31"` or, in a panel, `"AAPL=2020-08-31"`. Such a date adjusts that day's jump
            even if it was not suspected, but in a panel a date with no ticker adjusts only
            suspected jumps. Other jumps still need a word, as in `["2020-08-31", "keep"]`.

    Returns:
        The returns, as a Series on their dates.

    Raises:
        InputError: If the file cannot be read, or can be read in two ways. The message names the
            option that settles it, the line that cannot be read, or the date of a faulty price.

    Example:
        >>> prices = io.StringIO("Date,Close\n2024-01-02,100\n2024-01-03,101\n2024-01-04,99")
        >>> mj.read_returns(prices, quiet=True).round(4).tolist()
        [0.01, -0.02]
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
        keep,
        timezone,
        splits,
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
    r"""Read the `return` of each period and, if the file has highs and lows, its `range`.

    The range is a variance in the units of the returns: the square of the true range, which reaches
    to the previous close, over 4 ln 2. It is NaN where the high or low is missing or impossible.
    Any function takes the whole frame in place of the returns.

    Args:
        source: A path, an open file, or `"-"` for standard input.
        column: A name, or a position from 1. By default the adjusted close, then the close.
        kind: `"prices"` or `"returns"`, which are recognised by default; or `"changes"`.
        others: Further columns to read as they stand, such as a realised variance.
        quiet: Whether to leave out the line on standard error that says what was understood.
        **options: Any other argument of `read_returns`.

    Returns:
        A DataFrame with `return`, any `range`, and the `others`.

    Raises:
        InputError: If the file cannot be read, or has no such column.

    Example:
        >>> bars = io.StringIO("Date,High,Low,Close\n2024-01-02,101,99,100\n2024-01-03,103,100,102")
        >>> list(mj.read_frame(bars, quiet=True))
        ['return', 'range']
    """
    others = [others] if isinstance(others, str) else list(others)
    reading = Reading.of("read_frame", options, column=column, kind=kind)
    return as_frame(*read_series(source, reading, others, quiet=quiet, ranges=True))


def as_frame(returns: pd.Series, others: pd.DataFrame | None) -> pd.DataFrame:
    """The returns, with the other columns on their rows. Their `attrs` and name are in `attrs`."""
    frame = returns.to_frame(RETURN)
    for name, values in () if others is None else others.items():
        if name == RETURN:
            raise InputError(f"another column cannot be called {RETURN!r}, as the returns are")
        frame[name] = values.reindex(frame.index)
    frame.attrs = returns.attrs | {"name": returns.name}
    return frame


def example_returns() -> pd.Series:
    """Load daily log returns of the euro in US dollars, from the European Central Bank's rate.

    Returns:
        A Series on its dates.

    Example:
        >>> str(mj.example_returns().index[0].date())
        '1999-01-05'
    """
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
) -> tuple[pd.Series, pd.DataFrame | None]:
    """The returns, and any other columns asked for, on every row of the series.

    With `ranges`, those include the range if there is one, and `attrs["kind"]` says what was read.
    """
    returns, others = read_one(source, reading, regressors, quiet=quiet, name=name, ranges=ranges)
    for warning in returns.warnings:  # A fit words LEVELS alike, so that it is shown once.
        warn(warning if warning == LEVELS else f"{returns.what}: {warning}", DataWarning)
    frame = pd.DataFrame(others)
    frame.attrs["kind"] = returns.kind
    return returns.series, frame if others or ranges else None


def read_one(
    source: Any,
    reading: Reading,
    regressors: Sequence[str] = (),
    *,
    quiet: bool,
    name: str | None = None,
    ranges: bool = False,
) -> tuple[Returns, dict[str, pd.Series]]:
    """As `read_series`, with the warnings about the returns left to the caller."""
    name = name or source_name(source)
    with open_table(source, reading, name) as table:
        needed = RANGE in regressors and table.named(RANGE) is None
        others = {key: table.find(key) for key in regressors if not (needed and key == RANGE)}
        ranges |= needed
        column = table.meant(besides=list(others.values()))
        bars = find_bars(table, column) if ranges and RANGE not in others else None
        wanted = list(dict.fromkeys([column, *others.values(), *(bars or ())]))
        symbol, rows = only_series(table, load_series(table, wanted))
        returns = to_returns(table, column, rows, symbol)
        beside, said = {}, [returns.note]
        if bars and returns.are_differences:
            beside[RANGE], remark = true_ranges(table, bars, rows, returns.series, returns.kind)
            said.append(remark)
        if needed and beside.get(RANGE) is None:
            cause = "its own cannot be used, as the warning says" if beside else "it has none"
            raise InputError(f"a range needs prices with their highs and lows, and {cause}")
        said += table.unused(wanted) if reading.column is None else []
        columns = {}
        for key, i in others.items():
            if table.date_column_for(i) != table.date_column_for(column):
                rows, column = only_series(table, load_series(table, [i, *others.values()]))[1], i
            columns[key] = Column.of(table, i, rows)
        for regressor in columns.values():
            regressor.check(*moments(regressor.series.index, reading))
    if not quiet:
        print(f"{name}: {'; '.join(said)}", file=sys.stderr)
    beside |= {key: regressor.with_gaps() for key, regressor in columns.items()}
    return returns, {key: values for key, values in beside.items() if values is not None}


@contextlib.contextmanager
def about_file(name: str) -> Iterator[None]:
    """Errors get the file's name, and a warning is given once, however often a column is read."""
    try:
        with held_warnings() as held:
            yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: it is too large for the memory of this machine") from None
    finally:
        warn_each(dict.fromkeys(held))


@contextlib.contextmanager
def open_table(source: Any, reading: Reading, name: str) -> Iterator[PriceTable]:
    """The table of a file, or of its `Contents`. See `about_file` for what is said meanwhile."""
    with about_file(name):
        source_contents = read_contents(source, reading)[0]
        try:
            yield _table(source_contents, reading, name)
        except InputError as error:
            cause = re.sub(r"^line(?=s? \d)", source_contents.sections[0].unit, str(error))
            if code_page := source_contents.code_page:
                cause += f". If the text is not in {code_page}, set {option('encoding')}"
            raise InputError(cause) from None


def _table(source_contents: Contents, reading: Reading, name: str) -> PriceTable:
    sections, remarks = source_contents.sections, list(source_contents.remarks)
    if len(sections) == 1:
        sections = divide(sections[0])
    elif reading.table is None:
        raise InputError(
            f"it holds {len(sections)} tables, {contents(sections)}: choose one with "
            + option("table")
        )
    at = 0 if reading.table is None else choose(sections, reading.table)
    section = sections[at]
    if len(sections) > 1:
        title = f", {section.title!r}" if section.title else ""
        others = ": choose another with --table" if reading.table is None else ""
        remarks.append(f"table {at + 1} of {len(sections)} tables{title}{others}")
    return PriceTable(
        find_grid(section), reading, name, _preamble(sections[0]) if at else "", remarks
    )


def _preamble(first: Section) -> str:
    """What the top of a file says of missing values holds for its later tables too."""
    lines = take(first.forwards(), LINES, 20_000)
    return "".join(f"{line.text}\n" for line in lines if re.search(r"(?i)\bmissing\b", line.text))

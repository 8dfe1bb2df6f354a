"""Reading many series: from one wide or long file, or from a file or a sheet for each."""

import itertools
import os
import sys
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import InputError, group_warnings, held_warnings, warn_each
from ..core.frames import RANGE
from ..core.wording import count_text
from .assets import asset_columns
from .cells import as_cells
from .containers.source import read_contents, source_name
from .folders import files_in, joined
from .options import Reading, list_names
from .reader import about_file, as_frame, open_table, read_one
from .returns import Returns, to_returns
from .series import Bars, find_bars, true_ranges
from .symbols import load_series
from .tables.price_table import PriceTable
from .vocabulary import Role, qualifiers, role

CURRENCIES = resources.files("maxent_jax") / "data" / "currencies.csv"
Panel = dict[str, pd.Series | InputError]
Found = dict[str, Any]
"""By asset, its `Returns`, or the error that kept them from being read."""


class Extras(NamedTuple):
    """What to read beside the returns."""

    ranges: bool = False
    group: str | None = None
    """A column of a long-format file that labels each series."""


_NO_EXTRAS = Extras()


def read_panel(
    *sources: Any,
    assets: Sequence[str] | None = None,
    quiet: bool = False,
    ranges: bool = False,
    **options: Any,
) -> dict[str, Any]:
    r"""Read the returns of several assets, each on its own dates.

    Args:
        *sources: One file with a column for each asset, or with their rows in long format; or a
            file for each, or a workbook with a sheet for each, which gives the asset its name; or
            a file for each day. A folder stands for its files.
        assets: The names of those to keep, in order. By default all are kept.
        quiet: Whether to leave out the line on standard error that says what was understood.
        ranges: Whether to give each asset a frame as `read_frame` does, with its `range` if it has
            highs and lows. `fit_many` and `train` take those.
        **options: Any other argument of `read_returns`, which applies to every file.

    Returns:
        A dict from each asset's name to its returns.

    Raises:
        InputError: If a file cannot be read, or an asset is in none.

    Example:
        >>> prices = io.StringIO("Date,SPY,TLT\n2024-01-02,472,98\n2024-01-03,468,99")
        >>> list(mj.read_panel(prices, quiet=True))
        ['SPY', 'TLT']
    """
    reading = Reading.of("read_panel", options)
    listed = sources[0] if len(sources) == 1 and isinstance(sources[0], list | tuple) else sources
    return read_assets(listed, reading, assets, quiet=quiet, ranges=ranges)[0]


def example_currencies() -> pd.DataFrame:
    """Load daily log returns of the euro in four currencies, from the European Central Bank.

    Returns:
        A DataFrame with a column for each currency.

    Example:
        >>> list(mj.example_currencies())
        ['USD', 'GBP', 'JPY', 'AUD']
    """
    with CURRENCIES.open("rb") as stream:
        return pd.DataFrame(read_panel(stream, quiet=True))


def read_assets(
    sources: Sequence[Any],
    reading: Reading,
    assets: Sequence[str] | None = None,
    *,
    quiet: bool = False,
    ranges: bool = False,
) -> tuple[dict[str, Any], set[str]]:
    """`read_panel`, and whether the columns held prices, returns or changes."""
    return as_panel(read_each(sources, reading, assets, quiet=quiet, ranges=ranges), ranges=ranges)


def read_each(
    sources: Sequence[Any],
    reading: Reading,
    assets: Sequence[str] | None,
    *,
    quiet: bool,
    ranges: bool,
) -> dict[str, Returns]:
    """What each asset's column gave. Raises if any gave nothing."""
    if not sources:
        raise InputError("name a file to read")
    sources, reading = joined(list(files_in(sources)), reading), reading.for_a_panel()
    if len(sources) == 1:
        by_asset = read_file(
            sources[0], reading, assets, quiet=quiet, by_ticker=True, extras=Extras(ranges)
        )
        for key, returns in by_asset.items():
            if isinstance(returns, InputError):
                raise InputError(f"{source_name(sources[0])}: {key!r} could not be read: {returns}")
    else:
        files: dict[str, tuple[Any, str]] = {}
        for source in sources:
            path = source if isinstance(source, str | os.PathLike) else source_name(source)
            name = file_stem(Path(path))
            if name in files:
                raise InputError(f"two files are named {name!r}, and each must name its own asset")
            files[name] = source, source_name(source)
        by_asset = _one_each(_keep_assets(files, assets), reading, quiet, ranges)
    return by_asset


def as_panel(by_asset: Found, *, ranges: bool) -> tuple[dict[str, Any], set[str]]:
    """What `read_assets` returns. It gives the warnings."""
    series = _announce(by_asset)
    return as_frames(by_asset) if ranges else series, {
        returns.kind for returns in by_asset.values()
    }


def read_columns(
    source: Any, reading: Reading, *, quiet: bool = False, ranges: bool = False
) -> Panel:
    """The returns of every column, symbol or sheet of a file, or why one has none."""
    reading = reading.for_a_panel()
    by_asset = read_file(source, reading, None, quiet=quiet, by_ticker=False, extras=Extras(ranges))
    series = _announce(by_asset)
    return as_frames(by_asset) if ranges else series


def _announce(by_asset: Found) -> Panel:
    """Give the warnings, each under its assets' names, and return the series."""
    read = {key: returns for key, returns in by_asset.items() if isinstance(returns, Returns)}
    warn_each(group_warnings({key: returns.warnings for key, returns in read.items()}))
    return by_asset | {key: returns.series.rename(key) for key, returns in read.items()}


def as_frames(by_asset: Found) -> dict[str, Any]:
    """Each series as `read_frame` gives it. An error stays as it is."""

    def frame(key: str, returns: Returns) -> pd.DataFrame:
        return as_frame(
            returns.series.rename(key),
            None if returns.ranges is None else returns.ranges.to_frame(RANGE),
        )

    return {
        key: frame(key, returns) if isinstance(returns, Returns) else returns
        for key, returns in by_asset.items()
    }


def _one_each(
    sources: dict[str, tuple[Any, str]], reading: Reading, quiet: bool, ranges: bool
) -> Found:
    """By asset, from its file or its sheet, and what to call that."""
    by_asset = {}
    for asset, (source, name) in sources.items():
        with held_warnings() as held:
            returns, columns = read_one(source, reading, quiet=quiet, name=name, ranges=ranges)
        by_asset[asset] = returns._replace(
            warnings=held + returns.warnings, ranges=columns.get(RANGE)
        )
    return by_asset


def read_file(
    source: Any,
    reading: Reading,
    assets: Sequence[str] | None,
    *,
    quiet: bool,
    by_ticker: bool,
    extras: Extras = _NO_EXTRAS,
) -> Found:
    """Every series of one file."""
    name = source_name(source)
    with about_file(name):
        sheets = read_contents(source, reading, sheets=True)
    if len(sheets) > 1:
        each = {str(page.sheet): (page, f"{name}, sheet {page.sheet!r}") for page in sheets}
        return _one_each(_keep_assets(each, assets), reading, quiet, extras.ranges)
    with open_table(sheets[0], reading, name) as table:
        columns = asset_columns(table, assets)
        by_asset, origins = _read_each_column(table, columns, extras)
        keys = _tickers(list(by_asset)) if by_ticker else list(by_asset)
        by_asset = _keep_assets(dict(zip(keys, by_asset.values(), strict=True)), assets)
    if not quiet:
        used = {column for key, column in zip(keys, origins, strict=True) if key in by_asset}
        used |= {i for column in used for i in _bars(table, column, extras) or ()}
        is_wide = len(keys) == len(columns)
        size = count_text(len(by_asset), "column") if is_wide else f"{len(by_asset):,} series"
        length = count_text(len(table.cells.lines))
        said = [f"{size} and {length}: {list_names(by_asset)}", *_kinds(by_asset)]
        print(f"{name}: {'; '.join(said + table.unused(used) + table.remarks)}", file=sys.stderr)
    return by_asset


def _bars(table: PriceTable, column: int, extras: Extras) -> Bars | None:
    return find_bars(table, column) if extras.ranges and table.grid.header else None


def _read_each_column(
    table: PriceTable, columns: list[int], extras: Extras
) -> tuple[Found, list[int]]:
    """Every series in these columns, and the column of each."""
    by_asset: Found = {}
    origins = {}
    for block in [[*group] for _, group in itertools.groupby(columns, table.date_column_for)]:
        bars = {column: _bars(table, column, extras) for column in block}
        wanted = dict.fromkeys([*block, *(i for bar in bars.values() for i in bar or ())])
        series = load_series(table, list(wanted))
        named = table.named(extras.group) if extras.group else None
        labels = None if named is None else table.cells.columns.get(named)
        for (symbol, rows), column in itertools.product(series.items(), block):
            words = [symbol or "(no symbol)"] if len(series) > 1 else []
            words += [table.grid.names[column]] if len(columns) > 1 or not words else []
            origins[key := " ".join(words)] = column
            try:
                if symbol == "":
                    raise InputError("some rows have no symbol: give them one, or delete them")
                with held_warnings() as held:
                    returns = to_returns(table, column, rows, symbol)
                    bar = bars[column] if returns.are_differences else None
                    if bar and not np.isnan(table.values(bar.high).values[rows]).all():
                        returns = returns._replace(
                            ranges=true_ranges(table, bar, rows, returns.series, returns.kind)[0]
                        )
                group = None if labels is None else str(as_cells(labels[rows[:1]])[0])
                by_asset[key] = returns._replace(warnings=held + returns.warnings, group=group)
            except InputError as error:
                by_asset[key] = error
    return by_asset, list(origins.values())


def _kinds(by_asset: Found) -> list[str]:
    """How many series were read as what, and what was repaired."""
    notes, said = (
        [returns.note for returns in by_asset.values() if isinstance(returns, Returns)],
        [],
    )
    for what in ("read as prices", "read as returns", "read as levels", "missing-value code"):
        if count := sum(what in note for note in notes):
            said.append(f"{count:,} {what}" if "read" in what else f"{what}s skipped in {count:,}")
    repairs = {
        key: returns.repairs for key, returns in by_asset.items() if isinstance(returns, Returns)
    }
    return [*said, *group_warnings(repairs, "read those alone to see them")]


def _tickers(names: list[str]) -> list[str]:
    """Without a word for the price that every name starts with, as in Close SPY and Close TLT."""
    words = [name.split(" ") for name in names]
    for count in range(min(map(len, words)) - 1, 0, -1):
        field, *others = {" ".join(parts[:count]) for parts in words}
        if not others and role(field) <= Role.PRICE and not qualifiers(field)[1]:
            return [" ".join(parts[count:]) for parts in words]
    return names


def _keep_assets(panel: dict[str, Any], assets: Sequence[str] | None) -> dict[str, Any]:
    names = list(panel) if assets is None else [assets] if isinstance(assets, str) else assets
    if unknown := [name for name in names if name not in panel]:
        raise InputError(f"there is no asset {list_names(unknown)}; there are {list_names(panel)}")
    return {name: panel[name] for name in names}


def file_stem(path: Path) -> str:
    """A file's name without its endings. That of BRK.B.csv.gz is BRK.B."""
    packed = path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip")
    packed &= path.stem.lower().endswith((".csv", ".txt", ".tsv", ".json"))
    return Path(path.stem).stem if packed else path.stem

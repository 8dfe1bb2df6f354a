"""Reading many series: from one wide or long file, or from a file for each."""

import dataclasses
import itertools
import os
import sys
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.errors import InputError
from .options import Reading, counted, listing, option
from .reader import opened, read_series
from .returns import to_returns
from .source import source_name
from .symbols import load_series, may_label
from .table import Table
from .vocabulary import Role, qualifiers, role

CURRENCIES = resources.files("maxent_jax") / "data" / "currencies.csv"
Panel = dict[str, pd.Series | InputError]


def read_panel(
    *sources: Any, assets: Sequence[str] | None = None, quiet: bool = False, **options: Any
) -> dict[str, pd.Series]:
    """Read the returns of several assets, each on its own dates.

    Args:
        *sources: One file with a column for each asset, or with their rows in long format; or a
            file for each, which gives the asset its name.
        assets: The names of those to keep, in order. By default all are kept.
        quiet: As for `read_returns`.
        **options: Any other argument of `read_returns`, which applies to every file.
    """
    for name in options.keys() - {field.name for field in dataclasses.fields(Reading)}:
        raise TypeError(f"read_panel() got an unexpected keyword argument {name!r}")
    listed = sources[0] if len(sources) == 1 and isinstance(sources[0], list | tuple) else sources
    return read_assets(listed, Reading(**options), assets, quiet=quiet)[0]


def example_currencies() -> pd.DataFrame:
    """Daily log returns of the euro in four currencies, from the European Central Bank's rates."""
    with CURRENCIES.open("rb") as stream:
        return pd.DataFrame(read_panel(stream, quiet=True))


def read_assets(
    sources: Sequence[Any],
    reading: Reading,
    assets: Sequence[str] | None = None,
    *,
    quiet: bool = False,
) -> tuple[dict[str, pd.Series], set[str]]:
    """`read_panel`, and whether the columns held prices, returns or levels."""
    if not sources:
        raise InputError("name a file to read")
    if len(sources) == 1:
        panel, kinds = read_columns(sources[0], reading, quiet=quiet)
        panel = _among(_by_ticker(panel), assets)
        for key, one in panel.items():
            if isinstance(one, InputError):
                raise InputError(f"{source_name(sources[0])}: {key!r} could not be read: {one}")
        return panel, kinds
    panel, kinds = {}, set()
    for source in sources:
        path = source if isinstance(source, str | os.PathLike) else source_name(source)
        name = _stem(Path(path))
        if name in panel:
            raise InputError(f"two files are named {name!r}, and each must name its own asset")
        panel[name], others = read_series(source, reading, quiet=quiet, with_kind=True)
        assert others is not None
        kinds.add(others.attrs["kind"].replace("changes", "levels"))
    return _among(panel, assets), kinds


def _by_ticker(panel: Panel) -> Panel:
    """Without a word for the price that every name starts with, as in Close SPY and Close TLT."""
    fields, _, tickers = zip(*(key.rpartition(" ") for key in panel), strict=True)
    if len(set(fields)) > 1 or role(fields[0]) > Role.PRICE or qualifiers(fields[0])[1]:
        return panel
    return dict(zip(tickers, panel.values(), strict=True))


def _among(panel: Panel, assets: Sequence[str] | None) -> Panel:
    names = list(panel) if assets is None else [assets] if isinstance(assets, str) else assets
    if unknown := [name for name in names if name not in panel]:
        raise InputError(f"there is no asset {listing(unknown)}; there are {listing(panel)}")
    return {name: panel[name] for name in names}


def _stem(path: Path) -> str:
    """A file's name without its endings. That of BRK.B.csv.gz is BRK.B."""
    packed = path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip") and path.stem.lower().endswith(
        (".csv", ".txt", ".tsv", ".json")
    )
    return Path(path.stem).stem if packed else path.stem


def read_columns(source: Any, reading: Reading, *, quiet: bool = False) -> tuple[Panel, set[str]]:
    """The returns of every column or symbol, or why one has none; and what they were read as."""
    panel: Panel = {}
    notes = []
    with opened(source, reading, source_name(source)) as table:
        columns = _panel_columns(table)
        for block in [[*group] for _, group in itertools.groupby(columns, table.date_column_for)]:
            series = load_series(table, block)
            for (symbol, rows), column in itertools.product(series.items(), block):
                own = [table.grid.names[column]] * (len(columns) > 1 or len(series) == 1)
                key = " ".join([str(symbol)] * (len(series) > 1) + own)
                try:
                    panel[key], note = to_returns(table, column, rows, symbol)
                    notes.append(note)
                except InputError as error:
                    panel[key] = error
    size = counted(len(panel), "column") if len(series) == 1 else f"{len(panel):,} series"
    said = [f"{size} and {counted(len(table.cells.lines))}: {listing(panel)}"]
    for what in ("read as prices", "read as returns", "read as levels", "missing-value code"):
        if count := sum(what in note for note in notes):
            said.append(f"{count:,} {what}" if "read" in what else f"{what}s skipped in {count:,}")
    if not quiet:
        print(f"{source_name(source)}: {'; '.join(said + table.remarks)}", file=sys.stderr)
    return panel, {
        kind
        for kind in ("prices", "returns", "levels")
        for note in notes
        if f"read as {kind}" in note
    }


def _panel_columns(table: Table) -> list[int]:
    """The columns of values: in a long-format table the likeliest, and in a wide one all."""
    asked, roles = table.reading.column, table.grid.roles
    best = table.preferred(table.numeric) if asked is None else [table.find(asked)]
    measured = [i for i in best if not may_label(table, i)] or best[-1:]
    if len(load_series(table, measured[:1])) > 1:
        return measured
    if asked is not None:
        raise InputError(
            f"it is not in long format, so all its columns are read: drop {option('column')}"
        )
    known = roles[best[0]] <= Role.CLOSE
    if known and len(best) > 1:
        return best
    # Tickers such as LOW and OPEN look like headers, so nothing is ruled out by its name alone.
    return [i for i in table.numeric if not (known and roles[i] == Role.OTHER)]

"""Long-format tables, in which a column of symbols says whose each row is."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError
from .cells import as_cells
from .numbers import is_number
from .options import list_names, option
from .tables.price_table import PriceTable
from .vocabulary import Role


def load_series(table: PriceTable, columns: list[int]) -> dict[str | None, Any]:
    """Load these columns, and return the rows of each series that was selected.

    If the table is one series, and nothing was selected, its symbol is None.
    """
    selection = table.reading.selection
    candidates = [i for i in table.others if i not in columns and may_label(table, i)]
    announced = [i for i in candidates if table.grid.roles[i] == Role.SYMBOL]
    if not selection and not any(len(set(table.sampled(i))) > 1 for i in announced):
        table.load(columns)
        rows = np.arange(len(table.cells.lines))
        if not (candidates and _repeats(table, rows)):
            return {None: rows}
    labels = [i for i in table.others if i not in columns] if selection else candidates
    table.load(columns, labels)
    text = {i: _tidy(table.cells.columns[i]) for i in labels}
    rows = np.arange(len(table.cells.lines))
    chosen: list[str] = []
    for name, value in selection:
        column, value = _locate(table, text, candidates, name, value)
        rows, chosen = rows[_belongs(table, text[column], value)[rows]], [*chosen, value]
    if not len(rows):
        raise InputError(f"no row has all of {list_names(chosen)}")
    key = _key(table, {i: text[i] for i in candidates}, rows)
    if key is None:
        return {" ".join(chosen) or None: rows}
    symbols = pd.unique(np.delete(text[key], list(table.cells.broken)))
    groups = pd.Series(rows).groupby(text[key][rows], sort=False).indices
    strays = rows[~np.isin(text[key][rows], symbols)] if table.cells.broken else rows[:0]
    return {
        " ".join([*chosen, symbol]): np.union1d(rows[groups[symbol]], strays)
        for symbol in symbols
        if symbol in groups
    }


def only_series(table: PriceTable, series: dict[str | None, Any]) -> tuple[str | None, Any]:
    """The symbol and the rows of the one series that is meant."""
    if len(series) == 1:
        return next(iter(series.items()))
    rows = np.unique(np.concatenate(list(series.values())))
    held = f"it holds {len(series):,} series, {list_names(series)}"
    if table.dates is None or _repeats(table, rows):
        again = "once more, " if table.reading.selection else ""
        raise InputError(f"{held}: choose {again}with {option('select')}, or fit --all-columns")
    # A ticker that was renamed, or one futures contract after another.
    table.remarks.append(f"{list_names(series)} joined into one series")
    return None, rows


def may_label(table: PriceTable, column: int) -> bool:
    """Whether a column holds text or whole numbers."""
    cells = table.sampled(column)
    return bool(cells) and (
        table.grid.roles[column] == Role.SYMBOL
        or all(cell.removesuffix(".0").isdigit() or not is_number(cell) for cell in cells)
    )


def _tidy(cells: Any) -> Any:
    """Labels without padding, a spreadsheet's apostrophe, or the `.0` of a float."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    tidy = [cell.strip().lstrip("'") for cell in as_cells(distinct)]
    tidy = [cell[:-2] if cell.endswith(".0") and cell[:-2].isdigit() else cell for cell in tidy]
    return np.array(tidy, dtype=object)[codes]


def _repeats(table: PriceTable, rows: Any, labels: Any = None) -> int:
    """How many of these rows have the date, and any label, of an earlier one."""
    if table.dates is None:
        return 0
    rows = rows[~table.dates.faults[rows]]
    dates = table.dates.values[rows]
    if labels is None:
        return 0 if dates.is_unique else int(dates.duplicated().sum())
    return int(pd.MultiIndex.from_arrays([dates, labels[rows]]).duplicated().sum())


def _key(table: PriceTable, text: dict[int, Any], rows: Any) -> int | None:
    """The column that divides these rows into series: by its name, or by making dates unique."""
    sound = np.setdiff1d(rows, list(table.cells.broken)) if table.cells.broken else rows
    sizes = {i: len(pd.unique(labels[sound])) for i, labels in text.items()}
    repeats = _repeats(table, sound)
    # Where the prices themselves are wanted, one row for each symbol is enough.
    most = len(sound) / (1 if table.reading.keeps_levels and repeats else 2)
    dividing = [i for i in text if 1 < sizes[i] <= most]
    left = {i: _repeats(table, sound, text[i]) if repeats else 0 for i in dividing}
    announced = [i for i in dividing if table.grid.roles[i] == Role.SYMBOL]
    unique = [i for i in dividing if repeats and left[i] <= 0.05 * repeats]
    return min(announced or unique, key=lambda i: (left[i], sizes[i]), default=None)


def _locate(
    table: PriceTable, text: dict[int, Any], candidates: list[int], name: str | None, value: str
) -> tuple[int, str]:
    """The column that holds a selected value, and the value as the file spells it."""
    before, equals, after = value.partition("=")
    if name is None and equals and table.named(before) in text:  # But EURUSD=X is a ticker.
        name, value = before, after.strip()
    if name is not None and table.named(name) not in text:
        raise InputError(f"it has no column {name!r} to select by; it has {table.listing([*text])}")
    among = candidates if name is None else [i for i in text if i == table.named(name)]
    distinct = {i: pd.unique(text[i]) for i in among}
    for same in (str, str.casefold):
        matches = [(i, label) for i in among for label in distinct[i] if same(label) == same(value)]
        matches = [
            match for match in matches if table.grid.roles[match[0]] == Role.SYMBOL
        ] or matches
        if len({tuple(np.flatnonzero(text[i] == label)) for i, label in matches}) > 1:
            raise InputError(
                f"{value!r} stands in the columns {table.listing([i for i, _ in matches])}: say "
                f'which, as --select NAME={value} (select={{"NAME": "{value}"}} in Python)'
            )
        if matches:
            return matches[0]
    key = _key(table, {i: text[i] for i in among}, np.arange(len(table.cells.lines)))
    announced = [i for i in among if name or table.grid.roles[i] == Role.SYMBOL]
    for i in [key] if key is not None else announced[:1]:
        held = f"column {table.grid.names[i]!r} holds {list_names(distinct[i])}"
        raise InputError(f"no row has {value!r} to select; {held}")
    raise InputError(
        f"it has no column of symbols in which to select {value!r}; to choose among its columns, "
        f"use {option('column')} or, for the assets of a panel, name each with --asset (assets=)"
    )


def _belongs(table: PriceTable, labels: Any, value: str) -> Any:
    """The rows with this label, and any ragged ones whose label may have been pushed aside."""
    belongs, broken = labels == value, list(table.cells.broken)
    if broken:
        belongs[broken] |= ~np.isin(labels[broken], pd.unique(np.delete(labels, broken)))
    return belongs

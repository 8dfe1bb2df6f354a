"""Which rows of a table of holdings are positions, and which are cash, totals or footers."""

import re
from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.wording import count_text
from ..cell_kinds import kind
from ..numbers import is_missing, readings
from ..options import list_names
from ..vocabulary import is_total, plain
from .table import HoldingsTable, Row
from .words import (
    NAMES,
    QUANTITIES,
    SIZES,
    WEIGHTS,
    Field,
    is_an_option,
    is_cash,
    is_short,
    names_a_total,
)


class KnownAssets:
    """Finds the asset that a cell names, though it may be spelled as another vendor would."""

    def __init__(self, names: Collection[str]):
        self._exact, self._loose = set(names), defaultdict(set)
        for name in names:
            for spelling in (name, re.sub(r"\.[A-Z]{1,2}$", "", name)):
                self._loose[self._key(spelling)].add(name)

    @staticmethod
    def _key(name: str) -> str:
        """Without case, marks, Bloomberg's ending, or the zeros that a spreadsheet drops."""
        name = re.sub(r"(?i) [A-Z]{2} Equity$", "", " ".join(name.split())).lstrip("'")
        if kind(name) in "nd":
            return name.lstrip("0") if name.isdigit() and len(name) > 5 else name
        return re.sub(r"[-./ ]", "", name).casefold()

    def find(self, cell: str) -> str | None:
        """The asset's own name, if the cell names exactly one."""
        if cell in self._exact:
            return cell
        if not cell or (cell[0] in "-.0123456789" and "." in cell and cell[-1].isdigit()):
            return None
        matches = self._loose.get(self._key(cell), ())
        return next(iter(matches)) if len(matches) == 1 else None

    def __call__(self, cell: str) -> bool:
        return self.find(cell) is not None


class RowKinds(NamedTuple):
    """What each row of a table is."""

    names: list[str]
    assets: Any
    """Whether it names one of the assets."""
    cash: Any
    totals: Any
    """Whether its label says that it is a total."""


def name_column(table: HoldingsTable, known: KnownAssets) -> int | None:
    """The column that names most assets or, failing that, has names. None if there is none."""
    used = [i for i in range(len(table.header)) if any(row(i) for row in table.rows)]
    texts = [i for i in used if not table.has_numbers(i) or table.fields[i] in NAMES]
    if len(used) < 2:
        return None

    def rank(column: int) -> tuple[int, bool, bool, bool]:
        matched = {known.find(row(column)) for row in table.rows} - {None}
        field = table.fields[column]
        is_size = field in SIZES and column not in texts
        return len(matched) * (not is_size), field == Field.SYMBOL, field in NAMES, column in texts

    best = max(used, key=rank)
    if not any(rank(best)) and not table.header[best]:
        return None if table.counts_rows(best) and table.rows[0](best) == "0" else best
    return best


def classify_rows(table: HoldingsTable, named: int | None, known: KnownAssets) -> RowKinds:
    """Tell the rows apart by their labels. An asset's name comes before any other meaning."""
    described = [i for i in table.columns(Field.DESCRIPTION) if i != named]
    classified = []
    for row in table.rows:
        symbol = "" if is_missing(row(named)) and not known(row(named)) else row(named)
        description = next((row(i) for i in described if not is_missing(row(i))), "")
        texts = (cell for cell in row.cells if kind(cell) == "t")
        label = symbol or description or next(texts, "")
        asset = known.find(symbol)
        classes = [row(i) for i in table.columns(Field.CLASS)]
        total = asset is None and names_a_total(label)
        cash = asset is None and not total and is_cash(label, description, classes)
        classified.append(
            (asset or label, asset is not None or (named is None and not label), cash, total)
        )
    names, *flags = zip(*classified, strict=True)
    exact = {row(named) for row in table.rows}
    # Where the file has an asset's own name, any other spelling of it is another security.
    row_kinds = [
        row(named) if flag and name in exact else name
        for row, name, flag in zip(table.rows, names, flags[0], strict=True)
    ]
    return RowKinds(row_kinds, *(np.array(flag, dtype=bool) for flag in flags))


def read_amounts(
    table: HoldingsTable, columns: list[int], rows: RowKinds, what: str
) -> tuple[Any, Any, list[str]]:
    """The numbers, which rows are positions or cash, and what to say of the other rows."""
    parsed = table.numbers(columns, small=what == WEIGHTS)
    amounts, held = parsed.values.copy(), np.zeros(len(table.rows), dtype=bool)
    others = table.columns(*SIZES)
    notes: list[str] = []
    totals: list[int] = []
    for at, (row, name) in enumerate(zip(table.rows, rows.names, strict=True)):
        empty = np.isnan(amounts[at])
        if not rows.assets[at] and empty.all() and not _may_be_held(row, name, columns, others):
            notes += [name] if not rows.cash[at] and not rows.totals[at] else []
            held[at] = rows.cash[at]
        elif row.fault:
            raise InputError(row.place + row.fault)
        elif rows.totals[at] or (rows.cash[at] and not parsed.faults[at].any()):
            held[at] = rows.cash[at]
        elif empty.any():
            column = columns[int(np.argmax(empty))]
            cell, header = row(column), table.header[column]
            has = f"{cell!r:.40}" if cell else "none"
            has += f" on {header}" if kind(header) == "d" else ""
            has += ", whose decimal mark is not that of the rest" if kind(cell) == "n" else ""
            raise InputError(f"{row.place}: {what} must be numbers, and {name!r} has {has}")
        else:
            held[at] = True
        if not rows.totals[at] and _is_held_short(table, row, name):
            amounts[at] = -np.abs(amounts[at])
    amounts[held] = np.nan_to_num(amounts[held])
    for at in np.flatnonzero(~np.isnan(amounts).any(axis=1) & ~rows.assets & ~rows.cash).tolist():
        name = rows.names[at]
        if rows.totals[at] or not name or (is_total(name) and len(name.split()) < 3):
            held[at] = False
            if _adds_up(amounts, held, rows.cash, at, totals[-1] if totals else 0, what):
                totals.append(at)
            elif not rows.totals[at]:
                held[at] = True
            elif what != QUANTITIES:
                raise InputError(
                    f"{table.rows[at].place}: {name!r} is {amounts[at, 0]:,.10g}, but the rows add "
                    f"up to {amounts[held, 0].sum():,.10g}: add those that are missing, with any "
                    'cash as a row named "Cash", or delete the total'
                )
    said = [f"{count_text(len(totals), 'total')} checked and left out"] if totals else []
    if count := table.skipped + len(notes):
        named = [name for name in notes if re.fullmatch(r"\S{1,12}", name)]
        such = f", such as {list_names(named, 5)}" if named else ""
        said.append(f"{count_text(count)} with no position skipped{such}")
    return amounts, held, said


def refuse_options(table: HoldingsTable, rows: RowKinds) -> None:
    """Raise at an option that stands under the name of its asset."""
    for row, name, is_asset in zip(table.rows, rows.names, rows.assets, strict=True):
        if is_asset and any(is_an_option(cell) for cell in row.cells if cell != name):
            raise InputError(
                f"{row.place} is an option on {name!r}, whose risk is not that of its shares: "
                "delete the row, or give the shares that it is equivalent to"
            )


def is_marked_short(table: HoldingsTable, row: Row, name: str) -> bool:
    """Whether a row's side, or a label, says that it is short."""
    labels = table.columns(Field.UNKNOWN, Field.POSITION, Field.CLASS, Field.ACCOUNT)
    if is_short(row(table.first(Field.SIDE))):
        return True
    return any(row(i) != name and plain(row(i)) in ("short", "short sale") for i in labels)


def _is_held_short(table: HoldingsTable, row: Row, name: str) -> bool:
    """By its words, or by a quantity or a value below zero, though another column has no sign."""
    if is_marked_short(table, row, name):
        return True
    sizes = (row(i) for i in table.columns(Field.QUANTITY, Field.VALUE))
    return any(kind(cell) == "n" and np.nanmax(readings(cell)) < 0 for cell in sizes)


def _may_be_held(row: Row, name: str, columns: list[int], sizes: list[int]) -> bool:
    """Whether a row with no amount is a damaged position, and not a heading or a footer."""
    if plain(name) in ("redutor", "reductor") or names_a_total(name):  # B3's divisor.
        return False
    if any(kind(row(i)) == "n" and np.nanmax(np.abs(readings(row(i)))) for i in sizes):
        return True
    damaged = any(kind(row(i)) in "tn" and row(i)[0].isdigit() for i in columns)
    return damaged and re.fullmatch(r"[A-Z\d.-]{1,12}", name) is not None


def _adds_up(amounts: Any, held: Any, cash: Any, at: int, since: int, what: str) -> bool:
    """Whether a row is the sum of all the rows, or of those since the last total.

    It may leave out the cash. The total of weights may also be the whole capital.
    """
    places, total = np.arange(len(held)), amounts[at]
    spans = (held, held & (places < at), held & (places < at) & (places >= since))
    sums = [amounts[span & kept].sum(axis=0) for span in spans for kept in (True, ~cash)]
    if any(np.allclose(added, total, rtol=0.01 if what == WEIGHTS else 0.001) for added in sums):
        return True
    whole = np.isin(total, (1, 100)).all()
    return bool(what == WEIGHTS and whole and (np.abs(sums[0] / total) > 0.5).all())

"""Reading what a portfolio holds: weights, market values or quantities, from a file or a frame."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ..cell_kinds import kind
from ..containers.sections import Section
from ..containers.source import read_contents
from ..containers.typed import section_of_rows
from ..dates.parsing import from_numbers, parse_dates
from ..numbers import is_missing, readings
from ..options import Reading, list_names
from ..vocabulary import is_total, plain
from .rows import (
    KnownAssets,
    RowKinds,
    classify_rows,
    name_column,
    read_amounts,
    refuse_options,
)
from .table import HoldingsTable, find_table, rows_of
from .words import (
    QUANTITIES,
    SIZES,
    VALUES,
    WEIGHTS,
    Field,
    is_for_comparison,
    names_a_currency,
    says_percent,
)

MOST_LEVERAGE = 20
"""Bare numbers that hold more than so many times the capital are probably not shares of it."""
_FEWEST_PERCENT = 5
"""Numbers that add up to less may be fractions, whatever their header says."""


@dataclasses.dataclass(frozen=True)
class Holdings:
    """The positions of a table, without its cash and its totals."""

    kind: str
    """`WEIGHTS`, as fractions of the capital; `VALUES`; or `QUANTITIES`."""
    amounts: pd.DataFrame
    """A column for each position, and one row or a row for each date."""
    named: bool
    """Whether the table names its positions. If not, they are in the order of the assets."""
    cash: float
    """Beside values or quantities, the money that is held."""
    complete: bool
    """Whether it is a list of positions, which leaves out what is not held."""
    remarks: list[str]
    """What was understood."""


def read_holdings(source: Any, assets: Collection[str] = (), *, shares: bool = True) -> Holdings:
    """Read a file or a frame of weights, a fund's holdings, or a broker's positions.

    Args:
        source: A path, an open file, or a DataFrame whose index holds any names or dates.
        assets: The names to expect. They show which column holds the names, and are never taken
            for cash or a total.
        shares: Whether shares of the capital are wanted. If not, quantities are.
    """
    table, remarks = table_of_holdings(source, known := KnownAssets(assets))
    holdings = _holdings(table, known, shares)
    return dataclasses.replace(holdings, remarks=[*holdings.remarks, *remarks])


def table_of_holdings(source: Any, known: KnownAssets) -> tuple[HoldingsTable, list[str]]:
    """The table of a file or a frame, and what to say of where it was found."""
    remarks: list[str] = []
    if isinstance(source, pd.DataFrame):
        section = _as_section(source, known)
    else:
        sections, remarks, *_ = read_contents(source, Reading(), by_name=True)[0]
        if len(sections) > 1:
            raise InputError(f"it holds {len(sections)} tables: save the holdings alone")
        section = sections[0]
    rows, separator = rows_of(section, known)
    if not rows:
        raise InputError("it is empty")
    return find_table(rows, separator, known), remarks


def _as_section(frame: pd.DataFrame, known: KnownAssets) -> Section:
    """A frame as its file would be, without labels that only count its rows or its columns."""

    def labels(index: pd.Index) -> bool:
        counts = index.dtype.kind in "iu" and index.name is None
        return not counts or all(known(str(label)) for label in index)

    if all(known(str(label)) for label in frame.index):  # An asset's name may be a tuple.
        frame = frame.set_axis(frame.index.to_flat_index())
    frame = frame.apply(lambda column: column.astype(float) if column.dtype == bool else column)
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    header = ["" if name == 0 and not known("0") else name for name in frame.columns]
    if labels(frame.index):
        each = frame.index.to_frame().to_numpy(object).tolist()
        rows = [[*label, *row] for label, row in zip(each, rows, strict=True)]
        header = [*frame.index.names, *header]
    headed = labels(frame.columns)
    return section_of_rows([header] * headed + rows, first_line=int(not headed), unit="row")


def _holdings(table: HoldingsTable, known: KnownAssets, shares: bool) -> Holdings:
    named = name_column(table, known)
    rows = classify_rows(table, named, known)
    dates = _dates_across(table, named)
    if dates is None:
        column, what = _size_column(table, named, rows, shares)
        columns, header = [column], table.header[column]
    else:
        columns, what, header = list(dates), WEIGHTS if shares else QUANTITIES, ""
    refuse_options(table, rows)
    amounts, held, remarks = read_amounts(table, columns, rows, what)
    cash, positions = rows.cash & held, held & ~rows.cash
    if not positions.any():
        raise InputError("it has no position besides cash")
    if table.first(Field.DATE) is not None and dates is None and named is not None:
        times = _dates_down(table, rows, amounts, held, what)
    else:
        times = None
    money = 0.0
    if what == WEIGHTS:
        cells = [[row(i) for i in columns] for row in table.rows]
        signed = np.char.find(np.array(cells), "%") >= 0
        each = amounts[held] if times is None else _by_date(amounts[held, 0], times)
        totals = amounts[rows.totals & ~held]
        divisor, said = _divisor(each, signed[held], totals, header, table)
        amounts, remarks = np.where(signed, amounts, amounts / divisor), [*said, *remarks]
        if times is None and _has_several_accounts(table, rows) and amounts[held].sum() > 1.05:
            raise InputError("its weights are shares of several accounts: give market values")
    elif shares:
        if table.first(Field.EXCHANGE_RATE) is None:
            _check_signs([table.rows[at](columns[0]) for at in np.flatnonzero(held)])
        amounts, money = _in_one_currency(table, amounts, rows, held, what, header)
    complete = (what != WEIGHTS and shares) or len(table.columns(*SIZES)) > 1 or times is not None
    names = [name for name, kept in zip(rows.names, positions, strict=True) if kept]
    if times is None:
        index = None if dates is None else pd.DatetimeIndex(list(dates.values()))
        frame = pd.DataFrame(amounts[positions].T, index, names if named is not None else None)
        frame = _without_repeats(frame, table, positions, what, remarks)
    else:
        keys = pd.MultiIndex.from_arrays([times[positions[held]], names])
        if not keys.is_unique:
            raise InputError("it names an asset twice on one date")
        frame = pd.Series(amounts[positions, 0], keys).unstack(fill_value=0.0)
    if cash.any():
        labels = dict.fromkeys(np.array(rows.names)[cash].tolist())
        remarks.append(f"{list_names(labels, 5)} taken as cash")
    if header and (what != WEIGHTS or complete) and (shares or complete):
        remarks.insert(0, f"column {header!r} read as {what}")
    return Holdings(what, frame, named is not None, money, complete, remarks)


def _check_signs(cells: list[str]) -> None:
    """Raise if amounts are written in several currencies."""
    signs = dict.fromkeys(re.findall(r"[A-Z]{0,2}[$€£¥₹₩]|\b[A-Z]{3}\b", " ".join(cells)))
    if len(signs) > 1:
        raise InputError(f"its amounts are in {list_names(signs)}: convert them to one currency")


def _dates_across(table: HoldingsTable, named: int | None) -> dict[int, Any] | None:
    """By column, the date that heads it, if the columns are headed by dates."""
    others = [i for i in range(len(table.header)) if i != named]
    columns = [i for i in others if kind(table.header[i]) == "d" or table.has_numbers(i)]
    cells = [table.header[i] for i in columns]
    announced = named is not None and table.fields[named] == Field.DATE
    if not cells or not (announced or sum(kind(c) == "d" for c in cells) > len(cells) / 2):
        return None
    columns = [i for i in columns if not is_total(table.header[i])]
    return dict(zip(columns, _as_dates([table.header[i] for i in columns]), strict=True))


def _as_dates(cells: list[str]) -> pd.DatetimeIndex:
    if all(kind(cell) == "n" for cell in cells):
        numbers = np.array([np.nanmax(readings(cell)) for cell in cells])
        if (counted := from_numbers(numbers, None, years=False)) is not None:
            return counted
    try:
        parsed = parse_dates(np.array(cells, dtype=object), None)
    except InputError:
        raise InputError(
            "cannot tell whether the dates put the day or the month first: write them as 2024-01-31"
        ) from None
    if parsed.faults.any():
        raise InputError(parsed.explain(int(np.argmax(parsed.faults))))
    return parsed.values


def _dates_down(table: HoldingsTable, rows: RowKinds, amounts: Any, held: Any, what: str) -> Any:
    """The date of each row that is held, if the table is in long format. Otherwise None."""
    column = table.first(Field.DATE)
    cells = [row(column) for row, kept in zip(table.rows, held, strict=True) if kept]
    names = np.array(rows.names)[held].tolist()
    sums = pd.Series(amounts[held, 0]).groupby(np.array(cells)).sum()
    whole = what == WEIGHTS and sums.round(1).isin((1, 100)).all()
    if len(set(cells) - {""}) < 2 or not (whole or len(set(names)) < len(names)):
        return None
    if what != WEIGHTS:
        raise InputError(
            f"it has {what} on several dates: keep the rows of one date or, if they are lots that "
            "are all held, delete the column of dates"
        )
    return _as_dates(cells)


def _by_date(amounts: Any, times: pd.DatetimeIndex) -> Any:
    """The amounts of a long table, in a column for each date."""
    each = pd.Series(amounts).groupby(times.to_numpy())
    return pd.concat([day.reset_index(drop=True) for _, day in each], axis=1).fillna(0.0).to_numpy()


def _size_column(
    table: HoldingsTable, named: int | None, rows: RowKinds, shares: bool
) -> tuple[int, str]:
    """The column that says how much is held, and in what terms."""
    numeric = [i for i in range(len(table.header)) if i != named and table.has_numbers(i)]
    if numeric[1:] and table.counts_rows(numeric[0]):
        numeric = numeric[1:]
    sizes = [i for i in numeric if table.fields[i] in SIZES]
    unknown = [i for i in numeric if table.fields[i] == Field.UNKNOWN]
    if len(numeric) == 1 and _looks_like_weights(table, numeric[0]):
        unknown = numeric  # They may be headed by the name of a strategy, such as "Income".
    by_kind = defaultdict(list)
    for column in sizes or (unknown if len(numeric) == len(unknown) else []):
        by_kind[_kind_of(table, column, rows, shares)].append(column)
    order = [WEIGHTS, VALUES, QUANTITIES] if shares else [QUANTITIES, WEIGHTS]
    if _has_several_accounts(table, rows) and len(by_kind) > 1:
        order.remove(WEIGHTS)  # Each is a share of its own account.
    what = next((what for what in order if what in by_kind), None)
    if what is None and VALUES in by_kind:
        raise InputError(
            "it has market values, and changes of prices are multiplied by quantities: give a "
            'column headed "quantity"'
        )
    chosen = by_kind[what] if what else numeric
    for is_better in (
        lambda i: not is_for_comparison(table.header[i]),
        lambda i: table.fields[i] not in (Field.POSITION, Field.AMOUNT),
        lambda i: what == VALUES and names_a_currency(table.header[i]),
    ):
        chosen = list(filter(is_better, chosen)) or chosen
    if what is None or len(chosen) > 1:
        listed = list_names(table.header[i] or i + 1 for i in chosen) if chosen else "none"
        raise InputError(
            'weights need one column of numbers beside the names, or one headed "weight", "market '
            f'value" or "quantity"; it has {listed}'
        )
    return chosen[0], what


def _looks_like_weights(table: HoldingsTable, column: int) -> bool:
    cells = [row(column) for row in table.rows]
    values = np.array([min(readings(cell), key=_size) for cell in cells if kind(cell) == "n"])
    sized = np.abs(values).max(initial=0) <= 1 or round(values.sum(), 1) in (1, 100)
    percent = says_percent(table.header[column])
    return bool(sized or percent) and not any(map(names_a_currency, cells))


def _has_several_accounts(table: HoldingsTable, rows: RowKinds) -> bool:
    column = table.first(Field.ACCOUNT)
    owners = {row(column) for row, asset in zip(table.rows, rows.assets, strict=True) if asset}
    return table.accounts > 1 or len(owners) > 1


def _kind_of(table: HoldingsTable, column: int, rows: RowKinds, shares: bool) -> str:
    """What a column's numbers are: by its header or, if that leaves a doubt, by their look."""
    field, header = table.fields[column], table.header[column]
    cells = [row(column) for row, total in zip(table.rows, rows.totals, strict=True) if not total]
    cells = [cell for cell in cells if kind(cell) == "n"]
    if field == Field.WEIGHT or says_percent(header) or any("%" in cell for cell in cells):
        return WEIGHTS
    if field == Field.VALUE:
        return VALUES
    if not shares:
        beside = field == Field.AMOUNT and table.columns(Field.QUANTITY, Field.POSITION)
        return VALUES if beside else QUANTITIES
    signed = np.array([min(readings(cell), key=_size) for cell in cells] or [0.0])
    values = np.abs(signed)
    small, fractions = values.sum() <= MOST_LEVERAGE, bool((values % 1).any())
    whole = fractions and abs(signed.sum() - 1) < 0.02
    if field == Field.QUANTITY:  # "Shares" may be those of the capital.
        return WEIGHTS if whole and plain(header) == "shares" else QUANTITIES
    if any(map(names_a_currency, [header, *cells])):
        return VALUES
    if field == Field.POSITION:
        return WEIGHTS if whole or (fractions and values.max() <= 1) else QUANTITIES
    if field == Field.AMOUNT:
        beside = table.columns(Field.QUANTITY, Field.POSITION, Field.WEIGHT)
        money = not small and plain(header) in ("value", "wert", "valeur", "valor", "waarde")
        if not beside and small and not fractions and values.sum() > 4 and signed.min() >= 0:
            raise InputError(
                f'cannot tell what the column {header!r} holds: head it "weight", "market value" '
                'or "quantity"'
            )
        return VALUES if beside or money else WEIGHTS
    return WEIGHTS


def _size(value: float) -> float:
    return np.inf if np.isnan(value) else abs(value)


def _divisor(
    amounts: Any, signed: Any, totals: Any, header: str, table: HoldingsTable
) -> tuple[int, list[str]]:
    """100 if weights with no percent sign are percentages, or else 1; and what to say of that.

    `amounts` are by (row, date), with any cash.
    """
    net, gross = amounts.sum(axis=0), np.abs(amounts).sum(axis=0)
    whole = bool((np.abs(net - 1) < 0.02).all() and (gross <= MOST_LEVERAGE).all())
    bare = amounts[~signed] if amounts.shape == signed.shape else amounts * (not signed.all())
    if not bare.any():
        return 1, []
    if signed.any():
        if whole or (np.abs(bare).max() <= 1 and not says_percent(header)):
            return 1, []
        raise InputError("only some weights have a percent sign: give one to all, or to none")
    if says_percent(header):
        if whole:
            return 1, [f"the weights add up to 1, so they are fractions, despite {header!r}"]
        if gross.max() < _FEWEST_PERCENT and not (totals == 100).any():
            raise InputError(
                f"the header {header!r} and the sum of {net[0]:.6g} disagree: if the weights are "
                'fractions, head them "weight", and if they are percentages, write them as 0.5%'
            )
        return 100, [] if len(table.columns(*SIZES)) > 1 else ["read as percentages"]
    slack = 10 if len(table.columns(*SIZES)) > 1 else 1  # A fund need not list its cash.
    if (gross > MOST_LEVERAGE).all() and (np.abs(np.r_[net, totals.ravel()] - 100) < slack).any():
        return 100, ["the weights add up to 100, so they are percentages"]
    check_leverage(gross.max())
    return 1, []


def check_leverage(gross: float) -> None:
    """Raise if bare numbers, whose sizes add up to `gross`, are too large to be weights."""
    if gross > MOST_LEVERAGE:
        raise InputError(
            f"the weights hold {gross:,.0f} times the capital: if they are percentages, write them "
            "as 60% or divide them by 100. If they are market values or quantities, give them in a "
            'file or a frame, headed "market value" or "quantity". If that leverage is meant, '
            "write 25 times the capital as 2500%"
        )


def _in_one_currency(
    table: HoldingsTable, amounts: Any, rows: RowKinds, held: Any, what: str, header: str
) -> tuple[Any, float]:
    """Values in the base currency, or quantities in units of the price; and the cash."""
    rate, currency = table.first(Field.EXCHANGE_RATE), table.first(Field.CURRENCY)
    factor = rate if what == VALUES else table.first(Field.MULTIPLIER)
    converted = what == VALUES and names_a_currency(header)
    used = {row(currency) for row, kept in zip(table.rows, held, strict=True) if kept}
    used = {name for name in used if not is_missing(name)}
    if len(used) > 1 and not converted and not (what == VALUES and rate is not None):
        raise InputError(
            f"its positions are in {list_names(sorted(used))}, which cannot be added: give their "
            'values in one currency, in a column headed as "market value (USD)"'
        )
    if factor is not None and not converted:
        factors = table.numbers([factor], small=False).values
        amounts = amounts * np.where(np.isnan(factors), 1.0, factors)
    cash = amounts[held & rows.cash, 0]
    if what == QUANTITIES and not cash.all():
        name = np.array(rows.names)[held & rows.cash][cash == 0][0]
        cell = table.rows[rows.names.index(name)]
        if any(kind(text) == "n" and np.nanmax(np.abs(readings(text))) for text in cell.cells):
            raise InputError(f"{cell.place}: give the amount of cash in the column {header!r}")
    return amounts, float(cash.sum())


def _without_repeats(
    frame: pd.DataFrame, table: HoldingsTable, positions: Any, what: str, remarks: list[str]
) -> pd.DataFrame:
    """Lots and accounts are added up. Two weights for an asset are a mistake."""
    if frame.columns.is_unique:
        return frame
    twice = frame.columns[frame.columns.duplicated()].unique()
    described = table.first(Field.DESCRIPTION)
    said = [row(described) for row, kept in zip(table.rows, positions, strict=True) if kept]
    alike = pd.Series(said).groupby(frame.columns).nunique().max() == 1
    if not alike or (what == WEIGHTS and len(table.columns(*SIZES)) < 2):
        raise InputError(f"it names an asset twice: give {list_names(twice, 5)} one row each")
    remarks.append(f"the rows of {list_names(twice, 5)} added up")
    return frame.T.groupby(level=0, sort=False).sum().T

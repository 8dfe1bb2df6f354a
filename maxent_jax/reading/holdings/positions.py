"""Reading a book's positions: a row for each lot, with its size, its currency and its labels."""

import dataclasses
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ..numbers import is_missing
from ..options import list_names
from ..vocabulary import plain
from .rows import (
    KnownAssets,
    RowKinds,
    classify_rows,
    is_marked_short,
    name_column,
    read_amounts,
)
from .table import HoldingsTable, Row
from .weights import table_of_holdings
from .words import (
    HEADS,
    QUANTITIES,
    VALUES,
    Field,
    currency_in,
    is_a_currency,
    is_an_option,
    is_for_comparison,
    is_short,
    names_a_price,
    scale_in,
)

CASH, FUTURE, OPTION, SECURITY = "cash", "future", "option", "security"
_SIZES = ("value", "quantity", "dv01")
_OPTION_SYMBOL = re.compile(
    r"\d{6} ?[CP]\d|\d[/-]\d.*\d (?:C|P|CALL|PUT)$|\d\d[A-Z]{3}\d\d [\d.]+ [CP]$"
)
_OPTION_TEXT = re.compile(r"(?i)^(?:call|put)\b.*\d|\$?\d[\d.]* (?:call|put)$")
_CLASSES = {
    OPTION: re.compile(r"\b(?:options?|opt|fop|swaptions?|warrants?)$|^options? on"),
    FUTURE: re.compile(r"\b(?:futures?|fut|forwards?|cfds?)$"),
    CASH: re.compile(r"^cash$"),
    SECURITY: re.compile(r"\b(?:equity|equities|stocks?|stk|shares?|etfs?|funds?|bonds?)$"),
}
"""What a column of classes may say. Where several columns differ, the earlier class holds."""


class Positions(NamedTuple):
    """The lots of a table, as it states them."""

    lots: pd.DataFrame
    """`symbol`. Any `prices` that it matches, `kind`, `currency`, `value_currency` and
    `dv01_currency`, or else empty text. Any `quantity`, `value`, `dv01`, `price` and `multiplier`,
    or else NaN."""
    labels: pd.DataFrame
    """The table's columns of text, to group by."""
    remarks: list[str]
    """What was understood."""


def read_positions(source: Any, symbols: Collection[str]) -> Positions:
    """From a file or a frame. The `symbols` are those that have prices."""
    table, remarks = table_of_holdings(source, known := KnownAssets(symbols))
    named = name_column(table, known)
    columns = _number_columns(table, named)
    rows = classify_rows(table, named, known)
    held, said = _held_rows(table, rows, columns)
    kept = [row for row, is_held in zip(table.rows, held, strict=True) if is_held]
    table, rows = (
        dataclasses.replace(table, rows=kept),
        RowKinds(*(np.array(x)[held] for x in rows)),
    )
    if not kept:
        raise InputError("it has no positions")
    written = [
        row(named) if asset else name for row, name, asset in zip(kept, *rows[:2], strict=True)
    ]
    for row in (row for row, name in zip(kept, written, strict=True) if not name):
        raise InputError(f"{row.place} has an amount, and no symbol")
    _check_one_date(table, written)
    matches = [
        name if asset else _padded(name, known) for name, asset, *_ in zip(*rows, strict=True)
    ]
    lots = pd.DataFrame({"symbol": written, "prices": list(map(str, matches))})
    lots = lots.assign(**{name: _numbers(table, column) for name, column in columns.items()})
    lots = lots.assign(**_currencies(table, columns), kind=_kinds(table, rows, written, columns))
    lots = _with_notionals(lots)
    lots = _signed(_with_cash(lots, table), table, columns, said)
    used = [f"{table.header[i]!r} as the {name}" for name, i in columns.items() if i is not None]
    labelled = [i for i, name in enumerate(table.header) if name and _is_a_label(table, i, named)]
    labels = pd.DataFrame(
        {table.header[i]: [str(row(i)) for row in kept] for i in labelled}, lots.index
    )
    return Positions(lots, labels, [f"read {', '.join(used)}", *said, *remarks])


def _padded(symbol: str, known: KnownAssets) -> str:
    """The asset that a number names once it has its leading zeros, as 388 does 0388.HK."""
    found = (known.find(symbol.zfill(width)) for width in (4, 5) if symbol.isdigit())
    return next(filter(None, found), "")


def _check_one_date(table: HoldingsTable, symbols: list[str]) -> None:
    dates = pd.Series([str(row(table.first(Field.DATE))) for row in table.rows])
    if dates[dates != ""].groupby(pd.Series(symbols)).nunique().gt(1).any():
        raise InputError(
            "it has a symbol on several dates: keep the rows of one date or, if they are lots that "
            'are all held, head that column "bought"'
        )


def _with_notionals(lots: pd.DataFrame) -> pd.DataFrame:
    """A future's value is its notional, and a round ratio to its price gives its multiplier."""
    is_future = lots["kind"] == FUTURE
    lots["value"] = lots["value"].mask(is_future & lots["notional"].notna(), lots["notional"])
    ratios = (lots["value"] / lots["quantity"] / lots["price"]).abs().where(is_future)
    rounded = ratios.map(lambda ratio: float(f"{ratio:.3g}"))
    is_round = rounded.astype(str).str.fullmatch(r"(?:1|2|25|5|125|625|375|42)0*\.0")
    implied = rounded.where(is_round & ((ratios / rounded - 1).abs() < 1e-3))
    return lots.assign(multiplier=lots["multiplier"].fillna(implied))


def _is_a_label(table: HoldingsTable, column: int, named: int | None) -> bool:
    numbers = (*HEADS, Field.FIGURE, Field.MULTIPLIER, Field.EXCHANGE_RATE)
    return column != named and not (table.fields[column] in numbers and table.has_numbers(column))


def _number_columns(table: HoldingsTable, named: int | None) -> dict[str, int | None]:
    """Where each number of a lot is, if the table has it."""

    def among(field: Field) -> list[int]:
        each = (i for i in table.columns(field) if i != named and table.has_numbers(i))
        return [i for i in each if not is_for_comparison(table.header[i])]

    vague = [
        i for i in among(Field.AMOUNT) if re.search("amount|size|balance", plain(table.header[i]))
    ]
    values = among(Field.VALUE) or [i for i in among(Field.AMOUNT) if i not in vague]
    found = {
        "quantity": among(Field.QUANTITY) or among(Field.POSITION),
        "value": sorted(values, key=lambda i: not currency_in(table.header[i])),
        "dv01": among(Field.DV01),
        "price": [i for i in table.columns(Field.FIGURE) if names_a_price(table.header[i])],
        "multiplier": among(Field.MULTIPLIER),
        "notional": [i for i, name in enumerate(table.header) if plain(name) == "notional value"],
    }
    if named is None or not any(found[name] for name in _SIZES):
        has = f"; its columns are {list_names(filter(None, table.header))}" * any(table.header)
        raise InputError(
            'positions need a column headed "symbol", and one headed "quantity", "value" or '
            f'"dv01"{has}'
        )
    for name in (name for name in ("quantity", "dv01") if len(found[name]) > 1):
        rivals = list_names(table.header[i] for i in found[name])
        raise InputError(
            f"the {name} may be in any of {rivals}: give one such column, with short positions "
            "below zero"
        )
    return {name: next(iter(each), None) for name, each in found.items()}


def _held_rows(
    table: HoldingsTable, rows: RowKinds, columns: dict[str, int | None]
) -> tuple[Any, list[str]]:
    """Which rows are lots. Each may give any one size, and totals are of the values."""
    width, sizes = len(table.header), [columns[name] for name in _SIZES]

    def with_a_size(row: Row) -> Row:
        size = next((row(i) for i in sizes if not is_missing(row(i))), "")
        return row._replace(cells=[*(row(i) for i in range(width)), size])

    assets = [row for row, is_asset in zip(table.rows, rows.assets, strict=True) if is_asset]
    can_add = len({row(table.first(Field.CURRENCY)) for row in assets}) < 2
    can_add &= not any(is_missing(row(columns["value"])) for row in assets)
    sized = dataclasses.replace(
        table, header=[*table.header, ""], rows=list(map(with_a_size, table.rows))
    )
    return read_amounts(sized, [width], rows, VALUES if can_add else QUANTITIES)[1:]


def _numbers(table: HoldingsTable, column: int | None) -> Any:
    if column is None:
        return np.nan
    parsed = table.numbers([column], small=False)
    for at in np.flatnonzero(parsed.faults):
        row = table.rows[at]
        raise InputError(
            f"{row.place}: {table.header[column]!r} must be a number; got {row(column)!r:.40}"
        )
    return parsed.values[:, 0] * scale_in(table.header[column])


def _currencies(table: HoldingsTable, columns: dict[str, int | None]) -> dict[str, list[str]]:
    """That of each price, and those of each value and dv01 if the table tells them apart."""
    general, local = table.first(Field.CURRENCY), table.first(Field.LOCAL_CURRENCY)
    size, dv01 = columns["value"], columns["dv01"]
    headed, of_dv01 = ("" if i is None else currency_in(table.header[i]) for i in (size, dv01))

    def cell(row: Row, column: int | None) -> str:
        return "" if is_missing(row(column)) else str(row(column))

    return {
        "currency": [
            cell(row, local) or cell(row, general) or currency_in(row(columns["price"]))
            for row in table.rows
        ],
        "dv01_currency": [of_dv01 or currency_in(row(dv01)) for row in table.rows],
        "value_currency": [
            headed
            or currency_in(row(size))
            or ("" if local is None else cell(row, general) or "base")
            for row in table.rows
        ],
    }


def _kinds(
    table: HoldingsTable, rows: RowKinds, symbols: list[str], columns: dict[str, int | None]
) -> list[str]:
    """What the table says that each lot is, if anything."""
    headers = list(map(plain, table.header))
    classes = [
        i
        for i, name in enumerate(headers)
        if re.search(r"^(?:kind|type|class|sec ?type|instrument|put call|right)$", name)
        or (table.fields[i] == Field.CLASS and name != "sector")
    ]
    strike = next((i for i, name in enumerate(headers) if "strike" in name), None)
    counts_contracts = (
        columns["quantity"] is not None and "contracts" in headers[columns["quantity"]]
    )
    described, kinds = table.first(Field.DESCRIPTION), []
    for row, symbol, is_asset, is_cash in zip(table.rows, symbols, *rows[1:3], strict=True):
        # Under "Type", a broker says whether shares are held in a cash or a margin account.
        words = [plain(row(i)) for i in classes]
        doubtful = [is_asset or headers[i] == "type" for i in classes]
        words = [w for w, doubt in zip(words, doubtful, strict=True) if not (doubt and w == CASH)]
        is_option = any(map(is_an_option, words)) or re.search("[1-9]", row(strike))
        if is_option or _OPTION_SYMBOL.search(symbol) or _OPTION_TEXT.search(row(described)):
            kinds.append(OPTION)
            continue
        said = (kind for kind, pattern in _CLASSES.items() if any(map(pattern.search, words)))
        usual = FUTURE if counts_contracts or symbol.endswith("=F") else ""
        kinds.append(CASH if is_cash else next(said, usual))
    return kinds


def _with_cash(lots: pd.DataFrame, table: HoldingsTable) -> pd.DataFrame:
    """A currency's code is cash in it, unless it has prices and is described as something else."""
    said = np.array([plain(row(table.first(Field.DESCRIPTION))) for row in table.rows], object)
    is_other = (lots["prices"] != "") & np.array([bool(s) and "cash" not in s for s in said])
    coded = lots["symbol"].map(is_a_currency) | (lots["symbol"] == lots["currency"])
    coded &= (lots["kind"] == CASH) | ((lots["kind"] == "") & ~is_other)
    codes = lots["symbol"].where(coded, lots["symbol"].map(currency_in))
    coded |= (lots["kind"] == CASH) & codes.map(is_a_currency)
    lots.loc[coded & (lots["value_currency"] == ""), "value_currency"] = lots["currency"]
    lots.loc[coded, "currency"], lots.loc[coded, "kind"] = codes, CASH
    return lots


def _signed(
    lots: pd.DataFrame, table: HoldingsTable, columns: dict[str, int | None], said: list[str]
) -> pd.DataFrame:
    """Any sign of a short position holds for all its sizes. A derivative's value says nothing."""
    pairs = zip(table.rows, lots["symbol"], strict=True)
    marked = np.array([is_marked_short(table, *pair) for pair in pairs])
    sides = [row(table.first(Field.SIDE)) for row in table.rows]
    sided = np.array([is_short(side) or side.lower().startswith("pay") for side in sides])
    lots["dv01"] = lots["dv01"].where(lots["dv01"] != 0).where(~sided, -lots["dv01"].abs())
    is_rate, is_future = lots["dv01"].notna(), (lots["kind"] == FUTURE) | (lots["multiplier"] > 1)
    short = ~is_rate & (marked | (lots["quantity"] < 0) | ((lots["value"] < 0) & ~is_future))
    if (turned := short & marked & ~sided & ~(lots[["quantity", "value"]] < 0).any(axis=1)).any():
        said.append(f"{list_names(lots['symbol'][turned].unique(), 5)} short, as labelled")
    for name in ("quantity", "value"):
        lots[name] = lots[name].where(~short, -lots[name].abs())
    if columns["value"] is not None and re.search(
        "notional|exposure", plain(table.header[columns["value"]])
    ):
        lots.loc[is_rate, "value"] = np.nan
    return lots

"""From a column of prices, levels or returns to returns."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import DataWarning, InputError, warn
from . import doubts
from .numbers import readings
from .options import counted, option, show
from .series import Column, moments
from .table import Table
from .vocabulary import Role, is_previous, plain

_RETURNS = re.compile(r"(?i)\breturns?\b")
_MADE = {"prices": "log return", "changes": "change", "returns": "return"}


def to_returns(table: Table, column: int, rows: Any, symbol: str | None) -> tuple[pd.Series, str]:
    """The returns on these rows of a loaded column, and what was understood."""
    whole, reading = Column.of(table, column, rows), table.reading
    what = f"column {whole.series.name!r}" + ("" if symbol is None else f" of {symbol!r}")
    start, end = moments(whole.series.index, reading)
    passed, index = whole.check(start, end), whole.series.index
    kind = kind_of(table, column, whole)
    first = 0 if start is None else int(np.sum(index < start))
    last = len(index) if end is None else max(int(np.sum(index <= end)), first)
    done = [
        *whole.done,
        *[f"{counted(passed, 'faulty row')} on other dates ignored"] * bool(passed),
    ]
    if kind != "returns" and 0 < first < last:  # The first return needs the level before it.
        positive = kind == "changes" or whole.series.iloc[first - 1] > 0
        if positive and whole.is_sound(index[first - 1], index[first]):
            first -= 1
        else:
            done.append("the first return left out, as the value before it cannot be used")
    levels = series = whole.series.iloc[first:last]
    if kind == "prices" and plain(str(levels.name)) == "prc" and (levels < 0).any():
        done.append(
            f"{counted(int((levels < 0).sum()), 'minus sign')}, CRSP's mark of a quote, dropped"
        )
        levels = levels.abs()
    if kind == "prices":
        _check_positive(levels, whole.lines[first:last], whole.series.to_numpy())
    else:
        _check_scale(table, column)
    if kind != "returns":
        values = np.log(levels.to_numpy()) if kind == "prices" else levels.to_numpy()
        series = pd.Series(np.diff(values), levels.index[1:])
    if series.empty:
        within = " between those dates" * (start is not None or end is not None)
        raise InputError(f"{what} gives no returns{within}")
    guessed = kind == "prices" and reading.kind is None
    odd = guessed and table.grid.roles[column] == Role.UNKNOWN and _is_among_returns(table, column)
    adjusted = table.grid.roles[column] == Role.ADJUSTED
    if reading.column is None and kind == "prices" and is_previous(str(levels.name)):
        warn(
            f"{what} holds the previous period's price, so each return is dated a row late",
            DataWarning,
        )
    for doubt in doubts.about(levels, kind, guessed=guessed, adjusted=adjusted, odd=odd):
        warn(doubt if doubt == doubts.LEVELS else f"{what}: {doubt}", DataWarning)
    done += [f"{counted(table.grid.skipped)} around the table skipped"] * bool(table.grid.skipped)
    span = (
        "no dates, "
        + ("numbered newest first, so reversed" if table.reversed else "taken as oldest first")
        if table.dates is None
        else f"{show(series.index[0])} to {show(series.index[-1])}"
    )
    read = f"{what} read as {'levels' if kind == 'changes' else kind}"
    note = "; ".join(
        [
            read,
            f"{counted(len(series), _MADE[kind])}, {span}",
            *done,
            *table.dated_by,
            *table.remarks,
        ]
    )
    series = series.rename(symbol or whole.series.name)
    if kind == "changes":  # A portfolio cannot tell these from returns by their size.
        series.attrs["kind"] = kind
    return series, note


def kind_of(table: Table, column: int, whole: Column) -> str:
    """Whether a loaded column is read as prices, returns or changes."""
    return table.reading.kind or _recognise(table, column, whole.series.to_numpy())


def _recognise(table: Table, column: int, values: Any) -> str:
    """Returns change sign and forget the day before. Prices do neither, whatever their header."""
    labelled = table.grid.roles[column] == Role.RETURN or table.has_percent_signs(column)
    announced = table.grid.roles[column] == Role.UNKNOWN and _RETURNS.search(table.heading)
    if announced and _is_among_returns(table, column):  # A risk-free rate beside its factors.
        return "returns"
    if plain(table.grid.names[column]) == "prc":
        return "prices"
    persistent = doubts.persists(values)
    if np.sum(values < 0) > max(0.1 * len(values), len(values) > 3):
        return "prices" if persistent and not labelled else "returns"
    return "returns" if labelled and not persistent else "prices"


def _is_among_returns(table: Table, column: int) -> bool:
    """Whether most of the other columns, with names that say nothing, often change sign."""
    others = [i for i in table.numeric[:12] if i != column and table.grid.roles[i] == Role.UNKNOWN]

    def signed(other: int) -> bool:
        negative = [min(readings(cell), key=np.isnan) < 0 for cell in table.sampled(other)]
        return bool(0.15 < np.mean(negative) < 0.85)

    return len(others) > 1 and sum(map(signed, others)) > len(others) / 2


def _check_positive(prices: pd.Series, lines: Any, whole: Any) -> None:
    for at in np.flatnonzero(prices.to_numpy() <= 0)[:1]:
        dated, price = isinstance(prices.index, pd.DatetimeIndex), prices.iloc[at]
        ways = [f"take differences with {option('kind', 'changes')}"]
        ways += ["choose other dates with --start or --end (start= or end=)"] * dated
        code = f"if it stands for no value, pass {option('missing', f'{price:g}')}"
        around = np.delete(prices.to_numpy()[max(at - 1, 0) : at + 2], min(at, 1))
        if (
            len(around) == 2
            and around.min() > 0.8 * around.max()
            and doubts.stands_out(whole, around[0] - price)
        ):
            signed = abs(price + around[0]) < 0.2 * around[0]  # Differences would be nonsense.
            ways[0] = "if the sign only marks a quote, remove it" if signed else code
        elif price == 0:
            ways.append(code)
        if doubts.forgets(whole[whole != 0]) or whole.min() < 0 < whole.max() < 0.5:
            ways.insert(0, f"if these are returns, say so with {option('kind', 'returns')}")
        when = f" on {show(prices.index[at])}" if dated else ""
        sign = "negative" if price < 0 else "not positive"
        raise InputError(
            f"line {lines[at]}: the price{when} is {price:g}, which is {sign}, so it has no "
            f"logarithm: {'; or '.join(ways)}"
        )


def _check_scale(table: Table, column: int) -> None:
    """Raise if 1,002 may be a thousand or one. Log returns are the same either way."""
    cells = table.sampled(column)
    marked = any("," in cell for cell in cells) or table.grid.separator == ";"
    if table.reading.decimal is None and marked and cells:
        both = np.array([readings(cell) for cell in cells])
        if np.isfinite(both).all() and (both[:, 0] != both[:, 1]).any():
            text = table.cells.columns[column]
            if text.dtype != object or not np.isnan([readings(c) for c in set(text) if c]).any():
                raise InputError(
                    f"cannot tell the decimal mark of column {table.grid.names[column]!r}: "
                    f"set it with {option('decimal')}"
                )

"""Each period's true range, from the highs and lows beside a column of prices."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import DataWarning, InputError, warn
from .options import counted, show
from .series import Column, moments
from .table import Table
from .vocabulary import Role, extreme, qualifiers


class Bars(NamedTuple):
    """The columns of the highs, the lows, and the closes that are on the same basis as those."""

    high: int
    low: int
    close: int


def find_bars(table: Table, column: int) -> Bars | None:
    """The highs and lows of a column's own series, adjusted as it is if the file has those."""
    names, roles = table.grid.names, table.grid.roles
    if roles[column] > Role.PRICE:
        return None
    own = [i for i in table.numeric if table.date_column_for(i) == table.date_column_for(column)]
    adjusted, rest = qualifiers(names[column])
    for basis in dict.fromkeys((adjusted, False)):
        alike = [i for i in own if qualifiers(names[i]) == (basis, rest)]
        if sum(roles[i] <= Role.PRICE for i in own if qualifiers(names[i])[0] == basis) <= 1:
            alike += [i for i in own if qualifiers(names[i]) == (basis, frozenset())]
        highs, lows = ([i for i in alike if extreme(names[i]) == side] for side in (1, -1))
        closes = [i for i in alike if roles[i] <= Role.PRICE]
        if highs and lows:
            return Bars(highs[0], lows[0], column if basis == adjusted or not closes else closes[0])
    return None


def true_ranges(
    table: Table, bars: Bars, rows: Any, returns: pd.Series, kind: str
) -> tuple[pd.Series | None, str]:
    """Parkinson's variance from each true range, with NaN where there is none; and a remark.

    Everything is measured from the period's own close. The previous close then lies at minus the
    return, which adjusts it for a split or a dividend just as the return is.
    """
    high, low, close = (_on(table, i, rows, returns.index) for i in bars)
    names, x = [table.grid.names[i] for i in bars], returns.to_numpy()
    if kind == "prices":
        with np.errstate(invalid="ignore", divide="ignore"):
            high, low, close = (np.where(v > 0, np.log(v), np.nan) for v in (high, low, close))
    crossed, known = high < low, ~np.isnan(high + low + close)
    if crossed.sum() > known.sum() / 2:
        raise InputError(
            f"column {names[0]!r} is below {names[1]!r} on most rows: their headers may be swapped"
        )
    beyond = np.fmax(close - high, low - close)
    outside = ~crossed & (beyond > np.fmax(high - low, np.median(np.abs(x))))
    if not known.any() or (~crossed & (beyond > 1e-9)).sum() > known.sum() / 4:
        cause = f"{names[2]!r} often lies outside them, as it does if only it is adjusted"
        said = f"no range was read from {names[0]!r} and {names[1]!r}"
        warn(f"{said}: {cause if known.any() else 'they are empty'}", DataWarning)
        return None, "no range"
    for faults, what in (
        (crossed, "the high is below the low"),
        (outside, "the close is far outside the high and the low"),
    ):
        for at in np.flatnonzero(faults)[:1]:
            warn(
                f"{what} on {counted(int(faults.sum()))}, the first {show(returns.index[at])}, so "
                "the range is missing there",
                DataWarning,
            )
    width = np.maximum(high - close, np.maximum(-x, 0)) - np.minimum(low - close, np.minimum(-x, 0))
    wild = ~(crossed | outside) & (width > 25 * np.nanmedian(width) + 5 * np.abs(x))
    for at in np.flatnonzero(wild & (width > 0.3) & (kind == "prices"))[:1]:
        warn(
            f"on {show(returns.index[at])} the high is {np.exp(high - low)[at]:.3g} times the low, "
            "though the close moved far less: one of them may be wrong",
            DataWarning,
        )
    values = np.where(crossed | outside, np.nan, width**2 / (4 * math.log(2)))
    lacking = int(np.isnan(values).sum())
    remark = (
        f"range from {names[0]!r} and {names[1]!r}"
        + f", missing on {counted(lacking)}" * bool(lacking)
    )
    return pd.Series(values, returns.index), remark


def _on(table: Table, column: int, rows: Any, index: pd.Index) -> Any:
    found = Column.of(table, column, rows)
    found.check(*moments(found.series.index, table.reading))
    return found.series.reindex(index).to_numpy()

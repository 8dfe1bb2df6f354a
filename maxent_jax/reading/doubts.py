"""Signs that a column, though it can be read, is not the series that the user has in mind."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..core.screening import LEVELS, looks_like_levels
from .options import option, show

_SPLITS = np.log([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10])
"""The usual ratios. Any jump beyond the fourfold is suspect, whatever its ratio."""
_DAY = np.timedelta64(1, "D")


def persists(values: Any) -> bool:
    """Whether each value is near the one before, as prices are."""
    return len(values) > 10 and bool(np.var(np.diff(values)) < 0.5 * np.var(values))


def forgets(values: Any) -> bool:
    """Whether each value is typically no nearer the one before than any other, as returns are."""
    head = values[:5000]
    if len(head) < 30:
        return False
    moves, spreads = np.abs(np.diff(head)), np.abs(head - np.median(head))
    return bool(moves.mean() > 1.1 * spreads.mean() and np.median(moves) > np.median(spreads) > 0)


def stands_out(levels: Any, move: float) -> bool:
    """Whether a move is far beyond the usual ones of these levels."""
    return bool(abs(move) > 15 * np.median(np.abs(np.diff(levels[:5000]))))


def about(
    series: pd.Series, kind: str, *, guessed: bool, adjusted: bool, odd: bool
) -> Iterator[str]:
    """What to warn of.

    Args:
        series: The values as the file has them.
        kind: What they were taken for.
        guessed: Whether they were taken for prices without the user saying so.
        adjusted: Whether their header says that splits have been allowed for.
        odd: Whether the columns beside them hold returns.
    """
    values, holes = series.to_numpy(), _holes(series.index)
    if kind == "returns" and looks_like_levels(values):
        yield LEVELS
    if guessed and (odd or forgets(values)):
        why = "the columns beside it are returns" if odd else "it jumps about as prices do not"
        yield f"it was read as prices, but {why}: say which it is with {option('kind')}"
    elif kind == "prices":
        yield from _jumps(series, holes, adjusted)
    else:
        yield from _outliers(series, series if kind == "returns" else series.diff()[1:])
    if len(holes):
        index = series.index
        at = holes[np.argmax(index[holes + 1] - index[holes])]
        more = f", the longest of {len(holes):,}" * (len(holes) > 1)
        spans = "one return spans it" if kind != "returns" else "a model will not see it"
        yield (
            f"there is a hole of {(index[at + 1] - index[at]).days:,} days in the dates, from "
            f"{show(index[at])} to {show(index[at + 1])}{more}, and {spans}: choose one side of "
            "that gap with --start or --end (start= or end=)"
        )


def _holes(index: pd.Index) -> Any:
    """The positions after which the dates stop for longer than any market's holidays last."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 6:
        return np.zeros(0, dtype=int)
    days = np.diff(index.tz_localize(None).to_numpy()) / _DAY
    usual = np.median(days[:: len(days) // 5000 + 1])
    return np.flatnonzero(days > max(5 * usual, 21 if usual > 0.5 else 11))


def _when(label: Any) -> str:
    return f"on {show(label)}" if isinstance(label, pd.Timestamp) else f"at row {label + 1}"


def _outliers(written: pd.Series, returns: pd.Series) -> Iterator[str]:
    """A return that dwarfs nine in ten of the others, as no crash does."""
    sizes = np.abs(returns.to_numpy())
    usual = np.quantile(sizes[:: len(sizes) // 5000 + 1], 0.9) if len(sizes) > 30 else 0
    for at in np.flatnonzero((sizes > 60 * usual) & (usual > 0))[:1]:
        label = returns.index[at]
        yield (
            f"{written[label]:g} {_when(label)} is a move {sizes[at] / usual:,.0f} times as large "
            f"as is usual, and looks like a wrong value: if it stands for none, pass "
            + option("missing", f"{written[label]:g}")
        )


def _jumps(prices: pd.Series, holes: Any, adjusted: bool) -> Iterator[str]:
    """Moves far beyond the usual, by about the ratio of a split, or undone on the next row."""
    moves = np.diff(np.log(prices.to_numpy()))
    moves[holes] = 0.0
    spikes: list[int] = []
    splits, undone = [], -1
    for at in np.flatnonzero(np.abs(moves) > 0.35)[:1000]:
        near = np.delete(np.abs(moves[max(at - 30, 0) : at + 31]), min(at, 30))
        size, usual = abs(moves[at]), 1.5 * np.median(near) if len(near) > 4 else np.inf
        if size < 6 * usual or at == undone:
            continue
        ratios = _SPLITS[int(moves[at] > 0) :]  # Reverse splits start at one for two.
        if at + 1 < len(moves) and abs(moves[at] + moves[at + 1]) < min(4 * usual + 0.01, size / 4):
            spikes, undone = [*spikes, at], at + 1
        elif size > np.log(4) or (not adjusted and np.abs(size - ratios).min() < 3 * usual + 0.01):
            splits.append(at)
    for found, cause in ((splits, "an unadjusted split"), (spikes, "a wrong value")):
        for at in found[:1]:
            when = _when(prices.index[at + 1])
            cut = ", or a file that was cut off" * bool(at + 1 == len(moves))
            more = f", as do {len(found) - 1:,} later moves" * (len(found) > 1)
            advice = "use adjusted prices, or dates on one side" if found is splits else "check it"
            yield (
                f"the {'fall' if moves[at] < 0 else 'rise'} {when}, from {prices.iloc[at]:g} to "
                f"{prices.iloc[at + 1]:g}, looks like {cause}{cut}{more}: {advice}"
            )

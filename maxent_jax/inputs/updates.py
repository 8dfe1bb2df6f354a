"""Aligning a panel's new returns, which may start while one of its markets is closed."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..core.arrays import Real
from . import timeline
from .alignment import HOLIDAY, Alignment, aligned
from .continuation import restyled


def aligned_after(
    new: pd.DataFrame, common: pd.Index, past: Alignment, summed: Callable[[Real, Real], Real]
) -> tuple[pd.DataFrame, Alignment]:
    """As `aligned`, for returns that may follow some of the `common` dates.

    The first common date takes in what was dropped since the one before it. If the new rows only
    add to a holiday at the end, none is returned, and the alignment keeps them for the next.
    """
    present, passed = new.notna().to_numpy(), _before(common, new.index, 0)
    if not passed.any():
        return aligned(new, summed)
    if _before(common, new.index, present.argmax(axis=0).max()).sum() > passed.sum():
        return aligned(new, summed)  # An asset starts late, and not for a holiday.
    earlier = past.returns[_before(past.dropped, new.index, 0)]
    settled = int(_before(earlier.index, common, int(passed.sum()) - 1).sum())
    if lines := timeline.on_one_clock(earlier.index, new.index):
        labels = restyled(earlier.index, lines[0], new.index)
        new = pd.concat([earlier.set_axis(labels.set_names(new.index.names)), new])
    waiting = new.iloc[settled:]
    if not passed.all() or present.all(axis=1).any() or len(waiting) > HOLIDAY:
        return aligned(waiting, summed, running=True)
    counts = np.column_stack([past.counts[:, :2], waiting.count()])
    return new.iloc[:0], Alignment(counts, new.dropna(how="all"))


def _before(index: pd.Index, other: pd.Index, row: int) -> Real:
    """Which labels of a rising index are known to come before one row of another."""
    lines = timeline.on_one_clock(index, other)
    if lines is None or not lines[0].is_monotonic_increasing:
        return np.zeros(len(index), dtype=bool)
    return np.asarray(lines[0] < lines[1][row])

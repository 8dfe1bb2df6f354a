"""Keeping a book's quantities right when new prices show a split."""

import math

import numpy as np
import pandas as pd

from ..core.frames import RETURN
from ..core.notes import Note
from ..reading.adjustments import SMALLEST_SPLIT
from ..reading.holdings.positions import SECURITY
from .market import Market
from .pricing import refuse


def check_split_allowed_for(new: pd.DataFrame, old: pd.DataFrame, carried: pd.DataFrame) -> None:
    """Raise if new lots have the old quantity of something that has been split since."""
    now, before, after = (lots.groupby("priced")["quantity"].sum() for lots in (new, old, carried))
    stale = (before != after) & np.isclose(now.reindex(before.index), before)
    cause = "the prices show a split, but the quantity has not changed: give that after the split"
    refuse(dict.fromkeys(before.index[stale], cause), "Without positions, an update allows for it")


def after_splits(
    lots: pd.DataFrame, before: Market, after: Market
) -> tuple[pd.DataFrame, list[Note]]:
    """The lots in a later market, with more or fewer shares where there has been a split."""
    ratios: dict[str, float] = {}
    for name in sorted(set(lots.loc[lots["kind"] == SECURITY, "priced"])):
        old, new = before[name], after[name]
        since = new.table[new.table.index > old.table.index[-1]]
        if since.empty or new.fault:
            continue
        ratio = old.last * math.exp(since[RETURN].sum()) / new.last
        ratios |= {name: ratio} if abs(math.log(ratio)) > SMALLEST_SPLIT else {}
    said = [
        Note(f"the quantity of {name!r} is multiplied by {ratio:.4g}, as for a split", "data")
        for name, ratio in ratios.items()
    ]
    return lots.assign(quantity=lots["quantity"] * lots["priced"].map(ratios).fillna(1.0)), said

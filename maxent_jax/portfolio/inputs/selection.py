"""Which dates, assets and weights a user means."""

from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Real
from ...core.errors import InputError, list_assets
from ...report.tables import label


def rows_of(index: pd.Index, dates: Any) -> tuple[Real, bool]:
    """The rows that `.loc[dates]` picks, in rising order, and whether it names just one."""
    rows = pd.Series(np.arange(len(index)), index)
    try:
        chosen = rows if dates is None else rows.loc[dates]
    except (KeyError, TypeError, ValueError, IndexError):
        chosen = rows.iloc[:0]
    if not np.size(chosen):
        span = f"{label(index[0])} to {label(index[-1])}"
        raise InputError(f"{dates!r:.60} is not among the portfolio's dates, which run from {span}")
    return np.unique(chosen), np.ndim(chosen) == 0


def columns_among(assets: pd.Index, wanted: Any) -> Real:
    """The positions of some assets, or of all."""
    if wanted is None:
        return np.arange(len(assets))
    names = list(wanted) if isinstance(wanted, list | pd.Index | np.ndarray | tuple) else [wanted]
    if not names or (unknown := [name for name in names if name not in assets]):
        raise InputError(
            f"there is no asset {list_assets(names and unknown)}; there are {list_assets(assets)}"
        )
    return np.array([assets.get_loc(name) for name in names])

"""Whether returns are fractions or percentages. Only weighting them needs to know."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError, list_assets
from ...core.frames import is_from_prices
from ...core.screening import LEVELS, looks_like_levels
from ...inputs import timeline
from ...reading.options import option
from ...season.calendar import days_of
from .periods import trade_all_week

_CALM, _WILD, _WILDEST = 0.05, 0.12, 0.2
"""Daily standard deviations, as fractions. Most assets stay under the first, a few shares reach the
second, and a few coins the third. In percent, bond funds lie among these, and cash below them."""
_IMPOSSIBLE = 0.5


def units_of(named: str | None, columns: Mapping[Hashable, Any], frame: pd.DataFrame) -> str:
    """The units that were named, or those that the reader or the sizes of the returns settle."""
    if named not in (None, "log", "simple") or all(map(is_from_prices, columns.values())):
        return named or "log"
    own = {key: column.dropna().to_numpy() for key, column in frame.items()}
    prices = [key for key, x in own.items() if len(x) > 30 and looks_like_levels(x)]
    if prices:
        raise InputError(f"for {list_assets(prices)}, {LEVELS}")
    times = timeline.moments(frame.index)
    spreads = np.array([x.std() for x in own.values()]) * _root_of_steps_a_day(times)
    low, middle, high = spreads.min(), np.median(spreads), spreads.max()
    wild = float(np.clip(6 * middle, _CALM, _WILD))  # One column may also stand out from the rest.
    if named is not None:
        are_fractions = high < _IMPOSSIBLE
    elif times is not None and trade_all_week(frame, times).all():
        are_fractions = high < _WILDEST
    else:
        are_fractions = high < wild and middle < _CALM
    if are_fractions:
        return named or "log"
    if named is None and low > _CALM and _WILDEST < high <= 100 * _WILDEST:
        return "log-percent"
    raise _doubt(named, pd.Series(spreads, frame.columns), wild)


def _doubt(named: str | None, spreads: pd.Series, wild: float) -> InputError:
    """Why daily standard deviations do not settle the units, and what does."""
    low, high, percent = spreads.min(), spreads.max(), option("units", f"{named or 'log'}-percent")
    if low < _CALM and high > wild:
        large, small = (list_assets(spreads.index[at]) for at in (spreads > wild, spreads < _CALM))
        fractions = f", and if all are fractions, {option('units', 'log')}" * bool(
            high < _IMPOSSIBLE
        )
        return InputError(
            f"the returns of {large} look like percentages, and those of {small} like fractions "
            f"(daily standard deviations of {high:.2g} and {low:.2g}): put every column in the "
            f"same units. If all are in percent already, pass {percent}{fractions}"
        )
    if high > 100 * _WILDEST:
        return InputError(
            f"a daily standard deviation of {high:,.0f} is too large for a percentage: if these "
            f"are changes of prices, pass {option('units', 'changes')}, and if they are basis "
            "points, divide them by 100"
        )
    if named is not None:
        return InputError(
            f"a daily standard deviation of {high:.2g} is too large for a fraction: if the returns "
            f"are in percent, pass {percent}"
        )
    return InputError(
        f"with daily standard deviations from {low:.2g} to {high:.2g}, the returns may be those of "
        f"calm assets in percent, or of wild ones as fractions: pass {percent} or "
        + option("units", "log")
    )


def _root_of_steps_a_day(times: pd.DatetimeIndex | None) -> float:
    """What turns the returns' standard deviation into a day's. With no dates, they are daily."""
    if times is None:
        return 1.0
    days = np.unique(days_of(times))
    apart = np.median(np.diff(days)) if len(days) > 1 else 1
    return float(np.sqrt(len(times) / len(days) / max(apart * 5 / 7, 1)))

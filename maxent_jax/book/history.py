"""Today's exposures under the moves of the past."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Real
from ..core.errors import InputError
from ..core.wording import show
from ..reading.options import list_names
from .exposures import Exposures
from .factors import Factors

PERIODS = {
    "autumn 2008": ("2008-09-12", "2008-11-20"),
    "August 2011": ("2011-07-22", "2011-08-08"),
    "taper tantrum": ("2013-05-21", "2013-06-24"),
    "August 2015": ("2015-08-17", "2015-08-25"),
    "Brexit vote": ("2016-06-23", "2016-06-27"),
    "March 2020": ("2020-02-19", "2020-03-23"),
    "first half of 2022": ("2022-01-03", "2022-06-16"),
    "April 2025": ("2025-04-02", "2025-04-08"),
}
"""Each runs from the close of its first date to that of its last."""
HISTORICAL_DAYS = 500


def rows_between(factors: Factors, start: Any, end: Any) -> tuple[int, int]:
    """The rows of the last closes up to two dates, or to those of a named period."""
    if end is None:
        named = {name.casefold(): dates for name, dates in PERIODS.items()}
        if not isinstance(start, str) or start.casefold() not in named:
            raise InputError(
                f"a replay takes two dates, or one of {list_names(PERIODS)}; got {start!r}"
            )
        start, end = named[start.casefold()]
    dates, (start, end) = factors.past.index, map(_as_date, (start, end))
    if start < dates[0] or np.busday_count(dates[-1].date(), end.date() + pd.Timedelta(days=1)) > 1:
        raise InputError(
            f"the prices run from {show(dates[0])} to {show(dates[-1])}, so they do not cover "
            f"{show(start)} to {show(end)}"
        )
    first, last = dates.searchsorted([start, end], "right") - 1
    if first >= last:
        raise InputError(
            f"there is no close after that of {show(start)} and up to {show(end)}: to replay one "
            "day, start from the day before"
        )
    return first, last


def _as_date(given: Any) -> pd.Timestamp:
    text = show(given)
    try:
        if not (text[:4].isdigit() and len(text) > 7):
            raise ValueError
        return pd.Timestamp(text).tz_localize(None).normalize()
    except ValueError:
        raise InputError(f"cannot read {given!r} as a date: write it as 2020-01-31") from None


def moves_between(factors: Factors, first: int, last: int) -> tuple[Real, list[str]]:
    """The factors' simple returns between two rows, and those that had to be estimated."""
    past = factors.past.iloc[first + 1 : last + 1]
    if past.isna().all(axis=None):
        raise InputError("none of the book's symbols has prices between those dates")
    logs = factors.expected(past.to_numpy()).sum(axis=0)
    return np.expm1(logs), unknown_between(factors, first, last)


def unknown_between(factors: Factors, first: int, last: int) -> list[str]:
    """The factors that have no prices on some of the dates between two rows."""
    return list(factors.past.columns[factors.past.iloc[first + 1 : last + 1].isna().any()])


def profits_over(
    factors: Factors, exposures: Exposures, days: int, most: int | None = None
) -> Real:
    """The profit over each run of so many days, or over the last `most` of them."""
    totals = factors.totals if most is None else factors.totals[-most - days :]
    if len(totals) <= days:
        raise InputError(f"the prices have only {len(totals) - 1:,} days of moves")
    return exposures.profit(np.expm1(totals[days:] - totals[:-days]))

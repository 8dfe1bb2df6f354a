"""Times as numbers: what the wall clock read, and how long each bar lasted."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Real
from ..core.errors import InputError

HOUR, DAY = 3600.0, 86400.0
_MONDAY = pd.Timestamp("1970-01-05")
SUMMER_TIMES = ("America/New_York", "Europe/London")
"""Markets follow one of these two rules for daylight saving, or none."""


class Clock(NamedTuple):
    """When each bar was stamped."""

    wall: Real
    """Seconds on the wall clock since the start of a Monday."""
    span: Real
    """Seconds that truly passed since the bar before. NaN if that is not known."""


def as_times(given: Any, count: int | None = None) -> pd.DatetimeIndex:
    """Times, periods or text as times, with none missing."""
    try:
        index = pd.Index(given)
        if index.dtype.kind in "biufm" or isinstance(index, pd.MultiIndex):
            raise TypeError(f"these are of type {index.dtype}")
        periods = isinstance(index, pd.PeriodIndex)
        times = index.to_timestamp() if periods else pd.DatetimeIndex(index)
    except (TypeError, ValueError) as error:
        raise InputError(f"a season needs an index of times, and {error}") from None
    if times.hasnans or not len(times):
        raise InputError("a season needs a time for every return, and one is missing")
    if count is not None and len(times) != count:
        raise InputError(f"a season needs {count:,} times, one for each return; got {len(times):,}")
    return times


def clock_of(times: pd.DatetimeIndex, zone: Any = None) -> Clock:
    """Zoned times are read in `zone`, if there is one, and otherwise in their own."""
    local = times.tz_convert(zone) if zone is not None and times.tz is not None else times
    per_second = np.timedelta64(1, "s") / np.timedelta64(1, times.unit)
    wall = local.tz_localize(None).asi8 / per_second - _MONDAY.timestamp()
    return Clock(wall, np.r_[np.nan, np.diff(times.asi8) / per_second])


def times_of(wall: Real, zone: Any) -> pd.DatetimeIndex:
    """The times at these readings of the clock, but for any that daylight saving skips."""
    times = (_MONDAY + pd.to_timedelta(np.round(wall * 1e3).astype(np.int64), "ms")).rename("date")
    if zone is None:
        return times
    return times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="NaT").dropna()


def summer_hour(wall: Real, rule: str | None) -> Any:
    """An hour, in seconds, on the dates when a rule has summer time, and otherwise zero."""
    if rule is None:
        return 0.0
    days = (wall // DAY).astype(np.int64)
    first, last = days.min() // 1024, days.max() // 1024
    table = np.concatenate([_summers(rule, block) for block in range(first, last + 1)])
    return table[days - 1024 * first]


@functools.lru_cache(maxsize=256)
def _summers(rule: str, block: int) -> Real:
    noons = times_of((1024 * block + np.arange(1024) + 0.5) * DAY, None)
    offsets = noons - noons.tz_localize(rule).tz_convert(None)
    return HOUR * np.asarray(offsets > offsets.min())

"""The dates that follow a series."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError
from . import timeline


def dates_ahead(past: pd.Index, horizon: int, given: Any) -> pd.Index:
    """The labels of the next steps: those of `given` that are later, or `past`'s own pattern."""
    if given is not True:
        index = pd.Index(given)
        lines = timeline.on_one_line(index, past)
        if lines is not None and not timeline.zones_differ(*lines):
            index = index[lines[0] > lines[1][-1]]
        if len(index) < horizon:
            raise InputError(f"dates needs {horizon} labels after the sample; got {len(index)}")
        return index[:horizon].rename("date")
    if isinstance(past, pd.PeriodIndex) and (np.diff(past.asi8[-30:]) == 1).all():
        return pd.period_range(past[-1] + 1, periods=horizon, name="date")
    times = timeline.moments(past[-500:])
    if times is None:
        raise InputError("the returns have no dates: leave dates= out, or pass the labels in it")
    step = _pattern(times)
    if step is None:
        raise InputError(
            "the dates of the returns follow no simple pattern: pass those to come, as dates=[...]"
        )
    return pd.date_range(times[-1], periods=horizon + 1, freq=step, name="date")[1:].as_unit(
        times.unit
    )


def _pattern(times: pd.DatetimeIndex) -> Any:
    """An offset that leads from each time to the next, but for holidays."""
    if len(times) < 3 or not (times.is_monotonic_increasing and times.is_unique):
        return None
    local = times.tz_localize(None)
    days = np.diff(local.to_numpy().astype("M8[D]")).astype(int)
    if days.min() > 0 and np.median(days) == 1:
        usual = np.bincount(local.day_of_week, minlength=7) > len(local) / 50
        return pd.offsets.CustomBusinessDay(
            weekmask=(usual | (np.arange(7) == local[-1].day_of_week)).tolist()
        )
    if found := times.freq or pd.infer_freq(times):
        return found
    if np.median(days) == 7:
        return pd.DateOffset(weeks=1)
    if days.min() > 24 and days.max() < 36 and local.day.min() > 20:
        return pd.offsets.BMonthEnd() if local[-1] == local[-1] + pd.offsets.BMonthEnd(0) else None
    return None

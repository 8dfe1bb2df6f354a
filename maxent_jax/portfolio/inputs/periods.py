"""Matching returns by the trading date, week or month that they cover, whatever their stamps."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...arrays import Real
from ...core.errors import InputError
from ...inputs import timeline
from ...report.tables import label
from ...season.calendar import DAY, HOUR

TRADING_DATE = "trading date"
_PERIODS = {"week": ("W", 6, 8), "month": ("M", 27, 33), "quarter": ("Q", 88, 94)}
_PERIODS["year"] = ("Y", 360, 370)
"""Each period's code in pandas, and the least and the most days that it usually lasts."""
_WOBBLE = 3 * HOUR
"""How much earlier than usual a daily stamp may be, as with daylight saving."""
_MOST_LAGGED = 0.75
"""The most that a market's returns correlate with those of a later market on the day before."""


def _seconds(times: pd.DatetimeIndex) -> Real:
    """On the wall clock, since 1970."""
    return times.tz_localize(None).to_numpy().astype("M8[s]").astype(np.int64)


def _usual_days(times: pd.DatetimeIndex) -> float:
    return float(np.median(np.abs(np.diff(_seconds(times))))) / DAY if len(times) > 1 else np.nan


def day_offset(times: pd.DatetimeIndex) -> float:
    """The seconds to add to the stamps of daily bars, so that each falls on its trading date.

    A bar may be stamped at its open on the evening before, or at a close that is tomorrow where the
    file was written. Then the stamps run from Sunday to Thursday, or from Tuesday to Saturday.
    Midnight on the first of each month, seen from further west, is on the eve too.
    """
    seconds = _seconds(times)
    clocks, counts = np.unique(seconds % DAY, return_counts=True)
    usual = float(clocks[counts.argmax()])
    offset = _WOBBLE - usual if min(usual, DAY - usual) < _WOBBLE else 0.0
    monday, _, _, _, friday, saturday, sunday = np.bincount(
        (((seconds + offset) // DAY + 3) % 7).astype(int), minlength=7
    )
    eves = sunday > 2 * max(friday, saturday) or (saturday and times.is_month_end.all())
    # In the Middle East, Sunday to Thursday is the working week, and its afternoons are no eves.
    is_local = str(times.tz).startswith(("Asia/", "Africa/", "Israel")) and usual < 19 * HOUR
    if usual >= 13 * HOUR and not is_local and not usual % (HOUR / 2) and eves:
        return offset + DAY
    if 0 < usual < 12 * HOUR and saturday > 2 * max(monday, sunday):
        return offset - DAY
    return offset


def trading_dates(times: pd.DatetimeIndex, offset: float) -> pd.DatetimeIndex:
    """Those of daily bars. Stamps at midnight that have no zone are dates already."""
    if times.tz is None and times.is_normalized:
        return times
    return (times.tz_localize(None) + pd.Timedelta(seconds=offset)).normalize().as_unit(times.unit)


def offsets_needed(stamps: Sequence[pd.DatetimeIndex], *, daily: bool) -> tuple[float, ...] | None:
    """Each asset's `day_offset`, if they are daily bars whose stamps hide common trading dates."""
    if all(times.is_normalized for times in stamps) or not all(map(len, stamps)):
        return None
    if not daily and not all(_usual_days(times) > 0.8 for times in stamps):
        return None
    offsets = tuple(map(day_offset, stamps))
    dates = list(map(trading_dates, stamps, offsets))
    if not all(stamps.is_unique for stamps in dates):
        return None
    if daily or any(timeline.zones_differ(times, stamps[0]) for times in stamps):
        return offsets
    return offsets if _distinct(dates) < _distinct(stamps) else None


def _distinct(indexes: Sequence[pd.DatetimeIndex]) -> int:
    return len(np.unique(np.concatenate([index.as_unit("us").asi8 for index in indexes])))


def period_of(index: pd.Index, present: Real | None = None) -> str | None:
    """The week, month, quarter or year between these dates, or those of the sparsest column."""
    times = timeline.moments(index)
    if times is None or times.hasnans:
        return None
    by_asset = [times] if present is None else [times[column] for column in present.T]
    days = max((_usual_days(stamps) for stamps in by_asset if len(stamps) > 2), default=0)
    return next((name for name, (_, low, high) in _PERIODS.items() if low <= days <= high), None)


def by_period(frame: pd.DataFrame, period: str | None) -> pd.DataFrame:
    """Where a period has no common date, each asset's return is moved to the period's last date.

    An asset with several returns in it has its last one moved, if the others' dates are near that.
    """
    times = timeline.moments(frame.index)
    if period is None or times is None or not (times.is_monotonic_increasing and times.is_unique):
        return frame
    times = times.tz_localize(None)
    values, codes = frame.to_numpy(copy=True), times.to_period(_PERIODS[period][0]).asi8
    present, emptied = ~np.isnan(values), np.zeros(len(frame), dtype=bool)
    for rows in np.split(np.arange(len(frame)), np.flatnonzero(np.diff(codes)) + 1):
        columns = np.flatnonzero(present[rows].any(axis=0))
        in_rows = present[np.ix_(rows, columns)]
        if in_rows.all(axis=1).any():
            continue
        last = rows[-1] - in_rows[::-1].argmax(axis=0)
        if in_rows.sum(axis=0).max() > 1 and (times[last.max()] - times[last.min()]).days > 4:
            continue
        moved, values[last, columns] = values[last, columns], np.nan
        values[last.max(), columns] = moved
        emptied[rows] = np.isnan(values[rows]).all(axis=1)
    if np.array_equal(present, ~np.isnan(values)):
        return frame
    return pd.DataFrame(values, frame.index, frame.columns)[~emptied]


def refuse_restatement(history: pd.Index, new: pd.Index, period: str | None) -> None:
    """Raise if the first new row is in the period of an earlier one, and would count it twice."""
    lines = None if period is None else timeline.as_comparable_times(history, new)
    if period is None or lines is None or not (earlier := lines[0][lines[0] < lines[1][0]]).size:
        return
    last, first = earlier[-1], lines[1][0]
    code = _PERIODS[period][0]
    if last.tz_localize(None).to_period(code) == first.tz_localize(None).to_period(code):
        raise InputError(
            f"the new return of {label(first)} is in the same {period} as that of {label(last)}: "
            f"to replace that one, pass the {period} before it too"
        )


def trade_all_week(frame: pd.DataFrame, times: pd.DatetimeIndex) -> Real:
    """Whether each column has returns at weekends too."""
    return (frame[times.day_of_week > 4].count() > frame.count() / 5).to_numpy()


def refuse_out_of_step(frame: pd.DataFrame, whole: pd.DataFrame) -> None:
    """Raise if an asset moves with another's period before, and not with the same period.

    `frame` is `whole` with any finer returns summed. A market that closes early does follow a later
    one's day before, though far from fully. One that never closes has no such excuse.
    """
    period, times = period_of(frame.index), timeline.moments(whole.index)
    if times is None or len(frame) < 30 or not (period or 0.8 < _usual_days(times) < 1.5):
        return
    recent = frame.iloc[-1000:]
    x, dates = np.nan_to_num(recent.to_numpy()), np.maximum(recent.count().to_numpy(), 1)
    x = np.tanh(x / (2 * np.abs(x).sum(axis=0) / dates + 1e-300))
    x = (x - x.sum(axis=0) / dates) * (x != 0)
    x /= x.std(axis=0) + 1e-300
    same, lagged = (
        np.abs(np.einsum("ti,tj->ij", *pair, optimize=x.shape[1] > 100)) / len(x)
        for pair in ((x, x), (x[1:], x[:-1]))
    )
    excess = lagged - same
    if period is None:
        excess *= trade_all_week(whole, times)[:, None] | (lagged > _MOST_LAGGED)
    noise = max(4, 2 + 2 * np.sqrt(np.log(x.shape[1])))
    excess -= noise / np.sqrt(np.minimum.outer(dates, dates))
    if excess.max() < 0.1:
        return
    late, early = (frame.columns[i] for i in np.unravel_index(excess.argmax(), excess.shape))
    cause = f"{late!r} moves with the {period or 'day'} before of {early!r}, and not with the same"
    if period is None:
        raise InputError(
            f"{cause} day, so it is a day late, as when a close is stamped at the next midnight: "
            "date it a day earlier, as shift(-1, freq='D') does"
        )
    raise InputError(
        f"{cause} {period}, so one is dated by the start of its {period} and one by the end: date "
        "both by the end"
    )

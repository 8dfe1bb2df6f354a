"""Dates that are bare numbers: yyyymm, Unix time, years, and days from some origin."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import DataWarning, InputError, warn
from .options import ORIGINS, option, show

_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_UNIX = (1e8, 5e9)
"""The seconds from 1973 to 2128. No two units overlap within them."""


def _numbers(cells: Sequence[str], pattern: str) -> Any:
    """The cells that match, as numbers. Empty unless nearly all do: a header may be among them."""
    found = [float(cell) for cell in cells if re.fullmatch(pattern, cell, re.ASCII)]
    return np.array(found if len(found) >= max(0.9 * len(cells) - 1, 2) else [])


def _run_one_way(values: Any) -> bool:
    steps = np.diff(values)
    return bool(steps.any()) and min(np.sum(steps > 0), np.sum(steps < 0)) <= 0.05 * len(steps)


def are_row_numbers(cells: Sequence[str]) -> bool:
    """Whether neighbouring cells go up by one."""
    values = _numbers(cells, r"\d{1,9}")
    return len(values) == len(cells) > 0 and bool((np.diff(values) == 1).all())


def are_months(cells: Sequence[str]) -> bool:
    """Whether neighbouring cells are yyyymm, mostly a month, a quarter or a year apart."""
    values = _numbers(cells, r"(?:1[789]|2[01])\d\d(?:0[1-9]|1[0-2])(?:\.0+)?")
    steps = np.abs(np.diff(values // 100 * 12 + values % 100))
    return bool(steps.any()) and np.isin(steps, (0, 1, 3, 6, 12)).mean() >= 0.6


def are_unix_times(cells: Sequence[str]) -> bool:
    """Whether cells are Unix times in some unit, in order."""
    values = _numbers(cells, r"-?\d{9,19}(?:\.\d*)?")
    return _run_one_way(values) and _unit(np.abs(values).max()) is not None


def are_day_numbers(cells: Sequence[str]) -> bool:
    """Whether cells under no name are days from an origin, rather than prices or row numbers."""
    values = _numbers(cells, r"[1-5]\d{4}(?:\.\d+)?")
    if not _run_one_way(values) or np.median(np.abs(np.diff(values))) > 31:
        return False
    if (values % 1).any():  # Times of day. Prices that only rise, by so little, are rare.
        return len(values) >= 20 and values.min() > _days_to_today("1960")
    return values.min() > _days_to_today("1960") or not are_row_numbers(cells)


def _unit(value: float) -> str | None:
    return next((u for u, size in _UNITS.items() if _UNIX[0] < value / size < _UNIX[1]), None)


def _days_to_today(origin: str) -> int:
    return (datetime.date.today() - datetime.date.fromisoformat(ORIGINS[origin])).days


def from_numbers(values: Any, origin: str | int | None, *, years: bool) -> pd.DatetimeIndex | None:
    """Finite numbers as dates, or None if they only count the periods."""
    low, high = values.min(), values.max()
    if origin is not None:
        if max(-low, high) > 100_000:
            raise InputError(f"the dates reach {high:.0f}, so they are no count of days")
        return _days(values, str(origin))
    if high > low and not (values % 86_400_000).any() and max(-low, high) < 1e11:
        return pd.DatetimeIndex(pd.to_datetime(values, unit="ms", utc=True))  # Days near 1970.
    if unit := _unit(max(-low, high)):
        sizes = np.array(list(_UNITS.values()))
        own = sizes[np.maximum(np.searchsorted(_UNIX[0] * sizes, values) - 1, 0)]
        if (values / own < _UNIX[1]).all() and low > _UNIX[0]:  # The unit may change on the way.
            values = values * (_UNITS[unit] / own)
        return pd.DatetimeIndex(pd.to_datetime(values, unit=unit, utc=True))
    if low > 17e6 and high < 22e6 and not (values % 1).any():  # yyyymmdd that became a number.
        days = pd.to_datetime(values.astype(int).astype(str), format="%Y%m%d", errors="coerce")
        return None if days.hasnans else days
    if low > 693_960 and high < 693_960 + _days_to_today("1900") + 3660:  # MATLAB's days.
        return _days(values - 693_960, "1900")
    if (values % 1).any():
        months, years = np.round(values % 1 * 100, 6), False
        if low > 1700 and high < 2200 and np.isin(months, range(1, 13)).all():  # 1990.01
            return _months(values // 1, months)
    elif low > 170000 and high < 220000 and np.isin(values % 100, range(1, 13)).all():
        return _months(values // 100, values % 100)
    if years and low > 1000 and high < 2200:
        return _months(values, np.ones_like(values))
    if low > 9000 and high < _days_to_today("1900") + 3660:
        _check_origin(values)
        return _days(values, "1900")
    return None


def _months(year: Any, month: Any) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(
        ((year - 1970) * 12 + month - 1).astype(int).astype("M8[M]").astype("M8[us]")
    )


def _days(values: Any, origin: str) -> pd.DatetimeIndex:
    seconds = np.round(values * 86400).astype(np.int64).astype("m8[s]")
    return pd.DatetimeIndex(np.datetime64(ORIGINS[origin], "us") + seconds)


def _check_origin(values: Any) -> None:
    """Raise if the days could count from 1960 too, unless their weekdays show that they do not."""
    rivals = [o for o in ("1900", "1960", "1970") if values.max() <= _days_to_today(o) + 366]
    if len(rivals) < 2:
        return
    dates = {origin: _days(np.unique(values), origin) for origin in rivals}
    working = [o for o in rivals if set(dates[o].day_of_week) == set(range(5))]
    users = {"1900": "spreadsheets", "1960": "SAS and Stata", "1970": "R"}
    choices = " or ".join(f"from {o} ({users[o]}: {show(dates[o][0])} on)" for o in rivals)
    doubt = f"the dates are day numbers, and are ambiguous: they could count {choices}"
    if working == ["1900"]:
        warn(f"{doubt}. Only from 1900 is none on a weekend, so that was taken", DataWarning)
        return
    hint = f"; counted from {working[0]}, none is on a weekend" if working else ""
    raise InputError(f"{doubt}. Say which with {option('origin')}{hint}")

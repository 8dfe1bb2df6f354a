"""A fitted pattern: the scale of any bar, from its time alone."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Real
from ..core.errors import check_count
from .calendar import Calendar, Kind
from .clock import DAY, Clock, as_times, clock_of, times_of

PERIODS = ("day", "week")
_DAYS = "Mon Tue Wed Thu Fri Sat Sun".split()


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Pattern:
    """What a fit with a season leaves in `model.pattern`.

    Its scales have a mean square of 1 over the fitted sample.
    """

    period: str
    calendar: Calendar
    levels: Real
    """The scale in each slot of the day or the week."""
    closures: tuple[float, ...]
    """The scale of a bar that spans a break, a night and a weekend."""
    power: float
    """A bar that holds n usual ones is scaled by n to this power."""
    parameters: float
    """The effective number of values that were estimated."""
    end: float
    """The clock at the last fitted bar."""
    zone: Any = None

    def __repr__(self) -> str:
        return f"<Pattern over the {self.period}; see .table>"

    @functools.cached_property
    def _key(self) -> tuple[Any, ...]:
        grid = self.calendar
        numbers = [grid.step, grid.phase, self.power, self.parameters, self.end, *self.closures]
        return (
            np.r_[numbers, self.levels].tobytes(),
            grid.open.tobytes(),
            grid.summer,
            str(self.zone),
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pattern) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def at(self, clock: Clock) -> Real:
        """The scale of each bar."""
        slots = self.calendar.slots(clock.wall)
        scales = self.levels[slots % len(self.levels)]
        at, kinds, bars = self.calendar.spanned(slots, clock.span)
        closures = np.r_[np.nan, self.closures][kinds]
        scales[at] = np.where(kinds == Kind.OPEN, scales[at] * bars**self.power, closures)
        return scales

    def scales(self, dates: Any) -> pd.Series:
        """The scale of the bar at each of these times, which are taken to follow one another."""
        times = as_times(dates)
        return pd.Series(self.at(clock_of(times, self.zone)), times, name="season")

    def dates(self, count: int) -> pd.DatetimeIndex:
        """The times of the usual bars after the fitted sample. It knows no holidays."""
        return self.after(self.end, check_count("count", count))

    def after(self, wall: float, count: int) -> pd.DatetimeIndex:
        """The times of the usual bars after a reading of the clock."""
        spare = count // 1000 + round(2 * 3600 / self.calendar.step) + 2  # For skipped hours.
        return times_of(self.calendar.following(wall, count + spare), self.zone)[:count]

    def ahead(self, wall: float, count: int) -> Real:
        """The scales of those bars."""
        return self.following(wall, self.after(wall, count))

    def following(self, wall: float, times: pd.DatetimeIndex) -> Real:
        """The scales of the bars at these times, after one at a reading of the clock."""
        clock = clock_of(times, self.zone)
        return self.at(clock._replace(span=np.r_[clock.wall[0] - wall, clock.span[1:]]))

    @property
    def table(self) -> pd.Series:
        """The scale of each slot in which the market is usually open, and then of each closure."""
        grid, size = self.calendar, len(self.levels)
        opens = np.flatnonzero(grid.open)
        at, kinds, _ = grid.spanned(opens, np.full(len(opens), np.nan))
        plain = np.unique(opens[at[kinds == Kind.OPEN]] % size)
        scales = dict(zip(map(self._name, plain), self.levels[plain], strict=True))
        for kind in np.unique(kinds[kinds != Kind.OPEN]):
            scales[f"after a {Kind(kind).name.lower()}"] = self.closures[kind - 1]
        return pd.Series(scales, name="scale").rename_axis("slot")

    def _name(self, slot: int) -> str:
        grid = self.calendar
        day, seconds = divmod(int(slot * grid.width + grid.phase), int(DAY))
        time = f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
        parts = [_DAYS[day % 7]] * (self.period == "week") + [time] * (grid.step < DAY)
        return " ".join(parts)

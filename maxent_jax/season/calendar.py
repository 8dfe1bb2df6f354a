"""When a market is usually open, as a grid of slots over the week."""

import dataclasses
import enum
import math

import numpy as np

from ..core.arrays import Real
from ..core.errors import InputError
from .clock import DAY, HOUR, Clock, summer_hour

_NARROWEST = 60.0
"""Bars shorter than a minute share a slot."""


class Kind(enum.IntEnum):
    """What a bar spans: open time alone, or a closure."""

    OPEN = 0
    BREAK = 1
    NIGHT = 2
    WEEKEND = 3


def usual_step(span: Real) -> float:
    """The length of an ordinary bar, in seconds. NaN if time does not advance."""
    positive = span[:: max(len(span) // 20_000, 1) | 1]
    positive = positive[positive > 0]
    if len(positive) < 2:
        return math.nan
    step = float(np.quantile(positive, 0.25, method="lower"))
    near = float(np.median(positive[positive < 1.25 * step]))  # Stamps may be a little early.
    return DAY if 20 * HOUR <= near <= 28 * HOUR else round(near) if near > 20 else near


@dataclasses.dataclass(frozen=True, eq=False)
class Calendar:
    """Slot k of the week is centred `phase + k * width` seconds after the start of Monday."""

    step: float
    width: float
    phase: float
    summer: str | None
    """The rule for daylight saving that the market follows, if the index does not."""
    open: Real
    """Which slots usually have a bar."""

    @classmethod
    def grid(cls, clock: Clock) -> "Calendar":
        """The slots that suit these bars, all open."""
        step = usual_step(clock.span[1:])
        if not step <= DAY:
            found = "do not advance" if math.isnan(step) else f"are {step / DAY:.3g} days apart"
            raise InputError(f"a season needs daily or intraday returns, and these times {found}")
        width = max(step, _NARROWEST)
        width = math.gcd(int(width), int(DAY)) if width % 60 == 0 else DAY / math.ceil(DAY / width)
        offsets, counts = np.unique(np.round(clock.wall[-2000:] % width), return_counts=True)
        phase = offsets[np.argmax(counts)] % width if step >= width else (width - step) / 2
        return cls(step, float(width), float(phase), None, np.ones(round(7 * DAY / width), bool))

    @property
    def per_day(self) -> int:
        """The number of slots in a day."""
        return len(self.open) // 7

    @property
    def bars_a_day(self) -> int:
        """The number of bars in a usual full day."""
        slots = np.asarray(self.open).reshape(7, -1).sum(axis=1)
        return max(round(float(np.median(slots[slots > 0])) * max(self.width / self.step, 1)), 1)

    @property
    def bars_a_week(self) -> int:
        """The number of bars in a usual week."""
        return round(int(self.open.sum()) * max(self.width / self.step, 1))

    def slots(self, wall: Real) -> Real:
        """Each time's slot, counted on through the weeks."""
        position = (wall + summer_hour(wall, self.summer) - self.phase) / self.width
        return np.floor(position + 0.5).astype(np.int64)

    def as_seen(self, slots: Real) -> "Calendar":
        """With those slots open that often had a bar. Weekdays yet to come are like the others."""
        size, first = len(self.open), int(slots.min())
        chances = np.bincount(np.arange(first, int(slots.max()) + 1) % size, minlength=size)
        taken = slots[np.r_[True, slots[1:] != slots[:-1]]]
        shares = np.bincount(taken % size, minlength=size) / np.maximum(chances, 1)
        busy = shares >= 0.45 * np.quantile(shares[shares > 0], 0.75)
        weekdays = np.tile(busy.reshape(7, -1).any(axis=0), 7) & (np.arange(size) < size * 5 / 7)
        return dataclasses.replace(self, open=np.where(chances > 0, busy, weekdays))

    def spanned(self, slots: Real, span: Real) -> tuple[Real, Real, Real]:
        """The bars that are longer than usual, the `Kind` of each, and the usual bars it holds.

        A bar of unknown span is taken to follow the last slot that is usually open.
        """
        at = np.flatnonzero(~(span <= 1.5 * self.step))
        slots, span, size = slots[at], span[at], len(self.open)
        opens = np.flatnonzero(self.open)
        before = opens[np.searchsorted(opens, slots % size) - 1]
        guess = ((slots - before - 1) % size + 1) * self.width
        span = np.where(np.isnan(span), np.where(guess > self.width, guess, self.step), span)
        totals = np.cumsum(self.open)
        ends = np.stack([slots - 1, slots - np.round(span / self.width).astype(np.int64)])
        passed = np.subtract(*(ends // size * totals[-1] + totals[ends % size]))
        trading = (np.maximum(passed, 0) + 1) * max(self.width, self.step)
        closure = (span - trading > max(self.step / 2, 600)) | (
            span >= max(4 * HOUR, 6 * self.step)
        )
        lengths = Kind.BREAK + (span >= 4 * HOUR).astype(int) + (span >= 36 * HOUR)
        kinds = np.where(closure & (self.step < DAY), lengths, Kind.OPEN)
        return at, kinds, np.maximum(np.minimum(trading, span) / self.step, 1.0)

    def following(self, wall: float, count: int) -> Real:
        """What the clock will read at the next usual bars."""
        within = max(round(self.width / self.step), 1)
        opens, size = np.flatnonzero(self.open), len(self.open)
        week, slot = divmod(int(self.slots(np.array([wall]))[0]), size)
        turns = np.searchsorted(opens, slot) + np.arange(count // within + 2)
        centres = ((week + turns // len(opens)) * size + opens[turns % len(opens)]) * self.width
        offsets = (np.arange(within) - (within - 1) / 2) * self.width / within
        times = (centres[:, None] + offsets[None] + self.phase).ravel()
        times -= summer_hour(times, self.summer)
        return times[times > wall + min(self.step, self.width) / 2][:count]

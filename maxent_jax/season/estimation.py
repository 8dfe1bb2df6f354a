"""Estimating a pattern from the sizes of the returns, before the model is fitted."""

import dataclasses

import numpy as np

from ..core.arrays import Real, Series
from ..core.errors import InputError
from .calendar import Calendar, Kind
from .clock import DAY, HOUR, SUMMER_TIMES, Clock, summer_hour
from .pattern import Pattern
from .smoothing import sharpened

_POWERS = np.linspace(0, 0.6, 25)


def estimate_pattern(period: str, x: Series, clock: Clock, tick: float = 0.0) -> Pattern:
    """The mean absolute return of each slot before rounding, relative to the days around it."""
    grid = Calendar.grid(clock)
    if period == "day" and grid.step == DAY:
        raise InputError(
            'season="day" needs several returns a day: for the day-of-week effect in daily '
            'returns, use season="week"'
        )
    if not np.ptp(clock.wall) >= (2 * DAY if period == "day" else 14 * DAY):
        raise InputError(
            f"a season needs over two {period}s of returns to fit, and these cover "
            f"{np.ptp(clock.wall) / DAY:.3g} days: use a longer sample or window"
        )
    sizes = np.abs(x - np.median(x[:: len(x) // 5000 + 1]))
    grid = dataclasses.replace(grid, summer=_summer_time(grid, clock.wall, sizes))
    slots = grid.slots(clock.wall)
    calendar = grid.as_seen(slots)
    at, kinds, bars = calendar.spanned(slots, np.r_[np.nan, clock.span[1:]])
    usual = np.ones(len(x), bool)
    usual[at[(kinds != Kind.OPEN) | (bars > 1.5)]] = False
    level = _level(sizes, usual, calendar.bars_a_day if period == "day" else calendar.bars_a_week)
    sizes /= level
    levels, spent = _levels(period, calendar, slots[usual], sizes[usual], 1.5 * tick / level[usual])
    holes = (kinds == Kind.OPEN) & (bars > 1.5)
    power = _power(sizes[at[holes]] / levels[slots[at[holes]] % len(levels)], bars[holes])
    closures = _closures(sizes[at], kinds, float(sizes[usual].mean()), calendar.bars_a_day)
    spent += len(np.unique(kinds[kinds != Kind.OPEN])) + bool(holes.any()) - 1
    if tick:
        width = tick / float(level.mean())
        levels, closures = (
            _unrounded(levels, width),
            tuple(_unrounded(np.array(closures), width).tolist()),
        )
    end = float(clock.wall[-1])
    pattern = Pattern(period, calendar, levels, closures, power, round(max(spent, 0.0), 1), end)
    squares = levels[slots % len(levels)] ** 2
    squares[at] = pattern.at(Clock(clock.wall[at], np.where(at, clock.span[at], np.nan))) ** 2
    unit = float(np.sqrt(squares.mean()))
    return dataclasses.replace(
        pattern, levels=levels / unit, closures=tuple(scale / unit for scale in closures)
    )


def _summer_time(grid: Calendar, wall: Real, sizes: Real) -> str | None:
    """The rule under which the hours and their volatility line up clearly better, if any does."""
    if HOUR % grid.width:
        return None
    every = len(wall) // 50_000 | 1
    wall, sizes, width = wall[::every], sizes[::every], max(grid.width, 900.0)
    sizes = np.minimum(sizes / (sizes.mean() or 1.0), 10.0)

    def likelihood(rule: str | None) -> float:
        position = (wall + summer_hour(wall, rule) - grid.phase + grid.width / 2) // width
        slots = position.astype(np.int64) % round(DAY / width)
        counts = np.bincount(slots)
        return float(counts @ np.log((counts + 1) ** 2 / (np.bincount(slots, sizes) + 1)))

    gains = {rule: likelihood(rule) for rule in SUMMER_TIMES} | {None: likelihood(None) + 25}
    return max(gains, key=gains.__getitem__)


def _level(sizes: Real, usual: Real, cycle: int) -> Real:
    """The mean size around each bar, over whole cycles so that it holds none of the pattern."""
    window = min(cycle * -(-40 // cycle), len(sizes))
    totals, counts = (np.cumsum(np.r_[0.0, values]) for values in (sizes * usual, usual))
    typical = totals[-1] / max(counts[-1], 1) or 1.0
    means = (totals[window:] - totals[:-window] + 2 * typical) / (
        counts[window:] - counts[:-window] + 2
    )
    return np.pad(means + 0.02 * typical, (window // 2, (window - 1) // 2), mode="edge")


def _levels(
    period: str, calendar: Calendar, slots: Real, sizes: Real, ticks: Real
) -> tuple[Real, float]:
    """A week starts from the day's pattern, and departs from it only where the data insist."""
    if not sizes.any():
        raise InputError("a season cannot be estimated: the returns of its usual bars do not vary")
    levels: Real = np.full(1, sizes.mean())
    spent = 0.0
    day = calendar.per_day
    for size, reach in ((day, day // 8), (7 * day, day // 3))[: 1 + (period == "week")]:
        at = slots % size
        counts = np.bincount(at, minlength=size)
        means = ((np.bincount(at, sizes, size) + sizes.mean()) / (counts + 1))[at]
        # One crash must not mark its slot for ever.
        capped = np.minimum(sizes, np.maximum(6 * means, ticks))
        noise = np.var(capped / means) * len(at) / max(len(at) - np.count_nonzero(counts), 1)
        sums = np.bincount(at, capped, size)
        levels, more = sharpened(np.resize(levels, size), sums, counts, max(noise, 0.5), reach)
        spent += more
    return levels, spent


def _unrounded(means: Real, tick: float) -> Real:
    """The mean size of Laplace variables that have these mean sizes once rounded to the tick."""
    return tick / (2 * np.arcsinh(tick / (2 * means)))


def _power(sizes: Real, bars: Real) -> float:
    """How the size grows with the bars that are missing. Independent moves would give 1/2."""
    logs = np.log(bars)
    costs = [np.sum(np.minimum(sizes * np.exp(-p * logs), 20) + p * logs) for p in _POWERS]
    return float(_POWERS[np.argmin(costs + ((_POWERS - 0.35) / 0.2) ** 2 / 2)])


def _closures(sizes: Real, kinds: Real, typical: float, bars_a_day: int) -> tuple[float, ...]:
    """Each kind's mean size, with a guess that counts as two observations."""

    def mean(kind: Kind, guess: float) -> float:
        own = sizes[kinds == kind]
        return float((own.sum() + 2 * guess) / (len(own) + 2))

    night = mean(Kind.NIGHT, typical * np.sqrt(1 + bars_a_day / 4))
    return mean(Kind.BREAK, 1.5 * typical), night, mean(Kind.WEEKEND, 1.2 * night)

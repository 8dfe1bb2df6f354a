"""Finding scheduled news, such as earnings, from the days on which a series jumped before.

A company reports about every 13 weeks, and usually on the same weekday as 52 weeks earlier. So the
network looks at the jumps within two weeks of those two lags.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays import Real
from ...core.numerics import choose, take

NEVER = np.int64(-(10**9))
"""Stands for no day."""
_REACH = 14
_OFFSETS = np.arange(-_REACH, _REACH + 1)
_DAYS = np.array([[91], [364]] * 2) + _OFFSETS[None]
_ROWS = np.array([[63], [251]] * 2) + np.round(_OFFSETS * 5 / 7).astype(int)[None]
"""The same lags in trading days, for returns that have no dates."""
_COLUMNS = np.array([[1], [2], [0], [0]])
"""The column of the ring that each window reads."""
_KEPT = 392
_SHORT = 25
"""So many trading days are well within the shortest lag."""
_SPANS = [(k, k) for k in (0, -1, 1, -7, 7)]
_SPANS += [(-3, 3), (-10, -4), (4, 10), (-14, -11), (11, 14), (-3, -1), (1, 3)]
_SUMS = np.array([(a <= _OFFSETS) * (b >= _OFFSETS) / np.sqrt(b - a + 1) for a, b in _SPANS]).T
_WEEK = slice(_REACH - 3, _REACH + 4)


class Jumps(NamedTuple):
    """The last 56 weeks, in a ring whose slot is the day modulo its length."""

    sizes: Real
    """By day: its jump; that plus those of whole quarters before; and plus those of whole years."""
    days: Real
    """The day that each slot holds. One on which the market was shut holds an older day."""

    @classmethod
    def none(cls) -> "Jumps":
        """Before the first return."""
        return cls(np.zeros((_KEPT, 3)), np.full(_KEPT, NEVER))

    def around(self, day: Real, dated: Real) -> "Windows":
        """The jumps around a quarter and a year before a day."""
        lags = jnp.where(dated, _DAYS, _ROWS)
        slots = day % _KEPT - lags
        slots += _KEPT * (slots < 0)
        days, sizes = take(self.days, slots), take(self.sizes.ravel(), 3 * slots + _COLUMNS)
        return Windows(jnp.where(days == day - lags, sizes, 0.0))

    def record(self, day: Real, jump: Real, windows: "Windows", present: Real | None) -> "Jumps":
        """The ring with one more day, if that is `present`."""
        quarters = 0.5 * jump + 0.8 * windows.jumps[0, _REACH]
        years = 0.7 * jump + 0.7 * windows.jumps[1, _REACH]
        slot = day % _KEPT
        entries = jnp.stack([jump, quarters, years]), day
        if present is not None:
            held = (lax.dynamic_index_in_dim(ring, slot, keepdims=False) for ring in self)
            entries = choose(present, entries, tuple(held))
        return Jumps(
            *(
                lax.dynamic_update_index_in_dim(*pair, slot, 0)
                for pair in zip(self, entries, strict=True)
            )
        )

    def for_steps(self, steps: int) -> "Jumps":
        """The ring for a simulation. One too short to look back at its own jumps records none."""
        return _PastJumps(*self) if steps <= _SHORT else self


class _PastJumps(Jumps):
    """A ring that does not change, so that all the paths of a simulation share it."""

    def record(self, day: Real, jump: Real, windows: "Windows", present: Real | None) -> Jumps:
        return self


class Windows(NamedTuple):
    """Jumps on the 29 days around a lag. The first is the latest."""

    jumps: Real
    """Four rows: fading sums over earlier quarters and years; the last quarter; the last year."""

    @property
    def expectation(self) -> Real:
        """How far this day and its week stand out from the days around them."""
        both = self.jumps[0] + self.jumps[1]
        return both[_REACH] + both[_WEEK].sum() / np.sqrt(7) - both.sum() / 8

    def inputs(self, weekday_jumps: Real, reliability: Real) -> list[Real]:
        """The network's inputs, given this weekday's jumps and how well expectations have held."""
        stacked, (quarters, years) = self.jumps, self.jumps[:2]
        parts = (slice(_WEEK.start), _WEEK, slice(_WEEK.stop, None))
        peaks = [stacked[:, part].max(axis=1) for part in parts]
        today, near = stacked[:2, _REACH], stacked[:2, 4:-4].sum(axis=1)
        products = [
            weekday_jumps * (quarters + years)[_WEEK].sum(),
            today[0] * today[1] / (0.05 + today.sum()),
            reliability * today.sum(),
            quarters[_WEEK].sum() / (0.5 + quarters.sum()),
        ]
        return [(stacked @ _SUMS).ravel(), *peaks, today / (0.5 + near), jnp.stack(products)]

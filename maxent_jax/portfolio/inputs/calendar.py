"""A portfolio's dates, and the one that each asset's own returns fall on.

A date is one on which any asset has a return. A weekend is none unless every asset trades on it,
so Monday takes in three returns of a coin that is held beside shares.
"""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ...arrays import Real
from ...inputs import timeline
from ...inputs.data import Data
from ...inputs.endings import ended
from ...preparing.exchanges import weekdays
from ...report.tables import label
from ...season.calendar import days_of

_SATURDAY, _RECENT = 5, 500
_HOLIDAY = 10
"""The most rows that a holiday may span, in returns that have no dates."""


@dataclasses.dataclass(frozen=True)
class Calendar:
    """The dates of some series, and their places among those."""

    dates: pd.Index
    places: Sequence[Real]
    """For each asset, the position of the date of each row that its margin sees."""
    halts: Sequence[Real]
    """The same for the rows that its margin leaves out."""
    weekends: dict[int, Real]
    """For each asset whose weekends are part of the next date, the weekdays that it trades on."""

    @classmethod
    def of(cls, samples: Sequence[Data]) -> "Calendar":
        """The dates keep their labels, unless the samples write them in different ways."""
        dates, given, weekends = _joined([data.given_index for data in samples])
        kept = [slice(None) if data.left_out is None else data.left_out.kept for data in samples]
        pairs = list(zip(given, kept, strict=True))
        places, halts = [at[rows] for at, rows in pairs], [np.delete(*pair) for pair in pairs]
        return cls(dates, places, halts, weekends)

    def counts(self) -> Real:
        """By (date, asset), how many returns a margin sees."""
        size = len(self.dates)
        return np.column_stack([np.bincount(at, minlength=size) for at in self.places])

    def totals(self, columns: Sequence[Real]) -> Real:
        """By (date, asset), the sum of the values of each margin's last rows, or else NaN."""
        size = len(self.dates)
        totals = np.full((size, len(columns)), np.nan)
        for i, (places, values) in enumerate(zip(self.places, columns, strict=True)):
            places = places[len(places) - len(values) :]
            totals[places, i] = np.bincount(places, values, size)[places]
        return totals

    def scores(self, columns: Sequence[Real]) -> Real:
        """As `totals`, for normal scores. The sum of several is scaled to be standard normal."""
        return self.totals(columns) / np.sqrt(self.totals(list(map(np.ones_like, columns))))

    def volatilities(self, columns: Sequence[Real]) -> Real:
        """By (date, asset), that of the date's first return. A date with none has the last."""
        table = np.full((len(self.dates), len(columns)), np.nan)
        for i, (places, values) in enumerate(zip(self.places, columns, strict=True)):
            dates, firsts = np.unique(places[len(places) - len(values) :], return_index=True)
            table[dates, i] = values[firsts]
        return pd.DataFrame(table).ffill().to_numpy()

    def ended(self, panel: Mapping[Hashable, Data]) -> dict[int, str]:
        """By position, the assets whose returns have ended while others go on, with the reason."""
        reasons, last = ended(panel), len(self.dates) - 1
        for (asset, data), *rows in zip(panel.items(), self.places, self.halts, strict=True):
            if self.dates.dtype.kind in "iu" and last - np.concatenate(rows).max() > _HOLIDAY:
                reasons[asset] = f"it ended on row {label(data.index[-1])}, and others go on"
        return {i: reasons[asset] for i, asset in enumerate(panel) if asset in reasons}

    def counts_ahead(self, dates: pd.Index) -> Real:
        """By (step, asset), how many returns fall on each of the next dates.

        An asset has at least one for each step, so a holiday never makes it look safe.
        """
        steps = np.arange(1, len(dates) + 1)
        totals = np.tile(steps[:, None], len(self.places))
        today, *ends = (_days(self.dates[-1:]).tolist() or [0]) + _days(dates).tolist()
        for i, week in self.weekends.items():
            trades = np.cumsum(week[weekdays(np.arange(today + 1, ends[-1] + 1))])
            ahead = trades[np.array(ends) - today - 1]
            totals[:, i] = steps + np.maximum.accumulate(np.maximum(ahead - steps, 0))
        return np.diff(totals, axis=0, prepend=0)


def _days(index: pd.Index) -> Real:
    times = timeline.moments(index)
    return np.zeros(0, int) if times is None else days_of(times)


def _joined(indexes: list[pd.Index]) -> tuple[pd.Index, list[Real], dict[int, Real]]:
    """The dates, the place of each index's rows among them, and `Calendar.weekends`."""
    style = indexes[0]
    if all(index is style or index.equals(style) for index in indexes):
        return style, [np.arange(len(style))] * len(indexes), {}
    pairs = [timeline.as_comparable_times(index, style) for index in indexes]
    lines = [pair[0] for pair in pairs if pair and pair[0].is_unique]
    if len(lines) < len(indexes):  # Labels that give no order can only have ended together.
        longest = max(indexes, key=len)
        return longest, [np.arange(len(longest))[-len(index) :] for index in indexes], {}
    alike = all(index.dtype == style.dtype for index in indexes)
    labels = indexes[0].append(indexes[1:]) if alike else lines[0].append(lines[1:])
    moments = lines[0].append(lines[1:])
    _, first, places = np.unique(moments.values, return_index=True, return_inverse=True)
    by_asset = np.split(places, np.cumsum(list(map(len, lines)))[:-1])
    is_date, weekends = _without_weekends(_days(moments[first]), by_asset, len(first))
    following = np.cumsum(is_date) - is_date
    return labels[first[is_date]].rename(style.name), [following[at] for at in by_asset], weekends


def _without_weekends(
    days: Real, places: Sequence[Real], size: int
) -> tuple[Real, dict[int, Real]]:
    """Which of the labels are dates of the portfolio. The last always is."""
    is_date, steps = np.ones(size, dtype=bool), np.diff(days)
    if not len(steps) or steps.min() == 0 or np.median(steps) > 1:
        return is_date, {}
    weekday = weekdays(days)
    recent = [weekday[at[-_RECENT:]] for at in places]
    weeks = np.array([np.bincount(rows, minlength=7) > len(rows) / 50 for rows in recent])
    folded = ~weeks.all(axis=0) & (np.arange(7) >= _SATURDAY)
    is_date[:-1] = ~folded[weekday[:-1]]
    return is_date, {i: week for i, week in enumerate(weeks) if (week & folded).any()}

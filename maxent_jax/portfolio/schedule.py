"""The windows of a portfolio's backtest, and the assets that have a margin in each."""

import dataclasses
import functools
from collections.abc import Hashable

import numpy as np

from ..api.backtest import Schedule, shortest_window
from ..arrays import Real
from ..core.errors import InputError, list_assets
from ..core.notes import Note
from ..forecasting.rolling import Window
from ..inputs.data import Data
from ..model import Model
from ..report.tables import label
from .inputs.calendar import Calendar

_BLOCK = 125
"""With nothing to fit, the dates that are predicted together, on one set of random numbers."""


@dataclasses.dataclass(frozen=True)
class Plan:
    """The margins of a backtest, on their calendar."""

    data: dict[Hashable, Data]
    models: list[Model]
    calendar: Calendar
    horizon: int
    pretrained: bool
    """Whether the correlations are."""

    @property
    def needs_fit(self) -> bool:
        """Whether anything does."""
        return not self.pretrained or any(model.needs_fit for model in self.models)

    @functools.cached_property
    def _seen(self) -> Real:
        """By (date, asset), how many returns came before. There is a row after the last date."""
        return np.pad(np.cumsum(self.calendar.counts(), axis=0), ((1, 0), (0, 0)))

    @functools.cached_property
    def _fewest(self) -> Real:
        return np.array([shortest_window(model) for model in self.models])

    @functools.cached_property
    def _ended(self) -> list[int]:
        return list(self.calendar.ended(self.data))

    def schedule(
        self, window: int, step: int, expanding: bool, weights: Real | None
    ) -> tuple[Schedule, list[Note]]:
        """The windows, which wait for any asset that steady `weights` hold; and a note of that."""
        size, notes = len(self.calendar.dates), []
        short = (self._seen < self._fewest[None]) & (
            False if weights is None else weights[None] != 0
        )
        if late := max(int(short.any(axis=1).sum()) - window, 0):
            names = list_assets(np.array(list(self.data), object)[short[window]])
            if window + late > size - self.horizon:
                raise InputError(f"the returns of {names} are too few to leave any to predict")
            text = f"The forecasts start {late:,} dates late, once {names} had enough returns."
            notes.append(Note(text, "repair"))
        steps = step if self.needs_fit else _BLOCK
        schedule = Schedule.of(self.models, size - late, window, steps, self.horizon, expanding)
        rolls = self.needs_fit and not expanding
        windows = [
            Window((first + late) * rolls, origin + late, end + late)
            for first, origin, end in schedule.windows
        ]
        scheme = schedule.scheme if self.needs_fit else f"no fit, from date {window + late + 1:,}"
        return Schedule(windows, self.horizon, scheme), notes

    def members(self, window: Window, weights: Real) -> Real:
        """The assets with enough returns in a window. Raises if `weights` by date hold another."""
        first, origin, end = window
        known = self._seen[origin:end] if not self.needs_fit else self._seen[[origin]]
        ready = known - self._seen[[first]] >= self._fewest[None]
        ended = np.zeros(weights[origin:end].shape, dtype=bool)
        for i in self._ended:
            ended[:, i] = np.arange(origin, end) > self.calendar.places[i][-1]
        for faults, why in ((ended, "its returns have ended"), (~ready, "it has too few returns")):
            for date, i in np.argwhere(faults & (weights[origin:end] != 0)):
                asset, day = list(self.data)[i], label(self.calendar.dates[origin + date])
                raise InputError(
                    f"{asset!r} is held on {day}, when {why}: give weights by date, in which it "
                    "then has 0, or test other dates"
                )
        if ready[-1].sum() < (1 if self.pretrained else 2):
            when = label(self.calendar.dates[origin])
            raise InputError(f"before {when}, under two assets have enough returns: start later")
        return np.flatnonzero(ready[-1])

    def at_risk(self, dates: slice, weights: Real) -> Real:
        """Whether each forecast holds something that moves, or holds nothing at all."""
        held = weights[dates] != 0
        moves = self._seen[self.horizon :][dates] > self._seen[dates]
        return (held & moves).any(axis=1) | ~held.any(axis=1)

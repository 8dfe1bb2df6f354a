"""Which series of a panel have ended, while the others go on."""

from collections.abc import Hashable, Mapping

import numpy as np

from ..report.tables import label
from ..season.calendar import days_of
from . import timeline
from .data import Data
from .notes import rows_since_a_move

LONGEST_HOLIDAY = 12
"""In days, from one close to the next. China's markets shut for up to eleven."""
_LONGEST_HALT = 250


def ended(panel: Mapping[Hashable, Data]) -> dict[Hashable, str]:
    """For each series that has, why its next step is not that of the others."""
    recent = {key: timeline.moments(data.given_index[-20:]) for key, data in panel.items()}
    days = {key: days_of(times) for key, times in recent.items() if times is not None}
    tomorrow = np.datetime64("today").astype(int) + 1  # A later date is a mistake, or simulated.
    latest = max((dates[-1] for dates in days.values() if dates[-1] <= tomorrow), default=None)
    reasons = {}
    for key, dates in days.items():
        step = np.median(np.diff(dates)) if len(dates) > 1 else 0
        behind = latest is not None and latest - dates[-1] > max(LONGEST_HOLIDAY, 2.5 * step)
        if behind or (step and rows_since_a_move(panel[key]) > _LONGEST_HALT):
            last = label(panel[key].index[-1])
            others = f", and others go on to {np.array(latest, 'M8[D]')}" if behind else ""
            reasons[key] = (
                f"it ended on {last}{others}: bring it up to date, or leave it out. For its risk "
                "as it was then, end the data at that date (--end)"
            )
    return reasons

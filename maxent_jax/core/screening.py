"""Telling returns from what is often passed for them: levels, and codes for missing values."""

import numpy as np

from ..arrays import Series

LEVELS = (
    "the series looks like prices or other levels, not returns: take differences, of the "
    'logarithms if all are positive; for a file, that is kind="prices" or "changes" (--kind)'
)
_COMMON = (-99.99, -99.999, -999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999, -999999)
_RARER = (-66.0, -77.0, -88.0, -99.0, -99.9, 999.0, 999.9, 999.99, 9999.0, 9999.99, 99999, 999999)
"""These are also ordinary values, so they count only far beyond every other."""


def looks_like_levels(x: Series) -> bool:
    """Whether each value stays near the one before, or all lie far to one side of zero."""
    if len(x) < 8:
        return False
    step = len(x) // 4000 + 1
    earlier, later = x[:-1:step], x[1::step]
    centre = later.mean()
    spread, move = np.abs(later - centre).mean(), np.abs(later - earlier).mean()
    if later.min() > 0:
        return bool(move < 0.7 * spread or (len(x) > 30 and centre > 5 * spread > 0))
    return len(x) > 30 and bool(move < 0.4 * spread)


def find_codes(x: Series) -> tuple[list[float], list[float]]:
    """The values in a finite series that stand for missing ones, and those that may."""
    if not len(x) or (x.min() > -66 and x.max() < 999):
        return [], []
    coded = np.isin(x, _COMMON + _RARER)
    if not coded.any():
        return [], []
    rest, sure, doubtful = x[~coded], [], []
    lowest, largest = rest.min(initial=0.0), np.abs(rest).max(initial=0.0)
    for code, count in zip(*np.unique(x[coded], return_counts=True), strict=True):
        if code in _RARER:
            if abs(code) > 5 * largest > 0:
                sure.append(float(code))
            continue
        near = rest[np.abs(rest - code) < 0.2 * abs(code)]
        piled = count > 2 + 3 * np.unique(near, return_counts=True)[1].max(initial=0)
        # No percentage return lies below -100, so -99.99 needs no room around it.
        if piled or lowest > (code if code > -100 else code / 2):
            sure.append(float(code))
        elif np.mean(rest < code) < 0.01:
            doubtful.append(float(code))
    return sure, doubtful

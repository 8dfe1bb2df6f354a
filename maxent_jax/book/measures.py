"""The risk of equally likely profits, and the hedge that leaves the least."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Real
from ..core.errors import InputError
from ..forecasting.tail_levels import as_lower, check_levels, check_tails
from ..portfolio.numerics import risk


def risk_of_each(profits: Real, levels: Any) -> pd.DataFrame:
    """A row of figures for each column of simulated profits."""
    check_tails(len(profits), checked := check_levels(levels))
    return pd.DataFrame(risk.columns(profits, checked))


def risk_of(profits: Real, levels: Any) -> pd.Series:
    """The figures of simulated profits."""
    return risk_of_each(profits[:, None], levels).iloc[0].rename(None)


def historical_risk(profits: Real, levels: Any) -> pd.Series:
    """The same for past profits, of which one must lie in each tail."""
    for level in (checked := check_levels(levels)):
        if as_lower(level)[1] * len(profits) < 1:
            raise InputError(f"{len(profits):,} past periods are too few for a level of {level:g}")
    return pd.DataFrame(risk.columns(profits[:, None], checked)).iloc[0].rename(None)


def best_hedge(held: Real, unit: Real, level: float) -> float:
    """How many units leave the least shortfall. That is convex, so its slope is bisected."""
    risk_of(held, [level])
    if not unit.std():
        raise InputError("cash in the book's own currency hedges nothing")
    sign, tail = as_lower(level)
    shares = risk.tail_weights(len(held), tail)

    def helps(quantity: float) -> bool:
        rows = np.argpartition(sign * (held + quantity * unit), len(shares) - 1)[: len(shares)]
        return bool(sign * shares @ unit[rows] > 0)

    low, high = 100 * held.std() / unit.std() * np.array([-1, 1])
    if helps(high) or (low and not helps(low)):
        raise InputError("no hedge is best, since the trade has no losses in the tail")
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if helps(middle) else (low, middle)
    return float(low)

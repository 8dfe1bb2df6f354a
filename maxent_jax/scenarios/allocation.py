"""The weights of least shortfall, and the problem that they share with those of parity."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Real
from ..core.errors import InputError
from ..core.parameters import Parameter
from .figures import tail_of
from .holdings import for_assets

OBJECTIVES = ("shortfall", "parity")
GAINS = "some portfolio gains even in its worst scenarios"


class Problem(NamedTuple):
    """Returns by (scenario, asset), of which the lowest `level` count, and what weights may be."""

    returns: Real
    chances: Real
    level: float
    low: Real
    high: Real
    budget: float

    def slopes(self, weights: Real) -> Real:
        """The derivative of the loss in the shortfall, which is that loss if times the weights."""
        tail = tail_of(self.returns @ weights, self.chances, self.level)
        return -tail.shares @ self.returns[tail.rows]


def _by_asset(bounds: Any, assets: pd.Index) -> Any:
    """Bounds that name assets as a pair for each, in order; and any others as they are."""

    def filled(given: Any, default: Any) -> list[Any]:
        named = list(given.keys())
        if len(set(named)) < len(named):
            raise InputError("the bounds name an asset twice")
        return for_assets(dict.fromkeys(assets, default) | dict(given), assets, "bounds")

    if isinstance(bounds, pd.DataFrame) and bounds.index.isin(assets).all():
        bounds = bounds.T
    if hasattr(bounds, "keys"):
        pairs = filled(bounds, (0, None))
        for asset in assets[[np.shape(pair) != (2,) for pair in pairs]]:
            raise InputError(f"the bounds of {asset!r} must be (low, high)")
        return pairs
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        return bounds
    if not any(hasattr(end, "keys") for end in bounds):
        return bounds
    ends = (
        filled(end, default) if hasattr(end, "keys") else [end] * len(assets)
        for end, default in zip(bounds, (0, None), strict=True)
    )
    return list(zip(*ends, strict=True))


def checked_limits(
    bounds: Any, budget: Any, assets: pd.Index, free: Real
) -> tuple[Real, Real, float]:
    """The least and the greatest weight of each `free` asset, and their sum. None is no bound."""
    total = Parameter("budget").number(budget)
    pairs = _by_asset(bounds, assets)
    try:
        ends = np.broadcast_to(np.array(pairs, dtype=float), (len(assets), 2))
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be (low, high), or a mapping of those by asset; got {bounds!r:.60}"
        ) from None
    low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends)[free].T
    for asset in assets[free][low > high]:
        raise InputError(f"the lower bound of {asset!r} is above its upper one")
    if not low.sum() - 1e-12 <= total <= high.sum() + 1e-12:
        raise InputError(
            f"within their bounds the weights add up to {low.sum():g} at least and {high.sum():g} "
            f"at most, and the budget is {total:g}"
        )
    return low, high, total


def least_shortfall(problem: Problem) -> Real:
    """Rockafellar and Uryasev's linear program, on only the scenarios that come to be in the tail.

    It is solved in its dual form, which has a row for each asset and not for each scenario.
    """
    from scipy.optimize import linprog

    returns, chances, level, low, high, budget = problem
    count, scale = len(low), np.abs(returns).mean() or 1.0
    floors, ceilings = (np.eye(count)[:, np.isfinite(end)] for end in (low, high))
    others = np.column_stack([np.ones(count), floors, -ceilings])
    gains = np.r_[budget, low[np.isfinite(low)], -high[np.isfinite(high)]]
    weights, chosen = np.clip(np.ones(count), low, high), np.zeros(len(chances), bool)
    while True:
        totals = returns @ weights
        if chosen[tail_of(totals, chances, level).rows].all():
            return np.clip(weights, low, high) + 0.0
        chosen[tail_of(totals, chances, min(2 * level, 0.5)).rows] = True
        for rows in (chosen, np.ones(len(chances), bool)):  # A few may leave the weights unbounded.
            size = int(rows.sum())
            matrix = np.block([[returns[rows].T / scale, others], [np.ones(size), 0 * gains]])
            ends = np.zeros((size + len(gains), 2))
            ends[:, 1], ends[size, 0] = np.r_[chances[rows] / level, gains * 0 + np.inf], -np.inf
            costs = np.r_[np.zeros(size), -gains]
            solution = linprog(costs, A_eq=matrix, b_eq=np.eye(count + 1)[-1], bounds=ends)
            if solution.success:
                break
        else:
            raise InputError(f"the shortfall has no least value, since {GAINS}: give bounds")
        weights, chosen = -solution.eqlin.marginals[:count], rows

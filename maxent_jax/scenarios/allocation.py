"""The weights of least shortfall, and of equal contributions to it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Real
from ..core.errors import InputError
from ..core.parameters import Parameter
from .figures import tail_of
from .holdings import for_assets

OBJECTIVES = ("shortfall", "parity")
_GAINS = "some portfolio gains even in its worst scenarios"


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


def checked_limits(bounds: Any, budget: Any, assets: pd.Index) -> tuple[Real, Real, float]:
    """The least and the greatest weight of each asset, and their sum. None is no bound."""
    total = Parameter("budget").number(budget)
    if hasattr(bounds, "keys"):
        bounds = for_assets(dict.fromkeys(assets, (0, None)) | dict(bounds), assets, "bounds")
    try:
        ends = np.broadcast_to(np.array(bounds, dtype=float), (len(assets), 2))
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be (low, high), or a mapping of those by asset; got {bounds!r:.60}"
        ) from None
    low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends).T
    for asset in assets[low > high]:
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
            found = linprog(costs, A_eq=matrix, b_eq=np.eye(count + 1)[-1], bounds=ends)
            if found.success:
                break
        else:
            raise InputError(f"the shortfall has no least value, since {_GAINS}: give bounds")
        weights, chosen = -found.eqlin.marginals[:count], rows


def equal_contributions(problem: Problem) -> Real:
    """The weights that minimise the loss less a multiple of Σ ln w (Richard and Roncalli, 2019).

    At that minimum, the assets that are not on a bound contribute alike. The multiple sets the sum.
    """
    from scipy import optimize

    low, high, budget = np.maximum(problem.low, 0), problem.high, problem.budget
    if budget <= 0 or high.min() <= 0 or low.sum() > budget + 1e-12:
        raise InputError("equal contributions need a positive budget, and room to hold every asset")
    spreads = problem.returns.std(axis=0)

    def minimum(log_multiple: float, bounds: Any) -> Real:
        def objective(logs: Real) -> tuple[float, Real]:
            parts = np.exp(logs - log_multiple) * problem.slopes(np.exp(logs))
            return parts.sum() - logs.sum(), parts - 1

        start = np.clip(log_multiple - np.log(spreads + 1e-12 * spreads.max()), *bounds.T)
        options = {"ftol": 1e-14, "gtol": 1e-6}
        found = optimize.minimize(objective, start, jac=True, bounds=bounds, options=options)
        return np.exp(found.x)

    middle = -np.log(spreads.mean())
    free = minimum(0.0, np.tile([middle - 25, middle + 25], (len(low), 1)))
    if (free * problem.slopes(free)).sum() < 0.5 * len(free):
        raise InputError(f"no weights give equal contributions, since {_GAINS}")
    weights, first = free * budget / free.sum(), float(np.log(budget / free.sum()))
    if ((low <= weights) & (weights <= high)).all():
        return weights
    bounds = np.log(np.column_stack([np.maximum(low, 1e-12 * budget), np.minimum(high, budget)]))

    def excess(log_multiple: float) -> float:
        return float(minimum(log_multiple, bounds).sum() - budget)

    ends = first - 20, first + 20
    root = ends[0] if excess(ends[0]) >= 0 else ends[1] if excess(ends[1]) <= 0 else None
    weights = minimum(optimize.brentq(excess, *ends, xtol=1e-4) if root is None else root, bounds)
    # What the search left of the budget goes where the bounds have room for it.
    room = np.minimum(weights - low, high - weights)
    return np.clip(weights + (budget - weights.sum()) * room / max(room.sum(), 1e-300), low, high)

"""Risk figures from scenarios that have probabilities."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..arrays import Real
from ..core.errors import DataWarning, warn
from ..core.precision import is_traced
from ..forecasting.tail_levels import as_lower, risk_columns

PROFITS = "weighted changes"
"""What the figures of changes are. Their weights are holdings, and not shares of capital."""


def takes_shares(reported: str) -> bool:
    """Whether weights are shares of capital, and not holdings, when figures are in these units."""
    return reported != PROFITS


def check_spread(totals: Real) -> None:
    """Warn if so few paths make the variance of the portfolio's return that it is unreliable."""
    squares = np.square(totals - totals.mean())
    error = np.linalg.norm(squares - squares.mean()) / (squares.sum() or 1.0)
    if error > 1 / 3 and len(totals) >= 1000:
        warn(
            f"a few of the {len(totals):,} paths make most of the variance, which has a Monte "
            f"Carlo error of about {error:.0%}: the tails are very heavy, so use more paths",
            DataWarning,
        )


class Tail(NamedTuple):
    """The scenarios beyond a quantile, from the farthest inwards."""

    rows: Real
    shares: Real
    """What each counts for in the shortfall. The last may count only in part."""
    var: Any
    shortfall: Any


def tail_of(x: Real, chances: Real, level: float) -> Tail:
    """Below the quantile, or above it for a level over 0.5. It is differentiable in x."""
    (sign, tail), traced = as_lower(level), is_traced(x)
    xp: Any = jnp if traced else np
    rows = jnp.argsort(sign * x) if traced else _farthest(sign * x, chances, tail)
    totals = xp.cumsum(xp.asarray(chances)[rows])
    last = xp.sum(totals < tail * (1 - 1e-7))  # Weights that were solved for are not exact.
    shares = xp.diff(xp.minimum(totals, tail), prepend=0.0) / tail
    var, shortfall = x[rows[last]], shares @ x[rows]
    return (
        Tail(rows, shares, var, shortfall)
        if traced
        else Tail(rows[: last + 2], shares[: last + 2], var, shortfall)
    )


def describe_unreliable_tail(x: Real, chances: Real, levels: Any) -> str:
    """Say if one scenario makes most of a tail, or if a shortfall has a large Monte Carlo error.

    An exponential tilt of a power-law tail gives such a scenario, however many there are.
    """
    tails = {level: tail_of(x, chances, level) for level in levels}
    for level in sorted(tails, key=lambda level: -as_lower(level)[1]):
        tail = tails[level]
        if tail.shares.max() > 0.5:
            return (
                f"one scenario has {chances[tail.rows[tail.shares.argmax()]]:.1%} of the "
                "probability and makes most of a tail, so that VaR and shortfall are unreliable"
            )
    for tail in tails.values():
        if (error := shortfall_error(x, tail)) > 0.2 * abs(tail.shortfall - chances @ x):
            return f"a few scenarios decide a shortfall, which has an error of about {error:.2g}"
    return ""


def shortfall_error(x: Real, tail: Tail) -> float:
    """Its standard error, were the scenarios independent and their probabilities given."""
    return float(np.linalg.norm(tail.shares * (x[tail.rows] - tail.var)))


def _farthest(x: Real, chances: Real, tail: float) -> Real:
    """The rows of the lowest values in order: enough to fill the tail, and as a rule not all."""
    count = min(int(2 * tail * len(x)) + 2, len(x) - 1)
    rows = np.argpartition(x, count)[:count]
    return rows[np.argsort(x[rows])] if chances[rows].sum() > tail else np.argsort(x)


def contributions(
    parts: Real, chances: Real, levels: Real, totals: Real | None = None
) -> dict[str, Real]:
    """Euler's split of each figure, from the weighted returns by (scenario, asset).

    That of the VaR is each part's regression on the total, over the scenarios near the VaR. Given
    the portfolio's `totals`, the parts need no weights, and the split is for one unit of each.
    """
    totals, var, es = parts.sum(axis=1) if totals is None else totals, [], []
    rising = np.argsort(totals)
    for level in levels:
        tail, ranks = tail_of(totals, chances, level), rising[:: as_lower(level)[0]]
        es.append(tail.shares @ parts[tail.rows])
        at = int(np.argmax(totals[ranks] == tail.var))
        reach = min(at, len(totals) - 1 - at) * 3 // 4
        near = ranks[at - reach : at + reach + 1]
        shares = chances[near] / chances[near].sum()
        away = totals[near] - shares @ totals[near]
        slopes = (shares * away) @ parts[near] / (shares @ away**2 or 1.0)
        var.append(shares @ parts[near] + slopes * (tail.var - shares @ totals[near]))
    moments = {"mean": chances @ parts, "variance": (chances * (totals - chances @ totals)) @ parts}
    return moments | risk_columns(levels, np.stack(var, axis=1), np.stack(es, axis=1))

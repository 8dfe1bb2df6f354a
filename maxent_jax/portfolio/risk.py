"""A portfolio's risk, and each asset's part in it, from equally likely scenarios."""

import math

import numpy as np

from ..core import limits
from ..core.arrays import Real
from ..core.errors import DataWarning, InputError, check_count, warn
from ..forecasting.columns import risk_columns

REPLICATES = 8
"""Independent sets of scenarios, whose spread gives the Monte Carlo error."""


def path_count(paths: int, values: int, levels: Real) -> int:
    """The power of two to simulate, for paths of so many values."""
    count = max(1 << (check_count("paths", paths) - 1).bit_length(), 8 * REPLICATES)
    check_count("paths × horizon × assets", count * values, 1, limits.SIMULATED_VALUES)
    check_tails(count, levels)
    return count


def check_tails(count: int, levels: Real) -> None:
    """Raise unless there are enough scenarios for the levels."""
    if count * min(levels.min(), 1 - levels.max()) < 10:
        raise InputError(f"{count:,} paths leave fewer than 10 in a tail: ask for more paths")


def check_spread(totals: Real) -> None:
    """Warn if a thousandth of the paths make over half the variance of the portfolio's return."""
    away, few = totals - totals.mean(), max(len(totals) // 1000, 1)
    farthest = away[np.argpartition(np.abs(away), -few)[-few:]]
    if (share := np.sum(farthest**2) / np.sum(away**2)) > 0.5:
        figures = "mean and variance" if farthest.sum() > 0 else "mean, variance and shortfall"
        warn(
            f"{few:,} of the {len(totals):,} paths make {share:.0%} of the variance: a margin's "
            f"tails are so heavy that the {figures} change with the seed. Rely on the VaR",
            DataWarning,
        )


def tail_weights(count: int, level: float) -> Real:
    """What each of the worst scenarios counts for in the shortfall. The last of them is the VaR."""
    share = level * count
    return np.minimum(share - np.arange(math.ceil(share - 1e-9)), 1) / share


def columns(totals: Real, levels: Real) -> dict[str, Real]:
    """A forecast's columns, from the portfolio's returns by (path, step)."""
    ordered, weights = np.sort(totals, axis=0), [tail_weights(len(totals), p) for p in levels]
    var = np.stack([ordered[len(w) - 1] for w in weights], axis=1)
    es = np.stack([w @ ordered[: len(w)] for w in weights], axis=1)
    moments = {"mean": totals.mean(axis=0), "variance": totals.var(axis=0)}
    return moments | risk_columns(levels, var, es)


def errors(totals: Real, levels: Real) -> dict[str, Real]:
    """The Monte Carlo errors of those but the mean. The paths are `REPLICATES` sets in turn."""
    sets = [columns(part, levels) for part in np.split(totals, REPLICATES)]
    spread = {name: np.std([one[name] for one in sets], axis=0, ddof=1) for name in sets[0]}
    return {f"{name}_se": v / np.sqrt(REPLICATES) for name, v in spread.items() if name != "mean"}


def contributions(parts: Real, levels: Real) -> dict[str, Real]:
    """Euler's split of each column, from the weighted returns by (path, asset).

    That of the VaR is each part's regression on the total, over the scenarios near the VaR.
    """
    totals, count = parts.sum(axis=1), len(parts)
    check_spread(totals)
    ranks, var, es = np.argsort(totals), [], []
    for level in levels:
        weights = tail_weights(count, level)
        es.append(weights @ parts[ranks[: len(weights)]])
        at = len(weights) - 1
        reach = min(at, count - 1 - at) * 3 // 4
        near = ranks[at - reach : at + reach + 1]
        away = totals[near] - totals[near].mean()
        slopes = away @ parts[near] / (away @ away)
        var.append(parts[near].mean(axis=0) + slopes * (totals[ranks[at]] - totals[near].mean()))
    moments = {"mean": parts.mean(axis=0), "variance": (totals - totals.mean()) @ parts / count}
    return moments | risk_columns(levels, np.stack(var, axis=1), np.stack(es, axis=1))

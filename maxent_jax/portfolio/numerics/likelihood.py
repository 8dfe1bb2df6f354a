"""What the joint log density of one date's returns adds to the sum of the margins' own."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Real
from ...model.distributions.predictive import Predictive
from . import margins
from .dependence import Dependence, shocks_from
from .path import Joint
from .student import REACH

Returns = tuple[Predictive, Real, range]
"""One asset's distributions and returns, and the rows of those that fall on a date."""


def joint_term(dependence: Dependence, joint: Joint, y: Real, returns: Sequence[Returns]) -> float:
    """From the date's shocks. Its `returns` are read only if the `joint` moves their volatility."""
    change = 0.0
    if (joint.scales != 1).any() and not np.isnan(y).all():
        scores, change = _rescored(returns, joint.scales, ~np.isnan(y))
        y = shocks_from(dependence, scores[None])[0]
    return change + copula_log_density(dependence.degrees_of_freedom, joint.correlations, y)


def _rescored(returns: Sequence[Returns], scales: Real, seen: Real) -> tuple[Real, float]:
    """Under the scaled volatilities: each asset's score, and the change in their log densities."""
    entries = [(i, t) for i in np.flatnonzero(seen).tolist() for t in returns[i][2]]
    steps, assets = [(returns[i][0], t) for i, t in entries], [i for i, _ in entries]
    z = np.array(
        [
            (returns[i][1][t] - s.mean[t]) / s.variance[t] ** 0.5
            for (i, t), (s, _) in zip(entries, steps, strict=True)
        ]
    )
    scores, logs = margins.scores_at(steps, np.column_stack([z, z / scales[assets]]))
    totals, counts = (
        np.bincount(assets, w, len(seen)) for w in (np.clip(scores[:, 1], -REACH, REACH), None)
    )
    change = np.sum(logs[:, 1] - logs[:, 0] - np.log(scales[assets]))
    return np.where(seen, totals / np.sqrt(np.maximum(counts, 1)), np.nan), float(change)


def copula_log_density(nu: float | None, correlations: Real, y: Real) -> float:
    """That of one date's concrete shocks, among the assets that have one."""
    from scipy.linalg import cho_factor, cho_solve

    seen = ~np.isnan(y)
    if seen.sum() < 2:
        return 0.0
    root, y = cho_factor(correlations[np.ix_(seen, seen)], check_finite=False), y[seen]
    distance, half_log = y @ cho_solve(root, y, check_finite=False), np.log(np.diag(root[0])).sum()
    if nu is None:
        return float((y @ y - distance) / 2 - half_log)

    def unscaled(count: int, square: Real) -> Real:
        peak = math.lgamma((nu + count) / 2) - math.lgamma(nu / 2)
        return peak - (nu + count) / 2 * np.log1p(square / (nu - 2))

    return float(unscaled(len(y), distance) - unscaled(1, y * y).sum() - half_log)

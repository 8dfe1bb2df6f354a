"""Q_t at the rows that are asked for, and its forecasts. Nothing is kept of the rows between."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..core.arrays import Real
from .dependence import Dependence
from .targets import Target


def advance(dependence: Dependence, target: Target, matrix: Real, y: Real) -> Real:
    """Q after some rows of shocks, from its value at the first of them."""
    if dependence.a is None:
        return matrix
    weights = dependence.b ** np.arange(len(y) - 1.0, -1, -1)

    def news(rows: Real, mean: Real) -> Real:
        scaled = np.sqrt(weights)[:, None] * rows
        return scaled.T @ scaled - weights.sum() * mean

    away = dependence.b ** len(y) * (matrix - target.level) + dependence.a * news(y, target.level)
    if target.down is not None:
        away += dependence.g * news(np.minimum(y, 0), target.down)
    return target.level + away


def at_rows(dependence: Dependence, target: Target, y: Real, rows: Iterable[int]) -> Iterator[Real]:
    """Q at each of some rising rows, from the shocks before it. Row `len(y)` is the next."""
    matrix, done = target.level, 0
    for row in rows:
        matrix, done = advance(dependence, target, matrix, y[done:row]), row
        yield matrix


def normalised(matrix: Real) -> Real:
    """The correlations of Q."""
    scales = np.sqrt(np.diag(matrix))
    found = np.asarray(matrix) / np.outer(scales, scales)
    np.fill_diagonal(found, 1.0)
    return found


def expected(dependence: Dependence, target: Target, matrix: Real, horizon: int) -> Real:
    """Correlations by (step, asset, asset): the next, and then Engle and Sheppard's approximation.

    They return to the target's at the rate a + b, plus g / 2 since half of all shocks are falls.
    """
    rate = (dependence.a or 0) + (dependence.b or 0) + (dependence.g or 0) / 2
    level, shares = normalised(target.level), min(rate, 1.0) ** np.arange(horizon)
    return level + shares[:, None, None] * (normalised(matrix) - level)


def covariances(correlations: Real, shocks: Real, responses: Real) -> Real:
    """Those of the returns, from the squared shocks and the responses to each, by (step, asset)."""
    roots = np.sqrt(shocks)
    own = correlations * (roots[:, :, None] * roots[:, None, :])
    total = own * np.outer(responses[0], responses[0])
    for lag in np.flatnonzero(responses[1:].any(axis=1)) + 1:
        total[lag:] += own[:-lag] * np.outer(responses[lag], responses[lag])
    return total

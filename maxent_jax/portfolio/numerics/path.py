"""The correlations on each date, given the dates before it, and their forecasts."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...arrays import Real
from .dependence import Dependence, Target, shocks_from, unit_diagonal
from .estimate import Fitted
from .holes import conditional
from .lags import moving_average


class Joint(NamedTuple):
    """How the copula's shocks move together on one date."""

    matrix: Real
    """Q, whose correlations are theirs."""
    scales: Real
    """The factor by which each asset's volatility differs from its margin's."""

    @property
    def correlations(self) -> Real:
        """The matrix with a unit diagonal."""
        return unit_diagonal(self.matrix)

    @property
    def covariances(self) -> Real:
        """Those of the returns, in units of the margins' volatilities."""
        return self.correlations * np.outer(self.scales, self.scales)


class Path(Protocol):
    """A dependence, run over scores by (date, asset). The row after the last is the next date."""

    def at(self, rows: Iterable[int], columns: Real) -> Iterator[Joint]:
        """Among some assets, on each of some rising rows."""

    def ahead_of(self, row: int, joint: Joint, steps: int) -> Fitted:
        """What paths follow for some steps from a row, whose whole `Joint` is given."""


@dataclasses.dataclass(frozen=True)
class DccPath:
    """The `Path` of Q's recursion. A hole's news is what the target expects, given the rest."""

    fitted: Fitted
    scores: Real

    @functools.cached_property
    def _shocks(self) -> Real:
        return shocks_from(self.fitted.dependence, self.scores)

    @functools.cached_property
    def _precision(self) -> Real:
        return np.linalg.inv(self.fitted.target.level)

    def at(self, rows: Iterable[int], columns: Real) -> Iterator[Joint]:
        target, missing = self.fitted.target.among(columns), np.isnan(self.scores)
        changes = np.flatnonzero((missing[1:] != missing[:-1]).any(axis=1)) + 1
        matrix, done = target.level, int(np.argmin(missing.all(axis=1)))
        for row in rows:
            if self.fitted.dependence.a is not None and row > done:
                between = changes[(changes > done) & (changes < row)]
                for first, end in itertools.pairwise([done, *between, row]):
                    news = self._news(slice(first, end), columns)
                    matrix = advance_q(self.fitted.dependence, target, matrix, *news)
                done = row
            yield Joint(matrix, np.ones(len(columns)))

    def _news(self, rows: slice, columns: Real) -> tuple[Real, Real]:
        """Shocks whose holes are alike, with those filled; and the covariance that is left."""
        y, unknown = self._shocks[rows], np.zeros((len(columns), len(columns)))
        missing = np.isnan(y[0])
        if (among := missing[columns]).any():
            y, covariance = conditional(self._precision, y)
            holes = (np.cumsum(missing) - 1)[columns[among]]
            unknown[np.ix_(among, among)] = covariance[np.ix_(holes, holes)]
        return y[:, columns], unknown

    def ahead_of(self, row: int, joint: Joint, steps: int) -> Fitted:
        return self.fitted


def advance_q(dependence: Dependence, target: Target, matrix: Real, y: Real, unknown: Real) -> Real:
    """Q after some rows of shocks, each with an `unknown` part, from its value at the first."""
    weights = dependence.b ** np.arange(len(y) - 1.0, -1, -1)

    def news(rows: Real, mean: Real) -> Real:
        scaled = np.sqrt(weights)[:, None] * rows
        return scaled.T @ scaled - weights.sum() * mean

    away = dependence.b ** len(y) * (matrix - target.level)
    away += dependence.a * news(y, target.level - unknown)
    if target.down is not None:
        away += dependence.g * news(np.minimum(y, 0), target.down - unknown / 2)
    return target.level + away


def forecast_q(fitted: Fitted, matrix: Real, horizon: int) -> Real:
    """Correlations by (step, asset, asset): the next, and then Engle and Sheppard's approximation.

    They return to the target's at the rate a + b, plus g / 2 since half of all shocks are falls.
    """
    dependence, level = fitted.dependence, unit_diagonal(fitted.target.level)
    rate = (dependence.a or 0) + (dependence.b or 0) + (dependence.g or 0) / 2
    shares = min(rate, 1.0) ** np.arange(horizon)
    return level + shares[:, None, None] * (unit_diagonal(matrix) - level)


def covariances_ahead(
    correlations: Real, lagged: Real | None, shocks: Real, responses: Real
) -> Real:
    """Those of the returns, from the squared shocks and the responses to each, by (step, asset)."""
    roots = np.sqrt(shocks)

    def summed(of_shocks: Real, earlier: Real) -> Real:
        total = np.zeros(of_shocks.shape)
        for lag in np.flatnonzero(responses[: len(earlier)].any(axis=1) & earlier.any(axis=1)):
            total[lag:] += of_shocks[: len(total) - lag] * np.outer(responses[lag], earlier[lag])
        return total

    total = summed(correlations * (roots[:, :, None] * roots[:, None, :]), responses)
    if lagged is not None and len(total) > 1:
        steps: Any = moving_average(np.linalg.cholesky(correlations), lagged)
        possible = [later[1] @ earlier[0].T for earlier, later in itertools.pairwise(steps)]
        following = summed(
            np.array(possible) * (roots[1:, :, None] * roots[:-1, None, :]), responses[1:]
        )
        total[1:] += following + following.mT
    return total

"""The pretrained joint model: correlations and pooled volatilities that need no fit.

Its constants were chosen on rows to the end of 2015. A saved portfolio holds its `VERSION`, so
other constants need another version beside this one. `docs/mathematics.md` has the equations.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Real
from .dependence import Target, unit_diagonal
from .estimate import Fitted
from .holes import FEWEST_SHARED, completed
from .lags import lagged_correlations
from .path import Joint
from .spectrum import LEAST, resolved_count, shrunk

VERSION = 1
_DATES, _ENDED = 2500, 300
"""The dates in the window; and those with no score after which an asset is left out."""
_AGES = np.arange(_DATES)[::-1]
_KERNEL = (1 + _AGES / 150) ** -1.5
"""Queirós's weights, with q = 5/3 and tau = 100."""
_RECENT = 0.5 ** (_AGES / np.array([[50], [200]]))
_TREND, _FEWEST_FOR_LEVERAGE = 0.5 ** (np.arange(64) / 8), 250
_USUAL_HALF_LIFE, _POOLED = 60, 0.72
_ERRORS = 0.5 ** (np.arange(300)[::-1] / 100)
"""The weights of the minimum-variance portfolio's past errors."""
_LARGEST_ERROR, _PRIOR_ERRORS = 25.0, 10.0
_RESTORED = 1.3
"""The multiple of their mean excess that is added, since that mean is noisy and its terms cut."""
_LARGEST_SCALE = np.exp(0.08)
"""The largest factor by which the other assets may move one's volatility."""


def correlations_of(scores: Real) -> Real:
    """For the date after some scores by (date, asset), in which every asset has some."""
    scores = scores[~np.isnan(scores).all(axis=1)]
    weights = _KERNEL[-len(scores) :] / _KERNEL[-len(scores) :].sum()
    x = completed(scores, weights)
    x = x / np.sqrt(weights @ (x * x) + 1e-300)
    weighted, size = x * np.sqrt(weights)[:, None], x.shape[1]
    count = resolved_count(size, weights)
    if size <= len(x):
        raw, axes = np.linalg.eigh(weighted.T @ weighted)
        axes = axes[:, -count:]
    else:
        raw, dates = np.linalg.eigh(weighted @ weighted.T)
        axes = weighted.T @ dates[:, -count:] / np.sqrt(np.maximum(raw[-count:], LEAST))
        raw = np.r_[np.zeros(size - len(x)), raw]
    cleaned, recent = shrunk(raw, weights), _RECENT[:, -len(x) :]
    components = x @ axes
    lately = recent @ components**2 / recent.sum(axis=1, keepdims=True)
    quick, slow = np.log(np.maximum(lately, LEAST) / np.maximum(raw[-count:], LEAST))
    # The eigenvalues in the middle are noise. Large ones are factors, and small ones are hedges.
    top, rest = cleaned[-count:], cleaned[0] * (count < size)
    factor, hedge = 1 / (1 + (2 / top) ** 3), 1 / (1 + (top / 0.18) ** 2.6)
    changes = factor * (0.6 * quick + 0.7 * slow) + 0.8 * hedge * quick
    changes[-1] += factor[-1] * _leverage(components[:, -1])
    top = np.maximum(top * np.exp(changes), rest)
    matrix = axes * (top - rest) @ axes.T + rest * np.eye(size)
    return unit_diagonal(_shrink_residual_correlations(matrix, axes[:, -1], top[-1]))


def _leverage(market: Real) -> float:
    """What the first factor's trend adds to its log variance. Its own past gives the slope."""
    if len(market) < _FEWEST_FOR_LEVERAGE:
        return 0.0
    trend = np.convolve(market - market.mean(), _TREND)[: len(market)]
    sizes = np.abs(market[1:]) / np.abs(market).mean() - 1
    return float(np.clip(2 * (sizes @ trend[:-1]) / (trend @ trend) * trend[-1], -0.7, 0.7))


def _shrink_residual_correlations(matrix: Real, axis: Real, variance: float) -> Real:
    """What the first factor leaves is sparse, so its small correlations are shrunk further.

    The step is halved until it takes under 30% from any portfolio's variance.
    """
    left, loadings = matrix - variance * np.outer(axis, axis), axis / np.sqrt(1 + LEAST - axis**2)
    deviations = np.sqrt(np.maximum(np.diag(left), LEAST**2))
    scales = np.outer(deviations, deviations)
    links = left / scales + np.outer(loadings, loadings)
    step = -0.5 * links * np.exp(-((links / 0.12) ** 2)) * scales
    np.fill_diagonal(step, 0)
    for share in (1, 1 / 2, 1 / 4):
        with contextlib.suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(0.3 * matrix + share * step)
            return matrix + share * step
    return matrix


class _Estimate(NamedTuple):
    """Correlations among the live assets that have enough scores, and what follows from them."""

    assets: Real
    correlations: Real
    precision: Real
    own_error: Real
    """From the volatilities' departures from the usual, to each one's own error."""

    @classmethod
    def before(cls, scores: Real, row: int) -> "_Estimate":
        window = scores[max(row - _DATES, 0) : row]
        seen = ~np.isnan(window)
        assets = np.flatnonzero((seen.sum(axis=0) >= FEWEST_SHARED) & seen[-_ENDED:].any(axis=0))
        matrix = correlations_of(window[:, assets]) if len(assets) > 1 else np.eye(len(assets))
        own_error = np.linalg.inv(matrix * matrix + np.eye(len(assets)))
        return cls(assets, matrix, np.linalg.inv(matrix), own_error)

    def scales(self, departures: Real) -> Real:
        """By (date, asset), the factor on each margin's volatility."""
        errors = _POOLED * departures[:, self.assets] @ self.own_error
        return np.clip(np.exp(-errors), 1 / _LARGEST_SCALE, _LARGEST_SCALE)

    def corrected(self, volatility: Real, understatement: float) -> Real:
        """The shocks' covariances, with the least variance raised, and that of equal weights kept.

        The same is added to every covariance of the returns, and is taken off the market's factor.
        """
        inverse, market = 1 / volatility, self.correlations @ volatility
        added = _RESTORED * understatement / (inverse @ self.precision @ inverse)
        variance = volatility @ market
        taken = min(added * len(volatility) ** 2 / variance, 0.5) / variance
        return (
            self.correlations
            + added * np.outer(inverse, inverse)
            - taken * np.outer(market, market)
        )


@dataclasses.dataclass(frozen=True)
class PretrainedPath:
    """The `Path` of the pretrained joint model. Each array is by (date, asset)."""

    fitted: Fitted
    scores: Real
    residuals: Real
    volatility: Real
    """Of one of the asset's own steps, with one more row, for the next date."""
    stride: int = 1
    """How many of the rows that are asked for together share one estimate of the correlations."""
    _errors: dict[int, Real] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def _departures(self) -> Real:
        """Each logarithm of a volatility, less its exponential mean over the dates before."""
        logs, kept = np.log(self.volatility), 0.5 ** (1 / _USUAL_HALF_LIFE)
        departures, known = np.zeros(logs.shape), ~np.isnan(logs)
        total, weight = np.zeros((2, logs.shape[1]))
        for t, today in enumerate(np.nan_to_num(logs)):
            departures[t] = (today - total / (weight + 1e-300)) * (weight > 0)
            total, weight = kept * total + today, kept * weight + known[t]
        return departures

    @property
    def _renewal(self) -> int:
        """The dates for which one estimate serves in measuring past errors."""
        count = self.scores.shape[1]
        return 10 if count <= 150 else 50 if count <= 600 else 100

    def _errors_from(self, first: int) -> Real:
        """Up to the next renewal: the squared return of least variance, over that variance."""
        if first not in self._errors:
            estimate = _Estimate.before(self.scores, first)
            rows = slice(first, first + self._renewal)
            residuals = self.residuals[rows][:, estimate.assets]
            volatility = self.volatility[rows][:, estimate.assets]
            volatility = (volatility * estimate.scales(self._departures[rows]))[: len(residuals)]
            pairs = zip(residuals, volatility, strict=True)
            errors = [_error_of_least_variance(estimate.precision, *pair) for pair in pairs]
            self._errors[first] = np.minimum(errors, _LARGEST_ERROR)
        return self._errors[first]

    def _understatement(self, row: int) -> float:
        """The share by which the least variance has lately been understated."""
        first = max(row - len(_ERRORS), 0)
        first += -first % self._renewal
        blocks = [self._errors_from(at) for at in range(first, row, self._renewal)]
        excess = np.concatenate([np.zeros(0), *blocks])[: max(row - first, 0)] - 1
        weights = _ERRORS[len(_ERRORS) - len(excess) :] * ~np.isnan(excess)
        return max(float(weights @ np.nan_to_num(excess)) / (weights.sum() + _PRIOR_ERRORS), 0.0)

    def at(self, rows: Iterable[int], columns: Real) -> Iterator[Joint]:
        count = self.scores.shape[1]
        for turn, row in enumerate(rows):
            if not turn % self.stride:
                estimate = _Estimate.before(self.scores, row)
            matrix, scales, assets = np.eye(count), np.ones(count), estimate.assets
            if len(assets) > 1:
                scales[assets] = estimate.scales(self._departures[row, None])[0]
                volatility = self.volatility[row, assets] * scales[assets]
                corrected = estimate.corrected(volatility, self._understatement(row))
                matrix[np.ix_(assets, assets)] = corrected
                scales = np.clip(
                    scales * np.sqrt(np.diag(matrix)), 1 / _LARGEST_SCALE, _LARGEST_SCALE
                )
            yield Joint(unit_diagonal(matrix[np.ix_(columns, columns)]), scales[columns])

    def ahead_of(self, row: int, joint: Joint, steps: int) -> Fitted:
        rows, lagged = slice(max(row - _DATES, 0), row), None
        if steps > 1:
            lagged = lagged_correlations(self.scores[rows], self.residuals[rows], joint.matrix)
        return dataclasses.replace(self.fitted, target=Target(joint.matrix, None), lagged=lagged)


def _error_of_least_variance(precision: Real, residuals: Real, volatility: Real) -> float:
    """Among the assets that have a return, if there are several."""
    missing = np.isnan(residuals)
    if np.sum(~missing) < 2:
        return np.nan
    inverse = np.where(missing, 0.0, 1 / volatility)
    weights = precision @ inverse
    if missing.any():
        holes = precision[missing]
        weights -= np.linalg.solve(holes[:, missing], weights[missing]) @ holes
    return float((weights @ (inverse * np.nan_to_num(residuals))) ** 2 / (weights @ inverse))

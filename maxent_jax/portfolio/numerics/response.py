"""A cheap stand-in for a margin whose every step runs a network.

The network runs on a few hundred paths from today's state. At each step, the logarithm of its
volatility and its shape are regressed on exponential means of the path's own returns. Many
thousands of paths then follow those regressions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Real
from ...forecasting.tabulated_cdf import Quantiles
from ...model.specification import Specification
from .margins import quantile_table
from .running import Margin, Paths, Running, Shocks

_PATHS, _SPREAD = 768, 1.06
"""The network's paths. Their scores are spread wider, so that they reach into the tails."""
_LONGEST = 14
"""The most steps. The regression's error in a value at risk grows with them."""
_KEPT = np.array([0.0, 0.6, 0.85, 0.95])[:, None]
_TYPICAL = 0.75
"""The mean absolute shock."""


class _Means:
    """Exponential means by (rate, path), of returns in units of the first volatility."""

    def __init__(self, paths: int):
        starts = np.array([_TYPICAL, 1.0, 0.0, 0.0])[:, None, None]
        self._means = starts + np.zeros((len(_KEPT), paths))

    def add(self, returns: Real) -> None:
        scale = np.sqrt(_TYPICAL * self._means[0, -1])
        size, damped = (
            20 * scale * np.abs(np.tanh(returns / (20 * scale))),
            np.tanh(returns / (3 * scale)),
        )
        self._means *= _KEPT
        self._means += (1 - _KEPT) * np.stack([size, size * size, damped, np.abs(damped)])[:, None]

    def regressors(self) -> Real:
        """By (regressor, path), with the intercept last."""
        sizes, squares, trends, damped = self._means
        logs, ones = np.log(sizes / _TYPICAL + 0.1), np.ones((1, sizes.shape[1]))
        products = trends[1:] * logs[1:], trends[1:] ** 2, logs[1:] ** 2
        return np.vstack([logs, np.log(squares[1:] + 0.1), trends, damped, *products, ones])


class _Step(NamedTuple):
    mean: Real
    slopes: Real
    """By (output, regressor). The outputs are the log volatility, and each part of the shape."""
    limits: Real
    """The least and the greatest of each output, a little beyond those that the network gave."""
    shocks: Sequence[Shocks]
    """The quantiles at the mean shape, and their slope in each of its parts."""


class Response(NamedTuple):
    """A `Margin` that follows the regressions."""

    unit: float
    """The first volatility."""
    steps: Sequence[_Step]

    def __call__(self, scores: Real, random: np.random.Generator, scale: float) -> Paths:
        (returns, volatility), means = np.empty((2, *scores.T.shape)), _Means(len(scores))
        for t, (today, step) in enumerate(zip(scores.T, self.steps, strict=False)):
            level, *shape = np.clip(step.slopes @ means.regressors(), *step.limits[..., None])
            z, *slopes = (shocks(today) for shocks in step.shocks)
            volatility[t] = np.exp(level)
            residuals = volatility[t] * (z + sum(map(np.multiply, slopes, shape)))
            returns[t] = step.mean + scale * self.unit * residuals
            means.add(residuals)
        return returns.T, scale * self.unit * volatility.T


def _expanded(model: Specification, shape: Real) -> list[Quantiles]:
    """The quantiles at a shape, and their slope in each of its parts."""
    table = quantile_table(model)
    steps = np.diag(table.box.half / 100)
    above, below = (table.at_shapes(shape + sign * steps) for sign in (1, -1))
    slopes = [
        Quantiles((high.values - low.values) / (2 * step.sum()))
        for high, low, step in zip(above, below, steps, strict=True)
    ]
    return [*table.at_shapes(shape[None]), *slopes]


def quickest(margin: Running, paths: int) -> Margin:
    """The margin, or a `Response` if that saves much in simulating so many paths."""
    model = margin.recursions.model
    if not model.variance.shape_ranges or margin.steps > _LONGEST or paths < 4 * _PATHS:
        return margin
    random = np.random.default_rng(0)
    scores = _SPREAD * random.standard_normal((_PATHS // 2, margin.steps))
    prediction, z, *_ = margin.draws(np.r_[scores, -scores], random)
    assert z is not None and prediction.shape is not None
    unit, means, steps = float(np.sqrt(prediction.variance[0, 0])), _Means(_PATHS), []
    for t, volatility in enumerate(np.sqrt(prediction.variance.T) / unit):
        shape, regressors = prediction.shape[:, t].mean(axis=0), means.regressors()
        outputs = np.column_stack([np.log(volatility), prediction.shape[:, t] - shape])
        weighted, ridge = regressors * volatility, np.r_[np.full(len(regressors) - 1, 1e-3), 0]
        slopes = np.linalg.solve(weighted @ regressors.T + np.diag(ridge), weighted @ outputs).T
        limits = np.stack([outputs.min(axis=0), outputs.max(axis=0)])
        limits[:, 0] += [-0.1, 0.5]
        steps.append(_Step(prediction.mean[0, t], slopes, limits, _expanded(model, shape)))
        means.add(volatility * z[:, t])
    return Response(unit, steps)

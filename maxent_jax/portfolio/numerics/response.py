"""A cheap stand-in for a margin whose every step runs a network.

The network runs on a few hundred paths from today's state. At each step, its volatility is
regressed on exponential means of the path's own returns, and its shape is averaged. Many thousands
of paths then follow that regression.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Real
from .margins import tables_of
from .running import Margin, Paths, Running, Shocks

_PATHS, _SPREAD = 384, 1.15
"""The network's paths. Their scores are spread wider, so that they reach into the tails."""
_LONGEST = 32
"""The most steps for which the regression is known to keep a value at risk within 2%."""
_KEPT = np.array([0.0, 0.6, 0.9])[:, None, None]
_TERMS, _LARGEST = 4, 20.0


class Response(NamedTuple):
    """A `Margin`. The regression is in units of the first volatility."""

    unit: float
    means: Real
    slopes: Real
    """By (step, term), with the intercept last."""
    floors: Real
    shocks: Sequence[Shocks]

    def __call__(self, scores: Real, random: np.random.Generator) -> Paths:
        residuals, volatility = np.empty((2, *scores.T.shape))
        terms = np.zeros((len(_KEPT), _TERMS, len(scores)))
        for t, today in enumerate(scores.T):
            level = self.slopes[t, :-1] @ terms.reshape(-1, len(scores)) + self.slopes[t, -1]
            volatility[t] = np.maximum(level, self.floors[t])
            residuals[t] = volatility[t] * self.shocks[t](today)
            _update(terms, residuals[t])
        return self.means[: len(residuals)] + self.unit * residuals.T, self.unit * volatility.T


def _update(terms: Real, residuals: Real) -> None:
    """Add one step's rises and falls, whole and damped, to their exponential sums."""
    whole = np.clip(residuals, -_LARGEST, _LARGEST)
    damped = whole / (2 + np.abs(whole))
    terms *= _KEPT
    terms += np.stack([whole, np.abs(whole), damped, np.abs(damped)])[None]


def quickest(margin: Running, paths: int) -> Margin:
    """The margin, or a `Response` if that saves much in simulating so many paths."""
    model = margin.recursions.model
    if not model.variance.shape_ranges or margin.steps > _LONGEST or paths < 4 * _PATHS:
        return margin
    random = np.random.default_rng(0)
    scores = _SPREAD * random.standard_normal((_PATHS // 2, margin.steps))
    prediction, z, *_ = margin.draws(np.r_[scores, -scores], random)
    assert z is not None and prediction.shape is not None
    unit = float(np.sqrt(prediction.variance[0, 0]))
    volatility, terms = (
        np.sqrt(prediction.variance.T) / unit,
        np.zeros((len(_KEPT), _TERMS, _PATHS)),
    )
    slopes = np.empty((margin.steps, len(_KEPT) * _TERMS + 1))
    for t, today in enumerate(volatility):
        design = np.vstack([terms.reshape(-1, _PATHS), np.ones(_PATHS)]) / today
        ridge = np.diag(np.r_[np.full(len(design) - 1, 1e-2), 0])
        slopes[t] = np.linalg.solve(design @ design.T + ridge, design.sum(axis=1))
        _update(terms, today * z[:, t])
    quantiles = tables_of(model)[1]
    shapes = np.einsum("tp,pts->ts", volatility, prediction.shape) / volatility.sum(1)[:, None]
    floors, shocks = 0.9 * volatility.min(axis=1), list(map(quantiles.at_shape, shapes))
    return Response(unit, prediction.mean[0], slopes, floors, shocks)

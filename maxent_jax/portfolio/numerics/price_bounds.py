"""Simulated simple returns, with the bounds that give them a mean.

The exponential of a log return with a power-law tail has no mean, so a short position's shortfall
would grow with the number of paths. `benchmarks/rises.py` counts the real rises beyond the bound.
"""

import numpy as np

from ...arrays import Real
from .risk import Units
from .running import Paths

JUMP, DEVIATIONS = 1.5, 4.0
"""A price may jump by this factor, on top of a rise of so many standard deviations."""


def largest_rise(deviation: Real) -> Real:
    """The most by which a log return, of some standard deviation, may exceed its median."""
    return np.log(JUMP) + DEVIATIONS * deviation


def bounded_returns(paths: Paths, units: Units, *, cumulative: bool) -> Real:
    """`Units.simple` of paths, with no price below zero or beyond its `largest_rise`.

    The standard deviation is from each step's median volatility, which no wild path can move.
    Changes are left as they are, since they are only added.
    """
    returns, volatility = paths
    if units.name == "changes" or not len(returns):
        return units.simple(returns, cumulative=cumulative)
    logs = np.asarray(returns) / units.scale
    if units.name.startswith("simple"):
        logs = np.log1p(np.maximum(logs, np.nextafter(-1, 0)))
    variance = (_median(volatility) / units.scale) ** 2
    if cumulative and logs.shape[-1] > 1:
        logs, variance = np.cumsum(logs, axis=-1, out=logs), np.cumsum(variance, axis=-1)
    np.minimum(logs, _median(logs) + largest_rise(np.sqrt(variance)), out=logs)
    logs *= units.scale
    return Units(units.name.replace("simple", "log")).simple(logs, cumulative=False)


def _median(values: Real) -> Real:
    """Over the paths, of values by (asset, path, step). Some hundreds of them are enough."""
    ordered = np.sort(values[:, :512], axis=1)
    middle = (ordered.shape[1] - 1) // 2, ordered.shape[1] // 2
    return ordered[:, middle].mean(axis=1, keepdims=True)

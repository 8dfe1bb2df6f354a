"""Instruments for long memory: fluctuation analysis and the decay of autocorrelations."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np

from ..core.arrays import Real, Series
from ..core.errors import InputError, check_count
from ..core.precision import as_float64


@dataclasses.dataclass(frozen=True)
class DFA:
    """The fluctuation F at each scale, and the line ln F = intercept + hurst · ln scale."""

    hurst: float
    intercept: float
    scales: Real
    fluctuations: Real


def dfa(x: Series, scales: Any = None, order: int = 1, both_ends: bool = False) -> DFA:
    """Detrended fluctuation analysis of a finite series."""
    order = check_count("order", order, 0, 10)
    if scales is None:
        check_count("the number of observations", len(x), 60)
        scales = np.geomspace(max(10, order + 2), len(x) // 4, 25).round()
    scales = np.unique(as_float64(scales, "scales"))
    if len(scales) < 2 or (scales % 1).any() or scales[0] < order + 2 or scales[-1] > len(x):
        raise InputError(f"scales must be two or more whole numbers from {order + 2} to {len(x)}")
    scales, profile = scales.astype(int), np.cumsum(x - x.mean())
    fluctuations = np.empty(len(scales))
    for i, scale in enumerate(scales):
        used = len(x) // scale * scale
        parts = np.r_[profile[:used], profile[len(x) - used :]] if both_ends else profile[:used]
        windows = parts.reshape(-1, scale)
        trends = np.linalg.qr(np.vander(np.linspace(-1, 1, scale), order + 1))[0]
        fluctuations[i] = np.sqrt(np.mean((windows - windows @ trends @ trends.T) ** 2))
    if not fluctuations.all():
        raise InputError("the series has no fluctuations about its trend")
    hurst, intercept = np.polyfit(np.log(scales), np.log(fluctuations), 1)
    return DFA(float(hurst), float(intercept), scales, fluctuations)


def decay_exponent(correlations: Real, first: int, last: int) -> float:
    """The a in C(lag) ~ lag^-a between two lags, or NaN if the correlation is lost in noise.

    Correlations, given from lag 1, are averaged in twelve bins even in the logarithm of the lag.
    The line runs through the bins before the first whose mean is not positive.
    """
    ends = np.unique(np.geomspace(first, last + 1, 13).round().astype(int))
    means = np.array([correlations[a - 1 : b - 1].mean() for a, b in itertools.pairwise(ends)])
    kept = np.logical_and.accumulate(means > 0)
    if kept.sum() < 4:
        return math.nan
    centres = np.sqrt(ends[:-1] * (ends[1:] - 1))
    return float(-np.polyfit(np.log(centres[kept]), np.log(means[kept]), 1)[0])

"""Choosing (q_m, b) so that the q-memory process matches a series' tails and Hurst exponent."""

import itertools
from typing import Any

import numpy as np
from scipy import optimize

from ..core.arrays import Real, Series
from ..model import Model
from ..simulation import simulate
from . import qgaussian
from .instruments import dfa

_LOW, _HIGH = (1.01, 0.01), (1.99, 9.2)
"""The search runs over q_m and -ln(1 - b), so b stays within 0.01 and 0.9999."""


def statistics(x: Series) -> Real:
    """The q-Gaussian index by histogram, and the Hurst exponent of the absolute returns."""
    return np.array([qgaussian.fit(x, "histogram").q, dfa(np.abs(x)).hurst])


def process(q_m: float, b: float, variance: float = 1.0) -> Model:
    """Queirós's process, with Gaussian shocks and this stationary variance."""
    model = Model("zero", "qmemory", "normal")
    return model.with_params({"omega": variance * (1 - b), "b": b, "q_m": q_m})


def calibrate(x: Series, paths: int, seed: Any) -> tuple[float, float, Real]:
    """q_m, b, and how far their mean `statistics` over series as long as `x` are from its own.

    Every trial uses the same random numbers, which makes the misfit a smooth function.
    """
    wanted = statistics(x)

    def misfit(point: Any) -> Real:
        drawn = simulate(process(point[0], -np.expm1(-point[1])), len(x), seed, paths).returns
        return np.mean([statistics(path) for path in drawn], axis=0) - wanted

    coarse = itertools.product((1.2, 1.55, 1.8), (0.5, 2.5, 5.5))
    start = min(coarse, key=lambda point: np.sum(misfit(point) ** 2))
    found = optimize.least_squares(
        misfit,
        start,
        bounds=(_LOW, _HIGH),
        x_scale=(0.1, 1),
        diff_step=5e-3,
        xtol=1e-3,
        ftol=1e-3,
        gtol=1e-6,
        max_nfev=15,
    )
    return float(found.x[0]), float(-np.expm1(-found.x[1])), found.fun

"""The few distribution functions that every result needs.

SciPy has them all, but its module takes a tenth of the time of a whole script to import.
"""

import math
import statistics

import numpy as np

from .arrays import Real


def normal_cdf(scores: Real) -> Real:
    """Φ, for a vector."""
    return np.array([math.erfc(-score / math.sqrt(2)) / 2 for score in scores])


def normal_ppf(levels: Real) -> Real:
    """The inverse of Φ, for a vector of levels strictly between 0 and 1."""
    return np.array(list(map(statistics.NormalDist().inv_cdf, levels)))


def chi_square_tail(statistic: float, df: int) -> float:
    """P(χ² > statistic), by the finite series for whole degrees of freedom."""
    half = statistic / 2
    if df < 1 or not 0 < half < math.inf:
        return math.nan if df < 1 or math.isnan(half) else float(half <= 0)
    powers = np.arange(df % 2 / 2, df / 2).tolist()
    terms = (math.exp(p * math.log(half) - half - math.lgamma(p + 1)) for p in powers)
    return min(math.fsum(terms) + df % 2 * math.erfc(math.sqrt(half)), 1.0)


def kolmogorov_tail(statistic: float) -> float:
    """The limit of P(√n D > statistic), by whichever of its two series is the quicker."""
    k = np.arange(1, 7)
    if statistic < 1:
        statistic = max(statistic, 0.01)  # The tail is already 1 there.
        terms = np.exp(-(((2 * k - 1) * np.pi / statistic) ** 2) / 8)
        return float(1 - math.sqrt(2 * np.pi) / statistic * terms.sum())
    return float(2 * np.sum((-1.0) ** (k - 1) * np.exp(-2 * (k * statistic) ** 2)))

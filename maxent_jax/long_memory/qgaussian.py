"""The q-Gaussian, p(x) ∝ [1 - (1-q) B x²]₊^(1/(1-q)), fitted to a whole series.

This q is the physicists' index: above 1 it is a Student t with (3-q)/(q-1) degrees of freedom.
"""

import dataclasses
import math

import numpy as np
from scipy import optimize, special

from ..core.arrays import Real, Series
from ..core.errors import ConvergenceWarning, check_choice, warn

_EDGES = np.linspace(-10.125, 10.125, 82)


@dataclasses.dataclass(frozen=True)
class QGaussian:
    """A fitted q-Gaussian. `width` is the B above, in the units of the data."""

    q: float
    width: float
    centre: float

    def pdf(self, x: Series) -> Real:
        """The fitted density."""
        return np.exp(_log_density(np.asarray(x) - self.centre, self.q, self.width))


def _log_density(x: Series, q: float, width: float) -> Real:
    excess = q - 1 if abs(q - 1) > 1e-9 else 1e-9
    power = 1 / excess
    area = special.betaln(0.5, power - 0.5 if excess > 0 else 1 - power)
    with np.errstate(divide="ignore"):
        shape = -power * np.log1p(np.maximum(excess * width * x * x, -1.0))
    return shape - area + 0.5 * math.log(abs(excess) * width)


def histogram(z: Real) -> tuple[Real, Real]:
    """Centres and heights of bins a quarter of a standard deviation wide, out to ten."""
    counts, _ = np.histogram(z, len(_EDGES) - 1, (_EDGES[0], _EDGES[-1]))
    return (_EDGES[:-1] + _EDGES[1:]) / 2, counts / (len(z) * np.diff(_EDGES))


def fit(x: Series, method: str) -> QGaussian:
    """Fit a finite series that varies, by `"likelihood"` or by `"histogram"`."""
    check_choice("method", method, ("likelihood", "histogram"))
    mean, spread = x.mean(), x.std()
    z = (x - mean) / spread
    q, width, centre = _by_histogram(z) if method == "histogram" else _by_likelihood(z)
    return QGaussian(float(q), float(width / spread**2), float(mean + spread * centre))


def _by_histogram(z: Real) -> tuple[float, float, float]:
    """Least squares in q alone: a variance of 1 ties B to q, and keeps q below 5/3."""
    centres, heights = histogram(z)
    points, weights = np.polynomial.legendre.leggauss(4)
    inside = centres[:, None] + points * (centres[1] - centres[0]) / 2

    def misfit(q: float) -> float:
        return np.sum(
            (np.exp(_log_density(inside, q, 1 / (5 - 3 * q))) @ weights / 2 - heights) ** 2
        )

    q = optimize.minimize_scalar(misfit, bounds=(-5, 5 / 3 - 1e-6), options={"xatol": 1e-9}).x
    return q, 1 / (5 - 3 * q), 0.0


def _by_likelihood(z: Real) -> tuple[float, float, float]:
    """Maximum likelihood in q, B and the centre."""

    def cost(values: Real) -> float:
        return min(
            -float(np.mean(_log_density(z - values[2], float(values[0]), math.exp(values[1])))),
            1e30,
        )

    q, width, _ = _by_histogram(z)
    start = np.array([max(q, 1.05), math.log(max(width, 0.5)), 0.0])
    simplex = np.vstack([start, start + 0.05 * np.eye(3)])
    options = {"xatol": 1e-6, "fatol": 1e-12, "maxfev": 2000, "initial_simplex": simplex}
    bounds = [(-5, 2.99), (-30, 30), (-10, 10)]
    found = optimize.minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options)
    if not found.success or found.x[1] > 29:
        warn(
            "the q-Gaussian likelihood has no clear peak: are many values identical?",
            ConvergenceWarning,
        )
    return found.x[0], math.exp(found.x[1]), found.x[2]

"""The expectations over one shock that an unconditional variance is made from."""

import functools

import numpy as np

from ..core.arrays import Real
from ..core.buckets import bucket, pad
from ..core.precision import is_traced, run
from ..core.programs import program
from ..entropy.base import Density
from ..entropy.solved import Solved

_scores = program("the density")(Solved.score)


def scores(density: Density, z: Real) -> Real:
    """-d ln f / dz for a vector."""
    solved, size = Solved(density.dual(), density.multipliers), len(z)
    return run(_scores, solved, z if is_traced(z) else pad(z, bucket(size)))[:size]


def every_lag(longest: float) -> tuple[Real, Real]:
    """Lags from 0, and how many each stands for: the first 200 alone, and then ever more."""
    spacing = 0.05  # The midpoint rule in ln k.
    far = 199.5 * np.exp(np.arange(spacing / 2, np.log(max(longest, 400) / 199.5), spacing))
    return np.r_[np.arange(200.0), far], np.r_[np.ones(200), spacing * far]


class Shocks:
    """A concrete density, as points and their probabilities. Each is computed when it is needed."""

    def __init__(self, density: Density):
        self.density = density

    @functools.cached_property
    def _nodes(self) -> tuple[Real, Real]:
        z, mass = self.density.integrals().nodes()
        return z[mass > 0], mass[mass > 0]

    @property
    def z(self) -> Real:
        """The points."""
        return self._nodes[0]

    @property
    def score(self) -> Real:
        """-d ln f / dz at each."""
        return scores(self.density, self.z)

    @property
    def downside(self) -> float:
        """E z²[z < 0]."""
        return float(self.density.integrals().downside_square())

    def mean(self, values: Real) -> float:
        """The expectation of values at the points."""
        return float(values @ self._nodes[1])

    def log_mean_exp(self, weights: Real, news: Real) -> Real:
        """ln E exp(Σ_i weights[i] · news[i]) for each column of `weights`; inf if it diverges."""
        mass = self._nodes[1] / self._nodes[1].sum()
        with np.errstate(over="ignore"):
            terms = np.expm1(weights.T @ news) * mass[None]
        diverges = np.maximum(terms[:, 0], terms[:, -1]) > 1e-12
        return np.where(diverges, np.inf, np.log1p(terms.sum(axis=1)))

"""The search for a quantile of a mixture over simulated paths."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..arrays import Real
from ..core.precision import is_traced
from .points import REPLICATES

_CLOSE, _MOST_STEPS = 1e-2, 80
"""A last Newton step of this many deviations leaves an error of a fraction of its square."""


class QuantileSearch(NamedTuple):
    """Newton's method on the log of the mass in a tail, kept inside a shrinking bracket.

    It is one traced search, or many concrete ones along the last axes.
    """

    level: Real
    centre: Real
    spread: Any
    x: Any
    step: Any
    sums: Any
    """By term and replicate, before that step: the mass beyond x, the density, and the excess."""
    low: Real
    high: Real
    tries: Real

    @classmethod
    def from_point(cls, x: Real, level: Real, centre: Real, spread: Real) -> "QuantileSearch":
        """A search that starts at x. The `spread` about the `centre` sets the size of its steps."""
        step, low, high, tries = (np.full(x.shape, v) for v in (np.inf, -np.inf, np.inf, 0))
        sums = np.zeros((3, REPLICATES, *x.shape))
        return cls(level, centre, spread, x, step, sums, low, high, tries)

    @property
    def _xp(self) -> Any:
        return jnp if is_traced(self.x) else np

    @property
    def _tail(self) -> Real:
        return self._xp.minimum(self.level, 1 - self.level)

    @property
    def converged(self) -> Real:
        """Whether a concrete search that is finished found its quantile."""
        return np.isfinite(self.x) & (self.tries < _MOST_STEPS)

    @property
    def is_unfinished(self) -> Real:
        """Whether it should take another step."""
        miss = abs(self._xp.log(self.sums[0].mean(axis=0) / self._tail))
        near = (abs(self.step) < _CLOSE * self.spread) & (miss < 2 * _CLOSE)
        return ~near & (self.high - self.low > 1e-7 * self.spread) & (self.tries < _MOST_STEPS)

    def moved(self, sums: Real) -> "QuantileSearch":
        """One step on, given the sums at `x`."""
        xp, x, tail = self._xp, self.x, self._tail
        (mass, density, _), sign = sums.mean(axis=1), xp.where(self.level > 0.5, -1.0, 1.0)
        short = sign * (mass - tail) < 0
        low, high = xp.where(short, x, self.low), xp.where(short, self.high, x)
        far = 2 * (self.spread + abs(x - self.centre))
        newton = x - xp.clip(sign * xp.log(mass / tail) * mass / density, -far, far)
        outwards = x + xp.where(short, far, -far) / 4
        blind = xp.where(xp.isinf(high - low), outwards, (low + high) / 2)
        trusted = (newton >= low) & (newton <= high) & (self.tries % 6 < 5)
        to = xp.where(trusted, newton, blind)
        return self._replace(x=to, step=to - x, sums=sums, low=low, high=high, tries=self.tries + 1)

    def figures(self) -> list[Real]:
        """Where concrete searches ended: the quantile, the mean beyond it, and their errors."""
        (mass, density, beyond), upper = self.sums.mean(axis=1), self.level > 0.5
        beyond += self.step * (np.where(upper, -mass, mass) + density * self.step / 2)
        errors = self.sums.std(axis=1, ddof=1) / np.sqrt(REPLICATES)
        slope = np.maximum(density, 1e-3 * mass / self.spread + 1e-300)
        shortfall = self.x - beyond / (self.level - upper)
        return [self.x, shortfall, errors[0] / slope, errors[2] / self._tail]

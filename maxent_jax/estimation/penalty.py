"""A prior as the optimiser sees it: arrays, so that every prior shares one compiled program."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..core.arrays import Real, Vector
from ..model.prior import SCALES, Normal
from .derivatives import Derivatives


class Penalty(NamedTuple):
    """For each parameter, a normal on `scale(slope · theta + offset)`. With no prior, 1/sd is 0."""

    scale: Real
    slope: Real
    offset: Real
    mean: Real
    inverse_sd: Real

    @classmethod
    def of(cls, normals: list[Normal], names: list[str], slope: Real, offset: Real) -> "Penalty":
        """The penalty for these terms, where `slope` and `offset` lead to the user's units."""
        columns = np.zeros((3, len(names)))
        for name, scale, mean, sd in normals:
            columns[:, names.index(name)] = SCALES.index(scale), mean, 1 / sd
        return cls(columns[0], slope, offset, columns[1], columns[2])

    def _terms(self, theta: Vector, xp: object = jnp) -> tuple[Real, Real, Real]:
        """Each standardised distance from the mean, and its first two derivatives."""
        where, log = xp.where, xp.log  # type: ignore[attr-defined]
        value, logged, logit = self.slope * theta + self.offset, self.scale > 0, self.scale > 1
        low, high = where(logged, value, 1.0), where(logit, 1 - value, 1.0)
        placed = where(logged, log(low) - log(high), value)
        first = where(logged, 1 / low + logit / high, 1.0)
        second = where(logged, logit / high**2 - 1 / low**2, 0.0)
        scaled = self.inverse_sd * self.slope
        return self.inverse_sd * (placed - self.mean), scaled * first, scaled * self.slope * second

    def distances(self, theta: Vector) -> Real:
        """Each parameter's distance from the mean of its prior, in standard deviations."""
        return self._terms(theta)[0]

    def value(self, theta: Vector) -> Real:
        """`log_density`, traced."""
        return -0.5 * jnp.sum(self.distances(theta) ** 2)

    def log_stretch(self, theta: Vector) -> Real:
        """What makes that a density of the parameters, and not of their logarithms or logits."""
        return jnp.sum(jnp.log(jnp.abs(jnp.where(self.scale > 0, self._terms(theta)[1], 1.0))))

    def log_density(self, theta: Vector) -> float:
        """The log of the prior at a concrete point, without its constant."""
        return -0.5 * float(np.sum(self._terms(theta, np)[0] ** 2))

    def added_to(self, found: Derivatives, theta: Vector) -> Derivatives:
        """The log posterior. Each term adds to the outer product as an observation would."""
        distance, first, second = self._terms(theta)
        return found._replace(
            value=found.value - 0.5 * jnp.sum(distance**2),
            gradient=found.gradient - distance * first,
            hessian=found.hessian - jnp.diag(first**2 + distance * second),
            outer=found.outer + jnp.diag(first**2),
        )

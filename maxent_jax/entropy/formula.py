"""A density that needs no solve, as compiled code takes it."""

import abc
import math
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp

from ..core.arrays import Real, Scalar


class Formula(eqx.Module):
    """It has the members of `Dual` that a likelihood and an integral use."""

    is_normal: ClassVar[bool] = False
    breaks_move: ClassVar[bool] = True
    nodes: ClassVar[int] = 128
    """It has none. This sets how many lanes run together."""

    @property
    def support(self) -> None:
        """The whole real line."""
        return None

    @property
    def degrees_of_freedom(self) -> Scalar:
        """The order from which moments are infinite."""
        return math.inf

    @abc.abstractmethod
    def exists(self) -> Real:
        """Whether the parameters, which may be traced, are in their domain."""

    @abc.abstractmethod
    def constants(self) -> Real:
        """All that `log_formula` needs of the parameters, so that it is worked out only once."""

    @abc.abstractmethod
    def log_formula(self, constants: Any, z: Real) -> Real:
        """ln f(z), in scalar operations."""

    @abc.abstractmethod
    def breaks(self, constants: Real) -> Real:
        """The ends of panels in asinh z, rising. Zero is one of them, and so is any kink."""

    def log_density(self, constants: Any, z: Real) -> Real:
        """ln f(z)."""
        return self.log_formula(constants, z)

    def height(self, constants: Any, z: Real) -> Real:
        """f(z)."""
        return jnp.exp(self.log_formula(constants, z))

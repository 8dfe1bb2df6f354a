"""Polynomial interpolation over a box, through a grid of Chebyshev nodes."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .arrays import Real
from .loops import fenced


class Box(NamedTuple):
    """The middle and the half-width along each axis. With NumPy in it, the nodes are NumPy too."""

    middle: Float[Real, " axis"]
    half: Float[Real, " axis"]

    @classmethod
    def spanning(cls, low: Real, high: Real) -> "Box":
        """The box between two corners, which may be the same."""
        return cls((low + high) / 2, (high - low) / 2 + 1e-9)

    def nodes(self, count: int) -> Float[Real, "node axis"]:
        """The grid of `count` nodes along each axis, the last axis changing fastest."""
        axes = np.meshgrid(*[unit_nodes(count)] * len(self.middle), indexing="ij")
        unit = np.stack(axes, axis=-1).reshape(-1, len(axes))
        return self.middle[None] + self.half[None] * unit

    def shares(self, points: Float[Real, "axis point"], count: int) -> Float[Real, "node point"]:
        """The weight of each node in the polynomial through them all. It is flat off the box."""
        unit = jnp.clip((points - self.middle[:, None]) / self.half[:, None], -1, 1)
        return functools.reduce(
            lambda a, b: (a[:, None] * b[None]).reshape(-1, points.shape[1]),
            fenced(lambda: [_lagrange(x, count) for x in unit]),
        )


def unit_nodes(count: int) -> Real:
    """The nodes between -1 and 1."""
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _lagrange(x: Real, count: int) -> Real:
    """Each node's polynomial, as the product of the distances to the other nodes."""
    nodes = unit_nodes(count)
    others = np.stack([np.roll(nodes, shift) for shift in range(1, count)])
    weights = 1 / np.prod(nodes[None] - others, axis=0)
    return functools.reduce(jnp.multiply, (x[None] - o[:, None] for o in others), weights[:, None])

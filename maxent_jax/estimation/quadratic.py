"""The small quadratic program that is solved at each Newton step."""

from typing import Any

import jax.numpy as jnp
from jax import lax

from ..core.arrays import Real, Vector


def quadratic_step(
    inverse: Real, gradient: Vector, slack: Real, normals: Real
) -> tuple[Real, Real]:
    """Maximise the quadratic model subject to slack + normals·step ≥ 0, by Murty's pivoting."""
    reach = inverse @ normals.T
    coupling = normals @ reach
    movable = jnp.any(normals != 0, axis=1)
    scale = jnp.sqrt(jnp.where(movable, jnp.diag(coupling), 1.0))
    coupling /= scale[:, None] * scale[None, :]
    unconstrained = jnp.where(movable, (slack + gradient @ reach) / scale, 1.0)
    identity = jnp.eye(len(slack))

    def wrong(active: Real, prices: Real) -> Real:
        return movable & (jnp.where(active, prices, unconstrained + coupling @ prices) < -1e-13)

    def pivot(state: Any) -> Any:
        active, prices, count = state
        active ^= jnp.arange(len(slack)) == jnp.argmax(wrong(active, prices))
        system = jnp.where(active[:, None] & active[None, :], coupling + 1e-14 * identity, identity)
        return active, jnp.linalg.solve(system, jnp.where(active, -unconstrained, 0.0)), count + 1

    start = (jnp.zeros(len(slack), dtype=bool), jnp.zeros(len(slack)), 0)
    _, prices, _ = lax.while_loop(
        lambda s: jnp.any(wrong(s[0], s[1])) & (s[2] < 8 * len(slack)), pivot, start
    )
    prices = jnp.maximum(prices, 0.0) / scale
    return inverse @ gradient + reach @ prices, prices

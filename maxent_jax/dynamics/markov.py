"""A hidden Markov chain: Hamilton's filter, Kim's smoother, and draws of its path.

Rows of a transition matrix are "from". Probabilities over time are by (time, regime).
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays import Real
from ..compiling.loops import scan
from ..core.precision import is_traced


def stationary_distribution(transition: Real) -> Real:
    """The long-run share of each regime, by Grassmann, Taksar and Heyman's elimination.

    It subtracts nothing, so it stays accurate for regimes that are almost never left.
    """
    xp: Any = jnp if is_traced(transition) else np
    size = len(transition)
    moves = {(i, j): transition[i, j] for i in range(size) for j in range(size) if i != j}
    for last in range(size - 1, 0, -1):
        leaving = sum(moves[last, j] for j in range(last))
        for i in range(last):
            moves[i, last] = moves[i, last] / leaving
            for j in set(range(last)) - {i}:
                moves[i, j] = moves[i, j] + moves[i, last] * moves[last, j]
    shares = [xp.ones(())]
    for j in range(1, size):
        shares.append(sum(share * moves[i, j] for i, share in enumerate(shares)))
    return xp.stack(shares) / sum(shares)


def relative_densities(logs: Real) -> tuple[Real, Real]:
    """The regimes' densities over the greatest of them, and its logarithm.

    A return that every regime rules out says nothing about them.
    """
    top = lax.stop_gradient(logs.max(axis=-1, keepdims=True))
    possible = top > -jnp.inf
    return jnp.exp(jnp.where(possible, logs - jnp.where(possible, top, 0.0), 0.0)), top[..., 0]


def condition(predicted: Real, densities: Real) -> Real:
    """Bayes's rule: from the probabilities before a return to those after it."""
    joint = predicted * densities
    return joint / jnp.sum(joint, axis=-1, keepdims=True)


def propagate(filtered: Real, transition: Real) -> Real:
    """The probabilities one step later."""
    return jnp.sum(filtered[:, None] * transition, axis=0)


def hamilton_filter(transition: Real, first: Real, densities: Real) -> Real:
    """The predicted probabilities, from those of the first step."""

    def step(predicted: Real, row: Real) -> tuple[Real, Real]:
        return propagate(condition(predicted, row), transition), predicted

    return scan(step, first, densities)[1]


def smooth(transition: Real, predicted: Real, filtered: Real, ends: Real) -> Real:
    """The probabilities given all the returns, where `ends` is 1 on the last row and 0 elsewhere.

    They are linear in `ends`, which gives the derivatives of a weighted likelihood too.
    """

    def step(ratios: Real, row: tuple[Real, Real, Real]) -> tuple[Real, Real]:
        smoothed = row[1] * (row[2] + jnp.sum(transition * ratios[None], axis=1))
        return smoothed / jnp.maximum(row[0], 1e-300), smoothed

    return scan(step, jnp.zeros(len(transition)), (predicted, filtered, ends), reverse=True)[1]


def draw_path(transition: Real, filtered: Real, key: Any) -> Real:
    """A draw of the regimes, counted from 0, given all the returns. It runs backwards in time."""

    def step(onwards: Any, row: tuple[Real, Real]) -> tuple[Any, Real]:
        totals = jnp.cumsum(row[0] * onwards)
        regime = jnp.sum(totals[:-1] <= row[1] * totals[-1])
        return transition[:, regime], regime

    rows: Any = filtered, jax.random.uniform(key, filtered.shape[:1])
    return lax.scan(step, jnp.ones(len(transition)), rows, reverse=True)[1]

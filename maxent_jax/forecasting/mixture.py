"""The law of a later return: a mixture, over simulated paths, of the exact law of its last shock.

Only the shocks before the last are random, and the result is smooth in them. That is what lets
evenly spread points beat plain simulation by so much.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.errors import InputError
from ..core.parameters import Real
from ..core.precision import run
from .points import REPLICATES
from .tables import Table

_CLOSE, _MOST_STEPS = 1e-3, 80
"""A last Newton step of this many deviations leaves an error of about its square."""


class Mixture(NamedTuple):
    """Each path's centre, scale, weight and moving shape parameters, by (step, path)."""

    centres: Real
    scales: Real
    weights: Real
    shapes: Real | None

    def averages(self, values: Real) -> Real:
        """The weighted mean of values by (step, path), for each step and replicate."""
        sums, totals = (
            terms.reshape(len(terms), REPLICATES, -1).sum(axis=2)
            for terms in (values * self.weights, self.weights)
        )
        return sums / totals

    def tails(self, table: Table, levels: Real, unit: Real, *, leaning: bool) -> list[Real]:
        """The quantiles, the means below them, and the errors of each, by (step, level).

        Args:
            table: The law of the last shock.
            levels: Probabilities.
            unit: A single shock's quantiles at those, from which the search starts.
            leaning: Whether most paths lean to a tail. Their weights' sum is then too noisy to
                divide by.
        """
        *found, settled = run(_tails, self, table, levels, unit, np.bool_(leaning))
        if not settled.all():
            step = np.argmin(settled.all(axis=1)) + 2
            raise InputError(f"no quantile was found for step {step}: the paths are too spread out")
        return found

    def at(self, table: Table, x: Real) -> tuple[Real, Real]:
        """The cdf and the density at one point for each step."""
        return run(_at, self, table, x)


def _evaluate(one: Mixture, table: Table, shares: Any, x: Real, upper: Real) -> Real:
    """For each replicate: the mass beyond x, the density, and the mean distance beyond x."""
    z = (x - one.centres) / one.scales
    cdf, density, partial = table.at(z, shares)
    mass, partial = jnp.where(upper, 1 - cdf, cdf), partial - upper * table.values[-1, 2, 0]
    beyond = one.scales * (jnp.where(upper, -z, z) * mass - partial)
    terms = (mass, density / one.scales, beyond)
    return jnp.stack([(one.weights * t).reshape(REPLICATES, -1).mean(axis=1) for t in terms])


@jax.jit
def _tails(mixture: Mixture, table: Table, levels: Real, unit: Real, leaning: Real) -> Any:
    def for_step(one: Mixture) -> Any:
        totals = one.weights.reshape(REPLICATES, -1).mean(axis=1)
        shares = None if one.shapes is None else table.shares(one.shapes)

        def average(values: Real) -> Real:
            return jnp.mean(one.weights * values) / totals.mean()

        centre = average(one.centres)
        # Robust, since the variance may have no mean.
        spread = jnp.hypot(
            1.3 * average(jnp.abs(one.centres - centre)), 1 / average(1 / one.scales)
        )

        def for_level(pair: tuple[Real, Real]) -> Any:
            level, upper = pair[0], pair[0] > 0.5
            tail, sign = jnp.where(upper, 1 - level, level), jnp.where(upper, -1.0, 1.0)
            divisor = jnp.where(leaning & (tail < 0.2), 1.0, totals)

            def iterate(state: Any) -> Any:
                """Newton's method on the log of the mass, kept inside a shrinking bracket."""
                x, _, _, low, high, count = state
                sums = _evaluate(one, table, shares, x, upper) / divisor[None]
                mass, density, _ = sums.mean(axis=1)
                short = sign * (mass - tail) < 0
                low, high = jnp.where(short, x, low), jnp.where(short, high, x)
                far = 2 * (spread + jnp.abs(x - centre))
                newton = x - jnp.clip(sign * jnp.log(mass / tail) * mass / density, -far, far)
                blind = jnp.where(
                    jnp.isinf(high - low), x + jnp.where(short, far, -far) / 4, (low + high) / 2
                )
                moved = jnp.where(
                    (newton >= low) & (newton <= high) & (count % 6 < 5), newton, blind
                )
                return moved, moved - x, sums, low, high, count + 1

            def unsettled(state: Any) -> Real:
                return ~(jnp.abs(state[1]) < _CLOSE * spread) & (state[5] < _MOST_STEPS)

            first = (
                centre + 1.05 * spread * pair[1],
                jnp.inf,
                jnp.zeros((3, REPLICATES)),
                -jnp.inf,
                jnp.inf,
                0,
            )
            x, step, sums, _, _, count = lax.while_loop(unsettled, iterate, first)
            mass, density, beyond = sums.mean(axis=1)
            beyond += step * (sign * mass + density * step / 2)
            # Below an upper quantile lies everything but the tail above it.
            mean = centre + average(one.scales) * table.values[-1, 2, 0]
            below = beyond + jnp.where(upper, x - mean, 0.0)
            errors = sums.std(axis=1, ddof=1) / np.sqrt(REPLICATES)
            slope = jnp.maximum(density, 1e-3 * tail / spread)
            return x, x - below / level, errors[0] / slope, errors[2] / level, count < _MOST_STEPS

        return lax.map(for_level, (levels, unit))

    return lax.map(for_step, mixture)


@jax.jit
def _at(mixture: Mixture, table: Table, x: Real) -> tuple[Real, Real]:
    def for_step(pair: tuple[Mixture, Real]) -> tuple[Real, Real]:
        one, at = pair
        shares = None if one.shapes is None else table.shares(one.shapes)
        total = one.weights.mean()
        upper = at > jnp.mean(one.weights * one.centres) / total
        mass, density, _ = _evaluate(one, table, shares, at, upper).mean(axis=1) / total
        mass = jnp.clip(mass, 0, 1)
        return jnp.where(upper, 1 - mass, mass), jnp.maximum(density, 0.0)

    return lax.map(for_step, (mixture, x))

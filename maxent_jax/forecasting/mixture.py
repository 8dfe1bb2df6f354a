"""The distribution of a later return: a mixture, over paths, of that of its last shock.

Only the shocks before the last are random, and the result is smooth in them. That is what lets
evenly spread points beat plain simulation by so much.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays import Real, Scalar
from ..compiling.loops import row_sums
from ..compiling.padding import pad
from ..compiling.programs import program
from ..compiling.threads import in_threads
from ..core.errors import InputError
from ..core.precision import is_traced, run
from ..model.predictive import Distribution
from .points import REPLICATES
from .tabulated_cdf import BLANK, TabulatedCdf

_CLOSE, _MOST_STEPS = 1e-2, 80
"""A last Newton step of this many deviations leaves an error of a fraction of its square."""
_VALUES = 2**15
"""About how many steps times paths go to a program in one call."""


class PathMixture(NamedTuple):
    """Each path's centre, variance, weight and moving shape parameters, by (step, path)."""

    centres: Real
    variances: Real
    weights: Real
    shapes: Real | None

    def averages(self, values: Real) -> Real:
        """The weighted mean of values by (step, path), for each step and replicate."""
        shape = len(self.weights), REPLICATES, -1
        sums = (values * self.weights).reshape(shape).sum(axis=2)
        return sums / self.weights.reshape(shape).sum(axis=2)

    def by_regime(self, weights: Real, ratios: Real) -> "PathMixture":
        """Each path split into its regimes, which lie along the last axis of both arguments."""
        xp: Any = jnp if is_traced(weights) else np
        (steps, paths, count), centres = weights.shape, self.centres[..., None]
        parts: Any = centres + 0 * weights, self.variances[..., None] * ratios
        parts = *parts, count * self.weights[..., None] * weights
        own_table = xp.tile(xp.eye(count)[None], (steps, paths, 1))
        return PathMixture._make([*(x.reshape(steps, -1) for x in parts), own_table])

    def last_step(self) -> "PathMixture":
        """The distribution of the last step alone."""
        return jax.tree.map(lambda part: part[-1:], self)

    def var_and_es(
        self, table: TabulatedCdf, levels: Real, unit: Real, *, importance: bool
    ) -> list[Real]:
        """The quantiles, the means beyond them, and the errors of each, by (step, level).

        Args:
            table: The distribution of the last shock.
            levels: Probabilities.
            unit: A single shock's quantiles at those, from which the search starts.
            importance: Whether importance sampling is used for the tails. The sum of the weights is
                then too noisy to divide by.
        """
        pairs = [
            self._by_groups(_tails, table, *_pair(levels[at:], unit[at:]), np.bool_(importance))
            for at in range(0, len(levels), 2)
        ]
        *found, found_root = (np.hstack(one)[:, : len(levels)] for one in zip(*pairs, strict=True))
        if not found_root.all():
            raise InputError("no quantile was found for a later step: the paths are too spread out")
        return list(found)

    def _by_groups(self, function: Any, *shared: Any, x: Real | None = None) -> list[Real]:
        """A program's results for each step. It takes a fixed number, so any horizon shares it."""
        steps, size = len(self.weights), _group_size(self.weights.shape[1])
        arrays = jax.tree.map(np.asarray, (self, x))

        def group(at: int) -> Any:
            own = jax.tree.map(lambda part: _filled(part[at : at + size], size), arrays)
            return run(function, own, np.arange(at, at + size) < steps, *shared)

        found = in_threads(group, range(0, steps, size))
        return [np.concatenate(parts)[:steps] for parts in zip(*found, strict=True)]


def _group_size(paths: int) -> int:
    return min(max(_VALUES // paths, 1), 32)


def _filled(rows: Real, size: int) -> Real:
    return rows if len(rows) == size else pad(rows, size, repeat=True)


def _pair(levels: Real, unit: Real) -> tuple[Real, Real]:
    """The first two of each. NaN stands for a level that is not wanted."""
    return np.append(levels, np.nan)[:2], np.append(unit, 0.0)[:2]


def prepare_tails(paths: int) -> None:
    """Compile the search for the quantiles of so many paths, under a constant shape."""
    blank = np.empty((size := _group_size(paths), paths))
    steps = (PathMixture(blank, blank, blank, None), None), np.full(size, True)
    run(_tails.prepare, *steps, BLANK, np.zeros(2), np.zeros(2), np.False_)


@dataclasses.dataclass(frozen=True)
class Simulated(Distribution):
    """Later steps whose paths were drawn by importance sampling."""

    mean: Real
    variance: Real
    mixture: PathMixture
    table: TabulatedCdf
    start: Real
    """A single shock's quantiles, from which the search starts if there is one for each level."""

    @classmethod
    def concatenate(cls, parts: Sequence["Simulated"]) -> "Simulated":
        """The steps of several that have one table, in turn."""
        columns = ((one.mean, one.variance, one.mixture) for one in parts)
        mean, variance, mixture = jax.tree.map(lambda *rows: np.concatenate(rows), *columns)
        return cls(mean, variance, mixture, parts[0].table, parts[0].start)

    def var_and_es(self, levels: Real) -> tuple[Real, Real]:
        start = self.start if len(self.start) == len(levels) else np.log(levels / (1 - levels)) / 2
        var, es, *_ = self.mixture.var_and_es(self.table, levels, start, importance=True)
        return var, es

    def cdf_and_logpdf(self, x: Real) -> tuple[Real, Real]:
        cdf, density = self.mixture._by_groups(_at, self.table, x=x)
        with np.errstate(divide="ignore"):  # A sum may lie outside a bounded density.
            return cdf, np.log(density)


def _weighted_terms(
    one: PathMixture, table: TabulatedCdf, shares: Any, x: Real, upper: Real
) -> list[Real]:
    """By replicate and path: the mass beyond x, the density, and the mean distance beyond x."""
    scales = jnp.sqrt(one.variances)
    z = (x - one.centres) / scales
    cdf, density, partial = table.at(z, shares)
    mass, partial = jnp.where(upper, 1 - cdf, cdf), partial - upper * table.mean
    terms = (mass, density / scales, scales * (jnp.where(upper, -z, z) * mass - partial))
    return [(one.weights * term).reshape(REPLICATES, -1) for term in terms]


def _evaluate(one: PathMixture, table: TabulatedCdf, shares: Any, x: Real, upper: Real) -> Real:
    """The means of those for each replicate."""
    weighted = _weighted_terms(one, table, shares, x, upper)
    return jnp.stack(row_sums(weighted)) / weighted[0].shape[1]


class _QuantileSearch(NamedTuple):
    x: Real
    step: Scalar
    sums: Real
    """What `_evaluate` gave before that step."""
    low: Scalar
    high: Scalar
    tries: Scalar


def _quantile(
    evaluate: Callable[[Real], Real], start: Real, level: Real, centre: Scalar, spread: Real
) -> _QuantileSearch:
    """Newton's method on the log of the mass in the tail, kept inside a shrinking bracket."""
    tail, sign = jnp.minimum(level, 1 - level), jnp.where(level > 0.5, -1.0, 1.0)

    def iterate(search: _QuantileSearch) -> _QuantileSearch:
        x, sums = search.x, evaluate(search.x)
        mass, density, _ = sums.mean(axis=1)
        short = sign * (mass - tail) < 0
        low, high = jnp.where(short, x, search.low), jnp.where(short, search.high, x)
        far = 2 * (spread + jnp.abs(x - centre))
        newton = x - jnp.clip(sign * jnp.log(mass / tail) * mass / density, -far, far)
        outwards = x + jnp.where(short, far, -far) / 4
        blind = jnp.where(jnp.isinf(high - low), outwards, (low + high) / 2)
        trusted = (newton >= low) & (newton <= high) & (search.tries % 6 < 5)
        moved = jnp.where(trusted, newton, blind)
        return _QuantileSearch(moved, moved - x, sums, low, high, search.tries + 1)

    def is_searching(search: Any) -> Real:
        miss = jnp.abs(jnp.log(search.sums[0].mean() / tail))
        near = (jnp.abs(search.step) < _CLOSE * spread) & (miss < 2 * _CLOSE)
        return ~near & (search.high - search.low > 1e-7 * spread) & (search.tries < _MOST_STEPS)

    first = _QuantileSearch(start, jnp.inf, jnp.zeros((3, REPLICATES)), -jnp.inf, jnp.inf, 0)
    return lax.while_loop(is_searching, iterate, first)


@program("the forecast")
def _tails(
    steps: tuple[PathMixture, None],
    wanted: Real,
    table: TabulatedCdf,
    levels: Real,
    unit: Real,
    importance: Real,
) -> Any:
    def for_step(one: PathMixture, is_wanted: Real) -> Any:
        # The first points of each block are evenly spread too, and find the quantile cheaply.
        block = len(one.weights) // (8 * REPLICATES)
        blocks = jax.tree.map(lambda v: v.reshape(-1, block, *v.shape[1:]), one)
        few = jax.tree.map(lambda v: v[:, : -(-block // 16)].reshape(-1, *v.shape[2:]), blocks)
        shares = [None if part.shapes is None else table.shares(part.shapes) for part in (few, one)]
        centre = jnp.average(one.centres, weights=one.weights)
        spread = jnp.hypot(  # Robust, since the variance may have no mean.
            1.3 * jnp.average(jnp.abs(few.centres - centre), weights=few.weights),
            1 / jnp.average(lax.rsqrt(few.variances), weights=few.weights),
        )

        def for_level(pair: tuple[Real, Real]) -> Any:
            level, upper = pair[0], pair[0] > 0.5
            x: Real = centre + 1.05 * spread * pair[1]
            for part, share in zip((few, one), shares, strict=True):
                totals = part.weights.reshape(REPLICATES, -1).mean(axis=1)
                divisor = jnp.where(importance & (jnp.abs(level - 0.5) >= 0.3), 1.0, totals)[None]
                evaluate = functools.partial(_normalised_sums, part, table, share, upper, divisor)
                found = _quantile(evaluate, x, level, centre, spread)
                x = found.x
            mass, density, beyond = found.sums.mean(axis=1)
            beyond += found.step * (jnp.where(upper, -mass, mass) + density * found.step / 2)
            tail = level - upper  # Its size, which is negative for an upper one.
            errors = found.sums.std(axis=1, ddof=1) / np.sqrt(REPLICATES)
            slope = jnp.maximum(density, 1e-3 * mass / spread + 1e-300)
            found_root = jnp.isfinite(x) & (found.tries < _MOST_STEPS)
            return x, x - beyond / tail, errors[0] / slope, errors[2] / jnp.abs(tail), found_root

        def if_wanted(pair: tuple[Real, Real]) -> Any:
            nothing = (0.0, 0.0, 0.0, 0.0, True)
            return lax.cond(is_wanted & ~jnp.isnan(pair[0]), for_level, lambda _: nothing, pair)

        return lax.map(if_wanted, (levels, unit))

    return lax.map(lambda pair: for_step(*pair), (steps[0], wanted))


def pooled_tails(
    mixtures: PathMixture, tables: TabulatedCdf, levels: Real, importance: bool
) -> tuple[Real, Real]:
    """The quantiles and the means beyond them of an equal mixture of mixtures, by (step, level).

    Those lie along the first axis of both arguments. The result is differentiable in them.
    """

    def at_level(step: PathMixture, level: Real) -> tuple[Real, Real]:
        upper, tail = level > 0.5, jnp.minimum(level, 1 - level)
        totals = step.weights.reshape(len(step.weights), REPLICATES, -1).mean(axis=(0, 2))
        divisor = jnp.where(importance & (jnp.abs(level - 0.5) >= 0.3), 1.0, totals)[None]

        def sums(parts: tuple[PathMixture, TabulatedCdf], x: Real) -> Real:
            def one(mixture: PathMixture, table: TabulatedCdf) -> Real:
                shares = None if mixture.shapes is None else table.shares(mixture.shapes)
                return jnp.stack(_weighted_terms(mixture, table, shares, x, upper)).mean(axis=2)

            return jax.vmap(one)(*parts).mean(axis=0) / divisor

        fixed = lax.stop_gradient((step, tables))
        centre = jnp.average(fixed[0].centres, weights=fixed[0].weights)
        away = jnp.abs(fixed[0].centres - centre) + jnp.sqrt(fixed[0].variances)
        spread = jnp.exp(jnp.average(jnp.log(away), weights=fixed[0].weights))
        start = centre + spread * jax.scipy.special.logit(level) / 2
        found = _quantile(functools.partial(sums, fixed), start, level, centre, spread)

        def newton(parts: tuple[PathMixture, TabulatedCdf], x: Real) -> Real:
            mass, density, _ = sums(parts, x).mean(axis=1)
            return x - jnp.where(upper, -1, 1) * (mass - tail) / density

        # The last step leaves the root where it is, and gives it its first derivatives.
        x = newton((step, tables), lax.fori_loop(0, 2, lambda _, x: newton(fixed, x), found.x))
        return x, x - sums((step, tables), x)[2].mean() / (level - upper)

    steps = jax.tree.map(lambda part: part.swapaxes(0, 1), mixtures)
    return lax.map(lambda step: lax.map(functools.partial(at_level, step), levels), steps)


def _normalised_sums(
    one: PathMixture, table: TabulatedCdf, shares: Any, upper: Real, divisor: Real, x: Real
) -> Real:
    return _evaluate(one, table, shares, x, upper) / divisor


@program("the forecast")
def _at(steps: tuple[PathMixture, Real], _: Real, table: TabulatedCdf) -> tuple[Real, Real]:
    def for_step(pair: tuple[PathMixture, Real]) -> tuple[Real, Real]:
        one, at = pair
        shares = None if one.shapes is None else table.shares(one.shapes)
        total = one.weights.mean()
        upper = at > jnp.mean(one.weights * one.centres) / total
        mass, density, _ = _evaluate(one, table, shares, at, upper).mean(axis=1) / total
        mass = jnp.clip(mass, 0, 1)
        return jnp.where(upper, 1 - mass, mass), jnp.maximum(density, 0.0)

    return lax.map(for_step, steps)

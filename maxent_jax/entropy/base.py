"""What every density of the shocks provides, whether it is solved for or has a formula."""

import abc
import math
from collections.abc import Callable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..core import limits
from ..core.arrays import Count, Real
from ..core.buckets import bucket, pad
from ..core.errors import InputError, NoDensityError, check_count
from ..core.parameters import Component, Layout, Parameter, Range, cached_by_value
from ..core.placement import SOLVE
from ..core.precision import as_float64, is_traced, run
from ..core.programs import program
from ..core.random import as_key
from . import dual as duals
from . import lanes
from .dual import Form, Solution, Status
from .immediate import Immediate, log_pdf
from .integrals import Integrals, Sampler
from .quadrature import Effort

_LARGE = 2**15


class Density(Component):
    """A density with mean 0 and variance 1. Its public methods may all be traced."""

    @property
    @abc.abstractmethod
    def label(self) -> str:
        """The name shown in tables."""

    @property
    def support(self) -> Range | None:
        """The ends, in standard deviations; None for the whole real line."""
        return None

    @property
    def smooth(self) -> bool:
        """Whether the logarithm of the density is known to have bounded second derivatives."""
        return True

    @property
    @abc.abstractmethod
    def multiplier_count(self) -> int:
        """The length of `multipliers`."""

    @abc.abstractmethod
    def dual(self, effort: Effort = Effort.FULL) -> Form:
        """The density as compiled code takes it."""

    @abc.abstractmethod
    def find_roots(self, shapes: Real, effort: Effort) -> Solution:
        """Solve for each row of shape parameters, without derivatives."""

    def efforts(self) -> tuple[Effort, ...]:
        """What to try in turn, to solve this density alone."""
        return (Effort.FULL,)

    def daily_prior(self) -> dict[str, tuple[float, float]]:
        """The mean and standard deviation of each parameter under the prior `"daily"`."""
        return {}

    def failure(self, status: Count, where: str = "") -> NoDensityError:
        """The error that explains a failed solve."""
        return NoDensityError(f"no {self._subject(where)} exists")

    def _subject(self, where: str) -> str:
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self.params.items())
        return f"{self.label} density" + (f" with {values}" if values else "") + where

    def at(self, shape: Real) -> Self:
        """A copy with these shape parameters, in the order of `params`."""
        return Layout.of(self).build(shape)

    def dual_at(self, effort: Effort) -> Callable[[Any], Form]:
        """The problem as a function of the vector of shape parameters."""
        return lambda shape: self.at(shape).dual(effort)

    def solve(self, params: Mapping[str, Any] | None = None) -> Solution:
        """Solve the dual, once or for a whole batch. Failure is reported, never raised.

        Args:
            params: Arrays of targets and entropy parameters by name. They broadcast against each
                other, and each element is one solve. The rest keep this density's values.

        Returns:
            `multipliers`, `residual` and `status`. The multipliers are differentiable in
            `params` and in the density. A lane that fails does not affect the others.
        """
        if not params and is_traced(self):
            return run(_solve, self.dual())
        if not params:
            return jax.tree.map(lambda x: x.copy(), _remembered(self)[0])
        self.check_params(dict.fromkeys(params.keys() - self.params.keys(), 0.0))
        given = {name: as_float64(value, name) for name, value in params.items()}
        traced = is_traced(self, given)
        backend: Any = jnp if traced else np
        try:
            columns = backend.broadcast_arrays(*{**self.params, **given}.values())
        except ValueError:
            found = ", ".join(f"{name} {value.shape}" for name, value in given.items())
            raise InputError(f"the shapes of the arrays do not broadcast: {found}") from None
        shapes = backend.stack(columns, axis=-1).reshape(-1, len(columns))
        if not len(shapes):
            raise InputError("the arrays are empty, so there is nothing to solve")
        if traced:
            solution = run(_solve_lanes, self, shapes, Effort.LANE)
        else:
            efforts = [Effort.FEW] * (len(shapes) > _LARGE) + [Effort.LANE, Effort.FULL]
            solution = lanes.escalate(lambda rows, e: self._solve_padded(shapes[rows], e), efforts)
        return Solution(*(x.reshape(columns[0].shape + x.shape[1:]) for x in solution))

    def _solve_padded(self, shapes: Real, effort: Effort) -> Solution:
        if effort == Effort.FEW:  # So large a batch loses more to padding than to compiling.
            return run(_find_roots, self, shapes, effort)
        length = bucket(len(shapes), least=16)
        solution = run(
            _find_roots, self, pad(shapes, length, repeat=True), effort, width=SOLVE * length
        )
        return Solution(*(x[: len(shapes)] for x in solution))

    @property
    def multipliers(self) -> Real:
        """λ, for 1, z, z² and each extra moment: f(z) = ψ'(λ·g(z)). Or a formula's constants."""
        if is_traced(self):
            solution = self.solve()
            return solution.multipliers * jnp.where(solution.status == Status.OK, 1.0, jnp.nan)
        solution = _remembered(self)[0]
        if solution.status != Status.OK:
            raise self.failure(solution.status)
        return solution.multipliers.copy()

    def integrals(self) -> Immediate:
        """The integrals of a concrete density. Raises if there is no density."""
        return _integrals(self)

    def _elementwise(self, method: Callable[..., Real], values: Real, *options: Any) -> Real:
        """Apply a method of `Integrals` to every value."""
        if is_traced(self, values):
            return run(_each, self.dual(), self.multipliers, values, method, *options)
        return self.integrals().each(method, values, *options)[()]

    def logpdf(self, z: Any) -> Real:
        """The log of the density; -inf outside the support."""
        z = as_float64(z, "z")
        if is_traced(self, z):
            return run(log_pdf, self.dual(), self.multipliers, z)
        return self.integrals().log_density(z)[()]

    def pdf(self, z: Any) -> Real:
        """The density."""
        log = self.logpdf(z)
        return jnp.exp(log) if is_traced(log) else np.exp(log)

    def cdf(self, z: Any) -> Real:
        """P(Z ≤ z)."""
        return self._elementwise(Integrals.cdf, as_float64(z, "z"))

    def ppf(self, level: Any) -> Real:
        """The quantile. At levels 0 and 1, the ends of the support."""
        return self._elementwise(Integrals.ppf_to_the_ends, _check_levels(level))

    def tail_mean(self, level: Any, *, upper: bool = False) -> Real:
        """The mean below `ppf(level)` or, with `upper`, above `ppf(1 - level)`."""
        levels = _check_levels(level, strict=True)
        return self._elementwise(Integrals.tail_mean, levels, upper)

    def moment(self, order: int) -> Real:
        """E Z^order. From `tail_index` up it is inf for an even order and NaN for an odd one."""
        order = check_count("order", order, 0, 100)
        return run(_whole, self.dual(), self.multipliers, Integrals.moment, order)

    def expect(self, function: Callable[[Real], Real]) -> Real:
        """E function(Z), for a JAX function that is smooth on each side of zero."""
        return run(_whole, self.dual(), self.multipliers, Integrals.expect, function)

    @property
    def tail_index(self) -> Real:
        """The order from which moments are infinite; inf if the tails are thinner than a power."""
        return run(_whole, self.dual(), self.multipliers, Integrals.tail_index)

    def sample(self, size: int | tuple[int, ...], seed: Any = 0) -> Real:
        """Independent draws, differentiable in the density. `seed` is an integer or a JAX key."""
        shape = tuple(check_count("size", n, 0) for n in np.atleast_1d(np.asarray(size, object)))
        check_count("the number of draws", math.prod(shape), 0, limits.SIMULATED_VALUES)
        return run(_sample, self.sampler(), as_key(seed), shape)

    def sampler(self) -> Sampler:
        """The map from standard normal draws to this density's."""
        if self.dual().is_normal:
            return Sampler(None, None)
        if is_traced(self):
            return run(_whole, self.dual(), self.multipliers, Integrals.sampler)
        return self.integrals().sampler()


def _check_levels(level: Any, *, strict: bool = False) -> Real:
    levels = as_float64(level, "levels")
    if not is_traced(levels):
        Parameter("a level", 0, 1, strict).check(levels)
    return levels


@cached_by_value
def _remembered(density: Density) -> tuple[Solution, Effort]:
    """A density's own solve. Most of its methods need it, and a forecast calls several."""
    for effort in density.efforts():
        found = run(_solve, density.dual(effort))
        if found.status == Status.OK:
            break
    return found, effort


@cached_by_value
def _integrals(density: Density) -> Immediate:
    return Immediate(density.dual(_remembered(density)[1]), density.multipliers)


_solve = program("the density")(duals.solve)


@program("the density", quick=False)
def _find_roots(density: Density, shapes: Real, effort: Effort) -> Solution:
    return density.find_roots(shapes, effort)


@program("the density")
def _solve_lanes(density: Density, shapes: Real, effort: Effort) -> Solution:
    roots = density.find_roots(shapes, effort)
    multipliers = lanes.map_solved(lambda _, found: found, density.dual_at(effort), shapes, roots)
    return roots._replace(multipliers=multipliers)


@program("the density")
def _each(dual: Form, multipliers: Real, values: Real, method: Any, *options: Any) -> Real:
    return Integrals(dual, multipliers).each(method, values, *options)


@program("the density")
def _whole(dual: Form, multipliers: Real, method: Any, *options: Any) -> Real:
    return method(Integrals(dual, multipliers), *options)


@program("the draws", quick=False)
def _sample(sampler: Sampler, key: Any, shape: tuple[int, ...]) -> Real:
    return sampler(jax.random.normal(key, shape))

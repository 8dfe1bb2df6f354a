"""The maximum-entropy density, as users meet it."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..core import limits
from ..core.arrays import Count, Real, Scalar
from ..core.buckets import bucket, pad
from ..core.errors import InputError, NoDensityError, check_choice, check_count
from ..core.parameters import (
    Component,
    Layout,
    Parameter,
    Range,
    cached_by_value,
    parameter,
)
from ..core.placement import SOLVE
from ..core.precision import as_float64, is_traced, run
from ..core.programs import program
from ..core.random import as_key
from . import dual as duals
from . import lanes
from .basis import SUGGEST_SUPPORT, Basis
from .dual import Dual, Solution, Status
from .entropies import ENTROPIES, Burg, Entropy, Shannon, Tsallis
from .immediate import Immediate, log_pdf
from .integrals import Integrals, Sampler
from .moments import MOMENTS, Moment, MomentLike, as_moments
from .quadrature import Effort

_LARGE = 2**15
DENSITIES = {
    "normal": ("shannon", ()),
    "shannon": ("shannon", ("arctan", "log")),
    "tsallis": ("tsallis", ("arctan",)),
    "kapur": ("kapur", ("arctan",)),
}


class MaxEnt(Component):
    """The density of greatest entropy with mean 0, variance 1 and some further expected values.

    Every method takes numbers or arrays, and works under `jit`, `grad` and `vmap`. Where no
    density exists, a concrete call raises `NoDensityError`; a traced call gives NaN, and `solve`
    gives the status.

    Args:
        entropy: `"shannon"`, `"tsallis"`, `"kapur"`, `"burg"`, or an `Entropy`.
        moments: The extra moments. Each is a JAX function, a `Moment`, or one of `"arctan"`,
            `"ratio"` (z/(1+z²)), `"z3"`, `"log"` (ln(1+z²)), `"arctan2"` (arctan²z) and `"z4"`.
        support: `(low, high)`, in standard deviations. By default, the whole real line.
        nodes: The number of quadrature nodes. By default they are chosen for you.
    """

    targets: tuple[Scalar, ...] = parameter()
    entropy: Entropy = eqx.field(default=None)
    basis: Basis = eqx.field(static=True, default=None)

    def __init__(
        self,
        entropy: str | Entropy = "shannon",
        moments: Sequence[MomentLike] = (),
        *,
        support: Range | None = None,
        nodes: int | None = None,
    ):
        if not isinstance(entropy, Entropy):
            check_choice("entropy", entropy, ENTROPIES)
            entropy = ENTROPIES[entropy]()
        if nodes is not None:
            nodes = check_count("nodes", nodes, 40, limits.QUADRATURE_NODES)
        if isinstance(entropy, Burg) and support is None:
            raise NoDensityError(f"no Burg density exists on the real line: {SUGGEST_SUPPORT}")
        self.entropy = entropy
        self.basis = Basis(as_moments(moments), _check_support(support), nodes)
        self.basis.check()
        self.targets = tuple(self._first_target(moment) for moment in self.basis.moments)

    def _first_target(self, moment: Moment) -> Scalar:
        support = self.basis.support
        roomy = support is None or min(-support[0], support[1]) >= 5
        if moment.target is not None and (roomy or moment.key is None):
            return moment.target
        return MaxEnt(self.entropy, support=support, nodes=self.basis.nodes).expect(moment.function)

    def _element(self, field: str, index: int, declared: Parameter) -> Parameter:
        moment = self.basis.moments[index]
        odd = moment.key in ("arctan", "ratio", "z3") or moment.name == "m3"
        search = moment.search
        if moment == MOMENTS["log"] and (self.basis.support or type(self.entropy) is not Shannon):
            search = (0.02, 0.69)  # Its own range is where Shannon's density exists on the line.
        return Parameter(
            moment.name, search=search, moving=moment.moving, typical=moment.target, odd=odd
        )

    @property
    def label(self) -> str:
        """The name shown in tables."""
        keys = tuple(moment.key or moment.name for moment in self.basis.moments)
        if self.basis.support is None and type(self.entropy) in ENTROPIES.values():
            for name, recipe in DENSITIES.items():
                if recipe == (self.entropy.label, keys):
                    return name
        bounds = " on [{:g}, {:g}]".format(*self.basis.support) if self.basis.support else ""
        return f"{self.entropy.label}({', '.join(keys)}){bounds}"

    def dual(self, effort: Effort = Effort.FULL) -> Dual:
        """The problem that the multipliers solve."""
        return Dual(self.entropy, self.targets, self.basis, effort)

    def at(self, shape: Real) -> Self:
        """A copy with these shape parameters, in the order of `params`."""
        return Layout.of(self).build(shape)

    def dual_at(self, effort: Effort) -> Callable[[Any], Dual]:
        """The problem as a function of the vector of shape parameters."""
        return lambda shape: self.at(shape).dual(effort)

    def find_roots(self, shapes: Real, effort: Effort) -> Solution:
        """Solve for each row of shape parameters, without derivatives."""
        ranges = [p.moving or p.search or (p.low, p.high) for p in self.describe()]
        return lanes.find_roots(self.dual_at(effort), shapes, ranges)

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
        """λ, for 1, z, z² and then each extra moment: f(z) = ψ'(λ·g(z))."""
        if is_traced(self):
            solution = self.solve()
            return solution.multipliers * jnp.where(solution.status == Status.OK, 1.0, jnp.nan)
        solution = _remembered(self)[0]
        if solution.status != Status.OK:
            raise self.failure(solution.status)
        return solution.multipliers.copy()

    def failure(self, status: Count, where: str = "") -> NoDensityError:
        """The error that explains a failed solve."""
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self.params.items())
        subject = f"{self.label} density" + (f" with {values}" if values else "") + where
        line = self.basis.support is None
        if line and isinstance(self.entropy, Tsallis) and self.basis.growth < 2.5:
            if self.entropy.q <= 1 / 3:
                return NoDensityError(f"no {subject} exists: the variance is infinite for q ≤ 1/3")
            if self.entropy.q < 0.375:
                return NoDensityError(f"the {subject} has tails too heavy to integrate: q < 0.375")
        if status == Status.INACCURATE:
            return NoDensityError(
                f"the {subject} cannot be integrated accurately: it is at the edge of existence, "
                "or too sharp for the quadrature; raise MaxEnt(nodes=...), or declare a moment's "
                "kinks"
            )
        hint = f" on the real line: change the targets, or {SUGGEST_SUPPORT}" if line else ""
        if self.label == "shannon":
            hint = f": with m3 = 0, m4 must lie between 0.3863 and 0.6931, or {SUGGEST_SUPPORT}"
        return NoDensityError(f"no {subject} exists{hint}")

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

    def match(self, data: Any) -> Self:
        """A copy whose targets are the sample moments of `data`, once it is standardised."""
        values = as_float64(data, "data").ravel()
        if not is_traced(values) and not (np.isfinite(values).all() and len(np.unique(values)) > 1):
            raise InputError("data must be finite and hold at least two different values")
        means = run(_sample_moments, self.basis, values)
        names = [moment.name for moment in self.basis.moments]
        matched = self.with_params(dict(zip(names, means, strict=True)))
        _ = matched.multipliers  # Raises now if no density has these moments.
        return matched


def as_density(density: "str | MaxEnt") -> MaxEnt:
    """Resolve the name of a density."""
    if isinstance(density, MaxEnt):
        return density
    check_choice("density", density, DENSITIES)
    entropy, keys = DENSITIES[density]
    return MaxEnt(entropy, [MOMENTS[key] for key in keys])


def _check_support(support: Any) -> Range | None:
    if support is None:
        return None
    ends = as_float64(support, "support")
    if ends.shape != (2,) or not np.isfinite(ends).all():
        raise InputError(f"support must be two finite numbers, (low, high); got {support!r}")
    if not (ends[0] < 0 < ends[1] and -ends[0] * ends[1] > 1):
        raise NoDensityError(
            f"no density on {support!r} has mean 0 and variance 1: the support is in standard "
            "deviations, and needs low < 0 < high and -low * high > 1"
        )
    return float(ends[0]), float(ends[1])


def _check_levels(level: Any, *, strict: bool = False) -> Real:
    levels = as_float64(level, "levels")
    if not is_traced(levels):
        Parameter("a level", 0, 1, strict).check(levels)
    return levels


@cached_by_value
def _remembered(density: MaxEnt) -> tuple[Solution, Effort]:
    """A density's own solve. Most of its methods need it, and a forecast calls several."""
    if type(density.entropy) is Tsallis and not density.basis.nodes:
        found = run(_solve, density.dual(Effort.FINE))
        if found.status == Status.OK:
            return found, Effort.FINE
    return run(_solve, density.dual()), Effort.FULL


@cached_by_value
def _integrals(density: MaxEnt) -> Immediate:
    return Immediate(density.dual(_remembered(density)[1]), density.multipliers)


_solve = program("the density")(duals.solve)
_find_roots = program("the density", quick=False)(MaxEnt.find_roots)


@program("the density")
def _solve_lanes(density: MaxEnt, shapes: Real, effort: Effort) -> Solution:
    roots = density.find_roots(shapes, effort)
    multipliers = lanes.map_solved(lambda _, found: found, density.dual_at(effort), shapes, roots)
    return roots._replace(multipliers=multipliers)


@program("the density")
def _each(dual: Dual, multipliers: Real, values: Real, method: Any, *options: Any) -> Real:
    return Integrals(dual, multipliers).each(method, values, *options)


@program("the density")
def _whole(dual: Dual, multipliers: Real, method: Any, *options: Any) -> Real:
    return method(Integrals(dual, multipliers), *options)


@program("the draws", quick=False)
def _sample(sampler: Sampler, key: Any, shape: tuple[int, ...]) -> Real:
    return sampler(jax.random.normal(key, shape))


@program("the density")
def _sample_moments(basis: Basis, values: Real) -> Real:
    return jnp.mean(basis((values - jnp.mean(values)) / jnp.std(values))[3:], axis=1)

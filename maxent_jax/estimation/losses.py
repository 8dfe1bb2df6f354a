"""What an optax optimiser minimises: minus the log posterior, or a loss of the user's."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..core.arrays import Count, Real, Scalar, Vector
from ..core.errors import InputError
from ..core.loops import kernels
from ..core.numerics import map_chunks
from ..core.parameters import Layout, Parameter
from ..dynamics.sample import Sample
from ..model import Model
from .objective import terms, total
from .penalty import Penalty
from .program import Plan
from .units import rescaled_vector


class Likelihood(NamedTuple):
    """Minus the log posterior of several series that share their free parameters."""

    plan: Plan
    penalty: Penalty
    free: Real
    bases: Real
    """Each series' own values of the parameters that are not free."""
    samples: Sample
    """With the series along a first axis."""
    batch: int
    key: Any

    def loss(self, theta: Vector, step: Count) -> Scalar:
        """For each observation, estimated from a random batch of the series."""
        count, lanes = len(self.bases), (self.bases, self.samples)
        if self.batch < count:
            key = jax.random.fold_in(self.key, step)
            chosen = jax.random.choice(key, count, (self.batch,), replace=False)
            lanes = jax.tree.map(lambda x: x[chosen], lanes)

        def one(base: Vector, sample: Sample) -> Scalar:
            return total(self.plan, jnp.where(self.free, theta, base), sample)

        sums = map_chunks(one, *lanes, chunk=1 if self.plan.streams else 32)
        prior = self.penalty.value(theta) / jnp.sum(self.samples.size)
        return -sums.sum() / jnp.sum(lanes[1].size) - prior

    def shares(self, theta: Vector) -> Real:
        """A term for each observation of every series, and for each part of the prior."""

        def one(lane: tuple[Vector, Sample]) -> Real:
            return terms(self.plan, jnp.where(self.free, theta, lane[0]), lane[1])

        found = lax.map(one, (self.bases, self.samples)).ravel()
        return jnp.concatenate([-found, self.penalty.distances(theta) ** 2 / 2])


class Custom(NamedTuple):
    """A user's loss, which sees the model and the returns in their own units."""

    function: Callable[[Model, Real], Any]
    layout: Layout
    scale: Scalar
    units: Vector
    x: Real
    weights: Real | None
    size: Scalar
    """What the loss is divided by, so that a learning rate need not know its units."""

    def loss(self, theta: Vector, step: Count) -> Scalar:
        """The sum of the `shares`, over `size`."""
        return self.shares(theta).sum() / self.size

    def shares(self, theta: Vector) -> Real:
        """What the function returns, weighted."""
        values = rescaled_vector(self.layout, theta, self.scale) / self.units
        with kernels(False):
            try:
                found = jnp.asarray(self.function(self.layout.build(values), self.x), float)
            except (
                jax.errors.ConcretizationTypeError,
                jax.errors.TracerArrayConversionError,
            ) as error:
                raise InputError(
                    "the loss cannot be compiled: use jax.numpy in place of NumPy, and jnp.where "
                    "in place of if"
                ) from error
        if found.ndim > 1 or (self.weights is not None and found.shape != self.x.shape):
            wanted = "one number, or one" if self.weights is None else "one number"
            raise InputError(f"loss must return {wanted} for each return; got shape {found.shape}")
        return jnp.atleast_1d(found if self.weights is None else found * self.weights)


@dataclasses.dataclass(frozen=True)
class QuantileLoss:
    """The pinball loss of the one-step value at risk, for `fit(..., loss=)`.

    Args:
        level: The tail probability.
    """

    level: float = 0.01

    def __post_init__(self) -> None:
        Parameter("level", 0, 1, strict=True).check(self.level)

    def __call__(self, model: Model, returns: Real, **given: Any) -> Real:
        miss = returns - model.value_at_risk(returns, self.level, **given)
        return miss * (self.level - (miss < 0))

"""The step contract: what every recursion is told, at the start and after each observation.

One step goes in this order. The variance predicts. The mean predicts, and may use that variance.
The return is seen or drawn. Then each part updates its state from the same `Step`.
"""

from typing import NamedTuple

import jax.numpy as jnp

from ..core.arrays import Real, Scalar
from ..core.errors import InputError
from ..entropy.solved import Solved
from .sample import Row


class Start(NamedTuple):
    """What is known before the first observation."""

    variance: Real
    """A variance to start from: by the model's `initial_variance`, or a typical one to simulate."""
    row: Row
    """The first observation's regressors."""
    rule: str
    """The model's `initial_variance`, or `"simulation"`."""
    steps: int
    """How many updates the state must be good for."""
    news: tuple[Real, ...] | None = None
    """The sample mean of each of the model's `presample_news`, if it has any."""


class Step(NamedTuple):
    """One observation, and the law it was drawn from."""

    x: Real
    """The return."""
    residual: Real
    """The return less its conditional mean."""
    variance: Real
    """Its conditional variance, as `predict` gave it."""
    row: Row
    """Its regressors, by name."""
    centre: Scalar
    """The mean of the estimation sample."""
    solved: Solved | None

    @property
    def z(self) -> Real:
        """The standardised residual."""
        return self.residual / jnp.sqrt(self.variance)

    @property
    def density(self) -> Solved:
        """The density of `z`, with `logpdf(z)` and `score(z)`. It needs `sees_density = True`."""
        if self.solved is None:
            raise InputError("to use step.density, set sees_density = True in the variance's class")
        return self.solved

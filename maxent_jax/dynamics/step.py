"""The step contract: what every recursion is told, at the start and after each observation.

One step goes in this order. The variance predicts. The mean predicts, and may use that variance.
The return is seen or drawn. Then each part updates its state from the same `Step`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..core.arrays import Real, Scalar
from ..core.errors import InputError
from ..entropy.solved import Solved
from .sample import LOG_MEASURE, MEASURED, SCALE, Row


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
    """One observation, and the law it was drawn from. A variance sees it without the season."""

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
    def log_measure(self) -> Real:
        """The logarithm of this period's measure of the variance, where `measured` is 1."""
        return self.row.get(LOG_MEASURE, np.zeros(()))

    @property
    def measured(self) -> Real:
        """1 if this period has a measure, and otherwise 0."""
        return self.row.get(MEASURED, np.zeros(()))

    @property
    def density(self) -> Solved:
        """The density of `z`, with `logpdf(z)` and `score(z)`. It needs `sees_density = True`."""
        if self.solved is None:
            raise InputError("to use step.density, set sees_density = True in the variance's class")
        return self.solved


def deseasoned(step: Step) -> Step:
    """A step as the variance sees it."""
    if SCALE not in step.row:
        return step
    shrink = 1 / step.row[SCALE]
    variance = step.variance * (shrink * shrink)
    return step._replace(x=step.x * shrink, residual=step.residual * shrink, variance=variance)

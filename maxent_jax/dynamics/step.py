"""The step contract: what every recursion is told, at the start and after each observation.

One step goes in this order. The variance predicts. The mean predicts, and may use that variance.
The return is seen or drawn. Then each part updates its state from the same `Step`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..arrays import Real, Scalar
from ..core.errors import InputError
from ..entropy.forms import Solved
from .sample import LOG_MEASURE, MEASURED, SCALE, Row, observed_columns


class Start(NamedTuple):
    """What is known before the first observation.

    Example:
        >>> mj.Start(variance=1.0, row={}, rule="presample", steps=100).variance
        1.0
    """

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
    """One observation, and what was predicted for it. A variance sees it without the season.

    Example:
        >>> step = mj.Step(x=2.5, residual=2.0, variance=4.0, row={}, centre=0.0, solved=None)
        >>> float(step.z)
        1.0
    """

    x: Real
    """The return."""
    residual: Real
    """The return less its conditional mean."""
    variance: Real
    """Its conditional variance, as `predict` gave it."""
    row: Row
    """Its regressors by name, and `"#date"` if the variance reads dates."""
    centre: Scalar
    """The mean of the estimation sample."""
    solved: Solved | None
    """What `density` gives, or None unless the variance sets `sees_density`."""

    @property
    def z(self) -> Real:
        """The standardised residual."""
        return self.residual / jnp.sqrt(self.variance)

    def observed(self, name: str) -> tuple[Real, Real]:
        """Read a column that the variance names in `observed`.

        Args:
            name: The column's name.

        Returns:
            Its value in this period, and 1. Where it is missing, as it is in every simulated or
            forecast period, both are 0.

        Raises:
            InputError: If the variance does not name that column.

        Example:
            >>> class Ranged(mj.Variance):
            ...     observed = ("range",)
            ...
            ...     def update(self, state, step):
            ...         value, present = step.observed("range")
            ...         return 0.9 * state + 0.1 * jnp.where(present, value, step.residual**2)
            >>> model = mj.Model("zero", Ranged(), "normal")
            >>> model.mean_and_volatility([1.0, -1.0], {"range": [4.0, np.nan]})[1].round(2)
            array([1.  , 1.14])
        """
        value, present = observed_columns(name)
        if value not in self.row:
            raise InputError(f"to read {name!r} with step.observed, set observed = ({name!r},)")
        return self.row[value], self.row[present]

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


def remove_season(step: Step) -> Step:
    """A step as the variance sees it."""
    if SCALE not in step.row:
        return step
    shrink = 1 / step.row[SCALE]
    variance = step.variance * (shrink * shrink)
    return step._replace(x=step.x * shrink, residual=step.residual * shrink, variance=variance)

"""What every variance model provides."""

import abc
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.arrays import Real, Scalar, Series
from ..core.loops import kernels, scan
from ..core.parameters import Component, Parameter, flatten
from ..entropy.base import Density
from ..entropy.solved import Solved
from .sample import Row, Sample
from .shocks import Shocks
from .step import Start, Step

_SETTLING = 4000


class Variance(Component):
    """A recursion for the conditional variance. Subclass it to make a model of your own.

    Declare the parameters with `parameter`, and write `update`. Any other field may be an Equinox
    module, whose arrays become parameters too. That one recursion serves the likelihood,
    simulation and forecasts, so everything else is optional.

    The state is the next variance, unless you also write `start` and `predict`. It can then be any
    tree of floating-point arrays whose shapes do not change.
    """

    regressors = cast(tuple[str, ...], ())
    """The names of the columns that the recursion reads from `row`."""
    sees_density: ClassVar[bool] = False
    """Set it to use `step.density`."""
    affine: ClassVar[bool] = False
    """Set it if the state is affine in squared shocks. Variance forecasts are then exact."""
    smooth: ClassVar[bool] = False
    """Set it if the recursion is differentiable at a shock of zero. Fits are then a bit quicker."""
    exponential: ClassVar[bool] = False
    """Set it if the variance is exponential in a shock, and so has no mean under heavy tails."""
    threshold: ClassVar[bool] = True
    """Whether an `affine` state may weigh the square of a fall apart from that of a rise."""
    rival_peaks: ClassVar[bool] = False
    """Whether the likelihood so often has several peaks that a fit tries all the `guesses`."""
    kinked: ClassVar[bool] = False
    """Whether the likelihood has kinks in the model's own parameters."""
    curved: ClassVar[bool] = True
    """Whether a fit allows for curvature in the constraints. Nearly linear ones do without."""
    own_ends: ClassVar[tuple[tuple[str, int], ...]] = ()
    """The ends of search ranges, 0 for lower and 1 for upper, that the model itself sets."""
    kernel_names: ClassVar[tuple[str, ...]] = ()
    """The parameters of a convolution's weights. A fit differentiates in those apart."""
    measure = cast(str | None, None)
    """The name of a column that measures each period's variance, and is known once it ends."""
    joint: ClassVar[bool] = False
    """Whether a fit adds `measure_log_density` to the likelihood."""
    law_names: ClassVar[tuple[str, ...]] = ()
    """The parameters that describe a measure, and not the returns."""
    contains: ClassVar[tuple[type, ...]] = ()
    """The models that are special cases of this one, under the same names of parameters."""

    def start(self, before: Start) -> Any:
        """The state at the first observation."""
        return before.variance

    def predict(self, state: Any, row: Row) -> Real:
        """The variance of the next observation, whose regressors are `row`."""
        return state

    @abc.abstractmethod
    def update(self, state: Any, step: Step) -> Any:
        """The state after an observation."""

    @property
    def label(self) -> str:
        """The name shown in tables. By default, that of the class."""
        return type(self).__name__

    @property
    def persistence(self) -> Scalar | None:
        """The share of a change in the variance that lasts. If given, fits keep it at most 1."""
        return None

    def constraints(self) -> dict[str, Scalar]:
        """Expressions that a fit keeps from being negative, each named for where it is zero."""
        return {}

    def guesses(self, variance: float) -> list[dict[str, float]]:
        """Starting values for residuals of this variance, the likeliest first.

        By default, the declared values, read as those for returns of variance 1.
        """
        declared = {p.name: p.typical for p in self.describe() if p.typical is not None}
        return [self.rescale(self.params | declared, variance**0.5)]

    # The rest is for the models inside the package.

    def stationarity(self) -> dict[str, Scalar]:
        """Expressions that a stationary model keeps from being negative."""
        return {} if self.persistence is None else {"persistence = 1": 1 - self.persistence}

    def constraints_on(self, density: Density) -> dict[str, Scalar]:
        """As `constraints`, for those that involve the density."""
        return {}

    def arguments(self) -> dict[str, Any]:
        """What is saved of a registered model: the constructor's arguments, as JSON."""
        return {"regressors": self.regressors}

    def daily_prior(self) -> Mapping[str, tuple[float, float]]:
        """The mean and standard deviation of each parameter under the prior `"daily"`."""
        return {}

    @property
    def neutral(self) -> Mapping[str, float]:
        """The values, where not 0, at which this model is one that it `contains`."""
        return {}

    @property
    def news_names(self) -> list[str]:
        """The parameters through which shocks enter. If all are zero, memory is not identified."""
        return []

    @property
    def symmetric(self) -> bool:
        """Whether, at these parameters, a rise is known to count just as a fall does."""
        return False

    @property
    def parallel(self) -> bool:
        """Whether `filter` has a form that does not take the observations one at a time."""
        return type(self).filter is not Variance.filter

    @property
    def set_beforehand(self) -> Mapping[str, str]:
        """The parameters that a fit takes from the sample, each with a word on what it is."""
        return {}

    def implied(self) -> dict[str, Scalar]:
        """Coefficients that follow from the parameters, for a summary to show."""
        return {}

    @property
    def half_life(self) -> float | None:
        """The steps in which a change in the variance halves, if it fades geometrically."""
        return halving(self.persistence)

    def unconditional(self, shocks: Shocks, row: Row) -> float | None:
        """The mean of σ² in the long run, with the regressors at `row`. None if it is not known."""
        return None

    def narrowed(self, state: Any, steps: int) -> Any:
        """A state that is no larger than so many more steps need."""
        return state

    @property
    def set_afterwards(self) -> tuple[str, ...]:
        """The `law_names` that no likelihood holds: the slopes of `measure_terms`, and a spread."""
        return self.law_names if self.measure and not self.joint else ()

    def measure_terms(self, z: Real, density: Density) -> list[Real]:
        """What the logarithm of a measure is regressed on, given the shocks."""
        raise NotImplementedError

    def draw_measure(self, step: Step, noise: Real) -> Real:
        """The logarithm of a step's measure, from standard normal noise."""
        raise NotImplementedError

    def measure_log_density(self, step: Step) -> Real:
        """The log density of that logarithm, given the return; 0 where there is no measure."""
        raise NotImplementedError

    def for_measure(
        self, guess: dict[str, float], mean: float, variance: float
    ) -> dict[str, float]:
        """One of the `guesses` for a variance, moved to a measure whose logarithm has this mean."""
        return guess

    def level_parameter(self) -> Parameter | None:
        """The parameter that carries the units of the returns, if one is declared to."""
        positive = (p.power > 0 and p.low == 0 and p.high == math.inf for p in self.describe())
        pairs = zip(self.describe(), positive, strict=True)
        return next((p for p, up in pairs if up or (p.shift and math.isinf(p.low - p.high))), None)

    def log_level(self) -> Scalar:
        """The logarithm of a variance that moves with that parameter, and with the units."""
        own = self.level_parameter()
        assert own is not None
        value = flatten(self)[self.describe().index(own)]
        return 2 / own.power * jnp.log(value) if own.power else 2 / own.shift * value

    def intercept_at(self, level: Scalar) -> Scalar:
        """That parameter at a `log_level`."""
        own = self.level_parameter()
        assert own is not None
        return jnp.exp(level * own.power / 2) if own.power else level * own.shift / 2

    def presample_news(self, residual: Real) -> tuple[Real, ...] | None:
        """The terms whose sample means stand in for shocks before the sample, if any."""
        return None

    def planned(self, grid: dict[str, Any]) -> Self:
        """A copy whose state is no larger than its concrete parameters, or this grid, need."""
        return self

    def typical(self, row: Row, density: Solved | None) -> Real:
        """The variance to start a simulation from: where shocks of one deviation let it settle."""

        def settle(state: Any, sign: Real) -> tuple[Any, None]:
            variance = self.predict(state, row)
            shock = sign * jnp.sqrt(variance)
            return self.update(state, Step(shock, shock, variance, row, 0.0, density)), None

        first = as_state(self.start(Start(jnp.ones(()), row, "simulation", _SETTLING)))
        return self.predict(lax.scan(settle, first, np.resize([1.0, -1.0], _SETTLING))[0], row)

    def filter(
        self,
        sample: Sample,
        residuals: Series,
        before: Start,
        centre: Scalar,
        density: Solved | None,
        form: str,
    ) -> Real:
        """σ² for a whole series. Override only for speed."""

        def step(state: Any, inputs: tuple[Real, Real, Row, Real]) -> tuple[Any, Real]:
            x, residual, row, present = inputs
            variance = self.predict(state, row)
            after = self.update(state, Step(x, residual, variance, row, centre, density))
            return held_unless(present, after, state), variance

        # Padding repeats the first row, since a zero may be outside the recursion's domain.
        inputs = jax.tree.map(
            lambda column: jnp.where(sample.mask, column, column[0]),
            (sample.x, residuals, sample.regressors),
        )
        if not kernels.value:  # Each operation is then dispatched, and storing its result is dear.
            step = jax.checkpoint(step, prevent_cse=False)
        return scan(step, as_state(self.start(before)), (*inputs, sample.mask))[1]


def as_state(state: Any) -> Any:
    """A first state with its Python numbers as float64, which is what a loop must carry."""
    return jax.tree.map(lambda x: jnp.asarray(x, float) if type(x) in (int, float) else x, state)


def held_unless(present: Real, after: Any, before: Any) -> Any:
    """The state after a row, unless the row is padding."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(present, a, b), after, before)


def halving(kept: Scalar | None) -> float | None:
    """The steps in which something halves, if this share of it is kept at each."""
    return None if kept is None or not 0 < kept < 1 - 1e-9 else -1 / math.log2(kept)

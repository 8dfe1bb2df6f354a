"""The contract of a variance model, and what follows from it for any such model."""

import abc
import math
from typing import Any, ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..arrays import Real, Scalar, Series
from ..compiling.loops import kernels, scan
from ..core.parameters import Component, Parameter, flatten
from ..entropy.forms import Solved
from .sample import Row, Sample, observed_columns
from .step import Start, Step
from .traits import FitHints, LongRun, MeasureEquation, Shortcuts

_SETTLING_STEPS = 4000
_NO_HINTS = FitHints()


class Variance(Component):
    """A recursion for the conditional variance. Subclass it to make a model of your own.

    Declare the parameters with `parameter`, and write `update`. That one recursion serves the
    likelihood, simulation and forecasts, so everything else is optional. The state is the next
    variance, unless you also write `start` and `predict`. It can then be any tree of floating-point
    arrays whose shapes do not change.

    Floating-point arrays in other fields, such as a network's weights, are estimated too. Wrap them
    in `Frozen` to keep them constant.

    Example:
        >>> class ARCH(mj.Variance):
        ...     omega: float = mj.parameter(0.5, low=0, strict=True, power=2)
        ...     alpha: float = mj.parameter(0.4, low=0)
        ...
        ...     def update(self, state, step):
        ...         return self.omega + self.alpha * step.residual**2
        >>> list(mj.Model(variance=ARCH(), density="normal").params)
        ['mu', 'omega', 'alpha']
    """

    regressors = cast(tuple[str, ...], ())
    """The names of columns that are known before each return. Read them from `row`."""
    observed = cast(tuple[str, ...], ())
    """The names of columns that are known only with each return. Read them with `step.observed`."""
    sees_dates: ClassVar[bool] = False
    """Set it to read `row["#date"]`: the days from 1970-01-01 to the return, in local time."""
    sees_density: ClassVar[bool] = False
    """Set it to use `step.density`."""
    sets_shape: ClassVar[tuple[str, ...]] = ()
    """The names of the density's parameters whose values `predict` returns after the variance."""
    affine: ClassVar[bool] = False
    """Set it if the state is affine in squared shocks. Variance forecasts are then exact."""
    smooth: ClassVar[bool] = False
    """Set it if the recursion is differentiable at a shock of zero. A fit then looks for no kinks
    or cusps, and damps long Newton steps."""
    exponential: ClassVar[bool] = False
    """Set it if the variance is exponential in a shock, and so has no mean under heavy tails."""

    def start(self, before: Start) -> Any:
        """Give the state at the first observation. By default it is `before.variance`.

        Args:
            before: What is known before the first observation.

        Returns:
            The first state.

        Example:
            >>> round(float(mj.GARCH().start(mj.Start(1.0, {}, "presample", 100))[0]), 2)
            0.98
        """
        return before.variance

    def predict(self, state: Any, row: Row) -> Real:
        """Give the variance of the next observation. By default it is the state itself.

        Args:
            state: The state before that observation.
            row: Its regressors by name, and `"#date"` with `sees_dates`.

        Returns:
            The variance. With `sets_shape`, a tuple of the variance and a value for each name.

        Example:
            >>> round(float(mj.GARCH().predict((0.98,), {})), 2)
            1.0
        """
        return state

    @abc.abstractmethod
    def update(self, state: Any, step: Step) -> Any:
        """Give the state after an observation.

        Args:
            state: The state before it.
            step: The observation, with the variance that was predicted for it.

        Returns:
            The next state, with the same structure.

        Example:
            >>> step = mj.Step(x=2.0, residual=2.0, variance=1.0, row={}, centre=0.0, solved=None)
            >>> round(float(mj.GARCH().update((0.98,), step)[0]), 2)
            1.22
        """

    @property
    def label(self) -> str:
        """The name shown in tables. By default, that of the class."""
        return type(self).__name__

    @property
    def persistence(self) -> Scalar | None:
        """The persistence, such as alpha + beta. If it is given, fits keep it at most 1."""
        return None

    def constraints(self) -> dict[str, Scalar]:
        """Give the expressions that a fit keeps from being negative.

        Returns:
            Each expression, keyed by the equation that holds when it binds, as in
            `{"a + b = 1": 1 - a - b}`.

        Example:
            >>> list(mj.GJR().constraints())
            ['alpha[1] + gamma[1] = 0']
        """
        return {}

    def guesses(self, variance: float) -> list[dict[str, float]]:
        """Give starting values. By default, the declared ones, taken to be for a variance of 1.

        Args:
            variance: The variance of the residuals that will be fitted.

        Returns:
            One or more sets of values by name, the likeliest first.

        Example:
            >>> mj.GARCH().guesses(1.0)[0]["beta[1]"]
            0.9
        """
        declared = {p.name: p.typical for p in self.describe() if p.typical is not None}
        return [self.rescale(self.params | declared, variance**0.5)]

    # The rest are for the package's own models, and are not part of the public interface.

    def presample_news(self, residual: Real) -> tuple[Real, ...] | None:
        """The terms whose sample means stand in for shocks before the sample, if there are any."""
        return None

    @property
    def hints(self) -> FitHints:
        """What the parameters mean to a fit."""
        return _NO_HINTS

    @property
    def long_run(self) -> LongRun:
        """Closed forms for the long-run level."""
        return LongRun()

    @property
    def shortcuts(self) -> Shortcuts:
        """Faster routes to the same numbers."""
        return Shortcuts()

    @property
    def measure_equation(self) -> MeasureEquation | None:
        """The distribution of a column that measures the variance, if the model reads one."""
        return None


def names_at_all_lags(variance: Variance, stems: tuple[str, ...]) -> list[str]:
    """The parameters with these names, at every lag."""
    return [p.name for p in variance.describe() if p.name.partition("[")[0] in stems]


def stationarity(variance: Variance) -> dict[str, Scalar]:
    """The expressions that a stationary model keeps from being negative."""
    persistence, hints = variance.persistence, variance.hints
    if hints.stationarity or persistence is None:
        return hints.stationarity() if hints.stationarity else {}
    ends = hints.persistence_bounds
    return {f"persistence = {end}": 1 - persistence if end > 0 else 1 + persistence for end in ends}


def is_symmetric(variance: Variance) -> bool:
    """Whether a rise is known to add as much to the expected variance as a fall does."""
    stems, values = variance.hints.leverage, variance.params
    if stems is None:
        return False
    leverage = [values[name] for name in names_at_all_lags(variance, stems)]
    return all(type(value) is float and not value for value in leverage)


def half_life(variance: Variance) -> float | None:
    """The steps in which a change in the variance halves, if it fades geometrically."""
    closed_form = variance.long_run.half_life
    return closed_form() if closed_form else steps_to_halve(variance.persistence)


def steps_to_halve(kept: Scalar | None) -> float | None:
    """The steps in which something halves, if this share of it is kept at each."""
    return None if kept is None or not 0 < kept < 1 - 1e-9 else -1 / math.log2(kept)


def intercept_of(variance: Variance) -> Parameter | None:
    """The parameter that carries the units of the returns, if one is declared to."""
    for p in variance.describe():
        scales = p.power > 0 and p.low == 0 and p.high == math.inf
        if p.name == variance.hints.intercept or scales or (p.shift and math.isinf(p.low - p.high)):
            return p
    return None


def log_variance_scale(variance: Variance) -> Scalar:
    """The logarithm of the scale of the variance that the intercept implies."""
    if closed_form := variance.long_run.log_variance_scale:
        return closed_form()
    p = cast(Parameter, intercept_of(variance))
    value = flatten(variance)[variance.describe().index(p)]
    return 2 / p.power * jnp.log(value) if p.power else 2 / p.shift * value


def intercept_at(variance: Variance, level: Scalar) -> Scalar:
    """The intercept at which `log_variance_scale` has a given value."""
    if closed_form := variance.long_run.intercept_at:
        return closed_form(level)
    p = cast(Parameter, intercept_of(variance))
    return jnp.exp(level * p.power / 2) if p.power else level * p.shift / 2


def split_prediction(variance: Variance, predicted: Any) -> tuple[Real, dict[str, Real]]:
    """What `predict` returned, as the variance and the shape parameters that it sets."""
    if not variance.sets_shape:
        return predicted, {}
    return predicted[0], dict(zip(variance.sets_shape, predicted[1:], strict=True))


def with_missing_observations(variance: Variance, row: Row) -> Row:
    """A row in which each observed column that it lacks is missing, as in a simulated step."""
    keys = [key for name in variance.observed for key in observed_columns(name)]
    return dict.fromkeys(keys, np.zeros(())) | row if keys else row


def simulation_start(variance: Variance, row: Row, density: Solved | None) -> Real:
    """The variance to start a simulation from. By default, where shocks of ±1 let it settle."""
    if closed_form := variance.long_run.typical:
        return closed_form(row)
    row = with_missing_observations(variance, row)

    def predict(state: Any) -> Real:
        return split_prediction(variance, variance.predict(state, row))[0]

    def settle(state: Any, sign: Real) -> tuple[Any, None]:
        sigma2 = predict(state)
        shock = sign * jnp.sqrt(sigma2)
        return variance.update(state, Step(shock, shock, sigma2, row, 0.0, density)), None

    first = as_state(variance.start(Start(jnp.ones(()), row, "simulation", _SETTLING_STEPS)))
    return predict(lax.scan(settle, first, np.resize([1.0, -1.0], _SETTLING_STEPS))[0])


def filter_variance(
    variance: Variance,
    sample: Sample,
    residuals: Series,
    before: Start,
    centre: Scalar,
    density: Solved | None,
    form: str,
) -> tuple[Real, dict[str, Real]]:
    """σ² for a whole series, and any shape parameters that the model sets."""
    if fast_filter := variance.shortcuts.filter:
        return split_prediction(variance, fast_filter(sample, residuals, before, density, form))

    def step(state: Any, inputs: tuple[Real, Real, Row, Real]) -> tuple[Any, Any]:
        x, residual, row, present = inputs
        sigma2, shape = split_prediction(variance, variance.predict(state, row))
        after = variance.update(state, Step(x, residual, sigma2, row, centre, density))
        return update_where(present, after, state), (sigma2, shape)

    # Padding repeats the first row, since a zero may be outside the recursion's domain.
    columns = sample.x, residuals, sample.regressors
    inputs = jax.tree.map(
        lambda column: jax.vmap(jnp.where, (0, 0, None))(sample.mask, column, column[0]), columns
    )
    if not kernels.value:  # Without one fused kernel, recomputing is quicker than storing.
        step = jax.checkpoint(step, prevent_cse=False)
    return scan(step, as_state(variance.start(before)), (*inputs, sample.mask))[1]


def as_state(state: Any) -> Any:
    """A first state with its Python numbers as float64, which is what a loop must carry."""
    return jax.tree.map(lambda x: jnp.asarray(x, float) if type(x) in (int, float) else x, state)


def update_where(present: Real, after: Any, before: Any) -> Any:
    """The state after a row if the row is present, and otherwise the state before it."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(present, a, b), after, before)

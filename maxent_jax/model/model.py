"""The model: a mean, a variance, a density and a law for its shape."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core import limits
from ..core.buckets import bucket, pad
from ..core.errors import InputError, NoDensityError, check_choice, check_count
from ..core.frames import to_pandas
from ..core.parameters import Component, Parameter, Real
from ..core.precision import as_float64, is_traced, run
from ..dynamics.arma import ARMA
from ..dynamics.linear import FORMS
from ..dynamics.names import as_mean, as_shape_dynamics, as_variance
from ..dynamics.sample import Anchor, Row, Sample
from ..dynamics.shape import ShapeDynamics, narrow
from ..dynamics.variance import Variance
from ..entropy import lanes
from ..entropy.density import MaxEnt, as_density
from ..entropy.dual import Dual, Status
from ..entropy.quadrature import Effort

INITIAL_VARIANCES = ("presample", "sample", "backcast")


class Paths(NamedTuple):
    """The recursions' output for a whole series."""

    residuals: Real
    variances: Real
    shapes: Real | None
    """Every shape parameter, a row for each observation; None if the shape is constant."""
    anchor: Anchor

    @property
    def z(self) -> Real:
        """The standardised residuals."""
        return self.residuals / self.variances**0.5

    def rows(self, part: slice) -> "Paths":
        """The paths over some of the observations."""
        shapes = None if self.shapes is None else self.shapes[part]
        return Paths(self.residuals[part], self.variances[part], shapes, self.anchor)


class State(NamedTuple):
    """What the recursions remember between observations."""

    mean: Any
    variance: Any
    shape: Any


class Prediction(NamedTuple):
    """What is known of an observation before it is seen."""

    trend: Real
    mean: Real
    level: Real
    variance: Real


class Model(Component):
    """Returns x_t = mu_t + σ_t z_t, where z_t has a maximum-entropy density given the past.

    A model is an immutable Equinox module whose leaves are its parameters. It holds no data.

    Args:
        mean: `"constant"`, `"zero"`, `"sample"`, a name like `"arma(1,1)"`, or an `ARMA`.
        variance: `"garch"`, `"gjr"`, `"egarch"`, `"aparch"`, `"qmemory"`, `"qmemory-leverage"`,
            a name with orders like `"garch(2,1)"` or `"arch(5)"`, or a component.
        density: `"normal"`, `"shannon"`, `"tsallis"`, `"kapur"`, or a `MaxEnt`.
        shape_dynamics: `"constant"`, `"skew"` (m3 moves), `"full"`, or a component.
        initial_variance: `"presample"` puts the mean squared residual before the sample;
            `"sample"` makes the first variance the sample variance; `"backcast"` is `arch`'s rule.
        recursion: `"sequential"` or `"parallel"` linear recursions. `"auto"` takes the first on a
            CPU and the second elsewhere.
    """

    mean: ARMA
    variance: Variance
    density: MaxEnt
    shape_dynamics: ShapeDynamics | None
    initial_variance: str = eqx.field(static=True)
    recursion: str = eqx.field(static=True)

    def __init__(
        self,
        mean: str | ARMA = "constant",
        variance: str | Variance = "garch",
        density: str | MaxEnt = "tsallis",
        shape_dynamics: str | ShapeDynamics | None = "constant",
        initial_variance: str = "presample",
        *,
        recursion: str = "auto",
    ):
        check_choice("initial_variance", initial_variance, INITIAL_VARIANCES)
        check_choice("recursion", recursion, FORMS)
        self.mean, self.variance = as_mean(mean), as_variance(variance)
        self.density = as_density(density)
        self.shape_dynamics = as_shape_dynamics(shape_dynamics, self.density)
        self.initial_variance, self.recursion = initial_variance, recursion

    def __check_init__(self) -> None:
        names = [described.name for described in self.describe()]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"two parameters are named {twice!r}")
        self.check_params(self.params)

    def _describe(self) -> list[Parameter]:
        links = self.shape_dynamics.links(self.density) if self.shape_dynamics else {}
        return [narrow(p, links[p.name]) if p.name in links else p for p in super()._describe()]

    def rescale(self, params: dict[str, Any], scale: float) -> dict[str, Any]:
        return params | self.mean.rescale(params, scale) | self.variance.rescale(params, scale)

    def replace(self, **arguments: Any) -> Self:
        """A copy with some arguments of the constructor changed, and the other parameters kept."""
        names = ("mean", "variance", "density", "shape_dynamics", "initial_variance", "recursion")
        return type(self)(**{name: getattr(self, name) for name in names} | arguments)

    def planned(self, grid: dict[str, Any] | None = None) -> Self:
        """A copy for running step by step; see `Variance.planned`."""
        variance = self.variance.planned(grid or {})
        return (
            self if variance is self.variance else eqx.tree_at(lambda m: m.variance, self, variance)
        )

    @property
    def label(self) -> str:
        """The name shown in tables."""
        parts = [self.mean.label] * (self.mean.label != "constant")
        parts += [self.variance.label, self.density.label]
        return ", ".join(parts + ([self.shape_dynamics.label] if self.shape_dynamics else []))

    @property
    def regressors(self) -> tuple[str, ...]:
        """The names of the regressors that the mean and the variance use."""
        return tuple(dict.fromkeys(self.mean.regressors + self.variance.regressors))

    @property
    def work_per_step(self) -> int:
        """Roughly how many values one observation needs: a moving shape has its own integrals."""
        return 16 if self.shape_dynamics else 1

    @property
    def is_sequential(self) -> bool:
        """Whether the likelihood must take the observations one at a time on any device."""
        return self.recursion == "sequential" or not self.variance.parallel

    def log_likelihood(self, returns: Any, regressors: Mapping[str, Any] | None = None) -> Real:
        """The log-likelihood. It works under `jit`, `grad`, `hessian` and `vmap`.

        Args:
            returns: A one-dimensional array, oldest first.
            regressors: Columns by name, row t explaining return t.

        Where no density exists, a concrete call raises `NoDensityError` and a traced one gives NaN.
        """
        return self.log_densities(returns, regressors).sum()

    def log_densities(self, returns: Any, regressors: Mapping[str, Any] | None = None) -> Real:
        """The terms of `log_likelihood`, one for each observation."""
        x, rows = self._checked(returns, regressors)
        if is_traced(self, x, rows):
            return self._evaluate(Sample(x, rows, len(x)), None, Effort.LANE)[1]
        return self.evaluate(x, rows)[1]

    def mean_and_volatility(
        self, returns: Any, regressors: Mapping[str, Any] | None = None
    ) -> tuple[Real, Real]:
        """The mean and the volatility of each return, given those before it. Differentiable."""
        x, rows = self._checked(returns, regressors)
        if is_traced(self, x, rows):
            paths = run(eqx.filter_jit(Model.paths), self, Sample(x, rows, len(x)))
        else:
            paths = self.evaluate(x, rows)[0]
        return x - paths.residuals, paths.variances**0.5

    def _checked(self, returns: Any, regressors: Any) -> tuple[Real, Row]:
        returns = to_pandas(returns)
        if hasattr(returns, "columns") and len(returns.columns) == 1:
            returns = returns.iloc[:, 0]
        x = as_float64(returns, "returns")
        if x.ndim != 1:
            raise InputError(f"returns must be one series; got an array of shape {x.shape}")
        check_count("the number of returns", len(x), 1, limits.OBSERVATIONS)
        if not is_traced(x) and not np.isfinite(x).all():
            raise InputError(f"returns must be finite; position {np.argmin(np.isfinite(x))} is not")
        return x, self.select_regressors(regressors, len(x), beside=returns)

    def select_regressors(self, given: Any, size: int, beside: Any = None) -> Row:
        """The columns this model uses, each of `size` rows. Any labels must match `beside`'s."""
        rows, given = {}, to_pandas(given)
        for name in self.regressors:
            if given is None or name not in given:
                raise InputError(f"the model uses the regressor {name!r}: pass it in regressors=")
            labels: Any = [getattr(series, "index", None) for series in (given[name], beside)]
            if all(hasattr(index, "equals") for index in labels) and not labels[0].equals(
                labels[1]
            ):
                zones = {str(getattr(index, "tz", None)) for index in labels}
                cause = ": their time zones differ" * (len(zones) > 1)
                raise InputError(
                    f"the index of the regressor {name!r} is not that of the returns{cause}"
                )
            rows[name] = column = as_float64(given[name], f"values of the regressor {name!r}")
            if column.shape != (size,):
                raise InputError(
                    f"the regressor {name!r} needs {size} rows; got shape {column.shape}"
                )
            if not is_traced(column) and not np.isfinite(column).all():
                raise InputError(f"the regressor {name!r} has a missing or infinite value")
        return rows

    def _evaluate(self, sample: Sample, anchor: Anchor | None, effort: Effort) -> Any:
        if self.shape_dynamics:
            return run(_evaluate_moving, self, sample, anchor, effort)
        # The one solve is a program of its own, which all models and lengths share.
        return run(_evaluate_constant, self, sample, anchor, self.density.multipliers)

    def evaluate(self, x: Real, rows: Row, anchor: Anchor | None = None) -> tuple[Paths, Real]:
        """The paths and log densities of concrete data. Raises where they do not exist."""
        sample = padded_sample(x, rows, bucket(len(x)))
        for effort in (Effort.LANE, Effort.FULL):
            paths, log_densities, statuses = self._evaluate(sample, anchor, effort)
            check_variances(paths.variances[: len(x)])
            if not statuses.any():
                return paths.rows(slice(len(x))), log_densities[: len(x)]
        raise self.failure(statuses, paths.shapes)

    def failure(self, statuses: Real, shapes: Real) -> NoDensityError:
        """The error for the first step whose solve failed. Time is the last axis of `statuses`."""
        at = np.unravel_index(np.argmax(statuses != Status.OK), statuses.shape)
        return self.density.at(shapes[at]).failure(statuses[at], f", at step {at[-1]},")

    # The rest runs inside compiled code.

    def fixed_anchor(self, sample: Sample) -> Anchor:
        """The part of the anchor that no parameter enters."""
        centre = sample.mean(sample.x)
        if self.initial_variance == "backcast":
            head = sample.x[:75] - (0.0 if self.mean.level == "zero" else centre)
            weights = jnp.where(sample.mask[:75], 0.94 ** np.arange(len(head)), 0.0)
            return Anchor(centre, jnp.sum(weights * head * head) / jnp.sum(weights))
        spread = sample.mean((sample.x - centre) ** 2)
        return Anchor(centre, spread * sample.size / jnp.maximum(sample.size - 1, 1))

    def presample_terms(self, residual: Real) -> tuple[Real, tuple[Real, ...] | None]:
        """What `initial_variance="presample"` averages into the anchor's variance and news."""
        return residual * residual, self.variance.presample_news(residual)

    def paths(self, sample: Sample, anchor: Anchor | None = None) -> Paths:
        """Run the recursions over a whole series, from its own anchor or from another's."""
        own = anchor is None
        anchor = self.fixed_anchor(sample) if anchor is None else anchor
        residuals = self.mean.residuals(sample, anchor.centre, self.recursion)
        if own and self.initial_variance == "presample":
            square, news = self.presample_terms(residuals)
            anchor = Anchor(
                anchor.centre, sample.mean(square), news and tuple(map(sample.mean, news))
            )
        pinned = self.initial_variance == "sample"
        variances = self.variance.filter(
            residuals, sample.regressors, anchor, pinned, self.recursion
        )
        paths = Paths(residuals, jnp.where(sample.mask, variances, 1.0), None, anchor)
        if self.shape_dynamics is None:
            return paths
        offsets = jnp.where(
            sample.mask[:, None], self.shape_dynamics.filter(paths.z, self.recursion), 0.0
        )
        return paths._replace(shapes=self.shape_dynamics.shapes(self.density, offsets))

    def start(self, anchor: Anchor | None, row: Row, steps: int) -> State:
        """The state at the first observation. With no anchor, that of a simulation."""
        pinned = anchor is not None and self.initial_variance == "sample"
        shape = self.shape_dynamics.start() if self.shape_dynamics else None
        return State(self.mean.start(), self.variance.start(anchor, row, pinned, steps), shape)

    def predict(self, state: State, row: Row, centre: Real) -> Prediction:
        """The conditional mean and variance of the next observation."""
        trend, level = self.mean.trend(row, centre), self.variance.level(state.variance, row)
        mean = self.mean.predict(state.mean, trend)
        return Prediction(trend, mean, level, self.variance.to_variance(level))

    def shape(self, state: State) -> Real | None:
        """The shape parameters of the next observation; None if they are constant."""
        dynamics = self.shape_dynamics
        return dynamics.shapes(self.density, dynamics.offsets(state.shape)) if dynamics else None

    def update(self, state: State, expected: Prediction, residual: Real) -> State:
        """The state after the next observation."""
        shape = None
        if self.shape_dynamics:
            shape = self.shape_dynamics.update(state.shape, residual / jnp.sqrt(expected.variance))
        return State(
            self.mean.update(state.mean, expected.mean - expected.trend + residual, residual),
            self.variance.update(state.variance, expected.level, residual),
            shape,
        )


def log_density(
    dual: Dual, multipliers: Any, residual: Real, variance: Real, *, cut: bool = True
) -> Real:
    """The log density of a return, in scalar operations.

    A fit passes `cut=False`: it treats a bounded support as a constraint, which needs the formula
    to carry on smoothly past the ends.
    """
    if dual.is_normal:  # This spares a square root.
        return multipliers[0] - 0.5 * (residual * residual / variance + jnp.log(variance))
    of_z = dual.log_density if cut else dual.log_formula
    return of_z(multipliers, residual * lax.rsqrt(variance)) - 0.5 * jnp.log(variance)


def padded_sample(x: Real, rows: Row, length: int) -> Sample:
    """Concrete data, padded to `length` rows."""
    columns = {name: pad(column, length) for name, column in rows.items()}
    return Sample(pad(x, length), columns, np.int64(len(x)))


def check_variances(variances: Real) -> None:
    """Raise unless every variance is positive and finite."""
    valid = (variances > 0) & np.isfinite(variances)
    if not valid.all():
        at = np.unravel_index(np.argmin(valid), valid.shape)
        cause = (
            "the recursion overflows, so its parameters are explosive, or a regressor is too large"
            if not variances[at] <= 0
            else "a regressor or a negative coefficient outweighs omega"
        )
        raise InputError(f"the variance is {variances[at]:g} at step {at[-1]}: {cause}")


@eqx.filter_jit
def _evaluate_constant(
    model: Model, sample: Sample, anchor: Anchor | None, multipliers: Real
) -> tuple[Paths, Real, Real]:
    paths = model.paths(sample, anchor)
    values = log_density(model.density.dual(), multipliers, paths.residuals, paths.variances)
    return paths, values, jnp.asarray(Status.OK.value)


@eqx.filter_jit
def _evaluate_moving(
    model: Model, sample: Sample, anchor: Anchor | None, effort: Effort
) -> tuple[Paths, Real, Real]:
    paths, dual_at = model.paths(sample, anchor), model.density.dual_at(effort)
    found = model.density.find_roots(paths.shapes, effort)
    values = lanes.map_solved(log_density, dual_at, paths.shapes, found, *paths[:2])
    # Multiplying by NaN, unlike selecting it, spoils the derivatives of a failed solve too.
    return paths, values * jnp.where(found.status == Status.OK, 1.0, jnp.nan), found.status

"""The model: a mean, a variance, a density and a law for its shape."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx

from ..core.arrays import Real, Scalar, Vector
from ..core.errors import InputError, check_choice, check_count
from ..core.parameters import Component, Layout, Parameter
from ..core.precision import is_traced, run
from ..core.programs import program
from ..dynamics.linear import FORMS
from ..dynamics.mean import Mean
from ..dynamics.names import as_mean, as_shape_dynamics, as_variance
from ..dynamics.sample import Row, Sample
from ..dynamics.shape import ShapeDynamics, narrow
from ..dynamics.targeting import as_targeted
from ..dynamics.variance import Variance
from ..entropy.base import Density
from ..entropy.density import as_density
from ..entropy.quadrature import Effort
from ..season.pattern import PERIODS, Pattern
from . import free
from .arrays import applied
from .likelihood import attempt, evaluate, of_measure, quantiles
from .paths import Paths, whole_paths
from .prior import Prior, as_prior, normals
from .stepping import seen_density
from .trial import check_variance

INITIAL_VARIANCES = ("presample", "sample", "backcast")
_whole_paths = program("the likelihood")(whole_paths)


class Model(Component):
    """Returns x_t = mu_t + σ_t z_t, where z_t has a maximum-entropy density given the past.

    A model is an immutable Equinox module whose leaves are its parameters. It holds no data.

    Args:
        mean: `"constant"`, `"zero"`, `"sample"`, `"har"`, `"volatility-in-mean"`,
            `"variance-in-mean"`, `"log-variance-in-mean"`, a name with orders like `"arma(1,1)"`,
            or a component.
        variance: `"garch"`, `"gjr"`, `"egarch"`, `"aparch"`, `"ngarch"`, `"igarch"`, `"ewma"`,
            `"riskmetrics"`, `"component"`, `"figarch"`, `"qscore"`, `"score"`, `"qmemory"`,
            `"qmemory-leverage"`, a name with orders like `"garch(2,1)"` or `"arch(5)"`, or a
            `Variance`.
        density: `"normal"`, `"shannon"`, `"tsallis"`, `"kapur"`, `"t"`, `"skewt"`, `"ged"`, or a
            component.
        shape_dynamics: `"constant"`, `"skew"` (m3 moves), `"full"`, or a component.
        initial_variance: `"presample"` puts the mean squared residual before the sample;
            `"sample"` makes the first variance the sample variance; `"backcast"` is `arch`'s rule.
        recursion: `"sequential"` or `"parallel"` linear recursions. `"auto"` takes the first on a
            CPU and the second elsewhere.
        prior: None; `"daily"`, for daily returns; or `{name: (mean, sd)}` for independent normals,
            where a name may also be like `"ln tau"` or `"logit phi"`. With a prior, a fit is the
            posterior mode.
        season: None, or `"day"` or `"week"` for a pattern in the volatility that repeats with that
            period. The returns then need an index of times.
        tick: None, or the step in which returns move: a number in their units, `"auto"` to take it
            from the sample, or the name of a column. Each density is then averaged over one tick.
        pattern: The season's pattern. Each fit estimates it afresh.
        targeting: Whether the unconditional variance, `target`, is a parameter in place of omega.
            A fit then sets it to the sample's.
        hold_back: How many first returns only feed the mean's lags, and are not scored. With
            `"backcast"`, that is then from the residuals of least squares, as in `arch`. By default
            none are held back, except by HAR under `"backcast"`.
    """

    mean: Mean
    variance: Variance
    density: Density
    shape_dynamics: ShapeDynamics | None
    initial_variance: str = eqx.field(static=True)
    recursion: str = eqx.field(static=True)
    prior: Prior = eqx.field(static=True)
    season: str | None = eqx.field(static=True)
    tick: float | str | None = eqx.field(static=True)
    pattern: Pattern | None = eqx.field(static=True)
    targeting: bool = eqx.field(static=True, default=False)
    hold_back: int | None = eqx.field(static=True, default=None)

    def __init__(
        self,
        mean: str | Mean = "constant",
        variance: str | Variance = "garch",
        density: str | Density = "tsallis",
        shape_dynamics: str | ShapeDynamics | None = "constant",
        initial_variance: str = "presample",
        *,
        recursion: str = "auto",
        prior: Prior | Mapping[str, tuple[float, float]] = None,
        season: str | None = None,
        tick: float | str | None = None,
        pattern: Pattern | None = None,
        targeting: bool = False,
        hold_back: int | None = None,
    ):
        check_choice("initial_variance", initial_variance, INITIAL_VARIANCES)
        check_choice("recursion", recursion, FORMS)
        self.mean, self.variance = as_mean(mean), as_targeted(as_variance(variance), targeting)
        self.targeting = bool(targeting)
        self.hold_back = None if hold_back is None else check_count("hold_back", hold_back, 0)
        self.density = as_density(density)
        self.shape_dynamics = as_shape_dynamics(shape_dynamics, self.density)
        self.initial_variance, self.recursion = initial_variance, recursion
        self.prior = as_prior(prior)
        if season is not None:
            check_choice("season", season, PERIODS)
        self.season, self.tick = season, _as_tick(tick, self.density)
        if not isinstance(pattern, Pattern | None):
            raise InputError("pattern must be one that a fit found, as result.model.pattern")
        self.pattern = pattern if pattern is not None and pattern.period == season else None

    def __check_init__(self) -> None:
        names = [described.name for described in self.describe()]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"two parameters are named {twice!r}")
        for name in (self.variance.measure, self.tick):
            if name in self.regressors_ahead or (name and self.variance.measure == self.tick):
                raise InputError(
                    f"the column {name!r} has two uses: a measure or a tick cannot also be a "
                    "regressor, which is known before its return"
                )
        self.check_params(self.params)
        normals(self)
        check_variance(self)

    def __repr__(self) -> str:
        described = self.describe()
        if is_traced(self) or len(described) != Layout.of(self).size or not described:
            return eqx.tree_pformat(self)  # A batch of models, say, or one that Equinox has split.
        pairs = zip(described, self.params.values(), strict=True)
        shown = [f"{p.name}={value:.4g}" for p, value in pairs if not p.weight]
        shown += [f"{len(described) - len(shown):,} weights"] * (len(shown) < len(described))
        return f"<Model: {self.label}; {', '.join(shown)}>"

    def _describe(self) -> list[Parameter]:
        links = self.shape_dynamics.links(self.density) if self.shape_dynamics else {}
        return [narrow(p, links[p.name]) if p.name in links else p for p in super()._describe()]

    def replace(self, **arguments: Any) -> Self:
        """A copy with some arguments of the constructor changed, and the other parameters kept."""
        kept = {name: getattr(self, name) for name in Model.__annotations__}
        return type(self)(**kept | arguments)

    @property
    def label(self) -> str:
        """The name shown in tables."""
        parts = [self.mean.label] * (self.mean.label != "constant")
        parts += [self.variance.label, self.density.label]
        parts += [self.shape_dynamics.label] if self.shape_dynamics else []
        parts += [f"{self.season} season"] * bool(self.season) + ["ticks"] * bool(self.tick)
        prior = "daily prior" if self.prior == "daily" else "own prior"
        return ", ".join(parts + [prior] * bool(self.prior))

    @property
    def held_back(self) -> int:
        """How many first returns are not scored."""
        if self.hold_back is not None:
            return self.hold_back
        return self.mean.held_by_backcast if self.initial_variance == "backcast" else 0

    @property
    def regressors(self) -> tuple[str, ...]:
        """The names of all the columns that the model reads beside the returns."""
        named = (self.variance.measure, None if self.tick == "auto" else self.tick)
        return (*self.regressors_ahead, *(name for name in named if isinstance(name, str)))

    @property
    def regressors_ahead(self) -> tuple[str, ...]:
        """Those that the mean and the variance use, whose later values a forecast needs."""
        return tuple(dict.fromkeys((*self.mean.regressors, *self.variance.regressors)))

    def log_likelihood(
        self,
        returns: Any,
        regressors: Mapping[str, Any] | None = None,
        *,
        dates: Any = None,
        joint: bool = False,
    ) -> Real:
        """The log-likelihood, with no prior. It works under `jit`, `grad`, `hessian` and `vmap`.

        Args:
            returns: A one-dimensional array, oldest first.
            regressors: Columns by name, row t explaining return t.
            dates: The times of the returns, for a season, unless they are a Series that has them.
            joint: Whether to add the likelihood of the measure, as a fit of `RealGARCH` does.

        Where no density exists, a concrete call raises `NoDensityError` and a traced one gives NaN.
        """
        model, x, rows = applied(self, returns, regressors, dates)
        paths, terms = _paths_and_terms(model, x, rows)
        return terms.sum() + of_measure(model, paths, rows) if joint else terms.sum()

    def log_densities(
        self, returns: Any, regressors: Mapping[str, Any] | None = None, *, dates: Any = None
    ) -> Real:
        """The terms of `log_likelihood`, one for each observation; 0 if it is held back."""
        return _paths_and_terms(*applied(self, returns, regressors, dates))[1]

    def mean_and_volatility(
        self, returns: Any, regressors: Mapping[str, Any] | None = None, *, dates: Any = None
    ) -> tuple[Real, Real]:
        """The mean and the volatility of each return, given those before it. Differentiable."""
        model, x, rows = applied(self, returns, regressors, dates)
        if is_traced(model, x, rows):
            paths = run(_whole_paths, model, Sample(x, rows, len(x)), seen_density(model))
        else:
            paths = evaluate(model, x, rows)[0]
        return x - paths.residuals, paths.variances**0.5

    def value_at_risk(
        self,
        returns: Any,
        level: float = 0.01,
        regressors: Mapping[str, Any] | None = None,
        *,
        dates: Any = None,
    ) -> Real:
        """Each return's quantile at `level`, given those before it. Differentiable."""
        if not is_traced(level):
            Parameter("level", 0, 1, strict=True).check(level)
        model, x, rows = applied(self, returns, regressors, dates)
        paths = _paths_and_terms(model, x, rows)[0]
        return x - paths.residuals + paths.variances**0.5 * quantiles(model, paths, level)

    def to_free(self, *, stationary: bool = True) -> Vector:
        """Unconstrained coordinates, one for each parameter. `from_free` is the inverse.

        Args:
            stationary: Whether they keep the persistence below 1. Pass the same to `from_free`.
        """
        return free.to_free(self, stationary)

    def from_free(self, vector: Any, *, stationary: bool = True) -> Self:
        """The model of this structure at any coordinates. It meets every constraint of a fit."""
        return Layout.of(self).build(free.from_free(self, vector, stationary)[0])

    def log_jacobian(self, vector: Any, *, stationary: bool = True) -> Scalar:
        """ln |det| of the derivative of the parameters in the coordinates, at these."""
        return free.from_free(self, vector, stationary)[1]


def _paths_and_terms(model: Model, x: Real, rows: Row) -> tuple[Paths, Real]:
    if is_traced(model, x, rows):
        return attempt(model, Sample(x, rows, len(x)), None, Effort.LANE)[:2]
    return evaluate(model, x, rows)


def _as_tick(tick: Any, density: Density) -> float | str | None:
    if tick is not None and density.support is not None:
        raise InputError("a tick needs a density on the whole line, since it may straddle an end")
    if tick is None or isinstance(tick, str):
        return tick
    if (
        isinstance(tick, bool)
        or not isinstance(tick, numbers.Real)
        or not 0 < float(tick) < math.inf
    ):
        raise InputError(
            f'tick must be a positive number, "auto", or the name of a column; got {tick!r:.60}'
        )
    return float(tick)

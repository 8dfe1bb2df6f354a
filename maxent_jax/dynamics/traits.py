"""The small optional objects through which a variance model says more than its recursion does.

A model that gives none of them still works with every function.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..arrays import Real, Scalar, Series
from ..core.parameters import Range
from ..entropy.base import Density, ShockMoments, ShockQuadrature
from ..entropy.forms import Solved
from .periods import Covariate
from .sample import Row, Sample
from .step import Start, Step

SAMPLE_VARIANCE, SAMPLE_MEAN = "sample variance", "sample mean"
UNKNOWN_CUTOFF = "unknown"


class Pretraining(NamedTuple):
    """Says that a model's weights were trained beforehand, on daily returns of other series.

    Nothing of such a model is estimated. Its dates and observed columns may be left out, and are
    then NaN. `model/pretrained_rules.py` has what else follows.
    """

    cutoff: str
    """The last date that the weights saw, or `UNKNOWN_CUTOFF`."""
    weights: int
    """How many there are."""


class FitHints(NamedTuple):
    """What the parameters mean to a fit. A name such as "alpha" stands for all of its lags."""

    intercept: str | None = None
    """The parameter that carries the units, if its `power` or `shift` does not show which."""
    news: tuple[str, ...] = ()
    """The parameters through which shocks enter. If all are zero, the rest are not identified."""
    leverage: tuple[str, ...] | None = None
    """The leverage coefficients, which add to the weight of a fall. Empty if the model is
    symmetric, and None if that is not known."""
    memory_weights: tuple[str, ...] = ()
    """The parameters of a long memory's weights. A fit differentiates in them separately."""
    from_sample: Mapping[str, str] = {}
    """The parameters that are set before the fit, each to a statistic like `SAMPLE_VARIANCE`."""
    bounds_without_warning: tuple[tuple[str, int], ...] = ()
    """Ends of search ranges (0 lower, 1 upper) at which an estimate may lie without a warning."""
    persistence_bounds: tuple[int, ...] = (1,)
    """The values, 1 or -1, that a stationary fit must keep the persistence from passing."""
    stationarity: Callable[[], dict[str, Scalar]] | None = None
    """Gives the constraints of a stationary fit, if one persistence cannot stand for them."""
    density_constraints: Callable[[Density], dict[str, Scalar]] | None = None
    """Gives constraints on the density's parameters, in the form of `Variance.constraints`."""
    curved_constraints: bool = True
    """Whether a fit allows for curvature in the constraints. Nearly linear ones do without."""
    multimodal: bool = False
    """Whether the likelihood so often has several maxima that a fit tries all the `guesses`."""
    kinked: bool = False
    """Whether the likelihood has kinks in the model's own parameters."""
    explain_failure: Callable[[dict[str, float]], str | None] | None = None
    """Gives the likely reason why a fit that stopped at these values did not converge."""
    implied: Callable[[], dict[str, Scalar]] = dict
    """Gives the coefficients that follow from the parameters, for a summary to show."""
    nests: tuple[type, ...] = ()
    """The models that are special cases of this one, with the same names of parameters."""
    must_match: tuple[str, ...] = ()
    """The fields that must be equal for one fit to be nested in another."""
    pretraining: Pretraining | None = None
    """Given if there is nothing to fit."""
    transition: Callable[[], Real] | None = None
    """Gives the transition matrix, if the model mixes regimes that follow a Markov chain."""
    component: Callable[[Any, Row], Real] | None = None
    """Gives the long-run component of the variance, from a state and its row, if there is one."""
    covariates: tuple[Covariate, ...] = ()
    """The columns that the model reads by week or by month."""
    backcast_power: float = 2.0
    """The power of the residuals that `initial_variance="backcast"` averages."""


class LongRun(NamedTuple):
    """What is known in closed form about the long-run level of the variance."""

    typical: Callable[[Row], Real] | None = None
    """Gives the variance that a simulation starts from, with the regressors at a row."""
    mean: Callable[[ShockQuadrature, Row], float | None] | None = None
    """Gives the unconditional mean of σ², or None if there is none."""
    half_life: Callable[[], float | None] | None = None
    """Gives the half-life, if that does not follow from the persistence."""
    log_variance_scale: Callable[[], Scalar] | None = None
    """Gives the logarithm of the scale of the variance that the intercept implies."""
    intercept_at: Callable[[Scalar], Scalar] | None = None
    """Gives the intercept at which `log_variance_scale` has a given value."""


class Shortcuts(NamedTuple):
    """Faster routes to the numbers that `start`, `predict` and `update` define."""

    filter: Callable[[Sample, Series, Start, Solved | None, str], Real] | None = None
    """Gives σ² for a whole series, from its residuals, its start, the density and `recursion`."""
    advance: Callable[[Any, Sample], tuple[Any, Any]] | None = None
    """Gives the state after a sample, and what `predict` gave before each row, for a model with a
    zero mean, no season and no regressors. A concrete series, and each forecast's first step, then
    share one program."""
    factors: Callable[[Series], tuple[Series, Series]] | None = None
    """Gives the weights and the news whose weighted mean the filter takes, from the residuals.
    Only the `memory_weights` move the first, and only the `news` and the mean move the second. The
    filter reads that mean from the column `MEAN_NEWS`, if the sample has one."""
    expected: Callable[[Any, ShockMoments, int], Real] | None = None
    """Gives the expected variance at so many steps from a state, for a model that is not affine."""
    parallel: bool = False
    """Whether that filter has a form that does not take the observations one at a time."""
    differentiable_kernel: bool = False
    """Whether its loop may stay one XLA kernel under differentiation. See `compiling.loops`."""
    sized_for: Callable[[dict[str, Any]], Any] | None = None
    """Gives a copy whose state is no larger than its parameters, or a grid of them, need."""
    truncate: Callable[[Any, int], Any] | None = None
    """Gives the part of a state that so many more steps need."""
    shape_ranges: tuple[Range, ...] = ()
    """Where the model keeps each of the density's parameters, if it sets them all. Simulations then
    interpolate between densities that are solved once."""


class MeasureEquation(NamedTuple):
    """The distribution of a realised measure of the variance, given its period's return.

    It has a `log_density`, which a fit adds to the likelihood, or else `regressors`, on which the
    logarithm of the measure is regressed after the fit.
    """

    column: str
    parameters: tuple[str, ...]
    """The equation's own parameters. For a regression, the slopes and then the error's sd."""
    draw: Callable[[Step, Real], Real]
    """Gives the logarithm of a step's measure, from standard normal noise."""
    adjust_start: Callable[[dict[str, float], float, float], dict[str, float]]
    """Moves one of the `guesses`, given the mean log measure and the variance it was made for."""
    log_density: Callable[[Step], Real] | None = None
    regressors: Callable[[Real, Density], list[Real]] | None = None

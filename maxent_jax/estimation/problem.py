"""A fit as the optimiser sees it: checked data at unit scale, and points to start from."""

import copy
import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..core import limits
from ..core.arrays import Real, Series, Vector
from ..core.errors import InputError
from ..core.parameters import Layout, flatten
from ..dynamics import registry
from ..dynamics.sample import LOG_MEASURE, MEASURED, SCALE, Row
from ..entropy.quadrature import Effort
from ..model import Model
from ..model.columns import bare, compiled_form, in_units, settled
from ..model.prior import normals
from .penalty import Penalty
from .program import Plan, plan_for
from .units import follows_units, rescaled_vector, scale_mixes

FEWEST_MEASURES = 25


@dataclasses.dataclass(frozen=True)
class Options:
    """What the user asked of a fit. Values are in the units of the data."""

    stationary: bool
    fixed: dict[str, float]
    start: dict[str, float]

    @classmethod
    def checked(
        cls,
        model: Model,
        stationary: bool = True,
        fixed: Mapping[str, float] | None = None,
        start: Mapping[str, float] | None = None,
    ) -> "Options":
        """Options whose names and values suit the model."""
        if not isinstance(model, Model):
            raise InputError(f"the first argument must be a Model; got {type(model).__name__}")
        given = []
        for values in (fixed, start):
            if values is not None:
                model.with_params(values)
            given.append({} if values is None else {name: float(v) for name, v in values.items()})
        return cls(bool(stationary), *given)


class Problem:
    """One model and one series. Raises if the series cannot support the model."""

    def __init__(
        self,
        model: Model,
        x: Series,
        rows: Row,
        options: Options,
        platform: str,
        *,
        rescale: bool = True,
        newton: bool = True,
    ):
        self.model, self.options, self.size = model, options, len(x)
        self._given, self._newton = (x, rows), newton
        effort = Effort.LANE if model.shape_dynamics else Effort.QUICK
        plain = bare(model.replace(prior=None) if model.prior else model)
        self.plan: Plan = plan_for(Layout.of(plain), effort, platform)
        held = {*options.fixed, *model.variance.set_beforehand, *model.variance.set_afterwards}
        self.free = np.array([name not in held for name in self.plan.names])
        if newton and len(self.free) > limits.FITTED_PARAMETERS:
            raise InputError(
                f"the number of parameters is {len(self.free):,}, over the limit of "
                f"{limits.FITTED_PARAMETERS} for Newton's method: pass optimizer= to fit"
            )
        counted = self.free if newton else self.free & [not p.weight for p in self.plan.described]
        check_series(x, model.held_back + fewest_observations(max(int(counted.sum()), not newton)))
        _check_regressors(model, rows)
        self.model = model = settled(model, x, rows, afresh=True)
        rows = compiled_form(model, rows, len(x))[1]
        _check_measure(model, rows, self.free)
        self.normals = [normal for normal in normals(model) if normal.name not in options.fixed]
        self.has_prior = np.isin(self.plan.names, [normal.name for normal in self.normals])
        self.follows_units = rescale and follows_units(plain)
        scalable = self.follows_units and not scale_mixes(plain, self.free, self.has_prior)
        self.scale = float(np.std(x)) if scalable else 1.0
        # A column that a variance of the user's own reads keeps its units.
        raw = set(model.variance.regressors) - {p.regressor for p in model.variance.describe()}
        sizes = {name: _size(rows[name]) for name in model.regressors_ahead if name not in raw}
        self.units = np.array([sizes.get(p.regressor or "", 1.0) for p in self.plan.described])
        self.x = x / self.scale
        self.rows = in_units(rows, self.scale) | {n: rows[n] / size for n, size in sizes.items()}

    def _rescaled(self, theta: Vector, scale: float) -> Real:
        return rescaled_vector(self.plan.layout, theta, scale)

    @functools.cached_property
    def penalty(self) -> Penalty:
        """The prior on the free parameters, at unit scale."""
        stepped: Real = np.zeros(len(self.free))
        if self.normals:  # No parameter with a prior moves with another, so one step does for all.
            stepped = self._rescaled(stepped + 1e-100j, self.scale) / self.units
        return Penalty.of(self.normals, self.plan.names, stepped.imag * 1e100, stepped.real)

    def values(self, theta: Real) -> Real:
        """Parameters in the units of the data, along the first axis."""
        values = np.array((self._rescaled(theta, self.scale).T / self.units).T)
        for name, value in self.options.fixed.items():
            values[self.plan.names.index(name)] = value
        return values

    def at_unit_scale(self, values: Vector) -> Real:
        """The inverse of `values`."""
        return self._rescaled(values * self.units, 1 / self.scale)

    def to_user(self, theta: Vector) -> tuple[Real, Real]:
        """Parameters in the units of the data, and the Jacobian of that map, by a complex step."""
        stepped = theta[:, None] + 1e-100j * np.eye(len(theta))
        scaled = self.values(stepped)
        return scaled.real[:, 0].copy(), scaled.imag * 1e100

    def start_from(self, values: Mapping[str, float], *, as_asked: bool = False) -> Real:
        """A start from values at unit scale, with the fixed ones, or all the user's, put in."""
        theta = flatten(self.model)
        for i, name in enumerate(self.plan.names):
            theta[i] = values.get(name, theta[i])
        own = self.model.variance.set_beforehand
        asked = {n: v for n, v in self.options.start.items() if as_asked and n not in own}
        given = asked | self.options.fixed
        if given:
            # Exponents and lags go in first, since the scale of omega can depend on them.
            at = [self.plan.names.index(name) for name in given]
            shown = theta.copy()
            shown[at] = np.array(list(given.values())) * self.units[at]
            theta[at] = self._rescaled(shown, 1 / self.scale)[at]
        for normal in (normal for normal in self.normals if normal.scale):
            i = self.plan.names.index(normal.name)  # A logarithm needs room below it.
            theta[i] = np.clip(theta[i], 1e-6, 1 - 1e-6 if normal.scale == "logit" else np.inf)
        return np.where(self.free, np.clip(theta, *self.plan.box), theta)

    @functools.cached_property
    def _least_squares(self) -> tuple[dict[str, float], float]:
        values, variance = least_squares(self.model, self.x, self.rows)
        if variance * self.scale**2 < 1e-20 * np.mean(self._given[0] ** 2):
            raise InputError("the mean equation explains the returns exactly: no variance is left")
        return values, float(variance)

    def _guesses(self, variance: float) -> list[dict[str, float]]:
        """The variance's own, with any target, or moved to the units of any measure."""
        guesses = self.model.variance.guesses(variance)
        if self.model.targeting:
            return [guess | {"target": self._least_squares[1]} for guess in guesses]
        if MEASURED not in self.rows or not self.rows[MEASURED].any():
            return guesses
        mean = float(self.rows[LOG_MEASURE].sum() / self.rows[MEASURED].sum())
        return [self.model.variance.for_measure(guess, mean, variance) for guess in guesses]

    def first_start(self) -> Real:
        """Least squares for the mean, a typical variance, and the model's own shape."""
        mean, variance = self._least_squares
        return self.start_from(mean | self._guesses(variance)[0], as_asked=True)

    def other_starts(self) -> list[Real]:
        """Starts in other regions of the dynamics, with the density's default shape."""
        guesses = self._guesses(self._least_squares[1])
        others = [*guesses[1:], *(guesses[0] | variant for variant in self.model.mean.variants())]
        others += [guesses[0]] * bool(self.options.start)
        return [self.start_from(self._least_squares[0] | self._typical | guess) for guess in others]

    def wide_starts(self) -> Iterator[Real]:
        """Starts whose variance is inflated until every return lies inside a bounded density."""
        mean, variance = self._least_squares
        for factor in (1.0, 10.0, 1e3):
            guess = self._guesses(factor * variance)[-1]
            yield self.start_from(mean | self._typical | guess)

    @property
    def _typical(self) -> dict[str, float]:
        if self.model.density.support is not None:
            return {}
        return {p.name: p.typical for p in self.model.density.describe() if p.typical is not None}

    def holding(self, index: int) -> "Problem":
        """The same problem, with one more parameter left wherever a run starts it."""
        held = copy.copy(self)
        held.free = self.free & (np.arange(len(self.free)) != index)
        return held

    def with_constant_shape(self) -> "Problem":
        """The same problem for the model whose shape does not move."""
        model = self.model.replace(shape_dynamics="constant", prior=None)
        kept = {
            f"{n.scale} {n.name}".strip(): n[2:] for n in self.normals if n.name in model.params
        }
        model = model.replace(prior=kept)
        fixed, start = (
            {n: v for n, v in given.items() if n in model.params}
            for given in (self.options.fixed, self.options.start)
        )
        return Problem(
            model,
            *self._given,
            Options(self.options.stationary, fixed, start),
            self.plan.platform,
            rescale=self.follows_units,
        )

    def in_own_units(self, start: dict[str, float]) -> "Problem":
        """The same problem with the returns as they were given, started from these values."""
        options = dataclasses.replace(self.options, start=start)
        return Problem(
            self.model,
            *self._given,
            options,
            self.plan.platform,
            rescale=False,
            newton=self._newton,
        )

    @property
    def trusts_units(self) -> bool:
        """Whether an estimate at unit scale is known to hold in the units of the data."""
        return registry.is_built_in(self.model.variance) or not self.follows_units

    def unscaled(self) -> tuple[Any, Row]:
        """The returns and regressors as they were given."""
        return self._given


def least_squares(model: Model, x: Series, rows: Row) -> tuple[dict[str, Any], Real]:
    """The mean's starting values, and the mean square that they leave. It may be traced."""
    values, residuals = model.mean.guess(x, rows)
    return values, ((residuals / rows.get(SCALE, 1.0)) ** 2).mean()


def _size(column: Real) -> float:
    return float(np.sqrt(np.mean(column**2)))


def fewest_observations(parameters: int) -> int:
    """The shortest series from which this many parameters are estimated."""
    return max(25, 4 * parameters) if parameters else 2


def check_series(x: Series, fewest: int) -> None:
    """Raise unless a finite series is long enough, and varies."""
    if len(x) < fewest:
        raise InputError(f"too few observations: got {len(x)}, and this model needs {fewest}")
    low, high = x.min(), x.max()
    largest = max(-low, high)
    if high - low <= 1e-11 * largest:
        raise InputError(f"the series is constant: every return is {low + 0.0:g}")
    if not 1e-60 < largest < 1e60:
        raise InputError(f"returns as large as {largest:g} cannot be squared safely: rescale them")


def _check_measure(model: Model, rows: Row, free: Real) -> None:
    if MEASURED not in rows or not free.any():
        return
    name, logs = model.variance.measure, rows[LOG_MEASURE][rows[MEASURED] > 0]
    if len(logs) < FEWEST_MEASURES:
        raise InputError(
            f"the measure {name!r} has {len(logs)} values above zero, and a fit needs "
            f"{FEWEST_MEASURES}"
        )
    if np.ptp(logs) < 1e-9:
        raise InputError(f"the measure {name!r} is constant")


def _check_regressors(model: Model, rows: Row) -> None:
    """Raise if a regressor adds nothing to those before it."""
    equations = [
        ("mean", model.mean.regressors, model.mean.level == "constant"),
        ("variance", [p.regressor for p in model.variance.describe() if p.regressor], True),
    ]
    for equation, names, has_constant in equations:
        if not names:
            continue
        columns: Row = {"the constant": np.ones_like(rows[names[0]])} if has_constant else {}
        for name in names:
            if not rows[name].any():
                raise InputError(f"the regressor {name!r} is zero throughout")
            columns[repr(name)] = rows[name]
        design = np.column_stack([column / np.linalg.norm(column) for column in columns.values()])
        _, values, directions = np.linalg.svd(np.linalg.qr(design, mode="r"))
        if values[-1] < 1e-6:
            tied = [
                name for name, part in zip(columns, directions[-1], strict=True) if abs(part) > 1e-4
            ]
            raise InputError(f"collinear regressors in the {equation}: {' and '.join(tied)}")

"""Fitting a dependence to normal scores: the runs of the optimiser, and the standard errors."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ...arrays import Count, Real, Scalar, Vector
from ...compiling.padding import pad
from ...compiling.programs import program
from ...core.errors import InputError, check_choice
from ...core.notes import Note
from ...core.parameters import Layout, Parameter, flatten
from ...core.precision import run
from ...estimation.convergence import is_peak, is_stationary_point
from ...estimation.covariance import Curvature
from ...estimation.newton.method import NewtonState, Outcome, Point, newton_loop
from .dependence import (
    METHODS,
    Dependence,
    Target,
    best_shrinkage,
    check_shrinkage,
    has_few_assets,
    own_order,
    padded_length,
    target_from,
    unit_diagonal,
    width_of,
)
from .derivatives import derivatives
from .holes import FEWEST_SHARED, complete_block, completed
from .lags import lagged_correlations

_TOLERANCE, _BUDGET = 1e-6, 100


class CopulaTask(NamedTuple):
    """One run of the optimiser, under the constraints `room + normals @ theta ≥ 0`."""

    start: Real
    free: Real
    normals: Real
    room: Real
    scores: Real
    size: Count
    shrinkage: Scalar | None
    """None for the likelihood of pairs."""


@program("the fit of the correlations", quick=has_few_assets)
def maximise(layout: Layout, task: CopulaTask) -> Outcome:
    """Run the optimiser."""

    def evaluate(theta: Vector, *_: Any) -> tuple[Point, None]:
        expansion = derivatives(layout, theta, task.scores, task.size, task.shrinkage)
        return Point(theta, expansion, task.room + task.normals @ theta, task.normals), None

    def should_continue(state: NewtonState, evaluations: Real) -> Real:
        return (state.decrement > _TOLERANCE) & (state.length > 1e-9) & (evaluations < _BUDGET)

    observations, box = task.size * task.scores.shape[1], (0.0, jnp.inf)
    return newton_loop(
        evaluate, task.start, task.free, box, len(task.room), observations, should_continue
    )


MOST_FOR_FULL = 20
"""With more assets than this, the likelihood is that of pairs by default."""
_CEILING = 1 - 1e-5
"""The most persistence. At 1 the target would drop out, and Q could become singular."""
_RETRIES = ({"a": 0.003, "b": 0.99}, {"a": 0.02, "b": 0.8}, {"a": 0.04, "b": 0.2})


def _is_automatic(option: Any) -> bool:
    return isinstance(option, str) and option == "auto"


def options_of_a_fit(recursion: str, fixed: Any, method: str, shrinkage: Any) -> list[str]:
    """The names of those that were given. Only a fit of the correlations can use them."""
    named = {"method": method, "shrinkage": shrinkage, "recursion": recursion}
    given = [name for name, option in named.items() if not _is_automatic(option)]
    return given if fixed is None or not len(fixed) else ["fixed", *given]


@dataclasses.dataclass(frozen=True)
class Choices:
    """What to fit, and how."""

    dependence: Dependence
    """It holds the fixed values, and the start."""
    fixed: tuple[str, ...]
    method: str
    shrinkage: float | None

    @classmethod
    def checked(
        cls, dependence: Dependence, fixed: Mapping[str, float] | None, method: str, shrinkage: Any
    ) -> "Choices":
        """From a user's arguments."""
        check_choice("method", method, ("auto", *METHODS))
        fixed = {} if fixed is None else fixed
        for name in (
            ()
            if dependence.needs_fit
            else options_of_a_fit(dependence.recursion, fixed, method, shrinkage)
        ):
            raise InputError(
                f"the pretrained correlations estimate nothing, so they take no {name}: leave it "
                'out, or pass correlation="dcc" (--correlation dcc)'
            )
        try:
            dependence.check_params({name: 3.0 if name == "nu" else 0.0 for name in fixed})
        except InputError as error:
            raise InputError(f"{error}. To hold a margin's own, pass its fitted result") from None
        share = None if _is_automatic(shrinkage) else check_shrinkage(shrinkage)
        return cls(dependence.with_params(fixed), tuple(dict(fixed)), method, share)

    def method_for(self, assets: int) -> str:
        """The likelihood to maximise for so many assets."""
        by_size = "full" if assets <= MOST_FOR_FULL else "pairs"
        return by_size if self.method == "auto" else self.method


@dataclasses.dataclass(frozen=True)
class Fitted:
    """A fitted dependence, and how the fit went."""

    dependence: Dependence
    target: Target
    order: Real
    """The assets' `own_order`."""
    method: str
    shrinkage: float
    covariance: Real
    converged: bool = True
    marks: dict[str, str] = dataclasses.field(default_factory=dict)
    warnings: tuple[Note, ...] = ()
    lagged: Real | None = None
    """The `lagged_correlations`, if some assets lead others."""


def fitted_block(scores: Real, order: Real, method: str) -> tuple[Real, Real]:
    """The dates and the assets, in their `order`, whose likelihood the parameters maximise."""
    rows, columns = complete_block(scores[:, order], tall=method == "full")
    return rows, order[columns]


def estimate(choices: Choices, scores: Real, returns: Real | None = None) -> Fitted:
    """Maximise the likelihood of scores by (date, asset). All of them count in the target.

    With the `returns`, it also looks for assets that lead others.
    """
    dependence, order, count = choices.dependence, own_order(scores), len(choices.dependence.params)
    if not dependence.needs_fit:
        return Fitted(
            dependence, Target(np.zeros((0, 0)), None), order, "none", 0.0, np.zeros((0, 0))
        )
    method = choices.method_for(len(order))
    block = scores[np.ix_(*fitted_block(scores, order, method))]
    if len(block) < min(len(scores), FEWEST_SHARED) or np.isnan(scores).all(axis=0).any():
        raise InputError(
            f"the assets trade together on only {len(block):,} dates, which are too few for their "
            "correlations"
        )
    if not np.ptp(block, axis=0).all():
        raise InputError("the shocks of one asset are constant")
    dates = ~np.isnan(scores).all(axis=1)
    scores = scores[dates]
    shrinkage = choices.shrinkage
    if shrinkage is None:
        shrinkage = best_shrinkage(completed(scores, np.ones(len(scores))))
    target, unknown = _sound_target(dependence, scores, shrinkage), np.full((count, count), np.nan)
    lagged = None
    if returns is not None:
        lagged = lagged_correlations(scores, returns[dates], unit_diagonal(target.level))
    marks = dict.fromkeys(choices.fixed, "fixed")
    fitted = Fitted(
        dependence, target, order, method, shrinkage, unknown, marks=marks, lagged=lagged
    )
    ordered, weight = pad(block, padded_length(len(block))), target.weight
    share = None if method == "pairs" else np.float64(shrinkage)
    for _ in range(20):  # Under a t copula, the weight of g in the persistence moves with ν.
        search = _CopulaSearch(
            dependence, choices.fixed, weight, (ordered, np.int64(len(block)), share)
        )
        if not search.free.any():
            break
        fitted = search.best().reported(fitted)
        dependence, assumed = fitted.dependence, weight
        if dependence.nu is not None:
            target = _sound_target(dependence, scores, shrinkage)
            fitted, weight = dataclasses.replace(fitted, target=target), target.weight
        nearest = persistence(dependence, max(weight, assumed))
        if nearest < _CEILING - 1e-9 or abs(weight - assumed) * (dependence.g or 0) < 1e-8:
            break
    return fitted


def persistence(dependence: Dependence, weight: float) -> float:
    """a + b + weight g."""
    return float((dependence.a or 0) + (dependence.b or 0) + weight * (dependence.g or 0))


def _sound_target(dependence: Dependence, scores: Real, shrinkage: float) -> Target:
    target = target_from(dependence, scores, shrinkage)
    try:
        root = np.linalg.cholesky(target.level)
        if np.min(np.diag(root) ** 2 / np.diag(target.level)) > 1e-10:
            return target
    except np.linalg.LinAlgError:
        pass
    raise InputError("the shocks of one asset follow exactly from the others'")


class _CopulaSearch:
    """The optimiser's runs on one sample."""

    def __init__(self, dependence: Dependence, fixed: tuple[str, ...], weight: float, data: Any):
        self.dependence, self.names, self.data = dependence, list(dependence.params), data
        self.free = ~np.isin(self.names, fixed)
        self.load = np.array([{"g": weight, "nu": 0.0}.get(name, 1.0) for name in self.names])
        self.spare = _CEILING - flatten(dependence)[~self.free] @ self.load[~self.free]
        if self.spare < -1e-9:
            terms = "a + b" + (f" + {weight:.3g} g" if "g" in self.names else "")
            raise InputError(f"the fixed values must keep {terms} at or below {_CEILING:g}")
        normals, room = [*np.eye(len(self.names)), -self.load], [0.0] * len(self.names) + [_CEILING]
        if "nu" in self.names:
            described: Parameter = dependence.describe()[-1]
            assert described.search is not None
            normals.append(-normals[-2])
            room[-2] = -1 / described.search[1]
            room.append(1 / described.search[0])
        self.normals, self.room = np.array(normals), np.array(room)

    def inverted(self, values: Real) -> Real:
        """To the optimiser's coordinates, or back."""
        return np.array(
            [1 / v if n == "nu" else v for n, v in zip(self.names, values, strict=True)]
        )

    def run(self, start: Mapping[str, float]) -> "_Run":
        given = {n: v for n, v in start.items() if n in np.array(self.names)[self.free]}
        theta = self.inverted(flatten(self.dependence.with_params(given)))
        moving = self.free & (self.load > 0)
        if (load := theta[moving] @ self.load[moving]) > self.spare:
            theta[moving] *= 0.99 * max(self.spare, 0) / load
        task = CopulaTask(theta, self.free, self.normals, self.room, *self.data)
        layout = Layout.of(self.dependence)
        return _Run(
            self, run(maximise, layout, task, width=width_of(self.dependence, self.data[0]))
        )

    def best(self) -> "_Run":
        """Where shocks move the correlations only weakly there are several local maxima to try."""
        scores, _, share = self.data
        # The full likelihood's a falls as the assets grow many.
        a = min(0.12 / scores.shape[1], 0.015)
        many = share is not None and a < 0.015
        runs = [self.run({"a": a, "b": 0.992 - a, "g": a / 3} if many else {})]
        if not math.isfinite(runs[0].value):
            raise InputError("the correlations have no likelihood: two assets move almost as one")
        if "b" in self.names and self.free[1] and not runs[0].needs_no_restarts():
            runs += [self.run(start) for start in _RETRIES]
        highest = max(attempt.value for attempt in runs)
        return max(
            (attempt for attempt in runs if attempt.value > highest - 1e-4),
            key=lambda r: r.converged,
        )


class _Run:
    """Whether a run ended at a maximum, and on which constraints."""

    def __init__(self, search: _CopulaSearch, outcome: Outcome):
        self.search, self.outcome, point = search, outcome, outcome.point
        self.value, stationary = float(point.derivatives.value), bool(is_stationary_point(outcome))
        self.theta = outcome.proposal if stationary else point.params  # The last step is free.
        self.binding = search.room + search.normals @ self.theta < 1e-9
        self.binding &= search.normals[:, search.free].any(axis=1)
        self.news = np.isin(search.names, ["a", "g"])
        self.idle = np.isin(search.names, ["b"]) & search.free & all(self.theta[self.news] < 1e-9)
        moving = search.free & ~self.idle
        if math.isfinite(self.value):
            self.curvature = Curvature.along(
                point.derivatives, moving, search.normals[self.binding]
            )
        self.converged = stationary and bool(is_peak(point, moving, self.binding))

    def needs_no_restarts(self) -> bool:
        errors = np.sqrt(np.diag(self.curvature.covariance("robust")))
        return self.converged and any(((self.theta > 3.5 * errors) & (errors > 0))[self.news])

    def reported(self, fitted: Fitted) -> Fitted:
        search, names = self.search, np.array(self.search.names)
        values = search.inverted(np.where((self.theta < 1e-12) | self.idle, 0.0, self.theta))
        values = np.where(search.free, values, flatten(search.dependence))
        slopes = np.where(names == "nu", -(values**2), 1.0)
        slopes[~self.curvature.estimated] = np.nan
        marks = dict.fromkeys(names[search.normals[self.binding].any(axis=0)].tolist(), "on bound")
        marks |= dict.fromkeys(names[self.idle | self.curvature.flat].tolist(), "not identified")
        marks |= dict.fromkeys(names[~search.free].tolist(), "fixed")
        return dataclasses.replace(
            fitted,
            dependence=Layout.of(search.dependence).build(values),
            covariance=self.curvature.covariance("robust") * np.outer(slopes, slopes),
            converged=self.converged,
            marks=marks,
            warnings=tuple(self._warnings(marks.get("nu") == "on bound", values[-1])),
        )

    def _warnings(self, nu_stopped: bool, nu: float) -> Iterator[Note]:
        if not self.converged:
            yield Note(
                "the fit of the correlations did not converge: the gradient still points "
                f"{math.sqrt(max(self.outcome.decrement, 0)):.2g} standard errors uphill",
                "not converged",
            )
        if self.idle.any():
            yield Note(
                "shocks do not move the correlations, so b is not identified, and is set to 0: "
                'correlation="constant" is the same model',
                "estimate",
            )
        if nu_stopped:
            advice = ': copula="normal" fits as well' if nu > 100 else ""
            yield Note(f"nu stopped at the end of its range, {nu:.4g}{advice}", "estimate")

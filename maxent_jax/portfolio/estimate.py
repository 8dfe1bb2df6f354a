"""Fitting a dependence to normal scores: the starts, the verdict and the standard errors."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..core.arrays import Real
from ..core.buckets import pad
from ..core.errors import InputError, check_choice
from ..core.parameters import Layout, Parameter, flatten
from ..core.precision import run
from ..estimation.covariance import Curvature
from ..estimation.program import Outcome
from ..estimation.verdict import CONVERGED
from .dependence import METHODS, Dependence, check_shrinkage, target_from
from .likelihood import padded_length
from .program import Task, maximise
from .targets import Target, best_shrinkage, own_order

MOST_FOR_FULL = 20
"""With more assets than this, the likelihood is that of pairs by default."""
_CEILING = 1 - 1e-5
"""The most persistence. At 1 the target would drop out, and Q could become singular."""
_RETRIES = ({"a": 0.003, "b": 0.99}, {"a": 0.02, "b": 0.8}, {"a": 0.04, "b": 0.2})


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
        try:
            dependence.check_params({name: 3.0 if name == "nu" else 0.0 for name in fixed})
        except InputError as error:
            raise InputError(f"{error}. To hold a margin's own, pass its fitted result") from None
        automatic = isinstance(shrinkage, str) and shrinkage == "auto"
        share = None if automatic else check_shrinkage(shrinkage)
        return cls(dependence.with_params(fixed), tuple(dict(fixed)), method, share)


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
    warnings: tuple[str, ...] = ()


def estimate(choices: Choices, scores: Real) -> Fitted:
    """Maximise the likelihood of scores by (date, asset)."""
    dependence, order, count = choices.dependence, own_order(scores), len(choices.dependence.params)
    method = choices.method
    if method == "auto":
        method = "full" if len(order) <= MOST_FOR_FULL else "pairs"
    if not np.ptp(scores, axis=0).all():
        raise InputError("the shocks of one asset are constant")
    shrinkage = best_shrinkage(scores) if choices.shrinkage is None else choices.shrinkage
    target, unknown = _sound_target(dependence, scores, shrinkage), np.full((count, count), np.nan)
    marks = dict.fromkeys(choices.fixed, "fixed")
    fitted = Fitted(dependence, target, order, method, shrinkage, unknown, marks=marks)
    ordered, weight = pad(scores[:, order], padded_length(len(scores))), target.weight
    share = None if method == "pairs" else np.float64(shrinkage)
    for _ in range(20):  # Under a t copula, the weight of g in the persistence moves with ν.
        search = _Search(dependence, choices.fixed, weight, (ordered, np.int64(len(scores)), share))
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


class _Search:
    """The optimiser's runs on one sample."""

    def __init__(self, dependence: Dependence, fixed: tuple[str, ...], weight: float, data: Any):
        self.dependence, self.names, self.data = dependence, list(dependence.params), data
        self.free = ~np.isin(self.names, fixed)
        self.load = np.array([{"g": weight, "nu": 0.0}.get(name, 1.0) for name in self.names])
        self.spare = _CEILING - flatten(dependence)[~self.free] @ self.load[~self.free]
        if self.spare < -1e-9:
            terms = "a + b" + f" + {weight:.3g} g" * ("g" in self.names)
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
        task = Task(theta, self.free, self.normals, self.room, *self.data)
        return _Run(self, run(maximise, Layout.of(self.dependence), task, width=self.data[0].size))

    def best(self) -> "_Run":
        """Where shocks move the correlations only weakly there are rival peaks to try."""
        scores, _, share = self.data
        # The full likelihood's a falls as the assets grow many.
        a = min(0.12 / scores.shape[1], 0.015)
        many = share is not None and a < 0.015
        runs = [self.run({"a": a, "b": 0.992 - a, "g": a / 3} if many else {})]
        if not math.isfinite(runs[0].value):
            raise InputError("the correlations have no likelihood: two assets move almost as one")
        if "b" in self.names and self.free[1] and not runs[0].is_clear():
            runs += [self.run(start) for start in _RETRIES]
        highest = max(one.value for one in runs)
        return max((one for one in runs if one.value > highest - 1e-4), key=lambda r: r.converged)


class _Run:
    """An outcome, judged."""

    def __init__(self, search: _Search, outcome: Outcome):
        self.search, self.outcome, point = search, outcome, outcome.point
        self.value, settled = float(point.found.value), bool(outcome.decrement <= CONVERGED)
        self.theta = outcome.proposal if settled else point.params  # The last step is free.
        self.binding = search.room + search.normals @ self.theta < 1e-9
        self.binding &= search.normals[:, search.free].any(axis=1)
        self.news = np.isin(search.names, ["a", "g"])
        self.idle = np.isin(search.names, ["b"]) & search.free & all(self.theta[self.news] < 1e-9)
        if math.isfinite(self.value):
            moving, binding = search.free & ~self.idle, search.normals[self.binding]
            self.curvature = Curvature.along(point.found, moving, binding)
        self.converged = math.isfinite(self.value) and settled and not self.curvature.saddle

    def is_clear(self) -> bool:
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

    def _warnings(self, nu_stopped: bool, nu: float) -> Iterator[str]:
        if not self.converged:
            yield (
                "the fit of the correlations did not converge: the gradient still points "
                f"{math.sqrt(max(self.outcome.decrement, 0)):.2g} standard errors uphill"
            )
        if self.idle.any():
            yield (
                "shocks do not move the correlations, so b is not identified, and is set to 0: "
                'correlation="constant" is the same model'
            )
        if nu_stopped:
            advice = ': copula="normal" fits as well' if nu > 100 else ""
            yield f"nu stopped at the end of its range, {nu:.4g}{advice}"

"""How the assets' shocks move together: the parameters, and their likelihood."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..core.arrays import Count, Real, Scalar
from ..core.buckets import pad
from ..core.errors import InputError, check_choice
from ..core.frames import to_pandas
from ..core.parameters import Component, Parameter, parameter
from ..core.precision import as_float64, is_traced, run
from ..core.programs import program
from ..dynamics.linear import FORMS
from . import likelihood
from .student import REACH
from .targets import Target

CORRELATIONS = {"dcc": "DCC", "adcc": "asymmetric DCC", "constant": "constant correlation"}
COPULAS = ("t", "normal")
METHODS = ("full", "pairs")


class Dependence(Component):
    """A copula whose correlations are those of Q_t. It is immutable, and its leaves are parameters.

        Q_{t+1} = Q̄ + a (y yᵀ - Q̄) + b (Q_t - Q̄) + g (n nᵀ - N̄),    n = min(y, 0)

    Args:
        correlation: `"dcc"`; `"adcc"`, which adds `g`; or `"constant"`, with no `a` or `b`.
        copula: `"t"`, with `nu` degrees of freedom, or `"normal"`.
        recursion: As for `Model`.
    """

    a: Any = parameter(low=0, high=1)
    b: Any = parameter(low=0, high=1)
    g: Any = parameter(low=0)
    nu: Any = parameter(low=2, strict=True, search=(2.05, 500.0))
    recursion: str = eqx.field(static=True, default="auto")

    def __init__(self, correlation: str = "dcc", copula: str = "t", *, recursion: str = "auto"):
        check_choice("correlation", correlation, CORRELATIONS)
        check_choice("copula", copula, COPULAS)
        check_choice("recursion", recursion, FORMS)
        self.a, self.b = (None, None) if correlation == "constant" else (0.015, 0.97)
        self.g = 0.005 if correlation == "adcc" else None
        self.nu = 10.0 if copula == "t" else None
        self.recursion = recursion

    @property
    def correlation(self) -> str:
        """The law of the correlations, by name."""
        return "constant" if self.a is None else "dcc" if self.g is None else "adcc"

    @property
    def copula(self) -> str:
        """The copula, by name."""
        return "normal" if self.nu is None else "t"

    @property
    def label(self) -> str:
        """The name shown in tables."""
        return f"{CORRELATIONS[self.correlation]}, {self.copula} copula"

    def log_likelihood(self, scores: Any, *, method: str = "full", shrinkage: float = 0.0) -> Real:
        """The copula's log-likelihood, differentiable in the parameters and in the scores.

        Args:
            scores: By (date, asset): the normal quantile of each return's probability transform.
            method: `"full"`, or `"pairs"` for the sum over each column and the next.
            shrinkage: The share by which the full likelihood's target is shrunk.
        """
        check_choice("method", method, METHODS)
        scores = as_float64(scores if is_traced(scores) else to_pandas(scores), "scores")
        if scores.ndim != 2 or not 1 < scores.shape[1] < len(scores):
            raise InputError(
                "scores need a column for each of two or more assets, and more rows than columns; "
                f"got shape {scores.shape}"
            )
        share = None if method == "pairs" else np.float64(check_shrinkage(shrinkage))
        size, length = np.int64(len(scores)), likelihood.padded_length(len(scores))
        if is_traced(scores):
            return run(
                _total, self, jnp.pad(scores, ((0, length - len(scores)), (0, 0))), size, share
            )
        reach = np.inf if self.nu is None else REACH
        if not (np.isfinite(scores) & (np.abs(scores) <= reach)).all():
            raise InputError(f"scores must be finite, and within ±{REACH} for a t copula")
        found = run(_total, self, pad(scores, length), size, share)
        if not is_traced(found) and np.isnan(found):
            raise InputError(
                "a correlation matrix is not positive definite: a + b + g is too large, or a "
                "column of scores repeats others"
            )
        return found


def check_shrinkage(shrinkage: Any) -> float:
    """A share from 0 to 1."""
    return Parameter("shrinkage", 0, 1).number(shrinkage)


@program("the correlations", quick=False)
def _total(dependence: Dependence, scores: Real, size: Count, shrinkage: Scalar | None) -> Real:
    shocks = likelihood.shocks_of(dependence, scores, size, shrinkage)
    return likelihood.terms(dependence, shocks, size).sum()


def shocks_from(dependence: Dependence, scores: Real) -> Real:
    """y, for concrete scores."""
    if dependence.nu is None:
        return scores
    padded = pad(scores, likelihood.padded_length(len(scores)))
    return run(_transformed, dependence.nu, padded)[0][: len(scores)]


_transformed = program("the correlations", quick=False)(likelihood.transformed)


def target_from(dependence: Dependence, scores: Real, shrinkage: float) -> Target:
    """The whole target of concrete scores."""
    padded = pad(scores, likelihood.padded_length(len(scores)))
    found = run(_target, dependence, padded, np.int64(len(scores)), np.float64(shrinkage))
    return jax.tree.map(lambda matrix: (matrix + matrix.T) / 2, found)


@program("the correlations", quick=False)
def _target(dependence: Dependence, scores: Real, size: Count, shrinkage: Scalar) -> Target:
    return likelihood.shocks_of(dependence, scores, size, shrinkage).target


def log_densities(dependence: Dependence, target: Target, scores: Real) -> Real:
    """The copula's log density at each row of concrete scores, for a given target."""
    padded = pad(scores, likelihood.padded_length(len(scores)))
    return run(_log_densities, dependence, target, padded)[: len(scores)]


@program("the correlations", quick=False)
def _log_densities(dependence: Dependence, target: Target, scores: Real) -> Real:
    y, logs = likelihood.transformed(dependence.nu, scores)
    return likelihood.terms(dependence, likelihood.Shocks(y, logs.sum(axis=1), target), len(y))

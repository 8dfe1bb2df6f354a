"""Joint paths of normal scores, from the copula on one date.

Each path's correlations follow its own shocks. Its Q is a matrix that all paths share, plus F Fᵀ
for its few latest shocks F. So one factorisation serves all paths, until they are long.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Real
from ...compiling.programs import program
from ...core.precision import run
from ...forecasting.points import as_uniforms, sobol
from . import student
from .dependence import Dependence, Target
from .lags import moving_average

_EVEN = 16
"""How many of a step's random numbers are Sobol points. The first two matter most."""
_to_scores = program("the draws", quick=False)(student.to_scores)


class Noise(NamedTuple):
    """The random numbers of one step."""

    normals: Real
    """By (path, asset). The first column moves all the assets together."""
    radius: Real
    """What turns a path's normal draw into a t."""


def draw_noise(
    dependence: Dependence, size: tuple[int, int, int], random: np.random.Generator, *, even: bool
) -> Iterator[Noise]:
    """For (steps, paths, assets). If `even`, they are spread evenly, and are not independent."""
    from scipy import special

    (steps, paths, assets), nu = size, dependence.degrees_of_freedom
    for step in range(steps):
        normals, uniform = random.standard_normal((paths, assets)), random.random(paths)
        if even:
            points = as_uniforms(sobol(min(assets + 1, _EVEN), paths, random))
            points = points[:, random.permutation(paths)] if step else points
            uniform, normals[:, : len(points) - 1] = points[0], special.ndtri(points[1:]).T
        squares = None if nu is None else 2 * special.gammainccinv(nu / 2, uniform)
        yield Noise(normals, np.ones(paths) if squares is None else np.sqrt((nu - 2) / squares))


class Shared(NamedTuple):
    """The part of one step's Q that all paths share."""

    variances: Real
    now: Real
    """The loadings on the step's own normal draws."""
    before: Real | None
    """Those on the draws of the step before, if some assets lead others."""


def shared_parts(
    dependence: Dependence, target: Target, matrix: Real, lagged: Real | None, steps: int
) -> Iterator[Shared]:
    """For each step, from Q at the first."""
    a, b, g = (value or 0.0 for value in (dependence.a, dependence.b, dependence.g))
    intercept = (1 - a - b) * target.level - (0 if target.down is None else g * target.down)

    def roots(matrix: Real) -> Iterator[Real]:
        root = _root(matrix)
        for step in range(steps):
            if step and dependence.a is not None:
                root = _root(matrix := intercept + b * matrix)
            yield root

    if lagged is not None:
        deviations = np.sqrt(np.diag(matrix))
        lagged = lagged * np.outer(deviations, deviations) / _mean_radius(dependence) ** 2
    for now, before in moving_average(roots(matrix), lagged):
        loadings = now if before is None else np.hstack([now, before])
        yield Shared(np.einsum("ij,ij->i", loadings, loadings), now, before)


def _mean_radius(dependence: Dependence) -> float:
    """Each step draws its own, which weakens the correlation of one step with the next."""
    if (nu := dependence.degrees_of_freedom) is None:
        return 1.0
    return math.sqrt(nu / 2 - 1) * math.exp(math.lgamma((nu - 1) / 2) - math.lgamma(nu / 2))


def _root(matrix: Real) -> Real:
    """A square root whose first column alone moves the sum of the assets."""
    root = np.linalg.cholesky(matrix)
    mirror = root.sum(axis=0)
    mirror[0] += np.copysign(np.linalg.norm(mirror), mirror[0])
    return root - np.outer(root @ mirror, mirror * (2 / (mirror @ mirror)))


def draw_scores(
    dependence: Dependence,
    shared: Iterable[Shared],
    noise: Iterable[Noise],
    random: np.random.Generator,
) -> Real:
    """Normal scores by (step, path, asset)."""
    by_step, nu = [], dependence.degrees_of_freedom
    factors: Any = None
    earlier: Any = None
    a, b, g = (value or 0.0 for value in (dependence.a, dependence.b, dependence.g))
    for (variances, now, before), (normals, radius) in zip(shared, noise, strict=True):
        x = normals @ now.T if before is None else normals @ now.T + earlier @ before.T
        if factors is not None:
            x += np.einsum("kp,kpn->pn", random.standard_normal(factors.shape[:2]), factors)
            variances = variances + np.einsum("kpn,kpn->pn", factors, factors)
        x *= radius[:, None]
        y, earlier = x * (1 / np.sqrt(variances)), normals
        by_step.append(y if nu is None else run(_to_scores, y, np.float64(nu)))
        if dependence.a is not None:
            news = [np.sqrt(a) * y[None]] + ([np.sqrt(g) * np.minimum(y, 0)[None]] if g else [])
            factors = np.concatenate(news if factors is None else [np.sqrt(b) * factors, *news])
            if len(factors) > 2 * len(now) + 8:
                factors = np.swapaxes(np.linalg.qr(factors.swapaxes(0, 1), mode="r"), 0, 1)
    return np.stack(by_step)

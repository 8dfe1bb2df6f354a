"""Drawing from the copula, with each path's correlations following its own shocks.

Q on a path is a matrix that all paths share, plus F Fᵀ for the path's few latest shocks F. So a
draw needs one factorisation for all paths, and no path holds a matrix until it is long.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Real
from ..core.precision import run
from ..core.programs import program
from ..forecasting.sobol import BITS, sobol
from . import student
from .dependence import Dependence
from .targets import Target

_EVEN = 16
"""How many of a step's random numbers are Sobol points. The first two matter most."""
_to_scores = program("the draws", quick=False)(student.to_scores)


class Noise(NamedTuple):
    """The random numbers of one step."""

    normals: Real
    """By (path, asset). The first column moves all the assets together."""
    radius: Real
    """What turns a path's normal draw into a t."""


def noises(
    dependence: Dependence, size: tuple[int, int, int], random: np.random.Generator, *, even: bool
) -> Iterator[Noise]:
    """For (steps, paths, assets). If `even`, they are spread evenly, and are not independent."""
    from scipy import special

    (steps, paths, assets), nu = size, dependence.nu
    for step in range(steps):
        normals, uniform = random.standard_normal((paths, assets)), random.random(paths)
        if even:
            points = sobol(min(assets + 1, _EVEN), paths, random) + 0.5 / 2**BITS
            points = points[:, random.permutation(paths)] if step else points
            uniform, normals[:, : len(points) - 1] = points[0], special.ndtri(points[1:]).T
        squares = None if nu is None else 2 * special.gammainccinv(nu / 2, uniform)
        yield Noise(normals, np.ones(paths) if squares is None else np.sqrt((nu - 2) / squares))


def scores(
    dependence: Dependence,
    target: Target,
    matrix: Real,
    noise: Iterable[Noise],
    random: np.random.Generator,
) -> Real:
    """Normal scores by (step, path, asset), from Q at the first step."""
    found = []
    own: Any = None
    a, b, g = (value or 0.0 for value in (dependence.a, dependence.b, dependence.g))
    intercept = (1 - a - b) * target.level - (0 if target.down is None else g * target.down)
    for normals, radius in noise:
        x, variances = normals @ _root(matrix).T, np.diag(matrix)
        if own is not None:
            x += np.einsum("kp,kpn->pn", random.standard_normal(own.shape[:2]), own)
            variances = variances + np.einsum("kpn,kpn->pn", own, own)
        y = x * radius[:, None] / np.sqrt(variances)
        found.append(y if dependence.nu is None else run(_to_scores, y, dependence.nu))
        if dependence.a is not None:
            news = [np.sqrt(a) * y[None]] + [np.sqrt(g) * np.minimum(y, 0)[None]] * bool(g)
            own = np.concatenate(news if own is None else [np.sqrt(b) * own, *news])
            if len(own) > 2 * len(matrix) + 8:
                own = np.swapaxes(np.linalg.qr(own.swapaxes(0, 1), mode="r"), 0, 1)
            matrix = intercept + b * matrix
    return np.stack(found)


def _root(matrix: Real) -> Real:
    """A square root whose first column alone moves the sum of the assets."""
    root = np.linalg.cholesky(matrix)
    mirror = root.sum(axis=0)
    mirror[0] += np.copysign(np.linalg.norm(mirror), mirror[0])
    return root - np.outer(root @ mirror, mirror * (2 / (mirror @ mirror)))

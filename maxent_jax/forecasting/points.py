"""The random numbers behind a forecast: evenly spread, and leaning towards the tails."""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special

from ..core.parameters import Real
from ..core.random import as_key

REPLICATES = 4
"""Independent sets of points, whose spread gives the Monte Carlo error."""
_SOBOL_STEPS = 128


class Points(NamedTuple):
    """Normal scores for each step but the last, and the weights after each, by (step, path)."""

    scores: Real
    weights: Real


def path_count(paths: int, *, cheap: bool) -> int:
    """Sobol points come in powers of two: the one above `paths` if they are cheap, else below."""
    return max(1 << ((paths - 1).bit_length() if cheap else paths.bit_length() - 1), 8 * REPLICATES)


def points(seed: Any, paths: int, steps: int, levels: Real | None) -> Points:
    """Scrambled Sobol points with importance weights.

    The scores are drawn a little too wide, which tames the few paths with huge shocks. A sum of
    returns reaches its tail by many shocks of one sign, so with `levels` most paths also lean
    towards the tails that those lie in. Some never lean, which keeps every weight bounded. The
    leaning fades with the step, so that long horizons do not end with all the weight on one path.
    """
    from scipy.stats import qmc

    random = np.random.default_rng(np.asarray(jax.random.key_data(as_key(seed))))
    even, each = min(steps, _SOBOL_STEPS), paths // REPLICATES
    scores = np.empty((steps, paths))
    for part in np.split(scores[:even], REPLICATES, axis=1):
        uniforms = qmc.Sobol(even, seed=random).random(each).T
        special.ndtri(uniforms + 2.0**-31, out=part)
    scores[even:] = random.standard_normal((steps - even, paths))

    step = np.arange(steps)[:, None]
    width = 1 + (0.1 if levels is None else 0.18) / (1 + step / 30)
    lean, sides = 0.75 / (1 + step / 8) ** 0.7, _sides(levels)
    scores *= width
    if levels is not None:
        scores += lean * np.tile(np.repeat(sides, each // len(sides)), REPLICATES)
    # The weight is the normal density over that of the mixture the paths were drawn from.
    common = _running(scores * scores * ((1 - width**-2) / 2)) - _running(np.log(width))
    if levels is None:
        return Points(scores, np.exp(-common))
    along, offset = _running(scores * (lean / width**2)), _running(lean**2 / width**2 / 2)
    mixture = sum(
        np.mean(sides == side) * (np.exp(side * along - offset) if side else 1.0)
        for side in np.unique(sides)
    )
    return Points(scores, np.exp(-common) / mixture)


def _sides(levels: Real | None) -> Real:
    """The side that each eighth of the paths leans to."""
    if levels is None or np.abs(levels - 0.5).max() < 0.3:
        return np.zeros(8)
    if levels.min() < 0.2 and levels.max() > 0.8:
        return np.array([-1.0, -1, -1, 0, 1, 1, 1, 0])
    return np.array([1.0] * 7 + [0]) * (1 if levels.max() >= 0.8 else -1)


def _running(terms: Real) -> Real:
    """Running sums down the rows, in place. `cumsum` is several times as slow on this axis."""
    for row in range(1, len(terms)):
        terms[row] += terms[row - 1]
    return terms

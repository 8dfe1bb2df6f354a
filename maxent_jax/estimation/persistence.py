"""Where to start a moving shape, read off the fit with a constant one.

With no impact, the likelihood's slope in the impact is a sum over lags of a cross-correlation, each
times a power of the persistence. So one FFT shows, to the second order, what any persistence gains.
"""

import numpy as np

from ..core.arrays import Series
from ..core.buckets import bucket, pad
from ..core.errors import InputError
from ..core.parameters import flatten
from ..core.precision import run
from ..core.programs import program
from ..dynamics.sample import Row
from ..dynamics.shape import MovingShape
from ..model import Model
from ..model.likelihood import evaluate

_GRID = np.tanh(np.linspace(-1.5, 4.0, 45))
_LAGS, _STEP = 8192, 1e-4


def likely_starts(
    constant: Model, dynamics: MovingShape, x: Series, rows: Row
) -> list[dict[str, float]]:
    """Impacts and persistences: the likeliest, then any that rival them. Empty if there is none."""
    density, names = constant.density, list(dynamics.params)
    best: dict[str, float] = {}
    rivals = []
    try:
        paths, terms = evaluate(constant, x, rows)
        news = [one[: len(x)] for one in run(_news, dynamics, pad(paths.z, bucket(len(x))))]
        for i, (name, (low, high)) in enumerate(dynamics.links(density).items()):
            level, here = density.params[name], np.array([n == name for n in density.params])
            step = _STEP * max((level - low) * (high - level) / (high - low), 0.0)
            moved = density.at(flatten(density) + step * here).logpdf(paths.z)
            slopes = (moved - terms - np.log(paths.variances) / 2) / _STEP
            if not (step > 0 and np.isfinite(slopes).all() and news[i].std() > 0):
                return []
            found = [
                dict(zip(names[2 * i :], peak, strict=False)) for peak in _peaks(slopes, news[i])
            ]
            best |= found[0]
            rivals += found[1:]
    except InputError:  # The constant fit lies at the edge of existence.
        return []
    return [best, *(best | rival for rival in rivals)]


def _peaks(slopes: Series, news: Series) -> list[tuple[float, float]]:
    """The impact and persistence that gain most, and a second pair if it gains nearly as much."""
    size, lags = len(slopes), min(len(slopes) - 1, _LAGS)
    slopes, news = slopes - slopes.mean(), news - news.mean()
    length = bucket(size + lags)
    cross = np.fft.irfft(np.fft.rfft(slopes, length) * np.fft.rfft(news, length).conj(), length)
    scores = np.vander(_GRID, lags, increasing=True) @ cross[1 : lags + 1]
    spreads = news.var() / (1 - _GRID**2)
    impacts = scores / (size * slopes.var() * spreads)
    gains = impacts * scores / 2
    around = np.r_[np.inf, gains, -np.inf]
    peaks = np.flatnonzero((gains >= around[:-2]) & (gains >= around[2:])).tolist() or [0]
    peaks.sort(key=lambda at: -gains[at])
    close = [at for at in peaks[:2] if gains[at] >= 0.7 * gains[peaks[0]] - 40 / np.sqrt(size)]
    impacts = np.clip(impacts, -(spreads**-0.5), spreads**-0.5)
    return [(float(impacts[at]), float(_GRID[at])) for at in close]


_news = program("the fit")(MovingShape.all_news)

"""R-hat and effective sample sizes, as Vehtari, Gelman, Simpson, Carpenter and Bürkner define them.

Each function takes one parameter's values by (chain, draw).
"""

import numpy as np
import pandas as pd

from ..core.arrays import Real
from ..core.laws import normal_ppf


def r_hat(values: Real) -> float:
    """The larger of the split R-hats of ranks: of the values, and of distances from the median."""
    halves = _split(values)
    found = []
    for one in (_scores(halves), _scores(np.abs(halves - np.median(halves)))):
        within, pooled = _variances(one)
        found.append(np.sqrt(pooled / within) if within else np.inf)
    return float(max(found))


def bulk_size(values: Real) -> float:
    """The effective number of draws for the centre of the posterior."""
    return _effective(_scores(_split(values)))


def tail_size(values: Real) -> float:
    """The lesser of those for the 5% and the 95% quantile."""
    return min(_effective(1.0 * _split(values <= end)) for end in np.quantile(values, [0.05, 0.95]))


def _split(values: Real) -> Real:
    half = values.shape[1] // 2
    return np.concatenate([values[:, :half], values[:, -half:]])


def _scores(values: Real) -> Real:
    ranks = pd.Series(values.ravel()).rank().to_numpy()
    return normal_ppf((ranks - 3 / 8) / (values.size + 1 / 4)).reshape(values.shape)


def _variances(values: Real) -> tuple[float, float]:
    """Within chains, and over them all."""
    within, length = float(values.var(axis=1, ddof=1).mean()), values.shape[1]
    return within, within * (length - 1) / length + float(values.mean(axis=1).var(ddof=1))


def _effective(values: Real) -> float:
    """Autocorrelations are summed in pairs, for as long as those stay positive (Geyer)."""
    (within, pooled), length = _variances(values), values.shape[1]
    if not within:
        return 1.0
    power = np.abs(np.fft.rfft(values - values.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(power)[:, : length - length % 2].mean(axis=0) / length
    correlations = np.r_[1.0, 1 - (within - covariances[1:]) / pooled]
    pairs = correlations[::2] + correlations[1::2]
    end = int(np.argmin(np.r_[pairs[:-1], -1.0] > 0))
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + max(correlations[2 * end], 0)
    return float(values.size / max(time, 1 / np.log10(values.size)))

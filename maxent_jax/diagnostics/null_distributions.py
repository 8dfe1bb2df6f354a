"""The backtests' statistics, and their finite-sample distributions under a correct model.

Under a correct model, exceedances are independent draws at the rate `level`. The distributions are
summed exactly where they can be, and otherwise simulated from a fixed seed. Counts are discrete, so
each p-value is a mid-p: outcomes as extreme as the one seen count half. That keeps the rate of
rejection near the nominal one, where the plain p-value falls well short of it.
"""

import functools

import numpy as np
import scipy  # Its submodules load on first use, which the command's start-up is spared.

from ..arrays import Count, Real, Series

_DRAWS = 9999


def is_large(size: int, level: float) -> bool:
    """Whether even exceedances on neighbouring days are common enough for a chi-square."""
    return size * min(level, 1 - level) ** 2 > 25


def _mid_p(statistic: float, null: Real, weights: Real | None = None) -> float:
    """The mid-p value, from outcomes with their probabilities or else from simulated ones."""
    slack = 1e-9 * (1 + abs(statistic))
    beyond = ((null > statistic + slack).astype(float) + (null >= statistic - slack)) / 2
    if weights is None:
        return float((beyond.sum() + 1) / (len(null) + 1))
    return min(float(beyond @ weights), 1.0)


def _bernoulli(hits: Series, misses: Real, rate: float | None = None) -> Real:
    """The log-likelihood of counts at a rate, by default their own."""
    chance = hits / np.maximum(hits + misses, 1) if rate is None else rate
    return scipy.special.xlogy(hits, chance) + scipy.special.xlogy(misses, 1 - chance)


def coverage_ratio(count: Real, size: int, level: float) -> Real:
    """Kupiec's statistic for this many exceedances."""
    return 2 * (_bernoulli(count, size - count) - _bernoulli(count, size - count, level))


def independence_ratio(size: int, count: Real, runs: Real, first: int, last: int) -> Real:
    """Christoffersen's statistic, from the runs of exceedances and whether the ends are in one."""
    again, ending, starting = count - runs, runs - last, runs - first
    calm = size - 1 - again - ending - starting
    pooled = _bernoulli(again + starting, ending + calm)
    return 2 * (_bernoulli(again, ending) + _bernoulli(starting, calm) - pooled)


def _log_choose(total: Count, some: Real) -> Real:
    return (
        scipy.special.gammaln(total + 1)
        - scipy.special.gammaln(some + 1)
        - scipy.special.gammaln(total - some + 1)
    )


def _likely_counts(size: int, level: float) -> tuple[Real, Real]:
    """All but negligible numbers of exceedances, and the log probability of one such sequence."""
    reach = 12 * np.sqrt(size * level * (1 - level)) + 30
    counts = np.arange(int(max(size * level - reach, 0)), int(min(size * level + reach, size)) + 1)
    return counts, _bernoulli(counts, size - counts, level)


def kupiec(statistic: float, size: int, level: float) -> float:
    """From the binomial distribution."""
    counts, each = _likely_counts(size, level)
    weights = np.exp(_log_choose(size, counts) + each)
    return _mid_p(statistic, coverage_ratio(counts, size, level), weights)


def christoffersen(statistic: float, size: int, level: float) -> float:
    """From the number of sequences that have each count, number of runs, and pair of ends."""
    return _mid_p(statistic, *_christoffersen_law(size, min(level, 1 - level)))


@functools.lru_cache(maxsize=8)
def _christoffersen_law(size: int, level: float) -> tuple[Real, Real]:
    def cuts(days: Real, runs: Real) -> Real:
        """The log of the ways to cut so many days into so many runs."""
        possible = (runs >= 1) & (runs <= days)
        ways = _log_choose(np.where(possible, days - 1, 0), np.where(possible, runs - 1, 0))
        return np.where(possible, ways, np.where((days == 0) & (runs == 0), 0.0, -np.inf))

    counts, each = (values[:, None] for values in _likely_counts(size, level))
    runs = counts - np.arange(150)[None, :]  # Short of `is_large`, no more are neighbours.
    nulls = []
    for first, last in ((0, 0), (0, 1), (1, 0), (1, 1)):
        weights = np.exp(cuts(counts, runs) + cuts(size - counts, runs + 1 - first - last) + each)
        kept = (weights > 0) & (runs >= max(first, last))
        count = np.broadcast_to(counts, runs.shape)[kept]
        ratios = independence_ratio(size, count, runs[kept], first, last)
        nulls.append((coverage_ratio(count, size, level) + ratios, weights[kept]))
    return np.concatenate([null[0] for null in nulls]), np.concatenate([null[1] for null in nulls])


def quantile_regression(days: Real, var: Series, level: float, lags: int) -> tuple[Real, Real]:
    """The dynamic-quantile statistic and its rank, for each row of ascending days of exceedance.

    Days past the sample pad the rows. Every cross-product is a sum over the exceedances alone.
    """
    size, scaled = len(var), (var - var[lags:].mean()) / (var[lags:].std() or 1.0)
    scaled = np.r_[np.where(np.ptp(var) > 1e-12 * np.abs(var).max(), scaled, 0.0), 0.0]
    apart = [np.ones(days.shape, dtype=bool)]  # Whether there was another so many days before.
    for gap in range(1, lags + 1):
        apart.append(np.zeros(days.shape, dtype=bool))
        for back in range(1, gap + 1):
            apart[gap][:, back:] |= days[:, back:] - days[:, :-back] == gap
    # The variables are the exceedances at lags 0 to `lags`, a constant, and the VaR.
    products = np.zeros((len(days), lags + 3, lags + 3))
    for i in range(lags + 1):
        seen = (days + i >= lags) & (days + i < size)
        for j in range(i, lags + 1):
            products[:, i, j] = products[:, j, i] = np.sum(seen & apart[j - i], axis=1)
        products[:, i, -2] = products[:, -2, i] = products[:, i, i]
        products[:, i, -1] = products[:, -1, i] = scaled[np.where(seen, days + i, size)].sum(axis=1)
    products[:, -2, -2], products[:, -1, -1] = size - lags, scaled[lags:] @ scaled[lags:]
    values, vectors = np.linalg.eigh(products[:, 1:, 1:])
    moments = np.einsum("si,sij->sj", products[:, 0, 1:] - level * products[:, -2, 1:], vectors)
    kept = values > 1e-11 * size
    explained = np.sum(np.where(kept, moments**2, 0.0) / np.where(kept, values, 1.0), axis=1)
    return explained / (level * (1 - level)), kept.sum(axis=1)


def dynamic_quantile(statistic: float, var: Series, level: float, lags: int) -> float:
    """By simulating the exceedances, beside the VaR as it was."""
    most = int(len(var) * level + 6 * np.sqrt(len(var) * level) + 8)
    random, nulls = np.random.default_rng(0), []
    draws = _DRAWS if most < 300 else _DRAWS // 5
    for count in np.diff(np.linspace(0, draws, 1 + -(-draws * most // 200_000)).astype(int)):
        days = np.cumsum(random.geometric(level, (count, most)), axis=1) - 1
        nulls.append(quantile_regression(days, var, level, lags)[0])
    return _mid_p(statistic, np.concatenate(nulls))


def shortfall(depth: float, size: int, level: float) -> float:
    """By simulation: a binomial number of exceedances, each of uniform depth."""
    return _mid_p(abs(depth - size * level / 2), _shortfall_law(size, level))


@functools.lru_cache(maxsize=8)
def _shortfall_law(size: int, level: float) -> Real:
    random = np.random.default_rng(0)
    ends = np.r_[0, np.cumsum(random.binomial(size, level, _DRAWS))]
    depths = np.diff(np.r_[0, np.cumsum(random.random(ends[-1]))][ends])
    return np.abs(depths - size * level / 2)


def acerbi_szekely(total: float, ratios: Series, level: float) -> float:
    """By simulating the sum, over the exceedances, of the return divided by its shortfall.

    `ratios` are of each VaR to its shortfall. Beyond the VaR a loss is given the Pareto tail that
    has this ratio, so the test needs no other knowledge of the forecasts.
    """
    random, size, totals = np.random.default_rng(0), len(ratios), []
    draws = _DRAWS if size * level < 1000 else _DRAWS // 5
    counts = random.binomial(size, level, draws)
    for batch in np.array_split(counts, 1 + counts.sum() // 1_000_000):
        drawn = random.choice(ratios, batch.sum())
        losses = drawn * np.exp((1 - drawn) * random.standard_exponential(len(drawn)))
        totals.append(np.bincount(np.repeat(np.arange(len(batch)), batch), losses, len(batch)))
    return _mid_p(total, np.concatenate(totals))


def normality_ratio(scores: Real) -> Real:
    """Berkowitz's statistic for the normal scores along the last axis."""
    before, after = (s - s.mean(-1, keepdims=True) for s in (scores[..., :-1], scores[..., 1:]))
    slope = np.sum(before * after, -1) / np.maximum(np.sum(before**2, -1), 1e-300)
    variance = np.maximum(np.mean((after - slope[..., None] * before) ** 2, -1), 1e-300)
    return np.sum(scores[..., 1:] ** 2, -1) - after.shape[-1] * (1 + np.log(variance))


def berkowitz(statistic: float, size: int) -> float:
    """By simulating independent normal scores."""
    return _mid_p(statistic, _berkowitz_law(size))


@functools.lru_cache(maxsize=8)
def _berkowitz_law(size: int) -> Real:
    return normality_ratio(np.random.default_rng(0).standard_normal((_DRAWS, size)))

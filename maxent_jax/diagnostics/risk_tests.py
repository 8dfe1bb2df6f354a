"""Backtests of value at risk, expected shortfall and whole predictive densities.

Exceedances are too few for the statistics' limiting distributions, so `null_distributions`
gives the p-values.
"""

from collections.abc import Callable

import numpy as np
import scipy  # Its submodules load on first use, which the command's start-up is spared.

from ..arrays import Real, Series
from ..core.errors import InputError
from . import null_distributions
from .null_distributions import coverage_ratio, independence_ratio
from .residuals import Test, chi_square


def kupiec(hits: Series, level: float) -> Test:
    """Kupiec's likelihood-ratio test that exceedances come at the rate `level`."""
    statistic = float(coverage_ratio(hits.sum(), len(hits), level))
    return Test(statistic, null_distributions.kupiec(statistic, len(hits), level), 1)


def independence(hits: Series) -> float:
    """Christoffersen's statistic for whether an exceedance makes the next one likelier."""
    runs = hits[0] + np.sum(hits[1:] & ~hits[:-1])
    return float(independence_ratio(len(hits), hits.sum(), runs, int(hits[0]), int(hits[-1])))


def christoffersen(hits: Series, level: float) -> Test:
    """Christoffersen's test of conditional coverage: the right rate, and independence."""
    statistic = float(coverage_ratio(hits.sum(), len(hits), level)) + independence(hits)
    if null_distributions.is_large(len(hits), level):
        return chi_square(statistic, 2)
    return Test(statistic, null_distributions.christoffersen(statistic, len(hits), level), 2)


def dynamic_quantile(hits: Series, var: Series, level: float, lags: int = 4) -> Test:
    """Engle and Manganelli's test that neither past exceedances nor the VaR predict the next."""
    lags = min(lags, (len(hits) - 1) // 2)
    days = np.r_[np.flatnonzero(hits), len(hits)][None]
    statistic, rank = (v[0] for v in null_distributions.quantile_regression(days, var, level, lags))
    if null_distributions.is_large(len(hits), level):
        return chi_square(statistic, int(rank))
    pvalue = null_distributions.dynamic_quantile(float(statistic), var, level, lags)
    return Test(float(statistic), pvalue, int(rank))


def shortfall(pit: Series, level: float) -> Test:
    """Du and Escanciano's test of expected shortfall: that exceedances go as deep as predicted."""
    size, depth = len(pit), np.sum(np.maximum(level - pit, 0.0)) / level
    statistic = (depth - size * level / 2) ** 2 / (size * level * (1 / 3 - level / 4))
    if size * level > 200:
        return chi_square(statistic, 1)
    return Test(float(statistic), null_distributions.shortfall(depth, size, level), 1)


def acerbi_szekely(returns: Series, var: Series, es: Series, level: float) -> Test:
    """Acerbi and Székely's second test, Z2: that losses past the VaR add up to those predicted.

    The statistic is 0 on average, and below it if the shortfall understates the risk. Only that
    side rejects. It is NaN unless every VaR is a loss, and every shortfall is finite.
    """
    if not np.all((var < 0) & (es < 0) & np.isfinite(es)):
        return Test(np.nan, np.nan, 0)
    total = float(np.sum((returns < var) * returns / es))
    pvalue = null_distributions.acerbi_szekely(total, var / es, level)
    return Test(1 - total / (len(returns) * level), pvalue, 0)


def traffic_light(hits: Series, level: float) -> str:
    """The Basel zone of the last 250 days. At 1%, yellow starts at 5 exceedances and red at 10."""
    recent = hits[-250:]
    probability = scipy.special.bdtr(int(recent.sum()), len(recent), level)
    if probability < 0.95 or not recent.any():
        return "green"
    return "yellow" if probability < 0.9999 else "red"


def quantile_loss(returns: Real, var: Series, level: float) -> float:
    """The mean pinball loss. Lower is better."""
    return float(np.mean((level - (returns < var)) * (returns - var)))


def joint_loss(returns: Real, var: Series, es: Series, level: float) -> float:
    """Fissler and Ziegel's loss of VaR and shortfall together, in the form FZ0. Lower is better.

    Patton, Ziegel and Chen (2019) give that form, whose differences do not depend on the units.
    It is NaN unless every shortfall is finite and negative.
    """
    return float(np.mean(joint_losses(returns, var, es, level)))


def joint_losses(returns: Real, var: Series, es: Series, level: float) -> Real:
    """Each forecast's term in the `joint_loss`."""
    if not np.all((es < 0) & np.isfinite(es)):
        return np.full(len(returns), np.nan)
    beyond = np.maximum(var - returns, 0) / level
    return (var - beyond) / es + np.log(-es) - 1


def berkowitz(pit: Series) -> Test:
    """Berkowitz's test that the normal scores of `pit` have mean 0, variance 1 and no AR(1) term.

    The likelihood is conditional on the first score. Scores are limited to ±8.2, where a
    probability rounds to 1; a single one that large already rejects.
    """
    scores = scipy.special.ndtri(np.clip(pit, 1.2e-16, 1 - 1.2e-16))
    statistic = float(null_distributions.normality_ratio(scores))
    if len(pit) >= 250:
        return chi_square(statistic, 3)
    return Test(statistic, null_distributions.berkowitz(statistic, len(pit)), 3)


def on_overlapping_forecasts(test: Callable[..., Test], horizon: int, *series: Real) -> Test:
    """A test of forecasts that overlap, after Diebold, Gunther and Tay.

    Forecasts `horizon` rows apart share no return, so the test is valid on each such set. The least
    p-value times the number of sets is then valid for the whole, by Bonferroni's inequality.
    """
    sets = range(min(horizon, len(series[0])))
    tests = [test(*(values[i::horizon] for values in series)) for i in sets]
    worst = tests[np.argmin([each.pvalue for each in tests])]  # A NaN counts as the least.
    return worst._replace(pvalue=float(np.minimum(1.0, len(sets) * worst.pvalue)))


def diebold_mariano(differences: Series, horizon: int = 1) -> tuple[float, float]:
    """The t statistic, with a Newey-West variance, and two-sided p-value of a mean difference.

    Lags at which forecasts overlap count in full, and the statistic is then a t, with a degree of
    freedom for each stretch of the sample as long as the window of lags.
    """
    size = len(differences)
    if size < 10 * horizon or not np.isfinite(differences).all():
        raise InputError(
            f"the Diebold-Mariano test needs at least {10 * horizon} finite differences in score"
        )
    lags, centred = int(4 * (size / 100) ** (2 / 9)), differences - differences.mean()
    weights = np.r_[np.ones(horizon - 1), 1 - np.arange(1, lags + 1) / (lags + 1)]
    products = np.array([centred[k:] @ centred[:-k] for k in range(1, len(weights) + 1)])
    variance = centred @ centred + 2 * weights @ products
    if variance <= 0:  # Full weights can give that. Bartlett's cannot.
        variance = centred @ centred + 2 * np.linspace(1, 0, len(weights) + 2)[1:-1] @ products
    statistic = float(differences.sum() / np.sqrt(variance)) if differences.any() else 0.0
    if horizon == 1:
        return statistic, float(2 * scipy.special.ndtr(-abs(statistic)))
    stretches = size / (1 + 2 * weights.sum())
    statistic *= float(np.sqrt(1 - 1 / stretches))  # Centring shrinks the variance by that share.
    return statistic, float(2 * scipy.special.stdtr(stretches - 1, -abs(statistic)))

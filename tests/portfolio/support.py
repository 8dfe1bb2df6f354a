"""DCC by plain loops that share no code with the package, and panels that the tests share."""

import functools

import numpy as np
import pandas as pd
from scipy import special, stats

import maxent_jax as mj
from tests.support import garch

NORMAL = mj.Model(density="normal")
TARGET = np.array([[1, 0.5, 0.2], [0.5, 1, -0.1], [0.2, -0.1, 1]])


def unit(matrix):
    roots = np.sqrt(np.diag(matrix))
    return matrix / np.outer(roots, roots)


def to_t(scores, nu):
    if nu is None:
        return scores
    return np.sign(scores) * stats.t.isf(special.ndtr(-np.abs(scores)), nu) * np.sqrt(1 - 2 / nu)


def following(matrix, y, level, down, a, b, g):
    n = np.minimum(y, 0)
    return (1 - a - b) * level + a * np.outer(y, y) + b * matrix + g * (np.outer(n, n) - down)


def matrices(y, a=0.0, b=0.0, g=0.0):
    """Q at every row, and at the next."""
    n, level = np.minimum(y, 0), np.cov(y.T)
    found = [level]
    for row in y:
        found.append(following(found[-1], row, level, n.T @ n / len(y), a, b, g))
    return found


def log_densities(scores, nu=None, **params):
    """The copula's, by SciPy."""
    y = to_t(scores, nu)
    pairs = zip(map(unit, matrices(y, **params)), y, strict=False)
    if nu is None:
        joint = [stats.multivariate_normal.logpdf(row, cov=r) for r, row in pairs]
        return joint - stats.norm.logpdf(y).sum(axis=1)
    joint = [stats.multivariate_t.logpdf(row, shape=r * (1 - 2 / nu), df=nu) for r, row in pairs]
    return joint - stats.t.logpdf(y, nu, scale=np.sqrt(1 - 2 / nu)).sum(axis=1)


def shocks(size, level=TARGET, a=0.05, b=0.9, g=0.0, nu=7.0, seed=0):
    """y from the model itself."""
    random, matrix, rows = np.random.default_rng(seed), level, []
    down = (level * (np.pi / 2 + np.arcsin(level)) + np.sqrt(1 - level**2)) / (2 * np.pi)
    for _ in range(size):
        y = np.linalg.cholesky(unit(matrix)) @ random.standard_normal(len(level))
        rows.append(y if nu is None else y * np.sqrt((nu - 2) / random.chisquare(nu)))
        matrix = following(matrix, rows[-1], level, down, a, b, g)
    return np.array(rows)


def to_scores(y, nu):
    return y if nu is None else special.ndtri(stats.t.cdf(y, nu, scale=np.sqrt(1 - 2 / nu)))


def dated(y, names=None):
    """GARCH returns in percent."""
    values = 0.03 + np.column_stack([garch(column) for column in y.T])
    return pd.DataFrame(values, pd.bdate_range("2015-01-05", periods=len(y), name="date"), names)


@functools.cache
def panel():
    return dated(shocks(1000), ["A", "B", "C"])


@functools.cache
def fitted():
    return mj.fit_portfolio(mj.Model(), panel())


@functools.cache
def gaussian():
    return mj.fit_portfolio(NORMAL, panel(), copula="normal")


def rolling_var(**where):
    test = mj.backtest_portfolio(NORMAL, panel(), 985, 5, copula="normal", **where)
    return list(test.forecasts["var_0.01"])

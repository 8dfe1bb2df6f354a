"""Scenarios that the tests share, and their statistics by plain formulas."""

import functools

import numpy as np
import pandas as pd

import maxent_jax as mj

NAMES = ["A", "B", "S&P 500", "BRK-B"]


@functools.cache
def plain():
    random = np.random.default_rng(0)
    common = random.standard_normal((4096, 1)) * [0.8, -0.3, 0.6, 0.5]
    values = (common + random.standard_normal((4096, 4))) / np.sqrt(
        random.chisquare(8, (4096, 1)) / 8
    )
    return mj.Scenarios(pd.DataFrame(values * [1, 0.5, 1.5, 2], columns=NAMES))


def mean(scenarios, name):
    return np.average(scenarios.returns.eval(name), weights=scenarios.probabilities)


def covariance(scenarios):
    return np.cov(scenarios.returns.T, aweights=scenarios.probabilities, ddof=0)


def shortfall(scenarios, weights, level):
    """By Rockafellar and Uryasev's formula, at the quantile that NumPy gives."""
    x, chances = scenarios.returns.to_numpy() @ weights, scenarios.probabilities.to_numpy()
    var = np.quantile(x, level, weights=chances, method="inverted_cdf")
    return var + chances @ np.minimum(x - var, 0) / level

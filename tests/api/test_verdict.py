"""What a report says of the losses in the tail, for forecasts whose ranking is known."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import maxent_jax as mj
from maxent_jax.api.verdict import against_baseline

RETURNS = np.random.default_rng(0).standard_normal(5000)


def normal_forecasts(at_1, at_5):
    """With a standard deviation for each level, where the truth is 1."""
    columns = {"return": RETURNS, "log_density": stats.norm.logpdf(RETURNS)}
    for level, scale in ((0.01, at_1), (0.05, at_5)):
        quantile = stats.norm.ppf(level)
        columns[f"var_{level}"] = scale * quantile
        columns[f"es_{level}"] = -scale * stats.norm.pdf(quantile) / level
    return mj.Backtest(pd.DataFrame(columns), pd.DataFrame(), (0.01, 0.05), None, None, "")


@pytest.mark.parametrize(
    ("ours", "theirs", "words"),
    [
        ((1, 1), (0.6, 0.6), "this model did better: its loss .* at 1% and 5%, and clearly so.$"),
        ((0.6, 1), (1, 0.6), "GJR did better: .* at 1%, and clearly so. Check these figures"),
        ((1.04, 1), (1, 0.6), "GJR did better: .* at 1%, though by no more than chance.$"),
        ((1, 1), (np.inf, np.inf), "with a skew t.$"),
    ],
)
def test_it_says_when_the_baselines_loss_is_lower_at_any_level(ours, theirs, words):
    assert re.search(words, against_baseline(normal_forecasts(*ours), normal_forecasts(*theirs)))

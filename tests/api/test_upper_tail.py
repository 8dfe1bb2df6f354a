"""Every figure at 1 - p mirrors that of the negated series at p."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import maxent_jax as mj
from maxent_jax.scenarios.scenarios import Scenarios
from tests.support import held, sample

X, NORMAL = sample(), mj.Model(density="normal")


def test_the_shortfall_of_a_normal_shock():
    row = held(NORMAL, X).forecast(1, [0.99]).iloc[0]
    beyond = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    assert row["es_0.99"] == pytest.approx(row["mean"] + np.sqrt(row["variance"]) * beyond)


@pytest.mark.parametrize("method", ["model", "historical"])
@pytest.mark.parametrize("cumulative", [False, True])
def test_forecasts(method, cumulative):
    upper, lower = (
        held(NORMAL, sign * X).forecast(5, [level], method=method, cumulative=cumulative)
        for sign, level in ((1, 0.99), (-1, 0.01))
    )
    assert_allclose(upper.iloc[0, 2:4], -lower.iloc[0, 2:4], rtol=1e-10)
    assert_allclose(upper.iloc[:, 2:4], -lower.iloc[:, 2:4], rtol=5e-3)


@pytest.mark.slow
def test_a_moving_skew_and_the_differentiable_forecast():
    model = mj.Model("zero", density="tsallis", shape_dynamics="skew")
    up, down = (mj.fit(model, sign * X) for sign in (1, -1))
    mirrored = -down.forecast(1, [0.01]).iloc[0, 2:4]
    assert_allclose(up.forecast(1, [0.99]).iloc[0, 2:4], mirrored, rtol=1e-3)
    assert mj.forecast(up.model, X, 1, [0.99])["es_0.99"][0] == pytest.approx(
        mirrored.iloc[1], 1e-3
    )


def test_backtests():
    upper, lower = (
        mj.backtest(NORMAL, sign * X, 1000, 250, levels=levels)
        for sign, levels in ((1, (0.99, 0.95)), (-1, (0.01, 0.05)))
    )
    assert_allclose(upper.forecasts["es_0.99"], -lower.forecasts["es_0.01"], rtol=1e-5)
    pd.testing.assert_frame_equal(
        upper.tests.reset_index(drop=True), lower.tests.reset_index(drop=True), rtol=1e-4
    )
    assert "upper tail" in str(upper.summary())
    legend = upper.plot().axes[0].get_legend_handles_labels()[1][-1]
    assert legend == f"exceedances: {lower.tests['exceedances'].iloc[0]}, expected 5.0"
    for breaches, zone in ((29, "red"), (0, "green")):
        var = upper.forecasts["return"] + np.where(np.arange(500) >= 500 - breaches, -1, 1)
        test = dataclasses.replace(upper, forecasts=upper.forecasts.assign(**{"var_0.99": var}))
        assert test.tests.loc[0.99, ["exceedances", "traffic_light"]].tolist() == [breaches, zone]


def test_scenarios():
    returns = pd.DataFrame(np.random.default_rng(0).gumbel(size=(4096, 2)))
    upper, lower, weights = Scenarios(returns, ""), Scenarios(-returns, ""), [0.7, 0.3]
    totals = np.sort(returns @ weights)
    assert upper.shortfall(weights, 1 - 1 / 64) == pytest.approx(totals[-64:].mean())
    assert upper.value_at_risk(weights, 0.99) == -lower.value_at_risk(weights, 0.01)
    assert_allclose(
        upper.contributions(weights, [0.99]).iloc[:, -2:],
        -lower.contributions(weights, [0.01]).iloc[:, -2:],
    )


def test_the_command_says_which_tail(command):
    done = command("forecast", "--example", "--density", "normal", "--level", 0.99)
    assert "upper tail" in done.stderr and "99% confidence is --level 0.01" in done.stderr

"""Differentiable forecasts, against `Result.forecast` and finite differences."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import maxent_jax as mj
from maxent_jax.core.parameters import Layout, flatten
from tests.support import differences, held, intraday, sample

X = sample(500).to_numpy()
GJR = mj.Model("ar", "gjr").with_params({"ar[1]": 0.2, "gamma[1]": 0.03, "m3": 0.01})
MOVING = mj.Model(variance="score", shape_dynamics="skew").with_params({"m3.impact": 0.3})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "cumulative"), [(GJR, True), (MOVING, False)], ids=["gjr", "moving"]
)
def test_values_and_derivatives(model, cumulative, x64):
    options = {"cumulative": cumulative, "paths": 1024, "levels": (0.01, 0.95)}
    expected, found = held(model, X).forecast(3, **options), mj.forecast(model, X, 3, **options)
    for name, values in found.items():
        assert_allclose(values, expected[name], rtol=3e-4, atol=3e-4 * (name == "es_0.95"))
        assert values[0] == pytest.approx(expected[name][1], rel=1e-6)

    def figures(point):
        there = Layout.of(model).build(point[1:])
        ahead = mj.forecast(there, X + point[0] * (np.arange(500) == 499), 3, **options)
        return ahead["var_0.01"][2] + 2 * ahead["es_0.01"][2] + 3 * ahead["variance"][2]

    point = np.r_[0.0, flatten(model)]
    assert_allclose(
        jax.grad(figures)(point), differences(figures, point, 1e-4), rtol=1e-3, atol=1e-4
    )


@pytest.mark.slow
def test_a_season_and_a_regressor():
    x, model = intraday(), mj.Model(mj.ARMA(regressors=["a"]), density="normal", season="day")
    rows, later = {"a": np.cos(np.arange(len(x)))}, {"a": [2.0]}
    result = held(model.with_params({"mean[a]": 0.5}), x, rows)
    found = mj.forecast(result.model, x, regressors=rows, regressors_ahead=later)
    assert found["es_0.05"] == pytest.approx(result.forecast(regressors=later)["es_0.05"], rel=1e-6)
    with pytest.raises(mj.InputError, match="regressors_ahead="):
        mj.forecast(result.model, x, regressors=rows)


def test_intervals_are_the_delta_methods(x64):
    x = sample().to_numpy()
    result = mj.fit(mj.Model(), x)
    ahead = result.forecast(2, coverage=0.9)

    def var(theta):
        return held(Layout.of(result.model).build(theta), x).forecast(2)["var_0.01"]

    slopes = differences(var, result.params.to_numpy(), 1e-3)
    half = stats.norm.ppf(0.95) * np.sqrt(np.diag(slopes @ result.covariance.to_numpy() @ slopes.T))
    assert_allclose(ahead["var_0.01_upper"] - ahead["var_0.01"], half, rtol=0.01)
    assert_allclose(ahead["var_0.01"] - ahead["var_0.01_lower"], half, rtol=0.01)
    assert_allclose(ahead["variance_lower"] * ahead["variance_upper"], ahead["variance"] ** 2)

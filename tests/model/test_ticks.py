"""The likelihood over a tick, against differences of SciPy's cdfs."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import maxent_jax as mj
from tests.support import caught, differences, garch, held, only_when_optimised, student


def rounded(tick, size=1500):
    return tick * np.round(garch(student(size)) / tick)


@functools.cache
def coarse():
    return mj.fit(mj.Model(tick="auto"), rounded(1.5))


@functools.cache
def in_other_units():
    return mj.fit(mj.Model(tick="step"), rounded(1.5) / 1e4, {"step": np.full(1500, 1.5e-4)})


@pytest.mark.parametrize(("tick", "within"), [(1e-9, 1e-5), (0.1, 1e-8), (1.5, 1e-6), (60.0, 1e-3)])
def test_each_term_is_the_probability_of_its_tick(tick, within):
    model, x = mj.Model(tick=tick).with_params({"q": 0.75}), rounded(1.5)
    mean, volatility = model.mean_and_volatility(x)
    law, distance = stats.t(7, scale=volatility * np.sqrt(5 / 7)), np.abs(x - mean)
    expected = np.log((law.sf(distance - tick / 2) - law.sf(distance + tick / 2)) / tick)
    assert_allclose(model.log_densities(x), expected, atol=within, rtol=0)


def test_it_is_bounded_as_the_variance_vanishes():
    x = np.r_[np.zeros(1499), 1.0]
    model = mj.Model(tick=1.0).with_params({"omega": 1e-9, "alpha[1]": 0.0, "beta[1]": 0.0})
    assert_allclose(model.log_densities(x)[:-1], 0.0, atol=1e-3)


@pytest.mark.slow
def test_a_fit_to_coarse_prices_converges_where_the_plain_one_cannot():
    x, result = rounded(1.5), coarse()
    assert np.mean(x == 0) > 0.55
    plain, said = caught(mj.fit, mj.Model(), x)
    assert not plain.converged and 'tick="auto"' in said
    assert result.converged and result.model.tick == 1.5
    assert abs(result.params["q"] - 0.75) < 2.5 * result.std_errors["q"]
    assert result.loglik == pytest.approx(result.log_densities.sum(), rel=1e-10)
    assert stats.kstest(result.pit, "uniform").pvalue > 0.05
    scaled = in_other_units()
    assert scaled.params["q"] == pytest.approx(result.params["q"], rel=1e-6)
    assert scaled.forecast(2)["variance"].to_numpy() == pytest.approx(
        result.forecast(2)["variance"] / 1e8, rel=1e-5
    )


@pytest.mark.slow
@only_when_optimised
def test_a_loaded_fit_has_the_same_digits(tmp_path):
    for result in (coarse(), in_other_units()):
        result.save(tmp_path / "a.mj")
        assert mj.load(tmp_path / "a.mj").log_densities.equals(result.log_densities)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"recursion": "parallel", "density": "kapur"}, {"shape_dynamics": "skew"}],
    ids=str,
)
def test_the_fits_derivatives_are_those_of_the_likelihood(options, x64):
    x = rounded(0.5)
    result = caught(mj.fit, mj.Model(tick=0.5, **options), x, covariance="hessian")[0]

    def loglik(theta):
        params = dict(zip(result.params.index, theta, strict=True))
        return result.model.with_params(params).log_likelihood(x)

    theta, gradient = result.params.to_numpy(), jax.jit(jax.grad(loglik))
    assert result.converged
    assert_allclose(
        gradient(0.99 * theta), differences(loglik, 0.99 * theta, 1e-5), rtol=1e-4, atol=1e-4
    )
    hessian = differences(gradient, theta, 1e-5)
    assert_allclose(result.std_errors, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-3)


@pytest.mark.slow
def test_a_backtest_scores_over_the_tick():
    x = rounded(1.5, 1700)
    test, later = (
        mj.backtest(mj.Model(tick="auto"), x, 1500, 200),
        mj.fit(mj.Model(tick="auto"), x[:1500]).filter(x),
    )
    assert_allclose(test.forecasts["log_density"], later.log_densities[1500:], atol=1e-4)
    assert test.berkowitz.pvalue > 0.01


@pytest.mark.parametrize("tick", [0, -1.0, True, np.nan, [0.1]])
def test_a_tick_must_be_a_size(tick):
    with pytest.raises(mj.InputError, match="tick must be"):
        mj.Model(tick=tick)


def test_what_a_tick_cannot_go_with():
    with pytest.raises(mj.InputError, match="whole line"):
        mj.Model(density=mj.MaxEnt("shannon", ["z3", "z4"], support=(-7, 7)), tick=0.1)
    with pytest.raises(mj.InputError, match="the tick 'step' is negative at 0"):
        held(mj.Model(tick="step"), rounded(1.5), {"step": -np.ones(1500)})


def test_a_tick_in_the_units_of_the_price_warns():
    assert "far smaller than one tick" in caught(held, mj.Model(tick=5.0), rounded(0.01))[1]

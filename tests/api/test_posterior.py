"""The posterior, against a grid, against ArviZ, and against the truth."""

import functools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import maxent_jax as mj
from maxent_jax.estimation import nuts
from tests.support import caught, garch

pytest.importorskip("blackjax")
SMALL = mj.Model("zero", "arch", "normal", prior={"ln omega": (-9.0, 1.0)})


def short(seed=0):
    return 0.01 * garch(np.random.default_rng(seed).standard_normal(150), 0.8, 0.2, 0.0)


@functools.cache
def drawn():
    return mj.sample_posterior(SMALL, short(), draws=4000, acceptance=0.95)


@functools.cache
def grid():
    """omega, alpha, and the posterior's mass, by NumPy alone."""
    x = short()
    omega, alpha = np.meshgrid(np.linspace(2e-5, 2e-4, 300), (np.arange(300) + 0.5) / 300)
    before = np.r_[np.mean(x * x), x[:-1] ** 2]
    logs = sum(
        stats.norm.logpdf(now, 0, np.sqrt(omega + alpha * e))
        for now, e in zip(x, before, strict=True)
    )
    logs += stats.lognorm.logpdf(omega, 1.0, scale=np.exp(-9)) + stats.cauchy.logpdf(alpha, 0, 10)
    mass = np.exp(logs - logs.max())
    return omega.ravel(), alpha.ravel(), (mass / mass.sum()).ravel()


@pytest.mark.slow
def test_a_small_posterior_is_that_on_a_grid():
    *values, mass = grid()
    assert drawn().converged and drawn().divergences == 0
    for name, value in zip(drawn().draws, values, strict=True):
        mean, draws = mass @ value, drawn().draws[name]
        spread = np.sqrt(mass @ (value - mean) ** 2)
        error = spread / np.sqrt(drawn().diagnostics.at[name, "ess_bulk"])
        assert draws.mean() == pytest.approx(mean, abs=3.5 * error)
        assert draws.std() == pytest.approx(spread, rel=0.04)
        assert mass @ (value < draws.quantile(0.1)) == pytest.approx(0.1, abs=0.015)


@pytest.mark.slow
def test_the_predictive_is_the_mixture():
    omega, alpha, mass = grid()
    scales, ahead = np.sqrt(omega + alpha * short()[-1] ** 2), drawn().forecast(2)
    var = optimize.brentq(lambda at: mass @ stats.norm.cdf(at / scales) - 0.01, -1, 0)
    assert ahead.at[1, "var_0.01"] == pytest.approx(var, rel=0.01)
    assert ahead.at[1, "es_0.01"] == pytest.approx(
        -mass @ (scales * stats.norm.pdf(var / scales)) / 0.01, rel=0.01
    )
    assert ahead.at[2, "variance"] == pytest.approx(mass @ (omega + alpha * scales**2), rel=0.02)
    random = np.random.default_rng(0)
    at, z = random.choice(len(mass), 2_000_000, p=mass), random.standard_normal((2, 2_000_000))
    second = np.sqrt(omega[at] + alpha[at] * (scales[at] * z[0]) ** 2) * z[1]
    assert ahead.at[2, "var_0.01"] == pytest.approx(np.quantile(second, 0.01), rel=0.015)


@pytest.mark.slow
def test_intervals_cover_at_their_rate():
    ends = [
        caught(mj.sample_posterior, SMALL, short(seed), draws=100, warmup=100)[0].conf_int(0.8)
        for seed in range(100)
    ]
    covered = np.mean(
        [(one["lower"] < [8e-5, 0.2]) & (one["upper"] > [8e-5, 0.2]) for one in ends], axis=0
    )
    assert_allclose(covered, 0.8, atol=0.11)


@pytest.mark.slow
def test_too_few_draws_warn_and_a_seed_repeats():
    one, said = caught(mj.sample_posterior, SMALL, short(), draws=20, warmup=75, seed=1)
    assert not one.converged and "effective draws" in said and "Warning" in str(one.summary())
    again = caught(mj.sample_posterior, SMALL, short(), draws=20, warmup=75, seed=1)[0]
    assert again.draws.equals(one.draws) and list(one.draws) == ["omega", "alpha[1]"]
    assert len(one.plot().axes) == 2
    assert_allclose(
        arviz().ess(one.to_arviz())["omega"], one.diagnostics.at["omega", "ess_bulk"], rtol=0.05
    )


def arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip("arviz")


@pytest.mark.parametrize("memory", [-0.3, 0.0, 0.9])
def test_the_diagnostics_are_arvizs(memory):
    noise = np.random.default_rng(0).standard_t(3, (4, 1000))
    values = np.array([np.convolve(row, memory ** np.arange(200))[:1000] for row in noise])
    values[0] += 0.2
    assert nuts.r_hat(values) == pytest.approx(arviz().rhat(values), rel=1e-9)
    assert nuts.bulk_size(values) == pytest.approx(arviz().ess(values), rel=0.01)
    assert nuts.tail_size(values) == pytest.approx(
        arviz().ess(values, method="tail", prob=(0.05, 0.95)), rel=0.01
    )

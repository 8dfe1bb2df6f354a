"""Score-driven variances against their equations, written out with SciPy's Student t."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import maxent_jax as mj
from maxent_jax.core.parameters import Layout, flatten
from tests.support import caught, differences, held, panel_series, sample

X = sample().to_numpy()
VALUES = {"omega": 0.1, "alpha": 0.1, "gamma": -0.07, "phi": 0.9, "q_m": 2.2, "tau": 15.0}
QSCORE = mj.Model(variance="qscore").with_params(VALUES | {"mu": 0.02, "q": 0.75})


def direct(e, score, omega, alpha, gamma, phi, q_m, tau):
    """Every log variance as its own sum over the whole past."""
    k = np.arange(len(e))
    weights, decays = (1 + (q_m - 1) * k / tau) ** (-1 / (q_m - 1)), phi**k
    u, g, logs = np.zeros((3, len(e)))
    for t in k:
        logs[t] = omega + alpha * weights[:t] @ u[:t][::-1] + gamma * decays[:t] @ g[:t][::-1]
        z = e[t] * np.exp(-logs[t] / 2)
        g[t] = score(z)
        u[t] = z * g[t] - 1
    return logs


def student_score(z, df=7):
    return (df + 1) * z / (df - 2 + z * z)


@pytest.mark.parametrize(("q_m", "tau"), [(2.2, 15), (1.001, 3), (1.3, 0.2), (2.999, 2000)])
def test_the_filter_is_the_direct_sum(q_m, tau):
    values = VALUES | {"q_m": q_m, "tau": tau}
    found = held(QSCORE.with_params(values), X).volatility
    assert_allclose(found, np.exp(direct(X - 0.02, student_score, **values) / 2), rtol=1e-6)


def test_the_score_is_that_of_any_density():
    model = QSCORE.replace(density="kapur").with_params({"m3": 0.02})
    grid = np.linspace(-12, 12, 24001)
    slopes = -np.gradient(model.density.logpdf(grid), grid)
    logs = direct(X - 0.02, lambda z: np.interp(z, grid, slopes), **VALUES)
    assert_allclose(held(model, X).volatility, np.exp(logs / 2), rtol=1e-5)


@pytest.mark.slow
def test_a_moving_shape_takes_the_score_at_its_level():
    moving = QSCORE.replace(shape_dynamics="full").with_params({"m3.impact": 0.5, "q.impact": 0.5})
    result = held(moving, X)
    assert result.shape_path["m3"].std() > 0.01
    assert_allclose(result.volatility, held(QSCORE, X).volatility, rtol=1e-12)


@pytest.mark.parametrize("steps", [2**15 + 8, 10**6, 5 * 10**7])
def test_the_kernel_is_exact_over_the_samples_lags(steps, x64):
    rng, lags = np.random.default_rng(0), np.r_[np.arange(50), np.geomspace(50, steps, 300)]
    for q_m, tau in zip(
        [1.01, 2.999, *rng.uniform(1, 3, 30)], 10 ** rng.uniform(-1, 4, 32), strict=True
    ):
        decays, shares = mj.QScore().with_params({"q_m": q_m, "tau": tau}).exponentials(steps)
        exact = np.exp(-np.log1p((q_m - 1) * lags / tau) / (q_m - 1))
        assert_allclose(
            np.asarray(decays)[None] ** lags[:, None] @ np.asarray(shares),
            exact,
            rtol=1e-6,
            atol=1e-50,
        )


def test_score_is_beta_t_egarch():
    """In Harvey and Chakravarty's own terms: a log scale, and a t that is not standardised."""
    df, phi, kappa, level = 7.0, 0.97, 0.05, -0.2
    scale, total = level, 0.0
    for y in X - 0.02:
        total += stats.t.logpdf(y, df, scale=np.exp(scale))
        u = (df + 1) * y * y / (df * np.exp(2 * scale) + y * y) - 1
        scale = level * (1 - phi) + phi * scale + kappa * u
    ours = {"omega": 2 * level + np.log(df / (df - 2)), "alpha": 2 * kappa, "beta": phi}
    model = mj.Model(variance="score").with_params(ours | {"mu": 0.02, "q": (df - 1) / (df + 1)})
    assert model.log_likelihood(X) == pytest.approx(total, rel=1e-9)


@pytest.mark.slow
def test_gradients_in_the_parameters_and_the_data(x64):
    layout, theta, x = Layout.of(QSCORE), flatten(QSCORE), X[:300]
    by_model, by_data = jax.grad(mj.Model.log_likelihood, (0, 1))(QSCORE, x)
    expected = differences(lambda at: layout.build(at).log_likelihood(x), theta, 1e-5)
    assert_allclose(flatten(by_model), expected, rtol=1e-6, atol=1e-6)
    expected = differences(lambda head: QSCORE.log_likelihood(np.r_[head, x[3:]]), x[:3], 1e-5)
    assert_allclose(by_data[:3], expected, rtol=1e-6)


def test_a_refit_recovers_the_parameters():
    truth = QSCORE.with_params({"m3": 0.01})
    drawn = mj.simulate(truth, 20_000, seed=1)
    result = mj.fit(mj.Model(variance="qscore"), drawn.returns)
    assert result.converged
    assert result.std_errors["q_m"] < 0.3
    assert (np.abs(result.params - list(truth.params.values())) < 3 * result.std_errors).all()


@pytest.mark.slow
def test_leverage_of_one_day():
    result, _ = caught(mj.fit, mj.Model(variance="qscore"), X, fixed={"phi": 0})
    assert result.converged
    assert result.params["gamma"] < 0


def test_the_units_change_only_mu_and_omega():
    model = mj.Model(variance="qscore", prior="daily")
    one, other = (caught(mj.fit, model, factor * X)[0].params for factor in (1, 0.01))
    assert_allclose(other[2:], one[2:], rtol=1e-5)
    assert_allclose(other[:2], [0.01 * one["mu"], one["omega"] + 2 * np.log(0.01)], rtol=1e-6)


def test_the_bound_on_feedback_is_the_worst_case_over_shocks(x64):
    z, k = np.linspace(-60, 60, 24001)[:, None], np.arange(400)[None]
    step = np.exp(-1e-6 / 2)  # What a rise of 1e-6 in the log variance does to z.
    g, moved = student_score(z, 6), student_score(z * step, 6)
    sizes, signs = 0.1 * (1 + 1.2 * k / 15) ** (-1 / 1.2), -0.07 * 0.9**k
    passed = (sizes * (z * step * moved - z * g) + signs * (moved - g)) / 1e-6
    assert QSCORE.variance.feedback == pytest.approx(passed.max(axis=0).sum(), rel=0.01)


@pytest.mark.slow
def test_with_too_much_feedback_the_filter_keeps_an_error_in_its_start():
    x = 0.15 + np.random.default_rng(0).standard_normal(1500)  # A drift that the model lacks.

    def lasting_error(phi):
        model = QSCORE.with_params({"gamma": -0.04, "phi": phi, "q_m": 1.01, "tau": 8.0, "mu": 0})
        one, other = (held(model, np.r_[first, x]).volatility for first in (0.0, -2.0))
        return np.abs(np.log(one / other))[300:].max(), one.iloc[-1]

    assert lasting_error(0.95)[0] < 1e-4
    error, volatility = lasting_error(0.9999)
    assert error > 0.01
    assert volatility < 0.5
    with pytest.raises(mj.InputError, match="feedback = 1"):
        mj.fit(
            QSCORE, x, fixed={"alpha": 0.1, "gamma": -0.04, "phi": 0.9999, "q_m": 1.01, "tau": 8}
        )


@pytest.mark.parametrize("name", ["EURZAR", "NIKKEI", "BARC_L", "USD30Y", "WTI"])
def test_plain_likelihood_on_1000_days_does_not_collapse(name):
    """Without the bound, each of these loses from 0.1 to 5 nats a day."""
    x = panel_series(name)[-2000:]
    models = [mj.Model(variance="gjr"), mj.Model(variance="qscore")]
    table, _ = caught(mj.compare, models, x, holdout=1000)
    assert table["converged"].all()
    assert table["gain"].iloc[1] > -0.03


def test_a_jump_of_a_hundred_deviations_leaves_the_filter_finite():
    jumped = np.where(np.arange(1500) == 1000, -100.0, X)
    result = held(QSCORE, jumped)
    assert result.volatility.max() < 1.5 * held(QSCORE, X).volatility.max()
    assert np.isfinite(result.forecast(5)).all().all()


def test_the_franc_in_january_2015():
    x = panel_series("EURCHF")
    for prior in (None, "daily"):
        fitted, _ = caught(mj.fit, mj.Model(variance="qscore", prior=prior), x[:"2014"])
        assert np.isfinite(fitted.filter(x["2015":]).log_densities).all()

"""Regimes at given parameters: against a sum over all their paths, SciPy, and MSGARCH."""

import itertools

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import maxent_jax as mj
from maxent_jax.dynamics.markov import stationary_distribution
from tests.support import differences, held, market_file, reference, sample

X = sample()
VALUES = {
    "mu": 0.05,
    "regime1.omega": 0.05,
    "regime1.beta[1]": 0.7,
    "regime2.omega": 0.4,
    "regime2.alpha[1]": 0.15,
    "regime2.beta[1]": 0.8,
    "regime1.nu": 9.0,
    "regime2.nu": 4.5,
    "p[1,2]": 0.05,
    "p[2,1]": 0.2,
}
TWO = mj.Model("constant", "garch", "t", initial_variance="sample", regimes=2).with_params(VALUES)


def student(nu, variance):
    return stats.t(nu, 0.05, np.sqrt(variance * (nu - 2) / nu))


def plain_variances(model, x):
    """By (time, regime), with a row for the step after the last."""
    own = [model.regime(k + 1).params for k in range(model.regimes)]
    omega, alpha, beta = (np.array([p[n] for p in own]) for n in ("omega", "alpha[1]", "beta[1]"))
    rows = [np.full(model.regimes, x.var(ddof=1))]
    for value in x:
        rows.append(omega + alpha * (value - 0.05) ** 2 + beta * rows[-1])
    return np.array(rows), np.array([p["nu"] for p in own])


@pytest.mark.filterwarnings("ignore:only 7 observations")
@pytest.mark.parametrize("count", [2, 3])
def test_the_filter_and_smoother_equal_a_sum_over_all_paths(count):
    more = {"regime3.omega": 1.0, "regime3.nu": 6.0, "p[3,1]": 0.5, "p[2,3]": 0.3}
    model = TWO.replace(regimes=count).with_params(VALUES | (more if count == 3 else {}))
    x = 2 * X.to_numpy()[:7]
    result, (variances, nu) = mj.fit(model, x, fixed=model.params), plain_variances(model, x)
    densities, moves = student(nu, variances[:-1]).pdf(x[:, None]), result.transition.to_numpy()
    first = np.linalg.matrix_power(moves, 5000)[0]
    paths = np.array(list(itertools.product(range(count), repeat=len(x))))
    prior = first[paths[:, 0]] * moves[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    terms = densities[np.arange(len(x)), paths]

    def given(t, seen):
        shares = np.bincount(paths[:, t], prior * terms[:, :seen].prod(axis=1))
        return shares / shares.sum()

    assert result.loglik == pytest.approx(np.log(prior @ terms.prod(axis=1)), abs=1e-10)
    for kind, ahead in (("predicted", 0), ("filtered", 1), ("smoothed", len(x))):
        expected = [given(t, t + ahead) for t in range(len(x))]
        assert_allclose(result.regime_probabilities(kind), expected, atol=1e-11)
    assert_allclose(result.regime_volatilities**2, variances[:-1], rtol=1e-12)
    assert_allclose(result.regime_durations, 1 / (1 - np.diag(moves)))


@pytest.mark.parametrize("seed", range(6))
def test_the_stationary_distribution_stays(seed):
    random = np.random.default_rng(seed)
    moves = 10.0 ** random.uniform(-9, -0.6, (size := 2 + seed % 3, size))
    moves[np.diag_indices(size)] += 1 - moves.sum(axis=1)
    shares = stationary_distribution(moves)
    assert_allclose(shares @ moves, shares, rtol=1e-13)
    assert shares.sum() == pytest.approx(1)


def test_risk_figures_are_those_of_the_mixture():
    result, (variances, nu) = held(TWO, X), plain_variances(TWO, X.to_numpy())
    weights = result.regime_probabilities("predicted").to_numpy()
    laws = student(nu, variances[:-1])
    assert_allclose(result.pit, (weights * laws.cdf(X.to_numpy()[:, None])).sum(1), atol=1e-10)
    assert_allclose(result.volatility**2, (weights * variances[:-1]).sum(1), rtol=1e-12)
    for level in (1e-6, 0.01, 0.5, 0.99):
        var = result.value_at_risk(level).to_numpy()[:, None]
        assert_allclose((weights * laws.cdf(var)).sum(1), level, rtol=1e-8)

    shares = result.regime_probabilities("filtered").to_numpy()[-1] @ result.transition.to_numpy()
    law, ahead = student(nu, variances[-1]), result.forecast(1, [0.01, 0.95]).iloc[0]
    for level in (0.01, 0.95):
        var = optimize.brentq(lambda x, p=level: shares @ law.cdf(x) - p, -50, 50, xtol=1e-13)
        ends = (-np.inf, var) if level < 0.5 else (var, np.inf)
        tail = integrate.quad(lambda x: x * (shares @ law.pdf(x)), *ends)[0] / min(level, 1 - level)
        assert_allclose(ahead[[f"var_{level}", f"es_{level}"]], [var, tail], rtol=1e-7)


def test_updates_row_by_row_equal_one_filter():
    early = held(TWO, X[:1400])
    whole, last = early.filter(X), early.filter(X[1400:1499]).filter(X[1499:])
    assert_allclose(last.regime_probabilities(), whole.regime_probabilities("filtered")[-1:])
    assert_allclose(last.forecast(), whole.forecast(), rtol=1e-12)


def plain_paths(result, steps, count):
    """Returns by (step, path), with each path's regime drawn before its return."""
    random, moves = np.random.default_rng(0), result.transition.to_numpy()
    variances, nu = plain_variances(TWO, X.to_numpy())
    regime = 1 * (random.random(count) < result.regime_probabilities("filtered").iloc[-1, 1])
    variances, found = np.tile(variances[-1], (count, 1)), []
    for _ in range(steps):
        regime = 1 * (random.random(count) < moves[regime, 1])
        size = np.sqrt(variances[np.arange(count), regime] * (1 - 2 / nu[regime]))
        found.append(size * random.standard_t(nu[regime]))
        variances = (
            np.array([0.05, 0.4]) + np.outer(found[-1] ** 2, [0.08, 0.15]) + variances * [0.7, 0.8]
        )
    return 0.05 + np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize("cumulative", [False, True])
def test_later_steps_equal_a_plain_simulation(cumulative):
    result = held(TWO, X)
    drawn, ahead = plain_paths(result, 5, 1_000_000), result.forecast(5, cumulative=cumulative)
    drawn = drawn.cumsum(axis=0) if cumulative else drawn
    assert_allclose(ahead["variance"], drawn.var(axis=1), rtol=0.02)
    for level in (0.01, 0.05):
        below = drawn < ahead[f"var_{level}"].to_numpy()[:, None]
        assert_allclose(below.mean(axis=1), level, rtol=0.04)
        assert_allclose(ahead[f"es_{level}"], (drawn * below).sum(1) / below.sum(1), rtol=0.02)


@pytest.mark.slow
def test_simulated_regimes_follow_the_chain_and_explain_the_returns():
    drawn = mj.simulate(TWO, 500, paths=200)
    before, after = drawn.regimes[:, :-1], drawn.regimes[:, 1:]
    assert np.mean(after[before == 1] == 2) == pytest.approx(0.05, abs=0.003)
    assert np.mean(after[before == 2] == 1) == pytest.approx(0.2, abs=0.01)
    shocks = []
    for x, regimes in zip(drawn.returns, drawn.regimes - 1, strict=True):
        variances, nu = plain_variances(TWO, x)
        shocks.append(student(nu[regimes], variances[np.arange(500), regimes]).cdf(x)[100:])
    assert stats.kstest(np.ravel(shocks), "uniform").pvalue > 0.01


@pytest.mark.slow
def test_gradients_equal_finite_differences(x64):
    model, x = TWO, X.to_numpy()[:150]
    names, values = zip(*model.params.items(), strict=True)

    @jax.jit
    def figures(theta):
        there = model.with_params(dict(zip(names, theta, strict=True)))
        return there.log_likelihood(x) + 100 * there.value_at_risk(x, 0.05)[-1]

    expected = differences(figures, values, 1e-5)
    assert_allclose(jax.jit(jax.grad(figures))(np.array(values)), expected, rtol=1e-5, atol=1e-5)


class AsMSGARCH(mj.GJR):
    """It starts at its unconditional variance, a step before a return that is not scored."""

    first: float = eqx.field(static=True, default=0.0)

    def __init__(self, first, o):
        super().__init__(o=o)
        self.first = first

    def start(self, before):
        level = self.omega / (1 - self.persistence)
        return (self.all_news(self.first, level)[0] + self.beta[0] * level,)


def msgarch(name):
    """The model at MSGARCH's estimates, the returns that it scores, and its other figures."""
    x = pd.read_csv(market_file("series/smi.csv"))["return"]
    published, normal = reference("regimes")["msgarch"][name]["published"], "normal" in name
    given, variance = published["params"], AsMSGARCH(float(x[0]), 1 - normal)
    model = mj.Model("zero", variance, "normal" if normal else "t", regimes=2, shared="density")
    names = {"omega": "alpha0", "alpha[1]": "alpha1", "gamma[1]": "alpha2", "beta[1]": "beta"}
    values = {f"regime{k}.{n}": given.get(f"{own}_{k}") for n, own in names.items() for k in (1, 2)}
    values |= {"p[1,2]": 1 - given["P_1_1"], "p[2,1]": given["P_2_1"], "nu": given.get("nu")}
    return model.with_params({n: values[n] for n in model.params}), x[1:], published


@pytest.mark.slow
def test_msgarchs_normal_model():
    model, x, published = msgarch("ms2_garch_normal")
    result, row = held(model, x), published["row_2000"]
    assert result.loglik == pytest.approx(published["loglik_from_aic"], abs=1e-6)
    for kind in ("predicted", "filtered", "smoothed"):
        assert result.regime_probabilities(kind).at[1999, 1] == pytest.approx(row[f"{kind}_prob_1"])
    assert result.volatility[1999] == pytest.approx(row["volatility"])
    assert result.forecast().at[1, "variance"] == pytest.approx(published["next_volatility"] ** 2)
    var = [result.value_at_risk(level)[1999] for level in (0.01, 0.05)]
    exact = reference("regimes")["msgarch"]["ms2_garch_normal"]["check"]["row_2000_exact_var"]
    assert_allclose(var, exact, rtol=1e-8)
    assert mj.fit(model, x).loglik >= published["loglik_from_aic"]


@pytest.mark.slow
def test_msgarchs_gjr_with_a_common_t():
    model, x, published = msgarch("ms2_gjr_t_common_nu")
    assert model.log_likelihood(x) == pytest.approx(published["loglik"], abs=0.001)
    result = mj.fit(model, x, covariance="hessian")
    assert result.converged
    assert result.loglik >= published["loglik"]
    assert ((result.params - pd.Series(model.params)).abs() / result.std_errors).max() < 0.2

"""Forecasts, and carrying a result over new data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import maxent_jax as mj
from tests.support import held, reference, sample

X = sample()
GJR = mj.Model(variance="gjr", density="normal").with_params(
    {"gamma[1]": 0.1, "beta[1]": 0.8, "omega": 0.07}
)


@pytest.mark.parametrize(
    ("variance", "p", "o", "q", "values"),
    [
        ("garch", 1, 0, 1, [0.02, 0.05, 0.1, 0.85]),
        ("gjr(2,2,1)", 2, 1, 2, [0.02, 0.05, 0.03, 0.02, 0.1, 0.5, 0.35]),
    ],
)
def test_variance_equals_archs_and_settles(variance, p, o, q, values):
    theirs = pytest.importorskip("arch").arch_model(X, p=p, o=o, q=q).fix(values)
    model = mj.Model(variance=variance, density="normal", initial_variance="backcast")
    ours = held(model.with_params(theirs.params), X).forecast(800, paths=1000)
    assert_allclose(ours["variance"], theirs.forecast(horizon=800).variance.iloc[-1], rtol=1e-10)
    assert ours["variance"].iloc[-1] == pytest.approx(1.0)
    assert (ours["variance_se"] == 0).all()
    assert list(ours.index[[0, -1]]) == [1, 800]


@pytest.mark.parametrize("case", reference("densities")["cases"][::2], ids=lambda c: c["density"])
def test_one_step_risk_equals_the_reference(case):
    model = mj.Model(density=case["density"]).with_params(case["params"] | {"mu": 0.3})
    row = held(model, X).forecast(1, levels=(0.01, 0.05)).iloc[0]
    assert list(row.index) == ["mean", "variance", "var_0.01", "es_0.01", "var_0.05", "es_0.05"]
    exact = [case[key][i] for i in (1, 2) for key in ("ppf", "mean_below_ppf")]
    assert_allclose((row.iloc[2:] - 0.3) / np.sqrt(row["variance"]), exact, atol=1e-8)


def test_gaussian_arma_is_known_exactly():
    constant = {"alpha[1]": 0, "beta[1]": 0, "omega": 4, "mu": 0.1, "ar[1]": 0.6, "ma[1]": 0.3}
    result = held(mj.Model("arma", density="normal").with_params(constant), X)
    response = np.r_[1, 0.9 * 0.6 ** np.arange(5)]
    mean = 0.1 + (0.6 * (X.iloc[-1] - 0.1) + 0.3 * result.residuals.iloc[-1]) * 0.6 ** np.arange(6)
    for cumulative, total in ((False, np.asarray), (True, np.cumsum)):
        found, spread = (
            result.forecast(6, cumulative=cumulative),
            2 * np.sqrt(np.cumsum(total(response) ** 2)),
        )
        assert_allclose(found["mean"], total(mean))
        assert_allclose(found["variance"], spread**2)
        edge = stats.norm.ppf(0.01)
        for column, unit in (("var_0.01", edge), ("es_0.01", -stats.norm.pdf(edge) / 0.01)):
            miss = np.abs(found[column] - total(mean) - spread * unit)
            assert (miss < 0.005 * spread).all()


def test_monte_carlo_errors_are_the_spread_over_seeds():
    result = held(GJR, X)
    rows = np.array([result.forecast(5, seed=seed, paths=4000).iloc[-1] for seed in range(100)])
    assert_allclose(rows[:, 2:6].std(axis=0), rows[:, 7:].mean(axis=0), rtol=0.25)
    assert result.forecast(5, seed=1, paths=4000).iloc[-1].tolist() == rows[1].tolist()


def test_a_skewed_density_changes_the_gjr_forecast():
    model = GJR.replace(density="shannon").with_params({"m3": 0.05})
    variance, z = held(model, X).forecast(2)["variance"], np.linspace(-30, 0, 2001)
    downside = np.trapezoid(z * z * model.density.pdf(z), z)
    assert downside > 0.6
    assert variance[2] == pytest.approx(0.07 + (0.88 + 0.1 * downside) * variance[1])


def test_q_memory_variance_is_the_direct_recursion():
    result = held(mj.Model("zero", "qmemory", "normal"), X)
    squares = list(X**2)
    for _ in range(5):
        weights = (1 + 0.6 * np.arange(len(squares))) ** (-1 / 0.6)
        squares.append(0.1 + 0.9 * weights @ squares[::-1] / weights.sum())
    assert_allclose(result.forecast(5)["variance"], squares[-5:], rtol=1e-8)


def test_egarch_is_simulated_rather_than_plugged_in():
    model = mj.Model(variance="egarch", density="normal").with_params(
        {"alpha[1]": 0.6, "gamma[1]": -0.2}
    )
    found = held(model, X).forecast(2)
    plug_in = found["variance"][1] ** 0.9
    growth = sum(np.exp(a * a / 2) * stats.norm.cdf(a) for a in (0.4, 0.8)) * np.exp(
        -0.6 * np.sqrt(2 / np.pi)
    )
    assert found["variance"][2] == pytest.approx(plug_in * growth, abs=3 * found["variance_se"][2])
    assert plug_in * (growth - 1) > 10 * found["variance_se"][2]


def test_a_moment_that_does_not_exist_is_said_not_to():
    with pytest.warns(mj.DataWarning, match="do not exist"):
        found = held(mj.Model(variance="egarch"), X).forecast(2)
    assert np.isfinite(found.loc[1]).all()
    assert found.loc[2, ["variance", "es_0.01"]].tolist() == [np.inf, -np.inf]
    assert np.isfinite(found.loc[2, "var_0.01"])


def test_filtered_historical_simulation():
    result = held(GJR, X)
    found, z = result.forecast(3, method="historical").loc[1], result.std_residuals
    assert found["var_0.05"] == pytest.approx(np.sqrt(found["variance"]) * z.quantile(0.05))
    assert found["es_0.05"] == pytest.approx(
        np.sqrt(found["variance"]) * z[z < z.quantile(0.05)].mean()
    )


@pytest.mark.parametrize("rule", ["presample", "sample", "backcast"])
def test_filtering_leaks_nothing_from_the_future(rule):
    early = held(mj.Model("sample", density="normal", initial_variance=rule), X[:600])
    longer = X.where(X.index < X.index[900], 9 * X + 1)
    whole = early.filter(longer)
    assert whole.params.equals(early.params)
    assert whole.nobs == 1500
    assert_allclose(whole.volatility[:600], early.volatility, rtol=1e-14)
    assert whole.volatility.iloc[600] ** 2 == pytest.approx(early.forecast()["variance"][1])
    rest = early.filter(longer[600:])
    assert_allclose(rest.volatility, whole.volatility[600:], rtol=1e-14)
    assert rest.loglik == pytest.approx(whole.loglik - early.loglik)
    assert rest.forecast().equals(whole.forecast())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "at least 1"),
        ({"horizon": 2.5}, "whole number"),
        ({"levels": [5]}, "such as 0.01"),
        ({"levels": [0.01, 0.01]}, "each once"),
        ({"method": "bootstrap"}, "method must be"),
        ({"horizon": 5, "levels": [1e-5]}, "more paths, at least 1,000,000 "),
        ({"horizon": 1000, "paths": 10**9}, "over the limit"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(mj.InputError, match=message):
        held(GJR, X).forecast(**options)

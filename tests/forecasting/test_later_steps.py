"""Later steps: their noise, their dates, simulation onwards, and backtests of sums."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import maxent_jax as mj
from maxent_jax.diagnostics import risk_tests
from maxent_jax.forecasting import points
from tests.support import caught, garch, held, sample, student

X = sample()
NORMAL = mj.Model(density="normal")
GJR = mj.Model(variance="gjr").with_params(
    {"alpha[1]": 0.03, "gamma[1]": 0.14, "beta[1]": 0.87, "q": 0.75}
)


@pytest.mark.parametrize(("cumulative", "most"), [(False, 0.001), (True, 0.005)])
def test_the_seed_barely_matters(cumulative, most):
    result = held(GJR, X)
    var = np.array(
        [result.forecast(10, seed=s, cumulative=cumulative)["var_0.01"] for s in range(10)]
    )
    assert (np.ptp(var, axis=0) < most * np.abs(var[0])).all()


@pytest.mark.parametrize("steps", [1, 2, 9, 128])
def test_the_bridge_is_a_rotation_that_sets_the_sum_first(steps):
    rotation = points._bridge(steps)
    assert_allclose(rotation @ rotation.T, np.eye(steps), atol=1e-13)
    assert_allclose(rotation.sum(axis=0), np.sqrt(steps) * np.eye(steps)[0], atol=1e-12)


def test_the_bridge_more_than_makes_up_for_fewer_paths():
    """With no bridge, twice these paths leave a spread of 0.1% in the tenth sum."""
    result = held(GJR, X)
    var = [result.forecast(10, seed=s, cumulative=True).at[10, "var_0.01"] for s in range(20)]
    assert np.std(var) < 0.0008 * abs(np.mean(var))


def test_a_level_does_not_depend_on_the_others():
    result = held(GJR, X)
    alone, among = (result.forecast(10, own) for own in ([0.05], [0.4, 0.01, 0.05]))
    assert_allclose(alone, among[alone.columns], rtol=1e-12)


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("level", [0.01, 0.4, 0.95])
def test_the_second_step_by_quadrature(level, cumulative):
    found = held(GJR, X).forecast(2, [level], cumulative=cumulative)
    first, t = held(GJR, X).forecast()["variance"][1], stats.t(7, scale=np.sqrt(5 / 7))
    z = np.sinh(np.linspace(-6, 6, 4001))
    scale = np.sqrt(0.02 + first * (0.87 + (0.03 + 0.14 * (z < 0)) * z * z))
    centre = np.sqrt(first) * z * cumulative

    def average(values):
        return integrate.simpson(values * t.pdf(z), x=z)

    var = optimize.brentq(lambda x: average(t.cdf((x - centre) / scale)) - level, -20, 20)
    edge = (var - centre) / scale
    below = centre * t.cdf(edge) - scale * t.pdf(edge) * (5 + edge**2) / 6
    beyond = average(below) / level if level < 0.5 else -average(below) / (1 - level)
    assert_allclose(found.iloc[1, 2:4], [var, beyond], rtol=2e-4, atol=5e-5)


@pytest.mark.parametrize("method", ["model", "historical"])
def test_sums_agree_with_plain_simulation(method):
    result, rng = held(GJR, X), np.random.default_rng(0)
    found = result.forecast(10, [0.01, 0.5, 0.99], cumulative=True, method=method)
    variance, total = np.full(400_000, found["variance"][1]), 0.0
    for seed in range(10):
        z = (
            student(400_000, seed=seed)
            if method == "model"
            else rng.choice(result.std_residuals, 400_000)
        )
        total, variance = (
            total + np.sqrt(variance) * z,
            0.02 + variance * (0.87 + (0.03 + 0.14 * (z < 0)) * z * z),
        )
    for level in (0.01, 0.5, 0.99):
        var = found.loc[10, f"var_{level}"]
        assert np.mean(total < var) == pytest.approx(
            level, abs=4 * np.sqrt(level * (1 - level) / 4e5)
        )
        assert total[total > var if level > 0.5 else total < var].mean() == pytest.approx(
            found.loc[10, f"es_{level}"], rel=0.02, abs=0.03
        )


def test_simulation_carries_on_from_the_last_return():
    result = held(GJR, X)
    drawn = result.simulate(3, seed=1)
    assert drawn.returns.shape == (1000, 3)
    assert_allclose(drawn.volatility[:, 0] ** 2, result.forecast()["variance"][1])
    joined = result.filter(np.r_[X, drawn.returns[7]])
    assert_allclose(joined.volatility[-3:], drawn.volatility[7])
    assert np.array_equal(result.simulate(3, seed=1).returns, drawn.returns)
    assert result.simulate(3, None).returns.shape == (3,)


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.bdate_range(end="2024-01-11", periods=301).delete(290), ["2024-01-12", "2024-01-15"]),
        (pd.date_range(end="2024-01-12", periods=300).astype(str), ["2024-01-13", "2024-01-14"]),
        (pd.date_range(end="2024-01-31", periods=300, freq="ME"), ["2024-02-29", "2024-03-31"]),
        (pd.period_range(end="2023-12", periods=300, freq="M"), ["2024-01", "2024-02"]),
        (
            pd.date_range(end="2024-01-12 23:00", periods=300, freq="h", tz="UTC"),
            ["2024-01-13 00:00:00+00:00", "2024-01-13 01:00:00+00:00"],
        ),
    ],
)
def test_rows_can_show_their_dates(index, expected):
    result = held(NORMAL, X[:300].set_axis(index))
    dated = result.forecast(2, dates=True)
    assert list(dated.index.astype(str)) == expected
    assert np.array_equal(dated, result.forecast(2))


def test_dates_that_are_given_or_cannot_be_guessed():
    result = held(NORMAL, X[:300])
    assert result.forecast(2, dates=X.index.delete(300)).index.equals(X.index[301:303])
    rough = X.index[0] + pd.to_timedelta(np.arange(300) ** 2, unit="s")
    for other, dates, message in (
        (result, X.index[:301], "needs 2 labels"),
        (held(NORMAL, X.to_numpy()), True, "have no dates"),
        (held(NORMAL, X[:300].set_axis(rough)), True, "no simple pattern"),
    ):
        with pytest.raises(mj.InputError, match=message):
            other.forecast(2, dates=dates)


def test_a_backtest_of_sums_is_exact_for_a_random_walk_and_sees_no_future():
    x, fixed = X[:400], {"alpha[1]": 0, "beta[1]": 0, "omega": 1.5}
    test = mj.backtest(NORMAL, x, 300, 40, horizon=10, fixed=fixed)
    rows = test.forecasts
    assert_allclose(rows["return"], x.rolling(10).sum()[309:])
    assert rows.index.equals(x.index[309:])
    assert list(test.fits.index) == list(rows.index[::40])
    law = stats.norm(rows["mean"], np.sqrt(15))
    assert_allclose(rows["variance"], 15)
    assert_allclose(rows["var_0.01"], law.ppf(0.01), rtol=0.01)
    assert_allclose(rows["pit"], law.cdf(rows["return"]), atol=0.03)
    errors = rows["log_density"] - law.logpdf(rows["return"])
    assert np.abs(errors).mean() < 0.03
    assert abs(errors.mean()) < 0.005
    one, other = (
        caught(mj.backtest, NORMAL, y, 300, 40, horizon=10)[0].forecasts.iloc[:, 1:7]
        for y in (x, x.where(x.index < x.index[350], 3 * x))
    )
    assert one[:51].equals(other[:51])
    assert one["variance"].iloc[51] != other["variance"].iloc[51]
    assert "Backtest over 10 steps" in str(test.summary())
    with pytest.raises(mj.InputError, match="cannot use regressors"):
        mj.backtest(mj.Model(mj.ARMA(regressors=["a"])), x, 300, horizon=5, regressors={"a": x})


def test_tests_of_overlapping_forecasts_keep_their_size():
    rejected = []
    for z in np.random.default_rng(0).standard_normal((400, 1009)):
        sums = np.convolve(z, np.ones(10), "valid") / np.sqrt(10)
        hits, pit = sums < stats.norm.ppf(0.05), stats.norm.cdf(sums)
        pvalues = [
            risk_tests.kupiec(hits, 0.05).pvalue,
            risk_tests.on_overlapping_forecasts(
                lambda h: risk_tests.kupiec(h, 0.05), 10, hits
            ).pvalue,
            risk_tests.on_overlapping_forecasts(
                lambda h: risk_tests.christoffersen(h, 0.05), 10, hits
            ).pvalue,
            risk_tests.on_overlapping_forecasts(
                lambda u: risk_tests.shortfall(u, 0.05), 10, pit
            ).pvalue,
            risk_tests.on_overlapping_forecasts(risk_tests.berkowitz, 10, pit).pvalue,
            risk_tests.diebold_mariano(sums, 10)[1],
        ]
        rejected.append(np.array(pvalues) < 0.05)
    naive, *spaced, mariano = np.mean(rejected, axis=0)
    assert naive > 0.25
    assert max(spaced) < 0.06
    assert mariano == pytest.approx(0.05, abs=0.03)
    narrow = sums < 0.6 * stats.norm.ppf(0.05)
    assert (
        risk_tests.on_overlapping_forecasts(lambda h: risk_tests.kupiec(h, 0.05), 10, narrow).pvalue
        < 0.01
    )


def test_compare_out_of_sample(command, tmp_path):
    x = pd.Series(garch(student(1500, 4)), X.index, name="x")
    table = mj.compare(["normal", "tsallis"], x, holdout=0.3)
    scores = [mj.fit(m, x[:1050]).filter(x[1050:]).log_densities for m in (NORMAL, mj.Model())]
    assert_allclose(table["log_score"], [one.mean() for one in scores])
    assert table["dm_pvalue"].iloc[1] == pytest.approx(
        risk_tests.diebold_mariano((scores[1] - scores[0]).to_numpy())[1]
    )
    assert table.equals(mj.compare(["normal", "tsallis"], x, holdout=450))
    for holdout in (0, 1500, 2.5, 3, "a"):
        with pytest.raises(mj.InputError, match=r"holdout|held out"):
            mj.compare(["normal"], x, holdout=holdout)
    x.to_csv(path := tmp_path / "r.csv")
    shown = command(
        "compare", path, "--density", "normal", "--density", "tsallis", "--holdout", 450
    )
    assert "Best out of sample: GARCH(1,1), tsallis" in shown.stdout


def test_the_command_has_the_same_powers(command, tmp_path):
    X.to_csv(path := tmp_path / "r.csv")
    model, result = (path, "--density", "normal"), mj.fit(NORMAL, X)
    rows = json.loads(command("forecast", *model, "--dates", "--horizon", 2, "--json").stdout)
    assert [row["date"] for row in rows["forecast"]] == ["2015-10-05", "2015-10-06"]
    drawn = pd.read_csv(io.StringIO(command("simulate", *model, "--carry-on", "--steps", 3).stdout))
    assert_allclose(drawn["return"], result.simulate(3, None).returns, rtol=1e-6)
    test = json.loads(
        command("backtest", *model, "--window", 1480, "--horizon", 10, "--json").stdout
    )
    assert (test["horizon"], len(test["forecasts"])) == (10, 11)

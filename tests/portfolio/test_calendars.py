"""Each asset on its own dates: holidays, listings, endings, weekends, and markets that lag."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import maxent_jax as mj
from maxent_jax.portfolio.numerics.holes import complete_block, completed
from maxent_jax.portfolio.numerics.lags import lagged_correlations, moving_average
from tests.portfolio import support
from tests.portfolio.support import NORMAL, TARGET, dated, panel, shocks
from tests.support import caught, garch, refusal

HELD = {"A": 0.4, "B": 0.3, "C": 0.3}


def fit(returns, *kinds, **options):
    return caught(mj.fit_portfolio, NORMAL, returns, *kinds, copula="normal", **options)[0]


def only(asset):
    return {name: float(name == asset) for name in "ABC"}


@functools.cache
def ragged():
    """A has holidays, B is a listing of 60 returns, and C has other holidays."""
    frame = panel().mask(np.random.default_rng(0).random((1000, 3)) < 0.04)
    frame.iloc[-1] = panel().iloc[-1]
    return frame.assign(B=panel()["B"][-60:]).dropna(how="all")


@pytest.mark.parametrize("correlation", ["dcc", "constant"])
def test_each_margin_is_the_one_that_the_asset_has_alone(correlation, tmp_path):
    found = fit(ragged(), correlation)
    for asset, column in ragged().items():
        alone = caught(mj.fit, NORMAL, column.dropna())[0]
        assert_allclose(found.margins[asset].params, alone.params, rtol=1e-4, atol=1e-7)
        risk = found.forecast(weights=only(asset)).at[1, "var_0.01"]
        assert 100 * np.log1p(risk / 100) == pytest.approx(
            alone.forecast().at[1, "var_0.01"], rel=0.02
        )
    assert_allclose(found.returns, ragged())
    assert found.correlation("A", "B").count() == 60 and "calendars differ" in str(found.summary())
    found.save(tmp_path / "p.mj")
    assert mj.load(tmp_path / "p.mj").covariances().equals(found.covariances())
    again = caught(mj.fit_portfolio, found.margins, ragged(), correlation, "normal")[0]
    assert again.params.equals(found.params) and len(found.plot(paths=4096).axes) == 6


def test_the_recursion_and_the_likelihood_with_holes_are_those_of_a_plain_loop():
    found = fit(ragged())
    (a, b), level = found.params, found.record.fitted.target.level
    matrix, logs, least = level, [], []
    for y in found.scores.to_numpy():
        seen, correlations = ~np.isnan(y), support.unit(matrix)
        joint = stats.multivariate_normal.logpdf(y[seen], cov=correlations[np.ix_(seen, seen)])
        logs.append(joint - stats.norm.logpdf(y[seen]).sum())
        slopes = level[:, seen] @ np.linalg.inv(level[np.ix_(seen, seen)])
        expected = np.outer(slopes @ y[seen], slopes @ y[seen]) + level - slopes @ level[seen]
        matrix = (1 - a - b) * level + a * expected + b * matrix
        least.append(np.linalg.eigvalsh(matrix)[0])
    assert_allclose(found.forecast_correlations(), support.unit(matrix), atol=1e-10)
    own = sum(margin.loglik for margin in found.margins.values())
    assert found.loglik == pytest.approx(own + sum(logs), abs=1e-6) and min(least) > 0


def test_a_short_history_beside_a_long_one_has_stambaughs_estimate():
    y = shocks(1000, TARGET[:2, :2], a=0, b=0, nu=None)
    long, (shared, short) = y[:, 0], y[-60:].T
    slope = shared @ short / (shared @ shared)
    y[:-60, 1] = np.nan
    x = completed(y, np.ones(1000))
    variance = slope**2 * np.mean(long**2) + np.mean((short - slope * shared) ** 2)
    assert_allclose(x.T @ x[:, 1] / 1000, [slope * np.mean(long**2), variance])


@pytest.mark.parametrize("seed", range(3))
def test_holes_of_every_kind_keep_the_correlations_and_a_close_pair(seed):
    random = np.random.default_rng(seed)
    y = random.standard_normal((1500, 30)) + random.standard_normal((1500, 1))
    y[:, 1], y[:, 3] = (y[:, i] + 0.05 * random.standard_normal(1500) for i in (0, 2))
    whole, holed = np.corrcoef(y.T), np.where(random.random(y.shape) < 0.04, np.nan, y)
    holed[:-100, [1, 2, 3]] = holed[1000:, 4] = np.nan
    found = np.corrcoef(completed(holed, np.ones(1500)).T)
    assert np.abs(found - whole)[5:, 5:].max() < 0.04 and np.abs(found - whole).mean() < 0.03
    assert min(found[0, 1], found[2, 3]) > 0.99 and np.linalg.eigvalsh(found)[0] > 0
    rows, columns = complete_block(holed, tall=True)
    assert not np.isnan(holed[np.ix_(rows, columns)]).any() and len(rows) * len(columns) > 12_000


def test_an_asset_that_ended_changes_no_figure_and_cannot_be_held():
    frame, weights = panel().assign(C=panel()["C"][:700]), {"A": 0.5, "B": 0.5, "C": 0}
    found, without = fit(frame, "constant"), fit(frame[["A", "B"]], "constant")
    assert_allclose(
        found.forecast(weights=weights).iloc[:, 1:], without.forecast().iloc[:, 1:], rtol=0.01
    )
    scenarios = found.scenarios(paths=4096)
    stressed = scenarios.stress("mean(A) = -0.1", weights=weights)
    assert stressed.optimise()["C"] == scenarios.optimise("parity")["C"] == 0
    for call in (found.forecast, found.contributions, scenarios.shortfall, stressed.compare):
        assert "'C' must have a weight of 0, since it ended on" in refusal(call, weights=HELD)
    assert "'C' must have" in refusal(fit, frame, "constant", weights=HELD)
    assert "2 must have" in refusal(fit(frame.to_numpy(), "constant").forecast)
    test = functools.partial(mj.backtest_portfolio, NORMAL, frame, 990, copula="normal")
    assert "'C' is held on 2018-10-22, when its returns have ended" in refusal(test)
    assert len(test(weights=weights).forecasts) == 10


def test_a_backtest_waits_for_a_listing_and_matches_the_forecasts_of_its_dates():
    frame = ragged().assign(B=panel()["B"][-120:])
    options = {"copula": "normal", "weights": HELD, "expanding": True}
    test = caught(mj.backtest_portfolio, NORMAL, frame, 500, 200, **options)[0]
    first = frame.index.get_loc(test.forecasts.index[0])
    assert "once 'B' had enough returns" in test.notes[0] and 0 < frame["B"][:first].count() < 100
    assert_allclose(
        test.forecasts["return"], 100 * np.expm1(frame[first:].fillna(0) / 100) @ pd.Series(HELD)
    )
    later = caught(fit(frame[:first]).filter, frame[first:])[0]
    assert_allclose(test.forecasts["log_density"], later.log_densities, atol=1e-4)


def with_a_coin(end):
    days = pd.date_range(panel().index[0], end)
    coin = pd.Series(garch(np.random.default_rng(1).standard_normal(len(days))), days)
    return {"A": panel()["A"][:end], "B": panel()["B"][:end], "C": coin}


@pytest.mark.parametrize(("end", "days"), [("2018-10-25", 1), ("2018-10-26", 3), ("2018-10-28", 1)])
def test_monday_takes_in_a_coins_weekend(end, days):
    given = with_a_coin(end)
    found, alone = fit(given, "constant"), mj.fit(NORMAL, given["C"])
    assert found.returns["C"].sum() == pytest.approx(given["C"].sum())
    assert (found.returns.index[:-1].day_of_week < 5).all()
    saturday, monday = alone.volatility["2018-10-20"], found.volatility.at["2018-10-22", "C"]
    assert monday == pytest.approx(saturday * 3**0.5, rel=1e-4)
    own = alone.forecast(days, cumulative=True).loc[days]
    assert found.forecast_covariances().at[(1, "C"), "C"] == pytest.approx(
        own["variance"], rel=1e-4
    )
    risk = found.forecast(weights=only("C"), dates=True)["var_0.05"]
    assert 100 * np.log1p(risk.iloc[0] / 100) == pytest.approx(own["var_0.05"], rel=0.03)
    assert risk.index[0].day_of_week in (0, 4)


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_holds_a_coin_over_the_weekend(horizon):
    given = with_a_coin("2018-11-02")
    options = {"weights": only("C"), "horizon": horizon, "correlation": "constant"}
    test = mj.backtest_portfolio(NORMAL, given, 988, 20, copula="normal", **options).forecasts
    days, coin = horizon + 2, given["C"][:"2018-10-29"]
    assert test.at[coin.index[-1], "return"] == pytest.approx(
        100 * np.expm1(coin[-days:].sum() / 100)
    )
    own = mj.fit(NORMAL, coin[:-days]).forecast(days, cumulative=True).at[days, "variance"]
    assert test.at[coin.index[-1], "variance"] == pytest.approx(own, rel=0.1)


def hours_apart(size, seed=0):
    """C closes when a fifth of the others' day has passed. Over long spans, all correlate 0.7."""
    random = np.random.default_rng(seed)
    early, late = random.standard_normal((2, size + 1)) * np.sqrt([[0.2], [0.8]])
    common = np.column_stack([(early + late)[1:]] * 2 + [late[:-1] + early[1:]])
    return np.sqrt(0.7) * common + np.sqrt(0.3) * random.standard_normal((size, 3))


def test_sums_over_days_have_the_correlation_of_markets_that_close_hours_apart(tmp_path):
    fit(dated(hours_apart(1000), list("ABC")), "constant").save(tmp_path / "p.mj")
    found, truth = mj.load(tmp_path / "p.mj"), 0.7 * (0.2 + 0.9 * 0.8)
    assert "'C' follows" in " ".join(found.summary().notes)
    simulated = found.scenarios(10, paths=8192).returns
    covariances = found.forecast_covariances(10, cumulative=True).loc[10]
    assert simulated.corr().at["A", "C"] == pytest.approx(truth, abs=0.06)
    assert_allclose(simulated.corr(), support.unit(covariances.to_numpy()), atol=0.03)
    own = [
        margin.forecast(10, cumulative=True).at[10, "variance"] for margin in found.margins.values()
    ]
    assert_allclose(simulated.var(), own, rtol=0.06)


def test_markets_that_close_together_have_no_lag():
    for seed in range(10):
        y = shocks(500, 0.4 + 0.6 * np.eye(12), seed=seed)
        assert lagged_correlations(support.to_scores(y, 7.0), y, np.corrcoef(y.T)) is None


def test_the_moving_average_has_each_steps_covariance_and_the_lagged_one():
    lagged, root = np.diag([0.3, 0.2], -1), np.linalg.cholesky(TARGET)
    steps = list(moving_average([root] * 4, lagged))
    for (earlier, _), (now, before) in itertools.pairwise(steps):
        assert_allclose(now @ now.T + before @ before.T, TARGET)
        assert_allclose(before @ earlier.T, lagged, atol=1e-12)
    now, before = list(moving_average([root] * 4, 9 * lagged))[-1]
    assert_allclose(now @ now.T + before @ before.T, TARGET)

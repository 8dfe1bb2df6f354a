"""The pretrained model in each public function: it works, or is refused with the reason."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from maxent_jax.core.numerics import normal_cdf
from maxent_jax.core.parameters import Layout
from maxent_jax.core.precision import eager
from maxent_jax.dynamics.network import layers
from maxent_jax.dynamics.variances import pretrained
from maxent_jax.forecasting.tabulated_cdf import tabulate_ranges
from tests.pretrained.data import FRAME, MODEL, X, frame
from tests.support import caught, intraday

EARLY = FRAME.set_axis(FRAME.index - pd.Timedelta(weeks=200))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"density": "t"}, "leave density out .* tsallis"),
        ({"density": mj.MaxEnt("tsallis", ["ratio"])}, "leave density out"),
        ({"mean": "ar"}, "its mean is zero"),
        ({"prior": "daily"}, "no parameters to estimate"),
        ({"season": "day"}, "daily returns"),
        ({"hold_back": 5}, "no lags"),
        ({"initial_variance": "backcast"}, "a start of its own"),
        ({"shape_dynamics": "skew"}, "sets the shape"),
        ({"targeting": True}, "cannot be targeted"),
    ],
)
def test_other_parts_are_refused(options, message):
    with pytest.raises(mj.InputError, match=message):
        mj.Model(variance="pretrained", **options)


def test_it_can_replace_and_be_replaced():
    assert mj.Model().replace(variance="pretrained") == MODEL == MODEL.replace()
    assert MODEL.replace(variance="garch").label == "zero, GARCH(1,1), tsallis"
    grid = mj.model_grid(variance=["garch", "pretrained"], density=["normal", "t"], prior="daily")
    assert [model.label for model in grid][2:] == ["pretrained"]
    assert repr(MODEL) == "<Model: pretrained; 14,973 weights>"


@pytest.mark.parametrize(
    "call",
    [
        lambda r: r.conf_int(),
        lambda r: r.influence(),
        lambda r: r.nyblom(),
        lambda r: r.lr_test(r),
        lambda r: r.forecast(coverage=0.9),
        lambda r: mj.estimate(MODEL, X),
        lambda r: mj.sample_posterior(MODEL, X),
        lambda r: mj.fit(MODEL, X, optimizer="adam"),
        lambda r: mj.fit(MODEL, X, loss=mj.QuantileLoss(0.01)),
        lambda r: mj.fit(MODEL, X, weights=np.ones(len(X))),
    ],
)
def test_what_needs_estimates_is_refused(call):
    with pytest.raises(mj.InputError, match="needs estimated parameters"):
        call(mj.fit(MODEL, X))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (X[:59], "got 59, and the pretrained model needs 60"),
        (intraday(), 'intraday: use Model.variance="qscore", season="day"'),
        (X.resample("W").sum(), "weekly: use Model"),
        (X[:100].set_axis(pd.period_range("2010-01", periods=100, freq="M")), "monthly: use"),
        (X[::2], "2 days apart"),
        (pd.concat([X[:500], X[505:].resample("W").sum()]), "the last 60 are weekly"),
        (0 * X, "constant"),
        (FRAME.assign(range=np.log(FRAME["range"])), "not its logarithm"),
    ],
)
def test_unsuitable_data_are_refused_everywhere(data, message):
    for call in (mj.fit, mj.forecast, mj.Model.log_likelihood, mj.train):
        with pytest.raises(mj.InputError, match=message):
            call(MODEL, {"a": data} if call is mj.train else data)
    assert mj.fit_many(MODEL, {"a": X}).errors == {}


def test_other_mistakes_are_named():
    with pytest.raises(mj.InputError, match="sets q itself"):
        mj.fit(MODEL, X, fixed={"q": 0.7})
    with pytest.raises(mj.InputError, match="weekly"):
        caught(mj.fit(MODEL, X[:500]).filter, X[500:].resample("W").sum())
    with pytest.raises(mj.InputError, match="weekly"):
        mj.backtest(MODEL, X.resample("W").sum(), 100)
    with pytest.raises(mj.InputError, match="window must be at least 60"):
        mj.backtest(MODEL, X, 59)
    early, said = caught(mj.fit, MODEL, X, {"range": FRAME["range"].shift(-1)})
    assert "dated a row early" in said and early.loglik == mj.fit(MODEL, X).loglik


@pytest.mark.slow
def test_a_backtest_is_the_filter_and_never_refits():
    test, result = mj.backtest(MODEL, FRAME, 500), mj.fit(MODEL, FRAME)
    assert_allclose(test.forecasts["var_0.01"], result.value_at_risk()[500:], rtol=1e-9)
    assert_allclose(test.forecasts["log_density"], result.log_densities[500:], atol=1e-7)
    assert len(test.fits) == 1 and "training period" not in str(test.summary())


@pytest.mark.slow
def test_scores_in_the_training_period_say_so():
    early = int((EARLY.index[500:] <= "2015-12-31").sum())
    test, said = caught(mj.backtest, MODEL, EARLY, 500)
    assert f"{early} of the 400 forecasts lie in the model's training period" in said
    assert "ends on 2015-12-31" in " ".join(test.summary().notes)
    assert "ends on 2015-12-31" in caught(mj.compare, ["pretrained"], EARLY, holdout=400)[1]
    assert "have no dates" in " ".join(mj.backtest(MODEL, X.to_numpy(), 500).summary().notes)
    own = mj.Model(variance=mj.Pretrained(MODEL.variance.weights, cutoff="2019-12-31"))
    assert own.variance.trained_until == "2019-12-31"
    assert mj.Pretrained(MODEL.variance.weights).cutoff == "unknown"


@pytest.mark.slow
def test_interpolated_shocks_and_tails_match_exact_solves():
    table, quantiles = tabulate_ranges(Layout.of(MODEL.density), MODEL.variance.shape_ranges)
    scores, random = np.linspace(-4, 4, 17), np.random.default_rng(0)
    for shape in random.uniform(*np.transpose([*layers.SHAPE_RANGES.values()]), (6, 2)):
        exact, shapes = MODEL.density.at(shape).ppf(normal_cdf(scores)), np.tile(shape, (17, 1))
        with eager():
            found = jax.vmap(quantiles)(scores, shapes)
            cdf = table.at(exact, table.shares(shapes))[0]
        assert_allclose(found, exact, rtol=2e-3, atol=1e-3)
        assert_allclose(cdf, normal_cdf(scores), atol=3e-4)
        assert_allclose(cdf[3:6], normal_cdf(scores[3:6]), rtol=3e-3)


@pytest.mark.slow
def test_several_days_agree_with_simulation_and_the_backtest():
    result = mj.fit(MODEL, FRAME[:880])
    dates = FRAME.index[880:]
    ahead = result.forecast(10, cumulative=True, dates=dates).iloc[-1]
    drawn = result.simulate(10, 40_000, dates=dates)
    sums = drawn.returns.sum(axis=1)
    assert np.mean(sums < ahead["var_0.05"]) == pytest.approx(0.05, abs=0.004)
    assert sums[sums < ahead["var_0.01"]].mean() == pytest.approx(ahead["es_0.01"], rel=0.06)
    # The sums have no fourth moment, so their own sample variance would settle too slowly.
    assert (drawn.volatility**2).sum(axis=1).mean() == pytest.approx(ahead["variance"], rel=0.02)
    test = mj.backtest(MODEL, FRAME, 880, horizon=10, overlapping=False)
    assert list(test.forecasts.index) == [FRAME.index[889], FRAME.index[899]]
    assert test.forecasts["var_0.01"].iloc[0] == pytest.approx(ahead["var_0.01"], rel=0.03)
    historical = result.forecast(10, cumulative=True, method="historical", paths=4096)
    assert historical.at[10, "var_0.05"] == pytest.approx(ahead["var_0.05"], rel=0.25)


@pytest.mark.slow
def test_simulated_paths_stay_plausible_and_follow_the_filter():
    result, dates = mj.fit(MODEL, FRAME[:650]), FRAME.index[650:]
    drawn = result.simulate(250, 500, dates=dates)
    ratios = np.median(drawn.volatility[:, -20:], axis=1) / result.volatility.median()
    assert 0.7 < np.median(ratios) < 1.4 and ratios.min() > 0.1 and ratios.max() < 15
    assert drawn.std_residuals.std() == pytest.approx(1, abs=0.05)
    later = result.filter(pd.Series(drawn.returns[0], dates))
    assert_allclose(later.volatility, drawn.volatility[0], rtol=1e-9)
    afresh = mj.simulate(MODEL, 250, paths=500)
    assert 0.5 < np.median(afresh.volatility[:, -1]) < 2 and np.isfinite(afresh.returns).all()


def test_a_saved_result_keeps_its_own_weights(tmp_path, monkeypatch):
    for data in (FRAME, X.to_numpy()):
        result = mj.fit(MODEL, data)
        result.save(tmp_path / "a.mj")
        shipped = layers.shipped_weights()
        other = shipped.weights | {"output_bias": shipped.weights["output_bias"] + 1}
        with monkeypatch.context() as patch:
            changed = shipped._replace(weights=other, cutoff="2020-12-31")
            patch.setattr(pretrained.layers, "shipped_weights", lambda changed=changed: changed)
            assert mj.Model(variance="pretrained") != MODEL
            opened = mj.load(tmp_path / "a.mj")
        assert opened.model == MODEL and str(opened.summary()) == str(result.summary())
        assert opened.forecast().equals(result.forecast())


def test_weights_are_saved_and_checked(tmp_path):
    weights = MODEL.variance.weights
    own = mj.Pretrained(weights | {"linear": weights["linear"] / 3}, cutoff="2020-01-31")
    own.save(tmp_path / "own.npz")
    assert mj.Pretrained(tmp_path / "own.npz") == own != MODEL.variance
    mj.fit(MODEL, X).save(tmp_path / "result.npz")
    for given, message in (
        (tmp_path / "result.npz", "not a file of weights"),
        (tmp_path / "none.npz", "cannot read"),
        ({"first": 1.0}, "must be the arrays"),
        (weights | {"first": weights["first"][1:]}, "need shape"),
        (weights | {"output": np.nan * weights["output"]}, "finite"),
        (3, "a path or a mapping"),
    ):
        with pytest.raises(mj.InputError, match=message):
            mj.Pretrained(given)
    with pytest.raises(mj.InputError, match="upgrade"):
        mj.Pretrained(version=2)


def test_many_series_give_one_table_of_risk():
    panel = {"a": FRAME, "b": frame(1)["return"][:700], "short": X[:30]}
    results, said = caught(mj.fit_many, MODEL, panel)
    table = results.forecast()
    assert "1 of 3 columns" in said and "m3" not in results.table
    assert table["inputs"].tolist()[:2] == ["returns+dates+ranges", "returns+dates"]
    assert "it ended on" in table.at["b", "note"] and not table.at["a", "note"]
    for name in "ab":
        alone = mj.fit(MODEL, panel[name]).forecast().iloc[0]
        assert table.at[name, "es_0.05"] == pytest.approx(alone["es_0.05"], rel=1e-12)
        assert table.at[name, "volatility"] ** 2 == pytest.approx(alone["variance"])
    assert np.isnan(table.at["short", "var_0.01"]) and "needs 60" in table.at["short", "note"]


@pytest.mark.parametrize(
    ("data", "measure", "suits"),
    [
        (FRAME, None, True),
        (X[:60], None, True),
        (X[:59], None, False),
        (X.to_numpy(), None, False),
        (intraday(), None, False),
        (X.resample("W").sum(), None, False),
        (pd.concat([X[:500], X[505:].resample("W").sum()]), None, False),
        (X.where(X.abs() > 0.004, 0.0), None, False),
        (FRAME.assign(rv=FRAME["range"]), "rv", False),
    ],
)
def test_it_is_recommended_where_it_suits(data, measure, suits):
    fitted = mj.recommend(data, measure=measure)
    assert fitted.needs_fit
    assert mj.recommend(data, measure=measure, pretrained=True) == (MODEL if suits else fitted)


@pytest.mark.slow
def test_plots_diagnostics_and_ticks(tmp_path):
    result = mj.fit(MODEL, FRAME)
    result.report(tmp_path / "a.html")
    assert "Nothing was estimated" in (tmp_path / "a.html").read_text(encoding="utf-8")
    curve = result.plot("news").axes[0].lines[0].get_ydata()
    assert curve[0] > curve[50] < curve[-1] and result.diagnostics().ks < 2
    rounded = mj.fit(MODEL.replace(tick=0.002), (X / 0.002).round() * 0.002)
    assert rounded.loglik == pytest.approx(mj.fit(MODEL, X).loglik, abs=15)


@pytest.mark.slow
def test_as_the_margins_of_a_portfolio(tmp_path):
    returns = pd.DataFrame({"a": X, "b": 0.6 * X + 0.8 * frame(1)["return"].to_numpy()})
    ranges = {"range": pd.DataFrame({"a": FRAME["range"], "b": np.nan})}
    portfolio = mj.fit_portfolio(MODEL, returns[:-5], "dcc", regressors=ranges)
    assert "and ranges." in portfolio.margins["a"].notes[-1]
    later = portfolio.filter(returns[-5:], regressors=ranges)
    alone = mj.fit(MODEL, FRAME).forecast(5, cumulative=True).at[5, "var_0.05"]
    held = later.forecast(5, [0.05], weights=[1, 0], cumulative=True)
    assert held.at[5, "var_0.05"] == pytest.approx(np.expm1(alone), rel=0.04)
    portfolio.save(tmp_path / "p.mj")
    assert mj.load(tmp_path / "p.mj").forecast().equals(portfolio.forecast())
    test, said = caught(
        mj.backtest_portfolio, MODEL, returns.set_axis(EARLY.index)[:520], window=510
    )
    assert "10 of the 10 forecasts" in said and "training period" in " ".join(test.summary().notes)
    assert (test.forecasts["var_0.01"] < 0).all()

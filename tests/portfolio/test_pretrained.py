"""The pretrained joint model: its estimates against known matrices, and every method with it."""

import functools
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import maxent_jax as mj
from maxent_jax.portfolio.numerics import pretrained, response
from maxent_jax.portfolio.numerics.spectrum import shrunk
from tests.portfolio import support
from tests.portfolio.support import NORMAL, panel
from tests.support import caught, refusal

NETWORK = mj.Model(variance="pretrained")


def currencies():
    return mj.example_currencies()[-700:]


@functools.cache
def joint():
    return mj.fit_portfolio(NETWORK, currencies())


def factor_model(assets, dates, seed=0):
    random = np.random.default_rng(seed)
    loadings = np.column_stack(
        [random.uniform(0.4, 0.8, assets), random.normal(0, 0.15, (assets, 4))]
    )
    truth = support.unit(loadings @ loadings.T + np.diag(random.uniform(0.3, 0.7, assets)))
    return truth, random.standard_normal((dates, assets)) @ np.linalg.cholesky(truth).T


def stein_loss(estimate, truth):
    ratios = np.linalg.eigvals(np.linalg.solve(estimate, truth)).real
    return np.mean(ratios - np.log(ratios) - 1)


@pytest.mark.parametrize(
    ("assets", "dates"), [(3, 500), (60, 500), (60, 60), (200, 60), (250, 600)]
)
def test_shrunk_eigenvalues_are_near_the_true_variances_along_their_vectors(assets, dates):
    (truth, x), weights = factor_model(assets, dates), (1 + np.arange(dates)[::-1] / 150) ** -1.5
    weights /= weights.sum()
    x /= np.sqrt(weights @ x**2)
    raw, axes = np.linalg.eigh((x * weights[:, None]).T @ x)
    ratios = np.diag(axes.T @ truth @ axes) / shrunk(raw, weights)
    assert np.mean(ratios - np.log(ratios) - 1) < 0.04 and 0.7 < ratios[-1] < 1.4


@pytest.mark.parametrize("seed", range(3))
def test_the_correlations_beat_the_samples_and_survive_twins_and_holes(seed):
    truth, x = factor_model(60, 300, seed)
    assert (
        stein_loss(pretrained.correlations_of(x), truth) < stein_loss(np.corrcoef(x.T), truth) / 2
    )
    x[:, 1], x[:-25, 2], x[::9, 3] = x[:, 0], np.nan, np.nan
    found = pretrained.correlations_of(x)
    assert found[0, 1] > 0.999 and np.linalg.eigvalsh(found)[0] > 0
    assert_allclose(pretrained.correlations_of(x[:, ::-1])[::-1, ::-1], found, atol=1e-3)


def test_it_is_the_default_only_where_nothing_asks_for_a_fit():
    assert joint().dependence.correlation == "pretrained" and joint().params.empty
    assert joint().std_errors.empty and joint().converged and joint().method == "none"
    margins = joint().margins
    assert (
        mj.fit_portfolio(
            margins, currencies(), shrinkage=1.0, fixed={"a": 0.01, "b": 0.9, "nu": 8}
        ).dependence.correlation
        == "dcc"
    )
    for options, message in [
        ({"copula": "normal"}, "a t copula of their own"),
        ({"fixed": {"nu": 5}}, "take no fixed"),
        ({"method": "pairs"}, "take no method"),
    ]:
        assert message in refusal(mj.fit_portfolio, margins, currencies(), "pretrained", **options)
    weekly = panel().resample("W").sum()
    assert "for daily returns" in refusal(mj.fit_portfolio, NORMAL, weekly, "pretrained")
    for call in (mj.fit_portfolio, functools.partial(mj.backtest_portfolio, window=100)):
        assert "the pretrained model is for daily returns" in refusal(call, NETWORK, weekly)
    assert "no parameters" in refusal(joint().dependence.log_likelihood, joint().scores)
    assert "2,000" in refusal(mj.fit_portfolio, NETWORK, np.zeros((5, 2001)))


def test_the_likelihood_is_scipys_t_copula_with_the_pooled_volatilities():
    found, day = joint(), currencies().index[-1]
    pit = np.column_stack([margin.pit for margin in found.margins.values()])
    assert_allclose(found.scores, special.ndtri(pit), atol=1e-3)
    covariances, own, scores = found.covariances(day).to_numpy(), 0.0, []
    for (asset, margin), volatility in zip(
        found.margins.items(), np.diag(covariances) ** 0.5, strict=True
    ):
        law = mj.distribution("tsallis", volatility=volatility, **margin.shape_path.loc[day])
        own += law.logpdf(currencies().at[day, asset])
        scores.append(law.cdf(currencies().at[day, asset]))
    y, shape = stats.t.ppf(scores, 8), support.unit(covariances)
    copula = stats.multivariate_t.logpdf(y, shape=shape, df=8) - stats.t.logpdf(y, 8).sum()
    assert found.log_densities[day] == pytest.approx(own + copula)


def test_one_asset_stays_near_its_own_risk_and_the_summary_says_how_far():
    scenarios = joint().scenarios()
    for i, margin in enumerate(joint().margins.values()):
        own = margin.forecast().at[1, "var_0.01"]
        assert np.log1p(scenarios.value_at_risk(np.eye(4)[i])) == pytest.approx(own, rel=0.1)
    assert_allclose(
        scenarios.returns.std() ** 2, np.diag(joint().forecast_covariances()), rtol=0.05
    )
    assert "moves each one's volatility" in " ".join(joint().summary().notes)


def test_no_figure_sees_a_later_row_and_a_backtest_gives_the_same():
    frame = currencies().mask(np.arange(2800).reshape(700, 4) % 53 == 0)
    early = mj.fit_portfolio(NETWORK, frame[:-5])
    later, whole = early.filter(frame[-5:]), mj.fit_portfolio(NETWORK, frame)
    assert_allclose(whole.covariances(frame.index[-5]), early.forecast_covariances(), rtol=1e-6)
    assert_allclose(later.forecast_covariances(), whole.forecast_covariances(), rtol=1e-9)
    test = mj.backtest_portfolio(NETWORK, frame, 695)
    assert_allclose(test.forecasts["log_density"], later.log_densities, atol=1e-6)
    assert test.forecasts["var_0.05"].iloc[0] == pytest.approx(
        early.forecast().at[1, "var_0.05"], rel=0.04
    )
    assert "no fit" in str(test.summary())


def test_a_backtest_pools_a_coins_weekend_as_the_forecast_does():
    days = pd.date_range(currencies().index[0], currencies().index[-1])
    coin = pd.Series(np.random.default_rng(0).standard_t(4, len(days)) / 50, days)
    frame = pd.concat([currencies(), coin.rename("coin")], axis=1, sort=True)
    monday = currencies().index[currencies().index.day_of_week == 0][-1]
    early = mj.fit_portfolio(NETWORK, frame[: monday - pd.Timedelta(days=3)])
    whole = mj.fit_portfolio(NETWORK, frame[:monday])
    assert_allclose(next(whole.run.at([whole.nobs - 1])).scales, early.run.next.scales, rtol=1e-6)


def test_every_method_works_and_a_saved_one_is_the_same(tmp_path):
    joint().save(path := tmp_path / "p.mj")
    loaded = mj.load(path)
    assert str(loaded.summary()) == str(joint().summary())
    assert loaded.forecast(paths=4096).equals(joint().forecast(paths=4096))
    assert loaded.simulate(1, 8).returns.shape == (8, 1, 4)
    assert loaded.constant_correlation_test().df == 6 and np.isfinite(loaded.bic)
    loaded.report(tmp_path / "p.html", views="mean(USD) = -0.002", paths=4096)
    assert "pretrained correlations" in (tmp_path / "p.html").read_text()
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, contents in members.items():
            archive.writestr(name, contents.replace(b'"joint_version": 1', b'"joint_version": 2'))
    assert "upgrade" in refusal(mj.load, path)


def test_fitted_margins_and_more_assets_than_dates():
    found = mj.fit_portfolio(NORMAL, panel(), "pretrained")
    assert_allclose(found.forecast_correlations(), support.TARGET, atol=0.3)
    test = mj.backtest_portfolio(NORMAL, panel(), 995, correlation="pretrained")
    assert len(test.forecasts) == 5 and test.fits["converged"].all()
    truth, x = factor_model(90, 70)
    wide = caught(mj.fit_portfolio, NETWORK, pd.DataFrame(x, panel().index[-70:]))[0]
    risk = wide.forecast(paths=4096).at[1, "variance"]
    assert np.linalg.eigvalsh(wide.forecast_covariances())[0] > 0
    assert risk == pytest.approx(truth.mean(), rel=0.5)


@pytest.mark.slow
def test_the_cheap_response_keeps_the_networks_ten_day_risk(monkeypatch):
    quick = joint().scenarios(10, paths=16_384).returns
    monkeypatch.setattr(response, "_LONGEST", 0)
    exact = joint().scenarios(10, paths=16_384).returns
    assert not quick.equals(exact)
    assert_allclose(
        quick.quantile([0.01, 0.05, 0.99]), exact.quantile([0.01, 0.05, 0.99]), rtol=0.02
    )


def test_the_command_takes_it_for_daily_data_unless_an_option_describes_a_fit(command, tmp_path):
    def model(prices, *options):
        prices.to_csv(tmp_path / "prices.csv")
        printed = command("portfolio", tmp_path / "prices.csv", "--paths", 4096, "--json", *options)
        return json.loads(printed.stdout)["model"]

    prices = np.exp(panel().cumsum() / 100)
    assert model(prices[-300:]).startswith("pretrained")
    assert model(prices[-300:], "--backtest", "--window", 295).startswith("pretrained; pretrained")
    assert (
        model(prices, "--variance", "garch")
        == model(prices, "--correlation", "dcc")
        == "DCC, t copula"
    )
    assert model(prices.set_axis(pd.date_range("2000", periods=1000, freq="W"))) == "DCC, t copula"

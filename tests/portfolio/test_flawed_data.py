"""Halts, filled days, order, units and late stamps, in a portfolio."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from maxent_jax.portfolio.fit import prepare_panel
from tests.portfolio.support import NORMAL, panel
from tests.preparing.support import filled
from tests.support import caught, refusal


def fit(returns, **options):
    return caught(mj.fit_portfolio, NORMAL, returns, copula="normal", **options)[0]


def halted(rows):
    frame = panel().copy()
    frame.iloc[rows, 0] = 0.0
    return frame


@pytest.mark.parametrize("change", [lambda f: f[::-1], filled], ids=["newest first", "filled"])
def test_the_result_is_that_of_the_clean_panel(change, tmp_path):
    found = fit(change(panel()))
    assert found.forecast_covariances().equals(fit(panel()).forecast_covariances())
    found.save(tmp_path / "saved.mj")
    assert found.notes[0].startswith("For 'A', 'B', 'C', ")
    assert mj.load(tmp_path / "saved.mj").notes == found.notes


def test_each_margin_leaves_out_its_own_halts(tmp_path):
    rows = np.r_[400:430, 940:1000]
    found = fit(halted(rows))
    alone = {"A": panel()["A"].drop(panel().index[rows]), "B": panel()["B"]}
    for name, returns in alone.items():
        variance = mj.fit(NORMAL, returns).forecast().at[1, "variance"]
        assert found.forecast_covariances().at[(1, name), name] == pytest.approx(variance, rel=1e-6)
    assert found.returns.equals(halted(rows).rename_axis(columns="asset"))
    assert found.scores["A"].dropna().index.equals(alone["A"].index)
    assert (found.std_errors > 0).all() and np.isfinite(found.loglik)
    assert np.ptp(found.correlation("B", "C")[940:]) > 0.1
    found.save(tmp_path / "saved.mj")
    assert mj.load(tmp_path / "saved.mj").loglik == found.loglik
    assert fit(halted(rows)).params.equals(
        caught(mj.fit_portfolio, found.margins, halted(rows), copula="normal")[0].params
    )


def test_day_by_day_through_a_halt():
    frame, early = halted(slice(990, 996)), fit(panel()[:990])
    daily = early
    for day in range(990, 1000):
        daily = caught(daily.filter, frame[day : day + 1])[0]
        assert daily.returns.index[-1] == frame.index[day] and daily.summary().title
    whole = caught(early.filter, frame[990:])[0]
    assert_allclose(daily.forecast_covariances(), whole.forecast_covariances(), rtol=1e-10)


def test_a_backtest_scores_the_others_through_a_halt():
    frame = halted(slice(990, 996))
    both, alone = (
        caught(mj.backtest_portfolio, NORMAL, frame, 985, copula="normal", weights=weights)[0]
        for weights in ([0.5, 0.5, 0], [1, 0, 0])
    )
    assert alone.forecasts.index.equals(panel().index[np.r_[985:990, 996:1000]])
    assert_allclose(both.forecasts["return"], 100 * np.expm1(frame[985:] / 100) @ [0.5, 0.5, 0])


def test_a_halted_asset_does_not_look_safe():
    def chosen(frame):
        return fit(frame).scenarios(paths=4096).optimise()["A"]

    frame = panel() * [3, 1, 1]
    stopped = frame.copy()
    stopped.iloc[940:, 0] = 0.0
    assert chosen(stopped) == pytest.approx(chosen(frame), abs=0.05)


def units(frame, named=None):
    return caught(prepare_panel, frame, named)[0][1].name


def scaled(spreads, step="B"):
    frame = panel() / panel().std() * spreads
    return frame.set_axis(pd.date_range("1930", periods=1000, freq=step))


@pytest.mark.parametrize(
    ("spreads", "step", "expected"),
    [
        ([0.0002, 0.015, 0.08], "B", "log"),
        ([0.04, 0.07, 0.15], "D", "log"),
        ([0.05, 0.12, 0.22], "ME", "log"),
        ([0.08, 0.15, 0.3], "B", "log-percent"),
        ([0.4, 1.2, 4], "ME", "log-percent"),
        ([0.015, 0.02, 0.04], "min", "log-percent"),
    ],
)
def test_units_that_are_clear(spreads, step, expected):
    assert units(scaled(spreads, step)) == expected


def test_units_that_are_not():
    bonds = scaled([0.07, 0.12, 0.17])
    assert "--units log-percent" in refusal(units, bonds)
    assert [units(bonds, name) for name in ("log", "log-percent")] == ["log", "log-percent"]
    for named in (None, "log"):
        assert "'B' look like percentages" in refusal(units, scaled([0.01, 1.2, 0.01]), named)
    assert "'C' look like percentages" in refusal(units, scaled([0.01, 0.01, 0.08]))
    assert "looks like prices" in refusal(units, 100 + panel().cumsum())
    assert "too large for a fraction" in refusal(units, panel(), "simple")


def test_returns_that_were_read_from_prices_need_no_guess():
    text = np.exp(scaled([0.07, 0.09, 0.08]).cumsum()).to_csv()
    read = caught(mj.read_panel, io.StringIO(text), quiet=True, splits="keep")[0]
    assert units(read) == "log"
    assert units({name: 100 * one for name, one in read.items()}) == "log-percent"


def test_a_coin_that_is_a_day_late():
    random, days = np.random.default_rng(0), pd.date_range("2022-01-03", periods=500)
    coin = pd.Series(random.normal(0, 0.03, 500), days)
    fund = coin.cumsum()[days.day_of_week < 5].diff().dropna()
    fund += random.normal(0, 0.01, len(fund))
    assert "'coin' moves with the day before" in refusal(
        units, {"coin": coin.shift(1, freq="D"), "fund": fund}
    )
    (frame, *_), said = caught(prepare_panel, {"coin": coin, "fund": fund}, None)
    assert frame[frame.index.day_of_week > 0].corr().iloc[0, 1] > 0.9 and "every gap" not in said
    tokyo = 0.55 * fund.shift() + random.normal(0, 0.03, len(fund))
    assert units({"New York": fund, "Tokyo": tokyo}) == "log"

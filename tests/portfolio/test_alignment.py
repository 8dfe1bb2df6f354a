"""Calendars that differ."""

import numpy as np
import pandas as pd
import pytest

import maxent_jax as mj
from maxent_jax.portfolio.fit import prepare_panel
from tests.portfolio.support import NORMAL, panel
from tests.support import caught, refusal

PRICES = 100 * np.exp(panel().cumsum() / 100)
RETURNS = {
    "log": lambda prices: np.log(prices).diff(),
    "simple-percent": lambda prices: 100 * (prices / prices.shift() - 1),
    "changes": lambda prices: prices.diff(),
}


def with_holidays(seed):
    closed = np.random.default_rng(seed).random(PRICES.shape) < 0.05
    closed[:12] = False
    closed[:10, 1] = closed[-4:, 2] = True
    return PRICES.mask(closed)


@pytest.mark.parametrize("units", RETURNS)
@pytest.mark.parametrize("seed", range(3))
def test_no_price_move_is_lost_or_moved(units, seed):
    prices = with_holidays(seed)
    own = {name: RETURNS[units](column.dropna())[1:] for name, column in prices.items()}
    (frame, _, found, _), said = caught(prepare_panel, own, units)
    for name, returns in own.items():
        assert frame[name].dropna().equals(returns)
    assert not said and not found.counts.any() and found.dropped.empty


@pytest.mark.parametrize("units", RETURNS)
def test_daily_returns_are_summed_beside_weekly_ones(units):
    prices = with_holidays(0)["B"].dropna()
    fridays = PRICES["A"][PRICES.index.day_of_week == 4][3:-2]
    own = {"A": RETURNS[units](fridays)[1:], "B": RETURNS[units](prices)[1:]}
    (frame, _, found, _), said = caught(prepare_panel, own, units)
    expected = RETURNS[units](prices.reindex(fridays.index, method="ffill"))
    np.testing.assert_allclose(frame["B"][1:], expected[2:], atol=1e-12)
    assert found.counts[1].sum() + len(frame) == len(own["B"]) and "'B' are summed" in said


def test_daily_returns_wait_for_the_end_of_their_week(tmp_path):
    weekly = panel()["A"].resample("W-FRI").sum()
    whole = pd.DataFrame({"A": weekly, "B": panel()["B"]})
    daily = early = gaussian_of(whole[:987])
    for at in range(987, 1000):
        daily, said = caught(daily.filter, whole[at : at + 1])
        assert ("the new returns are kept" in said) == (whole.index[at].day_of_week < 4)
        daily.save(tmp_path / "p.mj")
        daily = mj.load(tmp_path / "p.mj")
    expected = caught(early.filter, whole)[0].forecast_covariances()
    pd.testing.assert_frame_equal(daily.forecast_covariances(), expected)


def closed_for_three_days(zone=None):
    frame = panel()[:910].tz_localize(zone)
    frame.iloc[897:900, 2] = frame.iloc[900, 0] = np.nan
    return frame


def gaussian_of(frame):
    return caught(mj.fit_portfolio, NORMAL, frame, copula="normal")[0]


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize(("end", "start"), [(899, 899), (900, 898), (901, 901), (905, 901)])
def test_an_update_may_begin_in_a_holiday(end, start, zone, tmp_path):
    frame = closed_for_three_days(zone)
    gaussian_of(frame[:end]).save(tmp_path / "p.mj")
    early = mj.load(tmp_path / "p.mj")
    whole, late = (caught(early.filter, rows)[0] for rows in (frame, frame[start:]))
    np.testing.assert_array_equal(late.returns, frame[start:])
    pd.testing.assert_frame_equal(late.forecast_covariances(), whole.forecast_covariances())


@pytest.mark.parametrize("labels", [lambda i: i, lambda i: i.strftime("%Y-%m-%d")])
def test_updating_day_by_day_passes_through_a_holiday(labels):
    frame = closed_for_three_days()
    daily = early = gaussian_of(frame[:896])
    for at in range(896, 903):
        row = frame[at : at + 1]
        daily, said = caught(daily.filter, row.set_axis(labels(row.index)))
        alone = early.margins["B"].filter(frame["B"][: at + 1]).forecast().at[1, "variance"]
        assert daily.forecast_covariances().at[(1, "B"), "B"] == pytest.approx(alone) and not said
    whole = caught(early.filter, frame[:903])[0]
    pd.testing.assert_frame_equal(daily.forecast_covariances(), whole.forecast_covariances())
    assert "there is a gap" in refusal(caught(early.filter, frame[896:898])[0].filter, frame[907:])
    assert "no returns for 'C'" in refusal(early.filter, panel()[800:].assign(C=np.nan))
    stale = early.filter(panel()[896:].assign(C=np.nan))
    assert "'C' must have a weight of 0, since it ended on 2018-06-11" in refusal(stale.forecast)


def test_a_price_that_comes_late_is_added():
    frame, last = panel()[:900], panel()[899:900]
    early = gaussian_of(frame[:899]).filter(last.assign(B=np.nan))
    late, whole = early.filter(last.assign(A=np.nan, C=np.nan)), early.filter(last)
    pd.testing.assert_frame_equal(late.forecast_covariances(), whole.forecast_covariances())
    assert "too few" in refusal(late.constant_correlation_test)
    assert len(late.plot("volatility").axes[0].lines[0].get_xdata()) == 900


def test_results_that_failed_on_holidays_say_so():
    frame = closed_for_three_days()
    with pytest.raises(mj.InputError, match=r"'A' has no result.*NaN.*Pass the Model itself"):
        caught(lambda: mj.fit_portfolio(mj.fit_many(NORMAL, frame), frame))


def test_dates_match_whatever_their_zone_type_or_order():
    frame = panel()
    own = {
        "A": frame["A"].tz_localize("Asia/Tokyo"),
        "B": frame["B"].tz_localize("America/New_York")[::-1],
        "C": frame["C"].set_axis(frame.index.strftime("%Y-%m-%d")),
    }
    np.testing.assert_array_equal(prepare_panel(own, None)[0], frame)


def test_returns_that_have_lost_their_holidays_are_noticed():
    _, said = caught(prepare_panel, np.log(with_holidays(0)).diff(), None)
    assert "drop each column's missing prices" in said


def test_duplicates_are_named_with_few_more_dates_than_assets():
    x = np.random.default_rng(0).standard_normal((40, 30))
    x[:, 1] = x[:, 0]
    assert "are duplicates" in refusal(prepare_panel, x, None)


def hourly(series):
    return series.set_axis(pd.date_range("2020-01-01", periods=len(series), freq="h"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda f: {"A": f["A"], "B": f["B"][:4].set_axis(f.index[[0, 1, 1, 2]])},
            "for 'B', the index has repeated",
        ),
        (
            lambda f: {"A": hourly(f["A"]), "B": hourly(f["B"]).tz_localize("UTC")},
            "only one of 'A' and 'B' has a time zone",
        ),
    ],
)
def test_what_cannot_be_aligned(change, message):
    with pytest.raises(mj.InputError, match=message):
        prepare_panel(change(panel()), None)

"""Returns that cover one period, under different stamps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from maxent_jax.portfolio.fit import prepare_panel
from tests.portfolio.support import panel
from tests.support import caught, refusal

VALUES = panel().to_numpy()
DAYS = pd.bdate_range("2019-01-01", periods=len(VALUES))


def dated(*indexes):
    return {
        n: pd.Series(VALUES[: len(i), k], i)
        for k, (n, i) in enumerate(zip("ABC", indexes, strict=False))
    }


def every(step, count=120):
    return pd.date_range("2001-01-01", periods=count, freq=step)


@pytest.mark.parametrize("steps", ["ME BME", "MS BME", "QE BQE", "W-FRI W-MON", "W-SUN W-FRI"])
@pytest.mark.parametrize("in_one_frame", [False, True])
def test_periods(steps, in_one_frame):
    one, other = map(every, steps.split())
    given = dated(one, other)
    frame, _, found, data_warnings = prepare_panel(
        pd.DataFrame(given) if in_one_frame else given, None
    )
    assert np.array_equal(frame, VALUES[:120, :2]) and not data_warnings and not len(found.dropped)
    assert list(frame.index) == list(map(max, one, other))


def test_daily_returns_beside_calendar_months():
    daily = pd.Series(VALUES[:, 0], DAYS)[:"2022-07"]
    monthly = pd.Series(VALUES[:, 1], DAYS)[:"2022-07"].resample("ME").sum()
    frame = caught(prepare_panel, {"A": daily, "B": monthly}, None)[0][0]
    assert_allclose(frame["A"][1:], daily.resample("ME").sum()[1:], atol=1e-12)


def test_weeks_that_are_dated_by_the_sunday_before():
    fridays = every("W-FRI", 400)
    said = refusal(prepare_panel, dated(fridays, fridays - pd.Timedelta(days=5)), None)
    assert "'A' moves with the week before of 'B'" in said


def at(clock, zone, shown=None, days=0):
    times = DAYS + pd.Timedelta(clock + ":00") + pd.Timedelta(days=days)
    return times.tz_localize(zone).tz_convert(shown or zone)


STAMPS = {
    "the open in New York": at("09:30", "America/New_York", "UTC"),
    "the close in London": at("16:30", "Europe/London"),
    "the open in Sydney": at("10:00", "Australia/Sydney", "UTC"),
    "midnight in Tokyo": at("00:00", "Asia/Tokyo", "UTC"),
    "midnight in London": at("00:00", "Europe/London", "UTC"),
    "the evening before": at("17:00", "America/New_York", "UTC", days=-1),
    "New York's close in Tokyo": at("16:00", "America/New_York", "Asia/Tokyo"),
    "an hour with no zone": DAYS + pd.Timedelta(hours=15),
}


@pytest.mark.parametrize("name", STAMPS)
@pytest.mark.parametrize("other", [DAYS, at("15:00", "Asia/Tokyo")], ids=["dates", "times"])
def test_daily_bars_meet_on_their_trading_date(name, other):
    frame, _, _, data_warnings = prepare_panel(dated(STAMPS[name], other), None)
    assert (
        np.array_equal(frame, VALUES[:, :2])
        and list(frame.index) == list(DAYS)
        and not data_warnings
    )


def test_a_market_that_trades_from_sunday_keeps_its_afternoons():
    sundays = DAYS - pd.Timedelta(days=1)
    closes = (sundays + pd.Timedelta(hours=16)).tz_localize("Asia/Jerusalem")
    frame = prepare_panel(
        {"A": panel()["A"].set_axis(closes), "B": panel()["B"][::-1].set_axis(DAYS)}, None
    )[0]
    assert list(frame["A"].dropna().index) == list(sundays)


def test_stamps_that_agree_are_kept():
    times = STAMPS["the close in London"]
    frame = caught(prepare_panel, dated(times, times.delete(5)), None)[0][0]
    assert list(frame.index) == list(times)


@pytest.mark.parametrize(
    "indexes",
    [
        (STAMPS["the evening before"], STAMPS["the open in Sydney"], DAYS),
        (every("W-FRI", 1000), every("W-THU", 1000), every("W-SUN", 1000)),
    ],
    ids=["trading date", "week"],
)
def test_a_saved_portfolio_takes_one_row_at_a_time(indexes, tmp_path):
    whole = dated(*indexes)
    fitted = mj.fit_portfolio(mj.Model(), {name: one[:-4] for name, one in whole.items()})
    assert "were matched by" in str(fitted.summary())
    fitted.save(tmp_path / "saved")
    carried = mj.load(tmp_path / "saved")
    for row in range(len(VALUES) - 4, len(VALUES)):
        carried = carried.filter({name: one.iloc[[row]] for name, one in whole.items()})
        assert np.array_equal(carried.returns, VALUES[[row]])
    assert_allclose(carried.forecast_covariances(), fitted.filter(whole).forecast_covariances())


def test_first_days_of_months_that_are_stored_in_utc():
    firsts = every("MS").tz_localize("Europe/Berlin").tz_convert("UTC")
    assert np.array_equal(prepare_panel(dated(firsts, every("ME")), None)[0], VALUES[:120, :2])


def test_a_period_that_comes_twice():
    whole = pd.DataFrame(VALUES, every("W-FRI", len(VALUES)))
    early = whole.rename({whole.index[-1]: whole.index[-1] - pd.Timedelta(days=2)})
    fitted = mj.fit_portfolio(mj.Model(), early)
    assert "is in the same week" in refusal(fitted.filter, whole[-1:])
    assert_allclose(fitted.filter(whole[-2:]).forecast_covariances(), fitted.forecast_covariances())

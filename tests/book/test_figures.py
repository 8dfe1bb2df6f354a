"""A book's figures, against arithmetic done by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from tests.book.support import POSITIONS, book, by_hand, make, prices
from tests.support import caught, refusal


def simulated(horizon=1):
    moves = book().portfolio.scenarios(horizon, paths=4096).returns
    return pd.DataFrame(by_hand(1 + moves, -100 * np.log1p(moves["DE10Y"])))


def test_exposures_and_value():
    expected = [12_000, -3000, 5000, 20_000, -3750, 7000, 6000]
    assert_allclose(book().exposures, expected)
    assert book().value == pytest.approx(12_000 - 3000 + 5000 + 2500 + 7000 + 6000)
    assert any("BRK.B as BRK-B" in note for note in book().notes)


@pytest.mark.parametrize("horizon", [1, pytest.param(10, marks=pytest.mark.slow)])
def test_risk_its_parts_and_each_alone_follow_from_the_joint_models_paths(horizon):
    each, level = simulated(horizon), 1 / 64
    tail = each.loc[each.sum(axis=1).nsmallest(64).index]
    risk, parts = book().risk(horizon, [level]), book().contributions(horizon, [level])
    assert_allclose(risk.iloc[2:], [tail.sum(axis=1).max(), tail.sum(axis=1).mean()])
    assert_allclose(parts.iloc[:, -1], tail.mean(), atol=1e-9)
    assert_allclose(book().standalone(horizon, [level]).iloc[:, 2], np.sort(each, axis=0)[63])
    for by in ("symbol", "Desk", "currency", "kind"):
        assert_allclose(book().contributions(horizon, [level], by=by).sum().iloc[1:], risk)
    assert "there are 'symbol'" in refusal(book().contributions, by="trader")


def test_a_yield_moves_in_its_own_units_and_one_factor_is_enough():
    alone, _ = make("symbol,dv01\nDE10Y,30")
    own = mj.fit(mj.Model(variance="pretrained"), prices()["DE10Y"].diff().dropna())
    assert alone.risk()["variance"] ** 0.5 == pytest.approx(
        3000 * own.forecast(1)["variance"].iloc[0] ** 0.5, rel=0.1
    )
    assert len(alone.backtest(5).forecasts) == 5 and alone.value == 0


def test_lots_that_cancel_still_have_parts():
    flat, _ = make("symbol,quantity,desk\nAAA,10,a\nAAA,-10,b\nBRK-B,50,c")
    parts = flat.contributions(by="desk")["es_0.01"]
    assert parts["a"] == pytest.approx(-parts["b"]) and parts["a"] < 0


def test_replays_historical_simulation_and_the_worst_days():
    past = prices()
    ratio, rise = past.loc["2023-06-02"] / past.loc["2023-03-01"], past["DE10Y"]
    expected = by_hand(ratio, rise["2023-06-02"] - rise["2023-03-01"])
    assert_allclose(book().replay("2023-03-01", "2023-06-04"), list(expected.values()))
    for days in (1, 10):
        profits = sum(by_hand(past / past.shift(days), rise.diff(days)).values())
        risk = book().risk(days, method="historical")
        assert_allclose(
            risk[["var_0.01", "es_0.01"]], profits[-500:].nsmallest(5).agg(["max", "mean"])
        )
        worst = book().worst().loc[days]
        assert worst["end"] == profits.idxmin() and worst["profit"] == pytest.approx(profits.min())
    assert "do not cover" in refusal(book().replay, "March 2020")
    assert "do not cover" in refusal(book().replay, "2024-06-20", "2024-07-01")
    assert "the day before" in refusal(book().replay, "2023-03-01", "2023-03-01")
    assert "2020-01-31" in refusal(book().replay, "01/02/2023", "2023-06-01")


def test_what_did_not_exist_or_is_not_shocked_follows_its_regression():
    past = prices()
    noise = np.random.default_rng(1).normal(0, 0.002, len(past)).cumsum()
    past["NEW"] = (past["AAA"] ** 2 * np.exp(noise))["2023-06":]
    young, _ = make("symbol,value\nAAA,1000\nNEW,1000", past)
    covariances = young.portfolio.forecast_covariances().loc[1]
    slope = covariances.loc["NEW", "AAA"] / covariances.loc["AAA", "AAA"]
    profits, warned = caught(young.replay, "2022-03-01", "2022-09-01")
    assert 1.7 < slope < 2.3 and "'NEW'" in warned
    assert profits.attrs == {"estimated": ["NEW"], "estimated_share": pytest.approx(0.5)}
    assert profits["NEW"] == pytest.approx(1000 * ((1 + profits["AAA"] / 1000) ** slope - 1))
    assert_allclose(young.shock({"AAA": "-60%"}), [-600, 1000 * (0.4**slope - 1)])
    assert_allclose(young.shock({"AAA": -1}, "fixed"), [-1000, 0])
    assert "'NEW' count only after" in young.backtest(230).notes[0]


def test_shocks_of_each_kind():
    ratio = pd.Series(1.0, prices().columns)
    ratio[["VOD.L", "GBPUSD", "USDJPY", "BRK-B"]] = 0.5, 0.9, 1 / 1.2, 1.1
    moves = {"VOD.L": -0.5, "GBP/USD": "-10%", "JPYUSD": 0.2, "BRK.B": 0.1, "DE10Y": "150bp"}
    assert_allclose(book().shock(moves, "fixed"), list(by_hand(ratio, 1.5).values()), atol=1e-9)
    assert (
        book().shock({"TLT": -0.2})["AAA"] < -500 and not book().shock({"TLT": -0.2}, "fixed").any()
    )
    for wrong, cause in [
        ({"AAA": -10}, "-0.1 or -10%"),
        ({"DE10Y": 50}, "50bp"),
        ({"DE10Y": "1%"}, "basis points"),
        ({"ZZZ": 0.1}, "no prices"),
        ({"JPYUSD": 0.1, "USDJPY": 0.1}, "already shocked"),
    ]:
        assert cause in refusal(book().shock, wrong)


def test_a_trade_is_the_difference_of_two_books_and_a_hedge_is_best():
    after, _ = make(POSITIONS + "NK,-2,,,100,JPY,x\nDE10Y,,,5,,GBP,x\nVOD.L,100,,,,GBX,x")
    change = book().incremental({"NK": -2, "DE10Y": 5, "VOD.L": 100})
    assert_allclose(change, after.risk() - book().risk())
    wider, _ = make(POSITIONS + "TLT,500,,,,USD,x")
    assert_allclose(book().incremental({"TLT": 500}), -wider.incremental({"TLT": -500}))
    best = book().hedge("TLT")["quantity"]
    near = [book().incremental({"TLT": best * k})["es_0.01"] for k in (0.97, 1, 1.03)]
    assert best < 0 and np.argmax(near) == 1
    alone, _ = make("symbol,quantity\nAAA,10")
    assert alone.hedge("AAA")["quantity"] == pytest.approx(-10)
    assert "'ZZZ', there are no prices" in refusal(book().incremental, {"ZZZ": 1})


def test_a_currency_pair_is_a_forward_that_offsets_the_cash():
    yen, _ = make("symbol,quantity\nJPY,150000")
    assert yen.hedge("USDJPY")["quantity"] == pytest.approx(1000)


def test_views_are_on_returns_and_the_figures_in_money():
    stressed = book().stress(["mean(VOD.L) = -0.01", "mean(DE10Y) = 0.02"])
    chances = stressed.probabilities.to_numpy()
    assert chances @ stressed.returns["DE10Y"] == pytest.approx(0.02)
    parts = book().contributions(views=stressed)
    assert_allclose(parts["mean"], chances @ simulated(), atol=1e-9)
    assert parts["es_0.01"].sum() == pytest.approx(stressed.shortfall())
    assert book().contributions(views="mean(TLT) = -0.01").loc["AAA", "mean"] < -20


def test_a_backtest_holds_todays_money_and_sees_no_later_price():
    past, tested = prices(), book().backtest(3)
    profits = sum(by_hand(past / past.shift(), past["DE10Y"].diff()).values())
    assert_allclose(tested.forecasts["return"], profits[-3:])
    values = book().positions[["symbol", "currency", "value"]][:4]
    values["value"] /= np.where(values["currency"] == "GBP", 1.25, 1)
    today, _ = make(values)
    values.loc[3, "value"] *= 1.25 / past["GBPUSD"].iloc[-2]
    eve, _ = make(values, past[:-1], paths=32_768)
    assert today.backtest(1).forecasts["var_0.05"].iloc[0] == pytest.approx(
        eve.risk()["var_0.05"], rel=0.04
    )
    assert tested.tests.loc[0.01, "traffic_light"] in ("green", "yellow", "red")

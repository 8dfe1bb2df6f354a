"""Positions and prices as they come, and what stops a run."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from tests.book.support import LAST, POSITIONS, book, make, prices
from tests.support import caught, market_file, refusal


@pytest.mark.parametrize("name", ["broker-positions", "fund-holdings", "share-counts"])
def test_the_layouts_of_brokers_and_funds(name):
    files = (market_file(f"field/books/{each}.csv") for each in (name, "prices"))
    exposures = mj.read_book(*files, quiet=True).exposures
    assert_allclose(exposures, [15_436.5, 583.2, 1510.4, 350.6][: 3 + (name != "share-counts")])


def test_a_folder_a_long_file_and_several_files_are_alike(tmp_path):
    past = prices()
    (folder := tmp_path / "each").mkdir()
    for name, column in past.items():
        column.rename("Close").to_csv(folder / f"{name}.csv")
    (folder / "notes.txt").write_text("These came from a vendor.")
    past.stack().rename_axis(["date", "symbol"]).rename("close").to_csv(tmp_path / "long.csv")
    past.iloc[:, :-1].to_csv(tmp_path / "wide.csv")
    past["DE10Y"].map("{:.12f}%".format).to_csv(tmp_path / "yield.csv")
    (tmp_path / "held.csv").write_text(POSITIONS.replace(",", ";"))
    for sources in (["each"], ["long.csv"], ["wide.csv", "yield.csv"]):
        read = mj.read_book(tmp_path / "held.csv", *(tmp_path / s for s in sources), quiet=True)
        assert_allclose(read.exposures, book().exposures)
        assert_allclose(read.prices, book().prices, atol=1e-11)
    assert_allclose(make(pd.read_csv(io.StringIO(POSITIONS)))[0].exposures, book().exposures)


@pytest.mark.parametrize(
    ("text", "exposure", "value"),
    [
        ("symbol,quantity,currency\nVOD.L,1000,GBX", 1000, 1000),
        ("symbol,quantity,currency,price\nVOD.L,1000,GBP,0.80", 1000, 1000),
        ("symbol,quantity,currency,price,value\nVOD.L,1000,GBP,80,800", 1000, 1000),
        ("symbol,quantity,currency,multiplier\nVOD.L,10,GBP,1", 1000, 1000),
        ("symbol,quantity,currency,multiplier\nVOD.L,1000,GBP,0.01", 1000, 1000),
        ("symbol,value,currency\nVOD.L,800,GBP", 1000, 1000),
        ("symbol,Market Value (USD),currency\nVOD.L,1000,GBP", 1000, 1000),
        (
            "symbol,shares,market value,currency,market currency\nVOD.L,1000,1000,USD,GBP",
            1000,
            1000,
        ),
        ("symbol,quantity,side\nAAA,5,Short", -1000, -1000),
        ("symbol,quantity,value\nAAA,5,(1000)", -1000, -1000),
        ("symbol,quantity,multiplier,value\nAAA,1,5,-70", 1000, 0),
        ("symbol,value,kind\nAAA,1000,future", 1000, 0),
        ("symbol,quantity,multiplier,asset class\nAAA,1,5,Equity", 1000, 1000),
        ("symbol,dv01,notional\nDE10Y,-10,5000000", 1000, 0),
        ("symbol,quantity\nJPY,150000", 1000, 1000),
        ("symbol,quantity,market value,currency\nJPY,150000,1000,USD", 1000, 1000),
        ("Symbol,Quantity,Type\nAAA,5,Cash", 1000, 1000),
        ("symbol,quantity\nUSDJPY,1000", 1000, 0),
        ("symbol,value\nCASH_JPY,75000\nCash (GBP),400", 1000, 1000),
        ("symbol,quantity,Point Value\nAAA,1,5", 1000, 0),
        ("symbol,quantity,price,market value,notional value,type\nAAA,1,200,0,1000,FUT", 1000, 0),
        ("symbol,Market Value (USD '000)\nAAA,1", 1000, 1000),
        ("symbol,Market Value ($m)\nAAA,0.001", 1000, 1000),
        ("symbol,dv01,Pay/Receive\nDE10Y,15,Pay\nDE10Y,5,Receive", 1000, 0),
        ("symbol,DV01 (USD),currency\nDE10Y,-10,GBP", 1000, 0),
        ("symbol,quantity\naaa,5\nGONE,0", 1000, 1000),
    ],
)
def test_one_position_in_many_spellings(text, exposure, value):
    made, warned = make(text)
    assert_allclose([made.exposures.sum(), made.value], [exposure, value])
    assert not warned


def test_rates_either_way_up_across_and_under_another_name():
    assert make("symbol,quantity\nJPY,187500", currency="GBP")[0].value == pytest.approx(1000)
    past = prices().rename(columns={"USDJPY": "JPY=X", "GBPUSD": "DEXUSUK", "NK": "7203.T"})
    made, _ = make("symbol,quantity\n7203,5\nGBP,800", past, proxies={"GBPUSD": "DEXUSUK"})
    assert_allclose(made.exposures, [1000, 1000])
    past = past.rename(columns={"JPY=X": "DEXJPUS", "7203.T": "0388.T"})
    assert make({"388": 5}, past, proxies={"USDJPY": "DEXJPUS"})[0].value == pytest.approx(1000)
    assert "upside down" in refusal(mj.Book, {"388": 5}, past, proxies={"JPYUSD": "DEXJPUS"})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("symbol,quantity\nAAA,1\nX1,1\nX2,1", "'X1', 'X2', there are no prices"),
        ("symbol,quantity,currency\nAAA,1,CHF", "'AAA', there is no exchange rate for CHF"),
        ("symbol,quantity\nAAA,1\nAAA 240119C00150000,1", "'AAA 240119C00150000', options"),
        ("symbol,quantity,type\nAAA,1,Stock\nAAA,1,Put", "'AAA option', options"),
        ("symbol,quantity\nVOD.L,1", "pence"),
        ("symbol,quantity,currency\nVOD.L,1,GBP", "pence"),
        ("symbol,value,currency\nVOD.L,1,GBX", "hundredths"),
        ("symbol,quantity,currency\nVOD,1,USD", "such a symbol are in GBP"),
        ("symbol,quantity,price\nAAA,1,100", "price gives 100"),
        ("symbol,quantity,value\nAAA,1,10000", "value gives 10,000"),
        ("symbol,quantity,kind\nNK,1,Futures", "needs its multiplier"),
        ("symbol,quantity\nDE10Y,1", "DE10Y"),
        ("symbol,contracts\nNK,1", "needs its multiplier"),
        ("symbol,value,type\nAAA,1,Cash\nX1,1,Cash", "'X1', there are no prices"),
        ("date,symbol,quantity\n2024-06-27,AAA,1\n2024-06-28,AAA,2", "several dates"),
        ("symbol,dv01\nAAA,1", "a yield in percent"),
        ("symbol,weight\nAAA,1", '"quantity", "value" or "dv01"'),
        ("symbol,quantity\nTLT,1\nAAA,ten", "'AAA' has 'ten'"),
        ("symbol,value\nCash,10", "no risk"),
        ("symbol,value\nAAA,10\nTLT,10\nTotal,50", "add up to 20"),
    ],
)
def test_what_cannot_be_priced_is_refused_by_name(text, cause):
    assert cause in refusal(mj.Book, io.StringIO(text), prices())


def test_proxies_and_what_is_left_out_are_measured():
    text = "symbol,quantity,price,type\nAAA,30,,\nNEWCO,300,10,\nOLD,100,10,\nAAA,1,,Call\nX,1,,"
    made, warned = make(text, proxies={"NEWCO": "TLT"}, leave_out=["OLD", "AAA option", "X"])
    assert_allclose(made.exposures, [6000, 3000])
    assert "1,000 USD, or 10.0% of the gross exposure, and an unknown amount for" in warned
    assert "30.0% of the gross exposure has only the risk of a proxy" in warned
    assert made.shock({"TLT": -0.1}, "fixed")["NEWCO"] == pytest.approx(-300)
    assert "no position is named 'APPL'" in make(leave_out="APPL")[1]
    assert "own price or value" in refusal(mj.Book, {"X": 1}, prices(), proxies={"X": "TLT"})


def test_short_ended_split_and_stale_prices_matter_only_if_held():
    past = prices()
    past.loc[:"2024-05", "AAA"] = past.loc["2024-05":, "NK"] = past.loc["2024-06-28":, "VOD.L"] = (
        np.nan
    )
    past.loc[:"2024-06-24", "TLT"] *= 4
    assert not make({"BRK-B": 1}, past)[1]
    for symbol, cause in (("AAA", "under the 60"), ("NK", "end on 2024-04-30"), ("TLT", "split")):
        assert cause in refusal(mj.Book, {"BRK-B": 1, symbol: 1}, past)
    assert make({"AAA": 2}, past, proxies={"AAA": "BRK.B"})[0].value == 2 * LAST["AAA"]
    assert "that of 2024-06-27" in make("symbol,value\nVOD.L,1\nBRK-B,1", past)[1]
    assert "over 2% from" in make(f"symbol,quantity,price\nAAA,1,{1.15 * LAST['AAA']}")[1]
    assert "not daily" in caught(refusal, mj.Book, {"AAA": 1}, prices()[::5])[0]

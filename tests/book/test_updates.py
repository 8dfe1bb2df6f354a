"""The morning: new rows, new positions, the saved file and the command."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from tests.book.support import POSITIONS, by_hand, make, prices
from tests.support import caught, refusal

HELD = POSITIONS.replace("BRK.B,,-3000", "BRK.B,-7.5,")
NETWORK = mj.Model(variance="pretrained")


def test_one_row_or_an_overlap_gives_the_full_run_and_a_saved_book_is_the_same(tmp_path):
    past, whole = prices(), make(HELD)[0]
    make(HELD, past[:-1])[0].save(tmp_path / "book.mj")
    eve = mj.load(tmp_path / "book.mj")
    fresh = past[-100:].copy()
    fresh.loc[:, "AAA"] *= np.r_[np.full(50, 0.99), np.ones(50)]
    long = past[-1:].stack().rename_axis(["Date", "Symbol"]).rename("Close").reset_index()
    long.drop(columns="Date").to_csv(day := tmp_path / "2024-06-28.csv", index=False)
    for new in (long, day, past[-1:], past.iloc[-1], past[-2:], past[-30:], past):
        assert_allclose(eve.update(new).risk(), whole.risk(), rtol=1e-9)
    adjusted = past.assign(AAA=past["AAA"] * np.r_[np.full(590, 0.99), np.ones(50)])
    assert_allclose(eve.update(fresh).risk(), make(HELD, adjusted)[0].risk(), rtol=1e-9)
    (today := eve.update(past[-1:])).save(tmp_path / "book.mj")
    again = mj.load(tmp_path / "book.mj")
    pd.testing.assert_frame_equal(again.positions, today.positions)
    assert again.notes == today.notes and again.change.risk.equals(today.change.risk)


def test_a_new_bar_has_its_true_range(tmp_path):
    close = prices()["AAA"]
    bars = pd.DataFrame({"High": close * 1.004, "Low": close * 0.995, "Close": close})
    for name, rows in (("old", bars[:-1]), ("new", bars[-1:]), ("all", bars)):
        (tmp_path / name).mkdir()
        for symbol, power in (("AAA", 1), ("BBB", 2)):
            (rows**power).to_csv(tmp_path / name / f"{symbol}.csv")
    eve, whole = (make({"AAA": 5}, tmp_path / name)[0] for name in ("old", "all"))
    assert_allclose(eve.update(tmp_path / "new").risk(), whole.risk())
    assert whole.risk()["variance"] != make({"AAA": 5})[0].risk()["variance"]
    panels = (mj.read_panel(tmp_path / name, quiet=True, ranges=True) for name in ("old", "all"))
    eve, whole = (mj.fit_portfolio(NETWORK, panel) for panel in panels)
    assert_allclose(
        eve.update(tmp_path / "new").forecast_covariances(), whole.forecast_covariances()
    )


def test_the_change_splits_into_markets_and_trades_and_says_if_the_var_was_crossed():
    past, more = prices(), HELD + "AAA,70,,,,USD,Equity\n"
    past.iloc[-2, :4] *= 1.08
    eve, same, new = (make(*each)[0] for each in ((HELD, past[:-1]), (HELD, past), (more, past)))
    change = eve.update(past[-1:], io.StringIO(more)).change
    expected = [eve.risk(), same.risk() - eve.risk(), new.risk() - same.risk(), new.risk()]
    assert_allclose(change.risk, expected, atol=1e-7)
    ratio = past.iloc[-2] / past.iloc[-1]
    back = by_hand(ratio, past["DE10Y"].iloc[-2] - past["DE10Y"].iloc[-1])
    assert change.profit == pytest.approx(-sum(back.values()), rel=0.01)
    assert change.crossed and change.since == past.index[-2] and eve.change is None
    twice = eve.update(past[-1:]).update(past[-1:]).change
    assert twice.since == change.since and not twice.risk.loc["trades"].any()


def test_new_rows_that_do_not_follow_on_are_refused_or_explained():
    past = prices()
    eve, row = make({"AAA": 5, "TLT": 5}, past[:-1])[0], past[-1:]
    halved = row.assign(AAA=row["AAA"] / 2)
    assert "looks like a split" in refusal(eve.update, halved)
    split, warned = caught(eve.update, halved, splits="adjust")
    assert split.exposures["AAA"] == pytest.approx(1000) and "multiplied by 2" in warned
    assert "has not changed" in refusal(eve.update, halved, {"AAA": 5}, splits="adjust")
    assert eve.update(row.assign(NK=1.0)).value == pytest.approx(1450)
    assert "that of 2024-06-27" in caught(eve.update, row.assign(TLT=np.nan))[1]
    assert "1 weekday with no prices" in caught(eve.update, row.shift(1, freq="B"))[1]
    assert "those between too" in refusal(eve.update, row.shift(30, freq="B"))
    assert "no row from 2024-06-27 on" in refusal(eve.update, past[-9:-5])
    assert "do not move as" in refusal(eve.update, past[-50:].assign(AAA=past["NK"]))


def test_a_saved_portfolio_takes_one_row_of_prices(command, tmp_path):
    past = prices()[["AAA", "TLT", "NK"]]
    past.iloc[-2, 2] = np.nan
    files = {
        "old": past[:-2],
        "shut": past[-2:-1],
        "new": past[-1:],
        "both": past[-2:],
        "all": past,
    }
    for name, rows in files.items():
        rows.to_csv(tmp_path / f"{name}.csv")

    def risk(name, *options):
        line = "portfolio", tmp_path / f"{name}.csv", "--paths", 4096, "--json", *options
        return list(json.loads(command(*line).stdout)["risk"].values())

    first, second, whole = tmp_path / "first.mj", tmp_path / "second.mj", risk("all")
    risk("old", "--save", first), risk("shut", "--model", first, "--save", second)
    assert_allclose(risk("new", "--model", second), whole)
    assert_allclose(risk("both", "--model", first), whole)
    cut = {name: x[:-1] for name, x in mj.read_panel(tmp_path / "all.csv", quiet=True).items()}
    assert "give that row too" in refusal(mj.fit_portfolio(NETWORK, cut).update, past[-1:])


@pytest.mark.slow
def test_the_command_keeps_names_as_text_and_a_failed_update_loses_nothing(command, tmp_path):
    past, path = prices(), tmp_path.joinpath
    past[:-1].to_csv(path("prices.csv")), past[-1:].to_csv(path("today.csv"))
    path("held.csv").write_text(HELD.replace("Macro", "=1+<script>"))
    path("wrong.csv").write_text(HELD + "ZZZ,1,,,,USD,x\n")
    outputs = (
        "--report",
        path("b.html"),
        "--save",
        path("b.mj"),
        "-o",
        path("b.csv"),
        "--by",
        "desk",
    )
    command(
        "book", path("held.csv"), path("prices.csv"), "--paths", 4096, "--no-backtest", *outputs
    )
    page, saved = path("b.html").read_text(), path("b.mj").read_bytes()
    assert "<script>" not in page and "=1+&lt;script&gt;" in page
    assert "\n'=1+<script>," in path("b.csv").read_text()
    morning = "book", "--model", path("b.mj"), path("today.csv"), *outputs
    assert "'ZZZ'" in command(*morning, "--positions", path("wrong.csv"), code=2).stderr
    assert path("b.mj").read_bytes() == saved
    asked = "--shock AAA=-10% --trade NK=-1 --hedge AAA --replay 2023-01-03:2023-02-01".split()
    found = json.loads(command(*morning, *asked, "--view", "mean(AAA) = -0.01", "--json").stdout)
    today = mj.load(path("b.mj"))
    assert found["risk"]["10"] == today.risk(10).to_dict() and found["date"] == "2024-06-28"
    assert found["shock"]["by_symbol"]["AAA"] == pytest.approx(-1200)
    assert found["trade"] == today.incremental({"NK": -1}).to_dict()
    assert found["change"]["since"] == "2024-06-27" and len(found["backtest"]["forecasts"]) == 250
    assert all(
        word in path("b.html").read_text() for word in ("Basel zone", "from trades", "hedge")
    )
    assert "holds a book" in command("portfolio", "--model", path("b.mj"), code=2).stderr

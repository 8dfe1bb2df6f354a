"""maxent-jax portfolio."""

import json

import numpy as np
import pandas as pd
import pytest

import maxent_jax as mj
from tests.portfolio.support import NORMAL, fitted, panel
from tests.support import caught, refusal

PRICES = 100 * np.exp(pd.concat([0 * panel()[:1].shift(-3, "D"), panel()]).cumsum() / 100)


def files(folder, layout):
    if layout == "several":
        for name, column in PRICES.items():
            bars = pd.DataFrame({"Open": column.shift().bfill(), "Close": column, "Volume": 1000})
            bars.to_csv(folder / f"{name}.csv")
        return [folder / f"{name}.csv" for name in PRICES]
    long = PRICES.rename_axis(columns="ticker").stack().rename("close")
    (PRICES if layout == "wide" else long).to_csv(folder / "all.csv")
    return [folder / "all.csv"]


@pytest.mark.parametrize("layout", ["wide", "long", "several"])
def test_every_layout_gives_the_librarys_figures(command, tmp_path, layout):
    paths, options = files(tmp_path, layout), ("--weights", "C=0.2, A=0.5,B=0.3", "--paths", 4096)
    printed = json.loads(
        command("portfolio", *paths, *options, "--variance", "garch", "--json").stdout
    )
    assert printed["params"] == pytest.approx(fitted().params.to_dict(), rel=1e-6)
    expected = fitted().forecast(weights=[0.5, 0.3, 0.2], paths=4096)["es_0.01"][1] / 100
    assert printed["risk"]["es_0.01"] == pytest.approx(expected, rel=1e-6)
    assert printed["units"] == "log" and list(printed["margins"]) == ["A", "B", "C"]
    np.testing.assert_allclose(
        pd.DataFrame(mj.read_panel(*paths, quiet=True)), panel() / 100, atol=1e-12
    )


@pytest.mark.parametrize("layout", ["wide", "long", "several"])
def test_some_assets_may_be_chosen(tmp_path, layout):
    found = mj.read_panel(*files(tmp_path, layout), assets=["C", "A"], quiet=True)
    np.testing.assert_allclose(pd.DataFrame(found), panel()[["C", "A"]] / 100, atol=1e-12)


def test_a_download_of_many_tickers_names_them_plainly(command, tmp_path):
    bars = pd.concat({"Close": PRICES, "Open": PRICES + 1}, axis=1, names=["Price", "Ticker"])
    bars.rename_axis("Date").to_csv(path := tmp_path / "many.csv")
    assert list(mj.read_panel(path, quiet=True)) == ["A", "B", "C"]
    assert "name each with --asset" in command("portfolio", path, "--select", "A", code=2).stderr
    PRICES.add_prefix("Gold price ").to_csv(path)
    assert next(iter(mj.read_panel(path, quiet=True))) == "Gold price A"


def test_changes_are_not_taken_for_returns(tmp_path):
    read = mj.read_panel(*files(tmp_path, "wide"), kind="changes", quiet=True)
    assert caught(mj.fit_portfolio, NORMAL, read, copula="normal")[0].units == "changes"
    assert "--units changes" in refusal(mj.fit_portfolio, NORMAL, 20 * panel())


def test_weights_follow_the_files_and_not_the_saved_order(command, tmp_path):
    paths, saved = files(tmp_path, "several"), tmp_path / "p.mj"
    named = ("--weights", "A=0.1", "--weights", "B=0.2,C=0.7", "--paths", 4096, "--json")
    first = json.loads(command("portfolio", *paths, *named, "--save", saved).stdout)
    listed = ("--weights", "0.7,0.2,0.1", "--paths", 4096, "--json", "--model", saved)
    second = json.loads(command("portfolio", *paths[::-1], *listed).stdout)
    assert second["risk"] == pytest.approx(first["risk"], rel=1e-6)


def test_saving_reporting_and_backtesting(command, tmp_path):
    (path,), saved, page = files(tmp_path, "wide"), tmp_path / "p.mj", tmp_path / "p.html"
    first = command("portfolio", path, "--paths", 4096, "--save", saved, "--report", page).stdout
    assert "simple returns, as fractions" in first and "image/png" in page.read_text()
    assert command("portfolio", "--model", saved, "--paths", 4096).stdout == first
    assert "use portfolio --model" in command("forecast", "--model", saved, code=2).stderr
    test = json.loads(command("portfolio", path, "--backtest", "--window", 990, "--json").stdout)
    assert len(test["forecasts"]) == 10 and "t copula" in test["model"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--weights", "1,2"], "2 weights for 3 columns"),
        (["--weights", "A=1,2"], "--weights takes numbers"),
        (["--weights", "A=1,A=2"], "names an asset twice"),
        (["--window", 500], "add --backtest"),
        (["--units", "simple"], "these were read as prices"),
        (["--measure", "range"], "--measure needs --variance qscore"),
        (["--asset", "Z"], "there is no asset 'Z'; there are 'A', 'B', 'C'"),
        (["--model", "p.mj", "--backtest"], "--model cannot be used with --backtest"),
        (["--model", "p.mj", "--no-stationary"], "--no-stationary cannot be used with --model"),
        (["--example"], "not both"),
        (["-o", "B.csv"], "would overwrite"),
        (["A.csv"], "two files are named 'A'"),
    ],
)
def test_bad_input(command, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    assert message in command("portfolio", *files(tmp_path, "several"), *options, code=2).stderr

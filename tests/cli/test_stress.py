"""Stress tests and chosen weights, from the command."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import maxent_jax as mj
from tests.portfolio.support import fitted, panel
from tests.support import bars

VIEWS = ["mean(A) = -0.5", "vol(B) >= 1.2 * prior"]


@pytest.fixture
def saved(tmp_path):
    fitted().with_weights([0.5, 0.3, 0.2]).save(path := tmp_path / "saved.mj")
    return "portfolio", "--model", path, "--paths", 4096


def test_views_give_the_librarys_figures(command, saved, tmp_path):
    (file := tmp_path / "views.txt").write_text(f"# A bad day\n\n{VIEWS[0]}\r\n", "utf-16")
    flags = *saved, "--views", file, "--view", VIEWS[1]
    expected = fitted().scenarios(paths=4096).stress(VIEWS, weights=[0.5, 0.3, 0.2])
    found = json.loads(command(*flags, "--json").stdout)
    stress = found["stress"]
    assert [one["view"] for one in stress["views"]] == VIEWS
    assert stress["relative_entropy"] == pytest.approx(expected.relative_entropy)
    assert stress["stressed"][-1]["es_0.01"] == pytest.approx(expected.shortfall())
    assert stress["plain"][-1]["es_0.01"] == pytest.approx(found["risk"]["es_0.01"])
    table = pd.read_csv(io.StringIO(command(*flags, "--csv").stdout))
    assert table["stressed_var_0.01"].sum() == pytest.approx(expected.value_at_risk())
    text = command(*flags, "--report", tmp_path / "page.html").stdout
    for shown in (text, (tmp_path / "page.html").read_text()):
        assert "strain the model" in shown and f"{expected.shortfall():.4g}" in shown
    assert "would overwrite" in command(*flags, "--output", file, code=2).stderr


def test_a_reverse_stress(command, saved):
    found = json.loads(command(*saved, "--reverse", 1.5, "--json").stdout)["stress"]
    assert sum(one["mean"] for one in found["contributions"]) == pytest.approx(-1.5)


def test_chosen_weights_are_shown_and_saved(command, saved, tmp_path):
    flags = "--optimise", "shortfall", "--bounds", "10%,", "--bounds", "C=,0.2", "--view", VIEWS[0]
    text = command(*saved, *flags, "--level", 0.05, "--save", tmp_path / "best.mj").stdout
    bounds = {"A": (0.1, None), "B": (0.1, None), "C": (None, 0.2)}
    expected = fitted().scenarios(paths=4096).stress(VIEWS[0]).optimise(level=0.05, bounds=bounds)
    assert mj.load(tmp_path / "best.mj").weights.equals(expected)
    assert "the least stressed 5% shortfall" in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--budget", 2), "add --optimise"),
        (("--optimise", "best"), "parity"),
        (("--optimise", "parity", "--bounds", "0.4"), "LOW,HIGH"),
        (("--optimise", "parity", "--bounds", "Z=0,1"), "no column 'Z'"),
        (("--entropy", "burg"), "add --view"),
        (("--view", "mean(A) = -80"), "can only be from"),
        (("--views", "nowhere.txt"), "nowhere.txt"),
    ],
)
def test_mistakes_are_named(command, saved, flags, message):
    assert message in command(*saved, *flags, code=2).stderr


def test_weights_by_date_are_for_a_backtest(command, tmp_path):
    panel().to_csv(file := tmp_path / "returns.csv")
    table = pd.DataFrame(np.eye(3)[:2], panel().index[[0, 990]], panel().columns)
    table.to_csv(tmp_path / "weights.csv")
    flags = "portfolio", file, "--kind", "returns", "--weights", tmp_path / "weights.csv"
    assert "are for --backtest" in command(*flags, code=2).stderr
    flags += "--density", "normal", "--copula", "normal", "--backtest", "--window", 985
    found = pd.read_csv(io.StringIO(command(*flags, "--csv").stdout))["return"]
    held = np.r_[panel()["A"][985:991], panel()["B"][991:]]
    np.testing.assert_allclose(found, 100 * np.expm1(held / 100))
    assert "cannot be used with --backtest" in command(*flags, "--reverse", 1, code=2).stderr


def test_one_series_is_stressed_by_forecast(command, tmp_path):
    (result := fitted().margins["A"]).save(tmp_path / "one.mj")
    flags = "forecast", "--model", tmp_path / "one.mj", "--paths", 4096, "--view", "mean() = -2"
    found = json.loads(command(*flags, "--json").stdout)["stress"]
    expected = result.scenarios(10, paths=4096).stress("mean(A) = -2")
    assert found["stressed"][0]["var_0.05"] == pytest.approx(expected.value_at_risk(level=0.05))
    assert "the sum of the 10 returns" in command(*flags, "--plot", tmp_path / "one.png").stdout


@pytest.mark.slow
def test_ranges_reach_the_margins(command, tmp_path):
    paths = [tmp_path / f"{name}.csv" for name in "AB"]
    for seed, path in enumerate(paths):
        bars(600, seed).to_csv(path)
    flags = "--variance", "qscore", "--measure", "range", "--copula", "normal", "--paths", 4096
    found = json.loads(command("portfolio", *paths, *flags, "--json").stdout)
    alone = mj.fit(
        mj.Model(variance=mj.QScore(measure="range")), mj.read_frame(paths[0], quiet=True)
    )
    assert found["margins"]["A"]["params"] == pytest.approx(alone.params.to_dict(), rel=1e-4)
    assert "can only be range" in command("portfolio", *paths, "--measure", "rv", code=2).stderr

"""Searching a grid of models."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from tests.support import caught, sample

X = sample()
MODELS = mj.model_grid(variance=["garch", "gjr"], density=["normal", "t"])


def test_a_grid_spells_out_ranges_and_drops_repeats():
    models = mj.model_grid(["constant", "arma(0-1,0)"], "garch(1-2,1)", "t", targeting=True)
    assert [model.label for model in models] == [
        f"{mean}GARCH({p},1) targeted, t" for mean in ("", "ARMA(1,0), ") for p in (1, 2)
    ]
    moving = mj.model_grid(density=["normal", "t", "skewt"], shape_dynamics=["skew", "full"])
    assert [model.label.removeprefix("GARCH(1,1), ") for model in moving] == [
        "normal",
        "t",
        "t, nu moving",
        "skewt, lambda moving",
        "skewt, eta, lambda moving",
    ]
    for options, message in (
        ({"variance": "garch(2-1,1)"}, "must rise"),
        ({"density": []}, "at least 1"),
        ({"variance": "gjr(1-50,1-50,1-50)"}, "over the limit"),
    ):
        with pytest.raises(mj.InputError, match=message):
            mj.model_grid(**options)


def test_ranks_are_those_of_separate_fits():
    table, fits = mj.compare(MODELS, X, rank="bic"), {m.label: mj.fit(m, X) for m in MODELS}
    assert list(table.index) == sorted(fits, key=lambda name: fits[name].bic)
    assert list(table["rank"]) == [1, 2, 3, 4]
    assert_allclose(table["loglik"], [fits[name].loglik for name in table.index], rtol=1e-13)
    assert list(table["lr_pvalue"].dropna().index) == ["GJR(1,1), normal"]


def test_scores_go_to_archs_confidence_set():
    table, scores = mj.compare(MODELS, X, holdout=500, rank="log_score", return_scores=True)
    assert table["log_score"].is_monotonic_decreasing
    assert scores.index.equals(X.index[-500:])
    assert_allclose(scores.mean(), table["log_score"])
    assert table["gain"]["GARCH(1,1), normal"] == 0
    confident = pytest.importorskip("arch.bootstrap").MCS(-scores, 0.1, seed=0)
    confident.compute()
    assert table.index[0] in confident.included
    with pytest.raises(mj.InputError, match="pass holdout="):
        mj.compare(MODELS, X, rank="log_score")


def test_all_are_scored_on_the_same_returns_and_a_failure_is_named():
    plain = mj.Model(density="normal")
    table, scores = mj.compare(
        [plain, plain.replace(hold_back=30)], X, holdout=100, return_scores=True
    )
    assert table["loglik"].iloc[0] == pytest.approx(mj.fit(plain, X[30:-100]).loglik)
    assert table["loglik"].iloc[1] == pytest.approx(table["loglik"].iloc[0], abs=0.5)
    assert scores.notna().all().all()
    with pytest.raises(mj.InputError, match=r"ARMA\(9,0\).*: too few observations"):
        caught(mj.compare, [plain, plain.replace(mean="ar(9)")], X[:40])


def test_the_classic_densities_nest():
    t, normal = (mj.fit(mj.Model(density=name), X) for name in ("t", "normal"))
    tsallis = mj.fit(mj.Model(), X)
    symmetric = mj.fit(mj.Model(), X, fixed={"m3": 0})
    assert t.loglik == pytest.approx(symmetric.loglik, abs=1e-5)
    assert_allclose(tsallis.lr_test(t), tsallis.lr_test(symmetric), atol=1e-4)
    with pytest.raises(mj.InputError, match="the density is of another family"):
        t.lr_test(normal)


def test_the_command(command, tmp_path):
    X.rename("return").to_csv(tmp_path / "x.csv")
    options = ["--variance", "gjr(1,1,0-1)", "--density", "t", "--holdout", 500, "--json"]
    done = command(
        "compare",
        tmp_path / "x.csv",
        *options,
        "--rank",
        "log_score",
        "--scores",
        tmp_path / "s.csv",
    )
    rows, scores = json.loads(done.stdout)["models"], pd.read_csv(tmp_path / "s.csv", index_col=0)
    assert [row["rank"] for row in rows] == [1, 2]
    assert_allclose(scores.mean(), [row["log_score"] for row in rows])
    done = command(
        "fit", tmp_path / "x.csv", "--density", "normal", "--targeting", "--diagnostics", "--json"
    )
    found = json.loads(done.stdout)
    assert found["unconditional_volatility"] == pytest.approx(np.std(X))
    assert [row["parameter"] for row in found["nyblom"]] == ["mu", "alpha[1]", "beta[1]", "joint"]

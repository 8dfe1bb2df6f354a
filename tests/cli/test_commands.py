"""The command, as a user runs it."""

import io
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from tests.support import sample

X = sample()
NORMAL = ("--density", "normal")


@pytest.fixture
def prices(tmp_path):
    path = tmp_path / "prices.csv"
    (100 * np.exp(X.cumsum() / 100)).rename("Close").to_csv(path)
    return path


def test_help_imports_neither_jax_nor_pandas():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "maxent_jax", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"jax", "pandas", "numpy"}
    assert all(
        name in done.stdout
        for name in ("fit", "compare", "forecast", "backtest", "simulate", "memory")
    )


def test_fit(command, prices):
    done = command("fit", prices, "--json", "--diagnostics")
    printed, result = json.loads(done.stdout), mj.fit(mj.Model(), X[1:] / 100)
    assert printed["params"] == pytest.approx(result.params.to_dict())
    assert printed["std_errors"] == pytest.approx(result.std_errors.to_dict())
    assert (printed["nobs"], printed["converged"]) == (1499, True)
    assert printed["diagnostics"]["ks"] == pytest.approx(result.diagnostics().ks)
    assert done.stderr.count("\n") == 1
    piped = command(
        "fit",
        "-",
        "--start",
        "2011",
        "--end",
        "2014-06-30",
        "--fix",
        "q=0.7",
        stdin=prices.read_bytes(),
    )
    assert "2011-01-03 to 2014-06-30" in piped.stdout
    assert "q (fixed)" in piped.stdout


@pytest.mark.slow
def test_compare_the_example(command):
    models = json.loads(command("compare", "--example", "--json").stdout)["models"]
    assert [row["model"].split()[-1] for row in models] == ["normal", "shannon", "tsallis", "kapur"]
    assert "Lowest BIC: GARCH(1,1), tsallis" in command("compare", "--example").stdout


def test_save_then_forecast(command, prices, tmp_path):
    saved = tmp_path / "fit.mj"
    command("fit", prices, *NORMAL, "--end", "2014", "--save", saved)
    for data, result in (((), mj.load(saved)), ((prices,), mj.load(saved).filter(X[1:] / 100))):
        printed = command("forecast", *data, "--model", saved, "--horizon", 3, "--csv").stdout
        assert_allclose(
            pd.read_csv(io.StringIO(printed), index_col=0), result.forecast(3), rtol=1e-9
        )
    rows = json.loads(
        command("forecast", prices, *NORMAL, "--horizon", 3, "--level", 0.025, "--json").stdout
    )["forecast"]
    assert rows[2]["es_0.025"] < rows[2]["var_0.025"] < 0


@pytest.mark.slow
def test_backtest(command, prices, tmp_path):
    files = ("-o", tmp_path / "out.csv", "--report", tmp_path / "out.html")
    assert "Kupiec" in command("backtest", prices, *NORMAL, *files).stdout
    assert len(pd.read_csv(tmp_path / "out.csv")) == 499
    assert "Basel" in (tmp_path / "out.html").read_text()


def test_simulate(command):
    printed = command(
        "simulate", *NORMAL, "--steps", 50, "--paths", 2, "--seed", 4, "--param", "mu=1"
    ).stdout
    drawn = mj.simulate(mj.Model(density="normal").with_params({"mu": 1}), 50, 4, 2)
    assert_allclose(pd.read_csv(io.StringIO(printed))["return"], drawn.returns.ravel())


@pytest.mark.slow
def test_memory(command, prices, tmp_path):
    printed = json.loads(
        command("memory", prices, "--paths", 2, "--json", "--plot", tmp_path / "m.pdf").stdout
    )
    assert printed["data"]["hurst"] == pytest.approx(mj.dfa(X[1:].abs()).hurst)
    assert (tmp_path / "m.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("name", ["<script>alert(1)</script>", "=SUM(A1)", "$a_{$"])
def test_a_columns_name_stays_text(command, tmp_path, name):
    path, page = tmp_path / "r.csv", tmp_path / "r.html"
    pd.DataFrame({name: X, "flat": 0.0}).to_csv(path)
    command("fit", path, *NORMAL, "--column", name, "--report", page)
    assert "<script" not in page.read_text()
    assert "http" not in page.read_text().partition("base64")[0]
    assert name.replace("<", "&lt;").replace(">", "&gt;") in page.read_text()
    printed = command("fit", path, *NORMAL, "--all-columns", "--csv", code=1).stdout
    table = pd.read_csv(io.StringIO(printed), index_col=0)
    assert table["converged"].to_dict() == {"'" * name.startswith("=") + name: True, "flat": False}


def test_a_failed_fit_exits_with_1(command, tmp_path):
    (X * (np.arange(len(X)) % 2)).to_csv(tmp_path / "r.csv")
    done = command("fit", tmp_path / "r.csv", "--json", code=1)
    assert json.loads(done.stdout)["converged"] is False
    assert "warning: the fit did not converge" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit", "give a FILE or --example"),
        ("fit nowhere.csv", "nowhere.csv: cannot be read"),
        ("fit {} --density cauchy", "density must be one of"),
        ("fit {} --column Open", "no column 'Open'"),
        ("fit {} --end 2010-01-20", "too few observations"),
        ("fit {} --start 1/2/2011", "write it as"),
        ("fit {} --fix q", "NAME=VALUE"),
        ("fit {} --device tpu", "no device 'tpu'"),
        ("fit {} --save {}", "would overwrite"),
        ("fit {} --plot nowhere/p.png", "folder does not exist"),
        ("fit {} --plot p.txt", "ending in"),
        ("forecast --model {}", "not a saved result"),
        ("forecast --model {} --density kapur", "--density cannot be used with --model"),
        ("simulate --steps 100000 --paths 100000", "over the limit"),
        ("simulate --param q=0.2", "no tsallis density"),
        ("simulate --density normal --param beta[1]=5", "explosive"),
    ],
)
def test_bad_input_exits_with_2(command, prices, arguments, message):
    done = command(*(word.format(prices) for word in arguments.split()), code=2)
    assert done.stdout == ""
    assert message in done.stderr.splitlines()[-1]


@pytest.mark.slow
def test_the_command_caches_unless_told_not_to(tmp_path, prices):
    def fit(*options):
        arguments = [sys.executable, "-m", "maxent_jax", "fit", prices, *NORMAL, "--json", *options]
        settings = os.environ | {"MAXENT_JAX_CACHE": str(tmp_path / "cache")}
        done = subprocess.run(arguments, env=settings, capture_output=True, text=True, check=True)
        assert done.stderr.count("\n") == 1
        return done.stdout

    first = fit("--no-cache")
    assert not (tmp_path / "cache").exists()
    assert fit() == first
    assert list((tmp_path / "cache" / "programs").iterdir())
    assert fit() == first


@pytest.mark.slow
def test_weights_an_optimiser_influence_and_intervals(command, tmp_path):
    frame = sample().to_frame("return").assign(w=np.linspace(0.5, 1, 1500))
    frame.to_csv(tmp_path / "a.csv")
    options = [tmp_path / "a.csv", "--density", "normal", "--json"]
    asked = ["--weights", "w", "--optimizer", "adam", "--influence", "--save", tmp_path / "a.mj"]
    told = json.loads(command("fit", *options, *asked).stdout)
    result = mj.fit(mj.Model(density="normal"), frame["return"], weights=frame["w"])
    assert told["params"] == pytest.approx(result.params.to_dict(), rel=1e-3)
    assert told["influence"][7]["mu"] == pytest.approx(result.influence()["mu"].iloc[7], rel=1e-3)
    said = command(
        "forecast", "--model", tmp_path / "a.mj", "--coverage", 0.9, "--horizon", 1
    ).stdout
    assert f"{result.forecast(coverage=0.9).at[1, 'var_0.01_lower']:.3f}"[:-1] in said

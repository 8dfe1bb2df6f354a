"""Many series: in batches, over devices, and on a cluster."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from tests.portfolio.support import rolling_var
from tests.support import ROOT, caught, garch, sample, student

NORMAL = mj.Model(density="normal")


def panel(count):
    return pd.DataFrame(
        {f"s{i}": pd.Series(garch(student(900 + 3 * i, seed=i))) for i in range(count)}
    )


def test_columns_equal_single_fits_and_a_bad_one_stops_no_other():
    frame = panel(10).assign(flat=1.0, short=pd.Series(student(9)), words="x")
    frame["late"], frame["holed"] = frame["s0"].shift(20), frame["s1"].mask(frame.index == 5)
    results, warned = caught(mj.fit_many, mj.Model(), frame)
    assert "4 of 15 columns" in warned
    assert list(results.errors) == ["flat", "short", "words", "holed"]
    assert list(results.table.index) == list(frame.columns)
    assert "constant" in results.table.loc["flat", "note"]
    for column, result in results.items():
        alone = mj.fit(mj.Model(), frame[column])
        assert_allclose(
            [*result.params, *result.std_errors], [*alone.params, *alone.std_errors], rtol=1e-7
        )
        assert result.returns.equals(alone.returns)
        assert results.table.loc[column, "loglik"] == pytest.approx(alone.loglik)
    with pytest.raises(KeyError, match="too few observations"):
        results["short"]


@pytest.mark.parametrize("device", ["tpu", "cpu:99", 3])
def test_an_absent_device(device):
    with pytest.raises(mj.InputError, match="device"):
        mj.fit(NORMAL, sample(), device=device)


@pytest.mark.slow
def test_sharding_over_forced_host_devices():
    script = """
import json, jax, maxent_jax as mj
from maxent_jax.estimation.newton import runner
from tests.portfolio.support import rolling_var as joint
from tests.api.test_panel import NORMAL, panel, sample
spans, fetch = set(), runner._fetch
runner._fetch = lambda outcome: spans.add(len(outcome.decrement.devices())) or fetch(outcome)
table, test = mj.fit_many(NORMAL, panel(30)).table, mj.backtest(NORMAL, sample(), 1000, 50)
print(json.dumps([list(spans), list(table["loglik"]), list(test.forecasts["var_0.01"]), joint()]))
"""
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=settings,
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    spans, logliks, var, joint = json.loads(done.stdout)
    assert_allclose(joint, rolling_var(), rtol=1e-7)
    assert spans == [3]
    assert_allclose(logliks, mj.fit_many(NORMAL, panel(30)).table["loglik"], rtol=1e-12)
    assert_allclose(var, mj.backtest(NORMAL, sample(), 1000, 50).forecasts["var_0.01"], rtol=1e-9)

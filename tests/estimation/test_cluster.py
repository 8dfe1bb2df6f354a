"""Fits on a Dask cluster that the tests start on this machine."""

import contextlib
import json
import os
import pickle
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import maxent_jax as mj
from maxent_jax.estimation.batches import dispatch
from tests.api.test_panel import NORMAL, panel
from tests.portfolio.support import rolling_var
from tests.support import caught, sample

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@pytest.mark.slow
def test_a_cluster_gives_the_local_results_even_if_a_worker_is_lost(tmp_path, command):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        lost = []

        def lose_a_busy_worker():
            for _ in range(3000):
                busy = [address for address, tasks in client.processing().items() if tasks]
                if busy:
                    (worker,) = (w for w in cluster.workers.values() if w.worker_address == busy[0])
                    os.kill(worker.pid, 9)
                    return lost.append(busy[0])
                time.sleep(0.01)
            return None

        saboteur = threading.Thread(target=lose_a_busy_worker)
        saboteur.start()
        remote, _ = caught(mj.fit_many, NORMAL, panel(120).assign(flat=0.0), client=client)
        saboteur.join()
        assert lost[0] not in client.scheduler_info()["workers"]
        pd.testing.assert_frame_equal(
            remote.table,
            caught(mj.fit_many, NORMAL, panel(120).assign(flat=0.0))[0].table,
            rtol=1e-10,
        )
        local = mj.backtest(NORMAL, sample(), 1000, 5).forecasts
        pd.testing.assert_frame_equal(
            mj.backtest(NORMAL, sample(), 1000, 5, client=client).forecasts, local, rtol=1e-10
        )
        assert rolling_var(client=client) == pytest.approx(rolling_var(), rel=1e-9)
        sample().to_csv(tmp_path / "r.csv")
        arguments = (
            "--density",
            "normal",
            "--refit-every",
            5,
            "--json",
            "--scheduler",
            cluster.scheduler_address,
        )
        printed = json.loads(command("backtest", tmp_path / "r.csv", *arguments).stdout)
        assert printed["log_score"] == pytest.approx(np.mean(local["log_density"]))


STARTS = {
    "scheduler": "Scheduler(host='127.0.0.1', port=0, dashboard_address='127.0.0.1:0')",
    "worker": "Worker(sys.argv[1], host='127.0.0.1', nthreads=1, dashboard_address='127.0.0.1:0')",
}
MISSING = "sys.modules['maxent_jax'] = None"
OLD = "sys.modules['maxent_jax'] = types.SimpleNamespace(fit_many=1, __version__='0.1.0')"


@contextlib.contextmanager
def process(role, setup, *arguments):
    script = f"""
import asyncio, sys, types
from distributed import Scheduler, Worker
{setup}
async def main():
    async with {STARTS[role]} as node:
        print(node.address, flush=True)
        await node.finished()
asyncio.run(main())
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, *arguments], **pipes) as node:
        try:
            yield node.stdout.readline().strip()
        finally:
            node.kill()


@pytest.mark.slow
def test_a_cluster_without_the_package_is_refused(command):
    with process("scheduler", MISSING) as address:
        said = command("backtest", "--example", "--scheduler", address, code=2).stderr
        assert "the scheduler cannot import maxent-jax" in said.splitlines()[-1]
    with process("scheduler", "") as address, distributed.Client(address) as client:
        for setup, fault in ((OLD, "has maxent-jax 0.1.0"), (MISSING, "cannot import maxent-jax")):
            with process("worker", setup, address) as worker:
                with pytest.raises(mj.InputError, match=f"the worker at {worker} {fault}"):
                    mj.fit_many(NORMAL, panel(2), client=client)
                if setup == MISSING:  # As if it had joined after the check.
                    with pytest.raises(mj.InputError, match=fault):
                        dispatch.map_on_cluster(mj.dfa, [sample()], client, print)


def test_an_expanding_backtest_sends_its_data_once(monkeypatch):
    sent = []

    def here(work, parts, client, advance):
        sent.extend(len(pickle.dumps(one)) for one in (work, *parts))
        return list(map(work, parts))

    monkeypatch.setattr(dispatch, "check_cluster", lambda client, device: None)
    monkeypatch.setattr(dispatch, "map_on_cluster", here)
    mj.backtest(NORMAL, sample(), 1000, 5, expanding=True, client=object())
    assert len(sent) > 2
    assert sum(sent) < 1.6 * sample().to_numpy().nbytes

"""Warm fits of portfolios: Gaussian DCC beside the peers, and 500 assets beside their margins.

With --data, the 30 assets are those of dow30.csv in that folder. Otherwise they are simulated.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import Row, garch, in_new_process, main

# Each runs in a process of its own, since the peers' workers are slower once JAX is imported.
_RACE = """
import common, numpy as np
x = np.load({path!r})
{runs}
[common.seconds(run) for run in runs.values()]
found = common.race(runs, {rounds})
"""
_OURS = """
import maxent_jax as mj
def fit(model, **options):
    found = mj.fit_portfolio(model, x, device={device!r}, progress=False, **options)
    assert found.converged
    return found.std_errors
"""
_GAUSSIAN = """
normal = lambda method: lambda: fit(mj.Model(density="normal"), copula="normal", method=method)
runs = {method: normal(method) for method in ("pairs", "full")}
"""
_LARGE = """
margins = lambda: mj.fit_many(mj.Model(), x, device={device!r}, progress=False)
runs = {{"whole": lambda: fit(mj.Model()), "margins": margins}}
"""
_PRETRAINED = """
import maxent_jax as mj
model = mj.Model(variance="pretrained")
runs = {
    "whole": lambda: mj.fit_portfolio(model, x, progress=False).forecast(),
    "margins": lambda: mj.fit_many(model, x, progress=False).forecast(),
}
"""
_PEERS = {
    "scivol": "runs = {'': lambda: __import__('scivol').DCC(1, 1).fit(x)}",
    "multigarch": "runs = {'': lambda: __import__('multigarch').DCC(mean='zero').fit(x)}",
}


def simulated(size: int, assets: int) -> Any:
    """GARCH returns whose shocks are a multivariate t under DCC, with a = 0.03 and b = 0.95."""
    random, level = np.random.default_rng(0), 0.3 + 0.7 * np.eye(assets)
    matrix, shocks = level, np.empty((assets, size))
    for t in range(size):
        y = np.linalg.cholesky(matrix) @ random.standard_normal(assets) / np.sqrt(np.diag(matrix))
        shocks[:, t] = y = y * np.sqrt(6 / random.chisquare(8))
        matrix = 0.02 * level + 0.03 * np.outer(y, y) + 0.95 * matrix
    return np.column_stack([garch(row, 0.02, 0.08, 0.9) for row in shocks])


def timed(x: Any, runs: str, rounds: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "x.npy", x)
        return in_new_process(_RACE.format(path=str(path), runs=runs, rounds=rounds))


def measure(options: argparse.Namespace) -> Iterator[Row]:
    ours, size = _OURS.format(device=options.device), 500 if options.quick else 5521
    dow = options.data and 100 * pd.read_csv(options.data / "dow30.csv", index_col=0).to_numpy()
    x = (simulated(size, 30) if dow is None else dow)[:size]
    own = timed(x, ours + _GAUSSIAN, 5)
    peers = {name: timed(x, runs, 3)[""] for name, runs in _PEERS.items()}
    work = f"Gaussian DCC, 30 assets of {size:,}"
    yield Row(work, own["pairs"], "scivol, in full", peers["scivol"], "ms", 5)
    yield Row(work, own["pairs"], "multigarch, by pairs", peers["multigarch"], "ms", 1)
    yield Row(f"{work}, in full", own["full"], "scivol, in full", peers["scivol"], "ms", None)

    assets = 50 if options.quick else 500
    large = timed(simulated(2500, assets), ours + _LARGE.format(device=options.device), 3)
    work = f"tsallis and a t copula, {assets} assets of 2,500"
    yield Row(work, large["whole"], "its margins alone", large["margins"], "ms", 1 / 3)
    yield Row(f"{work}, peak memory", large["peak"], "the limit", 3, "GB", 1)

    random = np.random.default_rng(0)
    for count in (50, 200) if options.quick else (500, 2000):
        x = random.standard_t(6, (2500, count)) + 0.7 * random.standard_t(6, (2500, 1))
        joint, work = timed(x, _PRETRAINED, 1), f"the pretrained VaR, {count:,} assets of 2,500"
        yield Row(work, joint["whole"], "its margins alone", joint["margins"], "ms", 1 / 3)
        yield Row(f"{work}, peak memory", joint["peak"], "the limit", 4, "GB", 1)


if __name__ == "__main__":
    main(__doc__, measure)

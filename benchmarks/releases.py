"""Times the same work in this checkout and in another, in turn, to show what a change costs.

python benchmarks/releases.py ../earlier
"""

import argparse
import io
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

SECONDS_EACH, LEAST_RUNS = 5.0, 5
SCRIPT = """import maxent_jax as mj
result = mj.fit(mj.Model(), mj.example_returns())
result.summary(), result.volatility, result.diagnostics(), result.forecast(10)"""
QSCORE = """import maxent_jax as mj
model, returns = mj.Model(variance="qscore", prior="daily"), mj.example_returns()
result = mj.fit(model, returns)
result.summary(), result.forecast(10), mj.backtest(model, returns[-1500:], 1000, 50).summary()"""


def first_run(*arguments: str) -> None:
    """Run Python with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"MAXENT_JAX_CACHE": folder}
        subprocess.run([sys.executable, *arguments], env=settings, check=True, capture_output=True)


def workloads() -> dict[str, Callable[[], Any]]:
    """One for each kind of row in the manual's table of speeds."""
    import numpy as np
    import pandas as pd

    import maxent_jax as mj

    model, daily = mj.Model(), 100 * mj.example_returns()
    x = mj.simulate(mj.Model(density="normal"), 1_000_000).returns
    x *= np.sqrt(6 / np.random.default_rng(0).chisquare(8, len(x)))
    panel, result = x[:250_000].reshape(100, 2500).T, mj.fit(model, daily)
    assets = pd.DataFrame(panel[:, :30] + 0.5 * panel[:, 30:31])
    dates = pd.date_range("2000-01-01", periods=200_000, freq="min")
    text = pd.Series(100 * np.exp(x[:200_000].cumsum() / 1e3), dates, name="Close").to_csv()
    shannon, memory = mj.Model(density="shannon").density, mj.Model("zero", "qmemory", "normal")

    def fit(returns: Any, **parts: Any) -> Callable[[], Any]:
        built = mj.Model(**parts)
        return lambda: mj.fit(built, returns).std_errors

    def command(*arguments: str) -> Callable[[], Any]:
        line, folder = [sys.executable, "-m", "maxent_jax", *arguments], tempfile.mkdtemp()
        return lambda: subprocess.run(line, check=True, capture_output=True, cwd=folder)

    book = Path(tempfile.mkdtemp()) / "book.csv"
    prices = np.exp((panel[:, :36] + 0.7 * panel[:, 36:37]).cumsum(axis=0) / 100)
    pd.DataFrame(prices, pd.bdate_range("2016", periods=2500)).add_prefix("S").to_csv(book)
    assets_36 = "portfolio", str(book), "--variance", "pretrained"
    return {
        "a whole script": lambda: subprocess.run([sys.executable, "-c", SCRIPT], check=True),
        "the command's fit": command("fit", "--example"),
        "the command's report": command("report", "--example"),
        "qscore, first run": lambda: first_run("-c", QSCORE),
        "portfolio, first run": lambda: first_run(
            "-m", "maxent_jax", "portfolio", "--example", "--correlation", "dcc"
        ),
        "36 assets, one day": command(*assets_36),
        "36 assets, ten days": command(*assets_36, "--horizon", "10"),
        "36 assets, a backtest": command(*assets_36, "--backtest", "--window", "2249"),
        **{f"GARCH, {size:,}": fit(x[:size]) for size in (1600, 14_000, 100_000, 1_000_000)},
        "GARCH with skewt": fit(daily, density="skewt"),
        "RiskMetrics": fit(daily, variance="riskmetrics", density="normal"),
        "FIGARCH": fit(daily, variance="figarch", density="normal"),
        "HAR with t": fit(daily, mean="har", density="t"),
        "volatility in the mean": fit(daily, mean="volatility-in-mean", density="t"),
        "moving skew": fit(daily, shape_dynamics="skew"),
        "moving skew and tails": fit(daily, shape_dynamics="full"),
        "qmemory-leverage": fit(daily, variance="qmemory-leverage"),
        "qscore": fit(daily, variance="qscore", prior="daily"),
        "a season": fit(daily, season="week"),
        "100 series": lambda: mj.fit_many(model, panel),
        "DCC of 30": lambda: mj.fit_portfolio(mj.Model(density="normal"), assets, copula="normal"),
        "a backtest": lambda: mj.backtest(model, daily[-2000:], 1000, 5),
        "a 10-day backtest": lambda: mj.backtest(model, daily[-1100:], 1000, 50, horizon=10),
        "a 10-step forecast": lambda: result.forecast(10),
        "100,000 solves": lambda: shannon.solve({"m4": np.linspace(0.45, 0.53, 100_000)}),
        "simulating q-memory": lambda: mj.simulate(memory, 1_000_000),
        "reading 200,000 rows": lambda: mj.read_returns(io.StringIO(text), quiet=True),
    }


def serve() -> None:
    """Name the workloads, and then time each one that is asked for."""
    warnings.simplefilter("ignore")
    known = workloads()
    print("|".join(known), flush=True)
    for line in sys.stdin:
        start = time.perf_counter()
        known[line.strip()]()
        print(time.perf_counter() - start, flush=True)


def start_worker(checkout: Path) -> Any:
    """A process that has imported the package from a checkout."""
    settings = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    settings.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    command, pipe = [sys.executable, str(Path(__file__).resolve()), "--serve"], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=settings, cwd=checkout)


def time_in(workers: list[Any], name: str) -> list[float]:
    """The seconds that each worker takes, when they all start together."""
    for worker in workers:
        print(name, file=worker.stdin, flush=True)
    return [float(worker.stdout.readline()) for worker in workers]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--only", nargs="+", help="the names of some rows")
    options = parser.parse_args()
    workers = [start_worker(path) for path in (options.other, Path(__file__).parents[1])]
    names = [worker.stdout.readline().strip().split("|") for worker in workers][-1]
    print("| work | other, ms | this, ms | this / other |\n|---|--:|--:|--:|")
    for name in options.only or names:
        if not name.endswith("first run"):
            time_in(workers, name)  # This compiles.
        runs: list[list[float]] = []
        while len(runs) < LEAST_RUNS or sum(map(sum, runs)) < SECONDS_EACH:
            order = -1 if len(runs) % 2 else 1  # Neither always runs in the other's wake.
            runs.append([time_in([worker], name)[0] for worker in workers[::order]][::order])
        other, this = (1e3 * statistics.median(column) for column in zip(*runs, strict=True))
        print(f"| {name} | {other:.1f} | {this:.1f} | {this / other:.2f} |", flush=True)
    for worker in workers:
        worker.communicate()


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()

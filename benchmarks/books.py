"""Times `maxent-jax book` as whole, warm commands, beside a release's `report` on one series.

    python benchmarks/books.py ../release

The prices are simulated, on 2,500 dates. Each book has shares in three currencies, two futures and
two yields, and writes its page and its saved file. Memory is measured on Linux.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

DATES = 2500


def write_book(folder: Path, symbols: int, lots: int) -> None:
    """The prices up to yesterday, today's row, and the positions of both days."""
    random, count = np.random.default_rng(0), symbols + 2
    logs = np.zeros((DATES, count + 1))
    for t in range(1, DATES):
        logs[t] = 0.98 * logs[t - 1] + 0.06 * random.standard_normal(count + 1)
    shocks = np.exp(logs) * random.standard_t(6, logs.shape)
    moves = shocks[:, 1:] + shocks[:, :1] * random.uniform(0.2, 1.0, count)
    names = [
        *(f"S{i}" for i in range(symbols - 4)),
        "ES",
        "CL",
        "DGS2",
        "DGS10",
        "EURUSD",
        "GBPUSD",
    ]
    prices = pd.DataFrame(
        100 * np.exp(moves.cumsum(0) / 120), pd.bdate_range("2016", periods=DATES), names
    )
    prices[names[-4:-2]] = 4 + moves[:, -4:-2].cumsum(0) / 30
    prices[names[-2:]] = np.exp(moves[:, -2:].cumsum(0) / 300)
    prices = prices.rename_axis("date").round(4)
    prices[:-1].to_csv(folder / "prices.csv")
    prices[-1:].to_csv(folder / "today.csv")
    terms = pd.DataFrame(
        {"symbol": names[:-2], "currency": np.resize(["USD", "USD", "EUR", "GBP"], symbols)}
    )
    terms["multiplier"] = terms["symbol"].map({"ES": 50, "CL": 1000})
    positions = terms.iloc[np.arange(lots) % symbols].assign(
        desk=random.choice(list("ABCDE"), lots)
    )
    for name in ("positions.csv", "traded.csv"):
        sizes, is_rate = (
            random.integers(-300, 1000, lots),
            positions["symbol"].str.startswith("DGS"),
        )
        sized = positions.assign(
            quantity=np.where(is_rate, np.nan, sizes), dv01=np.where(is_rate, sizes, np.nan)
        )
        sized.to_csv(folder / name, index=False)


def run(checkout: Path, folder: Path, line: str) -> tuple[float, float]:
    """The seconds and the gigabytes that a command takes."""
    settings = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    settings.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    start, command = time.perf_counter(), [sys.executable, "-m", "maxent_jax", *line.split()]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, env=settings, **quiet).pid, 0)
    if status:
        raise SystemExit(f"maxent-jax {line} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of version 0.2")
    parser.add_argument("--runs", type=int, default=7, help="of a small book; a large one has one")
    options, here = parser.parse_args(), Path(__file__).parents[1]
    whole = "book positions.csv prices.csv --report book.html --save book.mj"
    morning = "book --model book.mj today.csv --positions traded.csv --report b.html --save next.mj"
    rows = {
        "36 positions": (36, 36, whole),
        "their morning update": (36, 36, morning),
        "500 positions": (500, 500, whole),
        "10,000 lots of those": (500, 10_000, whole),
    }
    print("| book | seconds | the report's | ratio | GB |\n|---|" + "--:|" * 4)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for work, (symbols, lots, line) in rows.items():
            write_book(folder, symbols, lots)
            pair = (
                (here, folder, line),
                (options.release, folder, "report --example --report r.html"),
            )
            count, warming = (options.runs, 1) if symbols < 100 else (1, 0)
            runs = [[run(*each) for each in pair] for _ in range(warming + count)][warming:]
            reports = [r[1] for r in runs] + [run(*pair[1]) for _ in range(3 - count)]
            ours, theirs = (
                statistics.median(t for t, _ in each) for each in ([r[0] for r in runs], reports)
            )
            memory = runs[-1][0][1]
            print(
                f"| {work} | {ours:.1f} | {theirs:.1f} | {ours / theirs:.2f} | {memory:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()

"""Timing, data and reporting that the benchmarks share."""

import argparse
import dataclasses
import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numba
import numpy as np


@dataclasses.dataclass(frozen=True)
class Row:
    """One comparison. `ratio` is the peer's figure over ours, so more is better."""

    work: str
    ours: float
    peer: str
    theirs: float
    unit: str
    target: float | None
    """The least ratio aimed for."""

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours

    def markdown(self) -> str:
        convergence = (
            ""
            if self.target is None
            else f"{self.target:.3g}, " + ("met" if self.ratio >= self.target else "**missed**")
        )
        figures = (
            f"{value:,.0f} {self.unit}" if value >= 100 else f"{value:.3g} {self.unit}"
            for value in (self.ours, self.theirs)
        )
        cells = (
            self.work,
            next(figures),
            self.peer,
            next(figures),
            f"{self.ratio:,.2f}",
            convergence,
        )
        return f"| {' | '.join(cells)} |"


HEADER = "| work | ours | against | theirs | ratio | target |\n|---|--:|---|--:|--:|---|"


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options that every timed benchmark takes."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--device", help="cpu, gpu or gpu:N")
    options.add_argument("--data", type=Path, help="the folder of market series")
    options.add_argument("--quick", action="store_true", help="smaller sizes, as a smoke test")
    return options


def main(description: str | None, measure: Callable[[argparse.Namespace], Iterable[Row]]) -> None:
    """Print a benchmark's rows as they come."""
    options = parser(description).parse_args()
    print(HEADER)
    for row in measure(options):
        print(row.markdown(), flush=True)


def seconds(function: Callable[[], Any]) -> float:
    """The time of one call. The peers' warnings are not of interest here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        began = time.perf_counter()
        function()
        return time.perf_counter() - began


def race(functions: dict[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Median milliseconds of each, taking turns so that a slow spell falls on all alike."""
    times = [[seconds(function) for function in functions.values()] for _ in range(rounds)]
    return dict(zip(functions, 1e3 * np.median(times, axis=0), strict=True))


def in_new_process(script: str) -> dict[str, float]:
    """Run a script that leaves a dict in `found`, and add its peak memory in GB."""
    tail = """
import json, re
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps(found | {"peak": peak * 1024 / 1e9}))"""
    done = subprocess.run(
        [sys.executable, "-c", script + tail],
        cwd=Path(__file__).parent,
        capture_output=True,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


@numba.njit
def garch(shocks: Any, omega: float, alpha: float, beta: float) -> Any:
    variance, returns = omega / (1 - alpha - beta), np.empty_like(shocks)
    for t in range(len(shocks)):
        returns[t] = np.sqrt(variance) * shocks[t]
        variance = omega + alpha * returns[t] ** 2 + beta * variance
    return returns


def series(size: int, seed: int = 0) -> Any:
    """GARCH(1,1) percent returns with Student t shocks of 7 degrees of freedom."""
    return garch(np.random.default_rng(seed).standard_t(7, size) / np.sqrt(1.4), 0.02, 0.08, 0.9)

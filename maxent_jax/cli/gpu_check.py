"""The command that runs the same work on the CPU and on a GPU, and compares the results."""

import time
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import maxent_jax as mj

from ..arrays import Real
from ..compiling.notices import progress_bar
from ..core.errors import check_count, held_warnings
from ..estimation.batches.devices import find_devices
from ..report.tables import Summary, Table
from .output import emit, records

_SERIES = 2500
_LIMITS = {"standard errors": 0.01, "relative": 1e-6}
"""A fit stops within 0.003 standard errors of its maximum, so two fits may differ by twice that."""


class Work(NamedTuple):
    """Something to run on both devices."""

    name: str
    run: Callable[[], tuple[Real, Real]]
    """Gives the figures to compare, and the scale of each."""
    unit: str = "standard errors"


def _estimates(*results: Any) -> tuple[Real, Real]:
    """A fit that did not converge gives NaN, which agrees with nothing."""
    values = [one.params if one.converged else one.params * np.nan for one in results]
    return np.concatenate(values), np.concatenate([one.std_errors for one in results])


def _workloads(size: int) -> Iterator[Work]:
    skew, memory = mj.Model(shape_dynamics="skew"), mj.Model(variance="qmemory-leverage")
    garch, tenth, count = mj.Model(), size // 10, size // _SERIES
    x = mj.simulate(garch.with_params({"q": 0.75}), size).returns
    panel = x[: count * _SERIES].reshape(count, _SERIES).T
    assets = pd.DataFrame(panel[:, 1 : 2 + count // 4] + 0.7 * panel[:, :1])
    example = 100 * mj.example_returns()
    moving, lasting = (
        mj.fit(model, example).simulate(tenth, None).returns for model in (skew, memory)
    )

    def simulated() -> tuple[Real, Real]:
        last = mj.simulate(garch, 250, paths=tenth).volatility[:, -1]
        return last, last

    yield Work(f"GARCH, {size:,} returns", lambda: _estimates(mj.fit(garch, x)))
    yield Work(f"moving skew, {tenth:,}", lambda: _estimates(mj.fit(skew, moving)))
    yield Work(f"qmemory-leverage, {tenth:,}", lambda: _estimates(mj.fit(memory, lasting)))
    yield Work(
        f"{count:,} series of {_SERIES:,}",
        lambda: _estimates(*mj.fit_many(garch, panel, progress=False).values()),
    )
    yield Work(
        f"a portfolio of {assets.shape[1]} assets",
        lambda: _estimates(mj.fit_portfolio(garch, assets, progress=False)),
    )
    yield Work(f"simulating {tenth:,} paths of 250", simulated, "relative")


def _timed(work: Work, device: Any) -> tuple[float, Real, Real]:
    """The seconds that a second run takes, and what it gives. The first run compiles."""
    with jax.default_device(device):
        work.run()
        began = time.perf_counter()
        found = work.run()
        return time.perf_counter() - began, *found


def _compare(work: Work, cpu: Any, device: Any) -> dict[str, Any]:
    (slow, expected, scale), (fast, found, _) = _timed(work, cpu), _timed(work, device)
    # A parameter on a bound has no standard error, and its difference counts as it is.
    difference = float(np.max(np.abs(found - expected) / np.where(scale > 0, scale, 1.0)))
    times = {"cpu_seconds": slow, "device_seconds": fast, "speed_up": slow / fast}
    verdict = {"unit": work.unit, "agrees": difference <= _LIMITS[work.unit]}
    return {"work": work.name, **times, "difference": difference, **verdict}


def check_gpu(args: SimpleNamespace) -> bool:
    """maxent-jax check-gpu"""
    size = check_count("--size", args.size, 10 * _SERIES, 10_000_000)
    cpu, device = find_devices("cpu")[0], find_devices(args.device)[0]
    with held_warnings():  # They would be about series that the user has never seen.
        with jax.default_device(cpu):
            workloads = list(_workloads(size))
        with progress_bar("Checking", len(workloads), None) as advance:
            rows = []
            for work in workloads:
                rows.append(_compare(work, cpu, device))
                advance(1)
    table = pd.DataFrame(rows).set_index("work")
    document = {"device": device.device_kind, "checks": records(table)}
    emit(args, table, lambda: document, lambda: _summary(table, device))
    return bool(table["agrees"].all())


def _summary(table: pd.DataFrame, device: Any) -> Summary:
    rows = [
        [
            str(name),
            *(f"{row[key]:.3g}" for key in ("cpu_seconds", "device_seconds", "speed_up")),
            f"{row['difference']:.1e}",
            "yes" if row["agrees"] else "NO",
        ]
        for name, row in table.iterrows()
    ]
    notes = [
        "Times are in seconds, after compiling. A fit's difference is the largest among its "
        f"estimates, in standard errors, and may be {_LIMITS['standard errors']}. That of the "
        f"simulation is relative, and may be {_LIMITS['relative']:g}.",
        "The device agrees with the CPU."
        if table["agrees"].all()
        else 'The device does NOT agree with the CPU: use device="cpu", and report this table.',
    ]
    header = ["", "CPU", "device", "speed-up", "difference", "agrees"]
    return Summary(f"{device.device_kind} against the CPU", [Table(rows, header)], notes)

"""What a season costs: a warm fit of one-minute returns, and its memory at ten times the length."""

import argparse
import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from common import Row, in_new_process, main, race, series
from fits import ours

import maxent_jax as mj

_MEMORY = """
import maxent_jax as mj, seasons
assert mj.fit(mj.Model(season="day"), seasons.minutes({size}), device={device!r}).converged
found = {{}}
"""


def minutes(size: int) -> pd.Series:
    """Returns on weekdays around the clock, with a daily wave."""
    times = pd.date_range("2017-01-02", periods=2 * size, freq="min")
    times = times[times.day_of_week < 5][:size]
    return pd.Series(series(size) * np.exp(0.5 * np.sin(times.hour.to_numpy() / 3.82)), times)


def measure(options: argparse.Namespace) -> Iterator[Row]:
    size, folder = 20_000 if options.quick else 186_000, getattr(options, "data", None)
    data = {f"{size:,} simulated minutes": minutes(size)}
    for file in folder.parent.glob("intraday/eurusd_minutes.csv*") if folder else ():
        data["EUR/USD by the minute"] = mj.read_returns(file, quiet=True)
    for name, x in data.items():
        runs = {
            str(season): functools.partial(ours, mj.Model(season=season), x, options.device)
            for season in ("day", None)
        }
        race(runs, 1)
        times = race(runs, 9)
        yield Row(f"a season, {name}", times["day"], "ours with none", times["None"], "ms", 0.5)
    one, half, ten = (
        in_new_process(_MEMORY.format(size=n * size, device=options.device))["peak"]
        for n in (1, 5, 10)
    )
    work = f"a season, {10 * size:,} minutes, peak memory"
    yield Row(
        work, ten, "the line through 1 and 5 tenths of that", one + (half - one) * 9 / 4, "GB", 0.8
    )


if __name__ == "__main__":
    main(__doc__, measure)

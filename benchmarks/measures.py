"""What a season, a range and a realised kernel gain out of sample, and what a season costs.

    python benchmarks/measures.py FOLDER

FOLDER holds `intraday`, `ohlc` and `realised/oxford_man.csv`. Each model is fitted to the first 70%
of a series, and scored one step ahead on the rest.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scores import THEIRS, markdown, with_arch

import maxent_jax as mj

SEASON_TARGETS = {"gold_hourly": 0.06, "eurusd_minutes": 0.007}
MEASURED = {
    "qscore": mj.Model(variance="qscore", prior="daily"),
    "qscore with the measure": mj.Model(variance=mj.QScore(measure="m"), prior="daily"),
    "realgarch": mj.Model(variance=mj.RealGARCH(measure="m")),
}


def later_score(model: mj.Model, frame: pd.DataFrame) -> float:
    split = int(0.7 * len(frame))
    fitted = mj.fit(model, frame[:split])
    if not fitted.converged:
        raise RuntimeError(f"{model.label} did not converge")
    return float(fitted.filter(frame).log_densities[split:].mean())


def convergence(gain: float, target: float) -> str:
    return f"{gain:.4f}, against a target of {target}: {'met' if gain >= target else 'MISSED'}"


def seasons(folder: Path) -> Iterator[str]:
    for name, target in SEASON_TARGETS.items():
        frame = mj.read_frame(folder / "intraday" / f"{name}.csv.gz", quiet=True)
        none, day, week = (later_score(mj.Model(season=s), frame) for s in (None, "day", "week"))
        yield (
            f'{name}: season="day" gains {convergence(day - none, target)}. "week" gains '
            f"{week - none:.4f}."
        )


def gains(frames: dict[str, pd.DataFrame], target: float) -> str:
    """Mean log scores over arch's best for each series in hindsight, in thousandths of a nat."""
    rows: dict[str, list[Any]] = {}
    for name, frame in frames.items():
        frame = frame.assign(**{"return": 100 * frame["return"]})
        x, split = frame["return"].to_numpy(), int(0.7 * len(frame))
        best = np.nanmax([with_arch(x, split, one)["scores"].mean() for one in THEIRS.values()])
        rows[name] = [1e3 * (later_score(model, frame) - best) for model in MEASURED.values()]
    rows["mean"] = list(np.mean(list(rows.values()), axis=0))
    cells = [[name, *(f"{gain:.1f}" for gain in row)] for name, row in rows.items()]
    table = markdown([["series", *MEASURED], *cells])
    return (
        f"{table}\n\nWith the measure, qscore gains {convergence(rows['mean'][1] / 1e3, target)}."
    )


def measure(folder: Path) -> Iterator[str]:
    yield from seasons(folder)
    ranges = {p.stem: mj.read_frame(p, quiet=True) for p in sorted(folder.glob("ohlc/*.csv"))}
    yield gains({k: frame.rename(columns={"range": "m"}) for k, frame in ranges.items()}, 0.007)
    kernels = {}
    for name in ("DJI", "CAC", "FTSE", "USDEUR"):
        file, kernel = folder / "realised" / "oxford_man.csv", f"{name}_rk"
        frame = mj.read_frame(file, f"{name}_ret", others=kernel, quiet=True)
        kernels[name] = frame.rename(columns={kernel: "m"})
    yield gains(kernels, 0.012)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for part in measure(parser.parse_args().folder):
            print(part, end="\n\n", flush=True)

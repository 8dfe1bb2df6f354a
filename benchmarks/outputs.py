"""Records seeded outputs of the public functions, to show that a change leaves them as they were.

PYTHONPATH=../earlier python benchmarks/outputs.py before.npz
python benchmarks/outputs.py after.npz --against before.npz
"""

import argparse
import dataclasses
import io
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import maxent_jax as mj

TOLERANCE = 1e-9
"""The largest difference allowed in an output, relative to the size of its largest value."""
MODELS = {
    "default": {},
    "arma-gjr-kapur": {"mean": "arma(1,1)", "variance": "gjr", "density": "kapur"},
    "egarch-shannon": {"variance": "egarch", "density": "shannon"},
    "aparch-skewt": {"variance": "aparch", "density": "skewt"},
    "har-figarch-t": {"mean": "har", "variance": "figarch", "density": "t"},
    "in-mean-targeted": {"mean": "volatility-in-mean", "density": "ged", "targeting": True},
    "qmemory": {"variance": "qmemory", "density": "normal"},
    "qscore-week": {"variance": "qscore", "prior": "daily", "season": "week"},
    "component-tick": {"variance": "component", "density": "normal", "tick": "auto"},
    "moving-skew": {"shape_dynamics": "skew"},
}
Outputs = Iterator[tuple[str, Any]]


def of_fits(returns: pd.Series) -> Outputs:
    """What a result gives, for each kind of model."""
    for name, arguments in MODELS.items():
        result = mj.fit(mj.Model(**arguments), returns[:-50])
        members = ("params", "std_errors", "loglik", "volatility", "pit", "shape_path")
        yield name, {member: getattr(result, member) for member in members}
        yield f"{name}.forecast", result.forecast(5, (0.01, 0.95))
        yield f"{name}.cumulative", result.forecast(5, cumulative=True, method="historical")
        yield f"{name}.filter", result.filter(returns[-50:]).value_at_risk()
        yield f"{name}.simulate", result.simulate(5, 8).returns
        yield f"{name}.log_likelihood", result.model.log_likelihood(returns)


def of_one_series(returns: pd.Series) -> Outputs:
    """The other functions of one series."""
    model, x = mj.Model(), returns.to_numpy()
    result = mj.fit(model, returns)
    yield "inference", [result.conf_int(), result.influence(), result.nyblom()]
    yield "diagnostics", result.diagnostics()
    yield "intervals", result.forecast(3, coverage=0.9)
    yield "compare", mj.compare(mj.model_grid(density=["normal", "tsallis"]), returns, holdout=0.2)
    yield "recommend", mj.recommend(returns).params
    yield "adam", mj.fit(model, returns, optimizer="adam", steps=300).params
    yield "estimate", mj.estimate(model, x).params
    yield "forecast", mj.forecast(result.model, x, 3)
    yield "simulate", mj.simulate(result.model, 100, seed=1).returns
    for horizon in (1, 5):
        test = mj.backtest(model, returns, len(x) - 60, 30, horizon=horizon)
        yield f"backtest-{horizon}", [test.forecasts, test.tests]
    with jax.enable_x64(True):
        yield "gradient", jax.grad(mj.Model.log_likelihood)(result.model, 1.1 * x).params
    with tempfile.TemporaryDirectory() as folder:
        result.save(path := Path(folder) / "saved")
        yield "load", mj.load(path).forecast(2)
    posterior = mj.sample_posterior(mj.Model(density="normal"), x[:300], draws=50, warmup=75)
    yield "posterior", [posterior.draws, posterior.forecast(2)]
    yield "dfa", mj.dfa(np.abs(x))
    yield "q-gaussian", mj.fit_q_gaussian(x)
    yield "memory", mj.calibrate_memory(returns, paths=2).table


def of_panels(frame: pd.DataFrame) -> Outputs:
    """The functions of many series."""
    model, text = mj.Model(), np.exp(frame.cumsum()).to_csv()
    yield "read_panel", mj.read_panel(io.StringIO(text), quiet=True)
    yield "read_frame", mj.read_frame(io.StringIO(text), "USD", quiet=True)
    yield "fit_many", mj.fit_many(model, frame).table
    yield "train", mj.train(mj.Model(density="normal"), frame, steps=100).model.params
    for correlation, copula in (("dcc", "t"), ("adcc", "normal")):
        portfolio = mj.fit_portfolio(model, frame, correlation, copula)
        yield correlation, [portfolio.params, portfolio.std_errors, portfolio.loglik]
        yield f"{correlation}.risk", [portfolio.forecast(3), portfolio.contributions(3)]
        yield f"{correlation}.covariances", portfolio.forecast_covariances(3)
    yield "backtest_portfolio", mj.backtest_portfolio(model, frame, len(frame) - 20, 10).forecasts


def flatten(name: str, value: Any) -> Outputs:
    """Each array of numbers inside an output, under a name of its own."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping | pd.DataFrame | list | tuple):
        for key, item in value.items() if hasattr(value, "items") else enumerate(value):
            yield from flatten(f"{name}.{key}", item)
    elif (array := np.asarray(value)).dtype.kind in "biuf":
        yield name, array.astype(float)


def difference(before: Any, after: Any) -> float:
    """The largest relative difference. It is infinite if the shapes or the NaNs differ."""
    finite = np.isfinite(before)
    if before.shape != after.shape or not np.array_equal(before[~finite], after[~finite], True):
        return np.inf
    gap = np.abs(np.nan_to_num(after[finite], nan=np.inf) - before[finite]).max(initial=0.0)
    return float(gap / (np.abs(before[finite]).max(initial=0.0) or 1.0))


def main() -> int:
    """Write the outputs, and return 1 if any differs from the earlier record."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", type=Path)
    parser.add_argument("--against", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    returns, frame = 100 * mj.example_returns()[-1500:], mj.example_currencies()[-1000:]
    outputs = (*of_fits(returns), *of_one_series(returns), *of_panels(frame))
    found = dict(pair for name, value in outputs for pair in flatten(name, value))
    np.savez(options.record, **found)
    print(f"Recorded {len(found):,} outputs of {Path(mj.__file__).parent}.")
    if options.against is None:
        return 0
    earlier = np.load(options.against)
    gaps = {n: difference(earlier[n], found[n]) if n in found else np.inf for n in earlier.files}
    for name in (name for name, gap in gaps.items() if gap > TOLERANCE):
        print(f"{name} differs by {gaps[name]:.2g}")
    print(f"The largest relative difference is {max(gaps.values()):.2g}.")
    return int(max(gaps.values()) > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())

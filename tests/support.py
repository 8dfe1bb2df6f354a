"""Data and checks that several test modules use."""

import functools
import json
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import maxent_jax as mj

ROOT = Path(__file__).parents[1]
MARKET_DATA = ROOT.parent / "shared" / "data"


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def market_file(name):
    path = MARKET_DATA / name
    if not path.exists():
        pytest.skip(f"{name} is a vendor's data, which the project cannot ship")
    return path


def market_returns(name, **options):
    return mj.read_returns(market_file(f"series/{name}.csv"), quiet=True, **options)


def panel_series(name):
    """One of 32 daily series, in percent."""
    frames = (
        pd.read_csv(path, index_col=0, parse_dates=True) for path in market_file("panel").iterdir()
    )
    return next(frame[name].dropna() for frame in frames if name in frame)


def garch(shocks, omega=0.05, alpha=0.1, beta=0.85, gamma=0.0):
    """GARCH returns from given shocks, by a plain loop that shares no code with the package."""
    variance, returns = omega / (1 - alpha - beta - gamma / 2), np.empty(len(shocks))
    for t, z in enumerate(shocks):
        returns[t] = np.sqrt(variance) * z
        variance = omega + (alpha + gamma * (z < 0)) * returns[t] ** 2 + beta * variance
    return returns


def student(size, df=7.0, seed=0):
    return np.random.default_rng(seed).standard_t(df, size) * np.sqrt((df - 2) / df)


@functools.cache
def sample(size=1500, seed=0):
    """Dated returns with leverage and heavy tails."""
    index = pd.bdate_range("2010-01-04", periods=size, name="date")
    returns = 0.03 + garch(student(size, seed=seed), alpha=0.07, gamma=0.1, beta=0.83)
    return pd.Series(returns, index, name="sample")


def held(model, returns, regressors=None):
    """A result at the model's own parameters, which compiles no optimiser."""
    return mj.fit(model, returns, regressors, fixed=model.params)


def caught(function, *args, **kwargs):
    """A call's result, and the text of the warnings it gave."""
    with warnings.catch_warnings(record=True) as found:
        for category in (mj.ConvergenceWarning, mj.DataWarning):
            warnings.simplefilter("always", category)
        result = function(*args, **kwargs)
    return result, " | ".join(str(warning.message) for warning in found)


def refusal(function, *args, **kwargs):
    """The text of the error that a call gives."""
    with pytest.raises(mj.InputError) as raised:
        caught(function, *args, **kwargs)
    return str(raised.value)


def differences(function, point, step=1e-4):
    """The Jacobian by fourth-order central differences, with the inputs along the last axis."""
    point = np.asarray(point, dtype=float)

    def along(shift):
        near, far = (
            np.asarray(function(point + k * shift)) - np.asarray(function(point - k * shift))
            for k in (1, 2)
        )
        return (8 * near - far) / (12 * step)

    return np.stack([along(step * unit) for unit in np.eye(len(point))], axis=-1)


def session(days=60, start="2024-02-12", minutes=15, zone="America/New_York"):
    """The ends of a stock exchange's bars, from 09:30 to 16:00 on weekdays."""
    ends = pd.to_timedelta(np.arange(570 + minutes, 961, minutes), unit="min").to_numpy()
    times = pd.bdate_range(start, periods=days).to_numpy()[:, None] + ends[None]
    return pd.DatetimeIndex(times.ravel()).tz_localize(zone)


def smile(times):
    """A pattern that is high at both ends of the day, and far higher over a night or a weekend."""
    scales = 1 + ((times.hour + times.minute / 60).to_numpy() - 13) ** 2 / 9
    nights = np.r_[1, np.diff(times.tz_localize(None).normalize()) // np.timedelta64(1, "D")]
    return np.where(nights > 1, 6.0, np.where(nights, 4.0, scales))


@functools.cache
def intraday(days=60, seed=0):
    """GARCH returns times that pattern. The sample crosses the start of daylight saving."""
    times = session(days)
    return pd.Series(smile(times) * garch(student(len(times), seed=seed)), times, name="bars")


def bars(days, seed=0):
    """Daily prices with their highs and lows, from 30 moves a day."""
    random, shocks = np.random.default_rng(seed), student(days, seed=seed)
    volatility = 0.01 * garch(shocks) / shocks
    moves = volatility[:, None] * random.standard_normal((days, 30)) / np.sqrt(30)
    paths = 100 * np.exp(moves.cumsum().reshape(days, 30))
    columns = {
        "Open": paths[:, 0],
        "High": paths.max(1),
        "Low": paths.min(1),
        "Close": paths[:, -1],
    }
    return pd.DataFrame(columns, pd.bdate_range("2020-01-01", periods=days, name="Date"))


only_when_optimised = pytest.mark.skipif(
    "optimization_level=0" in os.environ.get("XLA_FLAGS", ""),
    reason="unoptimised programs round differently; `.ci/run flags` runs this as users would",
)

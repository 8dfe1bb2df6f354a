"""The work that is run on both devices. A new row is one function here, and a line in `workloads`.

Each function makes its data, and returns what is to be timed. That gives the figures to compare,
and the scale of each. The data are simulated in NumPy, so that both devices see the same.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import maxent_jax as mj

from ..arrays import Real
from ..compiling.placement import SOLVE, WIDE

Figures = tuple[Real, Real]
Run = Callable[[], Figures]
_SERIES = 2500
SIZES = 10 * _SERIES, 10_000_000
LIMITS = {"standard errors": 0.01, "relative": 1e-6, "nats": 1e-3}
"""A fit stops within 0.003 standard errors of its maximum, so two fits may differ by twice that.
Nats are for losses in float32, whose matrix products a GPU rounds to three digits."""


class Work(NamedTuple):
    """Something to run on both devices."""

    name: str
    prepare: Callable[[], Run]
    """It is pickled, for a new process to call."""
    unit: str = "standard errors"
    placed: bool = True
    """Whether it runs inside `jax.default_device`. If not, the package chooses the device."""
    cached: bool = False
    """Whether the device's process follows one that did the same, and so must compile nothing."""


def workloads(size: int) -> list[Work]:
    """The rows of the check, the most important first."""
    tenth, count = size // 10, size // _SERIES
    assets, windows = 1 + count // 4, count // 2
    rows = [
        Work(f"moving skew, {size:,}", partial(_fit, size, shape_dynamics="skew")),
        Work(f"GARCH, {size:,} returns", partial(_fit, size)),
        Work(f"a tsallis layer's gradient, {tenth:,} rows", partial(_layer, tenth), "relative"),
        Work(f"{count:,} series of {_SERIES:,}", partial(_panel, count)),
        Work("default placement: a fit and a forecast", partial(_forecast, tenth), placed=False),
        Work("training the pretrained model", partial(_fine_tuning, count), "nats"),
        Work(f"a portfolio of {assets} assets", partial(_portfolio, assets)),
        Work("GARCH again, from the cache", partial(_fit, size), cached=True),
        Work(
            f"max_entropy, {tenth // 100:,} targets", partial(_entropies, tenth // 100), "relative"
        ),
        Work(f"simulating {tenth:,} paths of 250", partial(_simulation, tenth), "relative"),
        Work(f"qmemory-leverage, {tenth:,}", partial(_long_memory, tenth)),
        Work(f"a backtest of {windows:,} windows", partial(_backtest, windows)),
        Work("training GARCH with Adam", partial(_training, count // 5), "relative"),
    ]
    widths = [width for width in (WIDE, WIDE // 4, 4 * WIDE) if 4 * width <= size]
    return rows + [work for width in widths for work in _at_width(width)]


def _at_width(width: int) -> list[Work]:
    """Each kind of work that is placed by its width, to show where the device starts to gain."""
    solves, count, name = width // SOLVE, width // _SERIES, f"width {width:,}"
    return [
        Work(f"{name}: GARCH", partial(_fit, width)),
        Work(f"{name}: moving skew, {solves:,}", partial(_fit, solves, shape_dynamics="skew")),
        Work(f"{name}: {count} series", partial(_panel, count)),
        Work(f"{name}: paths of 10", partial(_simulation, width, 10), "relative"),
        Work(f"{name}: reweighting", partial(_reweighting, width), "relative"),
    ]


def _returns(size: int) -> Real:
    """GARCH returns with heavy tails, and a skew that follows the past shocks."""
    from scipy import signal

    draws = np.random.default_rng(0).standard_t(8, size) / np.sqrt(8 / 6)
    skews = signal.lfilter([0.0, 0.06], [1.0, -0.8], np.tanh(draws))
    variance, returns = 1.0, []
    for shock in (draws + skews * (np.abs(draws) - np.abs(draws).mean())).tolist():
        returns.append(variance**0.5 * shock)
        variance = 0.03 + 0.08 * returns[-1] ** 2 + 0.89 * variance
    return np.array(returns)


def _columns(count: int) -> Real:
    return _returns(count * _SERIES).reshape(count, _SERIES).T


def _estimates(*results: Any) -> Figures:
    if not all(result.converged for result in results):
        raise RuntimeError("a fit did not converge")
    values, errors = zip(*((result.params, result.std_errors) for result in results), strict=True)
    return np.concatenate(values), np.concatenate(errors)


def _relative(values: Any) -> Figures:
    return np.ravel(values), np.abs(np.ravel(values))


def _fit(size: int, **parts: Any) -> Run:
    model, x = mj.Model(**parts), _returns(size)
    return lambda: _estimates(mj.fit(model, x))


def _long_memory(size: int) -> Run:
    model = mj.Model(variance="qmemory-leverage").with_params({"q": 0.8})
    x = mj.simulate(model, size).returns
    return lambda: _estimates(mj.fit(model, x))


def _panel(count: int) -> Run:
    panel = _columns(count)
    return lambda: _estimates(*mj.fit_many(mj.Model(), panel, progress=False).values())


def _portfolio(assets: int) -> Run:
    panel = _columns(assets + 1)
    frame = pd.DataFrame(panel[:, 1:] + 0.7 * panel[:, :1])
    return lambda: _estimates(mj.fit_portfolio(mj.Model(), frame, progress=False))


def _simulation(paths: int, steps: int = 250) -> Run:
    return lambda: _relative(mj.simulate(mj.Model(), steps, paths=paths).volatility[:, -1])


def _reweighting(scenarios: int) -> Run:
    features = np.random.default_rng(0).standard_normal((scenarios, 8))
    return lambda: _relative(mj.reweight(features, np.full(8, 0.1)).weights)


def _value_and_gradient(function: Callable[[Real], Real], rows: Real) -> Run:
    """Of a sum over rows, under a user's own `jit`. The gradient's scale is its largest element."""
    compiled = jax.jit(jax.value_and_grad(lambda rows: function(rows).sum()))

    def run() -> Figures:
        with jax.enable_x64(True):
            value, gradient = map(np.ravel, jax.device_get(compiled(rows)))
        return np.r_[value, gradient], np.r_[abs(value), np.full(rows.size, abs(gradient).max())]

    return run


def _layer(size: int) -> Run:
    def log_densities(rows: Real) -> Real:
        y, volatility, m3, q = rows.T
        return mj.distribution("tsallis", volatility=volatility, m3=m3, q=q).logpdf(y)

    ranges = [-4.0, 0.5, -0.02, 0.65], [4.0, 2.0, 0.02, 0.9]
    return _value_and_gradient(log_densities, np.random.default_rng(0).uniform(*ranges, (size, 4)))


def _entropies(count: int) -> Run:
    def entropy(targets: Real) -> Real:
        return mj.max_entropy([lambda x: x, jnp.log], targets, support=(0, np.inf)).entropy()

    targets = np.random.default_rng(0).uniform([1.0, -0.5], [2.0, -0.1], (count, 2))
    return _value_and_gradient(jax.vmap(entropy), targets)


def _value_at_risk(forecasts: pd.DataFrame, size: int) -> Figures:
    """With about the standard error that a fit of so many returns leaves in it."""
    var = forecasts["var_0.01"].to_numpy()
    return var, 2 * np.abs(var) / np.sqrt(size)


def _forecast(size: int) -> Run:
    x = _returns(size)
    return lambda: _value_at_risk(mj.fit(mj.Model(), x).forecast(10, paths=size), size)


def _backtest(windows: int) -> Run:
    x = _returns(_SERIES + 20 * windows)
    test = partial(mj.backtest, mj.Model(), x, _SERIES, 20, progress=False)
    return lambda: _value_at_risk(test().forecasts, _SERIES)


def _training(count: int) -> Run:
    panel = _columns(count)

    def run() -> Figures:
        trained = mj.train(mj.Model(), panel, steps=100, progress=False)
        return _relative(next(iter(trained.values())).history)

    return run


def _fine_tuning(steps: int) -> Run:
    model, panel = mj.Model(variance="pretrained"), _columns(4)

    def run() -> Figures:
        losses = next(iter(mj.train(model, panel, steps=steps, progress=False).values())).history
        return losses, np.ones(len(losses))

    return run

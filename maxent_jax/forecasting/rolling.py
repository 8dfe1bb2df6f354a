"""One-step predictions from a sequence of fits, each of which saw only its own window."""

from collections import defaultdict
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from ..core.arrays import Real, Series
from ..core.buckets import bucket
from ..core.parameters import Layout, flatten
from ..core.precision import run
from ..core.programs import program
from ..dynamics.sample import TICK, Row, Sample, padded_sample
from ..model import Model
from ..model.columns import compiled_form
from ..model.likelihood import check_variances
from ..model.paths import whole_paths
from ..model.stepping import Law, Recursions
from . import predictive
from .columns import risk_columns

_TOGETHER = 32


class Window(NamedTuple):
    """Rows from `first` to `origin` are fitted, and those from `origin` to `end` are predicted."""

    first: int
    origin: int
    end: int


def predict(
    x: Series, rows: Row, windows: list[Window], models: list[Model], levels: Real
) -> dict[str, Real]:
    """A one-step forecast's columns for every predicted row, and the realised return's scores."""
    series = [
        (x[w.first : w.end], {n: c[w.first : w.end] for n, c in rows.items()}) for w in windows
    ]
    sizes = [window.origin - window.first for window in windows]
    ordered = replayed(models, series, sizes, sizes)
    mean, variance = (np.concatenate([law[k] for law, _ in ordered]) for k in (0, 1))
    check_variances(variance)
    density, spans = models[0].density, [window.end - window.origin for window in windows]
    if models[0].shape_dynamics:
        shapes = np.concatenate([law.shape for law, _ in ordered])
        unit: Any = predictive.tails(density, shapes, levels)
    else:
        fitted = np.stack([flatten(model.density) for model in models])
        shapes = np.repeat(fitted, spans, axis=0)
        unit = tuple(np.repeat(v, spans, axis=0) for v in predictive.tails(density, fitted, levels))
    realised, volatility = x[windows[0].origin :], np.sqrt(variance)
    ticks = np.concatenate([tick for _, tick in ordered]) / volatility if models[0].tick else None
    pit, log_density = predictive.scores(density, shapes, (realised - mean) / volatility, ticks)
    var, es = (mean[:, None] + volatility[:, None] * values for values in unit)
    columns = {"return": realised, "mean": mean, "variance": variance} | risk_columns(
        levels, var, es
    )
    return columns | {"pit": pit, "log_density": log_density - np.log(volatility)}


def replayed(
    models: list[Model], series: list[tuple[Series, Row]], sizes: list[int], skips: list[int]
) -> list[tuple[Law, Any]]:
    """The law and the tick of each row past `skips`, for fits to the first `sizes` rows."""
    length = bucket(max(len(x) for x, _ in series))
    groups, blocks = defaultdict(list), {}
    ready = [Recursions.of(model, np.float64(0)) for model in models]
    for i, recursions in enumerate(ready):
        groups[Layout.of(recursions), models[i].tick is None, models[i].season].append(i)
    for (layout, *_), members in groups.items():
        for at in range(0, len(members), _TOGETHER):
            part = members[at : at + _TOGETHER]
            samples = [_sample(models[i], *series[i], sizes[i], length) for i in part]
            lanes = [(flatten(ready[i]), one) for i, one in zip(part, samples, strict=True)]
            stacked = jax.tree.map(
                lambda *a: np.stack(a), *lanes, *lanes[-1:] * (_TOGETHER - len(part))
            )
            found = run(_replay, layout, *stacked)
            for lane, i in enumerate(part):
                kept, tick = slice(skips[i], len(series[i][0])), samples[lane].regressors.get(TICK)
                law = Law._make(v if v is None else v[lane, kept].copy() for v in found)
                blocks[i] = law, tick if tick is None else tick[kept].copy()
    return [blocks[i] for i in range(len(models))]


def _sample(model: Model, x: Series, rows: Row, size: int, length: int) -> Sample:
    """Both parts of a window, with only the fitted one counted in its size."""
    sample = padded_sample(x, compiled_form(model, rows, len(x))[1], length)
    return sample._replace(size=np.int64(size))


@program("the backtest")
def _replay(layout: Layout, thetas: Real, samples: Sample) -> Any:
    def one(theta: Real, sample: Sample) -> Any:
        model, _, density = layout.build(theta)
        anchor = whole_paths(model, sample, density).anchor
        recursions = Recursions(model, anchor.centre, density)
        return recursions.replay(sample._replace(size=len(sample.x)), anchor)[1]

    return lax.map(lambda lane: one(*lane), (thetas, samples))

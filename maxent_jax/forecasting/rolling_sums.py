"""Predictions of the sum of several returns, from every row of a backtest."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..core.arrays import Real, Series
from ..core.precision import run
from ..core.programs import program
from ..dynamics.sample import SCALE, Row
from ..model import Model
from ..model.columns import compiled_form
from ..model.likelihood import evaluate
from ..model.stepping import Recursions, State
from .columns import risk_columns
from .forecast import Forecaster, Request, last_state
from .points import Points
from .rolling import Window

_observe = program("the backtest")(Recursions.observe)


def predict_sums(
    x: Series,
    rows: Row,
    windows: list[Window],
    models: list[Model],
    request: Request,
    pool: list[Points],
    advance: Callable[[int], None],
) -> dict[str, Real]:
    """From each predicted row on: a cumulative forecast's last row, and the realised sum's scores.

    The rows take turns with the sets of random numbers in `pool`, so that their errors cancel.
    """
    sums = np.lib.stride_tricks.sliding_window_view(x, request.horizon).sum(axis=1)
    found: list[list[Any]] = []
    warned = False
    for window, model in zip(windows, models, strict=True):
        forecaster = None
        walk = states(x, rows, window, model, request.horizon)
        for t, (recursions, state, ahead) in enumerate(walk, window.origin):
            forecaster = forecaster or Forecaster(recursions, request)
            if t == window.origin:
                infinite = forecaster.has_no_later_moments(quiet=warned)
                warned |= infinite
            forecaster.move_to(ahead)
            row = forecaster.score(state, sums[t], pool[len(found) % len(pool)])
            if infinite:
                row[1], row[3] = np.inf, np.full_like(row[3], -np.inf)
            found.append(row)
            advance(1)
    mean, variance, var, es, pit, density = map(np.array, zip(*found, strict=True))
    columns = {"return": sums[windows[0].origin :], "mean": mean, "variance": variance}
    with np.errstate(divide="ignore"):  # A sum may lie outside a bounded density.
        scores = {"pit": pit, "log_density": np.log(density)}
    return columns | risk_columns(request.levels, var, es) | scores


def states(
    x: Series, rows: Row, window: Window, model: Model, horizon: int
) -> Iterator[tuple[Recursions, State, Row]]:
    """Before each predicted row: the recursions, their state, and the rows of the steps ahead."""
    first, origin, end = window
    reach = slice(first, end + horizon - 1)
    model, own = compiled_form(model, {n: c[reach] for n, c in rows.items()}, len(x[reach]))
    past = {name: column[: origin - first] for name, column in own.items()}
    anchor = evaluate(model, x[first:origin], past)[0].anchor
    recursions, state = last_state(model, x[first:origin], past, anchor, end - origin + horizon)
    for t in range(origin, end):
        yield recursions, state, {SCALE: own[SCALE][t - first :][:horizon]} if SCALE in own else {}
        seen = {name: column[t - first] for name, column in own.items()}
        state = run(_observe, recursions, state, x[t], seen)[0]

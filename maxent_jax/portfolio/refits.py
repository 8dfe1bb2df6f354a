"""The margins of a portfolio's backtest: fitted in each window, or run once if they need no fit."""

from typing import Any

import numpy as np

from ..api.backtest import usable
from ..arrays import Real
from ..compiling.notices import progress_bar
from ..compiling.threads import in_threads
from ..core.errors import (
    InputError,
)
from ..estimation.batches.dispatch import estimate_many
from ..estimation.estimate import Estimate
from ..estimation.problem import Options
from ..forecasting.rolling import Walk, Window
from ..model import Model
from . import rolling
from .fit import alike
from .numerics.dependence import Dependence
from .schedule import Plan


def unfitted_margins(plan: Plan, origin: int, dependence: Dependence) -> dict[int, Any]:
    """The margins that need no fit, each run once over its whole series."""
    models, data = plan.models, list(plan.data.values())

    def whole(i: int) -> list[rolling.Scored]:
        rows = Window(0, int(np.searchsorted(plan.calendar.places[i], origin)), len(data[i]))
        return rolling.score([Walk(models[i], data[i].x, data[i].rows, rows)], dependence)

    chosen = [i for i, model in enumerate(models) if not model.needs_fit]
    return {i: scored for i, (scored,) in zip(chosen, in_threads(whole, chosen), strict=True)}


Estimates = list[dict[int, Estimate | InputError]]
"""For each window, the fit of each asset that needs one."""


def refit_margins(
    plan: Plan,
    windows: list[Window],
    members: list[Real],
    stationary: bool,
    progress: Any,
    **where: Any,
) -> Estimates:
    """The assets that share a model are laid end to end, and batched."""
    data, estimates = list(plan.data.values()), [dict[int, Any]() for _ in windows]
    tasks = [(k, i) for k, assets in enumerate(members) for i in assets if plan.models[i].needs_fit]
    with progress_bar("Refitting", len(tasks), progress) as advance:
        for group in alike(plan.models):
            model, samples = plan.models[group[0]], [data[i] for i in group]
            starts = dict(zip(group, np.cumsum([0, *map(len, samples)]), strict=False))
            if not (ours := sorted((i, k) for k, i in tasks if i in starts)):
                continue
            rows = {
                name: np.concatenate([d.rows[name] for d in samples]) for name in samples[0].rows
            }
            whole: Any = np.concatenate([sample.x for sample in samples]), rows
            ends = [
                starts[i] + np.searchsorted(plan.calendar.places[i], windows[k][:2])
                for i, k in ours
            ]
            series = [slice(*pair.tolist()) for pair in ends]
            options = Options.checked(model, stationary, None)
            fits = estimate_many(
                model, series, options, "hessian", whole=whole, advance=advance, **where
            )
            for (i, k), fit in zip(ours, fits, strict=True):
                estimates[k][i] = fit
    return estimates


def usable_models(estimates: Estimates, members: list[Real], plan: Plan) -> list[dict[int, Model]]:
    """For each window, the model of each of its assets."""
    models = [{i: plan.models[i] for i in assets.tolist()} for assets in members]
    for i, asset in enumerate(plan.data):
        fitted = [k for k, fits in enumerate(estimates) if i in fits]
        good = usable([estimates[k][i] for k in fitted], f" for {asset!r}")
        for k, model in zip(fitted, good, strict=True):
            models[k][i] = model
    return models

"""Training one model, such as a network, across a panel of series."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np
import pandas as pd

from ..core.errors import ConvergenceWarning, DataWarning, InputError, check_count, warn
from ..core.frames import to_pandas
from ..core.parameters import Layout
from ..estimation.devices import DeviceLike, devices_for, on_chosen
from ..estimation.problem import Options, Problem
from ..estimation.training import Method, together
from ..inputs.data import as_data
from ..inputs.panels import columns_of, own_regressors
from ..model import Model
from ..results.panel import Results
from .fit import doubts_about, result_of
from .progress import progress_bar


class Training(Results):
    """A mapping from each column to its result under the shared parameters."""

    def __init__(self, model: Model, outcomes: dict[Hashable, Any]):
        super().__init__(list(model.params), outcomes)
        self.model = model
        """The shared model, for returns of variance 1."""

    def __repr__(self) -> str:
        return f"<Training: {self.model.label} on {len(self)} series; see .model and .table>"

    @property
    def history(self) -> pd.Series:
        """Before each step, minus the log-likelihood of its batch, for each standardised return."""
        return next(iter(self.values())).history

    @property
    def converged(self) -> bool:
        """Whether the gradient over the whole panel vanishes."""
        return next(iter(self.values())).converged


def _searches_lines(optimiser: Any) -> bool:
    return "LinesearchState" in str(
        jax.tree.structure(jax.eval_shape(optimiser.init, np.zeros(1, "f")))
    )


def train(
    model: Model,
    returns: Any,
    regressors: Any = None,
    *,
    optimizer: Any = None,
    steps: int = 2000,
    batch: int | None = 8,
    seed: Any = 0,
    stationary: bool = True,
    device: DeviceLike = None,
    progress: bool | None = None,
) -> Training:
    """Fit one set of parameters to many series, each divided by its own standard deviation.

    Args:
        model: What to train. A prior is for returns of variance 1.
        returns: As for `fit_many`. A column that cannot be used is reported, and left out.
        regressors: As for `fit_many`.
        optimizer: As for `fit`. By default, Adam at a falling rate.
        steps: The most steps to take.
        batch: The number of series, drawn at random, in each step. None takes all, as L-BFGS needs.
        seed: Seeds those draws.
        stationary: As for `fit`.
        device: As for `fit`.
        progress: As for `fit_many`.
    """
    options, method = Options.checked(model, stationary), Method.checked(optimizer, steps)
    outcomes, regressors = columns_of(returns), to_pandas(regressors)
    size = sum(len(column) for column in outcomes.values() if hasattr(column, "__len__"))
    place, ready = devices_for(model, size, device)[0], {}
    for key, column in outcomes.items():
        try:
            data = as_data(column, model, own_regressors(regressors, key))
            problem = Problem(model, data.x, data.rows, options, place.platform, newton=False)
            ready[key] = dataclasses.replace(data, name=key), problem
        except InputError as error:
            outcomes[key] = error
    for key in (key for key in outcomes if key not in ready):
        if not ready:
            raise InputError(f"no column can be used; {key!r} because {outcomes[key]}")
        warn(f"column {key!r} is left out: {outcomes[key]}", DataWarning)
    problems = [problem for _, problem in ready.values()]
    count = min(len(ready), len(ready) if batch is None else check_count("batch", batch))
    if count < len(ready) and _searches_lines(method.optimiser):
        raise InputError("a line search needs the same loss at every step: pass batch=None")
    with on_chosen(place), progress_bar("Training", method.steps, progress) as advance:
        theta, estimates = together(
            problems, dataclasses.replace(method, advance=advance), count, seed
        )
    for (key, (data, _)), estimate in zip(ready.items(), estimates, strict=True):
        outcomes[key] = result_of(estimate, "none", data, doubts_about(data, model))
    for warning in estimates[0].warnings:
        warn(warning, ConvergenceWarning)
    return Training(Layout.of(model).build(theta), outcomes)

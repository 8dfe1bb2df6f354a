"""One model on many series: fitted to each, or trained across them all."""

import dataclasses
from collections.abc import Callable, Container, Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..compiling.calls import public
from ..compiling.notices import progress_bar
from ..core.errors import (
    HALTED,
    ConvergenceWarning,
    DataWarning,
    InputError,
    check_choice,
    check_count,
    held_warnings,
    warn,
    warn_each,
)
from ..core.frames import to_pandas
from ..core.parameters import Layout
from ..estimation.batches.devices import DeviceLike, devices_for, on_device
from ..estimation.batches.dispatch import cores, estimate_many, in_threads
from ..estimation.covariance import KINDS
from ..estimation.descent.training import Method, train_jointly
from ..estimation.estimate import as_pretrained
from ..estimation.problem import Options, Problem
from ..forecasting.forecast import check_size
from ..forecasting.tail_levels import check_levels, risk_columns
from ..inputs.data import Data, as_data, columns_of, own_regressors
from ..model import Model
from ..model.pretrained_rules import check_history, inputs_used
from ..model.specification import shown_params
from ..results.result import Result
from .fit import result_of, warnings_about
from .pretraining import train_network


class Results(Mapping[Hashable, Result]):
    """What `fit_many` returns: a mapping from each column that could be fitted to its `Result`.

    Example:
        >>> results = mj.fit_many(mj.Model(), mj.example_currencies()[-1000:])
        >>> len(results.table), results.errors
        (4, {})
    """

    def __init__(self, names: list[str], outcomes: dict[Hashable, Result | InputError]):
        self._names, self._outcomes = names, outcomes
        self._results = {key: one for key, one in outcomes.items() if isinstance(one, Result)}

    def __getitem__(self, column: Hashable) -> Result:
        if column in self._outcomes and column not in self._results:
            raise KeyError(f"{column!r} could not be fitted: {self._outcomes[column]}")
        return self._results[column]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<Results: {len(self)} columns fitted, {len(self.errors)} not; see .table>"

    @property
    def errors(self) -> dict[Hashable, str]:
        """Why each of the other columns could not be fitted."""
        return {key: str(one) for key, one in self._outcomes.items() if key not in self._results}

    @property
    def table(self) -> pd.DataFrame:
        """By column: the estimates, `loglik`, `aic`, `bic`, `nobs`, `converged`, `note`."""
        rows = []
        for one in self._outcomes.values():
            if isinstance(one, Result):
                notes = "; ".join(note.removesuffix(".") for note in one.notes)
                scores = [one.loglik, one.aic, one.bic, one.nobs, one.converged, notes]
                own = one.model.params
                rows.append([*(own.get(name, np.nan) for name in self._names), *scores])
            else:
                rows.append([*[np.nan] * (len(self._names) + 3), 0, False, str(one)])
        columns = [*self._names, "loglik", "aic", "bic", "nobs", "converged", "note"]
        return pd.DataFrame(rows, self._index, columns)

    @public
    def forecast(
        self,
        horizon: int = 1,
        levels: Sequence[float] = (0.01, 0.05),
        seed: Any = 0,
        *,
        paths: int = 4096,
        dates: Any = None,
    ) -> pd.DataFrame:
        """Forecast the risk of every series, over the steps after its own last return.

        Args:
            horizon: The number of returns to sum.
            levels: Tail probabilities.
            seed: Seeds the simulation beyond one step.
            paths: About how many paths to simulate for each series.
            dates: The dates to come, if a model reads dates and they are not the usual ones.

        Returns:
            A row for each column: its `last` date, its number of `returns`, the `volatility`,
            `var_0.01`, `es_0.01` and so on, and a `note` of any warnings. For the pretrained model,
            `inputs` says what it read. A column that failed has NaN, and the reason as its note.

        Example:
            >>> results = mj.fit_many(mj.Model(), mj.example_currencies()[-1000:])
            >>> results.forecast().columns[:4].tolist()
            ['last', 'returns', 'volatility', 'var_0.01']
        """
        check_size(horizon, paths)
        tails = check_levels(levels)
        figures = list(risk_columns(tails, *np.zeros((2, 1, len(tails)))))

        def row(one: Result | InputError) -> list[dict[str, Any]]:
            if isinstance(one, InputError):
                return [{"note": str(one)}]
            found = {"last": one._data.index[-1], "returns": one.nobs}
            if one.model.pretraining:
                found["inputs"] = "+".join(inputs_used(one.model, one._data.rows))
            try:
                with held_warnings() as held:
                    ahead = one.forecast(
                        horizon, levels, seed, cumulative=True, paths=paths, dates=dates
                    ).iloc[-1]
            except InputError as error:
                return [found | {"note": str(error)}]
            found |= {"volatility": ahead["variance"] ** 0.5, **ahead[figures]}
            return [found | {"note": "; ".join([*one._estimate.warnings, *held])}]

        with progress_bar("Forecasting", len(self._outcomes), None) as advance:
            rows = [
                one for (one,) in in_threads(row, list(self._outcomes.values()), cores(), advance)
            ]
        inputs = ["inputs"] if any("inputs" in one for one in rows) else []
        return pd.DataFrame(
            rows, self._index, ["last", "returns", "volatility", *figures, *inputs, "note"]
        ).astype({"returns": "Int64"})

    @property
    def _index(self) -> pd.Index:
        return pd.Index(list(self._outcomes), name="column", tupleize_cols=False)


@public
def fit_many(
    model: Model,
    returns: Any,
    regressors: Any = None,
    *,
    covariance: str = "robust",
    stationary: bool = True,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    device: DeviceLike = None,
    client: Any = None,
    progress: bool | None = None,
) -> Results:
    """Fit one model to every column, in batches. A bad column is reported, and stops no other.

    Args:
        model: What to fit.
        returns: A DataFrame, a mapping of series, or an array with a column for each. Columns may
            start and end at different rows, with NaN outside their own.
        regressors: The columns that the model names, shared by all series. In a mapping, a frame
            with the columns of `returns` gives each its own values, as a measure needs.
        covariance: `"robust"` (the sandwich), `"hessian"` or `"opg"` (the outer product of scores).
        stationary: Whether to keep the persistence at or below 1.
        fixed: Parameters to hold at given values, in the units of the data.
        start: Values to start from, in the units of the data.
        device: `"cpu"`, `"gpu"`, `"gpu:1"`, a `jax.Device` or a list of them. The columns are
            sharded over all the devices that it names.
        client: A `dask.distributed.Client`, to spread the work over its workers.
        progress: Whether to show a bar. By default, in a terminal or a notebook.

    Returns:
        `Results`: a mapping from each column to its `Result`, with a `table` of them all.

    Raises:
        InputError: If the panel or an option cannot be used.

    Example:
        >>> results = mj.fit_many(mj.Model(), mj.example_currencies()[-1000:])
        >>> list(results), results["USD"].converged
        (['USD', 'GBP', 'JPY', 'AUD'], True)
    """
    check_choice("covariance", covariance, KINDS)
    options = Options.checked(model, stationary, fixed, start)
    where = {"device": device, "client": client}
    results = fit_columns(model, returns, regressors, options, covariance, progress, **where)
    troubled = [*results.errors, *(key for key, one in results.items() if one._estimate.warnings)]
    if troubled:
        listed = ", ".join(map(repr, troubled[:5])) + (", ..." if len(troubled) > 5 else "")
        warn(
            f"{len(troubled)} of {len(results) + len(results.errors)} columns failed or have "
            f"warnings ({listed}): see their notes in the table",
            ConvergenceWarning,
        )
    for result in results.values():
        warn_each((note for note in result.notes if HALTED in note), DataWarning)
    return results


def fit_columns(
    model: Model,
    returns: Any,
    regressors: Any,
    options: Options,
    covariance: str,
    progress: bool | None,
    **where: Any,
) -> Results:
    """`fit_many`, once its options are checked. The results keep their warnings."""
    ready, outcomes = _as_data(model, returns, regressors)
    series = [(data.x, data.rows) for data in ready.values()]
    with progress_bar("Fitting", len(series), progress) as advance:
        estimates = estimate_many(model, series, options, covariance, advance=advance, **where)
    for (key, data), one in zip(ready.items(), estimates, strict=True):
        if not isinstance(one, InputError):
            outcomes[key] = result_of(one, covariance, data, warnings_about(data, model))
        else:
            outcomes[key] = one
    return Results(list(shown_params(model)), outcomes)


def _as_data(
    model: Model, returns: Any, regressors: Any, check: Callable[[Data], Any] = len
) -> tuple[dict[Hashable, Data], dict[Hashable, Any]]:
    """The data of each column that passes `check`; and every column, or the error that it gave."""
    outcomes, regressors, ready = columns_of(returns), to_pandas(regressors), {}
    for key, column in outcomes.items():
        try:
            if not isinstance(column, InputError):  # The command passes on what it could not read.
                check(data := as_data(column, model, own_regressors(regressors, key)))
                ready[key] = dataclasses.replace(data, name=key)
        except InputError as error:
            outcomes[key] = error
    return ready, outcomes


class Training(Results):
    """What `train` returns: a mapping from each column to its `Result` under shared parameters.

    Example:
        >>> trained = mj.train(mj.Model(density="normal"), mj.example_currencies()[-1000:])
        >>> list(trained), trained.model.label
        (['USD', 'GBP', 'JPY', 'AUD'], 'GARCH(1,1), normal')
    """

    def __init__(self, model: Model, outcomes: dict[Hashable, Any]):
        super().__init__(list(shown_params(model)), outcomes)
        self.model = model
        """The shared model, for returns of variance 1. A fine-tuned one is for any units."""

    def __repr__(self) -> str:
        return f"<Training: {self.model.label} on {len(self)} series; see .model and .table>"

    @property
    def history(self) -> pd.Series:
        """Before each step, minus the log-likelihood of its batch, for each standardised return."""
        return next(iter(self.values())).history

    @property
    def notes(self) -> tuple[str, ...]:
        """What is said of the training as a whole, such as what a fine-tuning gained."""
        return next(iter(self.values()))._estimate.notes

    @property
    def converged(self) -> bool:
        """Whether the gradient over the whole panel vanishes, or a fine-tuning lowered the loss."""
        return next(iter(self.values())).converged


@public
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

    For the pretrained model this fine-tunes its weights, under a prior that keeps them near those
    it has. The last fifth of each series is held out, and decides how much of the change to keep;
    `notes` gives the gain there. Each step draws 2,048 returns, so `batch` has no effect.

    Args:
        model: What to train. A prior is for returns of variance 1.
        returns: A DataFrame, a mapping of series or of frames from `read_frame`, or an array with a
            column for each asset. One that cannot be used is reported, and left out.
        regressors: The columns that the model names. In a mapping, a frame with a column for each
            asset gives each its own values.
        optimizer: Any optax optimiser, or `"adam"` or `"lbfgs"`. By default, Adam at a falling
            rate.
        steps: The most steps to take.
        batch: The number of series, drawn at random, in each step. None takes all, as L-BFGS needs.
        seed: Seeds those draws.
        stationary: Whether to keep the persistence at or below 1.
        device: `"cpu"`, `"gpu"`, `"gpu:1"` or a `jax.Device`. By default it is chosen for you.
        progress: Whether to show a bar. By default, in a terminal or a notebook.

    Returns:
        A `Training`, with the shared `model` and a `Result` for each column.

    Raises:
        InputError: If no column can be used, or the optimiser is not one that can be run.

    Example:
        >>> trained = mj.train(mj.Model(density="normal"), mj.example_currencies()[-1000:])
        >>> trained.converged
        True
    """
    options = Options.checked(model, stationary)
    if model.pretraining:
        settings = {"optimizer": optimizer, "steps": steps, "seed": seed, "progress": progress}
        with on_device(device):
            return _fine_tune(model, *checked_columns(model, returns, regressors), settings)
    method = Method.checked(optimizer, steps)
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
    _report_left_out(outcomes, ready)
    problems = [problem for _, problem in ready.values()]
    count = min(len(ready), len(ready) if batch is None else check_count("batch", batch))
    if count < len(ready) and method.optimiser.searches_lines:
        raise InputError("a line search needs the same loss at every step: pass batch=None")
    with on_device(place), progress_bar("Training", method.steps, progress) as advance:
        method = dataclasses.replace(method, advance=advance)
        theta, estimates = train_jointly(problems, method, count, seed)
    for (key, (data, _)), estimate in zip(ready.items(), estimates, strict=True):
        outcomes[key] = result_of(estimate, "none", data, warnings_about(data, model))
    warn_each(estimates[0].warnings, ConvergenceWarning)
    return Training(Layout.of(model).build(theta), outcomes)


def _report_left_out(outcomes: Mapping[Hashable, Any], ready: Container[Hashable]) -> None:
    for key in (key for key in outcomes if key not in ready):
        if not ready:
            raise InputError(f"no column can be used; {key!r} because {outcomes[key]}")
        warn(f"column {key!r} is left out: {outcomes[key]}", DataWarning)


def checked_columns(
    model: Model, returns: Any, regressors: Any
) -> tuple[dict[Hashable, Data], dict[Hashable, Any]]:
    """The series that a pretrained model can be trained on, and the errors of the others."""
    ready, outcomes = _as_data(
        model, returns, regressors, lambda data: check_history(model, data.x, data.rows)
    )
    _report_left_out(outcomes, ready)
    return ready, outcomes


def _fine_tune(
    model: Any, panel: dict[Hashable, Data], outcomes: dict[Hashable, Any], settings: dict[str, Any]
) -> Training:
    trained = train_network(model.variance, panel, **settings)
    failures = () if trained.failure is None else (trained.failure,)
    warn_each(failures, ConvergenceWarning)
    model = model.replace(variance=trained.variance)
    for key, data in panel.items():
        try:
            estimate = as_pretrained(model, data.x, data.rows)
        except InputError as error:
            outcomes[key] = error
            continue
        told: Any = {"history": trained.history, "converged": not failures, "warnings": failures}
        estimate = dataclasses.replace(estimate, notes=trained.notes, **told)
        outcomes[key] = result_of(estimate, "none", data, warnings_about(data, model))
    return Training(model, outcomes)

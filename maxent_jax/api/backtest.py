"""Out-of-sample forecasts from rolling or expanding windows, and their tests."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Real
from ..compiling.calls import public
from ..compiling.notices import progress_bar
from ..core import limits
from ..core.errors import InputError, check_count, warn_each
from ..core.files import PathLike
from ..core.notes import Note
from ..diagnostics import risk_tests
from ..diagnostics.residuals import Test
from ..estimation.batches.devices import DeviceLike, on_device
from ..estimation.batches.dispatch import estimate_many
from ..estimation.estimate import Estimate
from ..estimation.problem import Options, fewest_observations
from ..forecasting.forecast import Request
from ..forecasting.rolling import Walk, Window, predict
from ..forecasting.tail_levels import check_levels
from ..inputs.data_warnings import fit_warnings, series_warnings, training_notes, warn_of_training
from ..inputs.notes import data_notes
from ..inputs.prepare import as_data
from ..model import Model
from ..model.requirements import check_history
from ..model.specification import shown_params
from ..report import plots
from ..report.tables import Summary, Table, label, number
from ..results.figures import exceedance_panel, write_page
from .risk_table import guide_to_tests, printed_tests, run_tests


@dataclasses.dataclass(frozen=True)
class Schedule:
    """A backtest's windows."""

    windows: list[Window]
    horizon: int
    scheme: str
    """The windows, in words."""

    @classmethod
    def of(
        cls,
        models: Sequence[Model],
        size: int,
        window: int,
        step: int,
        horizon: int,
        expanding: bool,
    ) -> "Schedule":
        """From a user's arguments, for `size` rows."""
        step = check_count("refit_every", step)
        horizon = check_count("horizon", horizon, 1, limits.HORIZON)
        if horizon > 1 and any(model.regressors_ahead for model in models):
            raise InputError(
                "a backtest over several steps cannot use regressors: their later values may not "
                "have been known when each forecast was made"
            )
        if (end := size - horizon + 1) <= window:
            raise InputError(
                f"too few observations: a window of {window:,} leaves none of the {size:,} to "
                "predict"
                + (f" {horizon} steps ahead" if horizon > 1 else "")
                + ": give a smaller window (--window)"
            )
        origins = range(window, end, step)
        windows = [Window(0 if expanding else t - window, t, min(t + step, end)) for t in origins]
        scheme = f"{'expanding from' if expanding else 'rolling,'} {window:,}, refit every {step:,}"
        return cls(windows, horizon, scheme)

    def origins(self, index: pd.Index) -> pd.Index:
        """The first date that each window predicts."""
        return index[[window.origin + self.horizon - 1 for window in self.windows]]

    def forecasts(
        self, columns: dict[str, Any], converged: Real, index: pd.Index, stride: int = 1
    ) -> pd.DataFrame:
        """The columns by the date that they predict, with whether each row's fit converged."""
        rows = np.repeat(converged, [window.end - window.origin for window in self.windows])
        dates = index[self.windows[0].origin + self.horizon - 1 :]
        return pd.DataFrame(columns | {"converged": rows[::stride]}, dates[::stride])


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """What `backtest` returns: out-of-sample forecasts, and their tests.

    Example:
        >>> test = mj.backtest(mj.Model(), mj.example_returns()[-1500:], 1000, 250)
        >>> test.forecasts.columns[:5].tolist()
        ['return', 'mean', 'variance', 'var_0.01', 'es_0.01']
    """

    forecasts: pd.DataFrame
    """By date predicted: the realised `return`, the columns of a one-step forecast, `pit`,
    `log_density`, and `converged`, which is False where an earlier fit stood in."""
    fits: pd.DataFrame
    """By the first date that each window predicts: the parameters used, `converged` and `note`."""
    levels: tuple[float, ...]
    """The tail probabilities."""
    model: Any
    """The model that was fitted in each window."""
    name: Hashable
    """The name of the series."""
    scheme: str
    """The windows, in words."""
    horizon: int = 1
    """How many returns each forecast sums. Its row is dated by the last of them."""
    overlapping: bool = True
    """Whether a sum starts at every return. If not, each starts where the one before ends."""
    notes: tuple[Note, ...] = ()
    """What was done to the data before the test."""

    def __repr__(self) -> str:
        return f"<Backtest: {self.label}; {len(self.forecasts):,} forecasts; see .summary()>"

    @property
    def label(self) -> str:
        """The model, in words."""
        return str(self.model.label)

    @property
    def _title(self) -> str:
        return self.label if self.name is None else f"{self.name}: {self.label}"

    @property
    def _notes(self) -> list[str]:
        return training_notes([self.model], self.forecasts.index)

    @property
    def _overlap(self) -> int:
        """How many forecasts each return is in."""
        return self.horizon if self.overlapping else 1

    @property
    def tests(self) -> pd.DataFrame:
        """By level: exceedances, each test and its p-value, the Basel zone, and two losses.

        The zone applies Basel's rule at that level to the last 250 days, or as many as there are.
        `quantile_loss` is the mean pinball loss of the VaR. `fz_loss` is Fissler and Ziegel's loss
        of the VaR and the shortfall together, in the form FZ0 of Patton, Ziegel and Chen. Only its
        differences mean anything, and those do not depend on the units. It is NaN unless every
        shortfall is a finite loss. For both losses, lower is better.
        """
        return run_tests(self.forecasts, self.levels, self._overlap)

    @property
    def berkowitz(self) -> Test:
        """Berkowitz's test of the whole predictive density."""
        if len(self.forecasts) < 5 * self._overlap:
            return Test(np.nan, np.nan, 3)
        pit = self.forecasts["pit"].to_numpy()
        return risk_tests.on_overlapping_forecasts(risk_tests.berkowitz, self._overlap, pit)

    @property
    def _fitted(self) -> bool:
        return bool(self.model.needs_fit)

    @property
    def log_score(self) -> float:
        """The mean log predictive density. Higher is better."""
        return float(self.forecasts["log_density"].mean())

    def diebold_mariano(self, other: "Backtest") -> tuple[float, float]:
        """Test whether this backtest and another have equal log scores.

        Args:
            other: A backtest that predicts the same returns.

        Returns:
            The t statistic and its p-value. A statistic above 0 favours this one.

        Raises:
            InputError: If the two predict different returns.

        Example:
            >>> test = mj.backtest(mj.Model(), mj.example_returns()[-1500:], 1000, 250)
            >>> model = mj.Model(density="normal")
            >>> normal = mj.backtest(model, mj.example_returns()[-1500:], 1000, 250)
            >>> statistic, pvalue = test.diebold_mariano(normal)
        """
        ours, theirs = (test.forecasts["return"] for test in (self, other))
        if _scored_assets(self) != _scored_assets(other) or not ours.equals(theirs):
            raise InputError("the two backtests must predict the same returns")
        if _scored_assets(self) and self.horizon > 1:
            raise InputError("a portfolio has a log score for one step only: use horizon=1")
        gains = self.forecasts["log_density"] - other.forecasts["log_density"]
        return risk_tests.diebold_mariano(gains.to_numpy(), self._overlap)

    def summary(self) -> Summary:
        """Tabulate the tests.

        Returns:
            A `Summary`, which prints as text and shows as HTML in a notebook.

        Example:
            >>> test = mj.backtest(mj.Model(), mj.example_returns()[-1500:], 1000, 250)
            >>> test.summary().title
            'Backtest'
        """
        dates, tests = self.forecasts.index, self.tests
        failed = int((~self.fits["converged"]).sum())
        facts = [
            ("Series:", "returns" if self.name is None else label(self.name)),
            ("Model:", self.label),
            ("Predicted:", f"{label(dates[0])} to {label(dates[-1])}"),
            ("Windows:", self.scheme),
        ]
        scores = [
            ("Forecasts:", f"{len(dates):,}"),
            (
                "Fits converged:",
                f"{len(self.fits) - failed:,} of {len(self.fits):,}" if self._fitted else "-",
            ),
            ("Log score:", number(self.log_score)),
            ("Berkowitz p-value:", f"{self.berkowitz.pvalue:.3f}"),
        ]
        table = printed_tests(tests, len(dates), self.horizon, self._overlap)
        notes = guide_to_tests(tests, self.horizon, self._overlap, [*self._notes, *self.notes])
        if np.isneginf(self.log_score):
            notes.append(
                "The log score is -inf because a return fell outside a density with q above 1: "
                "give q a prior."
            )
        if failed:
            notes.append(f"{failed} windows did not converge, and use the last good fit.")
        title = f"Backtest over {self.horizon} steps" if self.horizon > 1 else "Backtest"
        return Summary(title, [Table.of_facts(facts, scores), table], notes)

    def plot(self) -> Any:
        """Draw the exceedances at each level, and the probability transform.

        Returns:
            A matplotlib figure.

        Example:
            >>> test = mj.backtest(mj.Model(), mj.example_returns()[-1500:], 1000, 250)
            >>> figure = test.plot()
        """
        panels = [
            *(exceedance_panel(self, level) for level in self.levels),
            lambda axes: plots.pit(axes, self.forecasts["pit"].to_numpy(), overlap=self._overlap),
        ]
        return plots.figure(panels, self._title, wide=len(panels))

    def report(self, path: PathLike) -> None:
        """Write the summary and the plots as one self-contained HTML page.

        Args:
            path: The file to write.

        Example:
            >>> test = mj.backtest(mj.Model(), mj.example_returns()[-1500:], 1000, 250)
            >>> test.report("backtest.html")
        """
        write_page(path, self._title, [self.summary()], self.plot())


def _scored_assets(test: Backtest) -> frozenset[Hashable]:
    """The assets that a portfolio's log score is of. One series has none."""
    weights = getattr(test, "weights", None)
    return frozenset(() if weights is None else weights.axes[-1])


@public
def backtest(
    model: Model,
    returns: Any,
    window: int = 1000,
    refit_every: int = 20,
    *,
    levels: Sequence[float] = (0.01, 0.05),
    expanding: bool = False,
    regressors: Any = None,
    stationary: bool = True,
    fixed: Mapping[str, float] | None = None,
    device: DeviceLike = None,
    client: Any = None,
    progress: bool | None = None,
    horizon: int = 1,
    paths: int = 4096,
    seed: Any = 0,
    overlapping: bool = True,
) -> Backtest:
    """Predict every return after the first `window` from the returns before it.

    A window whose fit does not converge is flagged, and uses the last fit that did. A model with
    nothing to estimate, such as the pretrained one, always sees every earlier return, so `window`
    only says where its forecasts start. It warns if its weights were trained on any of their dates.

    Args:
        model: What to fit.
        returns: A Series, array or list, oldest first, or a frame from `read_frame`.
        window: The number of returns in each fit; with `expanding`, in the first.
        refit_every: The number of steps between fits. In between, the parameters are held.
        levels: Tail probabilities for value at risk and expected shortfall.
        expanding: Whether every window starts at the first return.
        regressors: The columns that the model names, row t explaining return t.
        stationary: Whether to keep the persistence at or below 1.
        fixed: Parameters to hold at given values, in the units of the data.
        device: `"cpu"`, `"gpu"`, a `jax.Device` or a list of them, to spread the windows over.
        client: A `dask.distributed.Client`, to spread the work over its workers.
        progress: Whether to show a bar. By default, in a terminal or a notebook.
        horizon: Above 1, each row predicts the sum of the next so many returns, as for a 10-day
            VaR, and the tests allow for the overlap. Regressors are then refused, since their later
            values may not have been known. A season and a measure are allowed.
        paths: About how many paths to simulate for each such forecast.
        seed: Seeds that simulation.
        overlapping: Whether a sum starts at every return. If not, each starts where the one before
            ends, which takes a fraction of the time.

    Returns:
        A `Backtest`, with the forecasts and their tests.

    Raises:
        InputError: If the window leaves nothing to predict, or the first one cannot be fitted.

    Example:
        >>> test = mj.backtest(mj.Model(), mj.example_returns()[-1500:], 1000, 250)
        >>> test.tests["expected"].tolist()
        [5.0, 25.0]
    """
    options, checked = Options.checked(model, stationary, fixed), check_levels(levels)
    data = as_data(returns, model, regressors)
    window = check_count("window", window, shortest_window(model, len(options.fixed)))
    schedule = Schedule.of([model], len(data), window, refit_every, horizon, expanding)
    if not model.needs_fit:
        check_history(model, data.x, data.rows)
        whole = [Window(0, window, schedule.windows[-1].end)]
        schedule = Schedule(whole, schedule.horizon, f"no fit, from return {window + 1:,}")
    windows, horizon = schedule.windows, schedule.horizon
    paths = check_count("paths", paths)
    request = Request(horizon, checked, {}, True, None, paths, seed, whole_density=True)
    pool = [request.points(model, turn) for turn in range(16 * (horizon > 1))]
    warn_each(series_warnings(data, model) + fit_warnings(data, model))
    series = [slice(first, origin) for first, origin, _ in windows]
    with progress_bar("Refitting", len(series), progress) as advance:
        estimates = estimate_many(
            model,
            series,
            options,
            "hessian",
            whole=(data.x, data.rows),
            device=device,
            client=client,
            advance=advance,
        )
    models = usable(estimates)
    converged = np.array([isinstance(fit, Estimate) and fit.converged for fit in estimates])
    if not converged.all():
        failure = (
            f"{(~converged).sum()} of {len(windows)} windows did not converge, and use the last "
            "good fit, or their own if none came before: see .fits"
        )
        warn_each([Note(failure, "not converged", data.name)])
    pairs = zip(models, windows, strict=True)
    walks = [Walk(fitted, data.x, data.rows, rows) for fitted, rows in pairs]
    stride = 1 if overlapping else horizon
    count = len(range(window, windows[-1].end, stride))
    bar = progress_bar("Forecasting", count, horizon > 1 and progress)
    with on_device(device if client is None else None), bar as advance:
        columns = predict(walks, request, pool, advance, stride)
    fits = pd.DataFrame(list(map(shown_params, models)), schedule.origins(data.index))
    fits["converged"] = converged
    fits["note"] = [
        "; ".join(fit.warnings) if isinstance(fit, Estimate) else str(fit) for fit in estimates
    ]
    forecasts = schedule.forecasts(columns, converged, data.index, stride)
    warn_of_training([model], forecasts.index)
    described = data.name, schedule.scheme, horizon, bool(overlapping)
    notes = data_notes(data, model)
    return Backtest(forecasts, fits, tuple(checked.tolist()), model, *described, notes)


def shortest_window(model: Model, fixed: int = 0) -> int:
    """The fewest returns that a window may have, with so many parameters fixed."""
    estimated = len(model.params) - fixed if model.needs_fit else 0
    return max(model.held_back + fewest_observations(estimated), model.variance.fewest_returns)


def usable(estimates: list[Estimate | InputError], whose: str = "") -> list[Model]:
    """For each window, its own fit if that converged, and otherwise the last that did."""
    models: list[Model] = []
    good = None
    for fit in estimates:
        if isinstance(fit, Estimate):
            good = fit.model if fit.converged else good
            models.append(good or fit.model)
        elif models:
            models.append(models[-1])
        else:
            raise InputError(f"the first window cannot be fitted{whose}: {fit}")
    return models

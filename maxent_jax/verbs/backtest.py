"""Out-of-sample forecasts from rolling or expanding windows, and their tests."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import ConvergenceWarning, DataWarning, InputError, check_count, warn
from ..core.files import PathLike
from ..diagnostics import risk
from ..diagnostics.residuals import Test
from ..estimation.batch import estimate_many
from ..estimation.devices import DeviceLike, on_chosen
from ..estimation.estimate import Estimate
from ..estimation.problem import Options, fewest_observations
from ..forecasting.columns import check_levels, level_names
from ..forecasting.forecast import Request
from ..forecasting.rolling import predict
from ..forecasting.rolling_sums import predict_sums
from ..inputs.data import as_data
from ..inputs.doubts import of_fit, suspicions
from ..model import Model
from ..report import plots
from ..report.tables import Summary, Table, label, number
from ..results import figures
from .progress import progress_bar
from .schedule import Schedule

_TESTS = {
    "kupiec": "Kupiec (rate)",
    "christoffersen": "Christoffersen (rate, independence)",
    "dynamic_quantile": "Dynamic quantile",
    "shortfall": "Expected shortfall (Du-Escanciano)",
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """What `backtest` returns."""

    forecasts: pd.DataFrame
    """By date predicted: the realised `return`, the columns of a one-step forecast, `pit`,
    `log_density`, and `converged`, which is False where an earlier fit stood in."""
    fits: pd.DataFrame
    """By the first date that each window predicts: the parameters used, `converged` and `note`."""
    levels: tuple[float, ...]
    model: Any
    name: Hashable
    scheme: str
    """The windows, in words."""
    horizon: int = 1
    """How many returns each forecast sums. Its row is dated by the last of them."""

    def __repr__(self) -> str:
        return f"<Backtest: {self._label}; {len(self.forecasts):,} forecasts; see .summary()>"

    @property
    def _label(self) -> str:
        return str(self.model.label)

    @property
    def _title(self) -> str:
        return self._label if self.name is None else f"{self.name}: {self._label}"

    @property
    def _scored(self) -> Any:
        """The assets that the log score is of, if there are several."""
        return None

    @property
    def _notes(self) -> list[str]:
        return []

    def _var(self, level: float) -> Any:
        return self.forecasts[level_names("var", [level])[0]].to_numpy()

    def _spaced(self, test: Callable[..., Test], level: float, *series: Any) -> Test:
        return risk.spaced(functools.partial(test, level=level), self.horizon, *series)

    @property
    def tests(self) -> pd.DataFrame:
        """By level: exceedances, each test and its p-value, the Basel zone and quantile loss."""
        returns, rows = self.forecasts["return"].to_numpy(), []
        for level in self.levels:
            var = self._var(level)
            hits = returns < var
            found = (
                self._spaced(risk.kupiec, level, hits),
                self._spaced(risk.christoffersen, level, hits),
                self._spaced(risk.dynamic_quantile, level, hits, var),
                self._spaced(risk.shortfall, level, self.forecasts["pit"].to_numpy()),
            )
            row: dict[str, Any] = {"exceedances": int(hits.sum()), "expected": level * len(hits)}
            for name, test in zip(_TESTS, found, strict=True):
                row |= {name: test.statistic, f"{name}_pvalue": test.pvalue}
            loss = risk.quantile_loss(returns, var, level)
            rows.append(
                row
                | {
                    "traffic_light": risk.traffic_light(hits[:: -self.horizon][::-1], level),
                    "quantile_loss": loss,
                }
            )
        return pd.DataFrame(rows, pd.Index(self.levels, name="level"))

    @property
    def berkowitz(self) -> Test:
        """Berkowitz's test of the whole predictive density."""
        if len(self.forecasts) < 5 * self.horizon:
            return Test(np.nan, np.nan, 3)
        return risk.spaced(risk.berkowitz, self.horizon, self.forecasts["pit"].to_numpy())

    @property
    def log_score(self) -> float:
        """The mean log predictive density. Higher is better."""
        return float(self.forecasts["log_density"].mean())

    def diebold_mariano(self, other: "Backtest") -> tuple[float, float]:
        """The t statistic and p-value for equal log scores. Above 0 favours this one."""
        own, theirs = (test.forecasts["return"] for test in (self, other))
        if self._scored != other._scored or not own.equals(theirs):
            raise InputError("the two backtests must predict the same returns")
        if self._scored and self.horizon > 1:
            raise InputError("a portfolio has a log score for one step only: use horizon=1")
        return risk.diebold_mariano(
            (self.forecasts["log_density"] - other.forecasts["log_density"]).to_numpy(),
            self.horizon,
        )

    def summary(self) -> Summary:
        """The tests as a table, which prints as text and shows as HTML in a notebook."""
        dates, tests, failed = (
            self.forecasts.index,
            self.tests,
            int((~self.fits["converged"]).sum()),
        )
        facts = [
            ("Series:", "returns" if self.name is None else label(self.name)),
            ("Model:", self._label),
            ("Predicted:", f"{label(dates[0])} to {label(dates[-1])}"),
            ("Windows:", self.scheme),
        ]
        scores = [
            ("Forecasts:", f"{len(dates):,}"),
            ("Fits converged:", f"{len(self.fits) - failed:,} of {len(self.fits):,}"),
            ("Log score:", number(self.log_score)),
            ("Berkowitz p-value:", f"{self.berkowitz.pvalue:.3f}"),
        ]
        rows = [
            ["Exceedances", *map(str, tests["exceedances"])],
            ["Expected", *(f"{count:.1f}" for count in tests["expected"])],
            *(
                [f"p: {text}", *(f"{p:.3f}" for p in tests[f"{name}_pvalue"])]
                for name, text in _TESTS.items()
            ),
            [
                f"Basel zone, last {min(-(-len(dates) // self.horizon), 250)}"
                + " periods" * (self.horizon > 1),
                *tests["traffic_light"],
            ],
            ["Quantile loss", *map(number, tests["quantile_loss"])],
        ]
        header = ["", *(f"{100 * level:g}% VaR" for level in self.levels)]
        notes = ["A small p-value rejects the model.", *self._notes]
        notes += [
            "With fewer than 5 separate exceedances expected, the tests can detect little."
        ] * bool(tests["expected"].min() < 5 * self.horizon)
        notes += [
            f"Each forecast is of the sum of {self.horizon} returns, so exceedances come in runs. "
            f"Each test is run on the {self.horizon} sets of rows that do not overlap, and shows "
            f"the least p-value times {self.horizon}, up to 1."
        ] * (self.horizon > 1)
        notes += [
            "The log score is -inf because a return fell outside a density with q above 1: give q "
            "a prior."
        ] * bool(np.isneginf(self.log_score))
        notes += [f"{failed} windows did not converge, and use the last good fit."] * bool(failed)
        return Summary(
            "Backtest" + f" over {self.horizon} steps" * (self.horizon > 1),
            [Table.of_facts(facts, scores), Table(rows, header)],
            notes,
        )

    def plot(self) -> Any:
        """A matplotlib figure of the exceedances at each level, and the probability transform."""
        panels = [
            *(figures.exceedances(self, level) for level in self.levels),
            lambda axes: plots.pit(axes, self.forecasts["pit"].to_numpy(), overlap=self.horizon),
        ]
        return plots.figure(panels, self._title, wide=len(panels))

    def report(self, path: PathLike) -> None:
        """Write the summary and the plots as one self-contained HTML page."""
        figures.write_page(path, self._title, [self.summary()], self.plot())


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
) -> Backtest:
    """Predict every return after the first `window` from the returns before it.

    A window whose fit does not converge is flagged, and uses the last fit that did.

    Args:
        model: What to fit.
        returns: As for `fit`.
        window: The number of returns in each fit; with `expanding`, in the first.
        refit_every: The number of steps between fits. In between, the last fit is filtered on.
        levels: Tail probabilities for value at risk and expected shortfall.
        expanding: Whether every window starts at the first return.
        regressors: As for `fit`.
        stationary: As for `fit`.
        fixed: As for `fit`.
        device: As for `fit_many`.
        client: As for `fit_many`.
        progress: As for `fit_many`.
        horizon: Above 1, each row predicts the sum of the next so many returns, as for a 10-day
            VaR, and the tests allow for the overlap.
        paths: As for `Result.forecast`, for each such forecast.
        seed: Seeds that simulation.
    """
    options, checked = Options.checked(model, stationary, fixed), check_levels(levels)
    data = as_data(returns, model, regressors)
    window = check_count(
        "window",
        window,
        model.held_back + fewest_observations(len(model.params) - len(options.fixed)),
    )
    schedule = Schedule.of([model], len(data), window, refit_every, horizon, expanding)
    windows, horizon = schedule.windows, schedule.horizon
    request = Request(
        horizon, checked, {}, True, None, check_count("paths", paths), seed, whole=True
    )
    pool = [request.points(model, turn) for turn in range(16 * (horizon > 1))]
    for suspicion in suspicions(data, model) + of_fit(data, model):
        warn(suspicion, DataWarning)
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
    converged = np.array([isinstance(one, Estimate) and one.converged for one in estimates])
    if not converged.all():
        warn(
            f"{(~converged).sum()} of {len(windows)} windows did not converge, and use the last "
            "good fit, or their own if none came before: see .fits",
            ConvergenceWarning,
        )
    with on_chosen(device if client is None else None):
        if horizon == 1:
            columns = predict(data.x, data.rows, windows, models, checked)
        else:
            with progress_bar("Forecasting", windows[-1].end - window, progress) as advance:
                columns = predict_sums(data.x, data.rows, windows, models, request, pool, advance)
    fits = pd.DataFrame([one.params for one in models], schedule.origins(data.index))
    fits["converged"] = converged
    fits["note"] = [
        "; ".join(one.warnings) if isinstance(one, Estimate) else str(one) for one in estimates
    ]
    forecasts, own = schedule.forecasts(columns, converged, data.index), tuple(checked.tolist())
    return Backtest(forecasts, fits, own, model, data.name, schedule.scheme, horizon)


def usable(estimates: list[Estimate | InputError], whose: str = "") -> list[Model]:
    """For each window, its own fit if that converged, and otherwise the last that did."""
    models: list[Model] = []
    good = None
    for one in estimates:
        if isinstance(one, Estimate):
            good = one.model if one.converged else good
            models.append(good or one.model)
        elif models:
            models.append(models[-1])
        else:
            raise InputError(f"the first window cannot be fitted{whose}: {one}")
    return models

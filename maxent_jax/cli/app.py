"""The commands' arguments. The work is in `commands`, which is imported only when one runs.

Options that several commands share are declared once, in the groups below.
"""

import dataclasses
import gc
import inspect
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import typer

from ..core.version import __version__
from . import options as o
from .session import run

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@dataclasses.dataclass
class _Data:
    file: o.File = None
    example: o.Example = False
    column: o.Column = None
    kind: o.Kind = None
    start: o.Start = None
    end: o.End = None
    dayfirst: o.DayFirst = None
    decimal: o.Decimal = None
    encoding: o.Encoding = None
    sheet: o.Sheet = None
    select: o.Select = None
    table: o.Table = None
    missing: o.Missing = None
    origin: o.Origin = None
    date_column: o.DateColumn = None


@dataclasses.dataclass
class _Model:
    mean: o.Mean = "constant"
    variance: o.Variance = "garch"
    density: o.Density = "tsallis"
    shape_dynamics: o.Shape = "constant"


@dataclasses.dataclass
class _Fitting:
    initial_variance: o.InitialVariance = "presample"
    mean_regressor: o.MeanRegressor = None
    variance_regressor: o.VarianceRegressor = None
    stationary: o.Stationary = True
    device: o.Device = None
    recursion: o.Recursion = "auto"
    prior: o.Prior = None
    season: o.Season = None
    tick: o.Tick = None
    measure: o.Measure = None
    targeting: o.Targeting = False
    hold_back: o.HoldBack = None


@dataclasses.dataclass
class _Tables:
    json: o.Json = False
    csv: o.Csv = False
    output: o.Output = None
    cache: o.Cache = True


@dataclasses.dataclass
class _Pictures:
    plot: o.Plot = None
    report: o.Report = None


def _command(own: type) -> Callable[..., None]:
    """Register a dataclass of options as the command of its name."""
    own = dataclasses.dataclass(own)

    def command(**given: Any) -> None:
        defaults = {field.name: field.default for field in dataclasses.fields(own)}
        changed = {name for name, value in given.items() if value != defaults[name]}
        raise typer.Exit(run(own.__name__.lower(), SimpleNamespace(**given, changed=changed)))

    command.__signature__ = inspect.signature(own)  # type: ignore[attr-defined]
    command.__annotations__ = {field.name: field.type for field in dataclasses.fields(own)}
    return app.command(own.__name__.lower(), help=own.__doc__)(command)


@_command
class Fit(_Pictures, _Tables, _Fitting, _Model, _Data):
    """Fit a model, and print its summary."""

    fix: o.Fix = None
    covariance: Annotated[str, typer.Option(help="robust, hessian or opg.")] = "robust"
    diagnostics: Annotated[bool, typer.Option("--diagnostics", help="Test the residuals too.")] = (
        False
    )
    all_columns: Annotated[
        bool, typer.Option("--all-columns", help="Fit every column, or every symbol, of FILE.")
    ] = False
    optimizer: Annotated[
        str | None, typer.Option(help="adam or lbfgs, in place of Newton's method.")
    ] = None
    steps: Annotated[int | None, typer.Option(help="The most steps of that optimiser.")] = None
    quantile_loss: Annotated[
        float | None,
        typer.Option(metavar="LEVEL", help="Minimise the loss of this VaR, not the likelihood."),
    ] = None
    weights: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="A column of FILE that weights each return."),
    ] = None
    influence: Annotated[
        bool, typer.Option("--influence", help="Show which returns move each estimate most.")
    ] = False
    save: o.Save = None
    scheduler: o.Scheduler = None


@_command
class Compare(_Tables, _Fitting, _Data):
    """Fit several models, and print one table."""

    mean: o.Means = None
    variance: o.Variances = None
    density: o.Densities = None
    shape_dynamics: o.Shapes = None
    holdout: Annotated[
        float | None,
        typer.Option(help="Score out of sample on these last returns: a count or a share."),
    ] = None
    rank: Annotated[
        str | None, typer.Option(help="Put the best first, by bic, aic or log_score.")
    ] = None
    scores: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Write the log density of each return held out."),
    ] = None
    scheduler: o.Scheduler = None


@_command
class Forecast(_Pictures, _Tables, _Fitting, _Model, _Data):
    """Forecast the mean, variance, value at risk and expected shortfall."""

    saved: o.Saved = None
    fix: o.Fix = None
    horizon: Annotated[int, typer.Option(help="Steps ahead.")] = 10
    levels: o.Levels = None
    cumulative: Annotated[
        bool, typer.Option("--cumulative", help="Forecast the sum of returns.")
    ] = False
    method: Annotated[str, typer.Option(help="model, or historical to resample residuals.")] = (
        "model"
    )
    paths: Annotated[int, typer.Option(help="Simulated paths.")] = 20_000
    seed: o.Seed = 0
    dates: Annotated[bool, typer.Option("--dates", help="Label rows by the dates predicted.")] = (
        False
    )
    coverage: Annotated[
        float | None,
        typer.Option(help="Add intervals for the error in the estimates, such as 0.9."),
    ] = None


@_command
class Posterior(_Tables, _Fitting, _Model, _Data):
    """Sample the posterior of a model's parameters, and print its predictive value at risk."""

    fix: o.Fix = None
    draws: Annotated[int, typer.Option(help="Draws to keep from each chain.")] = 1000
    chains: Annotated[int, typer.Option(help="The number of chains.")] = 4
    acceptance: Annotated[float, typer.Option(help="The rate to tune for.")] = 0.85
    levels: o.Levels = None
    seed: o.Seed = 0
    plot: o.Plot = None


@_command
class Backtest(_Pictures, _Tables, _Fitting, _Model, _Data):
    """Test value at risk out of sample, refitting as the window moves."""

    fix: o.Fix = None
    window: o.Window = 1000
    refit_every: o.RefitEvery = 20
    expanding: o.Expanding = False
    levels: o.Levels = None
    scheduler: o.Scheduler = None
    horizon: Annotated[int, typer.Option(help="Predict the sum of this many returns.")] = 1
    paths: Annotated[int, typer.Option(help="Simulated paths for each such sum.")] = 4096
    seed: o.Seed = 0


@_command
class Portfolio(_Pictures, _Tables, _Fitting, _Model, _Data):
    """Fit several assets and their correlations, and print the portfolio's risk."""

    file: o.Files = None  # type: ignore[assignment]
    example: o.Currencies = False
    asset: o.Assets = None
    mean_regressor: o.Refused = None
    variance_regressor: o.Refused = None
    measure: o.Refused = None  # type: ignore[assignment]
    weights: Annotated[
        list[str] | None,
        typer.Option(help="0.6,0.4 in the order read, or A=0.6,B=0.4.", show_default="equal"),
    ] = None
    correlation: Annotated[str, typer.Option(help="dcc, adcc or constant.")] = "dcc"
    copula: Annotated[str, typer.Option(help="t or normal.")] = "t"
    units: Annotated[
        str | None,
        typer.Option(help="Of a file of returns: log, log-percent, simple or simple-percent."),
    ] = None
    method: Annotated[str, typer.Option(help="The likelihood: auto, full or pairs.")] = "auto"
    shrinkage: Annotated[
        float | None, typer.Option(help="Of the target, from 0 to 1.", show_default="auto")
    ] = None
    fix: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a, b, g or nu. Repeatable.")
    ] = None
    horizon: Annotated[int, typer.Option(help="Steps to hold the portfolio for.")] = 1
    levels: o.Levels = None
    paths: Annotated[
        int | None, typer.Option(help="Simulated paths.", show_default="32768; 4096 in a backtest")
    ] = None
    seed: o.Seed = 0
    backtest: Annotated[
        bool, typer.Option("--backtest", help="Test the value at risk out of sample.")
    ] = False
    window: o.Window = 1000
    refit_every: o.RefitEvery = 20
    expanding: o.Expanding = False
    save: o.Save = None
    saved: o.Saved = None
    scheduler: o.Scheduler = None


@_command
class Simulate(_Tables, _Fitting, _Model, _Data):
    """Simulate returns as CSV: from given parameters, a saved model, or a fit to FILE."""

    saved: o.Saved = None
    param: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Set a parameter. Repeatable.")
    ] = None
    steps: Annotated[int, typer.Option(help="The length of each series.")] = 1000
    paths: Annotated[int | None, typer.Option(help="The number of series.")] = None
    burn: Annotated[int, typer.Option(help="Steps to discard first.")] = 0
    seed: o.Seed = 0
    carry_on: Annotated[
        bool, typer.Option("--carry-on", help="Start from the last return of the fit.")
    ] = False


@_command
class Report(_Tables, _Data):
    """Choose, fit and backtest a model; print the VaR with a verdict; and write one HTML page."""

    measure: o.Measure = None
    report: Annotated[
        Path | None,
        typer.Option(
            "--report", metavar="FILE.html", help="The page.", show_default="FILE-report.html, here"
        ),
    ] = None
    save: o.Save = None
    device: o.Device = None


@_command
class Memory(_Pictures, _Tables, _Data):
    """Measure long memory, beside a q-memory process calibrated to the series."""

    paths: Annotated[int, typer.Option(help="Simulated series to average over.")] = 12
    seed: o.Seed = 0


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"maxent-jax {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Volatility models with maximum-entropy densities. Try: maxent-jax compare --example"""


def main() -> None:
    """The entry point."""
    gc.set_threshold(100_000)  # Searching what the imports leave would take a sixth of a run.
    try:
        app(prog_name="maxent-jax")
    finally:
        gc.freeze()  # And so would searching it on the way out.

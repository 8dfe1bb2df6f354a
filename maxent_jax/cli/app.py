"""The commands' arguments, and what surrounds each: the cache, warnings, errors and exit status.

Options that several commands share are declared once, in the groups below.
"""

import contextlib
import dataclasses
import gc
import inspect
import os
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import typer

from .. import __version__
from ..compiling import cache
from ..core.errors import InputError
from . import flags
from .interrupts import exit_on_interrupt

FAILED_FIT, BAD_INPUT = 1, 2


def run(name: str, args: SimpleNamespace) -> int:
    """Run a command, and return its exit code."""
    from ..preparing.exchanges import checked_calendar
    from ..report.tables import escape_controls
    from . import commands, destinations

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # What a narrow encoding lacks is spelled out.
            stream.reconfigure(errors="backslashreplace")
    shown: list[str] = []
    args.command, args.warned = name, shown
    with warnings.catch_warnings(), contextlib.nullcontext() if args.cache else cache.pause():
        warnings.showwarning = lambda message, *_, **__: _show(escape_controls(str(message)), shown)
        try:
            destinations.check_destinations(args)
            checked_calendar(getattr(args, "calendar", None))
            converged = getattr(commands, name.replace("-", "_"))(args)
            sys.stdout.flush()
        except BrokenPipeError:  # The reader, such as `head`, has all it wants.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except (InputError, OSError) as error:
            print(f"error: {escape_controls(str(error))}", file=sys.stderr)
            return BAD_INPUT
    return 0 if converged else FAILED_FIT


def _show(text: str, shown: list[str]) -> None:
    if text not in shown:  # The reader and a fit may have the same warning.
        print(f"warning: {text}", file=sys.stderr)
        shown.append(text)


app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@dataclasses.dataclass
class _Data:
    file: flags.File = None
    example: flags.Example = False
    column: flags.Column = None
    kind: flags.Kind = None
    start: flags.Start = None
    end: flags.End = None
    dayfirst: flags.DayFirst = None
    decimal: flags.Decimal = None
    encoding: flags.Encoding = None
    sheet: flags.Sheet = None
    select: flags.Select = None
    table: flags.Table = None
    missing: flags.Missing = None
    origin: flags.Origin = None
    date_column: flags.DateColumn = None
    keep: flags.Keep = None
    timezone: flags.Timezone = None
    splits: flags.Splits = None


@dataclasses.dataclass
class _Model:
    mean: flags.Mean = "constant"
    variance: flags.Variance = "garch"
    density: flags.Density = "tsallis"
    shape_dynamics: flags.Shape = "constant"
    regimes: flags.Regimes = 1


@dataclasses.dataclass
class _Fitting:
    initial_variance: flags.InitialVariance = "presample"
    mean_regressor: flags.MeanRegressor = None
    variance_regressor: flags.VarianceRegressor = None
    stationary: flags.Stationary = True
    device: flags.Device = None
    recursion: flags.Recursion = "auto"
    prior: flags.Prior = None
    season: flags.Season = None
    tick: flags.Tick = None
    measure: flags.Measure = None
    targeting: flags.Targeting = False
    hold_back: flags.HoldBack = None
    shared: flags.Shared = None
    covariate: flags.Covariate = None
    power: flags.Power = None


@dataclasses.dataclass
class _Tables:
    json: flags.Json = False
    csv: flags.Csv = False
    output: flags.Output = None
    force: flags.Force = False
    cache: flags.Cache = True


@dataclasses.dataclass
class _Pictures:
    plot: flags.Plot = None
    report: flags.Report = None


@dataclasses.dataclass
class _Stress:
    view: flags.Views = None
    views: flags.ViewsFile = None
    reverse: flags.Reverse = None
    entropy: flags.Entropy = "damped"


def _command(options: type) -> Callable[..., None]:
    """Register a dataclass of options as the command of its name."""
    words = re.findall("[A-Z][a-z]*", options.__name__.removesuffix("Command"))
    options, name = dataclasses.dataclass(options), "-".join(words).lower()

    def flag_of(key: str) -> str:
        """What a user types to change an option from its default."""
        group: Any = typer.main.get_command(app)
        option = next(param for param in group.commands[name].params if param.name == key)
        return (option.secondary_opts if option.default is True else option.opts)[0]

    def command(**given: Any) -> None:
        defaults = {field.name: field.default for field in dataclasses.fields(options)}
        changed = {key for key, value in given.items() if value != defaults[key]}
        raise typer.Exit(run(name, SimpleNamespace(**given, changed=changed, flag_of=flag_of)))

    command.__signature__ = inspect.signature(options)  # type: ignore[attr-defined]
    command.__annotations__ = {field.name: field.type for field in dataclasses.fields(options)}
    return app.command(name, help=options.__doc__)(command)


@_command
class FitCommand(_Pictures, _Tables, _Fitting, _Model, _Data):
    """Fit a model, and print its summary."""

    fix: flags.Fix = None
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
    save: flags.Save = None
    scheduler: flags.Scheduler = None
    series: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.csv", help="Write each date's volatility, and any regimes or long run."
        ),
    ] = None


@_command
class CompareCommand(_Tables, _Fitting, _Data):
    """Fit every combination of the model options that are repeated, and print one table."""

    mean: flags.Means = None
    variance: flags.Variances = None
    density: flags.Densities = None
    shape_dynamics: flags.Shapes = None
    regimes: flags.RegimeCounts = None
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
    scheduler: flags.Scheduler = None


@_command
class ForecastCommand(_Stress, _Pictures, _Tables, _Fitting, _Model, _Data):
    """Forecast the mean, variance, value at risk and expected shortfall."""

    saved: flags.Saved = None
    fix: flags.Fix = None
    horizon: Annotated[int, typer.Option(help="Steps ahead.")] = 10
    levels: flags.Levels = None
    cumulative: Annotated[
        bool, typer.Option("--cumulative", help="Forecast the sum of returns.")
    ] = False
    method: Annotated[str, typer.Option(help="model, or historical to resample residuals.")] = (
        "model"
    )
    paths: Annotated[int, typer.Option(help="Simulated paths.")] = 20_000
    seed: flags.Seed = 0
    dates: Annotated[bool, typer.Option("--dates", help="Label rows by the dates predicted.")] = (
        False
    )
    calendar: flags.Calendar = None
    coverage: Annotated[
        float | None,
        typer.Option(help="Add intervals for the error in the estimates, such as 0.9."),
    ] = None


@_command
class PosteriorCommand(_Tables, _Fitting, _Model, _Data):
    """Sample the posterior of a model's parameters, and print its predictive value at risk."""

    fix: flags.Fix = None
    draws: Annotated[int, typer.Option(help="Draws to keep from each chain.")] = 1000
    chains: Annotated[int, typer.Option(help="The number of chains.")] = 4
    calendar: flags.Calendar = None
    acceptance: Annotated[float, typer.Option(help="The rate to tune for.")] = 0.85
    levels: flags.Levels = None
    seed: flags.Seed = 0
    plot: flags.Plot = None


@_command
class BacktestCommand(_Pictures, _Tables, _Fitting, _Model, _Data):
    """Test value at risk out of sample, refitting as the window moves."""

    fix: flags.Fix = None
    window: flags.Window = 1000
    refit_every: flags.RefitEvery = 20
    expanding: flags.Expanding = False
    levels: flags.Levels = None
    scheduler: flags.Scheduler = None
    horizon: Annotated[int, typer.Option(help="Predict the sum of this many returns.")] = 1
    paths: Annotated[int, typer.Option(help="Simulated paths for each such sum.")] = 4096
    seed: flags.Seed = 0
    overlap: Annotated[bool, typer.Option(help="Start a sum at every return.")] = True


@_command
class PortfolioCommand(_Stress, _Pictures, _Tables, _Fitting, _Model, _Data):
    """Fit several assets and their correlations, and print the portfolio's risk."""

    file: flags.Files = None  # type: ignore[assignment]
    example: flags.Currencies = False
    asset: flags.Assets = None
    variance: flags.MarginVariance = None  # type: ignore[assignment]
    mean_regressor: flags.Refused = None
    variance_regressor: flags.Refused = None
    weights: Annotated[
        list[str] | None,
        typer.Option(
            help="0.6,0.4 or 60%,40% in the order read; A=0.6,B=0.4, where a name may hold commas; "
            "or a file of weights, market values or quantities. For a backtest, weights may have a "
            "row for each date.",
            show_default="those saved, or equal",
        ),
    ] = None
    optimise: flags.Optimise = None
    bounds: flags.Bounds = None
    budget: flags.Budget = 1.0
    correlation: Annotated[
        str | None,
        typer.Option(
            help="pretrained, dcc, adcc or constant.",
            show_default="pretrained if the margins are, or else dcc",
        ),
    ] = None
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
    levels: flags.Levels = None
    paths: Annotated[
        int | None, typer.Option(help="Simulated paths.", show_default="32768; 4096 in a backtest")
    ] = None
    seed: flags.Seed = 0
    calendar: flags.Calendar = None
    backtest: Annotated[
        bool, typer.Option("--backtest", help="Test the value at risk out of sample.")
    ] = False
    window: flags.Window = 1000
    refit_every: flags.RefitEvery = 20
    expanding: flags.Expanding = False
    save: flags.Save = None
    saved: flags.Saved = None
    scheduler: flags.Scheduler = None


@_command
class BookCommand(_Stress, _Tables, _Data):
    """Print the risk of positions in money, with its parts, replays and a backtest."""

    file: flags.BookFiles = None  # type: ignore[assignment]
    example: Annotated[
        bool, typer.Option("--example", help="Use balances in five currencies, at the ECB's rates.")
    ] = False
    currency: Annotated[
        str | None, typer.Option(help="That of the figures.", show_default="USD")
    ] = None
    proxy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=OTHER", help="Give a position another's moves. Repeatable."),
    ] = None
    leave_out: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Leave out a position. Repeatable.")
    ] = None
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Group by a column of the positions. Repeatable."),
    ] = None
    levels: flags.Levels = None
    replay: Annotated[
        list[str] | None,
        typer.Option(metavar="FROM:TO", help="Replay two dates, or a named period. Repeatable."),
    ] = None
    shock: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=MOVE", help="Such as SPY=-10% or DGS10=50bp. Repeatable."),
    ] = None
    others: Annotated[
        str, typer.Option(help="How the other factors move in a shock: expected or fixed.")
    ] = "expected"
    trade: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=QUANTITY", help="Show what buying this does. Repeatable."),
    ] = None
    hedge: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Find the best hedge in this symbol. Repeatable."),
    ] = None
    horizon: Annotated[int, typer.Option(help="The days of a trade, a hedge or a view.")] = 1
    backtest: Annotated[bool, typer.Option(help="Test the VaR on the last 250 days.")] = True
    paths: Annotated[
        int | None, typer.Option(help="Simulated paths.", show_default="32768; fewer for 10 days")
    ] = None
    seed: flags.Seed = 0
    report: flags.Report = None
    save: flags.Save = None
    saved: Annotated[
        Path | None,
        typer.Option(
            "--model", metavar="SAVED", help="Update this book. Each FILE then has prices."
        ),
    ] = None
    positions: Annotated[
        str | None, typer.Option(metavar="FILE", help="The new positions of a saved book.")
    ] = None


@_command
class SimulateCommand(_Tables, _Fitting, _Model, _Data):
    """Simulate returns as CSV: from given parameters, a saved model, or a fit to FILE."""

    saved: flags.Saved = None
    param: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Set a parameter. Repeatable.")
    ] = None
    steps: Annotated[int, typer.Option(help="The length of each series.")] = 1000
    paths: Annotated[int | None, typer.Option(help="The number of series.")] = None
    burn: Annotated[int, typer.Option(help="Steps to discard first.")] = 0
    seed: flags.Seed = 0
    calendar: flags.Calendar = None
    carry_on: Annotated[
        bool, typer.Option("--carry-on", help="Start from the last return of the fit.")
    ] = False


@_command
class ReportCommand(_Tables, _Data):
    """Choose and backtest a model; print the VaR with a verdict; and write one HTML page."""

    measure: flags.Measure = None
    report: Annotated[
        Path | None,
        typer.Option(
            "--report", metavar="FILE.html", help="The page.", show_default="FILE-report.html, here"
        ),
    ] = None
    save: flags.Save = None
    device: flags.Device = None
    calendar: flags.Calendar = None
    fitted: Annotated[
        bool,
        typer.Option("--fitted", help="Fit a model to daily data, in place of the pretrained one."),
    ] = False


@_command
class UniverseCommand(_Tables, _Data):
    """Print the next volatility, VaR and shortfall of every series in some files or folders."""

    file: flags.Universe = None  # type: ignore[assignment]
    example: flags.Currencies = False
    variance: flags.Variance = "pretrained"
    prior: flags.Prior = None
    horizon: Annotated[int, typer.Option(help="Forecast the sum of this many returns.")] = 1
    levels: flags.Levels = None
    paths: Annotated[int, typer.Option(help="Simulated paths for each such sum.")] = 4096
    seed: flags.Seed = 0
    calendar: flags.Calendar = None
    device: flags.Device = None


@_command
class TrainCommand(_Data):
    """Fine-tune the pretrained model on daily series, or train new weights for it.

    The weights' cut-off is the last date that they were trained on, so --end can set it.
    """

    file: flags.Universe = None  # type: ignore[assignment]
    example: flags.Currencies = False
    save: Annotated[Path, typer.Option(metavar="FILE.npz", help="Where to write the weights.")] = (
        Path("weights.npz")
    )
    force: flags.Force = False
    from_scratch: Annotated[
        bool,
        typer.Option("--from-scratch", help="Start from nothing. It takes hundreds of series."),
    ] = False
    variance: Annotated[
        str, typer.Option(help="The weights to start from: pretrained, or a FILE.npz.")
    ] = "pretrained"
    group: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="Weight small groups up: by this column of a long file, or else by folder.",
        ),
    ] = None
    steps: Annotated[
        int | None,
        typer.Option(
            help="Batches of 2,048 returns.",
            show_default="2000; from scratch, 4500 for each network",
        ),
    ] = None
    seed: Annotated[int, typer.Option(help="Seeds the batches and the first weights.")] = 0
    progress: Annotated[
        bool | None,
        typer.Option("--progress/--no-progress", help="Show a bar.", show_default="in a terminal"),
    ] = None
    device: flags.Device = None
    cache: flags.Cache = True


@_command
class MemoryCommand(_Pictures, _Tables, _Data):
    """Measure long memory, beside a q-memory process calibrated to the series."""

    paths: Annotated[int, typer.Option(help="Simulated series to average over.")] = 12
    seed: flags.Seed = 0


@_command
class CheckGpuCommand(_Tables):
    """Run the same work on the CPU and a GPU; check that they agree, and print the speed-up."""

    output: flags.Output = Path("gpu-check.csv")
    device: Annotated[str, typer.Option(help="The device to check, such as gpu:1.")] = "gpu"
    size: Annotated[
        int, typer.Option(help="The returns in the longest fit. The other work grows with it.")
    ] = 1_000_000
    seconds: Annotated[
        int, typer.Option(help="The time allowed. Rows that have not ended by then are not run.")
    ] = 450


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
    """Volatility models with maximum-entropy densities. Try: maxent-jax report --example"""


def main() -> None:
    """Run the command line."""
    exit_on_interrupt()
    gc.set_threshold(100_000)  # Searching what the imports leave would take a sixth of a run.
    try:
        app(prog_name="maxent-jax")
    finally:
        gc.freeze()  # And so would searching it on the way out.

"""From a command's options to the library's arguments."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any

import pandas as pd

import maxent_jax as mj

from ..core.errors import DataWarning, InputError, warn
from ..core.frames import RANGE
from ..dynamics.registry import as_mean, as_variance
from ..dynamics.variance import Variance
from ..dynamics.variances.midas import REALISED
from ..dynamics.variances.pretrained import Pretrained
from ..forecasting.tail_levels import as_lower
from ..model import Model
from ..model.optional_inputs import columns_to_read
from ..reading.options import Reading
from ..reading.panels import CURRENCIES, read_columns
from ..reading.reader import EXAMPLE, read_series

FITTING = """initial_variance mean_regressor variance_regressor stationary fix device recursion
    prior season tick measure targeting hold_back regimes shared covariate power""".split()
"""The options that a saved model has already settled."""
_SAVED = {
    "Result": ("one series", "forecast"),
    "Portfolio": ("a portfolio", "portfolio"),
    "Book": ("a book", "book"),
}
"""What a saved file may hold, in words, and a command that takes it."""


def load_saved(args: SimpleNamespace, kind: type) -> Any:
    """What `--model` names, if it is of the kind that the command takes."""
    if not isinstance(saved := mj.load(args.saved), kind):
        (what, command), wanted = _SAVED[type(saved).__name__], _SAVED[kind.__name__][0]
        raise InputError(f"{args.saved} holds {what}, not {wanted}: use {command} --model")
    return saved


def has_data(args: SimpleNamespace) -> bool:
    """Whether a file or the example was named."""
    return args.file is not None or args.example


def _source(args: SimpleNamespace) -> tuple[Any, Reading]:
    if (args.file is not None) == args.example:
        raise InputError("give a FILE or --example" + (", not both" if args.example else ""))
    return (EXAMPLE.open("rb") if args.example else args.file), read_options(args)


@contextlib.contextmanager
def sources(args: SimpleNamespace) -> Iterator[list[Any]]:
    """The files of a command that takes several, or its example."""
    if bool(args.file) == args.example:
        both = ", not both" if args.example else ""
        raise InputError(f"give one or more FILEs, or --example{both}")
    with CURRENCIES.open("rb") if args.example else contextlib.nullcontext() as example:
        yield [example] if args.example else args.file


def read_options(args: SimpleNamespace) -> Reading:
    """How to read the files."""
    return Reading(**{f.name: getattr(args, f.name) for f in dataclasses.fields(Reading)})


def returns(
    args: SimpleNamespace, columns: Sequence[str] = (), *, ranges: bool = False
) -> tuple[pd.Series, Any]:
    """The returns, and the named columns. Unless the file has one, `range` is the true range."""
    source, how = _source(args)
    name = "ECB reference rate, EUR/USD" if args.example else None
    with source if args.example else contextlib.nullcontext():
        series, frame = read_series(source, how, columns, name=name, ranges=ranges)
    return series.rename("EUR/USD") if args.example else series, frame


def series_for(args: SimpleNamespace, models: Sequence[Model], *more: str) -> tuple[pd.Series, Any]:
    """The returns, and the columns that some models read. An optional range may be lacking."""
    needed = dict.fromkeys([*(n for model in models for n in columns_to_read(model, None)), *more])
    ranges = any(RANGE in model.optional_columns for model in models)
    series, frame = returns(args, list(needed), ranges=ranges)
    return series, frame if frame is not None and len(frame.columns) else None


def panel(args: SimpleNamespace, *, ranges: bool) -> dict[str, Any]:
    """Every series in the file."""
    outputs = ("save", "plot", "report", "diagnostics", "series")
    inputs = ("example", "mean_regressor", "variance_regressor", "measure")
    methods = ("optimizer", "steps", "quantile_loss", "weights", "influence")
    refuse(args, "--all-columns", *outputs, *inputs, *methods)
    if model(args).covariates:
        refuse(args, "--all-columns", "covariate")
    return read_columns(*_source(args), ranges=ranges)


def variance(name: Any, regressors: Sequence[str] = ()) -> Variance:
    """The variance with this name, or the pretrained one with the weights in this file."""
    if isinstance(name, str) and name.endswith(".npz"):
        return Pretrained(name, regressors=regressors)
    return as_variance(name, tuple(regressors))


def model(args: SimpleNamespace, **chosen: Any) -> Model:
    """The model that the options describe, with `chosen` in place of any of them."""
    options = vars(args) | chosen
    chosen_variance = variance(options["variance"], args.variance_regressor or ())
    settings: Any = chosen_variance.arguments()
    if "measure" in settings and (args.measure or chosen_variance.measure_equation):
        chosen_variance = type(chosen_variance)(**settings | {"measure": args.measure or RANGE})
    if "covariates" in settings and args.covariate:
        chosen_variance = type(chosen_variance)(**settings | _covariates(args.covariate))
    if "power" in settings and args.power is not None:
        chosen_variance = type(chosen_variance)(**settings | {"power": args.power})
    built = Model(
        as_mean(options["mean"], tuple(args.mean_regressor or ())),
        chosen_variance,
        options["density"],
        options["shape_dynamics"],
        args.initial_variance,
        recursion=args.recursion,
        prior=prior(args.prior),
        season=args.season,
        tick=_number_or_text(args.tick),
        targeting=args.targeting,
        hold_back=args.hold_back,
        regimes=options["regimes"],
        shared=args.shared or () if options["regimes"] > 1 else (),
    )
    if not chosen:
        check_options_are_used(args, [built])
    return built


def _covariates(given: list[str]) -> dict[str, Any]:
    """The arguments of `MIDAS` that `--covariate` gives."""
    terms = []
    for text in sorted(given, key=lambda text: text.partition(",")[0] == REALISED):
        match = re.fullmatch(r"([^,]+)(?:,(week|month)(?:,(\d+)(?:,(\d+))?)?)?", text)
        if match is None:
            raise InputError(
                f"--covariate takes COLUMN,PERIOD,LAGS,DAYS, such as nfci,week,52; got {text!r}"
            )
        terms.append(
            (match[1], match[2] or "month", match[3] and int(match[3]), int(match[4] or 0))
        )
    names, periods, lags, delays = map(list, zip(*terms, strict=True))
    realised = names[-1] == REALISED
    columns = {"covariates": names[:-1] if realised else names, "realised": realised}
    return columns | {"period": periods, "lags": lags, "publication_lag": delays}


def check_options_are_used(args: SimpleNamespace, models: Sequence[Model]) -> None:
    """Raise if an option of some variances, or of regimes, would be ignored."""
    known = {key for model in models for key in model.regime(1).variance.arguments()}
    for flag, key, needs in (("covariate", "covariates", "midas"), ("power", "power", "figarch")):
        if getattr(args, flag) is not None and key not in known:
            raise InputError(f"--{flag} needs --variance {needs}")
    if args.shared and not any(model.shared for model in models):
        raise InputError("--shared needs --regimes 2, or more")
    if args.measure and not any(args.measure in model.observed for model in models):
        raise InputError("--measure needs --variance qscore or --variance realgarch")


def fit_options(args: SimpleNamespace) -> dict[str, Any]:
    """The options that every function which fits takes."""
    fixed = assignments(getattr(args, "fix", None))
    return {"stationary": args.stationary, "fixed": fixed, "device": args.device}


def levels(args: SimpleNamespace) -> Sequence[float]:
    """The tail probabilities."""
    warn_of_upper_tails("level", args.levels or ())
    return args.levels or (0.01, 0.05)


def warn_of_upper_tails(flag: str, given: Sequence[float]) -> None:
    """Other tools name a VaR by its confidence, so a level such as 0.99 is often a mistake."""
    for level in sorted(level for level in given if 0.5 < level < 1)[-1:]:
        warn(
            f"--{flag} {level:g} is the upper tail, of large gains and a short position's losses. "
            f"The VaR at {100 * level:g}% confidence is --{flag} {as_lower(level)[1]:g}",
            DataWarning,
        )


def _number_or_text(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def prior(given: list[str] | None) -> Any:
    """The prior that the options describe."""
    given = given or []
    if given == ["daily"]:
        return "daily"
    if "daily" in given:
        raise InputError("--prior daily cannot be combined with others: list every term yourself")
    terms = {}
    for text in given:
        name, _, numbers = text.rpartition("=")
        try:
            mean, sd = map(float, numbers.split(","))
        except ValueError:
            raise InputError(
                f"--prior takes daily, or NAME=MEAN,SD such as q=0.7,0.1; got {text!r}"
            ) from None
        terms[name.strip()] = (mean, sd)
    return terms


def assignments(pairs: Sequence[str] | None) -> dict[str, float]:
    """NAME=VALUE options as a mapping."""
    values = {}
    for pair in pairs or ():
        name, _, value = pair.rpartition("=")
        try:
            values[name.strip()] = float(value)
        except ValueError:
            raise InputError(f"expected NAME=VALUE, such as q=0.8; got {pair!r}") from None
    return values


def refuse(args: SimpleNamespace, reason: str, *names: str) -> None:
    """Raise if an option was given that would be ignored."""
    for name in names:
        if name in args.changed:
            raise InputError(f"{args.flag_of(name)} cannot be used with {reason}")


@contextlib.contextmanager
def client(args: SimpleNamespace) -> Iterator[Any]:
    """A client of the Dask scheduler, if one was named."""
    if args.scheduler is None:
        yield None
        return
    try:
        from distributed import Client

        connected = Client(args.scheduler, timeout=15, set_as_default=False)
    except ImportError:
        raise InputError(
            "--scheduler needs maxent-jax installed with its [cluster] extra"
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {args.scheduler}: {error}") from None
    with connected:
        yield connected

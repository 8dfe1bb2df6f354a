"""From a command's options to the library's arguments."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any

import pandas as pd

from ..core.errors import InputError
from ..core.frames import RANGE
from ..dynamics.names import as_mean, as_variance
from ..dynamics.variances.realgarch import RealGARCH
from ..dynamics.variances.score import QScore
from ..model import Model
from ..reading.options import Reading
from ..reading.panels import CURRENCIES, read_columns
from ..reading.reader import EXAMPLE, read_series

FITTING = (
    "initial_variance",
    "mean_regressor",
    "variance_regressor",
    "stationary",
    "fix",
    "device",
    "recursion",
    "prior",
    "season",
    "tick",
    "measure",
    "targeting",
    "hold_back",
)
"""The options that a saved model has already settled."""
_FLAGS = {"saved": "model", "stationary": "no-stationary"}
"""Those that are not typed as they are named."""


def has_data(args: SimpleNamespace) -> bool:
    """Whether a file or the example was named."""
    return args.file is not None or args.example


def _source(args: SimpleNamespace) -> tuple[Any, Reading]:
    if (args.file is not None) == args.example:
        raise InputError("give a FILE or --example" + ", not both" * args.example)
    return (EXAMPLE.open("rb") if args.example else args.file), reading(args)


@contextlib.contextmanager
def sources(args: SimpleNamespace) -> Iterator[list[Any]]:
    """A portfolio's files, or its example."""
    with CURRENCIES.open("rb") if args.example else contextlib.nullcontext() as example:
        yield [example] if args.example else args.file


def reading(args: SimpleNamespace) -> Reading:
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


def panel(args: SimpleNamespace) -> dict[str, Any]:
    """Every series in the file."""
    refuse(
        args,
        "--all-columns",
        "save",
        "plot",
        "report",
        "diagnostics",
        "example",
        "mean_regressor",
        "variance_regressor",
        "measure",
        "optimizer",
        "steps",
        "quantile_loss",
        "weights",
        "influence",
    )
    return read_columns(*_source(args))[0]


def model(args: SimpleNamespace, **chosen: str) -> Model:
    """The model that the options describe, with `chosen` in place of any of them."""
    options = vars(args) | chosen
    variance = as_variance(options["variance"], tuple(args.variance_regressor or ()))
    if isinstance(variance, QScore | RealGARCH) and (args.measure or variance.measure):
        own: Any = variance.arguments() | {"measure": args.measure or RANGE}
        variance = type(variance)(**own)
    built = Model(
        as_mean(options["mean"], tuple(args.mean_regressor or ())),
        variance,
        options["density"],
        options["shape_dynamics"],
        args.initial_variance,
        recursion=args.recursion,
        prior=_prior(args.prior or []),
        season=args.season,
        tick=_number_or_text(args.tick),
        targeting=args.targeting,
        hold_back=args.hold_back,
    )
    if not chosen:
        check_measure_is_used(args, [built])
    return built


def check_measure_is_used(args: SimpleNamespace, models: Sequence[Model]) -> None:
    """Raise if `--measure` would be ignored."""
    if args.measure and not any(model.variance.measure for model in models):
        raise InputError("--measure needs --variance qscore or --variance realgarch")


def fitting(args: SimpleNamespace) -> dict[str, Any]:
    """The options that every verb which fits takes."""
    fixed = assignments(getattr(args, "fix", None))
    return {"stationary": args.stationary, "fixed": fixed, "device": args.device}


def _number_or_text(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _prior(given: list[str]) -> Any:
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
            flag = _FLAGS.get(name, name.replace("_", "-"))
            raise InputError(f"--{flag} cannot be used with {reason}")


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

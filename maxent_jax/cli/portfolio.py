"""The command for portfolios."""

from types import SimpleNamespace
from typing import Any

import pandas as pd

import maxent_jax as mj

from ..core.errors import InputError, warn
from ..inputs.weights import as_weights
from ..reading.panels import read_assets
from ..results import portfolio_figures, portfolio_summaries
from ..verbs.grid import PARTS
from . import arguments, documents
from .output import draw, emit, records

_JOINT = ("correlation", "copula", "units", "method", "shrinkage", "recursion")
_WINDOWS = ("window", "refit_every", "expanding")


def portfolio(args: SimpleNamespace) -> bool:
    """maxent-jax portfolio"""
    reason = "portfolio, which reads one column for each asset: in Python, pass regressors="
    arguments.refuse(args, reason, "mean_regressor", "variance_regressor", "measure")
    options = {"weights": _weights(args.weights), "levels": args.levels or (0.01, 0.05)}
    simulating = {"seed": args.seed} | ({} if args.paths is None else {"paths": args.paths})
    if args.backtest:
        arguments.refuse(args, "--backtest, which makes its own fits", "saved", "save")
        windows = {name: getattr(args, name) for name in (*_WINDOWS, "horizon")}
        return documents.show_backtest(
            args, _fitted(args, mj.backtest_portfolio, **options, **simulating, **windows)
        )
    arguments.refuse(args, "one fit: add --backtest", *_WINDOWS)
    found = _fitted(args, mj.fit_portfolio) if args.saved is None else _loaded(args)
    parts = found.contributions(args.horizon, **options, **simulating)
    if args.save:
        found.save(args.save)
    tables = found.summary(), portfolio_summaries.of_risk(found, parts, args.horizon)
    emit(
        args,
        parts,
        lambda: _document(found, parts, args.horizon),
        lambda: "\n\n".join(map(str, tables)),
    )
    shown = options["weights"], args.horizon, simulating
    draw(
        args,
        lambda: portfolio_figures.figure(found, "all", *shown),
        lambda path: portfolio_figures.write(found, path, *shown, parts),
    )
    return found.converged


def _returns(args: SimpleNamespace) -> tuple[Any, str | None]:
    """The returns, and their units if the files settle those."""
    if bool(args.file) == args.example:
        raise InputError("give one or more FILEs, or --example" + ", not both" * args.example)
    with arguments.sources(args) as sources:
        panel, kinds = read_assets(sources, arguments.reading(args))
    known = (
        {"prices": "log", "levels": "changes"}.get(next(iter(kinds))) if len(kinds) == 1 else None
    )
    if known and args.units not in (None, known):
        raise InputError(
            f"--units {args.units} is for a file of returns: these were read as {kinds.pop()}"
        )
    return panel, args.units or known


def _fitted(args: SimpleNamespace, verb: Any, **more: Any) -> Any:
    model, (returns, units) = arguments.model(args), _returns(args)
    as_weights(_weights(args.weights), pd.Index(returns.keys()))  # Before the work of fitting.
    options = {name: getattr(args, name) for name in _JOINT} | arguments.fitting(args)
    options |= {"units": units, "shrinkage": "auto" if args.shrinkage is None else args.shrinkage}
    with arguments.client(args) as client:
        return verb(model, returns, client=client, **options, **more)


def _loaded(args: SimpleNamespace) -> mj.Portfolio:
    arguments.refuse(args, "--model", *PARTS, *arguments.FITTING, *_JOINT, "scheduler")
    found = mj.load(args.saved)
    if not isinstance(found, mj.Portfolio):
        raise InputError(f"{args.saved} holds one series, not a portfolio: use forecast --model")
    if not found.converged:
        warn("the saved fit did not converge", mj.ConvergenceWarning)
    if not (args.file or args.example):
        return found
    returns, units = _returns(args)
    if units not in (None, found.units):
        raise InputError(f"the saved returns are in units of {found.units}, and the new in {units}")
    return found.filter(returns)


def _weights(text: str | None) -> Any:
    if text is None:
        return None
    parts = [part.strip() for part in text.split(",")]
    try:
        if "=" not in text:
            return [float(part) for part in parts]
        pairs = [part.rpartition("=") for part in parts]
        named = {name.strip(): float(value if name else "") for name, _, value in pairs}
    except ValueError:
        raise InputError(
            f"--weights takes numbers such as 0.6,0.4, or names such as A=0.6,B=0.4; got {text!r}"
        ) from None
    if len(named) < len(parts):
        raise InputError("--weights names an asset twice")
    return named


def _document(found: mj.Portfolio, parts: Any, horizon: int) -> dict[str, Any]:
    names = ("params", "std_errors", "nobs", "converged", "notes", "method", "shrinkage", "units")
    own = {name: getattr(found, name) for name in names}
    return (
        {"model": found.dependence.label, "loglik": found.loglik}
        | own
        | {
            "margins": {asset: documents.of_result(one) for asset, one in found.margins.items()},
            "alignment": records(found.alignment),
            "correlations": found.forecast_correlations().loc[1].to_dict(),
            "horizon": horizon,
            "risk": parts.sum().drop("weight"),
            "contributions": records(parts),
        }
    )

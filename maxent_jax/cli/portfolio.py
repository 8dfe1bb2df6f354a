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
    levels, weights = args.levels or (0.01, 0.05), _weights(args.weights)
    simulating = {"seed": args.seed} | ({} if args.paths is None else {"paths": args.paths})
    if args.backtest:
        arguments.refuse(args, "--backtest, which makes its own fits", "saved", "save")
    else:
        arguments.refuse(args, "one fit: add --backtest", *_WINDOWS)
    if args.saved is not None:
        arguments.refuse(args, "--model", *PARTS, *arguments.FITTING, *_JOINT, "scheduler")
    returns, units = _returns(args)
    if returns is not None and weights is not None:  # A saved portfolio may have another order.
        own = as_weights(weights, pd.Index(list(returns)), shares=False)
        weights = dict(zip(returns, own, strict=True))
    options = {"weights": weights, "levels": levels}
    if args.backtest:
        options |= simulating | {name: getattr(args, name) for name in (*_WINDOWS, "horizon")}
        test = _fitted(args, mj.backtest_portfolio, returns, units, **options)
        return documents.show_backtest(args, test)
    if args.saved is None:
        found = _fitted(args, mj.fit_portfolio, returns, units)
    else:
        found = _loaded(args, returns, units)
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
    shown = weights, args.horizon, simulating
    draw(
        args,
        lambda: portfolio_figures.figure(found, "all", *shown),
        lambda path: portfolio_figures.write(found, path, *shown, parts),
    )
    return found.converged


def _returns(args: SimpleNamespace) -> tuple[Any, str | None]:
    """The returns, if a saved portfolio's own will not do, and any units that the files settle."""
    if args.saved is not None and not (args.file or args.example):
        arguments.refuse(args, "a saved portfolio's own returns", "asset")
        return None, None
    if bool(args.file) == args.example:
        raise InputError("give one or more FILEs, or --example" + ", not both" * args.example)
    with arguments.sources(args) as sources:
        try:
            panel, kinds = read_assets(sources, arguments.reading(args), args.asset)
        except InputError as error:
            if len(sources) > 1 or args.asset or not (args.select or args.column):
                raise
            raise InputError(f"{error}. To use only some assets, name each with --asset") from None
    known = (
        {"prices": "log", "levels": "changes"}.get(next(iter(kinds))) if len(kinds) == 1 else None
    )
    if known and args.units not in (None, known):
        raise InputError(
            f"--units {args.units} is for a file of returns: these were read as {kinds.pop()}"
        )
    return panel, args.units or known


def _fitted(args: SimpleNamespace, verb: Any, returns: Any, units: str | None, **more: Any) -> Any:
    model = arguments.model(args)
    options = {name: getattr(args, name) for name in _JOINT} | arguments.fitting(args)
    options |= {"units": units, "shrinkage": "auto" if args.shrinkage is None else args.shrinkage}
    with arguments.client(args) as client:
        return verb(model, returns, client=client, **options, **more)


def _loaded(args: SimpleNamespace, returns: Any, units: str | None) -> mj.Portfolio:
    found = mj.load(args.saved)
    if not isinstance(found, mj.Portfolio):
        raise InputError(f"{args.saved} holds one series, not a portfolio: use forecast --model")
    if not found.converged:
        warn("the saved fit did not converge", mj.ConvergenceWarning)
    if returns is None:
        return found
    if units not in (None, found.units):
        raise InputError(f"the saved returns are in units of {found.units}, and the new in {units}")
    return found.filter(returns)


def _weights(given: list[str] | None) -> Any:
    if not given:
        return None
    text = ",".join(given)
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

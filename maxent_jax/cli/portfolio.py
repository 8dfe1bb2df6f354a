"""The command for portfolios."""

import dataclasses
import os
import re
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd

import maxent_jax as mj

from ..api.compare import PARTS
from ..core.errors import InputError, warn
from ..core.frames import RANGE
from ..portfolio.inputs.checks import are_daily
from ..portfolio.results.new_prices import read_after
from ..portfolio.results.presentation import Panels
from ..portfolio.results.summary import constancy_test, portfolio_summary
from ..reading.holdings.weights import MOST_LEVERAGE
from ..reading.panels import read_assets
from ..report.tables import joined
from ..scenarios.holdings import Checked, checked_weights, last_prices
from . import arguments, output, stress
from .output import draw, emit, records

_JOINT = ("correlation", "copula", "units", "method", "shrinkage", "recursion")
_NUMBER = r"\s*[-+]?(?:\d*\.?\d+|\d+\.|nan|inf)(?:[eE][-+]?\d+)?\s*%?\s*"
_PAIR = re.compile(rf"(.+?)=({_NUMBER})(?:,|$)")
"""A name may hold commas and equals signs, so only its number ends it."""
_WINDOWS = ("window", "refit_every", "expanding")


def portfolio(args: SimpleNamespace) -> bool:
    """maxent-jax portfolio"""
    reason = "portfolio, which reads one column for each asset: in Python, pass regressors="
    arguments.refuse(args, reason, "mean_regressor", "variance_regressor")
    if args.measure not in (None, RANGE):
        raise InputError(f"--measure can only be {RANGE} with {reason}")
    views = stress.views_of(args)
    stress.check_optimising(args)
    levels, weights = arguments.levels(args), _weights(args.weights)
    simulating = {"seed": args.seed} | ({} if args.paths is None else {"paths": args.paths})
    if args.backtest:
        arguments.refuse(args, "--backtest, which makes its own fits", "saved", "save")
        arguments.refuse(args, "--backtest", *stress.OPTIONS, "optimise", "calendar")
    else:
        arguments.refuse(args, "one fit: add --backtest", *_WINDOWS)
    if args.saved is not None:
        arguments.refuse(args, "--model", *PARTS, *arguments.FITTING, *_JOINT, "scheduler")
    args.variance = args.variance or "garch"
    saved = None if args.saved is None else _load_portfolio(args)
    models = (
        [arguments.model(args)]
        if saved is None
        else [margin.model for margin in saved.margins.values()]
    )
    if any(model.covariates for model in models):
        raise InputError(f"a covariate cannot be used with {reason}")
    has_default_model = saved is None and not _describes_a_fit(args)
    ranges = has_default_model or any(RANGE in model.observed for model in models)
    returns, units = _returns(args, saved, ranges=ranges)
    if has_default_model and all(are_daily(series.index) for series in returns.values()):
        args.variance = "pretrained"
    weights = _checked(args, weights, returns, units, saved)
    if args.backtest:
        options = (
            {"weights": weights, "levels": levels}
            | simulating
            | output.attributes(args, *_WINDOWS, "horizon")
        )
        test = _fit_with(args, mj.backtest_portfolio, returns, units, **options)
        return output.show_backtest(args, test)
    if saved is None:
        fitted = _fit_with(args, mj.fit_portfolio, returns, units)
    else:
        fitted = _carry_over(saved, returns, units)
    simulating["calendar"] = args.calendar
    _show(args, Panels(fitted, weights, args.horizon, simulating, levels[0]), views, levels)
    return fitted.converged


def _describes_a_fit(args: SimpleNamespace) -> bool:
    """Whether any option asks for fitted margins, or for a fitted dependence."""
    options = {*PARTS, *arguments.FITTING, *_JOINT, *_WINDOWS} - {"units", "device", "window"}
    options -= {"correlation"} if args.correlation == "pretrained" else set()
    return bool(options & args.changed)


def _show(args: SimpleNamespace, panels: Panels, views: list[Any], levels: Sequence[float]) -> None:
    """Stress, choose any weights, save, and print."""
    fitted, plain = panels.portfolio, panels.scenarios
    if views:
        panels.stressed = plain.stress(views, weights=panels.checked, entropy=args.entropy)
    if args.optimise:
        limits = {"bounds": stress.bounds_of(args, fitted.assets), "budget": args.budget}
        chosen = (panels.stressed or plain).optimise(args.optimise, levels[0], **limits)
        panels.weights = chosen.to_numpy()
    tables, parts = panels.risk_tables(levels), plain.contributions(panels.checked, levels)
    if args.optimise:
        aim = "the least" if args.optimise == "shortfall" else "equal parts in the"
        said = (
            f"The weights give {aim} {'stressed ' if views else ''}{100 * levels[0]:g}% shortfall."
        )
        said += " Any view on the portfolio used its earlier weights." if views else ""
        tables[0] = dataclasses.replace(tables[0], notes=[said, *tables[0].notes])
    summary = portfolio_summary(fitted, args.warned)
    if args.save:
        fitted.with_weights(panels.checked).save(args.save)
    frame = parts
    if panels.stressed is not None:
        under = panels.stressed.contributions(panels.checked, levels)
        frame = parts.join(under.drop(columns="weight").add_prefix("stressed_"))

    def document() -> dict[str, Any]:
        whole = _document(fitted, parts, args.horizon)
        if panels.stressed is not None:
            whole["stress"] = stress.stress_json(panels.stressed, panels.checked, levels)
            whole["stress"]["contributions"] = records(under)
        return whole

    emit(args, frame, document, lambda: joined([summary, *tables]))
    draw(args, lambda: panels.figure("all"), lambda path: panels.write_page(path, tables))


def _checked(
    args: SimpleNamespace, weights: Any, returns: Any, units: str | None, saved: mj.Portfolio | None
) -> Checked | None:
    """Weights that are checked before any fit. A saved portfolio may have another order."""
    shares = (units if saved is None else saved.units) != "changes"
    if shares and abs(args.budget) > MOST_LEVERAGE:
        raise InputError(
            f"--budget is a share of the capital, 1 for all of it; got {args.budget:g}"
        )
    if weights is None:
        if saved is not None and shares and (gross := saved.weights.abs().sum()) > MOST_LEVERAGE:
            raise InputError(
                f"the weights in {args.saved} hold {gross:,.0f} times the capital: give them again "
                "with --weights, as percentages such as 60%"
            )
        return None
    assets = saved.assets if saved is not None and returns is None else pd.Index(list(returns))
    checked = checked_weights(weights, assets, shares=shares, prices=last_prices(returns))
    if not args.backtest and len(checked.table) > 1:
        raise InputError("weights that change by date are for --backtest: give one row of them")
    return checked


def _returns(
    args: SimpleNamespace, saved: mj.Portfolio | None, *, ranges: bool
) -> tuple[Any, str | None]:
    """The returns, if a saved portfolio's own will not do, and any units that the files settle."""
    if args.saved is not None and not (args.file or args.example):
        arguments.refuse(args, "a saved portfolio's own returns", "asset")
        return None, None
    with arguments.sources(args) as sources:
        given = sources, arguments.read_options(args), args.asset
        if saved is None:
            panel, kinds = read_assets(*given, ranges=ranges)
        else:
            panel, kinds = read_after(saved.record, *given, quiet=False)
    units_of = {"prices": "log", "changes": "changes"}
    known = units_of.get(next(iter(kinds))) if len(kinds) == 1 else None
    if known and args.units not in (None, known):
        raise InputError(
            f"--units {args.units} is for a file of returns: these were read as {kinds.pop()}"
        )
    return panel, args.units or known


def _fit_with(
    args: SimpleNamespace, function: Any, returns: Any, units: str | None, **more: Any
) -> Any:
    model = arguments.model(args)
    options = output.attributes(args, *_JOINT) | arguments.fit_options(args)
    options |= {"units": units, "shrinkage": "auto" if args.shrinkage is None else args.shrinkage}
    with arguments.client(args) as client:
        return function(model, returns, client=client, **options, **more)


def _load_portfolio(args: SimpleNamespace) -> mj.Portfolio:
    saved = arguments.load_saved(args, mj.Portfolio)
    if not saved.converged:
        warn("the saved fit did not converge", mj.ConvergenceWarning)
    return saved


def _carry_over(saved: mj.Portfolio, returns: Any, units: str | None) -> mj.Portfolio:
    if returns is None:
        return saved
    if units not in (None, saved.units):
        raise InputError(f"the saved returns are in units of {saved.units}, and the new in {units}")
    return saved.filter(returns)


def _weights(given: list[str] | None) -> Any:
    if not given:
        return None
    text = ",".join(given)
    if re.fullmatch(rf"{_NUMBER}(?:,{_NUMBER})*", text):
        return [_number(part) for part in text.split(",")]
    if os.path.isfile(os.path.expanduser(text)):
        return Path(text)
    pairs = _PAIR.findall(text)
    if ",".join(f"{name}={value}" for name, value in pairs) != text:
        raise InputError(
            "--weights takes numbers such as 0.6,0.4 or 60%,40%, names such as A=0.6,B=0.4, or a "
            f"file; got {text!r}"
        )
    named = {name.strip(): _number(value) for name, value in pairs}
    if len(named) < len(pairs):
        raise InputError("--weights names an asset twice")
    return named


def _number(text: str) -> float | str:
    """A percentage stays as it was written, since its sign shows that its size is meant."""
    return text if "%" in text else float(text)


def _document(fitted: mj.Portfolio, parts: Any, horizon: int) -> dict[str, Any]:
    names = ("params", "std_errors", "nobs", "converged", "notes", "method", "shrinkage", "units")
    joint = {"model": fitted.dependence.label} | output.attributes(fitted, *names)
    joint |= (
        {"loglik": fitted.loglik}
        if fitted.dependence.needs_fit
        else {"loglik": None, "shrinkage": None}
    )
    return joint | {
        "margins": {asset: output.result_json(margin) for asset, margin in fitted.margins.items()},
        "alignment": records(fitted.alignment),
        "correlations": fitted.forecast_correlations().loc[1].to_dict(),
        "constant_correlation": constancy_test(fitted),
        "horizon": horizon,
        "risk": parts.sum().drop("weight"),
        "contributions": records(parts),
    }

"""What each command does. Each returns whether its fits converged."""

import dataclasses
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import maxent_jax as mj

from ..core.errors import warn
from ..reading.reader import as_frame
from ..report.tables import Summary, Table, label
from ..results import figures, inference, summaries
from ..verbs.assessment import assess
from ..verbs.grid import PARTS
from . import arguments
from .comparison import compare as compare
from .documents import of_result, show_backtest
from .output import check_destinations, draw, emit, records
from .portfolio import portfolio as portfolio
from .risk_report import RiskReport


def _result(args: SimpleNamespace, **more: Any) -> tuple[mj.Result, Any]:
    """A new fit, or a saved one carried over any returns that were named; and the regressors."""
    if getattr(args, "saved", None) is None:
        model = arguments.model(args)
        weights = getattr(args, "weights", None)
        returns, columns = arguments.returns(args, [*model.regressors, *filter(None, [weights])])
        more |= {"weights": columns[weights]} if weights else {}
        regressors = columns if model.regressors else None
        return mj.fit(model, returns, regressors, **arguments.fitting(args), **more), regressors
    arguments.refuse(args, "--model", *PARTS, *arguments.FITTING)
    result = mj.load(args.saved)
    if not isinstance(result, mj.Result):
        raise mj.InputError(f"{args.saved} holds a portfolio: use portfolio --model")
    if not result.converged:
        warn("the saved fit did not converge", mj.ConvergenceWarning)
    if not arguments.has_data(args):
        return result, None
    returns, regressors = arguments.returns(args, result.model.regressors)
    return result.filter(returns, regressors), regressors


def fit(args: SimpleNamespace) -> bool:
    """maxent-jax fit"""
    if args.all_columns:
        return _fit_all(args)
    arguments.refuse(args, "one column: add --all-columns", "scheduler")
    loss = None if args.quantile_loss is None else mj.QuantileLoss(args.quantile_loss)
    method = {"optimizer": args.optimizer, "steps": args.steps, "loss": loss}
    result, _ = _result(args, covariance=args.covariance, **method)
    if args.save:
        result.save(args.save)
    document, parts = of_result(result), [result.summary()]
    if args.diagnostics:
        diagnostics = result.diagnostics()
        document["diagnostics"] = dataclasses.asdict(diagnostics)
        parts.append(summaries.of_diagnostics(diagnostics))
        document["nyblom"] = None
        if (
            inference.has_inference(result._record)
            and inference.stability_tested(result._record).any()
        ):
            tests = result.nyblom()
            document["nyblom"] = records(tests)
            parts.append(summaries.of_stability(tests))
    if args.influence:
        moves = result.influence()
        document["influence"] = records(moves)
        parts.append(summaries.of_influence(moves, result.std_errors))
    frame = pd.DataFrame({"estimate": result.params, "std_error": result.std_errors}).rename_axis(
        "parameter"
    )
    emit(args, frame, lambda: document, lambda: "\n\n".join(map(str, parts)))
    draw(args, result.plot, result.report)
    return result.converged


def _fit_all(args: SimpleNamespace) -> bool:
    model, panel = arguments.model(args), arguments.panel(args)
    with arguments.client(args) as client:
        results = mj.fit_many(
            model, panel, covariance=args.covariance, client=client, **arguments.fitting(args)
        )
    table = results.table
    notes = [f"{column}: {note}" for column, note in table["note"].items() if note]
    emit(
        args,
        table,
        lambda: {
            "results": {key: of_result(one) for key, one in results.items()},
            "errors": results.errors,
        },
        lambda: Summary(model.label, [Table.of(table.drop(columns=["aic", "bic", "note"]))], notes),
    )
    return bool(table["converged"].all())


def forecast(args: SimpleNamespace) -> bool:
    """maxent-jax forecast"""
    result, regressors = _result(args)
    names = ("horizon", "cumulative", "method", "paths", "seed")
    options = {name: getattr(args, name) for name in names} | {"regressors": regressors}
    shown = {"levels": args.levels or (0.01, 0.05), "dates": args.dates, "coverage": args.coverage}
    table = result.forecast(**shown, **options)
    errors = [name for name in table if name.endswith("_se")]
    notes = ["var and es are quantiles and tail means of the return, so a loss is negative."]
    if errors:
        tails = [name for name in errors if name != "variance_se"]
        notes.append(f"Monte Carlo error of var and es: at most {table[tails].max().max():.2g}.")
    heading = figures.title(result.model, result.returns.name)
    what = "Cumulative forecast" if args.cumulative else "Forecast"
    after = f"{what} after {label(result.returns.index[-1])}; {heading}"
    ends = [name for name in table if name.endswith(("_lower", "_upper"))]
    tables = [Table.of(table.drop(columns=errors + ends))]
    for side in ("lower", "upper") if ends else ():
        own = {name: name.removesuffix(f"_{side}") for name in ends if name.endswith(side)}
        heading_of = f"{side} {args.coverage:.0%}"
        tables.append(Table.of(table[list(own)].rename(columns=own).rename_axis(heading_of)))
    summary = Summary(after, tables, notes)
    emit(args, table, lambda: of_result(result) | {"forecast": records(table)}, lambda: summary)

    def report(path: Any) -> None:
        figures.write_page(path, heading, [summary, result.summary()], result.plot(**options))

    draw(args, lambda: result.plot("forecast", **options), report)
    return result.converged


def posterior(args: SimpleNamespace) -> bool:
    """maxent-jax posterior"""
    model = arguments.model(args)
    returns, regressors = arguments.returns(args, model.regressors)
    options = {name: getattr(args, name) for name in ("draws", "chains", "acceptance", "seed")}
    found = mj.sample_posterior(model, returns, regressors, **options, **arguments.fitting(args))
    parts, draws = [found.summary()], found.draws
    table = found.diagnostics.assign(mean=draws.mean(), sd=draws.std()).join(found.conf_int())
    document: dict[str, Any] = {
        "model": model.label,
        "parameters": records(table),
        "forecast": None,
    }
    document |= {name: getattr(found, name) for name in ("divergences", "converged", "notes")}
    if not model.regressors_ahead:
        ahead = found.forecast(1, args.levels or (0.01, 0.05))
        document["forecast"] = records(ahead)
        parts.append(Summary("Posterior predictive forecast", [Table.of(ahead)]))
    emit(args, draws, lambda: document, lambda: "\n\n".join(map(str, parts)))
    draw(args, found.plot, None)
    return found.converged


def backtest(args: SimpleNamespace) -> bool:
    """maxent-jax backtest"""
    model = arguments.model(args)
    returns, regressors = arguments.returns(args, model.regressors)
    options = {
        "levels": args.levels or (0.01, 0.05),
        "expanding": args.expanding,
        **arguments.fitting(args),
    }
    options |= {name: getattr(args, name) for name in ("horizon", "paths", "seed")}
    if args.horizon == 1:
        arguments.refuse(args, "one step, which is exact: add --horizon", "paths", "seed")
    with arguments.client(args) as client:
        test = mj.backtest(
            model,
            returns,
            args.window,
            args.refit_every,
            regressors=regressors,
            client=client,
            **options,
        )
    return show_backtest(args, test)


def simulate(args: SimpleNamespace) -> bool:
    """maxent-jax simulate"""
    arguments.refuse(
        args, "simulate, which has no future values for it", "mean_regressor", "variance_regressor"
    )
    if args.carry_on:
        arguments.refuse(args, "--carry-on, which continues the fit as it is", "param", "burn")
    fitted = args.carry_on or args.saved or arguments.has_data(args)
    result = _result(args)[0] if fitted else None
    model = (result.model if result else arguments.model(args)).with_params(
        arguments.assignments(args.param)
    )
    if args.carry_on and result:
        drawn = result.simulate(args.steps, args.paths, args.seed)
    else:
        drawn = mj.simulate(model, args.steps, args.seed, args.paths, args.burn)
    columns = {"return": drawn.returns, "volatility": drawn.volatility, **drawn.shape_path}
    more: dict[str, Any] = {} if drawn.measure is None else {"measure": drawn.measure}
    columns |= more
    index: pd.Index = pd.RangeIndex(1, args.steps + 1, name="step")
    if result and model.pattern:
        index = result._dates(args.steps) if args.carry_on else model.pattern.dates(args.steps)
        more["dates"] = list(index)
    if args.paths is not None:
        index = pd.MultiIndex.from_product(
            [range(1, args.paths + 1), index], names=["path", index.name]
        )
    frame = pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index)
    document = {
        "model": model.label,
        "params": model.params,
        "returns": drawn.returns,
        "volatility": drawn.volatility,
    }
    emit(args, frame, lambda: document | {"shape_path": drawn.shape_path} | more, None)
    return result is None or result.converged


def report(args: SimpleNamespace) -> bool:
    """maxent-jax report"""
    if args.report is None:
        stem = "eurusd" if args.example else Path(args.file or "").name.partition(".")[0].strip("-")
        args.report = Path(f"{stem or 'risk'}-report.html")
        check_destinations(args)
    returns, others = arguments.returns(args, [args.measure] if args.measure else [], ranges=True)
    found = assess(as_frame(returns, others), args.measure, args.device)
    name = (
        returns.name
        if args.example or args.file == "-"
        else f"{Path(args.file).name} ({returns.name})"
    )
    told = RiskReport(found, name, others.attrs["kind"] == "prices", args.warned)
    if args.save:
        found.result.save(args.save)

    def document() -> dict[str, Any]:
        tests = {
            name: {
                "model": test.model.label,
                "log_score": test.log_score,
                "tests": records(test.tests),
            }
            for name, test in zip(("backtest", "baseline"), found.tests, strict=False)
        }
        said = {"reasons": found.reasons, "risk": records(found.risk), "verdict": told.verdict()}
        said["warnings"] = told.warned
        return of_result(found.result) | said | {"backtest": None, "baseline": None} | tests

    emit(args, found.risk, document, told.text)
    draw(args, found.result.plot, told.write)
    print(f"The page is {label(args.report)}.", file=sys.stderr)
    return found.result.converged


def memory(args: SimpleNamespace) -> bool:
    """maxent-jax memory"""
    found = mj.calibrate_memory(arguments.returns(args)[0], paths=args.paths, seed=args.seed)
    document = {"q_m": found.q_m, "b": found.b, "matched": found.matched, "triplet": found.triplet}
    emit(
        args,
        found.table.rename_axis("reading"),
        lambda: document | found.table.to_dict(),
        found.summary,
    )
    draw(args, found.plot, found.report)
    return True

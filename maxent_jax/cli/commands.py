"""What each command does. Each returns whether its fits converged."""

import contextlib
import dataclasses
import functools
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import maxent_jax as mj

from ..api.compare import PARTS, grid_of
from ..core.errors import warn
from ..core.files import write_bytes
from ..core.frames import RANGE
from ..forecasting.forecast import check_size
from ..forecasting.tail_levels import upper_tail_note
from ..reading.reader import as_frame
from ..report.tables import Summary, Table, joined, label, to_csv
from ..results.figures import figure_title, write_page
from ..results.summaries import diagnostics_summary, influence_summary, stability_summary
from . import arguments, stress
from .destinations import check_destinations
from .gpu_check import check_gpu as check_gpu
from .output import (
    attributes,
    draw,
    emit,
    fitted_series,
    records,
    result_json,
    show_backtest,
    show_repairs,
)
from .portfolio import portfolio as portfolio
from .pretraining import train as train
from .universe import universe as universe


def _result(args: SimpleNamespace, **more: Any) -> tuple[mj.Result, Any]:
    """A new fit, or a saved one carried over any returns that were named; and the regressors."""
    if getattr(args, "saved", None) is None:
        model = arguments.model(args)
        weights = getattr(args, "weights", None)
        returns, columns = arguments.series_for(args, [model], *filter(None, [weights]))
        more |= {"weights": columns[weights]} if weights else {}
        regressors = columns if model.regressors else None
        return mj.fit(model, returns, regressors, **arguments.fit_options(args), **more), regressors
    arguments.refuse(args, "--model", *PARTS, *arguments.FITTING)
    result = arguments.load_saved(args, mj.Result)
    if not result.converged:
        warn("the saved fit did not converge", mj.ConvergenceWarning)
    if not arguments.has_data(args):
        return result, None
    returns, regressors = arguments.series_for(args, [result.model])
    return result.filter(returns, regressors), regressors


def fit(args: SimpleNamespace) -> bool:
    """maxent-jax fit"""
    if args.all_columns:
        return _fit_all(args)
    arguments.refuse(args, "one column: add --all-columns", "scheduler")
    loss = None if args.quantile_loss is None else mj.QuantileLoss(args.quantile_loss)
    arguments.warn_of_upper_tails("quantile-loss", [args.quantile_loss] if loss else [])
    method = {"optimizer": args.optimizer, "steps": args.steps, "loss": loss}
    result, _ = _result(args, covariance=args.covariance, **method)
    if args.save:
        result.save(args.save)
    if args.series:
        write_bytes(args.series, to_csv(fitted_series(result)).encode())
    document, parts = result_json(result), [result.summary()]
    if args.diagnostics:
        diagnostics = result.diagnostics()
        document["diagnostics"] = dataclasses.asdict(diagnostics)
        parts.append(diagnostics_summary(diagnostics))
        document["nyblom"] = None
        with contextlib.suppress(mj.InputError):  # It needs a maximum with standard errors.
            tests = result.nyblom()
            document["nyblom"] = records(tests)
            parts.append(stability_summary(tests))
    if args.influence:
        moves = result.influence()
        document["influence"] = records(moves)
        parts.append(influence_summary(moves, result.std_errors))
    frame = pd.DataFrame({"estimate": result.params, "std_error": result.std_errors})
    emit(args, frame.rename_axis("parameter"), lambda: document, lambda: joined(parts))
    draw(args, result.plot, result.report)
    return result.converged


def _fit_all(args: SimpleNamespace) -> bool:
    model = arguments.model(args)
    panel = arguments.panel(args, ranges=RANGE in model.optional_columns)
    with arguments.client(args) as client:
        results = mj.fit_many(
            model, panel, covariance=args.covariance, client=client, **arguments.fit_options(args)
        )
    table = results.table
    notes = [f"{column}: {note}" for column, note in table["note"].items() if note]
    summary = Summary(model.label, [Table.of(table.drop(columns=["aic", "bic", "note"]))], notes)

    def document() -> dict[str, Any]:
        fits = {key: result_json(result) for key, result in results.items()}
        return {"results": fits, "errors": results.errors}

    emit(args, table, document, lambda: summary)
    return bool(table["converged"].all())


def forecast(args: SimpleNamespace) -> bool:
    """maxent-jax forecast"""
    check_size(args.horizon, args.paths)
    if views := stress.views_of(args):
        return _stress_one(args, views)
    result, regressors = _result(args)
    show_repairs(result)
    options = attributes(args, "horizon", "cumulative", "method", "paths", "seed", "calendar")
    options["regressors"] = regressors
    shown = {"levels": arguments.levels(args), "dates": args.dates, "coverage": args.coverage}
    table = result.forecast(**shown, **options)
    errors = [name for name in table if name.endswith("_se")]
    notes = ["var and es are quantiles and tail means of the return, so a loss is negative."]
    notes += upper_tail_note(shown["levels"])
    if errors:
        tails = [name for name in errors if name != "variance_se"]
        notes.append(f"Monte Carlo error of var and es: at most {table[tails].max().max():.2g}.")
    heading = figure_title(result.model, result.returns.name)
    what = "Cumulative forecast" if args.cumulative else "Forecast"
    after = f"{what} after {label(result.returns.index[-1])}; {heading}"
    ends = [name for name in table if name.endswith(("_lower", "_upper"))]
    tables = [Table.of(table.drop(columns=errors + ends))]
    for side in ("lower", "upper") if ends else ():
        names = {name: name.removesuffix(f"_{side}") for name in ends if name.endswith(side)}
        heading_of = f"{side} {args.coverage:.0%}"
        tables.append(Table.of(table[list(names)].rename(columns=names).rename_axis(heading_of)))
    summary = Summary(after, tables, notes)
    emit(args, table, lambda: result_json(result) | {"forecast": records(table)}, lambda: summary)

    def report(path: Any) -> None:
        write_page(path, heading, [summary, result.summary()], result.plot(**options))

    draw(args, lambda: result.plot("forecast", **options), report)
    return result.converged


def _stress_one(args: SimpleNamespace, views: list[Any]) -> bool:
    reason = "a stress test, which is of the sum of the next returns under the model"
    arguments.refuse(args, reason, "method", "dates", "coverage")
    levels, (result, regressors) = arguments.levels(args), _result(args)
    show_repairs(result)
    options = attributes(args, "horizon", "seed", "paths", "calendar")
    plain = result.scenarios(regressors=regressors, **options)
    stressed = plain.stress(views, entropy=args.entropy)
    steps = "the return" if args.horizon == 1 else f"the sum of the {args.horizon:,} returns"
    title = f"Stress test of {steps} after {label(result.returns.index[-1])}"
    summary = dataclasses.replace(stressed.summary(levels=levels), title=title)
    table = stressed.compare(levels=levels).iloc[0].unstack(sort=False).rename_axis("figure")

    def document() -> dict[str, Any]:
        return result_json(result) | {"stress": stress.stress_json(stressed, None, levels)}

    emit(args, table, document, lambda: summary)
    heading = figure_title(result.model, result.returns.name)
    plot = functools.partial(stressed.plot, level=levels[0])
    draw(args, plot, lambda path: write_page(path, heading, [summary, result.summary()], plot()))
    return result.converged


def posterior(args: SimpleNamespace) -> bool:
    """maxent-jax posterior"""
    model = arguments.model(args)
    returns, regressors = arguments.series_for(args, [model])
    options = attributes(args, "draws", "chains", "acceptance", "seed")
    options |= arguments.fit_options(args)
    sampled = mj.sample_posterior(model, returns, regressors, **options)
    parts, draws = [sampled.summary()], sampled.draws
    table = sampled.diagnostics.assign(mean=draws.mean(), sd=draws.std()).join(sampled.conf_int())
    document = {"model": model.label, "parameters": records(table), "forecast": None}
    document |= attributes(sampled, "divergences", "converged", "notes")
    if not model.regressors_ahead:
        ahead = sampled.forecast(1, arguments.levels(args), calendar=args.calendar)
        document["forecast"] = records(ahead)
        parts.append(Summary("Posterior predictive forecast", [Table.of(ahead)]))
    emit(args, draws, lambda: document, lambda: joined(parts))
    draw(args, sampled.plot, None)
    return sampled.converged


def backtest(args: SimpleNamespace) -> bool:
    """maxent-jax backtest"""
    model = arguments.model(args)
    returns, regressors = arguments.series_for(args, [model])
    options: dict[str, Any] = {"levels": arguments.levels(args), "regressors": regressors}
    options |= arguments.fit_options(args)
    options |= attributes(args, "window", "refit_every", "expanding", "horizon", "paths", "seed")
    options["overlapping"] = args.overlap
    if args.horizon == 1:
        arguments.refuse(
            args, "one step, which is exact: add --horizon", "paths", "seed", "overlap"
        )
    with arguments.client(args) as client:
        test = mj.backtest(model, returns, client=client, **options)
    return show_backtest(args, test)


def simulate(args: SimpleNamespace) -> bool:
    """maxent-jax simulate"""
    reason = "simulate, which has no future values for it"
    arguments.refuse(args, reason, "mean_regressor", "variance_regressor")
    if args.carry_on:
        arguments.refuse(args, "--carry-on, which continues the fit as it is", "param", "burn")
    else:
        arguments.refuse(args, "a simulation that starts afresh: add --carry-on", "calendar")
    fitted = args.carry_on or args.saved or arguments.has_data(args)
    result = _result(args)[0] if fitted else None
    model = result.model if result else arguments.model(args)
    model = model.with_params(arguments.assignments(args.param))
    if args.carry_on and result:
        drawn = result.simulate(args.steps, args.paths, args.seed, calendar=args.calendar)
    else:
        if model.covariates:
            raise mj.InputError(
                "a covariate has no values to simulate with: fit FILE, and add --carry-on"
            )
        variance = model.variance
        dated = variance.sees_dates and not (variance.inputs_may_be_missing or model.season)
        weekdays = pd.bdate_range("2000-01-03", periods=args.steps, unit="s") if dated else None
        drawn = mj.simulate(model, args.steps, args.seed, args.paths, args.burn, dates=weekdays)
    columns = {"return": drawn.returns, "volatility": drawn.volatility, **drawn.shape_path}
    more: dict[str, Any] = {} if drawn.measure is None else {"measure": drawn.measure}
    more |= {} if drawn.regimes is None else {"regime": drawn.regimes}
    columns |= more
    index: pd.Index = pd.RangeIndex(1, args.steps + 1, name="step")
    if result and model.pattern:
        index = model.pattern.dates(args.steps)
        index = result.next_dates(args.steps, args.calendar) if args.carry_on else index
        more["dates"] = list(index)
    if args.paths is not None:
        paths = range(1, args.paths + 1)
        index = pd.MultiIndex.from_product([paths, index], names=["path", index.name])
    frame = pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index)
    document = {"model": model.label, "params": model.params}
    document |= attributes(drawn, "returns", "volatility", "shape_path")
    emit(args, frame, lambda: document | more, None)
    return result is None or result.converged


def report(args: SimpleNamespace) -> bool:
    """maxent-jax report"""
    if args.report is None:
        stem = "eurusd" if args.example else Path(args.file or "").name.partition(".")[0].strip("-")
        args.report = Path(f"{stem or 'risk'}-report.html")
        check_destinations(args)
    returns, others = arguments.returns(args, [args.measure] if args.measure else [], ranges=True)
    options = attributes(args, "measure", "calendar", "device")
    risk = mj.risk_report(as_frame(returns, others), pretrained=not args.fitted, **options)
    unnamed = args.example or args.file == "-"
    name = str(returns.name) if unnamed else f"{Path(args.file).name} ({returns.name})"
    risk = dataclasses.replace(risk, name=name, warnings=tuple(args.warned))  # The reader's too.
    if args.save:
        risk.result.save(args.save)

    def document() -> dict[str, Any]:
        tests = dict.fromkeys(("backtest", "baseline", "backtest_10", "baseline_10"))
        for name, test in zip(tests, risk.backtests + risk.summed_backtests, strict=False):
            scores = {"log_score": test.log_score, "tests": records(test.tests)}
            tests[name] = {"model": test.label} | scores
        said = {"reasons": risk.reasons, "risk": records(risk.risk)}
        return result_json(risk.result) | said | attributes(risk, "verdict", "warnings") | tests

    emit(args, risk.risk, document, risk.summary)
    sys.stdout.flush()  # The figures need not wait for the page.
    draw(args, risk.result.plot, risk.report)
    print(f"The page is {label(args.report)}.", file=sys.stderr)
    return risk.result.converged


def memory(args: SimpleNamespace) -> bool:
    """maxent-jax memory"""
    calibration = mj.calibrate_memory(arguments.returns(args)[0], paths=args.paths, seed=args.seed)
    document = {
        "q_m": calibration.q_m,
        "b": calibration.b,
        "matched": calibration.matched,
        "triplet": calibration.triplet,
    }
    table = calibration.table
    emit(
        args, table.rename_axis("reading"), lambda: document | table.to_dict(), calibration.summary
    )
    draw(args, calibration.plot, calibration.report)
    return True


def compare(args: SimpleNamespace) -> bool:
    """maxent-jax compare"""
    models = grid_of(
        functools.partial(arguments.model, args),
        args.mean or "constant",
        [arguments.variance(n) if n.endswith(".npz") else n for n in args.variance or ["garch"]],
        args.density or ["normal", "shannon", "tsallis", "kapur"],
        args.shape_dynamics or "constant",
        args.regimes or 1,
    )
    arguments.check_options_are_used(args, models)
    if args.holdout is None and (args.scores or args.rank == "log_score"):
        raise mj.InputError("scores are of returns that were held out: add --holdout 0.3, say")
    returns, regressors = arguments.series_for(args, models)
    options = attributes(args, "stationary", "device", "holdout", "rank")
    with arguments.client(args) as client:
        table = mj.compare(
            models, returns, regressors, client=client, return_scores=bool(args.scores), **options
        )
    if args.scores:
        table, scores = table
        write_bytes(args.scores, to_csv(scores).encode())
    notes = [
        f"Lowest BIC: {table['bic'].idxmin()}.",
        "ks and chi2 are distances from the residuals, so lower is better. lr_pvalue tests each "
        f"model against {models[0].label}, where one is nested in the other.",
    ]
    pvalues = table["lr_pvalue"].map("{:.2g}".format, na_action="ignore")
    shown = table.round({"ks": 3, "chi2": 2}).assign(lr_pvalue=pvalues)
    if args.holdout is not None:
        shown = shown.drop(columns=["aic", "ks", "chi2", "lr_pvalue"])
        shown = shown.round({"gain": 4, "dm_pvalue": 3})
        notes = [
            f"Best out of sample: {table['log_score'].idxmax()}.",
            "log_score is the mean log density of the returns held out, so higher is better. "
            f"dm_pvalue tests each model's gain over {models[0].label}. loglik and bic are of the "
            "rest.",
        ]
    title = f"{returns.name}: {len(returns):,} returns"
    if args.holdout is not None:
        share = f"{args.holdout:.0%}" if args.holdout < 1 else f"{args.holdout:,.0f}"
        title += f", the last {share} held out"
    summary = Summary(title, [Table.of(shown)], notes)
    emit(args, table, lambda: {"models": records(table)}, lambda: summary)
    return bool(table["converged"].all())


def book(args: SimpleNamespace) -> bool:
    """maxent-jax book, whose code the other commands need not load."""
    from .book import book

    return book(args)

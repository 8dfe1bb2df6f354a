"""The command that compares models."""

import functools
from types import SimpleNamespace

import maxent_jax as mj

from ..core.files import write_bytes
from ..report.tables import Summary, Table
from ..report.text import to_csv
from ..verbs.grid import grid_of
from . import arguments
from .output import emit, records


def compare(args: SimpleNamespace) -> bool:
    """maxent-jax compare"""
    models = grid_of(
        functools.partial(arguments.model, args),
        args.mean or "constant",
        args.variance or "garch",
        args.density or ["normal", "shannon", "tsallis", "kapur"],
        args.shape_dynamics or "constant",
    )
    arguments.check_measure_is_used(args, models)
    if args.holdout is None and (args.scores or args.rank == "log_score"):
        raise mj.InputError("scores are of returns that were held out: add --holdout 0.3, say")
    columns = dict.fromkeys(name for model in models for name in model.regressors)
    returns, regressors = arguments.returns(args, list(columns))
    options = {name: getattr(args, name) for name in ("stationary", "device", "holdout", "rank")}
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
    shown = table.round({"ks": 3, "chi2": 2}).assign(
        lr_pvalue=table["lr_pvalue"].map("{:.2g}".format, na_action="ignore")
    )
    if args.holdout is not None:
        shown = shown.drop(columns=["aic", "ks", "chi2", "lr_pvalue"]).round(
            {"gain": 4, "dm_pvalue": 3}
        )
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
    emit(
        args,
        table,
        lambda: {"models": records(table)},
        lambda: Summary(title, [Table.of(shown)], notes),
    )
    return bool(table["converged"].all())

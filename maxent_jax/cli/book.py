"""The command for books."""

import dataclasses
from types import SimpleNamespace
from typing import Any

import pandas as pd

import maxent_jax as mj

from ..book.review import HORIZONS, Review, money
from ..core.errors import InputError, check_choice
from ..core.files import write_bytes
from ..core.wording import count_text
from ..reading.numbers import readings
from ..reading.options import list_names
from ..report.tables import Summary, Table, label
from ..scenarios.stress_report import strain
from . import arguments, stress
from .output import attributes, emit, records

_SHOWN = 8


def book(args: SimpleNamespace) -> bool:
    """maxent-jax book"""
    views, levels = stress.views_of(args), arguments.levels(args)
    check_choice("--others", args.others, ("expected", "fixed"))
    if not args.shock:
        arguments.refuse(args, "no shock: add --shock", "others")
    if not (views or args.trade or args.hedge):
        reason = "this report, which has 1 and 10 days: it is for --trade, --hedge and --view"
        arguments.refuse(args, reason, "horizon")
    shocks, trades = _pairs("--shock", args.shock), _pairs("--trade", args.trade)
    review = Review(held := _book(args), levels, args.by, args.backtest)
    asked: dict[str, Any] = {}
    for period in args.replay or ():
        profits = held.replay(*period.split(":", 1))
        asked.setdefault("replay", {})[period] = _profits(review, f"Replay of {period}", profits)
    if shocks:
        title = f"Shock of {', '.join(args.shock)}, with the others {args.others}"
        asked["shock"] = _profits(review, title, held.shock(shocks, args.others))
    if trades or args.hedge:
        asked |= _trades(review, args, {name: _number(size) for name, size in trades.items()})
    if views:
        asked["stress"] = _stress(review, args, views)
    frame = review.groups[args.by[0]] if args.by else review.parts
    emit(args, frame, lambda: _document(review) | asked, review.summary)
    if args.report:
        write_bytes(args.report, review.page().encode())
    if args.save:  # It comes last, so that any failure leaves the earlier file as it was.
        held.save(args.save)
    return True


def _book(args: SimpleNamespace) -> mj.Book:
    options = dataclasses.asdict(arguments.read_options(args))
    options |= {"proxies": _pairs("--proxy", args.proxy), "leave_out": args.leave_out or ()}
    if args.saved is not None:
        arguments.refuse(args, "--model", "example", "currency", "paths", "seed")
        saved = arguments.load_saved(args, mj.Book)
        if args.file or args.positions:
            return saved.update(args.file or None, args.positions, quiet=False, **options)
        arguments.refuse(
            args, "a saved book and no new files", *options.keys() - {"proxies"}, "proxy"
        )
        return saved
    options |= attributes(args, "paths", "seed")
    options |= {} if args.currency is None else {"currency": args.currency}
    files = [*([args.positions] if args.positions else []), *(args.file or ())]
    if args.example and not files:
        return mj.example_book(**options)
    if args.example or len(files) < 2:
        raise InputError("give the POSITIONS and then the PRICES; or --example, or --model, alone")
    return mj.read_book(*files, **options)


def _pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    """A symbol may hold an equals sign, as ES=F and GBPUSD=X do."""
    pairs = {}
    for text in given or ():
        first, *rest = text.split("=")
        if len(rest) > 1 and rest[0] in ("F", "X"):
            first += f"={rest.pop(0)}"
        if not (first and rest and rest[0]) or first in pairs:
            raise InputError(f"{flag} takes NAME=VALUE, once for each name; got {text!r}")
        pairs[first] = "=".join(rest)
    return pairs


def _number(text: str) -> float:
    if pd.isna(size := readings(text)[0]) or "%" in text:
        raise InputError(f"--trade takes a quantity, such as TLT=500; got {text!r}")
    return float(size)


def _profits(review: Review, title: str, profits: pd.Series) -> dict[str, Any]:
    """Show the largest and the total, and return them all for the JSON."""
    ranked = profits[profits.abs().sort_values(ascending=False, kind="stable").index]
    lots, estimated = review.book.record.lots, profits.attrs.get("estimated", [])
    marked = set(lots.loc[lots["factor"].isin(estimated), "symbol"])
    shown = [(label(name) + " *" * (name in marked), v) for name, v in ranked[:_SHOWN].items()]
    shown += [(f"{len(ranked) - _SHOWN:,} more", ranked[_SHOWN:].sum())] * (len(ranked) > _SHOWN)
    rows = [[name, money(v), review.of_value(v)] for name, v in [*shown, ("total", profits.sum())]]
    notes = [f"The moves of {', '.join(estimated)} (*) are estimated."] * bool(estimated)
    review.asked.append(Summary(title, [Table(rows, ["symbol", "profit", "of the value"])], notes))
    return {"profit": profits.sum(), "by_symbol": profits} | profits.attrs


def _trades(review: Review, args: SimpleNamespace, trades: dict[str, float]) -> dict[str, Any]:
    """Show what the trades, and each best hedge, do to the risk. Return the same for the JSON."""
    held, horizon, levels = review.book, args.horizon, review.levels
    names, found = review.figure_names(levels[:1]), dict[str, Any]()
    changes = {}
    if trades:
        found["trade"] = changes[", ".join(args.trade)] = held.incremental(trades, horizon, levels)
    for symbol in args.hedge or ():
        size = held.hedge(symbol, horizon, levels[0])[["quantity", "exposure"]]
        change = held.incremental({symbol: size["quantity"]}, horizon, levels)
        changes[f"best hedge: {symbol}={money(size['quantity'])}"] = change
        found.setdefault("hedges", {})[symbol] = pd.concat([size, change])
    now = held.risk(horizon, levels)
    rows = [["now", *(money(now[key]) for key in names)]]
    rows += [
        [label(text), *(money(v[key], signed=True) for key in names)] for text, v in changes.items()
    ]
    table = Table(rows, [count_text(horizon, "day"), *names.values()])
    notes = ["A negative change is more risk. A best hedge leaves the least shortfall."]
    if new := [name for name in (*trades, *(args.hedge or ())) if name not in held.exposures]:
        notes.append(f"Where {list_names(new)} is not held, a unit is one share, or a dv01 of 1.")
    review.asked.append(Summary("Trades", [table], notes))
    return found


def _stress(review: Review, args: SimpleNamespace, views: list[Any]) -> dict[str, Any]:
    """Show the risk under some views, and who makes the mean profit. Return them for the JSON."""
    held, horizon, levels = review.book, args.horizon, review.levels
    stressed = held.stress(views, horizon, entropy=args.entropy)
    parts, plain = held.contributions(horizon, levels, views=stressed), held.risk(horizon, levels)
    names = {"mean": "mean profit"} | review.figure_names(levels)
    rows = [[words, money(plain[key]), money(parts[key].sum())] for key, words in names.items()]
    figures = Table(rows, [count_text(horizon, "day"), "plain", "stressed"])
    tables = [Table.of(stressed.views.drop(columns="confidence"), 4), figures]
    note = strain(stressed, stressed.weights.to_numpy(), levels)
    review.asked.append(Summary("Stress test", tables, [note]))
    _profits(review, "Mean profit under those views", parts["mean"])
    return attributes(stressed, "relative_entropy", "effective_size") | {
        "views": records(stressed.views),
        "plain": plain,
        "stressed": parts.sum().drop("exposure"),
        "contributions": records(parts),
    }


def _document(review: Review) -> dict[str, Any]:
    held, change = review.book, review.book.change
    risk = {
        method: {horizon: review.risk[method, horizon] for horizon in HORIZONS}
        for method in ("model", "historical")
    }
    groups = {
        column: {"contributions": records(review.groups[column]), "standalone": records(alone)}
        for column, alone in review.alone.items()
    }
    tested = review.backtest if review.has_backtest else None
    return attributes(held, "date", "currency", "value", "notes") | {
        "risk": risk["model"],
        "historical": risk["historical"],
        "change": change and change._replace(risk=change.risk.T.to_dict()),
        "contributions": records(review.parts),
        "groups": groups,
        "replays": records(review.replays),
        "backtest": tested
        and {n: records(t) for n, t in attributes(tested, "tests", "forecasts").items()},
        "left_out": held.record.left_out,
        "positions": held.positions.to_dict("records"),
    }

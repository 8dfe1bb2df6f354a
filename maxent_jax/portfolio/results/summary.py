"""A portfolio's tables: its estimates, and its risk."""

import collections
import itertools
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import list_assets
from ...core.wording import count_text
from ...diagnostics.residuals import Test
from ...forecasting.tail_levels import upper_tail_note
from ...report.tables import Summary, Table, escape_controls, label, number
from ...results.summaries import ESTIMATES, estimate_row, interval_note
from ..numerics.estimate import persistence
from ..numerics.holes import complete_block
from .margin_results import next_volatilities, results_of

_SHOWN, _MOST_FOR_LIKELIHOOD, _FEWEST_TO_TEST = 30, 100, 100
_TWO_STEP = "The standard errors are robust, and allow for the first step."
_ERRORS = {
    "pending": _TWO_STEP,
    "two-step": _TWO_STEP,
    "one-step": "The standard errors take the margins and the target as known, as the release that "
    "saved them did: fit again to allow for that step.",
}


def margins_label(labels: list[str]) -> str:
    """The margins' model, or how many there are."""
    kinds = collections.Counter(labels)
    return next(iter(kinds)) if len(kinds) == 1 else f"{len(kinds)} kinds of margin"


def has_quick_likelihood(portfolio: Any) -> bool:
    """Whether the joint likelihood is worth its cost, which is a factorisation for each date."""
    return portfolio.dependence.needs_fit and len(portfolio.assets) <= _MOST_FOR_LIKELIHOOD


def constancy_test(portfolio: Any) -> Test | None:
    """The test of constant correlation, if they are fitted, on enough dates for it."""
    dates, assets = complete_block(portfolio.scores.to_numpy(), tall=False)
    enough = portfolio.dependence.needs_fit and len(dates) >= max(_FEWEST_TO_TEST, 2 * len(assets))
    return portfolio.constant_correlation_test() if enough else None


def portfolio_summary(portfolio: Any, shown: Collection[str] = ()) -> Summary:
    """The summary of a portfolio. Warnings that the command has `shown` are not repeated."""
    record, fitted, dates = portfolio.record, portfolio.record.fitted, portfolio.run.dates
    labels = [r.model.label for r in record.margins.values()]
    quick, joint = has_quick_likelihood(portfolio), fitted.dependence
    facts = [
        ("Assets:", f"{len(labels):,}"),
        ("Sample:", f"{label(dates[0])} to {label(dates[-1])}"),
        ("Margins:", margins_label(labels)),
        ("Dependence:", fitted.dependence.label),
        ("Units:", record.units.given),
        ("Likelihood:", "full" if fitted.method == "full" else "over pairs"),
    ]
    scores = [
        ("Observations:", f"{portfolio.nobs:,}"),
        ("Log-likelihood:", f"{portfolio.loglik:.3f}" if quick else "see .loglik"),
        ("BIC:", f"{portfolio.bic:.2f}" if quick else "see .bic"),
        ("Persistence:", f"{persistence(joint, 0.5):.5f}" if joint.a else "-"),
        ("Shrinkage:", number(fitted.shrinkage, 3)),
        ("Converged:", "yes" if portfolio.converged else "NO"),
    ]
    is_fitted = joint.needs_fit or any(r.model.needs_fit for r in record.margins.values())
    if not joint.needs_fit:
        blank = ("", "")
        facts, scores = facts[:4], [scores[0], facts[4], scores[-1] if is_fitted else blank, blank]
    estimates = fitted.dependence.describe(), portfolio.params, portfolio.std_errors
    rows = [
        estimate_row(parameter, value, error, fitted.marks.get(parameter.name))
        for parameter, value, error in zip(*estimates, strict=True)
    ]
    bounded = [
        a
        for a, margin in record.margins.items()
        if "on bound" in margin.record.estimate.marks.values()
    ]
    notes = [
        f"Warning: {text}." for text in record.all_warnings if escape_controls(text) not in shown
    ]
    if count := len(record.all_warnings) - len(notes):
        notes.append(f"Read the {count_text(count, 'warning')} on standard error.")
    if matched := record.alignment.matched:
        notes.append(f"The assets' returns are stamped differently, and were matched by {matched}.")
    notes += [*record.alignment.repairs, *_calendar_notes(portfolio), *_pooling_notes(portfolio)]
    notes += interval_note(*estimates)
    if bounded:
        notes.append(f"The margins of {list_assets(bounded)} lie on a bound: see their notes.")
    if len(labels) > _SHOWN:
        notes.append(f"{len(labels) - _SHOWN:,} more margins are in .margins.table.")
    if rows:
        notes.append(_ERRORS[record.errors])
    if test := constancy_test(portfolio):
        notes.append(
            f"Engle and Sheppard's test of constant correlation gives {test.statistic:.1f} on "
            f"{test.df} degrees of freedom, and a p-value of {test.pvalue:.3f}."
        )
    if record.filtered and is_fitted:
        notes.append("The parameters were estimated on another sample, and carried over.")
    tables = [Table.of_facts(facts, scores), *([Table(rows, ESTIMATES)] if rows else [])]
    return Summary("Portfolio", [*tables, Table.of(_margins_table(portfolio), digits=4)], notes)


def _margins_table(portfolio: Any) -> pd.DataFrame:
    """The first margins' estimates or, if they have none, their returns and next volatilities."""
    shown = dict(itertools.islice(portfolio.record.margins.items(), _SHOWN))
    index = portfolio.assets[:_SHOWN].rename("margin")
    labels = [margin.model.label for margin in portfolio.record.margins.values()]
    if not any(margin.model.needs_fit for margin in shown.values()):
        columns = {
            "returns": [len(margin.run.data) for margin in shown.values()],
            "last": [label(margin.run.data.index[-1]) for margin in shown.values()],
            "next volatility": next_volatilities(shown),
        }
        if not portfolio.dependence.needs_fit:
            columns["in the portfolio"] = (
                columns["next volatility"] * portfolio.run.next.scales[:_SHOWN]
            )
        return pd.DataFrame(columns, index)
    table = results_of(shown).table.drop(columns=["aic", "bic", "nobs", "note"]).set_axis(index)
    if len(set(labels)) > 1:
        return table[["loglik", "converged"]].assign(model=labels[:_SHOWN])
    return table


def _calendar_notes(portfolio: Any) -> Iterator[str]:
    run, assets = portfolio.run, portfolio.assets
    if np.isnan(run.scores[run.first :]).any():
        yield "The calendars differ. Each margin has all its own returns, and only those."
    if weekends := list(run.calendar.weekends):
        yield (
            f"The weekend's returns of {list_assets(assets[weekends])} count in the next date, so "
            "a step of the portfolio may be several of their own."
        )
    if run.ended:
        yield f"The returns of {list_assets(run.ended)} have ended, so they cannot be held."
    if (lagged := run.ahead.lagged) is not None:
        pair = np.unravel_index(np.argmax(np.abs(lagged)), lagged.shape)
        late, early = (list_assets(assets[[i]]) for i in pair)
        yield (
            f"Some assets follow others a step later, as when markets close hours apart: above all "
            f"{late} follows {early}, with a correlation of "
            f"{lagged[pair]:.2f}. Forecasts of several steps allow for that."
        )


def _pooling_notes(portfolio: Any) -> Iterator[str]:
    if not portfolio.dependence.needs_fit:
        changes = portfolio.run.next.scales - 1
        most = int(np.argmax(np.abs(changes)))
        asset = list_assets(portfolio.assets[[most]])
        yield (
            "What the other assets show moves each one's volatility from its margin's: typically "
            f"by {np.median(np.abs(changes)):.1%}, and most for {asset}, by "
            f"{changes[most]:+.1%}."
        )


def risk_summary(portfolio: Any, parts: pd.DataFrame, horizon: int, what: str = "Risk") -> Summary:
    """The portfolio's risk, and the assets' parts in it."""
    shortfall = next(name for name in parts if name.startswith("es_"))
    largest = parts[shortfall].abs().nlargest(_SHOWN).index
    shown = parts if len(parts) <= _SHOWN else parts.loc[largest]
    rows = [("portfolio", parts.sum())]
    if len(parts) > _SHOWN:
        rows.insert(0, (f"{len(parts) - _SHOWN:,} others", parts.drop(shown.index).sum()))
    table = Table.of(shown, digits=4)
    more = [[name, *(number(float(value), 4) for value in values)] for name, values in rows]
    notes = [
        f"The figures are {portfolio.record.units.reported}, from simulation. var and es are the "
        "quantile and the mean beyond it, so a loss is negative. The rows add up to the last."
    ]
    notes += upper_tail_note(float(name[4:]) for name in parts if name.startswith("var_"))
    steps = "the step" if horizon == 1 else f"the {horizon:,} steps"
    title = f"{what} over {steps} after {label(portfolio.run.dates[-1])}"
    return Summary(title, [Table([*table.rows, *more], table.header)], notes)

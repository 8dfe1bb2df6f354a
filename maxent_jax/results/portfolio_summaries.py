"""The contents of a portfolio's tables."""

import collections
from typing import TYPE_CHECKING

import pandas as pd

from ..inputs.alignment import named
from ..portfolio.estimate import persistence
from ..report.tables import Summary, Table, label, number
from .summaries import ESTIMATES, estimate_row

if TYPE_CHECKING:
    from .portfolio import Portfolio

_SHOWN, _MOST_FOR_LIKELIHOOD = 30, 100


def margins_label(labels: list[str]) -> str:
    """The margins' model, or how many there are."""
    kinds = collections.Counter(labels)
    return next(iter(kinds)) if len(kinds) == 1 else f"{len(kinds)} kinds of margin"


def has_quick_likelihood(portfolio: "Portfolio") -> bool:
    """Whether the joint likelihood is worth its cost, which grows as the cube of the assets."""
    return len(portfolio.assets) <= _MOST_FOR_LIKELIHOOD


def of_fit(portfolio: "Portfolio") -> Summary:
    """The summary of a portfolio."""
    record, fitted, dates = portfolio._record, portfolio._fitted, portfolio._index
    labels = [r.model.label for r in record.margins.values()]
    quick = has_quick_likelihood(portfolio)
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
        (
            "Persistence:",
            f"{persistence(fitted.dependence, 0.5):.5f}" if fitted.dependence.a else "-",
        ),
        ("Shrinkage:", number(fitted.shrinkage, 3)),
        ("Converged:", "yes" if portfolio.converged else "NO"),
    ]
    estimates = zip(portfolio.params.items(), portfolio.std_errors, strict=True)
    rows = [estimate_row(n, value, error, fitted.marks.get(n)) for (n, value), error in estimates]
    table = portfolio.margins.table.rename_axis("margin")
    bounded = [a for a, one in record.margins.items() if "on bound" in one._estimate.marks.values()]
    margins = table.drop(columns=["aic", "bic", "nobs", "note"]).iloc[:_SHOWN]
    if len(set(labels)) > 1:
        margins = margins[["loglik", "converged"]].assign(model=labels[:_SHOWN])
    notes = [f"Warning: {warning}." for warning in portfolio.notes]
    notes += [f"The margins of {named(bounded)} lie on a bound: see their notes."] * bool(bounded)
    notes += [f"{len(table) - _SHOWN:,} more margins are in .margins.table."] * (
        len(table) > _SHOWN
    )
    notes += [
        "The standard errors are robust, but do not allow for the first step: they take the "
        "margins and the target as known."
    ] * bool(rows)
    notes += [
        "The parameters were estimated on another sample, and carried over."
    ] * record.filtered
    tables = [Table.of_facts(facts, scores), *[Table(rows, ESTIMATES)] * bool(rows)]
    return Summary("Portfolio", [*tables, Table.of(margins, digits=4)], notes)


def of_risk(portfolio: "Portfolio", parts: pd.DataFrame, horizon: int) -> Summary:
    """The portfolio's risk, and the assets' parts in it."""
    shortfall = next(name for name in parts if name.startswith("es_"))
    shown = (
        parts if len(parts) <= _SHOWN else parts.loc[parts[shortfall].abs().nlargest(_SHOWN).index]
    )
    rows = [("portfolio", parts.sum())]
    if len(parts) > _SHOWN:
        rows.insert(0, (f"{len(parts) - _SHOWN:,} others", parts.drop(shown.index).sum()))
    table = Table.of(shown, digits=4)
    more = [[name, *(number(float(value), 4) for value in values)] for name, values in rows]
    notes = [
        f"The figures are {portfolio._record.units.reported}, from simulation. var and es are the "
        "quantile and the mean below it, so a loss is negative. The rows add up to the last."
    ]
    steps = "the step" if horizon == 1 else f"the {horizon:,} steps"
    title = f"Risk over {steps} after {label(portfolio._index[-1])}"
    return Summary(title, [Table([*table.rows, *more], table.header)], notes)

"""The contents of the summary tables."""

import math
import statistics
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.parameters import Parameter
from ..diagnostics.residuals import Diagnostics
from ..entropy.density import MaxEnt
from ..entropy.entropies import Tsallis
from ..model import Model
from ..model.prior import normals
from ..report.tables import Summary, Table, label, number

if TYPE_CHECKING:
    from .result import Result

_COVARIANCES = {
    "robust": "robust (sandwich)",
    "hessian": "Hessian",
    "opg": "outer product",
    "none": "none",
}
ESTIMATES = ("", "estimate", "std err", "t", "P>|t|", "95% interval")


def normal_reach(coverage: float) -> float:
    """Half the width of a central interval of the standard normal."""
    Parameter("coverage", 0, 1, strict=True).check(coverage)
    return statistics.NormalDist().inv_cdf((1 + coverage) / 2)


def of_fit(result: "Result") -> Summary:
    """The summary of a result."""
    record, estimate, data = result._record, result._estimate, result._data
    model, persistence = estimate.model, estimate.model.variance.persistence
    facts = [
        ("Series:", "returns" if data.name is None else label(data.name)),
        ("Sample:", f"{label(data.index[0])} to {label(data.index[-1])}"),
        ("Mean:", model.mean.label),
        ("Variance:", f"{model.variance.label}, {model.initial_variance} start"),
        (
            "Density:",
            model.density.label
            + (f", {model.shape_dynamics.label}" if model.shape_dynamics else ""),
        ),
        ("Std. errors:", _COVARIANCES[record.covariance]),
        ("Uncond. vol.:", number(result.unconditional_volatility)),
    ]
    scores = [
        ("Observations:", f"{len(data):,}"),
        ("Log-likelihood:", f"{estimate.loglik:.3f}"),
        ("AIC:", f"{result.aic:.2f}"),
        ("BIC:", f"{result.bic:.2f}"),
        ("Persistence:", "-" if persistence is None else f"{persistence:.5f}"),
        ("Half-life:", number(result.half_life, 4)),
        ("Converged:", "yes" if estimate.converged else "NO"),
    ]
    errors = np.sqrt(np.abs(np.diag(estimate.covariance)))
    weights = {p.name for p in model.describe() if p.weight}
    hidden = weights if len(weights) > 30 else set()
    rows = [
        estimate_row(name, value, error, estimate.marks.get(name))
        for (name, value), error in zip(model.params.items(), errors, strict=True)
        if name not in hidden
    ]
    notes = [f"Warning: {warning}." for warning in estimate.warnings] + list(estimate.notes)
    notes += [
        "The parameters were estimated on another sample, and carried over."
    ] * record.filtered
    notes += [f"{len(hidden):,} weights are not shown: see .params."] * bool(hidden)
    return Summary(
        "Maximum-entropy volatility model",
        [Table.of_facts(facts, scores), Table(rows, ESTIMATES)],
        [
            *_on_q(model),
            *_on_variance(model),
            *_on_prior(model, estimate.free),
            *_on_data(model, result.joint_loglik),
            *notes,
        ],
    )


def estimate_row(name: str, value: float, error: float, mark: str | None) -> list[str]:
    """One row under the header `ESTIMATES`."""
    cells = ["-"] * 4
    if error > 0:
        reach = normal_reach(0.95) * error
        cells = [
            number(error, 4),
            f"{value / error:.2f}",
            f"{math.erfc(abs(value / error) / 2**0.5):.3f}",
            f"[{value - reach:.4g}, {value + reach:.4g}]",
        ]
    if mark == "few observations":
        cells[1:] = ["-"] * 3
    return [label(name) + (f" ({mark})" if mark else ""), number(value), *cells]


def _on_variance(model: Model) -> list[str]:
    notes = [f"The estimates imply {n} = {v:.5g}." for n, v in model.variance.implied().items()]
    return notes + ["The errors take the target as known."] * model.targeting


def _on_prior(model: Model, free: list[str]) -> list[str]:
    terms = [str(normal) for normal in normals(model) if normal.name in free]
    if not terms:
        return []
    name = 'the prior "daily"' if model.prior == "daily" else "your prior"
    listed = "; ".join(terms[:12]) + f"; and {len(terms) - 12} more" * (len(terms) > 12)
    return [
        f"The estimates are the posterior mode under {name}, of independent normals: {listed}. "
        "The errors include it; the log-likelihood, AIC and BIC do not."
    ]


def _on_data(model: Model, joint: float) -> list[str]:
    notes, pattern = [], model.pattern
    if model.held_back:
        notes.append(f"The {model.held_back:,} returns before the sample were held back for lags.")
    if pattern is not None:
        table = pattern.table
        notes.append(
            f"The season scales the volatility from {table.min():.2f} ({table.idxmin()}) to "
            f"{table.max():.2f} ({table.idxmax()}). It counts as {pattern.parameters:g} "
            "parameters in AIC and BIC, and the errors take it as known."
        )
        if pattern.calendar.summer:
            notes[-1] += f" It follows daylight saving in {pattern.calendar.summer}."
    if model.tick is not None:
        size = f"{model.tick:.4g}" if isinstance(model.tick, float) else f"column {model.tick!r}"
        notes.append(f"Each density is averaged over one tick, of {size}.")
    if model.variance.joint:
        notes.append(
            f"The fit maximises the joint log-likelihood with the measure, {joint:.3f}. The "
            "log-likelihood, AIC and BIC above are of the returns alone."
        )
    return notes


def _on_q(model: Model) -> list[str]:
    density = model.density
    if not (isinstance(density, MaxEnt) and isinstance(density.entropy, Tsallis)):
        return []
    q, basis = float(density.entropy.q), density.basis
    tails = "The tails end at a finite point" if q > 1 else "The tails are Gaussian"
    if q < 1:
        tails = (
            f"The tails are those of a Student t with {(1 + q) / (1 - q):.2f} degrees of freedom"
        )
    said = f"{tails}; the" if basis.support is None and basis.growth < 2.01 else "The"
    return [f"q is the entropy index. {said} q-Gaussian index, 2 - q, is {2 - q:.4f}."]


def of_diagnostics(diagnostics: Diagnostics) -> Summary:
    """The diagnostics as a table."""
    rows = [
        [name, f"{value:.3f}", "" if p is None else f"{p:.3f}"]
        for name, value, p in diagnostics.rows()
    ]
    return Summary(
        "Diagnostics of the standardised residuals z", [Table(rows, ["", "statistic", "p-value"])]
    )


def of_stability(tests: Any) -> Summary:
    """Nyblom's tests as a table."""
    rows = [[label(name), f"{value:.3f}", f"{p:.3f}"] for name, value, p in tests.itertuples()]
    note = "A small p-value says that the parameter changed during the sample."
    return Summary(
        "Nyblom's test of stability", [Table(rows, ["", "statistic", "p-value"])], [note]
    )


def of_influence(moves: Any, errors: Any) -> Summary:
    """The three observations that move each estimate most."""
    rows = []
    for name in errors.dropna().index:
        shares = moves[name] / errors[name]
        top = shares.iloc[np.argsort(-shares.abs().to_numpy())[:3]]
        rows.append([label(name), *(f"{label(at)}: {share:+.2f}" for at, share in top.items())])
    note = "Each figure is how far that return moves the estimate, in standard errors."
    return Summary("Influence", [Table(rows, ["", "most", "second", "third"])], [note])

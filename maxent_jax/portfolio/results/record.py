"""Everything that a portfolio is made from, and the same in the saved format."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Real
from ...core.errors import InputError
from ...core.notes import Note
from ...results.encoding import encode_record
from ...results.result import Result
from ...saving.archive import (
    Arrays,
    decode_index,
    decode_label,
    decode_notes,
    encode_index,
    encode_label,
    encode_notes,
)
from ...scenarios.figures import takes_shares
from ...scenarios.holdings import as_weights
from ..inputs.alignment import Alignment, asset_index
from ..numerics.dependence import Dependence, Target
from ..numerics.estimate import Fitted
from ..numerics.pretrained import VERSION
from ..numerics.risk import Units


@dataclasses.dataclass(frozen=True)
class PortfolioRecord:
    """Fitted margins and their dependence."""

    margins: dict[Hashable, Result]
    fitted: Fitted
    scores: Real
    """By (date, asset), with NaN where an asset has no return, up to the last date."""
    nobs: int
    """How many of the last dates are reported. The others only carry the recursions up to those."""
    units: Units
    alignment: Alignment
    warnings: tuple[Note, ...]
    """About the data."""
    filtered: bool = False
    weights: Real | None = None
    """What a method takes if it is given none. None is equal weights."""
    errors: str = "pending"
    """What the covariance in `fitted` is: `"one-step"`, `"two-step"`, or `"pending"` if it is the
    first, and the second is still to be made from it."""
    closes: Real | None = None
    """Each asset's last price, or NaN if its returns were not read from prices."""

    @property
    def all_warnings(self) -> tuple[Note, ...]:
        """Those about the data, and then those of the copula's fit."""
        return self.warnings + self.fitted.warnings

    def weights_for(self, given: Any) -> Real:
        """The weights that a method was given, checked; or else the portfolio's own."""
        if given is None and self.weights is not None:
            return self.weights
        shares = takes_shares(self.units.reported)
        return as_weights(given, asset_index(self.margins), shares=shares)


def encode_portfolio(record: PortfolioRecord) -> tuple[dict[str, Any], Arrays]:
    """The manifest and the arrays."""
    fitted, margins = record.fitted, []
    arrays = {"scores": record.scores, "covariance": fitted.covariance, "order": fitted.order}
    arrays |= {f"target.{k}": v for k, v in fitted.target._asdict().items() if np.size(v) > 1}
    arrays |= {} if fitted.lagged is None else {"lagged": fitted.lagged}
    arrays |= {} if record.weights is None else {"weights": record.weights}
    arrays |= {} if record.closes is None else {"closes": record.closes}
    arrays["alignment"] = record.alignment.counts
    arrays["dropped_returns"] = record.alignment.returns.to_numpy()
    for i, result in enumerate(record.margins.values()):
        manifest, margin_arrays = encode_record(result.record)
        margins.append(manifest)
        arrays |= {f"margin.{i}/{name}": values for name, values in margin_arrays.items()}
    kinds = ("correlation", "copula", "recursion")
    fit = {name: getattr(fitted, name) for name in ("method", "shrinkage", "converged", "marks")}
    manifest = {
        "assets": list(map(encode_label, record.margins)),
        "margins": margins,
        "dependence": {name: getattr(fitted.dependence, name) for name in kinds},
        "params": fitted.dependence.params,
        "fit": fit | {"warnings": encode_notes(fitted.warnings)},
        "units": record.units.name,
        "dropped": encode_index(record.alignment.dropped, arrays, "dropped"),
        "nobs": record.nobs,
        "finer": record.alignment.finer,
        "joint_version": None if fitted.dependence.needs_fit else VERSION,
        "matched": record.alignment.matched,
        "day_offsets": record.alignment.offsets,
        "repairs": encode_notes(record.alignment.repairs),
        "warnings": encode_notes(record.warnings),
        "filtered": record.filtered,
        "errors": record.errors,
    }
    return {"portfolio": manifest}, arrays


def check_joint_version(saved: int) -> None:
    """Raise unless a file's pretrained correlations are those of this release."""
    if saved != VERSION:
        raise InputError("these are a later release's pretrained correlations: upgrade maxent-jax")


def decode_portfolio(
    manifest: dict[str, Any], arrays: Arrays, result: Callable[[dict[str, Any], Arrays], Result]
) -> PortfolioRecord:
    """The inverse of `encode_portfolio`. `result` reads one margin."""
    folders: dict[str, Arrays] = {}
    for name, values in arrays.items():
        folder, _, member = name.rpartition("/")
        folders.setdefault(folder, {})[member] = values
    results = [
        result(margin, folders[f"margin.{i}"]) for i, margin in enumerate(manifest["margins"])
    ]
    margins = dict(zip(map(decode_label, manifest["assets"]), results, strict=True))
    dependence = Dependence(**manifest["dependence"]).with_params(manifest["params"])
    if manifest["joint_version"] is not None:
        check_joint_version(manifest["joint_version"])
    level = arrays["target.level"] if dependence.needs_fit else np.zeros((0, 0))
    target = Target(level, None if dependence.g is None else arrays["target.down"])
    fit = manifest["fit"] | {"warnings": decode_notes(manifest["fit"]["warnings"])}
    fit |= {"covariance": arrays["covariance"], "lagged": arrays.get("lagged")}
    fitted, scores, count = (
        Fitted(dependence, target, arrays["order"], **fit),
        arrays["scores"],
        len(margins),
    )
    sizes = {scores.shape[1], len(arrays["alignment"]), *np.shape(arrays.get("lagged", 0))}
    sizes |= set(level.shape if dependence.needs_fit else ())
    weights = arrays.get("weights")
    sizes |= {n for name in ("weights", "closes") if name in arrays for n in arrays[name].shape}
    if sizes != {count} or sorted(fitted.order) != list(range(count)):
        raise ValueError("its arrays have the wrong shapes")
    dates = decode_index(manifest["dropped"], arrays, len(arrays["dropped_returns"]), "dropped")
    dropped = pd.DataFrame(arrays["dropped_returns"], dates, asset_index(margins))
    offsets = manifest["day_offsets"] and tuple(map(float, manifest["day_offsets"]))
    repairs = decode_notes(manifest["repairs"])
    nobs, finer, counts = manifest["nobs"], manifest["finer"], arrays["alignment"]
    if nobs is None:  # Before version 4, the margins were all on the common dates.
        nobs = min(result.nobs for result in results)
        finer = np.flatnonzero(counts[:, 1] > 0.9 * nobs).tolist()
    alignment = Alignment(counts, dropped, tuple(finer), manifest["matched"], offsets, repairs)
    told = decode_notes(manifest["warnings"]), manifest["filtered"], weights, manifest["errors"]
    units = Units(manifest["units"])
    return PortfolioRecord(
        margins, fitted, scores, nobs, units, alignment, *told, arrays.get("closes")
    )

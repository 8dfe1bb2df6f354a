"""A result's record in the saved format. docs/saved-format.md describes it."""

from typing import Any

import numpy as np

from ..dynamics.sample import WEIGHT, Anchor
from ..estimation.estimate import Estimate
from ..inputs.data import Data
from ..model.columns import SPAN, WALL
from ..saving import components, labels, patterns
from .record import Record


def encode(record: Record) -> tuple[dict[str, Any], labels.Arrays]:
    """The manifest and the arrays of a record that has its anchor."""
    estimate, data, anchor = record.estimate, record.data, record.anchor
    assert anchor is not None
    arrays = {"returns": data.x}
    if record.covariance != "none":
        arrays["covariance"] = estimate.covariance
    optional = {"weights": data.rows.get(WEIGHT), "history": estimate.history}
    arrays |= {name: values for name, values in optional.items() if values is not None}
    arrays |= {
        f"regressor.{i}": data.rows[name] for i, name in enumerate(estimate.model.regressors)
    }
    if WALL in data.rows:
        arrays |= {"clock.wall": data.rows[WALL], "clock.span": data.rows[SPAN]}
    manifest = {
        "model": components.encode(estimate.model),
        "pattern": patterns.encode(estimate.model.pattern, arrays),
        "fit": {
            "loglik": repr(estimate.loglik),
            "distance": repr(estimate.distance),
            "converged": estimate.converged,
            "evaluations": estimate.evaluations,
            "covariance": record.covariance,
            "marks": estimate.marks,
            "notes": estimate.notes,
            "warnings": estimate.warnings,
        },
        "series": {
            "name": labels.encode_label(data.name),
            "index": labels.encode_index(data.index, arrays),
            "skip": record.skip,
            "filtered": record.filtered,
        },
        "anchor": anchor._asdict(),
    }
    return manifest, arrays


def decode(manifest: dict[str, Any], arrays: labels.Arrays, custom: Any) -> Record:
    """The inverse of `encode`."""
    model = components.decode(
        manifest["model"], custom, patterns.decode(manifest["pattern"], arrays)
    )
    fit, series, anchor = manifest["fit"], manifest["series"], manifest["anchor"]
    rows = {name: arrays[f"regressor.{i}"] for i, name in enumerate(model.regressors)}
    if model.season:
        rows |= {WALL: arrays["clock.wall"], SPAN: arrays["clock.span"]}
    rows |= {WEIGHT: arrays["weights"]} if "weights" in arrays else {}
    if fit["covariance"] == "none":
        arrays["covariance"] = np.broadcast_to(np.nan, (len(model.params),) * 2)
    index = labels.decode_index(series["index"], arrays)
    data = Data(arrays["returns"], rows, index, labels.decode_label(series["name"]))
    lengths_agree = all(column.shape == (len(index),) for column in (data.x, *rows.values()))
    if not lengths_agree or arrays["covariance"].shape != (len(model.params),) * 2:
        raise ValueError("its arrays have the wrong shapes")
    estimate = Estimate(
        model,
        arrays["covariance"],
        float(fit["loglik"]),
        fit["converged"],
        float(fit["distance"]),
        fit["evaluations"],
        fit["marks"],
        tuple(fit["notes"]),
        tuple(fit["warnings"]),
        arrays.get("history"),
    )
    news = anchor["news"] and tuple(map(np.float64, anchor["news"]))
    variance: Any = np.float64(anchor["variance"])
    start = Anchor(np.float64(anchor["centre"]), variance, news)
    return Record(estimate, fit["covariance"], data, series["skip"], start, series["filtered"])

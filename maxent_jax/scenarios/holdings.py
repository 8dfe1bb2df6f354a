"""The weights that a user means: by name, in order, from a file, or by date."""

import json
import math
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Real
from ..core.errors import DataWarning, InputError, list_assets, warn
from ..core.frames import to_pandas
from ..core.precision import as_float64, is_traced
from ..inputs import timeline
from ..model.columns import check_finite
from ..reading.containers.source import read_contents, source_name
from ..reading.dates.parsing import is_date
from ..reading.numbers import is_number, readings
from ..reading.options import Reading, list_names
from ..reading.reader import about_file
from ..reading.tables.grid import Rows, find_separator, first_lines, split
from ..report.tables import label


def for_assets(given: Any, assets: pd.Index, what: str, advice: str = "") -> list[Any]:
    """One value for each asset, from a mapping by name or a sequence in the columns' order."""
    if not hasattr(given, "keys"):
        is_sequence = hasattr(given, "__len__") and not isinstance(given, str)
        if not is_sequence or getattr(given, "ndim", 1) != 1:
            raise InputError(f"{what} must be a mapping by column, or a list; got {given!r:.60}")
        if len(given) != len(assets):
            raise InputError(f"there are {len(given):,} {what} for {len(assets):,} columns")
        return list(given)
    keys = list(given.keys())
    unknown, missing = [k for k in keys if k not in assets], assets[~assets.isin(keys)]
    faults = [f"there is no column {list_assets(unknown)}"] if unknown else []
    if len(missing):
        faults.append(f"none is given for {list_assets(missing)}{advice}")
    if len(set(keys)) < len(keys):
        faults.append("a column is named twice")
    if faults:
        raise InputError(f"the {what} do not match the columns: {'; '.join(faults)}")
    return [given[asset] for asset in assets]


_WEIGHT = re.compile(r"(?i)weight|gewicht|poids|peso|allocation")
_PERCENT = re.compile(r"(?i)%|percent|pct")


def as_weight(cell: Any) -> Any:
    """Text such as "0.6" or "60%" as a number, and anything else as it is."""
    if not isinstance(cell, str):
        return cell
    point, comma = readings(cell)
    if math.isnan(point) and math.isnan(comma):
        raise InputError(f"weights must be numbers, such as 0.6 or 60%; got {cell!r:.40}")
    return comma if math.isnan(point) else point


def read_weights(source: Any, assets: Collection[str], *, shares: bool) -> Any:
    """By name, or else a list in order. `shares` that add up to 100 are percentages."""
    with about_file(source_name(source)):
        rows = _rows(source)
        if len(rows) == 1 or (len(rows) == 2 and sum(cell in assets for cell in rows[0]) > 1):
            rows = [list(column) for column in zip(*rows, strict=False)]
        names, header, cells = _columns(rows, assets)
        values = list(map(as_weight, cells))
        signed = any("%" in cell for cell in cells)
        if not signed and (_PERCENT.search(header) or (shares and abs(sum(values) - 100) < 1)):
            values = [value / 100 for value in values]
        if names is not None and len(set(names)) < len(names):
            raise InputError("it names an asset twice")
        return values if names is None else dict(zip(names, values, strict=True))


def _rows(source: Any) -> Rows:
    if Path(source).suffix.lower() == ".json":
        try:
            found = json.loads(Path(source).expanduser().read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(f"cannot be read: {error}") from None
        if isinstance(found, dict) and found:
            return [[name, str(value)] for name, value in found.items()]
    text = read_contents(source, Reading())[0].sections[0].text
    first = text.lstrip().partition("\n")[0]
    separator = next((mark for mark in "\t;," if mark in first), None) or find_separator(text)
    return [row for line in first_lines(text) if any(row := split(line, separator))] or [[""]]


def _columns(rows: Rows, assets: Collection[str]) -> tuple[list[str] | None, str, list[str]]:
    """The names if there are any, and the header and the cells of the weights."""
    width = max(map(len, rows))
    header, *body = rows = [row + [""] * (width - len(row)) for row in rows]
    titled = not any(cell in assets for cell in header)
    if not (titled and (not any(map(is_number, header)) or not header[0])):
        header, body = [""] * width, rows
    columns = [[row[i] for row in body] for i in range(width)]
    named = max(range(width), key=lambda i: sum(cell in assets for cell in columns[i]))
    has_names = width > 1
    numeric = [i for i in range(width) if any(map(is_number, columns[i]))]
    numeric = [i for i in numeric if not (has_names and i == named)]
    chosen = [i for i in numeric if _WEIGHT.search(header[i])] or numeric
    if len(chosen) != 1:
        found = list_names(header[i] or i + 1 for i in chosen) if chosen else "none"
        raise InputError(
            'weights need one column of numbers, or one headed "weight", beside the names; '
            f"it has {found}"
        )
    return columns[named] if has_names else None, header[chosen[0]], columns[chosen[0]]


_MOST_LEVERAGE = 20


def as_weights(weights: Any, assets: pd.Index, *, shares: bool) -> Real:
    """From a mapping, a Series, a sequence, a small frame or a file. None is equal weights.

    They are `shares` of the capital, or else holdings, which may be of any size.
    """
    if weights is None:
        return np.full(len(assets), 1 / len(assets))
    if isinstance(weights, str | os.PathLike):
        names = {str(asset): asset for asset in assets}
        weights = read_weights(weights, names, shares=shares)
        if isinstance(weights, dict):
            weights = {names.get(name, name): value for name, value in weights.items()}
    weights = _from_frame(to_pandas(weights), assets)
    written = isinstance(getattr(weights, "dtype", None), np.dtype) and weights.dtype.kind in "OU"
    if written or getattr(weights, "shape", None) != (len(assets),) or hasattr(weights, "keys"):
        weights = for_assets(weights, assets, "weights", ", so give 0 for what is not held")
        weights = list(map(as_weight, weights))
    values = as_float64(weights, "weights")
    if values.ndim != 1:
        raise InputError(f"each weight must be one number; got shape {values.shape}")
    if not is_traced(values):
        check_finite(values, "the weights", lambda at: repr(assets[at]))
        if not values.any():
            raise InputError("every weight is zero")
        if shares and (gross := np.abs(values).sum()) > _MOST_LEVERAGE:
            warn(
                f"the weights hold {gross:,.0f} times the capital: if they are percentages, write "
                "them as 60% or divide them by 100, and if they are amounts, divide by the capital",
                DataWarning,
            )
    return values


def _from_frame(weights: Any, assets: pd.Index) -> Any:
    """The one row or column of a frame, by name if it has names."""
    if not isinstance(weights, pd.DataFrame):
        two_ways = getattr(weights, "ndim", 0) == 2 and 1 in weights.shape
        return weights.reshape(-1) if two_ways else weights
    if weights.shape[1] == 2 and weights.iloc[:, 0].isin(assets).all() and len(weights) > 1:
        weights = weights.set_index(weights.columns[0])
    if 1 not in weights.shape:
        raise InputError(f"a frame of weights must have one row or one column; got {weights.shape}")
    own = weights.iloc[0] if len(weights) == 1 else weights.iloc[:, 0]
    if "%" in str(own.name) and own.dtype.kind in "if":
        own = own / 100
    numbered = own.index.equals(pd.RangeIndex(len(own))) and not own.index.isin(assets).all()
    return own.to_numpy() if numbered else own


def dated_weights(weights: Any, assets: pd.Index, *, shares: bool) -> pd.DataFrame | None:
    """A row of weights for each date, if that is what was given: as a frame, or in a file."""
    if isinstance(weights, str | os.PathLike):
        with about_file(source_name(weights)):
            header, *body = _rows(weights)
        names = {str(asset): asset for asset in assets}
        if not (body and len(header) > 2 and all(is_date(row[0]) for row in body)):
            return None
        if any(len(row) != len(header) for row in body):
            raise InputError(f"{source_name(weights)}: every date needs a weight for every asset")
        columns = [names.get(name, name) for name in header[1:]]
        weights = pd.DataFrame([row[1:] for row in body], [row[0] for row in body], columns)
    weights = to_pandas(weights, dated=True)
    if not isinstance(weights, pd.DataFrame) or weights.index.isin(assets).all():
        return None
    if (times := timeline.moments(weights.index)) is None:
        return None
    if isinstance(weights.index, pd.PeriodIndex):  # A period's weights are known at its end.
        times = weights.index.to_timestamp(how="end").normalize()
    if not times.is_unique:
        raise InputError(f"the weights have two rows for {label(times[times.duplicated()][0])}")
    rows = []
    for time, (_, row) in zip(times, weights.iterrows(), strict=True):
        try:
            rows.append(as_weights(row, assets, shares=shares))
        except InputError as error:
            raise InputError(f"on {label(time)}, {error}") from None
    return pd.DataFrame(rows, times, assets).sort_index()


def weights_held(weights: pd.DataFrame, bought: pd.Index) -> Real:
    """For each date of a purchase, the last row of weights that is not dated after it."""
    lines = timeline.as_comparable_times(weights.index, bought)
    if lines is None:
        raise InputError("weights by date need returns with dates, and both or neither in a zone")
    rows = lines[0].searchsorted(lines[1], side="right") - 1
    if rows[0] < 0:
        raise InputError(
            f"the first forecast buys on {label(bought[0])}, and the first weights are dated "
            f"{label(weights.index[0])}: add earlier weights, or lengthen the window"
        )
    return weights.to_numpy()[rows]

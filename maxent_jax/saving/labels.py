"""A pandas index as JSON and arrays, and back, with its type, name and time zone."""

import datetime
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError

Arrays = dict[str, Any]


def encode_label(value: Any) -> Any:
    """One name or label as JSON."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple):
        return {"tuple": [encode_label(item) for item in value]}
    if isinstance(value, datetime.date):
        return {"timestamp" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    raise InputError(f"a label of type {type(value).__name__} cannot be saved: make it text first")


def decode_label(spec: Any) -> Any:
    """The inverse of `encode_label`."""
    if not isinstance(spec, dict):
        return spec
    ((kind, value),) = spec.items()
    if kind == "tuple":
        return tuple(map(decode_label, value))
    readers: dict[str, Any] = {
        "float": float,
        "timestamp": pd.Timestamp,
        "date": datetime.date.fromisoformat,
    }
    return readers[kind](value)


def encode_index(index: pd.Index, arrays: Arrays, key: str = "index") -> dict[str, Any]:
    """Describe an index, and put its values in `arrays` under `key`."""
    if isinstance(index, pd.MultiIndex):
        levels = [
            encode_index(index.get_level_values(i), arrays, f"{key}.{i}")
            for i in range(index.nlevels)
        ]
        return {"kind": "multi", "levels": levels}
    spec: dict[str, Any] = {"name": encode_label(index.name)}
    if isinstance(index, pd.RangeIndex):
        return spec | {"kind": "range", "range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.PeriodIndex):
        arrays[key] = index.asi8
        return spec | {"kind": "period", "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        arrays[key] = (index if index.tz is None else index.tz_convert(None)).to_numpy()
        return spec | {"kind": "datetime", "zone": encode_zone(index.tz), "freq": index.freqstr}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufm":
        arrays[key] = index.to_numpy()
        return spec | {"kind": "array"}
    return spec | {
        "kind": "labels",
        "dtype": str(index.dtype),
        "labels": list(map(encode_label, index)),
    }


def decode_index(spec: dict[str, Any], arrays: Arrays, key: str = "index") -> pd.Index:
    """The inverse of `encode_index`."""
    kind = spec["kind"]
    if kind == "multi":
        levels = enumerate(spec["levels"])
        return pd.MultiIndex.from_arrays(
            [decode_index(level, arrays, f"{key}.{i}") for i, level in levels]
        )
    if kind == "range":
        index: pd.Index = pd.RangeIndex(*spec["range"])
    elif kind == "period":
        index = pd.PeriodIndex.from_ordinals(arrays[key], freq=spec["freq"])
    elif kind == "datetime":
        index = _decode_dates(spec, arrays[key])
    elif kind == "labels":
        index = pd.Index(
            list(map(decode_label, spec["labels"])), dtype=spec["dtype"], tupleize_cols=False
        )
    else:
        index = pd.Index(arrays[key])
    return index.rename(decode_label(spec["name"]))


def encode_zone(zone: Any) -> str | float | None:
    """The zone's name in the IANA database, or its fixed offset in seconds."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo, or pytz
    name = name or str(getattr(zone, "_filename", "")).rpartition("zoneinfo/")[2]  # dateutil
    if name and not name.startswith("/"):
        return name
    offset = zone.utcoffset(None)
    if offset is None:
        raise InputError(f"the time zone {zone!r} has no name to save: use tz_convert with one")
    return offset.total_seconds()


def decode_zone(spec: str | float | None) -> Any:
    """The inverse of `encode_zone`."""
    if isinstance(spec, str):
        return zoneinfo.ZoneInfo(spec)
    return None if spec is None else datetime.timezone(datetime.timedelta(seconds=spec))


def _decode_dates(spec: dict[str, Any], values: Any) -> pd.DatetimeIndex:
    index, zone = pd.DatetimeIndex(values), decode_zone(spec["zone"])
    if zone is not None:
        index = index.tz_localize("UTC").tz_convert(zone)
    try:
        return pd.DatetimeIndex(index, freq=spec["freq"])
    except ValueError:  # A calendar with its own holidays is not named by its frequency.
        return index

"""The container of the saved format: a zip of one JSON manifest and NumPy arrays. No pickle."""

import datetime
import io
import json
import math
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core import limits
from ..core.errors import InputError
from ..core.files import PathLike, atomically
from ..core.notes import Kind, Note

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


def encode_notes(notes: Iterable[Note]) -> list[dict[str, Any]]:
    """Notes as JSON."""
    return [
        {
            "text": note,
            "kind": note.kind,
            "asset": encode_label(note.asset),
            "dates": encode_label(note.dates),
        }
        for note in notes
    ]


def decode_notes(specs: Iterable[dict[str, Any]]) -> tuple[Note, ...]:
    """The inverse of `encode_notes`."""
    return tuple(
        Note(spec["text"], spec["kind"], decode_label(spec["asset"]), decode_label(spec["dates"]))
        for spec in specs
    )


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
    labels = list(map(encode_label, index))
    return spec | {"kind": "labels", "dtype": str(index.dtype), "labels": labels}


def decode_index(spec: dict[str, Any], arrays: Arrays, size: int, key: str = "index") -> pd.Index:
    """The inverse of `encode_index`. A range could claim any length, so it must be `size`."""
    kind = spec["kind"]
    if kind == "multi":
        levels = enumerate(spec["levels"])
        return pd.MultiIndex.from_arrays(
            [decode_index(level, arrays, size, f"{key}.{i}") for i, level in levels]
        )
    if kind == "range":
        if len(range(*spec["range"])[: size + 1]) != size:
            raise ValueError(f"the range in its index does not have its {size:,} rows")
        index: pd.Index = pd.RangeIndex(*spec["range"])
    elif kind == "period":
        index = pd.PeriodIndex.from_ordinals(arrays[key], freq=spec["freq"])
    elif kind == "datetime":
        index = _decode_dates(spec, arrays[key])
    elif kind == "labels":
        labels = list(map(decode_label, spec["labels"]))
        index = pd.Index(labels, dtype=spec["dtype"], tupleize_cols=False)
    else:
        index = pd.Index(arrays[key])
    return index.rename(decode_label(spec["name"]))


def encode_zone(zone: Any) -> str | float | None:
    """The zone's name in the IANA database, or its fixed offset in seconds."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo, or pytz
    if not name and (file := re.fullmatch(r"tzfile\('(.*)'\)", repr(zone))):  # dateutil
        name = file[1].rpartition("zoneinfo/")[2]
    if name and not name.startswith("/"):
        return name
    offset = zone.utcoffset(None)
    if offset is None:
        raise InputError(f"the time zone {zone!r} has no name to save: use tz_convert with one")
    return offset.total_seconds()


def decode_zone(spec: str | float | None) -> Any:
    """The inverse of `encode_zone`."""
    if isinstance(spec, str):
        return pd.Timestamp(0, tz=spec).tz  # Of the class that this pandas gives to a name.
    return None if spec is None else datetime.timezone(datetime.timedelta(seconds=spec))


def _decode_dates(spec: dict[str, Any], values: Any) -> pd.DatetimeIndex:
    index, zone = pd.DatetimeIndex(values), decode_zone(spec["zone"])
    if zone is not None:
        index = index.tz_localize("UTC").tz_convert(zone)
    try:
        return pd.DatetimeIndex(index, freq=spec["freq"])
    except ValueError:  # A calendar with its own holidays is not named by its frequency.
        return index


FORMAT, VERSION = "maxent-jax result", 4
MANIFEST = "manifest.json"
_PACKING = 50
"""We pack nothing, and returns packed again hardly shrink."""


def write(path: PathLike, manifest: dict[str, Any], arrays: Arrays) -> None:
    """Write the archive atomically."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **manifest}, indent=1, allow_nan=False)
    with atomically(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(MANIFEST), text)
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(
                    member, np.asarray(values), version=(1, 0), allow_pickle=False
                )


def read(path: PathLike) -> tuple[dict[str, Any], Arrays]:
    """The manifest and the arrays. Raises if the file is not a whole one that we can read."""
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            _check_sizes(path, archive)
            manifest = json.loads(_contents(archive, MANIFEST))
            if manifest["format"] != FORMAT:
                raise KeyError("format")
            if manifest["version"] > VERSION:
                raise InputError(
                    f"{path} is in format version {manifest['version']}, and this release reads up "
                    f"to version {VERSION}: upgrade maxent-jax"
                )
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            return _migrate(manifest), {
                name[:-4]: _array(_contents(archive, name)) for name in names
            }
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
        OverflowError,
    ) as error:
        raise damaged_file_error(path, error) from None


def _check_sizes(path: PathLike, archive: zipfile.ZipFile) -> None:
    """Raise if the file is over a limit, having read no more than the arrays' headers."""
    members = archive.infolist()
    if (size := sum(member.file_size for member in members)) > limits.FILE_BYTES:
        raise InputError(f"{path} unpacks to over the limit of {limits.FILE_BYTES:,} bytes")
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise InputError(f"{path} was packed again with bzip2 or the like: use it as it was saved")
    for member in (member for member in members if member.filename.endswith(".npy")):
        with archive.open(member) as stream:
            rows = max(_header(stream)[0], default=0)
        if rows > limits.OBSERVATIONS:
            raise InputError(
                f"{path} has {rows:,} rows in {member.filename}, over the limit of "
                f"{limits.OBSERVATIONS:,}"
            )
    if size > max(2**26, _PACKING * Path(path).expanduser().stat().st_size):
        raise InputError(
            f"{path} unpacks to over the limit of {_PACKING} times its size: use it as it was saved"
        )


def _contents(archive: zipfile.ZipFile, name: str) -> bytes:
    """A member. With no size given, `zipfile` would unpack far past the one that it declares."""
    with archive.open(name) as stream:
        return stream.read(archive.getinfo(name).file_size + 1)


def _migrate(manifest: dict[str, Any]) -> dict[str, Any]:
    """A manifest of any earlier version, as the current one would have it."""
    if "book" in manifest:
        return manifest
    if "portfolio" in manifest:
        unset = dict.fromkeys(("matched", "day_offsets", "nobs", "finer", "joint_version"))
        portfolio = unset | {"errors": "one-step"} | manifest["portfolio"]
        if manifest["version"] < 4:
            units, doubt = portfolio["units"]["name"], portfolio["units"]["doubt"]
            warnings = _as_notes([*portfolio["warnings"], *([doubt] if doubt else [])])
            portfolio |= {"units": units, "warnings": warnings, "repairs": []}
            portfolio["fit"]["warnings"] = _as_notes(portfolio["fit"]["warnings"])
        margins = [
            _migrate(margin | {"version": manifest["version"]}) for margin in portfolio["margins"]
        ]
        return manifest | {"portfolio": portfolio | {"margins": margins}}
    unset = dict.fromkeys(("prior", "season", "tick", "hold_back"))
    model = unset | {"targeting": False, "regimes": 1, "shared": []} | manifest["model"]
    manifest = {"pattern": None} | manifest | {"model": model}
    manifest["series"] = {"given": None, "notes": []} | manifest["series"]
    if manifest["version"] < 4:
        manifest["fit"]["warnings"] = _as_notes(manifest["fit"]["warnings"])
    if manifest["pattern"] is not None:
        manifest["pattern"] = {"breaks": [], "fold": None} | manifest["pattern"]
    started = manifest["version"], model["variance"]["kind"], model["initial_variance"]
    if started == (1, "aparch", "backcast"):
        return manifest | {"anchor": _with_aparch_news(manifest["anchor"], model)}
    return manifest


_WORDS_BEFORE_VERSION_4: dict[Kind, str] = {
    "not converged": "did not converge",
    "halted": "has not moved for its last",
    "season": "a strong daily pattern",
    "estimate": "rests on|stopped at the|the density's support|end of the support|on a cusp"
    "|not identified|use fewer regimes|is not stationary",
}


def _as_notes(warnings: list[str]) -> list[dict[str, Any]]:
    """Before version 4 a warning was only text, so the words of those releases give its kind."""

    def kind_of(text: str) -> Kind:
        kinds = (kind for kind, words in _WORDS_BEFORE_VERSION_4.items() if re.search(words, text))
        return next(kinds, "data")

    return encode_notes(Note(text, kind_of(text)) for text in warnings)


def _with_aparch_news(initial_conditions: dict[str, Any], model: dict[str, Any]) -> dict[str, Any]:
    """Version 1 backcast APARCH from shocks of both signs. Its files keep that start."""
    params, news = model["params"], []
    for lag in range(1, model["variance"]["p"] + 1):
        gamma, delta = params.get(f"gamma[{lag}]", 0.0), params["delta"]
        both = ((1 - gamma) ** delta + (1 + gamma) ** delta) / 2
        news.append(params[f"alpha[{lag}]"] * both * initial_conditions["variance"] ** (delta / 2))
    return initial_conditions | {"news": news}


def damaged_file_error(path: PathLike, error: Exception) -> InputError:
    """The error for a file that does not hold what it should."""
    return InputError(f"{path} is not a saved result, or is truncated or damaged ({error})")


def _header(stream: Any) -> tuple[tuple[int, ...], bool, Any]:
    np.lib.format.read_magic(stream)
    return np.lib.format.read_array_header_1_0(stream)


def _array(contents: bytes) -> Any:
    """Read an array without trusting the size that its header claims."""
    stream = io.BytesIO(contents)
    shape, fortran, dtype = _header(stream)
    values = np.frombuffer(contents, dtype, math.prod(shape), stream.tell())
    return values.reshape(shape, order="F" if fortran else "C").copy()

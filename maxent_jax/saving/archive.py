"""The container of the saved format: a zip of one JSON manifest and NumPy arrays. No pickle."""

import io
import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..core import limits
from ..core.errors import InputError
from ..core.files import PathLike, atomically
from .labels import Arrays

FORMAT, VERSION = "maxent-jax result", 2
_MANIFEST = "manifest.json"


def write(path: PathLike, manifest: dict[str, Any], arrays: Arrays) -> None:
    """Write the archive atomically."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **manifest}, indent=1, allow_nan=False)
    with atomically(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), text)
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(
                    member, np.asarray(values), version=(1, 0), allow_pickle=False
                )


def read(path: PathLike) -> tuple[dict[str, Any], Arrays]:
    """The manifest and the arrays. Raises if the file is not a whole one that we can read."""
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                raise InputError(f"{path} unpacks to over the limit of {limits.FILE_BYTES:,} bytes")
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != FORMAT:
                raise KeyError("format")
            if manifest["version"] > VERSION:
                raise InputError(
                    f"{path} is in format version {manifest['version']}, and this release reads up "
                    f"to version {VERSION}: upgrade maxent-jax"
                )
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            return _migrated(manifest), {name[:-4]: _array(archive.read(name)) for name in names}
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
    ) as error:
        raise damaged(path, error) from None


def _migrated(manifest: dict[str, Any]) -> dict[str, Any]:
    """A manifest of any earlier version, as the current one would have it."""
    if "portfolio" in manifest:
        return manifest
    unset = dict.fromkeys(("prior", "season", "tick", "hold_back"))
    model = unset | {"targeting": False} | manifest["model"]
    manifest = {"pattern": None} | manifest | {"model": model}
    started = manifest["version"], model["variance"]["kind"], model["initial_variance"]
    if started == (1, "aparch", "backcast"):
        return manifest | {"anchor": _with_aparch_news(manifest["anchor"], model)}
    return manifest


def _with_aparch_news(anchor: dict[str, Any], model: dict[str, Any]) -> dict[str, Any]:
    """Version 1 backcast APARCH from shocks of both signs. Its files keep that start."""
    params, news = model["params"], []
    for lag in range(1, model["variance"]["p"] + 1):
        gamma, delta = params.get(f"gamma[{lag}]", 0.0), params["delta"]
        both = ((1 - gamma) ** delta + (1 + gamma) ** delta) / 2
        news.append(params[f"alpha[{lag}]"] * both * anchor["variance"] ** (delta / 2))
    return anchor | {"news": news}


def damaged(path: PathLike, error: Exception) -> InputError:
    """The error for a file that does not hold what it should."""
    return InputError(f"{path} is not a saved result, or is truncated or damaged ({error})")


def _array(contents: bytes) -> Any:
    """Read an array without trusting the size that its header claims."""
    stream = io.BytesIO(contents)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    values = np.frombuffer(contents, dtype, math.prod(shape), stream.tell())
    return values.reshape(shape, order="F" if fortran else "C").copy()

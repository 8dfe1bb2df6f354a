"""Writing files whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from .errors import InputError

PathLike = str | os.PathLike[str]


def check_destination(path: PathLike) -> Path:
    """The file that `path` leads to. Raises if it plainly cannot be written."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.resolve().parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")
    return target


@contextlib.contextmanager
def atomically(path: PathLike) -> Iterator[BinaryIO]:
    """Write beside the target, then replace it, so that a failure leaves the old file as it was."""
    target = check_destination(path)
    if target.exists() and not target.is_file():  # A pipe or a device cannot be replaced.
        with open(target, "wb") as stream:
            yield stream
        return
    target = target.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as stream:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_bytes(path: PathLike, contents: bytes) -> None:
    """Write a whole file atomically."""
    with atomically(path) as stream:
        stream.write(contents)

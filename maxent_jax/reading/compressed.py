"""Looking inside gzip and zip files, without holding more than the limits allow."""

import contextlib
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from ..core import limits
from ..core.errors import InputError

ZIP = b"PK\x03\x04"
_WORKBOOK_PARTS = {"xl/workbook.xml", "content.xml"}
_HELD = 2**26
"""What unpacks to more than this is measured first, and only then kept."""


def check_size(size: int) -> None:
    """Raise if a file, or what it unpacks to, is too large."""
    if size > limits.FILE_BYTES:
        raise InputError(f"it is over the limit of {limits.FILE_BYTES:,} bytes")


@contextlib.contextmanager
def unpacking() -> Iterator[None]:
    """Turn what a library raises for a damaged container into our own error."""
    try:
        yield
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        OSError,
        KeyError,
        ValueError,
        NotImplementedError,
    ) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"it is truncated or damaged ({cause})") from None


def unpack(contents: bytes) -> bytes:
    """The one file inside a gzip or a zip. A workbook, or anything else, as it is."""
    with unpacking():
        if contents.startswith(b"\x1f\x8b"):
            contents = _bounded(lambda: gzip.GzipFile(fileobj=io.BytesIO(contents)))
        if not contents.startswith(ZIP):
            return contents
        archive = open_zip(contents)
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return contents
        names = [n for n in archive.namelist() if n[-1:] != "/" and not n.startswith("__MACOSX")]
        if len(names) != 1:
            raise InputError(
                "it is a zip of several files: unpack the table, or save it as xlsx or CSV"
            )
        return _bounded(lambda: archive.open(names[0]))


def open_zip(contents: bytes) -> zipfile.ZipFile:
    """A zip whose members can all be read, and fit within the limit."""
    archive = zipfile.ZipFile(io.BytesIO(contents))
    check_size(sum(member.file_size for member in archive.infolist()))
    known = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
    for member in archive.infolist():
        if member.flag_bits & 1:
            raise InputError("it is a zip encrypted with a password: unpack it first")
        if member.compress_type not in known:
            method = "Deflate64" if member.compress_type == 9 else f"method {member.compress_type}"
            raise InputError(
                f"it is a zip compressed by {method}, which cannot be read: unpack it first"
            )
    return archive


def pieces(stream: Any) -> Iterator[bytes]:
    """A stream, a little at a time."""
    with stream:
        while piece := stream.read(2**20):
            yield piece


def _bounded(opener: Callable[[], Any]) -> bytes:
    held: list[bytes] = []
    size = rows = 0
    for piece in pieces(opener()):
        size += len(piece)
        rows += piece.count(b"\n") if b"\n" in piece else 0
        check_size(size)
        if rows > limits.OBSERVATIONS + 2000:  # A heading is no part of the table.
            raise InputError(f"it has more rows than the limit of {limits.OBSERVATIONS:,}")
        held = [*held, piece] if size <= _HELD else []
    if size <= _HELD:
        return b"".join(held)
    with opener() as stream:
        return stream.read(size)

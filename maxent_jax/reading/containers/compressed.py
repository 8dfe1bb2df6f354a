"""Looking inside gzip and zip files, without holding more than the limits allow."""

import bz2
import contextlib
import copy
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from ...core import limits
from ...core.errors import InputError

ZIP = b"PK\x03\x04"
_WORKBOOK_PARTS = {"xl/workbook.xml", "content.xml"}
_HELD = 2**26
"""What unpacks to more than this is measured first, and only then kept."""


def check_size(size: int) -> None:
    """Raise if a file, or what it unpacks to, is too large."""
    if size > limits.FILE_BYTES:
        raise InputError(f"it is over the limit of {limits.FILE_BYTES:,} bytes")


@contextlib.contextmanager
def damage_as_input_error() -> Iterator[None]:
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
    with damage_as_input_error():
        if contents.startswith(b"\x1f\x8b"):
            contents = _read_within_limit(
                lambda: _pieces(gzip.GzipFile(fileobj=io.BytesIO(contents)))
            )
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
        return _read_within_limit(lambda: member_pieces(archive, names[0]))


def open_zip(contents: bytes) -> zipfile.ZipFile:
    """A zip whose members can all be read, and fit within the limit."""
    archive = zipfile.ZipFile(io.BytesIO(contents))
    check_size(size := sum(member.file_size for member in archive.infolist()))
    if size > max(_HELD, limits.PACKING * len(contents)):
        raise InputError(
            f"it unpacks to {size // len(contents):,} times its size, over the limit of "
            f"{limits.PACKING:,}, which no table of prices nears"
        )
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


def member_pieces(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A member of a zip, a little at a time, and no further than the size that it declares."""
    member, size, checksum = archive.getinfo(name), 0, 0
    for piece in _pieces(_member_stream(archive, member)):
        size, checksum = size + len(piece), zlib.crc32(piece, checksum)
        if size > member.file_size:
            raise zipfile.BadZipFile(f"{name!r} is larger than the zip declares")
        yield piece
    if checksum != member.CRC:
        raise zipfile.BadZipFile(f"{name!r} has the wrong checksum")


def _member_stream(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    """`zipfile` unpacks all the bzip2 or LZMA that it has read at once, however large that is."""
    if member.compress_type not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        return archive.open(member)
    stored = copy.copy(member)
    stored.compress_type, stored.file_size = zipfile.ZIP_STORED, member.compress_size
    del stored.CRC  # It is that of the unpacked bytes.
    packed = archive.read(stored)
    if member.compress_type == zipfile.ZIP_BZIP2:
        return bz2.BZ2File(io.BytesIO(packed))
    has_end_mark = member.flag_bits & 2
    size = b"\xff" * 8 if has_end_mark else member.file_size.to_bytes(8, "little")
    return lzma.LZMAFile(io.BytesIO(packed[4:9] + size + packed[9:]), format=lzma.FORMAT_ALONE)


def _pieces(stream: Any) -> Iterator[bytes]:
    with stream:
        while piece := stream.read(2**20):
            yield piece


def _read_within_limit(pieces: Callable[[], Iterator[bytes]]) -> bytes:
    held: list[bytes] = []
    size = rows = 0
    for piece in pieces():
        size += len(piece)
        rows += piece.count(b"\n") if b"\n" in piece else 0
        check_size(size)
        if rows > limits.OBSERVATIONS + 2000:  # A heading is no part of the table.
            raise InputError(f"it has more rows than the limit of {limits.OBSERVATIONS:,}")
        held = [*held, piece] if size <= _HELD else []
    whole = io.BytesIO()
    whole.writelines(held if size <= _HELD else pieces())
    return whole.getvalue()

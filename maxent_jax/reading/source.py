"""From a path, a stream or standard input to text, whatever the container and the encoding."""

import codecs
import csv
import datetime
import gzip
import io
import os
import sys
import zipfile
import zlib
from typing import Any

import pandas as pd

from ..core import limits
from ..core.errors import InputError
from .vocabulary import count_known

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1254",
    "gb18030",
    "cp932",
    "cp949",
    "big5",
    "mac-roman",
)


def source_name(source: Any) -> str:
    """What to call the source in messages."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the stream"))


def read_text(source: Any, encoding: str | None, sheet: str | None) -> str:
    """The source as delimited text with "\\n" line ends. Each row of a sheet is one line."""
    contents = _read(source)
    if isinstance(contents, bytes):
        contents = _unpack(contents, sheet)
    text = contents if isinstance(contents, str) else _decode(contents, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} holds binary data; this is not a table in text")
    if not text or text.isspace():
        raise InputError("it is empty")
    if text[:200].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", '{"', "[{")):
        raise InputError("it holds a web page, XML or JSON, not a table; download it as CSV")
    return text


def _read(source: Any) -> bytes | str:
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if hasattr(source, "read"):
        return _read_bounded(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a path or an open file; got {type(source).__name__}")
    try:
        with open(os.path.expanduser(source), "rb") as stream:
            _check_size(os.fstat(stream.fileno()).st_size)
            return _read_bounded(stream)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def _read_bounded(stream: Any) -> bytes | str:
    pieces, size = [], 0
    while piece := stream.read(2**26):
        pieces.append(piece)
        size += len(piece)
        _check_size(size)
    return pieces[0][:0].join(pieces) if pieces else b""


def _check_size(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(f"it is over the limit of {limits.FILE_BYTES:,} bytes")


def _unpack(contents: bytes, sheet: str | None) -> bytes | str:
    """Look inside a gzip, zip, xlsx or Parquet file, known by its first bytes."""
    stream = io.BytesIO(contents)
    try:
        if contents.startswith(b"\x1f\x8b"):
            return _read_bounded(gzip.GzipFile(fileobj=stream))
        if contents.startswith(b"PAR1"):
            return _from_parquet(stream)
        if contents.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(stream)
            _check_size(sum(member.file_size for member in archive.infolist()))
            names = [
                n
                for n in archive.namelist()
                if not n.endswith("/") and not n.startswith("__MACOSX")
            ]
            if "xl/workbook.xml" in names:
                return _from_workbook(stream, sheet)
            if len(names) != 1:
                raise InputError(
                    "it is a zip of several files: unpack the table, or save it as xlsx or CSV"
                )
            return archive.read(names[0])
    except InputError:
        raise
    except ImportError:
        extra = "parquet" if contents.startswith(b"PAR1") else "excel"
        raise InputError(
            f"this kind of file needs maxent-jax installed with its [{extra}] extra"
        ) from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        KeyError,
        ValueError,
        SyntaxError,
    ) as error:
        raise InputError(f"it is truncated or damaged ({error})") from None
    if contents.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls workbook, or has a password: save it as xlsx or CSV")
    return contents


def _from_parquet(stream: io.BytesIO) -> str:
    from pyarrow import parquet

    rows = parquet.read_metadata(stream).num_rows
    if rows > limits.OBSERVATIONS:
        raise InputError(f"it has {rows:,} rows, over the limit of {limits.OBSERVATIONS:,}")
    frame = pd.read_parquet(stream)
    counted = frame.index.dtype.kind == "i" and frame.index.name is None
    return frame.to_csv(index=not counted, lineterminator="\n")


def _from_workbook(stream: io.BytesIO, sheet: str | None) -> str:
    import openpyxl

    book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    if sheet is not None and sheet not in book.sheetnames:
        raise InputError(f"it has no sheet {sheet!r}; its sheets are {', '.join(book.sheetnames)}")
    tables = {}
    for page in book.worksheets:
        if sheet in (None, page.title):
            page.reset_dimensions()  # Some programs record the wrong extent.
            rows = list(page.iter_rows(values_only=True))
            numeric = sum(
                any(isinstance(c, int | float | datetime.date) for c in row) for row in rows
            )
            tables[page.title] = (numeric or len(rows) / 1e6, rows)
    long = [title for title, (size, _) in tables.items() if size >= 25]
    if len(long) > 1:
        raise InputError(f"several sheets hold data: choose one of {', '.join(long)} with --sheet")
    rows = max(tables.values(), key=lambda table: table[0])[1]
    width, text = max(map(len, rows), default=0), io.StringIO()
    cells = (
        ["" if c is None else str(c).replace("\n", " ") for c in row] + [""] * (width - len(row))
        for row in rows
    )
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(cells)
    return text.getvalue()


def _decode(contents: bytes, encoding: str | None) -> str:
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if contents.startswith(mark)), None
    )
    head = contents[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return contents.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"it is not valid {encoding}: see byte {error.start}") from None
    # Digits are the same in every code page, so the best is the one that makes sense of the header.
    best = max(_CODE_PAGES, key=lambda page: count_known(head.decode(page, "replace")))
    return contents.decode(best, "replace")

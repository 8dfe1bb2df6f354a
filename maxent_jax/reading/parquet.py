"""Parquet files, which are measured before they are unpacked."""

import io
from typing import Any

from ..core import limits
from ..core.errors import InputError
from .compressed import check_size, unpacking
from .sections import Section


def is_parquet(contents: bytes) -> bool:
    """Whether contents are Parquet, by their first bytes."""
    return contents.startswith(b"PAR1")


def read_parquet(contents: bytes) -> Section:
    """The table as text, with any index that pandas saved."""
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError("Parquet needs maxent-jax installed with its [parquet] extra") from None
    with unpacking():
        file = parquet.ParquetFile(io.BytesIO(contents))
        rows = file.metadata.num_rows
        if rows > limits.OBSERVATIONS:
            raise InputError(f"it has {rows:,} rows, over the limit of {limits.OBSERVATIONS:,}")
        _check_unpacked_size(file, contents)
        frame = file.read(use_pandas_metadata=True).to_pandas()
    counted = frame.index.dtype.kind == "i" and frame.index.name is None
    text = frame.to_csv(index=not counted, lineterminator="\n")
    return Section(text, first_line=1 - frame.columns.nlevels, unit="row")


def _check_unpacked_size(file: Any, contents: bytes) -> None:
    """A run of one value takes almost no room, so what counts is how many values there are."""
    from pyarrow import compute, parquet

    columns, size = [file.schema.column(i) for i in range(file.metadata.num_columns)], 0
    for group in map(file.metadata.row_group, range(file.metadata.num_row_groups)):
        for i, column in enumerate(columns):
            chunk = group.column(i)
            size += max(
                chunk.total_uncompressed_size, chunk.num_values * max(column.length or 0, 8)
            )
    check_size(size)
    # One long text may be repeated on every row. Read as a dictionary, it is held only once.
    for path in (column.path for column in columns if column.physical_type == "BYTE_ARRAY"):
        if path not in file.schema_arrow.names:
            raise InputError(f"its column {path!r} holds lists or records of text: flatten it")
        coded = parquet.ParquetFile(io.BytesIO(contents), read_dictionary=[path])
        try:
            for (text,) in (batch.columns for batch in coded.iter_batches(2**16, columns=[path])):
                lengths = compute.binary_length(text.dictionary).take(text.indices)
                check_size(size := size + (compute.sum(lengths).as_py() or 0))
        except (NotImplementedError, OSError, AttributeError):  # It is not stored as one.
            for batch in file.iter_batches(256, columns=[path]):
                check_size(size := size + batch.nbytes)

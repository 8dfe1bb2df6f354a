"""The table of a Parquet file, with each column in its own type."""

import io
from typing import Any

import numpy as np
import pandas as pd

from ...core import limits
from ...core.errors import InputError
from .compressed import check_size, damage_as_input_error
from .sections import Section
from .typed import section_of_frame


def is_parquet(contents: bytes) -> bool:
    """Whether contents are Parquet, by their first bytes."""
    return contents.startswith(b"PAR1")


def read_parquet(contents: bytes) -> Section:
    """The table, with any index that pandas saved."""
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError("Parquet needs maxent-jax installed with its [parquet] extra") from None
    with damage_as_input_error():
        file = parquet.ParquetFile(io.BytesIO(contents))
        rows = file.metadata.num_rows
        if rows > limits.OBSERVATIONS:
            raise InputError(f"it has {rows:,} rows, over the limit of {limits.OBSERVATIONS:,}")
        _check_unpacked_size(file, contents)
        frame = file.read(use_pandas_metadata=True).to_pandas()
    for i in np.flatnonzero([kind.kind == "f" and kind.itemsize == 4 for kind in frame.dtypes]):
        frame.isetitem(i, _as_decimals(frame.iloc[:, i]))
    return section_of_frame(frame)


def _as_decimals(column: pd.Series) -> Any:
    """Single precision stands for its shortest decimal, so that a code such as -99.99 is known."""
    import pyarrow

    return np.array(pyarrow.array(column).cast(pyarrow.string()).cast(pyarrow.float64()))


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

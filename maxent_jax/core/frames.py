"""Polars and Arrow data as pandas. Neither library is imported unless the user has done so."""

from typing import Any

import numpy as np

from .errors import InputError

RETURN, RANGE = "return", "range"
"""The columns of a frame from `read_frame`."""
DOUBT, OVER_HOLES, SPREAD = "doubt", "over_holes", "spread"
"""What the reader leaves in `attrs` for the step that prepares the data: why no model should take
these returns; the dates of large ones that span a hole; and their standard deviation as read."""
LAST_PRICE, LAST_DATE = "last_price", "last_date"
"""More of those, by which a portfolio values quantities, and takes a single new row of prices."""


def last_close(returns: Any) -> float:
    """The price at which a series from the reader ends; NaN if it has none, or has been cut."""
    attrs = getattr(returns, "attrs", {})
    is_whole = LAST_DATE in attrs and len(returns) and str(returns.index[-1]) == attrs[LAST_DATE]
    return float(attrs[LAST_PRICE]) if is_whole else np.nan


def is_from_prices(returns: Any) -> bool:
    """Whether the reader made a series from prices, and it has not been rescaled since."""
    spread = getattr(returns, "attrs", {}).get(SPREAD)
    return bool(spread) and bool(0.1 < np.nanstd(returns.to_numpy()) / spread < 10)


def to_pandas(data: Any, *, dated: bool = False) -> Any:
    """A polars or Arrow frame or column as pandas, and anything else as it is.

    A frame's first column of dates becomes its index, and a null becomes NaN. With `dated`, that
    goes for a pandas frame too.
    """
    if type(data).__module__.partition(".")[0] not in ("polars", "pyarrow"):
        return _index_by_dates(data) if dated else data
    import narwhals as nw
    import pandas as pd

    if not hasattr(data, "collect_schema") and not hasattr(data, "columns"):
        return _column(data)
    if type(data).__name__ == "RecordBatch":
        import pyarrow

        data = pyarrow.Table.from_batches([data])
    frame = nw.from_native(_with_date32(data))
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    columns = {name: _values(frame[name]) for name in frame.columns}
    dates = next((n for n, kind in frame.schema.items() if kind in (nw.Date, nw.Datetime)), None)
    index = None if dates is None else pd.DatetimeIndex(columns.pop(dates), name=dates)
    if index is not None and (zone := getattr(frame.schema[str(dates)], "time_zone", None)):
        index = index.tz_localize("UTC").tz_convert(zone)
    if index is None and len(columns) > 1:
        first = frame.columns[0]
        if frame.schema[first] == nw.String:  # Dates that were left as text.
            index = pd.Index(columns.pop(first), name=first)
    return pd.DataFrame(columns, index)


def _with_date32(data: Any) -> Any:
    """An Arrow table with any date64 as date32. Narwhals takes only those as dates."""
    for at, field in enumerate(data.schema if type(data).__name__ == "Table" else ()):
        if str(field.type).startswith("date64"):
            data = data.set_column(at, field.name, data.column(at).cast("date32", safe=False))
    return data


def _index_by_dates(data: Any) -> Any:
    """A pandas frame whose rows are only numbered, indexed by its first column of dates."""
    if type(getattr(data, "index", None)).__name__ != "RangeIndex" or data.ndim != 2:
        return data
    dates = [name for name, kind in data.dtypes.items() if kind.kind == "M"]
    return data.set_index(dates[0]) if dates else data


def _column(data: Any) -> Any:
    import narwhals as nw

    if hasattr(data, "null_count") and not hasattr(data, "chunks") and not hasattr(data, "name"):
        import pyarrow

        data = pyarrow.chunked_array([data])
    try:
        return _values(nw.from_native(data, series_only=True))
    except TypeError:
        raise InputError(f"expected a frame or a column; got {type(data).__name__}") from None


def _values(column: Any) -> Any:
    import narwhals as nw

    if getattr(column.dtype, "time_zone", None):
        column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    elif column.dtype == nw.Date:
        column = column.cast(nw.Datetime("us"))
    elif column.dtype.is_numeric() or column.dtype == nw.Boolean:
        column = column.cast(nw.Float64)
    return column.to_numpy()

"""Reading what follows a portfolio's last date, where a single row of prices will do."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ...core.frames import LAST_DATE, LAST_PRICE, RANGE, RETURN
from ...core.wording import show
from ...inputs import timeline
from ...reading.options import Reading
from ...reading.panels import as_panel, read_each
from ...reading.prices import PriceReading, Prices
from ...reading.returns import Returns
from ..inputs import periods
from .record import PortfolioRecord


def read_after(
    record: PortfolioRecord,
    sources: Sequence[Any],
    reading: Reading,
    assets: Sequence[str] | None,
    *,
    quiet: bool,
) -> tuple[dict[str, Any], set[str]]:
    """As `read_assets`, with a return from each asset's last price to its first new one."""
    ranges = any(RANGE in margin.model.observed for margin in record.margins.values())
    reading, places = PriceReading.like(reading), {a: i for i, a in enumerate(record.margins)}
    by_asset = read_each(sources, reading, assets, quiet=quiet, ranges=ranges)
    for asset, read in by_asset.items():
        try:
            by_asset[asset] = _carried_on(record, asset, places.get(asset), read, reading)
        except InputError as error:
            raise InputError(f"for {asset!r}, {error}") from None
    if all(read.series.empty for read in by_asset.values()):
        raise InputError("the new prices have no date after the portfolio's last")
    return as_panel(by_asset, ranges=ranges)


def _carried_on(
    record: PortfolioRecord, asset: str, place: int | None, read: Returns, reading: Reading
) -> Returns:
    assert read.levels is not None
    if read.levels.fault:
        raise InputError(read.levels.fault)
    stamps = read.levels.values.index
    if place is None or read.kind == "returns" or not isinstance(stamps, pd.DatetimeIndex):
        return read
    data, offsets = record.margins[asset].run.data, record.alignment.offsets
    dates = stamps if offsets is None else periods.trading_dates(stamps, offsets[place])
    lines = timeline.as_comparable_times(dates, data.given_index[-1:]) if len(dates) else None
    if not lines or lines[0][0] <= lines[1][0]:
        return read
    if read.kind != "prices" or record.closes is None or np.isnan(record.closes[place]):
        if not read.series.empty:
            return read
        raise InputError(
            f"one row gives no return, and the portfolio does not hold the row of "
            f"{show(lines[1][0])}: give that row too"
        )
    prices = Prices.of(read).following(float(record.closes[place]), data.x, asset, reading)
    if prices.fault:
        raise InputError(prices.fault)
    frame = prices.returns()
    frame.attrs = read.series.attrs | {LAST_PRICE: prices.last, LAST_DATE: str(stamps[-1])}
    return read._replace(series=frame[RETURN], ranges=frame[RANGE], warnings=list(prices.notes))

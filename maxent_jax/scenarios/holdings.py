"""The weights that a user means: by name, in order, from a table of holdings, or by date."""

import dataclasses
import math
import os
import sys
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Real
from ..core.errors import InputError, list_assets
from ..core.frames import LAST_PRICE, to_pandas
from ..core.precision import as_float64, is_traced
from ..inputs import timeline
from ..model.columns import check_finite
from ..reading.containers.source import source_name
from ..reading.holdings.weights import (
    MOST_LEVERAGE,
    Holdings,
    check_leverage,
    read_holdings,
)
from ..reading.holdings.words import QUANTITIES, SIZES, WEIGHTS, field_of, says_percent
from ..reading.numbers import readings
from ..reading.reader import about_file
from ..report.tables import escape_controls, label

Prices = Mapping[Hashable, float]
_NOT_HELD = ", so give 0 for what is not held"


def for_assets(given: Any, assets: pd.Index, what: str, advice: str = "") -> list[Any]:
    """One value for each asset, from a mapping by name or a sequence in the columns' order."""
    if not hasattr(given, "keys"):
        is_sequence = hasattr(given, "__len__") and not isinstance(given, str)
        if not is_sequence or getattr(given, "ndim", 1) != 1:
            raise InputError(f"{what} must be a mapping by column, or a list; got {given!r:.60}")
        if len(given) != len(assets):
            raise InputError(f"there are {len(given):,} {what} for {len(assets):,} columns")
        return list(given)
    keys = list(given.keys())
    unknown, missing = [k for k in keys if k not in assets], assets[~assets.isin(keys)]
    faults = [f"there is no column {list_assets(unknown)}"] if unknown else []
    if len(missing):
        faults.append(f"none is given for {list_assets(missing)}{advice}")
    if len(set(keys)) < len(keys):
        faults.append("a column is named twice")
    if faults:
        raise InputError(f"the {what} do not match the columns: {'; '.join(faults)}")
    return [given[asset] for asset in assets]


def as_weight(cell: Any) -> Any:
    """Text such as "0.6" or "60%" as a number, and anything else as it is."""
    if not isinstance(cell, str):
        return cell
    point, comma = readings(cell)
    if math.isnan(point) and math.isnan(comma):
        raise InputError(f"weights must be numbers, such as 0.6 or 60%; got {cell!r:.40}")
    return min((value for value in (point, comma) if not math.isnan(value)), key=abs)


@dataclasses.dataclass(frozen=True)
class Checked:
    """Weights that have been read and checked, and so are passed on as they are."""

    table: pd.DataFrame
    """A column for each asset, and one row or a row for each date."""

    @classmethod
    def of(cls, values: Real, assets: pd.Index) -> "Checked":
        """One weight for each asset."""
        return cls(pd.DataFrame([values], columns=assets))

    @property
    def is_dated(self) -> bool:
        """Whether the rows have dates."""
        return isinstance(self.table.index, pd.DatetimeIndex)


def last_prices(returns: Any) -> Prices:
    """Those that the reader recorded. A frame has one `attrs` for all its columns, so has none."""
    each = returns.items() if isinstance(returns, Mapping) else ()
    attrs = {asset: getattr(series, "attrs", {}) for asset, series in each}
    return {asset: facts[LAST_PRICE] for asset, facts in attrs.items() if LAST_PRICE in facts}


def is_table(weights: Any) -> bool:
    """Whether weights come with a header: in a file, a frame, or a Series that is named for it."""
    if isinstance(weights, pd.Series):
        return isinstance(weights.name, str) and (
            field_of(weights.name) in SIZES or says_percent(weights.name)
        )
    return isinstance(weights, str | os.PathLike | pd.DataFrame)


def as_weights(
    weights: Any, assets: pd.Index, *, shares: bool, prices: Prices | None = None
) -> Real:
    """From a mapping, a Series, a sequence, a frame or a file. None is equal weights.

    They are `shares` of the capital, or else holdings, which may be of any size. Quantities become
    shares at the `prices`.
    """
    if weights is None:
        return np.full(len(assets), 1 / len(assets))
    weights = _as_pandas(weights)
    if not isinstance(weights, Checked) and not _needs_reading(weights, assets):
        return _from_numbers(weights, assets, shares)
    table = checked_weights(weights, assets, shares=shares, prices=prices).table
    if len(table) > 1:
        raise InputError("weights that change by date are for a backtest: give one row of them")
    return table.to_numpy(float, copy=True)[0]


def checked_weights(
    weights: Any, assets: pd.Index, *, shares: bool, prices: Prices | None = None
) -> Checked:
    """As `as_weights`, but a frame or a file may have a row for each date."""
    weights = _as_pandas(weights)
    if isinstance(weights, Checked):
        order = for_assets({name: i for i, name in enumerate(weights.table)}, assets, "weights")
        return Checked(weights.table.iloc[:, order])
    if not _needs_reading(weights, assets):
        return Checked.of(as_weights(weights, assets, shares=shares), assets)
    is_file = isinstance(weights, str | os.PathLike)
    name = source_name(weights) if is_file else "the table of weights"
    with about_file(name):
        source, times = (weights, None) if is_file else _with_plain_dates(weights, assets)
        holdings = read_holdings(source, [str(asset) for asset in assets], shares=shares)
        remarks = list(holdings.remarks)
        table = _by_asset(holdings, assets, remarks)
        if shares and holdings.kind != WEIGHTS:
            table = _shares_of_capital(table, holdings, prices or {}, remarks)
        checked = Checked(table if times is None else table.set_axis(times))
        _check_rows(checked)
    if remarks:
        print(escape_controls(f"{name}: {'; '.join(remarks)}"), file=sys.stderr)
    return Checked(checked.table.sort_index())


def _as_pandas(weights: Any) -> Any:
    """A column of polars or Arrow keeps its name, which may say what it holds."""
    name, converted = getattr(weights, "name", None), to_pandas(weights, dated=True)
    if converted is not weights and isinstance(converted, np.ndarray) and name:
        named = pd.Series(converted, name=name)
        return named if is_table(named) else converted
    return converted


def _needs_reading(weights: Any, assets: pd.Index) -> bool:
    """A Series such as `Portfolio.weights` does not, and may be passed many times in a search."""
    if isinstance(weights, pd.Series) and weights.name in ("weight", "weights"):
        plain = weights.dtype.kind == "f" and weights.index.equals(assets)
        return not (plain and np.abs(weights.to_numpy()).sum() <= MOST_LEVERAGE)
    return is_table(weights)


def _from_numbers(weights: Any, assets: pd.Index, shares: bool) -> Real:
    """With no header to say otherwise, numbers are the weights themselves."""
    if getattr(weights, "ndim", 0) == 2 and 1 in weights.shape:
        weights = weights.reshape(-1)
    written = isinstance(getattr(weights, "dtype", None), np.dtype) and weights.dtype.kind in "OU"
    signed: Any = False
    if written or getattr(weights, "shape", None) != (len(assets),) or hasattr(weights, "keys"):
        weights = for_assets(weights, assets, "weights", _NOT_HELD)
        signed = np.array([isinstance(weight, str) and "%" in weight for weight in weights])
        weights = list(map(as_weight, weights))
    values = as_float64(weights, "weights")
    if values.ndim != 1:
        raise InputError(f"each weight must be one number; got shape {values.shape}")
    if not is_traced(values):
        check_finite(values, "the weights", lambda at: repr(assets[at]))
        if not values.any():
            raise InputError("every weight is zero")
        if shares and np.where(signed, 0, values).any():
            check_leverage(np.abs(values).sum())
    return values


def _with_plain_dates(weights: Any, assets: pd.Index) -> tuple[pd.DataFrame, pd.Index | None]:
    """The frame to read, and its own times if it has a row for each. Text would lose their zone."""
    frame = weights.to_frame() if isinstance(weights, pd.Series) else weights
    wide = set(frame.columns) & set(assets) and not set(frame.index) <= set(assets)
    if not wide or (times := timeline.moments(frame.index)) is None:
        return frame, None
    if isinstance(frame.index, pd.PeriodIndex):  # A period's weights are known at its end.
        times = frame.index.to_timestamp(how="end").normalize()
    return frame.set_axis(times.strftime("%Y-%m-%d").rename("date")), times


def _by_asset(holdings: Holdings, assets: pd.Index, remarks: list[str]) -> pd.DataFrame:
    """A column for each asset, in their order. Raises if that would leave out a position."""
    table, names = holdings.amounts, {str(asset): asset for asset in assets}
    if not holdings.named:
        return table.iloc[:, for_assets(list(table), assets, "weights")].set_axis(assets, axis=1)
    if holdings.complete:
        others = [name for name in table if name not in names]
        if unknown := [name for name in others if table[name].any()]:
            raise InputError(
                f"there is no column {list_assets(unknown)} among the returns, which are of "
                f"{list_assets(assets)}: give prices for every position, under the same name. To "
                'count a position as free of risk, name it "Cash"'
            )
        absent = [name for name in names if name not in table]
        remarks += [f"{list_assets(others)} left out, as the amount is 0"] if others else []
        remarks += [f"{list_assets(absent)} not held"] if absent else []
        table = table.reindex(columns=list(names), fill_value=0.0)
    places = {names.get(name, name): i for i, name in enumerate(table)}
    return table.iloc[:, for_assets(places, assets, "weights", _NOT_HELD)].set_axis(assets, axis=1)


def _shares_of_capital(
    table: pd.DataFrame, holdings: Holdings, prices: Prices, remarks: list[str]
) -> pd.DataFrame:
    """The capital is what the positions and the cash are worth together."""
    if holdings.kind == QUANTITIES:
        if unpriced := [asset for asset in table if asset not in prices and table[asset].any()]:
            raise InputError(
                f"these are quantities, and there is no last price for {list_assets(unpriced)}: "
                "give weights or market values, or read the assets from files of prices. In "
                "Python, pass the dict from read_panel to fit_portfolio, with these as weights="
            )
        table = table * [prices.get(asset, 0.0) for asset in table]
        remarks.append("valued at the last prices")
    values = table.to_numpy()
    capital, gross = values.sum() + holdings.cash, np.abs(values).sum()
    if gross and (capital <= 0 or (gross > MOST_LEVERAGE * capital and not holdings.cash)):
        raise InputError(
            f"the positions are worth {gross:,.2f}, long and short, but come to {capital:,.2f} "
            'with any cash, so the capital is not known: give the cash in a row named "Cash"'
        )
    cash = f"{holdings.cash:,.2f} of it" if holdings.cash else "none"
    remarks.append(f"a capital of {capital:,.2f}, with {cash} in cash")
    return table / (capital or 1.0)


def _check_rows(checked: Checked) -> None:
    table = checked.table
    if not table.index.is_unique:
        raise InputError(f"it has two rows for {label(table.index[table.index.duplicated()][0])}")
    for time in table.index[~table.to_numpy().any(axis=1)]:
        raise InputError(f"on {label(time)}, " * checked.is_dated + "every weight is zero")


def weights_held(weights: pd.DataFrame, bought: pd.Index) -> Real:
    """For each date of a purchase, the last row of weights that is not dated after it."""
    lines = timeline.as_comparable_times(weights.index, bought)
    if lines is None:
        raise InputError("weights by date need returns with dates, and both or neither in a zone")
    rows = lines[0].searchsorted(lines[1], side="right") - 1
    if rows[0] < 0:
        raise InputError(
            f"the first forecast buys on {label(bought[0])}, and the first weights are dated "
            f"{label(weights.index[0])}: add earlier weights, or lengthen the window"
        )
    return weights.to_numpy()[rows]

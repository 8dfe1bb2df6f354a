"""From positions as they are stated to lots, each with its factor and its worth in money."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import InputError, group_warnings
from ..core.notes import Note
from ..inputs.endings import LONGEST_HOLIDAY
from ..reading.holdings.positions import CASH, FUTURE, OPTION, SECURITY
from .market import Market
from .pricing import LEAVE_OUT, PER_POINT, PROXY, RATE, Lot, Pricing, refuse
from .quotes import CENT, DIFFERS, checked_currency, checked_unit, is_an_exchange_rate, quoted_in


class _NoMovesError(InputError):
    """A fault that a proxy would mend."""


class Resolved(NamedTuple):
    """What became of some positions."""

    lots: pd.DataFrame
    """Valued, with the index of the positions."""
    left_out: dict[str, float]
    """The gross value of each symbol that was left out, or NaN."""
    notes: list[Note]


def resolve(positions: pd.DataFrame, pricing: Pricing) -> Resolved:
    """From the reader's lots. Raises, with their names, if some cannot be priced."""
    lots, faults, left_out = dict[int, Lot](), dict[str, str](), defaultdict[str, float](float)
    said: dict[str, list[Note]] = defaultdict(list)
    leave_out, advice = set(pricing.terms.leave_out), LEAVE_OUT

    def say(symbol: str, text: str) -> None:
        said[symbol].append(Note(text, "data" if text == DIFFERS else "remark"))

    for stated in positions.itertuples():
        name = stated.symbol
        name = f"{name} option" if stated.kind == OPTION and stated.prices else name
        if not np.nan_to_num([stated.quantity, stated.value, stated.dv01]).any():
            say(name, "a row is left out, as its size is 0")
        elif name in leave_out:
            left_out[name] += _gross_value(stated, pricing) or np.nan
        else:
            try:
                lots[stated.Index] = _lot(stated, pricing, functools.partial(say, name))
            except InputError as error:
                faults.setdefault(name, str(error))
                advice = PROXY if isinstance(error, _NoMovesError) else advice
    refuse(faults, advice)
    if not lots:
        raise InputError("no position is left")
    matched = {lot.symbol: lot.factor for lot in lots.values() if lot.factor and not lot.proxied}
    pairs = ", ".join(f"{name} as {column}" for name, column in matched.items() if name != column)
    notes = [Note(f"the prices have {pairs}", "remark")] if pairs else []
    table = pd.DataFrame(list(lots.values()), list(lots))
    return Resolved(pricing.valued(table), dict(left_out), [*notes, *group_warnings(said)])


def _gross_value(stated: Any, pricing: Pricing) -> float:
    try:
        lot = _lot(stated, pricing, lambda text: None)
        price = pricing.market[lot.priced].last if lot.priced else 1.0
        return abs(lot.quantity * lot.multiplier * price) * pricing.rate(lot.currency)
    except InputError:
        base, size = pricing.terms.currency, np.nan_to_num(stated.multiplier, nan=1.0)
    try:
        if not math.isnan(stated.value):
            code = checked_currency(stated.value_currency or stated.currency or base, base)[0]
            return abs(stated.value) * pricing.rate(code)
        code, unit = checked_currency(stated.currency or base, base)
        return abs(stated.quantity * stated.price * size * unit) * pricing.rate(code)
    except InputError:
        return np.nan


def _lot(stated: Any, pricing: Pricing, say: Callable[[str], None]) -> Lot:
    base, symbol = pricing.terms.currency, stated.symbol
    if stated.kind == OPTION:
        raise InputError(
            "options cannot be modelled: give the position in the underlying that they are "
            "equivalent to"
        )
    if stated.kind == CASH:
        return _cash(stated, pricing, say)
    currency, unit = quoted_in(stated, base, say)
    is_written, stated = bool(stated.currency), stated._replace(currency=currency)
    factor, proxied = _factor(stated, pricing)
    pricing.rate(currency)
    if not math.isnan(stated.dv01):
        principal = np.nan_to_num(_value(stated, pricing))
        dv01 = _value(
            stated._replace(value=stated.dv01, value_currency=stated.dv01_currency), pricing
        )
        return Lot(symbol, RATE, currency, dv01, PER_POINT, factor, "", principal, proxied)
    if is_an_exchange_rate(stated.prices):
        stated = stated._replace(kind=FUTURE, multiplier=np.nan_to_num(stated.multiplier, nan=1.0))
    is_future = stated.kind == FUTURE or (not stated.kind and stated.multiplier > 1)
    has_quantity = abs(stated.quantity) > 0
    if stated.multiplier <= 0 or (is_future and has_quantity and math.isnan(stated.multiplier)):
        raise InputError(
            "a future needs its multiplier, which is the money in one point of its price"
        )
    if unit == CENT and not has_quantity and not stated.value_currency and is_written:
        raise InputError(
            f"the value may be in {currency} or in hundredths of it: give the quantity, or give "
            f"the value and the currency in {currency}"
        )
    stated = stated._replace(multiplier=np.nan_to_num(stated.multiplier, nan=1.0))
    priced = stated.prices if _is_current(stated.prices, factor, pricing.market) else factor
    closes = pricing.market[priced].closes
    if priced == stated.prices and has_quantity:
        known = stated._replace(value=np.nan if is_future else _value(stated, pricing))
        unit = checked_unit(known, closes[-5:], unit, [1.0, pricing.rate(currency)], say)
    quantity, multiplier = stated.quantity, stated.multiplier * unit
    if priced != stated.prices:
        quantity = quantity if has_quantity else _value(stated, pricing)
        worth = (
            abs(_value(stated, pricing) / quantity) if not (is_future and has_quantity) else np.nan
        )
        multiplier = (worth if worth > 0 else stated.price * multiplier) / closes[-1]
        if not multiplier > 0:
            raise InputError("a proxy gives only the moves, so give its own price or value too")
    elif not has_quantity:
        quantity = _value(stated, pricing) / (multiplier * closes[-1])
    kind = FUTURE if is_future else SECURITY
    return Lot(symbol, kind, currency, quantity, multiplier, factor, priced, 0.0, proxied)


def _factor(stated: Any, pricing: Pricing) -> tuple[str, bool]:
    """The column that moves a lot, and whether that is a proxy."""
    proxy, is_yield = pricing.terms.proxies.get(stated.symbol), not math.isnan(stated.dv01)
    factor = stated.prices if proxy is None else pricing.market.known.find(proxy) or proxy
    try:
        pricing.moves(factor, is_yield)
    except InputError as error:
        raise _NoMovesError(
            f"in its proxy {proxy!r}, " * (proxy is not None) + str(error)
        ) from None
    return factor, proxy is not None


def _is_current(name: str, factor: str, market: Market) -> bool:
    """Whether a lot's own prices can value it, though a proxy may give its moves."""
    if name == factor:
        return True
    try:
        return bool((market.last_date(factor) - market.last_date(name)).days <= LONGEST_HOLIDAY)
    except InputError:
        return False


def _value(stated: Any, pricing: Pricing) -> float:
    """The stated value in the lot's currency, or NaN."""
    code = checked_currency(stated.value_currency or stated.currency, pricing.terms.currency)[0]
    if code == stated.currency or math.isnan(stated.value):
        return float(stated.value)
    return float(stated.value * pricing.rate(code) / pricing.rate(stated.currency))


def _cash(stated: Any, pricing: Pricing, say: Callable[[str], None]) -> Lot:
    base = pricing.terms.currency
    currency, unit = checked_currency(stated.currency or stated.value_currency or base, base)
    is_converted = checked_currency(stated.value_currency or currency, base)[0] != currency
    amount = _value(stated._replace(currency=currency), pricing)
    if math.isnan(amount) or (is_converted and stated.symbol == currency and stated.quantity):
        amount = amount if math.isnan(stated.quantity) else stated.quantity
    pricing.rate(currency)
    say("the amount is taken as cash")
    return Lot(stated.symbol, CASH, currency, amount * unit)

"""The currency and the unit that a lot is quoted in, and checks of the prices that it states."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Real
from ..core.errors import InputError
from ..reading.holdings.words import is_a_currency
from .market import pair_in

CENT = 0.01
_CENTS = {"GBp": "GBP", "GBX": "GBP", "P": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS"}
_DOLLARS = ("USD", "CAD", "AUD", "NZD", "SGD", "HKD")
_SUFFIXES = {
    "EUR": "AS AT BR DE F HE IR LS MC MI PA VI",
    "CAD": "TO V",
    "CNY": "SS SZ",
    "INR": "BO NS",
    "KRW": "KQ KS",
    "TWD": "TW TWO",
    "AUD": "AX",
    "BRL": "SA",
    "CHF": "SW",
    "DKK": "CO",
    "HKD": "HK",
    "JPY": "T",
    "MXN": "MX",
    "NOK": "OL",
    "NZD": "NZ",
    "PLN": "WA",
    "SEK": "ST",
    "SGD": "SI",
    "GBX": "L",
    "ZAC": "JO",
    "ILA": "TA",
}
"""The endings that vendors give to the symbols of each currency's exchanges."""
_CURRENCY_OF = {suffix: code for code, each in _SUFFIXES.items() for suffix in each.split()}
_CLOSE, _FAR = math.log(1.02), math.log(1.25)
_SMALLEST_VALUE = 25.0
"""A smaller one may be rounded by more than the tolerance."""


def checked_currency(text: Any, base: str = "USD") -> tuple[str, float]:
    """The code of a currency, and 0.01 if the text names its hundredth part, as GBp does."""
    text = str(text).strip()
    if text in ("$", "base"):
        return base if text == "base" or base in _DOLLARS else "USD", 1.0
    if whole := _CENTS.get(text) or _CENTS.get(text.upper()):
        return whole, CENT
    if not re.fullmatch("[A-Za-z]{3}", text):
        raise InputError(f"a currency is a code of three letters, such as USD; got {text!r:.40}")
    return text.upper(), 1.0


def is_an_exchange_rate(symbol: str) -> bool:
    """Whether a symbol is an exchange rate, so that its position is a forward."""
    return all(map(is_a_currency, pair_in(symbol) or [""]))


def listed_currency(symbol: str) -> str:
    """What a symbol such as 7203.T or BTC-EUR says of its currency, or else nothing."""
    if pair := pair_in(symbol):
        return pair[1] if is_a_currency(pair[1]) else ""
    return _CURRENCY_OF.get(symbol.rpartition(".")[2], "") if "." in symbol else ""


def quoted_in(lot: Any, base: str, say: Callable[[str], None]) -> tuple[str, float]:
    """As `checked_currency`, from the lot's own words, or else from its symbol."""
    listed = listed_currency(lot.prices or lot.symbol)
    code, unit = checked_currency(lot.currency or listed or lot.value_currency or base, base)
    if not lot.currency and listed and code != base:
        say(f"the currency is taken from the symbol, as {code}")
    elif not (lot.currency or listed or lot.value_currency):
        say(f"no currency is given, so the prices are taken to be in {code}")
    if listed and code != (theirs := checked_currency(listed)[0]):
        if listed != "GBX" or lot.prices not in ("", lot.symbol):  # London quotes in several.
            raise InputError(
                f"the position is in {code}, but prices under such a symbol are in {theirs}: "
                "correct the currency, or rename the prices"
            )
    elif listed in _CENTS and not (lot.currency and unit == CENT):
        stated = (lot.value, lot.multiplier, lot.price if lot.currency else np.nan)
        if not math.isnan(lot.quantity) and np.isnan(stated).all():
            raise InputError(
                f"the prices may be in {code} or in hundredths of it, as pence are: give the "
                f"currency as {listed} for hundredths, or else as {code} with a multiplier of 1"
            )
    return code, 1.0 if lot.multiplier == CENT else unit


def checked_unit(
    lot: Any, closes: Real, unit: float, rates: list[float], say: Callable[[str], None]
) -> float:
    """The `unit` of the latest `closes`, once they are compared with the lot's price and value.

    `rates` turn the lot's currency into others that those may be in. With an `_CENTS` currency, the
    comparison may show that the unit is another.
    """
    has_cents = lot.currency in _CENTS.values()
    each = abs(lot.value / lot.quantity / lot.multiplier) if abs(lot.value) > _SMALLEST_VALUE else 0
    if has_cents and (stated := each or lot.price * unit) > 0 and not (each and unit == CENT):
        if (
            better := min((1.0, CENT), key=lambda u: abs(math.log(stated / closes[-1] / u)))
        ) != unit:
            say(f"the prices are in {'hundredths of ' * (better == CENT)}{lot.currency}")
        unit = better
    scales = np.outer(rates, (1.0, 1 / CENT) if has_cents else 1.0).ravel()
    for what, stated in (("value", each), ("price", lot.price)):
        if not stated > 0:
            continue
        gap = np.abs(np.log(stated / np.outer(closes * unit, scales))).min()
        if gap > _FAR:
            raise InputError(
                f"its {what} gives {stated:,.6g} for each unit, and the last price is "
                f"{closes[-1]:,.6g}: check the symbol, the currency, the multiplier and any split, "
                f"or delete that {what}"
            )
        if gap > _CLOSE:
            say(DIFFERS)
    return unit


DIFFERS = (
    "the position's own price is over 2% from each of the last five closes, and the last close is "
    "used: check that both files are of the same date"
)

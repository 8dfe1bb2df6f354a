"""From positions as they are stated to lots, each with its factor and its worth in money."""

import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import InputError, group_warnings
from ..core.frames import RETURN
from ..core.notes import Note
from ..core.wording import show
from ..dynamics.variances.pretrained import Pretrained
from ..inputs.endings import LONGEST_HOLIDAY
from ..reading.adjustments import SMALLEST_SPLIT
from ..reading.options import list_names
from ..reading.positions import CASH, FUTURE, OPTION, SECURITY
from .market import Market, Route, check_way_up
from .quotes import CENT, DIFFERS, checked_currency, checked_unit, is_a_rate, quoted_in

RATE = "rate"
PER_POINT = -100.0
"""The profit of a dv01 of 1 when its yield rises by one percentage point."""
_LEAVE_OUT = "To leave a position out, pass --leave-out NAME (leave_out= in Python)"
_PROXY = f"{_LEAVE_OUT}; to give it another's moves, pass --proxy NAME=OTHER (proxies=)"
IN_AN_UPDATE = f"{_PROXY}. In an update, either needs the positions too"


class _NoMovesError(InputError):
    """A fault that a proxy would mend."""


class Lot(NamedTuple):
    """One position. A frame of them also has each `exposure` and `value`, in the book's money."""

    symbol: str
    kind: str
    currency: str
    quantity: float
    """Shares, contracts, a dv01, or an amount of cash."""
    multiplier: float = 1.0
    """From the quantity, times any price, to the exposure in the lot's currency."""
    factor: str = ""
    """The column whose moves it has."""
    priced: str = ""
    """The column that gives its price."""
    principal: float = 0.0
    """What a bond that is known by its dv01 is worth, in its currency."""
    proxied: bool = False


@dataclasses.dataclass(frozen=True)
class Terms:
    """What a user has said of a book, besides its positions and its prices."""

    currency: str
    proxies: Mapping[str, str]
    leave_out: tuple[str, ...]
    paths: int | None
    seed: int


@dataclasses.dataclass(frozen=True)
class Pricing:
    """A market, in a book's currency."""

    market: Market
    terms: Terms
    network: Pretrained = dataclasses.field(default_factory=Pretrained)
    """That of the margins. A saved book keeps its own, until it is updated."""
    _moves: dict[tuple[str, bool], pd.DataFrame] = dataclasses.field(default_factory=dict)
    _routes: dict[str, Route] = dataclasses.field(default_factory=dict)

    def moves(self, name: str, is_yield: bool = False) -> pd.DataFrame:
        """`Market.moves`, made once."""
        if (name, is_yield) not in self._moves:
            self._moves[name, is_yield] = self.market.moves(name, is_yield=is_yield)
        return self._moves[name, is_yield]

    def route(self, currency: str) -> Route:
        """`Market.route`, whose columns can be used."""
        if currency not in self._routes:
            route = self.market.route(currency, self.terms.currency, self.terms.proxies)
            for name, _ in route:
                try:
                    self.moves(name)
                except InputError as error:
                    raise InputError(f"in the exchange rate {name!r}, {error}") from None
            self._routes[currency] = route
        return self._routes[currency]

    def rate(self, currency: str) -> float:
        """The last price of a currency."""
        rate = math.prod(self.market[name].last ** power for name, power in self.route(currency))
        check_way_up(currency, self.terms.currency, rate)
        return rate

    def factors(self, lots: pd.DataFrame) -> dict[str, bool]:
        """The columns that move some lots, in order, each with whether it is a yield."""
        moving = lots[lots["factor"] != ""]
        found = {*zip(moving["factor"], (moving["kind"] == RATE).tolist(), strict=True)}
        found |= {(name, False) for code in set(lots["currency"]) for name, _ in self.route(code)}
        for name in (name for name, is_yield in found if is_yield and (name, False) in found):
            raise InputError(f"{name!r} is held by its dv01 and by its price, and can be only one")
        return dict(sorted(found))

    def valued(self, lots: pd.DataFrame) -> pd.DataFrame:
        """With their `exposure` and `value` at the last prices."""
        prices = {name: self.market[name].last if name else 1.0 for name in set(lots["priced"])}
        rates = lots["currency"].map({code: self.rate(code) for code in set(lots["currency"])})
        exposure = lots["quantity"] * lots["multiplier"] * lots["priced"].map(prices) * rates
        value = exposure.where(lots["kind"].isin((SECURITY, CASH)), lots["principal"] * rates)
        return lots.assign(exposure=exposure, value=value)

    def check(self, lots: pd.DataFrame) -> None:
        """Raise unless every column that the lots need can be used, and is up to date."""
        factors, faults = self.factors(lots), {}
        if not factors:
            raise InputError("the book holds only cash in its own currency, so it has no risk")
        for name, is_yield in factors.items():
            try:
                self.moves(name, is_yield)
            except InputError as error:
                faults[name] = str(error)
        refuse(faults)
        dates = {name: self.market.last_date(name) for name in {*factors, *lots["priced"]} - {""}}
        today = max(dates.values())
        refuse(
            {
                name: f"the prices end on {show(date)}, and others go on to {show(today)}: bring "
                "them up to date, or end all the data at that date (--end)"
                for name, date in sorted(dates.items())
                if (today - date).days > LONGEST_HOLIDAY
            }
        )


def refuse(faults: Mapping[str, str], advice: str = IN_AN_UPDATE) -> None:
    """Raise if any symbol has a cause against it. Each cause is given once."""
    whose = defaultdict(list)
    for symbol, cause in faults.items():
        whose[cause].append(symbol)
    if said := [f"for {list_names(symbols)}, {cause}" for cause, symbols in whose.items()]:
        others = [symbol for symbols in list(whose.values())[5:] for symbol in symbols]
        more = [f"and there are faults in {list_names(others)}"] if others else []
        raise InputError(f"{'; '.join(said[:5] + more)}. {advice}")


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
    leave_out, advice = set(pricing.terms.leave_out), _LEAVE_OUT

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
                advice = _PROXY if isinstance(error, _NoMovesError) else advice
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
        return Lot(symbol, RATE, currency, stated.dv01, PER_POINT, factor, "", principal, proxied)
    if is_a_rate(stated.prices):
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


def check_split_allowed_for(new: pd.DataFrame, old: pd.DataFrame, carried: pd.DataFrame) -> None:
    """Raise if new lots have the old quantity of something that has been split since."""
    now, before, after = (lots.groupby("priced")["quantity"].sum() for lots in (new, old, carried))
    stale = (before != after) & np.isclose(now.reindex(before.index), before)
    cause = "the prices show a split, but the quantity has not changed: give that after the split"
    refuse(dict.fromkeys(before.index[stale], cause), "Without positions, an update allows for it")


def after_splits(
    lots: pd.DataFrame, before: Market, after: Market
) -> tuple[pd.DataFrame, list[Note]]:
    """The lots in a later market, with more or fewer shares where there has been a split."""
    ratios: dict[str, float] = {}
    for name in sorted(set(lots.loc[lots["kind"] == SECURITY, "priced"])):
        old, new = before[name], after[name]
        since = new.table[new.table.index > old.table.index[-1]]
        if since.empty or new.fault:
            continue
        ratio = old.last * math.exp(since[RETURN].sum()) / new.last
        ratios |= {name: ratio} if abs(math.log(ratio)) > SMALLEST_SPLIT else {}
    said = [
        Note(f"the quantity of {name!r} is multiplied by {ratio:.4g}, as for a split", "data")
        for name, ratio in ratios.items()
    ]
    return lots.assign(quantity=lots["quantity"] * lots["priced"].map(ratios).fillna(1.0)), said

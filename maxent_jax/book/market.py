"""A book's prices, yields and exchange rates on their trading dates, and new rows of them."""

import dataclasses
import functools
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.frames import RANGE, RETURN
from ..core.wording import show
from ..dynamics.variances.pretrained import Pretrained
from ..inputs.endings import LONGEST_HOLIDAY
from ..portfolio.inputs import periods
from ..portfolio.inputs.checks import are_daily
from ..reading.holdings.rows import KnownAssets
from ..reading.holdings.words import is_a_currency
from ..reading.options import Reading, option
from ..reading.prices import LEVEL, Prices
from ..reading.returns import refuse_outliers

FEWEST_RETURNS = Pretrained.fewest_returns
Route = tuple[tuple[str, int], ...]
"""The columns whose product is an exchange rate, each with its power."""
_PAIR = re.compile(r"([A-Z]{3})?[-/_. ]?([A-Z]{3})(=X| CURNCY)?")
_LEAST_YIELD, _MOST_YIELD = 0.2, 60.0
"""Yields in percent pass the first at some time, and today's is under the second."""
_LARGE = ("USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD")
"""One unit of these is worth more than one of any other common currency."""


def check_way_up(currency: str, base: str, rate: float) -> None:
    """Raise if the price of a currency can only be that of the `base` in it."""
    small = [code for code in (currency, base) if is_a_currency(code) and code not in _LARGE]
    if len(small) == 1 and {currency, base} & {*_LARGE} and (rate > 1) == (small == [currency]):
        raise InputError(
            f"one {currency} would be worth {rate:.4g} {base}, so the rate is upside down: "
            f"{currency}{base} means {base} for one {currency}, so swap the codes in its name"
        )


def pair_in(name: str) -> tuple[str, str] | None:
    """The currencies of a name such as GBPUSD, GBP/USD or JPY=X: a unit, and its price's."""
    match = _PAIR.fullmatch(name.upper())
    return (match[1] or "USD", match[2]) if match and (match[1] or match[3]) else None


@dataclasses.dataclass(frozen=True)
class Market:
    """Everything that was read, whether or not the book holds it."""

    prices: Mapping[str, Prices | InputError]
    offsets: Mapping[str, float]
    """For stamps with a time of day, each symbol's `day_offset`. One new row could not tell it."""

    @classmethod
    def of(
        cls, read: Mapping[str, Prices | InputError], known: Mapping[str, float] | None = None
    ) -> "Market":
        """From the reader's prices, and any offsets that are `known`."""
        dated, offsets = dict(read), dict(known or {})
        for name, prices in read.items():
            if isinstance(prices, InputError) or prices.table.empty:
                continue
            stamps = prices.table.index
            if stamps.tz is not None or not stamps.is_normalized:
                offset = offsets.setdefault(name, periods.day_offset(stamps))
                stamps = periods.trading_dates(stamps, offset)
            dated[name] = dataclasses.replace(
                prices, table=prices.table.set_axis(stamps.as_unit("s").rename("date"))
            )
            if not stamps.is_unique or (len(stamps) > 20 and not are_daily(stamps)):
                dated[name] = InputError("its prices are not daily, and a book needs daily closes")
        return cls(dated, offsets)

    @functools.cached_property
    def known(self) -> KnownAssets:
        """Finds a symbol under any usual spelling."""
        return KnownAssets(self.prices)

    def __getitem__(self, name: str) -> Prices:
        prices = self.prices.get(name)
        if isinstance(prices, InputError):
            raise InputError(str(prices))
        if prices is None or prices.table.empty:
            raise InputError("there are no prices")
        return prices

    def last_date(self, name: str) -> pd.Timestamp:
        """That of a symbol's last price."""
        return self[name].table.index[-1]

    def moves(self, name: str, *, is_yield: bool) -> pd.DataFrame:
        """Log returns and their ranges. A yield has those of a zero-coupon bond of one year."""
        prices = self[name]
        if is_yield:
            levels = prices.table[LEVEL]
            if levels.abs().max() < _LEAST_YIELD or prices.last > _MOST_YIELD:
                raise InputError(
                    f"a dv01 needs a yield in percent, as 4.25 is, and the last is {prices.last:g}"
                )
            refuse_outliers(levels, changes := levels.diff().iloc[1:])
            frame = pd.DataFrame({RETURN: -changes / 100, RANGE: np.nan})
        elif prices.like_a_yield:
            raise InputError(
                "the prices seem to be yields, whose position is a dv01. If they are prices, pass "
                + option("kind", "prices")
            )
        elif prices.fault:
            raise InputError(prices.fault)
        else:
            frame = prices.returns()
        if len(frame) < FEWEST_RETURNS:
            raise InputError(f"there are under the {FEWEST_RETURNS} returns that a model needs")
        return frame

    def route(self, currency: str, base: str, proxies: Mapping[str, str]) -> Route:
        """To the price of a currency in the `base`: one rate, either way up, or a cross of two."""
        if currency == base:
            return ()
        rates: dict[tuple[str, str], tuple[str, int]] = {}
        aliases = [(name, self.known.find(column)) for name, column in proxies.items()]
        for name, column in (*aliases, *((name, name) for name in sorted(self.prices))):
            if column and (pair := pair_in(name)):
                rates.setdefault(pair, (column, 1))
        rates = {pair[::-1]: (column, -1) for pair, (column, _) in rates.items()} | rates
        if (currency, base) in rates:
            return (rates[currency, base],)
        for third in ("USD", "EUR", *(second for _, second in rates)):
            if (currency, third) in rates and (third, base) in rates:
                return rates[currency, third], rates[third, base]
        raise InputError(
            f"there is no exchange rate for {currency}: add a column {currency}{base}, of {base} "
            f"for one {currency}, or {base}{currency} the other way up. A proxy can name the "
            f"column, as in --proxy {base}{currency}=COLUMN (proxies=). If the book is in "
            f"{currency}, pass {option('currency', currency)}"
        )

    def extended(
        self, read: Mapping[str, Prices | InputError], reading: Reading
    ) -> tuple["Market", dict[str, str]]:
        """The market with new rows; and, by symbol, why any of them could not be used."""
        names = {name: name if name in self.prices else self.known.find(name) for name in read}
        read = {new if old is None or old in read else old: read[new] for new, old in names.items()}
        new, prices = Market.of(read, self.offsets), dict(self.prices)
        faults: dict[str, str] = {}
        for name, later in new.prices.items():
            earlier = prices.get(name)
            if not isinstance(earlier, Prices) or earlier.table.empty:
                prices[name] = later
            elif isinstance(later, InputError):
                faults[name] = str(later)
            elif not later.table.empty and later.table.index[-1] >= earlier.table.index[-1]:
                try:
                    prices[name] = _joined(earlier, later, name, reading)
                except InputError as error:
                    faults[name] = str(error)
        return Market(prices, new.offsets), faults


def _joined(earlier: Prices, later: Prices, name: str, reading: Reading) -> Prices:
    """Where they overlap the later holds, since a fresh download may be adjusted anew."""
    old, first = earlier.table, later.table.index[0]
    _check_alike(old, later.table)
    if (before := old[old.index < first]).empty:
        return later
    if (first - before.index[-1]).days > LONGEST_HOLIDAY and first > old.index[-1]:
        raise InputError(
            f"the saved prices end on {show(old.index[-1])}, and the new ones start on "
            f"{show(first)}: give those between too"
        )
    if first in old.index and len(later.table) > 1:
        table = later.table.copy()
        table.iloc[0, 1:] = old.loc[first, [RETURN, RANGE]].to_numpy()
    else:
        past = before[RETURN].dropna().to_numpy()
        later = later.following(before[LEVEL].iloc[-1], past, name, reading)
        table = later.table
    fault = later.fault or (earlier.fault if before[RETURN].iloc[1:].hasnans else "")
    notes = tuple(dict.fromkeys((*earlier.notes, *later.notes)))
    holes = (*earlier.over_holes, *later.over_holes)
    return Prices(pd.concat([before, table]), fault, earlier.like_a_yield, notes, holes)


def _check_alike(old: pd.DataFrame, new: pd.DataFrame) -> None:
    if len(shared := old.index.intersection(new.index)) > 5:
        levels = np.stack([table.loc[shared, LEVEL].to_numpy() for table in (old, new)])
        moves = np.diff(levels / (np.abs(levels).mean(axis=1, keepdims=True) + 1e-300))
        if np.median(np.abs(moves[0] - moves[1])) > 0.5 * np.abs(moves[0]).mean():
            raise InputError(
                "the new prices do not move as the saved ones do on the dates that both have: "
                "check the symbol and the dates, or make the book again from the new prices"
            )

"""What lots are worth in a market, and which of its columns move them."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from ..core.errors import InputError
from ..core.wording import show
from ..dynamics.variances.pretrained import Pretrained
from ..inputs.endings import LONGEST_HOLIDAY
from ..reading.holdings.positions import CASH, SECURITY
from ..reading.options import list_names
from .market import Market, Route, check_way_up

RATE = "rate"
PER_POINT = -100.0
"""The profit of a dv01 of 1 when its yield rises by one percentage point."""
LEAVE_OUT = "To leave a position out, pass --leave-out NAME (leave_out= in Python)"
PROXY = f"{LEAVE_OUT}; to give it another's moves, pass --proxy NAME=OTHER (proxies=)"
_IN_AN_UPDATE = f"{PROXY}. In an update, either needs the positions too"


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


def refuse(faults: Mapping[str, str], advice: str = _IN_AN_UPDATE) -> None:
    """Raise if any symbol has a cause against it. Each cause is given once."""
    whose = defaultdict(list)
    for symbol, cause in faults.items():
        whose[cause].append(symbol)
    if said := [f"for {list_names(symbols)}, {cause}" for cause, symbols in whose.items()]:
        others = [symbol for symbols in list(whose.values())[5:] for symbol in symbols]
        more = [f"and there are faults in {list_names(others)}"] if others else []
        raise InputError(f"{'; '.join(said[:5] + more)}. {advice}")

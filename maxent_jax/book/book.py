"""A book, as users meet it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..api.risk_tests import RiskTests
from ..arrays import Real
from ..compiling.calls import public
from ..core.errors import DataWarning, InputError, check_choice, check_count, warn, warn_each
from ..core.files import PathLike, write_bytes
from ..core.notes import Note, warnings_among
from ..core.wording import show
from ..forecasting.tail_levels import check_levels, check_tails
from ..portfolio.results.portfolio import Portfolio
from ..reading.options import Reading, list_names
from ..reading.prices import LEVEL
from ..report.tables import Summary
from ..saving import archive
from ..scenarios import figures
from ..scenarios.scenarios import Scenarios
from . import building, history, measures
from .doubts import doubts
from .exposures import Exposures
from .factors import Factors
from .pricing import refuse
from .record import BookRecord, encode_book
from .review import Review
from .shocks import shocked_factors, viewed_factors

_LEVELS = (0.01, 0.05)


class BookChange(NamedTuple):
    """What an update did to a book's one-day risk.

    Example:
        >>> book = mj.example_book(end="2026-11-20").update(mj.example_book().prices[-1:])
        >>> book.change.risk.index.tolist()
        ['before', 'markets', 'trades', 'now']
    """

    since: pd.Timestamp
    """The date of the earlier book."""
    risk: pd.DataFrame
    """Its figures, the parts of their change from `markets` and from `trades`, and today's."""
    profit: float
    """What the earlier positions made on the day after that date; NaN if there is none yet."""
    crossed: bool
    """Whether that was a loss beyond their 1% VaR."""


@public
class Book:
    """Positions in money, and their risk under the pretrained joint model.

    Args:
        positions: A frame or a file with a `symbol`, and a `quantity`, a `value` or a `dv01`. It
            may have a `currency`, a `multiplier`, a `kind`, and any columns to group by.
        prices: Daily closes, yields in percent, and exchange rates named as in `GBPUSD`: a frame, a
            file, a folder, or a list of those.
        currency: That of every figure, and of any position that names none.
        proxies: By symbol, another whose moves it takes. A rate such as `"GBPUSD"` may also name
            the column that holds it.
        leave_out: The symbols of positions to leave out. The notes say how much they are.
        paths: How many scenarios to simulate. By default 32,768 for one day. For more days it is
            half that, or a quarter past 200 factors.
        seed: Seeds the simulation.
        quiet: Whether to leave out the lines on standard error that say what was understood.
        **options: Any other argument of `read_returns`, for the prices.

    Raises:
        InputError: If a position has no prices or no exchange rate, is an option, or states a price
            that is far from the last close. The message names each.

    Example:
        >>> positions = {"symbol": ["Cash"], "value": [1e6], "currency": ["USD"]}
        >>> book = mj.Book(positions, mj.example_book().prices, currency="EUR")
        >>> round(book.value)
        914160
    """

    def __init__(
        self,
        positions: Any,
        prices: Any,
        currency: str = "USD",
        *,
        proxies: Any = None,
        leave_out: Sequence[str] = (),
        paths: int | None = None,
        seed: int = 0,
        quiet: bool = True,
        **options: Any,
    ):
        terms = building.checked_terms(currency, proxies, leave_out, paths, seed)
        self.record = building.new_record(
            positions, prices, terms, Reading.of("Book", options), quiet
        )
        warn_each(warnings_among(self._data_notes))

    def __repr__(self) -> str:
        worth = f"worth {self.value:,.0f} {self.currency} on {show(self.date)}"
        return f"<Book: {len(self.record.lots):,} positions, {worth}; see .summary()>"

    @property
    def currency(self) -> str:
        """That of every figure."""
        return self.record.pricing.terms.currency

    @property
    def date(self) -> pd.Timestamp:
        """That of the latest price. The risk is from its close."""
        return self.record.date

    @property
    def value(self) -> float:
        """What the positions and the cash are worth. A future, or a dv01 with no value, has 0."""
        return float(self.record.lots["value"].sum())

    @property
    def positions(self) -> pd.DataFrame:
        """A row for each lot, as it was understood, with any columns to group by."""
        shown = ["symbol", "kind", "currency", "quantity", "factor", "exposure", "value"]
        labels = self.record.labels
        return self.record.lots[shown].join(labels.drop(columns=shown, errors="ignore"))

    @property
    def exposures(self) -> pd.Series:
        """By symbol: its value, a future's notional, or the profit if a yield rises by 1 point."""
        return self.record.lots.groupby("symbol", sort=False)["exposure"].sum()

    @property
    def prices(self) -> pd.DataFrame:
        """The prices, yields and exchange rates that move the book, by trading date."""
        market, factors = self.record.pricing.market, self.record.pricing.factors(self.record.lots)
        return pd.DataFrame({name: market[name].table[LEVEL] for name in factors})

    @property
    def portfolio(self) -> Portfolio:
        """The joint model. A yield is in it as the log price of a one-year zero-coupon bond."""
        return self._factors.portfolio

    @property
    def notes(self) -> tuple[Note, ...]:
        """Everything that was assumed, repaired or doubted."""
        return (*self._data_notes, *self.portfolio.notes)

    @functools.cached_property
    def _data_notes(self) -> list[Note]:
        return [*doubts(self.record), *self.record.notes]

    @functools.cached_property
    def _factors(self) -> Factors:
        factors = Factors(self.record.pricing, self.record.pricing.factors(self.record.lots))
        refuse({str(name): cause for name, cause in factors.portfolio.run.ended.items()})
        return factors

    @functools.cached_property
    def _exposures(self) -> Exposures:
        return Exposures(self.record.lots, self.record.pricing, self._factors.factors)

    def _model_with(self, more: dict[str, bool]) -> Factors:
        """The book's own model, or a wider one if that lacks some of `more` factors."""
        if more.keys() <= self._factors.factors.keys():
            return self._factors
        return Factors(self.record.pricing, dict(sorted((more | self._factors.factors).items())))

    def _simulated(self, horizon: int, *others: pd.DataFrame) -> list[Real]:
        """On one set of scenarios, the profits of the book and of other lots."""
        pricing, each = self.record.pricing, (self.record.lots, *others)
        model = self._model_with(pricing.factors(pd.concat(each)))
        simple = model.simulated(horizon)
        return [Exposures(lots, pricing, model.factors).profit(simple) for lots in each]

    def _groups(self, by: str) -> tuple[Real, pd.Index]:
        """Each lot's group, and the groups' names."""
        columns = self.positions.drop(columns=["quantity", "exposure", "value"])
        alike = [name for name in columns if name.casefold() == str(by).casefold()]
        if not alike:
            raise InputError(
                f"there is no column {by!r} to group by; there are {list_names(columns)}"
            )
        name = by if by in alike else alike[0]
        codes, names = pd.factorize(columns[name].replace("", "(none)"))
        return codes, pd.Index(names, name=name)

    def risk(
        self, horizon: int = 1, levels: Sequence[float] = _LEVELS, *, method: str = "model"
    ) -> pd.Series:
        """Compute the value at risk and the shortfall of the profit, in the book's currency.

        Args:
            horizon: The days for which the positions are held.
            levels: Tail probabilities, such as 0.01 for the VaR at 99% confidence.
            method: `"model"`; or `"historical"`, for plain historical simulation of today's
                exposures over the last 500 days, or as many as there are.

        Returns:
            `mean`, `variance`, `var_0.01`, `es_0.01` and so on. A loss is negative. Divide by
            `value` for shares of the book.

        Example:
            >>> book = mj.example_book()
            >>> bool(book.risk()["es_0.01"] < book.risk()["var_0.01"] < 0)
            True
        """
        check_choice("method", method, ("model", "historical"))
        if method == "model":
            return measures.risk_of(self._simulated(horizon)[0], levels)
        days, most = check_count("horizon", horizon), history.HISTORICAL_DAYS
        profits = history.profits_over(self._factors, self._exposures, days, most)
        return measures.historical_risk(profits, levels)

    def scenarios(self, horizon: int = 1) -> Scenarios:
        """Simulate the moves behind `risk`.

        Args:
            horizon: The days for which the positions are held.

        Returns:
            `Scenarios` whose weights are money, so that the portfolio's figures are profits. The
            columns are each price's simple return, each yield's change in percentage points, each
            currency's return, and the products of those that foreign positions need.

        Example:
            >>> book = mj.example_book()
            >>> bool(np.isclose(book.scenarios().value_at_risk(), book.risk()["var_0.01"]))
            True
        """
        return self._scenarios(self._factors, horizon)

    def _scenarios(self, model: Factors, horizon: int) -> Scenarios:
        exposures = Exposures(self.record.lots, self.record.pricing, model.factors)
        moves = pd.DataFrame(exposures.moves(model.simulated(horizon)), columns=exposures.legs)
        return Scenarios(moves.rename_axis("scenario"), figures.PROFITS, weights=exposures.weights)

    def stress(self, views: Any, horizon: int = 1, *, entropy: Any = "damped") -> Scenarios:
        """Reweight the `scenarios` as little as possible, so that they meet some views.

        Args:
            views: Text such as `"mean(SPY) = -0.08"`, a `View`, or a list of them. Returns are
                fractions, yields change in percentage points, and the `portfolio` is in money.
                A symbol need not be held.
            horizon: The days that the views are about.
            entropy: What "as little" means, as in `Scenarios.stress`.

        Returns:
            Stressed scenarios. `contributions` takes the same views.

        Example:
            >>> book = mj.example_book()
            >>> bool(book.stress("mean(EURUSD) = 0.005").value_at_risk() < book.risk()["var_0.01"])
            True
        """
        model = self._model_with(viewed_factors(views, self.record.pricing))
        return self._scenarios(model, horizon).stress(views, entropy=entropy)

    def contributions(
        self,
        horizon: int = 1,
        levels: Sequence[float] = _LEVELS,
        *,
        by: str = "symbol",
        views: Any = None,
    ) -> pd.DataFrame:
        """Split the `risk` into Euler's parts, which add up to it.

        Args:
            horizon: The days for which the positions are held.
            levels: Tail probabilities, such as 0.01.
            by: Any column of the positions, or `"kind"`, `"currency"` or `"factor"`.
            views: Any views, as for `stress`; or the scenarios that it returned.

        Returns:
            A row for each group, with its `exposure` and its part in each figure.

        Example:
            >>> mj.example_book().contributions(by="desk").index.tolist()
            ['Treasury', 'Americas', 'Asia']
        """
        (groups, names), checked = self._groups(by), check_levels(levels)
        if not isinstance(views, Scenarios):
            views = self.scenarios(horizon) if views is None else self.stress(views, horizon)
        moves, chances = views.returns.to_numpy(), views.probabilities.to_numpy()
        if (legs := views.returns.columns.get_indexer(self._exposures.legs)).min() < 0:
            raise InputError("those scenarios are not this book's: pass the views themselves")
        check_tails(len(moves), checked)
        moves = moves[:, legs]
        per_unit = figures.contributions(moves, chances, checked, moves @ self._exposures.weights)
        weights, exposure = self._exposures.by_group(groups), self.record.lots["exposure"]
        parts = {name: values @ weights for name, values in per_unit.items()}
        return pd.DataFrame({"exposure": np.bincount(groups, exposure)} | parts, names)

    def standalone(
        self, horizon: int = 1, levels: Sequence[float] = _LEVELS, *, by: str = "symbol"
    ) -> pd.DataFrame:
        """Compute the `risk` that each group would have alone, on the book's scenarios.

        Args:
            horizon: The days for which the positions are held.
            levels: Tail probabilities, such as 0.01.
            by: Any column of the positions, or `"kind"`, `"currency"` or `"factor"`.

        Returns:
            A row for each group. Their sum exceeds the book's risk by what is diversified away.

        Example:
            >>> book = mj.example_book()
            >>> bool(book.standalone(by="desk")["es_0.01"].sum() < book.risk()["es_0.01"])
            True
        """
        (groups, names), moves = self._groups(by), self.scenarios(horizon).returns.to_numpy()
        blocks = np.array_split(self._exposures.by_group(groups), len(names) // 256 + 1, axis=1)
        each = [measures.risk_of_each(moves @ weights, levels) for weights in blocks]
        return pd.concat(each).set_axis(names)

    def incremental(
        self, trades: Any, horizon: int = 1, levels: Sequence[float] = _LEVELS
    ) -> pd.Series:
        """Compute the change in `risk` from some trades, on one set of scenarios.

        Args:
            trades: By symbol, how much to buy: shares, contracts, cash, or a yield's dv01. A symbol
                that is not held needs only prices. A frame like the positions can also say the
                currency and the multiplier of a new one.
            horizon: The days for which the positions are held.
            levels: Tail probabilities, such as 0.01.

        Returns:
            Each figure after the trades, less that before. A VaR's is negative if risk is added.

        Example:
            >>> bool(mj.example_book().incremental({"USD": 1e6})["var_0.01"] < 0)
            True
        """
        held, added = self._simulated(horizon, building.traded(self.record, trades))
        return measures.risk_of(held + added, levels) - measures.risk_of(held, levels)

    def hedge(self, symbol: Any, horizon: int = 1, level: float = 0.01) -> pd.Series:
        """Find the trade in one symbol that leaves the least shortfall.

        Args:
            symbol: Any that has prices; or a frame of one unit of it, as `incremental` takes.
            horizon: The days for which the positions are held.
            level: The tail probability of the shortfall.

        Returns:
            The `quantity` to buy, in the terms of `incremental`; its `exposure`; and the book's
            figures after that trade.

        Example:
            >>> bool(mj.example_book().hedge("USD")["quantity"] < 0)
            True
        """
        unit = building.traded(
            self.record, symbol if isinstance(symbol, pd.DataFrame) else {symbol: 1}
        )
        held, each = self._simulated(horizon, unit)
        quantity = measures.best_hedge(held, each, level)
        size = pd.Series({"quantity": quantity, "exposure": quantity * unit["exposure"].sum()})
        return pd.concat([size, measures.risk_of(held + quantity * each, [level])])

    def _profits(self, exposures: Exposures, simple: Real, by: str) -> pd.Series:
        groups, names = self._groups(by)
        return pd.Series(exposures.moves(simple) @ exposures.by_group(groups), names, name="profit")

    def replay(self, start: Any, end: Any = None, *, by: str = "symbol") -> pd.Series:
        """Apply the moves between two closes to today's positions.

        A factor that had no prices then moves as the model expects from those that had, with none
        of its own risk. A warning names it.

        Args:
            start: The date of the first close; or, alone, the name of one of `Book.PERIODS`.
            end: The date of the last close.
            by: What to add the profits up by, as in `contributions`.

        Returns:
            Each group's profit. `attrs["estimated"]` lists the factors whose moves were expected,
            and `attrs["estimated_share"]` is the share of the gross exposure that they move.

        Raises:
            InputError: If the prices do not cover those dates.

        Example:
            >>> book = mj.example_book()
            >>> book.replay("March 2020").equals(book.replay("2020-02-19", "2020-03-23"))
            True
        """
        rows = history.rows_between(self._factors, start, end)
        simple, estimated = history.moves_between(self._factors, *rows)
        profits = self._profits(self._exposures, simple, by)
        profits.attrs = {"estimated": estimated, "estimated_share": self._share_of(estimated)}
        if estimated:
            warn(
                f"{list_names(estimated, 5)} had no prices for some or all of those dates, and so "
                "moved as the model expects from the others",
                DataWarning,
            )
        return profits

    PERIODS = history.PERIODS
    """The named periods of `replay`, each with its first and last close."""

    def _share_of(self, factors: list[str]) -> float:
        lots, pricing = self.record.lots, self.record.pricing
        codes = [c for c in set(lots["currency"]) if any(n in factors for n, _ in pricing.route(c))]
        sizes = lots["exposure"].abs()
        return float(
            sizes[lots["factor"].isin(factors) | lots["currency"].isin(codes)].sum() / sizes.sum()
        )

    def worst(self, days: Sequence[int] = (1, 10, 20)) -> pd.DataFrame:
        """Find the dates whose `replay` loses most.

        Args:
            days: The lengths of the periods to search for.

        Returns:
            By length: the `start` and the `end`, the `profit`, and the `estimated_share`.

        Example:
            >>> mj.example_book().worst().index.tolist()
            [1, 10, 20]
        """
        rows, dates = {}, self._factors.past.index
        for length in (check_count("days", n) for n in np.atleast_1d(days).tolist()):
            profits = history.profits_over(self._factors, self._exposures, length)
            at = int(np.argmin(profits))
            share = self._share_of(history.unknown_between(self._factors, at, at + length))
            rows[length] = dates[at], dates[at + length], profits[at], share
        columns = ["start", "end", "profit", "estimated_share"]
        return pd.DataFrame(list(rows.values()), pd.Index(rows, name="days"), columns)

    def shock(self, moves: Any, others: str = "expected", *, by: str = "symbol") -> pd.Series:
        """Set some factors' moves, of any size, and compute the profit.

        Args:
            moves: By symbol or exchange rate, held or not: a return such as -0.1 or `"-10%"`; or,
                for a yield, a rise in percentage points such as 0.5, or `"50bp"`.
            others: `"expected"`, for the other factors' mean moves given those; or `"fixed"`.
            by: What to add the profits up by, as in `contributions`.

        Returns:
            Each group's profit. `attrs["moves"]` has every factor's move.

        Example:
            >>> profits = mj.example_book().shock({"USDEUR": "-10%"}, "fixed", by="currency")
            >>> float(profits["JPY"])
            0.0
        """
        check_choice("others", others, ("expected", "fixed"))
        shocked = shocked_factors(moves, self.record.lots, self.record.pricing)
        model = self._model_with({name: is_yield for name, (is_yield, _) in shocked.items()})
        rest = np.nan if others == "expected" else 0.0
        logs = np.array([shocked[name][1] if name in shocked else rest for name in model.factors])
        if np.isinf(logs).any() and np.isnan(logs).any():
            raise InputError('nothing can be expected from a price of 0: pass others="fixed"')
        simple = np.expm1(model.expected(logs[None])[0])
        exposures = Exposures(self.record.lots, self.record.pricing, model.factors)
        profits = self._profits(exposures, simple, by)
        profits.attrs = {
            "moves": dict(zip(model.factors, exposures.moves(simple).tolist(), strict=False))
        }
        return profits

    def backtest(self, days: int = 250, levels: Sequence[float] = _LEVELS) -> RiskTests:
        """Test the one-day risk of today's exposures on the last days.

        Each day's forecast sees only earlier prices, and is set against what the same amounts of
        money would have made on that day.

        Args:
            days: How many days to test, if there are that many.
            levels: Tail probabilities, such as 0.01.

        Returns:
            A `RiskTests`, whose `tests` have Basel's `traffic_light`.

        Example:
            >>> len(mj.example_book().backtest(20).forecasts)
            20
        """
        return self._factors.backtest(
            self._exposures, check_count("days", days), check_levels(levels)
        )

    def update(
        self,
        prices: Any = None,
        positions: Any = None,
        *,
        proxies: Any = None,
        leave_out: Sequence[str] = (),
        quiet: bool = True,
        **options: Any,
    ) -> "Book":
        """Make the next book, with the figures that a full run would give.

        Args:
            prices: One or more new rows, or a fresh download that overlaps and replaces the old.
            positions: All the new positions. By default the quantities stay, allowing for splits.
            proxies: More proxies, for the new positions.
            leave_out: More symbols to leave out of them.
            quiet: Whether to leave out the lines on standard error that say what was understood.
            **options: Any other argument of `read_returns`, for the prices.

        Returns:
            A new `Book`, whose `change` says what happened since this one.

        Raises:
            InputError: As `Book` does; or if the new prices do not follow on from the old.

        Example:
            >>> book = mj.example_book(end="2026-11-20").update(mj.example_book().prices[-1:])
            >>> book.risk().equals(mj.example_book().risk())
            True
        """
        if prices is None and positions is None:
            raise InputError("an update needs new prices, new positions, or both")
        old = self.record.pricing.terms
        more = building.checked_terms(old.currency, proxies, leave_out, old.paths, old.seed)
        omitted = [name for name in (*old.leave_out, *more.leave_out) if name not in more.proxies]
        terms = dataclasses.replace(
            old, proxies={**old.proxies, **more.proxies}, leave_out=tuple(dict.fromkeys(omitted))
        )
        given = prices, positions, terms, Reading.of("update", options), quiet
        book = from_record(building.updated(self.record, *given, lambda: self._one_day))
        warn_each(warnings_among(book._data_notes))
        return book

    @property
    def _one_day(self) -> pd.Series:
        return self.risk() if self.record.risk is None else self.record.risk

    @functools.cached_property
    def change(self) -> BookChange | None:
        """What the last `update` did to the one-day risk; None if there has been none."""
        if (earlier := self.record.earlier) is None:
            return None
        pricing, now = self.record.pricing, self.risk()
        new, old = self._simulated(1, pricing.valued(earlier.lots))
        trades = measures.risk_of(new, _LEVELS) - measures.risk_of(old, _LEVELS)
        rows = {"before": earlier.risk, "markets": now - earlier.risk - trades, "trades": trades}
        model, profit = self._model_with(pricing.factors(earlier.lots)), np.nan
        if (row := int(model.past.index.searchsorted(earlier.date, "right"))) < len(model.past):
            simple = history.moves_between(model, row - 1, row)[0]
            profit = float(Exposures(earlier.lots, pricing, model.factors).profit(simple))
        table = pd.DataFrame(rows | {"now": now}).T
        return BookChange(earlier.date, table, profit, bool(profit < earlier.risk["var_0.01"]))

    def summary(
        self, levels: Sequence[float] = _LEVELS, *, by: Any = None, backtest: bool = True
    ) -> Summary:
        """Tabulate the risk, its change, its largest parts, the replays and the backtest.

        Args:
            levels: Tail probabilities. The parts are of the first.
            by: One or more columns to group by. By default, the first with 2 to 20 groups.
            backtest: Whether to run the backtest, which takes about half of the time.

        Returns:
            A `Summary`, which prints as text and shows as HTML in a notebook.

        Example:
            >>> mj.example_book().summary(backtest=False).title
            'Risk on 2026-11-23, in EUR'
        """
        return Review(self, levels, by, backtest).summary()

    def report(
        self,
        path: PathLike,
        levels: Sequence[float] = _LEVELS,
        *,
        by: Any = None,
        backtest: bool = True,
    ) -> None:
        """Write the `summary`, with plots, as one self-contained HTML page.

        Args:
            path: The file to write.
            levels: Tail probabilities. The parts and the plots are of the first.
            by: One or more columns to group by. By default, the first with 2 to 20 groups.
            backtest: Whether to run the backtest.

        Example:
            >>> mj.example_book().report("book.html", backtest=False)
        """
        write_bytes(path, Review(self, levels, by, backtest).page().encode())

    def save(self, path: PathLike) -> None:
        """Write the book, with all its prices, to one file. `load` reads it back.

        Args:
            path: The file to write. It is replaced only once the new one is whole.

        Example:
            >>> mj.example_book().save("book.mj")
            >>> mj.load("book.mj").currency
            'EUR'
        """
        archive.write(path, *encode_book(dataclasses.replace(self.record, risk=self._one_day)))


def from_record(record: BookRecord) -> Book:
    """The book that was saved or updated."""
    book = object.__new__(Book)
    book.record = record
    return book

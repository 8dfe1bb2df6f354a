"""Making a book's record from positions and prices, from the next ones, and from trades."""

import dataclasses
import numbers
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError, check_count
from ..core.frames import to_pandas
from ..core.notes import Note
from ..core.wording import count_text, show
from ..reading.containers.source import source_name
from ..reading.holdings.positions import read_positions
from ..reading.options import Reading, list_names
from ..reading.prices import read_prices
from ..reading.reader import about_file
from ..report.tables import escape_controls
from .lots import resolve
from .market import Market
from .pricing import Pricing, Terms, refuse
from .quotes import checked_currency, is_an_exchange_rate
from .record import BookRecord, Earlier
from .splits import after_splits, check_split_allowed_for


def checked_terms(currency: Any, proxies: Any, leave_out: Any, paths: Any, seed: Any) -> Terms:
    """From a user's arguments."""
    code, unit = checked_currency(currency)
    if unit != 1:
        raise InputError(f"a book is kept in a whole currency, such as {code}; got {currency!r}")
    if not (proxies is None or hasattr(proxies, "items")):
        raise InputError(f'proxies is a mapping such as {{"NEWCO": "SPY"}}; got {proxies!r:.60}')
    named = {} if proxies is None else {str(name): str(other) for name, other in proxies.items()}
    omitted = tuple(map(str, [leave_out] if isinstance(leave_out, str) else leave_out))
    paths = None if paths is None else check_count("paths", paths)
    return Terms(code, named, omitted, paths, check_count("seed", seed, 0))


def new_record(
    positions: Any, prices: Any, terms: Terms, reading: Reading, quiet: bool
) -> BookRecord:
    """From frames or files."""
    market = Market.of(read_prices(prices, reading, quiet=quiet))
    record = _holding(positions, Pricing(market, terms), quiet)
    named = {*terms.leave_out, *(name for name in terms.proxies if not is_an_exchange_rate(name))}
    if unused := sorted(named - {*record.left_out, *record.lots["symbol"]}):
        text = f"no position is named {list_names(unused)}, to leave out or to give a proxy"
        return dataclasses.replace(record, notes=(Note(text, "data"), *record.notes))
    return record


def _holding(positions: Any, pricing: Pricing, quiet: bool) -> BookRecord:
    positions = to_pandas(positions)
    if isinstance(positions, Mapping | pd.Series | list):
        positions = _as_frame(positions)
    name = "the positions" if isinstance(positions, pd.DataFrame) else source_name(positions)
    with about_file(name):
        stated, labels, remarks = read_positions(positions, pricing.market.prices)
    if not quiet:
        said = f"{name}: {count_text(len(stated), 'position')}; {'; '.join(remarks)}"
        print(escape_controls(said), file=sys.stderr)
    lots, left_out, notes = resolve(stated, pricing)
    pricing.check(lots)
    labels = labels.loc[lots.index].reset_index(drop=True)
    notes = [*(Note(f"in the positions, {text}", "remark") for text in remarks[1:]), *notes]
    return BookRecord(lots.reset_index(drop=True), labels, pricing, left_out, tuple(notes))


def _as_frame(positions: Any) -> pd.DataFrame:
    """Numbers by symbol are quantities, unless a Series is named for something else."""
    values = list(positions.values()) if isinstance(positions, Mapping) else list(positions)
    if isinstance(positions, list) or not all(map(np.isscalar, values)):
        return pd.DataFrame(positions)
    header = getattr(positions, "name", None) or "quantity"
    return pd.DataFrame({"symbol": list(map(str, positions.keys())), header: values})


def updated(
    record: BookRecord,
    prices: Any,
    positions: Any,
    terms: Terms,
    reading: Reading,
    quiet: bool,
    risk: Callable[[], pd.Series],
) -> BookRecord:
    """With any new prices and positions. `risk` gives the one-day figures of the old record."""
    before = after = record.pricing.market
    faults: dict[str, str] = {}
    if prices is not None:
        after, faults = before.extended(
            read_prices(prices, reading, quiet=quiet), reading.for_a_panel()
        )
    pricing, (carried, splits) = Pricing(after, terms), after_splits(record.lots, before, after)
    if positions is not None:
        new = _holding(positions, pricing, quiet)
        check_split_allowed_for(new.lots, record.lots, carried)
    elif terms != record.pricing.terms:
        raise InputError("a new proxy, or a new name to leave out, needs the positions too")
    else:
        notes = (*(note for note in record.notes if not note.is_warning), *splits)
        new = BookRecord(pricing.valued(carried), record.labels, pricing, record.left_out, notes)
    needed = {*pricing.factors(new.lots), *new.lots["priced"]} - {""}
    refuse({name: cause for name, cause in faults.items() if name in needed})
    pricing.check(new.lots)
    if prices is not None and all(after[n] is before.prices.get(n) for n in needed):
        raise InputError(
            f"the new prices have no row from {show(record.date)} on for any of the book's "
            f"symbols, such as {list_names(sorted(needed), 3)}"
        )
    # A second update on one date is still compared with the date before.
    if record.earlier is not None and new.date <= record.date:
        return dataclasses.replace(new, earlier=record.earlier)
    return dataclasses.replace(new, earlier=Earlier(record.date, carried, risk()))


def traded(record: BookRecord, trades: Any) -> pd.DataFrame:
    """The valued lots of some trades. A symbol that is held is traded in the terms that it has."""
    lots, pricing, parts = record.lots, record.pricing, []
    if isinstance(trades, Mapping | pd.Series):
        names, others = lots["symbol"].to_numpy(), []
        for symbol, size in trades.items():
            if (
                isinstance(size, bool)
                or not isinstance(size, numbers.Real)
                or not np.isfinite(float(size))
            ):
                raise InputError(f"the trade in {symbol!r} must be a number; got {size!r:.40}")
            column = pricing.market.known.find(str(symbol))
            alike = (names == str(symbol)) | ((lots["priced"] == column) & ~lots["proxied"])
            if alike.any():
                parts.append(lots[alike].iloc[:1].assign(quantity=float(size), principal=0.0))
            elif size:
                is_yield = getattr(pricing.market.prices.get(column or ""), "like_a_yield", False)
                others.append({"symbol": str(symbol), "dv01" if is_yield else "quantity": size})
        trades = pd.DataFrame(others) if others else None
    elif not isinstance(trades, pd.DataFrame):
        raise InputError(
            f'trades are a mapping such as {{"TLT": 500}}, or a frame; got {trades!r:.60}'
        )
    if trades is not None:
        with about_file("the trades"):
            parts.append(resolve(read_positions(trades, pricing.market.prices).lots, pricing).lots)
    if not parts:
        raise InputError("there is no trade")
    new = pricing.valued(pd.concat(parts, ignore_index=True))
    pricing.check(pd.concat([lots, new]))
    return new

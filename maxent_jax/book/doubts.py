"""What a reader of a book's figures should know of its data."""

import numpy as np
import pandas as pd

from ..core.errors import group_warnings
from ..core.notes import Note
from ..core.wording import count_text, show
from ..reading.options import list_names
from ..reading.prices import Prices
from .record import BookRecord


def doubts(record: BookRecord) -> list[Note]:
    """What is left out, stands in, or is behind; and what the reader said of the prices in use."""
    market, factors = record.pricing.market, record.pricing.factors(record.lots)
    read = {name: market[name].notes for name, is_yield in factors.items() if not is_yield}
    behind = {
        name: [f"the last price is that of {show(last)}"]
        for name in factors
        if _weekdays_after(last := market.last_date(name), record.date)
    }
    recent = sorted({date for name in factors for date in market[name].table.index[-2:]})
    return [
        *(Note(text, "data") for text in (*_not_modelled(record), *_skipped(*recent[-2:]))),
        *_of_the_last_row([market[name] for name in factors], record.date),
        *group_warnings(behind),
        *group_warnings(read, "read those alone to see them"),
    ]


def _of_the_last_row(each: list[Prices], today: pd.Timestamp) -> list[Note]:
    notes = []
    if len(each) > 2 and all(prices.closes[-1] == prices.closes[-2] for prices in each):
        notes.append(
            Note("the last prices all repeat those before: check that they are new", "data")
        )
    weekends = [(prices.table.index[-30:].day_of_week > 4).sum() > 5 for prices in each]
    if today.day_of_week == 4 and any(weekends) and not all(weekends):
        text = "the next day is Monday, so it takes in the weekend of anything that trades then"
        notes.append(Note(text, "remark"))
    return notes


def _weekdays_after(start: pd.Timestamp, end: pd.Timestamp) -> int:
    """Up to and including the end."""
    return int(np.busday_count(*np.array([start, end], "M8[D]") + 1))


def _not_modelled(record: BookRecord) -> list[str]:
    lots, left_out, said = record.lots, record.left_out, []
    known = np.nansum(list(left_out.values()))
    gross = lots["exposure"].abs().sum() + known
    if left_out:
        unknown = [name for name, value in left_out.items() if np.isnan(value)]
        money = f"{known:,.0f} {record.pricing.terms.currency}"
        sizes = [f"{money}, or {known / gross:.1%} of the gross exposure"] if known else []
        sizes += [f"an unknown amount for {list_names(unknown)}"] if unknown else []
        said.append(f"the figures leave out {list_names(left_out)}: {', and '.join(sizes)}")
    if len(proxied := lots[lots["proxied"]]):
        pairs = dict(zip(proxied["symbol"], proxied["factor"], strict=True))
        said.append(
            f"{proxied['exposure'].abs().sum() / gross:.1%} of the gross exposure has only the "
            "risk of a proxy: " + ", ".join(f"{a} follows {b}" for a, b in pairs.items())
        )
    return said


def _skipped(before: pd.Timestamp, last: pd.Timestamp) -> list[str]:
    if not (count := _weekdays_after(before, last - pd.Timedelta(days=1))):
        return []
    return [
        f"the last move, from {show(before)} to {show(last)}, spans {count_text(count, 'weekday')} "
        "with no prices: if the markets were open then, give those rows too"
    ]

"""Everything that a book is made from, and the same in the saved format."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.notes import Note
from ..dynamics.variances.pretrained import Pretrained
from ..portfolio.numerics.pretrained import VERSION
from ..portfolio.results.record import check_joint_version
from ..reading.prices import COLUMNS, Prices
from ..saving.archive import Arrays, decode_notes, encode_notes
from .market import Market
from .pricing import Lot, Pricing, Terms

_WEIGHTS = "network."


class Earlier(NamedTuple):
    """The book as it stood before an update."""

    date: pd.Timestamp
    lots: pd.DataFrame
    """With the exposures and values of that date, and quantities that allow for later splits."""
    risk: pd.Series
    """Over one day."""


@dataclasses.dataclass(frozen=True)
class BookRecord:
    """Valued lots, and their market."""

    lots: pd.DataFrame
    labels: pd.DataFrame
    """The other columns of the positions."""
    pricing: Pricing
    left_out: dict[str, float]
    notes: tuple[Note, ...]
    """About the positions."""
    earlier: Earlier | None = None
    risk: pd.Series | None = None
    """The one-day figures that were saved, for the next update to compare with."""

    @functools.cached_property
    def date(self) -> pd.Timestamp:
        """That of the latest price that moves the book."""
        return max(map(self.pricing.market.last_date, self.pricing.factors(self.lots)))


def encode_book(record: BookRecord) -> tuple[dict[str, Any], Arrays]:
    """The manifest and the arrays."""
    market, earlier = record.pricing.market, record.earlier
    read = {name: each for name, each in market.prices.items() if isinstance(each, Prices)}
    tables = [prices.table for prices in read.values()]
    arrays: Arrays = {
        "dates": np.concatenate([table.index.to_numpy("M8[D]") for table in tables]),
        "prices": np.concatenate([table.to_numpy() for table in tables]),
        "lengths": np.array(list(map(len, tables))),
    }
    arrays |= {_WEIGHTS + name: x for name, x in record.pricing.network.weights.items()}
    facts = ("fault", "like_a_yield", "notes", "over_holes")
    manifest = {
        "lots": record.lots.to_dict("list"),
        "labels": record.labels.to_dict("list"),
        "terms": dataclasses.asdict(record.pricing.terms),
        "symbols": {name: {key: getattr(read[name], key) for key in facts} for name in read},
        "unread": {name: str(error) for name, error in market.prices.items() if name not in read},
        "day_offsets": market.offsets,
        "left_out": {name: None if np.isnan(v) else v for name, v in record.left_out.items()},
        "notes": encode_notes(record.notes),
        "risk": None if record.risk is None else record.risk.to_dict(),
        "network": record.pricing.network.arguments(),
        "joint_version": VERSION,
        "earlier": earlier
        and {
            "date": earlier.date.isoformat(),
            "lots": earlier.lots.to_dict("list"),
            "risk": earlier.risk.to_dict(),
        },
    }
    return {"book": manifest}, arrays


def decode_book(manifest: dict[str, Any], arrays: Arrays) -> BookRecord:
    """The inverse of `encode_book`."""
    check_joint_version(manifest["joint_version"])
    ends, prices = np.cumsum(arrays["lengths"])[:-1], dict[str, Prices | InputError]()
    parts = np.split(arrays["dates"].astype("M8[s]"), ends), np.split(arrays["prices"], ends)
    for (name, facts), dates, values in zip(manifest["symbols"].items(), *parts, strict=True):
        table = pd.DataFrame(values, pd.DatetimeIndex(dates, name="date"), COLUMNS)
        lists = {key: tuple(facts[key]) for key in ("notes", "over_holes")}
        prices[name] = Prices(table, **facts | lists)
    prices |= {name: InputError(cause) for name, cause in manifest["unread"].items()}
    terms = Terms(**manifest["terms"] | {"leave_out": tuple(manifest["terms"]["leave_out"])})
    weights = {n.removeprefix(_WEIGHTS): x for n, x in arrays.items() if n.startswith(_WEIGHTS)}
    network, lots = Pretrained(weights, **manifest["network"]), _lots(manifest)
    pricing = Pricing(Market(prices, manifest["day_offsets"]), terms, network)
    left_out = {name: np.nan if v is None else v for name, v in manifest["left_out"].items()}
    earlier = manifest["earlier"] and Earlier(
        pd.Timestamp(manifest["earlier"]["date"]),
        _lots(manifest["earlier"]),
        pd.Series(manifest["earlier"]["risk"], dtype=float),
    )
    labels, notes = pd.DataFrame(manifest["labels"], lots.index), decode_notes(manifest["notes"])
    risk = manifest["risk"] and pd.Series(manifest["risk"], dtype=float)
    return BookRecord(lots, labels, pricing, left_out, notes, earlier, risk)


def _lots(manifest: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(manifest["lots"])[[*Lot._fields, "exposure", "value"]]

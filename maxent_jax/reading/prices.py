"""Reading prices together with their returns, so that a single new row can carry a series on."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..arrays import Real
from ..core.errors import InputError, held_warnings
from ..core.frames import DOUBT, OVER_HOLES, RANGE, RETURN, to_pandas
from ..core.wording import show
from ..preparing.splits import likely_splits, nearest_split
from .containers.sections import Contents
from .containers.source import source_name
from .containers.typed import section_of_frame
from .folders import files_in, joined
from .options import Reading, option
from .panels import Extras, file_stem, read_file
from .returns import Returns
from .series import PARKINSON, true_width
from .tables.roles import is_like_a_ticker
from .vocabulary import Role, role

LEVEL = "level"
COLUMNS = [LEVEL, RETURN, RANGE]


class PriceReading(Reading):
    """How to read files whose prices are wanted as well as their returns."""

    keeps_levels: ClassVar[bool] = True

    @classmethod
    def like(cls, reading: Reading) -> "PriceReading":
        """With the same options, for a panel."""
        return cls(**dataclasses.asdict(reading.for_a_panel()))


@dataclasses.dataclass(frozen=True)
class Prices:
    """One symbol's prices, or its yields."""

    table: pd.DataFrame
    """By date: the `level` as written, the log `return` without splits, and the `range`."""
    fault: str = ""
    """Why it has no log returns, as a yield that goes below zero has none."""
    like_a_yield: bool = False
    notes: tuple[str, ...] = ()
    """What the reader doubted or repaired."""
    over_holes: tuple[str, ...] = ()
    """The dates of large returns that span a hole."""
    first_bar: tuple[float, float] = (np.nan, np.nan)
    """As in `Levels`. The first row's range is known once the close before it is."""

    @classmethod
    def of(cls, read: Returns) -> "Prices":
        """From a column that was read with its levels."""
        assert read.levels is not None
        (levels, bar, fault), attrs = read.levels, read.series.attrs
        if read.kind == "returns":
            fault = f"it seems to hold returns. If they are prices, pass {option('kind', 'prices')}"
        values = np.full((len(levels), 3), np.nan)
        values[:, 0], rows = levels.to_numpy(), levels.index.get_indexer(read.series.index)
        values[rows, 1] = read.series.to_numpy()
        values[rows, 2] = np.nan if read.ranges is None else read.ranges.to_numpy()
        notes = [note for note in (*read.warnings, *read.repairs) if note != attrs.get(DOUBT)]
        table, holes = pd.DataFrame(values, levels.index, COLUMNS), attrs.get(OVER_HOLES, ())
        return cls(table, fault, DOUBT in attrs, tuple(map(str, notes)), tuple(holes), bar)

    @functools.cached_property
    def closes(self) -> Real:
        """The levels."""
        return self.table[LEVEL].to_numpy()

    @property
    def last(self) -> float:
        """The latest level."""
        return float(self.closes[-1])

    def returns(self) -> pd.DataFrame:
        """As `read_frame` gives them."""
        frame = self.table.loc[self.table[RETURN].notna(), [RETURN, RANGE]]
        frame.attrs = {OVER_HOLES: list(self.over_holes)} if self.over_holes else {}
        return frame

    def following(self, close: float, past: Real, name: str, reading: Reading) -> "Prices":
        """With a return on the first row too, from the `close` and the returns before that row."""
        first, date = float(self.closes[0]), self.table.index[0]
        if min(first, close) <= 0:
            fault = f"the price on {show(date)} is {first:g}, which has no logarithm"
            return dataclasses.replace(self, fault=fault)
        move = np.log(first) - np.log(close)
        moves, notes = np.r_[past, move, self.table[RETURN].dropna()], self.notes
        suspects = likely_splits(moves) if abs(move) > 0.3 else []
        dates, others = reading.splitting
        is_dated = abs(move) > 0.15 and (name, date.date()) in dates
        if is_dated or (others != "keep" and len(past) in [split.at for split in suspects]):
            jump = f"the move on {show(date)}, from {close:g} to {first:g},"
            if not (is_dated or others == "adjust" or ("*", date.date()) in dates):
                fault = (
                    f"{jump} looks like a split. If the price is wrong, or in other units, correct "
                    "it. Otherwise take the move out with "
                    f"{option('splits', 'adjust')}, or keep it with {option('splits', 'keep')}"
                )
                return dataclasses.replace(self, fault=fault)
            move += np.log(nearest_split(moves, len(past)).ratio)
            notes += (f"{jump} adjusted as for a split",)
        table = self.table.copy()
        table.iloc[0, 1:] = move, true_width(*self.first_bar, move) ** 2 / PARKINSON
        return dataclasses.replace(self, table=table, notes=notes)


def read_prices(given: Any, reading: Reading, *, quiet: bool) -> dict[str, Prices | InputError]:
    """By symbol, from frames, files and folders. A symbol's fault matters only if it is used."""
    reading = PriceReading.like(reading)
    if reading.kind not in (None, "prices"):
        raise InputError(f"prices and yields are needed as they are, so drop {option('kind')}")
    found: dict[str, Prices | InputError] = {}
    for source in as_sources(given):
        for symbol, prices in _read_source(source, reading, quiet).items():
            _add(found, symbol, prices)
    if not found:
        raise InputError("give the prices: a frame, a file or a folder")
    return found


def _add(found: dict[str, Prices | InputError], symbol: str, prices: Prices | InputError) -> None:
    """Two files may share a symbol, such as an exchange rate, if they agree on it."""
    earlier = found.setdefault(symbol, prices)
    tables: Any = [getattr(each, "table", pd.DataFrame()) for each in (earlier, prices)]
    if earlier is not prices and not tables[0].equals(tables[1]):
        found[symbol] = InputError("two files give it different prices: remove one, or join them")


def as_sources(given: Any) -> list[Any]:
    """One source of prices or a list of them, as the reader takes them."""
    return list(map(_as_source, given if isinstance(given, list | tuple) else [given]))


def _as_source(given: Any) -> Any:
    """A frame, a mapping of series, or one row of a frame, as the contents of a file."""
    given = to_pandas(given)
    if isinstance(given, Mapping) and not any(map(np.isscalar, given.values())):
        given = pd.DataFrame(dict(given))
    elif isinstance(given, pd.Series) and not isinstance(given.index, pd.DatetimeIndex):
        given = given.to_frame().T.infer_objects()
    if isinstance(given, pd.Series | pd.DataFrame):
        return Contents([section_of_frame(pd.DataFrame(given))], [], name="the prices")
    if isinstance(given, str | os.PathLike) or hasattr(given, "read"):
        return given
    raise InputError(
        "prices must be a frame with dates and a column for each symbol, a file or a folder; got "
        f"{given!r:.60}"
    )


def _read_source(source: Any, reading: Reading, quiet: bool) -> dict[str, Prices | InputError]:
    """A file of one series gives it the file's name, and any symbol that the file has for it."""
    files: Sequence[Any] = joined(list(files_in([source])), reading)
    found: dict[str, Prices | InputError] = {}
    aliases: dict[str, list[Prices | InputError]] = {}
    for file in files:
        is_path = isinstance(file, str | os.PathLike)
        stem = file_stem(Path(file)) if is_path else source_name(file)
        try:
            with held_warnings() as held:
                options = {"quiet": quiet or len(files) > 1, "by_ticker": True}
                read = read_file(file, reading, None, **options, extras=Extras(ranges=True))
        except InputError as error:
            if len(files) == 1:
                raise
            read = {stem: error}
        for key, column in read.items():
            prices = _checked(column, held if len(read) == 1 else [], source_name(file))
            own = key if isinstance(column, InputError) else str(column.series.name)
            if len(read) == 1 and is_path and role(own) == Role.UNKNOWN and is_like_a_ticker(own):
                aliases.setdefault(own, []).append(prices)
            _add(found, key if len(read) > 1 else stem if is_path else own, prices)
    return {name: each[0] for name, each in aliases.items() if len(each) == 1} | found


def _checked(column: Returns | InputError, warnings: list[Any], name: str) -> Prices | InputError:
    if isinstance(column, InputError):
        return column
    prices = Prices.of(column._replace(warnings=[*warnings, *column.warnings]))
    if not isinstance(prices.table.index, pd.DatetimeIndex):
        raise InputError(
            f"{name}: it has no dates, so it is not a table of prices. A book's positions come "
            "before its prices or, in an update, go in --positions (positions= in Python)"
        )
    return prices

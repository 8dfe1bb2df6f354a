"""Taking out of a column's moves what no holder earned: splits, rolls, and stray prices."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.wording import count_text, show
from ..preparing.splits import Split, likely_splits, nearest_split, stray_prices
from ..season.calendar import days_of
from .kinds import is_from_crsp
from .options import option
from .series import find_bars
from .tables.price_table import PriceTable
from .vocabulary import (
    Role,
    is_previous,
    names_a_contract,
    names_a_factor,
    names_a_percent_change,
    owner,
    plain,
)

SMALLEST_SPLIT = 0.09
"""Eleven for ten, as a log move. A smaller difference from an adjusted close is a dividend."""
_CHANGES_OF_UNITS = (1e-3, 1e-2, 1e2, 1e3)
_LONG_AGO = 1500
"""After so many days, no forecast depends on whether one move was real."""


@dataclasses.dataclass
class Moves:
    """The differences of some levels, or of their logarithms. NaN is one that is left out."""

    table: PriceTable
    column: int
    symbol: str | None
    levels: pd.Series
    lines: Any
    values: Any
    holes: Any
    """The moves that span a hole in the dates, and so may be of any size."""
    repairs: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)

    @property
    def known(self) -> Any:
        """The values, with 0 for those that are left out or span a hole."""
        values = np.nan_to_num(self.values)
        values[self.holes] = 0.0
        return values

    def when(self, at: int) -> str:
        """The date of a move, in words."""
        label = self.levels.index[at + 1]
        return f"on {show(label)}" if isinstance(label, pd.Timestamp) else f"at row {label + 1}"

    def described(self, at: int) -> str:
        """A move, in words."""
        before, after = self.levels.iloc[at : at + 2]
        side = "fall" if after < before else "rise"
        return f"the {side} {self.when(at)}, from {before:g} to {after:g},"

    def on(self, dates: list[Any]) -> Any:
        """The positions of the moves on some dates."""
        index = self.levels.index
        if dates and not isinstance(index, pd.DatetimeIndex):
            raise InputError(f"it has no dates, so pass {option('splits', 'adjust')}")
        days = np.array(dates, "M8[D]").astype(int)
        return np.flatnonzero(np.isin(days_of(index[1:]), days)) if dates else days

    def take_out(self, splits: list[Split]) -> None:
        """Adjust for some splits. A move that fits no ratio is left out."""
        for at, ratio in splits:
            self.values[at] += np.log(ratio)
        self.report([at for at, _ in splits], "jump", "adjusted as for a split")

    def report(self, changed: Any, noun: str, done: str, by: int | None = None) -> None:
        """Note what was done to the moves at some positions, if any, and `by` which column."""
        if len(changed):
            self.table.consulted.add(by)
            last = "the last " if len(changed) > 1 else ""
            counted = count_text(len(changed), noun)
            self.repairs.append(f"{counted} {done}, {last}{self.when(changed[-1])}")

    def fields(self) -> list[int]:
        """The other columns that are about the same series."""
        table, grid = self.table, self.table.grid
        if grid.roles[self.column] > Role.PRICE and len(table.numeric) > 2:
            return []
        whose, dates = owner(grid.fields[self.column]), table.date_column_for(self.column)
        whose = whose if grid.roles[self.column] <= Role.PRICE else frozenset()
        return [
            i
            for i in range(grid.named)
            if i not in (self.column, dates) and whose <= set(plain(grid.fields[i]).split())
        ]


def leave_out_rolls(moves: Moves) -> None:
    """A move from one contract, or one symbol, to the next is only the gap between their prices."""
    table, names = moves.table, moves.table.grid.names
    for i in moves.fields():
        named = names_a_contract(names[i]) or table.grid.roles[i] == Role.SYMBOL
        if not named or len(set(table.sampled(i))) < 2:
            continue
        labels = pd.Series(table.text_on(i, moves.lines)).str.strip().replace("", None).ffill()
        codes = pd.factorize(labels)[0]
        rolls = np.flatnonzero((np.diff(codes) != 0) & (codes[:-1] >= 0) & ~np.isnan(moves.values))
        if len(rolls) <= 0.2 * len(moves.values):
            moves.values[rolls] = np.nan
            moves.report(rolls, "return", f"left out where {names[i]!r} changes", i)


def adjust_prices(moves: Moves) -> None:
    """Use what the file says of splits, and then look for those that it does not mention."""
    adjusted = moves.table.grid.roles[moves.column] == Role.ADJUSTED
    adjusted = adjusted or _adjust_by_returns(moves)
    if not adjusted:
        _adjust_by_factors(moves)
    _adjust_on_named_dates(moves)
    if not (np.abs(moves.known) > 0.3).any():
        return
    if moves.table.reading.knows_codes:
        _leave_out_strays(moves)
    if not _is_like_crypto(moves):
        _settle_splits(moves, adjusted)
    for at in np.flatnonzero(np.abs(moves.known) > np.log(4))[:1]:
        if moves.table.reading.splitting.others != "keep":
            moves.warnings.append(
                f"{moves.described(at)} is taken as a real move: if it was a split, give its date "
                f"to {option('splits')}"
            )


def _adjust_by_returns(moves: Moves) -> bool:
    """By an adjusted close, a return or a previous close. True if it allows for every split."""
    table, crsp = moves.table, is_from_crsp(moves.table, moves.column)
    if not (crsp or (np.abs(moves.values) > SMALLEST_SPLIT / 2).any()):
        return False
    for i in sorted(moves.fields(), key=table.grid.roles.__getitem__):
        for stated in _stated_moves(moves, i):
            gaps = np.abs(stated - moves.values)
            if not np.mean(gaps < 0.1 * np.abs(moves.values) + 1e-3) > 0.6:
                continue
            name, splits = table.grid.names[i], np.flatnonzero(gaps > SMALLEST_SPLIT)
            if crsp and table.grid.roles[i] == Role.RETURN:
                moves.values = np.where(np.isnan(stated), moves.values, stated)
                moves.repairs.append(f"returns taken from {name!r}, which allows for splits")
                table.consulted.add(i)
            else:
                moves.values[splits] = stated[splits]
                moves.report(splits, "split", f"adjusted by {name!r}", i)
            # Other columns may have been computed from these prices, splits and all.
            return (crsp or table.grid.roles[i] == Role.ADJUSTED) and not np.isnan(stated[-1])
    return False


def _stated_moves(moves: Moves, column: int) -> list[Any]:
    """The log moves that another column gives, under each reading of it."""
    role, name = moves.table.grid.roles[column], moves.table.grid.names[column]
    role = Role.RETURN if names_a_percent_change(name) else role
    if role not in (Role.ADJUSTED, Role.RETURN) and not is_previous(name):
        return []
    values = moves.table.numbers_on(column, moves.lines)
    with np.errstate(invalid="ignore", divide="ignore"):
        if role == Role.ADJUSTED:
            candidates = [np.diff(np.log(values))]
        elif role == Role.RETURN:
            candidates = [np.log1p(values[1:]), np.log1p(values[1:] / 100)]
            candidates = [values[1:], values[1:] / 100] if "log" in plain(name) else candidates
        else:
            candidates = [np.log(moves.levels.to_numpy() / values)[1:]]
    return [np.where(np.isfinite(stated), stated, np.nan) for stated in candidates]


def _adjust_by_factors(moves: Moves) -> None:
    """A column has each split's ratio or their running product, either way up.

    The right reading leaves the smallest moves. That may be none, if the prices were adjusted.
    """
    for i in (i for i in moves.fields() if names_a_factor(moves.table.grid.names[i])):
        name, factors = moves.table.grid.names[i], _factors(moves, i)
        factors = factors + (plain(name) == "facpr")  # CRSP counts only the new shares.
        logs = pd.Series(np.log(np.where(factors > 0, factors, np.nan)))
        events, running = logs.fillna(0).to_numpy()[1:], np.diff(logs.ffill().bfill().fillna(0))
        steps = running if (events[1:] * events[:-1]).any() else events
        best = min([0 * steps, steps, -steps], key=lambda shift: np.abs(moves.known + shift).sum())
        moves.values += best
        moves.report(np.flatnonzero(np.abs(best) > 1e-6), "return", f"adjusted by {name!r}", i)


def _factors(moves: Moves, column: int) -> Any:
    """A column's numbers, with those that are written as 5:4 or as 2 for 1."""
    cells = pd.Series(moves.table.text_on(column, moves.lines), dtype=object)
    values = moves.table.numbers_on(column, moves.lines)
    unread = np.isnan(values) & (cells != "").to_numpy()
    shares = (
        cells[unread]
        .str.extract(r"^\s*(\d+\.?\d*)[ -]*(?::|/|for)[ -]*(\d+\.?\d*)\s*$")
        .astype(float)
    )
    values[unread] = shares[0] / shares[1]
    return values


def _adjust_on_named_dates(moves: Moves) -> None:
    """A split that the user dates need not look like one, but the price must have jumped."""
    table, index = moves.table, moves.levels.index
    header = table.grid.names[moves.column]
    names = ("", moves.symbol, header, header.split(" ")[-1], table.name.rpartition(".")[0])
    for date in (date for name, date in table.reading.splitting.dates if name in names):
        jumps = [at for at in moves.on([date]).tolist() if abs(moves.known[at]) > 0.15]
        if not jumps and index[0].date() < date <= index[-1].date():
            raise InputError(f"a split is dated {date}, and the price did not jump on that day")
        moves.take_out([nearest_split(moves.known, at) for at in jumps])


def _leave_out_strays(moves: Moves) -> None:
    strays = stray_prices(moves.known)
    for at in strays:
        moves.values[at : at + 2] = np.nan, moves.values[at : at + 2].sum()
    if strays:
        more = f", as are {len(strays) - 1:,} earlier ones" if strays[1:] else ""
        moves.warnings.append(
            f"{moves.described(strays[-1])} is undone on the next row, so that price is left out "
            f"as a wrong value{more}. If it is real, pass --missing off (missing=False in Python)"
        )


def _is_like_crypto(moves: Moves) -> bool:
    """Whether it trades all week and moves a lot. Such a market has crashes, and no splits."""
    index, sizes = moves.levels.index, np.abs(moves.known)
    if not isinstance(index, pd.DatetimeIndex):
        return False
    weekends = (index[1:20_000].day_of_week > 4) & (sizes[:19_999] > 0)
    daily = np.sqrt(_bars_a_day(index)) * 1.25 * np.mean(sizes * (sizes < 0.35))
    return bool(weekends.mean() > 0.2 and daily > 0.018)


def _bars_a_day(index: pd.Index) -> float:
    dated = isinstance(index, pd.DatetimeIndex)
    return len(index) / (1 + np.count_nonzero(np.diff(days_of(index)))) if dated else 1.0


def _settle_splits(moves: Moves, adjusted: bool) -> None:
    table, (dates, others) = moves.table, moves.table.reading.splitting
    bars_a_day, widths = _bars_a_day(moves.levels.index), None
    if bars := find_bars(table, moves.column):
        high, low = (table.numbers_on(i, moves.lines)[1:] for i in bars[:2])
        with np.errstate(invalid="ignore", divide="ignore"):
            widths = np.log(high / low)
    suspects = likely_splits(moves.known, widths, bars_a_day)
    named = moves.on([date for name, date in dates if name == "*"])
    chosen = [split for split in suspects if others == "adjust" or split.at in named]
    if adjusted and others is None:  # No share moves a hundredfold, but pence become pounds.
        chosen = [
            split
            for split in suspects
            if split in chosen or np.isclose(split.ratio, _CHANGES_OF_UNITS).any()
        ]
    elif others is None:
        rest = [split for split in suspects if split not in chosen]
        _refuse_or_leave_out(moves, rest, len(moves.values) - _LONG_AGO * bars_a_day)
    moves.take_out(chosen)


def _refuse_or_leave_out(moves: Moves, suspects: list[Split], long_ago: float) -> None:
    if not suspects:
        return
    (at, ratio), earlier = suspects[-1], [moves.when(split.at) for split in suspects[-6:-1]]
    shares = f"{ratio:g}-for-1 " if ratio > 1.5 else f"1-for-{1 / ratio:g} " if ratio < 1 else ""
    cause = f"{moves.described(at)} looks like an unadjusted {shares}split"
    cause += f", as do moves {', '.join(earlier)}" if earlier else ""
    cause += ", or a file that was cut off" if at + 1 == len(moves.values) else ""
    adjust, keep = option("splits", "adjust"), option("splits", "keep")
    if at >= long_ago:
        some = "; to adjust only some, give --splits their dates as well as keep" if earlier else ""
        raise InputError(f"{cause}: take it out with {adjust}, or keep it with {keep}{some}")
    moves.values[[split.at for split in suspects]] = np.nan
    moves.warnings.append(f"{cause}, so its return is left out. If it was real, pass {keep}")

"""Finding a table of holdings, which has a name on each row where prices have a date."""

import dataclasses
import functools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ..cell_kinds import kind
from ..containers.delimited import TextSection
from ..containers.sections import SAMPLE, Record, Section
from ..containers.separators import SPACES, advice_on_extra_cells, find_separator, records, split
from ..numbers import parse_numbers, readings
from ..options import Parsed
from ..vocabulary import plain
from .words import HEADS, NAMES, Field, field_of

IsAsset = Callable[[str], bool]
_COUNTERS = ("", "no", "nr", "row", "rank", "index", "unnamed 0")
_ENDING_CASH = ["Cash Report", "Data", "Ending Cash", "Base Currency Summary"]
_CASH_IN_NAV = ["Net Asset Value", "Data", "Cash"]


class Row(NamedTuple):
    """One row's cells."""

    place: str
    """Where it is, for a message."""
    cells: list[str]
    fault: str = ""
    """Why it could not be cut into cells. They are then only a guess."""

    def __call__(self, column: int | None) -> str:
        """The cell in a column, which is empty if the row has none."""
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        """How many of its cells are not empty."""
        return sum(map(bool, self.cells))


@dataclasses.dataclass(frozen=True)
class HoldingsTable:
    """A row for each position. Totals and footers are still among them."""

    header: list[str]
    rows: list[Row]
    separator: str
    skipped: int
    """Rows of titles, and of other tables."""
    accounts: int
    """How many times the header comes."""

    @functools.cached_property
    def fields(self) -> list[Field]:
        """What each column's header announces."""
        return list(map(field_of, self.header))

    def columns(self, *wanted: Field) -> list[int]:
        """Those that hold any of these fields."""
        return [i for i, field in enumerate(self.fields) if field in wanted]

    def first(self, wanted: Field) -> int | None:
        """The first column that holds a field."""
        return next(iter(self.columns(wanted)), None)

    def has_numbers(self, column: int) -> bool:
        """Whether any cell of a column is a number."""
        return any(_is_amount(row(column)) for row in self.rows)

    def counts_rows(self, column: int) -> bool:
        """Whether a column only numbers the rows, from 0 or from 1."""
        cells = [row(column) for row in self.rows if _is_amount(row(column))]
        return plain(self.header[column]) in _COUNTERS and _are_counts(cells)

    def numbers(self, columns: list[int], *, small: bool) -> Parsed:
        """Some columns by (row, column), under one decimal mark.

        Holdings differ by any factor, so a jump says nothing of the mark, as it does for prices.
        Numbers that are `small`, as weights are, have no thousands to separate.
        """
        cells = np.array([row(i) for row in self.rows for i in columns], dtype=object)
        name = self.header[columns[0]] or str(columns[0] + 1)
        point = parse_numbers(cells, name, ".")
        settled = small and not any("," in cell for cell in cells)
        comma = point if settled else parse_numbers(cells, name, ",")
        differ = np.abs(point.values - comma.values) > 0
        if lead := int(comma.faults.sum()) - int(point.faults.sum()):
            chosen = point if lead > 0 else comma
        elif not differ.any():
            chosen = point
        else:
            chosen = point if self._mark(cells[differ][0], small) == "." else comma
        shape = len(self.rows), len(columns)
        return Parsed(chosen.values.reshape(shape), chosen.faults.reshape(shape), chosen.explain)

    def _mark(self, cell: str, small: bool) -> str:
        """The decimal mark of a cell such as 1,125, whose own column does not settle it."""
        if small:
            return "." if "." in cell else ","
        others = (readings(text) for row in self.rows[:SAMPLE] for text in row.cells)
        if lead := sum(int(np.isnan(comma)) - int(np.isnan(point)) for point, comma in others):
            return "." if lead > 0 else ","
        if self.separator == "," or ("." in cell and self.separator != ";"):
            return "."
        low, high = sorted(readings(cell), key=abs)
        raise InputError(
            f"cannot tell whether {cell!r} is {low:g} or {high:g}: write the numbers with no "
            "separator of thousands, or with four decimals"
        )


def _are_counts(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _is_amount(cell: str) -> bool:
    """Eight digits may be a date, but are a number too."""
    return kind(cell) == "n" or (kind(cell) == "d" and cell.isdigit())


def rows_of(section: Section, is_asset: IsAsset) -> tuple[list[Row], str]:
    """The rows of a section, without comments, and any separator of their cells."""
    if isinstance(section, TextSection):
        written, separator = _records_of_text(section.text, is_asset)
    else:
        written, separator = section.records(0, 0), section.separator
    rows = []
    for at, cells, fault, _ in written:
        row = Row(f"{section.unit} {section.first_line + at}", cells, fault)
        if row(0).startswith("# "):  # NumPy writes its header as a comment.
            cells[0] = cells[0].removeprefix("# ")
            if row.filled < 2 or not _is_header(row, is_asset):
                continue
        rows += [row] if row.filled else []
    return _open_positions(rows), separator


def _records_of_text(text: str, is_asset: IsAsset) -> tuple[Iterator[Record], str]:
    """The rows of a text, under the separator that suits holdings."""
    lines = text.split("\n")
    filled = [line for line in lines if line.strip()][:SAMPLE]
    separator = _separator(filled, is_asset)
    if separator == SPACES and any(re.search(r"\S {2,}\S", line) for line in filled):
        lined_up = [re.sub(r"\s{2,}", "\t", line.strip()) for line in lines]
        # One space may then be part of a name, unless it also parts some row's cells.
        if not any(is_asset(c.split()[0]) and not is_asset(c) for c in _cells(lined_up)):
            lines, separator = lined_up, "\t"
    widths = Counter(len(split(line, separator)) for line in filled)
    return records(lines, separator, max(widths, key=lambda w: w * widths[w])), separator


def _cells(lines: list[str]) -> Iterator[str]:
    return (cell for line in lines[:SAMPLE] for cell in split(line, "\t") if cell)


def _separator(lines: list[str], is_asset: IsAsset) -> str:
    """The one that sets most assets and headers in cells of their own, or else that of prices."""

    def score(separator: str) -> float:
        rows = [row for line in lines if len(row := split(line, separator)) > 1]
        assets = len({cell for row in rows for cell in row if is_asset(cell)})
        headers = sum(any(field_of(cell) in HEADS for cell in row[:40]) for row in rows[:30])
        return assets if separator in (SPACES, ":", "=") else assets + headers

    best = max(("\t", ";", "|", ",", ":", "=", SPACES), key=score)
    if score(best):
        return best
    if len(lines) == 1:  # One line holds all the weights, so a comma is no decimal mark.
        return next((mark for mark in "\t;," if mark in lines[0]), SPACES)
    return find_separator("\n".join(lines))


def _open_positions(rows: list[Row]) -> list[Row]:
    """Of an Interactive Brokers statement, the positions and the cash. Of any other file, all."""
    positions = [row for row in rows if row(0) == "Open Positions"]
    if (
        not positions
        or positions[0](1) != "Header"
        or not {"Symbol", "Value"} <= set(positions[0].cells)
    ):
        return rows
    header = positions[0].cells
    kept = [positions[0], *(row for row in positions if row(1) == "Data" and row(2) != "Lot")]
    cash = [(row, row(4)) for row in rows if row.cells[:4] == _ENDING_CASH]
    cash += [(row, row(6)) for row in rows if row.cells[:3] == _CASH_IN_NAV]
    for row, value in cash[:1]:
        cells = {"Symbol": "Cash", "Value": value}
        kept.append(Row(row.place, [cells.get(name, "") for name in header]))
    return kept


def find_table(rows: list[Row], separator: str, is_asset: IsAsset) -> HoldingsTable:
    """Locate the table, and turn it if its assets run across."""
    skipped = 0
    if (across := _row_of_names(rows, is_asset)) is not None:
        names, *rest = rows[across:]
        used = [row for row in rest if _holds_data(row)]
        for row in used:
            if fault := row.fault or _too_wide(row, names.cells, separator):
                raise InputError(row.place + fault)
        skipped, rows = len(rows) - len(used) - 1, _turned([names, *used], is_asset)
        at = 0 if _heads_dates(rows[0], is_asset) else None
    else:
        at = next((i for i, row in enumerate(rows[:30]) if _has_dates_across(row)), None)
    at = _known_header(rows, is_asset) if at is None else at
    start = _first_position(rows, is_asset) if at is None else at + 1
    if at is None and start and _may_head(rows[start - 1], rows[start], is_asset):
        at = start - 1
    if at is None:
        width = max(len(row.cells) for row in rows[start:])
        return HoldingsTable([""] * width, rows[start:], separator, skipped + start, 1)
    header, body = _header(rows[at].cells, rows[start:], is_asset)
    kept, accounts = _own_rows(rows[at].cells, body, is_asset)
    sizes = [i for i, name in enumerate(header) if field_of(name) in HEADS] or range(len(header))
    kept = [
        row._replace(fault=row.fault or _too_wide(row, header, separator))
        if any(_is_amount(row(i)) for i in sizes)
        else row
        for row in kept
    ]
    if not kept:
        raise InputError("it has no rows under its header")
    skipped += at + len(body) - len(kept) - (accounts - 1)
    return HoldingsTable(header, kept, separator, skipped, accounts)


def _too_wide(row: Row, header: list[str], separator: str) -> str:
    if not any(cell and not cell.startswith("#") for cell in row.cells[len(header) :][:1]):
        return ""
    advice = advice_on_extra_cells(separator)
    return f" has {len(row.cells)} fields, and the header names {len(header)}{advice}"


def _row_of_names(rows: list[Row], is_asset: IsAsset) -> int | None:
    """The row that names the assets, if they run across. A lone row of numbers counts too."""
    head = rows[:SAMPLE]
    places = [(r, c) for r, row in enumerate(head) for c, s in enumerate(row.cells) if is_asset(s)]
    across = Counter(r for r, _ in dict.fromkeys((r, head[r](c)) for r, c in places))
    down = Counter(c for _, c in places)
    for at, count in across.most_common(1):
        others = [cell for cell in head[at].cells if not is_asset(cell)]
        if count >= max(down.values()) and not any(map(_is_amount, others)) and at + 1 < len(rows):
            beneath = (rows[at + 1](c) for r, c in places if r == at)
            return at if count > 1 or all(map(_is_amount, beneath)) else None
    if len(rows) == 1 and all(_is_amount(cell) for cell in rows[0].cells if cell):
        return 0
    return None


def _holds_data(row: Row) -> bool:
    """A row with a date and no weights is kept, so that it becomes an error."""
    return kind(row(0)) == "d" or (row.filled > 1 and any(map(_is_amount, row.cells)))


def _turned(rows: list[Row], is_asset: IsAsset) -> list[Row]:
    """Each column as a row, with any that labels the rows first, and none that counts them."""
    width = max(len(row.cells) for row in rows)
    turned = [Row(f"column {i + 1}", [row(i) for row in rows]) for i in range(width)]
    turned = [row for row in turned if row(0) or (row.filled and not _are_counts(row.cells[1:]))]
    return sorted(
        turned, key=lambda r: (not _heads_dates(r, is_asset), not _is_header(r, is_asset))
    )


def _heads_dates(row: Row, is_asset: IsAsset) -> bool:
    """Whether a column, now turned into a row, holds the dates."""
    cells = [cell for cell in row.cells[1:20] if cell]
    dates = sum(kind(cell) == "d" for cell in cells) > len(cells) / 2
    return not is_asset(row(0)) and bool(cells) and (dates or field_of(row(0)) == Field.DATE)


def _has_dates_across(row: Row) -> bool:
    cells = [cell for cell in row.cells[1:] if cell]
    dates = all(kind(cell) == "d" for cell in cells)
    return len(cells) > 1 and dates and (not row(0) or field_of(row(0)) in (*NAMES, Field.DATE))


def _is_header(row: Row, is_asset: IsAsset) -> bool:
    """Whether a row holds only names, and one of them says how much is held."""
    if any(kind(cell) in "nd" for cell in row.cells):
        return False
    return any(field_of(cell) in HEADS and not is_asset(cell) for cell in row.cells)


def _gives_units(row: Row, is_asset: IsAsset) -> bool:
    """Whether a row only continues the header above it, with a percent sign and the like."""
    text = " ".join(row.cells)
    return "%" in text and not re.search(r"\d|\w{4}", text) and not any(map(is_asset, row.cells))


def _lists_trades(row: Row) -> bool:
    return row.filled > 2 and Field.TRADE in map(field_of, row.cells)


def _known_header(rows: list[Row], is_asset: IsAsset) -> int | None:
    """The first header with numbers under it. One that heads any asset is better."""
    candidates = []
    headers = [i for i, row in enumerate(rows[:2000]) if _is_header(row, is_asset)]
    headers = [i for i in headers if not (i - 1 in headers and _gives_units(rows[i], is_asset))]
    for at, end in zip(headers, [*headers[1:], len(rows)], strict=False):
        sizes = [i for i, name in enumerate(rows[at].cells) if field_of(name) in HEADS]
        shift = int(len(rows[at].cells) == 1)  # R does not head the column of names.
        beneath = [row for row in rows[at + 1 : at + 4] if rows[at].filled > 1 or row.filled < 3]
        if any(_is_amount(row(i)) or _is_amount(row(i + shift)) for row in beneath for i in sizes):
            wide = rows[at].filled > 1
            held = any(is_asset(cell) for row in rows[at + 1 : end] for cell in row.cells)
            if wide or not _may_head(rows[at + 1], rows[min(at + 2, len(rows) - 1)], is_asset):
                candidates.append((_lists_trades(rows[at]), not held, not wide, at))
    if candidates and min(candidates)[0]:
        raise InputError(
            "it lists trades, and not what is held: export the positions. If a column of buys and "
            'sells only says which are long, head that column "side"'
        )
    return min(candidates)[-1] if candidates else None


def _first_position(rows: list[Row], is_asset: IsAsset) -> int:
    """In a table whose header says nothing, the start of the rows around the first asset."""
    numbered = [i for i, row in enumerate(rows) if any(map(_is_amount, row.cells))]
    if not numbered:
        raise InputError("it has no column of numbers")
    held = [i for i in numbered if any(map(is_asset, rows[i].cells))]
    start = (held or numbered)[0]
    column = next((i for i, cell in enumerate(rows[start].cells) if is_asset(cell)), None)
    while start and not _may_head(above := rows[start - 1], rows[start], is_asset):
        if not is_asset(above(column)) and (start - 1 not in numbered or above(0).endswith(":")):
            break
        start -= 1
    return start + (start + 1 in numbered and _may_head(rows[start], rows[start + 1], is_asset))


def _may_head(row: Row, below: Row, is_asset: IsAsset) -> bool:
    """Whether a row stands over another as its header. pandas heads a series with ",0"."""
    if any(is_asset(cell) and is_asset(below(i)) for i, cell in enumerate(row.cells)):
        return False
    if not any(map(_is_amount, row.cells)):
        return row.filled >= below.filled - 1 and len(row.cells) >= below.filled
    return bool(below(0)) and (not row(0) or field_of(row(0)) in NAMES) and len(row.cells) > 1


def _header(cells: list[str], body: list[Row], is_asset: IsAsset) -> tuple[list[str], list[Row]]:
    """The header, with each name over its column and joined to any row of units; and the rest."""
    if body and all(len(row.cells) == len(cells) + 1 for row in body[:3]):
        counted = _are_counts([row(0) for row in body[:3]])
        if counted or (len(cells) == 1 and any(is_asset(row(0)) for row in body)):
            cells = ["", *cells]
    if body and _gives_units(body[0], is_asset):
        return [f"{name} {body[0](i)}".strip() for i, name in enumerate(cells)], body[1:]
    return cells, body


def _own_rows(header: list[str], body: list[Row], is_asset: IsAsset) -> tuple[list[Row], int]:
    """The rows under the header or its repeats, and how many of those there are.

    A list of trades may follow the positions. Any other table may hold more of them.
    """
    kept: list[Row] = []
    names = [cell for cell in header if cell]
    other: Row | None = None
    accounts = 1
    for row in body:
        if [cell for cell in row.cells if cell] == names:
            accounts, other = accounts + 1, None
        elif row.filled > 1 and _is_header(row, is_asset) and not any(map(is_asset, row.cells)):
            other = row
        elif other is None:
            kept.append(row)
        elif not _lists_trades(other) and any(
            field_of(name) in HEADS and _is_amount(row(i)) for i, name in enumerate(other.cells)
        ):
            raise InputError(
                f"another table of holdings starts at {other.place}: put its rows under the first "
                "header, or delete it"
            )
    return kept, accounts

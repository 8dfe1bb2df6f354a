"""What a table's rows of data look like, as against its titles and footers."""

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence

from ..core.errors import InputError
from .cells import COLUMNS, SAMPLE, Rows, is_name_or_month, kind, kinds
from .counted import are_months, are_row_numbers, are_unix_times
from .numbers import is_missing, readings
from .vocabulary import Role, is_total, role


@dataclasses.dataclass(frozen=True)
class Shape:
    """The width of a row of data, and which of its cells hold the date and the numbers."""

    width: int
    dates: int | None
    numbers: list[int]
    stamp: str | None
    """The pattern of the dates, if they are spelled as bare numbers."""
    columns: list[Sequence[str]]
    """The first columns of some neighbouring rows."""

    @classmethod
    def of(cls, rows: Rows) -> "Shape":
        """The shape that most of the last rows have."""
        latest = [row for row in rows if any(row)][-SAMPLE:]
        typical = [row for row in latest if set(kinds(row[:COLUMNS])) & {"n", "d"}]
        if not any("n" in kinds(row) or len(row) > 1 for row in typical):
            raise InputError("it has no column of numbers")
        typical = [row for row in typical if "n" in kinds(row[:COLUMNS])] or typical
        width = Counter(map(len, typical)).most_common(1)[0][0]
        columns: list[Sequence[str]] = list(
            zip(*(row[:COLUMNS] for row in typical if len(row) == width), strict=True)
        )
        found = [kinds(column) for column in columns]
        dated = [i for i, k in enumerate(found) if k.count("d") > 0.4 * len(k)]
        dated.sort(key=lambda i: is_name_or_month(columns[i][-1]))  # `Mar24` may be a contract.
        stamp = None
        if not dated and width > 1:
            dated, stamp = _stamped(columns)
        numbers = [i for i, k in enumerate(found) if k.count("n") > k.count("t") and i not in dated]
        return cls(width, dated[0] if dated else None, numbers, stamp, columns)

    @property
    def has_row_numbers(self) -> bool:
        """Whether the first column counts the rows."""
        return are_row_numbers(self.columns[0][1:])

    def is_date(self, cell: str) -> bool:
        """Whether a cell is spelled as this table's dates may be."""
        return bool(re.fullmatch(self.stamp, cell)) if self.stamp else kind(cell) == "d"

    def fits(self, row: list[str]) -> bool:
        """Whether a row is data."""
        found = [kind(row[i]) for i in self.numbers if i < len(row)]
        if self.dates is None:
            return len(row) >= self.width and "n" in found and not {"t", "d"} & set(found)
        if len(row) <= max(self.dates, 1):
            return False
        if not self.is_date(row[self.dates]):  # Of series side by side, one may have ended.
            return is_missing(row[self.dates]) and len(row) >= self.width and "dn" in kinds(row)
        return not is_name_or_month(row[self.dates]) or bool({"n", "m"} & set(found))

    def nearly_fits(self, row: list[str], neighbour: list[str]) -> bool:
        """Whether a row just outside the table is too like data to pass for a title or a footer."""
        if self.dates is None:
            wordy = any(re.search(r"[^\W\d]{2}.*[ :]|^# |^\W+$|©", cell) for cell in row)
            plausible = "n" in kinds(row) or not wordy
            return len(row) == self.width and plausible and not is_total(row[0])
        if len(row) < self.width:
            return False
        cell = row[self.dates]
        shared = [i for i in self.numbers if kind(row[i]) == "n"]
        if sum(map(str.isdigit, cell)) > len(cell) / 2:
            return bool(shared)
        if is_total(cell) or role(cell) == Role.DATE or not self.fits(neighbour):
            return False
        pairs = ((readings(row[i]), readings(neighbour[i])) for i in shared if i < len(neighbour))
        return any(
            abs(a - b) < 0.2 * abs(b)
            for ours, theirs in pairs
            for a, b in zip(ours, theirs, strict=True)
        )


def _stamped(columns: list[Sequence[str]]) -> tuple[list[int], str | None]:
    """The column of yyyymm or of Unix times, which single cells cannot tell from numbers."""
    for i, cells in enumerate(columns[:3]):
        if are_months(cells):
            return [i], r"\d{6}(?:\.0+)?"
    for i, cells in enumerate(columns[:2]):
        if are_unix_times(cells) and (i == 0 or set(kinds(columns[0])) == {"t"}):
            return [i], r"-?\d+(?:\.\d*)?"
    return [], None

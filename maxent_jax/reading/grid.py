"""The body of a table, and reading its cells."""

import csv
import dataclasses
import functools
import io
import re
from typing import Any

import numpy as np
import pandas as pd

from ..core import limits
from ..core.errors import InputError
from .numbers import COMMON_MISSING, is_plausible
from .vocabulary import Role

SPACES = " "
"""As a separator, any run of spaces and tabs."""
Rows = list[list[str]]


@dataclasses.dataclass(frozen=True)
class Grid:
    """The cells of the table, as text."""

    names: list[str]
    roles: list[Role]
    date_column: int | None
    body: str
    separator: str
    first_line: int
    skipped: int
    """Rows of titles, metadata and footers."""
    header: list[str]

    @functools.cached_property
    def _length(self) -> int:
        count = self.body.count("\n") + 1
        if count > limits.OBSERVATIONS:
            raise InputError(f"it has {count:,} rows, over the limit of {limits.OBSERVATIONS:,}")
        return count

    def read_plain(
        self, numbers: list[int], dates: int | None
    ) -> tuple[dict[int, Any], Any] | None:
        """The fast way, for bare numbers and ISO dates with nothing amiss. Otherwise None."""
        if self.separator == SPACES:
            return None
        lines = self.first_line + np.arange(self._length)
        try:
            frame = pd.read_csv(
                io.BytesIO(self.body.encode(errors="replace")),
                sep=self.separator,
                header=None,
                dtype=dict.fromkeys(numbers, float),
                parse_dates=[] if dates is None else [dates],
                date_format="ISO8601",
                na_values=COMMON_MISSING,
                keep_default_na=False,
                low_memory=False,
            )
        except (ValueError, IndexError):
            return None
        if frame.shape != (len(lines), len(self.names)) or frame.isna().all(axis=1).any():
            return None
        columns = {i: frame[i].to_numpy() for i in numbers}
        if not all(map(is_plausible, columns.values())):
            return None
        if dates is None:
            return columns, lines
        plain = isinstance(frame[dates].dtype, np.dtype) and frame[dates].dtype.kind == "M"
        return (
            (columns | {dates: frame[dates].to_numpy()}, lines)
            if plain and frame[dates].notna().all()
            else None
        )

    def read(self, wanted: list[int]) -> tuple[dict[int, Any], Any]:
        """The text of the wanted columns, and each row's line in the file, without empty rows."""
        width, count = len(self.names), self._length
        try:
            # One byte is kept of unwanted cells, which is quick, and shows whether they are empty.
            frame = pd.read_csv(
                io.BytesIO(self.body.encode(errors="replace")),
                sep=r"\s+" if self.separator == SPACES else self.separator,
                names=range(width + 1),
                dtype={i: object if i in wanted else "S1" for i in range(width + 1)},
                index_col=False,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
        except pd.errors.ParserError:
            frame = None
        if (
            frame is not None
            and len(frame) == count
            and not frame[width].to_numpy().astype(bool).any()
        ):
            filled = np.any([frame[i].to_numpy().astype(bool) for i in range(width)], axis=0)
            columns = {i: frame[i].to_numpy() for i in wanted}
            lines = self.first_line + np.arange(count)
            titles = [
                (self.header[i], columns[i]) for i in wanted if self.header and self.header[i]
            ]
            commented = re.search(r"\n#(?!\S*[A-Z/#!])", self.body)
            suspect = commented or any(title in column for title, column in titles)
            if not suspect:
                return {i: column[filled] for i, column in columns.items()}, lines[filled]
        return self._read_slowly(wanted)

    def _read_slowly(self, wanted: list[int]) -> tuple[dict[int, Any], Any]:
        """Row by row: past comments and repeated headers, and naming the line of a ragged row."""
        width, rows, lines, line = len(self.names), [], [], self.first_line
        reader = _reader(self.body.split("\n"), self.separator, strict=True)
        try:
            for cells in reader:
                cells = [cell.strip() for cell in cells]
                comment = (
                    bool(cells)
                    and cells[0].startswith("#")
                    and not re.match(r"#\S*[A-Z/#!]", cells[0])
                )
                cells += [""] * (width - len(cells))
                if any(cells) and not comment and cells[:width] != self.header:
                    if any(cells[width:]):
                        raise InputError(
                            f"line {line} has {len(cells)} fields, and the table has {width}: "
                            "is there a separator inside an unquoted number?"
                        )
                    rows.append([cells[i] for i in wanted])
                    lines.append(line)
                line = self.first_line + reader.line_num
        except csv.Error as error:
            raise InputError(f"line {line}: a quotation mark is out of place ({error})") from None
        table = np.array(rows, dtype=object).reshape(-1, len(wanted))
        return dict(zip(wanted, table.T, strict=True)), np.array(lines, dtype=int)

    @functools.cached_property
    def sample(self) -> Rows:
        """Rows from the start, the end and across the table."""
        step = max(len(self.body) // 40, 1)
        starts = {self.body.rfind("\n", 0, at) + 1 for at in range(0, len(self.body), step)}
        ends = {self.body.rfind("\n") + 1}
        rows = [
            split(self.body[at : at + 10**5].partition("\n")[0], self.separator)
            for at in sorted(starts | ends)
        ]
        return [row + [""] * (len(self.names) - len(row)) for row in rows if any(row)]


def _reader(lines: list[str], separator: str, *, strict: bool = False) -> Any:
    lines = (
        [line.strip().replace("\t", " ") for line in lines]
        if separator == SPACES
        else [line.rstrip(" ") for line in lines]
    )
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def split(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(_reader([line[:100_000]], separator), [])]

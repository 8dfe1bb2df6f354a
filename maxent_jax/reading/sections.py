"""The tables of a file that holds several, and choosing among them."""

import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

from ..core.errors import InputError
from .cells import is_name_or_month, kinds, split
from .options import option

_GAP = re.compile(r"\n[,;|\t \n](?:(?<=\n)|[,;|\t ]*\n)(?:[,;|\t ]*\n)*")
"""Blank lines. Testing the second character first makes the search several times as quick."""
_MOST_GAPS, _MOST_TITLE_LINES = 5000, 30


@dataclasses.dataclass(frozen=True)
class Section:
    """Delimited text that holds one table."""

    text: str
    title: str = ""
    first_line: int = 1
    unit: str = "line"
    """What a message calls a line of it."""

    @classmethod
    def of_rows(cls, rows: Iterable[Iterable[Any]], title: str = "", **more: Any) -> "Section":
        """A section with one line for each row of values."""
        text = io.StringIO()
        cells = ([_as_text(value) for value in row] for row in rows)
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(cells)
        return cls(text.getvalue(), title, **more)


def _as_text(value: Any) -> str:
    if isinstance(value, float):  # A spreadsheet holds 20240111 as a float.
        return repr(value).removesuffix(".0")
    return "" if value is None else " ".join(str(value).splitlines())


def divide(section: Section, separator: str) -> list[Section]:
    """Cut where rows of data, a blank line, a new heading and more data follow one another.

    The same header again, with no title, carries the table on: downloads are often joined so.
    """
    text, starts, header = section.text, [0], None
    titles = [""]
    for gap in itertools.islice(_GAP.finditer(text), _MOST_GAPS):
        before = text[max(gap.start() - 2**17, 0) : gap.start()].rsplit("\n", 2)[-2:]
        if not _are_data(before, separator):
            continue
        heading = _heading(text, gap.end(), separator)
        if not heading or len(split(heading[-1], separator)) < 2:
            continue
        if header is None:
            first = _heading(text, 0, separator, most=2000) or [""]
            header, titles[0] = first[-1], _title(first)
        if heading != [header]:
            starts.append(gap.end())
            header = heading[-1]
            titles.append(_title(heading))
    if len(starts) == 1:
        return [section]
    return [
        Section(text[a:b], title, section.first_line + text.count("\n", 0, a), section.unit)
        for a, b, title in zip(starts, [*starts[1:], len(text)], titles, strict=True)
    ]


def _are_data(lines: list[str], separator: str) -> bool:
    return len(lines) == 2 and all(_is_data(split(line, separator)[:12]) for line in lines)


def _is_data(row: list[str]) -> bool:
    found = kinds(row)
    if len(row) < 2 or not row[0]:
        return False
    if "d" in found and not is_name_or_month(row[found.index("d")]):
        return bool(set(found) & {"n", "m"}) or found[0] == "d"
    return found.count("n") > found.count("t") or (found[0] == "n" and len(row) == 2)


def _heading(text: str, at: int, separator: str, most: int = _MOST_TITLE_LINES) -> list[str]:
    """The filled lines from `at` down to two rows of data. Empty if those do not come soon."""
    lines: list[str] = []
    for _ in range(most):
        end = text.find("\n", at)
        line, at = (text[at:], len(text)) if end < 0 else (text[at:end], end + 1)
        lines += [line] * bool(line.strip(",;|\t "))
        if _are_data(lines[-2:], separator):
            return lines[:-2]
        if end < 0:
            break
    return []


def _title(heading: list[str]) -> str:
    return " ".join(heading[-2].strip(',;|\t "').split())[:70] if len(heading) > 1 else ""


def contents(sections: Sequence[Section]) -> str:
    """The tables by number and title, for a message."""
    shown = [f"{i} {one.title!r}" if one.title else str(i) for i, one in enumerate(sections, 1)]
    return ", ".join(shown[:20]) + ", ..." * (len(shown) > 20)


def choose(sections: Sequence[Section], wanted: str | int) -> int:
    """The position of the table with this title, this number from 1, or these words in a title."""
    text = str(wanted).casefold().strip()
    titles = [section.title.casefold() for section in sections]
    if titles.count(text) == 1:
        return titles.index(text)
    if text.isdecimal() and 1 <= int(text) <= len(sections):
        return int(text) - 1
    found = [i for i, title in enumerate(titles) if all(word in title for word in text.split())]
    if len(found) != 1:
        raise InputError(
            f"{'several tables fit' if found else 'it has no table'} {wanted!r}: "
            f"give {option('table')} one of the numbers {contents(sections)}"
        )
    return found[0]

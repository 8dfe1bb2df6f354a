"""Tables that print as text in a terminal and as HTML in a notebook."""

import dataclasses
import html
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .text import escaped

_WIDTH = 78


def number(value: Any, digits: int = 5) -> str:
    """A value for a cell. A missing number is a dash."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.2f}" if 1000 <= abs(value) < 1e12 else f"{value:.{digits}g}"
    return label(value)


def label(value: Any) -> str:
    """An index label or a name, on one line and with no control characters."""
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        value = value.date()
    return escaped(str(value))


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows of text. The columns in `left` are set left, and the rest right."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] | None = None
    left: tuple[int, ...] = (0,)

    @classmethod
    def of(cls, frame: pd.DataFrame, digits: int = 5) -> "Table":
        """A frame, with its index as the first column."""
        rows = [
            [label(row[0]), *(number(v, digits) for v in row[1:])] for row in frame.itertuples()
        ]
        return cls(rows, [label(frame.index.name or ""), *map(label, frame.columns)])

    @classmethod
    def of_facts(cls, facts: Sequence[tuple[str, str]], more: Sequence[tuple[str, str]]) -> "Table":
        """Two equally long lists of names and values, side by side."""
        return cls([[*a, *b] for a, b in zip(facts, more, strict=True)], left=(0, 1, 2))

    def lines(self, width: int = 0) -> list[str]:
        """The table as text, spread out to `width` if it is narrower."""
        rows = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        spare, odd = divmod(
            max(width - sum(widths) - 2 * (len(widths) - 1), 0), max(len(widths) - 1, 1)
        )
        if spare < 12:
            widths = [
                w + (spare if i else odd) * (i > 0 or bool(width)) for i, w in enumerate(widths)
            ]
        lines = [
            "  ".join(
                c.ljust(w) if i in self.left else c.rjust(w)
                for i, (c, w) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in rows
        ]
        return [lines[0], "-" * max(map(len, lines)), *lines[1:]] if self.header else lines

    def html(self) -> str:
        """The table as HTML, with every cell escaped."""

        def row(cells: Sequence[str], tag: str) -> str:
            sides = ["left" if i in self.left else "right" for i in range(len(cells))]
            pairs = zip(cells, sides, strict=True)
            return (
                "<tr>"
                + "".join(
                    f'<{tag} style="text-align:{s}">{html.escape(c)}</{tag}>' for c, s in pairs
                )
                + "</tr>"
            )

        body = "".join(row(cells, "td") for cells in self.rows)
        head = f"<thead>{row(self.header, 'th')}</thead>" if self.header else ""
        return f"<table>{head}<tbody>{body}</tbody></table>"


@dataclasses.dataclass(frozen=True, repr=False)
class Summary:
    """A title, tables and notes. Print it, or leave it last in a notebook cell."""

    title: str
    tables: Sequence[Table]
    notes: Sequence[str] = ()

    def as_text(self) -> str:
        """The summary as plain text."""
        width = max([_WIDTH, *(len(line) for table in self.tables for line in table.lines())])
        lines = [label(self.title).center(width).rstrip(), "=" * width]
        for table in self.tables:
            lines += [*table.lines(width), "=" * width]
        return "\n".join(lines + [textwrap.fill(label(note), width) for note in self.notes])

    def as_html(self) -> str:
        """The summary as a fragment of HTML."""
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        tables = "".join(table.html() for table in self.tables)
        return f"<div><h3>{html.escape(self.title)}</h3>{tables}{notes}</div>"

    __repr__ = as_text
    _repr_html_ = as_html

"""What the user said about how to read a file."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from ..core.errors import InputError, check_choice

KINDS = ("prices", "returns", "changes")
ORIGINS = {"1900": "1899-12-30", "1904": "1904-01-01", "1960": "1960-01-01", "1970": "1970-01-01"}
"""Day zero for spreadsheets, for old Mac spreadsheets, for SAS and Stata, and for R."""


@dataclasses.dataclass(frozen=True)
class Reading:
    """How to read a file. `read_returns` explains the fields."""

    column: str | int | None = None
    kind: str | None = None
    start: Any = None
    end: Any = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    select: Any = None
    table: str | int | None = None
    missing: Any = None
    origin: str | int | None = None
    date_column: str | int | None = None

    def __post_init__(self) -> None:
        if self.kind is not None:
            check_choice("kind", self.kind, KINDS)
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal must be "." or ","; got {self.decimal!r}')
        if self.origin is not None:
            check_choice("origin", str(self.origin), ORIGINS)

    @property
    def markers(self) -> list[str]:
        """What the user named as standing for a missing value."""
        return [marker for marker in _texts(self.missing) if marker != "off"]

    @property
    def knows_codes(self) -> bool:
        """Whether codes such as -999 are recognised without being named."""
        return self.missing is not False and "off" not in _texts(self.missing)

    @property
    def selection(self) -> list[tuple[str | None, str]]:
        """The values that the wanted rows hold, each with its column's name if that was given."""
        if isinstance(self.select, Mapping):
            return [(str(name), str(value).strip()) for name, value in self.select.items()]
        return [(None, value) for value in _texts(self.select)]


def _texts(given: Any) -> list[str]:
    if given is None or isinstance(given, bool):
        return []
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [str(item).strip() for item in (given if several else [given])]


def option(name: str, value: object = None) -> str:
    """An option as both the command and the function spell it, for a message."""
    if value is None:
        return f"--{name.replace('_', '-')} ({name}= in Python)"
    return f"--{name} {value} ({name}={value!r} in Python)".replace("'", '"')


def listing(names: Iterable[object]) -> str:
    """Some names, for a message."""
    shown = [repr(name) for name in names]
    return ", ".join(shown[:20]) + f" and {len(shown) - 20:,} more" * (len(shown) > 20)


def counted(count: int, noun: str = "row") -> str:
    """A count and its noun, for a message."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def show(date: Any) -> str:
    """A date with no empty time of day, for a message."""
    return str(date).removesuffix(" 00:00:00+00:00").removesuffix(" 00:00:00")

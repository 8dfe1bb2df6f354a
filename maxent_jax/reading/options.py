"""What the user said about how to read a file, and a column that has been read by those options."""

import contextlib
import dataclasses
import datetime
import zoneinfo
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..core.errors import InputError, check_choice

KINDS = ("prices", "returns", "changes")
ORIGINS = {"1900": "1899-12-30", "1904": "1904-01-01", "1960": "1960-01-01", "1970": "1970-01-01"}
"""Day zero for spreadsheets, for old Mac spreadsheets, for SAS and Stata, and for R."""
_SPLIT_WORDS = ("adjust", "keep")


class Splitting(NamedTuple):
    """What to do with the jumps that look like splits."""

    dates: list[tuple[str, datetime.date]]
    """The true splits, each with its asset: "" for the only one, or "*" for any suspected."""
    others: str | None
    """`"adjust"` or `"keep"`, or None to stop at them."""

    @classmethod
    def of(cls, splits: Any) -> "Splitting":
        """From the option `splits`."""
        words = {text for text in _texts(splits) if text in _SPLIT_WORDS}
        named = [text.rpartition("=") for text in _texts(splits) if text not in _SPLIT_WORDS]
        with contextlib.suppress(ValueError):
            dates = [(name, datetime.datetime.fromisoformat(day).date()) for name, _, day in named]
            if len(words) < 2:
                return cls(dates, next(iter(words), None))
        raise InputError(
            'splits must be "adjust" or "keep", or dates such as 2020-08-31 or AAPL=2020-08-31; '
            f"got {splits!r:.60}"
        )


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
    keep: str | None = None
    timezone: str | None = None
    splits: Any = None
    keeps_levels: ClassVar[bool] = False
    """Whether the values themselves are wanted, even from a column that gives no returns."""

    def __post_init__(self) -> None:
        if self.kind is not None:
            check_choice("kind", self.kind, KINDS)
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal must be "." or ","; got {self.decimal!r}')
        if self.origin is not None:
            check_choice("origin", str(self.origin), ORIGINS)
        if self.keep is not None:
            check_choice("keep", self.keep, ("last", "first"))
        if self.timezone is not None:
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (zoneinfo.ZoneInfoNotFoundError, ValueError, TypeError, OSError):
                raise InputError(
                    f"there is no time zone {self.timezone!r}: name one as Europe/Berlin, or UTC"
                ) from None
        Splitting.of(self.splits)

    @classmethod
    def of(cls, function: str, options: Mapping[str, Any], **more: Any) -> Self:
        """From the keyword arguments of a public function."""
        for name in options.keys() - {field.name for field in dataclasses.fields(cls)}:
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
        return cls(**options, **more)

    @property
    def splitting(self) -> "Splitting":
        """What was said of splits."""
        return Splitting.of(self.splits)

    def for_a_panel(self) -> "Reading":
        """With each bare date of a split marked as being of no asset in particular."""
        said = _texts(self.splits)
        marked = [text if "=" in text or text in _SPLIT_WORDS else f"*={text}" for text in said]
        return dataclasses.replace(self, splits=marked or None)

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


def list_names(names: Iterable[object], most: int = 20) -> str:
    """Some names, for a message."""
    shown = [repr(name) for name in names]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


class Parsed(NamedTuple):
    """Values, and the rows that gave none. A fault is an error only if its row is wanted."""

    values: Any
    faults: Any
    explain: Callable[[int], str]
    """What is wrong with the row at a position, without its line number."""
    skipped: Any = None
    """Which of the faults are times that the clocks skipped, and so harmless with no value."""

    @classmethod
    def whole(cls, values: Any) -> "Parsed":
        """A column with no faults."""
        return cls(values, np.zeros(len(values), dtype=bool), str)

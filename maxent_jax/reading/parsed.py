"""A column that has been read as far as it can be."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Parsed(NamedTuple):
    """Values, and the rows that gave none. A fault is an error only if its row is wanted."""

    values: Any
    faults: Any
    explain: Callable[[int], str]
    """What is wrong with the row at a position, without its line number."""

    @classmethod
    def whole(cls, values: Any) -> "Parsed":
        """A column with no faults."""
        return cls(values, np.zeros(len(values), dtype=bool), str)

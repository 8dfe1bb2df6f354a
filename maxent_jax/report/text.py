"""Text that is safe to hand to a terminal or a spreadsheet."""

from typing import Any

import pandas as pd


def to_csv(frame: pd.DataFrame) -> str:
    """The frame and its index as CSV. Text that begins like a formula gets a leading apostrophe."""
    safe = frame.reset_index()
    for name in safe.columns:
        if safe[name].dtype.kind not in "biufmM":
            safe[name] = safe[name].map(_as_text)
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _as_text(value: Any) -> Any:
    risky = isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))
    )
    return f"'{value}" if risky else value

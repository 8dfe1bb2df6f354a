"""Text that is safe to hand to a terminal or a spreadsheet."""

import re
from typing import Any

import pandas as pd

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
"""Control characters, line separators, changes of writing direction, and lone surrogates."""


def escaped(text: str) -> str:
    r"""Text with each control character spelled out, as `\x1b` is, so that names stay distinct."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def to_csv(frame: pd.DataFrame) -> str:
    """The frame and its index as CSV. Text that begins like a formula gets a leading apostrophe."""
    safe = frame.reset_index()
    for name in safe.columns:
        if safe[name].dtype.kind not in "biufmM":
            safe[name] = safe[name].map(_as_text)
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _as_text(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(tuple("=+-@")) + escaped(value)

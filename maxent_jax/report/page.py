"""One self-contained HTML page: no script, and nothing fetched."""

import base64
import html
from collections.abc import Sequence
from typing import NamedTuple

from .tables import Summary

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 0 auto; padding: 1rem }
h1 { font-size: 1.6rem; overflow-wrap: anywhere; } h3 { margin: 1.8rem 0 .4rem; }
p { margin: .5rem 0; max-width: 46rem; }
table { border-collapse: collapse; margin: .6rem 0; font-variant-numeric: tabular-nums;
  display: block; overflow-x: auto; }
td, th { padding: .15rem .7rem; border-bottom: 1px solid #ddd; white-space: pre; }
img { width: 100%; margin-top: 1rem; } img.small { width: 33.3%; }
@media (max-width: 900px) { img.small { width: 50%; } }
@media (max-width: 600px) { img.small { width: 100%; } td, th { padding: .15rem .35rem; }
  th, td:first-child { white-space: pre-wrap; }
  table { font-size: 13px; } }
"""


class Picture(NamedTuple):
    """A PNG and its description."""

    text: str
    png: bytes
    narrow: bytes | None = None
    """What a phone shows in its place."""
    small: bool = False
    """Whether it shares a row with its neighbours, where there is room."""

    def as_html(self) -> str:
        """The picture as a fragment of HTML."""
        kind = ' class="small"' * self.small
        image = f'<img{kind} alt="{html.escape(self.text)}" src="{_inline(self.png)}">'
        if self.narrow is None:
            return image
        source = f'<source media="(max-width: 600px)" srcset="{_inline(self.narrow)}">'
        return f"<picture>{source}{image}</picture>"


def _inline(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def page(title: str, parts: Sequence[Summary | Picture]) -> str:
    """The page."""
    body = "".join(part.as_html() for part in parts)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{html.escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{html.escape(title)}</h1>\n{body}\n</body></html>\n"
    )

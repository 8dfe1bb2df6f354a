"""A season's pattern as JSON and arrays, and back."""

from typing import Any

from ..season.calendar import Calendar
from ..season.pattern import Pattern
from .labels import Arrays, decode_zone, encode_zone

_GRID = ("step", "width", "phase", "summer")
_OWN = ("period", "closures", "power", "parameters", "end")


def encode(pattern: Pattern | None, arrays: Arrays) -> dict[str, Any] | None:
    """Describe a pattern, and put its slots in `arrays`."""
    if pattern is None:
        return None
    arrays |= {"pattern.levels": pattern.levels, "pattern.open": pattern.calendar.open}
    spec = {
        name: getattr(pattern if name in _OWN else pattern.calendar, name) for name in _OWN + _GRID
    }
    return spec | {"zone": encode_zone(pattern.zone)}


def decode(spec: dict[str, Any] | None, arrays: Arrays) -> Pattern | None:
    """The inverse of `encode`."""
    if spec is None:
        return None
    calendar = Calendar(**{name: spec[name] for name in _GRID}, open=arrays["pattern.open"])
    levels, days = arrays["pattern.levels"], 1 if spec["period"] == "day" else 7
    if levels.shape != (days * calendar.per_day,) or not (levels > 0).all():
        raise ValueError("its season has the wrong slots")
    own: Any = {name: spec[name] for name in _OWN} | {"closures": tuple(spec["closures"])}
    return Pattern(**own, calendar=calendar, levels=levels, zone=decode_zone(spec["zone"]))

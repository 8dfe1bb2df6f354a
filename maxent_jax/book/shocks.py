"""The factors that a shock or a view names, and a shock's moves as a risk manager writes them."""

import math
import numbers
import re
from typing import Any

from ..core.errors import InputError
from ..reading.numbers import readings
from .market import pair_in
from .pricing import PER_POINT, RATE, Pricing

_MOST_RISE, _MOST_POINTS = 3.0, 20.0
"""A bare number beyond these is more likely to be in percent, or in basis points."""


def shocked_factors(moves: Any, lots: Any, pricing: Pricing) -> dict[str, tuple[bool, float]]:
    """By column: whether it is a yield, and its log return."""
    if not hasattr(moves, "items") or not len(moves):
        raise InputError(f'a shock is a mapping such as {{"SPY": -0.1}}; got {moves!r:.60}')
    factor_of = dict(zip(lots["symbol"], lots["factor"], strict=True))
    held = dict(zip(lots["factor"], (lots["kind"] == RATE).tolist(), strict=True))
    logs: dict[str, tuple[bool, float]] = {}
    for name, move in moves.items():
        try:
            column, power = _column(str(name), factor_of, pricing)
            in_basis_points = str(move).strip().lower().endswith("bp")
            is_yield = held.get(column, in_basis_points or pricing.market[column].like_a_yield)
            pricing.moves(column, is_yield)
            if column in logs:
                raise InputError(f"{column!r}, which moves it, is already shocked")
            logs[column] = is_yield, power * _log_return(move, is_yield)
        except InputError as error:
            raise InputError(f"for the shock to {name!r}, {error}") from None
    return logs


def viewed_factors(views: Any, pricing: Pricing) -> dict[str, bool]:
    """The columns that some views name, each with whether it seems to be a yield."""
    texts = map(str, views if isinstance(views, list | tuple) else [views])
    words = {word.strip(" '\"") for text in texts for word in re.split("[(),]", text)}
    named = {name: pricing.market[name].like_a_yield for name in words & {*pricing.market.prices}}
    return dict(sorted(named.items()))


def _column(name: str, factor_of: dict[str, str], pricing: Pricing) -> tuple[str, int]:
    """The column that a name stands for, and -1 if that is an exchange rate the other way up."""
    if column := factor_of.get(name) or pricing.market.known.find(name):
        return column, 1
    if not (
        pair := pair_in(name) or (name in factor_of and pair_in(name + pricing.terms.currency))
    ):
        raise InputError("there are no prices")
    route = pricing.market.route(*pair, pricing.terms.proxies)
    if len(route) != 1:
        through = " and ".join(repr(column) for column, _ in route)
        raise InputError(
            f"the rate comes from {through}: shock those" if route else "nothing can move"
        )
    return route[0]


def _log_return(move: Any, is_yield: bool) -> float:
    text = str(move).strip().lower()
    unit = "bp" if text.endswith("bp") else "%" if text.endswith("%") else ""
    size = float(move) if isinstance(move, numbers.Real) else readings(text.removesuffix(unit))[0]
    if not math.isfinite(size) or unit == ("%" if is_yield else "bp"):
        forms = "percentage points or basis points, as 0.5 or 50bp" if is_yield else "-0.1 or -10%"
        raise InputError(f"write the move as {forms}; got {move!r:.40}")
    size /= 100 if unit else 1
    if is_yield:
        if not unit and abs(size) >= _MOST_POINTS:
            raise InputError(
                f"{size:g} would be percentage points: write basis points as {size:g}bp"
            )
        return size / PER_POINT
    if size < -1 or (not unit and size > _MOST_RISE):
        raise InputError(
            f"{move} is a move of {size:.0%}: write a fall of a tenth as -0.1 or -10%, and a rise "
            f"beyond {_MOST_RISE:.0%} with a percent sign"
        )
    return math.log1p(size) if size > -1 else -math.inf

"""Choosing a model from what the data hold, by fixed rules. Nothing is fitted."""

import math
from typing import Any

import numpy as np

from ..core.frames import RANGE, RETURN, to_pandas
from ..dynamics.variances.score import QScore
from ..inputs import timeline
from ..inputs.data import as_data
from ..model import Model
from ..season.calendar import usual_step
from ..season.clock import DAY, clock_of


def recommend(data: Any, *, measure: str | None = None) -> Model:
    """A model that suits these data, by the rules in the manual's page on choosing one.

    Args:
        data: Returns, or a frame from `read_frame`. Pass the same to `fit`.
        measure: The frame's column that measures the variance. By default its `range`, if any.
    """
    return with_reasons(data, measure)[0]


def with_reasons(given: Any, measure: str | None) -> tuple[Model, list[str]]:
    """That model, and a sentence for each rule that was applied."""
    given = to_pandas(given, dated=True)
    if measure is None and {RETURN, RANGE} <= set(getattr(given, "columns", ())):
        measure = RANGE
    data = as_data(given, Model(variance=QScore(measure=measure)))
    times, size = timeline.moments(data.index), len(data)
    clock = None if times is None or times.hasnans else clock_of(times)
    step = math.nan if clock is None else usual_step(np.abs(clock.span))
    options: dict[str, Any] = {}
    reasons = []
    if step == DAY:
        options["prior"] = "daily"
        reasons.append("The returns are daily, so the prior for daily returns steadies the fit.")
    elif clock is not None and step < DAY and np.ptp(clock.wall) >= 10 * DAY:
        options["season"] = period = "week" if np.ptp(clock.wall) >= 365 * DAY else "day"
        reasons.append(
            f"The returns are intraday, so their volatility follows the {period}'s clock."
        )
    if (zeros := np.mean(data.x == 0)) > 0.15:
        options["tick"] = "auto"
        reasons.append(f"{zeros:.0%} of them are zero, so each density is averaged over one tick.")
    if size < (250 if step == DAY else 2000) or step > DAY:
        few = "too far apart" if step > DAY else "too few"
        unused = f", which has no use for the column {measure!r}" * bool(measure)
        reasons.append(f"The returns are {few} to show a long memory, so it is GARCH{unused}.")
        if "prior" not in options:
            options["prior"] = {"q": (0.75, 0.06)}
            reasons.append("A prior keeps its tails heavy, in case the sample was a calm one.")
        return Model(**options), reasons
    reasons.append(
        "There are enough returns for qscore, which has a long memory and shrugs off a crash."
    )
    if measure is not None and (share := np.mean(data.rows[measure] > 0)) < 0.9:
        reasons.append(f"The column {measure!r} is left out: only {share:.0%} of it is above zero.")
        measure = None
    reasons += [f"The column {measure!r} also tells it how volatile each period was."] * bool(
        measure
    )
    return Model(variance=QScore(measure=measure), **options), reasons

"""Choosing a model from what the data hold, by fixed rules, and assessing the risk with it."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..core import limits
from ..core.frames import RANGE, RETURN, to_pandas
from ..dynamics.variances.score import QScore
from ..inputs import timeline
from ..inputs.data import as_data
from ..inputs.data_warnings import NO_SEASON
from ..model import Model
from ..results.result import Result
from ..season.calendar import DAY, Calendar, clock_of, usual_step
from .backtest import Backtest, backtest
from .fit import fit


def recommend(data: Any, *, measure: str | None = None) -> Model:
    """Choose a model that suits the data, by the rules in the manual's page on models.

    Args:
        data: Returns, or a frame from `read_frame`. Pass the same to `fit`.
        measure: The frame's column that measures the variance. By default its `range`, if any.

    Returns:
        A `Model`, not yet fitted.

    Raises:
        InputError: If the data cannot be used, or have no column called `measure`.

    Example:
        >>> mj.recommend(mj.example_returns()).label
        'qscore, tsallis, daily prior'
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
        unused = f", which has no use for the column {measure!r}" if measure else ""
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
    if measure:
        reasons.append(f"The column {measure!r} also tells it how volatile each period was.")
    return Model(variance=QScore(measure=measure), **options), reasons


LEVELS = (0.01, 0.05)
FEWEST_TO_TEST = 400
_VALUES = 16_000_000
"""The most steps times paths to hold at once."""


@dataclasses.dataclass(frozen=True)
class Assessment:
    """All that the command `report` says."""

    result: Result
    reasons: list[str]
    bars: int | None
    """The returns in a day, or None if they are not daily or intraday."""
    risk: pd.DataFrame
    """A cumulative forecast's rows for 1 and 10 days, or periods if there are no days."""
    tests: tuple[Backtest, ...]
    """Of the recommended model and of plain GARCH, unless the series is too short."""


def assess(frame: pd.DataFrame, measure: str | None, device: Any) -> Assessment:
    """Assess a frame from `read_frame`."""
    model, reasons = with_reasons(frame, measure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", NO_SEASON)  # The baseline is plain on purpose.
        result = fit(model, frame, device=device)
        bars, size = _bars_a_day(result.returns.index), result.nobs
        tests: tuple[Backtest, ...] = ()
        if size >= FEWEST_TO_TEST:
            count = min(size // 2, int(np.clip(250 * (bars or 1), 1000, 30_000)))
            window = min(size - count, max(50_000, 20 * (bars or 1)))
            step = -(-count // (10 if window < 10_000 else 4))
            recent = frame[-window - count :]
            tests = tuple(
                backtest(one, recent, window, step, levels=LEVELS, device=device)
                for one in (model, Model(density="normal", tick=model.tick))
            )
    return Assessment(result, reasons, bars, _risk(result, bars or 1), tests)


def _bars_a_day(index: pd.Index) -> int | None:
    times = timeline.moments(index)
    if times is None or not usual_step((clock := clock_of(times)).span) <= DAY:
        return None
    grid = Calendar.grid(clock)
    return grid.as_seen(grid.slots(clock.wall)).bars_a_day


def _risk(result: Result, bars: int) -> pd.DataFrame:
    if bars == 1:
        rows = result.forecast(10, LEVELS, cumulative=True).loc[[1, 10]]
    else:
        days = [count for count in (1, 10) if count * bars <= limits.HORIZON]
        rows = pd.DataFrame([_sum_of(result, count * bars) for count in days], days)
    return rows.rename_axis("horizon")


def _sum_of(result: Result, steps: int) -> pd.Series:
    """A long sum is simulated in turns, to bound the memory."""
    paths = int(np.clip(1 << (_VALUES // steps).bit_length() - 1, 1024, 16_384))
    turns = [
        result.forecast(steps, LEVELS, seed, cumulative=True, paths=paths).iloc[-1]
        for seed in range(max(4096 // paths, 1))
    ]
    rows = pd.DataFrame(turns)
    errors = [name for name in rows if name.endswith("_se")]
    found = rows.mean()
    found[errors] = np.sqrt((rows[errors] ** 2).sum()) / len(rows)
    return found

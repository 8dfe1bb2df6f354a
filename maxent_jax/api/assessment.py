"""Choosing a model for one series, and backtesting it beside a baseline."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..compiling.calls import public
from ..compiling.notices import progress_bar
from ..compiling.threads import in_threads
from ..core import limits
from ..core.errors import held_warnings, warn_each
from ..core.frames import RETURN, is_from_prices, to_pandas
from ..core.notes import Note, of_kind, reworded
from ..estimation.batches.devices import DeviceLike
from ..inputs import timeline
from ..inputs.data import as_series
from ..model import Model
from ..preparing.exchanges import checked_calendar
from ..results.result import Result
from ..season.calendar import DAY, Calendar, clock_of, usual_step
from .backtest import Backtest, backtest
from .fit import fit
from .recommend import with_reasons
from .risk_report import FEWEST_TO_TEST, LEVELS, PATHS, SUMMED, RiskReport

_VALUES = 16_000_000
"""The most steps times paths to hold at once."""


@public
def risk_report(
    data: Any,
    *,
    measure: str | None = None,
    pretrained: bool = True,
    calendar: str | None = None,
    device: DeviceLike = None,
) -> RiskReport:
    """Choose a model, forecast the risk over 1 and 10 days, and judge it by backtests.

    It is the command `report`. The model is that of `recommend`, and the baseline is GJR with a
    skew t. For intraday returns, a day is a usual day's bars.

    The backtests predict at most half the series, and refit 4 to 10 times. One step is tested by
    Kupiec ("rate") and Christoffersen ("rate and runs"), on the last 1,000 returns, or 250 days of
    bars up to 30,000. Ten steps are tested by Kupiec, on up to 250 sums. A p-value under 0.025, at
    the 1% or 5% level, fails. The table's "shortfall" is Acerbi and Székely's test. "Clearly"
    better or worse is a Diebold-Mariano p-value under 0.05, for the one-step log scores or
    for Fissler and Ziegel's losses.

    Args:
        data: A frame from `read_frame`, or returns.
        measure: The frame's column that measures the variance. By default its `range`, if any.
        pretrained: Whether to use the pretrained model where the data suit it, in place of a fit.
        calendar: The exchange whose holidays the steps skip, such as `"XNYS"`; or `"none"`.
        device: `"cpu"`, `"gpu"`, `"gpu:1"` or a `jax.Device`. By default it is chosen for you.

    Returns:
        A `RiskReport`, with the `risk`, a `verdict`, a `summary` and a page.

    Raises:
        InputError: If the returns are too few, or cannot be used.

    Example:
        >>> report = mj.risk_report(mj.example_returns()[-300:])
        >>> report.verdict[-1]
        'Treat this as a rough guide: 300 returns are too few to test it, which takes 400.'
    """
    frame, calendar = _as_frame(data), checked_calendar(calendar)
    model, reasons = with_reasons(frame, measure, pretrained)
    result, of_the_fit = _quietly(lambda: fit(model, frame, device=device))
    warned = _pass_on(of_the_fit)
    bars = _bars_a_day(result.returns.index)
    # They all run at once, so that one can compile or compute while another is in Python.
    jobs = _planned(model, frame, result, bars or 1, device)
    jobs.append(lambda: _risk(result, bars or 1, calendar))
    with progress_bar("Testing", len(jobs), None) as advance:
        done = in_threads(lambda job: [_quietly(job)], jobs, len(jobs), advance)
    *backtests, risk = (outcome for ((outcome, _),) in done)
    for ((outcome, notes),) in done:
        if isinstance(outcome, Backtest) and outcome.horizon > 1:  # The data were warned of.
            failures = of_kind("not converged", notes)
            notes = [reworded(note, f"over {SUMMED} steps, {note}") for note in failures]
        warned += _pass_on(notes)
    name = result.returns.name
    return RiskReport(
        name="returns" if name is None else str(name),
        result=result,
        reasons=tuple(reasons),
        risk=risk,
        bars=bars,
        from_prices=is_from_prices(frame[RETURN]),
        backtests=tuple(backtests[:2]),
        summed_backtests=tuple(backtests[2:]),
        warnings=tuple(dict.fromkeys(warned)),
    )


def _as_frame(data: Any) -> pd.DataFrame:
    """Returns of any kind as `read_frame` would give them."""
    data = to_pandas(data, dated=True)
    if RETURN in getattr(data, "columns", ()):
        return data
    series = as_series(data)
    frame = pd.DataFrame({RETURN: series.x}, series.index)
    frame.attrs = getattr(data, "attrs", {}) | {"name": series.name}
    return frame


def _quietly(job: Callable[[], Any]) -> tuple[Any, list[Note]]:
    with held_warnings() as held:
        return job(), held


def _pass_on(notes: list[Note]) -> list[Note]:
    """Give the warnings that apply, and return them. The baseline has no season on purpose."""
    notes = [note for note in notes if note.kind != "season"]
    warn_each(notes)
    return notes


def _planned(
    model: Model, frame: pd.DataFrame, result: Result, bars: int, device: DeviceLike
) -> list[Callable[[], Any]]:
    """What will run the backtests of the model and of the baseline: of one step, then of sums."""
    size, index = result.nobs, result.returns.index
    if size < FEWEST_TO_TEST:
        return []
    if not frame.index.equals(index):  # Leave out the rows that the fit did.
        frame = frame[~frame.index.duplicated()].loc[index]
    models = model, Model(variance="gjr", density="skewt", tick=model.tick)
    count = min(size // 2, int(np.clip(250 * bars, 1000, 30_000)))
    jobs = _backtests(models, frame, count, bars, device=device)
    if bars == 1:
        count = max(count, min(size // 2, 250 * SUMMED, _unseen(model, index)))
        options = {"horizon": SUMMED, "overlapping": False, "paths": PATHS, "device": device}
        jobs += _backtests(models, frame, count - count % SUMMED, 1, **options)
    return jobs


def _backtests(
    models: Sequence[Model], frame: pd.DataFrame, count: int, bars: int, **options: Any
) -> list[Callable[[], Backtest]]:
    """What will run them, on the last `count` returns and with about ten fits."""
    window = min(len(frame) - count, max(50_000, 20 * bars))
    step, recent = -(-count // (10 if window < 10_000 else 4)), frame[-window - count :]
    options |= {"levels": LEVELS, "progress": False}
    return [functools.partial(backtest, model, recent, window, step, **options) for model in models]


def _unseen(model: Model, index: pd.Index) -> int:
    """How many returns come after any that the model's weights were trained on."""
    cutoff = model.variance.trained_until
    if cutoff is None or (times := timeline.moments(index)) is None:
        return len(index)
    return int(np.sum(times.tz_localize(None).normalize() > cutoff))


def _bars_a_day(index: pd.Index) -> int | None:
    times = timeline.moments(index)
    if times is None or not usual_step((clock := clock_of(times)).span) <= DAY:
        return None
    grid = Calendar.grid(clock)
    return grid.as_seen(grid.slots(clock.wall)).bars_a_day


def _risk(result: Result, bars: int, calendar: str | None) -> pd.DataFrame:
    if bars == 1:
        rows = result.forecast(10, LEVELS, cumulative=True, calendar=calendar).loc[[1, 10]]
    else:
        days = [count for count in (1, 10) if count * bars <= limits.HORIZON]
        rows = pd.DataFrame([_sum_of(result, count * bars, calendar) for count in days], days)
    return rows.rename_axis("horizon")


def _sum_of(result: Result, steps: int, calendar: str | None) -> pd.Series:
    """A long sum is simulated in turns, to bound the memory."""
    paths = int(np.clip(1 << (_VALUES // steps).bit_length() - 1, 1024, 16_384))
    turns = [
        result.forecast(steps, LEVELS, seed, cumulative=True, paths=paths, calendar=calendar).iloc[
            -1
        ]
        for seed in range(max(4096 // paths, 1))
    ]
    rows = pd.DataFrame(turns)
    errors = [name for name in rows if name.endswith("_se")]
    pooled = rows.mean()
    pooled[errors] = np.sqrt((rows[errors] ** 2).sum()) / len(rows)
    return pooled

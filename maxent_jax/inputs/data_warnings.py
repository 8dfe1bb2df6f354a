"""Signs that the data are not what a model expects."""

import contextlib
import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..arrays import Real
from ..core.errors import HALTED, DataWarning, InputError, warn_each
from ..core.screening import LEVELS, find_codes, looks_like_levels
from ..dynamics.network.history import LARGEST
from ..dynamics.sample import SPAN
from ..dynamics.traits import UNKNOWN_CUTOFF
from ..model import Model
from ..model.columns import typical_tick
from ..report.tables import label
from ..season.calendar import DAY, clock_of, usual_step
from ..season.smoothing import estimate_pattern
from . import timeline
from .data import Data

_SHORTEST_AT_THE_END, _SHORTEST, _BEYOND_HOLIDAYS = 3, 5, 10
_UNLIKELY = math.log(1e-4)
_MOST_HALTS = 3
"""If more runs than this are about as long, such runs are a habit of the series."""


def halts(data: Data, first: int = 0, *, skipped: bool = False) -> list[str]:
    """A warning of the run at the end, or else of the longest that reaches past row `first`.

    `skipped` says that the model learns nothing from such rows, as the pretrained one does not.
    """
    sizes = np.abs(data.x)
    still = sizes <= 1e-4 * sizes.mean()  # Adjusted prices repeat only to their rounding.
    if not (still[2:] & still[1:-1] & still[:-2]).any() or still.all():  # No run of three.
        return []
    starts, ends = np.flatnonzero(np.diff(np.r_[False, still, False])).reshape(-1, 2).T
    lengths, size = ends - starts, len(data)
    subject = "the series" if data.name is None else repr(data.name)
    last = len(lengths) - 1
    lasting = ends[last] == size and lengths[last] >= _SHORTEST_AT_THE_END
    if lasting and _log_chance(lengths, last, size, lasting=True) < _UNLIKELY:
        effect = "the model takes those zeros for calm, and its VaR is far too small"
        if skipped:
            effect = "its VaR stays near that of its last move, with no jump when it resumes"
        return [
            f"{subject} {HALTED} {lengths[last]:,} rows, which its history makes very unlikely. If "
            f"it is halted, or its last price was repeated, {effect}: end the data at its last "
            f"move, {label(data.index[starts[last] - 1])} (--end), or leave it out"
        ]
    at = int(np.argmax(lengths * (ends > first)))
    if ends[at] <= first or lengths[at] < _SHORTEST:
        return []
    if _log_chance(lengths, at, size) + math.log(size) >= _UNLIKELY:
        return []
    distorted = "scores, though the model skips them" if skipped else "model"
    return [
        f"{subject} did not move for {lengths[at]:,} rows, from {label(data.index[starts[at]])} to "
        f"{label(data.index[ends[at] - 1])}, which its history makes very unlikely. If it was "
        f"halted, or a price was repeated, those zeros distort the {distorted}: drop those rows, "
        "or start after them (--start)"
    ]


def _log_chance(lengths: Real, at: int, size: int, *, lasting: bool = False) -> float:
    """Of so long a run from a given row, under the Markov chain that the other runs suggest."""
    alike = lengths >= max(lengths[at] / 2, _SHORTEST_AT_THE_END)
    if lasting and lengths[at] >= _BEYOND_HOLIDAYS:
        alike = lengths >= _SHORTEST  # Earlier halts do not make this one harmless.
    elif alike.sum() > _MOST_HALTS:
        return 0.0
    usual, moves = lengths[~alike], size - lengths.sum()
    start = len(lengths) / (moves + 2)
    stay = (usual.sum() - len(usual) + start) / (usual.sum() + 1)
    return math.log(start) + int(lengths[at] - 1) * math.log(max(stay, start))


NO_SEASON = "the volatility has a strong daily pattern"
_RECENT, _BLOCK, _LATELY = 10_000, 20, 10
_UNITS_A_DAY = {unit: DAY * 1000**i for i, unit in enumerate(("s", "ms", "us", "ns"))}


def series_warnings(data: Data, model: Model | None = None, whole: Data | None = None) -> list[str]:
    """Those that hold for any use of a series. New `data` are judged by the `whole` they end."""
    x, whole = data.x, data if whole is None else whole
    found = ([LEVELS] if looks_like_levels(x) else []) + timeline.disorder(data.index)
    halted = halts(whole, len(whole) - len(data), skipped=bool(model and model.pretraining))
    found += halted
    for code in [] if LEVELS in found else find_codes(x)[0]:
        found.append(
            f"{np.sum(x == code):,} of the returns are {code:g}, which looks like a code for a "
            "missing value, and is used as a return: drop those rows"
        )
    zeros = 1 - np.count_nonzero(x) / len(x)
    if len(x) > 2 and zeros > 0.2 and not (model and model.tick) and not halted:
        advice = ': if prices move in ticks, use tick="auto" (--tick auto)' if model else ""
        if _has_still_weekends(data):
            advice = ": the weekends seem to have been filled in, so drop their rows"
        found.append(
            f"{zeros:.0%} of the returns are exactly zero, which no continuous density describes"
            + advice
        )
    return found + _huge_move(whole) if model and model.pretraining else found


def _has_still_weekends(data: Data) -> bool:
    times = timeline.moments(data.index)
    weekends = np.zeros(0) if times is None else data.x[times.day_of_week >= 5]
    return len(weekends) > len(data) / 5 and bool(np.mean(weekends == 0) > 0.9)


def _huge_move(data: Data) -> list[str]:
    """A warning of a recent return that is larger than the pretrained model can take in."""
    sizes = np.abs(data.x[-_LATELY - 100 :])
    earlier, recent = sizes[:-_LATELY], sizes[-_LATELY:]
    if not earlier.any() or (ratio := recent.max() / earlier[earlier > 0].mean()) <= LARGEST:
        return []
    at = int(np.argmax(recent)) - _LATELY
    return [
        f"the return of {label(data.index[at])}, {data.x[at]:.3g}, is {ratio:.0f} times the usual "
        f"size, and the pretrained model counts it as about {LARGEST:.0f}. If it is real, as when "
        "a peg breaks, the VaR may be far too small for some weeks; if it is a wrong price, mend it"
    ]


def fit_warnings(data: Data, model: Model) -> list[str]:
    """Those that say that another model, or another measure, should be fitted."""
    found, tick = [], typical_tick(model, data.x, data.rows) if data.x.any() else 0.0
    if (within := np.mean((data.x != 0) & (np.abs(data.x) < tick / 3))) > 0.2:
        found.append(
            f"{within:.0%} of the returns are far smaller than one tick, {tick:g}: it must be the "
            "price step over the price, in the units of the returns"
        )
    if not model.season and (ratio := _daily_swing(data, tick)) > 1.8:
        found.append(
            f"{NO_SEASON}, {ratio:.1f} times as high in its busy hours as in its quiet ones, which "
            'this model will mistake for shocks: use season="day" (--season day)'
        )
    if model.measure and (share := np.mean(data.rows[model.measure] > 0)) < 0.9:
        found.append(f"the measure {model.measure!r} is missing or zero on {1 - share:.0%} of rows")
    for name in _measures(model):
        found += _measure_warnings(name, data.x, data.rows[name])
        found += _measure_level_warnings(name, data)
    return found


def _measures(model: Model) -> tuple[str, ...]:
    """The columns that are known to measure each period's variance."""
    return model.observed if model.pretraining else (model.measure,) if model.measure else ()


def _daily_swing(data: Data, tick: float) -> float:
    """The volatility of the busiest tenth of recent intraday bars over that of the quietest."""
    index = data.index
    dated = isinstance(index, pd.DatetimeIndex)
    if dated and np.diff(index.asi8[-50:]).min(initial=2**62) >= _UNITS_A_DAY[index.unit]:
        return 1.0  # Daily returns are the usual case, and this is quicker than what follows.
    if index.dtype.kind in "biuf" or not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        index = timeline.moments(index[-_RECENT:])
    times = None if index is None else timeline.moments(index[-50:])
    if times is None or times.hasnans or not (step := usual_step(clock_of(times).span)) < DAY:
        return 1.0
    count = max(_RECENT, round(3 * DAY / step))
    times = timeline.moments(index[-count:])
    with contextlib.suppress(InputError):
        if times is not None and not times.hasnans and times.is_monotonic_increasing:
            clock = clock_of(times)
            scales = np.sort(estimate_pattern("day", data.x[-len(times) :], clock, tick).at(clock))
            tenth = len(scales) // 10 + 1
            return float(scales[-tenth:].mean() / scales[:tenth].mean())
    return 1.0


def _measure_warnings(name: str, x: Real, measure: Real) -> list[str]:
    present = measure > 0
    found: list[str] = []
    x, measure = x[present], measure[present]
    if len(x) < 15 * _BLOCK:
        return found
    squares, means = (
        np.log(values[: len(x) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).mean(axis=1) + 1e-300)
        for values in (x * x, measure)
    )
    if means.std() > 0 and squares.std() > 0:
        link = np.corrcoef(squares, means)[0, 1]
        slope = link * squares.std() / means.std()
        if slope - 2 * slope * np.sqrt(max(link**-2 - 1, 0) / len(means)) > 1.5:
            found.append(f"the measure {name!r} moves like a volatility, not a variance: square it")
    ranks = [np.argsort(np.argsort(values[-_RECENT:])) for values in (np.abs(x), measure)]
    same, later = (
        np.corrcoef(ranks[0][k : len(ranks[0]) - 1 + k], ranks[1][:-1])[0, 1] for k in (0, 1)
    )
    if later > same + 4 / np.sqrt(len(ranks[0])):
        found.append(
            f"the measure {name!r} is closer to the next return than to its own, so it seems to be "
            "dated a row early, and every forecast then sees the future: shift it down by one"
        )
    return found


def _measure_level_warnings(name: str, data: Data) -> list[str]:
    """Whether a measure ends on a wild value, or parts from the returns for a stretch."""
    at = np.flatnonzero(data.rows[name] > 0)
    x, measure = data.x[at], data.rows[name][at]
    if len(at) < 2 * _BLOCK:
        return []
    blocks = [v[len(at) % _BLOCK :].reshape(-1, _BLOCK) for v in (x * x, measure, at)]
    moved = np.count_nonzero(blocks[0], axis=1) > _BLOCK / 2
    ratios = np.median(blocks[1][moved], axis=1) / np.median(blocks[0][moved], axis=1)
    ratios /= np.median(ratios) if len(ratios) else 1.0
    odd = np.abs(np.log(ratios)) > np.log(40)
    if odd[-1:].any() or odd.sum() > 0.02 * len(odd):
        last = np.flatnonzero(odd)[-1]
        return [
            f"around {label(data.index[blocks[2][moved][last, -1]])} the measure {name!r} is "
            f"{ratios[last]:.2g} times its usual size beside the returns: it must keep the "
            "same units"
        ]
    usual = np.median(measure[-2 * _BLOCK : -1])
    if usual / 200 < measure[-1] < 50 * max(usual, x[-1] ** 2):
        return []
    return [
        f"the last value of the measure {name!r} is {measure[-1] / usual:.2g} times its recent "
        "size, and every forecast depends on it: if that bar is unfinished or wrong, make it NaN"
    ]


def filter_warnings(model: Model, new: Data, whole: Data) -> list[str]:
    """Those that say that new data, which end `whole`, are not like the fitted ones."""
    found = [text for name in _measures(model) for text in _measure_level_warnings(name, whole)]
    pattern = model.pattern
    if pattern is None:
        return found
    step = usual_step(new.rows[SPAN])
    if len(new) > 4 and not 0.6 < step / pattern.calendar.step < 1.5:
        found.append(
            f"the new bars last {step / 60:g} minutes, and the fitted ones "
            f"{pattern.calendar.step / 60:g}: the model does not describe them"
        )
    if (new.zone is None) != (pattern.zone is None) and pattern.calendar.step < DAY:
        found.append(
            "only one of the fitted and the new index has a time zone, so the season reads both "
            "clocks as they stand: give both a zone with tz_localize"
        )
    return found


def _training_overlap(model: Model, scored: pd.DatetimeIndex | None) -> str | None:
    """Why scores on these dates may flatter a model, or None if its weights saw none of them."""
    if not model.pretraining:
        return None
    cutoff = model.pretraining.cutoff
    if cutoff == UNKNOWN_CUTOFF:
        return "the weights have no known cut-off, so they may have been trained on these returns"
    if scored is None:
        return f"the returns have no dates, and any up to {cutoff} lie in the training period"
    early = int(np.sum(scored.tz_localize(None).normalize() <= cutoff))
    if not early:
        return None
    return (
        f"{early:,} of the {len(scored):,} forecasts lie in the model's training period, which "
        f"ends on {cutoff}, so the scores may flatter it: only later dates are out of sample"
    )


def training_notes(models: Iterable[Model], scored: pd.Index) -> list[str]:
    """What a table of scores on these rows should say of any pretrained models."""
    times = timeline.moments(scored)
    texts = dict.fromkeys(filter(None, (_training_overlap(model, times) for model in models)))
    return [f"{text[0].upper()}{text[1:]}." for text in texts]


def warn_of_training(models: Iterable[Model], scored: pd.Index) -> None:
    """Warn if a pretrained model is scored on dates that its weights may have seen."""
    if (times := timeline.moments(scored)) is not None:
        texts = filter(None, (_training_overlap(model, times) for model in models))
        warn_each(dict.fromkeys(texts), DataWarning)

"""What a model whose weights were trained beforehand asks of its data, and what it refuses."""

from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.precision import is_traced
from ..dynamics.sample import SPAN, WALL, Row
from ..entropy.density import MaxEnt
from ..season.calendar import DAY, usual_step
from .specification import Specification

FEWEST_RETURNS = 60


def check_parts(model: Specification) -> None:
    """Raise unless the rest of the model is as its weights were trained with."""
    tsallis = isinstance(model.density, MaxEnt) and model.density.label == "tsallis"
    reasons = {
        "density": (not tsallis, "it was trained to set the shape of the tsallis density"),
        "mean": (model.mean.label not in ("constant", "zero"), "its mean is zero"),
        "prior": (model.prior, "it has no parameters to estimate"),
        "season": (model.season, "it is for daily returns, and reads their weekdays itself"),
        "hold_back": (model.hold_back, "its mean has no lags"),
        "initial_variance": (model.initial_variance != "presample", "it has a start of its own"),
    }
    for argument, (is_given, reason) in reasons.items():
        if is_given:
            raise InputError(f"leave {argument} out of the pretrained model: {reason}")


def refuse_if_pretrained(model: Specification, what: str, advice: str = "") -> None:
    """Raise if something that needs estimated parameters is asked of such a model."""
    if model.pretraining:
        advice = advice or 'use a fitted model, such as Model(variance="qscore", prior="daily")'
        raise InputError(
            f"{what} needs estimated parameters, and the pretrained model has none: {advice}"
        )


def columns_to_read(model: Specification, given: Any) -> tuple[str, ...]:
    """The columns that a model names, less those it can do without if none were `given`."""
    optional = model.observed if model.pretraining and given is None else ()
    return tuple(name for name in model.regressors if name not in optional)


def with_missing_inputs(model: Specification, rows: Row, size: int) -> Row:
    """The rows, with NaN for any dates and observed columns that such a model was not given."""
    if not model.pretraining:
        return rows
    return {name: np.full(size, np.nan) for name in (*model.observed, WALL, SPAN)} | rows


def has_dates(rows: Row) -> bool:
    """Whether the last return came with its time."""
    return WALL in rows and not np.isnan(rows[WALL][-1])


def check_daily(wall: Any) -> None:
    """Raise unless the returns' times, if they are known, are usually a day apart: lately too."""
    spans = np.diff(np.sort(wall))
    for part in (spans, spans[-FEWEST_RETURNS:]):
        _check_step(usual_step(part), "these" if part is spans else f"the last {FEWEST_RETURNS}")


def is_daily(wall: Any) -> bool:
    """Whether `check_daily` passes."""
    try:
        check_daily(wall)
    except InputError:
        return False
    return True


def _check_step(step: float, which: str) -> None:
    if step < 0.8 * DAY:
        found, instead = "intraday", 'Model(variance="qscore", season="day")'
        flags = "--variance qscore --season day"
    elif step > 1.5 * DAY:
        found = "weekly" if 5 * DAY < step < 9 * DAY else f"{step / DAY:.0f} days apart"
        found = "monthly" if 27 * DAY < step < 35 * DAY else found
        instead, flags = 'Model(prior={"q": (0.75, 0.06)})', "--variance garch --prior q=0.75,0.06"
    else:
        return
    raise InputError(
        f"the pretrained model is for daily returns, and {which} are {found}: use {instead} "
        f"({flags}), or let mj.recommend(data) choose"
    )


def check_history(model: Specification, x: Any, rows: Row) -> None:
    """Raise unless such a model can be run over a whole series."""
    if not model.pretraining:
        return
    check_daily(rows[WALL])
    if len(x) < FEWEST_RETURNS:
        raise InputError(
            f"too few observations: got {len(x)}, and the pretrained model needs {FEWEST_RETURNS}"
        )
    if not is_traced(x) and not x.any():
        raise InputError("the series is constant: every return is 0")


def inputs_used(model: Specification, rows: Row) -> dict[str, float]:
    """The inputs that such a model was given, each with the share of the days that had it."""
    shares: dict[str, Any] = {"returns": 1.0, "dates": np.mean(~np.isnan(rows[WALL]))}
    shares |= {f"{name}s": np.mean(rows[name] > 0) for name in model.observed}
    return {name: float(share) for name, share in shares.items() if share}


def describe_inputs(model: Specification, rows: Row) -> str:
    """The same, as a sentence."""
    used = inputs_used(model, rows)
    *others, last = (
        name if share > 0.995 else f"{name} (on {max(share, 0.01):.0%} of the days)"
        for name, share in used.items()
    )
    listed = f"{', '.join(others)} and {last}" if others else last
    lacking = [name for name in ("dates", *(f"{n}s" for n in model.observed)) if name not in used]
    rest = f", and had no {' or '.join(lacking)}" if lacking else ""
    return f"The model used the {listed}{rest}."

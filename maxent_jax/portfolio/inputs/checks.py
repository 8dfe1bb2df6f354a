"""Checks on the assets' returns together, once they are on one index."""

import numpy as np
import pandas as pd

from ...core.errors import InputError, list_assets
from ...core.notes import Note
from ...inputs import timeline
from ...model.requirements import is_daily
from ...season.calendar import clock_of
from ..numerics.dependence import Dependence
from ..numerics.holes import FEWEST_SHARED


def check_overlap(frame: pd.DataFrame) -> None:
    """Raise unless every asset has returns that move, on dates that the others have too."""
    present, assets = frame.notna().to_numpy(), frame.columns
    if (empty := ~present.any(axis=0)).any():
        raise InputError(f"there are no returns for {list_assets(assets[empty])}")
    spread, size = frame.max() - frame.min(), frame.abs().max()
    if (constant := (spread <= 1e-10 * size).to_numpy()).any():
        raise InputError(
            f"the returns of {list_assets(assets[constant])} are constant: leave them out"
        )
    running = np.logical_or.accumulate(present) & np.logical_or.accumulate(present[::-1])[::-1]
    longest = np.argmax(counts := present.sum(axis=0))
    shared = present[present.sum(axis=1) > 1].sum(axis=0)
    meanwhile = np.minimum(
        present[running[:, longest]].sum(axis=0), running[present[:, longest]].sum(axis=0)
    )
    apart = shared < np.minimum(counts, FEWEST_SHARED)
    apart |= (meanwhile > FEWEST_SHARED) & (
        present[present[:, longest]].sum(axis=0) < meanwhile / 10
    )
    if apart.any() and len(assets) > 1:
        raise InputError(
            f"the returns of {list_assets(assets[apart])} are on too few of the others' dates to "
            "have correlations: check that their periods overlap, and that their dates have the "
            "same time of day"
        )


def check_distinct(frame: pd.DataFrame) -> None:
    """Raise if some columns follow exactly from each other, on the dates that all have."""
    values, assets = frame.dropna().to_numpy(), frame.columns
    if len(values) <= max(len(assets), FEWEST_SHARED) or not np.ptp(values, axis=0).all():
        return
    x = (values - values.mean(axis=0)) / values.std(axis=0)
    # A small product is not worth waking BLAS's threads, which then spin beside the fits.
    correlations = np.einsum("ti,tj->ij", x, x, optimize=len(assets) > 100) / len(x)
    try:
        np.linalg.cholesky(correlations - 1e-10 * np.eye(len(assets)))
    except np.linalg.LinAlgError:
        sizes, vectors = np.linalg.eigh(correlations)
        involved = np.abs(vectors[:, sizes < 2e-10]).max(axis=1) > 1e-4
        raise InputError(
            f"the returns of {list_assets(assets[involved])} are duplicates, or follow "
            "exactly from each other: leave one out"
        ) from None


def are_daily(index: pd.Index) -> bool:
    """Whether the labels are usually a day apart, or say nothing of time."""
    times = timeline.moments(index)
    return times is None or is_daily(clock_of(times).wall)


def check_daily(index: pd.Index, dependence: Dependence) -> None:
    """Raise if the correlations are pretrained, and the returns do not suit them."""
    if not (dependence.needs_fit or are_daily(index)):
        raise InputError(
            "the pretrained correlations are for daily returns, and these are not: pass "
            'correlation="dcc" (--correlation dcc)'
        )


def lost_moves(frame: pd.DataFrame) -> list[Note]:
    """A warning if the gaps look like those that `diff` leaves in a frame of prices."""
    present, times = frame.notna().to_numpy(), timeline.moments(frame.index)
    if times is not None:  # A weekend is a gap of two rows beside an asset that trades all week.
        present = present[times.day_of_week < 5]
    gaps = np.concatenate([np.diff(np.flatnonzero(column)) - 1 for column in present.T])
    if np.sum(gaps == 2) < 3 or np.any(gaps == 1):
        return []
    text = (
        "every gap in the returns is of two rows or more, as when prices with holidays are "
        "differenced in one frame, which loses the move over each holiday: drop each column's "
        "missing prices before differencing it"
    )
    return [Note(text, "data")]

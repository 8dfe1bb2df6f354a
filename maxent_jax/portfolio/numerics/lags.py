"""How a market that closes early follows, on the next day, those that closed after it.

The scores are a moving average of order one, as in Burns, Engle and Mezrich (1998). No asset
follows its own past, and each date keeps its own correlations, so only sums over dates change.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ...arrays import Real

_FACTORS, _FEWEST_DATES = 6, 50
_CONVINCING = 4.5
"""The t statistic past which a lead is more than chance."""
_SPAN, _SCALES = 10, (0.8, 1.4)
"""Large moves cross markets more fully than small ones, so returns lag by more than scores do."""
_MOST_EXPLAINED = 0.8
"""The share of any portfolio's variance that the date before may explain."""


def lagged_correlations(scores: Real, returns: Real, correlations: Real) -> Real | None:
    """Of each row's score with each column's on the date before. None if nothing leads.

    A lead shows as a difference between the two directions of a pair. It is looked for between
    each asset and the common factors, since the pairs of single shares are too noisy. The
    leads are then scaled together, to match the correlations of the `returns` over ten dates.
    """
    y, seen = np.nan_to_num(scores), 1.0 * ~np.isnan(scores)
    y /= np.sqrt(np.maximum((y * y).sum(axis=0), 1e-300) / np.maximum(seen.sum(axis=0), 1))
    dates = seen[1:].T @ seen[:-1]
    shares = (np.minimum(dates, dates.T) >= _FEWEST_DATES) / np.maximum(dates, 1)
    lagged = y[1:].T @ y[:-1] * shares
    sizes, factors = (part[..., -_FACTORS:] for part in np.linalg.eigh(correlations))
    leads, noise = (lagged - lagged.T) @ factors, 2 * shares @ factors**2 * sizes
    among = factors.T @ leads
    spread = (factors**2).T @ noise * sizes[:, None]
    rest = leads - factors @ among
    among *= among**2 > _CONVINCING**2 * (spread + spread.T) / 2
    rest *= rest**2 > _CONVINCING**2 * noise
    if not (among.any() or rest.any()):
        return None
    half = (factors @ among / 2 + rest) @ factors.T
    excess, both = half - half.T, (lagged + lagged.T) @ factors
    half = (both - factors @ (factors.T @ both) / 2) @ factors.T
    found = np.where(excess * (correlations + half + half.T) > 0, excess, 0.0)
    weights = found * dates
    if not weights.any():
        return None
    wanted = _over_spans(returns) - y.T @ y / np.maximum(seen.T @ seen, 1)
    scale = np.sum(weights * wanted) / np.sum(weights * found * (1 - 1 / _SPAN))
    return found * np.clip(scale, *_SCALES)


def _over_spans(returns: Real) -> Real:
    """The correlations of sums of returns, each pair on the dates that it has."""
    totals = np.cumsum(np.nan_to_num(returns), axis=0)
    sums = totals[_SPAN:] - totals[:-_SPAN]
    squares = (sums * sums).T @ (sums != 0)
    return sums.T @ sums / np.sqrt(squares * squares.T + 1e-300)


def moving_average(
    roots: Iterable[Real], lagged: Real | None
) -> Iterator[tuple[Real, Real | None]]:
    """For each step, the loadings on its own normal draws, and on those of the step before.

    The steps have covariances with these `roots`, and the `lagged` covariance with each other. The
    first is not conditioned on the past, so each asset's own forecast stands.
    """
    before = None
    for root in roots:
        carried = None
        if lagged is not None and before is not None:
            loadings = np.linalg.solve(root, np.linalg.solve(before, lagged.T).T)
            shares, axes = np.linalg.eigh(loadings @ loadings.T)
            kept = _MOST_EXPLAINED / np.maximum(shares, _MOST_EXPLAINED)
            carried = root @ (axes * np.sqrt(kept)) @ (axes.T @ loadings)
            root = root @ (axes * np.sqrt(1 - shares * kept)) @ axes.T
        yield root, carried
        before = root

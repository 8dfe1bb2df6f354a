"""A portfolio's panels, drawn from arrays."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Real
from .plots import DATA, MODEL, RISK, times_of
from .tables import label

_MOST_NAMES = 30


def _plain(text: Any) -> str:
    """A name that matplotlib will neither read as mathematics nor leave out of a legend."""
    text = label(text).replace("$", r"\$")
    return " " * text.startswith("_") + text


def pairs(axes: Any, paths: pd.DataFrame) -> None:
    """Each pair's correlation."""
    for name, path in paths.items():
        axes.plot(times_of(paths.index), path.to_numpy(), lw=0.8, label=_plain(name))
    low, high = axes.get_ylim()
    axes.set(title="Correlations", ylim=(low, high + 0.2 * (high - low)))  # Room for the legend.


def band(axes: Any, paths: pd.DataFrame) -> None:
    """The mean correlation, within the deciles over the pairs."""
    times, (low, mean, high) = times_of(paths.index), paths.to_numpy().T
    axes.fill_between(times, low, high, color=MODEL, alpha=0.2, lw=0, label="80% of pairs")
    axes.plot(times, mean, color=MODEL, lw=0.9, label="mean")
    axes.set(title="Correlations")
    axes.margins(y=0.15)


def volatility(axes: Any, own: pd.Series, undiversified: Real, which: str) -> None:
    """The portfolio's volatility, under what it would be with no diversification."""
    times = times_of(own.index)
    axes.plot(times, undiversified, color=DATA, lw=0.8, label="with no diversification")
    axes.plot(times, own.to_numpy(), color=MODEL, lw=0.8, label="portfolio")
    axes.set(title=f"Volatility at {which} weights", ylim=(0, 1.15 * undiversified.max()))


def matrix(axes: Any, correlations: pd.DataFrame) -> None:
    """A matrix of correlations, in colour."""
    values, count = correlations.to_numpy(), len(correlations)
    image = axes.imshow(values, vmin=-1, vmax=1, cmap="RdBu", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, shrink=0.8)
    if count <= _MOST_NAMES:
        names, size = list(map(_plain, correlations)), 9 if count <= 12 else 5
        axes.set_xticks(range(count), names, rotation=90, fontsize=size)
        axes.set_yticks(range(count), names, fontsize=size)
    for (i, j), value in np.ndenumerate(values) if count <= 6 else ():
        colour = "white" if abs(value) > 0.6 else "black"
        axes.text(j, i, f"{value:.2f}", ha="center", va="center", color=colour, fontsize=8)
    axes.set(title="The next correlations")


def risk(
    axes: Any, totals: Real, marks: tuple[Real, Real], level: float, horizon: int, units: str
) -> None:
    """The portfolio's simulated returns, with their value at risk and shortfall."""
    low, high = np.quantile(totals, [0.0005, 0.9995])
    axes.hist(totals, bins=80, range=(min(low, marks[1]), high), color=MODEL, alpha=0.6)
    for value, name, style in zip(marks, ("VaR", "shortfall"), ("-", "--"), strict=True):
        axes.axvline(value, color=RISK, ls=style, lw=1, label=f"{100 * level:g}% {name}")
    axes.locator_params(axis="x", nbins=5)
    title = "The next step" if horizon == 1 else f"The next {horizon:,} steps"
    axes.set(title=title, xlabel=units, yticks=[])


def contributions(axes: Any, parts: pd.Series, level: float) -> None:
    """The largest parts in the shortfall."""
    shown = parts.iloc[np.argsort(-parts.abs().to_numpy())[:15][::-1]]
    axes.barh(range(len(shown)), shown.to_numpy(), color=np.where(shown < 0, RISK, MODEL))
    axes.set_yticks(range(len(shown)), list(map(_plain, shown.index)), fontsize="small")
    axes.locator_params(axis="x", nbins=4)
    which = "Parts" if len(shown) == len(parts) else "The largest parts"
    axes.set(title=f"{which} in the {100 * level:g}% shortfall")

"""Panels drawn from arrays. Matplotlib is imported when the first figure is made."""

import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Real
from .tables import label

Panel = Callable[[Any], None]
"""Draws on a matplotlib Axes."""

DATA, MODEL, RISK = "#8c96a3", "#1f5fa8", "#c8402f"
_COLOURS = (MODEL, RISK, "#2e8b57", "#8a5cb8")


def figure(panels: Sequence[Panel], title: str, wide: int = 1) -> Any:
    """A figure whose first `wide` panels each fill a row. The rest go two or three to a row."""
    from matplotlib import pyplot

    small = len(panels) - wide
    across = 2 if small in (2, 4) else 3
    rows = wide + -(-small // across)
    size = (9, 4.5) if len(panels) == 1 else (12, 3.2 * rows)
    canvas = pyplot.figure(figsize=size, layout="constrained")
    grid = canvas.add_gridspec(rows, across)
    for i, panel in enumerate(panels):
        row, column = divmod(i - wide, across)
        axes = canvas.add_subplot(grid[i, :] if i < wide else grid[wide + row, column])
        axes.spines[["top", "right"]].set_visible(False)
        panel(axes)
        if axes.get_legend_handles_labels()[0]:
            corner: Any = "upper left" if i < wide and len(panels) > 1 else "best"
            axes.legend(
                loc=corner,
                fontsize="small",
                framealpha=0.7,
                edgecolor="none",
                ncols=4 if corner != "best" else 1,
            )
    canvas.suptitle(label(title), parse_math=False)
    return canvas


def render(canvas: Any, kind: str = "png") -> bytes:
    """The figure as the contents of a file. This closes it."""
    from matplotlib import pyplot

    buffer = io.BytesIO()
    try:
        canvas.savefig(buffer, format=kind, dpi=100)
    finally:
        pyplot.close(canvas)
    return buffer.getvalue()


def _times(index: pd.Index) -> Any:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    plottable = index.inferred_type in ("datetime64", "date", "integer", "floating")
    return index if plottable else np.arange(len(index))


def bands(
    axes: Any, returns: pd.Series, mean: Real, volatility: Real, var: Real, level: float
) -> None:
    """Returns between their volatility bands, over the value at risk."""
    times = _times(returns.index)
    axes.plot(times, returns.to_numpy(), color=DATA, lw=0.4, label="return")
    axes.plot(times, mean + volatility, color=MODEL, lw=0.8, label="mean ± volatility")
    axes.plot(times, mean - volatility, color=MODEL, lw=0.8)
    axes.plot(times, var, color=RISK, lw=0.8, label=f"{100 * level:g}% VaR")
    axes.set(title="Returns, volatility and value at risk", ylabel="return")


def density(axes: Any, samples: Mapping[str, Real], pdf: Callable[[Real], Real], name: str) -> None:
    """A fitted density over histograms of standardised values, on a log scale."""
    reach = min(max(4.0, 1.05 * max(np.abs(z).max() for z in samples.values())), 15.0)
    floor = 1.0
    for (text, z), colour in zip(samples.items(), ("#444b55", RISK), strict=False):
        counts, edges = np.histogram(z, 61, (-reach, reach))
        heights = np.where(counts, counts / (len(z) * np.diff(edges)), np.nan)
        axes.plot((edges[1:] + edges[:-1]) / 2, heights, "o", ms=3, color=colour, label=text)
        floor = min(floor, np.nanmin(heights) / 5)
    grid = np.linspace(-reach, reach, 401)
    axes.plot(grid, pdf(grid), color=MODEL, label=name)
    axes.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), ":", color=DATA, label="normal")
    axes.set(yscale="log", ylim=(floor, 3), title="Density", xlabel="standard deviations")


def qq(axes: Any, expected: Real, observed: Real) -> None:
    """Sample quantiles against the model's."""
    axes.axline((0, 0), slope=1, color=DATA, lw=1)
    axes.plot(expected, observed, ".", ms=4, color=MODEL)
    axes.set(title="Quantiles", xlabel="model", ylabel="standardised residuals")


def pit(axes: Any, values: Real, bins: int = 20, overlap: int = 1) -> None:
    """A histogram that is flat if the predictive densities are right."""
    band = 1.96 * np.sqrt((bins - 1) * overlap / len(values))
    heights = axes.hist(values, bins=bins, range=(0, 1), density=True, color=MODEL, rwidth=0.9)[0]
    axes.axhspan(
        1 - band,
        1 + band,
        color=DATA,
        alpha=0.4,
        lw=0,
        label="95% band" + ", widened for overlap" * (overlap > 1),
    )
    top = 1.25 * max(heights.max(), 1 + band)
    axes.set(title="Probability integral transform", xlabel="probability", ylim=(0, top))


def autocorrelations(axes: Any, series: Mapping[str, Real], size: int, title: str) -> None:
    """Autocorrelations from lag 1, over the band in which white noise stays 95% of the time."""
    axes.axhspan(-1.96 / np.sqrt(size), 1.96 / np.sqrt(size), color=DATA, alpha=0.3, lw=0)
    for (text, values), colour in zip(series.items(), _COLOURS, strict=False):
        axes.plot(
            np.arange(1, len(values) + 1), values, ".-", ms=3, lw=0.6, color=colour, label=text
        )
    axes.set(title=title, xlabel="lag")


def power_laws(axes: Any, series: Mapping[str, tuple[Real, Real]], title: str, across: str) -> None:
    """Positive values on logarithmic axes."""
    for (text, (x, y)), colour in zip(series.items(), _COLOURS, strict=False):
        axes.plot(x, np.where(y > 0, y, np.nan), ".", ms=4, color=colour, label=text)
    axes.set(xscale="log", yscale="log", title=title, xlabel=across)


def news_impact(axes: Any, shocks: Real, volatility: Real) -> None:
    """The next volatility after each shock."""
    axes.plot(shocks, volatility, color=MODEL)
    axes.set(title="News impact", xlabel="shock, in standard deviations", ylabel="next volatility")


def shape(axes: Any, path: pd.Series) -> None:
    """One shape parameter over time."""
    axes.plot(_times(path.index), path.to_numpy(), color=MODEL, lw=0.5)
    axes.set(title=f"Shape parameter {path.name}")


def fan(axes: Any, recent: Real, mean: Real, intervals: Mapping[str, tuple[Real, Real]]) -> None:
    """The latest returns, and nested intervals for those to come, widest first."""
    ahead = np.arange(1, len(mean) + 1)
    axes.plot(np.arange(1 - len(recent), 1), recent, color=DATA, lw=0.8)
    for i, (text, (low, high)) in enumerate(intervals.items()):
        axes.fill_between(ahead, low, high, color=MODEL, alpha=0.15 + 0.12 * i, lw=0, label=text)
    axes.plot(ahead, mean, color=MODEL)
    axes.set(title="Forecast", xlabel="steps ahead", ylabel="return")


def exceedances(axes: Any, returns: pd.Series, var: Real, level: float, horizon: int) -> None:
    """Realised returns over the predicted value at risk, with those below it marked."""
    times, values = _times(returns.index), returns.to_numpy()
    hits = values < var
    axes.plot(times, values, color=DATA, lw=0.4, label="return")
    axes.plot(times, var, color=MODEL, lw=0.8, label=f"{100 * level:g}% VaR")
    text = f"exceedances: {hits.sum()}, expected {level * len(hits):.1f}"
    axes.plot(times[hits], values[hits], "v", ms=4, color=RISK, label=text)
    what = "return" if horizon == 1 else f"sum of {horizon} returns"
    axes.set(title=f"Exceedances at {100 * level:g}%", ylabel=what)
    axes.margins(y=0.15)  # Room for the legend.

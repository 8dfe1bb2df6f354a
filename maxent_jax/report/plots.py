"""Panels drawn from arrays. Matplotlib is imported when the first figure is made."""

import functools
import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Real
from ..core.files import GENERATOR
from ..forecasting.tail_levels import as_lower
from .tables import Picture, label

Panel = Callable[[Any], None]
"""Draws on a matplotlib Axes."""

DATA, MODEL, RISK = "#8c96a3", "#1f5fa8", "#c8402f"
_COLOURS = (MODEL, RISK, "#2e8b57", "#8a5cb8")
_HEIGHT = 3.3
_MOST_POINTS, _BUCKETS = 20_000, 800
"""A longer series is drawn in so many buckets, about one to a pixel."""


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
        _draw(panel, axes)
        _add_legend(axes, across=4 * (i < wide and len(panels) > 1))
    canvas.suptitle(label(title), parse_math=False)
    return canvas


def picture(text: str, panel: Panel, *, wide: bool) -> Picture:
    """A panel for a page. A wide one has a narrow form too, for a phone.

    Its margins are fixed, which spares a layout.
    """
    from matplotlib.figure import Figure

    canvas = Figure()
    axes = canvas.add_subplot()
    _draw(panel, axes)
    axes.set_title(axes.get_title(), y=1.0)
    bottom = 0.32 + 0.18 * len(axes.get_xlabel().splitlines() or [""])

    def png(width: float) -> bytes:
        canvas.set_size_inches(width, _HEIGHT)
        canvas.subplots_adjust(0.85 / width, bottom / _HEIGHT, 1 - 0.15 / width, 1 - 0.35 / _HEIGHT)
        axes.xaxis.set_label_coords(0.5, -0.27 / (_HEIGHT - 0.35 - bottom))
        _add_legend(axes, across=4 if width > 6 else 0)
        return _contents(canvas, "png", 130)

    return Picture(text, png(10.0), png(4.4)) if wide else Picture(text, png(4.4), small=True)


def _draw(panel: Panel, axes: Any) -> None:
    from matplotlib import dates

    axes.spines[["top", "right"]].set_visible(False)
    panel(axes)
    if isinstance(locator := axes.xaxis.get_major_locator(), dates.AutoDateLocator):
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(locator.tz, 3, 8))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, locator.tz))


def _add_legend(axes: Any, across: int) -> None:
    """With `across`, or over dates, the legend is some entries wide, at the top left."""
    from matplotlib import dates

    across = across or 2 * isinstance(axes.xaxis.get_major_locator(), dates.AutoDateLocator)
    if axes.get_legend_handles_labels()[0]:
        corner = "upper left" if across else "best"
        axes.legend(
            loc=corner, fontsize="small", framealpha=0.7, edgecolor="none", ncols=across or 1
        )


def render(canvas: Any, kind: str = "png", dpi: int = 100) -> bytes:
    """The figure as the contents of a file. This closes it."""
    from matplotlib import pyplot

    try:
        return _contents(canvas, kind, dpi)
    finally:
        pyplot.close(canvas)


def _contents(canvas: Any, kind: str, dpi: int) -> bytes:
    """The picture names us, so that the command knows which files it may replace."""
    signed = {"metadata": {"Software" if kind == "png" else "Creator": GENERATOR}}
    signed = {"pil_kwargs": {"comment": GENERATOR}} if kind in ("jpg", "jpeg") else signed
    canvas.savefig(buffer := io.BytesIO(), format=kind, dpi=dpi, **signed)
    return buffer.getvalue()


def literal(text: Any) -> str:
    """A name that matplotlib will neither read as mathematics nor leave out of a legend."""
    text = label(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def short_number(value: float, _: Any = None) -> str:
    """A tick's label for an amount of money, such as 250k."""
    power = int(np.clip(np.log10(abs(value) or 1.0) // 3, 0, 3))
    return f"{value / 1000**power:z.4g}{('', 'k', 'm', 'bn')[power]}"


def times_of(index: pd.Index) -> Any:
    """What to plot an index's rows against."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    plottable = index.inferred_type in ("datetime64", "date", "integer", "floating")
    return index if plottable else np.arange(len(index))


def _starts(size: int) -> Real:
    return np.arange(0, size, size // _BUCKETS if size > _MOST_POINTS else 1)


def _line(axes: Any, index: pd.Index, values: Real, **style: Any) -> None:
    """A series, or the mean of each bucket if it is long."""
    starts = _starts(len(values))
    means = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    axes.plot(times_of(index)[starts], means, **style)


def _draw_range(axes: Any, series: pd.Series, colour: str, text: str | None) -> str:
    """A series, or the least to the greatest of each bucket. Returns what to say of the buckets."""
    values, starts = series.to_numpy(), _starts(len(series))
    if len(starts) == len(values):
        axes.plot(times_of(series.index), values, color=colour, lw=0.4, label=text)
        return ""
    ends = np.array([reduce.reduceat(values, starts) for reduce in (np.minimum, np.maximum)])
    times = times_of(series.index)[starts]
    axes.fill_between(times, *ends, color=colour, alpha=0.5, lw=0, label=text)
    said = f"shaded: the range of each {starts[1]:,} values; lines: their means"
    low, high = np.quantile(ends, [0.01, 0.99])
    low, high = low - (high - low) / 2, high + (high - low) / 2
    if beyond := np.sum((values < low) | (values > high)):  # They would flatten all the rest.
        axes.set(ylim=(low, high))
        said += f"\n{beyond:,} off the scale; all lie from {ends.min():.3g} to {ends.max():.3g}"
    return said


def bands(
    axes: Any, returns: pd.Series, mean: Real, volatility: Real, var: Real, level: float
) -> None:
    """Returns between their volatility bands, over the value at risk."""
    said = _draw_range(axes, returns, DATA, "return")
    line = functools.partial(_line, axes, returns.index, lw=0.8)
    line(mean + volatility, color=MODEL, label="mean ± volatility")
    line(mean - volatility, color=MODEL)
    line(var, color=RISK, label=f"{100 * level:g}% VaR")
    axes.set(title="Returns, volatility and value at risk", ylabel="return")
    axes.set_xlabel(said, fontsize="small")


def long_run(axes: Any, volatility: pd.Series, slow: Real) -> None:
    """The volatility about its long-run component, on a log scale."""
    from matplotlib import ticker

    _line(axes, volatility.index, volatility.to_numpy(), color=DATA, lw=0.5, label="volatility")
    _line(axes, volatility.index, slow, color=MODEL, lw=1.5, label="long-run component")
    axes.set(title="Long-run component", ylabel="volatility", yscale="log")
    axes.yaxis.set(
        major_locator=ticker.LogLocator(subs=(1, 2, 5)), minor_formatter=ticker.NullFormatter()
    )
    axes.yaxis.set_major_formatter("{x:g}")


def _regime_colours(count: int) -> list[str]:
    """From the calmest regime to the most volatile."""
    return [MODEL, *("#2e8b57", "#e0a030")[4 - count :], RISK]


def regime_returns(axes: Any, returns: pd.Series, smoothed: Real) -> None:
    """Returns, over bands in the colour of the likeliest regime."""
    starts, count = _starts(len(returns)), smoothed.shape[1]
    likeliest = np.add.reduceat(smoothed, starts).argmax(axis=1)
    style = {"step": "mid", "transform": axes.get_xaxis_transform(), "alpha": 0.3, "lw": 0}
    for k, colour in enumerate(_regime_colours(count)):
        times, shown = times_of(returns.index)[starts], 1.0 * (likeliest == k)
        axes.fill_between(times, 0, shown, color=colour, label=f"regime {k + 1}", **style)
    axes.set_xlabel(_draw_range(axes, returns, "#30363d", None), fontsize="small")
    axes.set(title="Returns, and the likeliest regime", ylabel="return")


def regime_shares(axes: Any, smoothed: pd.DataFrame) -> None:
    """The probabilities, stacked with the most volatile regime at the bottom and in front."""
    starts = _starts(len(smoothed))
    times, colours = times_of(smoothed.index)[starts], _regime_colours(smoothed.shape[1])
    tops = np.maximum.reduceat(smoothed.to_numpy()[:, ::-1].cumsum(axis=1), starts).T[::-1]
    for k, (top, colour) in enumerate(zip(tops, colours, strict=True)):
        # An outline keeps a regime that lasts a day in sight.
        axes.fill_between(times, 0, top, color=colour, alpha=1 if k else 0.15, lw=0.5)
    axes.set(title="Smoothed probability of each regime", ylabel="probability", ylim=(0, 1))


def season(axes: Any, table: pd.Series) -> None:
    """The scale of each slot. The legend has those of the closures, and a day marks its breaks."""
    closures = table[table.index.str.startswith("after")]
    slots, timed = table.drop(closures.index), closures[closures.index.str.contains(", at ")]
    if " " not in slots.index[0]:  # Times of day, with no weekday.
        breaks = pd.Series(np.nan, timed.index.str[-5:])
        slots = pd.concat([slots, breaks]).sort_index(kind="stable")
    few = len(slots) <= 48
    axes.axhline(1, color=DATA, lw=0.8)
    axes.plot(slots.to_numpy(), "o-" if few else "-", ms=3, lw=1 if few else 0.6, color=MODEL)
    gaps = np.flatnonzero(slots.isna())
    marked = timed.set_axis(timed.index.str[-5:]).sort_index().to_numpy()[: len(gaps)]
    axes.plot(gaps, marked, "^", color=RISK)
    for text, scale in closures.items():
        axes.plot([], [], " ", label=f"{text}: {scale:.2f}")
    names = slots.index.str.split().str[0]  # Days of the week, or else times of day.
    ticks = np.flatnonzero(~names.duplicated())
    ticks = ticks[:: 1 if len(ticks) <= 7 else -(-len(ticks) // 6)]
    axes.set_xticks(ticks, names[ticks])
    top = 1.25 * marked.max(initial=slots.max())
    axes.set(title="Season", ylabel="scale of the volatility", ylim=(0, top))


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
    axes.yaxis.set_major_formatter("{x:g}")  # Powers of ten would start the mathematics typesetter.
    axes.minorticks_off()


def qq(axes: Any, expected: Real, observed: Real) -> None:
    """Sample quantiles against the model's."""
    axes.axline((0, 0), slope=1, color=DATA, lw=1)
    axes.plot(expected, observed, ".", ms=4, color=MODEL)
    axes.set(title="Quantiles", xlabel="model", ylabel="standardised residuals")


def pit(axes: Any, values: Real, bins: int = 20, overlap: int = 1) -> None:
    """A histogram that is flat if the predictive densities are right."""
    band = 1.96 * np.sqrt((bins - 1) * overlap / len(values))
    heights = axes.hist(values, bins=bins, range=(0, 1), density=True, color=MODEL, rwidth=0.9)[0]
    text = "95% band, widened for overlap" if overlap > 1 else "95% band"
    axes.axhspan(1 - band, 1 + band, color=DATA, alpha=0.4, lw=0, label=text)
    top = 1.25 * max(heights.max(), 1 + band)
    axes.set(title="Probability integral transform", xlabel="probability", ylim=(0, top))


def autocorrelations(axes: Any, series: Mapping[str, Real], size: int, title: str) -> None:
    """Autocorrelations from lag 1, over the band in which white noise stays 95% of the time."""
    axes.axhspan(-1.96 / np.sqrt(size), 1.96 / np.sqrt(size), color=DATA, alpha=0.3, lw=0)
    for (text, values), colour in zip(series.items(), _COLOURS, strict=False):
        lags = np.arange(1, len(values) + 1)
        axes.plot(lags, values, ".-", ms=3, lw=0.6, color=colour, label=text)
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
    if said := _draw_range(axes, path, MODEL, None):
        _line(axes, path.index, path.to_numpy(), color=MODEL, lw=0.8)
        axes.set_xlabel(said, fontsize="small")
    axes.set(title=f"Shape parameter {literal(path.name)}")


def marginal(axes: Any, name: str, chains: Real, fitted: float) -> None:
    """One parameter's draws, with an outline for each chain, and its estimate."""
    edges = np.histogram_bin_edges(chains, 30)
    axes.hist(chains.ravel(), edges, density=True, color=MODEL, alpha=0.4)
    for chain in chains[:8]:
        axes.hist(chain, edges, density=True, histtype="step", color=MODEL, lw=0.5)
    axes.axvline(fitted, color=RISK, lw=1, label="fit")
    axes.locator_params(axis="x", nbins=5)
    axes.set(title=literal(name), yticks=[])


def fan(
    axes: Any,
    recent: Real,
    mean: Real,
    intervals: Mapping[str, tuple[Real, Real]],
    *,
    sums: bool = False,
) -> None:
    """The latest returns, and nested intervals for those to come, widest first."""
    ahead = np.arange(1, len(mean) + 1)
    axes.plot(np.arange(1 - len(recent), 1), recent, color=DATA, lw=0.8)
    for i, (text, (low, high)) in enumerate(intervals.items()):
        axes.fill_between(ahead, low, high, color=MODEL, alpha=0.15 + 0.12 * i, lw=0, label=text)
    axes.plot(ahead, mean, color=MODEL)
    axes.set(
        title="Forecast", xlabel="steps ahead", ylabel="cumulative return" if sums else "return"
    )


def exceedances(axes: Any, returns: pd.Series, var: Real, level: float, horizon: int) -> None:
    """Realised returns over the predicted value at risk, with those beyond it marked."""
    times, values = times_of(returns.index), returns.to_numpy()
    sign, rate = as_lower(level)
    hits = sign * values < sign * var
    text = f"exceedances: {hits.sum():,}, expected {rate * len(hits):,.1f}"
    axes.set(title=f"Exceedances at {100 * level:g}%")
    if len(hits) > _MOST_POINTS:  # Marks would hide everything, so they are counted instead.
        reach = 1.96 * np.sqrt(level * (1 - level) * horizon * (starts := _starts(len(hits))))
        axes.fill_between(
            times[starts], -reach, reach, color=DATA, alpha=0.3, lw=0, label="95% band"
        )
        _line(axes, returns.index, np.cumsum(hits - rate), color=RISK, lw=1, label=text)
        axes.set(ylabel="so far, less those expected")
        axes.margins(y=0.15)
        return
    axes.plot(times, values, color=DATA, lw=0.4, label="return")
    axes.plot(times, var, color=MODEL, lw=0.8, label=f"{100 * level:g}% VaR")
    axes.plot(times[hits], values[hits], "v" if sign > 0 else "^", ms=4, color=RISK, label=text)
    axes.set(ylabel="return" if horizon == 1 else f"sum of {horizon} returns")
    axes.margins(y=0.15)  # Room for the legend.

"""Redraw the four figures of Queirós (2007), and print our numbers beside the published ones.

    python benchmarks/queiros.py [--sp500 FILE] [--out FOLDER] [--quick]

FILE holds daily S&P 500 prices from 1950. Without it the figures show the model alone.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot

import maxent_jax as mj
from maxent_jax.diagnostics.long_memory import histogram
from maxent_jax.report import plots

MODEL = mj.Model("zero", "qmemory", "normal").with_params(
    {"omega": 0.5, "b": 0.99635, "q_m": 1.6875}
)
PUBLISHED = {  # For the S&P 500, and for the model.
    "Hurst": "0.883; 0.886",
    "decay": "0.71; 0.73",
    "q, by histogram": "1.47; the same",
}
LONG_SCALES = np.geomspace(10, 3000, 25).round()


def sweep(steps: int, seeds: int) -> Any:
    """Figure 1: q and the Hurst exponent against b, for several q_m. Bars span the seeds."""
    b = np.array([0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99])
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
    for q_m in (1.0, 1.25, 1.5, 1.6875, 1.9):
        drawn = mj.simulate(
            MODEL.with_params({"q_m": q_m}), steps, paths=seeds, grid={"b": b}
        ).returns
        q = np.apply_along_axis(lambda x: mj.fit_q_gaussian(x, "histogram").q, -1, drawn)
        hurst = np.apply_along_axis(lambda x: mj.dfa(np.abs(x), LONG_SCALES).hurst, -1, drawn)
        for axes, values in ((left, q), (right, hurst)):
            mean = values.mean(axis=1)
            bars = (mean - values.min(axis=1), values.max(axis=1) - mean)
            axes.errorbar(b, mean, bars, marker=".", label=f"$q_m$ = {q_m:g}")
    left.set(xlabel="b", ylabel="q", title=f"q-Gaussian index, {steps:,} steps")
    right.set(xlabel="b", ylabel="H", title="Hurst exponent of |returns|, scales 10 to 3,000")
    left.legend()
    return figure


def excerpts_and_density(series: dict[str, Any]) -> Any:
    """Figure 2: 2,000 normalised returns of each series, and their densities."""
    mosaic = [[name, "density"] for name in series]
    figure, axes = pyplot.subplot_mosaic(mosaic, figsize=(11, 4.5), layout="constrained")
    for (name, x), colour in zip(series.items(), (plots.MODEL, plots.RISK), strict=False):
        z = (x - x.mean()) / x.std()
        axes[name].plot(z[-2350:-350], color=colour, lw=0.4)
        axes[name].set(title=name, ylabel="z")
        centres, heights = histogram(z)
        axes["density"].semilogy(
            centres, np.where(heights, heights, np.nan), ".", color=colour, label=name
        )
    axes["density"].set(xlabel="z", ylabel="p(z)", title="Density")
    axes["density"].legend()
    return figure


def comparisons(series: dict[str, Any]) -> tuple[Any, Any]:
    """Figure 3, the fluctuations, and figure 4, the autocorrelations."""
    found = {name: mj.measure_memory(x / x.std()) for name, x in series.items()}
    fluctuations = {
        f"{n}: H = {m.hurst:.3f}": (m.dfa.scales, m.dfa.fluctuations) for n, m in found.items()
    }
    fast = {name: m.acf[:100] for name, m in found.items()}
    slow = {
        f"{n}: exponent {m.decay_exponent:.2f}": (np.arange(1, 501), m.abs_acf)
        for n, m in found.items()
    }
    third = [lambda axes: plots.power_laws(axes, fluctuations, "Fluctuation of |returns|", "scale")]
    fourth = [
        lambda axes: plots.autocorrelations(axes, fast, 14_380, "Returns"),
        lambda axes: plots.power_laws(axes, slow, "Absolute returns", "lag"),
    ]
    return plots.figure(third, "DFA"), plots.figure(fourth, "Autocorrelations", wide=0)


def readings(x: Any) -> dict[str, float]:
    """The Hurst and decay exponents over several ranges, and the q-Gaussian index."""
    found, size = {}, np.abs(x) - np.abs(x).mean()
    for least in (10, 30, 100):
        scales = np.unique(np.geomspace(least, len(x) // 4, 25).round())
        found[f"Hurst exponent, scales {least} to T/4"] = mj.dfa(np.abs(x), scales).hurst
    acf = np.array([size[lag:] @ size[:-lag] for lag in range(1, 701)]) / (size @ size)
    for first, last in ((1, 100), (100, 500), (100, 700)):
        lags = np.array([lag for lag in range(first, last + 1) if acf[lag - 1] > 0])
        slope = np.polyfit(np.log(lags), np.log(acf[lags - 1]), 1)[0] if len(lags) > 1 else np.nan
        found[f"decay exponent, lags {first} to {last}"] = -slope
    methods = ("histogram", "likelihood")
    return found | {f"q, by {method}": mj.fit_q_gaussian(x, method).q for method in methods}


def table(data: Any, paths: Any) -> str:
    """The data and the model by the same methods, beside the paper's figures."""
    observed, runs = {} if data is None else readings(data), [readings(x) for x in paths]
    rows = [["", "S&P 500", "model: median", "sd", "paper: data; model"], ["---", *["--:"] * 4]]
    for name in runs[0]:
        values = [run[name] for run in runs]
        figures = observed.get(name), np.nanmedian(values), np.nanstd(values, ddof=1)
        theirs = next((text for key, text in PUBLISHED.items() if name.startswith(key)), "")
        rows.append([name, *("" if v is None else f"{v:.2f}" for v in figures), theirs])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sp500", type=Path)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results")
    parser.add_argument("--quick", action="store_true", help="50,000 steps in place of a million")
    options = parser.parse_args()
    steps = 50_000 if options.quick else 1_000_000
    data = options.sp500 and mj.read_returns(options.sp500, end="2007-02-28").to_numpy()
    short = mj.simulate(MODEL, 14_380, paths=100).returns
    print(table(data, short))
    print("\nThe paper gives neither its DFA scales nor the lags of its decay exponent.")
    typical = short[np.argsort([mj.dfa(np.abs(x)).hurst for x in short])[len(short) // 2]]
    series = {"model, median path": typical} | ({} if data is None else {"S&P 500": data})
    options.out.mkdir(parents=True, exist_ok=True)
    for i, figure in enumerate(
        [sweep(steps, 3), excerpts_and_density(series), *comparisons(series)]
    ):
        figure.savefig(options.out / f"queiros-{i + 1}.png", dpi=90)
    print(f"The figures are in {options.out}")


if __name__ == "__main__":
    main()

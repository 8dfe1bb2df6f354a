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
from maxent_jax.long_memory.qgaussian import histogram
from maxent_jax.report import plots

MODEL = mj.Model("zero", "qmemory", "normal").with_params(
    {"omega": 0.5, "b": 0.99635, "q_m": 1.6875}
)
PUBLISHED = {  # For the S&P 500, and for the model.
    "hurst": ("Hurst exponent", "0.883 ± 0.005", "0.886 ± 0.003"),
    "q_histogram": ("q, by histogram", "1.47 ± 0.02", "as the data"),
    "q_likelihood": ("q, by likelihood", "", ""),
    "decay_exponent": ("decay exponent", "0.71 ± 0.02", "0.73 ± 0.01"),
    "q_c": ("q_c", "2.41 ± 0.06", "2.37 ± 0.03"),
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


def table(data: Any, short: Any, long: Any) -> str:
    """Published figures and ours. A model's cell is the mean and standard deviation over seeds."""
    observed = None if data is None else mj.measure_memory(data)
    runs = [[mj.measure_memory(x) for x in paths] for paths in (short, long)]
    heads = [f"model, {len(paths)} × {paths.shape[1]:,}" for paths in (short, long)]
    rows = [["", "S&P 500, paper", "S&P 500, ours", "model, paper", *heads], ["---"] * 6]
    for key, (name, theirs, imitated) in PUBLISHED.items():
        values = [[getattr(memory, key) for memory in run] for run in runs]
        if key == "hurst":
            values[1] = [mj.dfa(np.abs(x), LONG_SCALES).hurst for x in long]
        spread = (f"{np.nanmean(v):.3f} ± {np.nanstd(v, ddof=1):.3f}" for v in values)
        rows.append(
            [name, theirs, f"{getattr(observed, key):.3f}" if observed else "", imitated, *spread]
        )
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sp500", type=Path)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results")
    parser.add_argument("--quick", action="store_true", help="50,000 steps in place of a million")
    options = parser.parse_args()
    steps = 50_000 if options.quick else 1_000_000
    data = options.sp500 and mj.read_returns(options.sp500, end="2007-02-28").to_numpy()
    short = mj.simulate(MODEL, 14_380, paths=20).returns
    print(table(data, short, mj.simulate(MODEL, steps, paths=4).returns))
    print("\nThe paper gives neither its DFA scales nor the lags of its decay exponent. Ours are")
    print("10 to T/4 (10 to 3,000 for the long runs) and 20 to 500, and were not tuned to match.")
    print("The decay is not one power law, so its exponent moves with the lags: ours is about half")
    print("of the paper's. The Hurst exponent of the data is lower than published, too.")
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

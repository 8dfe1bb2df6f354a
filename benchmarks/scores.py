"""Out-of-sample scores of our models and of arch's, each return predicted one step ahead.

    python benchmarks/scores.py [FILE ...]

Each FILE holds prices or returns, a series in each column. With none, the shipped EUR/USD is used.
Two designs are scored: the first 70% fitted, and the first 1,000 of the last 2,000.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arch import arch_model

import maxent_jax as mj
from maxent_jax.diagnostics.risk_tests import diebold_mariano, kupiec, quantile_loss
from maxent_jax.reading.options import Reading
from maxent_jax.reading.panels import read_columns

BEST, LEVELS = "qscore, daily prior", (0.01, 0.05)
OURS = {
    "gjr": mj.Model(variance="gjr"),
    "gjr, daily prior": mj.Model(variance="gjr", prior="daily"),
    "score, daily prior": mj.Model(variance="score", prior="daily"),
    "qscore": mj.Model(variance="qscore"),
    BEST: mj.Model(variance="qscore", prior="daily"),
}
THEIRS = {
    "arch GARCH": {},
    "arch GJR": {"o": 1},
    "arch EGARCH": {"vol": "EGARCH", "o": 1},
    "arch APARCH": {"vol": "APARCH", "o": 1},
    "arch FIGARCH": {"vol": "FIGARCH"},
}
_COLLAPSE = 0.05


def series(files: list[Path]) -> Iterator[tuple[str, Any]]:
    """Percent returns by name. One whose dates have many long gaps starts after the last."""
    if not files:
        yield "eurusd", 100 * mj.example_returns().to_numpy()
    for path in files:
        panel = read_columns(path, Reading())[0]
        for name, x in panel.items():
            if isinstance(x, Exception) or x.nunique() < 100:  # A dummy beside the returns.
                continue
            if isinstance(x.index, pd.DatetimeIndex):
                gaps = np.flatnonzero(x.index.diff().days > 21)
                x = x[gaps.max(initial=-1) + 1 :] if len(gaps) > 5 else x
            own = name if len(panel) > 2 or name.isupper() else path.stem
            yield own, x.to_numpy() * (100 if x.std() < 0.04 else 1)


def with_arch(x: Any, split: int, options: dict[str, Any]) -> dict[str, Any]:
    """Each later return's log density and VaR, and whether the fit converged."""
    model = arch_model(x, dist="skewt", **options)
    fitted = model.fit(last_obs=split, disp="off")
    variances = fitted.forecast(start=split - 1).variance.to_numpy()[:-1, 0]
    mean, shape = fitted.params["mu"], fitted.params.to_numpy()[-2:]
    scores = model.distribution.loglikelihood(shape, x[split:] - mean, variances, individual=True)
    var = [mean + np.sqrt(variances) * unit for unit in model.distribution.ppf(LEVELS, shape)]
    return {"scores": scores, "var": var, "converged": fitted.convergence_flag == 0}


def with_ours(x: Any, split: int, model: mj.Model) -> dict[str, Any]:
    fitted = mj.fit(model, x[:split])
    later = fitted.filter(x)
    var = [later.value_at_risk(level).to_numpy()[split:] for level in LEVELS]
    scores = later.log_densities.to_numpy()[split:]
    return {"scores": scores, "var": var, "converged": fitted.converged}


def score(x: Any, split: int) -> tuple[pd.DataFrame, list[str]]:
    """A row for each model, and which of arch's collapsed.

    To be fair to arch, a model of its that collapses gets the forecasts of its median model.
    """
    found = {name: with_arch(x, split, options) for name, options in THEIRS.items()}
    median = sorted(found.values(), key=lambda one: np.nan_to_num(one["scores"].mean(), nan=-9))[2]
    floor = median["scores"].mean() - _COLLAPSE
    collapsed = [name for name, one in found.items() if not one["scores"].mean() > floor]
    found |= {name: median | {"converged": found[name]["converged"]} for name in collapsed}
    found |= {name: with_ours(x, split, model) for name, model in OURS.items()}
    rows, base = {}, found["arch GJR"]
    for name, one in found.items():
        gaps = found[BEST]["scores"] - one["scores"]
        rows[name] = row = {
            "gain": 1e3 * np.mean(one["scores"] - base["scores"]),
            "converged": one["converged"],
            "beaten": gaps.mean() > 0,
            "clearly": gaps.mean() > 0 and diebold_mariano(gaps)[1] < 0.05,
        }
        for level, var, theirs in zip(LEVELS, one["var"], base["var"], strict=True):
            losses = [quantile_loss(x[split:], v, level) for v in (var, theirs)]
            row[f"loss {level}"] = losses[0] / losses[1]
            row[f"hits {level}"] = 100 * np.mean(x[split:] < var)
            row[f"rejected {level}"] = kupiec(x[split:] < var, level).pvalue < 0.05
    return pd.DataFrame(rows).T.astype(float), collapsed


def markdown(rows: list[list[str]]) -> str:
    rule = ["---", *["--:"] * (len(rows[0]) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], rule, *rows[1:]))


def report(results: dict[str, tuple[pd.DataFrame, list[str]]]) -> str:
    """One design's table, and the series on which our best model loses."""
    table = pd.concat({name: result[0] for name, result in results.items()})
    by_model = table.groupby(level=1, sort=False)
    means, sums, worst = by_model.mean(), by_model.sum(), by_model["gain"].min()
    header = ["model", "gain", "worst", "converged", "beaten (clearly)"]
    header += [f"{level:.0%} {what}" for level in LEVELS for what in ("loss", "hits (rejected)")]
    rows = [header]
    for name, mean in means.iterrows():
        count = sums.loc[name].astype(int)
        beaten = f"{count['beaten']} ({count['clearly']})" if name != BEST else ""
        rows.append(
            [name, f"{mean['gain']:.1f}", f"{worst[name]:.1f}", str(count["converged"]), beaten]
        )
        for level in LEVELS:
            hits = f"{mean[f'hits {level}']:.2f}% ({count[f'rejected {level}']})"
            rows[-1] += [f"{mean[f'loss {level}']:.3f}", hits]
    gains = table["gain"].unstack(sort=False)
    hindsight, usual = gains[list(THEIRS)].max(axis=1), means["gain"][list(THEIRS)].idxmax()
    lost = (gains[BEST] - hindsight).sort_values()
    collapses = [f"{model} on {name}" for name, result in results.items() for model in result[1]]
    return (
        f"{markdown(rows)}\n\n{len(gains)} series. `{BEST}` gains "
        f"{means['gain'][BEST] - means['gain'][usual]:.2f} over {usual}, which is best on average, "
        f"and {lost.mean():.2f} over arch's best for each series in hindsight. It loses to that on "
        f"{', '.join(f'{name} ({gap:.1f})' for name, gap in lost[lost < 0].items()) or 'none'}. "
        f"Collapses replaced: {', '.join(collapses) or 'none'}."
    )


def measure(files: list[Path]) -> Iterator[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = dict(series(files))
        yield "Fitted to the first 70%"
        yield report({name: score(x, int(0.7 * len(x))) for name, x in found.items()})
        yield "Fitted to 1,000 of the last 2,000"
        yield report({name: score(x[-2000:], 1000) for name, x in found.items() if len(x) > 1200})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    mj.enable_cache()
    for part in measure(parser.parse_args().files):
        print(part, end="\n\n", flush=True)

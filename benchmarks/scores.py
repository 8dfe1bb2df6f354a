"""Out-of-sample log scores: fit the first 70% of each series, and score the rest one step ahead.

    python benchmarks/scores.py [FOLDER]

FOLDER holds CSV files of prices or returns. With none, the shipped EUR/USD series is used.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from arch import arch_model

import maxent_jax as mj
from maxent_jax.diagnostics.risk import diebold_mariano

OURS = {
    "gjr": mj.Model(variance="gjr"),
    "qmemory-leverage": mj.Model(variance="qmemory-leverage"),
    "the same, moving skew": mj.Model(variance="qmemory-leverage", shape_dynamics="skew"),
}
THEIRS = {"GJR": {"o": 1}, "EGARCH": {"vol": "EGARCH", "o": 1}, "FIGARCH": {"vol": "FIGARCH"}}


def series(folder: Path | None) -> Iterator[tuple[str, Any]]:
    """Percent returns by name. Gold bullion is sparse before 1980, so it starts there."""
    if folder is None:
        yield "eurusd", 100 * mj.example_returns().to_numpy()
    for path in sorted(folder.glob("*.csv")) if folder else ():
        x = mj.read_returns(path, start="1980" if path.stem == "bullion" else None, quiet=True)
        yield path.stem, x.to_numpy() * (100 if x.std() < 0.1 else 1)


def with_arch(x: Any, split: int, options: dict[str, Any]) -> tuple[Any, bool]:
    """Each later return's log density, and whether the fit converged."""
    model = arch_model(x, dist="skewt", **options)
    fitted = model.fit(last_obs=split, disp="off")
    variances = fitted.forecast(start=split - 1).variance.to_numpy()[:-1, 0]
    residuals, shape = x[split:] - fitted.params["mu"], fitted.params.to_numpy()[-2:]
    scores = model.distribution.loglikelihood(shape, residuals, variances, individual=True)
    return scores, fitted.convergence_flag == 0


def with_ours(x: Any, split: int, model: mj.Model) -> tuple[Any, bool]:
    fitted = mj.fit(model, x[:split])
    return fitted.filter(x).log_densities.to_numpy()[split:], fitted.converged


def measure(folder: Path | None) -> str:
    """Two tables: mean log scores, and our gain over each peer with its Diebold-Mariano p-value."""
    levels = [["series", "scored", *OURS, *(f"arch {name}" for name in THEIRS)]]
    gains = [["series", "ours", *(f"over {name}" for name in THEIRS)]]
    for name, x in series(folder):
        split = int(0.7 * len(x))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ours = {key: with_ours(x, split, model) for key, model in OURS.items()}
            theirs = {key: with_arch(x, split, options) for key, options in THEIRS.items()}
        means = (
            f"{s.mean():.4f}" + " (not converged)" * (not ok) for s, ok in (ours | theirs).values()
        )
        levels.append([name, f"{len(x) - split:,}", *means])
        for key, (scores, _) in ours.items():
            gaps = (scores - other for other, _ in theirs.values())
            gains.append(
                [name, key, *(f"{g.mean():+.4f} ({diebold_mariano(g)[1]:.2f})" for g in gaps)]
            )
    tables = ([rows[0], ["---"] * len(rows[0]), *rows[1:]] for rows in (levels, gains))
    return "\n\n".join("\n".join(f"| {' | '.join(row)} |" for row in rows) for rows in tables)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    mj.enable_cache()
    print(measure(parser.parse_args().folder))

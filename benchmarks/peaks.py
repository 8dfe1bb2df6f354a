"""Our fitted log-likelihood less arch's, for each model that both have, on many series.

    python benchmarks/peaks.py FOLDER

FOLDER holds CSV files of percent returns, with dates and then a column for each series.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from classics import SHARED, with_arch

import maxent_jax as mj


def peak(names: tuple[str, str, str], x: Any) -> tuple[float, float]:
    """arch's log-likelihood; and that once alpha + beta is back within its own constraint of 1."""
    fitted = with_arch(names, x)
    params, both = fitted.params.copy(), ["alpha[1]", "beta[1]"]
    if names[1] == "garch":
        params[both] /= max(params[both].sum(), 1.0)
    return fitted.loglikelihood, fitted.model.fix(params).loglikelihood


def main() -> None:
    frames = (pd.read_csv(path, index_col=0) for path in sorted(Path(sys.argv[1]).glob("*.csv")))
    panel = {name: frame[name].dropna().to_numpy() for frame in frames for name in frame}
    warnings.simplefilter("ignore")
    print("| model | converged | lower | lower within the constraint | least gain | greatest |")
    print("|---|--:|--:|--:|--:|--:|")
    for names in SHARED:
        model = mj.Model(*names, initial_variance="backcast")
        # arch lets the persistence of NGARCH pass 1.
        table = mj.fit_many(model, panel, stationary="ngarch" not in names).table
        peaks = zip(*(peak(names, x) for x in panel.values()), strict=True)
        gains, within = (table["loglik"] - theirs for theirs in peaks)
        cells = [model.label, f"{table['converged'].sum()} of {len(table)}"]
        cells += [str((one < -1e-5).sum()) for one in (gains, within)]
        ends = [f"{gains[at]:.2g} ({at})" for at in (gains.idxmin(), gains.idxmax())]
        print("|", " | ".join(cells + ends), "|", flush=True)


if __name__ == "__main__":
    main()

"""Our fitted log-likelihood less arch's, for each model that both have, on many series.

    python benchmarks/peaks.py FOLDER

FOLDER holds CSV files of percent returns, with dates and then a column for each series.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd
from classics import SHARED, with_arch

import maxent_jax as mj


def main() -> None:
    frames = (pd.read_csv(path, index_col=0) for path in sorted(Path(sys.argv[1]).glob("*.csv")))
    panel = {name: frame[name].dropna().to_numpy() for frame in frames for name in frame}
    warnings.simplefilter("ignore")
    print(
        "| model | converged | lower by over 1e-5 | least gain | greatest gain |\n|---|--:|--:|--:|--:|"
    )
    for names in SHARED:
        model = mj.Model(*names, initial_variance="backcast")
        # arch lets the persistence of NGARCH pass 1.
        table = mj.fit_many(model, panel, stationary="ngarch" not in names).table
        gains = table["loglik"] - [with_arch(names, x).loglikelihood for x in panel.values()]
        cells = [model.label, f"{table['converged'].sum()} of {len(table)}", (gains < -1e-5).sum()]
        ends = [f"{gains[at]:.2g} ({at})" for at in (gains.idxmin(), gains.idxmax())]
        print("|", " | ".join(map(str, cells + ends)), "|", flush=True)


if __name__ == "__main__":
    main()

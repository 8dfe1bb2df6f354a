"""Out-of-sample value at risk of 30 Dow stocks in equal weights, from rolling windows.

    python benchmarks/dow.py FOLDER

FOLDER holds dow30.csv, with dates and then each stock's log returns.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import maxent_jax as mj

CHOICES = (
    (mj.Model(density="normal"), "dcc", "normal"),
    (mj.Model(), "dcc", "t"),
    (mj.Model(variance="gjr", prior="daily"), "adcc", "t"),
)


def main() -> None:
    frame = pd.read_csv(Path(sys.argv[1]) / "dow30.csv", index_col=0, parse_dates=True)
    warnings.simplefilter("ignore")
    print("| model | 1% VaR | Kupiec | Christoffersen | 5% VaR | Kupiec | Christoffersen |", end="")
    print(" log score | windows converged |\n|---" + "|--:" * 8 + "|")
    for model, correlation, copula in CHOICES:
        test = mj.backtest_portfolio(
            model, frame, 1000, 50, correlation=correlation, copula=copula, units="log"
        )
        cells = [f"{model.label}; {test.model.label}"]
        for row in test.tests.itertuples():
            cells.append(f"{row.exceedances / len(test.forecasts):.2%}")
            cells += [f"{p:.2g}" for p in (row.kupiec_pvalue, row.christoffersen_pvalue)]
        cells += [f"{test.log_score:.2f}", f"{test.fits['converged'].sum()} of {len(test.fits)}"]
        print("|", " | ".join(cells), "|", flush=True)
    dates = test.forecasts.index
    print(f"\n{len(dates):,} days, from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}.")


if __name__ == "__main__":
    main()

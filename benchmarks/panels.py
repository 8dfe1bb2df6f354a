"""Many fits: a panel of series, and a backtest that refits every day."""

import argparse
import functools
from collections.abc import Iterator
from typing import Any

import pandas as pd
from arch import arch_model
from common import Row, in_new_process, main, race, seconds, series
from fits import DENSITIES, with_arch

import maxent_jax as mj

# In a process that has imported JAX, scivol falls back from processes to threads, and is slower.
_SCIVOL = """
import common, pandas as pd, scivol
panel = pd.DataFrame({{f"s{{i}}": common.series(2500, seed=i) for i in range({count})}})
run = lambda: [r.std_errors for r in (scivol.GARCH(1, 1) + scivol.SkewT()).fit_many(panel).values()]
run()
found = common.race({{"scivol": run}}, 3)
"""


def ours(model: mj.Model, panel: pd.DataFrame, device: str | None) -> list[Any]:
    results = mj.fit_many(model, panel, device=device, progress=False)
    if not results.table["converged"].all():
        raise RuntimeError(f"{model.label} did not converge on every column")
    return [result.std_errors for result in results.values()]


def arch_backtest(x: Any, window: int) -> None:
    for origin in range(window, len(x)):
        fitted = arch_model(x[origin - window : origin], dist="skewt").fit(disp="off")
        fitted.forecast(horizon=1)
        fitted.model.distribution.ppf([0.01, 0.05], fitted.params.iloc[-2:])


def measure(options: argparse.Namespace) -> Iterator[Row]:
    count, refits = (50, 50) if options.quick else (500, 1000)
    panel = pd.DataFrame({f"s{i}": series(2500, seed=i) for i in range(count)})
    runs = {
        name: functools.partial(ours, mj.Model(density=name), panel, options.device)
        for name in DENSITIES
    }
    for run in runs.values():
        seconds(run)
    times = race(runs, 3) | in_new_process(_SCIVOL.format(count=count))
    loop = 1e3 * seconds(lambda: [with_arch(x) for _, x in panel.items()])
    for name in DENSITIES:
        work = f"{name}, {count} series of 2,500"
        yield Row(work, times[name], "a loop over arch", loop, "ms", 10)
        yield Row(work, times[name], "scivol's fit_many", times["scivol"], "ms", 1.5)

    x = series(1000 + refits)
    script = "import os; os.environ['MAXENT_JAX_CACHE'] = 'off'\n"
    script += f"import common, maxent_jax as mj; x = common.series({len(x)})\n"
    script += f"run = lambda: mj.backtest(mj.Model(), x, 1000, 1, device={options.device!r})\n"
    script += "found = {'cold': common.seconds(run), 'warm': common.race({'': run}, 3)[''] / 1e3}"
    found, loop = in_new_process(script), seconds(lambda: arch_backtest(x, 1000))
    work = f"backtest, {refits:,} refits of 1,000"
    yield Row(work, found["warm"], "a loop over arch", loop, "s", 10)
    yield Row(f"{work}, with compilation", found["cold"], "a loop over arch", loop, "s", None)


if __name__ == "__main__":
    main(__doc__, measure)

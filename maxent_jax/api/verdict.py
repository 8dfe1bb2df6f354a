"""What a risk report says of its backtests, in plain words and in tables."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..arrays import Real
from ..core.wording import count_text
from ..diagnostics.risk_tests import diebold_mariano, joint_losses
from ..forecasting.tail_levels import level_names
from ..inputs.data_warnings import training_notes
from ..report.tables import Summary, Table, label
from .backtest import Backtest
from .risk_table import pvalue_text, run_tests

_SHOWN = {"kupiec": "rate", "christoffersen": "rate and runs", "acerbi_szekely": "shortfall"}


def _tests(backtest: Backtest, *names: str) -> pd.DataFrame:
    """Only the tests that are named, since others are slow. No forecasts of a report overlap."""
    return run_tests(backtest.forecasts, backtest.levels, 1, names)


def one_step_verdict(backtest: Backtest, unit: str) -> str:
    """The verdict rests on the level that fared worse. Each of the two is tested at 2.5%."""
    tests = _tests(backtest, "kupiec", "christoffersen")
    worst = tests[["kupiec_pvalue", "christoffersen_pvalue"]].min(axis=1)
    level = worst.idxmin() if worst.min() < 0.05 else backtest.levels[0]
    rate, count, expected = tests.loc[level, ["kupiec_pvalue", "exceedances", "expected"]]
    if worst.min() >= 0.025:
        judged = "narrowly passed" if worst.min() < 0.05 else "passed"
        judged += " its backtest, though a short one" if expected < 5 else " its backtest"
    elif rate < 0.025:
        judged = f"failed its backtest, and may {_direction(count, expected)} the risk"
    else:
        judged = "failed its backtest, and may react too slowly"
    dates = backtest.forecasts.index
    unseen = "" if training_notes([backtest.model], dates) else " that it had not seen"
    return (
        f"The model {judged}: in {len(dates):,} {unit}s{unseen}, the return fell below the "
        f"one-{unit} {level:.0%} VaR {count_text(int(count), 'time')}, where {_about(expected)} "
        "were expected" + (", and those came in runs." if worst.min() < 0.05 <= rate else ".")
    )


def summed_verdict(backtest: Backtest, unit: str) -> str:
    """The same for sums of returns, which are too few for any test but that of the rate."""
    tests = _tests(backtest, "kupiec")
    pvalues = tests["kupiec_pvalue"]
    level = pvalues.idxmin() if pvalues.min() < 0.025 else backtest.levels[0]
    rate, count, expected = tests.loc[level, ["kupiec_pvalue", "exceedances", "expected"]]
    judged = "passed its test, though so few periods can detect little"
    if rate < 0.025:
        judged = f"failed its test, and may {_direction(count, expected)} the risk"
    return (
        f"The {backtest.horizon}-{unit} VaR {judged}: in {len(backtest.forecasts):,} periods, the "
        f"sum fell below its {level:.0%} VaR {count_text(int(count), 'time')}, where "
        f"{_about(expected)} were expected."
    )


def against_baseline(ours: Backtest, baseline: Backtest) -> str:
    """Which is the better, by the log score and by the losses in the tail."""
    if not math.isfinite(ours.log_score + baseline.log_score):
        return "It cannot be set against GJR, since one of them ruled out a return that came."
    statistic, pvalue = ours.diebold_mariano(baseline)
    side = f"clearly {'better' if statistic > 0 else 'worse'}"
    side = side if pvalue < 0.05 else "neither clearly better nor worse"
    overall = f"Over all returns, large and small, it forecast {side} than GJR with a skew t."
    return " ".join([overall, *_in_the_tail(ours, baseline)])


def _in_the_tail(ours: Backtest, baseline: Backtest) -> list[str]:
    """A sentence on the joint loss of VaR and shortfall, at the levels at which both have one."""
    gains = {level: _losses(baseline, level) - _losses(ours, level) for level in ours.levels}
    tests = {p: diebold_mariano(gain) for p, gain in gains.items() if np.isfinite(gain).all()}
    lost = {level: test for level, test in tests.items() if test[0] < 0}
    if not tests:
        return []
    shown = lost or tests
    clear = [level for level, (_, pvalue) in shown.items() if pvalue < 0.05]
    at, clearly = (" and ".join(f"{level:.0%}" for level in each) for each in (shown, clear))
    how = "clearly so" if len(clear) == len(shown) else f"clearly so at {clearly}"
    said = (
        f"In the tail, {'GJR' if lost else 'this model'} did better: its loss of VaR and shortfall "
        f"was lower at {at}, {f'and {how}' if clear else 'though by no more than chance'}."
    )
    return [said, "Check these figures against GJR's."] if lost and clear else [said]


def _losses(backtest: Backtest, level: float) -> Real:
    names = "return", *level_names("var", [level]), *level_names("es", [level])
    returns, var, es = (backtest.forecasts[name].to_numpy() for name in names)
    return joint_losses(returns, var, es, level)


def side_by_side(pair: Sequence[Backtest], unit: str) -> Summary:
    """The model's backtest beside the baseline's."""
    (ours, baseline), rows = pair, []
    tables = [_tests(backtest, *_SHOWN) for backtest in pair]
    for level in ours.levels:
        both = pd.DataFrame([table.loc[level] for table in tables])
        heading = f"Below the {level:.0%} VaR ({_about(both['expected'].iloc[0])} expected)"
        rows.append([heading, *map("{:,}".format, both["exceedances"])])
        for name, text in _SHOWN.items():
            rows.append([f"  p: {text}", *map(pvalue_text, both[f"{name}_pvalue"])])
        rows.append(["  joint loss of VaR and shortfall", *map("{:.3f}".format, both["fz_loss"])])
    rows.append(["Log score", *(f"{backtest.log_score:.4f}" for backtest in pair)])
    dates = ours.forecasts.index
    span = f"From {label(dates[0])} to {label(dates[-1])}"
    if ours.horizon > 1:
        title = f"Backtest over {ours.horizon} {unit}s"
        note = f"{span}, in {len(dates):,} periods that do not overlap."
    else:
        title = "Backtest"
        note = (
            f"{span}. A small p-value rejects a model. A lower loss and a higher log score are "
            f"better. The baseline is GJR-GARCH with a skew t; windows {baseline.scheme}."
        )
    return Summary(title, [Table(rows, ["", "this model", "GJR, skew t"])], [note])


def _direction(count: int, expected: float) -> str:
    return "understate" if count > expected else "overstate"


def _about(expected: float) -> str:
    return f"{expected:,.0f}" if expected >= 9.5 else f"{expected:.1f}"

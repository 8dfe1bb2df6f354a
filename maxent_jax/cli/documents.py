"""What more than one command prints."""

from types import SimpleNamespace
from typing import Any

import maxent_jax as mj

from .output import draw, emit, records


def of_result(result: mj.Result) -> dict[str, Any]:
    """A fit's JSON keys."""
    names: tuple[str, ...] = (
        "params",
        "std_errors",
        "loglik",
        "aic",
        "bic",
        "nobs",
        "converged",
        "notes",
    )
    names += ("half_life", "unconditional_volatility")
    return {"model": result.model.label} | {name: getattr(result, name) for name in names}


def show_backtest(args: SimpleNamespace, test: Any) -> bool:
    """Print and draw a backtest. Returns whether any of its fits converged."""

    def document() -> dict[str, Any]:
        scores = {
            "model": test._label,
            "log_score": test.log_score,
            "berkowitz": test.berkowitz,
            "horizon": test.horizon,
        }
        return scores | {
            name: records(getattr(test, name)) for name in ("tests", "fits", "forecasts")
        }

    emit(args, test.forecasts, document, test.summary)
    draw(args, test.plot, test.report)
    return bool(test.fits["converged"].any())

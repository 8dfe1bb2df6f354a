"""Draws from the posterior of a model's parameters."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from ..core import limits
from ..core.errors import InputError, check_count
from ..core.parameters import Layout, Parameter
from ..core.precision import run
from ..diagnostics import chains as checks
from ..dynamics.sample import Sample
from ..estimation.sampling import MOST_DOUBLINGS, Chains
from ..forecasting import traced
from ..forecasting.columns import check_levels, risk_columns
from ..forecasting.forecast import has_no_later_moments
from ..forecasting.points import points
from ..inputs.ahead import steps_ahead
from ..model.columns import compiled_form, with_fields
from ..model.stepping import planned
from ..report import plots
from ..report.tables import Summary, Table, number
from . import figures
from .result import Result

_MIXED = 400
"""How many draws a forecast mixes."""


class Posterior:
    """What `sample_posterior` returns."""

    def __init__(self, result: Result, chains: Chains, sampled: list[str]):
        self.result, self._chains, self._sampled = result, chains, sampled
        """The fit that the chains started from."""

    def __repr__(self) -> str:
        count, length = self._chains.diverging.shape
        return (
            f"<Posterior: {self.result.model.label}; {count} chains of {length:,}; see .summary()>"
        )

    @property
    def draws(self) -> pd.DataFrame:
        """By chain and draw, a column for each parameter, in the units of the data."""
        thetas = self._chains.thetas
        index = pd.MultiIndex.from_product(map(range, thetas.shape[:2]), names=["chain", "draw"])
        return pd.DataFrame(
            thetas.reshape(len(index), -1), index, self.result.params.index, copy=True
        )

    def _of(self, name: str) -> Any:
        return self._chains.thetas[..., self.result.params.index.get_loc(name)]

    @functools.cached_property
    def diagnostics(self) -> pd.DataFrame:
        """For each parameter that was sampled: `r_hat`, `ess_bulk` and `ess_tail`."""
        tests = {"r_hat": checks.r_hat, "ess_bulk": checks.bulk_size, "ess_tail": checks.tail_size}
        rows = [[test(self._of(name)) for test in tests.values()] for name in self._sampled]
        return pd.DataFrame(rows, pd.Index(self._sampled, name="parameter"), list(tests))

    @property
    def divergences(self) -> int:
        """How many of the draws ended a trajectory that diverged."""
        return int(self._chains.diverging.sum())

    @property
    def notes(self) -> tuple[str, ...]:
        """Why the draws may not be trusted. If there is no reason, nothing."""
        table, found = self.diagnostics, []
        fewest = table[["ess_bulk", "ess_tail"]].min(axis=1)
        if not table["r_hat"].max() <= 1.01:
            found.append(
                f"the chains disagree on {table['r_hat'].idxmax()}, with an R-hat of "
                f"{table['r_hat'].max():.3f}: take more draws, or give it a prior"
            )
        if fewest.min() < 400:
            found.append(
                f"{fewest.idxmin()} has only {fewest.min():.0f} effective draws, and needs 400: "
                "take more draws"
            )
        if self.divergences:
            found.append(
                f"{self.divergences:,} of the draws diverged, so a part of the posterior may be "
                "missed: raise acceptance=, or use a prior"
            )
        if (self._chains.leapfrogs >= 2**MOST_DOUBLINGS - 1).mean() > 0.2:
            found.append("many trajectories were cut short, so the chains are slow: use a prior")
        return tuple(found)

    @property
    def converged(self) -> bool:
        """Whether there are no `notes`."""
        return not self.notes

    def conf_int(self, coverage: float = 0.95) -> pd.DataFrame:
        """Central posterior intervals, in columns `lower` and `upper`."""
        tail = (1 - Parameter("coverage", 0, 1, strict=True).number(coverage)) / 2
        return self.draws.quantile([tail, 1 - tail]).T.set_axis(["lower", "upper"], axis=1)

    def summary(self) -> Summary:
        """The posterior as a table, which prints as text and shows as HTML in a notebook."""
        draws, ends, rows = self.draws, self.conf_int(), []
        for name, (r_hat, bulk, tail) in self.diagnostics.iterrows():
            interval = "[{:.4g}, {:.4g}]".format(*ends.loc[name])
            centre = [number(draws[name].mean()), number(draws[name].std(), 3), interval]
            rows.append([str(name), *centre, f"{r_hat:.3f}", f"{bulk:,.0f}", f"{tail:,.0f}"])
        count, length = self._chains.diverging.shape
        notes = [f"{count} chains of {length:,} draws, of which {self.divergences:,} diverged."]
        notes.append(
            "A parameter with no prior of the model's has a Cauchy prior of scale 10 within its "
            "constraints, for returns of variance 1; a network's weight has a standard normal."
        )
        header = ["", "mean", "sd", "95% interval", "R-hat", "bulk ESS", "tail ESS"]
        heading = figures.title(self.result.model, self.result.returns.name)
        return Summary(
            f"Posterior of {heading}",
            [Table(rows, header)],
            notes + [f"Warning: {note}." for note in self.notes],
        )

    def forecast(
        self,
        horizon: int = 1,
        levels: Sequence[float] = (0.01, 0.05),
        seed: Any = 0,
        *,
        cumulative: bool = False,
        regressors: Any = None,
        dates: Any = None,
    ) -> pd.DataFrame:
        """The posterior predictive forecast: that of a mixture of 400 of the draws.

        The arguments and the columns are those of `Result.forecast`, without the errors.
        """
        model, data, tails = self.result.model, self.result._record.data, check_levels(levels)
        horizon = check_count("horizon", horizon, 1, limits.HORIZON)
        later, index = steps_ahead(model, data, horizon, regressors, dates)
        thetas = self.draws.to_numpy()
        thetas = thetas[np.linspace(0, len(thetas) - 1, _MIXED).astype(int)]
        if model.shape_dynamics:  # Each draw needs many tables.
            thetas = thetas[::8]
        check_count(
            "horizon × paths", horizon * 128 * len(thetas), 1, limits.SIMULATED_VALUES // 10
        )
        shape, measured = (
            (128, horizon - 1, tails if cumulative else None),
            bool(model.variance.measure),
        )
        random = [
            points(seed, turn, *shape, measured=measured) if horizon > 1 else traced.blank_points()
            for turn in range(len(thetas))
        ]
        plain, rows = compiled_form(with_fields(model, prior=None), data.rows, len(data))
        stacked = jax.tree.map(lambda *lanes: np.stack(lanes), *random)
        ahead = traced.Ahead(later, stacked, bool(cumulative), tails, True)
        layout = Layout.of(planned(plain, {name: self._of(name) for name in model.variance.params}))
        mean, variance, var, es = run(
            traced.predictive, layout, thetas, Sample(data.x, rows, len(data)), ahead
        )
        if horizon > 1 and has_no_later_moments(model):
            variance[1:], es[1:] = np.inf, -np.inf
        index = pd.RangeIndex(1, horizon + 1, name="horizon") if index is None else index
        return pd.DataFrame(
            {"mean": mean, "variance": variance} | risk_columns(tails, var, es), index
        )

    def plot(self) -> Any:
        """A matplotlib figure of each parameter's posterior, chain by chain, and of the fit."""

        def panel(name: str) -> plots.Panel:
            return lambda axes: plots.marginal(axes, name, self._of(name), self.result.params[name])

        heading = figures.title(self.result.model, self.result.returns.name)
        return plots.figure([panel(name) for name in self._sampled[:18]], heading, wide=0)

    def to_arviz(self) -> Any:
        """The draws and the sampler's statistics, as ArviZ holds them."""
        try:
            import arviz
        except ImportError:
            raise InputError("this needs maxent-jax installed with its [bayes] extra") from None
        names = ("diverging", "acceptance_rate", "n_steps", "energy", "lp")
        groups: Any = {
            "posterior": {name: self._of(name) for name in self._sampled},
            "sample_stats": dict(zip(names, self._chains[1:], strict=True)),
        }
        return arviz.from_dict(**groups) if arviz.__version__[0] == "0" else arviz.from_dict(groups)

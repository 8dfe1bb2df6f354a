"""Scenarios, as users meet them."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Real
from ..compiling.calls import public
from ..core.errors import InputError, check_choice, list_assets
from ..core.frames import to_pandas
from ..core.precision import as_float64, is_traced
from ..entropy.entropies import Entropy
from ..forecasting.tail_levels import as_lower, check_levels, check_tails
from ..report import plots
from ..report.tables import Summary
from . import allocation, figures
from .figures import Tail, check_spread, tail_of, takes_shares
from .holdings import as_weights, is_table
from .levels import check_not_levels
from .parity import equal_contributions
from .reweighting import as_entropy, as_probabilities, divergence, effective_size, warn_if_few
from .stress import Outcomes, stressed_probabilities, target_of
from .stress_report import check_tail, plot_stress, stress_summary, stress_table
from .views import Parsed, parse_views, reverse_view


def _checked_returns(returns: Any, units: str) -> pd.DataFrame:
    frame = pd.DataFrame(to_pandas(returns))
    values = as_float64(frame, "the scenarios' returns")
    if not (values.size and np.isfinite([values.min(), values.max()]).all()):
        raise InputError("the scenarios' returns must be finite, with a row for each")
    if not frame.columns.is_unique:
        raise InputError("two of the scenarios' columns have the same name")
    check_not_levels(values, frame.columns, units)
    return frame


def _labelled(frame: pd.DataFrame, chances: Real, held: Real) -> dict[str, pd.Series]:
    return {
        "probabilities": pd.Series(chances, frame.index, name="probability"),
        "weights": pd.Series(held, frame.columns, name="weight"),
    }


@public
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Scenarios:
    """Outcomes of holding each asset for some steps, with their probabilities.

    `Portfolio.scenarios` and `Result.scenarios` simulate them, and `stress` reweights them.

    Args:
        returns: A frame with a row for each scenario, in any order, and a column for each asset.
            They are simple returns or profits, so take the `pct_change` of prices first.
        units: What those are, in words. Words such as "returns" or "profits" vouch for values that
            look like prices, as any do that all lie far above zero.
        probabilities: That of each scenario; equal by default. A Series or a mapping is matched to
            the rows by its labels, and a list or an array by position.
        weights: The portfolio that a method takes if it is given none; equal by default.

    Raises:
        InputError: If the returns look like prices or other levels, or labels do not match.

    Example:
        >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
        >>> scenarios = portfolio.scenarios(paths=4096)
        >>> scenarios.returns.shape
        (4096, 4)
    """

    returns: pd.DataFrame
    """By (scenario, asset): simple returns, which weights can multiply."""
    units: str = "in the units of the data"
    """What those are, in words."""
    probabilities: Any = None
    """The probability of each scenario, as a Series."""
    weights: Any = None
    """The portfolio that a method takes if it is given none, as a Series."""
    _stress: tuple["Scenarios", Callable[[], pd.DataFrame]] | None = dataclasses.field(
        default=None, init=False
    )
    """The plain scenarios, and what tabulates the views. Only `stress` sets it."""
    _barred: Mapping[Hashable, str] = dataclasses.field(default_factory=dict, init=False)
    """The assets that cannot be held, each with the reason. Only `barring` sets it."""

    def __post_init__(self) -> None:
        frame = _checked_returns(self.returns, self.units)
        is_array = isinstance(self.returns, list | tuple | np.ndarray)
        rows = len(frame) if is_array else frame.index
        chances = as_probabilities(self.probabilities, rows, "the probabilities")
        # Scenarios of one's own may be profits, so bare numbers here are holdings of any size.
        shares = is_table(self.weights) and takes_shares(self.units)
        held = as_weights(self.weights, frame.columns, shares=shares)
        vars(self).update(returns=frame, **_labelled(frame, chances, held))

    def __repr__(self) -> str:
        state = "; stressed" if self._stress else ""
        return "<Scenarios: {:,} of {:,} assets; {}{}>".format(
            *self.returns.shape, self.units, state
        )

    @functools.cached_property
    def _values(self) -> Real:
        return self.returns.to_numpy(float)

    @property
    def _chances(self) -> Real:
        return self.probabilities.to_numpy()

    def _weights(self, weights: Any) -> Real:
        assets, held = self.returns.columns, self.weights.to_numpy()
        if weights is not None:
            held = as_weights(weights, assets, shares=takes_shares(self.units))
        refuse_barred(held, assets, self._barred)
        return held

    def _one_level(self, level: float) -> float:
        if len(levels := check_levels(level)) > 1:
            raise InputError("give one level")
        check_tails(len(self.returns), levels)
        return float(levels[0])

    def _tail(self, weights: Any, level: float) -> Tail:
        totals, level = self._weights(weights) @ self._values.T, self._one_level(level)
        check_tail(self, totals, [level])
        return tail_of(totals, self._chances, level)

    def value_at_risk(self, weights: Any = None, level: float = 0.01) -> Real:
        """Compute the quantile of the portfolio's return.

        Args:
            weights: Each asset's share of the capital: a mapping by name, a list in the order of
                the assets, a frame of one row or column, or a file. By default, `weights`.
            level: The tail probability, such as 0.01.

        Returns:
            One number. A loss is negative.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> scenarios = portfolio.scenarios(paths=4096)
            >>> bool(scenarios.value_at_risk([0.4, 0.3, 0.2, 0.1], 0.05) < 0)
            True
        """
        return self._tail(weights, level).var

    def shortfall(self, weights: Any = None, level: float = 0.01) -> Real:
        """Compute the mean of the portfolio's return beyond its quantile.

        Args:
            weights: Each asset's share of the capital: a mapping by name, a list in the order of
                the assets, a frame of one row or column, or a file. By default, `weights`.
            level: The tail probability, such as 0.01.

        Returns:
            One number, which is differentiable in the weights.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> scenarios = portfolio.scenarios(paths=4096)
            >>> bool(scenarios.shortfall(level=0.05) < scenarios.value_at_risk(level=0.05))
            True
        """
        return self._tail(weights, level).shortfall

    def contributions(
        self, weights: Any = None, levels: Sequence[float] = (0.01, 0.05)
    ) -> pd.DataFrame:
        """Split the portfolio's risk into each asset's part.

        Args:
            weights: Each asset's share of the capital: a mapping by name, a list in the order of
                the assets, a frame of one row or column, or a file. By default, `weights`.
            levels: Tail probabilities, such as 0.01. One above 0.5 is the upper tail.

        Returns:
            A row for each asset, with its `weight` and its part in each figure. The parts add up.

        Example:
            >>> portfolio = mj.fit_portfolio(mj.Model(), mj.example_currencies()[-1000:])
            >>> scenarios = portfolio.scenarios(paths=4096)
            >>> scenarios.contributions(levels=[0.05]).columns.tolist()
            ['weight', 'mean', 'variance', 'var_0.05', 'es_0.05']
        """
        checked, assets = check_levels(levels), self.returns.columns
        check_tails(len(self.returns), checked)
        held = self._weights(weights)
        if not np.ptp(self._chances):
            check_spread(self._values @ held)
        check_tail(self, self._values @ held, checked)
        parts = figures.contributions(self._values * held, self._chances, checked)
        return pd.DataFrame({"weight": held} | parts, assets)

    def stress(
        self, views: Any, *, weights: Any = None, entropy: str | Entropy = "damped"
    ) -> "Scenarios":
        """Reweight the scenarios as little as possible, so that they meet some views.

        Args:
            views: Text such as `"mean(SPY) = -8"`, a `View`, or a list of them. They are in the
                units of the risk figures. The manual's page on stress tests has every form.
            weights: What the views, and the result's methods, take as the `portfolio`.
            entropy: What "as little" means, as in `reweight`. The default lets no far scenario
                take over a heavy tail. `"shannon"` gives Meucci's entropy pooling.

        Returns:
            The same scenarios, with new `probabilities`. It warns if few are left with any weight.

        Raises:
            InputError: If a view cannot be read or met. It names the views that conflict, and the
                range that can be met. Also if one far scenario would meet a view on a volatility.

        Example:
            >>> scenarios = mj.Scenarios(100 * mj.example_currencies())
            >>> stressed = scenarios.stress(["mean(USD) = -0.1", "var(JPY, 0.05) <= -1.5"])
            >>> round(float(stressed.probabilities @ stressed.returns["USD"]), 6)
            -0.1
        """
        held, outcomes, prior = self._weights(weights), Outcomes(self._values), self._chances
        parsed = parse_views(views, list(self.returns.columns), held)
        chances = stressed_probabilities(outcomes, parsed, prior, as_entropy(entropy))
        warn_if_few(chances, prior)
        table = functools.partial(_views_table, parsed, self, chances)
        stressed = copy.copy(self)
        chances = as_probabilities(chances, len(prior), "the stress")
        vars(stressed).update(_labelled(self.returns, chances, held), _stress=(self.plain, table))
        return stressed

    def reverse_stress(
        self,
        loss: float,
        weights: Any = None,
        *,
        statistic: str = "mean",
        level: float = 0.01,
        entropy: str | Entropy = "damped",
    ) -> "Scenarios":
        """Find the least change of the probabilities under which the portfolio has a given loss.

        Args:
            loss: Its size, in the units of the risk figures. Its sign is ignored.
            weights: Each asset's share of the capital. By default, `weights`.
            statistic: What is to be at least that bad: the `"mean"`, `"var"` or `"shortfall"`.
            level: The tail probability of the last two.
            entropy: What "least" means, as in `stress`.

        Returns:
            Stressed scenarios, whose `compare` and `contributions` say what each asset does.

        Raises:
            InputError: If no scenario loses that much.

        Example:
            >>> scenarios = mj.Scenarios(100 * mj.example_currencies())
            >>> table = scenarios.reverse_stress(0.1).compare()
            >>> round(float(table.loc["portfolio", ("mean", "stressed")]), 6)
            -0.1
        """
        return self.stress(reverse_view(loss, statistic, level), weights=weights, entropy=entropy)

    @property
    def plain(self) -> "Scenarios":
        """The scenarios before any stress."""
        return self._stress[0] if self._stress else self

    @property
    def views(self) -> pd.DataFrame:
        """For each view of the last `stress`: its `plain`, `target` and `stressed` values."""
        if self._stress is None:
            raise InputError("these scenarios are not stressed: call stress(views) first")
        return self._stress[1]()

    @property
    def relative_entropy(self) -> float:
        """How far the probabilities are from the `plain` ones, in nats."""
        return max(float(divergence(self._chances, self.plain.probabilities.to_numpy())), 0.0)

    @property
    def effective_size(self) -> float:
        """The number of equally likely scenarios that would be as spread out as these."""
        return float(effective_size(self._chances))

    def compare(self, weights: Any = None, levels: Sequence[float] = (0.01, 0.05)) -> pd.DataFrame:
        """Set the stressed figures beside the plain ones.

        Args:
            weights: Each asset's share of the capital. By default, `weights`.
            levels: Tail probabilities, such as 0.01. One above 0.5 is the upper tail.

        Returns:
            A row for each asset alone, and then one for the `portfolio`. The columns are by figure,
            such as `mean` or `var_0.01`, and then `plain` or `stressed`.

        Example:
            >>> scenarios = mj.Scenarios(100 * mj.example_currencies())
            >>> scenarios.stress("mean(USD) = -0.1").compare(levels=[0.05]).shape
            (5, 8)
        """
        return stress_table(self, self._weights(weights), levels)

    def summary(self, weights: Any = None, levels: Sequence[float] = (0.01, 0.05)) -> Summary:
        """Tabulate a stress test, and say how far its views strain the model.

        It also gives the Monte Carlo error of the stressed shortfall.

        Args:
            weights: Each asset's share of the capital. By default, `weights`.
            levels: Tail probabilities, such as 0.01. One above 0.5 is the upper tail.

        Returns:
            A `Summary`, which prints as text and shows as HTML in a notebook.

        Raises:
            InputError: If the scenarios are not stressed.

        Example:
            >>> scenarios = mj.Scenarios(100 * mj.example_currencies())
            >>> scenarios.stress("mean(USD) = -0.1").summary().title
            'Stress test'
        """
        return stress_summary(self, self._weights(weights), levels)

    def plot(self, weights: Any = None, level: float = 0.01) -> Any:
        """Draw the plain and the stressed distribution of the portfolio's return.

        Args:
            weights: Each asset's share of the capital. By default, `weights`.
            level: The tail probability of the value at risk that is marked.

        Returns:
            A matplotlib figure.

        Raises:
            InputError: If the scenarios are not stressed.

        Example:
            >>> scenarios = mj.Scenarios(100 * mj.example_currencies())
            >>> figure = scenarios.stress("mean(USD) = -0.1").plot()
        """
        given, title = (
            (self, self._weights(weights), self._one_level(level)),
            "; ".join(self.views.index),
        )
        return plots.figure([lambda axes: plot_stress(axes, *given)], f"{title:.110}")

    def optimise(
        self,
        objective: str = "shortfall",
        level: float = 0.01,
        *,
        bounds: Any = (0, None),
        budget: float = 1.0,
    ) -> pd.Series:
        """Find the weights of least shortfall, or of equal contributions to it.

        Under parity, the contributions are within 2% of their mean. A tail of under 200 scenarios
        is coarser, and they are then within 4 divided by that number: 10% for 40. Otherwise an
        error gives the cause. A fund and its inverse, for example, cancel so closely that one
        scenario in the tail changes their contributions by more than the total. Leave one out, or
        bound it.

        Args:
            objective: `"shortfall"` or `"parity"`. Under parity every weight is positive, and the
                assets that are not on a bound contribute alike.
            level: The tail probability of the shortfall.
            bounds: `(low, high)` for every weight, where None is no bound; or a mapping of those
                for some assets, which leaves the rest at 0 or more. Either end may itself be a
                mapping or a Series by asset.
            budget: What the weights add up to.

        Returns:
            Each asset's weight.

        Raises:
            InputError: If the bounds do not allow the budget, or no weights are best. Under
                parity, also if no weights give equal contributions.

        Example:
            >>> scenarios = mj.Scenarios(100 * mj.example_currencies())
            >>> weights = scenarios.optimise(bounds=(0, 0.4))
            >>> bool(scenarios.shortfall(weights) > scenarios.shortfall())
            True
        """
        check_choice("objective", objective, allocation.OBJECTIVES)
        (sign, tail), assets = as_lower(self._one_level(level)), self.returns.columns
        free = ~assets.isin(list(self._barred))
        limits = allocation.checked_limits(bounds, budget, assets, free)
        values = self._values if free.all() else self._values[:, free]
        problem = allocation.Problem(sign * values, self._chances, tail, *limits)
        weights = np.zeros(len(assets))
        if objective == "parity":
            weights[free] = equal_contributions(problem, assets[free])
        else:
            weights[free] = allocation.least_shortfall(problem)
        return pd.Series(weights, assets, name="weight")


def barring(scenarios: Scenarios, reasons: Mapping[Hashable, str]) -> Scenarios:
    """The scenarios, which now refuse any weight on some assets, and optimise without them."""
    vars(scenarios).update(_barred=reasons)
    return scenarios


def refuse_barred(weights: Real, assets: pd.Index, reasons: Mapping[Hashable, str]) -> None:
    """Raise if concrete weights hold an asset that has a reason against it."""
    if reasons and not is_traced(weights):
        held = [asset for asset in reasons if np.any(weights[..., assets.get_loc(asset)])]
        if held:
            more = f", and so must {list_assets(held[1:])}" if held[1:] else ""
            raise InputError(f"{held[0]!r} must have a weight of 0{more}, since {reasons[held[0]]}")


def _views_table(views: list[Parsed], before: Scenarios, chances: Real) -> pd.DataFrame:
    outcomes = Outcomes(before.returns.to_numpy(float))
    plain, prior = before.plain.probabilities.to_numpy(), before.probabilities.to_numpy()
    columns = {
        "plain": [outcomes.total(view, plain) for view in views],
        "target": [target_of(outcomes, view, prior) for view in views],
        "stressed": [outcomes.total(view, chances) for view in views],
        "confidence": [view.confidence for view in views],
    }
    return pd.DataFrame(columns, pd.Index([view.text for view in views], name="view"))

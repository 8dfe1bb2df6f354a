"""From views to constraints on the scenarios' probabilities, and to the closest that meet them.

A view on a mean, a probability or a VaR is linear in the probabilities. One on a shortfall is
linear once its VaR is known, which is searched for. One on a volatility is linear given the mean,
and one on a correlation given the volatilities too. So those come in later stages, and hold what
they need at the values that the stage before gave, as in Vorobets's sequential entropy pooling.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Real
from ..core import limits
from ..core.errors import InputError, check_count
from ..entropy.dual import Status
from ..entropy.entropies import Entropy
from ..forecasting.tail_levels import as_lower
from .figures import tail_of
from .reweighting import Constraints, Label
from .views import Parsed, Statistic

_STAGES = {"volatility": 1, "variance": 1, "correlation": 2}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TOLERANCE, _MOST_SOLVES = 1e-8, 60
"""How near a shortfall must come, in standard deviations; and the most solves in one search."""


class Outcomes:
    """Returns by (scenario, asset), and their statistics under any probabilities."""

    def __init__(self, values: Real):
        self.series = functools.cache(lambda weights: _weighted_sum(values, np.array(weights)))

    def moments(self, weights: tuple[float, ...], chances: Real) -> tuple[float, float]:
        """The mean and the variance of a sum."""
        mean = float(chances @ (x := self.series(weights)))
        return mean, float(chances @ (x - mean) ** 2)

    def feature(self, statistic: Statistic, chances: Real) -> Real:
        """What has the statistic as its mean, if lower moments are as under these probabilities.

        For a volatility, it has the variance.
        """
        x = self.series(statistic.sums[0])
        if statistic.kind == "mean":
            return x
        if statistic.kind == "probability":
            return 1.0 * _COMPARISONS[statistic.relation](x, statistic.number)
        means, variances = zip(*(self.moments(one, chances) for one in statistic.sums), strict=True)
        if statistic.kind != "correlation":
            return (x - means[0]) ** 2
        if not min(variances):
            raise InputError("an asset that never moves has no correlation")
        other = self.series(statistic.sums[1])
        return (x - means[0]) * (other - means[1]) / np.sqrt(np.prod(variances))

    def value(self, statistic: Statistic, chances: Real) -> float:
        """The statistic."""
        if statistic.kind in ("var", "shortfall"):
            tail = tail_of(self.series(statistic.sums[0]), chances, statistic.number)
            return float(tail.var if statistic.kind == "var" else tail.shortfall)
        found = float(chances @ self.feature(statistic, chances))
        return found**0.5 if statistic.kind == "volatility" else found

    def total(self, view: Parsed, chances: Real) -> float:
        """The statistics of a view, each times its coefficient."""
        return sum(size * self.value(one, chances) for one, size in view.terms.items())


def _weighted_sum(values: Real, weights: Real) -> Real:
    held = np.flatnonzero(weights)
    return values @ weights if len(held) > 1 else weights[held[0]] * values[:, held[0]]


class _Row(NamedTuple):
    """One constraint. Its feature is made when it is wanted, so that few are held twice."""

    feature: Callable[[], Any]
    target: float
    sign: float
    label: Label


class _Shortfall(NamedTuple):
    """A view on the mean of the lowest `level` of x."""

    x: Real
    level: float
    target: float
    sign: float
    name: str

    def feature(self, var: float) -> Real:
        """Its mean is at most the shortfall, and equals it if `var` is the VaR."""
        return var + np.minimum(self.x - var, 0) / self.level


def stressed_probabilities(
    outcomes: Outcomes, views: list[Parsed], prior: Real, entropy: Entropy
) -> Real:
    """The closest to the prior that meet the views, mixed by their confidences as Meucci does.

    The least sure view holds, with all the others, in its share of the mixture; and so on upwards.
    """
    check_count("the number of views", len(views), 1, limits.VIEWS)
    check_count("scenarios × views", len(prior) * len(views), 1, limits.SIMULATED_VALUES)
    for view in views:
        _check(view)
    levels = sorted({0.0, *(view.confidence for view in views)})
    mixed = (1 - levels[-1]) * prior
    for below, level in itertools.pairwise(levels):
        held = [view for view in views if view.confidence >= level]
        mixed = mixed + (level - below) * _in_stages(outcomes, held, prior, entropy)
    return mixed


def _check(view: Parsed) -> None:
    kinds, sizes = [one.kind for one in view.terms], list(view.terms.values())
    is_ratio = (
        len(kinds) == 2 and sizes[0] * sizes[1] < 0 and not (view.constant or view.times_prior)
    )
    if len(set(kinds)) > 1:
        cause = "mixes statistics of different kinds"
    elif kinds[0] in ("var", "shortfall") and kinds[1:]:
        cause = f"must be on one {kinds[0]}: to speak of several assets, put their sum inside it"
    elif kinds[0] == "volatility" and kinds[1:] and not is_ratio:
        cause = "must set one volatility against a number, or against a multiple of one other"
    else:
        return
    raise InputError(f"the view {view.text!r} {cause}")


def target_of(outcomes: Outcomes, view: Parsed, prior: Real) -> float:
    """What a view asks of its `total`."""
    return view.constant + (view.times_prior and view.times_prior * outcomes.total(view, prior))


def _in_stages(outcomes: Outcomes, views: list[Parsed], prior: Real, entropy: Entropy) -> Real:
    rows: list[_Row] = []
    tails: list[_Shortfall] = []
    chances, held = prior, set[tuple[int, tuple[float, ...]]]()
    for stage in range(3):
        own = [view for view in views if _STAGES.get(next(iter(view.terms)).kind, 0) == stage]
        for view in own:
            rows += _holding_rows(outcomes, view, chances, stage, held)
            found = _constraint(outcomes, view, target_of(outcomes, view, prior), chances)
            if isinstance(found, _Row):
                rows.append(found)
            else:
                tails.append(found)
        chances = _solve(rows, tails, prior, entropy) if own else chances
    return chances


def _holding_rows(
    outcomes: Outcomes,
    view: Parsed,
    chances: Real,
    stage: int,
    held: set[tuple[int, tuple[float, ...]]],
) -> Iterator[_Row]:
    """The lower moments that a view needs to stay as they are, unless they are `held` already."""
    sums = [weights for statistic in view.terms for weights in statistic.sums]
    for order, weights in itertools.product(range(stage), sums):
        if (order, weights) not in held:
            held.add((order, weights))
            moment = Statistic(("mean", "variance")[order], (weights,))
            label = Label(f"the {moment.kind} that {view.text!r} holds", "it")
            feature = functools.partial(outcomes.feature, moment, chances)
            yield _Row(feature, outcomes.value(moment, chances), 0.0, label)


def _constraint(
    outcomes: Outcomes, view: Parsed, target: float, chances: Real
) -> _Row | _Shortfall:
    (first, size), name = next(iter(view.terms.items())), f"the view {view.text!r}"
    terms, label, sign = view.terms, Label(name, view.subject), view.sign
    if first.kind in ("var", "shortfall"):
        side, level = as_lower(first.number)  # An upper tail is the lower one of the negated sum.
        x, factor = side * outcomes.series(first.sums[0]), side * size
        target, sign = target / factor, sign * np.sign(factor)
        if (target < x.min() and sign <= 0) or (target >= x.max() and sign >= 0):
            ends = sorted(factor * np.array([x.min(), x.max()]))
            raise InputError(
                f"{name} cannot be met: in these scenarios {view.subject} can only be from "
                f"{ends[0]:.6g} to {ends[1]:.6g}"
            )
        if first.kind == "shortfall":
            return _Shortfall(x, level, target, sign, name)
        label = Label(name, "the probability beyond that value")
        return _Row(lambda: 1.0 * (x <= target), level, -sign, label)
    if first.kind == "volatility":  # Its feature is the variance, so both sides are squared.
        terms, target = {one: c * abs(c) for one, c in terms.items()}, target * abs(target)
        label = label._replace(shown=lambda value: np.sign(value) * np.sqrt(abs(value)))
        label = label if len(terms) == 1 else Label(name, "the difference of their squares")
    return _Row(
        lambda: sum(c * outcomes.feature(one, chances) for one, c in terms.items()),
        target,
        sign,
        label,
    )


def _solve(rows: list[_Row], tails: list[_Shortfall], prior: Real, entropy: Entropy) -> Real:
    features = np.empty((len(rows) + len(tails), len(prior)))
    for i, row in enumerate(rows):
        features[i] = row.feature()
    labels = [row.label for row in rows] + [
        Label(t.name, "at one VaR, the shortfall") for t in tails
    ]
    both: list[_Row | _Shortfall] = [*rows, *tails]
    targets, signs = np.array([(one.target, one.sign) for one in both]).T.copy()
    constraints = Constraints(features, targets, signs, labels)
    if not tails:
        return constraints.weights(entropy, prior)[0]
    return _TailSearch(constraints, tails, prior, entropy).probabilities()


class _TailSearch:
    """Finds the VaR of each view on a shortfall, in turn, until all agree with the weights."""

    def __init__(
        self, constraints: Constraints, tails: list[_Shortfall], prior: Real, entropy: Entropy
    ):
        self.constraints, self.tails, self.prior, self.entropy = constraints, tails, prior, entropy
        self.first = len(constraints.signs) - len(tails)
        self.spreads = [np.sqrt(prior @ (t.x - prior @ t.x) ** 2) for t in tails]
        self.vars = []
        for i, tail in enumerate(tails):
            before = tail_of(tail.x, prior, tail.level)
            self.vars.append(tail.target + before.var - before.shortfall + 1e-3 * self.spreads[i])
            constraints.features[self.first + i] = tail.feature(self.vars[i])

    def probabilities(self) -> Real:
        """Raises if the views cannot all be met."""
        for turn in range(_MOST_SOLVES):
            for i in range(len(self.tails)):
                # At first, each view is searched for beside only those before it.
                chances = self._search(i, self.first + (len(self.tails) if turn else i + 1))
            if all(self._agrees(i, chances) for i in range(len(self.tails))):
                return chances
        names = " and ".join(tail.name for tail in self.tails)
        raise InputError(f"no weights were found for {names}: soften them, or use more scenarios")

    def _agrees(self, i: int, chances: Real) -> bool:
        tail = self.tails[i]
        gap = tail_of(tail.x, chances, tail.level).shortfall - chances @ tail.feature(self.vars[i])
        return bool(gap < _TOLERANCE * self.spreads[i])

    def _search(self, i: int, count: int) -> Real:
        """The secant method on the probability below the VaR, inside a shrinking bracket."""
        tail, among = self.tails[i], range(count)
        # The VaR is above the shortfall, which may be below its target only if that is a ceiling.
        low = -np.inf if tail.sign < 0 else tail.target - 1e-9 * self.spreads[i]
        high, reach, last, best = np.inf, self.spreads[i], None, None
        var = self.vars[i]
        for attempt in range(_MOST_SOLVES):
            self.constraints.features[self.first + i] = tail.feature(var)
            chances, _, status = self.constraints.try_weights(self.entropy, self.prior, among)
            if status != Status.OK:
                # Try nearer to a VaR that could be met, or else on each side of the first in turn.
                ratio = 2.0 ** ((attempt // 2 + 1) * (-1) ** attempt)
                var = (
                    (var + last[0]) / 2
                    if last
                    else tail.target + (self.vars[i] - tail.target) * ratio
                )
                if last is None and attempt > 10:
                    break
                continue
            self.vars[i], best = var, chances
            if self._agrees(i, chances):
                break
            miss = chances[tail.x < var].sum() - tail.level
            low, high = (var, high) if miss < 0 else (low, var)
            slope = (miss - last[1]) / (var - last[0]) if last and var != last[0] else 0.0
            guess = var - miss / slope if slope > 0 else tail_of(tail.x, chances, tail.level).var
            inside = low < guess < high and attempt % 4 < 3
            halfway = float(np.clip((low + high) / 2, var - reach, var + reach))
            last, var = (var, miss), guess if inside else halfway
        self.constraints.features[self.first + i] = tail.feature(self.vars[i])
        if best is None:
            raise self.constraints.failure(self.entropy, self.prior)
        return best

"""A book's profit, as a weighted sum of the moves of a few legs.

A lot with exposure E and value V earns E m (1 + x) + V x, where m is the move of its factor and x
that of its currency. So the legs are each m, each x, and each product that some lot needs. However
many lots there are, only the legs are ever simulated.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Real
from .pricing import PER_POINT, Pricing


class Exposures:
    """Some valued lots, as amounts of money on the legs."""

    def __init__(self, lots: pd.DataFrame, pricing: Pricing, factors: dict[str, bool]):
        base, names = pricing.terms.currency, list(factors)
        self._yields = np.flatnonzero(list(factors.values()))
        self._routes, currency_leg = [], {base: 0}
        for code in sorted(set(lots["currency"]) - {base}):
            route = [(names.index(name), power) for name, power in pricing.route(code)]
            if len(route) == 1 and route[0][1] == 1:
                currency_leg[code] = route[0][0]
            else:
                currency_leg[code] = len(names)
                self._routes.append(route)
                names.append(code + base)
        own, foreign = pd.Index(factors).get_indexer(lots["factor"]), lots["currency"] != base
        rate, both = lots["currency"].map(currency_leg).to_numpy(), foreign.to_numpy() & (own >= 0)
        self._products, places = np.unique(np.c_[own, rate][both], axis=0, return_inverse=True)
        product = np.zeros(len(lots), int)
        product[both] = len(names) + places.ravel()
        self.legs = pd.Index([*names, *(f"{names[i]} × {names[j]}" for i, j in self._products)])
        exposure = lots["exposure"].to_numpy()
        self._legs = np.c_[np.maximum(own, 0), rate, product]
        self._money = np.c_[exposure * (own >= 0), lots["value"] * foreign, exposure * both]
        self.weights = self.by_group(np.zeros(len(lots), int))[:, 0]
        """The money on each leg."""

    def moves(self, simple: Real) -> Real:
        """Along the last axis, from the factors' simple returns to the legs' moves."""
        if not (len(self._yields) or self._routes or len(self._products)):
            return simple
        moves = np.empty((len(self.legs), *simple.shape[:-1]))
        moves[: simple.shape[-1]] = by_factor = np.moveaxis(np.asarray(simple), -1, 0)
        moves[self._yields] = PER_POINT * np.log1p(by_factor[self._yields])
        for at, route in enumerate(self._routes, len(by_factor)):
            moves[at] = np.expm1(sum(power * np.log1p(by_factor[i]) for i, power in route))
        first, second = self._products.T
        moves[len(moves) - len(first) :] = moves[first] * moves[second]
        return np.moveaxis(moves, 0, -1)

    def profit(self, simple: Real) -> Real:
        """That of all the lots, from the factors' simple returns."""
        return self.moves(simple) @ self.weights

    def by_group(self, groups: Any) -> Real:
        """The money by (leg, group), from each lot's group, counted from 0."""
        weights = np.zeros((len(self.legs), np.max(groups) + 1))
        np.add.at(weights, (self._legs, np.asarray(groups)[:, None]), self._money)
        return weights

"""The results of many series."""

from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from ..core.errors import InputError
from .result import Result


class Results(Mapping[Hashable, Result]):
    """A mapping from each column that could be fitted to its result."""

    def __init__(self, names: list[str], outcomes: dict[Hashable, Result | InputError]):
        self._names, self._outcomes = names, outcomes
        self._results = {key: one for key, one in outcomes.items() if isinstance(one, Result)}

    def __getitem__(self, column: Hashable) -> Result:
        if column in self._outcomes and column not in self._results:
            raise KeyError(f"{column!r} could not be fitted: {self._outcomes[column]}")
        return self._results[column]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<Results: {len(self)} columns fitted, {len(self.errors)} not; see .table>"

    @property
    def errors(self) -> dict[Hashable, str]:
        """Why each of the other columns could not be fitted."""
        return {key: str(one) for key, one in self._outcomes.items() if key not in self._results}

    @property
    def table(self) -> pd.DataFrame:
        """By column: the estimates, `loglik`, `aic`, `bic`, `nobs`, `converged`, `note`."""
        rows = []
        for one in self._outcomes.values():
            if isinstance(one, Result):
                scores = [
                    one.loglik,
                    one.aic,
                    one.bic,
                    one.nobs,
                    one.converged,
                    "; ".join(note.removesuffix(".") for note in one.notes),
                ]
                own = one.model.params
                rows.append([*(own.get(name, np.nan) for name in self._names), *scores])
            else:
                rows.append([*[np.nan] * (len(self._names) + 3), 0, False, str(one)])
        index = pd.Index(list(self._outcomes), name="column", tupleize_cols=False)
        return pd.DataFrame(
            rows, index, [*self._names, "loglik", "aic", "bic", "nobs", "converged", "note"]
        )

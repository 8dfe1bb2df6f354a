"""Everything that a result is made from."""

import dataclasses

from ..dynamics.sample import Anchor
from ..estimation.estimate import Estimate
from ..inputs.data import Data


@dataclasses.dataclass(frozen=True)
class Record:
    """An estimate and the series it is applied to."""

    estimate: Estimate
    covariance: str
    """The kind of covariance in the estimate."""
    data: Data
    skip: int = 0
    """Leading rows of `data` that only carry the recursions up to the rows that are reported."""
    anchor: Anchor | None = None
    """The estimation sample's anchor. If None, `data` is that sample."""
    filtered: bool = False

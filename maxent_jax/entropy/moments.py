"""Moment functions: the g in each constraint E g(z) = target."""

import dataclasses
from collections.abc import Callable, Sequence

import jax.numpy as jnp

from ..core.arrays import Real
from ..core.elementary import arctan, log1p
from ..core.errors import InputError, check_choice
from ..core.parameters import Range


@dataclasses.dataclass(frozen=True)
class Moment:
    """A constraint E g(z) = target. The target is a parameter of the density.

    Args:
        function: Any JAX function from one number to one number.
        name: The name of the target among the parameters.
        target: Its first value. By default, its value under the density with no extra moments.
        search: The range a fit explores.
        moving: The range it stays in when the shape moves. A density must exist all over it.
        kinks: Points other than zero where `function` is not smooth.
    """

    function: Callable[[Real], Real]
    name: str
    target: float | None = None
    search: Range | None = None
    moving: Range | None = None
    kinks: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"a moment needs a function of z; got {self.function!r}")
        for field in ("search", "moving", "kinks"):
            if getattr(self, field) is not None:
                object.__setattr__(self, field, tuple(map(float, getattr(self, field))))

    def __call__(self, z: Real) -> Real:
        if self.key is not None or jnp.ndim(z) == 0:
            return self.function(z)
        return jnp.vectorize(self.function)(z)

    @property
    def key(self) -> str | None:
        """The name of the function if it is one of ours."""
        return next((k for k, known in MOMENTS.items() if known.function is self.function), None)


def _arctan(z: Real) -> Real:
    return arctan(z)


def _ratio(z: Real) -> Real:
    return z / (1 + z * z)


def _log(z: Real) -> Real:
    return log1p(z * z)


def _arctan_squared(z: Real) -> Real:
    return arctan(z) ** 2


def _cube(z: Real) -> Real:
    return z**3


def _fourth(z: Real) -> Real:
    return z**4


MOMENTS = {
    "arctan": Moment(_arctan, "m3", 0.0, (-0.3, 0.3), (-0.1, 0.1)),
    "ratio": Moment(_ratio, "m3", 0.0, (-0.3, 0.3), (-0.08, 0.08)),
    "z3": Moment(_cube, "m3", 0.0, None, (-1.0, 1.0)),
    "log": Moment(_log, "m4", 0.5, (0.39, 0.68), (0.40, 0.60)),
    "arctan2": Moment(_arctan_squared, "m4", 0.42, (0.1, 0.6), (0.33, 0.50)),
    "z4": Moment(_fourth, "m4", 4.0, None, (2.4, 12.0)),
}

MomentLike = str | Moment | Callable[[Real], Real]


def as_moments(given: Sequence[MomentLike]) -> tuple[Moment, ...]:
    """Resolve names and bare functions, and give each target a name of its own."""
    if isinstance(given, str) or callable(given):
        given = [given]
    moments: list[Moment] = []
    for item in given:
        if isinstance(item, Moment):
            moment = item
        elif callable(item):
            name = getattr(item, "__name__", "")
            moment = Moment(item, name if name.isidentifier() else f"m{len(moments) + 3}")
        else:
            check_choice("a moment's name", item, MOMENTS)
            moment = MOMENTS[item]
            if any(other.name == moment.name for other in moments):
                moment = dataclasses.replace(moment, name=item)
        if any(moment.name == m.name or moment.function is m.function for m in moments):
            raise InputError(f"the moment {moment.key or moment.name!r} is given twice")
        moments.append(moment)
    return tuple(moments)

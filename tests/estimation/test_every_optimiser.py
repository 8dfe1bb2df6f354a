"""Every optimiser that optax exports works, or is refused with the reason."""

import dataclasses
import inspect
import warnings
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from optax import contrib

import maxent_jax as mj
from maxent_jax.compiling.calls import public
from maxent_jax.estimation.descent.optimisers import Optimiser, descend
from maxent_jax.model.transform_builder import build_transform
from tests.support import caught, sample

ADAM, X = optax.adam(0.02), sample()
MODEL = mj.Model("zero", density="normal")
START, BOTTOM = np.array([0.05, 0.1, 0.8]), np.array([0.2, 0.2, 0.6])
with warnings.catch_warnings(action="ignore"):  # The name of its last argument varies.
    PRIVATE = contrib.dpsgd(0.1, 1.0, 0.1, 0)


def aliases():
    """Each optimiser that needs no argument but a rate, or a key for its noise."""
    for module in (optax, contrib):
        for name, function in inspect.getmembers(module, inspect.isfunction):
            wanted = inspect.signature(function).parameters
            needed = {key for key, one in wanted.items() if one.default is one.empty}
            rated = {"learning_rate", "max_learning_rate"} & set(wanted)
            if rated and needed <= rated and not name.startswith("scale_by"):
                options = dict.fromkeys(rated, 0.02) | ({"key": 0} if "key" in wanted else {})
                yield name, lambda function=function, options=options: function(**options)


OTHERS = {
    "MultiSteps": lambda: optax.MultiSteps(ADAM, 15),
    "apply_every": lambda: optax.chain(optax.sgd(0.02), optax.apply_every(15)),
    "a late start": lambda: optax.adam(lambda step: jnp.where(step < 30, 0.0, 0.02)),
    "apply_if_finite": lambda: optax.apply_if_finite(ADAM, 3),
    "inject_hyperparams": lambda: optax.inject_hyperparams(optax.adam)(0.02),
    "backtracking": lambda: optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(9)),
    "mechanize": lambda: contrib.mechanize(optax.adam(1.0)),
    "plateau": lambda: optax.chain(ADAM, contrib.reduce_on_plateau()),
    "schedule_free": lambda: contrib.schedule_free(optax.sgd(0.5), 0.5),
    "dog": contrib.dog,
    "dowg": contrib.dowg,
    "sam": lambda: contrib.sam(ADAM, optax.chain(contrib.normalize(), optax.sgd(0.01))),
    "opaque sam": lambda: contrib.sam(ADAM, optax.sgd(0.01), opaque_mode=True),
}
EVERY = dict(aliases()) | OTHERS
QUICK = ("MultiSteps", "apply_every", "a late start", "noisy_sgd")


class Bowl(NamedTuple):
    def loss(self, theta, step):
        return 10 * jnp.sum((theta - BOTTOM) ** 2)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in EVERY]
)
def test_an_optimiser_goes_downhill(name):
    transform = build_transform(MODEL, {}, stationary=True, in_own_unit=False)
    optimiser = Optimiser.checked(EVERY[name](), 0)
    found = public(descend)(Bowl(), transform, START, optimiser, 2000, lambda _: None)
    assert np.sum((found.theta - BOTTOM) ** 2) < np.sum((START - BOTTOM) ** 2) / 2
    assert not found.stuck and not found.retreats


@pytest.mark.parametrize(
    ("optimizer", "cause"),
    [
        (optax.lookahead(ADAM, 5, 0.5), "two copies of the parameters"),
        (PRIVATE, "a gradient for each example"),
        (optax.partition({"a": ADAM}, {"omega": "a"}), "one flat vector"),
        (optax.adam, "such as optax.adam"),
        (optax.MultiSteps, "such as optax.adam"),
    ],
)
def test_an_optimiser_is_refused_with_the_reason(optimizer, cause):
    with pytest.raises(mj.InputError, match=cause):
        mj.fit(MODEL, X, optimizer=optimizer)


def test_a_line_search_is_known_by_what_it_does():
    found = {n: Optimiser.checked(EVERY[n](), 0) for n in ("lbfgs", "backtracking", "adam")}
    assert [one.searches_lines for one in found.values()] == [True, True, False]


@dataclasses.dataclass
class Squares:
    """A plain dataclass cannot be hashed."""

    target: float

    def __call__(self, model, returns):
        return (model.params["omega"] - self.target) ** 2


@pytest.mark.slow
def test_a_loss_may_be_a_plain_dataclass_and_change_between_fits():
    loss = Squares(0.3)
    for loss.target in (0.3, 0.5):
        assert mj.fit(MODEL, X, loss=loss).params["omega"] == pytest.approx(loss.target, abs=1e-5)


@pytest.mark.slow
def test_an_optimiser_that_waits_reaches_newtons_fit():
    result = mj.fit(MODEL, X, optimizer=optax.MultiSteps(ADAM, 12), steps=12_000)
    assert result.converged and result.loglik == pytest.approx(mj.fit(MODEL, X).loglik, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("loss", [None, Squares(0.3)])
def test_an_optimiser_that_never_moves_is_named_as_the_cause(loss):
    result, said = caught(mj.fit, MODEL, X, optimizer=optax.sgd(0.0), steps=50, loss=loss)
    assert not result.converged and "never lowered the loss" in said and "more steps" not in said

"""Every entropy, support and shape goes through jit, grad, vmap, fit and simulate."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from tests.support import caught, differences


class Blend(mj.Entropy):
    """An entropy that is known to the package only by its conjugate."""

    def psi(self, eta):
        return jnp.exp(eta) + jnp.exp(2 * eta)


CASES = {
    "Shannon, bounded, skew": lambda: (mj.MaxEnt("shannon", ["z3", "z4"], support=(-7, 7)), "skew"),
    "Tsallis, bounded": lambda: (mj.MaxEnt("tsallis", ["ratio"], support=(-9, 9)), "constant"),
    "Kapur, real line, full": lambda: ("kapur", "full"),
    "Burg, bounded": lambda: (mj.MaxEnt("burg", ["arctan2"], support=(-4, 4)), "constant"),
    "one's own, real line": lambda: (
        mj.MaxEnt(Blend(), [mj.Moment(jnp.tanh, "lean", 0.01)]),
        "constant",
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_contract(name, x64):
    density, shape = CASES[name]()
    model = mj.Model("zero", "arch", density, shape)
    model = model.with_params({"alpha[1]": 0.4} | {n: 0.3 for n in model.params if "." in n})
    drawn = mj.simulate(model, 500, seed=1)
    assert drawn.std_residuals.var() == pytest.approx(1, abs=0.3)

    def loglik(theta):
        return model.with_params(dict(zip(model.params, theta, strict=True))).log_likelihood(
            drawn.returns
        )

    theta = np.array(list(model.params.values()))
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(loglik)))(
        np.stack([theta, 1.01 * theta])
    )
    assert_allclose(values, [loglik(theta), loglik(1.01 * theta)], rtol=1e-9)
    assert_allclose(gradients[0], differences(loglik, theta, 1e-5), rtol=1e-5, atol=1e-4)
    result, _ = caught(mj.fit, model, drawn.returns)
    assert result.converged
    assert values[0] <= result.loglik < values[0] + 12

"""The batched solve."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import maxent_jax as mj
from tests.support import differences


@pytest.mark.parametrize("name", ["shannon", "tsallis", "kapur"])
@pytest.mark.slow
def test_the_whole_moving_range_solves_on_the_lane_nodes(name, x64):
    density = mj.Model(density=name).density
    ranges = {p.name: np.linspace(*p.moving, 41) for p in density.describe()}
    grid = dict(zip(ranges, np.meshgrid(*ranges.values()), strict=True))
    solution = jax.jit(density.solve)(grid)  # Traced, so there is no second try with more nodes.
    assert solution.multipliers.shape[:2] == (41, 41)
    assert not solution.status.any()
    assert solution.residual.max() < 2e-8
    for at in [(0, 0), (40, 40), (0, 40), (13, 29)]:
        alone = density.with_params({key: values[at] for key, values in grid.items()})
        assert_allclose(solution.multipliers[at], alone.multipliers, rtol=1e-5, atol=1e-7)


def test_a_failed_lane_spoils_no_other(x64):
    density, m4 = mj.Model(density="shannon").density, np.array([0.5, 0.2, np.nan, 0.45, 0.9, 0.67])
    solution = density.solve({"m4": m4})
    failed = np.array([False, True, True, False, True, False])
    assert np.array_equal(solution.status, np.where(failed, mj.Status.NO_DENSITY, mj.Status.OK))
    assert np.isnan(solution.multipliers[failed]).all()
    assert_allclose(
        solution.multipliers[3], density.with_params({"m4": 0.45}).multipliers, atol=1e-9
    )

    def good_lanes(m3):
        return density.solve({"m3": m3[0], "m4": m4}).multipliers[np.array([0, 3])].sum()

    assert_allclose(
        jax.grad(good_lanes)(np.array([0.01])), differences(good_lanes, [0.01]), rtol=1e-5
    )


@pytest.mark.slow
def test_differentiable_in_targets_and_entropy(x64):
    density = mj.Model().density

    @jax.jit
    def multipliers(p):
        return density.solve({"m3": p[:2], "q": p[2]}).multipliers

    point = np.array([0.01, -0.03, 0.7])
    assert_allclose(jax.jacrev(multipliers)(point), differences(multipliers, point), atol=1e-6)


def test_bad_batches():
    density = mj.Model().density
    with pytest.raises(mj.InputError, match="do not broadcast"):
        density.solve({"m3": np.zeros(2), "q": np.ones(3)})
    with pytest.raises(mj.InputError, match="no parameter 'm4'"):
        density.solve({"m4": 0.5})

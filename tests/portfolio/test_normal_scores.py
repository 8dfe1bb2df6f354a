"""The margins' normal scores and samplers against SciPy, for few margins and for many."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import maxent_jax as mj
from maxent_jax.portfolio.numerics import margins


@pytest.mark.parametrize("count", [3, 65])
def test_symmetric_tsallis_margins_are_student_ts(count, x64):
    q = np.linspace(0.65, 0.9, count)
    nu = (1 + q) / (1 - q)
    student = stats.t(nu, scale=np.sqrt(1 - 2 / nu))
    densities = [mj.Model().density.with_params({"m3": 0.0, "q": one}) for one in q]
    z = np.tile(np.linspace(-5, 5, 21)[:, None], count)
    models = [mj.Model(density=density) for density in densities]
    scores, logs = map(np.transpose, margins.own_scores(models, [None] * count, z.T))
    assert_allclose(scores, stats.norm.ppf(student.cdf(z)), atol=1e-6)
    assert_allclose(logs, student.logpdf(z), atol=1e-6)
    shocks = [sampler(scores[:, i]) for i, sampler in enumerate(margins.samplers(densities))]
    assert_allclose(np.transpose(shocks), z, atol=1e-4)

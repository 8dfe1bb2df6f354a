"""The derivatives of a variance's convolution, written out to save FFTs.

With c = w * n, each first derivative is one product of spectra. The second derivatives matter only
in their sum against the likelihood's slopes in c, which the same spectra give. So a pass of
`qmemory-leverage` takes 16 transforms, where differentiating its filter takes 25.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays import Matrix, Series, Vector
from ..core.parameters import Layout, flatten
from ..dynamics.linear import from_spectrum, spectrum_of
from ..dynamics.sample import CONVOLUTION, Sample
from ..model.recursions import differentiating, run_recursions, without_season
from ..model.specification import Specification


class Convolved:
    """The convolution of a variance's `factors`, to the second order about one point."""

    def __init__(self, layout: Layout, theta: Vector, sample: Sample):
        self._layout, self._theta, self._sample = layout, jnp.asarray(theta), sample
        model = layout.build(theta)
        hints, self._held = model.variance.hints, model.held_back
        groups = hints.memory_weights, (*model.mean.params, *hints.news)
        self._moving = [np.flatnonzero(np.isin(list(model.params), group)) for group in groups]
        """The parameters that move the weights, and those that move the news."""
        self._spectra = []
        """For each factor, the spectrum of its values and then those of their derivatives."""
        for factor, at in enumerate(self._moving):
            values, push = jax.linearize(functools.partial(self._factor, factor), theta[at])
            series = [values, *map(push, np.eye(len(at)))]
            # One at a time, since a batch of FFTs would wait for XLA's threads.
            self._spectra.append([spectrum_of(one, len(one)) for one in series])
        weights, news = self._spectra
        products = [one * news[0] for one in weights] + [weights[0] * one for one in news[1:]]
        self._value, *self._slopes = map(from_spectrum, products)

    def _factor(self, factor: int, own: Vector) -> Series:
        """The weights or the news, as a function of just the parameters that move them."""
        at, theta = self._moving[factor], self._theta
        sources = 1 * np.isin(np.arange(len(theta)), at)
        model = self._layout.mixed([theta, theta.at[at].set(own)], sources)
        with differentiating(model):
            residuals = run_recursions(model, self._sample, None).residuals
        shocks = without_season(residuals, self._sample.regressors)[self._held :]
        return model.variance.shortcuts.factors(shocks)[factor]

    def sample_at(self, model: Specification, shift: Any = 0.0) -> Sample:
        """The sample with the convolution, plus `shift`, as a column that is linear in `model`."""
        values = [*flatten(model.mean), *jax.tree.leaves(model.variance)]
        steps = [values[i] - self._theta[i] for i in np.concatenate(self._moving)]
        line = sum(map(jnp.multiply, steps, self._slopes), self._value)
        column = jnp.pad(line, (self._held, 0)) + shift
        return self._sample._replace(regressors=self._sample.regressors | {CONVOLUTION: column})

    def curvature(self, slopes: Series) -> Matrix:
        """What that line leaves out of the Hessian, given the likelihood's slopes in the shift."""
        scored, (weights, news) = slopes[self._held :], self._spectra
        adjoint = spectrum_of(scored, len(scored))
        # Parseval's identity, in which every frequency but the two ends stands for a pair.
        shares = np.r_[0.5, np.ones(len(adjoint) - 2), 0.5] / (len(adjoint) - 1)
        cross = [
            [jnp.sum((adjoint.conj() * w * n).real * shares) for n in news[1:]] for w in weights[1:]
        ]
        found = jnp.zeros((len(self._theta),) * 2).at[np.ix_(*self._moving)].set(jnp.array(cross))
        found += found.T
        for factor, (at, other) in enumerate(zip(self._moving, (news, weights), strict=True)):
            own = self._second_derivatives(factor, from_spectrum(adjoint * other[0].conj()))
            found = found.at[np.ix_(at, at)].add(own)
        return found

    def _second_derivatives(self, factor: int, slopes: Series) -> Matrix:
        """The second derivatives of one factor, summed against the slopes in it."""
        own = self._theta[self._moving[factor]]
        return jax.hessian(lambda at: self._factor(factor, at) @ slopes)(own)

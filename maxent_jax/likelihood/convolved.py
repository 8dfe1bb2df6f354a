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

from ..arrays import Matrix, Real, Series, Vector
from ..core.parameters import Layout, flatten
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
        for side, at in enumerate(self._moving):
            values, push = jax.linearize(functools.partial(self._factor, side), theta[at])
            self._spectra.append(list(map(_spectrum, [values, *map(push, np.eye(len(at)))])))
        weights, news = self._spectra
        products = [one * news[0] for one in weights] + [weights[0] * one for one in news[1:]]
        self._value, *self._slopes = map(_series, products)

    def _factor(self, side: int, own: Vector) -> Series:
        """The weights or the news, as a function of just the parameters that move them."""
        at, theta = self._moving[side], self._theta
        sources = 1 * np.isin(np.arange(len(theta)), at)
        model = self._layout.mixed([theta, theta.at[at].set(own)], sources)
        with differentiating(model):
            residuals = run_recursions(model, self._sample, None).residuals
        shocks = without_season(residuals, self._sample.regressors)[self._held :]
        return model.variance.shortcuts.factors(shocks)[side]

    def sample_at(self, model: Specification, shift: Any = 0.0) -> Sample:
        """The sample with the convolution, plus `shift`, as a column that is linear in `model`."""
        values = [*flatten(model.mean), *jax.tree.leaves(model.variance)]
        steps = [values[i] - self._theta[i] for i in np.concatenate(self._moving)]
        line = sum(map(jnp.multiply, steps, self._slopes), self._value)
        column = jnp.pad(line, (self._held, 0)) + shift
        return self._sample._replace(regressors=self._sample.regressors | {CONVOLUTION: column})

    def curvature(self, slopes: Series) -> Matrix:
        """What that line leaves out of the Hessian, given the likelihood's slopes in the shift."""
        pull, (weights, news) = _spectrum(slopes[self._held :]), self._spectra
        # Parseval's identity, in which every frequency but the two ends stands for a pair.
        shares = np.r_[0.5, np.ones(len(pull) - 2), 0.5] / (len(pull) - 1)
        cross = [
            [jnp.sum((pull.conj() * w * n).real * shares) for n in news[1:]] for w in weights[1:]
        ]
        found = jnp.zeros((len(self._theta),) * 2).at[np.ix_(*self._moving)].set(jnp.array(cross))
        found += found.T
        for side, (at, other) in enumerate(zip(self._moving, (news, weights), strict=True)):
            own = self._bend(side, _series(pull * other[0].conj()))
            found = found.at[np.ix_(at, at)].add(own)
        return found

    def _bend(self, side: int, slopes: Series) -> Matrix:
        """The second derivatives of one factor, summed against the slopes in it."""
        own = self._theta[self._moving[side]]
        return jax.hessian(lambda at: self._factor(side, at) @ slopes)(own)


def _spectrum(values: Series) -> Real:
    """One series at a time, since a batch would wait for XLA's threads."""
    return jnp.fft.rfft(values, 2 * len(values))


def _series(spectrum: Real) -> Series:
    return jnp.fft.irfft(spectrum)[: len(spectrum) - 1]

"""Fits a coupling matrix, its loss and two feed lines to a sweep, by Levenberg–Marquardt from a near start.

The model is the matrix's response at w + warp·(w² − 1), times exp(−α − jφ(x)) for each pass through a feed.
The warp stands for couplings that vary with frequency, as those of a waveguide filter do. The phase φ is
linear in the frequency x, and has a curved term too if the model is dispersive.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.spec import Array, Complexes, Floats
from .rational_fit import PASSES
from .response import entry_derivatives, frequency_derivative, port_solutions, scattering

_MAX_STEPS = 60
# A fit has converged once a step with hardly any damping gains less than this share of the cost.
_NEGLIGIBLE_GAIN, _NO_DAMPING = 1e-5, 1e-7
# Below this rms the residual is rounding error.
EXACT = 1e-10


class Samples(NamedTuple):
    """A sweep, at rising frequencies.

    x: the frequency from the centre, in half bandwidths.
    w: the low-pass frequency.
    curve: the shape of the curved term of a dispersive feed's phase.
    s: the columns S11, S21 and, if it is known, S22.
    """

    x: Floats
    w: Floats
    curve: Floats
    s: Complexes

    def thinned(self, count: int) -> "Samples":
        """At most `count` of the samples, evenly spread."""
        step = -(-len(self.x) // count)
        return Samples._make(column[::step] for column in self)


@dataclass(frozen=True)
class FilterModel:
    """A filter between two feed lines.

    matrix: the N + 2 coupling matrix.
    free: true for the entries that a fit may move. The others stay as they are.
    loss: g = 1/(FBW·Qu).
    feeds: a column for each port. The rows are the loss in nepers, and the phase's coefficients of 1, x and
        `Samples.curve`, in radians.
    warp: see the module's description.
    is_dispersive: whether a fit may move the warp and the feeds' last row.
    """

    matrix: Floats
    free: Array
    loss: float
    feeds: Floats
    warp: float = 0.0
    is_dispersive: bool = False

    @property
    def entries(self) -> tuple[Array, ...]:
        """The rows and the columns of the free entries, on and above the diagonal."""
        return np.nonzero(np.triu(self.free))

    def response(self, samples: Samples) -> Complexes:
        """The model's counterpart of `samples.s`."""
        return self._scattering(samples, self._solutions(samples))

    def residual(self, samples: Samples) -> float:
        """The rms of the complex difference between the model and the samples."""
        return float(np.sqrt(np.mean(np.abs(self.response(samples) - samples.s) ** 2)))

    def feed_factors(self, samples: Samples) -> Complexes:
        """The factors by which the feeds multiply each S parameter."""
        return np.exp(-_feed_shapes(samples) @ self.feeds @ PASSES[: samples.s.shape[1]].T)

    def jacobian(self, samples: Samples) -> Floats:
        """The derivatives of `stacked(response)` by the `entries`, the loss, the feeds and the warp."""
        return self._jacobian(samples, self._solutions(samples))

    def moved(self, step: Floats) -> "FilterModel":
        """The model after a step along the columns of `jacobian`."""
        rows, columns = self.entries
        matrix, rest = self.matrix.copy(), np.zeros(self.feeds.size + 2)
        matrix[rows, columns] = matrix[columns, rows] = matrix[rows, columns] + step[: len(rows)]
        rest[: len(step) - len(rows)] = step[len(rows) :]
        feeds = self.feeds + rest[1:-1].reshape(self.feeds.shape)
        return replace(self, matrix=matrix, loss=self.loss + rest[0], feeds=feeds, warp=self.warp + rest[-1])

    def _solutions(self, samples: Samples) -> Complexes:
        return port_solutions(self.matrix, samples.w + self.warp * (samples.w**2 - 1), self.loss)

    def _scattering(self, samples: Samples, solutions: Complexes) -> Complexes:
        return scattering(solutions)[:, : samples.s.shape[1]] * self.feed_factors(samples)

    def _jacobian(self, samples: Samples, solutions: Complexes) -> Floats:
        waves = samples.s.shape[1]
        by_w = frequency_derivative(solutions)[:, :waves, None]
        shapes = _feed_shapes(samples)[:, : 4 if self.is_dispersive else 3]
        by_feeds = -np.einsum("fs,fk,sp->fskp", scattering(solutions)[:, :waves], shapes, PASSES[:waves])
        blocks = [
            entry_derivatives(solutions, *self.entries)[:, :waves],
            -1j * by_w,
            by_feeds.reshape(len(shapes), waves, -1),
        ]
        if self.is_dispersive:
            blocks.append(by_w * (samples.w**2 - 1)[:, None, None])
        return stacked(np.dstack(blocks) * self.feed_factors(samples)[..., None])


def _feed_shapes(samples: Samples) -> Complexes:
    ones = np.ones(len(samples.x))
    return np.c_[ones, 1j * ones, 1j * samples.x, 1j * samples.curve]


def stacked(values: Complexes) -> Floats:
    """Merge the axes of frequencies and S parameters, and put the real parts over the imaginary."""
    rows = values.reshape(-1, *values.shape[2:])
    return np.concatenate([rows.real, rows.imag])


# A wild trial step may overflow. It is then refused like any other that gains nothing.
@np.errstate(over="ignore", invalid="ignore")
def fit_model(samples: Samples, model: FilterModel) -> FilterModel:
    """The least-squares fit that is reached from `model`."""
    solutions = model._solutions(samples)
    residual, damping = stacked(model._scattering(samples, solutions) - samples.s), 1e-4
    normal = None
    for _ in range(_MAX_STEPS):
        cost = residual @ residual
        if cost < EXACT**2 * samples.s.size:
            break
        if normal is None:
            jacobian = model._jacobian(samples, solutions)
            normal, gradient = jacobian.T @ jacobian, jacobian.T @ residual
        damped = normal + damping * normal.diagonal().mean() * np.eye(len(normal))
        step = -np.linalg.solve(damped, gradient)
        if -(gradient @ step) < _NEGLIGIBLE_GAIN * cost and damping < _NO_DAMPING:
            break
        trial = model.moved(step)
        solutions = trial._solutions(samples)
        trial_residual = stacked(trial._scattering(samples, solutions) - samples.s)
        if trial_residual @ trial_residual < cost:
            model, residual, normal, damping = trial, trial_residual, None, max(damping / 8, 1e-15)
        else:
            damping *= 5
    return model


def covariance(jacobian: Floats, misfit: Complexes) -> Floats:
    """The covariance of the parameters of a least-squares fit that leaves this `misfit`.

    `misfit` has a row for each frequency. If it is smooth, as the error of a model or of a calibration is,
    neighbouring samples are not independent, and more of them do not help. The covariance is then larger by
    the misfit's correlation length in samples, which is the sum of its autocorrelation up to the first zero.
    """
    spectrum = np.abs(np.fft.fft(misfit, 2 * len(misfit), axis=0)) ** 2
    correlation = np.fft.ifft(spectrum.sum(axis=1))[: len(misfit) + 1].real
    lags = int(np.argmax(np.r_[correlation[1:], 0] <= 0))
    variance = (correlation[0] + 2 * correlation[1 : lags + 1].sum()) / (len(jacobian) - jacobian.shape[1])
    _, values, vectors = np.linalg.svd(np.linalg.qr(jacobian, mode="r"))
    scaled = vectors.T / np.maximum(values, 1e-14 * values[0])
    return variance * scaled @ scaled.T

"""Kriging (Gaussian-process regression) of a complex response, and the choice of points that improve it.

All samples of the response share one process, with an unknown mean and a rational quadratic kernel plus a
linear trend. The correlation length and the noise level are chosen from short lists by restricted maximum
likelihood, which hundreds of samples settle well even when there are few points.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ....forward.core.spec import Array, Complexes, Floats

# The exponent of the rational quadratic kernel. It is low because a pole's influence falls slowly.
_TAIL = 2.0
# The variance of the linear trend relative to the kernel's, which lets the model extrapolate.
_TREND = 2.5
# The correlation lengths that are tried, and the one that stands until there are more points than variables.
_LENGTHS, _USUAL_LENGTH = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4), 0.4
# The noise levels that are tried, each as the square of the move that changes the response as much.
_NOISES = np.array([1e-13, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4])
# The prior is just heavy enough to break ties of the likelihood. It penalises each higher noise level, so
# that curvature is not taken for noise.
_PRIOR_WEIGHT, _NOISE_PENALTY = 0.05, 0.3
# The share of a distance that is measured by the change of the response. It lays the model along valleys.
_RESPONSE_SHARE = 0.95
# For a single number, the change of which says little about the other directions, that share is this. The
# rest of the distance counts every variable for at least the second share of the mean.
_OUTPUT_SHARE, _MIN_SENSITIVITY = 0.4, 0.6
# Stretches a total reflection threefold. More would magnify its noise.
_STRETCH = 0.9


def _correlation(squared_distance: Floats, order: int = 0) -> Floats:
    """The kernel, or with `order` 1, minus twice its derivative by the squared distance."""
    return (1 + squared_distance / (2 * _TAIL)) ** (-_TAIL - order)


class Kriging:
    """A model of `samples` (sites, samples) at `sites` (sites, variables).

    `weights` make the samples comparable, and distances are measured between points @ `axes`. The attribute
    `noise` is the distance over which the response changes as much as by its estimated noise.
    """

    def __init__(self, sites: Floats, samples: Complexes, weights: Floats, axes: Floats) -> None:
        self._origin, changes = sites[0], samples - samples[0]
        gram = ((changes * weights**2) @ changes.conj().T).real
        scaled = (sites - self._origin) @ axes
        # The likelihood is that of the contrasts between sites, from which the unknown mean drops out.
        contrasts = np.linalg.qr(np.ones((len(sites), 1)), mode="complete")[0][:, 1:]
        distance, fits = cdist(scaled, scaled, "sqeuclidean"), []
        for length in _LENGTHS:
            kernel = _correlation(distance / length**2) + _TREND * scaled @ scaled.T / length**2
            eigenvalues, vectors = np.linalg.eigh(contrasts.T @ kernel @ contrasts)
            vectors = contrasts @ vectors
            power = np.maximum(((gram @ vectors) * vectors).sum(axis=0), 0)
            variance = np.maximum(eigenvalues, 0) + _NOISES[:, None] / length**2 + 1e-14
            prior = np.log(length / _USUAL_LENGTH) ** 2 + _NOISE_PENALTY * np.arange(len(_NOISES))
            cost = np.log((power / variance).mean(axis=1) + 1e-300) + np.log(variance).mean(axis=1)
            cost += _PRIOR_WEIGHT * prior / len(sites)
            best = int(cost.argmin())
            fits.append((cost[best], length, _NOISES[best], kernel, (vectors / variance[best]) @ vectors.T))
        _, length, noise, kernel, self._inverse = min(fits, key=lambda fit: fit[0])
        self.noise = float(np.sqrt(noise / (1 + _TREND)))
        self._axes, self._sites = axes / length, scaled / length
        self._weights = self._inverse @ changes
        self._mean = samples[0] + (changes - kernel @ self._weights).mean(axis=0)

    def __call__(self, point: Floats) -> tuple[Complexes, Callable[[], Complexes]]:
        """The predicted samples, and a function that returns their Jacobian as (variables, samples)."""
        x = (point - self._origin) @ self._axes
        kernel = _correlation(((x - self._sites) ** 2).sum(axis=1)) + _TREND * self._sites @ x
        samples = self._mean + kernel @ self._weights
        return samples, lambda: self._axes @ self._kernel_jacobian(x).T @ self._weights

    def _kernel_jacobian(self, x: Floats) -> Floats:
        offsets = x - self._sites
        return _TREND * self._sites - _correlation((offsets**2).sum(axis=1), 1)[:, None] * offsets

    def uncertain_moves(self, point: Floats, half_widths: Floats) -> Floats:
        """Moves from a point to the surface of a box, in falling order of the gradient's uncertainty."""
        jacobian = self._kernel_jacobian((point - self._origin) @ self._axes)
        prior = (1 + _TREND) * np.eye(jacobian.shape[1])
        covariance = self._axes @ (prior - jacobian.T @ self._inverse @ jacobian) @ self._axes.T
        vectors = np.linalg.eigh(covariance * np.outer(half_widths, half_widths))[1].T[::-1][: len(prior)]
        return vectors / np.abs(vectors).max(axis=1, keepdims=True) * half_widths


class PassiveKriging(Kriging):
    """Models each reflection S as S / sqrt(1 - 0.9 |S|²), which for a lossless two-port is about S11 / S21.

    That ratio is nearly linear in a filter's detuning, whereas S11 only runs along the unit circle.
    """

    def __init__(
        self, sites: Floats, samples: Complexes, weights: Floats, axes: Floats, is_reflection: Array
    ) -> None:
        # The reflection of an active device can exceed 1, and is modelled as it is.
        self._stretch = _STRETCH * (is_reflection & (np.abs(samples).max(axis=0) < 1.02))
        super().__init__(sites, samples / np.sqrt(1 - self._stretch * np.abs(samples) ** 2), weights, axes)

    def __call__(self, point: Floats) -> tuple[Complexes, Callable[[], Complexes]]:
        stretched, jacobian_at = super().__call__(point)
        factor = 1 / np.sqrt(1 + self._stretch * np.abs(stretched) ** 2)

        def jacobian() -> Complexes:
            inner = jacobian_at()
            return factor * inner - factor**3 * self._stretch * stretched * (inner * stretched.conj()).real

        return factor * stretched, jacobian


class OutputKriging(Kriging):
    """Gives each block of samples a process of its own, with its own metric and correlation length.

    Unlike the samples of one curve, a gain and a resonant frequency bend differently, and along different
    variables. The shared process still gives the noise and the probes. `free` flags the variables that move.
    """

    def __init__(
        self,
        sites: Floats,
        samples: Complexes,
        weights: Floats,
        axes: Floats,
        free: Array,
        blocks: Sequence[slice],
    ) -> None:
        super().__init__(sites, samples, weights, axes)
        jacobian, self._outputs = super().__call__(sites[0])[1]()[free] * weights, []
        for block in blocks:
            own = response_metric(jacobian[:, block], _OUTPUT_SHARE, _MIN_SENSITIVITY)[0]
            self._outputs.append(
                Kriging(sites, samples[:, block], weights[block], np.eye(len(free))[:, free] @ own)
            )

    def __call__(self, point: Floats) -> tuple[Complexes, Callable[[], Complexes]]:
        samples, jacobians = zip(*(output(point) for output in self._outputs), strict=True)
        return np.concatenate(samples), lambda: np.hstack([jacobian_at() for jacobian_at in jacobians])


def response_metric(
    jacobian: Complexes, share: float = _RESPONSE_SHARE, floor: float = 1e-3
) -> tuple[Floats, Floats]:
    """Axes along which `share` of a distance is change of the response.

    `jacobian` has the shape (variables, samples). Also returns the mean square sensitivity of the response to
    each variable, plus `floor` times its mean.
    """
    gram = (jacobian @ jacobian.conj().T).real / jacobian.shape[1]
    sensitivity = np.diag(gram) + floor * np.diag(gram).mean() + 1e-100
    metric = (share * gram + (1 - share) * np.diag(sensitivity)) / sensitivity.mean()
    return np.linalg.cholesky(metric), sensitivity


def unexplored_axes(moves: Floats) -> list[int]:
    """The axes along which a unit move must be added, so that `moves` (rows) determine a whole gradient.

    Moves of more than five units are too long to tell of the gradient, and do not count.
    """
    moves = moves[np.abs(moves).max(axis=1, initial=0.0) <= 5]
    # The covariance of a gradient after these moves, from a prior of 1. Each chosen axis is eliminated.
    covariance, axes = np.linalg.inv(np.eye(moves.shape[1]) + 10 * moves.T @ moves), []
    while len(covariance) and np.linalg.eigvalsh(covariance)[-1] > 0.5:
        axes.append(axis := int(np.diag(covariance).argmax()))
        covariance = covariance - np.outer(covariance[axis], covariance[axis]) / covariance[axis, axis]
    return sorted(axes)

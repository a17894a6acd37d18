"""A model of every sample of the response from all nearby solves: one Gaussian process that they share."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ....forward.core.spec import Array, Complexes, Floats
from .tuning import SLOW


def _correlation(squared_distance: Floats, order: int = 0) -> Floats:
    """With `order` 1, minus twice its slope."""
    return (1 + squared_distance / (2 * SLOW.tail)) ** (-SLOW.tail - order)


class Kriging:
    """`axes` maps the cube to the space in which distances count; `weights` make the samples comparable.

    The correlation length and the noise are the likeliest on a grid, which hundreds of samples settle well.
    `noise` is the move in that space whose effect equals the noise.
    """

    def __init__(self, sites: Floats, samples: Complexes, weights: Floats, axes: Floats) -> None:
        self._origin, changes = sites[0], samples - samples[0]
        gram = ((changes * weights**2) @ changes.conj().T).real
        scaled = (sites - self._origin) @ axes
        distance, noises = cdist(scaled, scaled, "sqeuclidean"), np.array(SLOW.noises)
        # Contrasts, from which the unknown mean drops out.
        basis = np.linalg.qr(np.ones((len(sites), 1)), mode="complete")[0][:, 1:]
        found = []
        for length in SLOW.lengths:
            kernel = _correlation(distance / length**2) + SLOW.trend * scaled @ scaled.T / length**2
            values, vectors = np.linalg.eigh(basis.T @ kernel @ basis)
            vectors = basis @ vectors
            power = np.maximum(((gram @ vectors) * vectors).sum(axis=0), 0)
            spread = np.maximum(values, 0) + noises[:, None] / length**2 + 1e-14
            doubt = np.log(length / SLOW.usual_length) ** 2 + SLOW.noise_prior * np.arange(len(noises))
            cost = np.log((power / spread).mean(axis=1) + 1e-300) + np.log(spread).mean(axis=1)
            cost += SLOW.prior * doubt / len(sites)
            at = int(cost.argmin())
            found.append((cost[at], length, noises[at], kernel, (vectors / spread[at]) @ vectors.T))
        _, length, noise, kernel, self._inverse = min(found, key=lambda entry: entry[0])
        self.noise = float(np.sqrt(noise / (1 + SLOW.trend)))
        self._axes, self._sites = axes / length, scaled / length
        self._weights = self._inverse @ changes
        self._mean = samples[0] + (changes - kernel @ self._weights).mean(axis=0)

    def __call__(self, cube: Floats) -> tuple[Complexes, Callable[[], Complexes]]:
        x = (cube - self._origin) @ self._axes
        kernel = _correlation(((x - self._sites) ** 2).sum(axis=1)) + SLOW.trend * self._sites @ x
        return self._mean + kernel @ self._weights, lambda: self._axes @ self._slopes(x).T @ self._weights

    def _slopes(self, x: Floats) -> Floats:
        offsets = x - self._sites
        return SLOW.trend * self._sites - _correlation((offsets**2).sum(axis=1), 1)[:, None] * offsets

    def slope_doubt(self, cube: Floats) -> Floats:
        """The covariance of the slopes on the cube, but for a factor."""
        jacobian = self._slopes((cube - self._origin) @ self._axes)
        prior = (1 + SLOW.trend) * np.eye(jacobian.shape[1])
        return self._axes @ (prior - jacobian.T @ self._inverse @ jacobian) @ self._axes.T


class Passive(Kriging):
    """Models each reflection stretched towards infinity as it nears 1, which is about S11/S21.

    That is nearly linear in a filter's detuning, where S11 itself only runs along the unit circle.
    """

    def __init__(
        self, sites: Floats, samples: Complexes, weights: Floats, axes: Floats, reflections: Array
    ) -> None:
        # An active device is left as it is.
        self._stretch = SLOW.passivity * (reflections & (np.abs(samples).max(axis=0) < 1.02))
        super().__init__(sites, samples / np.sqrt(1 - self._stretch * np.abs(samples) ** 2), weights, axes)

    def __call__(self, cube: Floats) -> tuple[Complexes, Callable[[], Complexes]]:
        stretched, slopes_at = super().__call__(cube)
        factor = 1 / np.sqrt(1 + self._stretch * np.abs(stretched) ** 2)

        def jacobian() -> Complexes:
            found = slopes_at()
            return factor * found - factor**3 * self._stretch * stretched * (found * stretched.conj()).real

        return factor * stretched, jacobian

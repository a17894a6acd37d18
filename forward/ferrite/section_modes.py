"""The modes across the narrow section, and their overlap integrals with the modes of the feed.

The section spans −½ ≤ x ≤ ½, so lengths are in units of its width. The modes φₙ vanish at the side walls, are
orthonormal, and satisfy ∫φₘ′φₙ′ = qₙ² δₘₙ, where qₙ is the transverse wavenumber. Amplitudes are scaled by
√qₙ, which keeps the entries of every matrix of order one.

`SineModes` are the exact waveguide modes. `GradedModes`, which the multimode model uses, come from the
Rayleigh–Ritz method, and converge much faster because they resolve the singular field at the corners.
"""

from abc import ABC, abstractmethod
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial, legendre

from ..core.spec import Array

_MAX_FEED_MODES = 3000

# The coordinate stretch, dx/dt ∝ (1 − t²)(1 − 0.6 t²). With a coefficient above 0.6, ten modes would be too
# few for the middle of the section.
_stretch = Polynomial([1, 0, -1.6, 0, 0.6]) * 75 / 88


class StepOverlap(NamedTuple):
    """How the section's modes couple to a feed at the step in width, in scaled amplitudes.

    overlap: the overlap integral of each pair, of shape (feed modes, modes).
    tail: the static (zero-frequency) admittance of all higher feed modes, of shape (modes, modes).
    """

    overlap: Array
    tail: Array


class SectionModes(ABC):
    """A set of modes across the section. Every layer uses the same set.

    wavenumbers: the transverse wavenumbers qₙ.
    gyration: the Hermitian matrix j∫φₘφₙ′, by which the face of a ferrite couples odd and even modes.
    dilation: the matrix ∫φₘ(xφₙ′ + φₙ/2), by which amplitudes change on entering a slightly wider layer.
    samples: quadrature points x and their weights, and there φₙ/√qₙ and φₙ′/√qₙ as (points, modes).
    """

    wavenumbers: Array
    gyration: Array
    dilation: Array
    samples: tuple[Array, Array, Array, Array]

    def __len__(self) -> int:
        return len(self.wavenumbers)

    @abstractmethod
    def feed_modes(self, ratio: float) -> int:
        """How many feed modes to keep where the section has `ratio` times the feed's width."""

    @abstractmethod
    def step_overlap(self, ratio: float, feed_modes: int) -> StepOverlap:
        """The coupling to the first `feed_modes` modes of a feed, for that ratio of widths."""


class SineModes(SectionModes):
    """The first `count` sines, as in plain mode matching. The error falls only as 1/count²."""

    def __init__(self, count: int) -> None:
        n = np.arange(1, count + 1)
        m = n[:, None]
        self.wavenumbers = np.pi * n
        is_coupled = (m + n) % 2 == 1
        self.gyration = 4j / np.pi * np.sqrt(m * n) * is_coupled / np.where(is_coupled, m**2 - n**2, 1)
        is_same_parity = ~is_coupled & (m != n)
        self.dilation = -2 * m * np.sqrt(m * n) * is_same_parity / np.where(is_same_parity, m**2 - n**2, 1)
        t, weights = legendre.leggauss(2 * count + 24)
        phase, scale = self.wavenumbers * (t[:, None] + 1) / 2, np.sqrt(2 / self.wavenumbers)
        self.samples = t / 2, weights / 2, scale * np.sin(phase), scale * self.wavenumbers * np.cos(phase)

    def feed_modes(self, ratio: float) -> int:
        """Keep the numbers of modes in the ratio of the widths, so that both sides resolve the same detail.

        The one-mode model is the exception: it keeps one feed mode.
        """
        return 1 if len(self) == 1 else min(round(len(self) / ratio), _MAX_FEED_MODES)

    def step_overlap(self, ratio: float, feed_modes: int) -> StepOverlap:
        n, p = np.arange(1, len(self) + 1), np.arange(1, feed_modes + 1)[:, None]
        difference, total = (np.cos(np.pi * (p + k) / 2) * np.sinc((p * ratio + k) / 2) for k in (-n, n))
        overlap = np.sqrt(ratio / self.wavenumbers) * (difference - total)
        return StepOverlap(overlap, np.zeros((len(self), len(self))))


class GradedModes(SectionModes):
    """The Rayleigh–Ritz modes of a basis of `count` polynomials in a stretched coordinate.

    The coordinate −1 ≤ t ≤ 1 magnifies the regions next to the side walls, where the field is singular at
    each step and at each ferrite face. The lowest modes approximate the sines, and the higher ones are
    concentrated near the walls. The error in S falls about as 1/count⁵.
    """

    def __init__(self, count: int) -> None:
        t, weights = legendre.leggauss(3 * count + 16)
        self._x = _stretch.integ()(t)
        dx = weights * _stretch(t)

        # The basis polynomials have the derivatives P(n+3) − P(n+1), in Legendre polynomials, so they vanish
        # as (1 − t²)² at both ends.
        derivative_series = np.eye(count + 3, count, -3) - np.eye(count + 3, count, -1)
        derivatives = legendre.legval(t, derivative_series).T
        values = legendre.legval(t, legendre.legint(derivative_series, lbnd=-1)).T
        # The eigenvalues q² span twelve decades. So solve the eigenproblem by QR and SVD of the sampled
        # basis, because forming the stiffness and mass matrices would square the condition number.
        to_unit_stiffness = np.linalg.inv(
            np.linalg.qr(derivatives * (weights / np.sqrt(dx))[:, None], mode="r")
        )
        _, lengths, rotation = np.linalg.svd(
            np.sqrt(dx)[:, None] * values @ to_unit_stiffness, full_matrices=False
        )
        to_modes = to_unit_stiffness @ rotation.T / np.sqrt(lengths)
        self.wavenumbers = 1 / lengths

        self.samples = self._x, dx, values @ to_modes, derivatives @ to_modes / _stretch(t)[:, None]
        self._weighted_values = dx[:, None] * values @ to_modes
        self._weighted_derivatives = weights[:, None] * derivatives @ to_modes
        self.gyration = 1j * (values @ to_modes).T @ self._weighted_derivatives
        moment = (self._x[:, None] * values @ to_modes).T @ self._weighted_derivatives
        self.dilation = self.wavenumbers[:, None] * (moment - moment.T) / 2
        # ln|x − x′| = ln|t − t′| + ln(mean of dx/dt from t to t′). Three Gauss points give that mean exactly.
        mean_stretch = sum(
            weight / 2 * _stretch((t[:, None] * (1 + node) + t * (1 - node)) / 2)
            for node, weight in zip(*legendre.leggauss(3), strict=True)
        )
        series = derivative_series @ to_modes
        self._logarithm = series.T @ _legendre_log_moments(count + 3) @ series
        self._logarithm += self._double_integral(np.log(mean_stretch))
        self._cached_overlap = lru_cache(maxsize=16)(self._step_overlap)

    def feed_modes(self, ratio: float) -> int:
        return min(int(np.ceil(1.5 * len(self) / ratio)), _MAX_FEED_MODES)

    def step_overlap(self, ratio: float, feed_modes: int) -> StepOverlap:
        return self._cached_overlap(ratio, feed_modes)

    def _step_overlap(self, ratio: float, feed_modes: int) -> StepOverlap:
        """Compute the overlaps, and the tail as the static sum over all feed modes less the modes kept.

        For the ratio of widths r, the static sum over all feed modes is the double integral

            −(1/π) ∬ φₘ′(x) φₙ′(x′) ln|sin πr(x − x′)/2 · cos πr(x + x′)/2| dx dx′.
        """
        p = np.arange(1, feed_modes + 1)[:, None]
        overlap = np.sqrt(2 * ratio) * np.sin(np.pi * p * (ratio * self._x + 0.5)) @ self._weighted_values
        half = ratio * self._x / 2
        images = np.log(np.sinc(half[:, None] - half) * np.cos(np.pi * (half[:, None] + half)))
        static = -(self._logarithm + self._double_integral(images)) / np.pi
        return StepOverlap(overlap, static - overlap.T @ (np.pi * ratio * p * overlap))

    def _double_integral(self, kernel: Array) -> Array:
        """∬ φₘ′(x) kernel(x, x′) φₙ′(x′) dx dx′, for a smooth kernel sampled at the Gauss points."""
        return self._weighted_derivatives.T @ kernel @ self._weighted_derivatives


# The modes do not depend on the design, so each order is built only once.
graded_modes = cache(GradedModes)


def _legendre_log_moments(size: int) -> Array:
    """∬ Pₘ(t) Pₙ(t′) ln|t − t′| dt dt′ over the square ±1.

    The entry m = n = 0 is set to 0. It is never used, because no mode's derivative contains P₀.
    """
    m, n = np.indices((size, size))
    is_nonzero = ((m + n) % 2 == 0) & (m + n > 0)
    return 8 * is_nonzero / np.where(is_nonzero, (m + n) * (m + n + 2) * ((m - n) ** 2 - 1), 1)

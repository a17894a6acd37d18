"""The modes across the section, and how they meet the modes of the feed.

The section is −½ ≤ x ≤ ½, and lengths are in units of its width. Modes φₙ vanish at the side walls, are
orthonormal, and have ∫φₘ′φₙ′ = qₙ² δₘₙ. Amplitudes are scaled by √qₙ, which keeps every matrix of order one.
"""

from abc import ABC, abstractmethod
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial, legendre

from ..core.spec import Array

_MOST_FEED_MODES = 3000

# dx/dt ∝ (1 − t²)(1 − 0.6 t²). Above 0.6, ten modes are too few for the middle of the section.
_stretch = Polynomial([1, 0, -1.6, 0, 0.6]) * 75 / 88


class Aperture(NamedTuple):
    """The step, in scaled amplitudes.

    overlap: (feed modes, modes), the overlap integral of each pair.
    tail: (modes, modes), the static admittance of all the feed modes beyond those.
    """

    overlap: Array
    tail: Array


class Modes(ABC):
    """A set of modes, the same in every layer.

    wavenumbers: qₙ.
    gyration: the Hermitian matrix j∫φₘφₙ′, by which a ferrite face couples odd and even modes.
    dilation: ∫φₘ(xφₙ′ + φₙ/2), by which amplitudes change on entering a slightly wider layer.
    """

    wavenumbers: Array
    gyration: Array
    dilation: Array

    def __len__(self) -> int:
        return len(self.wavenumbers)

    @abstractmethod
    def feed_modes(self, ratio: float) -> int:
        """How many feed modes to keep where the section has `ratio` times the feed's width."""

    @abstractmethod
    def aperture(self, ratio: float, feed_modes: int) -> Aperture: ...


class SineModes(Modes):
    """The first `count` sines, as in plain mode matching. The error falls only as 1/count²."""

    def __init__(self, count: int) -> None:
        n = np.arange(1, count + 1)
        m = n[:, None]
        self.wavenumbers = np.pi * n
        is_coupled = (m + n) % 2 == 1
        self.gyration = 4j / np.pi * np.sqrt(m * n) * is_coupled / np.where(is_coupled, m**2 - n**2, 1)
        is_alike = ~is_coupled & (m != n)
        self.dilation = -2 * m * np.sqrt(m * n) * is_alike / np.where(is_alike, m**2 - n**2, 1)

    def feed_modes(self, ratio: float) -> int:
        """Both sides resolve the same detail, except that one mode meets one mode."""
        return 1 if len(self) == 1 else min(round(len(self) / ratio), _MOST_FEED_MODES)

    def aperture(self, ratio: float, feed_modes: int) -> Aperture:
        n, p = np.arange(1, len(self) + 1), np.arange(1, feed_modes + 1)[:, None]
        difference, total = (np.cos(np.pi * (p + k) / 2) * np.sinc((p * ratio + k) / 2) for k in (-n, n))
        overlap = np.sqrt(ratio / self.wavenumbers) * (difference - total)
        return Aperture(overlap, np.zeros((len(self), len(self))))


class GradedModes(Modes):
    """Modes that resolve the corners: the Ritz modes of `count` polynomials in a stretched coordinate.

    The coordinate −1 ≤ t ≤ 1 magnifies the side walls, where the field is singular at each step and at
    each ferrite face. The lowest modes are the sines; the others crowd towards the walls. The error falls
    about as 1/count⁵.
    """

    def __init__(self, count: int) -> None:
        t, weights = legendre.leggauss(3 * count + 16)
        self._x = _stretch.integ()(t)
        dx = weights * _stretch(t)

        # Slopes P(n+3) − P(n+1) give polynomials that vanish as (1 − t²)² at both ends.
        slope_series = np.eye(count + 3, count, -3) - np.eye(count + 3, count, -1)
        slopes = legendre.legval(t, slope_series).T
        values = legendre.legval(t, legendre.legint(slope_series, lbnd=-1)).T
        # Factors, never the Gram matrices themselves: the q² span over twelve decades.
        to_unit_slope = np.linalg.inv(np.linalg.qr(slopes * (weights / np.sqrt(dx))[:, None], mode="r"))
        _, lengths, rotation = np.linalg.svd(
            np.sqrt(dx)[:, None] * values @ to_unit_slope, full_matrices=False
        )
        to_modes = to_unit_slope @ rotation.T / np.sqrt(lengths)
        self.wavenumbers = 1 / lengths

        self._weighted_values = dx[:, None] * values @ to_modes
        self._weighted_slopes = weights[:, None] * slopes @ to_modes
        self.gyration = 1j * (values @ to_modes).T @ self._weighted_slopes
        moment = (self._x[:, None] * values @ to_modes).T @ self._weighted_slopes
        self.dilation = self.wavenumbers[:, None] * (moment - moment.T) / 2
        # ln|x − x′| = ln|t − t′| + ln(mean of dx/dt between them); three Gauss points give that mean exactly.
        mean_stretch = sum(
            weight / 2 * _stretch((t[:, None] * (1 + node) + t * (1 - node)) / 2)
            for node, weight in zip(*legendre.leggauss(3), strict=True)
        )
        series = slope_series @ to_modes
        self._logarithm = series.T @ _legendre_log_moments(count + 3) @ series
        self._logarithm += self._between_slopes(np.log(mean_stretch))
        self._apertures = lru_cache(maxsize=16)(self._aperture)

    def feed_modes(self, ratio: float) -> int:
        return min(int(np.ceil(1.5 * len(self) / ratio)), _MOST_FEED_MODES)

    def aperture(self, ratio: float, feed_modes: int) -> Aperture:
        return self._apertures(ratio, feed_modes)

    def _aperture(self, ratio: float, feed_modes: int) -> Aperture:
        """Over all feed modes, the static sum is a double integral, for the ratio r:

        −(1/π)∬φₘ′(x) φₙ′(x′) ln|sin πr(x − x′)/2 · cos πr(x + x′)/2| dx dx′.
        """
        p = np.arange(1, feed_modes + 1)[:, None]
        overlap = np.sqrt(2 * ratio) * np.sin(np.pi * p * (ratio * self._x + 0.5)) @ self._weighted_values
        half = ratio * self._x / 2
        images = np.log(np.sinc(half[:, None] - half) * np.cos(np.pi * (half[:, None] + half)))
        static = -(self._logarithm + self._between_slopes(images)) / np.pi
        return Aperture(overlap, static - overlap.T @ (np.pi * ratio * p * overlap))

    def _between_slopes(self, kernel: Array) -> Array:
        return self._weighted_slopes.T @ kernel @ self._weighted_slopes


@cache
def graded_modes(count: int) -> GradedModes:
    """They do not depend on the design, so each order is built once."""
    return GradedModes(count)


def _legendre_log_moments(size: int) -> Array:
    """∬Pₘ(t) Pₙ(t′) ln|t − t′| over the square ±1, but 0 for m = n = 0, which no slope holds."""
    m, n = np.indices((size, size))
    is_nonzero = ((m + n) % 2 == 0) & (m + n > 0)
    return 8 * is_nonzero / np.where(is_nonzero, (m + n) * (m + n + 2) * ((m - n) ** 2 - 1), 1)

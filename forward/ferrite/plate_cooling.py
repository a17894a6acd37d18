"""The temperature in a ferrite plate that is heated unevenly and cooled by a channel on one or both faces.

The coolant flows along x, across the section of width L. The plate fills 0 ≤ z ≤ t, and nothing varies along
the guide's height b. The side walls and the channels' far walls take no heat. In the plate

    −k ∇²T = q(x, z),

where T is the rise above the coolant's inlet. Galerkin's method expands T in cosines along x and in Legendre
polynomials along z. A channel enters as a matrix that turns the temperature of its wall into the heat flux
into it. That matrix follows by superposition (Duhamel's theorem) from the wall's response to a step in flux.
For laminar flow the response is that of the Graetz problem, with a parabolic profile. Units are SI.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..core.spec import Array, Floats

# The numbers of cosines and of polynomials. Doubling either changes a hot spot by under 1%.
COSINES, POLYNOMIALS = 16, 4
# A channel's wall is divided into this many cells of uniform flux.
_CELLS = 48
# The polynomials across a channel. They resolve a thermal boundary layer of a thousandth of the gap.
_GRAETZ_POLYNOMIALS = 64

_ORDERS = np.arange(COSINES)


class Channel(NamedTuple):
    """What the heat transfer into one channel depends on.

    resistance: gap/k of the coolant, in m² K/W.
    graetz_length: ξ = α·L/(v·gap²), for the thermal diffusivity α and the mean speed v.
    turbulence: 0 for laminar flow, 1 for turbulent flow, and in between for the transition.
    turbulent_film: the heat transfer coefficient of turbulent flow, in W/(m² K).
    """

    resistance: float
    graetz_length: float
    turbulence: float
    turbulent_film: float


class Plate(NamedTuple):
    """A plate's sizes and thermal conductivity, and the channels on its near and far face, or None."""

    width: float
    height: float
    thickness: float
    conductivity: float
    near: Channel | None
    far: Channel | None


def cosines(x: Floats) -> Floats:
    """The orthonormal cosines at 0 ≤ x ≤ 1, as (points, COSINES)."""
    return np.cos(np.pi * x[:, None] * _ORDERS) * np.where(_ORDERS, np.sqrt(2), 1.0)


def polynomials(z: Floats) -> Floats:
    """The orthonormal Legendre polynomials at 0 ≤ z ≤ 1, as (points, POLYNOMIALS)."""
    return legendre.legvander(2 * z - 1, POLYNOMIALS - 1) * np.sqrt(2 * np.arange(POLYNOMIALS) + 1)


def _legendre_stiffness(count: int) -> Floats:
    """∫ pₘ′ pₙ′ dz for the orthonormal Legendre polynomials on 0 ≤ z ≤ 1."""
    m, n = np.indices((count, count))
    lower = np.minimum(m, n)
    return 2 * np.sqrt((2 * m + 1) * (2 * n + 1)) * lower * (lower + 1) * ((m + n) % 2 == 0)


@cache
def _graetz_modes() -> tuple[Floats, Floats]:
    """The decay rates λ and weights c of a laminar channel's wall temperature after a unit step in flux.

    In units of flux·gap/k that temperature is θ(ξ) = ξ + Σ c·(1 − exp(−λξ)), where ξ is the mean of the
    coolant. The modes solve f″ + 6y(1 − y)·λ·f = 0 with insulated walls.
    """
    from scipy.linalg import eigh

    y, weights = legendre.leggauss(_GRAETZ_POLYNOMIALS + 2)
    norms = np.sqrt(2 * np.arange(_GRAETZ_POLYNOMIALS) + 1)
    basis = legendre.legvander(y, _GRAETZ_POLYNOMIALS - 1) * norms
    mass = basis.T @ (basis * (0.75 * weights * (1 - y**2))[:, None])
    rates, modes = eigh(_legendre_stiffness(_GRAETZ_POLYNOMIALS), mass)
    return rates[1:], (norms @ modes[:, 1:]) ** 2 / rates[1:]


@lru_cache(maxsize=256)
def _wall_conductance(channel: Channel) -> Floats:
    """The matrix from the cosine series of a wall's temperature to that of its heat flux, in W/(m² K)."""
    rates, weights = _graetz_modes()
    centres = (np.arange(_CELLS) + 0.5) / _CELLS
    xi = channel.graetz_length * centres
    laminar = channel.resistance * -np.expm1(-xi[:, None] * rates) @ weights
    step = channel.resistance * xi + laminar + channel.turbulence * (1 / channel.turbulent_film - laminar)
    # A cell's flux is a step up at its start and a step down at its end, and warms only the wall downstream.
    distance = np.subtract.outer(np.arange(_CELLS), np.arange(_CELLS))
    resistance = np.diff(step, prepend=0.0)[distance] * (distance >= 0)
    return cosines(centres).T @ np.linalg.solve(resistance, cosines(centres)) / _CELLS


@lru_cache(maxsize=256)
def thermal_resistance(plate: Plate) -> Array:
    """The matrix from the series of a plate's heat source to that of its temperature, in K/W.

    Both series run over (polynomial, cosine), flattened. The source is scaled so that its first coefficient
    is the whole absorbed power. The coolant enters at x = 0.
    """
    along = np.diag(plate.thickness * (np.pi * _ORDERS / plate.width) ** 2)
    across = _legendre_stiffness(POLYNOMIALS) / plate.thickness
    matrix = plate.conductivity * (np.kron(np.eye(POLYNOMIALS), along) + np.kron(across, np.eye(COSINES)))
    for face, channel in zip(polynomials(np.array([0.0, 1.0])), (plate.near, plate.far), strict=True):
        if channel:
            matrix += np.kron(np.outer(face, face), _wall_conductance(channel))
    return np.linalg.inv(matrix) / (plate.width * plate.height)

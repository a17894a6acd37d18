"""Evaluates the potential inside the shield, for the maps of the modes in a report."""

import numpy as np

from ..core.spec import Complexes, Floats
from ..drawing.views import FieldMap
from .cross_section import CrossSection, is_symmetric_pair
from .galerkin import GalerkinSystem
from .multipoles import Multipoles
from .normal_modes import mode_voltages
from .orders import ConvergenceRates

_MAP_POINTS = 10_000
_MAP_TOLERANCE = 1e-5
_MAX_MAPS = 4
# Points are processed this many at a time, to bound the memory.
_BLOCK = 1000


def potentials(system: GalerkinSystem, points: Complexes) -> Floats:
    """The potential in volts at points strictly inside the shield, of shape (points, conductors).

    Each column is for 1 V on that conductor and 0 V on the others.
    """
    section, field = system.section, system.filled
    values = np.empty((len(points), section.conductors))
    in_filling = np.ones(len(points), dtype=bool)
    for index, (centre, radius) in enumerate(zip(section.centres, section.radii, strict=True)):
        within = np.abs(points - centre) <= radius
        in_filling &= ~within
        if index < section.conductors:
            values[within] = np.eye(section.conductors)[index]
        else:
            orders = np.arange(1, field.harmonics.shape[1])
            powers = ((points[within, None] - centre) / radius) ** orders / np.sqrt(orders)
            mean, varying = field.harmonics[index, 0], powers @ field.harmonics[index, 1:]
            values[within] = -(mean + (1 - section.contrast[index]) * varying).real

    remaining = np.flatnonzero(in_filling)
    for start in range(0, len(remaining), _BLOCK):
        rows = remaining[start : start + _BLOCK]
        # Projecting on harmonic 0 of a tiny circle gives the potential at its centre.
        radii, orders = np.full(len(rows), 1e-9 * section.radii.min()), np.zeros(len(rows), dtype=int)
        matrix = system.potentials_at(Multipoles(points[rows], radii, orders))[::2]
        if system.bases:
            correction = np.hstack([basis.near_correction(points[rows]) for basis in system.bases])
            matrix[:, : correction.shape[1]] += correction
        values[rows] = matrix @ field.sources
    return values


def potential_maps(section: CrossSection) -> list[FieldMap]:
    """Maps of the even and odd modes of a symmetric pair, or else of the first few modes, scaled to 1 V."""
    system = GalerkinSystem(section, ConvergenceRates.of(section).orders(_MAP_TOLERANCE, "coarse"))
    if is_symmetric_pair(section):
        modes = {"Even mode": np.array([1.0, 1.0]), "Odd mode": np.array([1.0, -1.0])}
    else:
        voltages = mode_voltages(system.filled.capacitance[None], system.empty.capacitance[None])[0]
        modes = {
            f"Mode {number}" if section.conductors > 1 else "Potential": mode / mode[np.abs(mode).argmax()]
            for number, mode in enumerate(voltages.T[:_MAX_MAPS], 1)
        }
    spacing = np.sqrt(section.width * section.height / _MAP_POINTS)
    x, y = _samples(section.width, spacing), _samples(section.height, spacing)
    grid = potentials(system, (x + 1j * y[:, None]).ravel()).reshape(len(y), len(x), -1)
    return [FieldMap(title, "potential (V)", x, y, grid @ mode) for title, mode in modes.items()]


def _samples(length: float, spacing: float) -> Floats:
    """Coordinates from wall to wall. The ends lie just inside, where the potential at a slot is defined."""
    return length * np.linspace(1e-4, 1 - 1e-4, max(round(length / spacing), 16))

"""The potential inside the shield, for the report's maps of the modes."""

import numpy as np

from ..core.spec import Complexes, Floats
from ..drawing.views import FieldMap
from .field import System
from .layout import is_symmetric_pair
from .modes import mode_voltages
from .multipoles import Multipoles
from .orders import Convergence
from .section import Section

_MAP_POINTS = 10_000
_MAP_TOLERANCE = 1e-5
_MOST_MAPS = 4
_BLOCK = 1000


def potentials(system: System, points: Complexes) -> Floats:
    """Volts at points strictly inside the shield, as (point, conductor), with 1 V on that conductor."""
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
        matrix = system.potentials_at(Multipoles.probes(points[rows], 1e-9 * section.radii.min()))[::2]
        if system.bases:
            correction = np.hstack([basis.near_correction(points[rows]) for basis in system.bases])
            matrix[:, : correction.shape[1]] += correction
        values[rows] = matrix @ field.sources
    return values


def potential_maps(section: Section) -> list[FieldMap]:
    """The even and odd modes of a symmetric pair, or else the first few modes, each peaking at 1 V."""
    system = System(section, Convergence.of(section).orders(_MAP_TOLERANCE, "coarse"))
    if is_symmetric_pair(section):
        modes = {"Even mode": np.array([1.0, 1.0]), "Odd mode": np.array([1.0, -1.0])}
    else:
        voltages = mode_voltages(system.filled.capacitance[None], system.empty.capacitance[None])[0]
        modes = {
            f"Mode {number}" if section.conductors > 1 else "Potential": mode / mode[np.abs(mode).argmax()]
            for number, mode in enumerate(voltages.T[:_MOST_MAPS], 1)
        }
    spacing = np.sqrt(section.width * section.height / _MAP_POINTS)
    x, y = _samples(section.width, spacing), _samples(section.height, spacing)
    grid = potentials(system, (x + 1j * y[:, None]).ravel()).reshape(len(y), len(x), -1)
    return [FieldMap(title, "potential (V)", x, y, grid @ mode) for title, mode in modes.items()]


def _samples(length: float, spacing: float) -> Floats:
    """From wall to wall, but just inside, where a slot's potential is defined."""
    return length * np.linspace(1e-4, 1 - 1e-4, max(round(length / spacing), 16))

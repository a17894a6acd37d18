"""Round conductors, dielectric holes and wall slots in a rectangular shield, and the coaxial line."""

from .coaxial import (
    coaxial_best_ratio,
    coaxial_capacitance,
    coaxial_impedance,
    coaxial_inductance,
    coaxial_q,
)
from .device import ShieldedLine
from .parts import Conductor, Hole, Slot

__all__ = [
    "Conductor",
    "Hole",
    "ShieldedLine",
    "Slot",
    "coaxial_best_ratio",
    "coaxial_capacitance",
    "coaxial_impedance",
    "coaxial_inductance",
    "coaxial_q",
]

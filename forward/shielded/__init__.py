"""Round conductors, dielectric holes and wall slots in a rectangular shield, and the round coaxial line.

The solver finds the capacitance matrix of the cross-section from Laplace's equation, by Galerkin's method
with a multipole expansion on each circle. A solve runs through these modules:

  orders             chooses the number of terms for each circle and slot of the `cross_section`
  galerkin           assembles the equations from `multipoles` and `slots`, and solves them
  matrices           gives the capacitance and loss matrices, with derivatives from `sensitivities`
  line_parameters    turns those matrices into impedances, couplings and Qs
  solver             estimates the error, and raises the orders if it is too large
"""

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

"""Laplace's equation in one cross-section, by Galerkin's method.

A circle of contrast κ answers the harmonics −y of the potential that reaches it with the harmonics κy of
its own. With b the slots' coefficients, T the circles' interaction and B the slots' potential at the circles,

    y + T κ y + B b = V                    (the conductors' potentials, in their harmonic 0)
    Bᵀ κ y = (inside + outside/ε) b / 2π   (no charge in the slots)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.spec import Complexes, Floats
from .apertures import SlotBasis, slot_energies
from .lattice import Lattice
from .multipoles import Multipoles, interaction
from .orders import Orders
from .section import Section


@dataclass(frozen=True)
class Field:
    """The fields with 1 V on each conductor in turn, which is the last axis of every array.

    capacitance: Maxwell's matrix over ε₀.
    outside_energy: the part of it that is stored outside the shield.
    sources: b, then κy.
    harmonics: y as cosine − j·sine, by circle and order. Order 0 is a conductor's charge over 2πε, or
        minus the potential at a hole's centre.
    """

    section: Section
    lattice: Lattice
    capacitance: Floats
    outside_energy: Floats
    sources: Floats
    harmonics: Complexes


class System:
    """The equations of one geometry, with unknowns for the slots, then the conductors, then the holes."""

    def __init__(self, section: Section, orders: Orders) -> None:
        self.section, self.orders = section, orders
        self.lattice = Lattice(section.width, section.height)
        self.multipoles = Multipoles(section.centres, section.radii, orders.circles[: len(section.radii)])
        self.bases = list(map(SlotBasis, section.apertures, orders.slots, orders.nodes))
        self._energies = slot_energies(self.lattice, self.bases)
        self._coupling = self.potentials_at(self.multipoles)

    def potentials_at(self, targets: Multipoles) -> Floats:
        """[B T]: the potential of each source, tested by each harmonic of `targets`."""
        by_circles = interaction(self.lattice, targets, self.multipoles)
        if not self.bases:
            return by_circles
        return np.hstack([*(basis.incident(self.lattice, targets) for basis in self.bases), by_circles])

    @cached_property
    def filled(self) -> Field:
        return self._solve(self.section)

    @cached_property
    def empty(self) -> Field:
        """The field of the same metal in air."""
        is_air = len(self.section.eps_r) == 1 and self.section.eps_r[0] == 1
        return self.filled if is_air else self._solve(self.section.emptied())

    def _solve(self, section: Section) -> Field:
        kept = self.multipoles.circle < len(section.radii)
        circle, order = self.multipoles.circle[kept], self.multipoles.order[kept]
        count, filling = section.conductors, section.eps_r[0]
        inside, outside = self._energies
        slots = len(inside)
        size = slots + 2 * len(circle)
        charges = slots + 2 * np.flatnonzero(order == 0)[:count]

        # Harmonic 0 has no sine, and a hole has no net charge.
        strength = np.concatenate([np.ones(slots), np.repeat(section.contrast[circle] * (order > 0), 2)])
        strength[charges] = 1
        matrix = np.empty((size, size))
        matrix[slots:] = self._coupling[: size - slots, :size]
        matrix[:slots, slots:] = matrix[slots:, :slots].T
        matrix[:slots, :slots] = -(inside + outside / filling) / (2 * np.pi)
        matrix *= strength
        own = np.ones(size)
        own[:slots], own[charges] = 0, -np.log(section.radii[:count])
        matrix.flat[:: size + 1] += own
        voltages = np.zeros((size, count))
        voltages[charges, np.arange(count)] = 1
        solved = np.linalg.solve(matrix, voltages)

        harmonics = np.zeros((len(section.radii), order.max() + 1, count), dtype=complex)
        harmonics[circle, order] = solved[slots::2] - 1j * (order > 0)[:, None] * solved[slots + 1 :: 2]
        return Field(
            section,
            self.lattice,
            np.pi * filling * (solved[charges] + solved[charges].T),
            solved[:slots].T @ outside @ solved[:slots],
            strength[:, None] * solved,
            harmonics,
        )

"""Solves Laplace's equation in one cross-section, by Galerkin's method.

The unknowns are the multipole coefficients of each circle (`multipoles`) and the coefficients b of the slots'
potentials (`slots`). If the potential incident on a circle of contrast κ has the harmonics −y, the circle's
own induced potential has the harmonics κy. Let T be the interaction of the circles, B the slots' potential at
the circles, and `inside` and `outside` the slots' energy matrices. In a filling ε,

    y + T κ y + B b = V                    (V holds the conductors' potentials, in their harmonic 0)
    Bᵀ κ y = (inside + outside/ε) b / 2π   (the slots carry no charge)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.spec import Array, Complexes, Floats
from .cross_section import CrossSection
from .image_sum import ImageSum
from .multipoles import Multipoles, interaction
from .orders import Orders
from .slots import SlotBasis, slot_energies


@dataclass(frozen=True)
class FieldSolution:
    """The fields with 1 V on each conductor in turn. That conductor is the last axis of every array.

    capacitance: Maxwell's capacitance matrix divided by ε₀.
    outside_energy: the part of that matrix which is due to the field outside the shield.
    sources: the coefficients b, followed by κy.
    harmonics: y as (cosine coefficient) − j·(sine coefficient), indexed by circle and order. Order 0 holds a
        conductor's charge divided by 2πε, or minus the potential at a hole's centre.
    """

    section: CrossSection
    image_sum: ImageSum
    capacitance: Floats
    outside_energy: Floats
    sources: Floats
    harmonics: Complexes


@dataclass(frozen=True)
class Equations:
    """The left side of the equations, interaction·(strength·x) + own·x, for the unknowns x = (b, y).

    interaction: the symmetric matrix of the effect of each source on each equation.
    charges: the index of each conductor's harmonic 0 among the unknowns.
    circle, order: the circle and the order of each harmonic, which has two unknowns.
    """

    interaction: Floats
    strength: Floats
    own: Floats
    charges: Array
    circle: Array
    order: Array

    def matrix(self) -> Floats:
        matrix = self.interaction * self.strength
        matrix.flat[:: len(matrix) + 1] += self.own
        return matrix

    def by_harmonic(self, columns: Array) -> Complexes:
        """The circles' rows of `columns` as cosine − j·sine, of shape (circles, orders, columns)."""
        circle, order, rows = self.circle, self.order, columns[-2 * len(self.order) :]
        harmonics = np.zeros((circle.max() + 1, order.max() + 1, columns.shape[1]), dtype=complex)
        harmonics[circle, order] = rows[::2] - 1j * (order > 0)[:, None] * rows[1::2]
        return harmonics


class GalerkinSystem:
    """The equations of one geometry, which can be solved with its dielectrics or in air.

    The unknowns are ordered as slots, conductors, holes.
    """

    def __init__(self, section: CrossSection, orders: Orders) -> None:
        self.section, self.orders = section, orders
        self.image_sum = ImageSum(section.width, section.height)
        self.multipoles = Multipoles(section.centres, section.radii, orders.circles[: len(section.radii)])
        self.bases = list(map(SlotBasis, section.slot_segments, orders.slots, orders.nodes))
        self.slot_energies = slot_energies(self.image_sum, self.bases)
        self._coupling = self.potentials_at(self.multipoles)

    def potentials_at(self, targets: Multipoles) -> Floats:
        """The matrix [B T]: the potential of each source, projected on each harmonic of `targets`."""
        by_circles = interaction(self.image_sum, targets, self.multipoles)
        if not self.bases:
            return by_circles
        return np.hstack([*(basis.incident(self.image_sum, targets) for basis in self.bases), by_circles])

    @cached_property
    def filled(self) -> FieldSolution:
        """The field with the dielectrics in place."""
        return self._solve(self.section)

    @cached_property
    def empty(self) -> FieldSolution:
        """The field with every dielectric replaced by air."""
        is_air = len(self.section.eps_r) == 1 and self.section.eps_r[0] == 1
        return self.filled if is_air else self._solve(self.section.in_air())

    def equations(self, section: CrossSection) -> Equations:
        """The equations of `section`, which is this system's own or the same in air."""
        kept = self.multipoles.circle < len(section.radii)
        circle, order = self.multipoles.circle[kept], self.multipoles.order[kept]
        count, filling = section.conductors, section.eps_r[0]
        inside, outside = self.slot_energies
        slots = len(inside)
        size = slots + 2 * len(circle)
        charges = slots + 2 * np.flatnonzero(order == 0)[:count]

        # `strength` turns the unknowns into sources. It is 0 for the sine of harmonic 0, which does not
        # exist, and for harmonic 0 of a hole, which has no net charge.
        strength = np.concatenate([np.ones(slots), np.repeat(section.contrast[circle] * (order > 0), 2)])
        strength[charges] = 1
        matrix = np.empty((size, size))
        matrix[slots:] = self._coupling[: size - slots, :size]
        matrix[:slots, slots:] = matrix[slots:, :slots].T
        matrix[:slots, :slots] = -(inside + outside / filling) / (2 * np.pi)
        own = np.ones(size)
        own[:slots], own[charges] = 0, -np.log(section.radii[:count])
        return Equations(matrix, strength, own, charges, circle, order)

    def _solve(self, section: CrossSection) -> FieldSolution:
        equations, count, filling = self.equations(section), section.conductors, section.eps_r[0]
        outside, charges = self.slot_energies[1], equations.charges
        slots = len(outside)
        voltages = np.zeros((len(equations.own), count))
        voltages[charges, np.arange(count)] = 1
        solved = np.linalg.solve(equations.matrix(), voltages)
        return FieldSolution(
            section,
            self.image_sum,
            np.pi * filling * (solved[charges] + solved[charges].T),
            solved[:slots].T @ outside @ solved[:slots],
            equations.strength[:, None] * solved,
            equations.by_harmonic(solved),
        )

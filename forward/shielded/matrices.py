"""The capacitance and loss matrices of a line, and their derivatives by the device's fields.

Each loss matrix is itself a derivative of the capacitance: by the recession of the metal (Wheeler's
incremental inductance rule), or along the loss tangents. Mixed derivatives commute. So a central difference
of the exact gradient along that one direction gives the loss's derivatives by all fields from two more
solves. Derivatives by a slot's position or width, or by the size of a slotted shield, are finite differences.
"""

from dataclasses import replace
from functools import cache, partial
from typing import Literal

import numpy as np

from ..core.spec import Floats
from .cross_section import CrossSection
from .galerkin import GalerkinSystem
from .orders import Orders
from .sensitivities import CapacitanceGradient

Medium = Literal["filled", "empty"]

# The relative steps of the finite differences for loss, and for slots and slotted shields.
_LOSS_STEP = 1e-4
_SLOT_STEP = 2e-5
# Second-order difference formulas, as {number of steps: weight}: central, forward and backward.
_DIFFERENCE_RULES = ({1: 0.5, -1: -0.5}, {0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5})


class LineMatrices:
    """The matrices of one cross-section, per unit length and divided by ε₀.

    Each public method returns an array of shape (1 + len(paths), conductors, conductors): the matrix,
    followed by its derivative by each path.
    """

    def __init__(self, section: CrossSection, orders: Orders, paths: tuple[str, ...]) -> None:
        self.section, self.orders, self.paths = section, orders, paths
        self.system = system = GalerkinSystem(section, orders)
        self._gradient = cache(lambda medium: CapacitanceGradient(getattr(system, medium)))
        self.difference_terms = cache(partial(_difference_terms, section, orders))

    def capacitance(self, medium: Medium) -> Floats:
        """Maxwell's capacitance matrix, with the dielectrics ("filled") or in air ("empty")."""
        value = self._gradient(medium).field.capacitance
        return np.array(np.broadcast_arrays(value, *(self._derivative(medium, path) for path in self.paths)))

    def metal_loss(self) -> Floats:
        """−∂C_air/∂n in 1/m, where n is the depth by which all the metal recedes."""
        value = -self._gradient("empty").by_recession
        if not self.paths:
            return value[None]
        step = _LOSS_STEP * self.section.min_metal_size
        deeper, shallower = (
            LineMatrices(section, self.orders, self.paths).capacitance("empty")[1:]
            for section in map(self.section.with_receded_metal, (step, -step))
        )
        return np.concatenate([[value], (shallower - deeper) / (2 * step)])

    def dielectric_loss(self) -> Floats:
        """The conductance matrix divided by ω, which is Σ tan δ · ε ∂C/∂ε over the dielectrics."""
        section = self.section
        energies = section.eps_r[:, None, None] * self._gradient("filled").by_permittivity
        stack = np.zeros((1 + len(self.paths), *energies.shape[1:]))
        stack[0] = np.tensordot(section.tan_delta, energies, 1)
        if self.paths and section.tan_delta.any():
            step = _LOSS_STEP / section.tan_delta.max()
            up, down = (self._scaled_derivatives(1 + h * section.tan_delta) for h in (step, -step))
            stack[1:] = (up - down) / (2 * step)
        for row, path in enumerate(self.paths, 1):
            if path.endswith("tan_delta"):
                stack[row] = energies[_dielectric_index(path)]
        return stack

    def _scaled_derivatives(self, factors: Floats) -> Floats:
        """The derivatives of the capacitance when each permittivity is multiplied by its factor."""
        scaled = replace(self.section, eps_r=self.section.eps_r * factors)
        chain_rule = [
            factors[_dielectric_index(path)] if path.endswith("eps_r") else 1.0 for path in self.paths
        ]
        derivatives = LineMatrices(scaled, self.orders, self.paths).capacitance("filled")[1:]
        return derivatives * np.array(chain_rule)[:, None, None]

    def _derivative(self, medium: Medium, path: str) -> Floats | float:
        """The derivative of the capacitance matrix by the field at `path`, or 0 if it has no effect."""
        gradient = self._gradient(medium)
        owner, _, name = path.rpartition(".")
        group, _, index = owner.partition(".")
        if medium == "empty" and (group == "holes" or name == "eps_r"):
            return 0.0
        if name == "eps_r":
            return gradient.by_permittivity[_dielectric_index(path)]
        if name in ("x", "y", "radius"):
            first = self.section.conductors if group == "holes" else 0
            return gradient.by_circle[name][first + int(index)]
        if path not in ("width", "height") and group != "slots":
            return 0.0
        if not self.section.slots:
            return gradient.by_wall[name]
        terms = self.difference_terms(path)
        return sum(weight * getattr(system, medium).capacitance for weight, system in terms)


def _difference_terms(section: CrossSection, orders: Orders, path: str) -> list[tuple[float, GalerkinSystem]]:
    """The weights and systems of the first difference formula that keeps every slot on its wall.

    The list is empty if the field at `path` cannot change at all, as for a slot as wide as its wall.
    """
    step = _SLOT_STEP * min(section.width, section.height, *(slot.width for slot in section.slots))
    for rule in _DIFFERENCE_RULES:
        moved = {weight: section.moved(path, steps * step) for steps, weight in rule.items()}
        if all(neighbour.slots_fit() for neighbour in moved.values()):
            return [(weight / step, GalerkinSystem(near, orders)) for weight, near in moved.items()]
    return []


def _dielectric_index(path: str) -> int:
    """The index in `CrossSection.eps_r` of the dielectric to which an `eps_r` or `tan_delta` path belongs."""
    return 1 + int(path.split(".")[1]) if path.startswith("holes") else 0

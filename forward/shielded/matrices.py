"""The matrices from which every measure follows, and their derivatives by the device's fields.

Loss is itself a derivative of capacitance: along the recession of the metal, or along the loss tangents.
Mixed derivatives commute, so the exact gradient taken a small step either way along that one direction
gives the loss's derivatives by all fields at once.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from ..core.spec import Floats
from .field import System
from .gradient import Gradient
from .orders import Orders
from .section import Section

Filling = Literal["filled", "empty"]

_LOSS_STEP = 1e-4
_SLOT_STEP = 2e-5
# Difference rules of second order, as {steps: weight}: central, forward and backward.
_RULES = ({1: 0.5, -1: -0.5}, {0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5})


class LineMatrices:
    """Each method returns a matrix over ε₀, followed along the first axis by its derivative by each path."""

    def __init__(self, section: Section, orders: Orders, paths: tuple[str, ...]) -> None:
        self.section, self.orders, self.paths = section, orders, paths
        self._system = System(section, orders)
        self._gradients: dict[Filling, Gradient] = {}
        self._neighbours: dict[str, list[tuple[float, System]]] = {}

    def capacitance(self, filling: Filling) -> Floats:
        value = self._gradient(filling).field.capacitance
        stack = np.zeros((1 + len(self.paths), *value.shape))
        stack[0] = value
        for row, path in enumerate(self.paths, 1):
            stack[row] = self._slope(filling, path)
        return stack

    def metal_loss(self) -> Floats:
        """−∂C_air/∂n in 1/m, as all metal recedes by n."""
        value = -self._gradient("empty").by_recession
        if not self.paths:
            return value[None]
        step = _LOSS_STEP * self.section.finest_metal
        deeper, shallower = (
            LineMatrices(self.section.receded(depth), self.orders, self.paths).capacitance("empty")[1:]
            for depth in (step, -step)
        )
        return np.concatenate([[value], (shallower - deeper) / (2 * step)])

    def dielectric_loss(self) -> Floats:
        """Σ tan δ · ε ∂C/∂ε over the dielectrics: the conductance matrix over ω."""
        section = self.section
        energies = section.eps_r[:, None, None] * self._gradient("filled").by_permittivity
        stack = np.zeros((1 + len(self.paths), *energies.shape[1:]))
        stack[0] = np.tensordot(section.tan_delta, energies, 1)
        if self.paths and section.tan_delta.any():
            step = _LOSS_STEP / section.tan_delta.max()
            up, down = (self._scaled_slopes(1 + h * section.tan_delta) for h in (step, -step))
            stack[1:] = (up - down) / (2 * step)
        for row, path in enumerate(self.paths, 1):
            if path.endswith("tan_delta"):
                stack[row] = energies[_dielectric(path)]
        return stack

    def _scaled_slopes(self, factors: Floats) -> Floats:
        """Derivatives of the capacitance that the line has with each permittivity times its factor."""
        scaled = replace(self.section, eps_r=self.section.eps_r * factors)
        chain = [factors[_dielectric(path)] if path.endswith("eps_r") else 1.0 for path in self.paths]
        slopes = LineMatrices(scaled, self.orders, self.paths).capacitance("filled")[1:]
        return slopes * np.array(chain)[:, None, None]

    def _gradient(self, filling: Filling) -> Gradient:
        if filling not in self._gradients:
            self._gradients[filling] = Gradient(getattr(self._system, filling))
        return self._gradients[filling]

    def _slope(self, filling: Filling, path: str) -> Floats | float:
        gradient = self._gradient(filling)
        owner, _, name = path.rpartition(".")
        group, _, index = owner.partition(".")
        if filling == "empty" and (group == "holes" or name == "eps_r"):
            return 0.0
        if name == "eps_r":
            return gradient.by_permittivity[_dielectric(path)]
        if name in ("x", "y", "radius"):
            return gradient.by_circle[name][int(index) + self.section.conductors * (group == "holes")]
        if path not in ("width", "height") and group != "slots":
            return 0.0
        if not self.section.slots:
            return gradient.by_wall[name]
        if path not in self._neighbours:
            self._neighbours[path] = self._difference_rule(path)
        return sum(weight * getattr(system, filling).capacitance for weight, system in self._neighbours[path])

    def _difference_rule(self, path: str) -> list[tuple[float, System]]:
        """Weights and systems for a derivative; none if the field cannot move, as in a wall-wide slot."""
        section = self.section
        step = _SLOT_STEP * min(section.width, section.height, *(slot.width for slot in section.slots))
        for rule in _RULES:
            moved = {weight: section.moved(path, steps * step) for steps, weight in rule.items()}
            if all(neighbour.slots_fit() for neighbour in moved.values()):
                return [(weight / step, System(near, self.orders)) for weight, near in moved.items()]
        return []


def _dielectric(path: str) -> int:
    """Where the owner of an `eps_r` or `tan_delta` stands in a section's list of dielectrics."""
    return 1 + int(path.split(".")[1]) if path.startswith("holes") else 0

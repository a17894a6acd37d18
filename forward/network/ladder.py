"""S parameters of line sections joined by reactive steps, by nodal analysis, with exact derivatives.

Each step between two sections is a node. One admittance matrix joins all the nodes to ground, so the stored
fields of neighbouring steps can interact. Impedances are relative to the ports' impedance.

The derivatives follow from reciprocity (the adjoint network method). With the voltages and currents that unit
waves into ports i and j excite, a small series impedance z adds z·IᵢIⱼ/2 to Sᵢⱼ, and a small shunt admittance
y adds −y·VᵢVⱼ/2.
"""

from typing import NamedTuple

import numpy as np

from ..core.spec import Array
from .cascade import PORTS


class Elements(NamedTuple):
    """The circuit elements of a ladder of n sections, or their derivatives with respect to one parameter.

    log_impedance, angle: ln Z and the electrical length θ (Im θ ≤ 0) of each section, as (frequency, n).
    shunt: the admittance matrix of the steps, as (frequency, n + 1, n + 1).
    before, after: the series impedances on the port 1 and port 2 sides of each step, as (frequency, n + 1).
    delay: the electrical length of a matched line at each port, as (frequency, 2).
    """

    log_impedance: Array
    angle: Array
    shunt: Array
    before: Array
    after: Array
    delay: Array


def by_name(matrices: Array) -> dict[str, Array]:
    """Split an array of shape (frequency, port, port, …) into s11, s21, s12 and s22."""
    return {name: matrices[:, i, j] for name, (i, j) in PORTS.items()}


class SolvedLadder:
    """The solution of a ladder for a unit wave into each port.

    `s` has the shape (frequency, port, port). The voltages, and the currents that arrive at each step from
    the port 1 side and depart towards port 2, have the shape (frequency, step, excited port).
    """

    def __init__(self, elements: Elements) -> None:
        self._elements, (points, count) = elements, elements.angle.shape
        self._impedance = np.exp(elements.log_impedance)
        cosine, sine = np.cos(elements.angle), np.sin(elements.angle)
        near, far = elements.after[:, :-1], elements.before[:, 1:]
        # The transfer matrix from a section's near node to its far one: V′ = a·V + b·I and I′ = c·V + d·I.
        c = -1j * sine / self._impedance
        a, d = cosine - far * c, cosine - near * c
        b = -1j * sine * self._impedance - near * cosine - far * d
        port_admittances = 1 / (1 + np.column_stack([elements.before[:, 0], elements.after[:, -1]]))

        # The unknowns are the nodes' voltages, then the current into each section.
        node = np.arange(count)
        current = node + count + 1
        matrix = np.zeros((points, 2 * count + 1, 2 * count + 1), dtype=complex)
        matrix[:, : count + 1, : count + 1] = elements.shunt
        matrix[:, [0, count], [0, count]] += port_admittances
        matrix[:, node, current] = 1
        matrix[:, node + 1, node] -= c
        matrix[:, node + 1, current] = -d
        matrix[:, current, node], matrix[:, current, current], matrix[:, current, node + 1] = a, b, -1
        sources = np.zeros((points, 2 * count + 1, 2), dtype=complex)
        sources[:, [0, count], [0, 1]] = 2 * port_admittances
        self._matrix, solved = matrix, np.linalg.solve(matrix, sources)

        # Each port's delay acts on the wave that enters there, and again on the waves that leave there.
        phases = np.exp(-1j * elements.delay)[:, None]
        solved, incident = solved * phases, np.eye(2) * phases
        self.voltage, entering = solved[:, : count + 1], solved[:, count + 1 :]
        port_currents = (2 * incident - self.voltage[:, [0, count]]) * port_admittances[..., None]
        leaving = c[..., None] * self.voltage[:, :-1] + d[..., None] * entering
        self._arriving = np.concatenate([port_currents[:, :1], leaving], axis=1)
        self._departing = np.concatenate([entering, -port_currents[:, 1:]], axis=1)
        self.s: Array = (incident - port_currents) * phases.swapaxes(1, 2)

    def determinant(self) -> Array:
        """The determinant of the nodal equations at each frequency. Its zeros are the poles of S."""
        return np.linalg.det(self._matrix)

    def _near_ends(self) -> tuple[Array, Array]:
        """The voltage and current at the port 1 end of each section, inside the series impedance."""
        current = self._departing[:, :-1]
        return self.voltage[:, :-1] - self._elements.after[:, :-1, None] * current, current

    def ds_dtheta(self) -> Array:
        """∂S/∂θ, as (frequency, port, port, section)."""
        voltage, current = self._near_ends()
        impedance = self._impedance[:, None, None]
        return 0.5j * (
            _port_products(current, current) * impedance - _port_products(voltage, voltage) / impedance
        )

    def ds_ddelay(self) -> Array:
        """∂S/∂delay, as (frequency, port, port, delayed port)."""
        return -1j * self.s[..., None] * (np.eye(2)[:, None] + np.eye(2))

    def derivative_from_shunt(self, change: Array) -> Array:
        """The derivative of `s`, given the derivative `change` of the steps' admittance matrix."""
        return -0.5 * self.voltage.swapaxes(1, 2) @ change @ self.voltage

    def derivative_from(self, change: Elements) -> Array:
        """The derivative of `s` for one parameter, given the derivatives `change` of all the elements."""
        far_current = self._arriving[:, 1:]
        far_voltage = self.voltage[:, 1:] + self._elements.before[:, 1:, None] * far_current
        terms = (
            (self.ds_dtheta(), change.angle),
            (
                (_port_products(*self._near_ends()) - _port_products(far_voltage, far_current)) / 2,
                change.log_impedance,
            ),
            (_port_products(self._arriving, self._arriving) / 2, change.before),
            (_port_products(self._departing, self._departing) / 2, change.after),
            (self.ds_ddelay(), change.delay),
        )
        return self.derivative_from_shunt(change.shunt) + sum(
            np.einsum("fijk,fk->fij", *term) for term in terms
        )


def _port_products(first: Array, second: Array) -> Array:
    """The products of two fields for every pair of excited ports, as (frequency, port, port, position)."""
    return np.einsum("fki,fkj->fijk", first, second)

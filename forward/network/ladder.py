"""Line sections joined by steps that store energy, and whose stores may interact; with exact sensitivities.

Impedances are relative to the ports'. Each step is a node, and one admittance matrix joins all the nodes to
ground. By reciprocity, with the voltages and currents that unit waves into ports i and j excite, a small
series impedance z adds z·IᵢIⱼ/2 to Sᵢⱼ and a small shunt admittance y adds −y·VᵢVⱼ/2.
"""

from typing import NamedTuple

import numpy as np

from ..core.spec import Array
from .cascade import PORTS


class Elements(NamedTuple):
    """A ladder of n sections, or its derivative. Frequency is every array's first axis.

    log_impedance, angle: ln Z and the electrical length θ (Im θ ≤ 0) of each section.
    shunt: the admittance matrix of the n + 1 steps.
    before, after: the series impedance on either side of each step.
    """

    log_impedance: Array
    angle: Array
    shunt: Array
    before: Array
    after: Array


def by_name(matrices: Array) -> dict[str, Array]:
    """The S parameters of an array whose second and third axes are the ports."""
    return {name: matrices[:, i, j] for name, (i, j) in PORTS.items()}


class SolvedLadder:
    """`s` is (frequency, port, port). The fields are (frequency, step, excited port)."""

    def __init__(self, elements: Elements) -> None:
        self._elements, (points, count) = elements, elements.angle.shape
        self._impedance = np.exp(elements.log_impedance)
        cosine, sine = np.cos(elements.angle), np.sin(elements.angle)
        near, far = elements.after[:, :-1], elements.before[:, 1:]
        # From a section's near node to its far one: V′ = a·V + b·I and I′ = c·V + d·I.
        c = -1j * sine / self._impedance
        a, d = cosine - far * c, cosine - near * c
        b = -1j * sine * self._impedance - near * cosine - far * d
        ports = 1 / (1 + np.column_stack([elements.before[:, 0], elements.after[:, -1]]))

        # The unknowns are the nodes' voltages, then the current into each section.
        node = np.arange(count)
        current = node + count + 1
        matrix = np.zeros((points, 2 * count + 1, 2 * count + 1), dtype=complex)
        matrix[:, : count + 1, : count + 1] = elements.shunt
        matrix[:, [0, count], [0, count]] += ports
        matrix[:, node, current] = 1
        matrix[:, node + 1, node] -= c
        matrix[:, node + 1, current] = -d
        matrix[:, current, node], matrix[:, current, current], matrix[:, current, node + 1] = a, b, -1
        sources = np.zeros((points, 2 * count + 1, 2), dtype=complex)
        sources[:, [0, count], [0, 1]] = 2 * ports
        solved = np.linalg.solve(matrix, sources)

        self._voltage, entering = solved[:, : count + 1], solved[:, count + 1 :]
        fed = (2 * np.eye(2) - self._voltage[:, [0, count]]) * ports[..., None]
        leaving = c[..., None] * self._voltage[:, :-1] + d[..., None] * entering
        self._arriving = np.concatenate([fed[:, :1], leaving], axis=1)
        self._departing = np.concatenate([entering, -fed[:, 1:]], axis=1)
        self.s: Array = np.eye(2) - fed

    def _near_ends(self) -> tuple[Array, Array]:
        current = self._departing[:, :-1]
        return self._voltage[:, :-1] - self._elements.after[:, :-1, None] * current, current

    def by_angle(self) -> Array:
        """∂S/∂θ, as (frequency, port, port, section)."""
        voltage, current = self._near_ends()
        impedance = self._impedance[:, None, None]
        return 0.5j * (_pairs(current, current) * impedance - _pairs(voltage, voltage) / impedance)

    def by_shunt(self, change: Array) -> Array:
        return -0.5 * self._voltage.swapaxes(1, 2) @ change @ self._voltage

    def slope(self, change: Elements) -> Array:
        """The change of `s` that goes with a small one of the elements."""
        far_current = self._arriving[:, 1:]
        far_voltage = self._voltage[:, 1:] + self._elements.before[:, 1:, None] * far_current
        terms = (
            (self.by_angle(), change.angle),
            ((_pairs(*self._near_ends()) - _pairs(far_voltage, far_current)) / 2, change.log_impedance),
            (_pairs(self._arriving, self._arriving) / 2, change.before),
            (_pairs(self._departing, self._departing) / 2, change.after),
        )
        return self.by_shunt(change.shunt) + sum(np.einsum("fijk,fk->fij", *term) for term in terms)


def _pairs(first: Array, second: Array) -> Array:
    return np.einsum("fki,fkj->fijk", first, second)

"""The Galerkin basis for the potential across a slot, and its terms in the equations.

With the position cos θ along a slot, the potential is expanded in sin(jθ)/√j for j = 1, 2, …. These functions
vanish as √distance at a knife edge, as the true potential does. A potential v on the shield's boundary
stores, on each side of the boundary, the energy

    ∫|∇φ|² = −(1/π) ∬ v′(s) v′(t) K(s, t) ds dt.

Inside the shield K = Re[F(s − t) + F(s + t)], with F from `image_sum`. Outside it K = log|w(s) − w(t)|, with
w from `exterior_map`. The outside field carries no net charge, so the potential at infinity floats.
"""

import numpy as np

from ..core.spec import Array, Complexes, Floats
from .cross_section import SlotSegment
from .exterior_map import boundary_angles
from .image_sum import ImageSum
from .multipoles import Multipoles

# Quadrature nodes are processed this many at a time, to bound the memory.
_BLOCK = 256


def _angles(nodes: int) -> Floats:
    """θ at the nodes of the Gauss–Chebyshev rule, whose weights are all π/nodes."""
    return (np.arange(nodes) + 0.5) * np.pi / nodes


class SlotBasis:
    """The first `terms` basis functions of one slot. `nodes` quadrature nodes integrate their potentials."""

    def __init__(self, segment: SlotSegment, terms: int, nodes: int) -> None:
        self.segment, self.terms = segment, terms
        j = np.arange(1, terms + 1)
        theta = _angles(nodes)[:, None]
        self._position = np.cos(theta[:, 0])
        # The quadrature weights v·ds, of shape (nodes, terms).
        self._values = np.pi / nodes * segment.half_width * np.sin(theta) * np.sin(theta * j) / np.sqrt(j)

    def energy_rule(self) -> tuple[Complexes, Floats]:
        """The points of the energy integral's quadrature, and its weights v′·ds as (points, terms).

        It needs fewer points than `incident`, because the energy's kernels do not depend on the circles.
        """
        theta, j = _angles(2 * self.terms + 2), np.arange(1, self.terms + 1)
        return self.segment.at(np.cos(theta)), np.pi / len(theta) * np.sqrt(j) * np.cos(theta[:, None] * j)

    def incident(self, image_sum: ImageSum, targets: Multipoles) -> Floats:
        """The potential of each basis function in the empty shield, projected on `targets`."""
        tangent = self.segment.tangent
        # F′ is quasi-periodic: it gains a constant over each period. That affects the right and top walls.
        at_right, at_top = image_sum.wall_derivatives
        offset = 2 * {1j: at_right, -1: at_top}.get(tangent, 0)
        matrix = np.zeros((2 * len(targets.order), self.terms))
        for start in range(0, len(self._position), _BLOCK):
            nodes = slice(start, start + _BLOCK)
            points = self.segment.at(self._position[nodes])
            u = targets.centres[:, None] + np.array([-points, points])[:, None]
            source, image = image_sum.derivative_series(u, targets.radii[:, None], targets.highest + 1)
            poisson = source - image
            poisson[..., 0] += offset
            matrix += targets.project(1j * tangent / np.pi * poisson) @ self._values[nodes]
        return matrix

    def near_correction(self, points: Complexes) -> Floats:
        """The correction to the quadrature of `incident` at points near the slot, of shape (points, terms).

        The quadrature makes the same error for a slot in an infinite wall, whose potential is known exactly.
        """
        local = self.segment.local(points)[:, None]
        j = np.arange(1, self.terms + 1)
        exact = -np.exp(-j * np.arccosh(local)).imag / np.sqrt(j)
        poisson = (1 / (self._position - local)).imag / (np.pi * self.segment.half_width)
        return exact - poisson @ self._values


def slot_energies(image_sum: ImageSum, bases: list[SlotBasis]) -> Array:
    """The energy matrices ∫∇φⱼ·∇φₖ of all the slots' basis functions, inside and outside the shield.

    The shape is (2, terms, terms).
    """
    ends = np.cumsum([0, *(basis.terms for basis in bases)])
    energies = np.empty((2, ends[-1], ends[-1]))
    earlier = []
    for index, basis in enumerate(bases):
        rows = slice(ends[index], ends[index + 1])
        s, derivatives = basis.energy_rule()
        angles, stretch = boundary_angles(image_sum.width, image_sum.height, basis.segment.tangent, s)
        earlier.append((rows, s, derivatives, angles))
        for columns, t, other_derivatives, other_angles in earlier:
            inside = image_sum.real_part(s[:, None] - t) + image_sum.real_part(s[:, None] + t)
            chords = 2 * np.abs(np.sin((angles[:, None] - other_angles) / 2))
            if columns == rows:
                # Subtract the singularity log|s − t| from both kernels. Its exact integral is the term π/2
                # that is added to the diagonal at the end.
                distances = np.abs(s[:, None] - t) + np.eye(len(t))
                inside -= np.log(distances)
                chords = chords / distances + np.diag(stretch)
            block = -derivatives.T @ np.array([inside, np.log(chords)]) @ other_derivatives / np.pi
            energies[:, rows, columns] = block
            energies[:, columns, rows] = block.swapaxes(1, 2)
    return energies + np.pi / 2 * np.eye(ends[-1])

"""The potential across the slots, expanded in sin(jθ)/√j with position cos θ along each slot.

These terms vanish as √distance at a knife edge, as the true potential does. A potential v on the
boundary stores, on either side of it, the energy

    ∫|∇φ|² = −(1/π) ∬ v′(s) v′(t) K(s, t) ds dt,

with K = Re[F(s − t) + F(s + t)] inside (see `lattice`) and K = log|w(s) − w(t)| outside (see `exterior`).
The outside field carries no net charge, so the potential at infinity floats.
"""

import numpy as np

from ..core.spec import Array, Complexes, Floats
from .exterior import boundary_angles
from .lattice import Lattice
from .multipoles import Multipoles
from .section import Aperture

_BLOCK = 256


def _angles(nodes: int) -> Floats:
    """θ at the nodes of the Gauss–Chebyshev rule, whose weights are all π/nodes."""
    return (np.arange(nodes) + 0.5) * np.pi / nodes


class SlotBasis:
    """The first `terms` functions of one slot. Their potentials are integrated with `nodes` nodes."""

    def __init__(self, aperture: Aperture, terms: int, nodes: int) -> None:
        self.aperture, self.terms = aperture, terms
        j = np.arange(1, terms + 1)
        theta = _angles(nodes)[:, None]
        self._position = np.cos(theta[:, 0])
        # v ds, as (node, term).
        self._values = np.pi / nodes * aperture.half_width * np.sin(theta) * np.sin(theta * j) / np.sqrt(j)

    def slope_rule(self) -> tuple[Complexes, Floats]:
        """Points, and v′ ds as (point, term), for the energy's kernels, which the circles do not affect."""
        theta, j = _angles(2 * self.terms + 2), np.arange(1, self.terms + 1)
        return self.aperture.at(np.cos(theta)), np.pi / len(theta) * np.sqrt(j) * np.cos(theta[:, None] * j)

    def incident(self, lattice: Lattice, targets: Multipoles) -> Floats:
        """The potential that each term sets up in the empty shield, tested by each target harmonic."""
        tangent = self.aperture.tangent
        # F′ gains a constant from one period to the next, which the two far walls feel.
        at_right, at_top = lattice.wall_slopes
        offset = 2 * {1j: at_right, -1: at_top}.get(tangent, 0)
        matrix = np.zeros((2 * len(targets.order), self.terms))
        for start in range(0, len(self._position), _BLOCK):
            nodes = slice(start, start + _BLOCK)
            points = self.aperture.at(self._position[nodes])
            u = targets.centres[:, None] + np.array([-points, points])[:, None]
            source, image = lattice.slope_series(u, targets.radii[:, None], targets.highest + 1)
            poisson = source - image
            poisson[..., 0] += offset
            matrix += targets.tested(1j * tangent / np.pi * poisson) @ self._values[nodes]
        return matrix

    def near_correction(self, points: Complexes) -> Floats:
        """What the quadrature in `incident` misses at points close to the slot, as (point, term).

        It misses the same for a slot in an endless wall, where the potential is known.
        """
        local = self.aperture.local(points)[:, None]
        j = np.arange(1, self.terms + 1)
        exact = -np.exp(-j * np.arccosh(local)).imag / np.sqrt(j)
        poisson = (1 / (self._position - local)).imag / (np.pi * self.aperture.half_width)
        return exact - poisson @ self._values


def slot_energies(lattice: Lattice, bases: list[SlotBasis]) -> Array:
    """∫∇φⱼ·∇φₖ for all terms of all slots: shape (2, terms, terms), inside the shield and outside it."""
    ends = np.cumsum([0, *(basis.terms for basis in bases)])
    energies = np.empty((2, ends[-1], ends[-1]))
    earlier = []
    for index, basis in enumerate(bases):
        rows = slice(ends[index], ends[index + 1])
        s, slopes = basis.slope_rule()
        angles, stretch = boundary_angles(lattice.width, lattice.height, basis.aperture.tangent, s)
        earlier.append((rows, s, slopes, angles))
        for columns, t, other_slopes, other_angles in earlier:
            inside = lattice.real_part(s[:, None] - t) + lattice.real_part(s[:, None] + t)
            chords = 2 * np.abs(np.sin((angles[:, None] - other_angles) / 2))
            if columns == rows:
                # Take log|s − t| out of both kernels; it is integrated exactly below.
                distances = np.abs(s[:, None] - t) + np.eye(len(t))
                inside -= np.log(distances)
                chords = chords / distances + np.diag(stretch)
            block = -slopes.T @ np.array([inside, np.log(chords)]) @ other_slopes / np.pi
            energies[:, rows, columns] = block
            energies[:, columns, rows] = block.swapaxes(1, 2)
    return energies + np.pi / 2 * np.eye(ends[-1])

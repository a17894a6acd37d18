"""The potential across the slots, expanded in sin(jθ)/√j with position cos θ along each slot.

These terms vanish as √distance at a knife edge, as the true potential does. A potential v on the
boundary stores, on either side of it, the energy

    ∫|∇φ|² = −(1/π) ∬ v′(s) v′(t) K(s, t) ds dt,

with K = Re[F(s − t) + F(s + t)] inside (see `lattice`) and K = log|w(s) − w(t)| outside (see `exterior`).
The outside field carries no net charge, so the potential at infinity floats.
"""

import numpy as np

from ..spec import Array, Complexes, Floats
from .exterior import boundary_angles
from .lattice import Lattice
from .multipoles import Multipoles
from .section import Aperture


class SlotBasis:
    """The first `terms` functions of one slot, at the nodes of a Gauss–Chebyshev rule."""

    def __init__(self, aperture: Aperture, terms: int) -> None:
        self.aperture, self.terms = aperture, terms
        nodes = 2 * terms + 2
        theta = (np.arange(nodes) + 0.5) * np.pi / nodes
        j = np.arange(1, terms + 1)
        self.position = np.cos(theta)
        self.points = aperture.middle + aperture.tangent * aperture.half_width * self.position
        # v′ ds and v ds, as (node, term).
        self.slope_weights = np.pi / nodes * np.sqrt(j) * np.cos(theta[:, None] * j)
        lengths = np.pi / nodes * aperture.half_width * np.sin(theta)
        self.value_weights = lengths[:, None] * np.sin(theta[:, None] * j) / np.sqrt(j)

    def incident(self, lattice: Lattice, targets: Multipoles) -> Floats:
        """The potential that each term sets up in the empty shield, tested by each target harmonic."""
        tangent = self.aperture.tangent
        u = targets.centres[:, None] + np.array([-self.points, self.points])[:, None]
        source, image = lattice.slope_series(u, targets.radii[:, None], targets.highest + 1)
        poisson = source - image
        # F′ gains a constant from one period to the next, which the two far walls feel.
        at_right, at_top = lattice.wall_slopes
        poisson[..., 0] += 2 * {1j: at_right, -1: at_top}.get(tangent, 0)
        return targets.tested(1j * tangent / np.pi * poisson) @ self.value_weights

    def near_correction(self, points: Complexes) -> Floats:
        """What the quadrature in `incident` misses at points close to the slot, as (point, term).

        It misses the same for a slot in an endless wall, where the potential is known.
        """
        local = self.aperture.local(points)[:, None]
        j = np.arange(1, self.terms + 1)
        exact = -np.exp(-j * np.arccosh(local)).imag / np.sqrt(j)
        poisson = (1 / (self.position - local)).imag / (np.pi * self.aperture.half_width)
        return exact - poisson @ self.value_weights


def slot_energies(lattice: Lattice, bases: list[SlotBasis]) -> Array:
    """∫∇φⱼ·∇φₖ for all terms of all slots: shape (2, terms, terms), inside the shield and outside it."""
    ends = np.cumsum([0, *(basis.terms for basis in bases)])
    energies = np.empty((2, ends[-1], ends[-1]))
    mapped = [boundary_angles(lattice.width, lattice.height, b.aperture.tangent, b.points) for b in bases]
    for first, (one, (angles, stretch)) in enumerate(zip(bases, mapped, strict=True)):
        rows = slice(ends[first], ends[first + 1])
        for second, other in enumerate(bases[: first + 1]):
            s, t = one.points[:, None], other.points
            inside = lattice.real_part(s - t) + lattice.real_part(s + t)
            chords = 2 * np.abs(np.sin((angles[:, None] - mapped[second][0]) / 2))
            if other is one:
                # Take log|s − t| out of both kernels; it is integrated exactly below.
                distances = np.abs(s - t) + np.eye(len(t))
                inside -= np.log(distances)
                chords = chords / distances + np.diag(stretch)
            block = -one.slope_weights.T @ np.array([inside, np.log(chords)]) @ other.slope_weights / np.pi
            columns = slice(ends[second], ends[second + 1])
            energies[:, rows, columns] = block
            energies[:, columns, rows] = block.swapaxes(1, 2)
    return energies + np.pi / 2 * np.eye(ends[-1])

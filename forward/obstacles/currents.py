"""Any group of obstacles, by solving for the current on its surface.

The total field vanishes on the metal: ∮ G σ ds equals the incident field, where σ is the field's normal
derivative. Nyström's method gives the current σ·ds at each node.
"""

from collections.abc import Sequence
from math import pi

import numpy as np

from ..spec import Array, Complexes
from .bodies import ROUNDING, Body, extent, is_slab
from .green import Green
from .mesh import Mesh
from .modes import Block, Waves, diagonal, mode_shapes, two_sided
from .quadrature import Panel, Ring


class CurrentSolver:
    """Gives a group's block for any waves, solving for one half of it about each plane of symmetry."""

    def __init__(self, bodies: Sequence[Body], mesh: Mesh, centred: bool) -> None:
        self.near, self.far = extent(bodies)
        middle, panels = (self.near + self.far) / 2, mesh.panels(bodies)
        folded = is_slab(bodies) and all(abs(panel.middle.imag - middle) > ROUNDING / 10 for panel in panels)
        x_limit, z_limit = pi / 2 if centred else np.inf, middle if folded else np.inf
        pieces: list[Ring | Panel] = [*mesh.rings(bodies)]
        pieces += [panel for panel in panels if panel.middle.real < x_limit and panel.middle.imag < z_limit]
        self.green = Green(pieces, middle, centred, folded, mesh.digits, mesh.k_max) if pieces else None
        self.post_nodes = sum(mesh.ring_nodes) // (2 if centred else 1)

    def __call__(self, waves: Waves) -> Block:
        crossing = diagonal(np.exp(-waves.gamma * (self.far - self.near)))
        empty_guide = two_sided(0 * crossing, crossing)
        if self.green is None:
            return Block.of(waves, empty_guide)
        systems = self.green.matrices(waves)
        incident = self._incident_fields(self.green.points, waves)[None]
        if self.green.folded:
            mirrored = np.roll(incident, waves.count, axis=-1)
            incident = np.concatenate([incident + mirrored, incident - mirrored]) / 2
        currents: Array = np.linalg.solve(systems, incident)
        block = Block.of(waves, empty_guide - 0.5 * (incident.mT @ currents).sum(axis=0), *systems)
        return block._replace(post_currents=currents[0, :, : self.post_nodes].copy())

    def _incident_fields(self, points: Complexes, waves: Waves) -> Array:
        gamma = waves.gamma[:, None, :]
        shapes = mode_shapes(waves.orders, points.real) / np.sqrt(gamma)
        depths = (points.imag - self.near, self.far - points.imag)
        return np.concatenate([shapes * np.exp(-gamma * depth[:, None]) for depth in depths], axis=2)


def post_sensitivity(
    bodies: Sequence[Body], mesh: Mesh, centred: bool, place: int, name: str, currents: Complexes
) -> Complexes:
    """∂S by the "size", "offset" or "z" of the post `bodies[place]`, from all the group's post currents.

    Hadamard's formula: δS_ij = −½ ∮ σ_i σ_j δn ds, where the metal advances by δn.
    """
    number = sum(body.is_post for body in bodies[:place])
    ring = mesh.rings(bodies)[number]
    normals = ring.normals[ring.normals.real < 0] if centred else ring.normals
    start = sum(mesh.ring_nodes[:number]) // (2 if centred else 1)
    own = currents[:, start : start + len(normals)]
    advance = 0.5 if name == "size" else normals.real if name == "offset" else normals.imag
    arc = 2 * pi * ring.radius / len(normals)
    return -0.5 / arc * (own.mT * advance) @ own

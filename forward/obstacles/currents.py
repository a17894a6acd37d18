"""Any group of obstacles, by solving for the current on its surface.

The total field vanishes on the metal: ∮ G σ ds equals the incident field, where σ is the field's normal
derivative. Nyström's method gives the current σ·ds at each node.
"""

from collections.abc import Sequence
from math import pi

import numpy as np

from ..spec import Array, Complexes
from .bodies import Body, extent
from .green import Green
from .mesh import Mesh
from .modes import Block, Waves, diagonal, mode_shapes, two_sided
from .quadrature import Panel, Ring


class CurrentSolver:
    """Gives a group's block for any waves. In a centred device, the nodes below x = π/2 stand for all."""

    def __init__(self, bodies: Sequence[Body], mesh: Mesh, centred: bool) -> None:
        self.near, self.far = extent(bodies)
        limit = pi / 2 if centred else np.inf
        pieces: list[Ring | Panel] = [*mesh.rings(bodies)]
        pieces += [panel for panel in mesh.panels(bodies) if (panel.origin + panel.span / 2).real < limit]
        self.green = Green(pieces, centred, mesh.digits, mesh.k_max) if pieces else None
        self.post_nodes = sum(mesh.ring_nodes) // (2 if centred else 1)

    def __call__(self, waves: Waves) -> Block:
        crossing = diagonal(np.exp(-waves.gamma * (self.far - self.near)))
        empty_guide = two_sided(0 * crossing, crossing)
        if self.green is None:
            return Block.of(waves, empty_guide)
        system = self.green.matrices(waves)
        incident = self._incident_fields(self.green.points, waves)
        currents = np.linalg.solve(system, incident)
        block = Block.of(waves, empty_guide - 0.5 * incident.mT @ currents, system)
        return block._replace(post_currents=currents[:, : self.post_nodes].copy())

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

"""Any group of obstacles, by solving for the current on its surface.

The total field vanishes on the metal: ∮ G σ ds equals the incident field, where σ is the field's normal
derivative. Nyström's method gives the current σ·ds at each node.
"""

from collections.abc import Sequence
from math import pi

import numpy as np

from ..core.spec import Array, Complexes
from .bodies import ROUNDING, Body, extent, is_plate
from .filling import Filling
from .green import Green, Symmetry
from .lossy_green import LossyGreen
from .mesh import Mesh
from .modes import Block, Waves, diagonal, mode_shapes, two_sided
from .quadrature import Panel, Ring


class CurrentSolver:
    """Gives a group's block for up to `count` modes, solving for one half about each plane of symmetry."""

    def __init__(self, bodies: Sequence[Body], mesh: Mesh, centred: bool, count: int) -> None:
        self.near, self.far = extent(bodies)
        middle, panels = (self.near + self.far) / 2, mesh.panels(bodies)
        folded = is_plate(bodies) and all(abs(panel.middle.imag - middle) > ROUNDING / 10 for panel in panels)
        x_limit, z_limit = pi / 2 if centred else np.inf, middle if folded else np.inf
        pieces: list[Ring | Panel] = [*mesh.rings(bodies)]
        pieces += [panel for panel in panels if panel.middle.real < x_limit and panel.middle.imag < z_limit]
        kind = LossyGreen if mesh.demand.skin_depth else Green
        self.green = kind(pieces, Symmetry(middle, centred, folded), mesh.demand) if pieces else None
        self.post_nodes = sum(mesh.ring_nodes) // (2 if centred else 1)
        self.filling = None
        if slabs := [body for body in bodies if body.is_dielectric]:
            stride = 2 if centred else 1
            orders = np.arange(1, max(mesh.slab_modes, stride * count) + 1, stride)
            kept = self.green.kept if self.green else np.empty(0, dtype=bool)
            self.filling = Filling(slabs, pieces, kept, orders, mesh.demand.k_max)
        self.nbytes = sum(part.nbytes for part in (self.green, self.filling) if part)

    def __call__(self, waves: Waves) -> Block:
        crossing = diagonal(np.exp(-waves.gamma * (self.far - self.near)))
        matrix = two_sided(0 * crossing, crossing)
        echo = self.filling.respond(waves, self.near, self.far) if self.filling else None
        if echo:
            matrix += echo.matrix
        if self.green is None:
            return Block.of(waves, matrix).times(echo.log_factor if echo else 0)
        systems, incident = self.green.matrices(waves), self._incident_fields(self.green.points, waves)
        if echo:
            systems += echo.green
            incident += echo.fields
        if self.green.folded:
            mirrored = np.roll(incident, waves.count, axis=-1)
            incident = np.concatenate([incident + mirrored, incident - mirrored]) / 2
        currents: Array = np.linalg.solve(systems, incident)
        block = Block.of(waves, matrix - 0.5 * (incident.mT @ currents).sum(axis=0), *systems)
        block = block._replace(post_currents=currents[0, :, : self.post_nodes].copy())
        return block.times(echo.log_factor if echo else 0)

    def _incident_fields(self, points: Complexes, waves: Waves) -> Array:
        gamma = waves.gamma[:, None, :]
        shapes = mode_shapes(waves.orders, waves.across(points.real)) / waves.amplitude[:, None, :]
        depths = (points.imag - self.near, self.far - points.imag)
        return np.concatenate([shapes * np.exp(-gamma * depth[:, None]) for depth in depths], axis=2)[None]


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

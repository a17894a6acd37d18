"""Solves any group of obstacles by the method of moments, with the surface current as the unknown.

The total field vanishes on perfect metal, which gives the electric-field integral equation

    ∮ G σ ds = incident field.

G is the Green function of the guide (`green_function`), and σ, the normal derivative of the field, is
proportional to the current. Nyström's method enforces the equation at the quadrature nodes of `mesh`, and
solves for σ·ds at each. Slabs in the group add terms to G and to the incident field (`slabs`).
"""

from collections.abc import Sequence
from math import pi

import numpy as np

from ..core.spec import Array, Complexes
from .bodies import ROUNDING, Body, extent, is_plate
from .green_function import GreenFunction, LossyGreenFunction, Symmetry
from .guide_modes import GuideModes, ScatteringBlock, diagonal, mode_shapes, symmetric_matrix
from .mesh import Mesh
from .quadrature import Panel, Ring
from .slabs import SlabLoading, SlabTerms


class CurrentSolver:
    """Does the frequency-independent work for one group. Calling it gives the group's scattering block.

    It serves for up to `count` guide modes. At each plane of symmetry, only the current on one side is solved
    for.
    """

    def __init__(self, bodies: Sequence[Body], mesh: Mesh, centred: bool, count: int) -> None:
        self.near, self.far = extent(bodies)
        pieces, symmetry = _meshed_part(bodies, mesh, centred)
        kind = LossyGreenFunction if mesh.accuracy_request.skin_depth else GreenFunction
        self.green = kind(pieces, symmetry, mesh.accuracy_request) if pieces else None
        self.post_nodes = sum(mesh.ring_nodes) // (2 if centred else 1)
        self.slab_loading = None
        if slabs := [body for body in bodies if body.is_dielectric]:
            stride = 2 if centred else 1
            orders = np.arange(1, max(mesh.slab_modes, stride * count) + 1, stride)
            kept = self.green.kept if self.green else np.empty(0, dtype=bool)
            self.slab_loading = SlabLoading(slabs, pieces, kept, orders, mesh.accuracy_request.k_max)
        self.nbytes = sum(part.nbytes for part in (self.green, self.slab_loading) if part)

    def __call__(self, modes: GuideModes) -> ScatteringBlock:
        block, currents, _ = self._solve(modes)
        return block._replace(sources=currents[0, :, : self.post_nodes].copy())

    def with_sources(self, modes: GuideModes, field_modes: int) -> ScatteringBlock:
        """The block with every source of the field that the group scatters.

        These are the currents at `current_nodes`, and then the first `field_modes` of `SlabTerms.face_waves`.
        """
        block, currents, slab_terms = self._solve(modes)
        parts = [currents[0]]
        if len(currents) == 2:
            even, odd = currents
            parts = [(even + odd) / 2, (even - odd) / 2]
        if slab_terms:
            parts.append(slab_terms.face_waves(currents[0], modes.first(field_modes)))
        return block._replace(sources=np.concatenate(parts, axis=1))

    def _solve(self, modes: GuideModes) -> tuple[ScatteringBlock, Array, SlabTerms | None]:
        """The block, the currents of shape (parities, len(k), nodes, incident modes), and any slab terms."""
        crossing = diagonal(np.exp(-modes.gamma * (self.far - self.near)))
        matrix = symmetric_matrix(0 * crossing, crossing)
        slab_terms = self.slab_loading.terms(modes, self.near, self.far) if self.slab_loading else None
        if slab_terms:
            matrix += slab_terms.matrix
        log_factor = slab_terms.log_factor if slab_terms else 0
        if self.green is None:
            return ScatteringBlock.of(modes, matrix, log_factor=log_factor), matrix[None, :, :0], slab_terms
        systems, incident = self.green.matrices(modes), self._incident_fields(self.green.points, modes)
        if slab_terms:
            systems += slab_terms.green
            incident += slab_terms.fields
        if self.green.folded:
            mirrored = np.roll(incident, modes.count, axis=-1)
            incident = np.concatenate([incident + mirrored, incident - mirrored]) / 2
        currents: Array = np.linalg.solve(systems, incident)
        block = ScatteringBlock.of(
            modes, matrix - 0.5 * (incident.mT @ currents).sum(axis=0), *systems, log_factor=log_factor
        )
        return block, currents, slab_terms

    def _incident_fields(self, points: Complexes, modes: GuideModes) -> Array:
        """The field at each point due to each mode, entering by the near and then by the far face."""
        gamma = modes.gamma[:, None, :]
        shapes = mode_shapes(modes.orders, modes.across(points.real)) / modes.amplitude[:, None, :]
        depths = (points.imag - self.near, self.far - points.imag)
        return np.concatenate([shapes * np.exp(-gamma * depth[:, None]) for depth in depths], axis=2)[None]


def _meshed_part(bodies: Sequence[Body], mesh: Mesh, centred: bool) -> tuple[list[Ring | Panel], Symmetry]:
    """The rings, the panels on one side of each plane of symmetry, and that symmetry."""
    middle, panels = sum(extent(bodies)) / 2, mesh.panels(bodies)
    folded = is_plate(bodies) and all(abs(panel.middle.imag - middle) > ROUNDING / 10 for panel in panels)
    x_limit, z_limit = pi / 2 if centred else np.inf, middle if folded else np.inf
    pieces: list[Ring | Panel] = [*mesh.rings(bodies)]
    pieces += [panel for panel in panels if panel.middle.real < x_limit and panel.middle.imag < z_limit]
    return pieces, Symmetry(middle, centred, folded)


def current_nodes(bodies: Sequence[Body], mesh: Mesh, centred: bool) -> Complexes:
    """The points x + jz of a group's currents. If it is `centred`, each stands for its mirror image too."""
    pieces, symmetry = _meshed_part(bodies, mesh, centred)
    nodes = np.concatenate([np.empty(0, complex), *(piece.points for piece in pieces)])
    if centred:
        nodes = nodes[nodes.real < pi / 2]
    return np.concatenate([nodes, nodes.conj() + 2j * symmetry.middle]) if symmetry.folded else nodes


def post_sensitivity(
    bodies: Sequence[Body], mesh: Mesh, centred: bool, place: int, name: str, currents: Complexes
) -> Complexes:
    """The derivative of S by the "size", "offset" or "z" of the perfectly conducting post `bodies[place]`.

    `currents` holds the currents on all the group's posts, for each driven port. Hadamard's formula gives
    δS_ij = −½ ∮ σ_i σ_j δn ds when the metal's surface moves outwards by δn.
    """
    number = sum(body.is_post for body in bodies[:place])
    ring = mesh.rings(bodies)[number]
    normals = ring.normals[ring.normals.real < 0] if centred else ring.normals
    start = sum(mesh.ring_nodes[:number]) // (2 if centred else 1)
    own = currents[:, start : start + len(normals)]
    advances: dict[str, Array | float] = {"size": 0.5, "offset": normals.real, "z": normals.imag}
    arc = 2 * pi * ring.radius / len(normals)
    return -0.5 / arc * (own.mT * advances[name]) @ own

"""Meshes the metal of a group for the method of moments.

A post gets a ring of evenly spaced nodes. Each face of a plate is cut into Gauss panels, graded geometrically
towards corners. The number of nodes follows from the nearest singularity of the field: on a panel,
polynomials converge as ρ^−degree, where ρ measures the Bernstein ellipse through that singularity.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import ceil, hypot, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from .accuracy_request import AccuracyRequest
from .bodies import ROUNDING, Body, extent, refractive_index
from .outline import MetalFace, exposed_faces, interior_foils
from .quadrature import Panel, Ring

# A panel is split while its ρ is below the first value. No panel's ρ counts as more than the second.
_MIN_RHO = 1.9
_MAX_RHO = 4.0
# A panel that ends at a corner is split at this fraction of its length from the corner.
_GRADING = 0.2
# The error bound that sizes a panel overstates the error in S by about this many digits.
_SPARE_DIGITS = 2
# No finite-difference step moves a face this far.
_SMALL_SHIFT = 5e-4
# This cap bounds the work at the highest accuracies. It still rises with each refinement, so that the error
# estimate includes the truncation.
_SLAB_MODES_PER_DIGIT = 120
# The next four coefficients are fitted so that the error in S stays near 10^−digits. Where an edge touches a
# slab, dropping the modes beyond M causes the error _SLAB_TAIL·|ε − 1|·k²/M³.
_SLAB_TAIL = 0.04
# Where an arc ends on a wing's edge, the corner is not a right angle. There n nodes on a panel of length L
# leave the error _BLUNT_EDGE·L^1.5/n⁹.
_BLUNT_EDGE = 10.0
# Not resolving the skin depth δ at an edge causes the error _LOSSY_EDGE·δ^(4/3).
_LOSSY_EDGE = 60.0
# Not resolving the tip of a lossy milled corner causes the error _LOSSY_TIP·(δ·radius)^1.5.
_LOSSY_TIP = 10.0


class Cut(NamedTuple):
    """A panel's ends, as fractions of its face's length. `power` and `nodes` are as in `Panel`."""

    start: float
    end: float
    power: int
    nodes: int = 0


@dataclass(frozen=True)
class Mesh:
    """The orders of the method of moments for one group.

    ring_nodes: the number of nodes on each post.
    divisions: each face with the panels into which it is cut.
    slab_modes: the highest order of the guide modes that couple the metal to the group's slabs.
    """

    accuracy_request: AccuracyRequest
    ring_nodes: tuple[int, ...]
    divisions: tuple[tuple[MetalFace, tuple[Cut, ...]], ...]
    slab_modes: int

    @property
    def unknowns(self) -> int:
        return sum(self.ring_nodes) + sum(cut.nodes for _, cuts in self.divisions for cut in cuts)

    def rings(self, bodies: Sequence[Body]) -> list[Ring]:
        """One ring per post, then rings inside thick posts that suppress spurious interior resonances."""
        posts = [body for body in bodies if body.is_post]
        rings = [Ring(complex(p.x, p.z), p.size / 2, n) for p, n in zip(posts, self.ring_nodes, strict=True)]
        for ring in rings.copy():
            steps = ceil(ring.radius * self.accuracy_request.k_max / 2)
            rings += [ring._replace(radius=radius) for radius in np.linspace(0, ring.radius, steps + 1)[1:-1]]
        return rings

    def panels(self, bodies: Sequence[Body]) -> list[Panel]:
        """The panels for `bodies`, which may differ slightly from those that the mesh was built for.

        A face that has barely moved keeps its division, so that a finite difference sees no change of mesh.
        """
        faces, known = (
            exposed_faces(bodies) + interior_foils(bodies, self.accuracy_request.k_max),
            dict(self.divisions),
        )
        panels: list[Panel] = []
        for face in faces:
            old = face if face in known else min(known, key=lambda other: _shift(other, face), default=None)
            if old and _shift(old, face) < max(1e-2 * abs(face.end - face.start), _SMALL_SHIFT):
                cuts = known[old]
            else:
                cuts = tuple(_Divider(bodies, faces, self.accuracy_request).cuts(face))
            whole = face.panel
            panels += [whole.part(*cut) for cut in cuts]
        return panels


@lru_cache(maxsize=256)
def build_mesh(bodies: tuple[Body, ...], accuracy_request: AccuracyRequest) -> Mesh:
    ring_nodes = tuple(_ring_nodes(body, bodies, accuracy_request) for body in bodies if body.is_post)
    faces = exposed_faces(bodies) + interior_foils(bodies, accuracy_request.k_max)
    divider = _Divider(bodies, faces, accuracy_request)
    divisions = tuple((face, tuple(divider.cuts(face))) for face in faces)
    return Mesh(accuracy_request, ring_nodes, divisions, _slab_modes(bodies, accuracy_request))


def _slab_modes(bodies: Sequence[Body], accuracy_request: AccuracyRequest) -> int:
    """The highest order of guide mode that is needed between the group's slabs and its metal.

    A slab reflects mode m by (ε − 1)k²/4m², so the modes beyond M add about 1/M³ at an edge that touches it.
    Across a gap they also decay exponentially.
    """
    highest = 0.0
    for slab in (body for body in bodies if body.is_dielectric):
        gaps = [max(b.near - slab.far, slab.near - b.far, ROUNDING) for b in bodies if not b.is_dielectric]
        if gaps:
            contrast = max(abs(slab.permittivity - 1), 1) * accuracy_request.k_max**2
            touching = (_SLAB_TAIL * contrast * 10**accuracy_request.digits) ** (1 / 3)
            needed = min(
                touching,
                accuracy_request.digits * log(10) / (2 * min(gaps)),
                _SLAB_MODES_PER_DIGIT * accuracy_request.digits,
            )
            highest = max(highest, needed + accuracy_request.k_max * refractive_index([slab]))
    return ceil(highest)


def _shift(old: MetalFace, new: MetalFace) -> float:
    """How far a face has moved. A foil and a face of thick metal count as far apart."""
    return abs(old.start - new.start) + abs(old.end - new.end) + (0 if old.foil == new.foil else 1)


def _ring_nodes(post: Body, bodies: Sequence[Body], accuracy_request: AccuracyRequest) -> int:
    """The number of nodes on a post, a multiple of 4.

    The error falls as (radius/d)^nodes, where d is the distance from the centre to the nearest singularity of
    the field. A post that is large against the wavelength needs more nodes.
    """
    radius, digits, k_max = (
        post.size / 2,
        accuracy_request.digits,
        accuracy_request.k_max * refractive_index(bodies),
    )
    to_wall, distances = max(min(post.x, pi - post.x), radius), [radius + accuracy_request.clearance]
    for other in bodies:
        if other is not post and other.is_post:
            distances.append(hypot(other.x - post.x, other.z - post.z) - 0.25 * other.size)
        elif other.is_dielectric:
            # The post's image in the slab is weak, and its singularities are no nearer than this.
            distances.append(2 * max(other.near - post.z, post.z - other.far) - 0.75 * radius)
        elif other is not post:
            along = max(other.faces[0] - post.z, post.z - other.faces[1], 0)
            distances += [hypot(max(a - post.x, post.x - b, 0), along) for a, b in other.metal]
            distances += [
                np.abs(MetalFace.of(f).panel.at(np.linspace(0, 1, 9)) - complex(post.x, post.z)).min()
                for f in other.fillets
            ]
    # A wall acts as a source at the limit point of the post's repeated images. The field dies out in a narrow
    # gap, so even a post that touches the wall converges at a certain minimum rate.
    wall = to_wall + sqrt(to_wall**2 - radius**2)
    decay = min(max(log(wall / radius), 0.45), log(max(min(distances) / radius, 1.08)))
    by_wavelength = 4 * (digits - 1.2) / 1.5 + max(5 * k_max * radius - 3, 0) * digits / 5
    return 4 * ceil(max(by_wavelength, digits * log(10) / decay - 2) / 4)


def _singularities(faces: Sequence[MetalFace], bodies: Sequence[Body]) -> set[complex]:
    """The singular points of the field when it is continued into the metal.

    They are the corners, four points inside each post, and the images of all these in the side walls.
    """
    points = {end for face in faces for end in (face.start, face.end) if not _on_wall(end)}
    points |= {complex(b.x, b.z) + 0.3 * b.size * 1j**turn for b in bodies if b.is_post for turn in range(4)}
    return points | {twice_wall - point.conjugate() for point in points for twice_wall in (0, 2 * pi)}


def _on_wall(point: complex) -> bool:
    return min(point.real, pi - point.real) < ROUNDING


def _among(point: complex, points: Sequence[complex]) -> bool:
    return any(abs(point - other) < 2 * ROUNDING for other in points)


class _Divider:
    """Cuts the faces of a group into panels, graded towards the points where the current varies quickly.

    `smooth` lists the ends of arcs that meet a wall or a face tangentially, and `blunt` those that end on a
    wing's edge.
    """

    def __init__(
        self, bodies: Sequence[Body], faces: Sequence[MetalFace], accuracy_request: AccuracyRequest
    ) -> None:
        self.faces, self.accuracy_request, self.tolerance = (
            faces,
            accuracy_request,
            10 ** (_SPARE_DIGITS - accuracy_request.digits),
        )
        fillets = [fillet for body in bodies for fillet in body.fillets]
        self.singularities = _singularities(faces, bodies)
        self.smooth = [fillet.tip for fillet in fillets] + [
            fillet.joint for fillet in fillets if not fillet.shallow
        ]
        self.blunt = [fillet.joint for fillet in fillets if fillet.shallow]
        self.milled_extent = extent(bodies) if fillets else None
        self.wave_scale = 1.1 / (accuracy_request.k_max * refractive_index(bodies))

    def cuts(self, face: MetalFace) -> Iterator[Cut]:
        """Split each half of the face until every panel converges quickly enough, and choose its nodes."""
        whole = face.panel
        waiting = [Cut(at, 0.5, self._power(face, end)) for at, end in ((0, face.start), (1, face.end))]
        while waiting:
            start, end, power, _ = cut = waiting.pop()
            panel = whole.part(*cut)
            length, radius = abs(panel.span), self._convergence_radius(panel)
            if radius < _MIN_RHO and length > self.tolerance:
                split = start + (end - start) * (_GRADING if power > 1 else 0.5)
                waiting += [Cut(start, split, power), Cut(split, end, 1)]
                continue
            # A panel's share of the error is in proportion to its length.
            rate = 2 * log(min(max(radius, _MIN_RHO), _MAX_RHO))
            nodes = power + max(ceil(log(length / self.tolerance) / rate), 1)
            yield cut._replace(nodes=max(nodes, self._edge_nodes(panel)))

    def _power(self, face: MetalFace, end: complex) -> int:
        """The `Panel.power` that makes the current smooth at this end of the face."""
        if _among(end, self.smooth):
            return 2  # Only the curvature jumps, and the current varies as s·ln s.
        if _on_wall(end):
            return 1
        return 2 if face.foil else 3

    def _convergence_radius(self, panel: Panel) -> float:
        """The smallest ρ of any nearby singularity, except one that the panel's power removes."""
        length, absorbed = abs(panel.span), ROUNDING / 2 if panel.power > 1 else -1
        singular = [
            point for point in self.singularities if absorbed < abs(point - panel.origin) < 4 * length
        ]
        # Add a fictitious singularity beside the panel, because a corner of the next group may face any part
        # of it, and because a long panel must resolve the wavelength.
        clearance = self.accuracy_request.clearance
        if self.milled_extent:
            (near, far), ends = self.milled_extent, (panel.origin.imag, panel.at(1.0).imag)
            clearance += min(min(ends) - near, far - max(ends))
        singular.append(panel.at(complex(0.7, min(clearance, self.wave_scale) / length)))
        return min(map(panel.convergence_radius, singular))

    def _edge_nodes(self, panel: Panel) -> int:
        """The nodes needed at the end of a face, for the part of the current that is no polynomial in t."""
        length, depth = abs(panel.span), self.accuracy_request.skin_depth
        if panel.power == 1:
            return 0
        if panel.turn and _on_wall(panel.origin):
            # The tip of a milled corner stays within a skin depth of the wall over this length.
            reach = sqrt(depth * length / abs(panel.turn))
            return self._nodes_to_resolve(panel, 1j * reach, _LOSSY_TIP * reach**3)
        if _among(panel.origin, self.smooth):
            return 0
        # Within a skin depth of an edge the current stops growing.
        nodes = self._nodes_to_resolve(panel, -depth, _LOSSY_EDGE * depth ** (4 / 3))
        if _among(panel.origin, self.blunt):
            return max(nodes, ceil((_BLUNT_EDGE * length**1.5 * 10**self.accuracy_request.digits) ** (1 / 9)))
        return nodes

    def _nodes_to_resolve(self, panel: Panel, distance: complex, error: float) -> int:
        """The nodes for a weak singularity at `distance` along the panel that could cause `error`."""
        if (excess := error * 10**self.accuracy_request.digits) <= 1:
            return 0
        return ceil(log(excess) / (2 * log(panel.convergence_radius(panel.at(distance / abs(panel.span))))))

"""How many nodes each post and face needs, and where."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import ceil, hypot, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from .bodies import ROUNDING, Body, extent, refractive_index
from .demand import Demand
from .outline import Face, baffles_of, faces_of
from .quadrature import Panel, Ring

# A panel is split while a singularity lies within the first ellipse; none counts as beyond the second.
_LEAST_RADIUS = 1.9
_MOST_RADIUS = 4.0
_GRADING = 0.2
# The bound that sizes a panel overstates its error in S by about this many digits.
_SPARE_DIGITS = 2
# No difference moves a face this far.
_SMALL_SHIFT = 5e-4
# Bounds the work at the highest accuracies. It still rises with each plan, so that the estimate sees it.
_SLAB_MODES_PER_DIGIT = 120
# The four below are fitted so that the error in S stays near 10^−digits. Each is the size of one error:
# of the modes beyond M, times M³/(|ε − 1|k²), where an edge touches a slab;
_SLAB_TAIL = 0.04
# of n nodes on a panel of length L at a milled edge, whose angle is no right one, times n⁹/L^1.5;
_BLUNT_EDGE = 10.0
# of leaving a lossy edge unresolved, over the skin depth to the power 4/3;
_LOSSY_EDGE = 60.0
# and of leaving a lossy corner's tip unresolved, over (skin depth · radius)^1.5.
_LOSSY_TIP = 10.0


class Cut(NamedTuple):
    """A panel by its place on a face, from one fraction of the length to another."""

    start: float
    end: float
    power: int
    nodes: int = 0


@dataclass(frozen=True)
class Mesh:
    """Node counts for each post, panels for each face, and the highest mode that joins them to slabs."""

    demand: Demand
    ring_nodes: tuple[int, ...]
    divisions: tuple[tuple[Face, tuple[Cut, ...]], ...]
    slab_modes: int

    @property
    def unknowns(self) -> int:
        return sum(self.ring_nodes) + sum(cut.nodes for _, cuts in self.divisions for cut in cuts)

    def rings(self, bodies: Sequence[Body]) -> list[Ring]:
        """One ring for each post, then rings inside fat posts that stop them from resonating."""
        posts = [body for body in bodies if body.is_post]
        rings = [Ring(complex(p.x, p.z), p.size / 2, n) for p, n in zip(posts, self.ring_nodes, strict=True)]
        for ring in rings.copy():
            for radius in np.linspace(0, ring.radius, ceil(ring.radius * self.demand.k_max / 2) + 1)[1:-1]:
                rings.append(ring._replace(radius=radius))
        return rings

    def panels(self, bodies: Sequence[Body]) -> list[Panel]:
        """Panels for these bodies. A face that has barely moved keeps its division, so that differences
        see no change of order.
        """
        faces, known = faces_of(bodies) + baffles_of(bodies, self.demand.k_max), dict(self.divisions)
        panels: list[Panel] = []
        for face in faces:
            old = face if face in known else min(known, key=lambda other: _shift(other, face), default=None)
            if old and _shift(old, face) < max(1e-2 * abs(face.end - face.start), _SMALL_SHIFT):
                cuts = known[old]
            else:
                cuts = tuple(_Divider(bodies, faces, self.demand).cuts(face))
            whole = face.panel
            panels += [whole.part(*cut) for cut in cuts]
        return panels


@lru_cache(maxsize=256)
def mesh_for(bodies: tuple[Body, ...], demand: Demand) -> Mesh:
    ring_nodes = tuple(_ring_nodes(body, bodies, demand) for body in bodies if body.is_post)
    faces = faces_of(bodies) + baffles_of(bodies, demand.k_max)
    divisions = _Divider(bodies, faces, demand).divisions() if faces else ()
    return Mesh(demand, ring_nodes, divisions, _slab_modes(bodies, demand))


def _slab_modes(bodies: Sequence[Body], demand: Demand) -> int:
    """A slab reflects mode m by (ε − 1)k²/4m², so beyond mode M it adds 1/M³ to an edge that touches it."""
    highest = 0.0
    for slab in (body for body in bodies if body.is_dielectric):
        gaps = [max(b.near - slab.far, slab.near - b.far, ROUNDING) for b in bodies if not b.is_dielectric]
        if gaps:
            contrast = max(abs(slab.permittivity - 1), 1) * demand.k_max**2
            touching = (_SLAB_TAIL * contrast * 10**demand.digits) ** (1 / 3)
            needed = min(
                touching, demand.digits * log(10) / (2 * min(gaps)), _SLAB_MODES_PER_DIGIT * demand.digits
            )
            highest = max(highest, needed + demand.k_max * refractive_index([slab]))
    return ceil(highest)


def _shift(old: Face, new: Face) -> float:
    return abs(old.start - new.start) + abs(old.end - new.end) + (old.foil != new.foil)


def _ring_nodes(post: Body, bodies: Sequence[Body], demand: Demand) -> int:
    """The error falls as (radius/d)^nodes for a singularity at d from the centre."""
    radius, digits, k_max = post.size / 2, demand.digits, demand.k_max * refractive_index(bodies)
    to_wall, sharp = max(min(post.x, pi - post.x), radius), [radius + demand.clearance]
    for other in bodies:
        if other is not post and other.is_post:
            sharp.append(hypot(other.x - post.x, other.z - post.z) - 0.25 * other.size)
        elif other.is_dielectric:
            # The post's image in the slab is weak, and starts no nearer than this.
            sharp.append(2 * max(other.near - post.z, post.z - other.far) - 0.75 * radius)
        elif other is not post:
            along = max(other.faces[0] - post.z, post.z - other.faces[1], 0)
            sharp += [hypot(max(a - post.x, post.x - b, 0), along) for a, b in other.metal]
            sharp += [
                np.abs(Face.of(f).panel.at(np.linspace(0, 1, 9)) - complex(post.x, post.z)).min()
                for f in other.fillets
            ]
    # A wall acts as a source at the limit point of the post's images. The field dies in a narrow gap.
    wall = to_wall + sqrt(to_wall**2 - radius**2)
    decay = min(max(log(wall / radius), 0.45), log(max(min(sharp) / radius, 1.08)))
    by_waves = 4 * (digits - 1.2) / 1.5 + max(5 * k_max * radius - 3, 0) * digits / 5
    return 4 * ceil(max(by_waves, digits * log(10) / decay - 2) / 4)


def _singularities(faces: Sequence[Face], bodies: Sequence[Body]) -> set[complex]:
    """Where the field, continued into the metal, is singular: corners, points in posts, their images."""
    points = {end for face in faces for end in (face.start, face.end) if not _on_wall(end)}
    points |= {complex(b.x, b.z) + 0.3 * b.size * 1j**turn for b in bodies if b.is_post for turn in range(4)}
    return points | {twice_wall - point.conjugate() for point in points for twice_wall in (0, 2 * pi)}


def _on_wall(point: complex) -> bool:
    return min(point.real, pi - point.real) < ROUNDING


def _among(point: complex, points: Sequence[complex]) -> bool:
    return any(abs(point - other) < 2 * ROUNDING for other in points)


class _Divider:
    """Cuts the faces of a group into panels, graded towards whatever makes the current vary."""

    def __init__(self, bodies: Sequence[Body], faces: Sequence[Face], demand: Demand) -> None:
        self.faces, self.demand, self.tolerance = faces, demand, 10 ** (_SPARE_DIGITS - demand.digits)
        fillets = [fillet for body in bodies for fillet in body.fillets]
        self.singularities = _singularities(faces, bodies)
        self.smooth = [fillet.tip for fillet in fillets] + [
            fillet.joint for fillet in fillets if not fillet.shallow
        ]
        self.blunt = [fillet.joint for fillet in fillets if fillet.shallow]
        self.milled_extent = extent(bodies) if fillets else None
        self.wave_reach = 1.1 / (demand.k_max * refractive_index(bodies))

    def divisions(self) -> tuple[tuple[Face, tuple[Cut, ...]], ...]:
        return tuple((face, tuple(self.cuts(face))) for face in self.faces)

    def cuts(self, face: Face) -> Iterator[Cut]:
        whole = face.panel
        waiting = [Cut(at, 0.5, self._power(face, end)) for at, end in ((0, face.start), (1, face.end))]
        while waiting:
            start, end, power, _ = cut = waiting.pop()
            panel = whole.part(*cut)
            length, radius = abs(panel.span), self._convergence_radius(panel)
            if radius < _LEAST_RADIUS and length > self.tolerance:
                split = start + (end - start) * (_GRADING if power > 1 else 0.5)
                waiting += [Cut(start, split, power), Cut(split, end, 1)]
                continue
            # A panel's share of the error is in proportion to its length.
            rate = 2 * log(min(max(radius, _LEAST_RADIUS), _MOST_RADIUS))
            nodes = power + max(ceil(log(length / self.tolerance) / rate), 1)
            yield cut._replace(nodes=max(nodes, self._edge_nodes(panel)))

    def _power(self, face: Face, end: complex) -> int:
        if _among(end, self.smooth):
            return 2  # Only the curvature jumps, and the current varies as s·ln s.
        return 1 if _on_wall(end) else 2 if face.foil else 3

    def _convergence_radius(self, panel: Panel) -> float:
        length, absorbed = abs(panel.span), ROUNDING / 2 if panel.power > 1 else -1
        hazards = [point for point in self.singularities if absorbed < abs(point - panel.origin) < 4 * length]
        # The next group's corners may face any part of the panel, and a long panel must follow the wave.
        clearance = self.demand.clearance
        if self.milled_extent:
            (near, far), ends = self.milled_extent, (panel.origin.imag, panel.at(1.0).imag)
            clearance += min(min(ends) - near, far - max(ends))
        hazards.append(panel.at(complex(0.7, min(clearance, self.wave_reach) / length)))
        return min(map(panel.convergence_radius, hazards))

    def _edge_nodes(self, panel: Panel) -> int:
        """For the part of the current at a face's end that is no polynomial in the panel's variable."""
        length, depth = abs(panel.span), self.demand.skin_depth
        if panel.power == 1:
            return 0
        if panel.turn and _on_wall(panel.origin):
            # A milled corner's tip runs within a skin depth of the wall for this long.
            reach = sqrt(depth * length / abs(panel.turn))
            return self._nodes_to_resolve(panel, 1j * reach, _LOSSY_TIP * reach**3)
        if _among(panel.origin, self.smooth):
            return 0
        blunt = _among(panel.origin, self.blunt) * (_BLUNT_EDGE * length**1.5 * 10**self.demand.digits) ** (
            1 / 9
        )
        # Within a skin depth of an edge the current stops growing.
        return max(ceil(blunt), self._nodes_to_resolve(panel, -depth, _LOSSY_EDGE * depth ** (4 / 3)))

    def _nodes_to_resolve(self, panel: Panel, distance: complex, error: float) -> int:
        """For a weak singularity this far along the panel, which would cause this error if ignored."""
        if (excess := error * 10**self.demand.digits) <= 1:
            return 0
        return ceil(log(excess) / (2 * log(panel.convergence_radius(panel.at(distance / abs(panel.span))))))

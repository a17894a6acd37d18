"""How many nodes each post and face needs, and where."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil, hypot, log, pi, sqrt

import numpy as np

from .bodies import ROUNDING, Body
from .outline import Face, baffles_of, faces_of
from .quadrature import Panel, Ring

# A panel is split while a singularity lies within the first ellipse; none counts as beyond the second.
_LEAST_RADIUS = 1.9
_MOST_RADIUS = 4.0
_GRADING = 0.2
# The bound that sizes a panel overstates its error in S by about this many digits.
_SPARE_DIGITS = 2


@dataclass(frozen=True)
class Mesh:
    """Node counts for each post, and panels for each face, for an error near 10^−digits.

    `clearance` is the distance to the next group along the guide.
    """

    bodies: tuple[Body, ...]
    digits: float
    k_max: float
    clearance: float
    ring_nodes: tuple[int, ...]
    divisions: tuple[tuple[Face, tuple[Panel, ...]], ...]

    @property
    def unknowns(self) -> int:
        return sum(self.ring_nodes) + sum(panel.nodes for _, panels in self.divisions for panel in panels)

    def rings(self, bodies: Sequence[Body]) -> list[Ring]:
        """One ring for each post, then rings inside fat posts that stop them from resonating."""
        posts = [body for body in bodies if body.is_post]
        rings = [Ring(complex(p.x, p.z), p.size / 2, n) for p, n in zip(posts, self.ring_nodes, strict=True)]
        for ring in rings.copy():
            for radius in np.linspace(0, ring.radius, ceil(ring.radius * self.k_max / 2) + 1)[1:-1]:
                rings.append(ring._replace(radius=radius))
        return rings

    def panels(self, bodies: Sequence[Body]) -> list[Panel]:
        """Panels for these bodies. A face that has barely moved keeps its division, so that differences
        see no change of order.
        """
        if tuple(bodies) == self.bodies:
            return [panel for _, panels in self.divisions for panel in panels]
        faces = faces_of(bodies) + baffles_of(bodies, self.k_max)
        panels: list[Panel] = []
        for face in faces:
            old, kept = min(self.divisions, key=lambda known: _shift(known[0], face), default=(None, ()))
            if old and _shift(old, face) < 1e-2 * abs(face.end - face.start):
                scale = (face.end - face.start) / (old.end - old.start)
                panels += [
                    p._replace(origin=face.start + scale * (p.origin - old.start), span=scale * p.span)
                    for p in kept
                ]
            else:
                panels += _divide(face, _singularities(faces, bodies), self)
        return panels


def mesh_for(bodies: Sequence[Body], digits: float, k_max: float, clearance: float) -> Mesh:
    ring_nodes = tuple(_ring_nodes(b, bodies, digits, k_max, clearance) for b in bodies if b.is_post)
    if len(ring_nodes) == len(bodies):
        return Mesh(tuple(bodies), digits, k_max, clearance, ring_nodes, ())
    bare = Mesh(tuple(bodies), digits, k_max, clearance, ring_nodes, ())
    faces = faces_of(bodies) + baffles_of(bodies, k_max)
    singularities = _singularities(faces, bodies)
    divisions = tuple((face, tuple(_divide(face, singularities, bare))) for face in faces)
    return replace(bare, divisions=divisions)


def _shift(old: Face, new: Face) -> float:
    return abs(old.start - new.start) + abs(old.end - new.end) + (old.foil != new.foil)


def _ring_nodes(post: Body, bodies: Sequence[Body], digits: float, k_max: float, clearance: float) -> int:
    """The error falls as (radius/d)^nodes for a singularity at d from the centre."""
    radius = post.size / 2
    to_wall, sharp = max(min(post.x, pi - post.x), radius), [radius + clearance]
    for other in bodies:
        if other is not post and other.is_post:
            sharp.append(hypot(other.x - post.x, other.z - post.z) - 0.25 * other.size)
        elif other is not post:
            along = max(other.near - post.z, post.z - other.far, 0)
            sharp += [hypot(max(a - post.x, post.x - b, 0), along) for a, b in other.metal]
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


def _divide(face: Face, singularities: set[complex], mesh: Mesh) -> Iterator[Panel]:
    middle, tolerance = (face.start + face.end) / 2, 10 ** (_SPARE_DIGITS - mesh.digits)
    power = 2 if face.foil else 3
    waiting = [Panel(end, middle - end, 1 if _on_wall(end) else power) for end in (face.start, face.end)]
    while waiting:
        origin, span, power, _ = panel = waiting.pop()
        length = abs(span)
        absorbed = ROUNDING / 2 if power > 1 else -1
        hazards = [point for point in singularities if absorbed < abs(point - origin) < 4 * length]
        # The next group's corners may face any part of the panel, and a long panel must follow the wave.
        hazards.append(origin + span * complex(0.7, min(mesh.clearance, 1.1 / mesh.k_max) / length))
        radius = min(map(panel.convergence_radius, hazards))
        if radius < _LEAST_RADIUS and length > tolerance:
            first = span * (_GRADING if power > 1 else 0.5)
            waiting += [Panel(origin, first, power), Panel(origin + first, span - first, 1)]
            continue
        # A panel's share of the error is in proportion to its length.
        rate = 2 * log(min(max(radius, _LEAST_RADIUS), _MOST_RADIUS))
        yield Panel(origin, span, power, power + max(ceil(log(length / tolerance) / rate), 1))

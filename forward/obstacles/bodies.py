"""The geometry of obstacles in the solver's scaled units.

A body is one obstacle, short circuit or dielectric half-space. Lengths are scaled so that the guide spans
0 ≤ x ≤ π. The TEm0 mode is then √(2/π)·sin(mx)·exp(∓γz) with γ = √(m² − k²), and the wavenumber k is the
frequency divided by the TE10 cutoff frequency. Every numerical module of this package uses these units.
"""

from collections.abc import Mapping, Sequence
from math import atan2, pi, sqrt
from typing import Any, Literal, NamedTuple

ROUNDING = 1e-9
"""Faces that are closer than this are treated as coinciding."""

Span = tuple[float, float]


class Fillet(NamedTuple):
    """A milled corner: a circular arc from its `tip` on a side wall to its `joint` with the plate.

    Points are complex numbers x + jz. The arc turns anticlockwise by the angle `turn`. `shallow` means that
    the wing is less deep than the radius, so the arc ends on the wing's edge before it has turned through a
    right angle.
    """

    tip: complex
    joint: complex
    turn: float
    shallow: bool


class Body(NamedTuple):
    """One obstacle, short circuit or half-space, in scaled lengths.

    size: a post's diameter, a strip's width or a diaphragm's window.
    thickness: the length along the guide; 0 for a post.
    radius: the radius of a diaphragm's milled corners.
    shallow: for each wing of a diaphragm, whether the corners reach the wing's edge. `moved` leaves it
        unchanged, so that all the terms of a finite difference have the same kind of outline.
    """

    kind: Literal["post", "strip", "diaphragm", "slab", "half-space"]
    size: float
    thickness: float
    offset: float
    z: float
    radius: float = 0.0
    shallow: tuple[bool, bool] = (False, False)
    eps_r: float = 1.0
    tan_delta: float = 0.0

    @property
    def is_post(self) -> bool:
        return self.kind == "post"

    @property
    def is_flat(self) -> bool:
        return self.kind in ("strip", "diaphragm")

    @property
    def is_dielectric(self) -> bool:
        return self.kind in ("slab", "half-space")

    @property
    def permittivity(self) -> complex:
        return self.eps_r * complex(1, -self.tan_delta)

    @property
    def x(self) -> float:
        return pi / 2 + self.offset

    @property
    def faces(self) -> Span:
        """The span of z without the milled corners."""
        half = (self.size if self.is_post else self.thickness) / 2
        return self.z - half, self.z + half

    @property
    def near(self) -> float:
        """The lowest z of the body, milled corners included. The near side faces port 1."""
        return self.faces[0] - self.overhang

    @property
    def far(self) -> float:
        """The highest z of the body, milled corners included."""
        return self.faces[1] + self.overhang

    @property
    def overhang(self) -> float:
        """How far the milled corners reach beyond the faces."""
        return max(along for _, along in self._corner_sizes()) if self.radius else 0.0

    @property
    def fillets(self) -> list[Fillet]:
        if not self.radius:
            return []
        return [
            Fillet(
                complex(wall, face + away * along),
                complex(wall + inward * across, face),
                inward * away * atan2(along, self.radius - across),
                shallow,
            )
            for wall, inward, (across, along), shallow in zip(
                (0.0, pi), (1, -1), self._corner_sizes(), self.shallow, strict=True
            )
            for face, away in zip(self.faces, (-1, 1), strict=True)
            if across
        ]

    def _corner_sizes(self) -> list[Span]:
        """The size of the corners at each side wall, as (across the guide, along the guide)."""
        wings = self.edges[0], pi - self.edges[1]
        depths = [wing if shallow else self.radius for wing, shallow in zip(wings, self.shallow, strict=True)]
        return [(depth, sqrt(depth * (2 * self.radius - depth))) for depth in depths]

    @property
    def edges(self) -> Span:
        """The lowest and the highest x of the post, strip or window."""
        return _snap_to_wall(self.x - self.size / 2), _snap_to_wall(self.x + self.size / 2)

    @property
    def metal(self) -> list[Span]:
        """The spans of x that the body blocks."""
        if self.is_dielectric:
            return []
        left, right = self.edges
        spans = [(0.0, left), (right, pi)] if self.kind == "diaphragm" else [(left, right)]
        return [(start, end) for start, end in spans if end > start]

    def moved(self, step: float, rates: Mapping[str, float]) -> "Body":
        """A copy in which each field named in `rates` has grown by `step` times its rate."""
        changes: dict[str, Any] = {name: getattr(self, name) + step * rate for name, rate in rates.items()}
        return self._replace(**changes)


def _snap_to_wall(x: float) -> float:
    if x < ROUNDING:
        return 0.0
    return pi if x > pi - ROUNDING else x


def extent(bodies: Sequence[Body]) -> Span:
    """The span of z that the bodies occupy."""
    return min(body.near for body in bodies), max(body.far for body in bodies)


def at_origin(bodies: Sequence[Body]) -> tuple[Body, ...]:
    """Shift the bodies so that the first is at z = 0. Equal groups then compare equal wherever they are."""
    return tuple(body._replace(z=round(body.z - bodies[0].z, 14)) for body in bodies)


def is_plate(bodies: Sequence[Body]) -> bool:
    """Whether the bodies form one plate, of one thickness, with openings."""
    near, far = min(body.faces[0] for body in bodies), max(body.faces[1] for body in bodies)
    return all(b.is_flat and b.faces[0] - near < ROUNDING and far - b.faces[1] < ROUNDING for b in bodies)


def refractive_index(bodies: Sequence[Body]) -> float:
    """The largest refractive index √|ε| among the bodies, and at least 1."""
    return sqrt(max(1.0, *(abs(body.permittivity) for body in bodies)))


def openings(bodies: Sequence[Body]) -> list[Span]:
    """The spans of x that no body blocks."""
    free, reached = [], 0.0
    for start, end in [*sorted(span for body in bodies for span in body.metal), (pi, pi)]:
        if start - reached > ROUNDING:
            free.append((reached, start))
        reached = max(reached, end)
    return free

"""Obstacles as the solvers see them.

Lengths are scaled so that the guide spans 0 ≤ x ≤ π. Mode m is then √(2/π)·sin(mx)·exp(∓γz), with
γ = √(m² − k²), and the wavenumber k is the frequency divided by the TE10 cutoff.
"""

from collections.abc import Mapping, Sequence
from math import pi
from typing import Any, Literal, NamedTuple

ROUNDING = 1e-9
"""Faces closer than this coincide."""

Span = tuple[float, float]


class Body(NamedTuple):
    """One obstacle. `size` is its diameter, width or window; `thickness` is 0 for a post."""

    kind: Literal["post", "strip", "diaphragm"]
    size: float
    thickness: float
    offset: float
    z: float

    @property
    def is_post(self) -> bool:
        return self.kind == "post"

    @property
    def x(self) -> float:
        return pi / 2 + self.offset

    @property
    def near(self) -> float:
        return self.z - (self.size if self.is_post else self.thickness) / 2

    @property
    def far(self) -> float:
        return self.z + (self.size if self.is_post else self.thickness) / 2

    @property
    def edges(self) -> Span:
        return _snapped(self.x - self.size / 2), _snapped(self.x + self.size / 2)

    @property
    def metal(self) -> list[Span]:
        """The spans of x that the body blocks."""
        left, right = self.edges
        spans = [(0.0, left), (right, pi)] if self.kind == "diaphragm" else [(left, right)]
        return [(start, end) for start, end in spans if end > start]

    def moved(self, step: float, rates: Mapping[str, float]) -> "Body":
        changes: dict[str, Any] = {name: getattr(self, name) + step * rate for name, rate in rates.items()}
        return self._replace(**changes)


def _snapped(x: float) -> float:
    return 0.0 if x < ROUNDING else pi if x > pi - ROUNDING else x


def short_circuit(z: float) -> Body:
    return Body("strip", pi, 0.0, 0.0, z)


def extent(bodies: Sequence[Body]) -> Span:
    """The span of z that the bodies occupy."""
    return min(body.near for body in bodies), max(body.far for body in bodies)


def shape_of(bodies: Sequence[Body]) -> tuple[Body, ...]:
    """The bodies moved to z = 0, so that equal groups compare equal wherever they stand."""
    return tuple(body._replace(z=round(body.z - bodies[0].z, 14)) for body in bodies)


def is_slab(bodies: Sequence[Body]) -> bool:
    """Whether the bodies form one plate, of one thickness, with openings."""
    near, far = extent(bodies)
    return all(not b.is_post and b.near - near < ROUNDING and far - b.far < ROUNDING for b in bodies)


def openings(bodies: Sequence[Body]) -> list[Span]:
    """The spans of x that no body blocks."""
    free, reached = [], 0.0
    for start, end in [*sorted(span for body in bodies for span in body.metal), (pi, pi)]:
        if start - reached > ROUNDING:
            free.append((reached, start))
        reached = max(reached, end)
    return free

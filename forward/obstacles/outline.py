"""Finds the exposed metal faces of a group of strips and diaphragms, for meshing.

A point is the complex number x + jz, in the scaled lengths of `bodies`.
"""

import cmath
from collections.abc import Iterator, Sequence
from itertools import groupby
from math import ceil, hypot, pi, sin
from typing import NamedTuple

import numpy as np

from ..core.spec import Array, Floats
from .bodies import ROUNDING, Body, Fillet
from .quadrature import Panel


class MetalFace(NamedTuple):
    """A piece of metal surface: a straight line, or an arc that turns anticlockwise by the angle `turn`.

    A `foil` has no thickness, so the field is on both of its sides.
    """

    start: complex
    end: complex
    foil: bool = False
    turn: float = 0.0

    @classmethod
    def of(cls, fillet: Fillet) -> "MetalFace":
        return cls(fillet.tip, fillet.joint, turn=fillet.turn)

    @property
    def panel(self) -> Panel:
        """The whole face as one panel, whose origin is the face's start."""
        half = self.turn / 2
        bending = half / sin(half) * cmath.exp(-1j * half) if half else 1
        return Panel(self.start, (self.end - self.start) * bending, 1, turn=self.turn)


def exposed_faces(bodies: Sequence[Body]) -> list[MetalFace]:
    """The outline of the union of the plates, without the parts that lie on a side wall.

    The plates' edges define a rectangular grid. A face lies wherever a solid cell meets an empty one.
    """
    boxes = np.array([(*span, *b.faces) for b in bodies if b.is_flat for span in b.metal])
    if not len(boxes):
        return []
    xs, columns = _grid(np.append(boxes[:, :2], [0, pi]))
    zs, rows = _grid(boxes[:, 2:].ravel())
    # Cell [i, j] ends at xs[i] and zs[j]. A foil in the plane zs[j] marks its cells in `foils`.
    solid = np.zeros((len(xs) + 1, len(zs) + 1), dtype=int)
    foils = np.zeros_like(solid)
    for (left, right), (near, far) in zip(columns[:-2].reshape(-1, 2), rows.reshape(-1, 2), strict=True):
        solid[left + 1 : right + 1, near + 1 : far + 1] = 1
        foils[left + 1 : right + 1, near] |= near == far
    faces = []
    for j, z in enumerate(zs):
        before, after = solid[1:-1, j], solid[1:-1, j + 1]
        state = np.where(before | after, before - after, 2 * foils[1:-1, j])
        faces += [MetalFace(complex(xs[a], z), complex(xs[b], z), kind == 2) for a, b, kind in _runs(state)]
    for i, x in enumerate(xs[1:-1], start=1):
        state = solid[i, 1:-1] - solid[i + 1, 1:-1]
        faces += [MetalFace(complex(x, zs[a]), complex(x, zs[b])) for a, b, _ in _runs(state)]
    fillets = [fillet for body in bodies for fillet in body.fillets]
    for fillet in fillets:
        faces = [_trim(face, fillet) for face in faces]
    faces = [face for face in faces if abs(face.end - face.start) > ROUNDING / 2]
    return faces + [MetalFace.of(fillet) for fillet in fillets]


def _trim(face: MetalFace, fillet: Fillet) -> MetalFace:
    """Shorten the face by the part of it that the fillet covers."""
    corner = complex(fillet.tip.real, fillet.joint.imag)
    start, end = (fillet.joint if abs(point - corner) < 2 * ROUNDING else point for point in face[:2])
    return face._replace(start=start, end=end)


def interior_foils(bodies: Sequence[Body], k_max: float) -> list[MetalFace]:
    """Foils inside large blocks. They carry no current, but suppress the hollow's spurious resonances."""
    foils = []
    for body in bodies:
        mean_thickness = body.thickness + body.overhang
        for left, right in body.metal:
            if body.thickness and hypot(pi / (right - left), pi / mean_thickness) < 1.2 * k_max:
                margin = 0.1 * (right - left)
                for z in np.linspace(*body.faces, ceil(mean_thickness * k_max / 2) + 1)[1:-1]:
                    foils.append(MetalFace(complex(left + margin, z), complex(right - margin, z), True))
    return foils


def _grid(coordinates: Floats) -> tuple[Floats, Array]:
    """The sorted coordinates without near duplicates, and the index of each given coordinate among them."""
    ascending = np.sort(coordinates)
    distinct = ascending[np.diff(ascending, prepend=-np.inf) > ROUNDING]
    return distinct, np.searchsorted(distinct, coordinates, side="right") - 1


def _runs(states: Array) -> Iterator[tuple[int, int, int]]:
    """Yield the start, end and value of each run of equal non-zero values."""
    start = 0
    for state, run in groupby(states.tolist()):
        end = start + len(list(run))
        if state:
            yield start, end, state
        start = end

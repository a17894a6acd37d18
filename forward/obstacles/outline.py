"""The exposed faces of a group of plates. A point is the complex number x + jz."""

import cmath
from collections.abc import Iterator, Sequence
from itertools import groupby
from math import ceil, hypot, pi, sin
from typing import NamedTuple

import numpy as np

from ..core.spec import Array, Floats
from .bodies import ROUNDING, Body, Fillet
from .quadrature import Panel


class Face(NamedTuple):
    """A piece of metal surface, straight or with a `turn`. A `foil` has the field on both of its sides."""

    start: complex
    end: complex
    foil: bool = False
    turn: float = 0.0

    @classmethod
    def of(cls, fillet: Fillet) -> "Face":
        return cls(fillet.tip, fillet.joint, turn=fillet.turn)

    @property
    def panel(self) -> Panel:
        """The whole face, from its start."""
        half = self.turn / 2
        bending = half / sin(half) * cmath.exp(-1j * half) if half else 1
        return Panel(self.start, (self.end - self.start) * bending, 1, turn=self.turn)


def faces_of(bodies: Sequence[Body]) -> list[Face]:
    """The outline of the union of the plates, less whatever lies on a wall."""
    boxes = np.array([(*span, *b.faces) for b in bodies if b.is_flat for span in b.metal])
    if not len(boxes):
        return []
    xs, columns = _grid(np.append(boxes[:, :2], [0, pi]))
    zs, rows = _grid(boxes[:, 2:].ravel())
    # Cell [i, j] lies before xs[i] and zs[j]. A foil on the plane zs[j] marks its cells in `foils`.
    solid = np.zeros((len(xs) + 1, len(zs) + 1), dtype=int)
    foils = np.zeros_like(solid)
    for (left, right), (near, far) in zip(columns[:-2].reshape(-1, 2), rows.reshape(-1, 2), strict=True):
        solid[left + 1 : right + 1, near + 1 : far + 1] = 1
        foils[left + 1 : right + 1, near] |= near == far
    faces = []
    for j, z in enumerate(zs):
        before, after = solid[1:-1, j], solid[1:-1, j + 1]
        state = np.where(before | after, before - after, 2 * foils[1:-1, j])
        faces += [Face(complex(xs[a], z), complex(xs[b], z), kind == 2) for a, b, kind in _runs(state)]
    for i, x in enumerate(xs[1:-1], start=1):
        state = solid[i, 1:-1] - solid[i + 1, 1:-1]
        faces += [Face(complex(x, zs[a]), complex(x, zs[b])) for a, b, _ in _runs(state)]
    fillets = [fillet for body in bodies for fillet in body.fillets]
    for fillet in fillets:
        faces = [_uncovered(face, fillet) for face in faces]
    faces = [face for face in faces if abs(face.end - face.start) > ROUNDING / 2]
    return faces + [Face.of(fillet) for fillet in fillets]


def _uncovered(face: Face, fillet: Fillet) -> Face:
    """The face less what the fillet covers of it."""
    corner = complex(fillet.tip.real, fillet.joint.imag)
    start, end = (fillet.joint if abs(point - corner) < 2 * ROUNDING else point for point in face[:2])
    return face._replace(start=start, end=end)


def baffles_of(bodies: Sequence[Body], k_max: float) -> list[Face]:
    """Foils inside large blocks. They carry no current, but stop the hollow outline from resonating."""
    baffles = []
    for body in bodies:
        mean_thickness = body.thickness + body.overhang
        for left, right in body.metal if body.thickness else []:
            if hypot(pi / (right - left), pi / mean_thickness) < 1.2 * k_max:
                margin = 0.1 * (right - left)
                for z in np.linspace(*body.faces, ceil(mean_thickness * k_max / 2) + 1)[1:-1]:
                    baffles.append(Face(complex(left + margin, z), complex(right - margin, z), True))
    return baffles


def _grid(coordinates: Floats) -> tuple[Floats, Array]:
    """The distinct coordinates, within rounding, and the index of each given one among them."""
    ascending = np.sort(coordinates)
    distinct = ascending[np.diff(ascending, prepend=-np.inf) > ROUNDING]
    return distinct, np.searchsorted(distinct, coordinates, side="right") - 1


def _runs(states: Array) -> Iterator[tuple[int, int, int]]:
    """The start, end and value of each run of one non-zero state."""
    start = 0
    for state, run in groupby(states.tolist()):
        end = start + len(list(run))
        if state:
            yield start, end, state
        start = end

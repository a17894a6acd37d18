"""Converts a design into bodies in the solver's scaled lengths.

The solver differentiates by the fields of the bodies. A `Perturbation` holds the chain-rule factors that turn
those derivatives into the derivative by a field of the design, in SI units.
"""

from math import pi
from typing import TYPE_CHECKING, NamedTuple

from ..core.errors import DeviceError
from ..guide import skin_depth
from ..network.load import Load
from .bodies import ROUNDING, Body
from .parts import Diaphragm, Obstacle, Post, Slab
from .surface_impedance import SkinEffect

if TYPE_CHECKING:
    from .device import WaveguideObstacles

# A corner of smaller radius changes S by less than 1e-12, and is left out.
_MIN_CORNER_RADIUS = 1e-3
# A wing that is deeper than its corner radius by less than this fraction is given no flat part. The arc then
# misses the true outline by 5e-8 of the radius, and no finite-difference step can remove a flat part.
_MIN_FLAT_FRACTION = 3e-4


class Perturbation(NamedTuple):
    """The derivatives of the scaled design by one field of the design.

    moves: the derivatives of the bodies' fields, keyed by (index of the body, name of the field).
    planes: the derivatives of the positions of the two reference planes.
    log_cutoff: the derivative of the logarithm of the cutoff frequency.
    log_skin: the derivatives of the logarithms of the scaled skin depth and the scaled guide height.
    """

    moves: dict[tuple[int, str], float]
    planes: tuple[float, float] = (0.0, 0.0)
    log_cutoff: float = 0.0
    log_skin: tuple[float, float] = (0.0, 0.0)


class ScaledDesign:
    """A design in the scaled lengths of `bodies`, with port 1 at z = 0.

    bodies: the obstacles in the order given, then the short or the dielectric half-space if there is one.
    is_closed: whether such a short or half-space ends the guide.
    planes: the z of the two reference planes. A load that is known only by its reflection of TE10 has no
        body; port 2 lies on the load's plane.
    skin: the skin effect, or None for perfect metal.
    """

    def __init__(self, design: "WaveguideObstacles") -> None:
        self.design, self.guide, self.obstacles = design, design.guide, design.obstacles
        self.scale = pi / self.guide.a
        origin = min(obstacle.z for obstacle in self.obstacles)
        self.bodies = [self._body(obstacle, origin) for obstacle in self.obstacles]
        last = max(body.z for body in self.bodies)
        self._on_planes = [
            [index for index, body in enumerate(self.bodies) if abs(body.z - plane) < ROUNDING]
            for plane in (0.0, last)
        ]
        end = last + self.scale * (design.at(design.end_distance) if design.end_distance else 0.0)
        self.load = design.load if isinstance(design.load, Load) else None
        if design.is_shorted:
            # A short circuit is a foil across the whole guide.
            self.bodies.append(Body("strip", pi, 0.0, 0.0, end))
        elif self.load and self.load.eps_r is not None:
            self.bodies.append(
                Body("half-space", pi, 0.0, 0.0, end, eps_r=self.load.eps_r, tan_delta=self.load.tan_delta)
            )
        self.is_closed = len(self.bodies) > len(self.obstacles)
        self.planes = (0.0, last if self.is_closed else end)
        self.skin = None
        if self.guide.conductivity is not None:
            depth = float(skin_depth(self.guide.cutoff, self.guide.conductivity))
            self.skin = SkinEffect(self.scale * depth, self.scale * self.guide.b)

    def _body(self, obstacle: Obstacle, origin: float) -> Body:
        z = self.scale * (obstacle.z - origin)
        if isinstance(obstacle, Slab):
            depth = self.scale * obstacle.thickness
            return Body("slab", pi, depth, 0.0, z, eps_r=obstacle.eps_r, tan_delta=obstacle.tan_delta)
        thickness = 0.0 if isinstance(obstacle, Post) else obstacle.thickness
        lengths = (getattr(obstacle, obstacle.across), thickness, obstacle.offset)
        size, thickness, offset = (self.scale * length for length in lengths)
        offset, thickness = (value if abs(value) > ROUNDING else 0.0 for value in (offset, thickness))
        body = Body(obstacle.type, size, thickness, offset, z)
        radius = self.scale * obstacle.corner_radius if isinstance(obstacle, Diaphragm) else 0.0
        if radius < _MIN_CORNER_RADIUS:
            return body
        limit = radius * (1 + _MIN_FLAT_FRACTION)
        return body._replace(radius=radius, shallow=(body.edges[0] < limit, pi - body.edges[1] < limit))

    def perturbation(self, path: str) -> Perturbation:
        """The perturbation by the design's field at `path`. Raises DeviceError for an unknown field."""
        if path in ("accuracy", "power", "breakdown_field"):
            return Perturbation({})
        if path == "guide.a":
            return self._width_perturbation()
        if path == "guide.b":
            return Perturbation({}, log_skin=(0.0, 1 / self.guide.b))
        if path == "guide.conductivity" and self.guide.conductivity is not None:
            return Perturbation({}, log_skin=(-0.5 / self.guide.conductivity, 0.0))
        if path == self.design.end_distance:
            return self._with_end({}, 0.0, self.scale)
        match path.split("."):
            case ["load", "eps_r" | "tan_delta" as name] if self.load and self.load.eps_r is not None:
                return Perturbation({(len(self.obstacles), name): 1.0})
            case ["load", "impedance" | "reactance"] if self.load and self.load.impedance is not None:
                return Perturbation({})
            case ["obstacles", number, name] if number.isdecimal() and int(number) < len(self.obstacles):
                index = int(number)
                if name == "z":
                    return self._position_perturbation(index)
                if field := _body_fields(self.obstacles[index]).get(name):
                    return Perturbation(
                        {(index, field): 1.0 if field in ("eps_r", "tan_delta") else self.scale}
                    )
        raise DeviceError(
            f"there is no derivative by {path!r}; name a size, such as obstacles.0.offset", path
        )

    def _position_perturbation(self, index: int) -> Perturbation:
        """The perturbation by the z of one obstacle, which may carry a reference plane with it."""
        # Each obstacle on a reference plane gets an equal share of the plane's movement. The sum of their
        # derivatives is then exact when they move together.
        first, last = (self.scale / len(tied) if index in tied else 0.0 for tied in self._on_planes)
        return self._with_end({(index, "z"): self.scale}, first, last)

    def _with_end(self, moves: dict[tuple[int, str], float], first: float, last: float) -> Perturbation:
        """Add to `moves` the rates `first` of port 1 and `last` of the far end: port 2, or a closing body."""
        if self.is_closed and last:
            return Perturbation(moves | {(len(self.obstacles), "z"): last}, (first, 0.0))
        return Perturbation(moves, (first, last))

    def _width_perturbation(self) -> Perturbation:
        """The perturbation by the guide's width, which acts as smaller obstacles at a higher frequency."""
        rate = -1 / self.guide.a
        moves = {}
        for index, body in enumerate(self.bodies):
            spans_guide = body.is_dielectric or index == len(self.obstacles)
            for name in ("thickness", "z") if spans_guide else ("size", "thickness", "offset", "z", "radius"):
                if getattr(body, name):
                    moves[index, name] = rate * getattr(body, name)
        # The skin depth at the cutoff frequency grows as √a, so in scaled lengths it falls as 1/√a.
        return Perturbation(moves, (0.0, rate * self.planes[1]), rate, (rate / 2, rate))


def _body_fields(obstacle: Obstacle) -> dict[str, str]:
    """Map each field of an obstacle, except z, to the field of `Body` that holds it."""
    if isinstance(obstacle, Slab):
        return {name: name for name in ("thickness", "eps_r", "tan_delta")}
    corners = {"corner_radius": "radius"} if isinstance(obstacle, Diaphragm) else {}
    return {obstacle.along: "thickness", "offset": "offset"} | {obstacle.across: "size"} | corners

"""A design in the solvers' scaled lengths, and how each of its fields moves the bodies."""

from math import pi
from typing import TYPE_CHECKING, NamedTuple

from ..core.errors import DeviceError
from ..guide import skin_depth
from ..network.load import Load
from .bodies import ROUNDING, Body, short_circuit
from .parts import Diaphragm, Obstacle, Post, Slab
from .skin import Skin

if TYPE_CHECKING:
    from .device import WaveguideObstacles

# A smaller corner changes S by less than 1e-12.
_LEAST_RADIUS = 1e-3
# A wing that is deeper than its corner by less than this fraction has no flat part. The arc then misses the
# outline by 5e-8 of the radius, and no difference can make a flat part vanish.
_LEAST_FLAT = 3e-4


class Motion(NamedTuple):
    """What a unit change of one field does.

    moves: rates of the bodies' fields, by (body, field).
    planes: rates of the two reference planes.
    log_cutoff: the rate of the logarithm of the cutoff frequency.
    log_skin: the rates of the logarithms of the skin's depth and height.
    """

    moves: dict[tuple[int, str], float]
    planes: tuple[float, float] = (0.0, 0.0)
    log_cutoff: float = 0.0
    log_skin: tuple[float, float] = (0.0, 0.0)


class Layout:
    """The obstacles as bodies, in the order given, then the short or the half-space if there is one.

    A load that is known only by its reflection of TE10 is no body: port 2 lies on its plane.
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
        self._distance = design.end_distance
        end = last + self.scale * (design.at(self._distance) if self._distance else 0.0)
        self.load = design.load if isinstance(design.load, Load) else None
        self.half_space = self.load is not None and self.load.eps_r is not None
        if design.is_shorted:
            self.bodies.append(short_circuit(end))
        elif self.load and self.load.eps_r is not None:
            self.bodies.append(
                Body("half-space", pi, 0.0, 0.0, end, eps_r=self.load.eps_r, tan_delta=self.load.tan_delta)
            )
        self.is_closed = len(self.bodies) > len(self.obstacles)
        self.planes = (0.0, last if self.is_closed else end)
        self.skin = None
        if self.guide.conductivity is not None:
            depth = float(skin_depth(self.guide.cutoff, self.guide.conductivity))
            self.skin = Skin(self.scale * depth, self.scale * self.guide.b)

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
        if radius < _LEAST_RADIUS:
            return body
        limit = radius * (1 + _LEAST_FLAT)
        return body._replace(radius=radius, shallow=(body.edges[0] < limit, pi - body.edges[1] < limit))

    def motion(self, path: str) -> Motion:
        if path == "accuracy":
            return Motion({})
        if path == "guide.a":
            return self._widening()
        if path == "guide.b":
            return Motion({}, log_skin=(0.0, 1 / self.guide.b))
        if path == "guide.conductivity" and self.guide.conductivity is not None:
            return Motion({}, log_skin=(-0.5 / self.guide.conductivity, 0.0))
        if path == self._distance:
            return self._with_end({}, 0.0, self.scale)
        match path.split("."):
            case ["load", "eps_r" | "tan_delta" as name] if self.half_space:
                return Motion({(len(self.obstacles), name): 1.0})
            case ["load", "impedance" | "reactance"] if self.load and self.load.impedance is not None:
                return Motion({})
            case ["obstacles", number, name] if number.isdecimal() and int(number) < len(self.obstacles):
                index = int(number)
                if name == "z":
                    return self._sliding(index)
                if field := _body_fields(self.obstacles[index]).get(name):
                    return Motion({(index, field): 1.0 if field in ("eps_r", "tan_delta") else self.scale})
        raise DeviceError(
            f"there is no derivative by {path!r}; name a size, such as obstacles.0.offset", path
        )

    def _sliding(self, index: int) -> Motion:
        # Obstacles that share a reference plane share its motion, which is exact when they move together.
        first, last = (self.scale / len(tied) if index in tied else 0.0 for tied in self._on_planes)
        return self._with_end({(index, "z"): self.scale}, first, last)

    def _with_end(self, moves: dict[tuple[int, str], float], first: float, last: float) -> Motion:
        """With port 1 and the far end, which is port 2 or a body, moving at these rates."""
        if self.is_closed and last:
            return Motion(moves | {(len(self.obstacles), "z"): last}, (first, 0.0))
        return Motion(moves, (first, last))

    def _widening(self) -> Motion:
        """A wider guide is the same as smaller obstacles at a higher frequency."""
        rate = -1 / self.guide.a
        moves = {}
        for index, body in enumerate(self.bodies):
            spans_guide = body.is_dielectric or index == len(self.obstacles)
            for name in ("thickness", "z") if spans_guide else ("size", "thickness", "offset", "z", "radius"):
                if getattr(body, name):
                    moves[index, name] = rate * getattr(body, name)
        # The skin depth at the cutoff grows as the root of the width.
        return Motion(moves, (0.0, rate * self.planes[1]), rate, (rate / 2, rate))


def _body_fields(obstacle: Obstacle) -> dict[str, str]:
    """The body's name for each of the obstacle's fields but z."""
    if isinstance(obstacle, Slab):
        return {name: name for name in ("thickness", "eps_r", "tan_delta")}
    corners = {"corner_radius": "radius"} if isinstance(obstacle, Diaphragm) else {}
    return {obstacle.along: "thickness", "offset": "offset"} | {obstacle.across: "size"} | corners

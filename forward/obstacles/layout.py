"""A design in the solvers' scaled lengths, and how each of its fields moves the bodies."""

from collections.abc import Sequence
from math import pi
from typing import NamedTuple

from ..errors import DeviceError
from ..guide import Guide
from .bodies import ROUNDING, Body, short_circuit
from .parts import Obstacle, Post

_WITHOUT_EFFECT = ("guide.b", "accuracy")


class Motion(NamedTuple):
    """What a unit change of one field does.

    moves: rates of the bodies' fields, by (body, field).
    planes: rates of the two reference planes.
    log_cutoff: the rate of the logarithm of the cutoff frequency.
    """

    moves: dict[tuple[int, str], float]
    planes: tuple[float, float] = (0.0, 0.0)
    log_cutoff: float = 0.0


class Layout:
    """The obstacles as bodies, in the order given, then the short if there is one."""

    def __init__(self, guide: Guide, obstacles: Sequence[Obstacle], short: float | None) -> None:
        self.guide, self.obstacles = guide, obstacles
        self.scale = pi / guide.a
        origin = min(obstacle.z for obstacle in obstacles)
        self.bodies = [self._body(obstacle, origin) for obstacle in obstacles]
        self.planes = (0.0, max(body.z for body in self.bodies))
        self._on_planes = [
            [index for index, body in enumerate(self.bodies) if abs(body.z - plane) < ROUNDING]
            for plane in self.planes
        ]
        self.has_short = short is not None
        if short is not None:
            self.bodies.append(short_circuit(self.planes[1] + self.scale * short))

    def _body(self, obstacle: Obstacle, origin: float) -> Body:
        thickness = 0.0 if isinstance(obstacle, Post) else obstacle.thickness
        lengths = (getattr(obstacle, obstacle.across), thickness, obstacle.offset, obstacle.z - origin)
        size, thickness, offset, z = (self.scale * length for length in lengths)
        offset, thickness = (value if abs(value) > ROUNDING else 0.0 for value in (offset, thickness))
        return Body(obstacle.type, size, thickness, offset, z)

    def motion(self, path: str) -> Motion:
        if path in _WITHOUT_EFFECT:
            return Motion({})
        if path == "guide.a":
            return self._widening()
        if path == "short" and self.has_short:
            return Motion({(len(self.obstacles), "z"): self.scale})
        match path.split("."):
            case ["obstacles", number, name] if number.isdecimal() and int(number) < len(self.obstacles):
                index = int(number)
                obstacle = self.obstacles[index]
                if name == "z":
                    return self._sliding(index)
                if name in (obstacle.across, obstacle.along, "offset"):
                    return Motion({(index, "size" if name == obstacle.across else name): self.scale})
        raise DeviceError(
            f"there is no derivative by {path!r}; name a size, such as obstacles.0.offset", path
        )

    def _sliding(self, index: int) -> Motion:
        # Obstacles that share a reference plane share its motion, which is exact when they move together.
        first, last = (self.scale / len(tied) if index in tied else 0.0 for tied in self._on_planes)
        moves = {(index, "z"): self.scale}
        if self.has_short and last:
            moves[len(self.obstacles), "z"] = last
        return Motion(moves, (first, last))

    def _widening(self) -> Motion:
        """A wider guide is the same as smaller obstacles at a higher frequency."""
        rate = -1 / self.guide.a
        moves = {
            (index, name): rate * getattr(body, name)
            for index, body in enumerate(self.bodies)
            for name in (("size", "thickness", "offset", "z") if index < len(self.obstacles) else ("z",))
            if getattr(body, name)
        }
        return Motion(moves, (0.0, rate * self.planes[1]), rate)

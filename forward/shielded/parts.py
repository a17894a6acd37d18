"""The parts of a shielded line: conductors, holes and slots.

Positions are measured from the shield's lower left inner corner.
"""

from typing import Literal

from ..core.spec import LossTangent, Permittivity, Position, PositiveLength, Spec

WallName = Literal["bottom", "right", "top", "left"]


class Conductor(Spec):
    """A round metal rod, centred at (x, y) from the shield's lower left corner. Lengths are in metres."""

    x: Position
    y: Position
    radius: PositiveLength


class Hole(Spec):
    """A round hole in the filling: empty, or holding a rod of another dielectric. Lengths are in metres."""

    x: Position
    y: Position
    radius: PositiveLength
    eps_r: Permittivity = 1.0
    tan_delta: LossTangent = 0.0


class Slot(Spec):
    """An opening to the air outside. Lengths are in metres.

    `center` is x on the top and bottom walls, and y on the sides.
    """

    wall: WallName
    center: Position
    width: PositiveLength

    @property
    def is_horizontal(self) -> bool:
        return self.wall in ("bottom", "top")

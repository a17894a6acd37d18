"""The kinds of obstacle that a user can list: post, strip, diaphragm and dielectric slab."""

from typing import ClassVar, Literal, Required, TypedDict

from ..core.spec import Length, Position, PositiveLength, Spec
from ..materials import DielectricSlab


class _Part(Spec):
    """A metal obstacle that spans the guide's full height.

    `offset` is the distance of its centre from the guide's centre line, and `z` is the position of its
    mid-plane.
    """

    offset: Position = 0.0
    z: Position = 0.0

    across: ClassVar[str]
    """The name of the field that holds the size across the guide."""
    along: ClassVar[str] = "thickness"
    """The name of the field that holds the size along the guide."""


class Post(_Part):
    """A round post. Lengths are in metres.

    Its centre is `offset` from the guide's centre line, and at `z` along the guide.
    """

    type: Literal["post"] = "post"
    diameter: PositiveLength

    across: ClassVar[str] = "diameter"
    along: ClassVar[str] = "diameter"


class Strip(_Part):
    """A bar `width` across the guide and `thickness` along it: a foil, a block or a septum.

    Its centre is `offset` from the guide's centre line, and at `z` along the guide. Lengths are in metres.
    """

    type: Literal["strip"] = "strip"
    width: PositiveLength
    thickness: Length

    across: ClassVar[str] = "width"


class Diaphragm(_Part):
    """A wall across the guide with one opening, `window` wide and centred at `offset`.

    A `corner_radius` fills the four corners between the diaphragm and the side walls, as a round cutter
    leaves them. Where the metal beside the window (a wing) is less deep than the radius, the arc is tangent
    to the wall and ends on the wing's edge. The mid-plane is at `z`. Lengths are in metres.
    """

    type: Literal["diaphragm"] = "diaphragm"
    window: PositiveLength
    thickness: Length
    corner_radius: Length = 0.0

    across: ClassVar[str] = "window"


class Slab(DielectricSlab):
    """A dielectric that fills the guide's cross-section, with its mid-plane at `z`. Lengths are in metres."""

    type: Literal["slab"] = "slab"
    z: Position = 0.0

    along: ClassVar[str] = "thickness"


Metal = Post | Strip | Diaphragm
Obstacle = Metal | Slab


def edges_of(part: Metal, width: float) -> tuple[float, float]:
    """The two edges of a post, strip or window, measured from the side wall at negative offset.

    `width` is the width of the guide.
    """
    half = getattr(part, part.across) / 2
    return width / 2 + part.offset - half, width / 2 + part.offset + half


def faces_of(part: Obstacle) -> tuple[float, float]:
    """The lowest and the highest z of an obstacle, not counting milled corners."""
    half = getattr(part, part.along) / 2
    return part.z - half, part.z + half


class RepeatedObstacle(TypedDict, total=False):
    """The fields that all obstacles of a filter share, in metres or as text such as "1 mm".

    The synthesis chooses a diaphragm's window, a post's diameter, and whichever of a strip's `width` and
    `thickness` is left out.
    """

    type: Required[Literal["diaphragm", "post", "strip"]]
    thickness: Length | str
    width: PositiveLength | str
    corner_radius: Length | str
    offset: Position | str


class SynthesizeObstacles(TypedDict, total=False):
    """Asks a study to design a band-pass filter of like obstacles from the goals' mask.

    obstacle: its `type`, and any of `thickness`, `width`, `corner_radius` and `offset` in metres, as in
        {"type": "diaphragm", "thickness": 1e-3}. A strip with a `width` is a septum.
    order: the number of cavities. By default, the lowest that meets the goals.
    """

    obstacle: Required[RepeatedObstacle]
    order: int

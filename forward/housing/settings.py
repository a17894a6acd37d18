"""The `housing` section of a study."""

from typing import Any

from pydantic import model_validator

from ..core.arguments import IMPLIED, Accepts, Fields, default
from ..core.errors import DeviceError
from ..core.spec import PositiveLength, Spec, shorthand
from .hardware import FLANGES, MM, flange_name, screw_name

_PATTERN = ("side", "x", "y", "hole")


class Flange(Spec):
    """A square cover flange with four holes: a standard `name`, such as UBR120, or its own sizes in metres.

    side: the length of its edge.
    x, y: the holes stand at (±x, ±y) from the guide's centre, with x along the broad wall.
    hole: their diameter.
    thickness: by default 1.2 times `hole`, rounded up to a millimetre.
    """

    name: str | None = None
    side: PositiveLength = IMPLIED
    x: PositiveLength = IMPLIED
    y: PositiveLength = IMPLIED
    hole: PositiveLength = IMPLIED
    thickness: PositiveLength | None = None

    model_config = shorthand(*_PATTERN)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, fields: Any) -> Any:
        if isinstance(fields, str):
            fields = {"name": fields}
        if not isinstance(fields, dict) or fields.get("name") is None:
            return fields
        name = flange_name(fields["name"])
        sizes = {key: round(getattr(FLANGES[name], key) * MM, 12) for key in _PATTERN}
        for key, size in sizes.items():
            # A flange that was written out from this class has its name and its sizes.
            if isinstance(given := fields.get(key), int | float) and abs(given - size) > 1e-9:
                raise DeviceError("give a standard name or the pattern's own sizes, not both", key)
        return fields | sizes | {"name": name}


class Housing(Spec):
    """The housing of a guide with obstacles. Lengths are in metres, and every field has a default.

    flange: the flange at each port; by default, the standard one of the guide.
    wall: the thickness of the metal around the guide; by default, twice the screws' diameter.
    lead: the length of empty guide from a flange's face to the nearest obstacle; by default the guide's
        width, or more if the flange and the screws need it.
    screws: the joint's thread, M1.6 to M8 or 2-56 to 1/4-20; by default, a metric one to suit the guide.
    screw_spacing: the most by which neighbouring screws stand apart; by default, five diameters.
    cutter: the diameter of the end mill, for the warnings; by default, twice the smallest `corner_radius`.
    """

    flange: Accepts[Flange | None, str | Fields] = default(None)
    wall: PositiveLength | None = None
    lead: PositiveLength | None = None
    screws: str | None = None
    screw_spacing: PositiveLength | None = None
    cutter: PositiveLength | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_thread(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and fields.get("screws") is not None:
            return fields | {"screws": screw_name(fields["screws"])}
        return fields

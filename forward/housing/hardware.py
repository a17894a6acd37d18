"""The standard flanges and screws. The tables are in millimetres or inches, and the rest in metres."""

import math
import re
from typing import NamedTuple

from ..core.errors import DeviceError

MM, INCH = 1e-3, 25.4e-3


class StandardFlange(NamedTuple):
    """A square cover flange, with its sizes in mm under the names that `Flange` gives them.

    The sizes are from a public table (farlepet/3d-printable-waveguides), and not from IEC 60154-2 itself.
    `is_confirmed` says that a second table agrees.
    """

    guide: str
    side: float
    x: float
    y: float
    hole: float
    is_confirmed: bool


FLANGES = {
    "UBR84": StandardFlange("WR-112", 47.9, 17.17, 18.72, 4.3, False),
    "UBR100": StandardFlange("WR-90", 41.4, 15.49, 16.26, 4.3, True),
    "UBR120": StandardFlange("WR-75", 38.3, 13.21, 14.25, 4.1, True),
    "UBR140": StandardFlange("WR-62", 33.3, 12.63, 12.14, 4.1, False),
    "UBR220": StandardFlange("WR-42", 22.41, 8.13, 8.51, 3.1, True),
    "UBR320": StandardFlange("WR-28", 19.05, 6.34, 6.73, 3.0, False),
}
OWN_PATTERN = "give the pattern's own sizes: {side: …, x: …, y: …, hole: …}"


class Screw(NamedTuple):
    """A screw's thread, and the diameters in metres of that thread, its two holes and its dowels.

    step: the housing's default lengths are multiples of this, and its holes' positions of a tenth of it.
    """

    name: str
    diameter: float
    tap_drill: float
    clearance: float
    dowel: float
    step: float


# Coarse threads with clearance holes of medium fit, from the smallest up.
METRIC_SCREWS = {
    name: Screw(name, *(size * MM for size in (*sizes, 1.0)))
    for name, sizes in {
        "M1.6": (1.6, 1.25, 1.8, 1.0),
        "M2": (2.0, 1.6, 2.4, 1.5),
        "M2.5": (2.5, 2.05, 2.9, 2.0),
        "M3": (3.0, 2.5, 3.4, 2.0),
        "M4": (4.0, 3.3, 4.5, 3.0),
        "M5": (5.0, 4.2, 5.5, 4.0),
        "M6": (6.0, 5.0, 6.6, 5.0),
        "M8": (8.0, 6.8, 9.0, 6.0),
    }.items()
}
# Unified threads, in inches, with clearance holes of free fit.
SCREWS = METRIC_SCREWS | {
    name: Screw(name, *(size * INCH for size in (*sizes, 0.05)))
    for name, sizes in {
        "2-56": (0.086, 0.07, 0.096, 1 / 16),
        "4-40": (0.112, 0.089, 0.1285, 1 / 16),
        "6-32": (0.138, 0.1065, 0.1495, 3 / 32),
        "8-32": (0.164, 0.136, 0.177, 1 / 8),
        "10-32": (0.19, 0.159, 0.201, 1 / 8),
        "1/4-20": (0.25, 0.201, 0.266, 3 / 16),
    }.items()
}


def flange_name(given: object) -> str:
    """The name in `FLANGES` of a flange that is written as in UBR120, ubr120 or UBR 120."""
    name = re.sub(r"[\s_-]", "", str(given)).upper()
    if name not in FLANGES:
        raise DeviceError(f"unknown flange {given!r}; name one of {', '.join(FLANGES)}, or {OWN_PATTERN}")
    return name


def screw_name(given: object) -> str:
    """The name in `SCREWS` of a thread that is written as in M2.5, m2,5, 4-40 or #4-40 UNC."""
    name = re.sub(r"[\s#]|UN[CF]$", "", str(given).upper()).replace(",", ".")
    if name not in SCREWS:
        raise DeviceError(f"unknown thread {given!r}; name one of {', '.join(SCREWS)}", "screws")
    return name


def in_mm(length: float) -> str:
    """A length in metres as a message gives it."""
    return f"{length / MM:.4g} mm"


def at_least(length: float) -> str:
    """A lower bound as a message gives it. It is rounded up, so that the figure is accepted as it stands."""
    return f"at least {math.ceil(length / MM * 100 - 1e-6) / 100:g} mm"

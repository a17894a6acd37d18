"""Chooses and checks the sizes of a housing that follow from its guide alone, whatever the obstacles are."""

import math
from typing import NamedTuple

from ..core.errors import DeviceError
from ..guide import Guide, standard_size
from .hardware import FLANGES, METRIC_SCREWS, MM, OWN_PATTERN, SCREWS, Screw, at_least, in_mm
from .settings import Flange, Housing

# The least metal that may be left beside a hole or around the guide. Less would bulge or tear.
MIN_WEB = 0.4 * MM
# A named flange fits a guide whose sides are within this fraction of its own, as 23 × 10 mm is of WR-90.
_FLANGE_FIT = 0.02
# The default screw is the largest within this fraction of the guide's width, but no less than M2. Walls of
# two such diameters leave room for the nuts of the standard flanges from WR-112 to WR-62.
_SCREW_PER_WIDTH = 1 / 7
# In screw diameters: the default wall, the default pitch, and the least pitch that has room for a dowel
# between two heads.
_WALL, _PITCH, MIN_PITCH = 2.0, 5.0, 3.5
# In diameters of a flange's hole: its default thickness, the radius in which a nut turns, and the length of a
# nut with a washer and the end of its bolt.
_FLANGE_THICKNESS, _NUT_RADIUS, _NUT_LENGTH = 1.2, 1.0, 2.0


class CrossSection(NamedTuple):
    """The sizes in metres, with every default filled in.

    barrel, neck: the outer width and height of each. A `neck_length` of 0 means that there is no neck.
    """

    flange: Flange
    flange_thickness: float
    screw: Screw
    screw_spacing: float
    wall: float
    barrel: tuple[float, float]
    neck: tuple[float, float]
    neck_length: float

    @property
    def grid(self) -> float:
        """Screws and dowels stand at multiples of this from the face of port 1."""
        return self.screw.step / 10


def rounded_up(length: float, step: float) -> float:
    return round(math.ceil(length / step - 1e-6) * step, 12)


def rounded_down(length: float, step: float) -> float:
    return -rounded_up(-length, step)


def cross_section(guide: Guide, housing: Housing) -> CrossSection:
    """Raises DeviceError, at a field of `housing`, if the flange or the screws do not suit the guide."""
    flange = housing.flange or _standard_flange(guide)
    _check_flange(flange, guide)
    screw = SCREWS[housing.screws] if housing.screws else _default_screw(guide, housing.wall)
    thickness = flange.thickness or rounded_up(_FLANGE_THICKNESS * flange.hole, screw.step)
    if housing.lead and housing.lead < thickness - 1e-9:
        raise DeviceError(f"the flange is thicker than this; make it {at_least(thickness)}", "lead")
    wall = housing.wall or _WALL * screw.diameter
    if not _fits(screw, wall):
        smaller = ", or choose smaller `screws`" if _fits(SCREWS["M1.6"], wall) else ""
        raise DeviceError(
            f"{screw.name} screws would break into the guide: their holes are {in_mm(screw.clearance)} wide, "
            f"in a wall of {in_mm(wall)}; "
            f"make `wall` {at_least(screw.clearance + 2 * MIN_WEB)}{smaller}",
            "screws" if housing.screws else "wall",
        )
    spacing = housing.screw_spacing or _PITCH * screw.diameter
    if spacing < MIN_PITCH * screw.diameter - 1e-9:
        raise DeviceError(
            f"this leaves no room for a dowel between the heads of two {screw.name} screws; "
            f"make it {at_least(MIN_PITCH * screw.diameter)}, or choose smaller `screws`",
            "screw_spacing",
        )
    barrel = guide.a + 2 * wall, guide.b + 2 * wall
    neck = _neck(flange, guide, barrel, screw.step / 10)
    neck_length = 0.0 if neck == barrel else rounded_up(_NUT_LENGTH * flange.hole, screw.step)
    flange = flange.replaced({"thickness": thickness})
    return CrossSection(flange, thickness, screw, spacing, wall, barrel, neck, neck_length)


def misfit(name: str, guide: Guide) -> float:
    """The larger relative difference between the guide's sides and those for which a named flange is made."""
    a, b = standard_size(FLANGES[name].guide)
    return max(abs(guide.a / a - 1), abs(guide.b / b - 1))


def _flange_for(guide: Guide) -> str | None:
    return next((name for name in FLANGES if misfit(name, guide) <= _FLANGE_FIT), None)


def _label(guide: Guide) -> str:
    return guide.standard_name or f"a guide of {in_mm(guide.a)} × {in_mm(guide.b)}"


def _standard_flange(guide: Guide) -> Flange:
    if name := _flange_for(guide):
        return Flange.model_validate(name)
    raise DeviceError(f"no flange is built in for {_label(guide)}; {OWN_PATTERN}", "flange")


def _check_flange(flange: Flange, guide: Guide) -> None:
    if flange.name and misfit(flange.name, guide) > _FLANGE_FIT:
        remedy = f"use {name}" if (name := _flange_for(guide)) else OWN_PATTERN
        raise DeviceError(
            f"{flange.name} is a flange for {FLANGES[flange.name].guide}, and does not fit {_label(guide)}; "
            f"{remedy}",
            "flange",
        )
    if flange.thickness and flange.thickness < MIN_WEB - 1e-9:
        raise DeviceError(f"so thin a flange would tear; make it {at_least(MIN_WEB)}", "flange.thickness")
    around = flange.hole / 2 + MIN_WEB
    if flange.side < max(guide.a, guide.b) + 2 * MIN_WEB:
        raise DeviceError(f"the flange does not cover {_label(guide)}; make it larger", "flange.side")
    if max(flange.x, flange.y) + around > flange.side / 2:
        raise DeviceError(
            "the holes break out of the flange's edge; x and y are measured from the guide's centre, so "
            "halve them if they are the distances between holes, or make `side` larger",
            "flange",
        )
    if math.hypot(max(flange.x - guide.a / 2, 0), max(flange.y - guide.b / 2, 0)) < around:
        raise DeviceError(f"the flange's holes break into {_label(guide)}; make x or y larger", "flange")
    if min(flange.x, flange.y) < around:
        raise DeviceError("the flange's holes run into each other; make x and y larger", "flange")


def _fits(screw: Screw, wall: float) -> bool:
    return wall >= screw.clearance + 2 * MIN_WEB - 1e-9


def _default_screw(guide: Guide, wall: float | None) -> Screw:
    """The screw that suits the guide, or a smaller one if the wall that was given is too thin for it."""
    largest = max(_SCREW_PER_WIDTH * guide.a, SCREWS["M2"].diameter)
    suitable = [
        s for s in METRIC_SCREWS.values() if s.diameter <= largest and (wall is None or _fits(s, wall))
    ]
    return suitable[-1] if suitable else SCREWS["M1.6"]


def _neck(flange: Flange, guide: Guide, barrel: tuple[float, float], grid: float) -> tuple[float, float]:
    """The outer width and height behind a flange that let its nuts turn: the barrel's, if those do."""
    reach, (width, height) = _NUT_RADIUS * flange.hole, barrel
    if math.hypot(max(flange.x - width / 2, 0), max(flange.y - height / 2, 0)) >= reach:
        return barrel
    beside = rounded_down(flange.x - reach - guide.a / 2, grid)
    above = rounded_down(flange.y - reach - guide.b / 2, grid)
    if max(beside, above) < MIN_WEB:
        raise DeviceError(
            "the flange's holes are so near the guide that no nut fits behind them; make x or y larger, "
            "or `hole` smaller",
            "flange",
        )
    if above >= beside:
        return min(width, flange.side), guide.b + 2 * above
    return guide.a + 2 * beside, min(height, flange.side)

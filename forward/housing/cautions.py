"""Warns of what a workshop cannot make of a housing, and of what to check before it starts."""

from collections.abc import Iterator, Mapping

from ..core.batch import Batch
from ..core.device import Device
from ..obstacles.device import WaveguideObstacles
from ..obstacles.parts import Diaphragm, Slab, Strip, edges_of
from .cross_section import misfit
from .hardware import FLANGES, at_least, in_mm
from .layout import lay_out
from .parts import Layout
from .settings import Housing

# By the usual rule, an end mill cuts a pocket up to this many diameters deep. Beyond that it bends.
_REACH = 4
# A milled wall that is higher than this many times its thickness chatters and bends under the cutter.
_SLENDERNESS = 20
# A drill that is longer than this many diameters wanders, and is no stock item.
_DRILL_REACH = 20
# Parts that are nearer than this, in metres, touch.
_TOUCHING = 1e-9
# A step of this fraction of a side reflects about −66 dB, which no goal notices.
_NO_STEP = 1e-3
# A warning names this many obstacles at most.
_MAX_NAMED = 3
_SHARP_SHORT = (
    "a cutter cannot make the sharp inner corners at the short, and round ones would detune the design; "
    "have them spark-eroded, or mill the guide through and close it with a plate"
)


def cautions(device: Device, housing: Housing) -> list[str]:
    """The warnings about a design's housing. Raises DeviceError, as `lay_out` does, if it can have none."""
    layout = lay_out(device, housing)
    assert isinstance(device, WaveguideObstacles)
    if layout.has_insert:
        making = _split_cautions(device, layout, housing.cutter)
    else:
        making = _milled_cautions(device, housing.cutter)
    return [*making, *_pin_cautions(layout), *_slab_cautions(device), *_flange_cautions(device, layout)]


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return ", ".join(names[:_MAX_NAMED]) + more


def _milled_cautions(device: WaveguideObstacles, cutter: float | None) -> Iterator[str]:
    """The body is milled from above, around its diaphragms and strips. Posts and slabs are put in later."""
    milled = {f"obstacles.{i}": p for i, p in enumerate(device.obstacles) if isinstance(p, Diaphragm | Strip)}
    radii = _corner_radii(milled, device.guide.a)
    cutter = cutter or 2 * min(filter(None, radii.values()), default=0.0)
    if sharp := [name for name, radius in radii.items() if not radius]:
        yield (
            f"a cutter cannot make the sharp inner corners of {_listed(sharp)}, and round ones would detune "
            "the design; use diaphragms with a `corner_radius`, or have the corners spark-eroded"
        )
    if device.is_shorted:
        yield _SHARP_SHORT
    if tight := [name for name, radius in radii.items() if 0 < radius < cutter / 2 - _TOUCHING]:
        yield (
            f"the inner corners of {_listed(tight)} are too sharp for the cutter of {in_mm(cutter)}; "
            f"give them a `corner_radius` of {in_mm(cutter / 2)}, or use a smaller cutter"
        )
    yield from _cutter_cautions(_openings(device, milled), device.guide.b, cutter)
    if thin := [name for name, part in milled.items() if _SLENDERNESS * _thinnest(part) < device.guide.b]:
        yield (
            f"the metal of {_listed(thin)} is too thin to mill {in_mm(device.guide.b)} high without bending; "
            f"make it {at_least(device.guide.b / _SLENDERNESS)} thick"
        )


def _thinnest(part: Diaphragm | Strip) -> float:
    return min(part.thickness, part.width) if isinstance(part, Strip) else part.thickness


def _corner_radii(milled: Mapping[str, Diaphragm | Strip], width: float) -> dict[str, float]:
    """The radius of the inner corners of each part that joins a side wall."""
    radii = {}
    for name, part in milled.items():
        low, high = edges_of(part, width)
        if isinstance(part, Diaphragm) and max(low, width - high) > _TOUCHING:
            radii[name] = part.corner_radius
        elif isinstance(part, Strip) and min(low, width - high) <= _TOUCHING:
            radii[name] = 0.0
    return radii


def _openings(device: WaveguideObstacles, milled: Mapping[str, Diaphragm | Strip]) -> dict[str, float]:
    """The width of each place through which the cutter must pass, by its description."""
    openings = {"the guide": device.guide.a}
    # A cutter passes between two diaphragms' faces, and leaves their round corners as it goes.
    square = {f"{name}.corner_radius": 0.0 for name, part in milled.items() if isinstance(part, Diaphragm)}
    for gap in device.gaps(Batch(device.replaced(square))):
        if gap.first not in milled or gap.second == "the load" or gap.distance[0] <= _TOUCHING:
            continue
        is_wing = isinstance(milled[gap.first], Diaphragm) and gap.second.startswith("the wall")
        if not is_wing and (gap.second in milled or not gap.second.startswith("obstacles.")):
            openings[f"the gap between {gap.first} and {gap.second}"] = float(gap.distance[0])
    windows = {f"the window of {name}": p.window for name, p in milled.items() if isinstance(p, Diaphragm)}
    return openings | windows


def _cutter_cautions(openings: Mapping[str, float], depth: float, cutter: float | None) -> Iterator[str]:
    """Whether the cutter passes the openings and reaches the floor. By default it just passes."""
    place, narrowest = min(openings.items(), key=lambda item: item[1])
    if cutter and narrowest < cutter - _TOUCHING:
        count = sum(width < cutter - _TOUCHING for width in openings.values())
        others = f" (it is the narrowest of {count} such openings)" if count > 1 else ""
        yield (
            f"{place} is {in_mm(narrowest)} wide, narrower than the cutter of {in_mm(cutter)}{others}; "
            "use a smaller cutter there"
        )
    diameter = min(cutter or narrowest, narrowest)
    if depth > _REACH * diameter + _TOUCHING:
        which = f"the cutter of {in_mm(diameter)}"
        remedy = "use a larger cutter, with the `corner_radius` that it leaves"
        if diameter != cutter:
            which, remedy = f"a cutter of {in_mm(diameter)}, which {place} needs", "have it spark-eroded"
        yield (
            f"the pocket is {in_mm(depth)} deep, too deep for {which}: over {_REACH} diameters; "
            f"{remedy}, or ask the workshop for a long-reach cutter"
        )


def _split_cautions(device: WaveguideObstacles, layout: Layout, cutter: float | None) -> Iterator[str]:
    """Each half has a plain channel, as wide as the guide is high. The septa are etched."""
    guide, insert = device.guide, layout.pieces[1]
    gauge = insert.high - insert.low
    yield from _cutter_cautions(
        {"each half's channel": guide.b}, max(insert.low, guide.a - insert.high), cutter
    )
    if device.is_shorted:
        yield _SHARP_SHORT
    parts = enumerate(device.obstacles)
    if short := [f"obstacles.{i}" for i, part in parts if part.at(part.along) < gauge - _TOUCHING]:
        yield (
            f"etching cannot leave a septum shorter than the foil's gauge of {in_mm(gauge)} "
            f"({_listed(short)}); use a thinner foil, or have the insert cut by wire"
        )
    if abs(insert.low + insert.high - guide.a) > _TOUCHING:
        yield (
            "the septa have an `offset`, so the joint is off the middle of the broad walls and current "
            "crosses it; a poor contact there adds loss"
        )


def _pin_cautions(layout: Layout) -> Iterator[str]:
    """A pin's two holes are drilled in one pass, through the lid, the guide and the floor."""
    slender = [pin for pin in layout.pins if pin.length > _DRILL_REACH * pin.diameter]
    if slender:
        yield (
            f"the pin holes of {_listed([f'obstacles.{pin.number - 1}' for pin in slender])} run through "
            f"{in_mm(max(pin.length for pin in slender))}, too deep for a drill: over {_DRILL_REACH} "
            "diameters; have them spark-eroded, or use thicker posts with an `offset`"
        )


def _slab_cautions(device: WaveguideObstacles) -> Iterator[str]:
    parts = enumerate(device.obstacles)
    if slabs := [f"obstacles.{i}" for i, part in parts if isinstance(part, Slab)]:
        yield (
            f"the housing has no seat for a slab ({_listed(slabs)}), since the model has none; "
            "make the slab a press fit, or bond it in"
        )


def _flange_cautions(device: WaveguideObstacles, layout: Layout) -> Iterator[str]:
    if not (name := layout.flange.name):
        return
    if not FLANGES[name].is_confirmed:
        yield f"the pattern of {name} comes from one public table only; check it against the mating flange"
    if (step := misfit(name, device.guide)) > _NO_STEP:
        yield (
            f"the guide differs by {step:.1%} from {FLANGES[name].guide}, for which {name} is made; "
            "the results leave out the step to a standard guide"
        )

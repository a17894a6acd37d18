"""Band-pass filters of `monoblock_filter`: the orders worth trying, their layout, and their starts.

The block is symmetric. Its conductors stand in a row at half its height, with an air hole between each two to
couple them, and one beyond each end to tune the outer ones as high as the inner ones.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...forward.core.constants import C0
from ...forward.core.spec import Floats
from ..errors import StudyError, as_mapping
from ..goals.goal import Goal, GoalResult
from ..parsing.family import Family
from ..parsing.units import LENGTH, dimension_of, format_quantity, write_quantity
from ..parsing.variables import is_variable
from .coupled_resonators import (
    MAX_ORDER,
    centre_and_width,
    ideal_order,
    is_in_line,
    reached_circuit,
    strongest_coupling,
    synthesised_start,
    wanted_circuit,
)
from .filter_base import (
    SYNTHESIZE,
    FilterSynthesis,
    check_fixed,
    length_range,
    mask_if_any,
    read_order,
    read_sample,
    request_schema,
    required_mask,
    ripple_frequencies,
    written_out,
)
from .mask import Mask, loss_fault
from .structures import Document, Structure
from .synthesis import Guidance

_CHOSEN = ("width", "length", "conductors", "holes", "taps", "slots")
# In heights: the thinnest ceramic without a `clearance`, and with one; the thickest; and the smallest hole.
_USUAL_WEB, _THINNEST_WEB, _THICKEST_WEB, _SMALLEST_HOLE = 0.04, 0.005, 1.0, 0.02
# Keeps a web above the clearance when its bound is written to four digits.
_ROUNDING = 1.001
# Couplings past a neighbour steepen one skirt, by up to this share of its attenuation in dB,
_LUCK = 0.25
# and flatten the other, which costs up to this many resonators.
_SPARE_ORDERS = 3
# A coupling within this share of the strongest leaves no freedom to tune.
_NEARLY_STRONGEST = 0.9
# Small holes close together give the same couplings as large ones far apart, but steepen the other skirt.
_HOLE_SHARES = 1.0, 0.5, 0.25


def _least_web(block: Any) -> float:
    return _ROUNDING * max(block.clearance or _USUAL_WEB * block.height, _THINNEST_WEB * block.height)


def _range(low: float, start: float, high: float) -> dict[str, Any]:
    within = float(np.clip(start, low + 0.02 * (high - low), high - 0.02 * (high - low)))
    return length_range(low, high) | {"start": write_quantity(float(f"{within:.4g}"), LENGTH)}


def _term(raw: Any) -> str:
    """A length of the user's, fit to stand in a sum."""
    return f"({raw})" if isinstance(raw, str) else f"{raw} m"


def _listed(document: Document, radius: Any, sample: Any, mask: Mask, order: int) -> Document:
    """Each variable is a hole's radius or a web of ceramic, so that within their bounds no parts can meet."""
    height, web = sample.height, _least_web(sample)
    y: str | float = f"{_term(document['device']['height'])} / 2"
    if not (document.get("variables") or document.get("states")):
        y = write_quantity(height / 2, LENGTH)
    quarter = C0 / (4 * centre_and_width(mask)[0] * math.sqrt(sample.eps_r))
    holes = _range(_SMALLEST_HOLE * height, 0.15 * height, height / 2 - _ROUNDING * web)
    webs = _range(web, 0.17 * height, web + _THICKEST_WEB * height)
    variables = {
        "length": _range(0.95 * quarter, 1.05 * quarter, 1.6 * quarter),
        "tap_height": _range(0.005 * quarter, 0.2 * quarter, 0.9 * quarter),
        "wall_web": webs,
    }
    # How often each length lies between the left wall and the place reached.
    passed = {"wall_web": 1}
    circles: dict[str, list[Any]] = {"conductors": [], "holes": []}

    def advance(*terms: str) -> str:
        for term in terms:
            passed[term] = passed.get(term, 0) + 1
        return " + ".join(term if count == 1 else f"{count} * {term}" for term, count in passed.items())

    rod = _term(radius)
    for index in range(order + 1):
        hole, gap = (f"{name}_{min(index, order - index) + 1}" for name in ("hole_radius", "web"))
        variables |= {hole: holes, gap: webs}
        circles["holes"].append({"x": advance(*([rod, gap] if index else []), hole), "y": y, "radius": hole})
        if index < order:
            circles["conductors"].append({"x": advance(hole, gap, rod), "y": y, "radius": radius})
    taps = [{"conductor": index, "height": "tap_height"} for index in (0, order - 1)]
    fields = {"width": advance(hole, "wall_web"), "length": "length", **circles, "taps": taps}
    return written_out(document, fields, variables)


def _read_block(document: Document, request: Mapping[str, Any]) -> tuple[Any, list[Goal]]:
    """A block of one conductor, and the study's limits on it."""
    device, where = document["device"], (*SYNTHESIZE, "conductor_radius")
    for key in (key for key in _CHOSEN if device.get(key)):
        raise StudyError(f"`synthesize` lays out the whole block; remove {key}", ("device", key))
    if request.get("conductor_radius") is None:
        raise StudyError("give the conductors' radius, such as 0.5 mm", where)
    check_fixed(request, SYNTHESIZE)
    if is_variable(device.get("height")):
        raise StudyError("give this one value, or a name from `variables`", ("device", "height"))
    height = _term(device.get("height", "1 m"))
    fields = {
        "width": f"2 * {height}",
        "length": "1 m",
        "conductors": [{"x": height, "y": f"{height} / 2", "radius": request["conductor_radius"]}],
        "taps": [{"conductor": 0, "height": "1 mm"}] * 2,
    }
    rod = ("conductor_radius",)
    block, limits = read_sample(document, fields, {("conductors", 0, "radius"): rod, ("conductors", 0): rod})
    if block.eps_r <= 1:
        raise StudyError(
            "air holes couple nothing in a block of air; give the ceramic's eps_r", ("device", "eps_r")
        )
    if block.height / 2 - _least_web(block) < 2 * _SMALLEST_HOLE * block.height:
        raise StudyError("this leaves no room for a hole; lower it, or raise height", ("device", "clearance"))
    return block, limits


class MonoblockSynthesis(FilterSynthesis):
    replaces = "conductors"
    also_chooses = ("width", "length", "taps")
    schema = request_schema({"conductor_radius": {"type": ["string", "number"]}}, 2, MAX_ORDER)

    def orders(self, document: Document) -> Iterator[Structure]:
        request = as_mapping(document["device"]["synthesize"], SYNTHESIZE, ("conductor_radius", "order"))
        order, (block, limits) = read_order(request, 2, MAX_ORDER), _read_block(document, request)
        mask = required_mask(block, limits, order)
        if centre_and_width(mask)[1] >= 1:
            raise StudyError(
                "a monoblock is a narrow band-pass filter, and this bandwidth is far beyond what holes can "
                "give; narrow the passband, or use coaxial_line or microstrip_line for a low-pass",
                mask.passes[0].goal.where,
            )
        lucky, ideal = (math.ceil(np.clip(ideal_order(mask, slack), 2, MAX_ORDER)) for slack in (_LUCK, 0.0))
        for count in [order] if order else range(lucky, min(ideal + _SPARE_ORDERS, MAX_ORDER) + 1):
            yield Structure(
                _listed(document, request["conductor_radius"], block, mask, count), {"order": count}
            )

    def guidance(self, family: Family, goals: Sequence[Goal]) -> Guidance:
        block: Any = family.device
        mask = _mask_of(block, goals)
        if not mask or not family.space.smooth.any():
            return Guidance()
        fits = (synthesised_start(family, mask, share) for share in _HOLE_SHARES)
        starts = [start for start in fits if start is not None]
        return Guidance(starts, ripple_frequencies(mask, len(block.conductors))) if starts else Guidance()

    def diagnosis(self, device: Any, goals: Sequence[Goal], results: Sequence[GoalResult]) -> list[str]:
        if not (mask := _mask_of(device, goals)):
            return []
        wanted, reached = wanted_circuit(mask, len(device.conductors)), reached_circuit(device)
        couplings = (
            f"Couplings wanted: {_shown(wanted.couplings)}; reached: {_shown(reached.couplings)}. "
            f"External Q wanted: {_shown(wanted.external_q)}; reached: {_shown(reached.external_q)}."
        )
        if all(result.met for result in results):
            return [couplings]
        faults = (
            _width_fault(device, mask, float(wanted.couplings.max())),
            _order_fault(device, mask),
            _spurious_fault(mask, results),
            loss_fault(device, mask, results) if device.conductivity or device.tan_delta else None,
        )
        other = "Try a higher `order`, another height or conductor radius, or looser limits."
        return [couplings, *([fault for fault in faults if fault] or [other])]


def _mask_of(block: Any, goals: Sequence[Goal]) -> Mask | None:
    mask = mask_if_any(goals)
    return mask if mask and is_in_line(block) and centre_and_width(mask)[1] < 1 else None


def _shown(values: Floats) -> str:
    return ", ".join(f"{value:.3g}" for value in values)


def _width_fault(block: Any, mask: Mask, wanted: float) -> str | None:
    web, radius = _least_web(block), block.conductors[0].radius
    if block.height / 2 <= max(web, radius) or wanted < _NEARLY_STRONGEST * (
        most := strongest_coupling(block, web)
    ):
        return None
    width = centre_and_width(mask)[1]
    return (
        f"The bandwidth of {width:.1%} is beyond what holes can give: it needs a coupling of {wanted:.3g}, "
        f"and the best hole in this block gives about {most:.3g}, which is enough for about "
        f"{width * _NEARLY_STRONGEST * most / wanted:.1%}. Narrow the passband, raise the height, or lower "
        "the clearance."
    )


def _order_fault(block: Any, mask: Mask) -> str | None:
    needed, own = ideal_order(mask), len(block.conductors)
    if needed <= own:
        return None
    remedy = "use that order" if needed <= MAX_ORDER else f"at most {MAX_ORDER} are synthesised"
    count = f"an order of about {math.ceil(needed)}" if math.isfinite(needed) else "an unbounded order"
    return (
        f"The mask needs {count}, and this block has {own} resonators; {remedy}. A stop band further off, "
        "less rejection or less return loss needs fewer."
    )


def _spurious_fault(mask: Mask, results: Sequence[GoalResult]) -> str | None:
    centre = centre_and_width(mask)[0]
    if all(
        results[band.index].met or (results[band.index].frequency or 0) < 2 * centre for band in mask.stops
    ):
        return None
    return (
        f"Quarter-wave resonators pass again near {format_quantity(3 * centre, dimension_of('Hz'), 3)}, "
        "which spoils the stop band. End it lower, or add a low-pass filter."
    )

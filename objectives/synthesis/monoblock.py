"""Synthesises a `monoblock_filter` from a band-pass mask, and explains why a mask is missed.

The block that is laid out is symmetric. Its conductors stand in a row at half its height, and an air hole
between each two couples them. A hole also raises its neighbours' frequencies, so one more hole beyond each
end tunes the outer conductors as high as the inner ones. A web is the ceramic between a hole and the next
conductor or wall. The theory that gives the order and the starts is in `coupled_resonators`.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...forward.core.constants import C0
from ...forward.core.spec import Floats
from ...forward.monoblock.open_end import MODEL_ERROR
from ..errors import StudyError
from ..goals.goal import Goal, GoalResult
from ..parsing.family import Family
from ..parsing.units import LENGTH, write_quantity
from .coupled_resonators import (
    ResonatorCircuit,
    circuit_of,
    ideal_order,
    max_coupling,
    monoblock_start,
    target_circuit,
)
from .diagnosis import format_frequency, loss_fault, order_fault
from .filter_base import (
    FilterSynthesis,
    check_fixed,
    filter_structure,
    length_range,
    read_order,
    read_sample,
    request_schema,
    ripple_frequencies,
)
from .mask import Mask
from .structures import Document, Structure
from .synthesis import SYNTHESIZE, Guidance

MAX_ORDER = 12
# As fractions of the block's height: the thinnest web without a `clearance`, the thinnest with any
# `clearance`, the width of a web's range, and the smallest radius of a hole.
_DEFAULT_MIN_WEB, _MIN_WEB, _WEB_RANGE, _MIN_HOLE = 0.04, 0.005, 1.0, 0.02
# This factor keeps a web above the clearance when its bound is rounded to four digits.
_ROUNDING_MARGIN = 1.001
# Couplings between resonators that are not neighbours add up to this fraction to one skirt's rejection in dB.
_EXTRA_REJECTION = 0.25
# The same couplings flatten the other skirt, which costs up to this many resonators.
_SPARE_ORDERS = 3
# A coupling above this fraction of the strongest possible one leaves no freedom to tune.
_USABLE_COUPLING = 0.9
# Small holes close together give the same couplings as large ones far apart, but steepen the other skirt.
# A start is therefore fitted from each of these sizes of hole.
_HOLE_SCALES = 1.0, 0.5, 0.25
# The open end acts as a further length of line, of roughly this many heights divided by the permittivity.
_END_EXTENSION = 0.3


class MonoblockSynthesis(FilterSynthesis):
    replaces = "conductors"
    refuses = ("holes", "slots")
    also_chooses = ("width", "length", "taps")
    schema = request_schema({"conductor_radius": {"type": ["string", "number"]}}, 2, MAX_ORDER)

    def orders(self, document: Document, request: Document) -> Iterator[Structure]:
        order, (block, limits) = read_order(request, 2, MAX_ORDER), _read_sample_block(document, request)
        mask = self.required_mask(block, limits, order)
        if mask.fractional_bandwidth >= 1:
            raise StudyError(
                "a monoblock is a narrow band-pass filter, and this bandwidth is far beyond what holes can "
                "give; narrow the passband, or use coaxial_line or microstrip_line for a low-pass",
                mask.passes[0].goal.where,
            )
        lowest, ideal = (
            math.ceil(np.clip(ideal_order(mask, slack), 2, MAX_ORDER)) for slack in (_EXTRA_REJECTION, 0.0)
        )
        for count in [order] if order else range(lowest, min(ideal + _SPARE_ORDERS, MAX_ORDER) + 1):
            yield _symmetric_block(document, request["conductor_radius"], block, mask, count)

    def theory_applies(self, device: Any, mask: Mask) -> bool:
        """There must be two or more resonators, tapped on the first and the last, and a band under 100%."""
        last = len(device.conductors) - 1
        return (
            last > 0 and {tap.conductor for tap in device.taps} == {0, last} and mask.fractional_bandwidth < 1
        )

    def guidance_for_mask(self, family: Family, mask: Mask) -> Guidance:
        fits = (monoblock_start(family, mask, scale) for scale in _HOLE_SCALES)
        starts, order = [start for start in fits if start is not None], len(family.device.at("conductors"))
        return Guidance(starts, ripple_frequencies(mask, order)) if starts else Guidance()

    def diagnosis_for_mask(self, device: Any, mask: Mask, results: Sequence[GoalResult]) -> list[str]:
        target, actual = target_circuit(mask, len(device.conductors)), circuit_of(device)
        comparison = (
            f"Couplings wanted: {_format(target.couplings)}; reached: {_format(actual.couplings)}. "
            f"External Q wanted: {_format(target.external_q)}; reached: {_format(actual.external_q)}."
        )
        notes = [comparison, *([_end_note(device, actual)] if device.open_end == "fringing" else [])]
        if all(result.met for result in results):
            return notes
        faults = (
            _bandwidth_fault(device, mask, float(target.couplings.max())),
            order_fault(
                needed=ideal_order(mask),
                order=len(device.conductors),
                max_order=MAX_ORDER,
                message="The mask needs {estimate} by the Chebyshev estimate, which leaves out "
                "cross-couplings, and this block has {order} resonators; {remedy}. A stop band further off, "
                "less rejection or less return loss needs fewer.",
                remedy="try that order",
                remedy_above_max=f"at most {MAX_ORDER} are synthesised",
            ),
            _spurious_fault(mask, results),
            loss_fault(device, mask, results) if device.conductivity or device.tan_delta else None,
        )
        fallback = "Try a higher `order`, another height or conductor radius, or looser limits."
        return [*notes, *([fault for fault in faults if fault] or [fallback])]


def _min_web(block: Any) -> float:
    return _ROUNDING_MARGIN * max(block.clearance or _DEFAULT_MIN_WEB * block.height, _MIN_WEB * block.height)


def _length_variable(low: float, start: float, high: float) -> dict[str, Any]:
    """A range of lengths with a start, which is kept 2% of the range away from either bound."""
    inside = float(np.clip(start, low + 0.02 * (high - low), high - 0.02 * (high - low)))
    return length_range(low, high) | {"start": write_quantity(float(f"{inside:.4g}"), LENGTH)}


def _as_term(raw: Any) -> str:
    """A length as the user wrote it, in a form that can stand inside an arithmetic expression."""
    return f"({raw})" if isinstance(raw, str) else f"{raw} m"


def _symmetric_block(document: Document, radius: Any, sample: Any, mask: Mask, order: int) -> Structure:
    """The study of a block of `order` conductors.

    The variables across the block are the holes' radii and the webs. Every position is a sum of those, so no
    two parts can touch while the variables stay within their bounds.
    """
    height, web = sample.height, _min_web(sample)
    # With variables or states the height may be an expression, which the centre line must follow.
    may_vary = document.get("variables") or document.get("states")
    y = f"{_as_term(document['device']['height'])} / 2" if may_vary else write_quantity(height / 2, LENGTH)
    quarter_wave = C0 / (4 * mask.centre * math.sqrt(sample.eps_r))
    if sample.open_end == "fringing":
        quarter_wave /= 1 + _END_EXTENSION * height / (sample.eps_r * quarter_wave)
    hole_range = _length_variable(_MIN_HOLE * height, 0.15 * height, height / 2 - _ROUNDING_MARGIN * web)
    web_range = _length_variable(web, 0.17 * height, web + _WEB_RANGE * height)
    variables = {
        "length": _length_variable(0.95 * quarter_wave, 1.05 * quarter_wave, 1.6 * quarter_wave),
        "tap_height": _length_variable(0.005 * quarter_wave, 0.2 * quarter_wave, 0.9 * quarter_wave),
        "wall_web": web_range,
    }
    # Counts how often each length lies between the left wall and the current position.
    passed = Counter(["wall_web"])

    def advance(*lengths: str) -> str:
        """Moves right by these lengths, and returns the expression for the new position."""
        passed.update(lengths)
        return " + ".join(term if count == 1 else f"{count} * {term}" for term, count in passed.items())

    rod, conductors, holes = _as_term(radius), [], []
    for index in range(order + 1):
        hole, gap = (f"{name}_{min(index, order - index) + 1}" for name in ("hole_radius", "web"))
        variables |= {hole: hole_range, gap: web_range}
        holes.append({"x": advance(rod, gap, hole) if index else advance(hole), "y": y, "radius": hole})
        if index < order:
            conductors.append({"x": advance(hole, gap, rod), "y": y, "radius": radius})
    fields = {
        "width": advance(hole, "wall_web"),
        "length": "length",
        "conductors": conductors,
        "holes": holes,
        "taps": [{"conductor": index, "height": "tap_height"} for index in (0, order - 1)],
    }
    return filter_structure(document, order, fields, variables)


def _read_sample_block(document: Document, request: Document) -> tuple[Any, list[Goal]]:
    """Checks the request. Returns a sample block with one conductor, and the study's limits."""
    device, source = document["device"], ("conductor_radius",)
    for key in ("width", "length", "conductors", "holes", "taps", "slots"):
        if device.get(key):
            raise StudyError(f"`synthesize` lays out the whole block; remove {key}", ("device", key))
    if request.get("conductor_radius") is None:
        raise StudyError("give the conductors' radius, such as 0.5 mm", (*SYNTHESIZE, *source))
    check_fixed(request, SYNTHESIZE)
    check_fixed({"height": device.get("height")}, ("device",))
    height = _as_term(device.get("height", "1 m"))
    fields = {
        "width": f"2 * {height}",
        "length": "1 m",
        "conductors": [{"x": height, "y": f"{height} / 2", "radius": request["conductor_radius"]}],
        "taps": [{"conductor": 0, "height": "1 mm"}] * 2,
    }
    block, limits = read_sample(
        document, fields, {("conductors", 0, "radius"): source, ("conductors", 0): source}
    )
    if block.eps_r <= 1:
        raise StudyError(
            "air holes couple nothing in a block of air; give the ceramic's eps_r", ("device", "eps_r")
        )
    if block.height / 2 - _min_web(block) < 2 * _MIN_HOLE * block.height:
        raise StudyError("this leaves no room for a hole; lower it, or raise height", ("device", "clearance"))
    return block, limits


def _format(values: Floats) -> str:
    return ", ".join(f"{value:.3g}" for value in values)


def _end_note(block: Any, circuit: ResonatorCircuit) -> str:
    """States how far the open end moves the resonances, and how well that is known."""
    ideal = circuit_of(block.model_copy(update={"open_end": "ideal"}))
    shift = float((ideal.frequencies - circuit.frequencies).mean())
    return (
        f"The open end lowers the resonances by {format_frequency(shift, 2)}, to within about "
        f"{format_frequency(shift * MODEL_ERROR, 1)} in open air. The design allows for that; "
        "metal near the face lowers them further."
    )


def _bandwidth_fault(block: Any, mask: Mask, needed: float) -> str | None:
    """Reports that no hole in this block can give the `needed` coupling coefficient."""
    web, bandwidth = _min_web(block), mask.fractional_bandwidth
    if block.height / 2 <= max(web, block.conductors[0].radius):
        return None
    if needed < _USABLE_COUPLING * (strongest := max_coupling(block, web)):
        return None
    return (
        f"The bandwidth of {bandwidth:.1%} is beyond what holes can give: it needs a coupling of "
        f"{needed:.3g}, and the best hole in this block gives about {strongest:.3g}, which is enough for "
        f"about {bandwidth * _USABLE_COUPLING * strongest / needed:.1%}. Narrow the passband, raise the "
        "height, or lower the clearance."
    )


def _spurious_fault(mask: Mask, results: Sequence[GoalResult]) -> str | None:
    """Reports a stop band that is missed above 2f₀, where the rejection falls towards the passband at 3f₀."""
    stop_results = (results[band.index] for band in mask.stops)
    if all(result.met or (result.frequency or 0) < 2 * mask.centre for result in stop_results):
        return None
    return (
        f"Quarter-wave resonators pass again near {format_frequency(3 * mask.centre, 3)}, "
        "which spoils the stop band. End it lower, or add a low-pass filter."
    )

"""Synthesises stepped-impedance low-pass filters of `coaxial_line` and `microstrip_line` from a mask.

The user gives a section of low impedance and one of high impedance. This module chooses how many of them
alternate and which comes first, gives the search a start for their lengths, and explains why a mask is
missed. The theory and the circuit model that it relies on are in `lowpass_theory`.

A pattern lists a filter's sections from port 1, with 0 for low impedance and 1 for high.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.network.sectioned_line import SectionedLine
from ..errors import StudyError
from ..goals.goal import GoalResult
from ..parsing.family import Family
from ..parsing.template import device_type
from .diagnosis import format_frequency, order_fault
from .filter_base import (
    FilterSynthesis,
    check_fixed,
    filter_structure,
    first_member,
    length_range,
    read_order,
    read_sample,
    request_schema,
    ripple_frequencies,
)
from .lowpass_theory import MAX_ANGLE, MIN_ANGLE, fit_lengths, ideal_order, metres_per_radian
from .mask import LOW_PASS, Mask
from .structures import Document, Structure
from .synthesis import SYNTHESIZE, Guidance

MAX_ORDER = 31
_LEVELS = ("low", "high")
# If the circuit model violates the mask by less than this, the full model may still meet it.
_PROMISING = 0.15
# Below this violation the full model will meet the mask too, so the orders kept in reserve are not fitted.
_CERTAIN = -0.05
# This many orders are offered, in case the first ones fall short.
_ORDERS_OFFERED = 3
# No higher orders are tried after this many in a row that fail to lower the violation by this much.
_PATIENCE, _MIN_IMPROVEMENT = 4, 0.02
# Above this fraction of a section's half-wave resonance, the rejection falls towards that resonance.
_NEAR_RESONANCE = 0.7


class LowPassSynthesis(FilterSynthesis):
    """`size_field` names the field that sets a section's impedance, such as `width`."""

    filter_type, replaces = LOW_PASS, "sections"
    refuses = ("length",)
    schema = request_schema({level: {"type": "object"} for level in _LEVELS}, 1, MAX_ORDER)

    def __init__(self, size_field: str) -> None:
        self._size_field = size_field

    def orders(self, document: Document, request: Document) -> Iterator[Structure]:
        if document["device"].get("sections") is not None:
            raise StudyError("`synthesize` lists the sections; remove one of the two", ("device", "sections"))
        fields = [_read_section(request, level, self._size_field) for level in _LEVELS]
        order = read_order(request, 1, MAX_ORDER)
        if "feeds" in device_type(document["device"], ("device",)).model_fields:
            # A filter is made with its feeds, so it is designed with them unless the user says otherwise.
            document = {**document, "device": {**document["device"]}}
            document["device"].setdefault("feeds", True)
        pair, limits = read_sample(
            document,
            {"sections": [{**section, "length": "1 m"} for section in fields]},
            {("sections", index): (level,) for index, level in enumerate(_LEVELS)},
        )
        _check_impedances(pair, self._size_field)
        mask = self.required_mask(pair, limits, order)
        try:
            if order and "first" in request:  # Only `structure_with` passes this key.
                patterns = [_pattern(order, request["first"])]
            else:
                patterns = [_best_pattern(pair, mask, order)[1]] if order else _patterns_to_try(pair, mask)
        except SolverError as error:
            raise StudyError(str(error), ("device",)) from None
        ranges = [
            length_range(MIN_ANGLE * unit, MAX_ANGLE * unit)
            for unit in metres_per_radian(pair, mask.edges[1])
        ]
        for pattern in patterns:
            # A filter of odd order is symmetric, so its mirrored sections share one variable.
            count = len(pattern)
            names = [f"length_{(min(k, count - 1 - k) if count % 2 else k) + 1}" for k in range(count)]
            sections = [{**fields[level], "length": name} for level, name in zip(pattern, names, strict=True)]
            variables = {name: ranges[level] for level, name in zip(pattern, names, strict=True)}
            yield filter_structure(document, count, {"sections": sections}, variables)

    def unlabelled_choices(self, device: Any) -> dict[str, Any]:
        """A filter of odd order may begin with either section."""
        return {"first": int(device.impedances()[0] > device.impedance)}

    def guidance_for_mask(self, family: Family, mask: Mask) -> Guidance:
        """Fits the lengths on the circuit model, then fits the study's variables to those lengths."""
        from scipy.optimize import least_squares

        member, space = first_member(family), family.space
        paths = [f"sections.{index}.length" for index in range(len(member.device.at("sections")))]
        cube = np.where(space.smooth, space.start(), space.to_cube(family.reference))
        point = space.to_points(cube, relaxed=True)[None]
        all_lengths_vary = member.varying_fields.keys() >= {*paths}
        if not all_lengths_vary or not family.geometry(point)[1][0]:
            return Guidance()
        line: Any = next(member.batch(point).designs())
        if not _impedances_alternate(line) or len(paths) > MAX_ORDER:
            return Guidance()
        try:
            targets = fit_lengths(line, mask).lengths
        except SolverError:
            return Guidance()
        used = {column for path in paths for column in member.varying_fields[path].expression.columns}

        def residuals(values: Any) -> Any:
            cube[free] = values
            batch = member.batch(space.to_points(cube, relaxed=True)[None])
            return np.concatenate([batch.column(path) for path in paths]) / targets - 1

        if free := [column for column in sorted(used) if space.smooth[column]]:
            cube[free] = least_squares(residuals, np.full(len(free), 0.5), bounds=(0, 1), xtol=1e-5).x
        return Guidance([cube], ripple_frequencies(mask, len(paths)))

    def diagnosis_for_mask(self, device: Any, mask: Mask, results: Sequence[GoalResult]) -> list[str]:
        if all(result.met for result in results) or not _impedances_alternate(device):
            return []
        too_few = order_fault(
            needed=ideal_order(mask),
            order=len(device.sections),
            max_order=MAX_ORDER,
            message="The mask needs {estimate}, as estimated from a Chebyshev ladder that passes from 0 Hz, "
            "and this filter has {order} sections; {remedy}. A passband that starts higher, a stop band "
            "further off, less rejection or less return loss may need fewer.",
            remedy="try more",
            remedy_above_max=f"at most {MAX_ORDER} are synthesised",
        )
        return [fault for fault in (too_few, _spurious_fault(device, mask, results)) if fault]


def _read_section(request: Document, level: str, size_field: str) -> Document:
    """The fields that the user gives for the sections of `low` or of `high` impedance."""
    section, where = request.get(level), (*SYNTHESIZE, level)
    if not isinstance(section, Mapping):
        raise StudyError(f"give the section of {level} impedance, such as {{{size_field}: 2 mm}}", where)
    if "length" in section:
        raise StudyError(
            "`synthesize` chooses this; remove it, or list the sections yourself", (*where, "length")
        )
    check_fixed(section, where)
    return section


def _check_impedances(pair: SectionedLine, size_field: str) -> None:
    """Raises StudyError unless the ports' impedance lies between those of the low and the high section."""
    low, high = pair.impedances()
    for level, ohms, is_wrong, side, change in (
        ("low", low, low >= pair.impedance, "below", "larger"),
        ("high", high, high <= pair.impedance, "above", "smaller"),
    ):
        if is_wrong:
            raise StudyError(
                f"this section has {ohms:.4g} ohm, which is not {side} the ports' {pair.impedance:.4g} ohm; "
                f"give a {change} {size_field}",
                (*SYNTHESIZE, level),
            )


def _impedances_alternate(line: SectionedLine) -> bool:
    """Whether the sections' impedances lie alternately above and below that of the ports."""
    return bool(np.diff(line.impedances() > line.impedance).all())


def _pattern(order: int, first: int) -> list[int]:
    return [(first + index) % 2 for index in range(order)]


def _best_pattern(pair: SectionedLine, mask: Mask, order: int) -> tuple[float, list[int]]:
    """Returns the circuit model's violation of the mask and the pattern, for the best pattern of this order.

    `pair` is a line of the low and the high section. An odd order may begin with either. An even order has
    only one pattern, since the other is the same filter reversed.
    """
    fits = []
    for pattern in [_pattern(order, 0), _pattern(order, 1)] if order % 2 else [_pattern(order, 0)]:
        line = pair.replaced({"sections": tuple(pair.sections[level] for level in pattern)})
        fits.append((fit_lengths(line, mask).violation, pattern))
    return min(fits)


def _patterns_to_try(pair: SectionedLine, mask: Mask) -> list[list[int]]:
    """The shortest pattern whose circuit model nearly meets the mask, followed by those of the next orders.

    If no order comes near, the list holds only the pattern that came closest.
    """
    # Begin one order below the estimate, since a passband that starts well above 0 Hz eases the mask.
    lowest = max(math.ceil(min(ideal_order(mask), MAX_ORDER + 1)) - 1, 1)
    best_violation, best_pattern = math.inf, _pattern(lowest, 0)
    for order in range(lowest, MAX_ORDER + 1):
        violation, pattern = _best_pattern(pair, mask, order)
        reserve = range(order + 1, min(order + _ORDERS_OFFERED, MAX_ORDER + 1))
        if violation < _CERTAIN:
            return [pattern, *(_pattern(higher, pattern[0]) for higher in reserve)]
        if violation < _PROMISING:
            return [pattern, *(_best_pattern(pair, mask, higher)[1] for higher in reserve)]
        if violation < best_violation - _MIN_IMPROVEMENT:
            best_violation, best_pattern = violation, pattern
        elif order >= len(best_pattern) + _PATIENCE:
            break
    return [best_pattern]


def _spurious_fault(line: SectionedLine, mask: Mask, results: Sequence[GoalResult]) -> str | None:
    """Reports a missed stop band that reaches towards a section's first resonance, along it or across it."""
    radians_per_hertz = line.lengths() / metres_per_radian(line, 1.0)
    along, across = np.pi / radians_per_hertz.max(), line.transverse_resonance()
    resonance = min(along, across)
    if all(results[band.index].met or band.high <= _NEAR_RESONANCE * resonance for band in mask.stops):
        return None
    if across < along:
        return (
            f"sections.{line.impedances().argmin()} resonates across its width near "
            f"{format_frequency(across, 2)}, and the stop band fails towards that spurious passband. Make "
            "the low sections narrower, use a thinner substrate, or end the stop band sooner."
        )
    return (
        f"sections.{radians_per_hertz.argmax()} is half a wave long near {format_frequency(resonance, 3)}, "
        "and the stop band fails towards that spurious passband. Make the high impedance higher and the low "
        "one lower, which shortens the sections, or end the stop band sooner."
    )

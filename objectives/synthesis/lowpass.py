"""Low-pass filters of `coaxial_line` and `microstrip_line`: the orders worth trying, and their starts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.network.sectioned_line import SectionedLine
from ..errors import StudyError, as_mapping
from ..goals.goal import Goal, GoalResult
from ..parsing.family import Family
from ..parsing.units import dimension_of, format_quantity
from .filter_base import (
    SYNTHESIZE,
    FilterSynthesis,
    check_fixed,
    first_member,
    length_range,
    mask_if_any,
    read_order,
    read_sample,
    request_schema,
    required_mask,
    ripple_frequencies,
    written_out,
)
from .lowpass_theory import LONGEST, MAX_ORDER, SHORTEST, fitted, high_sections, least_order, radian_lengths
from .mask import LOW_PASS, Mask
from .structures import Document, Structure
from .synthesis import Guidance

_SORTS = ("low", "high")
# An order whose circuit misses the mask by less than this strain may yet meet it as a part.
_PROMISING = 0.15
# Below this one the part will meet it too, so the orders in reserve need no study.
_SURE = -0.05
# This many orders are offered, in case the first ones fall short.
_OFFERED = 3
# The orders are given up after this many that fail to shrink the strain by this much.
_FRUITLESS, _GAIN = 4, 0.02
# Beyond this share of a half wave, a section's rejection gives way to its resonance.
_NEAR_RESONANCE = 0.7


def _sorts(order: int, first: int) -> list[int]:
    return [(first + index) % 2 for index in range(order)]


def _chain(pair: SectionedLine, sorts: list[int]) -> SectionedLine:
    return pair.replaced({"sections": tuple(pair.sections[sort] for sort in sorts)})


def _best_of_order(pair: SectionedLine, mask: Mask, order: int) -> tuple[float, list[int]]:
    """An odd order may begin with either sort. An even one has both, and is the same turned round."""
    chains = [_sorts(order, first) for first in range(1 + order % 2)]
    return min((fitted(_chain(pair, sorts), mask).strain, sorts) for sorts in chains)


def _worth_trying(pair: SectionedLine, mask: Mask) -> list[list[int]]:
    """The first chain whose circuit nearly meets the mask, and the next ones; else the closest."""
    # One order lower, since a passband that starts well above 0 Hz eases the mask.
    lowest = max(math.ceil(min(least_order(mask), MAX_ORDER + 1)) - 1, 1)
    closest: tuple[float, list[int]] = math.inf, _sorts(lowest, 0)
    for order in range(lowest, MAX_ORDER + 1):
        strain, sorts = _best_of_order(pair, mask, order)
        if strain < _PROMISING:
            later = range(order + 1, min(order + _OFFERED, MAX_ORDER + 1))
            if strain < _SURE:
                return [sorts, *(_sorts(each, sorts[0]) for each in later)]
            return [sorts, *(_best_of_order(pair, mask, each)[1] for each in later)]
        if strain < closest[0] - _GAIN:
            closest = strain, sorts
        elif order >= len(closest[1]) + _FRUITLESS:
            break
    return [closest[1]]


def _read_sections(request: Mapping[str, Any], size: str) -> list[Mapping[str, Any]]:
    for sort in _SORTS:
        where = (*SYNTHESIZE, sort)
        if not isinstance(request.get(sort), Mapping):
            raise StudyError(f"give the section of {sort} impedance, such as {{{size}: 2 mm}}", where)
        if "length" in request[sort]:
            remedy = "remove it, or list the sections yourself"
            raise StudyError(f"`synthesize` chooses this; {remedy}", (*where, "length"))
        check_fixed(request[sort], where)
    return [request[sort] for sort in _SORTS]


def _check_contrast(pair: SectionedLine, size: str) -> None:
    for sort, ohms, side in zip(_SORTS, pair.impedances(), (1, -1), strict=True):
        if side * ohms >= side * pair.impedance:
            raise StudyError(
                f"this section has {ohms:.4g} ohm, which is not {'below' if side > 0 else 'above'} "
                f"the ports' {pair.impedance:.4g} ohm; give a {'larger' if side > 0 else 'smaller'} {size}",
                (*SYNTHESIZE, sort),
            )


class LowPassSynthesis(FilterSynthesis):
    """`size` names the field that sets a section's impedance."""

    replaces = "sections"
    schema = request_schema({sort: {"type": "object"} for sort in _SORTS}, 1, MAX_ORDER)

    def __init__(self, size: str) -> None:
        self._size = size

    def orders(self, document: Document) -> Iterator[Structure]:
        request = as_mapping(document["device"]["synthesize"], SYNTHESIZE, (*_SORTS, "order"))
        if document["device"].get("sections") is not None:
            raise StudyError("`synthesize` lists the sections; remove one of the two", ("device", "sections"))
        fields, order = _read_sections(request, self._size), read_order(request, 1, MAX_ORDER)
        pair, limits = read_sample(
            document,
            {"sections": [{**each, "length": "1 m"} for each in fields]},
            {("sections", index): (sort,) for index, sort in enumerate(_SORTS)},
        )
        _check_contrast(pair, self._size)
        mask = required_mask(pair, limits, order, LOW_PASS)
        try:
            chains = [_best_of_order(pair, mask, order)[1]] if order else _worth_trying(pair, mask)
        except SolverError as error:
            raise StudyError(str(error), ("device",)) from None
        ranges = [
            length_range(SHORTEST * unit, LONGEST * unit) for unit in radian_lengths(pair, mask.edges[1])
        ]
        for sorts in chains:
            count = len(sorts)
            names = [f"length_{(min(k, count - 1 - k) if count % 2 else k) + 1}" for k in range(count)]
            sections = [{**fields[sort], "length": name} for sort, name in zip(sorts, names, strict=True)]
            variables = {name: ranges[sort] for sort, name in zip(sorts, names, strict=True)}
            yield Structure(written_out(document, {"sections": sections}, variables), {"order": count})

    def guidance(self, family: Family, goals: Sequence[Goal]) -> Guidance:
        from scipy.optimize import least_squares

        mask, member, space = mask_if_any(goals, LOW_PASS), first_member(family), family.space
        paths = [f"sections.{index}.length" for index in range(len(member.device.at("sections")))]
        cube = np.where(space.smooth, space.start(), space.to_cube(family.reference))
        point = space.to_points(cube, relaxed=True)[None]
        if not (
            mask and space.smooth.any() and member.slots.keys() >= {*paths} and family.geometry(point)[1][0]
        ):
            return Guidance()
        line: Any = next(member.batch(point).designs())
        if high_sections(line) is None or len(paths) > MAX_ORDER:
            return Guidance()
        try:
            wanted = fitted(line, mask).lengths
        except SolverError:
            return Guidance()
        used = {column for path in paths for column in member.slots[path].expression.columns}
        free = [column for column in sorted(used) if space.smooth[column]]

        def errors(values: Any) -> Any:
            cube[free] = values
            batch = member.batch(space.to_points(cube, relaxed=True)[None])
            return np.concatenate([batch.column(path) for path in paths]) / wanted - 1

        if free:
            cube[free] = least_squares(errors, np.full(len(free), 0.5), bounds=(0, 1), xtol=1e-5).x
        return Guidance([cube], ripple_frequencies(mask, len(paths)))

    def diagnosis(self, device: Any, goals: Sequence[Goal], results: Sequence[GoalResult]) -> list[str]:
        mask = mask_if_any(goals, LOW_PASS)
        if not mask or all(result.met for result in results) or high_sections(device) is None:
            return []
        count, reasons = len(device.sections), []
        if (needed := least_order(mask)) > count:
            remedy = "use more" if needed < MAX_ORDER else f"at most {MAX_ORDER} are synthesised"
            reasons.append(
                f"The mask needs at least {math.ceil(needed)} sections, and this filter has {count}; "
                f"{remedy}. A stop band further off, less rejection or less return loss needs fewer."
            )
        angles = device.lengths() / radian_lengths(device, 1.0)
        resonance = np.pi / angles.max()
        if any(
            band.high > _NEAR_RESONANCE * resonance and not results[band.index].met for band in mask.stops
        ):
            reasons.append(
                f"sections.{angles.argmax()} is half a wave long near "
                f"{format_quantity(resonance, dimension_of('Hz'), 3)}, and the stop band fails towards that "
                "spurious passband. Make the high impedance higher and the low one lower, which shortens the "
                "sections, or end the stop band sooner."
            )
        return reasons

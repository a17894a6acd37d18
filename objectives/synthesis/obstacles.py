"""Synthesises band-pass filters of `waveguide_obstacles` from a mask, and explains why a mask is missed.

This module reads `synthesize`, chooses the orders to try and lays out a symmetric filter of each. The theory
that gives the order and the start is in `cavities`.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...forward.core.constants import C0
from ...forward.core.spec import Floats
from ...forward.guide import Guide
from ...forward.obstacles.drawing import is_septum_filter
from ..errors import StudyError, as_keyword
from ..goals.goal import Goal, GoalResult
from ..goals.measures import FORMS, TINY
from ..parsing.family import Family
from . import septa
from .cavities import (
    SPURIOUS_ONSET,
    cavity_starts,
    centre_wavenumber,
    find_junctions,
    group_planes,
    ideal_order,
)
from .diagnosis import format_frequency, loss_fault, order_fault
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
from .mask import Mask, MaskBand
from .structures import Document, Structure
from .synthesis import SYNTHESIZE, Guidance
from .zeros import what_zeros_save

MAX_ORDER = 20
# For each type of obstacle: the field that the synthesis chooses, and its range in widths of the guide.
_SIZES = {
    "diaphragm": ("window", 0.02, 0.98),
    "post": ("diameter", 0.002, 0.75),
    "strip": ("width", 0.001, 0.9),
}
# The range of a cavity's length from face to face, in guide wavelengths. It is usually a little under a half.
_MIN_CAVITY, _MAX_CAVITY = 0.2, 0.55
# The field reaches far into the channels beside a septum, so the clear gap between two may be this short.
_MIN_GAP = 0.08
# Below the passband, real obstacles reject more than ideal inverters, by up to this fraction of the dB.
_EXTRA_REJECTION = 0.12
# Above the passband they reject less, which costs up to this many cavities plus this fraction of the order.
_SPARE_ORDERS, _SPARE_FRACTION = 2, 0.35
# Beyond this multiple of the passband's phase constant, their rejection may be any fraction of the ideal one.
_FAR_ABOVE = 1.25
# Design centring misses all limits alike. A passband missed by this factor more than that is out of tune.
_IN_TUNE = 1.25
# Below this multiple of the cutoff frequency, dispersion and loss grow quickly.
_NEAR_CUTOFF = 1.15
# A post or a strip narrower than this fraction of the guide, 0.2 mm in WR-90, is too fine to make.
_MIN_PRACTICAL_WIDTH = 0.009


class ObstacleSynthesis(FilterSynthesis):
    replaces = "obstacles"
    refuses = ("short", "load", "z", "window", "diameter")
    schema = request_schema(
        {
            "obstacle": {
                "type": "object",
                "properties": {"type": {"enum": list(_SIZES)}},
                "required": ["type"],
            }
        },
        1,
        MAX_ORDER,
    )

    def orders(self, document: Document, request: Document) -> Iterator[Structure]:
        obstacle, order = _read_obstacle(document["device"], request), read_order(request, 1, MAX_ORDER)
        field = _chosen_field(obstacle)
        device, limits = read_sample(
            document,
            {"obstacles": [{**obstacle, field: "1 nm"}]},
            {("obstacles", 0): ("obstacle",), ("obstacles",): ("obstacle",)},
        )
        mask, guide, part = self.required_mask(device, limits, order), device.guide, device.obstacles[0]
        wavelength = 2 * np.pi / centre_wavenumber(guide, mask)
        if field == "thickness":
            sizes = septa.length_limits(guide, part, mask)
            spacings = length_range(_MIN_GAP * wavelength, _MAX_CAVITY * wavelength)
        else:
            _, min_size, max_size = _SIZES[part.type]
            sizes = min_size * guide.a, max_size * (guide.a - 2 * abs(part.offset))
            # Spacings are between mid-planes, so they include one obstacle's thickness.
            thinnest, thickest = (0.0, sizes[1]) if part.type == "post" else (part.thickness, part.thickness)
            spacings = length_range(_MIN_CAVITY * wavelength + thinnest, _MAX_CAVITY * wavelength + thickest)
        counts = [order] if order else _orders_to_try(guide, mask)
        if field == "thickness" and not septa.forms_cavities(guide, part, mask):
            # No order can help, and one is enough for the diagnosis to say why.
            counts = counts[:1]
        for count in counts:
            yield _symmetric_filter(document, obstacle, count, length_range(*sizes), spacings)

    def theory_applies(self, device: Any, mask: Mask) -> bool:
        """The device must be a two-port of metal obstacles, and the whole mask must lie above its cutoff."""
        return (
            "s21" in device.measures()
            and all(part.type in _SIZES for part in device.obstacles)
            and all(band.low > device.guide.cutoff for band in (*mask.passes, *mask.stops))
        )

    def guidance_for_mask(self, family: Family, mask: Mask) -> Guidance:
        junctions = find_junctions(family, centre_wavenumber(family.device.at("guide"), mask))
        # A single cavity without a stop band is taken for a match, not for a filter.
        if (order := len(junctions) - 1) < (1 if mask.stops else 2):
            return Guidance()
        return Guidance(cavity_starts(family, junctions, mask), ripple_frequencies(mask, order))

    def diagnosis_of_design(
        self, family: Family, point: Floats, goals: Sequence[Goal], results: Sequence[GoalResult]
    ) -> list[str]:
        device = next(iter(family.devices(point).values()))
        synthesis = _SeptumSynthesis() if _has_septa(family, device) else self
        return synthesis.diagnosis(device, goals, results)

    def diagnosis_for_mask(self, device: Any, mask: Mask, results: Sequence[GoalResult]) -> list[str]:
        too_fine = ", ".join(
            f"obstacles.{index}"
            for index, part in enumerate(device.obstacles)
            if part.type != "diaphragm" and part.at(part.across) < _MIN_PRACTICAL_WIDTH * device.guide.a
        )
        if all(result.met for result in results):
            remedy = "with an `offset` towards the wall, or as diaphragms, they can be larger"
            advice = [f"Some parts are too fine to make ({too_fine}); {remedy}."] if too_fine else []
            return advice + what_zeros_save(mask)
        too_wide = (
            "The passband may be too wide for these obstacles, since even the slightest one reflects too "
            "much. Use diaphragms, thinner strips, or an `offset` towards the wall."
        )
        loss = loss_fault(device, mask, results) if device.guide.conductivity else None
        faults = (
            _guide_band_fault(device.guide, mask),
            *_rejection_faults(device, mask, results, _spurious_fault(device.guide, mask, results), not loss),
            loss,
            too_wide if too_fine else None,
        )
        causes = [fault for fault in faults if fault]
        # Alone, the word on zeros would take the place of the general advice for a missed mask.
        return causes + what_zeros_save(mask) if causes else []


class _SeptumSynthesis(ObstacleSynthesis):
    """The diagnosis of a filter of septa, whose limits and remedies are not those of other obstacles."""

    def diagnosis_for_mask(self, device: Any, mask: Mask, results: Sequence[GoalResult]) -> list[str]:
        if all(result.met for result in results):
            faults = [septa.etching_fault(device)]
        elif not septa.forms_cavities(device.guide, device.obstacles[0], mask):
            faults = [septa.channel_fault(device, mask, results)]
        elif too_wide := septa.bandwidth_fault(device, mask, results):
            # Such a filter is not in tune, so its rejection says nothing about its order.
            faults = [_guide_band_fault(device.guide, mask), too_wide]
        else:
            leak = septa.channel_fault(device, mask, results)
            loss = loss_fault(device, mask, results) if device.guide.conductivity else None
            _, too_few = _rejection_faults(device, mask, results, leak, not (leak or loss))
            faults = [_guide_band_fault(device.guide, mask), leak, too_few, loss]
        return [fault for fault in faults if fault]


def _has_septa(family: Family, device: Any) -> bool:
    """Whether the obstacles are strips of one width and offset, which are long or whose lengths are free."""
    member = first_member(family)
    parts, free = device.obstacles, {path.rpartition(".")[2] for path in member.varying_fields}
    return (
        all(part.type == "strip" for part in parts)
        and len({(part.width, part.offset) for part in parts}) == 1
        and ("thickness" in free or is_septum_filter(device))
        and not free & {"width", "offset"}
    )


def _read_obstacle(device: Document, request: Document) -> dict[str, Any]:
    """The fields that all the filter's obstacles share, checked against what the synthesis chooses itself."""
    for key in ("obstacles", "short", "load"):
        if device.get(key) is not None:
            raise StudyError(
                f"`synthesize` lists the obstacles of a two-port filter; remove {key}", ("device", key)
            )
    raw, where = request.get("obstacle"), (*SYNTHESIZE, "obstacle")
    if not isinstance(raw, Mapping) or "type" not in raw:
        raise StudyError("give an obstacle, such as {type: diaphragm, thickness: 1 mm}", where)
    obstacle = {**raw, "type": as_keyword(raw["type"], (*where, "type"), _SIZES)}
    if obstacle["type"] == "strip" and ("width" in obstacle) == ("thickness" in obstacle):
        raise StudyError(
            "give a strip either `width` or `thickness`, and `synthesize` chooses the other: `width` is the "
            "gauge of a septum's foil, and `thickness` is that of a strip across the guide",
            (*where, "width") if "width" in obstacle else where,
        )
    if chosen := obstacle.keys() & {_chosen_field(obstacle), "z"}:
        raise StudyError(
            "`synthesize` chooses this; remove it, or list the obstacles yourself", (*where, chosen.pop())
        )
    check_fixed(obstacle, where)
    return obstacle


def _chosen_field(obstacle: Document) -> str:
    """The size that the synthesis chooses. A strip of a given width is a septum, whose length is chosen."""
    if obstacle["type"] == "strip" and "width" in obstacle:
        return "thickness"
    return _SIZES[obstacle["type"]][0]


def _orders_to_try(guide: Guide, mask: Mask) -> range:
    """The orders from a little below the ideal one to well above it."""
    # No order rejects a spurious passband. The design that comes closest is one for the rest of the mask.
    reach = math.inf if ideal_order(guide, mask) <= MAX_ORDER else SPURIOUS_ONSET
    lowest, ideal = (
        min(ideal_order(guide, mask, slack, reach), MAX_ORDER) for slack in (_EXTRA_REJECTION, 0.0)
    )
    highest = math.ceil(ideal * (1 + _SPARE_FRACTION)) + _SPARE_ORDERS
    top = guide.wavenumber(np.array([max(band.high for band in mask.stops)]))[0]
    if top > _FAR_ABOVE * centre_wavenumber(guide, mask):
        highest = MAX_ORDER
    return range(math.ceil(lowest), min(highest, MAX_ORDER) + 1)


def _symmetric_filter(
    document: Document, obstacle: Document, order: int, size_range: Document, spacing_range: Document
) -> Structure:
    """The study of `order` cavities, in which each mirrored pair of sizes or spacings is one variable.

    Septa are spaced by their clear gaps, so that a `resolution` puts every edge of the foil on its grid.
    """
    field = _chosen_field(obstacle)
    between = "gap" if field == "thickness" else "spacing"
    sizes = [f"{field}_{min(n, order - n) + 1}" for n in range(order + 1)]
    spacings = [f"{between}_{min(n, order - 1 - n) + 1}" for n in range(order)]
    variables = dict.fromkeys(sizes, size_range) | dict.fromkeys(spacings, spacing_range)
    obstacles = []
    for n, size in enumerate(sizes):
        terms = [*sizes[:n], *spacings[:n], f"{size}/2"] if field == "thickness" else spacings[:n]
        obstacles.append({**obstacle, field: size, "z": " + ".join(terms) or "0 mm"})
    return filter_structure(document, order, {"obstacles": obstacles}, variables)


def _guide_band_fault(guide: Guide, mask: Mask) -> str | None:
    """Reports a passband that is too near the guide's cutoff, or in which TE20 propagates."""
    (low, high), lowest, highest = mask.edges, _NEAR_CUTOFF * guide.cutoff, 2 * guide.cutoff
    if lowest <= low and high < highest:
        return None
    return (
        f"The passband is not within the guide's band of about {format_frequency(lowest)} to "
        f"{format_frequency(highest)}; choose a {'smaller' if high >= highest else 'larger'} guide."
    )


def _rejection_faults(
    device: Any, mask: Mask, results: Sequence[GoalResult], spurious: str | None, extrapolate: bool
) -> list[str | None]:
    """Reports too few cavities, and the fault `spurious` if more cavities would not overcome it.

    `extrapolate` says that this filter's rejection is a guide to that of a larger one. It is not if the
    search gave up rejection for less loss, or where the wave leaks past septa.
    """
    guide, planes = device.guide, np.array([[part.z] for part in device.obstacles])
    order = len(group_planes(planes, centre_wavenumber(guide, mask))) - 1
    needed = ideal_order(guide, mask)
    # Rejection can be extrapolated from this filter only to one of a like size.
    if needed <= 2 * order and extrapolate:
        needed = max(needed, _extrapolated_order(order, mask, results))
    spurious = spurious if needed > MAX_ORDER else None
    too_few = order_fault(
        needed=ideal_order(guide, mask, reach=SPURIOUS_ONSET) if spurious else needed,
        order=order,
        max_order=MAX_ORDER,
        message="The mask needs {estimate}, and this filter has {order} cavities; {remedy}, or ask for less "
        "rejection or return loss.",
        remedy="try that order",
        remedy_above_max=f"at most {MAX_ORDER} are synthesised, so move the stop band away",
    )
    return [spurious, too_few]


def _extrapolated_order(order: int, mask: Mask, results: Sequence[GoalResult]) -> float:
    """The order at which this filter's own rejection would meet the stop bands, or 0 if it cannot tell.

    Since |S11/S21| = ε·cosh(n·acosh Ω), the quantity acosh(|S11/S21|/ε) is proportional to the order n. That
    holds only for a filter that is in tune, so its passband must not be missed by more than its stop band.
    """

    def magnitude(band: MaskBand) -> float:
        value = results[band.index].value
        return math.nan if value is None else float(FORMS[band.goal.measure.form].inverse(np.float64(value)))

    def shortfall(band: MaskBand) -> float:
        """The factor by which |S11/S21| of a lossless filter would miss the band's limit."""
        size = np.clip(magnitude(band), TINY, 1 - 1e-12)
        ratio = size / math.sqrt(1 - size**2)
        characteristic = ratio if band.goal.measure.is_reflection else 1 / ratio
        return band.characteristic / characteristic if band.is_stop else characteristic / band.characteristic

    # A limit on the passband's loss may be missed through dissipation, which says nothing of the tuning.
    detuning = max((shortfall(band) for band in mask.passes if not band.limits_loss), default=1.0)
    orders = [0.0]
    for band in mask.stops:
        wanted = band.characteristic / mask.ripple_factor
        if wanted > 1 and shortfall(band) > max(1.0, detuning / _IN_TUNE):
            reached = wanted / shortfall(band)
            orders.append(order * math.acosh(wanted) / math.acosh(reached) if reached > 1 else math.inf)
    return max(orders)


def _spurious_fault(guide: Guide, mask: Mask, results: Sequence[GoalResult]) -> str | None:
    """Reports a stop band that is missed near the frequency at which the cavities are a whole wave long."""
    centre = centre_wavenumber(guide, mask)
    for worst in (results[band.index].frequency for band in mask.stops if not results[band.index].met):
        if worst and guide.wavenumber(np.array([worst]))[0] > SPURIOUS_ONSET * centre:
            second = math.hypot(guide.cutoff, 2 * centre * C0 / (2 * np.pi))
            return (
                f"A spurious passband, the cavities' second resonance at about {format_frequency(second)}, "
                f"spoils the stop band near {format_frequency(worst)}. End the stop band lower, add a "
                "low-pass filter, or choose a larger guide."
            )
    return None

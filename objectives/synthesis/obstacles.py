"""Band-pass filters of `waveguide_obstacles`: the orders worth trying, and their starts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...forward.guide import Guide
from ..errors import StudyError, as_mapping, as_word
from ..goals.goal import Goal, GoalResult
from ..parsing.family import Family
from .cavities import junctions, synthesised_starts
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
from .mask import Mask
from .order_estimate import MAX_ORDER, centre_wavenumber, ideal_order, reasons_missed, slender_parts
from .structures import Document, Structure
from .synthesis import Guidance

# The field that is chosen for each type, and its range in widths of the guide.
_SIZES = {
    "diaphragm": ("window", 0.02, 0.98),
    "post": ("diameter", 0.002, 0.75),
    "strip": ("width", 0.001, 0.9),
}
# From face to face, in guide wavelengths; a cavity is a little under a half.
_SHORTEST, _LONGEST = 0.2, 0.55
# Real obstacles beat the ideal inverter by up to this share of an attenuation in dB, below the passband.
_LUCK = 0.12
# Above it they fall short, by up to this many cavities and this share of the order.
_SPARE_ORDERS, _SPARE_SHARE = 2, 0.35


def _listed(
    document: Document, obstacle: Mapping[str, Any], order: int, sizes: Any, spacings: Any
) -> Document:
    """The study of a symmetric chain of `order` cavities, with a variable for each size and spacing."""
    field = _SIZES[obstacle["type"]][0]
    size_names = [f"{field}_{min(n, order - n) + 1}" for n in range(order + 1)]
    spacing_names = [f"spacing_{min(n, order - 1 - n) + 1}" for n in range(order)]
    variables = dict.fromkeys(size_names, sizes) | dict.fromkeys(spacing_names, spacings)
    obstacles = [
        {**obstacle, field: name, "z": " + ".join(spacing_names[:n]) or "0 mm"}
        for n, name in enumerate(size_names)
    ]
    return written_out(document, {"obstacles": obstacles}, variables)


def _read_request(device: Mapping[str, Any]) -> tuple[dict[str, Any], int | None]:
    """The obstacle's fixed fields, and the order if one is given."""
    raw = as_mapping(device["synthesize"], SYNTHESIZE, ("obstacle", "order"))
    for key in ("obstacles", "short", "load"):
        if device.get(key) is not None:
            raise StudyError(
                f"`synthesize` lists the obstacles of a two-port filter; remove {key}", ("device", key)
            )
    where = (*SYNTHESIZE, "obstacle")
    if not isinstance(raw.get("obstacle"), Mapping) or "type" not in raw["obstacle"]:
        raise StudyError("give an obstacle, such as {type: diaphragm, thickness: 1 mm}", where)
    obstacle = {**raw["obstacle"], "type": as_word(raw["obstacle"]["type"], (*where, "type"), _SIZES)}
    for key in obstacle.keys() & {_SIZES[obstacle["type"]][0], "z"}:
        raise StudyError(
            "`synthesize` chooses this; remove it, or list the obstacles yourself", (*where, key)
        )
    check_fixed(obstacle, where)
    return obstacle, read_order(raw, 1, MAX_ORDER)


class ObstacleSynthesis(FilterSynthesis):
    replaces = "obstacles"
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

    def orders(self, document: Document) -> Iterator[Structure]:
        obstacle, order = _read_request(document["device"])
        sample = {"obstacles": [{**obstacle, _SIZES[obstacle["type"]][0]: "1 nm"}]}
        device, limits = read_sample(
            document, sample, {("obstacles", 0): ("obstacle",), ("obstacles",): ("obstacle",)}
        )
        mask, guide, part = required_mask(device, limits, order), device.guide, device.obstacles[0]
        _, least, most = _SIZES[obstacle["type"]]
        sizes = least * guide.a, most * (guide.a - 2 * abs(part.offset))
        wavelength = 2 * np.pi / centre_wavenumber(guide, mask)
        thickness = (0.0, sizes[1]) if part.type == "post" else (part.thickness,) * 2
        spacings = _SHORTEST * wavelength + thickness[0], _LONGEST * wavelength + thickness[1]
        for count in [order] if order else self._worth_trying(guide, mask):
            yield Structure(
                _listed(document, obstacle, count, length_range(*sizes), length_range(*spacings)),
                {"order": count},
            )

    def _worth_trying(self, guide: Guide, mask: Mask) -> range:
        lucky, ideal = (min(ideal_order(guide, mask, slack), MAX_ORDER) for slack in (_LUCK, 0.0))
        return range(
            math.ceil(lucky), min(math.ceil(ideal * (1 + _SPARE_SHARE)) + _SPARE_ORDERS, MAX_ORDER) + 1
        )

    def guidance(self, family: Family, goals: Sequence[Goal]) -> Guidance:
        device: Any = family.device
        if not (mask := _mask_of(device, goals)) or not family.space.smooth.any():
            return Guidance()
        groups = junctions(family, centre_wavenumber(device.guide, mask))
        if len(groups) < 2 or not (mask.stops or len(groups) > 2):
            return Guidance()
        return Guidance(synthesised_starts(family, groups, mask), ripple_frequencies(mask, len(groups) - 1))

    def diagnosis(self, device: Any, goals: Sequence[Goal], results: Sequence[GoalResult]) -> list[str]:
        mask = _mask_of(device, goals)
        if mask and not all(result.met for result in results):
            return reasons_missed(device, mask, results)
        slender = ", ".join(f"obstacles.{index}" for index in slender_parts(device)) if mask else ""
        remedy = "with an `offset` towards the wall, or as diaphragms, they can be larger"
        return [f"Some parts are too fine to make ({slender}); {remedy}."] if slender else []


def _mask_of(device: Any, goals: Sequence[Goal]) -> Mask | None:
    """None unless the device is a two-port of metal obstacles, and the goals a mask above its cutoff."""
    if "s21" not in device.measures() or any(part.type not in _SIZES for part in device.obstacles):
        return None
    if not (mask := mask_if_any(goals)):
        return None
    return mask if min(band.low for band in (*mask.passes, *mask.stops)) > device.guide.cutoff else None

"""Synthesises a cooled, tunable ferrite filter from its three materials and its goals.

Each plate lies between two channels, and each channel behind a wall. Such cells follow each other with air
between them, and the filter is symmetric. This module chooses the numbers of plates to try, and ranges that
scale with the wavelength. `ferrite_start` finds the start, and `ferrite_diagnosis` explains a missed spec.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...forward.core.constants import C0
from ...forward.core.spec import Floats
from ..errors import StudyError, Where, as_mapping, errors_at
from ..goals.goal import Goal, GoalResult
from ..parsing.expressions import read_constant
from ..parsing.family import Family
from ..parsing.scope import Scope, read_scopes
from ..parsing.units import LENGTH, dimension_of, write_quantity
from .filter_base import (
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
from .synthesis import SYNTHESIZE, Guidance, Synthesis

if TYPE_CHECKING:
    from ...forward.ferrite import Ferrite, FerriteFilter

MAX_PLATES = 4
BIAS = "bias"
_MATERIALS = {
    "plate": "{material: yig, ferrite: {ms: 140 kA/m, linewidth: 2.4 kA/m}}",
    "wall": "{material: quartz}",
    "channel": "{eps_r: 2.1, coolant: {...}}",
}
# The largest size of each kind, in free-space wavelengths. An empty section 0.5 wide would propagate.
_MAX_SIZES = {"wall": 0.1, "channel": 0.07, "spacing": 0.6, "lead": 0.3}
_MAX_WIDTH = 0.46
# The default `min_thickness`, in free-space wavelengths, which is 0.3 mm at 10 GHz.
_MIN_THICKNESS = 0.01
# A bias keeps the ferrite's lossy band this share away from every frequency that the goals name.
_BAND_CLEARANCE = 0.01
# Without `max_field`, a bias above resonance may reach this multiple of the resonant field.
_MAX_OVER_RESONANCE = 4.0
# A bias below resonance is preferred if its range is at least this share of the saturation magnetisation.
_MIN_USEFUL_RANGE = 0.2
# A real filter's skirts may give this share more dB than Chebyshev's, so fewer plates may do.
_EXTRA_REJECTION = 0.1
# Behind only a wall and a channel, a plate has about this external Q. Within the factor, both layouts are
# tried.
_WALL_Q, _Q_SPREAD = 40.0, 2.5


class FerriteSynthesis(Synthesis):
    replaces, also_chooses = "layers", ("section_width",)
    refuses = ("thickness", "internal_field", "applied_field")
    schema = request_schema(dict.fromkeys(_MATERIALS, {"type": "object"}), 1, MAX_PLATES)
    schema["properties"] |= dict.fromkeys(("min_thickness", "max_field"), {"type": ["string", "number"]})

    def structures(self, document: Document) -> Iterator[Structure]:
        from .ferrite_start import masks_by_state

        if "synthesize" not in document["device"]:
            yield Structure(document)
            return
        request = as_mapping(document["device"]["synthesize"], SYNTHESIZE, self.schema["properties"])
        materials, scopes = _read_materials(document, request), read_scopes(document)
        cell = [_layer(materials, name, "1 mm", "0 A/m") for name in ("wall", "channel", "plate")]
        sources: dict[Where, Where] = {
            ("layers", index): (name,) for index, name in enumerate(("wall", "channel", "plate"))
        }
        sample, limits = read_sample(
            {**document, "temperature": None}, {"section_width": "1 nm", "layers": cell}, sources
        )
        masks = masks_by_state(limits, [scope.state for scope in scopes])
        spans = _spans_by_state(sample, limits)
        bounds = {
            key: _read_bound(request, key, unit, scopes[0])
            for key, unit in (("min_thickness", "m"), ("max_field", "A/m"))
        }
        spans = {scope.state: spans.get(scope.state) or next(iter(spans.values())) for scope in scopes}
        biases = bias_ranges(sample.layers[2].ferrite, spans, bounds["max_field"])
        ranges = _size_ranges(sample, masks, bounds["min_thickness"])
        order = read_order(request, 1, MAX_PLATES)
        if biases is None:
            # No filter can work. The simplest is still solved, so that the result can say why.
            biases = dict.fromkeys(spans, (0.0, bounds["max_field"] or 0.0))
            yield _symmetric_filter(document, materials, order or 1, False, ranges, biases)
            return
        for count in [order] if order else range(min(fewest_plates(masks), MAX_PLATES), MAX_PLATES + 1):
            for has_leads in _lead_options(masks, count):
                yield _symmetric_filter(document, materials, count, has_leads, ranges, biases)

    def guidance(self, family: Family, goals: Sequence[Goal]) -> Guidance:
        from .ferrite_start import fit_filter, masks_by_state

        order = len(family.device.at("plates"))
        if not (order and family.space.smooth.any() and family.device.has_coarse_model()):
            return Guidance()
        try:
            masks = masks_by_state(goals, list(family.trees))
        except StudyError:
            return Guidance()
        # The other temperatures only shift the response a little, which centring takes care of.
        drawn = {state: masks[state] for state in family.drawn_devices(family.reference) if state in masks}
        frequencies = {
            key: grid for mask in masks.values() for key, grid in ripple_frequencies(mask, order).items()
        }
        return Guidance([fit.cube for fit in fit_filter(family, goals, drawn)], frequencies)

    def diagnosis_of_design(
        self, family: Family, point: Floats, goals: Sequence[Goal], results: Sequence[GoalResult]
    ) -> list[str]:
        from .ferrite_diagnosis import diagnose

        return diagnose(family, point, goals, results)


def _read_materials(document: Document, request: Document) -> dict[str, Document]:
    for key in ("layers", "section_width"):
        if document["device"].get(key) is not None:
            raise StudyError(
                "`synthesize` chooses this; remove it, or list the layers yourself", ("device", key)
            )
    if BIAS in read_scopes(document)[0].known():
        raise StudyError(
            f"`synthesize` uses the name {BIAS} for a variable of its own; choose another", SYNTHESIZE
        )
    return {name: _read_material(name, request.get(name)) for name in _MATERIALS}


def _read_material(name: str, raw: Any) -> Document:
    where, example = (*SYNTHESIZE, name), _MATERIALS[name]
    if not isinstance(raw, Mapping):
        raise StudyError(f"give the {name} as a layer without a thickness, such as {example}", where)
    check_fixed(raw, where)
    for key, owner in (("ferrite", "plate"), ("coolant", "channel")):
        if name != owner and key in raw:
            raise StudyError(f"`{key}` belongs to the {owner}; remove it", where)
        if name == owner and not isinstance(raw.get(key), Mapping):
            raise StudyError(f"`{key}` belongs to the {owner}; give its values, as in {example}", where)
        check_fixed(raw.get(key, {}), (*where, key))
    for key in FerriteSynthesis.refuses:
        if key in raw or key in raw.get("ferrite", ()):
            raise StudyError(f"`synthesize` chooses the {key}; remove it", where)
    return raw


def _read_bound(request: Document, key: str, unit: str, scope: Scope) -> float | None:
    if request.get(key) is None:
        return None
    value = read_constant(request[key], unit, (*SYNTHESIZE, key), scope).constant
    if value <= 0:
        raise StudyError("it must be above 0; give a larger value, or remove it", (*SYNTHESIZE, key))
    return value


def _spans_by_state(sample: "FerriteFilter", limits: Sequence[Goal]) -> dict[str, tuple[float, float]]:
    """The lowest and the highest frequency that the limits name in each state, checked against the feed."""
    ends: dict[str, list[float]] = {}
    for goal in limits:
        for state, span in goal.spans.items():
            if span:
                with errors_at(goal.where):
                    sample.check_frequencies(np.array(span.ends))
                ends.setdefault(state, []).extend(span.ends)
    return {state: (min(found), max(found)) for state, found in ends.items()}


def bias_ranges(
    ferrite: "Ferrite", spans: Mapping[str, tuple[float, float]], max_field: float | None
) -> dict[str, tuple[float, float]] | None:
    """Each state's range of internal field in A/m, such that the ferrite's lossy band misses its frequencies.

    That band runs from the resonance at f_H to the end of the surface waves at f_H + f_M. It may lie below
    the frequencies, which needs a weak field and a small magnetisation, or above them, which needs a strong
    field. Returns None if neither fits.
    """
    per_field, strongest = ferrite.gyromagnetic_ratio, max_field or math.inf
    below = {
        state: (0.0, min((1 - _BAND_CLEARANCE) * low / per_field - ferrite.ms, strongest))
        for state, (low, _) in spans.items()
    }
    above = {
        state: (
            (1 + _BAND_CLEARANCE) * high / per_field,
            min(_MAX_OVER_RESONANCE * high / per_field + ferrite.ms, strongest),
        )
        for state, (_, high) in spans.items()
    }
    room_below, room_above = (min(high - low for low, high in each.values()) for each in (below, above))
    if room_above > 0 and room_below < min(_MIN_USEFUL_RANGE * ferrite.ms, room_above):
        return above
    return below if room_below > 0 else None


def fewest_plates(masks: Mapping[str, Mask]) -> int:
    """The order at which a Chebyshev response about meets every state's mask. It may be far above 4."""

    def order(mask: Mask) -> float:
        low, high = mask.edges
        return mask.chebyshev_order(lambda f: (f - low * high / f) / (high - low), _EXTRA_REJECTION)

    return math.ceil(min(max(map(order, masks.values())), 99))


def _lead_options(masks: Mapping[str, Mask], order: int) -> list[bool]:
    """Whether to begin and end with a lead: an empty length that weakens the coupling to the feed."""
    external_q = max(mask.prototype(order)[1] / mask.fractional_bandwidth for mask in masks.values())
    if _WALL_Q / _Q_SPREAD < external_q < _WALL_Q * _Q_SPREAD:
        return [external_q > _WALL_Q, external_q <= _WALL_Q]
    return [external_q > _WALL_Q]


def _size_ranges(
    sample: "FerriteFilter", masks: Mapping[str, Mask], min_thickness: float | None
) -> dict[str, Document]:
    """The range of each kind of size. A plate over half a wavelength thick would resonate again."""
    wavelength = C0 / max(mask.edges[1] for mask in masks.values())
    in_plate = wavelength / math.sqrt(sample.layers[2].eps_r)
    # A design often ends on this bound, so the default is a round figure that a workshop can make.
    thinnest = min_thickness or float(f"{_MIN_THICKNESS * wavelength:.1g}")
    largest = {name: share * wavelength for name, share in _MAX_SIZES.items()} | {"plate": in_plate / 2}
    widest = min(_MAX_WIDTH * wavelength, 0.99 * sample.feed.a)
    ranges: dict[str, Document] = {"section_width": length_range(min(in_plate, widest) / 2, widest)}
    for name, size in largest.items():
        ranges[name] = length_range(thinnest, max(size, 2 * thinnest)) | {
            "min": write_quantity(thinnest, LENGTH)
        }
    return ranges


def _layer(materials: Mapping[str, Document], kind: str, thickness: str, bias: str = BIAS) -> dict[str, Any]:
    layer = {**materials.get(kind, {"eps_r": 1}), "thickness": thickness}
    if kind == "plate":
        layer["ferrite"] = {**layer["ferrite"], "internal_field": bias}
    return layer


def _symmetric_filter(
    document: Document,
    materials: Mapping[str, Document],
    order: int,
    has_leads: bool,
    ranges: Mapping[str, Document],
    biases: Mapping[str, tuple[float, float]],
) -> Structure:
    """The study of `order` plates, in which each mirrored pair of layers has one variable."""
    kinds = ["wall", "channel", "plate", "channel", "wall", "spacing"] * order
    kinds = ["lead", *kinds[:-1], "lead"] if has_leads else kinds[:-1]
    half = [f"{kind}_{kinds[: n + 1].count(kind)}" for n, kind in enumerate(kinds[: (len(kinds) + 1) // 2])]
    names = [*half, *half[-2::-1]]
    variables = {"section_width": ranges["section_width"]} | {
        n: ranges[k] for n, k in zip(half, kinds, strict=False)
    }
    fields = {
        state: {
            side: write_quantity(float(f"{end:.6g}"), dimension_of("A/m"))
            for side, end in zip(("min", "max"), ends, strict=True)
        }
        for state, ends in biases.items()
    }
    if "" in fields:
        variables[BIAS] = fields[""]
    else:
        document = {
            **document,
            "states": {s: {**own, BIAS: fields[str(s)]} for s, own in document["states"].items()},
        }
    layers = [_layer(materials, kind, name) for kind, name in zip(kinds, names, strict=True)]
    structure = filter_structure(
        document, order, {"section_width": "section_width", "layers": layers}, variables
    )
    return structure._replace(labels={"order": order, "layers": len(layers)})

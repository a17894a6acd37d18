"""Synthesises a `coupling_matrix` from a mask, and explains why a mask is missed.

This module reads `synthesize` and writes a study for each filter that `matrix_design` offers, in which the
filter's couplings are free about their synthesised values.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...forward.coupled.topology import zero_count
from ..errors import StudyError, Where
from ..goals.goal import GoalResult
from ..parsing.documents import value_at
from ..parsing.family import Family
from ..parsing.template import read_fixed
from ..parsing.units import dimension_of, write_quantity
from .diagnosis import loss_fault
from .filter_base import FilterSynthesis, filter_structure, read_sample, request_schema
from .mask import Mask
from .matrix_design import Design, MatrixRequest, band_frequencies, designs_to_try
from .matrix_entries import with_free_entries_once, with_mirror_entries
from .structures import Document, Structure
from .synthesis import SYNTHESIZE, Guidance
from .zeros import MAX_ORDER, USUAL_ZEROS, format_filter, most_zeros, placements, simplest_filter

# A coupling may move by this fraction of itself, and a resonator's own entry by this much.
_COUPLING_RANGE, _TUNING_RANGE = 0.5, 0.5
# The centre and the bandwidth are written to this fraction of the bandwidth, or finer.
_BAND_STEP = 1e-4
# Any valid filter serves to read the rest of the study.
_SAMPLE = {"centre": "1 GHz", "bandwidth": "1 MHz", "matrix": [[0, 1, 0], [1, 0, 1], [0, 1, 0]]}


class MatrixSynthesis(FilterSynthesis):
    replaces = "matrix"
    also_chooses = ("centre", "bandwidth")
    schema = request_schema({}, 1, MAX_ORDER)
    schema["properties"] |= {
        "zeros": {"type": "integer", "minimum": 0, "maximum": MAX_ORDER - 2},
        "topology": {"enum": ["folded", "cascade"]},
    }

    def structures(self, document: Document) -> Iterator[Structure]:
        if "synthesize" in document["device"]:
            return super().structures(document)
        return iter([Structure(with_free_entries_once(document))])

    def written_out(self, design: Document) -> Document:
        return with_mirror_entries(design)

    def orders(self, document: Document, request: Document) -> Iterator[Structure]:
        for key in _SAMPLE:
            if document["device"].get(key) is not None:
                raise StudyError(
                    f"`synthesize` chooses this from the goals; remove {key}, or list the matrix yourself",
                    ("device", key),
                )
        wanted = read_fixed(MatrixRequest, request, SYNTHESIZE)
        device, limits = read_sample(document, _SAMPLE, {})
        mask = self.required_mask(device, limits, wanted.order)
        check_request(wanted, mask, SYNTHESIZE)
        if device.unloaded_q:
            document = _matched_at_both_ports(document, mask)
        for design in designs_to_try(mask, wanted, device.unloaded_q):
            yield _free_filter(document, design, wanted.topology)

    def guidance_for_mask(self, family: Family, mask: Mask) -> Guidance:
        order = len(family.device.at("matrix")) - 2
        frequencies: dict[tuple[int, str], Floats] = {}
        for band in (band for band in (*mask.passes, *mask.stops) if band.low < band.high):
            frequencies[band.index, band.state] = band_frequencies(mask, band, order)[1:-1] / band.scale
        return Guidance([family.space.start()], frequencies)

    def diagnosis_for_mask(self, device: Any, mask: Mask, results: Sequence[GoalResult]) -> list[str]:
        if all(results[band.index].met for band in (*mask.passes, *mask.stops)):
            return []
        faults = _size_fault(device, mask), loss_fault(device, mask, results) if device.unloaded_q else None
        return [fault for fault in faults if fault]


def check_request(request: MatrixRequest, mask: Mask, where: Where) -> None:
    """Raises StudyError if the zeros that the `synthesize` section at `where` asks for cannot be placed."""
    if not request.zeros:
        return
    if not mask.stops:
        raise StudyError(
            "zeros are placed in the stop bands, and the goals name none; add "
            "{require: insertion_loss, band: [f1, f2], at_least: 40 dB}, or remove this",
            (*where, "zeros"),
        )
    order = request.order or MAX_ORDER
    if request.zeros > (most := most_zeros(order, request.topology)):
        raise StudyError(
            f"a {request.topology} filter of order {order} has at most {most}; ask for fewer zeros"
            + (", or for a higher order" if order < MAX_ORDER else ""),
            (*where, "zeros"),
        )


def _matched_at_both_ports(document: Document, mask: Mask) -> Document:
    """The study with its limits on one port's reflection repeated for the other, unless it limits both.

    A lossless filter reflects alike at both ports. With loss, a search would buy return loss at one port with
    10 dB or more at the other.
    """
    limits = {band.index: band.goal for band in mask.passes if band.goal.measure.is_reflection}
    others = {"s11", "s22"} - {limit.measure.source for limit in limits.values()}
    if len(others) != 1:
        return document
    measure, goals = f"{others.pop()}_db", list(document["goals"])
    for limit in limits.values():
        where = {
            key: raw
            for key, raw in value_at(document, limit.where).items()
            if key in ("band", "at", "states")
        }
        level = 20 * np.log10(limit.magnitude_bound)
        # The name tells the user why the result has a goal that the study lacks.
        name = f"{measure} at most {level:.4g} dB, added by synthesize"
        if len(limits) > 1:
            name += f" for {limit.name}"
        goals.append({"name": name, "require": measure, **where, "at_most": f"{level:.9g} dB"})
    return {**document, "goals": goals}


def _free_filter(document: Document, design: Design, topology: str) -> Structure:
    """The study in which each entry of the design's matrix is a variable, such as `m_1_2`.

    Entries that are equal when the filter is turned end for end share a variable, so that a symmetric filter
    stays so.
    """
    matrix, (centre, bandwidth), last = design.matrix(topology), design.band, design.order + 1
    rows: list[list[Any]] = [[0] * len(matrix) for _ in matrix]
    variables: dict[str, Any] = {}
    for i, j in np.argwhere(np.triu(matrix)).tolist():
        value, name = float(matrix[i, j]), rows[last - j][last - i]
        if not name or abs(value - matrix[last - j, last - i]) > 1e-9:
            name, reach = f"m_{i}_{j}", _TUNING_RANGE if i == j else _COUPLING_RANGE * abs(value)
            low, high = (float(f"{end:.3g}") for end in (value - reach, value + reach))
            variables[name] = {"min": low, "max": high, "start": float(f"{value:.7g}")}
        rows[i][j] = rows[j][i] = name

    def frequency(value: float) -> str | float:
        digits = -int(np.floor(np.log10(_BAND_STEP * bandwidth)))
        return write_quantity(round(value, digits), dimension_of("Hz"))

    fields: dict[str, Any] = {"centre": frequency(centre), "bandwidth": frequency(bandwidth), "matrix": rows}
    if not np.diag(matrix).any():
        # The resonators are tuned alike and stay so, which leaves the centre to move the band.
        reach = min(bandwidth, centre) / 4
        ends = {"min": frequency(centre - reach), "max": frequency(centre + reach)}
        fields["centre"] = {**ends, "start": fields["centre"]}
    structure = filter_structure(document, design.order, fields, variables)
    return structure._replace(labels={**structure.labels, "zeros": len(design.zeros)})


def _size_fault(device: Any, mask: Mask) -> str | None:
    """Reports that the filter has too few resonators, or too few zeros for its order."""
    order, count = device.order, zero_count(device.array() != 0)
    if placements(mask, order, count)[0].margin >= 0:
        return None
    has = f"this one has {format_filter(order, count)}"
    if simplest := simplest_filter(mask):
        return (
            f"A lossless folded filter needs about {format_filter(*simplest)} for this mask, and {has}; "
            "try those, or ask for less rejection or return loss."
        )
    return (
        f"The mask needs more than {format_filter(MAX_ORDER, USUAL_ZEROS)}, and {has}; "
        "move the stop band away, ask for less rejection, or give more `zeros`."
    )

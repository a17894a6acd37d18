"""What every filter's synthesis does with a study: read its mask, and write its parts out."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ..errors import StudyError, Where, as_list, as_mapping, errors_at
from ..goals.goal import Goal
from ..goals.reader import MAX_GOALS, read_goal
from ..parsing.expressions import read_count
from ..parsing.family import Family, Member
from ..parsing.frequencies import band_grid
from ..parsing.scope import read_scopes
from ..parsing.template import read_device
from ..parsing.units import LENGTH, write_quantity
from ..parsing.variables import Space, is_variable
from .mask import Mask, read_mask
from .structures import Document, Structure
from .synthesis import Synthesis

SYNTHESIZE: Where = ("device", "synthesize")
# A peak between these samples is then missed by at most 2%.
_SAMPLES_PER_RIPPLE = 8


class FilterSynthesis(Synthesis, ABC):
    """Offers orders where the study asks to `synthesize`, and leaves parts listed by hand as they are."""

    def structures(self, document: Document) -> Iterator[Structure]:
        return self.orders(document) if "synthesize" in document["device"] else super().structures(document)

    @abstractmethod
    def orders(self, document: Document) -> Iterator[Structure]:
        """The study written out at each order worth trying, lowest first."""


def request_schema(required: Mapping[str, Any], least_order: int, most_order: int) -> dict[str, Any]:
    """Of a `synthesize` with these fields and an optional `order`."""
    order = {"type": "integer", "minimum": least_order, "maximum": most_order}
    return {
        "type": "object",
        "properties": {**required, "order": order},
        "required": list(required),
        "additionalProperties": False,
    }


def read_order(request: Mapping[str, Any], least: int, most: int) -> int | None:
    order = request.get("order")
    return None if order is None else read_count(order, (*SYNTHESIZE, "order"), least, most)


def check_fixed(fields: Mapping[str, Any], where: Where) -> None:
    for key in (key for key, value in fields.items() if is_variable(value)):
        raise StudyError("give this one value, or a name from `variables`", (*where, key))


def length_range(low: float, high: float) -> dict[str, Any]:
    return {side: write_quantity(float(f"{end:.4g}"), LENGTH) for side, end in (("min", low), ("max", high))}


def written_out(document: Document, fields: Mapping[str, Any], variables: Mapping[str, Any]) -> Document:
    """The study with these fields in place of `synthesize`, and with these further variables."""
    own = as_mapping(document.get("variables") or {}, ("variables",))
    for name in variables.keys() & own.keys():
        raise StudyError(
            "`synthesize` uses this name for a variable of its own; choose another", ("variables", name)
        )
    return {**document, "variables": {**own, **variables}, "device": _with_fields(document, fields)}


def _with_fields(document: Document, fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in document["device"].items() if key != "synthesize"} | {**fields}


def read_sample(
    document: Document, fields: Mapping[str, Any], sources: Mapping[Where, Where]
) -> tuple[Any, list[Goal]]:
    """The device with these fields in place of `synthesize`, and the study's limits on it.

    `sources` says from where in `synthesize` each place in the device was taken, so that faults point there.
    """
    device, scopes = _with_fields(document, fields), read_scopes(document)
    try:
        trees = {scope.state: read_device(device, ("device",), scope) for scope in scopes}
        family = Family(Space(scopes[0].columns.variables), trees)
    except StudyError as error:
        for place, source in sources.items():
            if tuple(map(str, error.where[1 : len(place) + 1])) == tuple(map(str, place)):
                error.where = (*SYNTHESIZE, *source, *error.where[len(place) + 1 :])
        raise
    entries = enumerate(as_list(document.get("goals") or [], ("goals",), MAX_GOALS))
    spectral = [
        (n, raw)
        for n, raw in entries
        if isinstance(raw, Mapping) and "require" in raw and {"band", "at"} & {*raw}
    ]
    return family.device, [read_goal(raw, ("goals", n), family, scopes, None) for n, raw in spectral]


def required_mask(device: Any, limits: Sequence[Goal], order: int | None, sort: str = "band-pass") -> Mask:
    """Raises StudyError unless the limits are a mask from which this device can be synthesised."""
    mask = read_mask(limits, sort)
    for band in (*mask.passes, *mask.stops):
        with errors_at(band.goal.where):
            device.check_frequencies(np.array([band.low, band.high]))
    if not mask.stops and order is None:
        remedy = "add {require: insertion_loss, band: [f1, f2], at_least: 40 dB}, or give `order`"
        raise StudyError(
            f"these goals are no {sort} mask, since they name no stop band; {remedy}", ("goals",)
        )
    return mask


def mask_if_any(goals: Sequence[Goal], sort: str = "band-pass") -> Mask | None:
    try:
        return read_mask(goals, sort)
    except StudyError:
        return None


def ripple_frequencies(mask: Mask, ripples: int) -> dict[tuple[int, str], Floats]:
    """By goal and state, a grid that follows this many ripples across the passband."""
    grid = band_grid(*mask.edges, _SAMPLES_PER_RIPPLE * ripples)[0]
    return {(b.index, b.state): grid[(grid > b.low) & (grid < b.high)] for b in mask.passes if b.low < b.high}


def first_member(family: Family) -> Member:
    members = family.members(family.reference)
    assert not isinstance(members, str)
    return next(iter(members.values()))

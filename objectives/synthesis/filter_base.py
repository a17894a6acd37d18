"""The part of synthesis that all filters share: reading the mask, and writing out a study for each order."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ..errors import StudyError, Where, as_list, as_mapping, errors_at
from ..goals.goal import Goal, GoalResult
from ..goals.reader import MAX_GOALS, read_goal
from ..parsing.expressions import read_count
from ..parsing.family import Family, Subfamily
from ..parsing.frequencies import band_grid
from ..parsing.scope import at_temperatures, read_scopes
from ..parsing.template import read_device
from ..parsing.units import LENGTH, write_quantity
from ..parsing.variables import Space, is_variable
from .diagnosis import merged_passbands
from .mask import BAND_PASS, Mask, read_mask
from .structures import Document, Structure
from .synthesis import SYNTHESIZE, Guidance, Synthesis

# With this many samples, a ripple's peak that falls between two of them is underestimated by at most 2%.
_SAMPLES_PER_RIPPLE = 8


class FilterSynthesis(Synthesis, ABC):
    """The synthesis of one kind of filter from a mask.

    Orders are offered only if the study has `synthesize`. Starts and a diagnosis are also given to a filter
    whose parts the user has listed, provided that its goals are a mask.
    """

    filter_type = BAND_PASS

    @abstractmethod
    def orders(self, document: Document, request: Document) -> Iterator[Structure]:
        """The study at each order worth trying, lowest first. `request` is its `synthesize` section."""

    @abstractmethod
    def guidance_for_mask(self, family: Family, mask: Mask) -> Guidance: ...

    @abstractmethod
    def diagnosis_for_mask(self, device: Any, mask: Mask, results: Sequence[GoalResult]) -> list[str]: ...

    def theory_applies(self, device: Any, mask: Mask) -> bool:
        return True

    def structures(self, document: Document) -> Iterator[Structure]:
        if "synthesize" not in document["device"]:
            return super().structures(document)
        request = as_mapping(document["device"]["synthesize"], SYNTHESIZE, self.schema["properties"])
        return self.orders(document, request)

    def structure_with(self, document: Document, choices: Document) -> Structure:
        return next(self.orders(document, {**document["device"]["synthesize"], **choices}))

    def warnings(self, goals: Sequence[Goal]) -> list[str]:
        return merged_passbands(read_mask(goals, self.filter_type))

    def guidance(self, family: Family, goals: Sequence[Goal]) -> Guidance:
        mask = self._optional_mask(family.device, goals)
        return self.guidance_for_mask(family, mask) if mask and family.space.smooth.any() else Guidance()

    def diagnosis(self, device: Any, goals: Sequence[Goal], results: Sequence[GoalResult]) -> list[str]:
        mask = self._optional_mask(device, goals)
        if not mask:
            return []
        causes = self.diagnosis_for_mask(device, mask, results)
        return causes if all(result.met for result in results) else [*causes, *merged_passbands(mask)]

    def _optional_mask(self, device: Any, goals: Sequence[Goal]) -> Mask | None:
        """The goals' mask, or None if they do not form one or the theory does not apply to the device."""
        try:
            mask = read_mask(goals, self.filter_type)
        except StudyError:
            return None
        return mask if self.theory_applies(device, mask) else None

    def required_mask(self, device: Any, limits: Sequence[Goal], order: int | None) -> Mask:
        """The limits' mask. Raises StudyError if this device cannot be synthesised from it."""
        mask = read_mask(limits, self.filter_type)
        for band in (*mask.passes, *mask.stops):
            with errors_at(band.goal.where):
                device.check_frequencies(np.array([band.low, band.high]))
        if not mask.stops and order is None:
            raise StudyError(
                f"these goals are no {self.filter_type} mask, since they name no stop band; "
                "add {require: insertion_loss, band: [f1, f2], at_least: 40 dB}, or give `order`",
                ("goals",),
            )
        return mask


def request_schema(required: Mapping[str, Any], min_order: int, max_order: int) -> dict[str, Any]:
    """The JSON schema of a `synthesize` section with these required fields and an optional `order`."""
    return {
        "type": "object",
        "properties": {**required, "order": {"type": "integer", "minimum": min_order, "maximum": max_order}},
        "required": list(required),
        "additionalProperties": False,
    }


def read_order(request: Document, min_order: int, max_order: int) -> int | None:
    order = request.get("order")
    return None if order is None else read_count(order, (*SYNTHESIZE, "order"), min_order, max_order)


def check_fixed(fields: Mapping[str, Any], where: Where) -> None:
    """Raises StudyError if one of the fields is given as a range or as choices."""
    for key, value in fields.items():
        if is_variable(value):
            raise StudyError("give this one value, or a name from `variables`", (*where, key))


def length_range(low: float, high: float) -> dict[str, Any]:
    """A variable between two lengths in metres, as a study file would give it, to four digits."""
    return {side: write_quantity(float(f"{end:.4g}"), LENGTH) for side, end in (("min", low), ("max", high))}


def filter_structure(
    document: Document, order: int, fields: Mapping[str, Any], variables: Mapping[str, Any]
) -> Structure:
    """The study with these device fields in place of `synthesize`, and with these variables added."""
    declared = as_mapping(document.get("variables") or {}, ("variables",))
    if taken := variables.keys() & declared.keys():
        raise StudyError(
            "`synthesize` uses this name for a variable of its own; choose another",
            ("variables", taken.pop()),
        )
    return Structure(
        {**document, "variables": {**declared, **variables}, "device": _device_with(document, fields)},
        {"order": order},
    )


def _device_with(document: Document, fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in document["device"].items() if key != "synthesize"} | {**fields}


def read_sample(
    document: Document, fields: Mapping[str, Any], sources: Mapping[Where, Where], every_limit: bool = False
) -> tuple[Any, list[Goal]]:
    """Builds a sample device with these fields in place of `synthesize`, and reads its limits over frequency.

    The sample validates what the user wrote, and gives the synthesis such values as the guide's size in SI.
    `sources` maps a place in the sample to the place in `synthesize` from which it was copied, so that an
    error points at the user's own text. With `every_limit`, the limits without frequencies are read too,
    except any that the sample cannot answer, such as one on a part that is yet to be chosen.
    """
    device, scopes = (
        _device_with(document, fields),
        at_temperatures(read_scopes(document), document.get("temperature")),
    )
    try:
        trees = {scope.state: read_device(device, ("device",), scope) for scope in scopes}
        family = Family(Space(scopes[0].columns.variables), trees, scopes=scopes)
    except StudyError as error:
        for place, source in sources.items():
            if tuple(map(str, error.where[1 : len(place) + 1])) == tuple(map(str, place)):
                error.where = (*SYNTHESIZE, *source, *error.where[len(place) + 1 :])
        raise
    limits = []
    for index, raw in enumerate(as_list(document.get("goals") or [], ("goals",), MAX_GOALS)):
        if not isinstance(raw, Mapping) or "require" not in raw:
            continue
        if {"band", "at"} & {*raw}:
            limits.append(read_goal(raw, ("goals", index), family, scopes, None))
        elif every_limit:
            # A goal that is wrong in itself is reported when each structure's study is read.
            with suppress(StudyError):
                limits.append(read_goal(raw, ("goals", index), family, scopes, None))
    return family.device, limits


def ripple_frequencies(mask: Mask, ripples: int) -> dict[tuple[int, str], Floats]:
    """Frequencies that resolve this many ripples across the passband, by the goal's index and the state."""
    grid = band_grid(*mask.edges, _SAMPLES_PER_RIPPLE * ripples)[0]
    return {
        (b.index, b.state): grid[(grid > b.low) & (grid < b.high)] / b.scale
        for b in mask.passes
        if b.low < b.high
    }


def first_member(family: Family) -> Subfamily:
    """The devices of the study's first state, with each discrete choice as at the reference point."""
    members = family.subfamilies(family.reference)
    assert not isinstance(members, str)
    return next(iter(members.values()))

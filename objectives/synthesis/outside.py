"""`register_synthesis`: gives a device kind of another package its own `synthesize`.

`Synthesis` works on study documents and changes with the built-in devices, so it is not public. An outside
kind writes one function from typed objects to typed objects, and `OutsideSynthesis` adapts it.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeVar

from ...forward.core.device import Device
from ...forward.core.spec import Spec
from ...forward.registry import BUILT_IN
from ..errors import StudyError, as_mapping, errors_at, split_path
from ..goals.goal import Goal
from ..goals.limit import Limit
from ..parsing.documents import Choices, Range, value_document
from ..parsing.objects import device_sections
from ..parsing.template import read_fixed
from .filter_base import filter_structure, read_order, read_sample
from .structures import Document, Structure
from .synthesis import SYNTHESIZE, Synthesis

# Every candidate is built when a study is read, so a function that yields without end must be stopped.
MAX_ORDER = 100

D = TypeVar("D", bound=Device)
R = TypeVar("R", bound=Spec)


@dataclass(frozen=True)
class Requirement:
    """One `require` goal of a study in one of its states, as a synthesis receives it."""

    measure: str
    """The measure as the study names it, such as "return_loss". A `ripple` is "ripple of group_delay"."""
    at_least: float
    """The lower limit in the measure's SI unit or in dB, or -inf if there is none."""
    at_most: float
    """The upper limit in the same unit, or inf if there is none."""
    band: tuple[float, float] | None
    """The goal's lowest and highest frequency in Hz, or None if it has no frequencies."""
    state: str
    """The state's name. It is empty in a study without states and temperatures."""


@dataclass(frozen=True)
class Candidate:
    """One structure that a synthesis offers to the search. Its last three fields are as in `Study`."""

    order: int
    """Its size, such as the number of its sections, from 1 to 100. Each candidate's exceeds the last's."""
    device: Device
    """The device with the fields that the synthesis `chooses` filled in. Only those are taken from it."""
    vary: Mapping[str, Range | Choices | str] = field(default_factory=dict)
    """Maps a path within those fields to a Range in SI units, to Choices, or to arithmetic on `variables`."""
    variables: Mapping[str, Range | Choices] = field(default_factory=dict)
    """Design variables that several fields share, by name."""


class OutsideSynthesis(Synthesis):
    """Offers the candidates of a registered function. The search then tries them as it does a filter's."""

    # The study's document with its data files read in, from which the function gets its device.
    _resolved: Document

    def __init__(
        self, request: type[Spec], chooses: Sequence[str], function: Callable[..., Iterable[Candidate]]
    ) -> None:
        self._request, self._chooses, self._function = request, tuple(chooses), function
        self.replaces, self.also_chooses = chooses[0], tuple(chooses[1:])
        order = {"type": "integer", "minimum": 1, "maximum": MAX_ORDER}
        self.schema = {
            "type": "object",
            "properties": {name: {} for name in request.model_fields} | {"order": order},
            "required": [name for name, each in request.model_fields.items() if each.is_required()],
            "additionalProperties": False,
        }

    def with_data(self, read: Callable[[], Document]) -> Synthesis:
        bound = copy.copy(self)
        bound._resolved = read()
        return bound

    def structures(self, document: Document) -> Iterator[Structure]:
        if "synthesize" not in document["device"]:
            return super().structures(document)
        return iter(self._offered(document, document["device"]["synthesize"]))

    def structure_with(self, document: Document, choices: Document) -> Structure:
        return self._offered(document, {**document["device"]["synthesize"], **choices})[0]

    def _offered(self, document: Document, section: Any) -> list[Structure]:
        section = as_mapping(section, SYNTHESIZE, self.schema["properties"])
        for name in self._chooses:
            if name in document["device"]:
                raise StudyError(f"`synthesize` chooses {name}; remove one of the two", ("device", name))
        order = read_order(section, 1, MAX_ORDER)
        own = {key: value for key, value in section.items() if key in self._request.model_fields}
        request = read_fixed(self._request, own, SYNTHESIZE)
        device, limits = read_sample(self._resolved, {}, {}, every_limit=True)
        with errors_at(SYNTHESIZE):
            candidates = list(islice(self._function(device, request, _requirements(limits)), MAX_ORDER))
            _check_orders([each.order for each in candidates], order)
            return [self._structure(document, each) for each in candidates if order in (None, each.order)]

    def _structure(self, document: Document, candidate: Candidate) -> Structure:
        if strays := [path for path in candidate.vary if split_path(path)[0] not in self._chooses]:
            raise StudyError(
                f"its candidate of order {candidate.order} varies {strays[0]}, which it does not choose; "
                "mend the device's package"
            )
        try:
            written = device_sections(candidate.device, None, candidate.vary)["device"]
        except StudyError as error:
            raise StudyError(f"in its candidate of order {candidate.order}, {error.message}") from None
        fields = {key: raw for key, raw in written.items() if key in self._chooses}
        return filter_structure(document, int(candidate.order), fields, value_document(candidate.variables))


def _requirements(goals: Sequence[Goal]) -> list[Requirement]:
    return [
        Requirement(goal.measure.text, goal.lower, goal.upper, span.ends if span else None, state)
        for goal in goals
        if isinstance(goal, Limit)
        for state, span in goal.spans.items()
    ]


def _check_orders(orders: list[int], wanted: int | None) -> None:
    listed = ", ".join(map(str, orders))
    if not orders:
        raise StudyError("it offers no structure for these limits; loosen them, or list the parts yourself")
    if orders != [order for order in range(1, MAX_ORDER + 1) if order in orders]:
        raise StudyError(
            f"its candidates have the orders {listed}, which must be whole numbers that rise from 1 to at "
            f"most {MAX_ORDER}; mend the device's package"
        )
    if wanted is not None and wanted not in orders:
        raise StudyError(f"{wanted} is not on offer; give one of {listed}", (*SYNTHESIZE, "order"))


REGISTERED: dict[type[Device], OutsideSynthesis] = {}

_Function = Callable[[D, R, Sequence[Requirement]], Iterable[Candidate]]


def register_synthesis(
    device: type[D], request: type[R], *, chooses: str | Sequence[str]
) -> Callable[[_Function[D, R]], _Function[D, R]]:
    """A decorator that lets studies of your own device kind use `synthesize`.

    device: the class of the device.
    request: a `Spec` whose fields are the keys of the `synthesize` section. The key `order` is always there.
    chooses: the device's fields that the synthesis fills in. Each needs a default, such as an empty tuple.

    The function receives the study's device with those defaults, the request, and the study's limits, all in
    SI units. It yields a `Candidate` for each order worth trying, lowest first, and the search takes the
    first that meets every limit. It raises StudyError or DeviceError for a study that it cannot serve.
    """
    names = [chooses] if isinstance(chooses, str) else list(chooses)
    if (kind := device.model_fields["kind"].default) in BUILT_IN:
        raise ValueError(f"the kind {kind!r} is built in; make a subclass with a kind of its own")
    if not (isinstance(request, type) and issubclass(request, Spec)):
        raise TypeError("`request` must be a subclass of wavefit.forward.Spec")
    optional = [name for name, each in device.model_fields.items() if not each.is_required()]
    if not names or not {*names} <= {*optional}:
        raise ValueError(f"`chooses` must name fields of {device.__name__} that have a default, not {names}")

    def register(function: _Function[D, R]) -> _Function[D, R]:
        REGISTERED[device] = OutsideSynthesis(request, names, function)
        return function

    return register

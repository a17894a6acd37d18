"""`synthesize` for a `layer_stack`: how many layers, of which of the listed materials, and how thick."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...forward.core.constants import C0
from ...forward.core.spec import Floats
from ...forward.layers import LayerStack
from ...forward.layers.media import squared_index
from ...forward.materials import Medium, material_name
from ..errors import StudyError, Where, as_list, as_mapping, errors_at
from ..goals.goal import Goal
from ..goals.limit import Limit
from ..goals.reader import read_goals
from ..parsing.expressions import read_constant, read_count
from ..parsing.family import Family
from ..parsing.frequencies import read_points
from ..parsing.scope import Scope, read_scopes
from ..parsing.template import Slot, leaves, read_device
from ..parsing.units import LENGTH, format_quantity, write_quantity
from ..parsing.variables import Space, is_variable
from .growth import PADDED_COUNT, Growth, Offspring, PartSequence
from .needles import Embedding, Needles
from .structures import Document, Structure
from .synthesis import Breeder, Synthesis

_WHERE: Where = ("device", "synthesize")
_KEYS = ("materials", "max_layers", "min_thickness", "max_thickness")
# Each layer is two variables.
MAX_LAYERS, MAX_MATERIALS = 200, 64
# Of the shortest wavelength in any of the materials: a thinner layer has vanished.
_VANISHED = 1 / 200
# Few layers of a good stack are thicker than this, in wavelengths.
_USUAL_WAVES = 0.5
# With fewer layers or materials, random moves find as much as needles do.
_MANY_LAYERS, _MANY_MATERIALS = 10, 3
# What concerns the part as made, and so only the listed study.
_AS_MADE = ("resolution", "tolerances", "yield")


def _option(raw: Any, where: Where, names: Scope) -> Any:
    """A layer without a thickness, as the value of `material`."""
    if is_variable(raw) or (isinstance(raw, Mapping) and any(map(is_variable, raw.values()))):
        raise StudyError("a listed material cannot vary; list each of its values as a material", where)
    if isinstance(raw, Mapping) and "thickness" in raw:
        remedy = "remove it, and use min_thickness and max_thickness"
        raise StudyError(f"`synthesize` chooses this; {remedy}", (*where, "thickness"))
    option = raw["material"] if isinstance(raw, Mapping) and raw.keys() == {"material"} else raw
    if not isinstance(option, str | Mapping | Medium):
        raise StudyError("give a material's name, or a layer without a thickness, such as {eps_r: 4}", where)
    if isinstance(option, str) and option.strip() not in names.known():
        with errors_at(where):
            material_name(option)
    return option


def _options(document: Document, names: Scope) -> list[Any]:
    where, raw = (*_WHERE, "materials"), document["device"]["synthesize"].get("materials")
    if not raw:
        raise StudyError("list the materials to choose from, such as [ptfe, {eps_r: 6}]", where)
    return [_option(each, (*where, n), names) for n, each in enumerate(as_list(raw, where, MAX_MATERIALS))]


def _with_layers(document: Document, layers: list[Any]) -> dict[str, Any]:
    fields = document["device"].items()
    return {
        **document,
        "device": dict(("layers", layers) if k == "synthesize" else (k, v) for k, v in fields),
    }


def _one_of_each(document: Document) -> tuple[LayerStack, list[Goal]]:
    """A stack of every material in turn, and the study's goals on it."""
    scopes = read_scopes(document)
    layers = [{"material": option, "thickness": 0} for option in _options(document, scopes[0])]
    try:
        device = _with_layers(document, layers)["device"]
        trees = {scope.state: read_device(device, ("device",), scope) for scope in scopes}
        for path, _ in (leaf for tree in trees.values() for leaf in leaves(tree)):
            if path.startswith("layers."):
                where = ("device", "layers", int(path.split(".")[1]))
                raise StudyError("a listed material cannot vary; give it fixed values", where)
        family = Family(Space(scopes[0].columns.variables), trees)
    except StudyError as error:
        if error.where[:2] == ("device", "layers"):
            error.where = (*_WHERE, "materials", *error.where[2:3], *error.where[4:])
        raise
    sweep = read_points(document["sweep"], ("sweep",), scopes[0]) if document.get("sweep") else None
    assert isinstance(family.device, LayerStack)
    return family.device, read_goals(document.get("goals"), family, scopes, sweep)


def wavelengths(stack: LayerStack, frequency: Floats) -> Floats:
    """2π/|β| along the stack, as (layers, frequencies). Near its cutoff, a layer counts as a little above."""
    across = np.sin(stack.angle) if stack.guide == "tem" else stack.guide.cutoff / frequency
    squared = np.array([squared_index(layer.medium, frequency) for layer in stack.layers])
    return C0 / frequency / np.sqrt(np.maximum(np.abs(squared - across**2), np.abs(squared) / 16))


def band_of(goals: Sequence[Goal]) -> Floats:
    """The lowest, the middle and the highest frequency of the goals; empty if they name none."""
    ends = [end for goal in goals for span in goal.spans.values() if span for end in span.ends if end > 0]
    return np.linspace(min(ends), max(ends), 3) if ends else np.empty(0)


class LayerGrowth(Growth):
    label, size_key, extent = "layers", "max_layers", "length"

    def __init__(self, document: Document, resolved: Document) -> None:
        raw, scope = as_mapping(document["device"]["synthesize"], _WHERE, _KEYS), read_scopes(resolved)[0]
        if document["device"].get("layers") is not None:
            raise StudyError("`synthesize` lists the layers; remove one of the two", ("device", "layers"))
        if "max_layers" not in raw:
            raise StudyError("max_layers is missing; add the most layers that you would build", _WHERE)
        self.most = read_count(raw["max_layers"], (*_WHERE, "max_layers"), 1, MAX_LAYERS)
        self._document, self.options = document, _options(document, scope)
        for name in {*scope.known()} & {*self.columns()}:
            raise StudyError("`synthesize` uses this name itself; choose another", scope.definitions[name][1])
        stack, goals = _one_of_each(resolved)
        if not len(band := band_of(goals)):
            example = "{minimize: s11, band: [8 GHz, 12 GHz]}"
            raise StudyError(f"`synthesize` needs a goal over frequency, such as {example}", ("goals",))
        is_sized = np.array([not layer.medium.sheet_resistance for layer in stack.layers])
        waves, self._period = wavelengths(stack, band), 1 / float(band[1])
        weights = {"length": 1.0 * is_sized}
        weights["optical_length"] = is_sized * [
            np.sqrt(squared_index(layer.medium, band[1:2])[0] + 0j).real for layer in stack.layers
        ]
        budgets = tuple(
            (goal.upper, tuple(weights[goal.reading.source].tolist()))
            for goal in goals
            if isinstance(goal, Limit) and goal.reading.source in weights and 0 < goal.upper < math.inf
        )
        longest = min(
            (limit / min(filter(None, each), default=1) for limit, each in budgets), default=math.inf
        )
        self.least, self._largest = self._thicknesses(raw, scope, waves, longest)
        self._needles = Needles(tuple((waves[:, 1] * is_sized).tolist()), self.least, self._largest, budgets)

    def _thicknesses(self, raw: Document, scope: Scope, waves: Floats, longest: float) -> tuple[float, float]:
        """The least and the most. By default, a layer may be a wavelength thick at the lowest frequency."""
        given = {
            key: read_constant(raw[key], "m", (*_WHERE, key), scope).constant
            for key in _KEYS[2:]
            if key in raw
        }
        for key in (key for key, value in given.items() if value < 0):
            raise StudyError("it is negative; give a thickness", (*_WHERE, key))
        least = given.get("min_thickness", 0.0)
        largest = given.get("max_thickness", least + float(f"{waves.max():.2g}"))
        if least >= largest:
            raise StudyError(
                "it leaves no room; make it larger than min_thickness", (*_WHERE, "max_thickness")
            )
        largest = min(largest, max(longest, 2 * least))
        least = least or float(f"{min(_VANISHED * waves.min(), largest / 50):.1g}")
        if self._document.get("resolution") is None:
            return least, largest
        step = read_constant(self._document["resolution"], "m", ("resolution",), scope).constant
        if step > 0:
            first, last = math.ceil(least / step - 1e-6), math.floor(largest / step + 1e-6)
            if first >= last:
                ends = " to ".join(format_quantity(end, LENGTH) for end in (least, largest))
                raise StudyError(
                    f"layers of {ends} hold too few multiples of it; make it finer", ("resolution",)
                )
            least, largest = (float(f"{count * step:.15g}") for count in (first, last))
        return least, largest

    def names(self, place: int) -> tuple[str, str]:
        return f"material_{place + 1}", f"thickness_{place + 1}"

    def has_size(self, kind: int) -> bool:
        return bool(self._needles.waves[kind])

    def _study(self, are_sized: Sequence[bool], least: float) -> dict[str, Any]:
        sizes = {"min": write_quantity(least, LENGTH), "max": write_quantity(self._largest, LENGTH)}
        variables, layers = dict(self._document.get("variables") or {}), []
        for place, is_sized in enumerate(are_sized):
            kind, size = self.names(place)
            variables |= {kind: {"choices": list(self.options)}} | ({size: sizes} if is_sized else {})
            layers.append({"material": kind, "thickness": size if is_sized else 0})
        return _with_layers(self._document, layers) | {"variables": variables}

    def padded(self, count: int) -> Structure:
        document = self._study([True] * count, 0.0)
        return Structure(
            {key: value for key, value in document.items() if key not in _AS_MADE}, {PADDED_COUNT: count}
        )

    def listed(self, chain: PartSequence) -> Structure:
        document = self._study([self.has_size(kind) for kind in chain.kinds], self.least)
        return Structure(document, {self.label: len(chain.kinds)})

    def plain(self, design: Document) -> Document:
        variables, layers = dict(design.get("variables") or {}), []
        for layer in design["device"]["layers"]:
            option = variables.pop(layer["material"])
            is_named = isinstance(option, str) or {"csv", "permittivity", "name"} & option.keys()
            fields = {"material": option} if is_named else option
            layers.append({**fields, **({"thickness": layer["thickness"]} if layer["thickness"] else {})})
        return {**design, "variables": variables, "device": {**design["device"], "layers": layers}}

    def seeds(self, rng: np.random.Generator, count: int, most: int, turn: int) -> list[PartSequence]:
        return self._needles.seeds(rng, count, most, turn)

    def offspring_of(
        self, rng: np.random.Generator, parents: Sequence[PartSequence], count: int, most: int
    ) -> list[Offspring]:
        return self._needles.offspring_of(rng, parents, count, most)

    def tidied(self, chain: PartSequence) -> PartSequence:
        return self._needles.tidied(chain)

    def extent_of(self, chain: PartSequence) -> float:
        return sum(chain.sizes)

    def round_trip_delay(self, count: int, chain: PartSequence | None = None) -> float:
        layers = zip(chain.kinds, chain.sizes, strict=True) if chain else ()
        own = sum(size / self._needles.waves[kind] for kind, size in layers if size)
        return 2 * self._period * max(_USUAL_WAVES * count, 2 * own)


class LayerSynthesis(Synthesis):
    replaces = "layers"
    schema = {
        "type": "object",
        "properties": {
            "materials": {"type": "array", "minItems": 1, "items": {"type": ["string", "object"]}},
            "max_layers": {"type": "integer", "minimum": 1, "maximum": MAX_LAYERS},
            **dict.fromkeys(_KEYS[2:], {"type": ["number", "string"]}),
        },
        "required": ["materials", "max_layers"],
        "additionalProperties": False,
    }

    def growth(self, document: Document, resolved: Document) -> Growth | None:
        return LayerGrowth(document, resolved) if "synthesize" in document["device"] else None

    def breeder(self, family: Family, goals: Sequence[Goal]) -> Breeder | None:
        """Needles for a long listed stack, of which only the thicknesses vary, and each may be 0."""
        stack, space, band = family.device, family.space, band_of(goals)
        if (
            not isinstance(stack, LayerStack)
            or not len(band)
            or not len(stack.layers) == space.size >= _MANY_LAYERS
        ):
            return None
        slots = dict(leaves(next(iter(family.trees.values()))))
        own = [slots.get(f"layers.{place}.thickness") for place in range(space.size)]
        columns = [min(s.expression.columns) for s in own if isinstance(s, Slot) and s.expression.is_variable]
        media = [layer.replaced({"thickness": 0.0}) for layer in stack.layers]
        materials = list(dict.fromkeys(media))
        if (
            len(set(columns)) < space.size
            or space.low.any()
            or not space.smooth.all()
            or len(materials) < _MANY_MATERIALS
        ):
            return None
        waves = wavelengths(stack.replaced({"layers": tuple(materials)}), band)[:, 1]
        needles = Needles(tuple(waves.tolist()), _VANISHED * waves.min(), float(space.high.max()))
        return Embedding(needles, tuple(map(materials.index, media)), columns, space.high)

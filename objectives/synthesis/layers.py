"""Synthesises a `layer_stack`: the number of its layers, their materials and their thicknesses.

This module reads `synthesize`, and writes out the study of any sequence of layers. The mutations with which
the search builds up a stack are in `layer_mutations`.
"""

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
from ..parsing.template import NumberLeaf, leaves, read_device
from ..parsing.units import LENGTH, format_quantity, write_quantity
from ..parsing.variables import Space, is_variable
from .growth import PADDED_COUNT, GrowingStructures, PartSequence
from .layer_mutations import LayerMutations, ListedStackMutations
from .structures import Document, Structure
from .synthesis import SYNTHESIZE, MutationOperator, Synthesis

_THICKNESS_KEYS = ("min_thickness", "max_thickness")
# Each layer adds two variables to the study: its material and its thickness.
MAX_LAYERS, MAX_MATERIALS = 200, 64
# The default minimum thickness, as a fraction of the shortest wavelength in any of the materials.
_NEGLIGIBLE_THICKNESS = 1 / 200
# Few layers of a good stack are thicker than this many wavelengths.
_USUAL_THICKNESS = 0.5
# A listed stack gets needles only from these sizes up. Below them, the search's usual mutations do as well.
_MANY_LAYERS, _MANY_MATERIALS = 10, 3
# These sections concern manufacture, so they apply to the final stack and not to a padded layout.
_MANUFACTURING_KEYS = ("resolution", "tolerances", "yield")


def _read_material(raw: Any, where: Where, scope: Scope) -> Any:
    """Checks one entry of `materials`, and returns it in the form that a layer's `material` takes."""
    if is_variable(raw) or (isinstance(raw, Mapping) and any(map(is_variable, raw.values()))):
        raise StudyError("a listed material cannot vary; list each of its values as a material", where)
    if isinstance(raw, Mapping) and "thickness" in raw:
        raise StudyError(
            "`synthesize` chooses this; remove it, and use min_thickness and max_thickness",
            (*where, "thickness"),
        )
    option = raw["material"] if isinstance(raw, Mapping) and raw.keys() == {"material"} else raw
    if not isinstance(option, str | Mapping | Medium):
        raise StudyError("give a material's name, or a layer without a thickness, such as {eps_r: 4}", where)
    if isinstance(option, str) and option.strip() not in scope.known():
        with errors_at(where):
            material_name(option)
    return option


def _read_materials(document: Document, scope: Scope) -> list[Any]:
    where, raw = (*SYNTHESIZE, "materials"), document["device"]["synthesize"].get("materials")
    if not raw:
        raise StudyError("list the materials to choose from, such as [ptfe, {eps_r: 6}]", where)
    return [
        _read_material(each, (*where, n), scope) for n, each in enumerate(as_list(raw, where, MAX_MATERIALS))
    ]


def _with_layers(document: Document, layers: list[Any]) -> dict[str, Any]:
    """The study with these layers in place of `synthesize`."""
    fields = document["device"].items()
    return {
        **document,
        "device": dict(("layers", layers) if k == "synthesize" else (k, v) for k, v in fields),
    }


def _read_sample_stack(document: Document) -> tuple[LayerStack, list[Goal]]:
    """Builds a sample stack with one layer of each material, and reads the study's goals on it."""
    scopes = read_scopes(document)
    layers = [{"material": option, "thickness": 0} for option in _read_materials(document, scopes[0])]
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
            error.where = (*SYNTHESIZE, "materials", *error.where[2:3], *error.where[4:])
        raise
    sweep = read_points(document["sweep"], ("sweep",), scopes[0]) if document.get("sweep") else None
    assert isinstance(family.device, LayerStack)
    return family.device, read_goals(document.get("goals"), family, scopes, sweep)


def _wavelengths(stack: LayerStack, frequency: Floats) -> Floats:
    """Each layer's wavelength 2π/|β| along the stack, in metres, of shape (layers, frequencies).

    The wavelength is infinite at a layer's cutoff, so it is capped at four times that of a plane wave in the
    layer.
    """
    transverse = np.sin(stack.angle) if stack.guide == "tem" else stack.guide.cutoff / frequency
    squared = np.array([squared_index(layer.medium, frequency) for layer in stack.layers])
    return C0 / frequency / np.sqrt(np.maximum(np.abs(squared - transverse**2), np.abs(squared) / 16))


def _goal_band(goals: Sequence[Goal]) -> Floats:
    """The lowest, the middle and the highest frequency of the goals. It is empty if they name none."""
    ends = [end for goal in goals for span in goal.spans.values() if span for end in span.ends if end > 0]
    return np.linspace(min(ends), max(ends), 3) if ends else np.empty(0)


class GrowingStacks(LayerMutations, GrowingStructures):
    """The stacks that `synthesize` allows. The random stacks and mutations come from LayerMutations."""

    count_key, size_key, length_key = "layers", "max_layers", "length"

    def __init__(self, document: Document, resolved: Document) -> None:
        raw = as_mapping(document["device"]["synthesize"], SYNTHESIZE, LayerSynthesis.schema["properties"])
        scope = read_scopes(resolved)[0]
        if document["device"].get("layers") is not None:
            raise StudyError("`synthesize` lists the layers; remove one of the two", ("device", "layers"))
        if "max_layers" not in raw:
            raise StudyError("max_layers is missing; add the most layers that you would build", SYNTHESIZE)
        self.max_parts = read_count(raw["max_layers"], (*SYNTHESIZE, "max_layers"), 1, MAX_LAYERS)
        self._document, self.options = document, _read_materials(document, scope)
        if taken := {*scope.known()} & {*self.columns()}:
            raise StudyError(
                "`synthesize` uses this name itself; choose another", scope.definitions[taken.pop()][1]
            )
        stack, goals = _read_sample_stack(resolved)
        if not len(band := _goal_band(goals)):
            example = "{minimize: s11, band: [8 GHz, 12 GHz]}"
            raise StudyError(f"`synthesize` needs a goal over frequency, such as {example}", ("goals",))
        is_sized = np.array([not layer.medium.sheet_resistance for layer in stack.layers])
        wavelengths, self._period = _wavelengths(stack, band), 1 / float(band[1])
        indices = [np.sqrt(squared_index(layer.medium, band[1:2])[0] + 0j).real for layer in stack.layers]
        weights = {"length": 1.0 * is_sized, "optical_length": is_sized * indices}
        length_limits = tuple(
            (goal.upper, tuple(weights[goal.measure.source].tolist()))
            for goal in goals
            if isinstance(goal, Limit) and goal.measure.source in weights and 0 < goal.upper < math.inf
        )
        max_length = min(
            (limit / min(filter(None, each), default=1) for limit, each in length_limits), default=math.inf
        )
        thinnest, thickest = self._thickness_bounds(raw, scope, wavelengths, max_length)
        super().__init__(tuple((wavelengths[:, 1] * is_sized).tolist()), thinnest, thickest, length_limits)

    def _thickness_bounds(
        self, raw: Document, scope: Scope, wavelengths: Floats, max_length: float
    ) -> tuple[float, float]:
        """The minimum and the maximum thickness of a layer, as multiples of the study's `resolution` if any.

        By default the range is as wide as the longest wavelength in any of the materials. `max_length` is the
        greatest thickness that the limits on the stack's length allow.
        """
        given = {
            key: read_constant(raw[key], "m", (*SYNTHESIZE, key), scope).constant
            for key in _THICKNESS_KEYS
            if key in raw
        }
        if negative := [key for key, value in given.items() if value < 0]:
            raise StudyError("it is negative; give a thickness", (*SYNTHESIZE, negative[0]))
        low = given.get("min_thickness", 0.0)
        high = given.get("max_thickness", low + float(f"{wavelengths.max():.2g}"))
        if low >= high:
            raise StudyError(
                "it leaves no room; make it larger than min_thickness", (*SYNTHESIZE, "max_thickness")
            )
        high = min(high, max(max_length, 2 * low))
        low = low or float(f"{min(_NEGLIGIBLE_THICKNESS * wavelengths.min(), high / 50):.1g}")
        if self._document.get("resolution") is None:
            return low, high
        step = read_constant(self._document["resolution"], "m", ("resolution",), scope).constant
        if step > 0:
            first, last = math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6)
            if first >= last:
                ends = " to ".join(format_quantity(end, LENGTH, 6) for end in (low, high))
                raise StudyError(
                    f"layers of {ends} hold too few multiples of it; make it finer", ("resolution",)
                )
            low, high = (float(f"{count * step:.15g}") for count in (first, last))
        return low, high

    def variable_names(self, position: int) -> tuple[str, str]:
        return f"material_{position + 1}", f"thickness_{position + 1}"

    def has_size(self, kind: int) -> bool:
        return bool(self.wavelengths[kind])

    def _study(self, are_sized: Sequence[bool], min_thickness: float) -> dict[str, Any]:
        """The study with variables for each layer's material and, unless it is a sheet, its thickness."""
        sizes = {"min": write_quantity(min_thickness, LENGTH), "max": write_quantity(self.max_size, LENGTH)}
        variables, layers = dict(self._document.get("variables") or {}), []
        for position, is_sized in enumerate(are_sized):
            kind, size = self.variable_names(position)
            variables |= {kind: {"choices": list(self.options)}} | ({size: sizes} if is_sized else {})
            layers.append({"material": kind, "thickness": size if is_sized else 0})
        return _with_layers(self._document, layers) | {"variables": variables}

    def padded_structure(self, count: int) -> Structure:
        document = self._study([True] * count, 0.0)
        return Structure(
            {key: value for key, value in document.items() if key not in _MANUFACTURING_KEYS},
            {PADDED_COUNT: count},
        )

    def listed_structure(self, sequence: PartSequence) -> Structure:
        document = self._study([self.has_size(kind) for kind in sequence.kinds], self.min_size)
        return Structure(document, {self.count_key: len(sequence.kinds)})

    def plain_design(self, design: Document) -> Document:
        """Writes each chosen material into its layer, and removes the variables that held the choices."""
        variables, layers = dict(design.get("variables") or {}), []
        for layer in design["device"]["layers"]:
            option = variables.pop(layer["material"])
            is_named = isinstance(option, str) or {"csv", "permittivity", "name"} & option.keys()
            fields = {"material": option} if is_named else option
            layers.append({**fields, **({"thickness": layer["thickness"]} if layer["thickness"] else {})})
        return {**design, "variables": variables, "device": {**design["device"], "layers": layers}}

    def total_length(self, sequence: PartSequence) -> float:
        return sum(sequence.sizes)

    def round_trip_delay(self, count: int, sequence: PartSequence | None = None) -> float:
        layers = zip(sequence.kinds, sequence.sizes, strict=True) if sequence else ()
        waves = sum(size / self.wavelengths[kind] for kind, size in layers if size)
        return 2 * self._period * max(_USUAL_THICKNESS * count, 2 * waves)


class LayerSynthesis(Synthesis):
    replaces = "layers"
    refuses = ("thickness",)
    schema = {
        "type": "object",
        "properties": {
            "materials": {"type": "array", "minItems": 1, "items": {"type": ["string", "object"]}},
            "max_layers": {"type": "integer", "minimum": 1, "maximum": MAX_LAYERS},
            **dict.fromkeys(_THICKNESS_KEYS, {"type": ["number", "string"]}),
        },
        "required": ["materials", "max_layers"],
        "additionalProperties": False,
    }

    def growing_structures(self, document: Document, resolved: Document) -> GrowingStructures | None:
        return GrowingStacks(document, resolved) if "synthesize" in document["device"] else None

    def mutation_operator(self, family: Family, goals: Sequence[Goal]) -> MutationOperator | None:
        """Needle mutations for a long stack that the user has listed.

        They apply only if the variables are exactly the layers' thicknesses, each continuous and allowed to
        be 0.
        """
        stack, space, band = family.device, family.space, _goal_band(goals)
        if (
            not isinstance(stack, LayerStack)
            or not len(band)
            or not len(stack.layers) == space.size >= _MANY_LAYERS
        ):
            return None
        slots = dict(leaves(next(iter(family.trees.values()))))
        sizes = [slots.get(f"layers.{index}.thickness") for index in range(space.size)]
        columns = [
            min(s.expression.columns) for s in sizes if isinstance(s, NumberLeaf) and s.expression.is_variable
        ]
        media = [layer.replaced({"thickness": 0.0}) for layer in stack.layers]
        materials = list(dict.fromkeys(media))
        if (
            len(set(columns)) < space.size
            or space.low.any()
            or not space.smooth.all()
            or len(materials) < _MANY_MATERIALS
        ):
            return None
        wavelengths = _wavelengths(stack.replaced({"layers": tuple(materials)}), band)[:, 1]
        mutations = LayerMutations(
            tuple(wavelengths.tolist()), _NEGLIGIBLE_THICKNESS * wavelengths.min(), float(space.high.max())
        )
        return ListedStackMutations(mutations, tuple(map(materials.index, media)), columns, space.high)

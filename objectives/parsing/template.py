"""Parses a study's `device` into a template, and builds the device from it at any point.

A template is a tree with the shape of the device. Its inner nodes are `SpecNode`, dict and list. Its leaves
are fixed values in SI units, a `NumberLeaf` for each number that depends on design variables, and a
`ChoiceLeaf` for each choice that is not a number. `build` fills in the leaves and validates the result.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...forward.core.device import Device
from ...forward.core.spec import Floats, Spec
from ...forward.materials import MATERIALS, DielectricSlab, Layer, Material, material_name
from ...forward.registry import LOAD_FAILURES, device_class, device_kinds
from ..errors import (
    StudyError,
    Where,
    as_list,
    as_mapping,
    dotted_path,
    errors_at,
    kind_suggestion,
    short_repr,
    unknown_key,
)
from .documents import with_value
from .expressions import Expression, read_expression
from .field_types import Bounds, FieldType, field_types, validated
from .scope import Scope, VariableColumns
from .units import PURE
from .variables import is_variable, looks_numeric


@dataclass(frozen=True)
class NumberLeaf:
    """A number that depends on design variables, its field's valid range, and whether it is an integer."""

    expression: Expression
    bounds: Bounds
    is_integer: bool = False


@dataclass(frozen=True)
class ChoiceLeaf:
    """A name or a whole part that a categorical variable selects from `options`.

    column: the column of the points that holds the index of the selected option.
    is_label: the option only names a material whose values other leaves supply, so it does not affect the
        solve.
    is_batched: the options are fixed materials, which the solver can mix within one batch.
    """

    column: int
    options: tuple[Any, ...]
    is_label: bool = False
    is_batched: bool = False


@dataclass(frozen=True)
class SpecNode:
    """A Spec that is yet to be built: its class, the templates of its fields, and its place in the study."""

    spec: type[Spec]
    fields: Any
    where: Where


def build(tree: Any, point: Floats) -> Any:
    """Build and validate what a template describes at one point."""
    if isinstance(tree, SpecNode):
        return validated(tree.spec, build(tree.fields, point), tree.where)
    if isinstance(tree, NumberLeaf):
        value = float(tree.expression(point))
        return round(value) if tree.is_integer and abs(value - np.rint(value)) < 1e-9 else value
    if isinstance(tree, ChoiceLeaf):
        return build(tree.options[int(point[tree.column])], point)
    if isinstance(tree, dict):
        return {key: build(value, point) for key, value in tree.items()}
    return tuple(build(value, point) for value in tree) if isinstance(tree, list) else tree


def leaves(
    tree: Any, point: Floats | None = None, path: Where = ()
) -> Iterator[tuple[str, NumberLeaf | ChoiceLeaf]]:
    """Yield each leaf that depends on design variables, with its dotted path.

    Below a choice, this follows the option that `point` selects, or every option if `point` is None.
    """
    if isinstance(tree, NumberLeaf | ChoiceLeaf):
        yield dotted_path(path), tree
    if isinstance(tree, ChoiceLeaf):
        for option in tree.options if point is None else [tree.options[int(point[tree.column])]]:
            yield from leaves(option, point, path)
    elif isinstance(tree, SpecNode):
        yield from leaves(tree.fields, point, path)
    elif isinstance(tree, dict | list):
        for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from leaves(value, point, (*path, key))


class _TemplateReader:
    """Turns values as written into templates. If `fixed`, inline ranges and choices are refused."""

    def __init__(self, scope: Scope, fixed: bool) -> None:
        self.scope, self.fixed = scope, fixed

    def spec(self, spec: type[Spec], raw: Any, where: Where) -> SpecNode:
        kinds = field_types(spec)
        with errors_at(where):
            fields = spec.expand(spec.split(dict(as_mapping(raw, where))))
        if unknown := [key for key in fields if key not in kinds]:
            # Shorthand, such as a guide's name, takes the place of the fields into which it was expanded.
            replaced = fields.keys() - raw.keys() if raw.keys() - fields.keys() else set()
            raise unknown_key((*where, unknown[0]), [key for key in _keys_of(spec) if key not in replaced])
        tree = {key: self.value(kinds[key], value, (*where, key)) for key, value in fields.items()}
        if issubclass(spec, DielectricSlab | Layer) and isinstance(tree.get("material"), ChoiceLeaf):
            tree = _with_material_tables(tree, where)
        return SpecNode(spec, tree, where)

    def value(self, kind: FieldType, raw: Any, where: Where) -> Any:
        """Read the value of a field of type `kind`: a variable, a name, a container or a scalar."""
        if (raw is None and kind.optional) or isinstance(raw, tuple(kind.specs)):
            return raw
        if is_variable(raw) and not kind.value_type:
            return self.inline_variable(kind, raw, where)
        if isinstance(raw, str) and raw.strip() in self.scope.known() and raw.strip() not in kind.keywords:
            named = self.named_value(kind, raw.strip(), where)
            if named is not None:
                return named
        if isinstance(raw, Mapping) and kind.specs:
            return self.spec(_select_spec(kind.specs, raw, where), raw, where)
        if kind.value_type:
            return {k: self.value(kind.value_type, v, (*where, k)) for k, v in as_mapping(raw, where).items()}
        if kind.item_type and (isinstance(raw, list | tuple) or kind.unit is None):
            items = as_list(raw, where, kind.max_length)
            return [self.value(kind.item_type, item, (*where, index)) for index, item in enumerate(items)]
        return self.scalar(kind, raw, where)

    def scalar(self, kind: FieldType, raw: Any, where: Where) -> Any:
        """Read a boolean, keyword, number or text. Validation reports any other value later."""
        if isinstance(raw, bool) and kind.accepts_bool:
            return raw
        if isinstance(raw, str) and raw.strip().lower() in kind.keywords:
            return raw.strip().lower()
        if kind.unit is not None and not (kind.accepts_text and self.is_text(raw)):
            expression = read_expression(raw, kind.unit, where, self.scope)
            if expression.columns:
                return self.varying_number(kind, expression, where)
            return _fixed_number(kind, expression.constant, raw, where)
        if kind.accepts_text and isinstance(raw, str | int | float):
            return str(raw).lower() if isinstance(raw, bool) else str(raw)
        if kind.specs and not (isinstance(raw, str) and hasattr(kind.specs[0], "_from_name")):
            if kind.keywords and isinstance(raw, str):
                raise StudyError(
                    f"unknown value {short_repr(raw)}; write {kind.keywords[0]} or a mapping", where
                )
            as_mapping(raw, where, _keys_of(kind.specs[0]))
        return SpecNode(kind.specs[0], raw, where) if kind.specs else raw

    def is_text(self, raw: Any) -> bool:
        """Whether a field that accepts both text and numbers should take `raw` as text.

        It should unless `raw` begins like a number or is valid arithmetic.
        """
        if not isinstance(raw, str) or looks_numeric(raw):
            return False
        try:
            read_expression(raw, "SI", (), self.scope)
        except StudyError:
            return True
        return False

    def inline_variable(self, kind: FieldType, raw: Any, where: Where) -> Any:
        """Read a range or choices that are written in the field itself."""
        if self.fixed:
            raise StudyError("this value cannot vary; give a fixed one, or a name from variables", where)
        column = self.scope.columns.declare(raw, dotted_path(where[1:]), kind.unit, where, self.scope)
        variable = self.scope.columns.variables[column]
        if variable.is_categorical:
            return self.choice(kind, column, where)
        return self.varying_number(kind, Expression.of_column(column, variable.dimension), where)

    def named_value(self, kind: FieldType, name: str, where: Where) -> Any:
        """Read what a name stands for. Returns None for a number, which the caller reads as arithmetic."""
        raw, _ = self.scope.definitions[name]
        column = self.scope.column_of(name)
        if column is not None:
            variable = self.scope.columns.variables[column]
            return self.choice(kind, column, where) if variable.is_categorical else None
        takes_only_numbers = kind.unit is not None and not kind.accepts_text
        if takes_only_numbers or looks_numeric(raw) or (isinstance(raw, str) and raw in self.scope.known()):
            return None
        return _TemplateReader(self.scope, fixed=True).value(kind, raw, where)

    def choice(self, kind: FieldType, column: int, where: Where) -> ChoiceLeaf:
        self.scope.columns.used.add(column)
        reader = _TemplateReader(self.scope, fixed=True)
        options = self.scope.columns.variables[column].options
        return ChoiceLeaf(column, tuple(reader.value(kind, option, where) for option in options))

    def varying_number(self, kind: FieldType, expression: Expression, where: Where) -> NumberLeaf:
        """Make the leaf for a number that depends on design variables, and check those against the field."""
        self.scope.columns.used |= expression.columns
        variables = [self.scope.columns.variables[column] for column in sorted(expression.columns)]
        is_integer = kind.is_integer
        if expression.is_variable:
            variable = variables[0]
            if not (kind.bounds.contains(variable.low) and kind.bounds.contains(variable.high)):
                remedy = f"make it {kind.bounds.describe(kind.unit or '')}"
                raise StudyError(
                    f"the range passes what {dotted_path(where[1:])} allows; {remedy}", variable.where
                )
            variable.dimension = expression.dimension if variable.dimension is None else variable.dimension
            # An input of the user's own solver is passed as an integer if it can take only whole values.
            is_integer |= kind.accepts_text and variable.dimension == PURE and variable.has_only_integers
        if is_integer:
            for variable in variables:
                if not variable.options:
                    variable.step = variable.step or 1.0
                if not (variable.is_categorical or variable.has_only_integers):
                    raise StudyError(
                        f"{dotted_path(where[1:])} is a count; give whole numbers", variable.where
                    )
                variable.is_integer = True
        return NumberLeaf(expression, kind.bounds, is_integer)


def _keys_of(spec: type[Spec]) -> list[str]:
    """The keys that a study file may give for a Spec: those of its shorthand, and its fields."""
    declared: Any = spec.model_config.get("json_schema_extra")
    forms = declared.get("x-forms", {}) if isinstance(declared, dict) else {}
    return list(dict.fromkeys([*field_types(spec), *forms]))


def _fixed_number(kind: FieldType, value: float, raw: Any, where: Where) -> float:
    if not kind.bounds.contains(value):
        raise StudyError(
            f"{short_repr(raw)} is out of range; make it {kind.bounds.describe(kind.unit or '')}", where
        )
    if kind.is_integer and value != int(value):
        raise StudyError(f"{short_repr(raw)} has a fraction; give a whole number", where)
    return int(value) if kind.is_integer or (kind.accepts_text and isinstance(raw, int)) else value


def _select_spec(specs: list[type[Spec]], raw: Mapping[str, Any], where: Where) -> type[Spec]:
    """Select the member of a union of Specs that the mapping's `type` names."""
    if len(specs) == 1:
        return specs[0]
    by_type = {word: spec for spec in specs for word in field_types(spec)["type"].keywords}
    if "type" not in raw:
        raise StudyError(f"type is missing; add one of {', '.join(by_type)}", where)
    word = str(raw["type"]).strip().lower()
    if word not in by_type:
        remedy = kind_suggestion(raw["type"], by_type)
        raise StudyError(f"unknown value {short_repr(raw['type'])}; {remedy}", (*where, "type"))
    return by_type[word]


def _with_material_tables(tree: dict[str, Any], where: Where) -> dict[str, Any]:
    """Rewrite a choice of material so that designs with different materials can share one batch.

    If every option names a built-in material, each material property becomes a table lookup by the variable.
    Options that are written out are marked `is_batched` instead, unless they contain variables themselves.
    """
    choice = tree["material"]
    if any(isinstance(option, SpecNode | Spec) for option in choice.options):
        if key := min(tree.keys() - {"thickness", "material"}, default=None):
            raise StudyError(f"these materials give all their own values; remove {key}", (*where, key))
        with errors_at(where):
            options = tuple(material_name(o) if isinstance(o, str) else o for o in choice.options)
        is_fixed = not any(leaves(list(options)))
        options = build(list(options), np.empty(0)) if is_fixed else options
        return tree | {"material": replace(choice, options=options, is_batched=is_fixed)}
    with errors_at(where):
        materials = [MATERIALS[material_name(str(option))] for option in choice.options]
    columns = dict(zip(Material._fields, zip(*materials, strict=True), strict=True))
    tables = {
        k: NumberLeaf(Expression.of_column(choice.column, PURE, v), Bounds()) for k, v in columns.items()
    }
    return tables | tree | {"material": replace(choice, is_label=True)}


def device_type(raw: Any, where: Where) -> type[Device]:
    """Return the device class that the mapping's `kind` names."""
    if "kind" not in as_mapping(raw, where):
        raise StudyError(f"kind is missing; add one of {', '.join(device_kinds())}", where)
    kind = str(raw["kind"]).strip()
    spec = device_class(kind) or device_class(kind.lower())
    if spec is None and (failure := LOAD_FAILURES.get(kind) or LOAD_FAILURES.get(kind.lower())):
        raise StudyError(failure, (*where, "kind"))
    if spec is None:
        raise StudyError(
            f"unknown kind {short_repr(kind)}; {kind_suggestion(kind, device_kinds())}", (*where, "kind")
        )
    return spec


def read_device(raw: Any, where: Where, scope: Scope, fixed: bool = False) -> SpecNode:
    return _TemplateReader(scope, fixed).spec(device_type(raw, where), raw, where)


def with_split_fields(document: Mapping[str, Any]) -> Any:
    """Apply `Spec.split` to the device's parts, so that every design variable has a place in the document."""
    for name, kind in field_types(device_type(document["device"], ("device",))).items():
        if len(kind.specs) == 1 and isinstance(part := document["device"].get(name), dict):
            with errors_at(("device", name)):
                document = with_value(document, ("device", name), kind.specs[0].split(part))
    return document


def read_fixed(spec: type[Spec], raw: Any, where: Where) -> Any:
    """Read and build a Spec that can hold no design variables, such as the search settings."""
    if isinstance(raw, spec):
        return raw
    return build(
        _TemplateReader(Scope(VariableColumns(), {}, "", {}), fixed=True).spec(spec, raw, where), np.empty(0)
    )

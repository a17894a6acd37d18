"""A description with variables in it, read from a study and built for any values of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...forward.core.device import Device
from ...forward.core.spec import Floats, Spec
from ...forward.materials import MATERIALS, Filling, Layer, Material, material_name
from ...forward.registry import device_class, device_kinds
from ..errors import StudyError, Where, as_list, as_mapping, as_word, dotted, errors_at, shown, suggestion
from .documents import with_value
from .expressions import Expression, read_expression
from .fields import Bounds, FieldType, field_types, validated
from .scope import Columns, Scope
from .units import PURE
from .variables import is_variable, looks_numeric


@dataclass(frozen=True)
class Slot:
    """A number that depends on variables."""

    expression: Expression
    bounds: Bounds
    whole: bool = False


@dataclass(frozen=True)
class Pick:
    """A part of the description that a `choices` variable selects. A label does not affect the solve.

    The options of one that `is_assorted` are media, which a solver takes side by side in one batch.
    """

    column: int
    options: tuple[Any, ...]
    is_label: bool = False
    is_assorted: bool = False


@dataclass(frozen=True)
class Node:
    spec: type[Spec]
    fields: Any
    where: Where


def build(tree: Any, point: Floats) -> Any:
    """The validated description at one point."""
    if isinstance(tree, Node):
        return validated(tree.spec, build(tree.fields, point), tree.where)
    if isinstance(tree, Slot):
        value = float(tree.expression(point))
        return round(value) if tree.whole and abs(value - np.rint(value)) < 1e-9 else value
    if isinstance(tree, Pick):
        return build(tree.options[int(point[tree.column])], point)
    if isinstance(tree, dict):
        return {key: build(value, point) for key, value in tree.items()}
    return tuple(build(value, point) for value in tree) if isinstance(tree, list) else tree


def leaves(tree: Any, point: Floats | None = None, path: Where = ()) -> Iterator[tuple[str, Slot | Pick]]:
    """The slots and picks by dotted path: those in force at `point`, or else those of every option."""
    if isinstance(tree, Slot | Pick):
        yield dotted(path), tree
    if isinstance(tree, Pick):
        for option in tree.options if point is None else [tree.options[int(point[tree.column])]]:
            yield from leaves(option, point, path)
    elif isinstance(tree, Node):
        yield from leaves(tree.fields, point, path)
    elif isinstance(tree, dict | list):
        for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from leaves(value, point, (*path, key))


class _Reader:
    def __init__(self, scope: Scope, fixed: bool) -> None:
        self.scope, self.fixed = scope, fixed

    def spec(self, spec: type[Spec], raw: Any, where: Where) -> Node:
        kinds = field_types(spec)
        with errors_at(where):
            fields = as_mapping(spec.expand(spec.split(dict(as_mapping(raw, where)))), where, kinds)
        tree = {key: self.value(kinds[key], value, (*where, key)) for key, value in fields.items()}
        if issubclass(spec, Filling | Layer) and isinstance(tree.get("material"), Pick):
            tree = _with_material_tables(tree, where)
        return Node(spec, tree, where)

    def value(self, kind: FieldType, raw: Any, where: Where) -> Any:
        if (raw is None and kind.optional) or isinstance(raw, tuple(kind.specs)):
            return raw
        if is_variable(raw) and not kind.entry:
            return self.inline_variable(kind, raw, where)
        if isinstance(raw, str) and raw.strip() in self.scope.known() and raw.strip() not in kind.words:
            named = self.named(kind, raw.strip(), where)
            if named is not None:
                return named
        if isinstance(raw, Mapping) and kind.specs:
            return self.spec(_member(kind.specs, raw, where), raw, where)
        if kind.entry:
            return {k: self.value(kind.entry, v, (*where, k)) for k, v in as_mapping(raw, where).items()}
        if kind.item and (isinstance(raw, list | tuple) or kind.unit is None):
            items = as_list(raw, where, kind.longest)
            return [self.value(kind.item, item, (*where, index)) for index, item in enumerate(items)]
        if isinstance(raw, bool) and kind.flag:
            return raw
        if isinstance(raw, str) and raw.strip().lower() in kind.words:
            return raw.strip().lower()
        if kind.unit is not None and not (kind.text and self.is_text(raw)):
            return self.number(kind, read_expression(raw, kind.unit, where, self.scope), raw, where)
        if kind.text and isinstance(raw, str | int | float):
            return str(raw).lower() if isinstance(raw, bool) else str(raw)
        if kind.specs and not (isinstance(raw, str) and hasattr(kind.specs[0], "_from_name")):
            if kind.words and isinstance(raw, str):
                raise StudyError(f"unknown value {shown(raw)}; write {kind.words[0]} or a mapping", where)
            as_mapping(raw, where, field_types(kind.specs[0]))
        return Node(kind.specs[0], raw, where) if kind.specs else raw

    def is_text(self, raw: Any) -> bool:
        """For a field that takes either: text neither begins like a number nor reads as arithmetic."""
        if not isinstance(raw, str) or looks_numeric(raw):
            return False
        try:
            read_expression(raw, "SI", (), self.scope)
        except StudyError:
            return True
        return False

    def inline_variable(self, kind: FieldType, raw: Any, where: Where) -> Any:
        if self.fixed:
            raise StudyError("this value cannot vary; give a fixed one, or a name from variables", where)
        column = self.scope.columns.declare(raw, dotted(where[1:]), kind.unit, where, self.scope)
        variable = self.scope.columns.variables[column]
        if variable.options and not variable.numbers:
            return self.pick(kind, column, where)
        return self.number(kind, Expression.of_column(column, variable.dimension), raw, where)

    def named(self, kind: FieldType, name: str, where: Where) -> Any:
        """What a name stands for, unless that is a number."""
        raw, _ = self.scope.definitions[name]
        column = self.scope.column_of(name)
        if column is not None:
            variable = self.scope.columns.variables[column]
            return self.pick(kind, column, where) if variable.options and not variable.numbers else None
        takes_only_numbers = kind.unit is not None and not kind.text
        if takes_only_numbers or looks_numeric(raw) or (isinstance(raw, str) and raw in self.scope.known()):
            return None
        return _Reader(self.scope, fixed=True).value(kind, raw, where)

    def pick(self, kind: FieldType, column: int, where: Where) -> Pick:
        self.scope.columns.used.add(column)
        reader = _Reader(self.scope, fixed=True)
        options = self.scope.columns.variables[column].options
        return Pick(column, tuple(reader.value(kind, option, where) for option in options))

    def number(self, kind: FieldType, expression: Expression, raw: Any, where: Where) -> Any:
        remedy = f"make it {kind.bounds.described(kind.unit or '')}"
        if not expression.columns:
            value = expression.constant
            if not kind.bounds.admits(value):
                raise StudyError(f"{shown(raw)} is out of range; {remedy}", where)
            if kind.whole and value != int(value):
                raise StudyError(f"{shown(raw)} has a fraction; give a whole number", where)
            return int(value) if kind.whole or (kind.text and isinstance(raw, int)) else value

        self.scope.columns.used |= expression.columns
        variables = [self.scope.columns.variables[column] for column in sorted(expression.columns)]
        whole = kind.whole
        if expression.is_variable:
            variable = variables[0]
            if not (kind.bounds.admits(variable.low) and kind.bounds.admits(variable.high)):
                raise StudyError(
                    f"the range passes what {dotted(where[1:])} allows; {remedy}", variable.where
                )
            variable.dimension = expression.dimension if variable.dimension is None else variable.dimension
            # A model of the user's own gets integers where its range has nothing else.
            counts = variable.numbers or (variable.low, variable.step or 0.5)
            whole |= kind.text and variable.dimension == PURE and all(n == int(n) for n in counts)
        for variable in variables if whole else []:
            if not variable.options:
                variable.step = variable.step or 1.0
            if any(n != int(n) for n in variable.numbers or (variable.low, variable.step or 1)):
                raise StudyError(f"{dotted(where[1:])} is a count; give whole numbers", variable.where)
            variable.whole = True
        return Slot(expression, kind.bounds, whole)


def _member(specs: list[type[Spec]], raw: Mapping[str, Any], where: Where) -> type[Spec]:
    if len(specs) == 1:
        return specs[0]
    by_type = {word: spec for spec in specs for word in field_types(spec)["type"].words}
    if "type" not in raw:
        raise StudyError(f"type is missing; add one of {', '.join(by_type)}", where)
    return by_type[as_word(raw["type"], (*where, "type"), by_type)]


def _with_material_tables(tree: dict[str, Any], where: Where) -> dict[str, Any]:
    """Turn a choice of material into numbers, so that all its options solve in one batch."""
    pick = tree["material"]
    if any(isinstance(option, Node | Spec) for option in pick.options):
        for key in tree.keys() - {"thickness", "material"}:
            raise StudyError(f"these materials give all their own values; remove {key}", (*where, key))
        with errors_at(where):
            options = tuple(material_name(o) if isinstance(o, str) else o for o in pick.options)
        is_fixed = not any(leaves(list(options)))
        options = build(list(options), np.empty(0)) if is_fixed else options
        return tree | {"material": replace(pick, options=options, is_assorted=is_fixed)}
    with errors_at(where):
        materials = [MATERIALS[material_name(str(option))] for option in pick.options]
    columns = dict(zip(Material._fields, zip(*materials, strict=True), strict=True))
    tables = {k: Slot(Expression.of_column(pick.column, PURE, v), Bounds()) for k, v in columns.items()}
    return tables | tree | {"material": replace(pick, is_label=True)}


def device_type(raw: Any, where: Where) -> type[Device]:
    if "kind" not in as_mapping(raw, where):
        raise StudyError(f"kind is missing; add one of {', '.join(device_kinds())}", where)
    kind = str(raw["kind"]).strip()
    spec = device_class(kind) or device_class(kind.lower())
    if spec is None:
        raise StudyError(f"unknown kind {shown(kind)}; {suggestion(kind, device_kinds())}", (*where, "kind"))
    return spec


def read_device(raw: Any, where: Where, scope: Scope, fixed: bool = False) -> Node:
    return _Reader(scope, fixed).spec(device_type(raw, where), raw, where)


def with_split_fields(document: Mapping[str, Any]) -> Any:
    """Apply `Spec.split` to the device's parts, so that the document has a place for each variable."""
    for name, kind in field_types(device_type(document["device"], ("device",))).items():
        if len(kind.specs) == 1 and isinstance(part := document["device"].get(name), dict):
            with errors_at(("device", name)):
                document = with_value(document, ("device", name), kind.specs[0].split(part))
    return document


def read_fixed(spec: type[Spec], raw: Any, where: Where) -> Any:
    """A description that holds no variables, such as the search settings."""
    if isinstance(raw, spec):
        return raw
    return build(_Reader(Scope(Columns(), {}, "", {}), fixed=True).spec(spec, raw, where), np.empty(0))

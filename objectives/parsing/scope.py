"""Resolves the names that a study defines under `variables` and `states`.

Each state has a `Scope`, in which a name stands for a fixed value, for arithmetic on other names, or for a
design variable. All scopes share one `VariableColumns`, which gives each design variable its column in a
point.
"""

import copy
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import StudyError, Where, as_mapping, dotted_path, short_repr
from .expressions import NAME, Expression, read_expression
from .temperature import Temperature, format_temperature, read_temperatures
from .variables import MAX_VARIABLES, Variable, is_variable, read_variable

MAX_STATES = 100
# The longest chain of names that are each defined through the next.
MAX_NAME_DEPTH = 40


@dataclass
class VariableColumns:
    """The design variables of a study, in the order in which they were read. All states share them.

    index: each variable's column, by its place in the study.
    used: the columns on which a device depends.
    tolerances: each `tolerance` written inside a range, and its place, by the variable's name.
    """

    variables: list[Variable] = field(default_factory=list)
    index: dict[Where, int] = field(default_factory=dict)
    used: set[int] = field(default_factory=set)
    tolerances: dict[str, tuple[Any, Where]] = field(default_factory=dict)

    def declare(self, raw: Any, name: str, unit: str | None, where: Where, scope: "Scope") -> int:
        """Read a variable and return its column. Reading the same place again gives the same column."""
        variable = read_variable(raw, name, unit, where, scope)
        if where in self.index:
            first = self.variables[self.index[where]]
            if (first.low, first.high) != (variable.low, variable.high):
                raise StudyError("the range differs between states; declare it in each state instead", where)
            return self.index[where]
        if "tolerance" in raw:
            self.tolerances[name] = raw["tolerance"], (*where, "tolerance")
        return self.add(variable)

    def add(self, variable: Variable) -> int:
        if len(self.variables) >= MAX_VARIABLES:
            raise StudyError(f"more than the limit of {MAX_VARIABLES} variables; fix some", variable.where)
        if any(other.name == variable.name for other in self.variables):
            raise StudyError(f"two variables are named {variable.name!r}; rename one", variable.where)
        self.index[variable.where] = len(self.variables)
        self.variables.append(variable)
        return len(self.variables) - 1


class Scope:
    """The names that one state can use: the study's `variables`, and the state's `own` names.

    state: the state's name. In a study with `temperature` it ends in the temperature, as in "low, 85 °C".
    listed_state: the name under `states` to which this state belongs, or "" if the study lists none.
    temperature: the state's temperature, if the study has a `temperature`.
    definitions: each name's value as written, and its place in the study.
    resolved: the expressions of the names that have been looked up so far.
    """

    def __init__(
        self, columns: VariableColumns, variables: Mapping[str, Any], state: str, own: Mapping[str, Any]
    ):
        self.columns, self.state, self.listed_state = columns, state, state
        self.temperature: Temperature | None = None
        self.definitions: dict[str, tuple[Any, Where]] = {
            name: (raw, ("variables", name)) for name, raw in variables.items()
        }
        for name, raw in own.items():
            if name in self.definitions:
                raise StudyError(f"{name!r} is under variables too; keep one", ("states", state, name))
            self.definitions[name] = raw, ("states", state, name)
        for name, (_, where) in self.definitions.items():
            if not re.fullmatch(NAME, name):
                raise StudyError(f"{short_repr(name)} cannot be a name; use letters, digits and _", where)
        self.resolved: dict[str, Expression] = {}
        self._resolving: list[str] = []

    @property
    def is_as_drawn(self) -> bool:
        """Whether the state is at 20 °C, where dimensions have the values that the study gives them."""
        return self.temperature is None or self.temperature.is_reference

    def known(self) -> Collection[str]:
        return self.definitions.keys()

    def full_name(self, name: str) -> str:
        """Return the name as results report it. A state's own name has the state as a prefix: `low.field`."""
        return dotted_path(self.definitions[name][1][1:])

    def column_of(self, name: str) -> int | None:
        """Return the column of a name that is a design variable, or None for any other name."""
        raw, where = self.definitions[name]
        if not is_variable(raw):
            return None
        return self.columns.declare(raw, self.full_name(name), "SI", where, self)

    def lookup(self, name: str) -> Expression:
        """Return the numeric expression that a name stands for."""
        if name not in self.resolved:
            raw, where = self.definitions[name]
            if name in self._resolving or len(self._resolving) > MAX_NAME_DEPTH:
                raise StudyError(
                    f"{name!r} is defined through itself or too many names; break the chain", where
                )
            self._resolving.append(name)
            try:
                self.resolved[name] = self._resolve(name, raw, where)
            finally:
                self._resolving.pop()
        return self.resolved[name]

    def _resolve(self, name: str, raw: Any, where: Where) -> Expression:
        column = self.column_of(name)
        if column is None:
            return read_expression(raw, "SI", where, self)
        variable = self.columns.variables[column]
        if variable.is_categorical:
            raise StudyError(f"the choices of {name!r} are not numbers; use it where text is expected")
        return Expression.of_column(column, variable.dimension)


def read_scopes(document: Mapping[str, Any]) -> list[Scope]:
    """Return one scope for each state. A study without states has a single state, named ""."""
    variables = as_mapping(document.get("variables") or {}, ("variables",))
    states = as_mapping(document.get("states") or {"": {}}, ("states",))
    if len(states) > MAX_STATES:
        raise StudyError(f"more than the limit of {MAX_STATES} states; use fewer", ("states",))
    columns = VariableColumns()
    scopes = [
        Scope(columns, variables, name, as_mapping(own, ("states", name))) for name, own in states.items()
    ]
    for scope in scopes:
        if differing := set(scope.known()) ^ set(scopes[0].known()):
            raise StudyError(
                f"this state and {scopes[0].state!r} differ in {', '.join(sorted(differing))}; "
                "bind the same names in every state",
                ("states", scope.state),
            )
        for name in scope.known():
            scope.column_of(name)
    return scopes


def at_temperatures(scopes: list[Scope], raw: Any) -> list[Scope]:
    """Repeat the scopes at each temperature of a study's `temperature` section, with those at 20 °C first."""
    if raw is None:
        return scopes
    repeated = []
    for temperature in read_temperatures(raw):
        for scope in map(copy.copy, scopes):
            scope.state = ", ".join(filter(None, [scope.state, format_temperature(temperature.kelvin)]))
            scope.temperature = temperature
            repeated.append(scope)
    return repeated

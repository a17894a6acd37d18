"""Goals, read from a study and bound to its device."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..forward.device import Device
from ..forward.errors import DeviceError
from ..forward.tables import Table
from .errors import StudyError, Where, as_list, as_mapping, as_word, shown, suggestion, undotted
from .expressions import Expression, fitted, read_constant
from .family import Family
from .fields import numeric_fields
from .frequencies import Span, read_band, read_points
from .measures import Reading, read_measure
from .scope import Scope
from .template import Slot, build, leaves, read_device, read_fixed
from .units import Dimension, dimension_of, format_quantity

MAX_GOALS = 200
REDUCTIONS = ("mean", "rms", "max", "min")
COMPARISONS = ("complex", "magnitude", "free_plane")
_COMMON_KEYS = ("name", "band", "at", "states")
GOAL_KEYS = {
    "minimize": ("minimize", "reduce", "weight", *_COMMON_KEYS),
    "maximize": ("maximize", "reduce", "weight", *_COMMON_KEYS),
    "require": ("require", "at_most", "at_least", "equals", "within", *_COMMON_KEYS),
    "match": ("match", "to", "compare", "reduce", "weight", *_COMMON_KEYS),
}


@dataclass(frozen=True)
class Goal:
    """One goal. `spans`, `targets` and `parameters` are keyed by the states in which it holds."""

    kind: str
    name: str
    where: Where
    reading: Reading
    dimension: Dimension | None
    spans: dict[str, Span | None]
    reduce: str = "mean"
    weight: float = 1.0
    lower: float = -math.inf
    upper: float = math.inf
    compare: str = ""
    targets: dict[str, Device | Table] = field(default_factory=dict)
    parameters: dict[str, Expression] = field(default_factory=dict)

    @property
    def is_limit(self) -> bool:
        return self.kind == "require"

    @property
    def factor(self) -> float:
        """What multiplies its value in the objective."""
        return 0.0 if self.is_limit else -self.weight if self.kind == "maximize" else self.weight

    @property
    def is_worst_case(self) -> bool:
        return self.is_limit or self.reduce == ("min" if self.kind == "maximize" else "max")

    @property
    def limit_text(self) -> str:
        lower, upper = (format_quantity(end, self.dimension, 9) for end in (self.lower, self.upper))
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            return f"from {lower} to {upper}"
        return f"at least {lower}" if math.isfinite(self.lower) else f"at most {upper}"


def read_goals(raw: Any, family: Family, scopes: Sequence[Scope], sweep: Span | None) -> list[Goal]:
    entries = as_list([] if raw is None else raw, ("goals",), MAX_GOALS)
    goals = [
        _read_goal(entry, ("goals", index), family, scopes, sweep) for index, entry in enumerate(entries)
    ]
    names = [goal.name for goal in goals]
    return [
        replace(goal, name=f"{goal.name} ({index + 1})") if names.count(goal.name) > 1 else goal
        for index, goal in enumerate(goals)
    ]


def _read_goal(raw: Any, where: Where, family: Family, scopes: Sequence[Scope], sweep: Span | None) -> Goal:
    kinds = [kind for kind in GOAL_KEYS if kind in as_mapping(raw, where)]
    if len(kinds) != 1:
        as_mapping(raw, where, dict.fromkeys(key for keys in GOAL_KEYS.values() for key in keys))
        raise StudyError("give exactly one of minimize, maximize, require or match in each goal", where)
    kind = kinds[0]
    as_mapping(raw, where, GOAL_KEYS[kind])
    scopes = _chosen_states(raw, where, scopes)
    parameters = _parameters(raw[kind], family, scopes)
    if parameters:
        reading = Reading(raw[kind], raw[kind], "parameter", "SI", "device")
        dimension = next(iter(parameters.values())).dimension
    else:
        # Each probe must offer the measure: a pair that is symmetric at one point may not be at another.
        for point in family.probes:
            devices = family.devices(point)
            for scope in scopes:
                reading = read_measure(
                    raw[kind], devices[scope.state], "band" in raw or "at" in raw, (*where, kind)
                )
        dimension = dimension_of(reading.unit)
    spans = {scope.state: _span(raw, where, scope, reading, sweep) for scope in scopes}
    goal = Goal(kind, "", where, reading, dimension, spans, parameters=parameters)
    if kind == "require":
        goal = _with_limits(goal, raw, scopes)
        title = f"{reading.text} {goal.limit_text}"
    else:
        weight = read_constant(raw.get("weight", 1), "", (*where, "weight"), scopes[0]).constant
        if weight < 0:
            raise StudyError("the weight is negative; swap minimize and maximize instead", (*where, "weight"))
        reduce = as_word(raw.get("reduce", "mean"), (*where, "reduce"), REDUCTIONS)
        goal = replace(goal, weight=weight, reduce=reduce)
        title = f"{kind} {reduce} {reading.text}" if reading.over == "frequency" else f"{kind} {reading.text}"
        if kind == "match":
            goal, title = _with_targets(goal, raw, family.device, scopes), f"match {reading.text}"
    return replace(goal, name=str(raw.get("name") or title))


def _chosen_states(raw: Mapping[str, Any], where: Where, scopes: Sequence[Scope]) -> Sequence[Scope]:
    if "states" not in raw:
        return scopes
    known = {scope.state: scope for scope in scopes if scope.state}
    listed = raw["states"] if isinstance(raw["states"], list | tuple) else [raw["states"]]
    for name in listed or [""]:
        if str(name) not in known:
            raise StudyError(f"unknown state {shown(name)}; {suggestion(name, known)}", (*where, "states"))
    return [known[name] for name in dict.fromkeys(map(str, listed))]


def _parameters(name: Any, family: Family, scopes: Sequence[Scope]) -> dict[str, Expression]:
    """The expression in each state, if a goal names a variable or a field instead of a measure."""
    if not isinstance(name, str) or name in family.device.measures():
        return {}
    if name in scopes[0].known():
        return {scope.state: scope.lookup(name) for scope in scopes}
    kind = numeric_fields(family.device).get(name)
    if kind is None:
        return {}
    found = {}
    for scope in scopes:
        slot = dict(leaves(family.trees[scope.state], family.reference)).get(name)
        fixed = family.devices(family.reference)[scope.state].at(name)
        constant = Expression(dimension_of(kind.unit or ""), fixed)
        found[scope.state] = slot.expression if isinstance(slot, Slot) else constant
    return found


def _span(
    raw: Mapping[str, Any], where: Where, scope: Scope, reading: Reading, sweep: Span | None
) -> Span | None:
    if "band" in raw and "at" in raw:
        raise StudyError("give band or at, not both; write two goals for both", (*where, "at"))
    span = None
    if "band" in raw:
        span = read_band(raw["band"], (*where, "band"), scope)
    elif "at" in raw:
        span = read_points(raw["at"], (*where, "at"), scope)
    if reading.over == "device":
        return None
    if reading.over == "band":
        span = span or sweep
        span = Span(span.ends, is_band=True) if span and span.ends[0] < span.ends[1] else None
    if span is None:
        remedy = "band: [f1, f2]" + (" or at: [f]" if reading.over == "frequency" else "")
        raise StudyError(f"{reading.text} needs frequencies; add {remedy}", where)
    return span


def _with_limits(goal: Goal, raw: Mapping[str, Any], scopes: Sequence[Scope]) -> Goal:
    values: dict[str, float] = {}
    dimension = goal.dimension
    for key in (key for key in ("at_least", "at_most", "equals", "within") if key in raw):
        place = (*goal.where, key)
        found = {read_constant(raw[key], "SI", place, scope) for scope in scopes}
        if len(found) > 1:
            raise StudyError("the limit differs between states; write one goal for each state", place)
        expression = found.pop()
        if key == "within" and str(raw[key]).strip().endswith("%") and "equals" in values:
            if goal.reading.source in ("k", "coupling") or dimension == dimension_of(""):
                raise StudyError("a percentage of a pure number is ambiguous; give a plain number", place)
            expression = Expression(dimension, expression.constant * abs(values["equals"]))
        try:
            values[key] = fitted(expression, dimension, raw[key]).constant
        except StudyError as error:
            in_db = expression.dimension == dimension_of("dB") and goal.reading.form == "magnitude"
            hint = f", or require {goal.reading.source}_db" if in_db else ""
            raise StudyError(error.message + hint, place) from None
        dimension = expression.dimension if dimension is None and expression.constant else dimension
    if not values or (set(values) & {"equals", "within"} and set(values) != {"equals", "within"}):
        raise StudyError("give at_most, at_least or both; or else equals together with within", goal.where)
    if "equals" in values:
        lower, upper = values["equals"] - values["within"], values["equals"] + values["within"]
    else:
        lower, upper = values.get("at_least", -math.inf), values.get("at_most", math.inf)
    if lower >= upper:
        remedy = "make within positive" if "equals" in values else "put at_least below at_most"
        raise StudyError(f"the limits leave no room; {remedy}", goal.where)
    return replace(goal, lower=lower, upper=upper, dimension=dimension)


def _with_targets(goal: Goal, raw: Mapping[str, Any], device: Device, scopes: Sequence[Scope]) -> Goal:
    where, reading = (*goal.where, "to"), goal.reading
    to = as_mapping(raw.get("to") or {}, where, ("device", "touchstone", "csv", "table"))
    if len(to) != 1 or not to.keys() <= {"device", "table"} or reading.form == "parameter":
        raise StudyError("name one target for a measure: to: {device: ...} or to: {touchstone: FILE}", where)
    is_wave = reading.form == "magnitude"
    compare = as_word(
        raw.get("compare", "complex" if is_wave else "magnitude"), (*goal.where, "compare"), COMPARISONS
    )
    if compare != "magnitude" and not is_wave:
        raise StudyError(
            f"{reading.text} has no phase; remove compare, or match s11", (*goal.where, "compare")
        )
    if compare == "free_plane" and device.port_wavenumber(np.empty(0)) is None:
        raise StudyError(f"a {device.kind} has no line to shift along; use complex", (*goal.where, "compare"))
    targets: dict[str, Device | Table] = {}
    for scope in scopes:
        if "table" in to:
            if reading.over != "frequency" or reading.form in ("plain", "delay"):
                raise StudyError(f"a file gives no {reading.text}; match s11 or s21, or use a device", where)
            targets[scope.state] = read_fixed(Table, to["table"], (*where, "table"))
        else:
            targets[scope.state] = _target_device(to["device"], (*where, "device"), scope, reading)
    return replace(goal, compare=compare, targets=targets)


def _target_device(raw: Any, where: Where, scope: Scope, reading: Reading) -> Device:
    tree = read_device(raw, where, scope, fixed=True)
    for path, _ in leaves(tree):
        raise StudyError("a target cannot vary; give it fixed values", (*where, *undotted(path)))
    target: Device = build(tree, np.empty(0))
    try:
        target.check_geometry()
    except DeviceError as error:
        raise StudyError(str(error), (*where, *undotted(error.field))) from None
    if read_measure(reading.text, target, reading.over == "frequency", where).source != reading.source:
        raise StudyError(f"{reading.text} means another thing for this target; give it the same ports", where)
    return target

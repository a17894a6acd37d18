"""Reads the `goals` of a study, and binds each to the device family. `KINDS` lists the kinds of goal."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..errors import StudyError, Where, as_list, as_mapping, short_repr, suggestion
from ..parsing.expressions import Expression, read_expression
from ..parsing.family import Family
from ..parsing.field_types import numeric_fields
from ..parsing.frequencies import FrequencySet, read_band, read_points
from ..parsing.scope import Scope
from ..parsing.template import NumberLeaf, leaves
from ..parsing.units import LENGTH, dimension_of
from .arithmetic import names_in, read_goal_measure
from .goal import Goal
from .limit import Limit
from .limit_units import with_stated_units
from .match import MatchObjective
from .measures import GoalMeasure
from .objective import MaximizedObjective, Objective
from .ripple import RippleLimit

MAX_GOALS = 200
KINDS: dict[str, type[Goal]] = {
    goal.kind: goal for goal in (Objective, MaximizedObjective, Limit, MatchObjective)
}
GOAL_KEYS = {kind: (kind, *goal.keys, "name", "band", "at", "states") for kind, goal in KINDS.items()}


def read_goals(raw: Any, family: Family, scopes: Sequence[Scope], sweep: FrequencySet | None) -> list[Goal]:
    """Read all goals. Goals that share a name get their position in the list appended to it."""
    entries = as_list([] if raw is None else raw, ("goals",), MAX_GOALS)
    goals = [read_goal(entry, ("goals", index), family, scopes, sweep) for index, entry in enumerate(entries)]
    goals = with_stated_units(goals)
    names = [goal.name for goal in goals]
    return [
        replace(goal, name=f"{goal.name} ({index + 1})") if names.count(goal.name) > 1 else goal
        for index, goal in enumerate(goals)
    ]


def read_goal(
    raw: Any, where: Where, family: Family, scopes: Sequence[Scope], sweep: FrequencySet | None
) -> Goal:
    """Read one goal. `sweep` is the study's sweep, which is the default range for a band measure."""
    kind = _read_kind(raw, where)
    scopes = _chosen_states(raw, where, scopes)
    parameters = _parameter_expressions(raw[kind], family, scopes, (*where, kind))
    if parameters:
        measure = GoalMeasure(raw[kind], raw[kind], "parameter", "SI", "device")
        dimension = next(iter(parameters.values())).dimension
    else:
        measure = _read_measure(raw[kind], "band" in raw or "at" in raw, (*where, kind), family, scopes)
        dimension = measure.dimension
    is_size = measure.over == "device" and dimension == LENGTH
    if parameters or is_size or (isinstance(raw.get("to"), Mapping) and "device" not in raw["to"]):
        # Sizes are given at 20 °C, and a data file holds the response at only one temperature.
        scopes = [scope for scope in scopes if scope.is_as_drawn]
    spans = {scope.state: _read_span(raw, where, scope, measure, sweep) for scope in scopes}
    widths = [span.ends[1] - span.ends[0] for span in spans.values() if span and span.is_band]
    measure = replace(measure, band_width=min(widths, default=None))
    unread = (RippleLimit if "ripple" in raw else KINDS[kind])(
        "", where, measure, dimension, spans, parameters
    )
    goal = unread.read_own_keys(raw, family.device, scopes)
    sizes = {s.state: s.temperature.electrical_size(family.device) for s in scopes if s.temperature}
    return replace(goal, name=str(raw.get("name") or goal.label()), electrical_sizes=sizes)


def _read_measure(
    raw: Any, is_spectral: bool, where: Where, family: Family, scopes: Sequence[Scope]
) -> GoalMeasure:
    """Read a measure or arithmetic on measures, which must be the same in every state."""
    # Check the measure at several points: a pair of lines may be symmetric at one point but not at another.
    for point in family.valid_points:
        devices = family.devices(point)
        found = [read_goal_measure(raw, devices[scope.state], is_spectral, where, scope) for scope in scopes]
    # The expressions hold NaN, which is unequal to itself, so their texts are compared.
    if len({repr(each.expression) for each in found}) > 1:
        raise StudyError("the arithmetic differs between states; write one goal for each", where)
    return found[-1]


def _read_kind(raw: Any, where: Where) -> str:
    """Return the goal's kind, such as `require`, after checking that all its keys belong to that kind."""
    kinds = [kind for kind in GOAL_KEYS if kind in as_mapping(raw, where)]
    if len(kinds) != 1:
        as_mapping(raw, where, dict.fromkeys(key for keys in GOAL_KEYS.values() for key in keys))
        *others, last = KINDS
        raise StudyError(f"give exactly one of {', '.join(others)} or {last} in each goal", where)
    kind = kinds[0]
    for key in (key for key in raw if key not in GOAL_KEYS[kind]):
        if owners := [other for other, keys in GOAL_KEYS.items() if key in keys]:
            remedy = f"use one of {', '.join(GOAL_KEYS[kind][1:])}"
            message = f"unknown key {key!r} in this goal, as it goes with {' or '.join(owners)}; {remedy}"
            raise StudyError(message, (*where, key))
    as_mapping(raw, where, GOAL_KEYS[kind])
    return kind


def _chosen_states(raw: Mapping[str, Any], where: Where, scopes: Sequence[Scope]) -> Sequence[Scope]:
    """Return the scopes of the states that the goal lists, or all scopes if it has no `states`."""
    if "states" not in raw:
        return scopes
    known = dict.fromkeys(scope.listed_state for scope in scopes if scope.listed_state)
    listed = raw["states"] if isinstance(raw["states"], list | tuple) else [raw["states"]]
    for name in listed or [""]:
        if str(name) not in known:
            raise StudyError(
                f"unknown state {short_repr(name)}; {suggestion(name, known)}", (*where, "states")
            )
    return [
        scope for name in dict.fromkeys(map(str, listed)) for scope in scopes if scope.listed_state == name
    ]


def _parameter_expressions(
    name: Any, family: Family, scopes: Sequence[Scope], where: Where
) -> dict[str, Expression]:
    """If `name` is a field, a variable or arithmetic on variables, return its expression in each state.

    For a measure, return {}.
    """
    if not isinstance(name, str) or name in family.device.measures():
        return {}
    if name in scopes[0].known():
        return {scope.state: scope.lookup(name) for scope in scopes}
    words = names_in(name)
    if words and words <= set(scopes[0].known()) - set(family.device.measures()):
        return {scope.state: read_expression(name, "SI", where, scope) for scope in scopes}
    kind = numeric_fields(family.device).get(name)
    if kind is None:
        return {}
    found = {}
    for scope in scopes:
        slot = dict(leaves(family.trees[scope.state], family.reference)).get(name)
        fixed = family.devices(family.reference)[scope.state].at(name)
        constant = Expression(dimension_of(kind.unit or ""), fixed)
        expression = slot.expression if isinstance(slot, NumberLeaf) else constant
        if (offset := (family.offsets or {}).get(name)) is not None:
            # In a sampled part, the field deviates from its nominal value.
            expression = family.with_offset(expression, offset)
        found[scope.state] = expression
    return found


def _read_span(
    raw: Mapping[str, Any], where: Where, scope: Scope, measure: GoalMeasure, sweep: FrequencySet | None
) -> FrequencySet | None:
    """Read the goal's `band` or `at`. Returns None for a measure that does not depend on frequency."""
    if "band" in raw and "at" in raw:
        raise StudyError("give band or at, not both; write two goals for both", (*where, "at"))
    span = None
    if "band" in raw:
        span = read_band(raw["band"], (*where, "band"), scope)
    elif "at" in raw:
        span = read_points(raw["at"], (*where, "at"), scope)
    if measure.over == "device":
        return None
    if measure.over == "band":
        span = span or sweep
        span = FrequencySet(span.ends, is_band=True) if span and span.ends[0] < span.ends[1] else None
    if span is None:
        remedy = "band: [f1, f2]" + (" or at: [f]" if measure.over == "frequency" else "")
        raise StudyError(f"{measure.text} needs frequencies; add {remedy}", where)
    return span

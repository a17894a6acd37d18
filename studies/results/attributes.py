"""The attributes that hold the keys of result.json, and how they are read from it.

An attribute has the name of its key, except for those in `KEYS`. Where the key is absent, it has its default,
or else is empty or None. So a new key needs only an annotation and a docstring, here or in `entries`.
"""

import math
from collections.abc import Mapping
from dataclasses import is_dataclass
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, get_args, get_origin, get_type_hints

from ...forward.coupled.circuit import Circuit
from ...objectives.goals.goal import GoalResult
from ..search.stopping import stored_stop_cause
from ..store.run_summary import run_name
from .entries import (
    Alternative,
    Fit,
    Improvement,
    Rounding,
    Sensitivity,
    ShownUnit,
    Structure,
    TrackedRun,
    TradeOff,
    TriedStructure,
    Yield,
)

# `yield` is a keyword, and `trials` is the table of the trials.
KEYS = {"yield_": "yield", "trial_count": "trials"}


class VerdictAttributes:
    """What both a search's result and an assessment say of their design."""

    name: str
    """The study's name."""
    status: Literal["met", "not_met", "interrupted"]
    """Whether the design meets every limit, or the run was stopped. A study without limits is "met"."""
    objective: float | None
    """The weighted sum of the objectives, each in SI units or dB, and negated if it is maximised."""
    goals: list[GoalResult]
    """Each goal's value, margin and worst case, in the study's order."""
    converged: bool
    """Whether the solver reached the device's `accuracy`."""
    nearly_converged: bool
    """Whether it reached that accuracy, or came so near that the verdict stands."""
    error_estimate: float
    """The solver's estimate of its largest error, as a pure number like the device's `accuracy`."""
    warnings: list[str]
    """Reasons to doubt the result, or to take care in making the part."""
    model_note: str = ""
    """One line on what the model leaves out of the real part. It is empty in a run of version 0.1."""
    sensitivities: list[Sensitivity]
    """What each tolerance does to each goal. It is empty without `tolerances`."""
    yield_: Yield | None
    """The Monte Carlo yield, whose `value` is a share from 0 to 1. It needs `tolerances` and a limit."""
    as_built: list[str]
    """The sensitivities and the yield, as sentences."""
    circuit: Circuit | None
    """For a `coupling_matrix`, its couplings and external Qs, and its resonances and zeros in Hz."""
    length_unit: Literal["mm", "in"] = "mm"
    """The unit of the lengths on the drawing and in text. Attributes that are numbers are in metres."""
    frequency_unit: ShownUnit = ShownUnit("GHz", 1e9)
    """The unit of the frequencies in text and charts. Attributes that are numbers are in Hz."""
    has_drawing: bool = False
    """Whether the device has a shape, and so can be exported as DXF, STEP and a table of dimensions."""
    format: int = 1
    """The version of the format of result.json."""


class SearchAttributes:
    """What only the result of a search has."""

    parameters: dict[str, Any]
    """Each variable's value in SI units, or its choice, by the variable's name."""
    parameter_units: dict[str, ShownUnit]
    """The unit in which dimensions.csv gives each parameter, such as ("mm", 0.001)."""
    shown: dict[str, str]
    """The parameters as text, in the study's units."""
    verified: bool = False
    """Whether the values are from a fresh solve at full accuracy. In an interrupted run they may not be."""
    advice: list[str]
    """Sentences on why the limits were missed and what to try, or on making or reading the design."""
    limited_by: list[str]
    """For a design that misses its limits, the bounds and clearances that were seen to stop it, in words."""
    rounding: Rounding | None
    """For a met design with free lengths, the step in metres to which they can be rounded."""
    alternatives: list[Alternative]
    """The search's best distinct designs, with the result's own first."""
    pareto: list[Alternative]
    """The verified Pareto front, in the order of the first objective. It is empty without `search.pareto`."""
    structure: Structure
    """What `synthesize` chose, as in `structure.order`. It is empty if the study lists its parts."""
    structures: list[TriedStructure]
    """Each order that `synthesize` tried. A layer stack has `trade_off` instead."""
    trade_off: TradeOff | None
    """For a synthesised layer stack, the best designs with fewer layers or less length."""
    standard_errors: dict[str, float | None]
    """For a fit, each parameter's standard error in its SI unit, or None if the data do not determine it."""
    fit: Fit | None
    """For a fit with standard errors, whether its values are unique."""
    method: str
    """The name of the search method."""
    seed: int
    """The seed of the search's random numbers."""
    trial_count: int
    """The number of designs that the search solved. It is `trials` in result.json."""
    failed_trials: int
    """How many of them could not be solved."""
    verification_solves: int | None
    """For your own solver, the number of further solves that verified designs."""
    coarse_solves: int | None
    """The number of solves of the `coarse` model, if the study has one."""
    search_seconds: float
    """The time that the search took, in seconds."""
    stop_reason: str
    """Why the search stopped, as a sentence for people."""
    stop_cause: Literal["trial_limit", "time_limit", "limits_met", "interrupted", "finished"]
    """Why it stopped, for programs. After the first two, `resume` with a larger budget may do better."""
    convergence: list[Improvement]
    """The trials at which the best design improved. A long list is thinned."""
    folder: Path
    """The folder that holds the run's files."""
    run: str
    """The name of the folder in which the run was made, even if its files have since been copied."""
    job: str | None
    """The service's id of the run, if it was downloaded from there."""
    tracking: TrackedRun
    """Where MLflow holds the run."""


def verdict_attributes(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The values of `VerdictAttributes`. What an earlier release did not write is derived where it can be."""
    goals = [goal | {"shown": {"name": goal["name"], **goal.get("shown", {})}} for goal in summary["goals"]]
    return read_fields(
        VerdictAttributes, {"nearly_converged": summary["converged"], **summary, "goals": goals}
    )


def search_attributes(stored: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The values of `SearchAttributes`, for the result.json that now lies in `folder`."""
    derived = {"run": run_name(stored), "stop_cause": stored_stop_cause(stored).value}
    return read_fields(SearchAttributes, {**stored, **derived}) | {"folder": folder}


@cache
def field_types(cls: type) -> dict[str, Any]:
    return get_type_hints(cls)


def read_fields(cls: type, entry: Mapping[str, Any]) -> dict[str, Any]:
    """The values of a class's annotated fields, from a JSON object.

    Unknown keys are passed over, so that a run of a later release still opens.
    """
    values = {}
    for name, kind in field_types(cls).items():
        if (key := KEYS.get(name, name)) in entry:
            values[name] = _read(kind, entry[key])
        elif hasattr(cls, name):
            values[name] = getattr(cls, name)
        elif (origin := get_origin(kind) or kind) in (list, dict, Structure):
            values[name] = origin()
        elif NoneType in get_args(kind):
            values[name] = None
    return values


def _read(kind: Any, value: Any) -> Any:
    origin, members = get_origin(kind), get_args(kind)
    if value is None:
        # JSON has no NaN or infinity, so they were stored as null.
        return math.nan if kind is float else None
    if origin is UnionType:
        return _read(members[0], value)
    if origin is list:
        return [_read(members[0], item) for item in value]
    if origin is tuple:
        return tuple(map(_read, members, value))
    if origin is dict:
        return {key: _read(members[1], item) for key, item in value.items()}
    if kind in (ShownUnit, Improvement):
        return kind(*map(_read, field_types(kind).values(), value))
    if kind is Structure:
        return Structure(value)
    if kind is Circuit:
        return Circuit.model_validate(value)
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(**read_fields(kind, value))
    return value

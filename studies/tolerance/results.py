"""What a result says of built parts: the yield, what limits it, and what would raise it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.goals.goal import Goal, GoalResult
from ...objectives.goals.limit import Limit, worst_normalised_violation
from ...objectives.parsing.units import format_quantity
from ...objectives.verification.sweep import Sweep
from ...objectives.verification.verdict import Verdict
from ..execution.dispatch import Dispatcher
from ..labels import band_words, dimension_words, goal_words
from ..store.run_summary import GOOD_YIELD, percent
from ..study import Study
from .labels import listed_tolerances, tolerance_words
from .monte_carlo import BuiltParts, sensitivities
from .tolerances import Tolerances

_MOST_NAMED = 4
# A dimension that costs less than this share of what the worst one does is not named.
_NOTABLE = 0.1


def tolerance_entries(
    study: Study, point: Floats, verdict: Verdict, dispatcher: Dispatcher, drawn_at: Floats | None = None
) -> tuple[dict[str, Any], list[Sweep]]:
    """The entries of result.json, and some parts' responses if they are to be `drawn_at` frequencies."""
    if (tolerances := study.tolerances) is None:
        return {}, []
    problem, changes = study.problem, sensitivities(tolerances, point, verdict, dispatcher)
    for entry, tolerance in zip(changes, tolerances.each, strict=True):
        entry["shown"] = tolerance_words(tolerance, entry["tolerance"], study.length_unit, is_absolute=True)
    entries: dict[str, Any] = {"sensitivities": changes}
    parts, failures = BuiltParts(tolerances, point, verdict, study.search.seed, dispatcher), {}
    if problem.limits and not problem.family.device.no_verdict():
        found = entries["yield"] = parts.estimate_yield(study.yield_.samples, drawn_at is not None)
        unsolved = f", {found['unsolved']} of which could not be solved and count as failing"
        found["shown"], failures = _shown(found, unsolved * bool(found["unsolved"])), found["failures"]
        if found["value"] < GOOD_YIELD:
            found["tighter"] = parts.tightening(GOOD_YIELD) if verdict.met else None
    if problem.goals:
        goal, result = _weakest(problem.goals, verdict.goals, failures)
        for entry in changes:
            entry["cost"] = _cost(goal, result, entry["changes"][goal.name])
        entries["as_built"] = [
            *_on_failures(study, goal, entries.get("yield")),
            *_on_dimensions(study, goal, result, changes),
            *_on_tolerances(study, tolerances, point, entries.get("yield"), verdict.met),
        ]
    return entries, [] if drawn_at is None else parts.spread(drawn_at)


def _shown(share: Mapping[str, Any], remark: str = "") -> str:
    low, high = share["interval"]
    samples = f"{share['samples']:,} samples{remark}"
    return f"{share['value']:.1%} (95% interval {low:.1%} to {high:.1%}, from {samples})"


def _weakest(
    goals: Sequence[Goal], results: Sequence[GoalResult], failures: Mapping[str, float]
) -> tuple[Goal, GoalResult]:
    """The limit that fails most, or else has the least margin; without limits, the first objective."""
    return max(
        zip(goals, results, strict=True),
        key=lambda pair: (
            pair[0].is_limit,
            failures.get(pair[0].name, 0),
            worst_normalised_violation(pair[:1], [pair[1].value]),
        ),
    )


def _cost(goal: Goal, result: GoalResult, changes: Floats) -> float:
    """How much of a limit's margin the worse end of a tolerance takes; NaN if either could not be solved."""
    if not isinstance(goal, Limit) or result.value is None or result.margin is None:
        return float(np.abs(changes).max())
    values = result.value + changes
    with np.errstate(invalid="ignore"):
        return float(result.margin - np.minimum(goal.upper - values, values - goal.lower).min())


def _named(study: Study, goal: Goal) -> str:
    band = band_words(goal)
    return f"“{goal_words(goal, study.length_unit)}”" + f" ({band})" * bool(band)


def _on_failures(study: Study, goal: Goal, found: Mapping[str, Any] | None) -> list[str]:
    if not found or not (share := found["failures"][goal.name]):
        return []
    extent = "at least " * (not found["has_all_failures"] and share < 1 - found["value"] - 1e-9) + percent(
        share
    )
    return [f"The limit that fails most is {_named(study, goal)}, in {extent} of the parts."]


def _on_dimensions(study: Study, goal: Goal, result: GoalResult, changes: list[dict[str, Any]]) -> list[str]:
    def size(value: float) -> str:
        return format_quantity(value, goal.dimension, 2, study.length_unit)

    if result.value is None or not math.isfinite(result.value):
        return []
    unsolved = [dimension_words(entry["name"]) for entry in changes if math.isnan(entry["cost"])]
    sentences = [f"No value was found at an end of the tolerance of: {', '.join(unsolved)}."] * bool(unsolved)
    ranked = sorted((entry for entry in changes if entry["cost"] > 0), key=lambda entry: -entry["cost"])
    named = [entry for entry in ranked[:_MOST_NAMED] if entry["cost"] >= _NOTABLE * ranked[0]["cost"]]
    if not named:
        return sentences
    listed = ", ".join(f"{dimension_words(entry['name'])} ({size(entry['cost'])})" for entry in named)
    effect = "changes it by" if result.margin is None else "costs"
    against = f", against a margin of {size(result.margin)}" if result.margin and result.margin > 0 else ""
    return [
        f"The dimensions that matter most to {_named(study, goal)}: {listed}. "
        f"That is what each tolerance alone {effect}{against}.",
        *sentences,
    ]


def _on_tolerances(
    study: Study, tolerances: Tolerances, point: Floats, found: Mapping[str, Any] | None, is_met: bool
) -> list[str]:
    aim = f"{GOOD_YIELD:.0%}"
    if found is None:
        return []
    if found["value"] >= GOOD_YIELD:
        is_sure = found["interval"][0] >= GOOD_YIELD
        return [
            f"These tolerances reach {aim}{'' if is_sure else ', though more samples are needed to be sure'}."
        ]
    if not is_met:
        return [f"No tolerance reaches {aim}, since the design itself breaks a limit."]
    if not (tighter := found["tighter"]):
        remedy = "loosen that limit" if study.yield_.maximize else "`yield: {maximize: true}` seeks that"
        missed = f"No tolerances down to a hundredth of these were found to reach {aim}."
        return [f"{missed} The design needs more margin; {remedy}."]
    sizes = zip(tolerances.each, tolerances.sizes(point).tolist(), strict=True)
    listed = listed_tolerances(sizes, study.length_unit, tighter["factor"])
    outcome = "That is an estimate, which was not solved; run with those tolerances to check it."
    if tighter["is_solved"]:
        outcome = f"The yield is then {_shown(tighter)}."
    return [f"To reach {aim}, hold the tolerances to {tighter['factor']:g} of these: {listed}. {outcome}"]

"""The entries of result.json for a study with tolerances: `sensitivities`, `yield` and `as_built`.

`as_built` explains the other two in sentences: which limit fails most, which dimensions matter most to that
limit, and which tolerances would give a good yield.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.goals.goal import Goal, GoalResult
from ...objectives.goals.limit import Limit, worst_normalised_violation
from ...objectives.parsing.units import LengthUnit, format_quantity
from ...objectives.verification.frequency_sweep import Sweep
from ...objectives.verification.verdict import Verdict
from ..execution.dispatch import Dispatcher
from ..inputs.settings import SearchSettings, YieldSettings
from ..labels import band_label, dimension_label, goal_label
from ..store.run_summary import GOOD_YIELD, percent
from .labels import format_tolerances, tolerance_label
from .model_check import Agreement, sample_parts
from .sensitivities import goal_changes
from .tolerances import Tolerances

# A sentence names at most this many dimensions, and none that costs less than this share of the worst one.
_MAX_NAMED, _MIN_RELATIVE_COST = 4, 0.1
_NO_FAST_MODEL = (
    "Each part was solved in full, since the device's fast model does not cover these goals or tolerances. "
    "The manual's page on yield lists its limits."
)


class TolerancedStudy(Protocol):
    """What this module reads of a Study, which belongs to a higher layer and so cannot be imported."""

    tolerances: Tolerances | None
    search: SearchSettings
    yield_: YieldSettings

    @property
    def length_unit(self) -> LengthUnit: ...


def tolerance_entries(
    study: TolerancedStudy,
    point: Floats,
    verdict: Verdict,
    dispatcher: Dispatcher,
    drawn_at: Floats | None = None,
) -> tuple[dict[str, Any], list[Sweep]]:
    """The entries for the design at `point`, and the responses of some sampled parts for the report.

    The responses are solved at the frequencies `drawn_at`. Without those, the list is empty.
    """
    if (tolerances := study.tolerances) is None:
        return {}, []
    problem, lengths = tolerances.nominal, study.length_unit
    monte_carlo, estimate, agreement = sample_parts(
        tolerances, point, verdict, study.search.seed, study.yield_.samples, dispatcher, drawn_at is not None
    )
    with dispatcher.phase("Solving the ends of each tolerance"):
        changes = goal_changes(
            tolerances, point, verdict, dispatcher, monte_carlo.problem if agreement else None
        )
    sensitivities, failures = _sensitivities(tolerances, point, changes, lengths), {}
    entries: dict[str, Any] = {"sensitivities": sensitivities}
    if estimate:
        entries["yield"] = estimate
        estimate["shown"], failures = _yield_text(estimate), estimate["failures"]
        if agreement:
            estimate["fast_model"] = agreement._asdict()
        if estimate["value"] < GOOD_YIELD:
            with dispatcher.phase("Tightening the tolerances"):
                estimate["tighter"] = monte_carlo.tighter_tolerances(GOOD_YIELD) if verdict.met else None
    if problem.goals:
        goal, result = _critical_goal(problem.goals, verdict.goals, failures)
        for entry in sensitivities:
            entry["cost"] = _margin_cost(goal, result, entry["changes"][goal.name])
        sentences = entries["as_built"] = _dimension_sentences(goal, result, sensitivities, lengths)
        if failures.get(goal.name):
            sentences.insert(0, _failure_sentence(goal, entries["yield"], lengths))
        if "yield" in entries:
            sentences.append(_remedy_sentence(study, tolerances, point, entries["yield"], verdict.met))
        if agreement:
            sentences.append(_model_sentence(agreement, bool(estimate)))
        elif estimate and problem.family.device.local_measures:
            sentences.append(_NO_FAST_MODEL)
    if drawn_at is None:
        return entries, []
    with dispatcher.phase("Solving parts for the report"):
        return entries, monte_carlo.responses(drawn_at)


def _sensitivities(
    tolerances: Tolerances, point: Floats, changes: Floats, lengths: LengthUnit
) -> list[dict[str, Any]]:
    goals, largest = tolerances.problem.goals, tolerances.largest_sizes(point)
    return [
        {
            "name": tolerance.name,
            "tolerance": largest[row] if size is None else size,
            "distribution": "normal" if tolerance.is_normal else "uniform",
            "changes": {goal.name: changes[:, row, column] for column, goal in enumerate(goals)},
            "shown": tolerance_label(tolerance, size, lengths, is_absolute=True),
        }
        for row, (tolerance, size) in enumerate(zip(tolerances.each, tolerances.sizes(point), strict=True))
    ]


def _critical_goal(
    goals: Sequence[Goal], results: Sequence[GoalResult], failures: Mapping[str, float]
) -> tuple[Goal, GoalResult]:
    """The limit that most parts break, or else that with the least margin, or else the first objective."""

    def severity(pair: tuple[Goal, GoalResult]) -> tuple[bool, float, float]:
        goal, result = pair
        return goal.is_limit, failures.get(goal.name, 0), worst_normalised_violation([goal], [result.value])

    return max(zip(goals, results, strict=True), key=severity)


def _margin_cost(goal: Goal, result: GoalResult, changes: Floats) -> float:
    """The margin that a limit loses at the worse end of a tolerance, or the larger change of an objective.

    `changes` are those of the goal's value at the two ends. The cost is NaN if either could not be solved.
    """
    if not isinstance(goal, Limit) or result.value is None or result.margin is None:
        return float(np.abs(changes).max())
    values = result.value + changes
    with np.errstate(invalid="ignore"):
        return float(result.margin - np.minimum(goal.upper - values, values - goal.lower).min())


def _yield_text(estimate: Mapping[str, Any]) -> str:
    (low, high), samples = estimate["interval"], f"{estimate['samples']:,} samples"
    if estimate.get("unsolved"):
        samples += f", {estimate['unsolved']} of which could not be solved and count as failing"
    value, low, high = map(_share_text, (estimate["value"], low, high))
    return f"{value} (95% interval {low} to {high}, from {samples})"


def _share_text(share: float) -> str:
    """A percentage with one decimal, or with more where that would round it to 0, GOOD_YIELD or 100%."""
    digits = 3
    while round(share, digits) != share and round(share, digits) in (0, GOOD_YIELD, 1):
        digits += 1
    return f"{share:.{digits - 2}%}"


def _model_sentence(agreement: Agreement, has_yield: bool) -> str:
    error = max(100 * agreement.error, 0.001)
    worst = ", the worst among them," if has_yield else ""
    return (
        f"These figures come from a fast model of the design. On {agreement.checked_parts} of the "
        f"parts{worst} it agreed with full solves to {error:.1g}% of each goal."
    )


def _goal_label(goal: Goal, lengths: LengthUnit) -> str:
    label, band = goal_label(goal, lengths), band_label(goal)
    return f"“{label}” ({band})" if band else f"“{label}”"


def _failure_sentence(goal: Goal, estimate: Mapping[str, Any], lengths: LengthUnit) -> str:
    share = estimate["failures"][goal.name]
    # Parts that broke another limit first may not have been fully checked against this one.
    is_lower_bound = not estimate["has_all_failures"] and share < 1 - estimate["value"] - 1e-9
    extent = f"at least {percent(share)}" if is_lower_bound else percent(share)
    return f"The limit that fails most is {_goal_label(goal, lengths)}, in {extent} of the parts."


def _dimension_sentences(
    goal: Goal, result: GoalResult, sensitivities: list[dict[str, Any]], lengths: LengthUnit
) -> list[str]:
    """Name the dimensions that matter most to the goal, and those whose effect could not be solved."""

    def quantity(value: float) -> str:
        return format_quantity(value, goal.dimension, 2, lengths)

    if result.value is None or not math.isfinite(result.value):
        return []
    sentences = []
    ranked = sorted((entry for entry in sensitivities if entry["cost"] > 0), key=lambda entry: -entry["cost"])
    if named := [e for e in ranked[:_MAX_NAMED] if e["cost"] >= _MIN_RELATIVE_COST * ranked[0]["cost"]]:
        listed = ", ".join(f"{dimension_label(entry['name'])} ({quantity(entry['cost'])})" for entry in named)
        effect = "changes it by" if result.margin is None else "costs"
        if result.margin and result.margin > 0:
            effect += f", against a margin of {quantity(result.margin)}"
        sentences.append(
            f"The dimensions that matter most to {_goal_label(goal, lengths)}: {listed}. "
            f"That is what each tolerance alone {effect}."
        )
    if unsolved := [dimension_label(entry["name"]) for entry in sensitivities if math.isnan(entry["cost"])]:
        sentences.append(f"No value was found at an end of the tolerance of: {', '.join(unsolved)}.")
    return sentences


def _remedy_sentence(
    study: TolerancedStudy, tolerances: Tolerances, point: Floats, estimate: Mapping[str, Any], is_met: bool
) -> str:
    """Say whether the tolerances give a good yield, and if not, what would."""
    aim = f"{GOOD_YIELD:.0%}"
    if estimate["value"] >= GOOD_YIELD:
        caveat = (
            "" if estimate["interval"][0] >= GOOD_YIELD else ", though more samples are needed to be sure"
        )
        return f"These tolerances reach {aim}{caveat}."
    if not is_met:
        return f"No tolerance reaches {aim}, since the design itself breaks a limit."
    if not (tighter := estimate["tighter"]):
        remedy = "loosen that limit" if study.yield_.maximize else "`yield: {maximize: true}` seeks that"
        return (
            f"No tolerances down to a hundredth of these were found to reach {aim}. "
            f"The design needs more margin; {remedy}."
        )
    sizes = zip(tolerances.each, tolerances.sizes(point), strict=True)
    listed = format_tolerances(sizes, study.length_unit, tighter["factor"])
    outcome = (
        f"The yield is then {_yield_text(tighter)}."
        if tighter["is_solved"]
        else "That is an estimate, which was not solved; run with those tolerances to check it."
    )
    return f"To reach {aim}, hold the tolerances to {tighter['factor']:g} of these: {listed}. {outcome}"

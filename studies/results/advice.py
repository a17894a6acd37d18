"""What a result tells its user to do next: how coarsely to round a met design, or why none was found."""

from typing import Any

from ...forward.core.spec import Floats
from ...objectives.goals.goal import TOO_CLOSE
from ...objectives.parsing.units import LENGTH, LengthUnit, format_quantity
from ...objectives.problem import Problem
from ...objectives.synthesis import synthesis_for
from ...objectives.verification.rounding import OBJECTIVE_LOSS, coarsest_rounding, free_lengths
from ...objectives.verification.verdict import Verdict
from ..search.local.active_constraints import helpful_relaxations, resting_bounds
from ..search.verifier import Verified
from ..study import Study


def advice_entries(study: Study, chosen: Verified) -> dict[str, Any]:
    problem, point, verdict = study.problem, chosen.trial.point, chosen.verdict
    if not problem.space.size:
        return {}
    device = next(iter(problem.family.devices(point).values()))
    advice = synthesis_for(type(device)).diagnosis(device, problem.goals, verdict.goals)
    if verdict.met and free_lengths(problem):
        return {"advice": advice, "rounding": _rounding(problem, point, verdict, study.length_unit)}
    if not 0 < verdict.violation < TOO_CLOSE:
        return {}
    on_grid = problem.variant("fine", extra=verdict.critical)
    # Bounds that wavefit chose are not the user's to relax.
    is_tested = not problem.traits.is_costly and not study.structure.labels and bool(problem.limits)
    limited_by = helpful_relaxations(on_grid, point) if is_tested else []
    if not advice:
        advice = _what_to_try(study, point, is_blamed=bool(limited_by), is_tested=is_tested)
    return {"limited_by": limited_by, "advice": advice}


def _what_to_try(study: Study, point: Floats, is_blamed: bool, is_tested: bool) -> list[str]:
    problem, tries = study.problem, ["another seed", "more trials", "more parts"]
    tries = (
        [f"a higher `{study.structure.chosen_from.size_key}`", "other parts", "looser limits"]
        if study.structure.chosen_from
        else [*tries, "a `start` of your own"]
    )
    tries += ["a finer `resolution`"] if problem.resolution else []
    cleared = "No bound or clearance was seen to stop it, so the" if is_tested and not is_blamed else "The"
    options = f"{', '.join(tries[:-1])} or {tries[-1]}"
    advice = [f"{cleared} search may have missed a design that meets the limits. Try {options}."]
    if problem.traits.is_costly and (resting := resting_bounds(problem, point)):
        advice.append(f"It rests on {'; '.join(resting)}. Whether a wider range helps was not tried.")
    return advice


def _rounding(problem: Problem, point: Floats, verdict: Verdict, lengths: LengthUnit) -> dict[str, Any]:
    """`step` is in metres, or None."""
    step = (
        problem.resolution
        if problem.traits.is_costly
        else coarsest_rounding(problem, point, verdict, lengths)
    )
    remedy = "set `resolution` to get a design on your grid"
    if step is None:
        fault = (
            "not tried on your own model; use every digit"
            if problem.traits.is_costly
            else "none; use every digit"
        )
        return {"step": None, "shown": f"{fault}, or {remedy}"}
    kept = (
        "every limit is still met" if problem.limits else f"the objective stays within {OBJECTIVE_LOSS:.0%}"
    )
    size = format_quantity(step, LENGTH, 6, lengths)
    if step == problem.resolution:
        return {"step": step, "shown": f"the lengths are multiples of {size}; round them no further"}
    return {"step": step, "shown": f"with each length rounded to the nearest {size}, {kept}"}

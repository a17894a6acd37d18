"""The advice in a result: how coarsely a met design may be rounded, or why no design met the limits."""

from typing import Any

from ...forward.core.spec import Floats
from ...objectives.goals.goal import TOO_CLOSE
from ...objectives.parsing.units import LENGTH, LengthUnit, format_quantity
from ...objectives.problem import Problem
from ...objectives.synthesis import synthesis_for
from ...objectives.verification.coarsest_rounding import OBJECTIVE_LOSS, coarsest_rounding, free_lengths
from ...objectives.verification.verdict import Verdict
from ..search.local.active_constraints import active_bounds, helpful_relaxations
from ..search.verifier import Verified
from ..study import Study


def advice_entries(study: Study, chosen: Verified) -> dict[str, Any]:
    """The entries `advice` and `rounding` for a met design, or `advice` and `limited_by` for an unmet one."""
    problem, point, verdict = study.problem, chosen.trial.point, chosen.verdict
    if not problem.space.size:
        return {}
    synthesis = synthesis_for(type(problem.family.device))
    diagnosis = synthesis.diagnosis_of_design(problem.family, point, problem.goals, verdict.goals)
    if verdict.met and free_lengths(problem):
        return {"advice": diagnosis, "rounding": _rounding_entry(problem, point, verdict, study.length_unit)}
    if not 0 < verdict.violation < TOO_CLOSE:
        return {}
    # Relaxing bounds takes more solves, and the user cannot relax those that `synthesize` chose.
    if problem.traits.is_costly or study.structure.labels or not problem.limits:
        return {"limited_by": [], "advice": diagnosis or _what_to_try(study, point, is_unconstrained=False)}
    active = helpful_relaxations(problem.variant("fine", extra=verdict.critical), point)
    return {"limited_by": active, "advice": diagnosis or _what_to_try(study, point, not active)}


def _what_to_try(study: Study, point: Floats, is_unconstrained: bool) -> list[str]:
    """General advice for an unmet spec. `is_unconstrained` says that relaxing was tried and did not help."""
    problem, synthesis = study.problem, study.structure.chosen_from
    remedies = (
        [f"a higher `{synthesis.size_key}`", "other parts", "looser limits"]
        if synthesis and study.structure.labels  # A design tuned by hand has no labels.
        else ["another seed", "more trials", "more parts", "a `start` of your own"]
    )
    if problem.resolution:
        remedies.append("a finer `resolution`")
    opening = "No bound or clearance was seen to stop it, so the" if is_unconstrained else "The"
    listed = f"{', '.join(remedies[:-1])} or {remedies[-1]}"
    advice = [f"{opening} search may have missed a design that meets the limits. Try {listed}."]
    if problem.traits.is_costly and (active := active_bounds(problem, point)):
        advice.append(f"It rests on {'; '.join(active)}. Whether a wider range helps was not tried.")
    return advice


def _rounding_entry(problem: Problem, point: Floats, verdict: Verdict, lengths: LengthUnit) -> dict[str, Any]:
    """The coarsest `step` to which the lengths can be rounded, in metres or None, and a sentence on it.

    An expensive solver is not run to find one, so only the study's own `resolution` is known to be safe.
    """
    is_expensive = problem.traits.is_costly
    step = problem.resolution if is_expensive else coarsest_rounding(problem, point, verdict, lengths)
    if step is None:
        finding = "not tried on your own model" if is_expensive else "none"
        remedy = "use every digit, or set `resolution` to get a design on your grid"
        return {"step": None, "shown": f"{finding}; {remedy}"}
    size = format_quantity(step, LENGTH, 6, lengths)
    if step == problem.resolution:
        return {"step": step, "shown": f"the lengths are multiples of {size}; round them no further"}
    outcome = (
        "every limit is still met" if problem.limits else f"the objective stays within {OBJECTIVE_LOSS:.0%}"
    )
    return {"step": step, "shown": f"with each length rounded to the nearest {size}, {outcome}"}

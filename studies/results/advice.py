"""The advice in a result: which `resolution` suits a met design, or why no design met the limits."""

from typing import Any

from ...forward.core.spec import Floats
from ...objectives.goals.goal import TOO_CLOSE
from ...objectives.synthesis import synthesis_for
from ..search.local.active_constraints import active_bounds, helpful_relaxations
from ..search.verifier import Verified
from ..study import Study
from .rounded_designs import free_lengths
from .rounding import rounding_entry
from .summary import in_study_units


def advice_entries(study: Study, chosen: Verified) -> dict[str, Any]:
    """The entries `advice` and `rounding` for a met design, or `advice` and `limited_by` for an unmet one."""
    problem, point, verdict = study.problem, chosen.trial.point, chosen.verdict
    if not problem.space.size:
        return {}
    synthesis = synthesis_for(type(problem.family.device))
    diagnosis = synthesis.diagnosis_of_design(problem.family, point, problem.goals, verdict.goals)
    diagnosis = in_study_units(problem, diagnosis)
    if verdict.met and free_lengths(problem):
        return {"advice": diagnosis, "rounding": rounding_entry(study, point, verdict)}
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

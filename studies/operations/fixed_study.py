"""The check that a study describes one design, as `evaluate` and `diagnose` need."""

from ...objectives.errors import StudyError
from ..study import Study


def require_fixed(study: Study) -> None:
    """Raise StudyError if the study leaves a part or a variable to be chosen."""
    with study.locating_errors():
        if study.synthesis:
            remedy = "search with `run`, and give the design.yaml that it writes"
            raise StudyError(f"the parts are not chosen yet; {remedy}", ("device", "synthesize"))
        if study.problem.space.size:
            variable = study.problem.space.variables[0]
            raise StudyError(
                f"{variable.name} is free; give it one value, or search with `run`", variable.where
            )

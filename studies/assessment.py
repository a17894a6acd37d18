"""`evaluate`: solve a fixed design and judge its goals."""

from functools import partial

import numpy as np

from ..forward.errors import SolverError
from ..objectives.errors import StudyError
from . import storage, summary
from .examination import examine, survey
from .execution.dispatch import Dispatcher
from .result import Assessment
from .search.ledger import RunError
from .study import Source, load_study


def evaluate(study: Source) -> Assessment:
    """Solve a study that has no free variable, at full accuracy. Tracks nothing and writes nothing.

    Raises StudyError for bad input, and RunError if the design cannot be solved.
    """
    study = load_study(study)
    problem, point = study.problem, np.empty(0)
    with study.located():
        for variable in problem.space.variables:
            raise StudyError(
                f"{variable.name} is free; give it one value, or search with `run`", variable.where
            )
        dispatcher = Dispatcher(problem, study.search.workers, study.search.cluster)
    with dispatcher:
        try:
            examination = dispatcher.call(partial(examine, problem, point))
            surveyed = examination.survey if problem.family.device.external else survey(problem, point)
            if surveyed is None:
                raise SolverError(examination.verdict.warnings[-1])
        except SolverError as error:
            raise RunError(f"the design cannot be solved: {error}") from None
        device = problem.family.device
        if not len(surveyed.frequency) and "s11" in device.measures() and not device.external:
            surveyed.checks.warn("the study names no frequencies; add a `sweep` to get the response")
        surveyed.checks.warn(*filter(None, [device.no_verdict()]))
        entries = summary.verdict_entries(study, examination.verdict, surveyed)
        entries |= summary.tolerance_entries(study, point, examination.verdict, dispatcher)
    entries = {"format": storage.FORMAT, **entries, "has_drawing": device.drawing() is not None}
    return Assessment(
        study, storage.jsonable(entries), storage.jsonable(summary.response_entries(problem, point, surveyed))
    )

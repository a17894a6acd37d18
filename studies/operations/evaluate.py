"""`evaluate`: solves a fixed design and verifies its goals, without a search."""

from functools import partial

import numpy as np

from ...forward.core.errors import SolverError
from ...objectives.parsing.housing import housing_warnings
from ...objectives.verification.verdict import verify
from ..errors import RunError
from ..results import summary
from ..results.circuit import circuit_entries
from ..results.result import Assessment
from ..search.budget import Budget
from ..search.progress import OnProgress, Reporter
from ..store import storage
from ..study import Kind, Source, load_study
from ..tolerance.results import tolerance_entries
from .fixed_study import require_fixed


def evaluate(study: Source[Kind], *, progress: OnProgress = None) -> "Assessment[Kind]":
    """Solve a design at full accuracy and check its goals. Nothing is tracked, and no file is written.

    study: a Study, the path of a study file, or a mapping. It must have no free variable. If it has
        tolerances, the assessment includes the sensitivities and the yield.
    progress: is called with a Progress, whose `phase` says what is being solved.

    Raises StudyError for bad input, and RunError if the design cannot be solved.
    """
    study = load_study(study)
    problem, point = study.problem, np.empty(0)
    require_fixed(study)
    with study.dispatcher() as dispatcher:
        dispatcher.on_progress = Reporter(progress, Budget(None, None)).report_phase
        try:
            verdict = dispatcher.call(partial(verify, problem, point, for_result=True))
            verdict.add_sweep(problem, problem.family.devices(point))
            if (sweep := verdict.sweep) is None:
                raise SolverError(verdict.sweep_failure)
        except SolverError as error:
            raise RunError(f"the design cannot be solved: {error}") from None
        device = problem.family.device
        if not len(sweep.frequency) and "s11" in device.measures() and not problem.traits.is_opaque:
            sweep.checks.warn("the study names no frequencies; add a `sweep` to get the response")
        if warning := device.no_verdict():
            sweep.checks.warn(warning)
        verdict.warn(*housing_warnings(study.housing, problem.family, point))
        entries = summary.verdict_entries(study, verdict) | circuit_entries(problem, point)
        entries |= tolerance_entries(study, point, verdict, dispatcher)[0]
    entries = {"format": storage.FORMAT, **entries, "has_drawing": device.drawing() is not None}
    return Assessment(
        study, storage.jsonable(entries), storage.jsonable(summary.response_entries(problem, point, sweep))
    )

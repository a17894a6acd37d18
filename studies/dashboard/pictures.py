"""What a page shows of a design without solving it."""

import threading
from functools import lru_cache
from pathlib import Path
from typing import Any

from ...forward.core.spec import Floats
from ...objectives.verification.sweep import Sweep
from ..outputs.drafting.numerals import Conventions
from ..outputs.panels import response_panels
from ..outputs.properties import property_rows
from ..outputs.report import Drawn, drawn
from ..results.result import BaseResult
from ..store import storage
from ..store.solve_file import SolveFile
from ..study import Study
from .stored import StoredRun

# Matplotlib's settings are global.
_drawing = threading.Lock()


def drawing_of(study: Study, point: Floats) -> Drawn | None:
    device, conventions = (
        next(iter(study.problem.family.devices(point).values())),
        Conventions.of(study, point),
    )
    with _drawing:
        return drawn(device, conventions)


@lru_cache(maxsize=32)
def part_of(run: StoredRun) -> tuple[Drawn | None, list[tuple[str, str]]]:
    """The drawing of a run's result, and its measures that are not curves."""
    if not run.result["parameters"] and not run.response.get("states"):
        return None, []
    study, point = run.design_at(run.chosen)
    device = next(iter(study.problem.family.devices(point).values()))
    measures = BaseResult(run.result, run.response).measures_by_state
    return drawing_of(study, point), property_rows(device, measures, study.length_unit)


def recorded_panels(folder: Path, study: Study, trial: int) -> list[dict[str, Any]]:
    """The response that the user's own model returned for a trial, if the run has kept it."""
    answers, problem = SolveFile(folder), study.problem
    for offset in answers.offsets_of(trial)[:1] if len(problem.grids) == 1 else ():
        _, texts, asked, *values = answers.read(offset)
        outputs = dict(zip(texts.tolist()[1:], values, strict=True))
        frequency = outputs.get("frequency", asked)
        keys = [goal.reading.key for goal in problem.goals if goal.reading.over == "frequency"]
        if frequency.ndim and all(key in outputs for key in keys):
            return storage.jsonable(
                response_panels(problem, Sweep(frequency, {problem.grids[0].name: outputs}))
            )
    return []

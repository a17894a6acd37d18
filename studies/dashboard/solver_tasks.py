"""The two tasks that pages run in a solver process: solving a design, and saving a tuned design as a run.

They run in a separate process so that the service's limits on time and memory can be enforced.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.core.spec import Floats
from ...objectives.errors import StudyError
from ...objectives.parsing.digits import GIVEN_DIGITS
from ...objectives.verification.verdict import verify
from ..charts.goal_panels import goal_panels
from ..charts.network import with_passband
from ..charts.response import response_panels
from ..operations.run import start
from ..outputs.properties import property_rows
from ..results.circuit import circuit_entries
from ..results.summary import verdict_entries
from ..search.evaluator import Evaluator
from ..search.method import Method
from ..search.stopping import StopReason
from ..search.verifier import Verifier
from ..service.config import ServiceConfig
from ..store import storage
from ..study import Study
from .drawings import drawing_of
from .fast_tuning import model_around
from .stored_run import open_run

# A value typed in another unit may miss its bound by a rounding error. This share of its range is forgiven.
_RANGE_SLACK = 1e-9


class DesignRequest(NamedTuple):
    """A design to solve, given as values in SI for the variables of the run in `folder`.

    is_tuned: the values came from the user, so they are checked against their ranges and put on their steps.
    may_estimate: whether the device's fast model may stand in for the solver.
    name, tracking: those of the new run, if the design is to be saved.
    """

    folder: Path
    stamp: Any
    values: Mapping[str, Any]
    is_tuned: bool = False
    may_estimate: bool = False
    name: str = ""
    tracking: Mapping[str, Any] = {}

    def study_and_point(self) -> tuple[Study, Floats]:
        """Raises StudyError if a page may not solve the design, or a tuned value is out of its range."""
        run = open_run(self.folder, self.stamp)
        if reason := run.why_unsolvable:
            raise StudyError(f"the design was not solved: {reason}")
        study, point = run.design_at(self.values)
        if not self.is_tuned:
            return study, point
        space = study.problem.space
        for variable, value in zip(space.variables, point.tolist(), strict=True):
            slack, unit = _RANGE_SLACK * (variable.high - variable.low), run.units[variable.name]
            if not variable.low - slack <= value <= variable.high + slack:
                ends = f"{unit.text(variable.low, GIVEN_DIGITS)} to {unit.text(variable.high, GIVEN_DIGITS)}"
                raise StudyError(
                    f"it is outside the study's range; give a value from {ends}", (variable.name,)
                )
        return study, space.to_points(np.clip(space.to_cube(point), 0, 1))


def solve_design(design: DesignRequest, _: ServiceConfig) -> dict[str, Any]:
    """Verify a design. Returns the verdict's entries of result.json, `properties`, `panels` and `drawing`.

    If the values come from a fast model, `fast_model_error` is its estimated error in S.
    """
    study, point = design.study_and_point()
    # This refuses an invalid design before a model is fitted around it.
    study.problem.family.devices(point)
    fast = model_around(study.problem, point) if design.may_estimate else None
    problem, panels = fast.problem if fast else study.problem, []
    try:
        verdict, devices = verify(problem, point, for_result=True), problem.family.designs(point)
        verdict.add_sweep(problem, devices)
    except SolverError as error:
        raise StudyError(f"the design cannot be solved: {error}") from None
    entries = verdict_entries(study, verdict) | {"parameters": problem.parameters(point)}
    entries |= circuit_entries(problem, point)
    if fast:
        entries |= {"verified": False, "fast_model_error": fast.error_estimate}
    if sweep := verdict.sweep:
        panels = response_panels(problem, with_passband(problem, point, sweep), goal_panels(problem, sweep))
        entries["properties"] = property_rows(next(iter(devices.values())), sweep.measures, study.length_unit)
    # A drawing takes longer than a quick solve, so the tuning page requests it once the sliders are at rest.
    drawing = None if design.is_tuned else drawing_of(study, point)
    return storage.jsonable(entries) | {"panels": panels, "drawing": drawing}


@dataclass(frozen=True)
class _ManualTuning(Method):
    """A search method whose only trial is a given design."""

    point: tuple[float, ...] = ()

    def load(self, thorough: bool = False) -> Callable[[Evaluator], StopReason]:
        def solve_once(evaluator: Evaluator) -> StopReason:
            evaluator.solve(evaluator.space.to_cube(np.array([self.point])))
            return StopReason("the design was tuned by hand")

        return solve_once

    def finish(self, verifier: Verifier, thorough: bool) -> None:
        """Do nothing, because the usual last steps would move the design that the user chose."""


def save_design(design: DesignRequest, config: ServiceConfig) -> tuple[Path, str | None]:
    """Verify a design afresh as a run of its own. Returns the run's folder, and its id in MLflow."""
    source, point = design.study_and_point()
    study = source.with_document({**source.document, "name": design.name, "tracking": dict(design.tracking)})
    study.structure = source.structure._replace(labels={})
    result = start(study, config.out, None, method=_ManualTuning("tuned", point=tuple(point.tolist())))
    return result.folder, result.tracking.run_id

"""The solves that pages ask for. They run in a process apart, held to the service's limits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.core.spec import Floats
from ...objectives.errors import StudyError
from ...objectives.verification.verdict import verify
from ..operations.run import start
from ..outputs.panels import response_panels
from ..outputs.properties import property_rows
from ..results import summary
from ..search.evaluator import Evaluator
from ..search.method import Method
from ..search.stopping import StopReason
from ..search.verifier import Verifier
from ..service.config import ServiceConfig
from ..store import storage
from ..study import Study
from .pictures import drawing_of
from .stored import stored_run

# Of a range: a value typed in another unit may miss its bound by a rounding error.
_SLACK = 1e-9


@dataclass(frozen=True)
class Design:
    """Values in SI for the variables of a stored run. `is_tuned` holds them to their ranges and steps."""

    folder: Path
    stamp: Any
    values: Mapping[str, Any]
    is_tuned: bool = False
    name: str = ""
    tracking: Mapping[str, Any] = field(default_factory=dict)

    def located(self) -> tuple[Study, Floats]:
        run = stored_run(self.folder, self.stamp)
        if reason := run.why_unsolvable:
            raise StudyError(f"the design was not solved: {reason}")
        study, point = run.design_at(self.values)
        space = study.problem.space
        for variable, value in zip(space.variables, point.tolist(), strict=True) if self.is_tuned else ():
            slack, unit = _SLACK * (variable.high - variable.low), run.units[variable.name]
            if not variable.low - slack <= value <= variable.high + slack:
                ends = f"{unit.text(variable.low)} to {unit.text(variable.high)}"
                raise StudyError(
                    f"it is outside the study's range; give a value from {ends}", (variable.name,)
                )
        if self.is_tuned:
            point = space.to_points(np.clip(space.to_cube(point), 0, 1))
        return study, point


def solve(design: Design, _: ServiceConfig) -> dict[str, Any]:
    """A verdict as a result words it, with the response's `panels`."""
    study, point = design.located()
    problem = study.problem
    try:
        verdict, devices = verify(problem, point, for_result=True), problem.family.devices(point)
        verdict.add_sweep(problem, devices)
    except SolverError as error:
        raise StudyError(f"the design cannot be solved: {error}") from None
    entries = summary.verdict_entries(study, verdict) | {"parameters": problem.parameters(point)}
    entries["panels"] = response_panels(problem, verdict.sweep) if verdict.sweep else []
    device = next(iter(devices.values()))
    entries["properties"] = (
        property_rows(device, verdict.sweep.measures, study.length_unit) if verdict.sweep else []
    )
    # A drawing takes longer than a quick solve, so a slider asks for its own once it rests.
    drawing = None if design.is_tuned else drawing_of(study, point)
    return storage.jsonable(entries) | {"drawing": drawing}


@dataclass(frozen=True)
class _ByHand(Method):
    """Its one trial is a given design, which nothing then moves."""

    point: tuple[float, ...] = ()

    def load(self, thorough: bool = False) -> Callable[[Evaluator], StopReason]:
        def solve_once(evaluator: Evaluator) -> StopReason:
            evaluator.solve(evaluator.space.to_cube(np.array([self.point])))
            return StopReason("the design was tuned by hand")

        return solve_once

    def finish(self, verifier: Verifier, thorough: bool) -> None:
        pass


def save(design: Design, config: ServiceConfig) -> tuple[Path, str | None]:
    """Verify a design afresh, as a run of its own. Returns its folder, and its id in MLflow."""
    source, point = design.located()
    study = source.rewritten({**source.document, "name": design.name, "tracking": dict(design.tracking)})
    study.structure = source.structure._replace(labels={})
    result = start(study, config.out, None, method=_ByHand("tuned", point=tuple(point.tolist())))
    return result.folder, result.tracking.run_id

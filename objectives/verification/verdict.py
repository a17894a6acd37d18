"""The verdict on one design: a fresh solve at full accuracy, on grids refined until the goals settle."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...forward.core.device import Device
from ...forward.core.errors import DeviceError, SolverError
from ...forward.core.spec import Floats
from ..goals.goal import TOO_CLOSE, UNRELIABLE, Finding, Goal, GoalResult
from ..goals.limit import worst_normalised_violation
from ..goals.objective import Objective
from ..goals.probe import Checks, Probe
from ..parsing.units import format_quantity
from ..problem import Problem
from .frequency_plan import outlook
from .interpolation import Rereading, doubted, reread
from .sweep import Sweep, solve_sweep, sweep_frequencies

# A delay that is known less well than this share of it, plus an attosecond for a delay of 0, is not trusted.
_DELAY_ACCURACY, _NO_DELAY = 1e-2, 1e-18


@dataclass
class Verdict(Checks):
    """`violation` ranks designs as in an Evaluation. By goal and state, `critical` holds where each worst
    case peaks, and `edges` the panels on which the response is resolved.
    """

    goals: list[GoalResult] = field(default_factory=list)
    objective: float = 0.0
    violation: float = -1.0
    critical: dict[tuple[int, str], Floats] = field(default_factory=dict)
    edges: dict[tuple[int, str], Floats] = field(default_factory=dict)
    sweep: Sweep | None = None
    sweep_failure: str | None = None

    @property
    def met(self) -> bool:
        return self.violation <= 0 and all(goal.met for goal in self.goals)

    @property
    def rank(self) -> tuple[bool, float, float, float]:
        objective = np.nan_to_num(self.objective, nan=math.inf)
        return not self.met, max(self.violation, 0), objective, self.violation

    def normalised_violation(self, problem: Problem) -> float:
        """That of the limit with the least margin."""
        return worst_normalised_violation(problem.goals, [goal.value for goal in self.goals])

    def add_sweep(self, problem: Problem, devices: dict[str, Device]) -> None:
        """Unless that was tried already. A sweep that cannot be solved leaves the verdict standing."""
        if self.sweep is None and self.sweep_failure is None:
            try:
                self.sweep = solve_sweep(problem, devices)
            except SolverError as error:
                self.sweep_failure = str(error)
                self.warn(f"the sweep could not be solved: {error}")


def verify(problem: Problem, point: Floats, for_result: bool = False) -> Verdict:
    """Judge the design at `point`. Raises SolverError if it cannot be solved.

    `for_result` takes a black box's sweep at once, while it still remembers the outputs that judged it.
    """
    verdict, devices = Verdict(), problem.family.designs(point)
    gaps, solvable = problem.family.geometry(point[None])
    if not solvable[0]:
        raise SolverError("parts of the design overlap, or a dimension is outside its valid range")
    findings: list[dict[str, Finding]] = [{} for _ in problem.goals]
    rereadings: list[list[Rereading]] = [[] for _ in problem.goals]
    for state in problem.grids:
        device = devices[state.name]
        if problem.traits.is_opaque:
            swept = sweep_frequencies(problem, devices) if for_result else np.empty(0)
            device.foresee(outlook(problem, state.name, swept))
        probe = Probe(state.name, device, [goal.reading for goal, _ in state.goals.values()], verdict)
        try:
            verdict.warn(*(device.check_frequencies(state.frequency) if len(state.frequency) else []))
            for index, (goal, grid) in state.goals.items():
                with np.errstate(all="ignore"):
                    finding = findings[index][state.name] = goal.find(probe, point, grid, state.frequency)
                    rereadings[index] += filter(None, [reread(goal, probe, point, grid, finding)])
                if finding.critical is not None:
                    verdict.critical[index, state.name] = finding.critical
                if finding.edges is not None:
                    verdict.edges[index, state.name] = finding.edges
        except DeviceError as error:
            raise SolverError(str(error)) from None

    refusal = next(filter(None, (device.no_verdict() for device in devices.values())), None)
    if refusal and problem.goals:
        verdict.warn(refusal)
    for goal, by_state, again in zip(problem.goals, findings, rereadings, strict=True):
        result, violation = _result(goal, by_state, verdict, is_judged=refusal is None)
        verdict.goals.append(doubted(goal, result, again, verdict))
        verdict.violation = max(verdict.violation, violation)
        if isinstance(goal, Objective):
            verdict.objective += math.nan if result.value is None else goal.factor * result.value
    if (crowding := float(gaps.max(initial=-1.0))) > 0:
        verdict.violation = TOO_CLOSE + crowding
        verdict.warn("the design breaks a clearance")
    if for_result and problem.traits.is_opaque:
        verdict.add_sweep(problem, devices)
    return verdict


def _result(
    goal: Goal, by_state: dict[str, Finding], checks: Checks, is_judged: bool
) -> tuple[GoalResult, float]:
    """A goal's result over all its states, and its violation."""
    findings = list(by_state.values())
    values = np.concatenate([finding.values for finding in findings])
    if not np.isfinite(values).all():
        checks.warn(f"{goal.name}: the design has no finite {goal.reading.text} there")
        return GoalResult(goal.name, None, False), UNRELIABLE
    weights = np.concatenate([np.full(len(f.values), 1 / len(f.values) / len(findings)) for f in findings])
    value, frequency, state = float(goal.value(values, weights)), math.nan, ""
    errors = np.concatenate([0 * f.values if f.errors is None else f.errors for f in findings])
    error = float(errors @ weights)
    if goal.extremes():
        places = [(name, f) for name, finding in by_state.items() for f in finding.frequency.tolist()]
        worst = int(np.abs(values - value).argmin())
        (state, frequency), error = places[worst], float(errors[worst])
    if not all(finding.settled for finding in findings):
        checks.distrust(f"{goal.name}: the value did not settle as the frequency grid was refined")
    if goal.reading.form == "delay" and error > _DELAY_ACCURACY * abs(value) + _NO_DELAY:
        estimate = format_quantity(error, goal.dimension, 2)
        checks.distrust(
            f"{goal.name}: its phase is too steep or noisy, so it may be off by {estimate} or more"
        )
    if not (reliable := all(finding.reliable for finding in findings)):
        checks.warn(f"{goal.name}: the model does not hold at some of its frequencies, so it is not met")
    place = None if math.isnan(frequency) else frequency, state or None, findings[0].shift
    presented = goal.presentable(value, checks.error_estimate)
    # An infinite VSWR is judged by the finite one behind it, so that such designs still rank.
    result = GoalResult(
        goal.name,
        presented if math.isfinite(presented) else value,
        is_judged and reliable,
        None,
        *place,
        error or None,
    )
    result, violation = goal.judged(result, checks, findings)
    if not math.isfinite(presented):
        margin = result.margin and math.copysign(math.inf, result.margin)
        result = replace(result, value=presented, margin=margin, error_estimate=None)
    return result, violation if reliable else UNRELIABLE

"""Verifies one design, and gives the verdict on whether it meets the spec.

A search's values come from a fixed frequency grid and perhaps a cheaper model. `verify` solves the design
afresh at full accuracy, and refines the grid of each band until the goal's value settles. It then combines
the states, and checks that the solver's error and the interpolation of tabulated data leave each verdict
certain.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...forward.core.batch import FrequencyPlan
from ...forward.core.device import Device
from ...forward.core.errors import DeviceError, SolverError
from ...forward.core.spec import Floats
from ..goals.adaptive_sweep import subdivide
from ..goals.goal import TOO_CLOSE, UNRELIABLE, Goal, GoalResult, StateResult
from ..goals.limit import worst_normalised_violation
from ..goals.objective import Objective
from ..goals.own_outputs import requested_names
from ..goals.verification_solver import AccuracyChecks, VerificationSolver
from ..parsing.units import format_quantity
from ..problem import Problem
from .frequency_sweep import Sweep, solve_sweep, sweep_frequencies
from .interpolation_error import InterpolationComparison, apply_interpolation_check, compare_interpolations

# A group delay is not trusted if its error exceeds this fraction of it. The attosecond allows a delay of 0.
_DELAY_ACCURACY, _DELAY_FLOOR = 1e-2, 1e-18
# The intervals per band in a frequency plan. They match the 32 panels with which the adaptive sweep starts,
# so that a black box solves those frequencies and need not interpolate them.
_PLANNED_INTERVALS = 256


@dataclass
class Verdict(AccuracyChecks):
    """The verified results of one design.

    objective, violation: as in an `Evaluation`, but from the verified values.
    critical: the frequencies at which each worst case peaks, by (goal index, state).
    edges: the edges of the panels on which each band is resolved, by (goal index, state).
    sweep, sweep_failure: the frequency sweep, or why it could not be solved, once `add_sweep` has run.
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
        """A sort key that puts the best design first: by verdict, violation, objective and then margin."""
        objective = np.nan_to_num(self.objective, nan=math.inf)
        return not self.met, max(self.violation, 0), objective, self.violation

    def normalised_violation(self, problem: Problem) -> float:
        """Return the normalised violation of the limit that has the smallest margin."""
        return worst_normalised_violation(problem.goals, [goal.value for goal in self.goals])

    def add_sweep(self, problem: Problem, devices: dict[str, Device]) -> None:
        """Solve the frequency sweep, unless that was tried already. A failure only adds a warning."""
        if self.sweep is None and self.sweep_failure is None:
            try:
                self.sweep = solve_sweep(problem, devices)
            except SolverError as error:
                self.sweep_failure = str(error)
                self.warn(f"the sweep could not be solved: {error}")


def verify(problem: Problem, point: Floats, for_result: bool = False) -> Verdict:
    """Verify the design at `point`. Raises SolverError if it cannot be solved.

    With `for_result`, a black box's frequency sweep is taken at once, while the outputs of the solve that
    verified it are still cached.
    """
    verdict, devices = Verdict(), problem.family.designs(point)
    gaps, solvable = problem.family.geometry(point[None])
    if not solvable[0]:
        raise SolverError("parts of the design overlap, or a dimension is outside its valid range")
    state_results: list[dict[str, StateResult]] = [{} for _ in problem.goals]
    comparisons: list[list[InterpolationComparison]] = [[] for _ in problem.goals]
    for state in problem.grids:
        device = devices[state.name]
        if problem.traits.is_opaque:
            swept = sweep_frequencies(problem, devices) if for_result else np.empty(0)
            device.foresee(_frequency_plan(problem, state.name, swept))
        solver = VerificationSolver(
            state.name, device, [goal.measure for goal, _ in state.goals.values()], verdict
        )
        try:
            if len(state.frequency):
                verdict.warn(*device.check_frequencies(state.frequency))
            for index, (goal, grid) in state.goals.items():
                with np.errstate(all="ignore"):
                    state_result = state_results[index][state.name] = goal.verify_state(
                        solver, point, grid, state.frequency
                    )
                    if comparison := compare_interpolations(goal, solver, point, grid, state_result):
                        comparisons[index].append(comparison)
                if state_result.critical is not None:
                    verdict.critical[index, state.name] = state_result.critical
                if state_result.edges is not None:
                    verdict.edges[index, state.name] = state_result.edges
        except DeviceError as error:
            raise SolverError(str(error)) from None

    _judge_goals(verdict, problem, devices, state_results, comparisons)
    if (worst_gap := float(gaps.max(initial=-1.0))) > 0:
        verdict.violation = TOO_CLOSE + worst_gap
        verdict.warn("the design breaks a clearance")
    if for_result and problem.traits.is_opaque:
        verdict.add_sweep(problem, devices)
    return verdict


def _frequency_plan(problem: Problem, state: str, sweep: Floats) -> FrequencyPlan:
    """List the frequencies that verification will ask for, so that a black box can solve them in one run."""
    goals = [goal for goal in problem.goals if state in goal.spans and goal.measure.over == "frequency"]
    spans = dict.fromkeys(span for goal in goals if (span := goal.spans[state]))
    return FrequencyPlan(
        requested_names([goal.measure for goal in goals], is_opaque=True),
        np.unique(np.concatenate([sweep, *(span.points for span in spans)])),
        tuple(subdivide(np.array(span.ends), _PLANNED_INTERVALS) for span in spans if span.is_band),
        problem.traits.settling_tolerance,
    )


def _judge_goals(
    verdict: Verdict,
    problem: Problem,
    devices: dict[str, Device],
    state_results: list[dict[str, StateResult]],
    comparisons: list[list[InterpolationComparison]],
) -> None:
    """Add each goal's result to the verdict, and accumulate the objective and the violation."""
    refusal = next(filter(None, (device.no_verdict() for device in devices.values())), None)
    if refusal and problem.goals:
        verdict.warn(refusal)
    for goal, by_state, goal_comparisons in zip(problem.goals, state_results, comparisons, strict=True):
        result, violation = _goal_result(goal, by_state, verdict, can_be_met=refusal is None)
        if scope := next((scope for scope in problem.scopes if scope.state == result.state), None):
            kelvin = scope.temperature.kelvin if scope.temperature else None
            result = replace(result, state=scope.listed_state or None, temperature=kelvin)
        verdict.goals.append(apply_interpolation_check(goal, result, goal_comparisons, verdict))
        verdict.violation = max(verdict.violation, violation)
        if isinstance(goal, Objective):
            verdict.objective += math.nan if result.value is None else goal.factor * result.value


def _combine_states(goal: Goal, by_state: dict[str, StateResult]) -> GoalResult:
    """Reduce the states' samples to one value with its error and, for a worst case, its place.

    The result is not judged yet. Its value is None if a sample is not finite.
    """
    state_results = list(by_state.values())
    values = np.concatenate([state_result.values for state_result in state_results])
    if not np.isfinite(values).all():
        return GoalResult(goal.name, None, met=False)
    weights = np.concatenate(
        [np.full(len(f.values), 1 / len(f.values) / len(state_results)) for f in state_results]
    )
    value, frequency, state = float(goal.value(values, weights)), math.nan, ""
    errors = np.concatenate([0 * f.values if f.errors is None else f.errors for f in state_results])
    error = float(errors @ weights)
    if goal.extreme_signs():
        places = [
            (name, f) for name, state_result in by_state.items() for f in state_result.frequency.tolist()
        ]
        worst = int(np.abs(values - value).argmin())
        (state, frequency), error = places[worst], float(errors[worst])
    return GoalResult(
        goal.name,
        value,
        met=False,
        frequency=None if math.isnan(frequency) else frequency,
        state=state or None,
        shift=state_results[0].shift,
        error_estimate=error or None,
    )


def _delay_size(goal: Goal, value: float) -> float:
    """The size against which the error of a goal on group delays is judged."""
    if goal.measure.form == "delay":
        return abs(value)
    # A ripple or a difference is ideally 0, so only a limit says how small an error must be.
    return max(abs(value), *map(abs, goal.bounds().values())) if goal.is_limit else math.inf


def _goal_result(
    goal: Goal, by_state: dict[str, StateResult], checks: AccuracyChecks, can_be_met: bool
) -> tuple[GoalResult, float]:
    """Judge a goal over all its states. Returns its result and its violation, and warns through `checks`."""
    result, state_results = _combine_states(goal, by_state), list(by_state.values())
    if result.value is None:
        checks.warn(f"{goal.name}: the design has no finite {goal.measure.text} there")
        return result, UNRELIABLE
    if not all(state_result.settled for state_result in state_results):
        checks.mark_unconverged(f"{goal.name}: the value did not settle as the frequency grid was refined")
    error = result.error_estimate or 0.0
    if goal.measure.has_delay and error > _DELAY_ACCURACY * _delay_size(goal, result.value) + _DELAY_FLOOR:
        checks.mark_unconverged(
            f"{goal.name}: its phase is too steep or noisy, so it may be off by "
            f"{format_quantity(error, goal.dimension, 2)} or more"
        )
    if not (reliable := all(state_result.reliable for state_result in state_results)):
        checks.warn(f"{goal.name}: the model does not hold at some of its frequencies, so it is not met")
    reported = goal.remove_artefacts(result.value, checks.error_estimate)
    # A VSWR that is reported as infinite is judged by the finite value that was solved, so that such designs
    # can still be ranked.
    value = reported if math.isfinite(reported) else result.value
    result, violation = goal.judge(
        replace(result, value=value, met=can_be_met and reliable), checks, state_results
    )
    if not math.isfinite(reported):
        margin = result.margin and math.copysign(math.inf, result.margin)
        result = replace(result, value=reported, margin=margin, error_estimate=None)
    return result, violation if reliable else UNRELIABLE

"""Polishes a design by sequential quadratic programming (SQP) on the study's exact goals.

The merit function only approximates worst cases and limits. Here every sample of a worst case or of a limit
is a constraint function of its own, so the result is exact on the search's frequency grid.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ....forward.core.spec import Array, Floats
from ....objectives.problem import Problem
from ....objectives.problem.evaluation import Evaluation
from ..evaluator import Evaluator
from ..numerics.program import BACKOFF, Model, NonlinearProgram, Rank, as_model, unit_box
from ..numerics.rounding import StepGrid, round_program
from ..numerics.sqp import sqp
from ..scores import Feedback
from ..stopping import MET, Stop
from .merit import Scalarisation

# Maps an upper limit on the seconds of one solve to SQP's tolerance. Only cheap solves get all the digits.
_TOLERANCES = {1e-3: 1e-10, 1e-2: 1e-8, np.inf: 1e-5}


@dataclass
class ConstraintFunctions(Feedback):
    """The functions of `program_of`, as rows for `as_model`. They are NaN for a failed or unreliable solve.

    First come the objectives, each with all its samples if it is a worst case, or else with its one value.
    The excess of every sample over its limit follows, and then the excess over each clearance.
    """

    derivatives: bool = False

    def __call__(self, problem: Problem, points: Floats, evaluation: Evaluation) -> Floats:
        rows = self.values(evaluation)
        rows[~evaluation.solved | evaluation.unreliable] = np.nan
        if not self.derivatives:
            return rows
        return np.hstack([rows, (self.jacobian(evaluation) * problem.space.width).reshape(len(points), -1)])

    def values(self, evaluation: Evaluation) -> Floats:
        """Of shape (points, functions)."""
        objectives = (
            term.goal.sign * (term.values if term.goal.is_worst_case else term.value[:, None])
            for term in evaluation.objectives
        )
        return np.hstack([*objectives, evaluation.constraints])

    def jacobian(self, evaluation: Evaluation) -> Floats:
        """Of shape (points, functions, variables), by the variables in SI."""
        objectives = (
            t.goal.sign * (t.value_jacobian.swapaxes(1, 2) if t.goal.is_worst_case else t.gradient[:, None])
            for t in evaluation.objectives
        )
        return np.concatenate([*objectives, evaluation.constraint_jacobian], axis=1)

    def model(self, evaluator: Evaluator, free: Array, relaxed: bool = False) -> Model:
        """A model of these functions, every evaluation of which is a trial."""
        return as_model(lambda cube: evaluator.solve(cube, self, relaxed).feedback, free, self.derivatives)


def blocks_of(lengths: list[int]) -> list[slice]:
    """Consecutive slices of these lengths."""
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(lengths, initial=0))]


def program_of(problem: Problem, scalarisation: Scalarisation, backoff: float = BACKOFF) -> NonlinearProgram:
    """State a study's goals in terms of its ConstraintFunctions."""
    blank = problem.failed_evaluation(0, "", False)
    aims = np.concatenate([[], *(np.full(t.excess.shape[1], t.goal.target_margin) for t in blank.limits)])
    lengths = [term.samples.shape[1] if term.goal.is_worst_case else 1 for term in blank.objectives]
    *objectives, limits = blocks_of([*lengths, len(aims)])
    return NonlinearProgram(objectives, limits, aims, backoff=backoff, **scalarisation._asdict())


def polish(
    evaluator: Evaluator,
    start: Floats,
    scalarisation: Scalarisation,
    backoff: float = BACKOFF,
    steps: int = 150,
    relaxed: bool = False,
    stops_when_met: bool = False,
) -> tuple[Floats, Rank]:
    """Return the best point found from `start`, and its rank.

    Stepped variables stay on their nearest steps. If `relaxed`, they move as continuous ones instead.
    With `stops_when_met`, it raises Stop as soon as a trial meets every limit.
    """
    problem, space = evaluator.problem, evaluator.space
    free, start = space.smooth if relaxed else space.continuous, space.snap(start, relaxed)
    program = program_of(problem, scalarisation, backoff)
    functions = ConstraintFunctions(problem.differentiable and bool(free.any()))

    def solve(cube: Floats) -> Floats:
        rows = evaluator.solve(cube, functions, relaxed).feedback
        if stops_when_met and evaluator.ranking.is_feasible:
            raise Stop(MET)
        return rows

    model = as_model(solve, free, functions.derivatives)
    if not free.any():
        return start, program.rank(model(start)[0])
    tolerance = next(tolerance for seconds, tolerance in _TOLERANCES.items() if problem.cost() < seconds)
    return sqp(program, model, start, free, unit_box(space.size), steps, tolerance)


def polish_on_steps(
    evaluator: Evaluator,
    start: Floats,
    scalarisation: Scalarisation,
    backoff: float = BACKOFF,
    steps: int = 150,
) -> tuple[Floats, Rank]:
    """Polish with stepped variables relaxed, round those, and polish the continuous variables again.

    An expensive solver without derivatives skips the first polish, unless the study has a `resolution`.
    """
    problem, space = evaluator.problem, evaluator.space
    if space.stepped and (problem.differentiable or not problem.traits.is_costly or problem.resolution):
        start, _ = polish(evaluator, start, scalarisation, backoff, steps, relaxed=True)
    if space.stepped and problem.differentiable:
        model = ConstraintFunctions(derivatives=True).model(evaluator, space.smooth)
        grid = StepGrid(space.cube_steps(), space.smooth, space.snap)
        start = round_program(program_of(problem, scalarisation, backoff), model, start, grid)
    return polish(evaluator, start, scalarisation, backoff, steps)

"""Design centring: moves a design to where its smallest margin to any limit is largest.

Minimax steps lower the worst normalised violation, and SQP finishes if they lack curvature. Stepped variables
are then rounded by an integer program. Objectives play no part.
"""

import itertools
from functools import partial

import numpy as np

from ....forward.core.spec import Floats
from ....objectives.goals.goal import UNSOLVABLE
from ....objectives.problem import Problem
from ....objectives.problem.evaluation import Evaluation
from ..evaluator import Evaluator
from ..numerics.minimax import MinimaxProblem, minimax
from ..numerics.program import NonlinearProgram, as_model, unit_box
from ..numerics.rounding import REACH, StepGrid, hill_climb, round_minimax
from ..numerics.sqp import sqp
from ..ranking import Trial, trial_at
from .polish import ConstraintFunctions

# Centring takes as many steps as fit into this time, within these bounds.
_SECONDS, _MIN_STEPS, _MAX_STEPS = 10.0, 25, 80
# A normalised violation of 0.001 is about 0.01 dB on a limit of |S|.
_TOLERANCE = 1e-3
# SQP gains at most about this much, so it is not tried on a design that misses its limits by more.
_SQP_REACH = 0.3
# Hill climbing takes thousands of trials, so a solve must be this quick and the remaining budget this large.
_CLIMB_SECONDS, _CLIMB_TRIALS = 2e-4, 5000
# Each of its moves tries up to this many neighbours, and it makes up to this many moves.
_NEIGHBOURS, _MAX_MOVES = 700, 6


class NormalisedViolations(ConstraintFunctions):
    """The normalised violation of every sample of every limit, then the excess over each clearance.

    `count` is the number of these functions, and `minimax` is the problem of lowering the worst one.
    """

    def __init__(self, problem: Problem, derivatives: bool) -> None:
        blank = problem.failed_evaluation(0, "", False)
        flags = [term.goal.is_magnitude_bound for term in blank.limits for _ in range(term.excess.shape[1])]
        self.derivatives, self.count = derivatives, len(flags) + blank.gaps.shape[1]
        self.minimax = MinimaxProblem(len(flags), np.array(flags + [False] * blank.gaps.shape[1], dtype=bool))

    def values(self, evaluation: Evaluation) -> Floats:
        limits = (term.goal.normalised_violation(term.values)[0] for term in evaluation.limits)
        return np.hstack([*limits, evaluation.gaps])

    def jacobian(self, evaluation: Evaluation) -> Floats:
        assert evaluation.gap_jacobian is not None
        limits = (
            term.chain_rule(term.goal.normalised_violation(term.values)[1]) for term in evaluation.limits
        )
        return np.concatenate([*limits, evaluation.gap_jacobian], axis=2).swapaxes(1, 2)


def centre(evaluator: Evaluator, start: Floats, tolerance: float = _TOLERANCE) -> Trial | None:
    """Return the trial of the centred design, or None if it cannot be solved.

    A tolerance coarser than the default also leaves out the finish by SQP.
    """
    problem, space, box = evaluator.problem, evaluator.space, unit_box(evaluator.space.size)
    relaxed = problem.differentiable and bool(space.stepped)
    free = space.smooth if relaxed else space.continuous
    functions = NormalisedViolations(problem, problem.differentiable and bool(free.any()))
    trials: dict[bytes, Trial] = {}

    def solve(cube: Floats, relaxed: bool = False) -> Floats:
        scores = evaluator.solve(cube, functions, relaxed)
        if len(cube) == 1 and not relaxed and scores.violation[0] < UNSOLVABLE:
            trials[cube.tobytes()] = trial_at(scores, 0, evaluator.budget.asked, cube)
        return scores.feedback

    model = as_model(partial(solve, relaxed=relaxed), free, functions.derivatives)
    solves_per_step = 3 if problem.differentiable else 1 + free.sum()
    steps = int(np.clip(_SECONDS / (solves_per_step * problem.cost()), _MIN_STEPS, _MAX_STEPS))
    cube, worst, needs_curvature = minimax(
        functions.minimax, model, space.snap(start, relaxed), free, box, steps, tolerance
    )
    if needs_curvature and worst < _SQP_REACH and tolerance <= _TOLERANCE:
        limits = functions.minimax.limit_count
        program = NonlinearProgram(objectives=[], limits=slice(0, limits), aims=np.ones(limits))
        cube, rank = sqp(program, model, cube, free, box, steps, tolerance)
        worst = rank.violation or rank.excess
    if relaxed:
        grid = StepGrid(space.cube_steps(), free, space.snap)
        cube = round_minimax(functions.minimax, as_model(solve, free, has_jacobian=True), cube, grid, worst)
        if problem.cost() < _CLIMB_SECONDS and evaluator.budget.remaining > _CLIMB_TRIALS:
            cube = _best_neighbour(evaluator, cube, grid)
            if cube.tobytes() not in trials:
                solve(cube[None])
    return trials.get(cube.tobytes())


def _best_neighbour(evaluator: Evaluator, cube: Floats, grid: StepGrid) -> Floats:
    """Hill-climb over the steps with real solves, which see what the linear model of the rounding cannot."""
    rng, functions, count = (
        evaluator.rng,
        NormalisedViolations(evaluator.problem, False),
        int(grid.stepped.sum()),
    )

    def draw_moves() -> Floats:
        """All moves within reach if there are few, or else random ones of about four variables at a time."""
        if (2 * REACH + 1) ** count <= _NEIGHBOURS:
            steps = np.array(list(itertools.product(range(-REACH, REACH + 1), repeat=count)))
        else:
            steps = rng.integers(-1, 2, (_NEIGHBOURS, count)) * (rng.random((_NEIGHBOURS, count)) < 4 / count)
        return steps @ np.diag(grid.steps)[grid.stepped]

    def worst_values(points: Floats) -> list[float]:
        return [functions.minimax.worst(row) for row in evaluator.solve(points, functions).feedback]

    return hill_climb(worst_values, cube, draw_moves, grid, unit_box(len(cube)), _MAX_MOVES)[0]

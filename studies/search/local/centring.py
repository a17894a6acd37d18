"""Moves a design to the largest least margin near it, and onto the steps of its variables."""

from functools import partial

import numpy as np

from ....forward.core.spec import Floats
from ....objectives.goals.goal import UNSOLVABLE
from ..evaluator import Evaluator
from ..ranking import Trial, trial_at
from .merit import Scalarisation
from .minimax import Strains, minimax
from .polish import Programme, piece_model
from .steps import best_neighbour, centred_on_steps

# What centring may cost, and the fewest and the most solves that this buys.
_SECONDS, _FEWEST_STEPS, _MOST_STEPS = 10.0, 25, 80
# A strain of 0.001 is 0.01 dB on a wave.
TOLERANCE = 1e-3
# A quasi-Newton finish gains at most about this much.
_WITHIN_REACH = 0.3
# A walk over the steps takes thousands of trials, so they must be this cheap, and the budget this large.
_WALKING_SECONDS, _WALKING_TRIALS = 2e-4, 5000


def centre(evaluator: Evaluator, start: Floats, tolerance: float = TOLERANCE) -> Trial | None:
    """The centred design on the ledger's grid, or None if it cannot be solved. Objectives play no part."""
    problem, space = evaluator.problem, evaluator.space
    relaxed = problem.differentiable and bool(space.stepped)
    free = space.smooth if relaxed else space.continuous
    pieces = Strains(problem, problem.differentiable and bool(free.any()))
    solved: dict[bytes, Trial] = {}

    def solve(cube: Floats, relaxed: bool = False) -> Floats:
        scores = evaluator.solve(cube, pieces, relaxed)
        if len(cube) == 1 and not relaxed and scores.violation[0] < UNSOLVABLE:
            solved[cube.tobytes()] = trial_at(scores, 0, evaluator.budget.asked, cube)
        return scores.feedback

    model = piece_model(partial(solve, relaxed=relaxed), pieces, free)
    solves = 3 if problem.differentiable else 1 + free.sum()
    steps = int(np.clip(_SECONDS / (solves * problem.cost()), _FEWEST_STEPS, _MOST_STEPS))
    box = np.array([np.zeros(space.size), np.ones(space.size)])
    cube, strain, is_curved = minimax(
        model, pieces, space.snapped(start, relaxed), free, box, steps, tolerance
    )
    if is_curved and strain < _WITHIN_REACH and tolerance <= TOLERANCE:
        cube, (excess, _, margin) = Programme(pieces, Scalarisation((), (), ())).improve(
            model, cube, free, box, steps, tolerance
        )
        strain = excess or margin
    if relaxed:
        cube = centred_on_steps(solve, space, cube, pieces, strain)
        if problem.cost() < _WALKING_SECONDS and evaluator.budget.remaining > _WALKING_TRIALS:
            cube = best_neighbour(evaluator, cube)
            if cube.tobytes() not in solved:
                solve(cube[None])
    return solved.get(cube.tobytes())

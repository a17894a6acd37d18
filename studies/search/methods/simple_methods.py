"""Two baselines: coordinate descent, as in the paper behind the example `layer_match`, and random search."""

import numpy as np

from ....forward.core.spec import Floats
from ..evaluator import Evaluator
from ..stopping import StopReason
from .common import from_each_start, scalar_objective

# The steps of coordinate descent, as shares of each range.
_FIRST_STEP, _MIN_STEP, _MAX_STEP = 0.05, 1e-7, 0.25


def coordinate_descent(evaluator: Evaluator) -> StopReason:
    """Move one variable at a time downhill, lengthening a step that helps and shortening any other."""
    space, objective = evaluator.space, scalar_objective(evaluator)
    min_steps = np.where(space.continuous, _MIN_STEP, space.cube_steps())

    def descend(cube: Floats) -> None:
        cube = space.snap(cube)
        value, steps = objective(cube), np.maximum(_FIRST_STEP, min_steps)
        is_converged = False
        while not is_converged:
            is_converged = bool((steps <= min_steps).all())
            for column in range(space.size):
                if space.variables[column].options:
                    positions = space.position_of(column, np.arange(space.levels[column]))
                else:
                    positions = np.clip(cube[column] + np.array([-1, 1]) * steps[column], 0, 1)
                tried = np.tile(cube, (len(positions), 1))
                tried[:, column] = positions
                values = evaluator.solve(tried).penalised()
                if values.min() < value:
                    cube, value, is_converged = (
                        space.snap(tried[values.argmin()]),
                        float(values.min()),
                        False,
                    )
                    steps[column] = max(min(2 * steps[column], _MAX_STEP), min_steps[column])
                else:
                    steps[column] = max(steps[column] / 3, min_steps[column])

    return from_each_start(evaluator, descend)


def random_search(evaluator: Evaluator) -> StopReason:
    """Solve uniformly random designs, in batches of about 0.2 s."""
    count = int(np.clip(0.2 / evaluator.problem.cost(), evaluator.settings.batch or 16, 4096))
    while True:
        evaluator.solve(evaluator.rng.random((count, evaluator.space.size)))

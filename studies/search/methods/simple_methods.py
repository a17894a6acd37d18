"""Coordinate descent, as in the layer-matching paper, and plain random sampling."""

import numpy as np

from ....forward.core.spec import Floats
from ..evaluator import Evaluator
from ..stopping import StopReason
from .restarts import from_each_start, scalar_objective

_FIRST_STEP, _LAST_STEP = 0.05, 1e-7


def coordinate_descent(evaluator: Evaluator) -> StopReason:
    """Move one variable at a time downhill, lengthening a step that helps and shortening any other."""
    space, objective = evaluator.space, scalar_objective(evaluator)
    least = np.where(space.continuous, _LAST_STEP, space.cube_steps())

    def descend(cube: Floats) -> None:
        cube = space.snapped(cube)
        value, steps = objective(cube), np.maximum(_FIRST_STEP, least)
        while True:
            settled = bool((steps <= least).all())
            for column in range(space.size):
                if space.variables[column].options:
                    positions = space.position_of(column, np.arange(space.levels[column]))
                else:
                    positions = np.clip(cube[column] + np.array([-1, 1]) * steps[column], 0, 1)
                tried = np.tile(cube, (len(positions), 1))
                tried[:, column] = positions
                values = evaluator.solve(tried).penalised()
                if values.min() < value:
                    cube, value, settled = space.snapped(tried[values.argmin()]), float(values.min()), False
                    steps[column] = max(min(2 * steps[column], 0.25), least[column])
                else:
                    steps[column] = max(steps[column] / 3, least[column])
            if settled:
                return

    return from_each_start(evaluator, descend)


def random_search(evaluator: Evaluator) -> StopReason:
    count = int(np.clip(0.2 / evaluator.problem.cost(), evaluator.settings.batch or 16, 4096))
    while True:
        evaluator.solve(evaluator.rng.random((count, evaluator.space.size)))

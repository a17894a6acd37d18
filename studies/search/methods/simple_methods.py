"""Coordinate descent, as in the layer-matching paper, and plain random sampling."""

import numpy as np

from ....forward.spec import Floats
from ..ledger import Ledger
from .restarts import from_each_start, scalar_objective

_FIRST_STEP, _LAST_STEP = 0.05, 1e-7


def coordinate_descent(ledger: Ledger) -> str:
    """Move one variable at a time downhill, lengthening a step that helps and shortening any other."""
    space, objective = ledger.space, scalar_objective(ledger)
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
                values = ledger.solve(tried).penalised()
                if values.min() < value:
                    cube, value, settled = space.snapped(tried[values.argmin()]), float(values.min()), False
                    steps[column] = max(min(2 * steps[column], 0.25), least[column])
                else:
                    steps[column] = max(steps[column] / 3, least[column])
            if settled:
                return

    return from_each_start(ledger, descend)


def random_search(ledger: Ledger) -> str:
    count = int(np.clip(0.2 / ledger.problem.cost(), ledger.settings.batch or 16, 4096))
    while True:
        ledger.solve(ledger.rng.random((count, ledger.space.size)))

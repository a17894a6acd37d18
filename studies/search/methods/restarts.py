"""What the named methods share: where they start, and how they spend their budget."""

from collections.abc import Callable

import numpy as np

from ....forward.core.spec import Floats
from ..evaluator import Evaluator
from ..local.descent import cleared
from ..stopping import StopReason


def from_each_start(evaluator: Evaluator, search: Callable[[Floats], object]) -> StopReason:
    """The user's start alone if there is one; otherwise random points for as long as the budget lasts."""
    for start in evaluator.starts()[:1]:
        search(start)
        if not evaluator.earlier.last:
            return StopReason("it converged from the given start")
    while True:
        search(cleared(evaluator.problem, evaluator.rng.random((1, evaluator.space.size)))[0])


def scalar_objective(evaluator: Evaluator) -> Callable[[Floats], float]:
    return lambda cube: float(evaluator.solve(np.asarray(cube)[None]).penalised()[0])


def batch_size(evaluator: Evaluator) -> int:
    """How many trials to ask for at once: several where solves are slow enough to share out."""
    return evaluator.settings.batch or (4 if evaluator.problem.cost() > 0.01 else 1)

"""What the named methods share: their starting points, their scalar objective and their batch size."""

from collections.abc import Callable

import numpy as np

from ....forward.core.spec import Floats
from ..evaluator import Evaluator
from ..local.descent import separate_parts
from ..stopping import StopReason

# A solve that takes longer than this is worth sharing among workers, in batches of this size.
_PARALLEL_SECONDS, _PARALLEL_BATCH = 0.01, 4


def from_each_start(evaluator: Evaluator, search: Callable[[Floats], object]) -> StopReason:
    """Run a local search from the user's start alone, or else from random points until the budget is spent.

    A run that is resumed with a larger budget starts near its best design, and then at random points.
    """
    if starts := evaluator.starts():
        search(starts[0])
        if not evaluator.earlier.last:
            return StopReason("it converged from the given start")
    while True:
        search(separate_parts(evaluator.problem, evaluator.rng.random((1, evaluator.space.size)))[0])


def scalar_objective(evaluator: Evaluator) -> Callable[[Floats], float]:
    """The penalised objective as a function of one point of the unit cube."""
    return lambda cube: float(evaluator.solve(np.asarray(cube)[None]).penalised()[0])


def batch_size(evaluator: Evaluator) -> int:
    """How many trials a sequential method should ask for at once."""
    return evaluator.settings.batch or (
        _PARALLEL_BATCH if evaluator.problem.cost() > _PARALLEL_SECONDS else 1
    )

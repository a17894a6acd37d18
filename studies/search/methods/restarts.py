"""What the named methods share: where they start, and how they spend their budget."""

from collections.abc import Callable

import numpy as np

from ....forward.spec import Floats
from ..ledger import Ledger
from ..local.descent import cleared


def from_each_start(ledger: Ledger, search: Callable[[Floats], object]) -> str:
    """The user's start alone if there is one; otherwise random points for as long as the budget lasts."""
    for start in ledger.starts()[:1]:
        search(start)
        if not ledger.past.last:
            return "it converged from the given start"
    while True:
        search(cleared(ledger.problem, ledger.rng.random((1, ledger.space.size)))[0])


def scalar_objective(ledger: Ledger) -> Callable[[Floats], float]:
    return lambda cube: float(ledger.solve(np.asarray(cube)[None]).penalised()[0])


def batch_size(ledger: Ledger) -> int:
    """How many trials to ask for at once: several where solves are slow enough to share out."""
    return ledger.settings.batch or (4 if ledger.problem.cost() > 0.01 else 1)

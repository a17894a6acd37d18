"""The constrained minimax problem that the algorithms of this package solve, and the order of its points.

A problem is given by a vector of smooth functions f(x), in three groups:

    objectives:        minimise the sum over k of weights[k] * max(f[objectives[k]])
    limits:            f <= 0, or failing that as nearly as possible
    hard constraints:  f <= 0, which outranks everything else. In a study these are the clearances.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ....forward.core.spec import Array, Floats

# Is added to the violation of a point that breaks a hard constraint, so that it ranks behind all others.
HARD_VIOLATION = 1e4
# How far inside its limits a solution is kept, so that rounding errors do not break them.
BACKOFF = 1e-6
# The step of a finite difference in the unit cube.
_DIFFERENCE_STEP = 1e-6

# Returns f at a point (NaN if it cannot be evaluated), and a function that returns the Jacobian there, of
# shape (functions, variables). The Jacobian is deferred because it may cost further evaluations.
Model = Callable[[Floats], tuple[Floats, Callable[[], Floats]]]


class Rank(NamedTuple):
    """A sort key for designs: less is better. `journal.rank_order` sorts arrays of trials in this order.

    violation: how far the worst constraint is broken, or 0 for a feasible design.
    excess: the signed distance beyond the tightest limit, which breaks ties. It is 0 on that limit, and -1
        once every limit has the margin that is aimed for.
    """

    violation: float
    objective: float
    excess: float


@dataclass(frozen=True)
class NonlinearProgram:
    """Says which entries of f are objectives and which are limits. The hard constraints follow the limits.

    aims: for each limit, the margin beyond which more margin is worth nothing.
    caps: an upper bound on each objective. An excess over it is measured in units of `scales`.
    """

    objectives: Sequence[slice]
    limits: slice
    aims: Floats
    weights: tuple[float, ...] = ()
    caps: tuple[float, ...] = ()
    scales: tuple[float, ...] = ()
    backoff: float = BACKOFF

    def rank(self, values: Floats) -> Rank:
        if not np.isfinite(values).all():
            return Rank(np.inf, np.inf, np.inf)
        costs = np.array([values[block].max() for block in self.objectives])
        over_caps = (costs - self.caps) / self.scales - BACKOFF
        violation = np.concatenate([values[self.limits], over_caps]).max(initial=0.0)
        hard = values[self.limits.stop :].max(initial=0.0)
        return Rank(
            violation=float(HARD_VIOLATION + hard if hard > 0 else violation),
            objective=float(costs @ self.weights),
            excess=float((values[self.limits] / self.aims).max(initial=-1.0)),
        )


def unit_box(size: int) -> Floats:
    """The whole unit cube as a box: a row of lower bounds above a row of upper bounds."""
    return np.array([np.zeros(size), np.ones(size)])


def difference_steps(point: Floats, length: float | Floats = _DIFFERENCE_STEP) -> Floats:
    """A step for each variable, directed towards the middle of its range so that it stays in the cube."""
    return np.where(point < 0.5, length, -length)


def as_model(evaluate: Callable[[Floats], Floats], free: Array, has_jacobian: bool) -> Model:
    """Make a Model of a function that returns one row for each row of points.

    A row holds the values of f, then the flattened Jacobian if the function `has_jacobian`. Otherwise the
    Jacobian by the `free` variables is taken by one-sided differences.
    """

    def model(point: Floats) -> tuple[Floats, Callable[[], Floats]]:
        row = evaluate(point[None])[0]
        values = row[: len(row) // (1 + len(point))] if has_jacobian else row

        @cache
        def jacobian() -> Floats:
            if has_jacobian:
                return row[len(values) :].reshape(-1, len(point))
            steps, differences = difference_steps(point), np.zeros((len(values), len(point)))
            differences[:, free] = (evaluate(point + np.diag(steps)[free]) - values).T / steps[free]
            return differences

        return values, jacobian

    return model

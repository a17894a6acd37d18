"""The numerical solvers' convergence loop: refine the discretisation until the error is small enough."""

from collections.abc import Callable, Iterable
from math import inf
from typing import Generic, NamedTuple, TypeVar

L = TypeVar("L")
R = TypeVar("R")


class Attempt(NamedTuple, Generic[L, R]):
    """The `result` of a solve at one `level` of discretisation.

    error: the estimate of the result's error.
    floor: the part of that error which no finer level removes, such as rounding.
    trusted: whether the estimate is reliable. If it is not, the attempt never counts as converged.
    """

    level: L
    result: R
    error: float = inf
    floor: float = 0.0
    trusted: bool = True


def refine(
    first: Attempt[L, R],
    finer: Iterable[L],
    solve: Callable[[L, R], Attempt[L, R]],
    accuracy: float,
    min_reduction: float = 0.0,
) -> Attempt[L, R]:
    """Solve at each `finer` level in turn. Return the first attempt within `accuracy`, or else the last.

    `solve` takes a level and the previous level's result, from which it can estimate its error. If
    `min_reduction` is given, refinement also stops once a level fails to reduce the error by that factor.
    """
    attempt, levels, previous_error = first, iter(finer), inf
    while not (attempt.trusted and attempt.error <= accuracy + attempt.floor):
        if (min_reduction and attempt.error > previous_error / min_reduction) or (
            level := next(levels, None)
        ) is None:
            break
        previous_error, attempt = attempt.error, solve(level, attempt.result)
    return attempt

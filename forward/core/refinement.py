"""The loop that every numerical solver shares: solve ever finer until the error estimate is small enough."""

from collections.abc import Callable, Iterable
from math import inf
from typing import Generic, NamedTuple, TypeVar

L = TypeVar("L")
R = TypeVar("R")


class Attempt(NamedTuple, Generic[L, R]):
    """A `result` at one `level` of discretisation.

    `floor` is the part of its `error` that no finer level removes. One that is not `trusted` never ends
    the refinement, however small its error seems.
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
    least_gain: float = 0.0,
) -> Attempt[L, R]:
    """The first attempt within `accuracy`, else the last. `solve` gets a level and the result before it.

    With `least_gain`, a level that fails to divide the error by that much is the last.
    """
    attempt, levels, before = first, iter(finer), inf
    while not (attempt.trusted and attempt.error <= accuracy + attempt.floor):
        if (least_gain and attempt.error > before / least_gain) or (level := next(levels, None)) is None:
            break
        before, attempt = attempt.error, solve(level, attempt.result)
    return attempt

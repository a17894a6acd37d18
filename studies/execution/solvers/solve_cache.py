"""What the user's model has returned, carried to and from a task so that no design is solved twice."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....forward.core.errors import SolverError
from ....forward.core.spec import Array, Floats

Outputs = dict[str, Array]


@dataclass(frozen=True)
class CachedSolve:
    """One solve. `design` stands for its inputs; `asked` is None if it takes no frequencies."""

    design: str
    asked: Floats | None
    outputs: Outputs

    @property
    def own_grid(self) -> Floats | None:
        grid = self.outputs.get("frequency")
        if grid is None or grid.ndim != 1 or not len(grid):
            return None
        return None if self.asked is not None and np.array_equal(grid, self.asked) else grid

    def serves(self, frequency: Floats) -> bool:
        """Whether asking for these frequencies would bring the same outputs."""
        if self.asked is None or np.array_equal(self.asked, frequency):
            return True
        if (grid := self.own_grid) is None:
            return False
        # A model may spread its own points over the range that it is asked for.
        follows = len(self.asked) > 0 and np.allclose(grid[[0, -1]], self.asked[[0, -1]], rtol=1e-9)
        return not (follows and np.any((frequency < self.asked[0]) | (frequency > self.asked[-1])))


class Curves:
    """Answers at the frequencies asked for, merged. `rest` holds the outputs that are no curves."""

    def __init__(self, answers: Sequence[CachedSolve]) -> None:
        parts = [(a.asked, a.outputs) for a in answers if a.asked is not None and len(a.asked)]
        joined = np.concatenate([np.empty(0), *(asked for asked, _ in parts)])
        self.frequency, first = np.unique(joined, return_index=True)
        self.values: Outputs = {}
        self.rest: Outputs = {}
        for name, value in parts[0][1].items() if parts else ():
            shapes = [(each[name].shape if name in each else None, len(asked)) for asked, each in parts]
            if all(shape == (count, *value.shape[1:]) for shape, count in shapes):
                self.values[name] = np.concatenate([each[name] for _, each in parts])[first]
            else:
                self.rest[name] = value
        self.values.pop("frequency", None)
        self.rest.pop("frequency", None)

    def estimated(self, frequency: Floats) -> Outputs:
        """Akima's interpolation, which neither noise nor uneven spacing sets ringing."""
        from scipy.interpolate import Akima1DInterpolator

        if len(self.frequency) < 3 or not all(np.isfinite(v).all() for v in self.values.values()):
            raise SolverError("this design was not solved near those frequencies")

        def curve(values: Array) -> Array:
            if np.iscomplexobj(values):
                return curve(values.real) + 1j * curve(values.imag)
            return Akima1DInterpolator(self.frequency, values, method="makima")(frequency)

        return self.rest | {name: curve(values) for name, values in self.values.items()}


@dataclass
class SolveCache:
    """`fresh` gathers the solves made. With `estimates`, interpolations take their place."""

    known: list[CachedSolve] = field(default_factory=list)
    estimates: bool = False
    fresh: list[CachedSolve] = field(default_factory=list)

    def of(self, design: str) -> list[CachedSolve]:
        return [answer for answer in (*self.known, *self.fresh) if answer.design == design]

    def get(self, design: str, frequency: Floats, solve: Callable[[Floats], CachedSolve]) -> CachedSolve:
        earlier = self.of(design)
        if found := next((answer for answer in earlier if answer.serves(frequency)), None):
            return found
        estimate = (
            CachedSolve(design, frequency, Curves(earlier).estimated(frequency)) if self.estimates else None
        )
        self.fresh.append(estimate or solve(frequency))
        return self.fresh[-1]


ACTIVE_CACHE: ContextVar[SolveCache | None] = ContextVar("answers", default=None)


def with_cache(
    task: Callable[[], Any], known: list[CachedSolve], estimates: bool = False
) -> tuple[Any, list[CachedSolve]]:
    """The task's result, and the solves that it needed beyond the known ones."""
    token = ACTIVE_CACHE.set(answers := SolveCache(known, estimates))
    try:
        return task(), answers.fresh
    finally:
        ACTIVE_CACHE.reset(token)

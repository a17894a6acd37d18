"""An in-memory cache of the outputs of the user's own model, so that no design is solved twice.

A task may run in another process. `with_cache` therefore takes the known solves along with the task, and
returns the new ones along with its result.
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....forward.core.errors import SolverError
from ....forward.core.spec import Array, Floats

Outputs = dict[str, Array]
# The derivatives of a model's outputs, by output and then by input.
Gradients = dict[str, dict[str, Array]]


@dataclass(frozen=True)
class CachedSolve:
    """The outputs of one solve.

    `design` is a hash of the model's inputs. `asked` holds the requested frequencies in Hz, or is None if the
    model takes no frequencies.
    """

    design: str
    asked: Floats | None
    outputs: Outputs

    @property
    def own_grid(self) -> Floats | None:
        """The frequencies of the outputs if the model chose others than those requested, else None."""
        grid = self.outputs.get("frequency")
        if grid is None or grid.ndim != 1 or not len(grid):
            return None
        return None if self.asked is not None and np.array_equal(grid, self.asked) else grid

    def serves(self, frequency: Floats) -> bool:
        """Return whether a request for these frequencies would give the same outputs as this solve."""
        if self.asked is None or np.array_equal(self.asked, frequency):
            return True
        if (grid := self.own_grid) is None:
            return False
        # A model may spread its own points over the requested range. Then a wider request needs a new solve.
        spans_request = len(self.asked) > 0 and np.allclose(grid[[0, -1]], self.asked[[0, -1]], rtol=1e-9)
        return not (spans_request and np.any((frequency < self.asked[0]) | (frequency > self.asked[-1])))


class MergedCurves:
    """The outputs of several solves of one design, merged onto the union of their requested frequencies.

    `values` holds the outputs that have one entry per frequency. `other_outputs` holds the rest, from the
    first solve.
    """

    def __init__(self, solves: Sequence[CachedSolve]) -> None:
        parts = [(s.asked, s.outputs) for s in solves if s.asked is not None and len(s.asked)]
        joined = np.concatenate([np.empty(0), *(asked for asked, _ in parts)])
        self.frequency, first = np.unique(joined, return_index=True)
        self.values: Outputs = {}
        self.other_outputs: Outputs = {}
        first_outputs = parts[0][1] if parts else {}
        for name, value in first_outputs.items():
            if name == "frequency":
                continue
            if all(
                name in each and each[name].shape == (len(asked), *value.shape[1:]) for asked, each in parts
            ):
                self.values[name] = np.concatenate([each[name] for _, each in parts])[first]
            else:
                self.other_outputs[name] = value

    def interpolate(self, frequency: Floats) -> Outputs:
        """Interpolate by the modified Akima method, which does not ring on noisy or unevenly spaced data."""
        from scipy.interpolate import Akima1DInterpolator

        if len(self.frequency) < 3 or not all(np.isfinite(v).all() for v in self.values.values()):
            raise SolverError("this design was not solved near those frequencies")

        def curve(values: Array) -> Array:
            if np.iscomplexobj(values):
                return curve(values.real) + 1j * curve(values.imag)
            return Akima1DInterpolator(self.frequency, values, method="makima")(frequency)

        return self.other_outputs | {name: curve(values) for name, values in self.values.items()}


@dataclass
class SolveCache:
    """The solves that were `known` at the start of a task, and the `new` ones made since.

    With `estimates`, the model is never run, and `new` collects interpolations of the known solves instead.
    """

    known: list[CachedSolve] = field(default_factory=list)
    estimates: bool = False
    new: list[CachedSolve] = field(default_factory=list)

    def solves_of(self, design: str) -> list[CachedSolve]:
        return [solve for solve in (*self.known, *self.new) if solve.design == design]

    def get(self, design: str, frequency: Floats, run: Callable[[Floats], CachedSolve]) -> CachedSolve:
        """Return a cached solve that serves these frequencies. Failing that, `run` the model or estimate."""
        earlier = self.solves_of(design)
        if cached := next((solve for solve in earlier if solve.serves(frequency)), None):
            return cached
        if self.estimates:
            self.new.append(CachedSolve(design, frequency, MergedCurves(earlier).interpolate(frequency)))
        else:
            self.new.append(run(frequency))
        return self.new[-1]


ACTIVE_CACHE: ContextVar[SolveCache | None] = ContextVar("solve_cache", default=None)


def with_cache(
    task: Callable[[], Any], known: list[CachedSolve], estimates: bool = False
) -> tuple[Any, list[CachedSolve]]:
    """Run a task with a cache of the `known` solves. Return its result and the new solves that it made."""
    token = ACTIVE_CACHE.set(cache := SolveCache(known, estimates))
    try:
        return task(), cache.new
    finally:
        ACTIVE_CACHE.reset(token)

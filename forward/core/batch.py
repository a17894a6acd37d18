"""The inputs and outputs of a solver, which takes a batch of designs in one call.

A solver receives a `Batch` and a `Request`, and returns a `Solution`. One that handles a single design at a
time returns a `Response`, and `solve_each` runs it over the batch.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Generic, Literal, TypeVar

import numpy as np

from .errors import DeviceError, SolverError
from .spec import Array, Floats, Spec, real

D = TypeVar("D", bound=Spec)
D_co = TypeVar("D_co", bound=Spec, covariant=True)

Fidelity = Literal["coarse", "fine", "verify"]


@cache
def _reuse_freed_blocks() -> None:
    """Make glibc keep freed memory for the next batch.

    By default it returns large arrays to the kernel and takes page faults to get them back, which costs up to
    a third of the time. It raises that threshold once it has seen a larger block freed. The block allocated
    here is never touched, so it takes no physical memory.
    """
    bytes(24 * 2**20)


@dataclass(frozen=True)
class Batch(Generic[D_co]):
    """Designs that differ only in the values of some float fields.

    device: the description that all the designs share.
    values: for each field that varies, its dotted path and its values in SI, of shape (size,). They replace
        the values in `device`, and are not validated.
    size: the number of designs. Each design is one row of the batch.
    """

    device: D_co
    values: Mapping[str, Floats] = field(default_factory=dict)
    size: int = 1

    def __post_init__(self) -> None:
        _reuse_freed_blocks()
        if any(map(np.iscomplexobj, self.values.values())):
            object.__setattr__(self, "values", real(dict(self.values), ""))

    def column(self, path: str) -> Floats:
        """A field's values: shape (size,) if it varies, else (1,), so that either broadcasts."""
        if path in self.values:
            return self.values[path]
        return np.array([self.device.at(path)], dtype=float)

    def designs(self) -> Iterator[D_co]:
        """Each row as a device of its own."""
        for row in range(self.size):
            yield self.device.replaced({path: float(column[row]) for path, column in self.values.items()})

    def take(self, rows: Array) -> "Batch[D_co]":
        """A batch of the designs at these row indices."""
        return Batch(self.device, {path: column[rows] for path, column in self.values.items()}, len(rows))


@dataclass(frozen=True)
class Request:
    """What a solver is asked to compute.

    frequency: the frequencies in Hz, ascending. It is empty when no measure over frequency is wanted.
    measures: names from `Device.measures()`. A solver may return more.
    wrt: the dotted paths of the float fields with respect to which derivatives are wanted.
    window: the frequency range in Hz in which band measures (resonances, passbands) are sought.
    fidelity: "coarse" is the cheapest model that is worth searching on. "fine" aims at the device's
        `accuracy`. "verify" refines until it reaches that accuracy if it can, and also estimates its error.
    """

    frequency: Floats
    measures: frozenset[str]
    wrt: tuple[str, ...] = ()
    window: tuple[float, float] | None = None
    fidelity: Fidelity = "verify"


@dataclass(frozen=True)
class FrequencyPlan:
    """The frequencies at which a verification expects to solve one design.

    curves: the names of the measures that it reads over frequency.
    points: single frequencies, in Hz.
    bands: an evenly spaced first grid over each band, which the verification will refine.
    tolerance: the relative change of a goal's value at which that refinement stops.
    """

    curves: frozenset[str]
    points: Floats
    bands: tuple[Floats, ...]
    tolerance: float


@dataclass
class Response:
    """The results for one design.

    values: an array for each measure, in SI. A measure over frequency has frequency as its first axis.
    derivatives: an array for each measure, with the value's shape plus a last axis along `Request.wrt`.
    error_estimate: the estimated error, which is compared with the device's `accuracy`. It is needed only at
        fidelity "verify".
    unreliable: true at each frequency at which the model does not hold. No goal counts as met there.
    warnings: what the user must be told about these results.
    """

    values: dict[str, Array]
    derivatives: dict[str, Array] = field(default_factory=dict)
    error_estimate: float = 0.0
    unreliable: Array | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass
class Solution:
    """The results for a batch: the fields of `Response`, with the designs along an added first axis.

    Where a measure is a list whose length differs between designs, it is padded with NaN. `failures` gives
    the reason for each row that could not be solved; the values of such a row mean nothing. `warnings` is
    also keyed by row.
    """

    values: dict[str, Array]
    derivatives: dict[str, Array] = field(default_factory=dict)
    error_estimate: Floats | None = None
    unreliable: Array | None = None
    failures: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, list[str]] = field(default_factory=dict)

    def row(self, index: int) -> Response:
        """The results for one design. Raises SolverError if that design failed."""
        if index in self.failures:
            raise SolverError(self.failures[index])
        return Response(
            {name: value[index] for name, value in self.values.items()},
            {name: value[index] for name, value in self.derivatives.items()},
            0.0 if self.error_estimate is None else float(self.error_estimate[index]),
            None if self.unreliable is None else self.unreliable[index],
            self.warnings.get(index, []),
        )


def solve_each(batch: Batch[D], request: Request, solve: Callable[[D, Request], Response]) -> Solution:
    """Run a one-design solver over a batch. A design that cannot be solved fails its row only."""
    solved: dict[int, Response] = {}
    failures: dict[int, str] = {}
    for row, design in enumerate(batch.designs()):
        try:
            solved[row] = solve(design, request)
        except (SolverError, DeviceError, np.linalg.LinAlgError) as error:
            failures[row] = str(error)
    error_estimate = np.full(batch.size, np.nan)
    unreliable = np.zeros((batch.size, len(request.frequency)), dtype=bool)
    for row, response in solved.items():
        error_estimate[row] = response.error_estimate
        if response.unreliable is not None:
            unreliable[row] = response.unreliable
    return Solution(
        stack_padded({row: _as_one_row(each.values) for row, each in solved.items()}, batch.size),
        stack_padded({row: _as_one_row(each.derivatives) for row, each in solved.items()}, batch.size),
        error_estimate,
        unreliable if unreliable.any() else None,
        failures,
        {row: response.warnings for row, response in solved.items() if response.warnings},
    )


def _as_one_row(arrays: dict[str, Array]) -> dict[str, Array]:
    return {name: np.asarray(array)[None] for name, array in arrays.items()}


def stack_padded(groups: dict[int, dict[str, Array]], size: int) -> dict[str, Array]:
    """Stack the results of groups of designs into one array of `size` rows for each measure.

    Each group is keyed by its first row. NaN fills the rows that no group has, and pads the shorter lists.
    """
    stacked = {}
    for name in dict.fromkeys(name for arrays in groups.values() for name in arrays):
        parts = {first: arrays[name] for first, arrays in groups.items() if name in arrays}
        shape = tuple(map(max, zip(*(part.shape[1:] for part in parts.values()), strict=True)))
        dtype = complex if any(np.iscomplexobj(part) for part in parts.values()) else float
        stacked[name] = np.full((size, *shape), np.nan, dtype=dtype)
        for first, part in parts.items():
            stacked[name][(slice(first, first + len(part)), *map(slice, part.shape[1:]))] = part
    return stacked

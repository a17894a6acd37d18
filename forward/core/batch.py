"""What goes into a solver and what comes out, for many designs at once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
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
    """glibc hands a batch's arrays back to the kernel and faults them in again, which costs up to a third.

    It stops once it has seen a larger block freed. This one is never touched, so it takes no memory.
    """
    bytes(24 * 2**20)


@dataclass(frozen=True)
class Batch(Generic[D_co]):
    """`size` designs: `device`, with the float fields named in `values` replaced row by row."""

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
        for row in range(self.size):
            yield self.device.replaced({path: float(column[row]) for path, column in self.values.items()})

    def take(self, rows: Array) -> "Batch[D_co]":
        return Batch(self.device, {path: column[rows] for path, column in self.values.items()}, len(rows))


@dataclass(frozen=True)
class Request:
    """What to compute.

    frequency: in Hz, ascending; empty when no spectral measure is wanted.
    measures: names from `Device.measures()`. A solver may return more.
    wrt: paths of the float fields to differentiate by.
    window: the frequency range in which band measures (resonances, passbands) are sought.
    fidelity: "coarse" is the cheapest model worth searching on; "fine" aims at the device's
        `accuracy`; "verify" reaches it if it can, and also estimates its error.
    """

    frequency: Floats
    measures: frozenset[str]
    wrt: tuple[str, ...] = ()
    window: tuple[float, float] | None = None
    fidelity: Fidelity = "verify"


@dataclass(frozen=True)
class FrequencyPlan:
    """What a verdict expects to ask of one design.

    curves: the measures that it reads over frequency.
    points: single frequencies.
    bands: an even grid over each band, which it will refine until values settle to the relative `tolerance`.
    """

    curves: frozenset[str]
    points: Floats
    bands: tuple[Floats, ...]
    tolerance: float


@dataclass
class Response:
    """One design's results.

    values: by measure; a spectral one has frequency as its first axis.
    derivatives: by measure, the value's shape plus a last axis along `Request.wrt`.
    error_estimate: in the sense of the device's `accuracy`; needed only at fidelity "verify".
    unreliable: flags the frequencies at which the model does not hold. No goal is met there.
    warnings: what the user must be told about these results.
    """

    values: dict[str, Array]
    derivatives: dict[str, Array] = field(default_factory=dict)
    error_estimate: float = 0.0
    unreliable: Array | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass
class Solution:
    """A `Response` for each design of a batch, stacked along a first axis.

    Lists of differing length are padded with NaN. `failures` and `warnings` are keyed by row, and the
    values of a failed row mean nothing.
    """

    values: dict[str, Array]
    derivatives: dict[str, Array] = field(default_factory=dict)
    error_estimate: Floats | None = None
    unreliable: Array | None = None
    failures: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, list[str]] = field(default_factory=dict)

    def row(self, index: int) -> Response:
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
        _stacked({row: response.values for row, response in solved.items()}, batch.size),
        _stacked({row: response.derivatives for row, response in solved.items()}, batch.size),
        error_estimate,
        unreliable if unreliable.any() else None,
        failures,
        {row: response.warnings for row, response in solved.items() if response.warnings},
    )


def _stacked(rows: dict[int, dict[str, Array]], size: int) -> dict[str, Array]:
    stacked = {}
    for name in dict.fromkeys(name for arrays in rows.values() for name in arrays):
        parts = {row: np.asarray(arrays[name]) for row, arrays in rows.items() if name in arrays}
        shape = tuple(map(max, zip(*(part.shape for part in parts.values()), strict=True)))
        kind = complex if any(np.iscomplexobj(part) for part in parts.values()) else float
        stacked[name] = np.full((size, *shape), np.nan, dtype=kind)
        for row, part in parts.items():
            stacked[name][(slice(row, row + 1), *(slice(n) for n in part.shape))] = part
    return stacked


def central_differences(
    design: D, request: Request, steps: Sequence[float], solve: Callable[[D, Request], Response]
) -> dict[str, Array]:
    """Derivatives of the requested measures by `request.wrt`, with one step per path.

    `solve` must keep its orders fixed, or the differences measure the change of order.
    """
    plain = replace(request, wrt=())
    columns = []
    for path, step in zip(request.wrt, steps, strict=True):
        up, down = (solve(design.replaced({path: design.at(path) + h}), plain).values for h in (step, -step))
        columns.append({name: (np.asarray(up[name]) - down[name]) / (2 * step) for name in request.measures})
    return {name: np.stack([column[name] for column in columns], axis=-1) for name in request.measures}

"""The `coupling_matrix` device: a band-pass filter of coupled resonators, whatever they are made of."""

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self, TypedDict

import numpy as np
from annotated_types import Gt, MaxLen
from pydantic import field_validator

from ..core.arguments import IMPLIED, Accepts, ForStudy, default
from ..core.batch import Batch, Fidelity, Request, Solution, solve_each
from ..core.device import TWO_PORT, Device, Measure
from ..core.errors import DeviceError
from ..core.spec import Floats, Frequency, Number, Unit
from .circuit import Circuit, circuit_of
from .solver import governing_entries, solve_filter

MAX_ORDER = 40
# Mirror entries may differ by this much, as they do after rotations in floating point.
_SYMMETRIC = 1e-9
# Couplings that are constant over frequency describe a real filter up to about this fractional bandwidth.
_NARROW_BAND = 0.2
# A grid resolves the passband's ripples in a range of up to this many bandwidths. Verification refines it.
_WIDEST_RANGE = 20.0

Row = Annotated[tuple[Number | None, ...], MaxLen(MAX_ORDER + 2)]
Rows = tuple[Row, ...]


class SynthesizeMatrix(TypedDict, total=False):
    """Asks a study to derive a coupling matrix, with its centre and bandwidth, from the goals' mask.

    order: the number of resonators. By default, the lowest that meets the mask.
    zeros: the number of finite transmission zeros. By default, the fewest at that order.
    topology: "folded", the default, or "cascade" for a chain of triplets and quadruplets.
    """

    order: int
    zeros: int
    topology: Literal["folded", "cascade"]


class CouplingMatrix(Device):
    """N resonators between a source and a load, with the conventions of `response`.

    centre, bandwidth: the geometric mean and the difference of the frequencies at which w = ±1, in Hz.
    matrix: the N + 2 rows of normalised couplings, from the source to the load. It is symmetric, so None
        stands for the mirror entry, and a path such as `matrix.1.2` names both.
    unloaded_q: that of every resonator. Without it the filter is lossless.
    synthesize: takes the place of `centre`, `bandwidth` and `matrix` in a study.
    tunes: in a study's `coarse`, the row and the column of the entry that each variable chiefly moves.
    """

    kind: Literal["coupling_matrix"] = "coupling_matrix"
    centre: Frequency = IMPLIED
    bandwidth: Frequency = IMPLIED
    matrix: Annotated[Accepts[Rows, Sequence[Sequence[float | None]] | Floats], MaxLen(MAX_ORDER + 2)] = (
        IMPLIED
    )
    unloaded_q: Annotated[float, Unit(""), Gt(0)] | None = None
    synthesize: ForStudy[SynthesizeMatrix] = default(None)
    tunes: ForStudy[Mapping[str, Sequence[int]]] = default(None)

    study_keys: ClassVar[tuple[str, ...]] = ("synthesize", "tunes")
    differentiable: ClassVar[bool] = True
    scales_with_size: ClassVar[Mapping[str, int]] = {"centre": -1, "bandwidth": -1}

    @field_validator("matrix")
    @classmethod
    def _check_matrix(cls, rows: Rows) -> Rows:
        """Returns the symmetric matrix, with every entry filled in."""
        if len(rows) < 3:
            raise DeviceError("give a row for the source, one for each resonator and one for the load")
        for index, row in enumerate(rows):
            if len(row) != len(rows):
                raise DeviceError(
                    f"this row has {len(row)} entries; give {len(rows)}, as many as there are rows",
                    str(index),
                )
        listed = np.array(rows, dtype=float)
        listed = np.where(np.isnan(listed), listed.T, listed)
        for i, j in np.argwhere(~(np.abs(listed - listed.T) <= _SYMMETRIC)):
            if np.isnan(listed[i, j]):
                raise DeviceError(
                    "null stands for the mirror entry, which has no value; give one", f"{i}.{j}"
                )
            raise DeviceError(
                f"this is {listed[j, i]:.10g}, but matrix.{i}.{j} is {listed[i, j]:.10g}; the matrix is "
                "symmetric, so make them equal, or write null for one",
                f"{j}.{i}",
            )
        return tuple(map(tuple, (np.triu(listed) + np.triu(listed, 1).T).tolist()))

    def replaced(self, values: dict[str, Any]) -> Self:
        """A new entry also replaces its mirror. If both are given, the one above the diagonal holds."""
        mirrored = dict(values)
        for path, (i, j) in governing_entries(values).items():
            mirrored[f"matrix.{j}.{i}"] = values[path]
        return super().replaced(mirrored)

    def listed_numbers(self) -> list[str]:
        """Each resonator's own entry, and each coupling that is not 0, above the diagonal."""
        present = np.triu(self.array() != 0) | np.diag([False, *[True] * self.order, False])
        return [f"matrix.{i}.{j}" for i, j in np.argwhere(present)]

    @property
    def order(self) -> int:
        """The number of resonators."""
        return len(self.matrix) - 2

    @property
    def loss(self) -> float:
        """g = 1/(FBW·Qu), the normalised loss of each resonator."""
        return self.centre / (self.bandwidth * self.unloaded_q) if self.unloaded_q else 0.0

    def array(self) -> Floats:
        return np.array(self.matrix, dtype=float)

    def measures(self) -> Mapping[str, Measure]:
        return TWO_PORT

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        for path in request.wrt:
            if not self.is_number(path):
                raise DeviceError(f"{path!r} is no number of this filter; name one such as matrix.1.2")
        return solve_each(batch, request, solve_filter)

    def cost(self, points: int, fidelity: Fidelity) -> float:
        return 2e-4 + 5e-8 * len(self.matrix) ** 2 * points

    def ripples(self, low: float, high: float) -> float:
        # A range that holds the passband needs as fine a grid as the passband itself.
        if low < self.centre < high:
            return self.order * min(max((high - low) / self.bandwidth, 1.0), _WIDEST_RANGE)
        return float(self.order)

    def check_frequencies(self, frequency: Floats) -> list[str]:
        if self.bandwidth > _NARROW_BAND * self.centre:
            return [
                f"the bandwidth is {self.bandwidth / self.centre:.0%} of the centre; real couplings "
                "vary over so wide a band, so take the matrix only as a start"
            ]
        return []

    def circuit(self) -> Circuit:
        return circuit_of(self)

    def omissions(self) -> list[str]:
        omitted = ["the change of the couplings with frequency", "stray couplings", "spurious resonances"]
        return omitted if self.unloaded_q else [*omitted, "loss"]

    def temperature_sensitive(self, measures: Collection[str]) -> list[str]:
        return ["unloaded_q"]

"""The `coupling_matrix` device: a band-pass filter of coupled resonators, whatever they are made of."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from annotated_types import Gt, MaxLen
from pydantic import model_validator

from ..core.batch import Batch, Fidelity, Request, Solution, solve_each
from ..core.device import TWO_PORT, Device, Measure
from ..core.errors import DeviceError
from ..core.spec import Floats, Frequency, Number, Unit
from .solver import solve_filter

MAX_ORDER = 40
# Mirror entries may differ by this much, as they do after rotations in floating point.
_SYMMETRIC = 1e-9

Row = Annotated[tuple[Number, ...], MaxLen(MAX_ORDER + 2)]


class CouplingMatrix(Device):
    """N resonators between a source and a load, with the conventions of `response`.

    centre, bandwidth: the geometric mean and the difference of the frequencies at which w = ±1, in Hz.
    matrix: the N + 2 rows of normalised couplings, from the source to the load. It is symmetric, and the
        solver reads the entries on and above the diagonal.
    unloaded_q: that of every resonator. Without it the filter is lossless.
    """

    kind: Literal["coupling_matrix"] = "coupling_matrix"
    centre: Frequency
    bandwidth: Frequency
    matrix: Annotated[tuple[Row, ...], MaxLen(MAX_ORDER + 2)]
    unloaded_q: Annotated[float, Unit(""), Gt(0)] | None = None

    differentiable: ClassVar[bool] = True
    scales_with_size: ClassVar[Mapping[str, int]] = {"centre": -1, "bandwidth": -1}

    @model_validator(mode="after")
    def _check_matrix(self) -> Self:
        size = len(self.matrix)
        if size < 3:
            raise DeviceError(
                "give a row for the source, one for each resonator and one for the load", "matrix"
            )
        for index, row in enumerate(self.matrix):
            if len(row) != size:
                raise DeviceError(
                    f"this row has {len(row)} entries; give {size}, since there are {size} rows",
                    f"matrix.{index}",
                )
        listed = np.array(self.matrix)
        for i, j in np.argwhere(np.abs(listed - listed.T) > _SYMMETRIC):
            raise DeviceError(
                f"this is {listed[j, i]:g}, but matrix.{i}.{j} is {listed[i, j]:g}; make them equal",
                f"matrix.{j}.{i}",
            )
        return self

    @property
    def order(self) -> int:
        """The number of resonators."""
        return len(self.matrix) - 2

    @property
    def loss(self) -> float:
        """g = 1/(FBW·Qu), the normalised loss of each resonator."""
        return self.centre / (self.bandwidth * self.unloaded_q) if self.unloaded_q else 0.0

    def array(self) -> Floats:
        """The symmetric matrix that the entries on and above the diagonal give."""
        listed = np.array(self.matrix)
        return np.triu(listed) + np.triu(listed, 1).T

    def measures(self) -> Mapping[str, Measure]:
        return TWO_PORT

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        return solve_each(batch, request, solve_filter)

    def cost(self, points: int, fidelity: Fidelity) -> float:
        return 2e-4 + 5e-8 * len(self.matrix) ** 2 * points

    def ripples(self, low: float, high: float) -> float:
        return float(self.order)

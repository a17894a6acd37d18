"""A batch of slightly perturbed designs, for central differences of closed-form quantities.

Material constants, layer matrices and thermal figures are cheap formulas. Evaluating them once on this batch
gives their derivatives by every field. The field solution itself is never differenced.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.batch import Batch
from ..core.errors import DeviceError
from ..core.spec import Array, Spec

_RELATIVE_STEP = 1e-6

# These fields may be 0, so their step is relative to at least this value, in SI units.
_MIN_SCALE = {
    "thickness": 1e-3,
    "tan_delta": 1e-2,
    "ms": 1e4,
    "linewidth": 1e4,
    "internal_field": 1e4,
    "applied_field": 1e4,
}


class PerturbedDesigns:
    """A `batch` of 1 + 2P designs: `design`, then each of P `paths` stepped up, then each stepped down.

    `up` and `down` hold the rows of the stepped designs, and `spans` the difference between the two values of
    each field. `steps_up` is the upward step alone. No field is stepped below 0, so the difference is
    one-sided there.
    """

    def __init__(self, design: Spec, paths: Sequence[str] = ()) -> None:
        self.paths = tuple(paths)
        count = len(paths)
        self._steps = np.empty((2, count))
        values: dict[str, Array] = {}
        for index, path in enumerate(paths):
            value = design.at(path)
            if not isinstance(value, float):
                raise DeviceError(f"{path} holds no number; differentiate by a field that does", path)
            step = _RELATIVE_STEP * max(value, _MIN_SCALE.get(path.rpartition(".")[2], 0.0))
            up, down = value + step, max(value - step, 0.0)
            column = values.setdefault(path, np.full(1 + 2 * count, value))
            column[1 + index], column[1 + count + index] = up, down
            self._steps[:, index] = up - value, down - value
        self.steps_up, self.spans = self._steps[0], self._steps[0] - self._steps[1]
        self.batch: Batch[Any] = Batch(design, values, 1 + 2 * count)
        self.up = np.arange(1, 1 + count)
        self.down = self.up + count

    def differentiate(self, rows: Array) -> Array:
        """Differentiate an array with one row per design, or one for all. Paths become the last axis."""
        rows = np.broadcast_to(rows, (self.batch.size, *rows.shape[1:]))
        return np.moveaxis(rows[self.up] - rows[self.down], 0, -1) / self.spans

    def extrapolate(self, value: Array, derivatives: Array) -> Array:
        """The inverse of `differentiate`: extrapolate a value linearly to each design of the batch."""
        shifts = [np.moveaxis(derivatives * step, -1, 0) for step in self._steps]
        return value + np.concatenate([np.zeros_like(value)[None], *shifts])

"""The fast model of a coaxial line near one design: its circuit elements as a polynomial in its sizes."""

from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Batch
from ..core.spec import Array, Complexes, Floats
from ..local_model.fractions import Fractions, fractions_of
from ..local_model.sizes import SizePolynomial, float_paths
from ..network.ladder import Elements, SolvedLadder
from ..network.sectioned_line import above_zero
from .solver import LEVELS, CoaxialModel, usual_level

if TYPE_CHECKING:
    from .device import CoaxialLine

# The share of the accuracy asked of S that the last terms of an element may have. The errors of a dozen
# elements add up, and a filter's band edge magnifies them.
_ELEMENT_SHARE = 0.1
# The time for one frequency is this many seconds times the square of the number of steps.
_SECONDS = 4e-7


class InterpolatedLadder(Fractions):
    """Covers the designs of `batch`, with about the error `accuracy` in S."""

    def __init__(self, batch: "Batch[CoaxialLine]", frequency: Floats, accuracy: float) -> None:
        functions, self._steps = LEVELS[usual_level(batch.device.accuracy)], len(batch.device.sections) + 1

        def elements(line: "CoaxialLine") -> Complexes:
            """All the elements side by side, as (frequency, entries)."""
            found = CoaxialModel(line, above_zero(frequency), functions).elements
            self._shapes = [each.shape[1:] for each in found]
            return np.hstack([each.reshape(len(frequency), -1) for each in found], dtype=complex)

        self._elements = SizePolynomial(batch, float_paths(batch.device), elements, _ELEMENT_SHARE * accuracy)

    def covers(self, batch: "Batch[CoaxialLine]") -> Array:
        return self._elements.covers(batch)

    def seconds(self) -> float:
        return _SECONDS * self._steps**2

    def solve(self, batch: "Batch[CoaxialLine]", is_crude: bool = False) -> Complexes:
        # The ladder takes each design's frequencies as further frequencies of one circuit.
        columns = np.split(
            self._elements(batch, is_crude), np.cumsum([*map(np.prod, self._shapes[:-1])]), axis=2
        )
        ladder = SolvedLadder(
            Elements(*(c.reshape(-1, *s) for c, s in zip(columns, self._shapes, strict=True)))
        )
        return fractions_of(ladder.s, ladder.determinant(), batch.size)

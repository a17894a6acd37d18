"""The fast model of a monoblock near one design: its lines' matrices as a polynomial in its cross-section.

The length, the taps and the metal's conductivity enter exactly.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Batch
from ..core.constants import C0
from ..core.spec import Array, Complexes, Floats
from ..local_model.fractions import Fractions, fractions_of
from ..local_model.sizes import SizePolynomial, float_paths, sizes_at
from ..shielded.cross_section import CrossSection
from ..shielded.matrices import LineMatrices
from ..shielded.orders import ConvergenceRates
from ..shielded.solver import tolerance
from .open_end import end_capacitance
from .resonators import Resonators
from .solver import CoupledLines, complex_depth

if TYPE_CHECKING:
    from .device import MonoblockFilter

_EXACT = ("length", "taps.0.height", "taps.1.height", "conductivity")
# The relative size that the last terms of L and C may have, as a share of the accuracy asked of S. A filter
# magnifies their error by about its loaded Q.
_MATRIX_SHARE = 0.03
# The skin and the open end shift a resonance by a few per cent at most, so they need fewer digits.
_SMALL_EFFECT = 0.03
# The time for one frequency is this many seconds times the number of conductors.
_SECONDS = 1e-5


class InterpolatedLines(Fractions):
    """Covers the designs of `batch`, with about the error `accuracy` in S."""

    def __init__(self, batch: "Batch[MonoblockFilter]", frequency: Floats, accuracy: float) -> None:
        self._frequency, self._count = frequency, len(batch.device.conductors)
        # The same orders for every sample keep the matrices smooth.
        orders = ConvergenceRates.of(CrossSection.of(batch.device)).orders(
            tolerance(batch.device, "fine"), "fine"
        )

        def matrices(block: "MonoblockFilter") -> Complexes:
            solved = LineMatrices(CrossSection.of(block), orders, ())
            end = end_capacitance(solved) if block.open_end == "fringing" else None
            return CoupledLines(block, solved, end).matrices()

        sizes = np.abs(matrices(batch.device)).max(axis=(1, 2)) / [1, _SMALL_EFFECT, 1, _SMALL_EFFECT]
        paths = [path for path in float_paths(batch.device) if path not in _EXACT]
        self._matrices = SizePolynomial(
            batch, paths, matrices, _MATRIX_SHARE * accuracy * sizes[:, None, None]
        )

    def covers(self, batch: "Batch[MonoblockFilter]") -> Array:
        return self._matrices.covers(batch)

    def seconds(self) -> float:
        return _SECONDS * self._count

    def solve(self, batch: "Batch[MonoblockFilter]", is_crude: bool = False) -> Complexes:
        block, points = batch.device, len(self._frequency)
        frequency = np.tile(self._frequency, batch.size)
        inductance, skin, capacitance, end = np.repeat(self._matrices(batch, is_crude), points, 0).swapaxes(
            0, 1
        )
        lengths = np.repeat(sizes_at(batch, _EXACT[:3]), points, axis=0)
        if block.conductivity is not None:
            conductivity = np.repeat(sizes_at(batch, _EXACT[3:]), points)
            inductance = inductance + complex_depth(frequency, conductivity)[:, None, None] * skin
        taps, wavenumber = [tap.conductor for tap in block.taps], 2 * np.pi * frequency / C0
        solved = Resonators(
            inductance, capacitance, wavenumber, lengths[:, 0], taps, lengths[:, 1:], end.real
        )
        return fractions_of(solved.s, solved.determinant(), batch.size)

"""Conductor loss in smooth metal, by the Leontovich surface impedance condition.

With the skin depth δ and the time dependence exp(+jωt), the field on the side walls and the obstacles obeys
E = d·∂E/∂n, where d = (1 − j)δ/2 and the normal n points into the air. To first order, a flat lossy wall
therefore acts as a perfect wall that has receded by the complex distance d. Loss in the broad walls
multiplies k² by 1 + 2d/b. Lengths are scaled as in `bodies`.
"""

from math import pi
from typing import NamedTuple

import numpy as np

from ..core.spec import Array, Complexes


class SkinEffect(NamedTuple):
    """The skin `depth` δ at the cutoff frequency, and the guide's `height` b."""

    depth: float
    height: float

    def recession(self, k: Array) -> Complexes:
        """The complex distance d by which a wall recedes at each wavenumber k."""
        return (0.5 - 0.5j) * self.depth / np.sqrt(k)

    def width_ratio(self, k: Array) -> Complexes:
        """The distance between the receded side walls, divided by the guide's true width."""
        return 1 + 2 / pi * self.recession(k)

    def wavenumber(self, k: Array) -> Complexes:
        """The wavenumber in the equivalent guide with perfect walls, in units of that guide's cutoff."""
        return k * np.sqrt(1 + 2 / self.height * self.recession(k)) * self.width_ratio(k)

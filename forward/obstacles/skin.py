"""Smooth metal of finite conductivity, in the solvers' scaled lengths.

With the skin depth δ and exp(+jωt), Leontovich's condition on the side walls and obstacles is
E = d·∂E/∂n, where d = (1 − j)δ/2 and n points into the air. The broad walls multiply k² by 1 + 2d/b.
"""

from math import pi
from typing import NamedTuple

import numpy as np

from ..core.spec import Array, Complexes


class Skin(NamedTuple):
    """`depth` is δ at the cutoff frequency, and `height` is b."""

    depth: float
    height: float

    def recession(self, k: Array) -> Complexes:
        """d: a flat wall acts as a perfect one that lies this much deeper."""
        return (0.5 - 0.5j) * self.depth / np.sqrt(k)

    def widening(self, k: Array) -> Complexes:
        """The distance between those perfect side walls, over the guide's width."""
        return 1 + 2 / pi * self.recession(k)

    def wavenumber(self, k: Array) -> Complexes:
        """k in the perfect guide that results, in units of that guide's own cutoff."""
        return k * np.sqrt(1 + 2 / self.height * self.recession(k)) * self.widening(k)

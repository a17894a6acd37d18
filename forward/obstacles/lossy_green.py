"""The field on lossy metal from its own currents, between lossy side walls.

The walls act as perfect ones that have receded (see `skin`). Scaled back to the width π, the group is
smaller by a complex factor, to which the Green function is extrapolated from a real step. On the metal the
field is d·σ. That surface is a sheet, which lets a field of order d into the hollow behind it, so against
Leontovich's condition the loss errs by about d over the metal's thickness, and a little more at an edge.
"""

from collections.abc import Sequence
from math import pi

import numpy as np

from ..core.spec import Complexes
from .demand import Demand
from .green import Green, Symmetry
from .modes import Waves
from .quadrature import Panel, Ring

# A step as long as the factor's own, this share of the skin depth, adds neither error nor rounding.
_STEP_PER_DEPTH = 0.4
_LEAST_STEP = 1e-8
_LONGEST_STEP = 0.5


class LossyGreen(Green):
    """`matrices` gives G + d/ds, for waves with a skin or without."""

    def __init__(self, pieces: Sequence[Ring | Panel], symmetry: Symmetry, demand: Demand) -> None:
        super().__init__(pieces, symmetry, demand)
        self._step = min(max(_STEP_PER_DEPTH * demand.skin_depth, _LEAST_STEP), _LONGEST_STEP)
        centre = complex(pi / 2, symmetry.middle)
        self._shrunk = Green([piece.scaled(centre, 1 - self._step) for piece in pieces], symmetry, demand)
        copies = (1 + symmetry.centred) * (1 + symmetry.folded)
        self._lengths = copies * np.concatenate([piece.lengths for piece in pieces])[self.kept]
        self.nbytes += self._shrunk.nbytes

    def matrices(self, waves: Waves) -> Complexes:
        perfect = waves.perfect
        systems = super().matrices(perfect)
        if waves.skin:
            change = self._shrunk.matrices(perfect)
            change -= systems
            change *= (1 - 1 / waves.skin.widening(waves.k)[:, None, None]) / self._step
            systems += change
            nodes = np.arange(len(self._lengths))
            systems[:, :, nodes, nodes] += waves.skin.recession(waves.k)[:, None] / self._lengths
        return systems

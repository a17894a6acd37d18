"""The fast model's estimate of the peak field, from the standing waves of TE10 between the junctions.

Waves a and b in opposite directions have crests of |a| + |b|, and a unit wave of power P has an amplitude
proportional to √(P·f/(β·a·b)) in a guide of a × b. The highest crest is a filter's peak field, but for the
evanescent modes. Those change little from part to part, so a full solve of the nominal design scales the
crest to the true peak at each frequency.
"""

from math import pi
from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Batch, Request
from ..core.constants import C0
from ..core.errors import SolverError
from ..core.spec import Array, Complexes, Floats
from ..local_model.fractions import Segments
from ..network.load import Load
from .junction_chain import JunctionChain
from .power import POWER_MEASURES

if TYPE_CHECKING:
    from .junctions import Designs


class ChainWithField(JunctionChain):
    """Also gives `peak_field` and `breakdown_power`. Its error estimate is still that of S."""

    further_measures = frozenset(POWER_MEASURES)
    has_inner_waves = True

    def calibrate(self, batch: "Designs", segments: Segments, accuracy: float) -> float:
        design, nodes = batch.device, np.unique(segments.nodes)
        if isinstance(design.load, Load) and design.load.eps_r is None:
            raise SolverError("the inner waves leave out what a load sends back into port 2")
        error, nominal = super().calibrate(batch, segments, accuracy), Batch(design)
        solved = design.solve_batch(
            nominal, Request(nodes, frozenset({"peak_field"}), fidelity="coarse")
        ).row(0)
        fractions = self.solve(nominal) @ segments.weights(nodes)
        self._scale = nodes, solved.values["peak_field"] / _crest(nominal, nodes, fractions / fractions[3])[0]
        return error

    def further(self, batch: "Designs", frequency: Floats, waves: Complexes) -> dict[str, Array]:
        field = np.interp(frequency, *self._scale) * _crest(batch, frequency, waves)
        power, limit = (batch.column(name)[:, None] for name in ("power", "breakdown_field"))
        return {"peak_field": field, "breakdown_power": power * (limit / field) ** 2}


def _crest(batch: "Designs", frequency: Floats, waves: Complexes) -> Floats:
    """The highest crest in the feed and in the gaps, as (designs, frequencies), but for a constant factor."""
    sizes = np.abs(waves)
    crest = np.maximum(1 + sizes[0], (sizes[4::2] + sizes[5::2]).max(axis=0, initial=0.0))
    power, width, height = (batch.column(name)[:, None] for name in ("power", "guide.a", "guide.b"))
    beta = np.sqrt((2 * pi * frequency / C0) ** 2 - (pi / width) ** 2)
    return crest * np.sqrt(power * frequency / (beta * width * height))

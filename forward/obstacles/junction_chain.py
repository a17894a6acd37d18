"""A row of junctions with empty guide between them, solved for many nearby designs at fixed frequencies.

Positions enter exactly, as exp(−γ·gap). Lengths are in metres.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.batch import Batch
from ..core.errors import SolverError
from ..core.spec import Array, Complexes, Floats
from .batch_cascade import cascade
from .bodies import refractive_index
from .discretisation import Discretisation
from .junctions import DielectricJunction, MetalJunction, mid_planes, propagation_constants

if TYPE_CHECKING:
    from .junctions import Designs

# The modes of a gap are chosen for the designs of the batch. They serve down to this share of its least
# length there, but never below the second share of its nominal length.
_GAP_SLACK, _MIN_GAP_SHARE = 0.9, 0.5
# Designs × frequencies in one cascade. Larger arrays no longer fit the CPU cache.
_POINTS_AT_ONCE = 2500


class JunctionChain:
    """The junctions of `batch.device`, which is the nominal design, fitted to the designs of `batch`.

    mode_counts: the most modes that the discretisation offers in each gap.
    Raises SolverError or DeviceError if the design cannot be treated in this way.
    """

    def __init__(
        self, batch: "Designs", discretisation: Discretisation, frequency: Floats, tolerance: float
    ) -> None:
        design, centred = batch.device, discretisation.centred
        self._frequency, self._centred = frequency, centred
        self._junctions: list[MetalJunction | DielectricJunction] = []
        counts: list[int] = []
        known: dict[Any, Any] = {}
        for group in discretisation.groups:
            bodies = discretisation.members(group)
            if all(body.is_dielectric for body in bodies):
                self._junctions += [DielectricJunction(design, i, frequency, centred) for i in group.members]
                counts += [max(group.face_modes)] * (len(bodies) - 1)
            elif any(body.is_dielectric for body in bodies):
                # The modes that the slab traps would put sharp resonances into the group's own matrix.
                raise SolverError("a slab nearly touches metal")
            elif len(bodies) > 1 and len(design.obstacles) in group.members:
                raise SolverError("an obstacle nearly touches the short")
            else:
                self._junctions.append(
                    MetalJunction(batch, discretisation, group, frequency, tolerance, known)
                )
            counts.append(group.face_modes[1])
        self.mode_counts = np.array(counts[:-1], dtype=int)
        least = np.maximum(self.gaps(batch).min(axis=1), _MIN_GAP_SHARE * self.gaps(Batch(design))[:, 0])
        self._least_gaps = _GAP_SLACK * least - 1e-12

        # A mode that a slab traps can resonate there, however weakly the metal excites it.
        self._trapped = 1
        if any(body.metal for body in discretisation.bodies):
            k = frequency.max() / design.guide.cutoff * refractive_index(discretisation.bodies)
            self._trapped = discretisation.modes(frequency).count_up_to(int(k))
        gamma = propagation_constants(Batch(design), frequency, self.mode_counts.max(initial=1), centred)
        self._decay = np.exp(-gamma.real.min(axis=(1, 2)) * least[:, None])

    def _faces(self, batch: "Designs", planes: Floats) -> Floats:
        return np.array([junction.faces(batch, planes) for junction in self._junctions])

    def gaps(self, batch: "Designs") -> Floats:
        """The lengths of empty guide, as (gaps, designs)."""
        faces = self._faces(batch, mid_planes(batch))
        return faces[1:, 0] - faces[:-1, 1]

    def covers(self, batch: "Designs") -> Array:
        """Flag the designs that lie within the ranges for which the chain was fitted."""
        has_room = (self.gaps(batch) >= self._least_gaps[:, None]).all(axis=0)
        return has_room & np.all([junction.covers(batch) for junction in self._junctions], axis=0)

    def modes_above(self, amplitude: float) -> Array:
        """For each gap, the number of modes that keep more than this share of their amplitude across it."""
        return np.minimum(np.maximum((self._decay > amplitude).sum(axis=1), self._trapped), self.mode_counts)

    def fractions(self, batch: "Designs", mode_counts: Array, is_crude: bool = False) -> Complexes:
        """The numerators of S11, S21 and S22, and then their denominator, as (4, designs, frequencies).

        None of the four has a pole, so each is smooth in frequency even where S resonates sharply.
        """
        pieces = -(-batch.size * len(self._frequency) // _POINTS_AT_ONCE)
        chunks = np.array_split(np.arange(batch.size), min(pieces, batch.size))
        return np.concatenate([self._fractions(batch.take(r), mode_counts, is_crude) for r in chunks], axis=1)

    def _fractions(self, batch: "Designs", mode_counts: Array, is_crude: bool) -> Complexes:
        counts, planes = [1, *mode_counts.tolist(), 1], mid_planes(batch)
        faces = self._faces(batch, planes)[..., None]
        gaps = faces[1:, 0] - faces[:-1, 1]
        gamma = propagation_constants(batch, self._frequency, max(counts), self._centred)
        # Removing the delay of the gaps halves the rate at which the results turn with frequency.
        blocks, scale = [], np.exp(gamma[0] * gaps.sum(axis=0))
        for junction, near, far in zip(self._junctions, counts, counts[1:], strict=False):
            block, factor = junction.matrix(batch, near, far, is_crude)
            blocks.append(block)
            scale = scale * factor
        phasors = [np.exp(-gamma[:count] * gap) for count, gap in zip(counts[1:], gaps, strict=False)]
        s11, s21, s22, determinant = cascade(blocks, phasors)
        to_port_1 = np.exp(gamma[0] * (planes[:-1].min(axis=0)[:, None] - faces[0, 0]))
        to_port_2 = np.exp(gamma[0] * (faces[-1, 1] - planes[-1][:, None]))
        waves = [s11 * to_port_1**2, s21 * to_port_1 * to_port_2, s22 * to_port_2**2, np.ones_like(s11)]
        return scale * determinant * np.array(waves)

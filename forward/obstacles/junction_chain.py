"""A row of junctions with empty guide between them, solved for many nearby designs at fixed frequencies.

Positions enter exactly, as exp(−γ·gap). Lengths are in metres.
"""

from math import log10
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.batch import Batch
from ..core.errors import SolverError
from ..core.spec import Array, Complexes, Floats
from ..local_model.fractions import Fractions, Segments
from .batch_cascade import cascade
from .bodies import refractive_index
from .discretisation import discretise
from .junctions import DielectricJunction, MetalJunction, mid_planes, propagation_constants
from .scaled_design import ScaledDesign

if TYPE_CHECKING:
    from .junctions import Designs

# The modes of a gap are chosen for the designs of the batch. They serve down to this share of its least
# length there, but never below the second share of its nominal length.
_GAP_SLACK, _MIN_GAP_SHARE = 0.9, 0.5
# The share of the accuracy asked of S that the last terms of one junction's polynomial may have. Those terms
# are kept, so its error is smaller still. The cavities magnify that error some tens of times.
_JUNCTION_SHARE = 0.1
# The mesh and the modes on offer are this much finer, so that the error of leaving out a mode shows.
_SPARE_DIGITS = 0.6
# The digits of the solves that only choose the frequencies.
_TRIAL_DIGITS = 5.0
# The modes in a gap are cut off at the first of these amplitudes that keeps the accuracy.
_MODE_AMPLITUDES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 0.0)
# The modes are chosen on this many designs, besides those with the least gaps.
_PROBED_DESIGNS = 8
# The time for one junction at one frequency is this many seconds times 8 + modes³, by timings on one core.
_SECONDS = 2e-8


class JunctionChain(Fractions):
    """The junctions of `batch.device`, which is the nominal design, fitted to the designs of `batch`.

    `accuracy` is the error in S to aim at, and `has_offsets` says whether any design of the model has one.
    Raises SolverError or DeviceError if the design cannot be treated in this way.
    """

    # Whether the fractions go on with the forward and the backward wave in each gap.
    has_inner_waves = False

    def __init__(self, batch: "Designs", frequency: Floats, accuracy: float, has_offsets: bool) -> None:
        design, scaled, tolerance = batch.device, ScaledDesign(batch.device), _JUNCTION_SHARE * accuracy
        k = frequency / design.guide.cutoff
        if k.min() * batch.column("guide.a").min() <= design.guide.a:
            raise SolverError("the band reaches the guide's cutoff")
        digits = _SPARE_DIGITS - log10(tolerance) if np.isfinite(tolerance) else _TRIAL_DIGITS
        discretisation = discretise(scaled.bodies, digits, k.max(), scaled.skin, has_offsets=has_offsets)
        centred = discretisation.centred
        self._frequency, self._centred = frequency, centred
        # A mode that a slab traps can resonate there, however weakly the metal excites it.
        self._trapped = 1
        if any(body.metal for body in discretisation.bodies):
            self._trapped = discretisation.modes(k).count_up_to(
                int(k.max() * refractive_index(scaled.bodies))
            )
        self._junctions: list[MetalJunction | DielectricJunction] = []
        counts: list[int] = []
        known: dict[Any, Any] = {}
        for group in discretisation.groups:
            bodies = discretisation.members(group)
            if all(body.is_dielectric for body in bodies):
                self._junctions += [
                    DielectricJunction(design, i, frequency, centred, self._trapped) for i in group.members
                ]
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
        self._left_out: Complexes | float = 0.0
        self._offered = self._mode_counts = np.array(counts[:-1], dtype=int)
        least = np.maximum(self._gaps(batch).min(axis=1), _MIN_GAP_SHARE * self._gaps(Batch(design))[:, 0])
        self._least_gaps = _GAP_SLACK * least - 1e-12

        gamma = propagation_constants(Batch(design), frequency, self._offered.max(initial=1), centred)
        self._decay = np.exp(-gamma.real.min(axis=(1, 2)) * least[:, None])

    def _faces(self, batch: "Designs", planes: Floats) -> Floats:
        return np.array([junction.faces(batch, planes) for junction in self._junctions])

    def _gaps(self, batch: "Designs") -> Floats:
        """The lengths of empty guide, as (gaps, designs)."""
        faces = self._faces(batch, mid_planes(batch))
        return faces[1:, 0] - faces[:-1, 1]

    def covers(self, batch: "Designs") -> Array:
        has_room = (self._gaps(batch) >= self._least_gaps[:, None]).all(axis=0)
        return has_room & np.all([junction.covers(batch) for junction in self._junctions], axis=0)

    def seconds(self) -> float:
        return _SECONDS * float(8 + (8 + self._mode_counts**3).sum())

    def calibrate(self, batch: "Designs", segments: Segments, accuracy: float) -> float:
        """Keep as few modes as give the accuracy.

        The others do nearly the same to every design, so their effect on the nominal one is added to all.
        """
        rows = np.union1d(self._gaps(batch).argmin(axis=1), np.arange(min(_PROBED_DESIGNS, batch.size)))
        probes = batch.take(rows.astype(int))
        exact, nominal = segments.dense_waves(self.solve(probes)), Batch(batch.device)
        with_all_modes = self._cascade(nominal, is_crude=False)
        for amplitude in _MODE_AMPLITUDES:
            reaching = (self._decay > amplitude).sum(axis=1)
            self._mode_counts = np.minimum(np.maximum(reaching, self._trapped), self._offered)
            self._left_out = with_all_modes - self._cascade(nominal, is_crude=False)
            if (error := np.abs(segments.dense_waves(self.solve(probes)) - exact).max()) <= accuracy:
                break
        return float(error) + super().calibrate(batch, segments, accuracy)

    def solve(self, batch: "Designs", is_crude: bool = False) -> Complexes:
        return self._cascade(batch, is_crude) + self._left_out

    def _cascade(self, batch: "Designs", is_crude: bool) -> Complexes:
        counts, planes = [1, *self._mode_counts.tolist(), 1], mid_planes(batch)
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
        s11, s21, s22, determinant, *inner = cascade(blocks, phasors, self.has_inner_waves)
        to_port_1 = np.exp(gamma[0] * (planes[:-1].min(axis=0)[:, None] - faces[0, 0]))
        to_port_2 = np.exp(gamma[0] * (faces[-1, 1] - planes[-1][:, None]))
        waves = [s11 * to_port_1**2, s21 * to_port_1 * to_port_2, s22 * to_port_2**2, np.ones_like(s11)]
        return scale * determinant * np.array([*waves, *(wave * to_port_1 for wave in inner)])

"""The field in the air of a guide that is driven by a unit wave into port 1, and where that field peaks.

The field is a sum over modes (`field_sources`). Clear of the groups, a short sum converges exponentially.
Level with a group it converges slowly, because the field has a kink on the metal. A long sum with a smooth
taper converges exponentially there too, at any point that is not on the metal. Lengths are scaled as in
`bodies`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil, log, pi, sqrt

import numpy as np
from scipy.special import erfc

from ..core.spec import Array, Complexes, Floats
from .bodies import ROUNDING, Body, extent, refractive_index
from .discretisation import Discretisation
from .fast_sweep import split_wavenumbers
from .field_maxima import Maxima, envelope_maxima, grid_size, local_maxima
from .field_sources import GroupSources, GuideWaves, Launched, Probe
from .group_cascade import GroupCascade
from .guide_modes import GuideModes, mode_shapes
from .scaled_design import ScaledDesign

# Over this length of feed, the near field either dies away or passes a crest of the standing wave.
_FEED_LENGTH = 2 * pi
# The short sum is sized for points this far along the guide from every group, as the middle of a cavity is.
_CLEAR = 0.65
# Its convergence is judged from this many of its last terms, since one may be small by chance.
_LAST_TERMS = 3


def air_spans(scaled: ScaledDesign, bodies: Sequence[Body], port_2: float) -> Floats:
    """The spans of z outside the slabs, of shape (slabs + 1, 2). One between touching slabs is reversed."""
    near, far = extent(bodies)
    if scaled.is_closed:
        end = far
    elif scaled.load:
        end = max(port_2, far) + 3 * ROUNDING
    else:
        end = far + _FEED_LENGTH
    slabs = sorted((body for body in bodies if body.kind == "slab"), key=lambda slab: slab.z)
    edges = np.array([near - _FEED_LENGTH, *(face for slab in slabs for face in slab.faces), end])
    # The margin keeps a point on a slab's face on the side of the air.
    return edges.reshape(-1, 2) + np.array([ROUNDING, -ROUNDING])


def excite(cascade: GroupCascade, planes: Sequence[float], load: Array) -> list[Complexes]:
    """The waves incident on each group, then the fields of the two waves from the ends, taken to z = 0.

    A unit wave crosses the first of the reference `planes`, and the second has the reflection `load`.
    """
    gamma, s = cascade.gamma[:, 0], cascade.scattering
    near, far = cascade.extents[0][0], cascade.extents[-1][1]
    entering = np.exp(-gamma * (near - planes[0]))
    reflection = load * np.exp(-2 * gamma * (planes[1] - far))
    drive = np.column_stack([entering, entering * s[:, 1, 0] * reflection / (1 - s[:, 1, 1] * reflection)])
    incident = [np.einsum("kip,kp->ki", cascade.incident(n), drive) for n in range(len(cascade.blocks))]
    return [*incident, drive * np.exp(gamma[:, None] * [near, -far]) / cascade.modes.amplitude[:, :1]]


class DrivenGuide:
    """The field at each k, if port 2 has the reflection `load`. The discretisation must be `with_field`.

    waves: the result of `excite`.
    spans: the spans of z that hold air.
    """

    def __init__(self, scaled: ScaledDesign, discretisation: Discretisation, k: Floats, load: Array) -> None:
        self.scaled, self.discretisation, self.k, self.load = scaled, discretisation, k, load
        self.cascade = GroupCascade(discretisation, k)
        self.sources = [
            GroupSources(shape, discretisation.members(group)[0].z, group.method, discretisation.centred)
            for group, shape in zip(discretisation.groups, self.cascade.shapes, strict=True)
        ]
        self.waves = excite(self.cascade, scaled.planes, load)
        spans = air_spans(scaled, discretisation.bodies, scaled.planes[1])
        self.spans = spans[spans[:, 1] > spans[:, 0]]
        method = discretisation.groups[0].method
        self._wavenumber = method.accuracy_request.k_max * refractive_index(discretisation.bodies)
        decay = discretisation.digits * log(10)
        orders = np.arange(1, method.field_modes + 1, self.cascade.modes.stride)
        self._taper = erfc(sqrt(decay) * (2 * orders / method.field_modes - 1)) / 2
        self._short_sum = np.ones(
            self.cascade.modes.count_up_to(ceil(self._wavenumber + decay / _CLEAR)) + _LAST_TERMS
        )

    def peaks(self) -> list[tuple[Maxima, Floats]]:
        """The peak at every wavenumber, in batches, each with the slope of the peaks' values along z.

        A slope is 0 unless the peak lies at the end of a span.
        """
        rows, batches = np.arange(len(self.k)), []
        # The short sum could miss a peak in a narrow opening of metal that lies against a slab.
        if not any(len(where.nodes) and len(where.faces) for where in self.sources):
            for part, waves, maxima in self._maxima(rows, self._short_sum):
                rivals = maxima.contending()
                clear = np.setdiff1d(rivals.rows, rivals.rows[~self._has_converged(rivals, waves)])
                batches.append(_with_slopes(maxima.highest().take(clear), waves, part))
                rows = np.setdiff1d(rows, part[clear])
        for part, waves, maxima in self._maxima(rows, self._taper):
            batches.append(_with_slopes(maxima.highest(), waves, part))
        return [batch for batch in batches if len(batch[0].rows)]

    def amplitude(self, x: Floats, z: Floats) -> Floats:
        """|E| at the first wavenumber, of shape (len(x), len(z)). It is NaN outside the spans."""
        in_air = ((z[:, None] >= self.spans[:, 0]) & (z[:, None] <= self.spans[:, 1])).any(axis=1)
        waves, values = self._guide_waves(np.array([0]), len(self._taper)), np.full((len(x), len(z)), np.nan)
        along = self._taper * waves.at(np.array(0), z[in_air]).sum(axis=0)
        values[:, in_air] = np.abs(mode_shapes(waves.modes.orders, x) @ along.T)
        return values

    def readings(self, probes: Sequence[Probe]) -> list[Complexes]:
        """The probes' readings per unit of each of `waves`."""
        ends = np.empty((len(self.k), 2), dtype=complex)
        for rows, z, weights in probes:
            ends[rows] = weights[:, :, 0].T * np.exp(self.cascade.gamma[rows, :1] * z[:, None] * [-1, 1])
        groups = zip(self.sources, self.cascade.blocks, strict=True)
        return [*(self.group_readings(probes, where, block.sources) for where, block in groups), ends]

    def group_readings(self, probes: Sequence[Probe], where: GroupSources, sources: Complexes) -> Complexes:
        """The probes' readings of the field that one group scatters, for each mode incident on it."""
        total = np.empty((len(self.k), sources.shape[2]), dtype=complex)
        for probe in probes:
            modes = self._modes(probe.rows, probe.weights.shape[2])
            total[probe.rows] = where.readings(modes, probe, sources[probe.rows])
        return total

    def _has_converged(self, maxima: Maxima, waves: GuideWaves) -> Array:
        """Whether each maximum lies clear of the groups, where the last terms of the sum are negligible."""
        near, far = np.array(self.cascade.extents).T
        is_level = ((maxima.z[:, None] >= near) & (maxima.z[:, None] <= far)).any(axis=1)
        tail = np.abs(waves.at(maxima.rows, maxima.z)[:, :, -_LAST_TERMS:]).mean(axis=(0, 2))
        return ~is_level & (tail < 10**-self.discretisation.digits * maxima.value)

    def _modes(self, rows: Array, count: int) -> GuideModes:
        return replace(self.cascade.modes, k=self.k[rows], count=count)

    def _guide_waves(self, rows: Array, count: int) -> GuideWaves:
        modes = self._modes(rows, count)
        ends = np.array([self.spans[0, 0] - 1, max(self.spans[-1, 1], self.cascade.extents[-1][1]) + 1])
        entering = np.zeros((2, 2, len(rows), count), dtype=complex)
        entering[[0, 1], [0, 1], :, 0] = (
            self.waves[-1][rows] * np.exp(modes.gamma[:, :1] * ends * [-1, 1])
        ).T
        parts = [Launched(ends, entering)]
        for where, block, incident in zip(self.sources, self.cascade.blocks, self.waves, strict=False):
            parts += where.launched(modes, np.einsum("ksi,ki->ks", block.sources[rows], incident[rows]))
        return GuideWaves(modes, parts)

    def _maxima(self, rows: Array, taper: Floats) -> Iterator[tuple[Array, GuideWaves, Maxima]]:
        """Yield parts of `rows` that fit in memory, each with its waves and their maxima."""
        nodes = sum(len(where.nodes) + len(where.faces) for where in self.sources)
        numbers = 4 * nodes * len(taper) + grid_size(self.spans, self._wavenumber) * (1 + len(taper) // 16)
        feeds = (
            [self.spans[0, 0]] if self.scaled.design.end_distance else [self.spans[0, 0], self.spans[-1, 1]]
        )
        for part in split_wavenumbers(rows, numbers):
            waves = self._guide_waves(part, len(taper))
            crests = (envelope_maxima(waves, z) for z in feeds)
            yield (
                part,
                waves,
                Maxima.joined(local_maxima(waves, taper, self.spans, self._wavenumber), *crests),
            )


def _with_slopes(peaks: Maxima, waves: GuideWaves, rows: Array) -> tuple[Maxima, Floats]:
    """The peaks, renumbered by `rows`, and the derivatives of their values by z."""
    forward, backward = peaks.weights * waves.at(peaks.rows, peaks.z)
    slopes = (waves.modes.gamma[peaks.rows] * (backward - forward)).sum(axis=1).real
    return peaks._replace(rows=rows[peaks.rows]), slopes

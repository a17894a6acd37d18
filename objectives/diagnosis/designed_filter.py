"""Describes a design as coupled resonators, and picks the part of a sweep to which that description applies.

A `coupling_matrix` is such a description already. For a waveguide filter, a monoblock or the user's own
model, the matrix is extracted from the solver's response just as it is from the measured one. What a matrix
cannot describe of the part then cancels in the difference.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...forward.core.batch import Response
from ...forward.core.device import Device
from ...forward.core.spec import Complexes, Floats
from ...forward.coupled import CouplingMatrix
from ...forward.coupled.chebyshev import transversal
from ...forward.coupled.device import MAX_ORDER
from ...forward.coupled.extraction import extract, fewest_samples, samples_of
from ...forward.coupled.matrix_fit import Samples
from ...forward.coupled.response import bandpass_frequency, lowpass_frequency
from ...forward.coupled.topology import fold
from ...forward.monoblock import MonoblockFilter
from ...forward.obstacles import Slab, WaveguideObstacles
from ..errors import StudyError
from ..goals.goal import Goal
from ..parsing.units import format_range
from ..solver_traits import traits_of
from ..synthesis.mask import BAND_PASS, read_mask

WAVES = ("s11", "s21", "s22")
# The last two are diagnosed only from a run that a coupling matrix steered.
KINDS = ("coupling_matrix", "waveguide_obstacles", "monoblock_filter", "python", "command")
# A fit first uses the sweep within this |w|, which holds the passband and both its skirts.
USUAL_REACH = 4.0
# A longer sweep is thinned to this many samples, which already average the noise down a hundredfold.
_MAX_SAMPLES = 2001
# Without a mask, the passband is where the design transmits at least this share of its most, in amplitude.
_PASSING = 0.5
# The Chebyshev filter from which the extraction of a solver's response starts has this return loss in dB.
_START_RETURN_LOSS = 20.0


@dataclass(frozen=True)
class DesignedFilter:
    """A device with its passband in Hz, and a matrix of its topology.

    simulated: the frequencies and the S of the user's own model, for which the `device` then stands.

    With that, or for a device that is no `coupling_matrix`, `matrix` is only a start for the extraction.
    """

    device: Device
    centre: float
    bandwidth: float
    matrix: Floats
    simulated: tuple[Floats, Complexes] | None = None

    @property
    def order(self) -> int:
        return len(self.matrix) - 2

    def frequency(self, samples: Samples) -> Floats:
        """The samples' frequencies in Hz."""
        return self.centre + samples.x * self.bandwidth / 2

    def samples(self, frequency: Floats, s: Complexes, reach: float) -> Samples:
        """The part of a sweep that lies within |w| ≤ `reach`. Raises StudyError if that is too little."""
        low, high = bandpass_frequency([-reach, reach], self.centre, self.bandwidth)
        lowest, highest = self.device.frequency_range()
        is_near = (frequency > max(low, lowest)) & (frequency < min(high, highest))
        w = lowpass_frequency(frequency[is_near], self.centre, self.bandwidth)
        edges = format_range(*bandpass_frequency([-1, 1], self.centre, self.bandwidth))
        if frequency[0] > self.centre or frequency[-1] < self.centre:
            raise StudyError(
                f"the sweep runs from {format_range(frequency[0], frequency[-1])}, but the design's "
                f"passband is {edges}; check the file and its unit of frequency"
            )
        if len(w) < (needed := fewest_samples(self.order)):
            raise StudyError(
                f"the sweep has {len(w)} frequencies near the passband of {edges}, and {self.order} "
                f"resonators need {needed}; measure 200 or more over about three bandwidths"
            )
        samples = samples_of(frequency[is_near], s[is_near], self.centre, self.bandwidth)
        if isinstance(self.device, WaveguideObstacles):
            samples = samples._replace(curve=self._guide_curve(self.device, samples))
        return samples.thinned(_MAX_SAMPLES)

    def _guide_curve(self, device: WaveguideObstacles, samples: Samples) -> Floats:
        """The guide's phase constant less its linear part, with which a feed of any length fits."""
        beta = device.port_wavenumber(self.frequency(samples))
        curve = beta - np.polyval(np.polyfit(samples.x, beta, 1), samples.x)
        return curve / np.abs(curve).max()


def waves_of(response: Response, count: int) -> Complexes:
    """The first `count` of S11, S21 and S22, as columns."""
    return np.column_stack([response.values[wave] for wave in WAVES[:count]])


def designed_filter(device: Device, goals: Sequence[Goal], frequency: Floats) -> DesignedFilter:
    """Raises StudyError if the device is no such filter. `frequency` is that of the sweep, in Hz."""
    if isinstance(device, CouplingMatrix):
        return DesignedFilter(device, device.centre, device.bandwidth, device.array())
    order = _resonator_count(device)
    if not 1 <= order <= MAX_ORDER:
        raise StudyError(
            f"this has {order} resonators; give a band-pass filter of 1 to {MAX_ORDER}", ("device",)
        )
    low, high = _passband(device, goals, frequency)
    start = fold(transversal(order, _START_RETURN_LOSS))[0]
    return DesignedFilter(device, float(np.sqrt(low * high)), high - low, start)


def simulated_filter(target: CouplingMatrix, frequency: Floats, s: Complexes) -> DesignedFilter:
    """The filter that has the topology of `target`, and the response `s` of the user's own model.

    That model may use exp(−jωt), so both readings are tried. Raises StudyError if the response has too few
    frequencies near the passband, and SolverError if it gives no matrix.
    """
    design = DesignedFilter(target, target.centre, target.bandwidth, target.array())

    def residual(reading: Complexes) -> float:
        samples = design.samples(frequency, reading, USUAL_REACH)
        return extract(samples, design.matrix, is_dispersive=True, restarts=0).residual

    return replace(design, simulated=(frequency, min(s, s.conj(), key=residual)))


def _resonator_count(device: Device) -> int:
    if isinstance(device, MonoblockFilter):
        return len(device.conductors)
    if isinstance(device, WaveguideObstacles) and "s21" in device.measures():
        return max(len({part.z for part in device.obstacles if not isinstance(part, Slab)}) - 1, 0)
    if traits_of(device).is_opaque:
        raise StudyError(
            "your own solver is diagnosed from the folder of a run that had a `coupling_matrix` as `coarse`; "
            "give such a folder, or describe the filter by a coupling_matrix",
            ("device", "kind"),
        )
    what = "a guide with one port" if isinstance(device, WaveguideObstacles) else f"a {device.kind}"
    raise StudyError(
        f"{what} cannot be diagnosed; give a two-port waveguide_obstacles filter or a monoblock_filter, or "
        "describe any other filter by a coupling_matrix",
        ("device", "kind"),
    )


def _passband(device: Device, goals: Sequence[Goal], frequency: Floats) -> tuple[float, float]:
    """The edges of the goals' passband or, without one, those of the lowest band that the design passes."""
    with suppress(StudyError):
        return read_mask(goals, BAND_PASS).edges
    lowest, highest = device.frequency_range()
    frequency = frequency[(frequency > lowest) & (frequency < highest)]
    frequency = frequency[:: len(frequency) // _MAX_SAMPLES + 1]
    if len(frequency):
        s21 = np.abs(device.solve(frequency, ["s21"]).values["s21"])
        changes = np.flatnonzero(np.diff(s21 > _PASSING * s21.max(), prepend=False))
        if len(changes) > 1 and changes[0] > 0:
            return float(frequency[changes[0] - 1]), float(frequency[changes[1]])
    raise StudyError(
        "the design has no whole passband within the sweep; check the file, or name the band in a goal such "
        "as {require: return_loss, band: [f1, f2], at_least: 20 dB}",
        ("goals",),
    )

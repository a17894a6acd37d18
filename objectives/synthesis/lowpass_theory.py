"""The lengths that make high and low lines into a low-pass filter.

The exact prototype has equal delays and free impedances; the part has fixed impedances and free lengths. Each
section takes the length that gives it the prototype's inductance or capacitance at the cutoff, less what its
steps and neighbours hold. The lengths are then centred in the mask on a circuit: the part's own lines and
step capacitances, held as they are at that start.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...forward.core.constants import C0
from ...forward.core.spec import Array, Floats
from ...forward.network.ladder import SolvedLadder
from ...forward.network.sectioned_line import SectionedLine, above_zero
from ...forward.stepped import synthesize_lowpass
from ..goals.measures import TINY
from .mask import Mask

MAX_ORDER = 31
# A section's electrical length at the cutoff, in radians.
SHORTEST, LONGEST = 0.01, 1.65
# The prototype's own are chosen among these, to have about the part's contrast of impedances.
_ANGLES = np.radians([10, 20, 30, 40, 50, 60])
# A passband that is limited by its loss alone starts no worse than 14 dB of return loss.
_LARGEST_RIPPLE = 0.2
# The prototype's cutoff over the passband's edge, and its ripple over the mask's. The later ones are tried
# only for a mask that the first misses by less than `_WORTH_RETRYING`.
_STARTS, _WORTH_RETRYING = ((1.02, 0.7), (1.15, 0.2), (0.95, 1.5)), 0.3
_SAMPLES_PER_SECTION, _CORRECTIONS = 4, 4
# A stop band has this many samples, and as many again for each cutoff's worth of its width, up to the most.
_STOP_SAMPLES, _MOST_STOP_SAMPLES = 10, 100
# Least squares on the strains above this brings a start near enough for the minimax steps.
_EASY, _ROUGH_STEPS, _MOST_STEPS = -0.6, 12, 40
# The share of half a wave that keeps a section's resonance above the stop bands, and how many times denser
# the samples are that seek one within them.
_BELOW_RESONANCE, _SPIKE_DENSITY = 0.88, 16
# Each length is counted in units that move a strain by this much.
_FIRST_MOVE = 3.0


class Fit(NamedTuple):
    """`strain` is above 0 by as far as the circuit misses the mask: by that share of |S11|, or in nepers."""

    strain: float
    lengths: Floats


class _Target(NamedTuple):
    """`reflection` is |S11|/|S21| at the limit. `counts_loss` if that limit is on the transmission."""

    low: float
    high: float
    reflection: float
    is_stop: bool
    counts_loss: bool


def least_order(mask: Mask) -> float:
    """That of a lumped Chebyshev ladder, before rounding up. Lines of the same order fall no faster."""
    return mask.least_order(lambda frequency: frequency / mask.edges[1])


def radian_lengths(line: SectionedLine, cutoff: float) -> Floats:
    return C0 / (2 * np.pi * cutoff * line.indices())


def high_sections(line: SectionedLine) -> Array | None:
    """Which sections are the high ones; None unless high and low take turns about the ports' impedance."""
    is_high = line.impedances() > line.impedance
    return None if np.any(is_high[1:] == is_high[:-1]) else is_high


def fitted(line: SectionedLine, mask: Mask) -> Fit:
    """The line's own lengths play no part."""
    targets = tuple(
        _Target(band.low, band.high, band.reflection, is_stop, not band.goal.caps_wave)
        for is_stop, bands in ((False, mask.passes), (True, mask.stops))
        for band in bands
    )
    return _fitted(_with_lengths(line, radian_lengths(line, mask.edges[1]) / 2), targets)


def _with_lengths(line: SectionedLine, lengths: Floats) -> SectionedLine:
    return line.replaced({f"sections.{k}.length": length for k, length in enumerate(lengths.tolist())})


@lru_cache(maxsize=128)
def _fitted(line: SectionedLine, targets: tuple[_Target, ...]) -> Fit:
    passes = [target for target in targets if not target.is_stop]
    cutoff = max(target.high for target in passes)
    ripple = min(_LARGEST_RIPPLE, *(target.reflection for target in passes))
    fits: list[Fit] = []
    for wider, rougher in _STARTS:
        start = _with_lengths(line, _prototype_lengths(line, wider * cutoff, rougher * ripple))
        fits.append(_centred(start, targets, cutoff))
        if not 0 < min(fit.strain for fit in fits) < _WORTH_RETRYING:
            break
    return min(fits, key=lambda fit: fit.strain)


def _centred(start: SectionedLine, targets: tuple[_Target, ...], cutoff: float) -> Fit:
    """A section that resonates in a stop band makes a spike, which may lie between the circuit's samples."""
    fit = _Circuit(start, targets, cutoff).centred(LONGEST)
    top, unit = max(target.high for target in targets), radian_lengths(start, cutoff)
    longest = _BELOW_RESONANCE * np.pi * cutoff / top
    if (fit.lengths / unit).max() <= longest or longest <= 2 * SHORTEST:
        return fit
    dense = _Circuit(start, targets, cutoff, _SPIKE_DENSITY)
    fits = [
        Fit(float(dense.strains(dense.variables(lengths / unit))[0].max()), lengths)
        for _, lengths in (fit, _Circuit(start, targets, cutoff).centred(longest))
    ]
    return min(fits, key=lambda each: each.strain)


def _prototype_lengths(line: SectionedLine, cutoff: float, ripple: float) -> Floats:
    own = line.impedances() / line.impedance
    sign = np.where(own > 1, 1, -1)

    def prototype(angle: float) -> Floats:
        """Each section's impedance if it is a high one, else its admittance."""
        ladder = synthesize_lowpass(
            "chebyshev", len(own), cutoff, angle / (2 * np.pi * cutoff), ripple_factor=ripple, source=1.0
        )
        return np.array(ladder.impedances) ** (-1.0) ** np.arange(len(own))

    angle = min(_ANGLES.tolist(), key=lambda each: abs(np.log(prototype(each) / own**sign).mean()))
    steps = line.rough_model(np.array([cutoff])).elements.shunt[0].imag.sum(axis=1)
    levels, angles = own**sign, np.full(len(own), angle)
    stored = prototype(angle) * math.sin(angle) + _from_neighbours(prototype(angle), angles)
    stored -= np.where(own < 1, steps[:-1] + steps[1:], 0)
    for _ in range(_CORRECTIONS):
        angles = np.arcsin(np.clip((stored - _from_neighbours(levels, angles)) / levels, 2 * SHORTEST, 0.95))
    return angles * radian_lengths(line, cutoff)


def _from_neighbours(levels: Floats, angles: Floats) -> Floats:
    """A high line is also a capacitance at each end, and a low one an inductance."""
    ends = np.pad(np.tan(angles / 2) / levels, 1)
    return ends[:-2] + ends[2:]


class _Circuit:
    """Its variables are the electrical lengths at the cutoff; of one half, if the line is symmetric."""

    def __init__(
        self, line: SectionedLine, targets: tuple[_Target, ...], cutoff: float, density: int = 1
    ) -> None:
        count, grids = len(line.sections), []
        for target in targets:
            # Ripples crowd towards the cutoff.
            crowded = np.sin(np.linspace(0, np.pi / 2, _SAMPLES_PER_SECTION * count + 4))
            even = min(round(_STOP_SAMPLES * (1 + (target.high - target.low) / cutoff)), _MOST_STOP_SAMPLES)
            shares = np.linspace(0, 1, density * even) if target.is_stop else crowded
            grids.append(np.unique(target.low + (target.high - target.low) * shares))
        reflection, self._is_stop, self._counts_loss = (
            np.repeat([getattr(target, name) for target in targets], list(map(len, grids)))
            for name in ("reflection", "is_stop", "counts_loss")
        )
        self._bound = np.where(self._is_stop, 1, reflection) / np.hypot(1, reflection)
        self._elements = line.rough_model(above_zero(np.concatenate(grids))).elements
        self._unit = radian_lengths(line, cutoff)
        self._start = line.lengths() / self._unit
        self._rates = self._elements.angle / self._start
        places = np.arange(count)
        if np.allclose(line.impedances(), line.impedances()[::-1]):
            places = np.minimum(places, places[::-1])
        self._spread = np.eye(places.max() + 1)[places]
        self._last: tuple[bytes, tuple[Floats, Floats]] | None = None

    def strains(self, angles: Floats) -> tuple[Floats, Floats]:
        """At each frequency, and their slopes."""
        if self._last is None or self._last[0] != angles.tobytes():
            ladder = SolvedLadder(self._elements._replace(angle=self._rates * (self._spread @ angles)))
            rows, port = np.arange(len(self._bound)), (self._is_stop | self._counts_loss).astype(int)
            wave, by_angle = ladder.s[rows, 0, port], ladder.by_angle()[rows, 0, port] * self._rates
            power, slopes = (
                np.abs(wave) ** 2 + TINY,
                2 * (wave.conj()[:, None] * by_angle).real @ self._spread,
            )
            is_shortfall = self._counts_loss & ~self._is_stop
            power = np.where(is_shortfall, np.maximum(1 - power, np.finfo(float).eps), power)
            ratio = np.sqrt(power) / self._bound
            strains = np.where(self._is_stop, np.log(ratio), ratio - 1)
            rates = np.where(self._is_stop, 1, np.where(is_shortfall, -ratio, ratio)) / (2 * power)
            self._last = angles.tobytes(), (strains, slopes * rates[:, None])
        return self._last[1]

    def variables(self, angles: Floats) -> Floats:
        return angles @ self._spread / self._spread.sum(axis=0)

    def centred(self, longest: float) -> Fit:
        from scipy.optimize import least_squares, minimize

        def slopes_above(angles: Floats) -> Floats:
            strains, slopes = self.strains(angles)
            return slopes * (strains > _EASY)[:, None]

        start = np.clip(self.variables(self._start), SHORTEST, longest)
        angles = least_squares(
            lambda angles: np.maximum(self.strains(angles)[0] - _EASY, 0),
            start,
            slopes_above,
            bounds=(SHORTEST, longest),
            x_scale=start,
            ftol=0.02,
            max_nfev=_ROUGH_STEPS,
        ).x
        strains, slopes = self.strains(angles)
        met, scale = [(strains.max(), angles)], _FIRST_MOVE / np.maximum(np.abs(slopes).max(axis=0), 1)

        # A point holds the angles over their scale, and then a bound on every strain.
        def room(point: Floats) -> Floats:
            strains = self.strains(point[:-1] * scale)[0]
            met.append((strains.max(), point[:-1] * scale))
            return point[-1] - strains

        def room_slopes(point: Floats) -> Floats:
            return np.column_stack([-self.strains(point[:-1] * scale)[1] * scale, np.ones(len(self._bound))])

        minimize(
            lambda point: point[-1],
            np.append(angles / scale, strains.max()),
            jac=lambda point: np.eye(len(point))[-1],
            bounds=[*zip(SHORTEST / scale, longest / scale, strict=True), (-1, None)],
            constraints={"type": "ineq", "fun": room, "jac": room_slopes},
            method="SLSQP",
            options={"maxiter": _MOST_STEPS, "ftol": 1e-4},
        )
        strain, angles = min(met, key=lambda each: each[0])
        return Fit(float(strain), self._spread @ angles * self._unit)

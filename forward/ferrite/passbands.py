"""Finds every passband of a transmission S21(f), however narrow.

A rational approximation of a few samples, by the AAA algorithm, reveals each pole of S21, even one whose peak
lies between the samples. S21 is then sampled closely round each sharp pole. The approximation only says where
to look: peaks and half-power edges are refined on S21 itself, by bracketed minimisation and root finding.
Frequencies are in Hz.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..core.spec import Array, Floats

Transmission = Callable[[Floats], Array]

# A peak of |S21|² below this (−30 dB) is not a passband.
_MIN_PEAK_POWER = 1e-3
# The main passband's peak is at least this fraction (−6 dB) of the strongest one.
_MAIN_PEAK_FRACTION = 0.25
# Each rational fit covers at most this ratio of frequencies. One that needs all its terms is halved.
_PIECE_RATIO = 1.25
_NODES = -np.cos(np.linspace(0, np.pi, 33))
_FIT_TERMS, _FIT_TOLERANCE, _MAX_HALVINGS = 15, 1e-9, 5
# The offsets at which S21 is sampled round a pole, in units of the pole's imaginary part.
_POLE_OFFSETS = np.array([-8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8])
# The search for an edge goes at most this many pieces beyond the window.
_MAX_EXTENSIONS = 2
# The default relative tolerance on |S21|² at a peak and at its edges.
POWER_TOLERANCE = 1e-9


class Passband(NamedTuple):
    """The frequencies of a peak and of its half-power edges, and the `power` |S21|² at the peak.

    An edge that was not found is NaN.
    """

    low: float
    peak: float
    high: float
    power: float

    @property
    def bandwidth(self) -> float:
        return self.high - self.low

    @property
    def centre(self) -> float:
        """The frequency midway between the edges, or the peak's frequency if an edge is missing."""
        return self.peak if np.isnan(self.bandwidth) else (self.low + self.high) / 2


def main_passband(passbands: Sequence[Passband], window: tuple[float, float]) -> Passband | None:
    """The lowest passband whose peak is within 6 dB of the strongest.

    Only passbands with both edges count. If any of them is centred in `window`, the others are ignored.
    """
    closed = [band for band in passbands if np.isfinite(band.bandwidth)]
    closed = [band for band in closed if window[0] <= band.centre <= window[1]] or closed
    strongest = max((band.power for band in closed), default=0.0)
    return next((band for band in closed if band.power >= _MAIN_PEAK_FRACTION * strongest), None)


def find_passbands(
    transmission: Transmission,
    window: tuple[float, float],
    valid: Iterable[tuple[float, float]],
    tolerance: float = POWER_TOLERANCE,
) -> list[Passband]:
    """Find the passbands that overlap `window`, in ascending order.

    Edges are followed beyond the window, but S21 is evaluated only inside the `valid` ranges.
    """
    found = []
    for floor, ceiling in valid:
        low, high = max(window[0], floor), min(window[1], ceiling)
        if low < high:
            found += _refine_passbands(
                transmission, *_sample_peaks(transmission, low, high, floor, ceiling), tolerance
            )
    return [band for band in found if not (band.high < window[0] or band.low > window[1])]


def _sample_peaks(
    transmission: Transmission, low: float, high: float, floor: float, ceiling: float
) -> tuple[Floats, Floats, Array]:
    """Sample from `low` to `high`, and on towards `floor` and `ceiling` while a peak lacks an edge.

    Returns the sampled frequencies, |S21|² at each, and the `_peak_brackets` that overlap `low` to `high`.
    """
    count = int(np.ceil(np.log(high / low) / np.log(_PIECE_RATIO)))
    ends = np.geomspace(low, high, count + 1)
    pieces, samples = list(zip(ends, ends[1:], strict=False)), []
    for _ in range(_MAX_EXTENSIONS + 1):
        samples += [_samples(transmission, *piece) for piece in pieces]
        frequency, power = np.concatenate(samples, axis=1)
        ascending = np.argsort(frequency)
        ascending = ascending[np.diff(frequency[ascending], prepend=0) > 1e-13 * low]
        frequency, power = frequency[ascending], power[ascending]
        peak_brackets = _peak_brackets(power)
        padded = np.r_[frequency, np.inf, 0.0]  # The indices n and −1 of missing edges select these two.
        peak_brackets = peak_brackets[
            (padded[peak_brackets[:, 2]] >= low) & (padded[peak_brackets[:, 0]] <= high)
        ]
        pieces = []
        if np.any(peak_brackets[:, 0] < 0) and frequency[0] > floor * (1 + 1e-9):
            pieces.append((max(frequency[0] / _PIECE_RATIO, floor), frequency[0]))
        if np.any(peak_brackets[:, 2] == len(power)) and frequency[-1] < ceiling * (1 - 1e-9):
            pieces.append((frequency[-1], min(frequency[-1] * _PIECE_RATIO, ceiling)))
        if not pieces:
            break
    return frequency, power, peak_brackets[(peak_brackets[:, 1] > 0) & (peak_brackets[:, 1] < len(power) - 1)]


def _samples(transmission: Transmission, low: float, high: float, halvings: int = 0) -> Array:
    """A row of frequencies and a row of |S21|², sampled closely enough to show every resonance."""
    from scipy.interpolate import AAA

    middle, half = (low + high) / 2, (high - low) / 2
    frequency = middle + half * _NODES
    s21 = transmission(frequency)
    if not s21.any():
        return np.array([frequency, s21.real])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A poor fit is halved below.
        fit = AAA(_NODES, s21, rtol=_FIT_TOLERANCE, max_terms=_FIT_TERMS, clean_up=False)
    if len(fit.weights) == _FIT_TERMS and halvings < _MAX_HALVINGS:
        halves = ((low, middle), (middle, high))
        return np.concatenate([_samples(transmission, *ends, halvings + 1) for ends in halves], axis=1)
    poles = fit.poles()
    sharp = poles[np.abs(poles.imag) < 0.1, None]
    probes = (sharp.real + sharp.imag * _POLE_OFFSETS).ravel()
    probes = middle + half * probes[np.abs(probes) < 1]
    if len(probes):
        frequency, s21 = np.r_[frequency, probes], np.r_[s21, transmission(probes)]
    return np.array([frequency, np.abs(s21) ** 2])


def _peak_brackets(power: Floats) -> Array:
    """Three indices for each peak: the nearest sample below half power on each side, with the peak between.

    A missing edge has the index −1 or len(power). A ripple within the edges of a higher peak is not listed.
    """
    padded = np.r_[0.0, power, 0.0]
    peak_brackets = []
    for peak in np.flatnonzero((power > padded[:-2]) & (power >= padded[2:]) & (power >= _MIN_PEAK_POWER)):
        outside = np.flatnonzero(padded < power[peak] / 2) - 1
        before, after = outside[outside < peak][-1], outside[outside > peak][0]
        if before + 1 + np.argmax(power[before + 1 : after]) == peak:
            peak_brackets.append((before, peak, after))
    return np.array(peak_brackets, dtype=int).reshape(-1, 3)


def _refine_passbands(
    transmission: Transmission, frequency: Floats, power: Floats, peak_brackets: Array, tolerance: float
) -> list[Passband]:
    """Turn the sampled peaks into passbands, by locating each maximum and its half-power edges on S21."""
    from scipy.optimize.elementwise import find_minimum, find_root

    def power_at(f: Floats) -> Floats:
        return np.abs(transmission(f.ravel()).reshape(f.shape)) ** 2

    if not len(peak_brackets):
        return []
    # A ripple whose sample is slightly lower may still be the highest, so every ripple is refined.
    inner = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
    owned = (inner > peak_brackets[:, :1]) & (inner < peak_brackets[:, 2:])
    ripples, owned = inner[owned.any(axis=0)], owned[:, owned.any(axis=0)]
    bracket = tuple(frequency[ripples + k] for k in (-1, 0, 1))
    tops = find_minimum(lambda f: -power_at(f), bracket, tolerances={"frtol": tolerance, "xrtol": 1e-14})
    top, at = np.fmax(-tops.f_x, power[ripples]), np.where(np.isnan(tops.x), bracket[1], tops.x)
    best = np.argmax(owned * top, axis=1)
    peaks, half = at[best], top[best] / 2

    brackets = np.full((2, 2, len(peak_brackets)), np.nan)
    for index, (before, _, after) in enumerate(peak_brackets):
        inside = before + 1 + np.flatnonzero(power[before + 1 : after] >= half[index])
        above_half = np.r_[frequency[inside], peaks[index]]
        if before >= 0:
            brackets[:, 0, index] = frequency[frequency < above_half.min()][-1], above_half.min()
        if after < len(power):
            brackets[:, 1, index] = above_half.max(), frequency[frequency > above_half.max()][0]
    edges = np.full((2, len(peak_brackets)), np.nan)
    if (closed := np.isfinite(brackets[0])).any():
        levels = np.broadcast_to(half, edges.shape)[closed]
        edges[closed] = find_root(
            lambda f, level: power_at(f) / level - 1,
            tuple(brackets[:, closed]),
            args=(levels,),
            tolerances={"fatol": tolerance},
        ).x
    return [Passband(*map(float, row)) for row in zip(edges[0], peaks, edges[1], 2 * half, strict=True)]

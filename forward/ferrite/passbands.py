"""Find every passband of a transmission S21(f), however narrow.

A rational fit to a few samples reveals each pole, even one whose peak lies unseen between them. The fit
only says where to look: peaks and edges come from the solver itself.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..core.spec import Array, Floats

Transmission = Callable[[Floats], Array]

_WEAKEST = 1e-3  # A peak 30 dB down is no passband.
_MAIN_WITHIN = 0.25  # 6 dB
_PIECE_RATIO = 1.25
_NODES = -np.cos(np.linspace(0, np.pi, 33))
_FIT_TERMS, _FIT_TOLERANCE, _MOST_HALVINGS = 15, 1e-9, 5
_AROUND_A_POLE = np.array([-8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8])
_MOST_EXTENSIONS = 2
# Of the power at a peak and at its edges, relative.
EXACT = 1e-9


class Passband(NamedTuple):
    """The frequencies of a peak and of its half-power edges (NaN if not reached), and its |S21|²."""

    low: float
    peak: float
    high: float
    power: float

    @property
    def bandwidth(self) -> float:
        return self.high - self.low

    @property
    def centre(self) -> float:
        """Midway between the edges, or the peak if one is missing."""
        return self.peak if np.isnan(self.bandwidth) else (self.low + self.high) / 2


def main_passband(passbands: Sequence[Passband], window: tuple[float, float]) -> Passband | None:
    """The lowest within 6 dB of the strongest, of those with both edges, preferably centred in `window`."""
    closed = [band for band in passbands if np.isfinite(band.bandwidth)]
    closed = [band for band in closed if window[0] <= band.centre <= window[1]] or closed
    strongest = max((band.power for band in closed), default=0.0)
    return next((band for band in closed if band.power >= _MAIN_WITHIN * strongest), None)


def find_passbands(
    transmission: Transmission,
    window: tuple[float, float],
    valid: Iterable[tuple[float, float]],
    tolerance: float = EXACT,
) -> list[Passband]:
    """Those that reach into `window`, ascending. Edges are followed beyond it, within the `valid` ranges."""
    found = []
    for floor, ceiling in valid:
        low, high = max(window[0], floor), min(window[1], ceiling)
        if low < high:
            found += _refined(transmission, *_humps_in(transmission, low, high, floor, ceiling), tolerance)
    return [band for band in found if not (band.high < window[0] or band.low > window[1])]


def _humps_in(
    transmission: Transmission, low: float, high: float, floor: float, ceiling: float
) -> tuple[Floats, Floats, Array]:
    """Sampled frequencies, the power at each, and `_humps` of those that reach between `low` and `high`."""
    count = int(np.ceil(np.log(high / low) / np.log(_PIECE_RATIO)))
    ends = np.geomspace(low, high, count + 1)
    pieces, samples = list(zip(ends, ends[1:], strict=False)), []
    for _ in range(_MOST_EXTENSIONS + 1):
        samples += [_samples(transmission, *piece) for piece in pieces]
        frequency, power = np.concatenate(samples, axis=1)
        ascending = np.argsort(frequency)
        ascending = ascending[np.diff(frequency[ascending], prepend=0) > 1e-13 * low]
        frequency, power = frequency[ascending], power[ascending]
        humps = _humps(power)
        reach = np.r_[frequency, np.inf, 0.0]  # The indices n and −1 of missing edges select these two.
        humps = humps[(reach[humps[:, 2]] >= low) & (reach[humps[:, 0]] <= high)]
        pieces = []
        if np.any(humps[:, 0] < 0) and frequency[0] > floor * (1 + 1e-9):
            pieces.append((max(frequency[0] / _PIECE_RATIO, floor), frequency[0]))
        if np.any(humps[:, 2] == len(power)) and frequency[-1] < ceiling * (1 - 1e-9):
            pieces.append((frequency[-1], min(frequency[-1] * _PIECE_RATIO, ceiling)))
        if not pieces:
            break
    return frequency, power, humps[(humps[:, 1] > 0) & (humps[:, 1] < len(power) - 1)]


def _samples(transmission: Transmission, low: float, high: float, halvings: int = 0) -> Array:
    """Rows of frequency and |S21|², close enough together to show every resonance."""
    from scipy.interpolate import AAA

    middle, half = (low + high) / 2, (high - low) / 2
    frequency = middle + half * _NODES
    s21 = transmission(frequency)
    if not s21.any():
        return np.array([frequency, s21.real])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A poor fit is halved below.
        fit = AAA(_NODES, s21, rtol=_FIT_TOLERANCE, max_terms=_FIT_TERMS, clean_up=False)
    if len(fit.weights) == _FIT_TERMS and halvings < _MOST_HALVINGS:
        halves = ((low, middle), (middle, high))
        return np.concatenate([_samples(transmission, *ends, halvings + 1) for ends in halves], axis=1)
    poles = fit.poles()
    sharp = poles[np.abs(poles.imag) < 0.1, None]
    probes = (sharp.real + sharp.imag * _AROUND_A_POLE).ravel()
    probes = middle + half * probes[np.abs(probes) < 1]
    if len(probes):
        frequency, s21 = np.r_[frequency, probes], np.r_[s21, transmission(probes)]
    return np.array([frequency, np.abs(s21) ** 2])


def _humps(power: Floats) -> Array:
    """Rows of three indices: a peak, between the nearest samples below half of it (−1 or n if none is).

    A ripple beside a higher peak belongs to that peak.
    """
    padded = np.r_[0.0, power, 0.0]
    humps = []
    for peak in np.flatnonzero((power > padded[:-2]) & (power >= padded[2:]) & (power >= _WEAKEST)):
        outside = np.flatnonzero(padded < power[peak] / 2) - 1
        before, after = outside[outside < peak][-1], outside[outside > peak][0]
        if before + 1 + np.argmax(power[before + 1 : after]) == peak:
            humps.append((before, peak, after))
    return np.array(humps, dtype=int).reshape(-1, 3)


def _refined(
    transmission: Transmission, frequency: Floats, power: Floats, humps: Array, tolerance: float
) -> list[Passband]:
    from scipy.optimize.elementwise import find_minimum, find_root

    def power_at(f: Floats) -> Floats:
        return np.abs(transmission(f.ravel()).reshape(f.shape)) ** 2

    if not len(humps):
        return []
    # A ripple that was sampled slightly lower may yet be the highest, so all are refined.
    inner = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
    owned = (inner > humps[:, :1]) & (inner < humps[:, 2:])
    ripples, owned = inner[owned.any(axis=0)], owned[:, owned.any(axis=0)]
    bracket = tuple(frequency[ripples + k] for k in (-1, 0, 1))
    tops = find_minimum(lambda f: -power_at(f), bracket, tolerances={"frtol": tolerance, "xrtol": 1e-14})
    top, at = np.fmax(-tops.f_x, power[ripples]), np.where(np.isnan(tops.x), bracket[1], tops.x)
    best = np.argmax(owned * top, axis=1)
    peaks, half = at[best], top[best] / 2

    brackets = np.full((2, 2, len(humps)), np.nan)
    for index, (before, _, after) in enumerate(humps):
        inside = before + 1 + np.flatnonzero(power[before + 1 : after] >= half[index])
        held = np.r_[frequency[inside], peaks[index]]
        if before >= 0:
            brackets[:, 0, index] = frequency[frequency < held.min()][-1], held.min()
        if after < len(power):
            brackets[:, 1, index] = held.max(), frequency[frequency > held.max()][0]
    edges = np.full((2, len(humps)), np.nan)
    if (closed := np.isfinite(brackets[0])).any():
        levels = np.broadcast_to(half, edges.shape)[closed]
        edges[closed] = find_root(
            lambda f, level: power_at(f) / level - 1,
            tuple(brackets[:, closed]),
            args=(levels,),
            tolerances={"fatol": tolerance},
        ).x
    return [Passband(*map(float, row)) for row in zip(edges[0], peaks, edges[1], 2 * half, strict=True)]

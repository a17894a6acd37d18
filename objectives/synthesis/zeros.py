"""Places the transmission zeros of a lossless Chebyshev filter, so that it rejects most where a mask asks.

The passband is the mask's own. As in `forward.coupled.chebyshev`, frequencies and zeros are values of z, with
w = (z + 1/z)/2. In a stop band |S11/S21| = ε·cosh u, where u = Σ ln|(1 − aₖ·z)/(z − aₖ)| over the zeros aₖ.
A zero at infinity has aₖ = 0.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...forward.core.spec import Floats
from ...forward.coupled.chebyshev import to_disc
from ...forward.coupled.response import bandpass_frequency, lowpass_frequency
from .mask import Mask, MaskBand

MAX_ORDER = 20
# More zeros than this are seldom built, so they are used only on request.
USUAL_ZEROS = 6
# A zero stays at a z of at least this, which is w = 500, so that it keeps a coupling of its own.
FARTHEST_ZERO = 1e-3
# The samples of each stop band, and how many neighbours among them make one constraint of the minimax.
_SAMPLES, _BLOCK = 160, 8
# Rejection is infinite on a zero, and at z = 0. Distances in z are softened by this much.
_SOFTENING = 1e-6
# A waveguide filter is told of zeros from this many resonators on, if they save at least the second number.
_MANY_RESONATORS, _WORTH_SAVING = 7, 2


class Placement(NamedTuple):
    """The zeros' values of z, and the least margin of u over the mask, in nepers."""

    zeros: tuple[float, ...]
    margin: float


def centre_and_bandwidth(mask: Mask) -> tuple[float, float]:
    """The geometric mean and the difference of the passband's edges, in Hz."""
    low, high = mask.edges
    return math.sqrt(low * high), high - low


def stop_samples(mask: Mask, band: MaskBand, count: int = _SAMPLES) -> Floats:
    """Values of z across a stop band. They crowd towards the passband, as the lobes between the zeros do."""
    ends = to_disc(lowpass_frequency([band.low, band.high], *centre_and_bandwidth(mask))).real
    far, near = sorted(np.copysign(np.maximum(np.abs(ends), _SOFTENING), ends), key=abs)
    return near + (far - near) * np.linspace(0, 1, count) ** 2


def stop_frequencies(mask: Mask, band: MaskBand, count: int) -> Floats:
    """The frequencies of `stop_samples` in Hz, ascending and without repeats."""
    z = stop_samples(mask, band, count)
    frequency = bandpass_frequency((z + 1 / z) / 2, *centre_and_bandwidth(mask))
    return np.unique(np.clip(frequency, band.low, band.high))


@lru_cache(maxsize=512)
def placements(mask: Mask, order: int, count: int) -> tuple[Placement, ...]:
    """The best placements of `count` zeros, best first, which differ in how many lie below the passband.

    Each comes from one of the two best with a zero fewer, by a new zero at the worst frequency of one side.
    """
    if not mask.stops:
        return (Placement((), math.inf),)
    stops = _StopBands(mask, order)
    if count == 0:
        return (Placement((), float(stops.margins(np.empty(0)).min())),)
    best: dict[int, Placement] = {}
    for fewer in placements(mask, order, count - 1)[:2]:
        margins = stops.margins(np.array(fewer.zeros))
        for side in np.unique(np.sign(stops.z)):
            worst = stops.z[np.where(stops.z * side > 0, margins, np.inf).argmin()]
            # On the sample itself, the new zero would see no slope.
            found = stops.optimised(np.array([*fewer.zeros, 0.97 * worst]))
            below = sum(zero < 0 for zero in found.zeros)
            if below not in best or found.margin > best[below].margin:
                best[below] = found
    return tuple(sorted(best.values(), key=lambda placement: -placement.margin))


def zero_bounds(mask: Mask, zeros: Floats) -> list[tuple[float, float]]:
    """The range of z for each zero: on its own side, and no nearer the passband than the stop bands are."""
    edges = [float(stop_samples(mask, band, 1)[0]) for band in mask.stops]
    farthest = min(FARTHEST_ZERO, *map(abs, edges)) if edges else FARTHEST_ZERO
    return [(farthest, max(edges)) if zero > 0 else (min(edges), -farthest) for zero in zeros]


def maximise_margin(
    margins: Callable[[Floats], Floats],
    jacobian: Callable[[Floats], Floats],
    start: Floats,
    bounds: list[tuple[float, float]],
    tolerance: float,
) -> Floats:
    """The point within the bounds at which the least of the `margins` is largest, by SQP from `start`."""
    # Imported here because every study loads this module, and SciPy is slow to import.
    from scipy.optimize import minimize

    def slopes(x: Floats) -> Floats:
        by_point = jacobian(x[1:])
        return np.column_stack([-np.ones(len(by_point)), by_point])

    start = np.clip(start, *np.transpose(bounds))
    gradient, least = -np.eye(len(start) + 1)[0], margins(start).min()
    found = minimize(
        lambda x: -x[0],
        np.concatenate([[least], start]),
        jac=lambda x: gradient.copy(),
        method="SLSQP",
        bounds=[(None, None), *bounds],
        constraints={"type": "ineq", "fun": lambda x: margins(x[1:]) - x[0], "jac": slopes},
        options={"ftol": tolerance, "maxiter": 40},
    ).x[1:]
    return found if margins(found).min() > least else start


class _StopBands:
    """The samples z of all stop bands, and the u that each needs of a filter of one order."""

    # SQP's first steps are about as long as the slopes are steep. This factor keeps them among the zeros.
    _SCALE = 0.01

    def __init__(self, mask: Mask, order: int) -> None:
        self.mask, self.order = mask, order
        self.z = np.concatenate([stop_samples(mask, band) for band in mask.stops])
        ratios = [max(band.characteristic / mask.ripple_factor, 1.0) for band in mask.stops]
        self.needed = np.repeat(np.arccosh(ratios), _SAMPLES)

    def margins(self, zeros: Floats) -> Floats:
        z = self.z[:, None]
        finite = np.log((1 - zeros * z) / np.hypot(z - zeros, _SOFTENING)).sum(axis=1)
        return finite - (self.order - len(zeros)) * np.log(np.abs(self.z)) - self.needed

    def optimised(self, start: Floats) -> Placement:
        def least_in_blocks(zeros: Floats) -> Floats:
            return self._SCALE * self.margins(zeros).reshape(-1, _BLOCK).min(axis=1)

        def slopes(zeros: Floats) -> Floats:
            worst = self.margins(zeros).reshape(-1, _BLOCK).argmin(axis=1)
            z = self.z.reshape(-1, _BLOCK)[np.arange(len(worst)), worst][:, None]
            return self._SCALE * ((z - zeros) / ((z - zeros) ** 2 + _SOFTENING**2) - z / (1 - zeros * z))

        zeros = maximise_margin(least_in_blocks, slopes, start, zero_bounds(self.mask, start), 1e-6)
        return Placement(tuple(np.sort(zeros).tolist()), float(self.margins(zeros).min()))


def most_zeros(order: int, topology: str) -> int:
    """How many zeros this topology can have, with the source and the load coupled to one resonator each."""
    return max(order - 2, 0) if topology == "folded" else 2 * (order - 1) // 3


def lowest_order(mask: Mask, counts: Callable[[int], int], slack: Callable[[int], float]) -> int:
    """The lowest order that misses the mask by at most `slack(order)` nepers with `counts(order)` zeros.

    It is MAX_ORDER + 1 if none does.
    """

    def is_enough(order: int) -> bool:
        return placements(mask, order, counts(order))[0].margin >= -slack(order)

    return 1 + bisect_left(range(1, MAX_ORDER + 1), True, key=is_enough)


def simplest_filter(mask: Mask) -> tuple[int, int] | None:
    """The lowest order and then the fewest zeros of a lossless folded filter that meets the mask, if any."""

    def most(order: int) -> int:
        return min(most_zeros(order, "folded"), USUAL_ZEROS)

    order = lowest_order(mask, most, lambda _: 0.0)
    if order > MAX_ORDER:
        return None
    return order, next(n for n in range(most(order) + 1) if placements(mask, order, n)[0].margin >= 0)


def format_filter(order: int, count: int) -> str:
    """Such as "7 resonators and 1 transmission zero"."""
    resonators = "1 resonator" if order == 1 else f"{order} resonators"
    zeros = "1 transmission zero" if count == 1 else f"{count or 'no'} transmission zeros"
    return f"{resonators} and {zeros}"


def what_zeros_save(mask: Mask) -> list[str]:
    """A message for a filter without zeros that needs many resonators, if zeros would save some of them."""
    centre, bandwidth = centre_and_bandwidth(mask)
    all_pole = mask.chebyshev_order(lambda frequency: lowpass_frequency(frequency, centre, bandwidth))
    if not _MANY_RESONATORS - 1 < all_pole < math.inf or not (simplest := simplest_filter(mask)):
        return []
    if math.ceil(all_pole) - simplest[0] < _WORTH_SAVING:
        return []
    return [
        f"Cross couplings would save resonators: an ideal filter meets this mask with "
        f"{format_filter(*simplest)}, and needs {math.ceil(all_pole)} without zeros. A straight guide has no "
        "cross couplings; `kind: coupling_matrix` with `synthesize: {}` designs them for another layout."
    ]

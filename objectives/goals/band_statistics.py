"""Computes the mean and the maximum of a real function of frequency over a band, to a given tolerance.

The mean uses adaptive Simpson quadrature, and the maximum uses repeated subdivision around each local peak.
Both start from a grid on which `adaptive_sweep` has already resolved every resonance.
"""

from collections.abc import Callable

import numpy as np

from ...forward.core.spec import Floats
from .adaptive_sweep import Refinement, split

Curve = Callable[[Floats], Floats]


def band_mean(curve: Curve, edges: Floats, refinement: Refinement) -> tuple[float, bool]:
    """Return (1/Δf)∫curve df over the band that `edges` divides into panels, and whether the value settled.

    A panel's error is estimated as the difference between Simpson's rule on five points and on three. Each
    round cuts into four those panels that exceed their share of the tolerance.
    """
    low, high, width = edges[:-1], edges[1:], edges[-1] - edges[0]
    for _ in range(refinement.max_rounds):
        nodes = split(low, high, 4)
        values, share = curve(nodes.ravel()).reshape(nodes.shape), (high - low) / width
        fine = values @ np.array([1, 4, 2, 4, 1]) / 12 * share
        error = np.abs(fine - values[:, ::2] @ np.array([1, 4, 1]) / 6 * share)
        allowed = refinement.tolerance(float(np.abs(fine).sum()))
        if not error.sum() > allowed or nodes.size > refinement.max_points:
            break
        rough = error > allowed / len(error)
        low = np.concatenate([low[~rough], nodes[rough, :4].ravel()])
        high = np.concatenate([high[~rough], nodes[rough, 1:].ravel()])
    return float(fine.sum()), bool(error.sum() <= 30 * allowed)


def wrap_frequencies(grid: Floats, phase: Floats) -> Floats:
    """Return about where a phase in radians jumps from one end of its range to the other.

    A null of the wave turns the phase by only π, and is no such jump.
    """
    before = np.flatnonzero(np.abs(np.diff(phase)) > 1.5 * np.pi)
    return (grid[before] + grid[before + 1]) / 2


def band_peaks(curve: Curve, grid: Floats, refinement: Refinement) -> tuple[float, Floats, bool]:
    """Locate the maximum of a curve by refining the grid around every local peak that could be the highest.

    A peak is resolved once its neighbours are within the tolerance of it. Returns the frequency of the
    maximum, the frequencies of all local peaks from the highest down, and whether the maximum settled.
    """
    for step in range(refinement.max_rounds):
        values = curve(grid)
        before, after = np.append(values[1], values[:-1]), np.append(values[1:], values[-2])
        peaks = np.flatnonzero((values >= before) & (values >= after))
        drop = values[peaks] - np.minimum(before, after)[peaks]
        allowed = refinement.tolerance(float(np.abs(values.max())))
        # The true peak lies between the samples, and may be much higher than a steep-sided sample shows.
        may_be_highest = values[peaks] + 30 * drop >= values.max()
        # A curve that rises towards a band edge never flattens there, so stop refining that after a few
        # rounds.
        at_band_edge = ((peaks == 0) | (peaks == len(grid) - 1)) & (step >= min(3, refinement.max_rounds - 1))
        left, right = grid[np.maximum(peaks - 1, 0)], grid[np.minimum(peaks + 1, len(grid) - 1)]
        unresolved = (
            (drop > allowed) & (may_be_highest | (step < 2)) & ~at_band_edge & (right - left > 1e-14 * right)
        )
        if not unresolved.any() or step == refinement.max_rounds - 1 or len(grid) > refinement.max_points:
            break
        centre = grid[peaks[unresolved]]
        added = split(
            np.concatenate([left[unresolved], centre]), np.concatenate([centre, right[unresolved]]), 4
        )
        grid = np.union1d(grid, added)
    ranked = grid[peaks[np.argsort(-values[peaks], kind="stable")]]
    settled = not np.any(unresolved & may_be_highest & (drop > 100 * allowed))
    return float(grid[values.argmax()]), ranked, settled

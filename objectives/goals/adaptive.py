"""The mean and the peak of a function over a band, on a grid refined until they settle."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...forward.core.spec import Floats

Curve = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Refinement:
    """`tolerance` gives the absolute error allowed in a value of the given size."""

    tolerance: Callable[[float], float]
    rounds: int
    points: int


@dataclass(frozen=True)
class Peak:
    """The highest value, where it lies, and the places of all local peaks from the highest down."""

    value: float
    frequency: float
    others: Floats
    settled: bool


def split(low: Floats, high: Floats, parts: int) -> Floats:
    """Each interval cut into equal parts, ends included exactly: shape (intervals, parts + 1)."""
    if parts == 1:
        return np.column_stack([low, high])
    # By halving, so that a point reached along two routes is the same float and is solved once.
    middle = (low + high) / 2
    return np.hstack([split(low, middle, parts // 2)[:, :-1], split(middle, high, parts // 2)])


def subdivided(edges: Floats, parts: int) -> Floats:
    return np.unique(split(edges[:-1], edges[1:], parts))


def band_mean(curve: Curve, edges: Floats, refinement: Refinement) -> tuple[float, bool]:
    """(1/Δf)∫curve df by adaptive Simpson panels, and whether it settled. Panels close in on each kink."""
    low, high, width = edges[:-1], edges[1:], edges[-1] - edges[0]
    for _ in range(refinement.rounds):
        nodes = split(low, high, 4)
        values, share = curve(nodes.ravel()).reshape(nodes.shape), (high - low) / width
        fine = values @ np.array([1, 4, 2, 4, 1]) / 12 * share
        error = np.abs(fine - values[:, ::2] @ np.array([1, 4, 1]) / 6 * share)
        allowed = refinement.tolerance(float(np.abs(fine).sum()))
        if not error.sum() > allowed or nodes.size > refinement.points:
            break
        rough = error > allowed / len(error)
        low = np.concatenate([low[~rough], nodes[rough, :4].ravel()])
        high = np.concatenate([high[~rough], nodes[rough, 1:].ravel()])
    return float(fine.sum()), bool(error.sum() <= 30 * allowed)


def band_peak(curve: Curve, grid: Floats, refinement: Refinement) -> Peak:
    """The highest value of a curve, by closing in on every local peak that could be it."""
    for step in range(refinement.rounds):
        values = curve(grid)
        before, after = np.append(values[1], values[:-1]), np.append(values[1:], values[-2])
        peaks = np.flatnonzero((values >= before) & (values >= after))
        drop = values[peaks] - np.minimum(before, after)[peaks]
        allowed = refinement.tolerance(float(np.abs(values.max())))
        in_reach = values[peaks] + 30 * drop >= values.max()
        # A slope up to the band's end never flattens, and needs no more once it is known to be one.
        on_slope = ((peaks == 0) | (peaks == len(grid) - 1)) & (step >= min(3, refinement.rounds - 1))
        left, right = grid[np.maximum(peaks - 1, 0)], grid[np.minimum(peaks + 1, len(grid) - 1)]
        sharp = (drop > allowed) & (in_reach | (step < 2)) & ~on_slope & (right - left > 1e-14 * right)
        if not sharp.any() or step == refinement.rounds - 1 or len(grid) > refinement.points:
            break
        centre = grid[peaks[sharp]]
        added = split(np.concatenate([left[sharp], centre]), np.concatenate([centre, right[sharp]]), 4)
        grid = np.union1d(grid, added)
    ranked = grid[peaks[np.argsort(-values[peaks], kind="stable")]]
    settled = not np.any(sharp & in_reach & (drop > 100 * allowed))
    return Peak(float(values.max()), float(grid[values.argmax()]), ranked, settled)

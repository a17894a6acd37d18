"""Finds the shift of the reference plane that brings a complex response closest to its target.

The distance is nearly periodic in the shift, so it has many local minima. Four candidates are compared: one
near no shift, and three near the shift that a straight-line fit of the phase difference suggests. The best is
refined by a grid search whose width shrinks fourfold in each round.
"""

import numpy as np

from ...forward.core.spec import Array, Floats


def best_shift(own: Array, target: Array, rate: Floats, weights: Floats, reduce: str) -> Floats:
    """Return for each design the length L in metres that brings own·exp(−j·rate·L) closest to the target.

    `own` has the shape (designs, frequencies), and `rate` is the phase change in rad/m at each frequency.
    `reduce` selects the distance: "max", "rms", or else the mean, with `weights` over the frequencies.
    """
    cross = own * target.conj()
    base = np.abs(own) ** 2 + np.abs(target) ** 2

    def distance(shifts: Floats) -> Floats:
        rotated = (cross[:, None] * np.exp(-1j * shifts[..., None] * rate)).real
        squared = np.maximum(base[:, None] - 2 * rotated, 0)
        if reduce == "max":
            return squared.max(axis=-1)
        return (squared if reduce == "rms" else np.sqrt(squared)) @ weights

    # The minima recur with the length that turns the phase by 2π.
    period = 2 * np.pi / max(float(rate.mean()), 1e-30)
    order = np.argsort(rate)
    spread = rate[order] - rate.mean()
    suggested = np.zeros(len(own))
    if np.ptp(rate) > 0:
        suggested = np.unwrap(np.angle(np.nan_to_num(cross[:, order]))) @ spread / (spread @ spread)
    centres = np.column_stack([np.zeros(len(own)), suggested[:, None] + period * np.arange(-1, 2)])
    mismatch = (np.nan_to_num(cross)[:, None] * np.exp(-1j * centres[..., None] * rate)) @ weights
    shifts = centres + np.angle(mismatch) * period / (2 * np.pi)
    rows = np.arange(len(own))
    shift = shifts[rows, (distance(shifts) + 1e-12 * np.abs(shifts) / period).argmin(axis=1)]
    for width in period / 8 / 4.0 ** np.arange(13):
        shifts = shift[:, None] + width * np.array([0, -1, 1, -0.75, 0.75, -0.5, 0.5, -0.25, 0.25])
        shift = shifts[rows, distance(shifts).argmin(axis=1)]
    return shift

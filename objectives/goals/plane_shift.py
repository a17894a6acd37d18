"""The move of a reference plane that brings a response closest to its target."""

import numpy as np

from ...forward.core.spec import Array, Floats


def best_shift(own: Array, target: Array, rate: Floats, weights: Floats, reduce: str) -> Floats:
    """The L, per design, that brings own·exp(−j·rate·L) closest to the target."""
    cross = own * target.conj()
    base = np.abs(own) ** 2 + np.abs(target) ** 2

    def distance(shifts: Floats) -> Floats:
        turned = (cross[:, None] * np.exp(-1j * shifts[..., None] * rate)).real
        squared = np.maximum(base[:, None] - 2 * turned, 0)
        if reduce == "max":
            return squared.max(axis=-1)
        return (squared if reduce == "rms" else np.sqrt(squared)) @ weights

    # Minima recur every turn of phase. Try those near no shift, and near the one the phase slope suggests.
    turn = 2 * np.pi / max(float(rate.mean()), 1e-30)
    order = np.argsort(rate)
    spread = rate[order] - rate.mean()
    suggested = np.zeros(len(own))
    if np.ptp(rate) > 0:
        suggested = np.unwrap(np.angle(np.nan_to_num(cross[:, order]))) @ spread / (spread @ spread)
    centres = np.column_stack([np.zeros(len(own)), suggested[:, None] + turn * np.arange(-1, 2)])
    mismatch = (np.nan_to_num(cross)[:, None] * np.exp(-1j * centres[..., None] * rate)) @ weights
    shifts = centres + np.angle(mismatch) * turn / (2 * np.pi)
    rows = np.arange(len(own))
    shift = shifts[rows, (distance(shifts) + 1e-12 * np.abs(shifts) / turn).argmin(axis=1)]
    for width in turn / 8 / 4.0 ** np.arange(13):
        shifts = shift[:, None] + width * np.array([0, -1, 1, -0.75, 0.75, -0.5, 0.5, -0.25, 0.25])
        shift = shifts[rows, distance(shifts).argmin(axis=1)]
    return shift

"""The normal modes: C V = ε_eff C_air V, with each mode's voltages scaled so that Vᵀ C_air V = 1.

Modes of equal ε_eff, as in a uniform fill, mix freely. Among them the ones chosen are those whose voltages
are orthogonal, highest impedance first; if the impedances tie too, the standing waves along the list of
conductors. A symmetric pair thus always has an even and an odd mode, and every derivative is finite.
"""

import numpy as np

from ..core.spec import Array, Floats

# Closer eigenvalues count as equal: rounding would turn their eigenvectors by more than 1e-7.
_TIE = 1e-8


def mode_voltages(filled: Floats, empty: Floats) -> Floats:
    """V as (conductor, mode), by ascending ε_eff.

    Like the two capacitance matrices, it is followed along the first axis by its derivatives.
    """
    count = filled.shape[-1]
    voltages = np.linalg.inv(np.linalg.cholesky(empty[0])).T
    criteria = [filled[0], -np.eye(count), -np.eye(count, k=1) - np.eye(count, k=-1)]
    ties = [np.arange(count)] if count > 1 else []
    # For each criterion used, 1/(λ_m − λ_n) of the pairs of modes that it was the first to tell apart.
    inverse_gaps = []
    for criterion in criteria:
        if ties:
            inverse_gaps.append(np.zeros((count, count)))
            ties = [rest for tie in ties for rest in _separate(voltages, tie, criterion, inverse_gaps[-1])]
    if len(filled) == 1:
        return voltages[None]

    # dV = V·mixing. Its symmetric part keeps the scaling; the rest keeps each criterion diagonal.
    mixing = -0.5 * voltages.T @ empty[1:] @ voltages
    for criterion, inverse_gap in zip(criteria, inverse_gaps, strict=False):
        drift = voltages.T @ criterion @ voltages @ mixing
        drift = drift + drift.swapaxes(1, 2)
        if criterion is criteria[0]:
            drift += voltages.T @ filled[1:] @ voltages
        mixing += drift * inverse_gap
    return np.concatenate([[voltages], voltages @ mixing])


def _separate(voltages: Floats, tie: Array, criterion: Floats, inverse_gaps: Floats) -> list[Array]:
    """Turn the modes in `tie`, in place, to make `criterion` diagonal. Return the groups still tied."""
    basis = voltages[:, tie]
    values, rotation = np.linalg.eigh(basis.T @ criterion @ basis)
    voltages[:, tie] = basis @ rotation
    group = np.concatenate([[0], np.cumsum(values[1:] - values[:-1] > _TIE * np.abs(values).max())])
    inverse_gaps[tie[:, None], tie] = 1 / np.where(group[:, None] == group, np.inf, values - values[:, None])
    return [tie[group == label] for label in np.flatnonzero(np.bincount(group) > 1)]

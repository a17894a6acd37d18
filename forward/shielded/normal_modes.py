"""The normal modes of a multiconductor line, from the generalised eigenproblem C V = ε_eff C_air V.

Each mode's voltages V are scaled so that Vᵀ C_air V = 1. Modes of equal ε_eff, as in a uniform filling, are
degenerate: any combination of them is a mode too. Among those, the modes with orthogonal voltages are chosen,
highest impedance first. If the impedances are also equal, the modes are the standing-wave patterns along the
list of conductors. A symmetric pair therefore always has an even and an odd mode, and every derivative is
finite.
"""

import numpy as np

from ..core.spec import Array, Floats

# Eigenvalues that are relatively closer than this count as equal, because rounding would rotate their
# eigenvectors by more than 1e-7.
_DEGENERACY_TOLERANCE = 1e-8


def mode_voltages(filled: Floats, empty: Floats) -> Floats:
    """The voltages V as (conductors, modes), in order of ascending ε_eff.

    `filled` and `empty` hold C and C_air, each followed along the first axis by its derivatives. The result
    has the same layout, with derivatives from first-order perturbation theory.
    """
    count = filled.shape[-1]
    voltages = np.linalg.inv(np.linalg.cholesky(empty[0])).T
    criteria = [filled[0], -np.eye(count), -np.eye(count, k=1) - np.eye(count, k=-1)]
    ties = [np.arange(count)] if count > 1 else []
    # For each criterion used, 1/(λ_m − λ_n) for the pairs of modes that no earlier criterion separated.
    inverse_gaps = []
    for criterion in criteria:
        if ties:
            inverse_gaps.append(np.zeros((count, count)))
            ties = [rest for tie in ties for rest in _separate(voltages, tie, criterion, inverse_gaps[-1])]
    if len(filled) == 1:
        return voltages[None]

    # The derivative is dV = V·mixing. The symmetric part of `mixing` preserves the normalisation, and the
    # rest keeps each criterion diagonal.
    mixing = -0.5 * voltages.T @ empty[1:] @ voltages
    for criterion, inverse_gap in zip(criteria, inverse_gaps, strict=False):
        drift = voltages.T @ criterion @ voltages @ mixing
        drift = drift + drift.swapaxes(1, 2)
        if criterion is criteria[0]:
            drift += voltages.T @ filled[1:] @ voltages
        mixing += drift * inverse_gap
    return np.concatenate([[voltages], voltages @ mixing])


def _separate(voltages: Floats, tie: Array, criterion: Floats, inverse_gaps: Floats) -> list[Array]:
    """Rotate the degenerate modes `tie` so that `criterion` is diagonal, and return the groups still tied.

    `voltages` and `inverse_gaps` are updated in place.
    """
    basis = voltages[:, tie]
    values, rotation = np.linalg.eigh(basis.T @ criterion @ basis)
    voltages[:, tie] = basis @ rotation
    group = np.concatenate(
        [[0], np.cumsum(values[1:] - values[:-1] > _DEGENERACY_TOLERANCE * np.abs(values).max())]
    )
    inverse_gaps[tie[:, None], tie] = 1 / np.where(group[:, None] == group, np.inf, values - values[:, None])
    return [tie[group == label] for label in np.flatnonzero(np.bincount(group) > 1)]

"""Sensitivities of any weighted sum of a field's sources, by the adjoint method.

Write the equations of `galerkin` as K·s + O·x = V, with the sources s = S·x, and with S and O diagonal. For
the weights a, solve (K·S + O)ᵀ·λ = S·a. Then

    aᵀ·ds = −λᵀ·(dK·s + dO·x) + (a − K·λ)ᵀ·dS·x.

K is symmetric, and its rows are Taylor coefficients of a potential round each circle. So dK = G·K + K·Gᵀ,
where G raises a circle's harmonics by one order if it moves, and scales them by their order if it grows.
"""

from typing import NamedTuple

import numpy as np

from ..core.spec import Complexes, Floats
from .galerkin import GalerkinSystem


class SourceGradient(NamedTuple):
    """The derivatives of aᵀ·s. The last two axes are the column of a, and the conductor that is at 1 V.

    by_circle: by the `x`, `y` and `radius` of each circle.
    by_permittivity: by the filling's permittivity, then by each hole's.
    """

    by_circle: dict[str, Floats]
    by_permittivity: Floats


def source_gradient(system: GalerkinSystem, weights: Floats) -> SourceGradient:
    """The derivatives of weightsᵀ·sources for the field with its dielectrics, at constant `weights`."""
    section, field, equations = system.section, system.filled, system.equations(system.section)
    adjoint = np.linalg.solve(equations.matrix().T, equations.strength[:, None] * weights)
    lam, sources, by_lam, by_sources, a = map(
        equations.by_harmonic,
        (
            adjoint,
            field.sources,
            equations.interaction @ adjoint,
            equations.interaction @ field.sources,
            weights,
        ),
    )

    def summed(factors: Floats, left: slice, right: slice) -> Complexes:
        """−λᵀ·(G·K + K·Gᵀ)·s for each circle, if G takes the orders `right` to the orders `left`."""
        direct = (factors * lam[:, left].conj()).swapaxes(1, 2) @ by_sources[:, right]
        reverse = (factors * by_lam[:, right]).swapaxes(1, 2) @ sources[:, left].conj()
        return -(direct + reverse) / section.radii[:, None, None]

    orders, count = np.arange(lam.shape[1], dtype=float)[:, None], section.conductors
    moved = summed(np.sqrt(orders[1:] * np.maximum(orders[:-1], 1)), slice(None, -1), slice(1, None))
    grown = summed(orders, slice(None), slice(None)).real
    # A conductor's own term is −log r.
    grown[:count] += (lam[:count, 0, :, None] * sources[:count, 0, None]).real / section.radii[
        :count, None, None
    ]

    filling, holes = section.eps_r[0], section.eps_r[1:, None, None]
    by_contrast = ((a - by_lam)[count:, 1:].conj().swapaxes(1, 2) @ field.harmonics[count:, 1:]).real
    by_ratio = 2 * by_contrast / (holes + filling) ** 2
    outside = system.slot_energies[1]
    by_slots = adjoint[: len(outside)].T @ outside @ field.sources[: len(outside)] / (2 * np.pi * filling**2)
    return SourceGradient(
        {"x": moved.real, "y": -moved.imag, "radius": grown},
        np.concatenate([[-(holes * by_ratio).sum(axis=0) - by_slots], filling * by_ratio]),
    )

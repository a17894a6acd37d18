"""The natural frequencies of a shorted guide, and their derivatives.

A natural frequency is a complex frequency p at which a field exists without an incident wave: a pole of S11.
The poles are the zeros of the cascade's characteristic function, which `complex_zeros` finds by the argument
principle. With the time dependence exp(+jωt) they lie above the real axis. The resonant frequency is Re p,
and the loaded Q is Re p / (2 Im p). Frequencies are in units of the TE10 cutoff.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from math import ceil, floor, pi, sqrt

import numpy as np

from ..core.errors import SolverError
from ..core.spec import Complexes, Floats
from .bodies import extent, refractive_index
from .complex_zeros import Box, find_zeros, polish
from .discretisation import Discretisation
from .fast_sweep import split_wavenumbers
from .finite_differences import difference_terms, skin_difference_terms
from .group_cascade import GroupCascade
from .guide_modes import propagation
from .scaled_design import Perturbation

LOWEST_Q = 0.5
HIGHEST_Q = 1e13
"""Above this Q, Im p is lost in the rounding error of Re p."""

# The search extends past the window by this fraction, because poles move a little when they are refined.
_MARGIN = 2e-3
# The search leaves out poles whose wave grows by more than exp(400) in a round trip, to avoid overflow.
_LARGEST_EXPONENT = 400
_MAX_HALF_WAVES = 2000


def largest_pole_searched(high: float) -> float:
    """The largest |p| at which a search up to Re p = `high` evaluates the cascade."""
    return high * (1 + _MARGIN) * sqrt(1 + (0.5 / LOWEST_Q) ** 2)


def find_poles(discretisation: Discretisation, low: float, high: float) -> Complexes:
    """Find every pole with a Q of at least LOWEST_Q whose real part is in or just outside the window."""
    near, far = extent(discretisation.bodies)
    length = far - near + 1
    slabs = [
        (body.thickness, refractive_index([body])) for body in discretisation.bodies if body.is_dielectric
    ]
    low, high = max(low * (1 - _MARGIN), (1 + low) / 2), high * (1 + _MARGIN)
    if (sqrt(high**2 - 1) - sqrt(low**2 - 1)) * length > pi * _MAX_HALF_WAVES:
        raise SolverError(
            f"the band holds over {_MAX_HALF_WAVES} resonances; narrow it, or shorten the guide"
        )
    orders = np.arange(1, high, 2 if discretisation.centred else 1)

    def round_trip(k: Complexes) -> Complexes:
        """The sum of 2γ·length over the propagating modes, the exponent of a round trip."""
        # Each mode that propagates inside a slab adds its phase there too.
        in_slabs = sum(2j * thickness * index * k * (high * index) for thickness, index in slabs)
        return 2 * length * propagation(orders, k).sum(axis=1) + in_slabs

    # Each cutoff is a branch point, so each strip between two cutoffs is searched separately.
    cutoffs = [m for m in range(ceil(low), floor(high) + 1) if m in orders]
    # Conductor loss lowers each cutoff a little, so a strip must end that much earlier.
    margin = (
        max(2 * abs(discretisation.skin.wavenumber(np.ones(1))[0] - 1), 1e-9) if discretisation.skin else 1e-9
    )
    found = [np.empty(0, dtype=complex)]
    for start, end in pairwise([low, *cutoffs, high]):
        start, end, depth = (
            start * (1 + 1e-9),
            end * (1 - (margin if end in cutoffs else 1e-9)),
            end / (2 * LOWEST_Q),
        )
        if start >= end:
            continue
        while -round_trip(np.array([start, end]) + 1j * depth).real.min() > _LARGEST_EXPONENT:
            depth *= 0.8
        box = Box(complex(start, -min(0.1, 1 / length)), complex(end, depth))
        found.append(
            find_zeros(partial(_log_characteristic, discretisation), box, lambda k: round_trip(k).imag)
        )
    poles = np.concatenate(found)
    return poles[loaded_q(poles) >= LOWEST_Q]


def refine_poles(discretisation: Discretisation, poles: Complexes) -> Complexes:
    """Converge from `poles` to the nearby poles of this discretisation."""
    refined = polish(partial(_log_characteristic, discretisation), poles) if len(poles) else poles
    if refined is None:
        raise SolverError("the resonances did not converge; move the closest obstacles apart")
    return refined


def pole_derivatives(
    discretisation: Discretisation, poles: Complexes, perturbations: Sequence[Perturbation]
) -> Complexes:
    """∂(p·f_c)/f_c for each perturbation, by finite differences, where f_c is the cutoff frequency.

    The shape is (len(poles), len(perturbations)).
    """
    by_field = {}
    for index, name in {move for perturbation in perturbations for move in perturbation.moves}:
        derivative = np.zeros_like(poles)
        if name != "offset" or not discretisation.centred:
            for weight, body, refit in difference_terms(
                discretisation.bodies[index], name, discretisation.digits
            ):
                derivative += weight * (
                    refine_poles(discretisation.with_body(index, body, refit), poles) - poles
                )
        by_field[index, name] = derivative
    derivatives = np.zeros((len(poles), len(perturbations)), dtype=complex)
    for column, perturbation in enumerate(perturbations):
        moved = (rate * by_field[move] for move, rate in perturbation.moves.items())
        derivatives[:, column] = sum(moved, perturbation.log_cutoff * poles)
        for weight, skin in skin_difference_terms(discretisation.skin, perturbation.log_skin):
            derivatives[:, column] += weight * (
                refine_poles(replace(discretisation, skin=skin), poles) - poles
            )
    return derivatives


def loaded_q(poles: Complexes) -> Floats:
    return poles.real / np.maximum(2 * poles.imag, poles.real / HIGHEST_Q)


def _log_characteristic(discretisation: Discretisation, k: Complexes) -> Complexes:
    return np.concatenate(
        [
            GroupCascade(discretisation, part).log_characteristic()
            for part in split_wavenumbers(k, discretisation.numbers_per_frequency)
        ]
    )

"""Natural frequencies of a shorted guide: the complex p at which a field needs no incident wave.

With exp(+jωt) they lie above the real axis. The resonance is Re p and its loaded Q is Re p / (2 Im p).
All values here are in units of the cutoff frequency.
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
from .chain import Chain
from .layout import Motion
from .modes import propagation
from .plan import Plan
from .stencils import skin_stencil, stencil
from .sweep import runs
from .zeros import Box, polish, zeros_in

LOWEST_Q = 0.5
HIGHEST_Q = 1e13
"""Above this, Im p is lost in the rounding of Re p."""

# The search reaches past the window, because a rough plan's zeros move a little when refined.
_MARGIN = 2e-3
_LARGEST_EXPONENT = 400
_MAX_HALF_WAVES = 2000


def reach(high: float) -> float:
    """The largest |p| that a search up to Re p = `high` meets."""
    return high * (1 + _MARGIN) * sqrt(1 + (0.5 / LOWEST_Q) ** 2)


def find_poles(plan: Plan, low: float, high: float) -> Complexes:
    """Every natural frequency whose real part is in or just outside the window."""
    near, far = extent(plan.bodies)
    length = far - near + 1
    slabs = [(body.thickness, refractive_index([body])) for body in plan.bodies if body.is_dielectric]
    low, high = max(low * (1 - _MARGIN), (1 + low) / 2), high * (1 + _MARGIN)
    if (sqrt(high**2 - 1) - sqrt(low**2 - 1)) * length > pi * _MAX_HALF_WAVES:
        raise SolverError(
            f"the band holds over {_MAX_HALF_WAVES} resonances; narrow it, or shorten the guide"
        )
    orders = np.arange(1, high, 2 if plan.centred else 1)

    def round_trip(k: Complexes) -> Complexes:
        # Each mode that propagates in a slab turns the phase there too.
        in_slabs = sum(2j * thickness * index * k * (high * index) for thickness, index in slabs)
        return 2 * length * propagation(orders, k).sum(axis=1) + in_slabs

    def phase(k: Complexes) -> Floats:
        return round_trip(k).imag

    # Each cutoff is a branch point, so the strips between cutoffs are searched apart.
    cutoffs = [m for m in range(ceil(low), floor(high) + 1) if m in orders]
    # Loss lowers each of them a little.
    margin = max(2 * abs(plan.skin.wavenumber(np.ones(1))[0] - 1), 1e-9) if plan.skin else 1e-9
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
        found.append(zeros_in(partial(_log_characteristic, plan), box, phase))
    poles = np.concatenate(found)
    return poles[loaded_q(poles) >= LOWEST_Q]


def refine_poles(plan: Plan, poles: Complexes) -> Complexes:
    refined = polish(partial(_log_characteristic, plan), poles) if len(poles) else poles
    if refined is None:
        raise SolverError("the resonances did not converge; move the closest obstacles apart")
    return refined


def pole_derivatives(plan: Plan, poles: Complexes, motions: Sequence[Motion]) -> Complexes:
    """∂(p·f_c)/f_c along each motion, of shape (len(poles), len(motions)), by differences."""
    slopes = {}
    for index, name in {move for motion in motions for move in motion.moves}:
        slope = np.zeros_like(poles)
        if name != "offset" or not plan.centred:
            for weight, body, resize in stencil(plan.bodies[index], name, plan.digits):
                slope += weight * (refine_poles(plan.with_body(index, body, resize), poles) - poles)
        slopes[index, name] = slope
    derivatives = np.zeros((len(poles), len(motions)), dtype=complex)
    for column, motion in enumerate(motions):
        moved = (rate * slopes[move] for move, rate in motion.moves.items())
        derivatives[:, column] = sum(moved, motion.log_cutoff * poles)
        for weight, skin in skin_stencil(plan.skin, motion.log_skin):
            derivatives[:, column] += weight * (refine_poles(replace(plan, skin=skin), poles) - poles)
    return derivatives


def loaded_q(poles: Complexes) -> Floats:
    return poles.real / np.maximum(2 * poles.imag, poles.real / HIGHEST_Q)


def _log_characteristic(plan: Plan, k: Complexes) -> Complexes:
    return np.concatenate([Chain(plan, part).log_characteristic() for part in runs(k, plan.footprint)])

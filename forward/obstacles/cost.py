"""Estimates the time of one solve, by a formula whose coefficients were fitted to timings on one core."""

from ..core.batch import Fidelity
from .discretisation import COARSE_DIGITS, DIGITS_STEP, Discretisation, ObstacleGroup, discretise, is_nonideal
from .mesh import Mesh
from .scaled_design import ScaledDesign

# The estimate does not know the frequencies or the accuracy, so it assumes typical ones.
_TYPICAL_K = 1.8
_TYPICAL_DIGITS = 6.3
_INTERPOLATION_NODES = 12
# A search for resonances solves the cascade about 8 times, at about 30 complex frequencies each time.
_RESONANCE_CALLS = 8
_RESONANCE_POINTS = 30


def solve_seconds(scaled: ScaledDesign, points: int, fidelity: Fidelity) -> float:
    """The seconds to solve one design at `points` frequencies.

    For a shorted guide and no frequencies, this is the time to find the resonances.
    """
    digits = [COARSE_DIGITS] if fidelity == "coarse" else [_TYPICAL_DIGITS, _TYPICAL_DIGITS + DIGITS_STEP]
    discretisations = [discretise(scaled.bodies, each, _TYPICAL_K, scaled.skin) for each in digits]
    if scaled.design.is_shorted and not points:
        return _RESONANCE_CALLS * _cascade_seconds(discretisations[-1], _RESONANCE_POINTS)
    return sum(_cascade_seconds(discretisation, points) for discretisation in discretisations)


def _cascade_seconds(discretisation: Discretisation, points: int) -> float:
    """The seconds to solve each distinct group once, and to cascade all the groups."""
    seconds = sum(
        1e-4 + points * (2e-6 + 1.5e-7 * max(group.face_modes) ** 2) for group in discretisation.groups
    )
    distinct = {id(group.method): group for group in discretisation.groups}
    return seconds + sum(_group_seconds(discretisation, group, points) for group in distinct.values())


def _group_seconds(discretisation: Discretisation, group: ObstacleGroup, points: int) -> float:
    """The seconds to set up one group and solve it at the frequencies that are not interpolated."""
    orders, size = group.method.orders, group.method.unknowns(discretisation.centred)
    solves, each = min(points, _INTERPOLATION_NODES), 3e-8 * size**2 + 5e-11 * size**3
    if not isinstance(orders, Mesh):
        return 9e-4 + 4e-6 * size**2 + solves * each
    setup = 9e-4 + 5e-7 * size**2
    if is_nonideal(discretisation.bodies, discretisation.skin):
        # Conductor loss needs a second Green function.
        setup = (1.5 if discretisation.skin else 1) * setup + 5e-4 * len(orders.divisions)
    if orders.slab_modes:
        # Modes trapped in a slab slow the convergence of the Chebyshev series, so it needs more nodes.
        faces = 2 * sum(body.is_dielectric for body in discretisation.members(group))
        solves, each = min(points, 3 * _INTERPOLATION_NODES), each + 5e-8 * orders.slab_modes * faces * size
    return setup + solves * each

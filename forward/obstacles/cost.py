"""A formula for the time of one solve, fitted to timings on one core."""

from ..core.batch import Fidelity
from .layout import Layout
from .mesh import Mesh
from .plan import COARSE_DIGITS, DIGITS_STEP, Plan, Stage, make_plan

_TYPICAL_K = 1.8
_TYPICAL_DIGITS = 6.3
_INTERPOLATION_NODES = 12
# A search for resonances solves the chain about this often, at this many complex frequencies each time.
_RESONANCE_CALLS = 8
_RESONANCE_POINTS = 30


def solve_seconds(layout: Layout, points: int, fidelity: Fidelity) -> float:
    """A shorted guide that is asked for no frequencies is taken to be asked for its resonances."""
    digits = [COARSE_DIGITS] if fidelity == "coarse" else [_TYPICAL_DIGITS, _TYPICAL_DIGITS + DIGITS_STEP]
    plans = [make_plan(layout.bodies, each, _TYPICAL_K, layout.skin) for each in digits]
    if layout.design.is_shorted and not points:
        return _RESONANCE_CALLS * _chain_seconds(plans[-1], _RESONANCE_POINTS)
    return sum(_chain_seconds(plan, points) for plan in plans)


def _chain_seconds(plan: Plan, points: int) -> float:
    seconds = sum(1e-4 + points * (2e-6 + 1.5e-7 * max(stage.modes) ** 2) for stage in plan.stages)
    groups = {id(stage.group): stage for stage in plan.stages}
    return seconds + sum(_group_seconds(plan, stage, points) for stage in groups.values())


def _group_seconds(plan: Plan, stage: Stage, points: int) -> float:
    orders, size = stage.group.orders, stage.group.unknowns(plan.centred)
    solves, each = min(points, _INTERPOLATION_NODES), 3e-8 * size**2 + 5e-11 * size**3
    if not isinstance(orders, Mesh):
        return 9e-4 + 4e-6 * size**2 + solves * each
    setup = 9e-4 + 5e-7 * size**2
    if plan.is_as_made:
        # Loss takes a second Green function.
        setup = (1.5 if plan.skin else 1) * setup + 5e-4 * len(orders.divisions)
    if orders.slab_modes:
        # The modes that a slab traps slow the series down.
        faces = 2 * sum(body.is_dielectric for body in plan.members(stage))
        solves, each = min(points, 3 * _INTERPOLATION_NODES), each + 5e-8 * orders.slab_modes * faces * size
    return setup + solves * each

"""A formula for the time of one solve, fitted to timings on one core."""

from ..batch import Fidelity
from .layout import Layout
from .mesh import Mesh
from .plan import COARSE_DIGITS, DIGITS_STEP, Plan, make_plan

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
    solves = min(points, _INTERPOLATION_NODES)
    for group in {id(stage.group): stage.group for stage in plan.stages}.values():
        size = group.unknowns(plan.centred)
        setup = 5e-7 if isinstance(group.orders, Mesh) else 4e-6
        seconds += 9e-4 + setup * size**2 + solves * (3e-8 * size**2 + 5e-11 * size**3)
    return seconds

"""Which obstacles are solved together, by which method, and how many modes join the groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from math import ceil, hypot, log, pi

import numpy as np

from ..core.spec import Array
from .apertures import ApertureOrders, aperture_block, aperture_orders
from .bodies import Body, extent, refractive_index, shape_of
from .currents import CurrentSolver
from .demand import Demand
from .memo import Memo
from .mesh import Mesh, mesh_for
from .modes import Block, Waves
from .skin import Skin
from .sweep import Solver, interpolate, solve_in_runs

COARSE_DIGITS = 4.0
DIGITS_STEP = 1.5
"""Every order rises when `digits` rises by this."""

# Across a shorter gap than _CLOSE, so many modes couple that one solve is cheaper while the group is small.
_CLOSE = 0.04 * pi
_TOO_CLOSE = 0.012 * pi
_SMALL_GROUP = 4
# So small a system is solved at every frequency sooner than it is interpolated.
_FEW_UNKNOWNS = 4

# Room for every plan of a filter of a dozen milled diaphragms, which a verification solves many times.
_current_solver = Memo(CurrentSolver, 64 * 2**20)


@dataclass(frozen=True)
class Group:
    """The method and orders for one shape, which several stages may share.

    `modes` is the most that any of its faces needs.
    """

    demand: Demand
    modes: int
    orders: ApertureOrders | Mesh

    @classmethod
    def sized(cls, shape: tuple[Body, ...], demand: Demand, modes: int) -> "Group":
        return cls(demand, modes, aperture_orders(shape, demand) or mesh_for(shape, demand))

    def resized(self, shape: tuple[Body, ...]) -> "Group":
        """The group for a shape that differs in kind from the one it was sized for."""
        return Group.sized(shape, self.demand, self.modes)

    def block(self, shape: tuple[Body, ...], waves: Waves) -> Block:
        solver: Solver
        unknowns = self.unknowns(waves.centred)
        numbers_each = (unknowns + 1) * (unknowns + 200)
        if isinstance(self.orders, Mesh):
            solver = _current_solver(shape, self.orders, waves.centred, self.modes)
            faces = 2 * sum(body.is_dielectric for body in shape)
            numbers_each += 3 * max(self.orders.slab_modes, self.modes) * faces * (faces + unknowns)
        elif self.orders.suit(shape):
            solver = partial(aperture_block, shape, self.orders)
        else:
            return self.resized(shape).block(shape, waves)
        waves, (near, far) = waves.first(self.modes), extent(shape)
        solver = partial(solve_in_runs, solver, numbers_each=numbers_each)
        if unknowns <= _FEW_UNKNOWNS:
            return solver(waves)
        return interpolate(solver, waves, far - near, 10 ** -(self.demand.digits + 0.5)) or solver(waves)

    def unknowns(self, centred: bool) -> int:
        return self.orders.unknowns // (2 if centred else 1)


@dataclass(frozen=True)
class Stage:
    """A group in its place: the indices of its bodies, and the modes kept at its near and far faces."""

    members: tuple[int, ...]
    group: Group
    modes: tuple[int, int]


@dataclass(frozen=True)
class Plan:
    """Bodies, and the stages that solve them in order from port 1."""

    bodies: tuple[Body, ...]
    stages: tuple[Stage, ...]
    centred: bool
    skin: Skin | None

    @property
    def digits(self) -> float:
        return self.stages[0].group.demand.digits

    @property
    def is_as_made(self) -> bool:
        return is_as_made(self.bodies, self.skin)

    @property
    def unknowns(self) -> int:
        """Of the largest dense system."""
        return max(stage.group.unknowns(self.centred) for stage in self.stages)

    @property
    def footprint(self) -> int:
        """Roughly the numbers held in memory for each frequency."""
        return sum(4 * s.group.modes**2 + s.group.modes * s.group.unknowns(self.centred) for s in self.stages)

    def waves(self, k: Array) -> Waves:
        return Waves(k, max(stage.group.modes for stage in self.stages), self.centred, self.skin)

    def members(self, stage: Stage) -> list[Body]:
        return [self.bodies[index] for index in stage.members]

    def locate(self, index: int) -> tuple[int, int]:
        """A body's stage, and its place in that stage."""
        return next((n, s.members.index(index)) for n, s in enumerate(self.stages) if index in s.members)

    def with_body(self, index: int, body: Body, resize: bool) -> "Plan":
        """The plan with one body changed a little, at the same orders unless `resize`."""
        plan = replace(self, bodies=(*self.bodies[:index], body, *self.bodies[index + 1 :]))
        if not resize:
            return plan
        stages, (number, _) = list(self.stages), self.locate(index)
        group = stages[number].group.resized(shape_of(plan.members(stages[number])))
        stages[number] = replace(stages[number], group=group)
        return replace(plan, stages=tuple(stages))


def is_as_made(bodies: Sequence[Body], skin: Skin | None) -> bool:
    """Whether there is loss, a milled corner or a slab, any of which makes a plate several times dearer."""
    return skin is not None or any(body.radius or body.is_dielectric for body in bodies)


def make_plan(bodies: Sequence[Body], digits: float, k_max: float, skin: Skin | None) -> Plan:
    """A plan whose error is near 10^−digits for |k| up to `k_max`."""
    if is_as_made(bodies, skin):
        # Solves at different frequencies then share their meshes and Green functions.
        k_max = float(ceil(k_max))
    centred = all(body.offset == 0 for body in bodies)
    clusters = _clusters(bodies)
    members = [[bodies[index] for index in cluster] for cluster in clusters]
    extents = [extent(group) for group in members]
    gaps = [after[0] - before[1] for before, after in pairwise(extents)]
    # A mode that propagates in a slab can resonate there, however weakly it is coupled.
    densest = [k_max * refractive_index(before + after) for before, after in pairwise(members)]
    modes = [1, *(_coupling_modes(gap, digits, k, centred) for gap, k in zip(gaps, densest, strict=True)), 1]
    gaps = [np.inf, *gaps, np.inf]

    shapes = [shape_of(group) for group in members]
    needs: dict[tuple[Body, ...], tuple[float, int]] = {}
    for n, shape in enumerate(shapes):
        clearance, count = needs.get(shape, (np.inf, 1))
        needs[shape] = min(clearance, *gaps[n : n + 2]), max(count, *modes[n : n + 2])
    groups = {
        shape: Group.sized(shape, Demand(digits, k_max, clearance, skin.depth if skin else 0.0), count)
        for shape, (clearance, count) in needs.items()
    }
    stages = [Stage(tuple(c), groups[shapes[n]], (modes[n], modes[n + 1])) for n, c in enumerate(clusters)]
    return Plan(tuple(bodies), tuple(stages), centred, skin)


def _clusters(bodies: Sequence[Body]) -> list[list[int]]:
    clusters: list[list[int]] = []
    reached = -np.inf
    for index in sorted(range(len(bodies)), key=lambda i: bodies[i].near):
        gap = bodies[index].near - reached
        if gap < _TOO_CLOSE or (gap < _CLOSE and len(clusters[-1]) < _SMALL_GROUP):
            clusters[-1].append(index)
        else:
            clusters.append([index])
        reached = max(reached, bodies[index].far)
    return clusters


def _coupling_modes(gap: float, digits: float, k_max: float, centred: bool) -> int:
    """Mode m carries about exp(−γ·gap)/m² from one group to the next."""
    decay = digits * log(10)
    decay = max(decay - 2 * log(max(decay / gap, 1)), decay / 3)
    highest = int(hypot(k_max, decay / gap))
    # Each step of refinement adds a mode, or comparing two steps would not see this error.
    return max((highest + 1) // 2 if centred else highest, 1) + max(
        int((digits - COARSE_DIGITS) / DIGITS_STEP), 0
    )

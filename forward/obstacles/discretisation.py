"""Chooses how to solve a design to a given number of digits: its groups, their methods and their orders.

Bodies that are close along the guide form a group, which is solved as one dense system. A single plate is
solved by `aperture_fields` where that method suits it, and any other group by `surface_currents`.
Neighbouring groups are coupled by as many guide modes as carry a significant amplitude across the gap. Groups
of the same shape share one method, and are solved only once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from math import ceil, hypot, log, pi

import numpy as np

from ..core.spec import Array
from .accuracy_request import AccuracyRequest
from .aperture_fields import ApertureOrders, aperture_block, aperture_orders
from .bodies import Body, at_origin, extent, openings, refractive_index
from .bounded_cache import BoundedCache
from .fast_sweep import Solver, interpolate_block, solve_in_chunks
from .guide_modes import GuideModes, ScatteringBlock
from .mesh import Mesh, build_mesh
from .surface_currents import CurrentSolver
from .surface_impedance import SkinEffect

COARSE_DIGITS = 4.0
DIGITS_STEP = 1.5
"""The step between discretisations. It is large enough to raise every order."""

# So many modes couple across a gap shorter than _CLOSE that it is cheaper to solve both sides as one group,
# as long as that group is small. Bodies nearer than _TOO_CLOSE are always in one group.
_CLOSE = 0.04 * pi
_TOO_CLOSE = 0.012 * pi
_SMALL_GROUP = 4
# For a system this small, solving at every frequency is quicker than interpolating.
_FEW_UNKNOWNS = 4
# The field vanishes on metal, so it peaks at least this far from it, unless a slab feeds a narrow opening.
_PEAK_CLEARANCE = 0.4
# This bounds the work for such an opening. The error estimate shows if it is too little.
_MIN_PEAK_CLEARANCE = 0.1

# 64 MB holds every discretisation of a filter of a dozen milled diaphragms, which a verification solves many
# times.
_current_solver = BoundedCache(CurrentSolver, 64 * 2**20)


@dataclass(frozen=True)
class GroupMethod:
    """The method and the orders for one shape of group. The type of `orders` selects the method.

    `mode_count` is the largest number of guide modes that any group of this shape needs at either face.
    `field_modes` is the highest order of mode in the field inside the guide, or 0 if only S is wanted. That
    field is found from the currents, so it always needs a mesh.
    """

    accuracy_request: AccuracyRequest
    mode_count: int
    orders: ApertureOrders | Mesh
    field_modes: int = 0

    @classmethod
    def choose(
        cls, shape: tuple[Body, ...], accuracy_request: AccuracyRequest, mode_count: int, field_modes: int = 0
    ) -> "GroupMethod":
        if field_modes:
            mesh = build_mesh(shape, accuracy_request)
            if any(body.is_dielectric for body in shape):
                mesh = replace(mesh, slab_modes=max(mesh.slab_modes, field_modes))
            return cls(accuracy_request, mode_count, mesh, field_modes)
        return cls(
            accuracy_request,
            mode_count,
            aperture_orders(shape, accuracy_request) or build_mesh(shape, accuracy_request),
        )

    def refit(self, shape: tuple[Body, ...]) -> "GroupMethod":
        """Choose the method and orders afresh, for a shape that has changed in kind.

        This happens when a finite difference gives a foil some thickness, or moves an edge off a wall.
        """
        return GroupMethod.choose(shape, self.accuracy_request, self.mode_count, self.field_modes)

    def block(self, shape: tuple[Body, ...], modes: GuideModes) -> ScatteringBlock:
        """The group's scattering block at each wavenumber, interpolated where that saves time."""
        solver: Solver
        unknowns = self.unknowns(modes.centred)
        numbers_each = (unknowns + 1) * (unknowns + 200)
        if isinstance(self.orders, Mesh):
            solver = currents = _current_solver(shape, self.orders, modes.centred, self.mode_count)
            if self.field_modes:
                solver = partial(currents.with_sources, field_modes=modes.count_up_to(self.field_modes))
            faces = 2 * sum(body.is_dielectric for body in shape)
            numbers_each += 3 * max(self.orders.slab_modes, self.mode_count) * faces * (faces + unknowns)
        elif self.orders.fits(shape):
            solver = partial(aperture_block, shape, self.orders)
        else:
            return self.refit(shape).block(shape, modes)
        modes, (near, far) = modes.first(self.mode_count), extent(shape)
        solver = partial(solve_in_chunks, solver, numbers_each=numbers_each)
        if unknowns <= _FEW_UNKNOWNS:
            return solver(modes)
        tolerance = 10 ** -(self.accuracy_request.digits + 0.5)
        return interpolate_block(solver, modes, far - near, tolerance) or solver(modes)

    def unknowns(self, centred: bool) -> int:
        """The size of the linear system. Symmetry about the centre line halves it."""
        return self.orders.unknowns // (2 if centred else 1)


@dataclass(frozen=True)
class ObstacleGroup:
    """Bodies that are solved together.

    members: the indices of the bodies.
    face_modes: the numbers of guide modes kept at the group's near and far faces.
    """

    members: tuple[int, ...]
    method: GroupMethod
    face_modes: tuple[int, int]


@dataclass(frozen=True)
class Discretisation:
    """The bodies of a design, and their groups in order from port 1.

    `centred` means that no body is offset, so that only the modes of odd m are excited.
    """

    bodies: tuple[Body, ...]
    groups: tuple[ObstacleGroup, ...]
    centred: bool
    skin: SkinEffect | None

    @property
    def digits(self) -> float:
        return self.groups[0].method.accuracy_request.digits

    @property
    def unknowns(self) -> int:
        """The size of the largest dense linear system."""
        return max(group.method.unknowns(self.centred) for group in self.groups)

    @property
    def numbers_per_frequency(self) -> int:
        """Roughly how many numbers a solve holds in memory for each frequency."""
        total = 0
        for group in self.groups:
            count, rows = group.method.mode_count, group.method.unknowns(self.centred)
            if group.method.field_modes:
                slabs = sum(body.is_dielectric for body in self.members(group))
                rows = 4 * (rows + slabs * group.method.field_modes)
            total += 4 * count**2 + count * rows
        return total

    def modes(self, k: Array) -> GuideModes:
        return GuideModes(k, max(group.method.mode_count for group in self.groups), self.centred, self.skin)

    def members(self, group: ObstacleGroup) -> list[Body]:
        return [self.bodies[index] for index in group.members]

    def locate(self, index: int) -> tuple[int, int]:
        """The number of the group that holds body `index`, and the body's position among its members."""
        return next(
            (n, group.members.index(index)) for n, group in enumerate(self.groups) if index in group.members
        )

    def with_body(self, index: int, body: Body, refit: bool) -> "Discretisation":
        """A copy with one body slightly changed. Its group keeps the same orders unless `refit` is set."""
        discretisation = replace(self, bodies=(*self.bodies[:index], body, *self.bodies[index + 1 :]))
        if not refit:
            return discretisation
        groups, (number, _) = list(self.groups), self.locate(index)
        method = groups[number].method.refit(at_origin(discretisation.members(groups[number])))
        groups[number] = replace(groups[number], method=method)
        return replace(discretisation, groups=tuple(groups))


def is_nonideal(bodies: Sequence[Body], skin: SkinEffect | None) -> bool:
    """Whether there is loss, a milled corner or a slab. Each makes a plate several times slower to solve."""
    return skin is not None or any(body.radius or body.is_dielectric for body in bodies)


def discretise(
    bodies: Sequence[Body],
    digits: float,
    k_max: float,
    skin: SkinEffect | None,
    with_field: bool = False,
    has_offsets: bool = False,
) -> Discretisation:
    """Choose a discretisation whose error in S is near 10^−digits for |k| up to `k_max`.

    `with_field` asks the same of the field inside the guide, away from the metal. `has_offsets` keeps the
    modes of even m for centred bodies too, so that the discretisation serves when they are moved sideways.
    """
    if is_nonideal(bodies, skin):
        # Rounding up lets solves at different frequencies share their meshes and Green functions.
        k_max = float(ceil(k_max))
    centred = not has_offsets and all(body.offset == 0 for body in bodies)
    clusters = _clusters(bodies)
    members = [[bodies[index] for index in cluster] for cluster in clusters]
    extents = [extent(each) for each in members]
    gaps = [after[0] - before[1] for before, after in pairwise(extents)]
    # A mode that propagates in a slab can resonate there, however weakly it is coupled.
    slab_wavenumbers = [k_max * refractive_index(before + after) for before, after in pairwise(members)]
    counts = [
        1,
        *(_coupling_modes(gap, digits, k, centred) for gap, k in zip(gaps, slab_wavenumbers, strict=True)),
        1,
    ]
    gaps = [np.inf, *gaps, np.inf]

    shapes = [at_origin(each) for each in members]
    # Groups of one shape share a method, sized for the smallest clearance and the most modes of any.
    requirements: dict[tuple[Body, ...], tuple[float, int]] = {}
    for n, shape in enumerate(shapes):
        clearance, count = requirements.get(shape, (np.inf, 1))
        requirements[shape] = min(clearance, *gaps[n : n + 2]), max(count, *counts[n : n + 2])
    field_modes = _field_modes(members, digits, k_max) if with_field else 0
    methods = {
        shape: GroupMethod.choose(
            shape, AccuracyRequest(digits, k_max, clearance, skin.depth if skin else 0.0), count, field_modes
        )
        for shape, (clearance, count) in requirements.items()
    }
    groups = [
        ObstacleGroup(tuple(cluster), methods[shapes[n]], (counts[n], counts[n + 1]))
        for n, cluster in enumerate(clusters)
    ]
    return Discretisation(tuple(bodies), tuple(groups), centred, skin)


def _clusters(bodies: Sequence[Body]) -> list[list[int]]:
    """The indices of the bodies in each group, in order from port 1."""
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


def _field_modes(groups: Sequence[Sequence[Body]], digits: float, k_max: float) -> int:
    """The highest order M of mode in the field. At a distance d from metal it errs by about exp(−M·d/4)."""
    with_slabs = [group for group in groups if any(body.is_dielectric for body in group)]
    spans = [span for group in with_slabs for body in group for span in openings([body])]
    clearance = max(min([_PEAK_CLEARANCE, *((end - start) / 2 for start, end in spans)]), _MIN_PEAK_CLEARANCE)
    return ceil(4 * (digits * log(10) / clearance + k_max * max(map(refractive_index, groups))))


def _coupling_modes(gap: float, digits: float, k_max: float, centred: bool) -> int:
    """The number of modes to keep across a gap. Mode m carries an amplitude of about exp(−γ·gap)/m²."""
    decay = digits * log(10)
    decay = max(decay - 2 * log(max(decay / gap, 1)), decay / 3)
    highest = int(hypot(k_max, decay / gap))
    needed = max((highest + 1) // 2 if centred else highest, 1)
    # Each step of refinement adds a mode, so that the difference between two steps includes this error.
    return needed + max(int((digits - COARSE_DIGITS) / DIGITS_STEP), 0)

"""S at the reference planes, and its derivatives.

By reciprocity a change δM of one group's matrix changes S_ij by a_iᵀ δM a_j, where a_i are the waves that
fall on the group when port i is driven. So one solution of the chain serves every derivative.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ..core.spec import Array, Complexes, Floats
from .bodies import Body, extent
from .chain import Chain
from .currents import post_sensitivity
from .layout import Layout, Motion
from .mesh import Mesh
from .plan import Plan
from .stencils import skin_stencil, stencil
from .sweep import runs, thinned

# Each run of frequencies solves every group again, so a long chain needs room to stay linear in time.
_NUMBERS_IN_MEMORY = 16_000_000


def scattering(layout: Layout, plan: Plan, k: Floats, motions: Sequence[Motion]) -> Complexes:
    """S and then its derivative along each motion, of shape (len(k), 2, 2, 1 + len(motions))."""

    def in_runs(k: Floats) -> Complexes:
        parts = runs(k, plan.footprint, _NUMBERS_IN_MEMORY)
        return np.concatenate([_with_derivatives(layout, plan, part, motions) for part in parts])

    # Differences are too rough for a series to follow them to rounding.
    return in_runs(k) if motions else thinned(in_runs, k)


def _with_derivatives(layout: Layout, plan: Plan, k: Floats, motions: Sequence[Motion]) -> Complexes:
    chain = Chain(plan, k)
    shift = _plane_shift(layout, chain)
    slopes = _Slopes(chain)
    columns = [shift * chain.scattering]
    for motion in motions:
        total = motion.planes[1] * slopes.by_length(-1) - motion.planes[0] * slopes.by_length(0)
        for (index, name), rate in motion.moves.items():
            total = total + rate * slopes.by_field(index, name)
        columns.append(shift * total)
        if motion.log_cutoff:
            columns[-1] -= motion.log_cutoff * _by_log_wavenumber(layout, plan, k)
        for weight, skin in skin_stencil(plan.skin, motion.log_skin):
            columns[-1] += weight * _at_planes(layout, Chain(replace(plan, skin=skin), k))
    return np.stack(columns, axis=-1)


def _plane_shift(layout: Layout, chain: Chain) -> Complexes:
    depths = np.array([layout.planes[0] - chain.extents[0][0], chain.extents[-1][1] - layout.planes[1]])
    return np.exp(chain.gamma[:, :1, None] * (depths[:, None] + depths))


def _at_planes(layout: Layout, chain: Chain) -> Complexes:
    return _plane_shift(layout, chain) * chain.scattering


def _by_log_wavenumber(layout: Layout, plan: Plan, k: Floats) -> Complexes:
    step = np.minimum(1e-7, 1e-3 * (k - 1))
    chain = Chain(plan, np.concatenate([k * (1 + step), k * (1 - step)]))
    above, below = np.split(_at_planes(layout, chain), 2)
    return (above - below) / (2 * step[:, None, None])


class _Slopes:
    """Derivatives of a chain's S by its bodies' fields, with the ports held still."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.by_length = cache(chain.by_length)
        self._incident = cache(chain.incident)
        self._differences: dict[tuple[tuple[Body, ...], int, str], tuple[Array, float, float]] = {}

    def by_field(self, index: int, name: str) -> Array | float:
        plan = self.chain.plan
        number, place = plan.locate(index)
        block, shape = self.chain.blocks[number], self.chain.shapes[number]
        if name == "offset" and plan.centred:
            return 0.0
        if name == "z" and len(shape) == 1:
            return self.by_length(number) - self.by_length(number + 1)
        incident = self._incident(number)
        orders = plan.stages[number].group.orders
        if shape[place].is_post and isinstance(orders, Mesh) and not plan.skin:
            return post_sensitivity(shape, orders, plan.centred, place, name, block.post_currents @ incident)
        if (shape, place, name) not in self._differences:
            self._differences[shape, place, name] = self._difference(number, place, name)
        matrix, near, far = self._differences[shape, place, name]
        moved_faces = near * self.by_length(number) - far * self.by_length(number + 1)
        return incident.mT @ matrix @ incident + moved_faces

    def _difference(self, number: int, place: int, name: str) -> tuple[Array, float, float]:
        """The rates of a group's matrix, near face and far face."""
        chain, plan = self.chain, self.chain.plan
        shape, group = chain.shapes[number], plan.stages[number].group
        matrix, faces = np.zeros_like(chain.blocks[number].matrix), np.zeros(2)
        for weight, body, resize in stencil(shape[place], name, group.demand.digits, forward=plan.is_as_made):
            changed = (*shape[:place], body, *shape[place + 1 :])
            if changed == shape:
                block = chain.blocks[number]
            else:
                block = (group.resized(changed) if resize else group).block(changed, chain.waves)
            matrix += weight * block.matrix
            faces += weight * np.array(extent(changed))
        return matrix, faces[0], faces[1]

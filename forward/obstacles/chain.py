"""Groups joined by their modes, at a cost in proportion to their number."""

from functools import cached_property

import numpy as np

from ..core.spec import Array, Complexes
from .bodies import Body, extent, shape_of
from .modes import Block, log_determinant
from .plan import Plan


class Chain:
    """The solution of a plan at each wavenumber k, referred to the outer faces of the outer groups.

    A sweep from port 2 finds the backward wave at each near face as an affine function of the onward wave:
    a matrix whose last column is the part that port 2 sends.
    """

    def __init__(self, plan: Plan, k: Array) -> None:
        self.plan, self.k = plan, k
        self.waves = plan.waves(k)
        self.gamma = self.waves.gamma
        self.extents = [extent(plan.members(stage)) for stage in plan.stages]
        self.shapes = [shape_of(plan.members(stage)) for stage in plan.stages]
        self.blocks = self._solve_groups()
        self._phasors = [
            np.exp(-self.gamma[:, : stage.modes[1], None] * (after[0] - before[1]))
            for stage, before, after in zip(plan.stages, self.extents, self.extents[1:], strict=False)
        ]
        self._loops: list[Complexes] = []
        self._onward: list[Complexes] = []
        self._backward: list[Complexes] = []
        for number in reversed(range(len(plan.stages))):
            self._join(number)
        self._onward.reverse()
        self._backward.reverse()

    def _solve_groups(self) -> list[Block]:
        solved: dict[tuple[Body, ...], Block] = {}
        for stage, shape in zip(self.plan.stages, self.shapes, strict=True):
            if shape not in solved:
                solved[shape] = stage.group.block(shape, self.waves)
        return [solved[shape] for shape in self.shapes]

    def _join(self, number: int) -> None:
        stage, matrix = self.plan.stages[number], self.blocks[number].matrix
        near, far = slice(stage.modes[0]), slice(stage.group.modes, stage.group.modes + stage.modes[1])
        if not self._backward:
            self._onward.append(np.concatenate([matrix[:, far, near], matrix[:, far, far]], axis=2))
            self._backward.append(np.concatenate([matrix[:, near, near], matrix[:, near, far]], axis=2))
            return
        phasor = self._phasors[number]
        beyond = phasor * self._backward[-1]
        load, source = beyond[:, :, :-1] * phasor.mT, beyond[:, :, -1:]
        loop = np.eye(stage.modes[1]) - matrix[:, far, far] @ load
        sent = np.concatenate([matrix[:, far, near], matrix[:, far, far] @ source], axis=2)
        onward = np.linalg.solve(loop, sent)
        returned = load @ onward
        returned[:, :, -1:] += source
        backward = matrix[:, near, far] @ returned
        backward[:, :, :-1] += matrix[:, near, near]
        self._loops.append(loop)
        self._onward.append(onward)
        self._backward.append(backward)

    @property
    def scattering(self) -> Complexes:
        """S of TE10, of shape (len(k), 2, 2)."""
        return np.concatenate([self.faces[0][1], self.faces[-1][0]], axis=1)

    @cached_property
    def faces(self) -> list[tuple[Complexes, Complexes]]:
        """Onward and backward waves at each near face, then at the last far face.

        Each has shape (len(k), modes, 2): one column for a unit wave into each port.
        """
        from_port_1, from_port_2 = np.broadcast_to(np.eye(2)[:, None, None, :], (2, len(self.k), 1, 2))
        waves, onward = [], from_port_1
        for number, (passing, returning) in enumerate(zip(self._onward, self._backward, strict=True)):
            known = np.concatenate([onward, from_port_2], axis=1)
            waves.append((onward, returning @ known))
            onward = passing @ known
            if number < len(self._phasors):
                onward = self._phasors[number] * onward
        return [*waves, (onward, from_port_2)]

    def incident(self, number: int) -> Complexes:
        """The waves that fall on a stage, in the order of its block's matrix."""
        stage = self.plan.stages[number]
        waves = np.zeros((len(self.k), 2, stage.group.modes, 2), dtype=complex)
        phasor = self._phasors[number] if number < len(self._phasors) else 1.0
        waves[:, 0, : stage.modes[0]] = self.faces[number][0]
        waves[:, 1, : stage.modes[1]] = phasor * self.faces[number + 1][1]
        return waves.reshape(len(self.k), -1, 2)

    def by_length(self, number: int) -> Complexes:
        """∂S by the length of empty guide before a stage, or after the last: −Σ γ (a_i b_j + b_i a_j)."""
        onward, backward = self.faces[number]
        product = (self.gamma[:, : onward.shape[1], None] * onward).mT @ backward
        return -product - product.mT

    def log_characteristic(self) -> Complexes:
        """The logarithm of a function of k without poles, whose zeros are the natural frequencies."""
        parts = [*map(log_determinant, self._loops), *(block.log_characteristic for block in self.blocks)]
        return sum(parts, np.zeros(len(self.k), dtype=complex))

"""Cascades the generalised scattering matrices of the groups, at a cost proportional to their number.

A generalised scattering matrix includes evanescent modes. A recursion from port 2 towards port 1 finds, for
each group, the waves that leave it as a linear function of the forward waves that arrive at its near face and
of the wave sent into port 2. A second pass from port 1 then gives the waves at every face, which the
derivatives need. Only decaying exponentials appear, so long gaps are stable.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..core.spec import Array, Complexes
from .bodies import Body, Span, at_origin, extent
from .discretisation import Discretisation
from .guide_modes import ScatteringBlock, log_determinant


class GroupCascade:
    """The waves between the groups at each wavenumber k. The ports are the outer faces of the outer groups.

    `_forward[n]` and `_backward[n]` give the waves that leave group n by its far and its near face. Their
    columns belong to the modes that arrive at the near face, and the last one to the wave into port 2.

    Given `blocks` and `extents` take the place of those of the groups themselves.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        k: Array,
        blocks: Sequence[ScatteringBlock] = (),
        extents: Sequence[Span] = (),
    ) -> None:
        self.discretisation, self.k = discretisation, k
        self.modes = discretisation.modes(k)
        self.gamma = self.modes.gamma
        self.extents = extents or [extent(discretisation.members(group)) for group in discretisation.groups]
        self.shapes = [at_origin(discretisation.members(group)) for group in discretisation.groups]
        self.blocks = blocks or self._solve_groups()
        self._phasors = [
            np.exp(-self.gamma[:, : group.face_modes[1], None] * (after[0] - before[1]))
            for group, before, after in zip(
                discretisation.groups, self.extents, self.extents[1:], strict=False
            )
        ]
        self._loops: list[Complexes] = []
        self._forward: list[Complexes] = []
        self._backward: list[Complexes] = []
        for number in reversed(range(len(discretisation.groups))):
            self._join(number)

    def _solve_groups(self) -> list[ScatteringBlock]:
        """The scattering block of each group. Groups of the same shape are solved once."""
        solved: dict[tuple[Body, ...], ScatteringBlock] = {}
        for group, shape in zip(self.discretisation.groups, self.shapes, strict=True):
            if shape not in solved:
                solved[shape] = group.method.block(shape, self.modes)
        return [solved[shape] for shape in self.shapes]

    def _join(self, number: int) -> None:
        """Put group `number` in front of the groups already cascaded, summing their multiple reflections."""
        group, matrix = self.discretisation.groups[number], self.blocks[number].matrix
        near, far = (
            slice(group.face_modes[0]),
            slice(group.method.mode_count, group.method.mode_count + group.face_modes[1]),
        )
        if not self._backward:
            self._forward.insert(0, np.concatenate([matrix[:, far, near], matrix[:, far, far]], axis=2))
            self._backward.insert(0, np.concatenate([matrix[:, near, near], matrix[:, near, far]], axis=2))
            return
        phasor = self._phasors[number]
        beyond = phasor * self._backward[0]
        load, source = beyond[:, :, :-1] * phasor.mT, beyond[:, :, -1:]
        loop = np.eye(group.face_modes[1]) - matrix[:, far, far] @ load
        sent = np.concatenate([matrix[:, far, near], matrix[:, far, far] @ source], axis=2)
        forward = np.linalg.solve(loop, sent)
        returned = load @ forward
        returned[:, :, -1:] += source
        backward = matrix[:, near, far] @ returned
        backward[:, :, :-1] += matrix[:, near, near]
        self._loops.append(loop)
        self._forward.insert(0, forward)
        self._backward.insert(0, backward)

    @property
    def scattering(self) -> Complexes:
        """The S-parameters of TE10, of shape (len(k), 2, 2)."""
        return np.concatenate([self.faces[0][1], self.faces[-1][0]], axis=1)

    @cached_property
    def faces(self) -> list[tuple[Complexes, Complexes]]:
        """The forward and backward waves at the near face of each group, then at the far face of the last.

        Each array has shape (len(k), modes, 2), with one column for a unit wave into each port.
        """
        from_port_1, from_port_2 = np.broadcast_to(np.eye(2)[:, None, None, :], (2, len(self.k), 1, 2))
        amplitudes, forward = [], from_port_1
        for number, (passing, returning) in enumerate(zip(self._forward, self._backward, strict=True)):
            known = np.concatenate([forward, from_port_2], axis=1)
            amplitudes.append((forward, returning @ known))
            forward = passing @ known
            if number < len(self._phasors):
                forward = self._phasors[number] * forward
        return [*amplitudes, (forward, from_port_2)]

    def incident(self, number: int) -> Complexes:
        """The waves incident on group `number`, in the order of its matrix, for each driven port."""
        group = self.discretisation.groups[number]
        amplitudes = np.zeros((len(self.k), 2, group.method.mode_count, 2), dtype=complex)
        phasor = self._phasors[number] if number < len(self._phasors) else 1.0
        amplitudes[:, 0, : group.face_modes[0]] = self.faces[number][0]
        amplitudes[:, 1, : group.face_modes[1]] = phasor * self.faces[number + 1][1]
        return amplitudes.reshape(len(self.k), -1, 2)

    def length_derivative(self, number: int) -> Complexes:
        """The derivative of S by the length of empty guide before group `number`, or after the last group.

        It is −Σ γ (a_i b_j + b_i a_j) over the modes, where a_i and b_i are the forward and backward waves at
        that face when port i is driven.
        """
        forward, backward = self.faces[number]
        product = (self.gamma[:, : forward.shape[1], None] * forward).mT @ backward
        return -product - product.mT

    def log_characteristic(self) -> Complexes:
        """The logarithm of the characteristic function, whose zeros are the natural frequencies."""
        parts = [*map(log_determinant, self._loops), *(block.log_characteristic for block in self.blocks)]
        return sum(parts, np.zeros(len(self.k), dtype=complex))

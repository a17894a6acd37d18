"""Cascades small generalised scattering matrices for many designs and frequencies at once.

The matrix indices are the first two axes of every array, and the algebra loops over them. With two to six
modes, that is several times faster than LAPACK, which would be called once for each tiny matrix.
"""

from collections.abc import Sequence

import numpy as np

from ..core.spec import Complexes


def cascade(
    blocks: Sequence[Complexes], phasors: Sequence[Complexes], with_waves: bool = False
) -> tuple[Complexes, ...]:
    """Return S11, S21 and S22 of a chain of reciprocal blocks, and the determinant of its inner waves.

    blocks: each holds the modes of its near face and then those of its far face. The two ports have one mode.
    phasors: exp(−γ·gap) for each mode in each gap between two blocks.

    The determinant is the product of det(1 − R·L) over the gaps, where R and L are the reflections on the two
    sides of a gap. Its zeros are the poles of S. `with_waves` appends the first mode's forward and backward
    wave at the start of each gap, for a unit wave into port 1.
    """
    last = blocks[-1]
    reflected, passed, s22 = last[:-1, :-1], last[-1:, :-1], last[-1, -1]
    determinant, steps = np.ones_like(s22), []
    for block, phasor in zip(blocks[-2::-1], phasors[::-1], strict=True):
        near = len(block) - len(phasor)
        load, arriving = phasor[:, None] * phasor * reflected, passed * phasor
        far_side = block[near:, near:]
        loop = _product(far_side, -load)
        for mode in range(len(loop)):
            loop[mode, mode] += 1
        # The waves that leave the far face: a column for each mode at the near face, and one for port 2.
        leaving = np.concatenate([block[near:, :near], _product(far_side, arriving.swapaxes(0, 1))], axis=1)
        determinant = determinant * _solve_in_place(loop, leaving)
        at_port_2 = _product(arriving, leaving)
        passed, s22 = at_port_2[:, :near], s22 + at_port_2[0, near]
        reflected = block[:near, :near] + _product(_product(block[:near, near:], load), leaving[:, :near])
        if with_waves:
            steps.append((leaving[:, :near], load, phasor))
    waves, incident = [], np.ones_like(s22)[None, None]
    for onward, load, phasor in reversed(steps):
        forward = _product(onward, incident)
        waves += [forward[0, 0], _product(load[:1], forward)[0, 0]]
        incident = phasor[:, None] * forward
    return reflected[0, 0], passed[0, 0], s22, determinant, *waves


def _product(left: Complexes, right: Complexes) -> Complexes:
    result = left[:, :1] * right[0]
    for inner in range(1, len(right)):
        result += left[:, inner, None] * right[inner]
    return result


def _solve_in_place(matrix: Complexes, columns: Complexes) -> Complexes:
    """Overwrite `columns` by matrix⁻¹·columns, by Gauss–Jordan elimination, and return the determinant.

    The evanescent modes go first. Their pivots are near 1, so no rows need to be exchanged.
    """
    determinant = np.ones_like(matrix[0, 0])
    for pivot in reversed(range(len(matrix))):
        determinant *= matrix[pivot, pivot]
        inverse = 1 / matrix[pivot, pivot]
        matrix[pivot, :pivot] *= inverse
        columns[pivot] *= inverse
        for row in range(len(matrix)):
            if row != pivot:
                columns[row] -= matrix[row, pivot] * columns[pivot]
                matrix[row, :pivot] -= matrix[row, pivot] * matrix[pivot, :pivot]
    return determinant

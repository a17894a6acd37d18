"""The capacitance matrix of a line's steps, by Galerkin's method on their apertures.

A TM₀ mode that decays as exp(−γz) joins the two ends of its section by the admittances
(2π jωε/γ)·[coth γl, −csch γl]. Summed over the modes they give jω times a block-tridiagonal matrix, from
which every function but each aperture's voltage is eliminated. What is left is smooth in ω² below the first
TM₀ cutoff, so a few frequencies give it at all.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..core.spec import Array, Floats
from .modes import Aperture, Modes, section_modes

# The interpolation in ω² aims at this error, and is left out beyond this share of the cutoff's square.
_INTERPOLATION_ERROR, _NEAR_CUTOFF = 1e-11, 0.8
# Modes that fall by more nepers than this along a section do not join its ends.
_DEAD = 36.0


class Region(NamedTuple):
    """In units of the outer radius. A port has no end."""

    inner: float
    permittivity: complex
    length: float = math.inf


class Steps:
    """`capacitance` is (frequency, step, step), in units of ε₀ times the outer radius.

    `regions` run from port to port, and `wavenumber` is that of free space.
    """

    def __init__(self, regions: list[Region], wavenumber: Floats, functions: int) -> None:
        self._regions, self._functions, count = regions, functions, len(regions) - 1
        lines = [(region.inner, region.permittivity.real) for region in regions]
        apertures = [Aperture.between(*pair) for pair in zip(lines, lines[1:], strict=False)]
        self._modes = [
            section_modes(region.inner, tuple(apertures[max(k - 1, 0) : k + 1]), functions)
            for k, region in enumerate(regions)
        ]
        pairs = zip(self._modes, regions, strict=True)
        cutoff = min(modes.cutoffs[0] ** 2 / abs(region.permittivity) for modes, region in pairs)
        self._squares, self._spread = _nodes(wavenumber**2, cutoff)
        solved = [self._solve(square, count) for square in self._squares]
        self._fields = np.array([fields for fields, _ in solved])
        self.capacitance = self._at_every_frequency(np.array([matrix for _, matrix in solved]))

    def _at_every_frequency(self, matrices: Array) -> Array:
        return matrices if self._spread is None else np.tensordot(self._spread, matrices, 1)

    def _decay(self, index: int, square: float) -> tuple[Array, complex]:
        """γ of each mode, and 2πε; real where they can be."""
        permittivity = self._regions[index].permittivity
        permittivity = permittivity if permittivity.imag else permittivity.real
        return np.emath.sqrt(
            self._modes[index].cutoffs ** 2 - square * permittivity
        ), 2 * np.pi * permittivity

    def _blocks(self, square: float) -> Iterator[Array]:
        """Each region's matrix over the functions of its one or two apertures."""
        known: dict[tuple[int, Region], Array] = {}
        for index, (region, modes) in enumerate(zip(self._regions, self._modes, strict=True)):
            if (key := (id(modes), region)) not in known:
                known[key] = self._block(region, modes, *self._decay(index, square))
            yield known[key]

    def _block(self, region: Region, modes: Modes, decay: Array, scale: complex) -> Array:
        alone = [(face.overlaps.T * (scale * face.alone / decay)) @ face.overlaps for face in modes.faces]
        if len(alone) == 1:
            return alone[0]
        live, fall, echo = _along(decay, region.length)
        factor, size = 2 * scale * fall / (decay[live] * echo), self._functions
        block = _joined(modes, live, factor * fall, -factor)
        block[:size, :size] += alone[0]
        block[size:, size:] += alone[1]
        return block

    def _solve(self, square: float, count: int) -> tuple[Array, Array]:
        """The functions' amplitudes for a volt across each step in turn, and the capacitances."""
        size, blocks = self._functions, list(self._blocks(square))
        matrix = np.zeros((count * size, count * size), dtype=np.result_type(*{b.dtype for b in blocks}))
        for index, block in enumerate(blocks):
            start = max(index - 1, 0) * size
            matrix[start : start + len(block), start : start + len(block)] += block
        is_free = np.arange(count * size) % size > 0
        fields = np.zeros((count * size, count), dtype=matrix.dtype)
        fields[::size] = np.eye(count)
        rows = matrix[is_free]
        fields[is_free] = -np.linalg.solve(rows[:, is_free], rows[:, ::size])
        return fields, matrix[::size] @ fields

    def by_length(self, index: int) -> Array:
        """The capacitance's derivative by a region's length. It is stationary, so the fields may stay."""
        modes, size, slopes = self._modes[index], self._functions, []
        for square, fields in zip(self._squares, self._fields, strict=True):
            decay, scale = self._decay(index, square)
            live, fall, echo = _along(decay, self._regions[index].length)
            factor = 2 * scale * fall / echo**2
            ends = fields[(index - 1) * size : (index + 1) * size]
            slopes.append(ends.T @ _joined(modes, live, -2 * factor * fall, factor * (1 + fall**2)) @ ends)
        return self._at_every_frequency(np.array(slopes))


def _along(decay: Array, length: float) -> tuple[slice, Array, Array]:
    """The modes that reach the far end, and their exp(−γl) and 1 − exp(−2γl)."""
    live = slice(np.searchsorted(decay.real, _DEAD / length))
    return live, np.exp(-decay[live] * length), -np.expm1(-2 * decay[live] * length)


def _joined(modes: Modes, live: slice, own: Array, mutual: Array) -> Array:
    near, far = (face.faded[live] for face in modes.faces)
    upper = near.T @ np.hstack([own[:, None] * near, mutual[:, None] * far])
    return np.vstack([upper, far.T @ np.hstack([mutual[:, None] * near, own[:, None] * far])])


def _nodes(squares: Floats, cutoff: float) -> tuple[Floats, Floats | None]:
    """Where to solve, and the matrix that takes values from there to `squares` unless those are the same."""
    top = float(squares.max())
    if top > _NEAR_CUTOFF * cutoff:
        return squares, None
    count = math.ceil(-math.log(_INTERPOLATION_ERROR) / math.acosh(2 * cutoff / top - 1))
    if count >= len(squares):
        return squares, None
    nodes = chebyshev.chebpts1(count)
    spread = chebyshev.chebvander(2 * squares / top - 1, count - 1)
    return top * (nodes + 1) / 2, spread @ np.linalg.inv(chebyshev.chebvander(nodes, count - 1))

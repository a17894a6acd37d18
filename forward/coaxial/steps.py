"""The capacitance matrix of a coaxial line's steps, by Galerkin's method on their apertures.

A TM₀ mode that decays as exp(−γz) couples the two ends of a section of length l by the self and mutual
admittances (2π jωε/γ)·[coth γl, −csch γl]. The sum over all modes is jω times a block-tridiagonal matrix over
the apertures' basis functions. Eliminating all but the first function of each aperture, which carries its
voltage, leaves the capacitance matrix.

Below the first TM₀ cutoff that matrix is smooth in ω². It is therefore computed at a few Chebyshev nodes, and
interpolated to the other frequencies.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..core.spec import Array, Floats
from .modes import CoaxialModes, StepAperture, section_modes

# The interpolation in ω² aims at this error. It is not used if ω² exceeds this fraction of its value at the
# first TM₀ cutoff.
_INTERPOLATION_ERROR, _NEAR_CUTOFF = 1e-11, 0.8
# A mode that decays by more nepers than this along a section reaches the far end below rounding error.
_MAX_NEPERS = 36.0


class Region(NamedTuple):
    """A uniform stretch of line, in units of the outer radius. A port's line is infinitely long."""

    inner: float
    permittivity: complex
    length: float = math.inf


class StepCapacitances:
    """Computes `capacitance`, as (frequency, step, step), in units of ε₀ times the outer radius.

    `regions` run from port 1's line to port 2's. `wavenumber` is that of free space, times the outer radius.
    `functions` is the number of basis functions on each aperture.
    """

    def __init__(self, regions: list[Region], wavenumber: Floats, functions: int) -> None:
        self._regions, self._functions, count = regions, functions, len(regions) - 1
        lines = [(region.inner, region.permittivity.real) for region in regions]
        apertures = [StepAperture.between(*pair) for pair in zip(lines, lines[1:], strict=False)]
        self._modes = [
            section_modes(region.inner, tuple(apertures[max(k - 1, 0) : k + 1]), functions)
            for k, region in enumerate(regions)
        ]
        pairs = zip(self._modes, regions, strict=True)
        cutoff = min(modes.cutoffs[0] ** 2 / abs(region.permittivity) for modes, region in pairs)
        self._squares, self._interpolation = _interpolation_nodes(wavenumber**2, cutoff)
        solved = [self._solve(square, count) for square in self._squares]
        self._fields = np.array([fields for fields, _ in solved])
        self.capacitance = self._interpolate(np.array([matrix for _, matrix in solved]))

    def _interpolate(self, matrices: Array) -> Array:
        return matrices if self._interpolation is None else np.tensordot(self._interpolation, matrices, 1)

    def _decay(self, index: int, square: float) -> tuple[Array, complex]:
        """Each mode's γ in one region at k₀² = `square`, and the factor 2πε. Both are real where possible."""
        permittivity = self._regions[index].permittivity
        permittivity = permittivity if permittivity.imag else permittivity.real
        return np.emath.sqrt(
            self._modes[index].cutoffs ** 2 - square * permittivity
        ), 2 * np.pi * permittivity

    def _blocks(self, square: float) -> Iterator[Array]:
        """Each region's matrix over the basis functions of its apertures. Identical regions share one."""
        known: dict[tuple[int, Region], Array] = {}
        for index, (region, modes) in enumerate(zip(self._regions, self._modes, strict=True)):
            if (key := (id(modes), region)) not in known:
                known[key] = self._block(region, modes, *self._decay(index, square))
            yield known[key]

    def _block(self, region: Region, modes: CoaxialModes, decay: Array, scale: complex) -> Array:
        """One region's matrix: each end as if the region were semi-infinite, plus the ends' interaction."""
        semi_infinite = [
            (face.overlaps.T * (scale * face.weights / decay)) @ face.overlaps for face in modes.faces
        ]
        if len(semi_infinite) == 1:
            return semi_infinite[0]
        reaching, transmission, denominator = _propagate(decay, region.length)
        factor, size = 2 * scale * transmission / (decay[reaching] * denominator), self._functions
        block = _two_end_matrix(modes, reaching, factor * transmission, -factor)
        block[:size, :size] += semi_infinite[0]
        block[size:, size:] += semi_infinite[1]
        return block

    def _solve(self, square: float, count: int) -> tuple[Array, Array]:
        """The basis functions' amplitudes for one volt across each step in turn, and the capacitances."""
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

    def length_derivative(self, index: int) -> Array:
        """The derivative of `capacitance` with respect to one region's length.

        Galerkin's result is stationary in the aperture fields, so they need not be solved again.
        """
        modes, size, derivatives = self._modes[index], self._functions, []
        for square, fields in zip(self._squares, self._fields, strict=True):
            decay, scale = self._decay(index, square)
            reaching, transmission, denominator = _propagate(decay, self._regions[index].length)
            factor = 2 * scale * transmission / denominator**2
            ends = fields[(index - 1) * size : (index + 1) * size]
            derivatives.append(
                ends.T
                @ _two_end_matrix(modes, reaching, -2 * factor * transmission, factor * (1 + transmission**2))
                @ ends
            )
        return self._interpolate(np.array(derivatives))


def _propagate(decay: Array, length: float) -> tuple[slice, Array, Array]:
    """The slice of the modes that reach a section's far end, and their exp(−γl) and 1 − exp(−2γl)."""
    reaching = slice(np.searchsorted(decay.real, _MAX_NEPERS / length))
    return reaching, np.exp(-decay[reaching] * length), -np.expm1(-2 * decay[reaching] * length)


def _two_end_matrix(modes: CoaxialModes, reaching: slice, own: Array, mutual: Array) -> Array:
    """The matrix over both ends' basis functions, from each mode's self (`own`) and `mutual` term."""
    near, far = (face.windowed[reaching] for face in modes.faces)
    upper = near.T @ np.hstack([own[:, None] * near, mutual[:, None] * far])
    return np.vstack([upper, far.T @ np.hstack([mutual[:, None] * near, own[:, None] * far])])


def _interpolation_nodes(squares: Floats, cutoff: float) -> tuple[Floats, Floats | None]:
    """The values of k₀² at which to solve, and the matrix that interpolates from them to `squares`.

    If interpolation is unsafe or saves nothing, the result is `squares` itself and None.
    """
    top = float(squares.max())
    if top > _NEAR_CUTOFF * cutoff:
        return squares, None
    count = math.ceil(-math.log(_INTERPOLATION_ERROR) / math.acosh(2 * cutoff / top - 1))
    if count >= len(squares):
        return squares, None
    nodes = chebyshev.chebpts1(count)
    basis = chebyshev.chebvander(2 * squares / top - 1, count - 1)
    return top * (nodes + 1) / 2, basis @ np.linalg.inv(chebyshev.chebvander(nodes, count - 1))

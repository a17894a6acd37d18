"""Fast frequency sweeps: solves in chunks of bounded memory, and interpolates by Chebyshev series.

`interpolate_block` interpolates the scattering matrix of one group, which is smooth over the whole band.
`interpolate_dense_sweep` interpolates the device's own S, which may resonate, over short segments of a very
dense sweep. Both use a series only if its last terms show that it has converged.
"""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, log, pi

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from ..core.spec import Array, Complexes, Floats
from .guide_modes import GuideModes, ScatteringBlock

Solver = Callable[[GuideModes], ScatteringBlock]

_MAX_NUMBERS_IN_MEMORY = 4_000_000
# A dense sweep is cut into segments of 1024 points, and trying a series on one costs 2% of its points. A
# resonance between the nodes shows in the last terms of the series, unless it is so narrow that it changes no
# point of the segment by 1e-8.
_SEGMENT = 1024
_SEGMENT_NODES = 21
_SEGMENT_TOLERANCE = 1e-11


def split_wavenumbers(k: Array, numbers_each: int, max_numbers: int = _MAX_NUMBERS_IN_MEMORY) -> list[Array]:
    """Split k into chunks that hold at most `max_numbers` numbers, at `numbers_each` per wavenumber."""
    length = max(max_numbers // numbers_each, 1)
    return [k[start : start + length] for start in range(0, len(k), length)]


def solve_in_chunks(solver: Solver, modes: GuideModes, numbers_each: int) -> ScatteringBlock:
    parts = split_wavenumbers(modes.k, numbers_each)
    if len(parts) == 1:
        return solver(modes)
    blocks = [solver(replace(modes, k=part)) for part in parts]
    return ScatteringBlock(*map(np.concatenate, zip(*blocks, strict=True)))


def interpolate_block(
    solver: Solver, modes: GuideModes, length: float, tolerance: float
) -> ScatteringBlock | None:
    """The block from a Chebyshev series, or None if that would save no time or miss the tolerance.

    `length` is the group's length along the guide. The series is in the angle θ for which β₁ = c·sin θ and
    γ₂ = c·cos θ, where β₁ and γ₂ belong to the first two modes and c is a constant. As a function of θ the
    block has no branch point at either cutoff, so the series converges quickly over the whole band between
    them. The degree is doubled, reusing the earlier samples, until the last two terms are small.
    """
    second = 1 + modes.stride
    if np.iscomplexobj(modes.k) or modes.k.max() >= second or np.ptp(modes.k) < 1e-6:
        return None
    span = second**2 - 1
    angle = np.arcsin(np.sqrt((modes.k**2 - 1) / span))
    middle, half = (angle.max() + angle.min()) / 2, np.ptp(angle) / 2

    def sample(positions: Floats) -> Complexes:
        at = replace(modes, k=np.sqrt(1 + span * np.sin(middle + half * positions) ** 2))
        block = solver(at)
        values = np.concatenate([block.matrix, block.sources], axis=1)
        return _rescale(values, at, 1)

    degree = ceil(-log(tolerance) / np.arcsinh(1.5 / (half * span**0.5 * (1 + length / 2)))) + 1
    values = None
    while 1.5 * degree < len(modes.k):
        positions = np.cos(pi * np.arange(degree + 1) / degree)
        if values is None:
            values = sample(positions)
        else:
            values = np.insert(values, range(1, len(values)), sample(positions[1::2]), axis=0)
        series = np.linalg.solve(chebvander(positions, degree), values.reshape(degree + 1, -1))
        if np.abs(series[-2:]).max() < tolerance:
            dense = chebvander((angle - middle) / half, degree) @ series.view(float)
            dense = _rescale(dense.view(complex).reshape(len(angle), *values.shape[1:]), modes, -1)
            matrix, sources = np.split(dense, [2 * modes.count], axis=1)
            return ScatteringBlock.of(modes, matrix)._replace(sources=sources)
        degree *= 2
    return None


def _rescale(values: Complexes, modes: GuideModes, power: int) -> Complexes:
    """Remove (`power` 1) or restore (`power` −1) the normalisation of the amplitudes by √γ, in place.

    √γ has its own branch point at each cutoff, so it must not be interpolated.
    """
    root = np.tile(np.sqrt(modes.gamma) ** power, 2)
    values *= root[:, None, :]
    values[:, : root.shape[1]] *= (1 / root)[:, :, None]
    return values


def interpolate_dense_sweep(solve: Callable[[Floats], Complexes], k: Floats) -> Complexes:
    """Return `solve(k)` for ascending k, interpolating where the sweep is dense.

    A segment is interpolated only if its series matches every entry, however small, almost to rounding error.
    All other points are solved directly.
    """
    whole = len(k) // _SEGMENT * _SEGMENT
    if whole < 2 * _SEGMENT:
        return solve(k)
    segments, positions = k[:whole].reshape(-1, _SEGMENT), chebpts2(_SEGMENT_NODES)
    low, width = segments[:, :1], np.ptp(segments, axis=1, keepdims=True)
    samples = solve((low + width * (positions + 1) / 2).ravel())
    result = np.empty((len(k), *samples.shape[1:]), dtype=complex)
    samples = samples.reshape(len(segments), _SEGMENT_NODES, -1)
    series = np.linalg.solve(chebvander(positions, _SEGMENT_NODES - 1), samples)
    converged = np.abs(series[:, -3:]).max(axis=1) <= _SEGMENT_TOLERANCE * np.abs(samples).min(axis=1)
    unsolved = np.ones(len(k), dtype=bool)
    for n in np.flatnonzero(converged.all(axis=1) & (width[:, 0] > 0)):
        own = slice(n * _SEGMENT, (n + 1) * _SEGMENT)
        values = chebvander(2 * (k[own] - low[n]) / width[n] - 1, _SEGMENT_NODES - 1) @ series[n]
        result[own], unsolved[own] = values.reshape(result[own].shape), False
    if unsolved.any():
        result[unsolved] = solve(k[unsolved])
    return result

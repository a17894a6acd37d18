"""A group's block, or a whole response, at many frequencies, in bounded memory and from few solves."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, log, pi

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from ..core.spec import Array, Complexes, Floats
from .modes import Block, Waves

Solver = Callable[[Waves], Block]

_NUMBERS_IN_MEMORY = 4_000_000
# A stretch costs 2% of its points to try. A resonance between its nodes shows in the series's last terms
# unless it is so narrow that it changes no point of the stretch by 1e-8.
_STRETCH = 1024
_STRETCH_NODES = 21
_STRETCH_TOLERANCE = 1e-11


def runs(k: Array, numbers_each: int, most: int = _NUMBERS_IN_MEMORY) -> list[Array]:
    """The wavenumbers in runs short enough to bound the memory that they take."""
    length = max(most // numbers_each, 1)
    return [k[start : start + length] for start in range(0, len(k), length)]


def solve_in_runs(solver: Solver, waves: Waves, numbers_each: int) -> Block:
    parts = runs(waves.k, numbers_each)
    if len(parts) == 1:
        return solver(waves)
    blocks = [solver(replace(waves, k=part)) for part in parts]
    return Block(*map(np.concatenate, zip(*blocks, strict=True)))


def interpolate(solver: Solver, waves: Waves, length: float, tolerance: float) -> Block | None:
    """The block from a Chebyshev series, or None where that saves nothing or misses the tolerance.

    Between the cutoffs of the first two modes, β₁ = c·sin θ and γ₂ = c·cos θ. In θ the block has no
    branch point at either, so the series converges quickly over the whole band. `length` is the group's.
    """
    second = 1 + waves.stride
    if np.iscomplexobj(waves.k) or waves.k.max() >= second or np.ptp(waves.k) < 1e-6:
        return None
    span = second**2 - 1
    angle = np.arcsin(np.sqrt((waves.k**2 - 1) / span))
    middle, half = (angle.max() + angle.min()) / 2, np.ptp(angle) / 2

    def sample(positions: Floats) -> Complexes:
        at = replace(waves, k=np.sqrt(1 + span * np.sin(middle + half * positions) ** 2))
        block = solver(at)
        values = np.concatenate([block.matrix, block.post_currents], axis=1)
        return _rescaled(values, at, 1)

    degree = ceil(-log(tolerance) / np.arcsinh(1.5 / (half * span**0.5 * (1 + length / 2)))) + 1
    values = None
    while 1.5 * degree < len(waves.k):
        positions = np.cos(pi * np.arange(degree + 1) / degree)
        if values is None:
            values = sample(positions)
        else:
            values = np.insert(values, range(1, len(values)), sample(positions[1::2]), axis=0)
        series = np.linalg.solve(chebvander(positions, degree), values.reshape(degree + 1, -1))
        if np.abs(series[-2:]).max() < tolerance:
            dense = chebvander((angle - middle) / half, degree) @ series.view(float)
            dense = _rescaled(dense.view(complex).reshape(len(angle), *values.shape[1:]), waves, -1)
            matrix, currents = np.split(dense, [2 * waves.count], axis=1)
            return Block.of(waves, matrix)._replace(post_currents=currents)
        degree *= 2
    return None


def _rescaled(values: Complexes, waves: Waves, power: int) -> Complexes:
    """In place. Power 1 takes out the amplitudes' √γ, which has a branch point of its own at each cutoff."""
    root = np.tile(np.sqrt(waves.gamma) ** power, 2)
    values *= root[:, None, :]
    values[:, : root.shape[1]] *= (1 / root)[:, :, None]
    return values


def thinned(solve: Callable[[Floats], Complexes], k: Floats) -> Complexes:
    """`solve(k)` for ascending k. Each stretch of a dense sweep comes from a Chebyshev series, if that
    follows every entry, however small, almost to rounding.
    """
    whole = len(k) // _STRETCH * _STRETCH
    if whole < 2 * _STRETCH:
        return solve(k)
    stretches, positions = k[:whole].reshape(-1, _STRETCH), chebpts2(_STRETCH_NODES)
    low, width = stretches[:, :1], np.ptp(stretches, axis=1, keepdims=True)
    samples = solve((low + width * (positions + 1) / 2).ravel())
    result = np.empty((len(k), *samples.shape[1:]), dtype=complex)
    samples = samples.reshape(len(stretches), _STRETCH_NODES, -1)
    series = np.linalg.solve(chebvander(positions, _STRETCH_NODES - 1), samples)
    settled = np.abs(series[:, -3:]).max(axis=1) <= _STRETCH_TOLERANCE * np.abs(samples).min(axis=1)
    left = np.ones(len(k), dtype=bool)
    for n in np.flatnonzero(settled.all(axis=1) & (width[:, 0] > 0)):
        own = slice(n * _STRETCH, (n + 1) * _STRETCH)
        values = chebvander(2 * (k[own] - low[n]) / width[n] - 1, _STRETCH_NODES - 1) @ series[n]
        result[own], left[own] = values.reshape(result[own].shape), False
    if left.any():
        result[left] = solve(k[left])
    return result

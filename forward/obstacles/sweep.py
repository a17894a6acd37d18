"""A group's block at many frequencies, in bounded memory and from few solves."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, log, pi

import numpy as np

from ..spec import Array, Complexes, Floats
from .modes import Block, Waves

Solver = Callable[[Waves], Block]

_NUMBERS_IN_MEMORY = 4_000_000


def runs(k: Array, numbers_each: int, most: int = _NUMBERS_IN_MEMORY) -> list[Array]:
    """The wavenumbers in runs short enough to bound the memory that they take."""
    length = max(most // numbers_each, 1)
    return [k[start : start + length] for start in range(0, len(k), length)]


def solve_in_runs(solver: Solver, waves: Waves, unknowns: int) -> Block:
    parts = runs(waves.k, (unknowns + 1) * (unknowns + 200))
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
        return values * _unscaling(at, values.shape[1])

    degree = ceil(-log(tolerance) / np.arcsinh(1.5 / (half * span**0.5 * (1 + length / 2)))) + 1
    values = None
    while 1.5 * degree < len(waves.k):
        positions = np.cos(pi * np.arange(degree + 1) / degree)
        if values is None:
            values = sample(positions)
        else:
            values = np.insert(values, range(1, len(values)), sample(positions[1::2]), axis=0)
        series = np.linalg.solve(
            np.polynomial.chebyshev.chebvander(positions, degree), values.reshape(degree + 1, -1)
        )
        if np.abs(series[-2:]).max() < tolerance:
            dense = np.polynomial.chebyshev.chebvander((angle - middle) / half, degree) @ series
            dense = dense.reshape(len(angle), *values.shape[1:]) / _unscaling(waves, values.shape[1])
            matrix, currents = np.split(dense, [2 * waves.count], axis=1)
            return Block.of(waves, matrix)._replace(post_currents=currents)
        degree *= 2
    return None


def _unscaling(waves: Waves, rows: int) -> Complexes:
    """Undoes the amplitudes' factor √γ, which has a branch point of its own at each cutoff."""
    root = np.sqrt(np.concatenate([waves.gamma, waves.gamma], axis=1))
    outgoing = np.concatenate([root, np.ones((len(root), rows - root.shape[1]))], axis=1)
    return root[:, None, :] / outgoing[:, :, None]

"""The guide's TEm0 modes, and a group of obstacles described by them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..spec import Array, Complexes, Floats

# A mode exactly at cutoff has no wave amplitude. This moves it by the rounding of the frequency.
_LEAST_GAMMA = 3e-8


def propagation(cutoffs: Array, k: Array) -> Complexes:
    """γ = √(cutoff² − k²), of shape (len(k), len(cutoffs)), for waves exp(−γz).

    A complex k continues the branch of its real part, on which a propagating wave is outgoing.
    """
    column = k[:, None]
    sign = np.where(column.real > cutoffs, -1, 1)
    root = np.sqrt(sign * (cutoffs - column) * (cutoffs + column))
    return np.where(root == 0, _LEAST_GAMMA, root) * np.where(sign < 0, 1j, 1)


def mode_shapes(orders: Array, x: Floats) -> Floats:
    """√(2/π)·sin(mx), of shape (len(x), len(orders))."""
    return np.sqrt(2 / np.pi) * np.sin(np.outer(x, orders))


@dataclass(frozen=True)
class Waves:
    """The first `count` modes at each wavenumber k. A device whose obstacles are all `centred`
    excites only odd m, and the others are left out.
    """

    k: Array
    count: int
    centred: bool

    @property
    def stride(self) -> int:
        return 2 if self.centred else 1

    @cached_property
    def orders(self) -> Array:
        return 1 + self.stride * np.arange(self.count)

    @cached_property
    def gamma(self) -> Complexes:
        return propagation(self.orders, self.k)


class Block(NamedTuple):
    """A group's response to the modes at its near face and then those at its far face, at each k.

    matrix: the scattering matrix. Amplitudes are scaled by √γ, which makes it symmetric.
    post_currents: at the nodes of the group's posts.
    log_characteristic: for complex k, the logarithm of a function without poles whose zeros are the
        poles of `matrix`.
    """

    matrix: Complexes
    post_currents: Complexes
    log_characteristic: Complexes

    @classmethod
    def of(cls, waves: Waves, matrix: Complexes, *systems: Array) -> "Block":
        """A block without posts, whose matrix came from solving `systems`."""
        logs = map(log_determinant, systems if np.iscomplexobj(waves.k) else ())
        return cls(matrix, matrix[:, :0], sum(logs, np.zeros(len(matrix), dtype=complex)))


def log_determinant(matrices: Array) -> Complexes:
    sign, magnitude = np.linalg.slogdet(matrices)
    return np.maximum(magnitude, -1e300) + 1j * np.angle(sign)


def two_sided(reflection: Array, transmission: Array) -> Complexes:
    """The scattering matrix of a group that is the same from either side."""
    rows = np.concatenate([reflection, transmission], -1), np.concatenate([transmission, reflection], -1)
    return np.concatenate(rows, -2)


def diagonal(values: Array) -> Array:
    return values[:, :, None] * np.eye(values.shape[1])

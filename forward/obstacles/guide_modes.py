"""The TEm0 modes of the guide, and the generalised scattering matrix of a group of obstacles.

Lengths and wavenumbers are scaled as in `bodies`. Mode amplitudes are normalised with √γ, so that reciprocity
makes every scattering matrix symmetric.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.spec import Array, Complexes
from .surface_impedance import SkinEffect

# A mode exactly at cutoff has γ = 0 and cannot be normalised. It gets this γ instead, which amounts to
# changing the frequency by its rounding error.
_GAMMA_AT_CUTOFF = 3e-8


def propagation(cutoffs: Array, k: Array) -> Complexes:
    """The propagation constants γ = √(cutoff² − k²) of waves exp(−γz), of shape (len(k), len(cutoffs)).

    For complex k, the root is continued from the real axis at Re k, where a propagating wave is outgoing.
    """
    column = k[:, None]
    sign = np.where(column.real > cutoffs, -1, 1)
    root = np.sqrt(sign * (cutoffs - column) * (cutoffs + column))
    return np.where(root == 0, _GAMMA_AT_CUTOFF, root) * np.where(sign < 0, 1j, 1)


def mode_shapes(orders: Array, x: Array) -> Array:
    """The mode functions √(2/π)·sin(mx), with the `orders` m along a new last axis."""
    return np.sqrt(2 / np.pi) * np.sin(x[..., None] * orders)


@dataclass(frozen=True)
class GuideModes:
    """The first `count` modes of the guide at each wavenumber k.

    If all the obstacles are `centred`, only modes of odd m are excited, and the others are left out. Without
    `skin`, the walls are perfect.
    """

    k: Array
    count: int
    centred: bool
    skin: SkinEffect | None = None

    @property
    def stride(self) -> int:
        """The step in m from one mode to the next."""
        return 2 if self.centred else 1

    @cached_property
    def orders(self) -> Array:
        return 1 + self.stride * np.arange(self.count)

    @cached_property
    def gamma(self) -> Complexes:
        """The propagation constants in the empty guide, of shape (len(k), count)."""
        return self.propagation_in(1.0)

    @cached_property
    def amplitude(self) -> Complexes:
        """The factor √γ, in the `lossless` guide, by which a mode function is divided to give a unit wave."""
        return np.sqrt(self.lossless.gamma)

    @property
    def lossless(self) -> "GuideModes":
        """The same modes in the equivalent guide with perfect, receded walls, rescaled to the width π."""
        return GuideModes(self.skin.wavenumber(self.k), self.count, self.centred) if self.skin else self

    def across(self, x: Array) -> Array:
        """Convert x to the coordinate of the `lossless` guide. The shape is (len(k) or 1, len(x))."""
        if self.skin is None:
            return x[None]
        return np.pi / 2 + (x - np.pi / 2) / self.skin.width_ratio(self.k)[:, None]

    def propagation_in(self, permittivity: complex) -> Complexes:
        """The propagation constants where the guide is filled with a dielectric."""
        gamma = propagation(self.orders, self.lossless.k * permittivity**0.5)
        return gamma / self.skin.width_ratio(self.k)[:, None] if self.skin else gamma

    def count_up_to(self, order: int) -> int:
        """The number of modes whose m is at most `order`."""
        return len(range(1, order + 1, self.stride))

    def first(self, count: int) -> "GuideModes":
        return self if count == self.count else replace(self, count=count)


class ScatteringBlock(NamedTuple):
    """The solution for one group. The first axis of each array is the wavenumber k.

    matrix: the generalised scattering matrix, for the modes at the near face and then those at the far face.
    sources: the current at each node of the group's posts, for each incident mode. If the field inside the
        guide is wanted, these are all the sources of `CurrentSolver.with_sources`.
    log_characteristic: for complex k, the logarithm of a function that has no poles, and whose zeros are the
        poles of `matrix`. It is not computed for real k.
    """

    matrix: Complexes
    sources: Complexes
    log_characteristic: Complexes

    @classmethod
    def of(
        cls, modes: GuideModes, matrix: Complexes, *systems: Array, log_factor: Complexes | float = 0
    ) -> "ScatteringBlock":
        """A block without sources, whose `matrix` came from solving the linear `systems`.

        Its characteristic function is the product of their determinants, times exp(log_factor), a factor that
        cancels the poles of those determinants.
        """
        logs = map(log_determinant, systems if np.iscomplexobj(modes.k) else ())
        return cls(matrix, matrix[:, :0], sum(logs, np.zeros(len(matrix), dtype=complex)) + log_factor)


def log_determinant(matrices: Array) -> Complexes:
    """The complex logarithm of each determinant. It stays finite for a singular matrix."""
    sign, magnitude = np.linalg.slogdet(matrices)
    return np.maximum(magnitude, -1e300) + 1j * np.angle(sign)


def symmetric_matrix(reflection: Array, transmission: Array) -> Complexes:
    """The scattering matrix [[R, T], [T, R]] of a group that is the same from either side."""
    rows = np.concatenate([reflection, transmission], -1), np.concatenate([transmission, reflection], -1)
    return np.concatenate(rows, -2)


def diagonal(values: Array) -> Array:
    """Turn each row of `values` into a diagonal matrix."""
    return values[:, :, None] * np.eye(values.shape[1])

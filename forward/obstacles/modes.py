"""The guide's TEm0 modes, and a group of obstacles described by them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.spec import Array, Complexes
from .skin import Skin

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


def mode_shapes(orders: Array, x: Array) -> Array:
    """√(2/π)·sin(mx), with m along a new last axis."""
    return np.sqrt(2 / np.pi) * np.sin(x[..., None] * orders)


@dataclass(frozen=True)
class Waves:
    """The first `count` modes at each wavenumber k. A device whose obstacles are all `centred`
    excites only odd m, and the others are left out. Without a `skin` the metal is perfect.
    """

    k: Array
    count: int
    centred: bool
    skin: Skin | None = None

    @property
    def stride(self) -> int:
        return 2 if self.centred else 1

    @cached_property
    def orders(self) -> Array:
        return 1 + self.stride * np.arange(self.count)

    @cached_property
    def gamma(self) -> Complexes:
        return self.propagation_in(1.0)

    @cached_property
    def amplitude(self) -> Complexes:
        """What divides a mode's shape to make it a unit wave: √γ in the guide of `perfect`."""
        return np.sqrt(self.perfect.gamma)

    @property
    def perfect(self) -> "Waves":
        """The same modes in the wider guide of perfect walls, scaled to the width π."""
        return Waves(self.skin.wavenumber(self.k), self.count, self.centred) if self.skin else self

    def across(self, x: Array) -> Array:
        """Where x lies in that guide, of shape (len(k) or 1, len(x))."""
        if self.skin is None:
            return x[None]
        return np.pi / 2 + (x - np.pi / 2) / self.skin.widening(self.k)[:, None]

    def propagation_in(self, permittivity: complex) -> Complexes:
        gamma = propagation(self.orders, self.perfect.k * permittivity**0.5)
        return gamma / self.skin.widening(self.k)[:, None] if self.skin else gamma

    def first(self, count: int) -> "Waves":
        return self if count == self.count else replace(self, count=count)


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

    def times(self, log_factor: Complexes | float) -> "Block":
        """With its characteristic function multiplied by a factor that cancels further poles."""
        return self._replace(log_characteristic=self.log_characteristic + log_factor)


def log_determinant(matrices: Array) -> Complexes:
    sign, magnitude = np.linalg.slogdet(matrices)
    return np.maximum(magnitude, -1e300) + 1j * np.angle(sign)


def two_sided(reflection: Array, transmission: Array) -> Complexes:
    """The scattering matrix of a group that is the same from either side."""
    rows = np.concatenate([reflection, transmission], -1), np.concatenate([transmission, reflection], -1)
    return np.concatenate(rows, -2)


def diagonal(values: Array) -> Array:
    return values[:, :, None] * np.eye(values.shape[1])

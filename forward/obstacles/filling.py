"""What dielectric slabs add to the empty guide, mode by mode.

A slab fills the cross-section, so it couples no modes. Each face sends out a wave in answer to those that
fall on the faces from outside. With γ′ = √(m² − εk²), s = sinh(γ′t)/γ′ and D = 2γ·cosh γ′t + (γ² + γ′²)·s,
a slab reflects (γ² − γ′²)·s/D and passes 2γ/D, of which the empty guide has passed exp(−γt) already.
Let T join all the faces, echoes included, and let e(z) hold the waves that a source at z sends to them.
Then the Green function gains Σ_m φ_m(x) φ_m(x′) e(z)ᵀ T e(z′) / 2γ.
"""

from collections.abc import Sequence
from math import pi, sqrt
from typing import NamedTuple

import numpy as np

from ..core.spec import Array, Complexes, Floats
from .bodies import Body, refractive_index
from .modes import Waves, log_determinant
from .quadrature import Panel, Ring


class Echo(NamedTuple):
    """The slabs' additions, at each k.

    green: to the Green function between the nodes.
    fields: to the field at each node from each mode of the near and then the far plane.
    matrix: to the scattering matrix between those planes.
    log_factor: the logarithm of a function that cancels the poles of all three.
    """

    green: Complexes
    fields: Complexes
    matrix: Complexes
    log_factor: Complexes


class Filling:
    """The `slabs` of a group, and the modes of `orders` that join them to the nodes of its metal.

    The nodes are those of `pieces` that are `kept`.
    """

    def __init__(
        self, slabs: Sequence[Body], pieces: Sequence[Ring | Panel], kept: Array, orders: Array, k_max: float
    ) -> None:
        self.slabs, self.count = sorted(slabs, key=lambda slab: slab.z), len(orders)
        self.faces = np.array([(slab.near, slab.far) for slab in self.slabs]).ravel()
        self.middles = np.repeat([slab.z for slab in self.slabs], 2)
        self.outward = np.tile([-1, 1], len(slabs))
        self.resonant = np.count_nonzero(orders < 1.01 * k_max * refractive_index(slabs))
        self.nodes = np.concatenate([np.empty(0, complex), *(piece.points for piece in pieces)])[kept]
        none = np.empty((len(orders), len(self.faces), 0), complex)
        self._static = np.concatenate([none, *(self._mean_modes(p, orders) for p in pieces)], 2)[..., kept]
        # Near its cutoff a mode's term must cancel the empty guide's, which is taken at the nodes.
        low = orders[orders < k_max + 1]
        self._static[: len(low)] = self._modes_at(self.nodes, low)

    @property
    def nbytes(self) -> int:
        return self._static.nbytes

    def _paths(self, z: Floats) -> tuple[Floats, Array]:
        """The distance from each face to each z, and whether the face looks that way.

        A difference may move metal a little into a slab that it touches, so the mid-plane decides.
        """
        seen = (z > self.middles[:, None]) == (self.outward[:, None] > 0)
        return seen * self.outward[:, None] * (z - self.faces[:, None]), seen

    def _modes_at(self, points: Complexes, orders: Array) -> Complexes:
        """exp(m·(jx − distance)), of shape (modes, faces, points)."""
        distance, seen = self._paths(points.imag)
        return seen * np.exp(orders[:, None, None] * (1j * points.real - distance))

    def _mean_modes(self, piece: Ring | Panel, orders: Array) -> Complexes:
        """The same averaged over each node's current, since high modes vary between the nodes."""
        points, spread = piece.subsamples(orders[-1])
        return self._modes_at(points, orders) @ spread

    def respond(self, waves: Waves, near: float, far: float) -> Echo:
        every = waves.first(self.count)
        joined, log_factor = self._joined_faces(every)
        gamma, own = every.gamma[:, :, None, None], slice(waves.count)
        to_ports = np.stack([self.faces - near, far - self.faces], axis=1)
        ports = np.exp(-gamma[:, own] * to_ports) * (self.outward[:, None] == [-1, 1])
        answers = joined[:, own] @ ports
        sources = self._sources(every)
        flat = (len(waves.k), self.count * len(self.faces), len(self.nodes))
        green = sources.reshape(flat).mT @ (joined @ sources).reshape(flat) / 2
        fields = (sources[:, own].mT @ answers).transpose(0, 2, 3, 1)
        matrix = np.einsum("kmij,mn->kimjn", ports.mT @ answers, np.eye(waves.count))
        size = 2 * waves.count
        return Echo(green, fields.reshape(*flat[::2], size), matrix.reshape(-1, size, size), log_factor)

    def _sources(self, waves: Waves) -> Complexes:
        """φ_m(x)·e(z)/√γ, of shape (len(k), modes, faces, nodes). Only the static part needs averaging."""
        orders, gamma = waves.orders[:, None, None], waves.gamma[:, :, None, None]
        shapes: Array = self._static.imag
        if waves.skin:
            shift = (waves.across(self.nodes.real) - self.nodes.real)[:, None, None, :]
            shapes = shapes + orders * shift * self._static.real
        scale = sqrt(2 / pi) / waves.amplitude[:, :, None, None]
        return scale * shapes * np.exp((orders - gamma) * self._paths(self.nodes.imag)[0])

    def _joined_faces(self, waves: Waves) -> tuple[Complexes, Complexes]:
        """T, of shape (len(k), modes, faces, faces), and the logarithm of its denominator."""
        size = len(self.faces)
        alone = np.zeros((*waves.gamma.shape, size, size), dtype=complex)
        logs = np.zeros_like(waves.gamma)
        for face, slab in zip(range(0, size, 2), self.slabs, strict=True):
            alone[:, :, face : face + 2, face : face + 2], log_denominator = _one_slab(slab, waves)
            logs += log_denominator
        if size > 2:
            number = np.arange(size)
            facing = (number[:, None] < number) & (self.outward[:, None] > self.outward)
            gaps = facing * (self.faces - self.faces[:, None])
            onward = facing * np.exp(-waves.gamma[:, :, None, None] * gaps)
            loop = np.eye(size) - alone @ (onward + onward.mT)
            alone, logs = np.linalg.solve(loop, alone), logs + log_determinant(loop)
        return alone, logs[:, : self.resonant].sum(axis=1)


def _one_slab(slab: Body, waves: Waves) -> tuple[Complexes, Complexes]:
    """Its part of T without echoes, and ln D."""
    gamma, inside = waves.gamma, waves.propagation_in(slab.permittivity)
    if slab.kind == "half-space":
        return np.multiply.outer((gamma - inside) / (gamma + inside), [[1, 0], [0, 0]]), 0 * gamma
    # Either root serves, and the decaying one cannot overflow.
    inside = np.where(inside.real < 0, -inside, inside)
    crossing = np.exp(-inside * slab.thickness)
    sinh = -np.expm1(-2 * inside * slab.thickness) / (2 * inside)
    denominator = gamma * (1 + crossing**2) + (gamma**2 + inside**2) * sinh
    reflected = (gamma**2 - inside**2) * sinh / denominator
    passed = 2 * gamma * crossing / denominator - np.exp(-gamma * slab.thickness)
    matrix = np.multiply.outer(reflected, np.eye(2)) + np.multiply.outer(passed, 1 - np.eye(2))
    return matrix, np.log(denominator) + inside * slab.thickness

"""Adds dielectric slabs to the Green function of the empty guide, mode by mode.

A slab fills the cross-section, so it does not couple modes. In a guide with propagation constant γ, a slab of
thickness t and permittivity ε has

    γ′ = √(m² − εk²),    s = sinh(γ′t)/γ′,    D = 2γ·cosh γ′t + (γ² + γ′²)·s.

It reflects (γ² − γ′²)·s/D and transmits 2γ/D, of which exp(−γt) is already in the empty guide's Green
function. Let the matrix T give the extra waves that leave all the slabs' faces per wave incident on each,
including multiple reflections between slabs. Let e(z) hold the waves that a source at z sends to those faces.
The Green function then gains Σ_m φ_m(x) φ_m(x′) e(z)ᵀ T e(z′) / 2γ.
"""

from collections.abc import Sequence
from math import pi, sqrt
from typing import NamedTuple

import numpy as np

from ..core.spec import Array, Complexes, Floats
from .bodies import Body, refractive_index
from .guide_modes import GuideModes, log_determinant
from .quadrature import Panel, Ring


class SlabTerms(NamedTuple):
    """What the slabs add to a group's equations. The first axis of each array is the wavenumber k.

    green: is added to the Green function between the nodes.
    fields: is added to the field at each node due to each mode incident on the near and then the far face.
    matrix: is added to the scattering matrix between those faces.
    log_factor: is the logarithm of a function that cancels the poles of the other three.
    by_port, by_node: are the extra waves from the slabs' faces, of shape (len(k), modes, faces, causes).
        Their causes are the same mode entering by the near and the far face, and the current at each node.
    """

    green: Complexes
    fields: Complexes
    matrix: Complexes
    log_factor: Complexes
    by_port: Complexes
    by_node: Complexes

    def face_waves(self, currents: Array, modes: GuideModes) -> Complexes:
        """The field of the extra waves in `modes`, of shape (len(k), faces × modes, incident modes).

        `currents` are those at the nodes, for each incident mode.
        """
        by_node = self.by_node[:, : modes.count] / modes.amplitude[:, :, None, None]
        waves = -0.5 * np.ascontiguousarray(by_node.swapaxes(1, 2)) @ currents[:, None]
        incident = self.by_port.shape[1]
        for mode in range(min(incident, modes.count)):
            waves[:, :, mode, mode::incident] += self.by_port[:, mode] / modes.amplitude[:, mode, None, None]
        return waves.reshape(len(waves), -1, 2 * incident)


class SlabLoading:
    """The `slabs` of one group, coupled to its metal by the guide modes of the given `orders`.

    `kept` marks the nodes of `pieces` that remain after symmetry.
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
        # Near its cutoff, a mode's term must cancel a large term of the empty guide. That term is sampled at
        # the nodes, so the low modes are sampled there too, and not averaged.
        low = orders[orders < k_max + 1]
        self._static[: len(low)] = self._modes_at(self.nodes, low)
        self.nbytes = self._static.nbytes

    def _paths(self, z: Floats) -> tuple[Floats, Array]:
        """The distance from each face to each z, and whether z is on the side to which that face points.

        A finite difference may move metal slightly into a slab that it touches, so the side is judged from
        the slab's mid-plane.
        """
        seen = (z > self.middles[:, None]) == (self.outward[:, None] > 0)
        return seen * self.outward[:, None] * (z - self.faces[:, None]), seen

    def _modes_at(self, points: Complexes, orders: Array) -> Complexes:
        """The static (k = 0) mode fields exp(m·(jx − distance)), of shape (modes, faces, points)."""
        distance, seen = self._paths(points.imag)
        return seen * np.exp(orders[:, None, None] * (1j * points.real - distance))

    def _mean_modes(self, piece: Ring | Panel, orders: Array) -> Complexes:
        """`_modes_at` averaged over each node's current, because high modes vary between the nodes."""
        points, spread = piece.subsamples(orders[-1])
        return self._modes_at(points, orders) @ spread

    def terms(self, modes: GuideModes, near: float, far: float) -> SlabTerms:
        """The slabs' terms for a group whose outer faces are at z = `near` and z = `far`."""
        all_modes = modes.first(self.count)
        face_matrix, log_factor = self._face_matrix(all_modes)
        gamma, own = all_modes.gamma[:, :, None, None], slice(modes.count)
        to_ports = np.stack([self.faces - near, far - self.faces], axis=1)
        ports = np.exp(-gamma[:, own] * to_ports) * (self.outward[:, None] == [-1, 1])
        scattered = face_matrix[:, own] @ ports
        sources = self._sources(all_modes)
        flat = (len(modes.k), self.count * len(self.faces), len(self.nodes))
        by_node = face_matrix @ sources
        green = sources.reshape(flat).mT @ by_node.reshape(flat) / 2
        fields = (sources[:, own].mT @ scattered).transpose(0, 2, 3, 1)
        matrix = np.einsum("kmij,mn->kimjn", ports.mT @ scattered, np.eye(modes.count))
        size = 2 * modes.count
        fields, matrix = fields.reshape(*flat[::2], size), matrix.reshape(-1, size, size)
        return SlabTerms(green, fields, matrix, log_factor, scattered, by_node)

    def _sources(self, modes: GuideModes) -> Complexes:
        """φ_m(x)·e(z)/√γ, of shape (len(k), modes, faces, nodes).

        It is the precomputed static field times a smooth factor, which needs no averaging.
        """
        orders, gamma = modes.orders[:, None, None], modes.gamma[:, :, None, None]
        shapes: Array = self._static.imag
        if modes.skin:
            shift = (modes.across(self.nodes.real) - self.nodes.real)[:, None, None, :]
            shapes = shapes + orders * shift * self._static.real
        scale = sqrt(2 / pi) / modes.amplitude[:, :, None, None]
        return scale * shapes * np.exp((orders - gamma) * self._paths(self.nodes.imag)[0])

    def _face_matrix(self, modes: GuideModes) -> tuple[Complexes, Complexes]:
        """The matrix T, of shape (len(k), modes, faces, faces), and the logarithm of its denominator."""
        size = len(self.faces)
        alone = np.zeros((*modes.gamma.shape, size, size), dtype=complex)
        logs = np.zeros_like(modes.gamma)
        for face, slab in zip(range(0, size, 2), self.slabs, strict=True):
            alone[:, :, face : face + 2, face : face + 2], log_denominator = _one_slab(slab, modes)
            logs += log_denominator
        if size > 2:
            number = np.arange(size)
            facing = (number[:, None] < number) & (self.outward[:, None] > self.outward)
            gaps = facing * (self.faces - self.faces[:, None])
            forward = facing * np.exp(-modes.gamma[:, :, None, None] * gaps)
            loop = np.eye(size) - alone @ (forward + forward.mT)
            alone, logs = np.linalg.solve(loop, alone), logs + log_determinant(loop)
        return alone, logs[:, : self.resonant].sum(axis=1)


def _one_slab(slab: Body, modes: GuideModes) -> tuple[Complexes, Complexes]:
    """The 2 × 2 part of T for one slab or half-space alone, and ln D."""
    gamma, inside = modes.gamma, modes.propagation_in(slab.permittivity)
    if slab.kind == "half-space":
        return np.multiply.outer((gamma - inside) / (gamma + inside), [[1, 0], [0, 0]]), 0 * gamma
    reflected, transmitted, log_denominator = slab_waves(gamma, inside, slab.thickness)
    transmitted -= np.exp(-gamma * slab.thickness)
    matrix = np.multiply.outer(reflected, np.eye(2)) + np.multiply.outer(transmitted, 1 - np.eye(2))
    return matrix, log_denominator


def slab_waves(gamma: Complexes, inside: Complexes, thickness: Floats | float) -> tuple[Complexes, ...]:
    """The reflection and the transmission of a slab in which γ′ is `inside`, and ln D."""
    # The result is the same for either sign of γ′, and the decaying sign cannot overflow.
    inside = np.where(inside.real < 0, -inside, inside)
    crossing = np.exp(-inside * thickness)
    sinh = -np.expm1(-2 * inside * thickness) / (2 * inside)
    denominator = gamma * (1 + crossing**2) + (gamma**2 + inside**2) * sinh
    reflected = (gamma**2 - inside**2) * sinh / denominator
    return reflected, 2 * gamma * crossing / denominator, np.log(denominator) + inside * thickness

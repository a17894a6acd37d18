"""The sources of the field inside the guide, and the modal waves that they launch.

The field is that of the waves from the two ends in an empty guide, plus the waves that each group scatters. A
current σ at (x′, z′) launches −σ·φ_m(x′)/2γ_m both ways in each mode. Each face of a slab launches one extra
wave outwards (`slabs`), and the sum is then the field everywhere outside the slabs. Lengths are scaled as in
`bodies`.
"""

from collections.abc import Sequence
from math import pi, sqrt
from typing import NamedTuple

import numpy as np

from ..core.spec import Array, Complexes, Floats
from .bodies import Body
from .discretisation import GroupMethod
from .guide_modes import GuideModes
from .mesh import Mesh
from .surface_currents import current_nodes


class Launched(NamedTuple):
    """The waves that start on the planes `z`, of shape (planes, 2, len(k), modes): forward, then backward."""

    z: Floats
    waves: Complexes


class Probe(NamedTuple):
    """A reading of the field at some of a solve's wavenumbers, whose indices are `rows`.

    The reading is Σ weights·waves, over the forward and backward waves of each mode on the plane `z`. The
    `weights` have the shape (2, len(rows), modes).
    """

    rows: Array
    z: Floats
    weights: Complexes


class GroupSources:
    """Where the sources of a group lie, with its `shape` moved by `origin` along the guide.

    Their strengths are the `sources` of the group's scattering block.
    """

    def __init__(self, shape: Sequence[Body], origin: float, method: GroupMethod, centred: bool) -> None:
        assert isinstance(method.orders, Mesh)
        self.nodes = current_nodes(shape, method.orders, centred) + 1j * origin
        slabs = sorted((body for body in shape if body.is_dielectric), key=lambda slab: slab.z)
        self.faces = origin + np.array([slab.faces for slab in slabs]).ravel()
        self.middles = origin + np.repeat([slab.z for slab in slabs], 2)
        # A near face launches a backward wave, whose index is 1, and a far face a forward one.
        self.directions = np.tile([1, 0], len(slabs))

    def launched(self, modes: GuideModes, strengths: Complexes) -> list[Launched]:
        """The waves in `modes` from sources of these `strengths`, of shape (len(k), sources)."""
        currents, extra = np.split(strengths, [len(self.nodes)], axis=1)
        parts = []
        if len(self.nodes):
            order = np.argsort(self.nodes.imag)
            planes, starts = np.unique(self.nodes.imag[order], return_index=True)
            waves = np.add.reduceat((currents.T[:, :, None] * self._by_current(modes))[order], starts)
            parts.append(Launched(planes, np.stack([waves, waves], axis=1)))
        if count := len(self.faces):
            waves = np.zeros((count, 2, *modes.gamma.shape), dtype=complex)
            by_face = extra.reshape(len(extra), count, -1).swapaxes(0, 1)
            waves[np.arange(count), self.directions] = by_face[:, :, : modes.count]
            parts.append(Launched(self.faces, waves))
        return parts

    def readings(self, modes: GuideModes, probe: Probe, sources: Complexes) -> Complexes:
        """The probe's reading of the scattered field, of shape (len(k), incident modes).

        `modes` and the block's `sources` are those at the probe's own wavenumbers.
        """
        currents, extra = np.split(sources, [len(self.nodes)], axis=1)
        planes, index = np.unique(self.nodes.imag, return_inverse=True)
        distance = (probe.z - planes[:, None])[:, :, None]
        arriving = np.where(distance > 0, *probe.weights) * np.exp(-modes.gamma * np.abs(distance))
        total = np.einsum("nk,kni->ki", (arriving[index] * self._by_current(modes)).sum(axis=2), currents)
        if count := len(self.faces):
            # A finite difference may move a face past a probe on it, so the side is judged from the middle.
            outward = 1 - 2 * self.directions[:, None]
            seen = outward * (probe.z - self.middles[:, None]) > 0
            distance = (seen * outward * (probe.z - self.faces[:, None]))[:, :, None]
            arriving = seen[:, :, None] * probe.weights[self.directions] * np.exp(-modes.gamma * distance)
            extra = extra.reshape(len(extra), count, -1, extra.shape[2])[:, :, : modes.count]
            total += np.einsum("fkm,kfmi->ki", arriving, extra)
        return total

    def _by_current(self, modes: GuideModes) -> Complexes:
        """The wave −φ_m(x′)/2γ_m from a unit current at each node, of shape (nodes, len(k), modes)."""
        x = self.nodes.real
        angles = x[:, None, None] * modes.orders
        shapes: Array = np.sin(angles)
        if modes.skin:
            # The walls recede so little that the first order is enough, which saves a complex sine.
            shapes = shapes + (modes.across(x) - x).T[:, :, None] * (modes.orders * np.cos(angles))
        return shapes * (-sqrt(0.5 / pi) / modes.amplitude**2)


class GuideWaves:
    """The sum of launched waves at any z between the outermost planes, however many those are.

    One pass in each direction adds up the waves on every plane. Only decaying exponentials appear.
    """

    def __init__(self, modes: GuideModes, parts: Sequence[Launched]) -> None:
        self.modes = modes
        planes, waves = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(planes)
        self._planes = planes[order]
        self._forward, self._backward = waves[order].swapaxes(0, 1)
        steps = np.exp(-modes.gamma * np.diff(self._planes)[:, None, None])
        for n in range(len(steps)):
            self._forward[n + 1] += steps[n] * self._forward[n]
            self._backward[-n - 2] += steps[-n - 1] * self._backward[-n - 1]

    def at(self, rows: Array, z: Floats, count: int | None = None) -> Complexes:
        """The forward and backward waves of the first `count` modes, or of all, of shape (2, …, modes).

        `rows` index k, and broadcast with `z`.
        """
        after, gamma = np.searchsorted(self._planes, z), self.modes.gamma[rows, :count]
        forward = self._forward[after - 1, rows, :count] * np.exp(
            -gamma * (z - self._planes[after - 1])[..., None]
        )
        backward = self._backward[after, rows, :count] * np.exp(-gamma * (self._planes[after] - z)[..., None])
        return np.array([forward, backward])

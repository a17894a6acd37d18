"""Derivatives of the capacitance matrix (over ε₀) from the solved field alone.

By Hadamard's formula, moving a circle's surface outwards by δ(θ) changes the matrix by

    ∮ δ (ε_circle − ε) (E_t E_t + (ε/ε_circle) E_n E_n) ds,

with E just outside it; for metal this is ε ∮ δ E_n E_n ds. The derivative by a permittivity is ∫ E·E over
that dielectric.
"""

from functools import cached_property

import numpy as np

from ..core.spec import Floats
from .field import Field

# Samples round a circle beyond those that integrate the squared field exactly.
_SPARE_SAMPLES = 16


class Gradient:
    """Each property ends in the two axes of the matrix."""

    def __init__(self, field: Field) -> None:
        self.field, self.section = field, field.section

    @cached_property
    def _normals(self) -> Floats:
        samples = 2 * self.field.harmonics.shape[1] + _SPARE_SAMPLES
        return np.exp(2j * np.pi / samples * np.arange(samples))

    @cached_property
    def _surface_fields(self) -> tuple[Floats, Floats]:
        """The normal and tangential fields as (circle, 2, sample, conductor), plain and weighted."""
        section, samples = self.section, len(self._normals)
        amplitudes = self.field.harmonics * np.sqrt(np.arange(self.field.harmonics.shape[1]))[:, None]
        amplitudes[: section.conductors, 0] = self.field.harmonics[: section.conductors, 0] / 2
        # r E_n = (1 + κ) Re and r E_t = (1 − κ) Im of this sum.
        summed = np.fft.ifft(amplitudes, samples, axis=1, norm="forward")
        fields = np.stack([summed.real, summed.imag], axis=1)
        kappa = section.contrast
        weights = 4 * np.pi / samples * section.eps_r[0] * kappa / section.radii * [1 + kappa, 1 - kappa]
        return fields, fields * weights.T[..., None, None]

    def _by_motion(self, outwards: Floats) -> Floats:
        """The change due to each circle, for surface motions that broadcast to (circle, sample)."""
        fields, weighted = self._surface_fields
        return ((weighted * outwards[..., None, :, None]).swapaxes(-1, -2) @ fields).sum(axis=-3)

    @cached_property
    def by_circle(self) -> dict[str, Floats]:
        """By the `x`, `y` and `radius` of each circle."""
        normals = self._normals
        motions = np.array([normals.real, normals.imag, np.ones(len(normals))])
        return dict(zip(("x", "y", "radius"), self._by_motion(motions[:, None]), strict=True))

    @cached_property
    def by_wall(self) -> dict[str, Floats]:
        """By the `width` and `height` of a shield without slots.

        A conformal map leaves capacitance unchanged, and both z → z + δz and z → z + δF′(z) keep the
        shield a rectangle. So each moves the walls by just enough to undo its effect on the circles.
        """
        section, lattice = self.section, self.field.lattice
        surface = section.centres[:, None] + section.radii[:, None] * self._normals
        flows = np.array([surface, lattice.slope_series(surface, 0.0, 1)[..., 0]])
        by_scale, by_flow = self._by_motion((flows / self._normals).real).sum(axis=1)
        at_right, at_top = lattice.wall_slopes
        right, top = at_right.real, at_top.imag
        determinant = section.width * top - section.height * right
        return {
            "width": (section.height * by_flow - top * by_scale) / determinant,
            "height": (right * by_scale - section.width * by_flow) / determinant,
        }

    @cached_property
    def by_permittivity(self) -> Floats:
        """By the filling's, then by each hole's."""
        section, field = self.section, self.field
        holes = slice(section.conductors, None)
        inner = (1 - section.contrast[holes, None, None]) * field.harmonics[holes, 1:]
        by_holes = np.pi * (inner.conj().swapaxes(1, 2) @ inner).real
        elsewhere = field.outside_energy + np.tensordot(section.eps_r[1:], by_holes, 1)
        return np.concatenate([[(field.capacitance - elsewhere) / section.eps_r[0]], by_holes])

    @property
    def by_recession(self) -> Floats:
        """By the depth to which every metal surface recedes, for a section in air without slots."""
        circles, walls = self.by_circle, self.by_wall
        by_conductors = (circles["x"] + circles["y"] - circles["radius"]).sum(axis=0)
        return by_conductors + 2 * (walls["width"] + walls["height"])

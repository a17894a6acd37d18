"""Sensitivities of the capacitance matrix (divided by ε₀), computed from the solved field alone.

By Hadamard's formula for shape derivatives, moving a circle's surface outwards by δ(θ) changes the matrix by

    ∮ δ (ε_circle − ε) (E_t E_t + (ε/ε_circle) E_n E_n) ds,

where ε is the filling's permittivity, and E_t and E_n are the tangential and normal fields just outside the
circle. For metal this becomes ε ∮ δ E_n E_n ds. The derivative by a permittivity is ∫ E·E over that
dielectric.
"""

from functools import cached_property

import numpy as np

from ..core.spec import Floats
from .galerkin import FieldSolution

# A circle gets this many more samples than are needed to integrate the squared field exactly.
_SPARE_SAMPLES = 16


class CapacitanceGradient:
    """The derivatives of one solved field's capacitance. The matrix is the last two axes of each result."""

    def __init__(self, field: FieldSolution) -> None:
        self.field, self.section = field, field.section
        samples = 2 * field.harmonics.shape[1] + _SPARE_SAMPLES
        self._normals = np.exp(2j * np.pi / samples * np.arange(samples))

    @cached_property
    def _surface_fields(self) -> tuple[Floats, Floats]:
        """The normal and tangential fields round each circle, without and with the weights of the integral.

        Both arrays have shape (circles, 2, samples, conductors).
        """
        section, samples = self.section, len(self._normals)
        amplitudes = self.field.harmonics * np.sqrt(np.arange(self.field.harmonics.shape[1]))[:, None]
        amplitudes[: section.conductors, 0] = self.field.harmonics[: section.conductors, 0] / 2
        # r·E_n is (1 + κ) times the real part of this sum, and r·E_t is (1 − κ) times its imaginary part.
        summed = np.fft.ifft(amplitudes, samples, axis=1, norm="forward")
        fields = np.stack([summed.real, summed.imag], axis=1)
        kappa = section.contrast
        weights = 4 * np.pi / samples * section.eps_r[0] * kappa / section.radii * [1 + kappa, 1 - kappa]
        return fields, fields * weights.T[..., None, None]

    def _by_displacement(self, outwards: Floats) -> Floats:
        """The change due to each circle, for an outward displacement of each sample on its surface."""
        fields, weighted = self._surface_fields
        return ((weighted * outwards[..., None, :, None]).swapaxes(-1, -2) @ fields).sum(axis=-3)

    @cached_property
    def by_circle(self) -> dict[str, Floats]:
        """The derivatives by the `x`, `y` and `radius` of each circle."""
        displacements = np.array([self._normals.real, self._normals.imag, np.ones(len(self._normals))])
        return dict(zip(("x", "y", "radius"), self._by_displacement(displacements[:, None]), strict=True))

    @cached_property
    def by_wall(self) -> dict[str, Floats]:
        """The derivatives by the `width` and `height` of a shield without slots.

        A conformal map leaves capacitance unchanged, and the maps z → z + δ·z and z → z + δ·F′(z) both keep
        the shield a rectangle (F is in `image_sum`). For each map, the effect of moving the walls must
        therefore cancel the known effect of moving the circles. That gives two equations for the two
        derivatives.
        """
        section, image_sum = self.section, self.field.image_sum
        surface = section.centres[:, None] + section.radii[:, None] * self._normals
        flows = np.array([surface, image_sum.derivative_series(surface, 0.0, 1)[..., 0]])
        by_scale, by_flow = self._by_displacement((flows / self._normals).real).sum(axis=1)
        at_right, at_top = image_sum.wall_derivatives
        right, top = at_right.real, at_top.imag
        determinant = section.width * top - section.height * right
        return {
            "width": (section.height * by_flow - top * by_scale) / determinant,
            "height": (right * by_scale - section.width * by_flow) / determinant,
        }

    @cached_property
    def by_permittivity(self) -> Floats:
        """The derivatives by the filling's permittivity, then by each hole's."""
        section, field = self.section, self.field
        holes = slice(section.conductors, None)
        inner = (1 - section.contrast[holes, None, None]) * field.harmonics[holes, 1:]
        by_holes = np.pi * (inner.conj().swapaxes(1, 2) @ inner).real
        elsewhere = field.outside_energy + np.tensordot(section.eps_r[1:], by_holes, 1)
        return np.concatenate([[(field.capacitance - elsewhere) / section.eps_r[0]], by_holes])

    @property
    def by_recession(self) -> Floats:
        """The derivative by the depth to which all metal recedes, for a section in air without slots."""
        circles, walls = self.by_circle, self.by_wall
        by_conductors = (circles["x"] + circles["y"] - circles["radius"]).sum(axis=0)
        return by_conductors + 2 * (walls["width"] + walls["height"])

"""S parameters of coupled-line resonators fed by two taps, by modal analysis, with exact derivatives.

The lines are shorted at height 0 and open at height l. Per radian of free-space phase, and relative to the
ports' impedance, they have the series impedance matrix jL and the shunt admittance matrix jC. The modes are
the eigenvectors of LC. A current J into a tap at height h gives each mode a voltage proportional to

    J·[sin βx₁ cos βx₂ + tan βl sin βx sin βh],   where x₁ and x₂ are the lesser and the greater of x and h.

The first term is called direct here, and the second resonant. The resonant term's amplitude is solved for as
an unknown, so that nothing is infinite at a resonance. A capacitance matrix Cₑ at the open end draws the
currents jk·Cₑ·V there, which changes only those amplitudes.

The derivatives follow from reciprocity. With the fields that unit waves into ports i and j excite, dSᵢⱼ =
(jk/2) [∫ (Iᵢᵀ dL Iⱼ − Vᵢᵀ dC Vⱼ) dx − Vᵢ(l)ᵀ dCₑ Vⱼ(l)].
"""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..core.spec import Array, Floats

# That integral is split at the taps. Each interval gets one Gauss node for each radian, plus this many.
_EXTRA_NODES = 7


class Resonators:
    """The solution for a unit wave into each port. `s` has the shape (frequency, port, port).

    inductance: L, as (frequency or 1, conductor, conductor).
    capacitance: C, as (conductor, conductor).
    wavenumber: the free-space wavenumbers, in rad/m.
    conductors, heights: the conductor of each tap, and its height in metres.
    end: Cₑ, as (conductor, conductor), or None for an ideal open end.

    To solve several designs at once, give C, the length, the heights and Cₑ a first axis like the
    wavenumbers'. Only `s` and `determinant` serve then.
    """

    def __init__(
        self,
        inductance: Array,
        capacitance: Array,
        wavenumber: Floats,
        length: Floats | float,
        conductors: list[int],
        heights: Floats,
        end: Floats | None,
    ) -> None:
        self._wavenumber, self._length, self._capacitance = wavenumber, length, capacitance
        self._conductors, self._heights = conductors, heights
        self._inductance, self._end = inductance, end
        squares, self._shapes = np.linalg.eig(inductance @ capacitance)
        index = np.sqrt(squares + 0j)
        self._beta = wavenumber[:, None] * index
        self._current_shapes = 1j * np.linalg.solve(inductance, self._shapes) * index[:, None]
        # The amplitude of each mode for a unit current into each tap.
        self._drive = 1j * np.linalg.solve(self._shapes, inductance[:, :, conductors]) / index[..., None]

        # The unknowns are the two taps' currents, then each mode's resonant amplitude.
        count, at_taps = capacitance.shape[-1], self._shapes[:, conductors]
        sines, phase = np.sin(self._beta[..., None] * heights[..., None, :]), self._beta * np.c_[length]
        matrix = np.zeros((len(wavenumber), count + 2, count + 2), dtype=complex)
        direct = self._direct_term(heights)[0] * self._drive[:, None]
        matrix[:, :2, :2] = np.eye(2) + (at_taps[..., None] * direct).sum(axis=2)
        matrix[:, :2, 2:] = at_taps * sines.swapaxes(1, 2)
        matrix[:, 2:, :2] = -np.sin(phase)[..., None] * self._drive * sines
        matrix[:, 2:, 2:] = np.cos(phase)[..., None] * np.eye(count)
        if end is not None:
            load = 1j * wavenumber[:, None, None] * np.linalg.solve(self._current_shapes, end @ self._shapes)
            matrix[:, 2:, :2] -= load @ (np.cos(phase)[..., None] * self._drive * sines)
            matrix[:, 2:, 2:] -= load * np.sin(phase)[:, None]
        self._matrix, solved = matrix, np.linalg.solve(matrix, 2 * np.eye(count + 2, 2)[None])
        self._tap_currents, self._resonant_amplitudes = solved[:, :2], solved[:, 2:]
        self.s: Array = np.eye(2) - self._tap_currents

    def determinant(self) -> Array:
        """The determinant of the equations at each frequency. Its zeros are the poles of S."""
        return np.linalg.det(self._matrix)

    def _direct_term(self, x: Floats) -> tuple[Array, Array]:
        """The direct term sin βx₁ cos βx₂ and its derivative in βx, each as (frequency, x, mode, tap).

        The derivative jumps at a tap, where the mean of its two sides is returned.
        """
        beta, x, heights = self._beta[:, None, :, None], x[..., None, None], self._heights[..., None, None, :]
        above, sine, cosine = np.sign(x - heights), np.sin(beta * x), np.cos(beta * x)
        at_tap = np.sin(beta * heights), np.cos(beta * heights)
        upper, lower = (1 + above) / 2 * at_tap[0], (1 - above) / 2 * at_tap[1]
        return upper * cosine + lower * sine, lower * cosine - upper * sine

    def _modal_voltages(self, x: Floats) -> tuple[Array, Array]:
        """The modes' voltages and their derivatives in βx, each as (frequency, x, mode, excited port)."""
        phase = (self._beta[:, None] * x[:, None])[..., None]
        voltage, derivative = (
            np.einsum("fxmt,ftp->fxmp", direct * self._drive[:, None], self._tap_currents)
            + resonant * self._resonant_amplitudes[:, None]
            for direct, resonant in zip(self._direct_term(x), (np.sin(phase), np.cos(phase)), strict=True)
        )
        return voltage, derivative

    def ds_dmatrices(self) -> tuple[Array, Array]:
        """∂S/∂L and ∂S/∂C, as (frequency, port, port, conductor, conductor)."""
        ends, positions, weights = [0.0, *np.unique(self._heights), self._length], [], []
        for low, high in zip(ends, ends[1:], strict=False):
            nodes, unit_weights = leggauss(
                _EXTRA_NODES + math.ceil(np.abs(self._beta).max() * abs(high - low))
            )
            positions.append(low + (high - low) * (nodes + 1) / 2)
            weights.append(unit_weights * (high - low) / 2)
        scale = 0.5j * self._wavenumber[:, None, None] * np.concatenate(weights)[:, None]
        voltage, derivative = self._modal_voltages(np.concatenate(positions))
        integrals = []
        for shapes, modal in ((self._current_shapes, derivative), (self._shapes, voltage)):
            points, nodes_count, count, _ = modal.shape
            flat = (shapes @ modal.transpose(0, 2, 1, 3).reshape(points, count, -1)).reshape(
                points, count, -1, 2
            )
            flat = flat.transpose(0, 2, 3, 1).reshape(points, nodes_count, -1)
            integral = (flat.swapaxes(1, 2) @ (scale * flat)).reshape(points, 2, count, 2, count)
            integrals.append(integral.swapaxes(2, 3))
        return integrals[0], -integrals[1]

    @cached_property
    def _end_voltages(self) -> Array:
        """The voltages at the open end, as (frequency, conductor, excited port)."""
        return self._shapes @ self._modal_voltages(np.array([self._length]))[0][:, 0]

    def ds_dend(self) -> Array:
        """∂S/∂Cₑ, as (frequency, port, port, conductor, conductor)."""
        voltage = self._end_voltages
        return np.einsum("f,fai,fbj->fijab", -0.5j * self._wavenumber, voltage, voltage)

    def end_sensitivity(self) -> float:
        """The largest change of any S per relative change of Cₑ, to first order: (k/2)·VᴴCₑV."""
        voltage = self._end_voltages
        return float(
            (self._wavenumber[:, None] / 2 * (voltage.conj() * (self._end @ voltage)).sum(1).real).max()
        )

    def ds_dlength(self) -> Array:
        """∂S/∂l, as (frequency, port, port)."""
        # The added piece of line lies above any tap, so it carries only the current into the end.
        voltage, wavenumber, stored = self._end_voltages, self._wavenumber[:, None, None], self._capacitance
        if self._end is not None:
            stored = stored + wavenumber**2 * (self._end @ self._inductance @ self._end)
        return -0.5j * wavenumber * (voltage.swapaxes(1, 2) @ stored @ voltage)

    def ds_dheight(self, tap: int) -> Array:
        """∂S/∂h of one tap, as (frequency, port, port)."""
        derivative = self._modal_voltages(self._heights[tap : tap + 1])[1][:, 0] * self._beta[..., None]
        product = (
            self._tap_currents[:, tap, :, None] * (self._shapes @ derivative)[:, self._conductors[tap], None]
        )
        return (product + product.swapaxes(1, 2)) / 2

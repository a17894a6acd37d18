"""Coupled lines that are shorted at height 0 and open at height l, fed by two taps; with exact sensitivities.

Per radian of free space, and relative to the ports' impedance, the lines have the series impedance jL and the
shunt admittance jC. A current J into a tap at height h gives each mode of LC a voltage in proportion to

    J·[sin βx₁ cos βx₂ + tan βl sin βx sin βh],   where x₁ and x₂ are the lesser and the greater of x and h.

The tangent's factor is an unknown of its own, so nothing is infinite at a resonance. By reciprocity, with the
fields that unit waves into ports i and j excite, dSᵢⱼ = (jk/2) ∫ (Iᵢᵀ dL Iⱼ − Vᵢᵀ dC Vⱼ) dx.
"""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..core.spec import Array, Floats

# Gauss's nodes on each stretch, beyond one for each radian of it.
_SPARE_NODES = 7


class Resonators:
    """`inductance` is by frequency, or one for all along its first axis. `s` is (frequency, port, port)."""

    def __init__(
        self,
        inductance: Array,
        capacitance: Array,
        wavenumber: Floats,
        length: float,
        conductors: list[int],
        heights: Floats,
    ) -> None:
        self._wavenumber, self._length, self._capacitance = wavenumber, length, capacitance
        self._conductors, self._heights = conductors, heights
        squares, self._shapes = np.linalg.eig(inductance @ capacitance)
        index = np.sqrt(squares + 0j)
        self._beta = wavenumber[:, None] * index
        self._current_shapes = 1j * np.linalg.solve(inductance, self._shapes) * index[:, None]
        # Of each mode, for a unit current into each tap.
        self._drive = 1j * np.linalg.solve(self._shapes, inductance[:, :, conductors]) / index[..., None]

        count, seen = len(capacitance), self._shapes[:, conductors]
        sines, turn = np.sin(self._beta[..., None] * heights), self._beta * length
        matrix = np.zeros((len(wavenumber), count + 2, count + 2), dtype=complex)
        direct = self._direct(heights)[0] * self._drive[:, None]
        matrix[:, :2, :2] = np.eye(2) + (seen[..., None] * direct).sum(axis=2)
        matrix[:, :2, 2:] = seen * sines.swapaxes(1, 2)
        matrix[:, 2:, :2] = -np.sin(turn)[..., None] * self._drive * sines
        matrix[:, 2:, 2:] = np.cos(turn)[..., None] * np.eye(count)
        solved = np.linalg.solve(matrix, 2 * np.eye(count + 2, 2)[None])
        self._fed, self._ringing = solved[:, :2], solved[:, 2:]
        self.s: Array = np.eye(2) - self._fed

    def _direct(self, x: Floats) -> tuple[Array, Array]:
        """sin βx₁ cos βx₂ and its slope over β, as (frequency, x, mode, tap). At a tap, the mean slope."""
        beta, above = self._beta[:, None, :, None], np.sign(x[:, None] - self._heights)[:, None]
        sine, cosine = np.sin(beta * x[:, None, None]), np.cos(beta * x[:, None, None])
        at_tap = np.sin(beta * self._heights), np.cos(beta * self._heights)
        upper, lower = (1 + above) / 2 * at_tap[0], (1 - above) / 2 * at_tap[1]
        return upper * cosine + lower * sine, lower * cosine - upper * sine

    def _modal(self, x: Floats) -> tuple[Array, Array]:
        """The modes' voltages and their slopes over β, as (frequency, x, mode, excited port)."""
        turn = (self._beta[:, None] * x[:, None])[..., None]
        voltage, slope = (
            np.einsum("fxmt,ftp->fxmp", direct * self._drive[:, None], self._fed)
            + ring * self._ringing[:, None]
            for direct, ring in zip(self._direct(x), (np.sin(turn), np.cos(turn)), strict=True)
        )
        return voltage, slope

    def by_matrices(self) -> tuple[Array, Array]:
        """∂S/∂L and ∂S/∂C, as (frequency, port, port, conductor, conductor)."""
        ends, places, weights = [0.0, *np.unique(self._heights), self._length], [], []
        for low, high in zip(ends, ends[1:], strict=False):
            nodes, shares = leggauss(_SPARE_NODES + math.ceil(np.abs(self._beta).max() * abs(high - low)))
            places.append(low + (high - low) * (nodes + 1) / 2)
            weights.append(shares * (high - low) / 2)
        scale = 0.5j * self._wavenumber[:, None, None] * np.concatenate(weights)[:, None]
        voltage, slope = self._modal(np.concatenate(places))
        integrals = []
        for shapes, modal in ((self._current_shapes, slope), (self._shapes, voltage)):
            points, nodes_count, count, _ = modal.shape
            flat = (shapes @ modal.transpose(0, 2, 1, 3).reshape(points, count, -1)).reshape(
                points, count, -1, 2
            )
            flat = flat.transpose(0, 2, 3, 1).reshape(points, nodes_count, -1)
            integral = (flat.swapaxes(1, 2) @ (scale * flat)).reshape(points, 2, count, 2, count)
            integrals.append(integral.swapaxes(2, 3))
        return integrals[0], -integrals[1]

    def by_length(self) -> Array:
        # The voltages at the open end, just above any tap that lies there.
        voltage = self._shapes @ self._modal(np.array([self._length]))[0][:, 0]
        return (
            -0.5j * self._wavenumber[:, None, None] * (voltage.swapaxes(1, 2) @ self._capacitance @ voltage)
        )

    def by_height(self, tap: int) -> Array:
        slope = self._modal(self._heights[tap : tap + 1])[1][:, 0] * self._beta[..., None]
        product = self._fed[:, tap, :, None] * (self._shapes @ slope)[:, self._conductors[tap], None]
        return (product + product.swapaxes(1, 2)) / 2

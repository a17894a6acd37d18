"""From the shielded line's matrices to the block's S parameters.

With E the capacitance in air and M its fall as the metal recedes, the inductance is
E⁻¹ + (1 − j)(δ/2)·E⁻¹ME⁻¹: Wheeler's rule, with the skin's own inductance beside its resistance.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Request, Response
from ..core.constants import C0, MU0
from ..core.spec import Array, Floats
from ..guide import skin_depth
from ..network.cascade import PORTS
from ..network.ladder import by_name
from ..shielded.matrices import LineMatrices
from ..shielded.solver import read_measures, solve_line
from .resonators import Resonators

if TYPE_CHECKING:
    from .device import MonoblockFilter

# The skin depth has no bound at 0 Hz, where it does not matter.
_LOWEST_SKIN_FREQUENCY = 1.0
# Frequencies are solved in groups of this many over the square of the conductors' number.
_ENTRIES = 2**14


def solve_block(block: "MonoblockFilter", request: Request) -> Response:
    # A narrow filter magnifies the cross-section's error, so the line's coarse model is too coarse.
    asked = replace(request, fidelity="fine") if request.fidelity == "coarse" else request
    return solve_line(block, asked, partial(_read, request.frequency))


def _read(
    frequency: Floats, block: "MonoblockFilter", matrices: LineMatrices, names: Iterable[str]
) -> Response:
    response = read_measures(block, matrices, {*names} - PORTS.keys())
    if PORTS.keys().isdisjoint(names):
        return response
    lines, size = _Lines(block, matrices), max(_ENTRIES // len(block.conductors) ** 2, 1)
    parts = [lines.solve(frequency[start : start + size]) for start in range(0, len(frequency), size)]
    response.values |= by_name(np.concatenate([s for s, _ in parts]))
    if matrices.paths:
        response.derivatives |= by_name(np.concatenate([slopes for _, slopes in parts]))
    return response


class _Lines:
    """Each matrix is followed along its first axis by its derivative by each path."""

    def __init__(self, block: "MonoblockFilter", matrices: LineMatrices) -> None:
        self._block, self._paths, level = block, matrices.paths, MU0 * C0 / block.impedance
        filled, empty = matrices.capacitance("filled"), matrices.capacitance("empty")
        if matrices.section.tan_delta.any() or any(path.endswith("tan_delta") for path in self._paths):
            filled = filled - 1j * matrices.dielectric_loss()
        inverse = np.linalg.inv(empty[0])
        self._capacitance = filled / level
        self._inductance = level * np.concatenate([[inverse], -inverse @ empty[1:] @ inverse])
        self._skin = np.zeros_like(empty)
        if block.conductivity is not None:
            loss = matrices.metal_loss()
            self._skin = level * inverse @ loss @ inverse
            drift = inverse @ empty[1:] @ self._skin[0]
            self._skin[1:] -= drift + drift.swapaxes(1, 2)
        for row, path in enumerate(self._paths, 1):
            if path == "impedance":
                self._capacitance[row] = self._capacitance[0] / block.impedance
                self._inductance[row] = -self._inductance[0] / block.impedance
                self._skin[row] = -self._skin[0] / block.impedance
            elif path == "conductivity":
                self._skin[row] = -self._skin[0] / (2 * block.at(path))

    def solve(self, frequency: Floats) -> tuple[Array, Array]:
        """S as (frequency, port, port), and its derivatives along a further axis."""
        block = self._block
        depth: Array = np.zeros((1, 1, 1))
        if block.conductivity is not None:
            floored = np.maximum(frequency, _LOWEST_SKIN_FREQUENCY)[:, None, None]
            depth = (1 - 1j) / 2 * skin_depth(floored, block.conductivity)
        resonators = Resonators(
            self._inductance[0] + depth * self._skin[0],
            self._capacitance[0],
            2 * np.pi * frequency / C0,
            block.length,
            [tap.conductor for tap in block.taps],
            np.array([tap.height for tap in block.taps]),
        )
        if not self._paths:
            return resonators.s, np.empty(0)
        by_inductance, by_capacitance = resonators.by_matrices()
        slopes = _along(by_inductance, self._inductance) + _along(by_capacitance, self._capacitance)
        slopes += depth[..., None] * _along(by_inductance, self._skin)
        for column, path in enumerate(self._paths):
            if path == "length":
                slopes[..., column] = resonators.by_length()
            elif path.startswith("taps"):
                slopes[..., column] = resonators.by_height(int(path.split(".")[1]))
        return resonators.s, slopes


def _along(gradient: Array, stack: Array) -> Array:
    return np.tensordot(gradient, stack[1:], ((3, 4), (1, 2)))

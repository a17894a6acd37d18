"""Computes a monoblock's S parameters from the matrices per unit length of its cross-section.

The shielded line's solver supplies the capacitance matrices. Let E be the capacitance in air, and M the rate
at which it falls as the metal surfaces recede. Wheeler's incremental inductance rule then gives the
inductance E⁻¹ + (1 − j)(δ/2)·E⁻¹ME⁻¹, which includes both the resistance and the internal inductance of the
skin. `open_end` gives the capacitance that loads the lines, and `resonators` solves them.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Request, Response
from ..core.constants import C0, EPS0, MU0
from ..core.spec import Array, Floats
from ..guide import skin_depth
from ..network.cascade import PORTS
from ..network.ladder import by_name
from ..shielded.matrices import LineMatrices
from ..shielded.solver import compute_measures, solve_line
from .open_end import MODEL_ERROR, end_capacitance
from .resonators import Resonators

if TYPE_CHECKING:
    from .device import MonoblockFilter

# The skin depth is infinite at 0 Hz, where it has no effect. Below this frequency in Hz it is held constant.
_LOWEST_SKIN_FREQUENCY = 1.0
# To bound memory, frequencies are solved in chunks whose matrices have about this many entries together.
_MAX_ENTRIES = 2**14
# The user is warned if the error of the open end's model can change S by more than this.
_MAX_END_ERROR = 0.05

END_CAPACITANCE = "end_capacitance"


def solve_block(block: "MonoblockFilter", request: Request) -> Response:
    # A narrow filter magnifies the cross-section's error, so the line's coarse model is too coarse.
    asked = replace(request, fidelity="fine") if request.fidelity == "coarse" else request
    return solve_line(block, asked, partial(_compute_measures, request))


def _compute_measures(
    request: Request, block: "MonoblockFilter", matrices: LineMatrices, names: Iterable[str]
) -> Response:
    """The measures `names` from one solution of the cross-section: the line's own, and the S parameters."""
    response = compute_measures(block, matrices, {*names} - {*PORTS, END_CAPACITANCE})
    if {*PORTS, END_CAPACITANCE}.isdisjoint(names):
        return response
    end = end_capacitance(matrices) if block.open_end == "fringing" else None
    if end is not None and END_CAPACITANCE in names:
        response.values[END_CAPACITANCE] = EPS0 * end[0]
        if matrices.paths:
            response.derivatives[END_CAPACITANCE] = EPS0 * np.moveaxis(end[1:], 0, -1)
    if PORTS.keys().isdisjoint(names):
        return response
    lines, chunk_size = (
        CoupledLines(block, matrices, end),
        max(_MAX_ENTRIES // len(block.conductors) ** 2, 1),
    )
    s, derivatives, sensitivity = [], [], 0.0
    for start in range(0, len(request.frequency), chunk_size):
        resonators, by_paths = lines.solve(request.frequency[start : start + chunk_size])
        s.append(resonators.s)
        derivatives.append(by_paths)
        if end is not None and request.fidelity == "verify":
            sensitivity = max(sensitivity, resonators.end_sensitivity())
    response.values |= by_name(np.concatenate(s))
    if matrices.paths:
        response.derivatives |= by_name(np.concatenate(derivatives))
    if sensitivity * MODEL_ERROR > _MAX_END_ERROR:
        response.warnings.append(
            f"the open end's capacitance is known to about {MODEL_ERROR:.0%}, which in this filter can "
            f"change S by more than {_MAX_END_ERROR}; check the block on a 3-D solver, or expect to trim it"
        )
    return response


class CoupledLines:
    """The normalised matrices L and C of the coupled lines, the skin's part of L for unit depth, and Cₑ.

    Along the first axis of each array, the matrix comes first, then its derivative for each path in `wrt`.
    """

    def __init__(self, block: "MonoblockFilter", matrices: LineMatrices, end: Floats | None) -> None:
        self._block, self._paths, impedance_ratio = block, matrices.paths, MU0 * C0 / block.impedance
        filled, empty = matrices.capacitance("filled"), matrices.capacitance("empty")
        if matrices.section.tan_delta.any() or any(path.endswith("tan_delta") for path in self._paths):
            filled = filled - 1j * matrices.dielectric_loss()
        inverse = np.linalg.inv(empty[0])
        self._capacitance = filled / impedance_ratio
        self._inductance = impedance_ratio * np.concatenate([[inverse], -inverse @ empty[1:] @ inverse])
        self._skin = np.zeros_like(empty)
        self._end = None if end is None else end / impedance_ratio
        if block.conductivity is not None:
            loss = matrices.metal_loss()
            self._skin = impedance_ratio * inverse @ loss @ inverse
            drift = inverse @ empty[1:] @ self._skin[0]
            self._skin[1:] -= drift + drift.swapaxes(1, 2)
        for row, path in enumerate(self._paths, 1):
            if path == "impedance":
                self._capacitance[row] = self._capacitance[0] / block.impedance
                self._inductance[row] = -self._inductance[0] / block.impedance
                self._skin[row] = -self._skin[0] / block.impedance
                if self._end is not None:
                    self._end[row] = self._end[0] / block.impedance
            elif path == "conductivity":
                self._skin[row] = -self._skin[0] / (2 * block.at(path))

    def matrices(self) -> Array:
        """L, its skin's part, C and Cₑ, along the first axis. An ideal end has Cₑ = 0."""
        end = 0 * self._skin if self._end is None else self._end
        return np.array([self._inductance[0], self._skin[0], self._capacitance[0], end[0]], dtype=complex)

    def solve(self, frequency: Floats) -> tuple[Resonators, Array]:
        """The solution, and the derivatives of its S as (frequency, port, port, path)."""
        block = self._block
        depth = complex_depth(frequency[:, None, None], block.conductivity)
        resonators = Resonators(
            self._inductance[0] + depth * self._skin[0],
            self._capacitance[0],
            2 * np.pi * frequency / C0,
            block.length,
            [tap.conductor for tap in block.taps],
            np.array([tap.height for tap in block.taps]),
            None if self._end is None else self._end[0],
        )
        if not self._paths:
            return resonators, np.empty(0)
        ds_dinductance, ds_dcapacitance = resonators.ds_dmatrices()
        derivatives = _chain_rule(ds_dinductance, self._inductance) + _chain_rule(
            ds_dcapacitance, self._capacitance
        )
        derivatives += depth[..., None] * _chain_rule(ds_dinductance, self._skin)
        if self._end is not None:
            derivatives += _chain_rule(resonators.ds_dend(), self._end)
        for column, path in enumerate(self._paths):
            if path == "length":
                derivatives[..., column] = resonators.ds_dlength()
            elif path.startswith("taps"):
                derivatives[..., column] = resonators.ds_dheight(int(path.split(".")[1]))
        return resonators, derivatives


def complex_depth(frequency: Floats, conductivity: Floats | float | None) -> Array:
    """(1 − j)δ/2 in metres, where δ is the skin depth. It is a single 0 for perfect metal."""
    if conductivity is None:
        return np.zeros((1, 1, 1))
    return (1 - 1j) / 2 * skin_depth(np.maximum(frequency, _LOWEST_SKIN_FREQUENCY), conductivity)


def _chain_rule(gradient: Array, stack: Array) -> Array:
    """The chain rule: contract ∂S/∂(a matrix) with that matrix's derivative for each path."""
    return np.tensordot(gradient, stack[1:], ((3, 4), (1, 2)))

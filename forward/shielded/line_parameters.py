"""Computes the line's measures (impedances, couplings, permittivities and Qs) from its matrices.

For a mode with the conductor voltages V, and the matrices C, C_air and G/ω of `matrices`:

    ε_eff = VᵀCV / VᵀC_air V        I = c √ε_eff C_air V        Z = VᵀI / IᵀI
    1/Q_conductor = (δ/2) Vᵀ(−∂C_air/∂n)V / VᵀC_air V   (Wheeler's rule; δ is the skin depth)
    1/Q_dielectric = Vᵀ(G/ω)V / VᵀCV

Derivatives use complex-step differentiation. Each array has one row along its first axis for each path, and
carries the derivative by that path as a tiny imaginary part. Every formula here must therefore be analytic:
it may use neither abs nor a complex conjugate.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..core.constants import C0, EPS0
from ..core.device import Measure
from ..core.spec import Array, Floats
from ..guide import skin_depth
from .matrices import LineMatrices
from .normal_modes import mode_voltages

ANY_LINE = {
    "capacitance": Measure("F/m", axes=2),
    "inductance": Measure("H/m", axes=2),
    "z_matrix": Measure("ohm", axes=2, words="impedance matrix"),
    "eps_eff": Measure(axes=1, words="effective εr"),
    "mode_z": Measure("ohm", axes=1, words="mode impedance"),
    "mode_currents": Measure(axes=2),
    "mode_q": Measure(axes=1, words="mode Q"),
    "mode_q_conductor": Measure(axes=1, words="mode Q of the metal"),
    "mode_q_dielectric": Measure(axes=1, words="mode Q of the dielectrics"),
}
ONE_CONDUCTOR = {"z": Measure("ohm", words="impedance"), "q": Measure(words="unloaded Q")}
SEVERAL_CONDUCTORS = {
    "coupling": Measure(axes=2),
    "k_l": Measure(axes=2, words="inductive coupling"),
    "k_c": Measure(axes=2, words="capacitive coupling"),
}
SYMMETRIC_PAIR = {
    "k": Measure(words="coupling k"),
    "eps_even": Measure(words="even-mode εr"),
    "eps_odd": Measure(words="odd-mode εr"),
    "z_even": Measure("ohm", words="even-mode impedance"),
    "z_odd": Measure("ohm", words="odd-mode impedance"),
    "z_mean": Measure("ohm", words="mean impedance"),
    "q_even": Measure(words="even-mode Q"),
    "q_odd": Measure(words="odd-mode Q"),
}
METAL_LOSS_MEASURES = frozenset({"q", "q_even", "q_odd", "mode_q", "mode_q_conductor"})

# The imaginary step. It is so small that terms of second order vanish in rounding.
_COMPLEX_STEP = 1e-40
_EVEN_AND_ODD = np.array([[[1.0, 1.0], [1.0, -1.0]]])
# A mode's sign is chosen so that its first current above this fraction of the norm is positive.
_SIGNIFICANT_CURRENT = 1e-3


def _complex_step(stack: Floats) -> Array:
    """Turn a value followed by its derivatives into complex-step form, with one row for each derivative."""
    return stack[0] + 1j * _COMPLEX_STEP * stack[1:] if len(stack) > 1 else stack


def _diagonal(matrices: Array) -> Array:
    return matrices.diagonal(axis1=1, axis2=2)


def _mutual_ratio(capacitance: Array) -> Array:
    """−Cᵢⱼ/√(Cᵢᵢ Cⱼⱼ), with 0 on the diagonal."""
    root = np.sqrt(_diagonal(capacitance))
    return capacitance / (root[:, :, None] * root[:, None]) * (np.eye(root.shape[1]) - 1)


class LineParameters:
    """The measures of one solved cross-section. `filled` and `empty` are C and C_air in complex-step form."""

    def __init__(self, matrices: LineMatrices, frequency: float | None, conductivity: float | None) -> None:
        self._matrices, self._frequency, self._conductivity = matrices, frequency, conductivity
        self._stacks = matrices.capacitance("filled"), matrices.capacitance("empty")
        self.filled, self.empty = map(_complex_step, self._stacks)

    def measure(self, name: str) -> tuple[Floats, Floats]:
        """The value of a measure, and its derivatives with the paths along a last axis."""
        stepped = _FORMULAS[name](self)
        derivatives = stepped.imag[: len(self._matrices.paths)] / _COMPLEX_STEP
        return np.asarray(stepped[0].real), derivatives.transpose(*range(1, derivatives.ndim), 0)

    @cached_property
    def modes(self) -> "_ModeParameters":
        return _ModeParameters(self, _complex_step(mode_voltages(*self._stacks)))

    @cached_property
    def pair(self) -> "_ModeParameters":
        """The modes with equal and with opposite voltages on two conductors.

        They are the normal modes of a symmetric pair, and they stay smooth when a change breaks the symmetry.
        """
        return _ModeParameters(self, _EVEN_AND_ODD)

    @cached_property
    def metal_loss(self) -> Array:
        """(δ/2)·(−∂C_air/∂n)."""
        frequency = self._complex_step_field("frequency", self._frequency)
        depth = skin_depth(frequency, self._complex_step_field("conductivity", self._conductivity))
        return depth[:, None, None] / 2 * _complex_step(self._matrices.metal_loss())

    @cached_property
    def dielectric_loss(self) -> Array:
        return _complex_step(self._matrices.dielectric_loss())

    def _complex_step_field(self, name: str, value: float | None) -> Array:
        """A field of the device in complex-step form. Its derivative is 1 by itself, and otherwise 0."""
        return _complex_step(np.array([value, *(path == name for path in self._matrices.paths)], dtype=float))

    def coupling(self) -> Array:
        """The coupling coefficient (k_L − k_C)/(1 − k_L·k_C) of each pair of conductors."""
        inductive, capacitive = _mutual_ratio(self.empty), _mutual_ratio(self.filled)
        return (inductive - capacitive) / (1 - inductive * capacitive)

    def z_matrix(self) -> Array:
        """The characteristic impedance matrix (LC)^(−1/2) L = V (VᵀCV)^(−1/2) Vᵀ / c.

        VᵀCV is diagonal, except for the derivatives' terms between degenerate modes. Its inverse square root
        is expanded to first order in those terms.
        """
        voltages = self.modes.voltages
        modal = voltages.swapaxes(1, 2) @ self.filled @ voltages
        root = np.sqrt(_diagonal(modal))
        row, column, identity = root[:, :, None], root[:, None], np.eye(root.shape[1])
        inverse_root = identity / row - (1 - identity) * modal / (row * column * (row + column))
        return voltages @ inverse_root @ voltages.swapaxes(1, 2) / (C0 * EPS0)


class _ModeParameters:
    """The parameters of the modes whose conductor voltages are the columns of `voltages`.

    The mode is the second axis of each result.
    """

    def __init__(self, line: LineParameters, voltages: Array) -> None:
        self._line, self.voltages = line, voltages
        self._charges = line.empty @ voltages
        self._filled, self._empty = self._quadratic_form(line.filled), self._quadratic_form(line.empty)
        self.eps = self._filled / self._empty

    def _quadratic_form(self, matrix: Array) -> Array:
        """The quadratic form VᵀMV of each mode."""
        return (self.voltages * (matrix @ self.voltages)).sum(axis=1)

    def ascending_eps(self) -> Array:
        """Sort the values of ε_eff, as rounding may swap degenerate ones. Derivatives keep their order."""
        return self.eps - self.eps.real + np.sort(self.eps.real)

    @cached_property
    def z(self) -> Array:
        return self._empty / (C0 * EPS0 * np.sqrt(self.eps) * (self._charges**2).sum(axis=1))

    def currents(self) -> Array:
        """The conductor currents of each mode, normalised to unit length, as (rows, modes, conductors)."""
        currents = (self._charges / np.sqrt((self._charges**2).sum(axis=1, keepdims=True))).swapaxes(1, 2)
        values = currents[0].real
        leading = (np.abs(values) > _SIGNIFICANT_CURRENT).argmax(axis=1)
        return currents * np.sign(np.take_along_axis(values, leading[:, None], axis=1))

    def q_conductor(self) -> Array:
        return self._empty / self._quadratic_form(self._line.metal_loss)

    def q_dielectric(self) -> Array:
        loss = self._quadratic_form(self._line.dielectric_loss)
        lossy = loss.real > 0
        return np.where(lossy, self._filled / np.where(lossy, loss, 1), np.inf)

    @cached_property
    def q(self) -> Array:
        return 1 / (1 / self.q_conductor() + self._quadratic_form(self._line.dielectric_loss) / self._filled)


_FORMULAS: dict[str, Callable[[LineParameters], Array]] = {
    "capacitance": lambda line: EPS0 * line.filled,
    "inductance": lambda line: np.linalg.inv(line.empty) / (EPS0 * C0**2),
    "z_matrix": LineParameters.z_matrix,
    "eps_eff": lambda line: line.modes.ascending_eps(),
    "mode_z": lambda line: line.modes.z,
    "mode_currents": lambda line: line.modes.currents(),
    "mode_q": lambda line: line.modes.q,
    "mode_q_conductor": lambda line: line.modes.q_conductor(),
    "mode_q_dielectric": lambda line: line.modes.q_dielectric(),
    "z": lambda line: line.modes.z[:, 0],
    "q": lambda line: line.modes.q[:, 0],
    "coupling": LineParameters.coupling,
    "k_l": lambda line: _mutual_ratio(line.empty),
    "k_c": lambda line: _mutual_ratio(line.filled),
    "k": lambda line: line.coupling()[:, 0, 1],
    "eps_even": lambda line: line.pair.eps[:, 0],
    "eps_odd": lambda line: line.pair.eps[:, 1],
    "z_even": lambda line: line.pair.z[:, 0],
    "z_odd": lambda line: line.pair.z[:, 1],
    "z_mean": lambda line: np.sqrt(line.pair.z.prod(axis=1)),
    "q_even": lambda line: line.pair.q[:, 0],
    "q_odd": lambda line: line.pair.q[:, 1],
}


def discrepancy(name: str, value: Floats, other: Floats) -> float:
    """The difference between two results for a measure, in the sense of the device's `accuracy`.

    It is absolute for S-parameters, couplings and currents, relative to √(Mᵢᵢ Mⱼⱼ) for any other matrix M,
    and relative for everything else.
    """
    if np.iscomplexobj(value) or name in ("k", "mode_currents", *SEVERAL_CONDUCTORS):
        return float(np.abs(value - other).max())
    if value.ndim == 2:
        return float((np.abs(value - other) / np.sqrt(np.outer(value.diagonal(), value.diagonal()))).max())
    finite = np.isfinite(value)
    return float(np.abs(other[finite] / value[finite] - 1).max(initial=0))

"""Solves a layer stack for TE10 or a plane wave, for a whole batch of designs at once.

Each layer is a section of transmission line (see `media`), and a resistive sheet is a shunt admittance across
a section of no length. `Cascade` gives S and its exact derivatives.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.batch import Batch, Request, Solution
from ..core.constants import C0
from ..core.spec import Array, Floats
from ..materials import Layer, MaterialChoice, Medium
from ..network.cascade import PORTS, Cascade
from ..network.load import load_reflection, load_reflection_derivative, reflection_of
from .media import StackMedia, constants_of, medium_fields

if TYPE_CHECKING:
    from .device import LayerStack

ANGLE_IN_GUIDE = "a waveguide's mode fixes its own angle; remove angle, or use `guide: tem`"

# The designs are solved in blocks of about this many designs × frequencies, so that the working arrays stay
# in the CPU cache.
_BLOCK_SIZE = 24_000
_LENGTHS = frozenset({"length", "optical_length"})
_TANGENTS = ("tan_delta", "magnetic_tan_delta")


class _Stack:
    """The solved cascade of a block of designs. Arrays broadcast to (designs, frequencies)."""

    def __init__(self, batch: "Batch[LayerStack]", frequency: Array) -> None:
        self.batch, self.frequency, self.media = batch, frequency, StackMedia(batch, frequency)
        self.lines = [self.media.of_layer(index) for index in range(len(batch.device.layers))]
        self.thetas = [
            line.phase_per_metre * batch.column(f"layers.{index}.thickness")[:, None]
            for index, line in enumerate(self.lines)
        ]
        self.shunts = {index: line.shunt for index, line in enumerate(self.lines) if line.shunt is not None}
        self.load = self._load_reflection()
        admittances = [line.admittance for line in self.lines]
        self.cascade = Cascade(admittances, self.thetas, load=self.load, shunts=self.shunts)

    def _load_reflection(self) -> Array:
        load = self.batch.device.load
        if load is None or load == "short":
            return np.array(0.0 if load is None else -1.0)
        if load.eps_r is None:
            return load_reflection(self.batch, self.frequency)
        return reflection_of(1 / self.media.half_space.admittance)

    def _load_derivative(self, path: str) -> Array | float:
        """The derivative of the load's reflection with respect to the field at `path`."""
        load = self.batch.device.load
        if load is None or load == "short" or load.table is not None or path.startswith("layers"):
            return 0.0
        if load.impedance is not None:
            return load_reflection_derivative(self.load, path)
        return (
            -0.5 * (1 - self.load**2) * self.media.half_space.log_derivatives(path.removeprefix("load."))[1]
        )

    def s_derivative(self, name: str, path: str) -> Array | float:
        """The derivative of one S parameter with respect to the field at `path`."""
        owner, _, field = path.partition(".")
        derivative: Array | float = 0.0
        if owner == "layers":
            first, field = int(field.partition(".")[0]), field.rpartition(".")[2]
            if field == "thickness":
                return self.cascade.ds_dtheta(name, first, self.lines[first].phase_per_metre)
            sections = range(first, first + 1)
        else:
            derivative = self.cascade.ds_dload(name) * self._load_derivative(path)
            # The guide and the angle affect every layer, and the load affects none.
            sections, field = range(len(self.lines) if owner in ("guide", "angle") else 0), path
        for k in sections:
            dlog_beta, dlog_admittance, dlog_shunt = self.lines[k].log_derivatives(field)
            derivative = derivative + self.cascade.ds_dtheta(name, k, self.thetas[k] * dlog_beta)
            derivative = derivative + self.cascade.ds_dlog_admittance(name, k) * dlog_admittance
            if k in self.shunts:
                derivative = derivative + self.cascade.ds_dshunt(name, k) * self.shunts[k] * dlog_shunt
        return derivative

    def value(self, name: str) -> Array:
        if name in PORTS:
            return self.cascade.s(name)
        if name == "reflectance":
            return np.abs(self.cascade.s("s11")) ** 2
        return np.abs(self.cascade.s("s21")) ** 2 * (1 - np.abs(self.load) ** 2)

    def derivative(self, name: str, path: str) -> Array | float:
        if name in PORTS:
            return self.s_derivative(name, path)
        wave = "s11" if name == "reflectance" else "s21"
        s = self.cascade.s(wave)
        derivative = 2 * (s.conj() * self.s_derivative(wave, path)).real
        if name == "reflectance":
            return derivative
        ds_dload = 2 * (self.load.conj() * self._load_derivative(path)).real
        return derivative * (1 - np.abs(self.load) ** 2) - np.abs(s) ** 2 * ds_dload


def _solve_spectral(batch: "Batch[LayerStack]", request: Request) -> Solution:
    """Solve for the measures over frequency, one block of designs at a time."""
    size, points, count = batch.size, len(request.frequency), len(request.wrt)
    spectral = sorted(request.measures - _LENGTHS) if points else []
    dtypes = {name: complex if name in PORTS else float for name in spectral}
    values = {name: np.empty((size, points), dtype=dtypes[name]) for name in spectral}
    derivatives = {name: np.empty((size, count, points), dtype=dtypes[name]) for name in spectral}
    phase = np.zeros(size)
    rows_per_block = max(32, _BLOCK_SIZE // max(points, 1))
    for start in range(0, size if spectral else 0, rows_per_block):
        rows = slice(start, start + rows_per_block)
        with np.errstate(under="ignore"):
            stack = _Stack(
                batch if size <= rows_per_block else batch.take(np.arange(size)[rows]), request.frequency
            )
            for name in spectral:
                values[name][rows] = stack.value(name)
                for column, path in enumerate(request.wrt):
                    derivatives[name][rows, column] = stack.derivative(name, path)
        if request.fidelity == "verify":
            phase[rows] = sum(np.abs(theta).max(axis=1) for theta in stack.thetas)

    return Solution(
        values,
        derivatives={name: derivative.swapaxes(1, 2) for name, derivative in derivatives.items() if count},
        # The recursion is exact, so its only error is rounding, which grows with the total phase.
        error_estimate=16 * np.finfo(float).eps * (1 + len(batch.device.layers) + phase),
    )


def _length_factor(medium: Layer | Medium, fields: dict[str, Any], is_optical: bool) -> Any:
    """The factor by which a layer's thickness counts in the sum.

    It is 0 for a sheet, 1 for the plain length, and the complex index √(εμ) for the optical length. A
    tabulated material has no single index, and gives NaN.
    """
    if medium.sheet_resistance or not is_optical:
        return 0.0 if medium.sheet_resistance else 1.0
    if medium.eps_r is None:
        return np.nan
    eps, mu = constants_of(medium, np.empty(0), fields)
    return eps**0.5 * mu**0.5


def _total_length(
    batch: "Batch[LayerStack]", wrt: tuple[str, ...], is_optical: bool
) -> tuple[Floats, Floats]:
    """Each design's length Σd or optical length Σ d·Re √(εμ), and its derivatives as (designs, paths)."""
    layers = batch.device.layers
    thicknesses, weights = np.zeros((2, len(layers), batch.size))
    options: dict[int, Floats] = {}
    for k, layer in enumerate(layers):
        thicknesses[k] = batch.values.get(f"layers.{k}.thickness", layer.thickness)
        material: Any = layer.material
        if type(material) is MaterialChoice:
            if id(material) not in options:
                options[id(material)] = np.real(
                    [_length_factor(m, vars(m), is_optical) for m in material.options]
                )
            weights[k] = options[id(material)].take(batch.column(f"layers.{k}.material.option").astype(int))
        else:
            fields = medium_fields(batch, k) if is_optical else {}
            weights[k] = np.ravel(_length_factor(layer.medium, fields, is_optical)).real
    derivatives = np.zeros((batch.size, len(wrt)))
    for column, (owner, *rest) in enumerate(path.split(".") for path in wrt):
        if owner != "layers":
            continue
        k, field = int(rest[0]), rest[-1]
        if field == "thickness":
            derivatives[:, column] = weights[k]
        elif is_optical and field != "sheet_resistance":
            fields = medium_fields(batch, k)
            log_derivative = -1j / (1 - 1j * fields[field]) if field in _TANGENTS else 1 / fields[field]
            derivatives[:, column] = (
                thicknesses[k]
                * np.ravel(_length_factor(layers[k].medium, fields, True) * log_derivative).real
                / 2
            )
    return sum(thicknesses * weights, np.zeros(batch.size)), derivatives


def solve_stack(batch: "Batch[LayerStack]", request: Request) -> Solution:
    """Solve a batch. A design fails if its guide is below cutoff, or if it has both a guide and an angle."""
    solution = _solve_spectral(batch, request)
    for name in request.measures & _LENGTHS:
        solution.values[name], jacobian = _total_length(batch, request.wrt, is_optical=name != "length")
        if request.wrt:
            solution.derivatives[name] = jacobian
    if "angle" in batch.values and batch.device.guide != "tem":
        solution.failures = dict.fromkeys(np.flatnonzero(batch.values["angle"]).tolist(), ANGLE_IN_GUIDE)
    if len(request.frequency) and request.measures - _LENGTHS and "guide.a" in batch.values:
        for row in np.flatnonzero(2 * batch.values["guide.a"] * request.frequency[0] <= C0):
            solution.failures[int(row)] = "the guide is below cutoff at this width"
    return solution

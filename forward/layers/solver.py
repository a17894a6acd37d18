"""TE10 or plane waves through a stack of layers, for a whole batch of designs. SI units, exp(+jωt).

Each layer is a section of line, and a resistive sheet is a shunt across a section of no length.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Batch, Request, Solution
from ..core.constants import C0
from ..core.spec import Array
from ..network.cascade import PORTS, Cascade
from ..network.load import given_reflection, given_reflection_derivative, reflection_of
from .lengths import summed_length
from .media import Media

if TYPE_CHECKING:
    from .device import LayerStack

ANGLE_IN_GUIDE = "a waveguide's mode fixes its own angle; remove angle, or use `guide: tem`"

# Designs times frequencies per pass: small enough for the working arrays to stay in cache.
_BLOCK = 24_000
_LENGTHS = frozenset({"length", "optical_length"})


class _Stack:
    def __init__(self, batch: "Batch[LayerStack]", frequency: Array) -> None:
        self.batch, self.frequency, self.media = batch, frequency, Media(batch, frequency)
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
            return given_reflection(self.batch, self.frequency)
        return reflection_of(1 / self.media.half_space.admittance)

    def _load_slope(self, path: str) -> Array | float:
        load = self.batch.device.load
        if load is None or load == "short" or load.table is not None or path.startswith("layers"):
            return 0.0
        if load.impedance is not None:
            return given_reflection_derivative(self.load, path)
        return -0.5 * (1 - self.load**2) * self.media.half_space.log_slopes(path.removeprefix("load."))[1]

    def s_slope(self, name: str, path: str) -> Array | float:
        owner, _, field = path.partition(".")
        slope: Array | float = 0.0
        if owner == "layers":
            first, field = int(field.partition(".")[0]), field.rpartition(".")[2]
            if field == "thickness":
                return self.cascade.by_theta(name, first, self.lines[first].phase_per_metre)
            sections = range(first, first + 1)
        else:
            slope = self.cascade.by_load(name) * self._load_slope(path)
            sections, field = range(len(self.lines) * (owner in ("guide", "angle"))), path
        for k in sections:
            of_beta, of_admittance, of_shunt = self.lines[k].log_slopes(field)
            slope = slope + self.cascade.by_theta(name, k, self.thetas[k] * of_beta)
            slope = slope + self.cascade.by_log_admittance(name, k) * of_admittance
            if k in self.shunts:
                slope = slope + self.cascade.by_shunt(name, k) * self.shunts[k] * of_shunt
        return slope

    def value(self, name: str) -> Array:
        if name in PORTS:
            return self.cascade.s(name)
        if name == "reflectance":
            return np.abs(self.cascade.s("s11")) ** 2
        return np.abs(self.cascade.s("s21")) ** 2 * (1 - np.abs(self.load) ** 2)

    def slope(self, name: str, path: str) -> Array | float:
        if name in PORTS:
            return self.s_slope(name, path)
        wave = "s11" if name == "reflectance" else "s21"
        s = self.cascade.s(wave)
        slope = 2 * (s.conj() * self.s_slope(wave, path)).real
        if name == "reflectance":
            return slope
        by_load = 2 * (self.load.conj() * self._load_slope(path)).real
        return slope * (1 - np.abs(self.load) ** 2) - np.abs(s) ** 2 * by_load


def solve_stack(batch: "Batch[LayerStack]", request: Request) -> Solution:
    size, points, count = batch.size, len(request.frequency), len(request.wrt)
    spectral = sorted(request.measures - _LENGTHS) if points else []
    kinds = {name: complex if name in PORTS else float for name in spectral}
    values = {name: np.empty((size, points), dtype=kinds[name]) for name in spectral}
    slopes = {name: np.empty((size, count, points), dtype=kinds[name]) for name in spectral}
    phase = np.zeros(size)
    rows_per_block = max(32, _BLOCK // max(points, 1))
    for start in range(0, size if spectral else 0, rows_per_block):
        rows = slice(start, start + rows_per_block)
        with np.errstate(under="ignore"):
            stack = _Stack(
                batch if size <= rows_per_block else batch.take(np.arange(size)[rows]), request.frequency
            )
            for name in spectral:
                values[name][rows] = stack.value(name)
                for column, path in enumerate(request.wrt):
                    slopes[name][rows, column] = stack.slope(name, path)
        if request.fidelity == "verify":
            phase[rows] = sum(np.abs(theta).max(axis=1) for theta in stack.thetas)

    solution = Solution(values, {name: slope.swapaxes(1, 2) for name, slope in slopes.items() if count})
    layers = batch.device.layers
    # The recursion is exact, so this is its rounding error.
    solution.error_estimate = 16 * np.finfo(float).eps * (1 + len(layers) + phase)
    for name in request.measures & _LENGTHS:
        solution.values[name], by_path = summed_length(batch, request.wrt, is_optical=name != "length")
        if count:
            solution.derivatives[name] = by_path
    if "angle" in batch.values and batch.device.guide != "tem":
        solution.failures = dict.fromkeys(np.flatnonzero(batch.values["angle"]).tolist(), ANGLE_IN_GUIDE)
    if spectral and "guide.a" in batch.values:
        for row in np.flatnonzero(2 * batch.values["guide.a"] * request.frequency[0] <= C0):
            solution.failures[int(row)] = "the guide is below cutoff at this width"
    return solution

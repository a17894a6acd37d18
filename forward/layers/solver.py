"""TE10 or TEM waves through a stack of layers, for a whole batch of designs.

With k² = (2πf/c)² ε and k_c = π/a (0 for TEM), a layer has

    β² = k² − k_c² + (1 − j) δ (k²/b + 2 k_c²/a),

where the last term is the walls' surface impedance to first order in the skin depth δ. Its admittance
relative to the empty guide is β/β₀. SI units, exp(+jωt).
"""

from typing import TYPE_CHECKING

import numpy as np

from ..batch import Batch, Request, Solution
from ..cascade import PORTS, Cascade
from ..constants import C0
from ..guide import decaying_root, skin_depth
from ..load import given_reflection, given_reflection_slope, reflection_of
from ..spec import Array

if TYPE_CHECKING:
    from .device import LayerStack

# Designs times frequencies per pass: small enough for the working arrays to stay in cache.
_BLOCK = 24_000


class _Medium:
    """The filling at `path` (None for the empty guide). Arrays broadcast to (designs, frequencies)."""

    def __init__(self, batch: "Batch[LayerStack]", frequency: Array, path: str | None) -> None:
        def column(name: str) -> Array:
            return batch.column(name)[:, None]

        self.path = path
        self.eps_r = column(f"{path}.eps_r") if path else np.ones((1, 1))
        self.tan_delta = column(f"{path}.tan_delta") if path else np.zeros((1, 1))
        self.k0_squared = (2 * np.pi / C0 * frequency) ** 2
        self.k_squared: Array = self.k0_squared * self.eps_r
        if self.tan_delta.any():
            self.k_squared = self.k_squared * (1 - 1j * self.tan_delta)
        self.a = self.b = self.conductivity = np.full((1, 1), np.inf)
        self.skin: Array | float = 0.0
        squared = self.k_squared
        guide = batch.device.guide
        if guide != "tem":
            self.a, self.b = column("guide.a"), column("guide.b")
            squared = squared - (np.pi / self.a) ** 2
            if guide.conductivity is not None:
                self.conductivity = column("guide.conductivity")
                self.skin = (1 - 1j) * skin_depth(frequency, self.conductivity)
                squared = squared + self._wall_term()
        is_real = not np.iscomplexobj(squared) and squared.min() > 0
        # Exactly at a layer's cutoff its admittance vanishes and the waves are undefined.
        nudged = squared if is_real else np.where(squared == 0, 1e-16 * self.k0_squared, squared)
        self.beta = np.sqrt(squared) if is_real else decaying_root(nudged)

    def _wall_term(self) -> Array:
        return self.skin * (self.k_squared / self.b + 2 * np.pi**2 / self.a**3)

    def log_slope(self, path: str) -> Array | float:
        """∂ln β/∂(the field at `path`)."""
        filling = 1 + self.skin / self.b
        if path == f"{self.path}.eps_r":
            slope = filling * self.k_squared / self.eps_r
        elif path == f"{self.path}.tan_delta":
            slope = -1j * filling * self.k0_squared * self.eps_r
        elif path == "guide.a":
            slope = 2 * np.pi**2 / self.a**3 * (1 - 3 * self.skin / self.a)
        elif path == "guide.b":
            slope = -self.skin * self.k_squared / self.b**2
        elif path == "guide.conductivity":
            slope = -self._wall_term() / (2 * self.conductivity)
        else:
            return 0.0
        return slope / (2 * self.beta**2)


class _Stack:
    def __init__(self, batch: "Batch[LayerStack]", frequency: Array) -> None:
        self.batch, self.frequency = batch, frequency
        self.empty = _Medium(batch, frequency, None)
        paths = [f"layers.{index}" for index in range(len(batch.device.layers))]
        self.media = [_Medium(batch, frequency, path) for path in paths]
        self.thetas = [m.beta * batch.column(f"{m.path}.thickness")[:, None] for m in self.media]
        self.load = self._load_reflection()
        self.cascade = Cascade([m.beta / self.empty.beta for m in self.media], self.thetas, load=self.load)

    def _load_reflection(self) -> Array:
        load = self.batch.device.load
        if load is None or load == "short":
            return np.array(0.0 if load is None else -1.0)
        if load.eps_r is None:
            return given_reflection(self.batch, self.frequency)
        return reflection_of(self.empty.beta / _Medium(self.batch, self.frequency, "load").beta)

    def _load_slope(self, path: str) -> Array | float:
        load = self.batch.device.load
        if load is None or load == "short" or load.table is not None or path.startswith("layers"):
            return 0.0
        if load.impedance is not None:
            return given_reflection_slope(self.load, path)
        half_space = _Medium(self.batch, self.frequency, "load")
        return 0.5 * (1 - self.load**2) * (self.empty.log_slope(path) - half_space.log_slope(path))

    def s_slope(self, name: str, path: str) -> Array | float:
        owner, _, field = path.rpartition(".")
        in_layer = owner.startswith("layers")
        sections = [int(owner.partition(".")[2])] if in_layer else range(len(self.media) * (owner == "guide"))
        if field == "thickness":
            return self.cascade.by_theta(name, sections[0], self.media[sections[0]].beta)
        slope = 0.0 if in_layer else self.cascade.by_load(name) * self._load_slope(path)
        for k in sections:
            own = self.media[k].log_slope(path)
            slope = slope + self.cascade.by_theta(name, k, self.thetas[k] * own)
            slope = slope + self.cascade.by_log_admittance(name, k) * (own - self.empty.log_slope(path))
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
    spectral = sorted(request.measures - {"length"}) if points else []
    kinds = {name: complex if name in PORTS else float for name in spectral}
    values = {name: np.empty((size, points), dtype=kinds[name]) for name in spectral}
    slopes = {name: np.empty((size, count, points), dtype=kinds[name]) for name in spectral}
    phase = np.zeros(size)
    rows_per_block = max(32, _BLOCK // max(points, 1))
    for start in range(0, size if spectral else 0, rows_per_block):
        rows = slice(start, start + rows_per_block)
        with np.errstate(under="ignore"):
            stack = _Stack(batch.take(np.arange(size)[rows]), request.frequency)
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
    if "length" in request.measures:
        thicknesses = (batch.column(f"layers.{index}.thickness") for index in range(len(layers)))
        solution.values["length"] = sum(thicknesses, np.zeros(size))
        if count:
            adds = [float(path.endswith(".thickness")) for path in request.wrt]
            solution.derivatives["length"] = np.tile(adds, (size, 1))
    if spectral and "guide.a" in batch.values:
        for row in np.flatnonzero(2 * batch.values["guide.a"] * request.frequency[0] <= C0):
            solution.failures[int(row)] = "the guide is below cutoff at this width"
    return solution

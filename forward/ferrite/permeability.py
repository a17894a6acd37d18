"""The Polder tensor of a plate, and the frequencies at which the model of it does not hold.

With exp(+jωt) and the bias along y, B_x = μ₀(μ H_x − jμ_a H_z) and B_z = μ₀(jμ_a H_x + μ H_z). The tensor
is diagonal for circular polarisation, with eigenvalues μ ± μ_a. At saturation they are

    μ± = 1 + f_M/(f_H ∓ f),    f_M = G·Ms,    f_H = G·(H_internal + j·linewidth/2).
"""

from typing import Any, NamedTuple

import numpy as np

from ..batch import Batch
from ..guide import decaying_root
from ..spec import Array, Floats

# G/g in Hz per A/m: the Bohr magneton over Planck's constant, times μ₀.
_GYROMAGNETIC = 13.996244936e9 * 4e-7 * np.pi


class Bias(NamedTuple):
    """One plate's state, with a row for each design. `magnetised` is M/Ms; frequencies are in Hz."""

    f_m: Array
    f_h: Array
    magnetised: Array


def plate_bias(batch: Batch[Any], index: int) -> Bias:
    """The state of layer `index`. An applied field is opposed by N·M, with N = t/(t + b)."""

    def column(name: str) -> Array:
        return batch.column(f"layers.{index}.{name}")[:, None]

    bias_name = batch.device.layers[index].ferrite.bias_name
    ms, field = column("ferrite.ms"), column(f"ferrite.{bias_name}")
    magnetised = np.ones((1, 1))
    if bias_name == "applied_field":
        thickness = column("thickness")
        saturating = ms * thickness / (thickness + batch.column("feed.b")[:, None])
        magnetised = np.where(field >= saturating, 1.0, field / np.maximum(saturating, 1e-300))
        field = np.maximum(field - saturating, 0.0)
    ratio = _GYROMAGNETIC * column("ferrite.g")
    return Bias(ratio * ms, ratio * (field + 0.5j * column("ferrite.linewidth")), magnetised)


def circular_permeabilities(bias: Bias, frequency: Floats) -> tuple[Array, Array]:
    """(μ + μ_a, μ − μ_a), each of shape (designs, frequencies).

    Below saturation an empirical blend in m = M/Ms starts from the demagnetised μ_d = 1/3 + (2/3)√(μ₊μ₋):
    μ = μ_d + ((μ₊ + μ₋)/2 − μ_d)·m^1.5 and μ_a = m(μ₊ − μ₋)/2.
    """
    plus, minus = 1 + bias.f_m / (bias.f_h - frequency), 1 + bias.f_m / (bias.f_h + frequency)
    if np.all(bias.magnetised == 1):
        return plus, minus
    demagnetised = 1 / 3 + 2 / 3 * decaying_root(plus) * decaying_root(minus)
    mu = demagnetised + ((plus + minus) / 2 - demagnetised) * bias.magnetised**1.5
    mu_a = bias.magnetised * (plus - minus) / 2
    return mu + mu_a, mu - mu_a


class UnreliableBand(NamedTuple):
    low: float
    high: float
    cause: str

    def holds(self, frequency: Floats) -> Array:
        return (frequency >= self.low) & (frequency <= self.high)


def unreliable_band(bias: Bias) -> UnreliableBand:
    """Where one design's plate cannot be solved.

    For −1 < μ₊ < 0 a face guides a wave in one direction only, which ends at a side wall in a field of
    ever shorter wavelength. Below saturation the domains resonate too, at any frequency up to f_M.
    """
    f_m, f_h = float(bias.f_m[0, 0]), float(bias.f_h[0, 0].real)
    if bias.magnetised[0, 0] < 1:
        return UnreliableBand(0.0, f_m, "surface waves and the low-field loss of an unsaturated plate")
    return UnreliableBand(f_h + f_m / 2, f_h + f_m, "a surface wave on the ferrite")

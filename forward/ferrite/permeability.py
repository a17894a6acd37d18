"""The Polder tensor of a plate, and the frequencies at which the model of it does not hold.

With exp(+jωt) and the bias along y, B_x = μ₀(μ H_x − jμ_a H_z) and B_z = μ₀(jμ_a H_x + μ H_z). The tensor
is diagonal for circular polarisation, with eigenvalues μ ± μ_a. At saturation they are

    μ± = 1 + f_M/(f_H ∓ f),    f_M = G·Ms,    f_H = G·(H_internal + j·linewidth/2).
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core.batch import Batch
from ..core.spec import Array, Floats
from ..guide import decaying_root

if TYPE_CHECKING:
    from .device import FerriteFilter

# G/g in Hz per A/m: the Bohr magneton over Planck's constant, times μ₀.
_GYROMAGNETIC = 13.996244936e9 * 4e-7 * np.pi


class Bias(NamedTuple):
    """One plate's state, with a row for each design. `magnetised` is M/Ms; frequencies are in Hz."""

    f_m: Array
    f_h: Array
    magnetised: Array


def plate_bias(batch: "Batch[FerriteFilter]", index: int) -> Bias:
    """The state of layer `index`. An applied field is opposed by N·M, with N = t/(t + b)."""

    def column(name: str) -> Array:
        return batch.column(f"layers.{index}.{name}")[:, None]

    bias_name = batch.device.at(f"layers.{index}.ferrite.bias_name")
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
    """From `low` to `high` in Hz. Between `resonance` and `low` the plate has many short resonances."""

    low: float
    high: float
    resonance: float
    cause: str

    def holds(self, frequency: Floats) -> Array:
        return (frequency >= self.low) & (frequency <= self.high)


class _Plate(NamedTuple):
    """The `Bias` of one design, without its loss."""

    f_m: float
    f_h: float
    magnetised: float


def unreliable_bands(design: "FerriteFilter") -> list[UnreliableBand]:
    """Where the plates cannot be solved, ascending.

    For −1 < μ₊ < 0 a face guides a wave in one direction only, which ends at a side wall in a field of
    ever shorter wavelength. Below saturation the domains resonate too, at any frequency up to f_M.
    """
    states = [
        _Plate(*(float(x[0, 0].real) for x in plate_bias(Batch(design), index))) if layer.ferrite else None
        for index, layer in enumerate(design.layers)
        if layer.thickness > 0
    ]
    bands = set()
    for before, plate, after in zip([None, *states], states, [*states[1:], None], strict=False):
        if plate is None or plate.f_m == 0:
            continue
        if plate.magnetised < 1:
            bands.add(UnreliableBand(0.0, plate.f_m, 0.0, "the low-field loss of an unsaturated plate"))
            continue
        onsets = [_onset(plate, other) for other in (before, after) if other and other != plate]
        low = min([plate.f_h + plate.f_m / 2, *onsets])
        bands.add(UnreliableBand(low, plate.f_h + plate.f_m, plate.f_h, "a surface wave on the ferrite"))
    return sorted(bands)


def _onset(plate: _Plate, other: _Plate) -> float:
    """Against a different ferrite the wave begins lower, where the plate's μ₊ is minus the other's μ₋."""
    half_sum = (plate.f_h - other.f_h) / 2 + (plate.f_m - other.f_m) / 4
    product = plate.f_h * other.f_h + (plate.f_m * other.f_h + other.f_m * plate.f_h) / 2
    return half_sum + (half_sum**2 + product) ** 0.5

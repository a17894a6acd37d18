"""The Polder permeability tensor of a ferrite plate, and the bands in which the model does not hold.

With the time dependence exp(+jωt) and the bias along y,

    B_x = μ₀(μ H_x − jμ_a H_z),    B_z = μ₀(jμ_a H_x + μ H_z).

The tensor is diagonal for circular polarisation, with the eigenvalues μ± = μ ± μ_a. At saturation, with
the gyromagnetic ratio G in Hz per A/m,

    μ± = 1 + f_M/(f_H ∓ f),    f_M = G·Ms,    f_H = G·(H_internal + j·linewidth/2).
"""

from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np

from ..core.batch import Batch
from ..core.spec import Array, Floats
from ..guide import decaying_root

if TYPE_CHECKING:
    from .device import FerriteFilter

# G/g in Hz per A/m: the Bohr magneton over Planck's constant, times μ₀.
GYROMAGNETIC = 13.996244936e9 * 4e-7 * np.pi


Value = TypeVar("Value", Array, float)


class Bias(NamedTuple, Generic[Value]):
    """The magnetic state of one plate: f_M and f_H in Hz, and `magnetised` = M/Ms.

    For a batch these are arrays with a row for each design, and f_H is complex. `unreliable_bands` uses
    real numbers for one design, without the linewidth.
    """

    f_m: Value
    f_h: Value
    magnetised: Value


def plate_bias(batch: "Batch[FerriteFilter]", index: int) -> Bias[Array]:
    """The magnetic state of layer `index`.

    An applied field is opposed by the demagnetising field N·M, where N = t/(t + b) for a plate of thickness t
    in a guide of height b.
    """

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
    ratio = GYROMAGNETIC * column("ferrite.g")
    return Bias(ratio * ms, ratio * (field + 0.5j * column("ferrite.linewidth")), magnetised)


def circular_permeabilities(bias: Bias[Array], frequency: Floats) -> tuple[Array, Array]:
    """The eigenvalues (μ + μ_a, μ − μ_a), each of shape (designs, frequencies).

    Below saturation they are an empirical blend in m = M/Ms, which starts from the permeability of the
    demagnetised ferrite, μ_d = 1/3 + (2/3)√(μ₊μ₋):

        μ = μ_d + ((μ₊ + μ₋)/2 − μ_d)·m^1.5,    μ_a = m(μ₊ − μ₋)/2.
    """
    plus, minus = 1 + bias.f_m / (bias.f_h - frequency), 1 + bias.f_m / (bias.f_h + frequency)
    if np.all(bias.magnetised == 1):
        return plus, minus
    demagnetised = 1 / 3 + 2 / 3 * decaying_root(plus) * decaying_root(minus)
    mu = demagnetised + ((plus + minus) / 2 - demagnetised) * bias.magnetised**1.5
    mu_a = bias.magnetised * (plus - minus) / 2
    return mu + mu_a, mu - mu_a


class UnreliableBand(NamedTuple):
    """A band from `low` to `high`, in Hz, in which the model does not hold because of `cause`.

    Between `resonance` and `low` the model holds, but the plate has many resonances of short wavelength.
    """

    low: float
    high: float
    resonance: float
    cause: str

    def contains(self, frequency: Floats) -> Array:
        return (frequency >= self.low) & (frequency <= self.high)


def unreliable_bands(design: "FerriteFilter") -> list[UnreliableBand]:
    """The bands in which the model of some plate does not hold, in ascending order.

    For −1 < μ₊ < 0, a face of the plate guides a surface wave in one direction only. That wave ends at a side
    wall in a field of ever shorter wavelength, so no number of modes converges. In an unsaturated plate the
    magnetic domains also resonate, at any frequency up to f_M.
    """
    states = [
        Bias(*(float(x[0, 0].real) for x in plate_bias(Batch(design), index))) if layer.ferrite else None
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
        onsets = [_surface_wave_onset(plate, other) for other in (before, after) if other and other != plate]
        low = min([plate.f_h + plate.f_m / 2, *onsets])
        bands.add(UnreliableBand(low, plate.f_h + plate.f_m, plate.f_h, "a surface wave on the ferrite"))
    return sorted(bands)


def _surface_wave_onset(plate: Bias[float], other: Bias[float]) -> float:
    """The frequency at which the surface wave begins on a face between two different ferrites.

    There the μ₊ of `plate` equals minus the μ₋ of `other`. This can be lower than on a face to a dielectric.
    """
    half_sum = (plate.f_h - other.f_h) / 2 + (plate.f_m - other.f_m) / 4
    product = plate.f_h * other.f_h + (plate.f_m * other.f_h + other.f_m * plate.f_h) / 2
    return half_sum + (half_sum**2 + product) ** 0.5


def bias_fields(design: "FerriteFilter") -> dict[str, float]:
    """The bias of each plate in A/m, keyed by its path."""
    names = {index: layer.ferrite.bias_name for index, layer in enumerate(design.layers) if layer.ferrite}
    paths = [f"layers.{index}.ferrite.{name}" for index, name in names.items()]
    return {path: design.at(path) for path in paths}

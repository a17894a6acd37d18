"""What the layers and the steps do to each mode.

The field E_y obeys ∇·(ν∇E) + k₀²εE = 0 with ν = 1/μ⊥ = (1/μ₊ + 1/μ₋)/2. The rest of the Polder tensor,
g = (1/μ₊ − 1/μ₋)/2, acts only where it jumps, at the faces.

Metal of skin depth δ enters to first order: the broad walls add (1 − j)δ/b to every permeability, and
the other walls recede by the complex distance (1 − j)δ/2. Lengths are in units of the section's width,
after that recession.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core.batch import Batch
from ..core.constants import C0
from ..core.spec import Array, Floats
from ..guide import decaying_root, skin_depth
from .modes import Modes
from .permeability import circular_permeabilities, plate_bias

if TYPE_CHECKING:
    from .device import FerriteFilter


class Media(NamedTuple):
    """The layers' constants, each of shape (designs, layers, frequencies).

    `widening` is relative to the other layers: a side wall recedes ν times further in a ferrite. The
    `_loss` entries are the parts of Im ν, Im g and −Im k₀²ε that heat the layer and not the metal.
    """

    thickness: Array
    k_squared: Array
    nu: Array
    g: Array
    widening: Array
    nu_loss: Array
    g_loss: Array
    electric_loss: Array

    def pick(self, design: Array | int, layer: Array | int | slice) -> "Media":
        return Media(*(entry[design, layer] for entry in self))


class Slabs(NamedTuple):
    """Layers as seen by each mode, (layers, frequencies, modes).

    Waves a and b entering by the two faces lose `even_loss`·|a + b|² + `odd_loss`·|a − b|².
    """

    reflection: Array
    transmission: Array
    even_loss: Array
    odd_loss: Array


class Step(NamedTuple):
    """A feed as seen from the section, with frequency as the first axis.

    A unit TE10 wave brings the power Im `port_admittance` and the currents 2·`port_admittance`·`coupling`.
    The wave that leaves is `coupling`·u, plus `reflection` at the driven port.
    """

    admittance: Array
    coupling: Array
    port_admittance: Array
    reflection: Array


def _recession(batch: "Batch[FerriteFilter]", frequency: Floats) -> Array:
    if batch.device.feed.conductivity is None:
        return np.zeros((1, 1))
    return (1 - 1j) / 2 * skin_depth(frequency, batch.column("feed.conductivity")[:, None])


def wall_recession(batch: "Batch[FerriteFilter]", frequency: Floats) -> Floats:
    """The most that a side wall of the first design recedes at each frequency, over the section's width."""
    everywhere = 2 * _recession(batch, frequency)[0] / batch.column("section_width")[0]
    return np.abs(everywhere) * np.abs(layer_media(batch, frequency).nu[0]).max(axis=0, initial=1.0)


def layer_media(batch: "Batch[FerriteFilter]", frequency: Floats) -> Media:
    layers = batch.device.layers
    shape = (batch.size, len(layers), len(frequency))

    def columns(name: str) -> Array:
        table = np.empty((*shape[:2], 1))
        for index in range(len(layers)):
            table[:, index, 0] = batch.column(f"layers.{index}.{name}")
        return table

    circular = np.ones((2, *shape), dtype=complex)
    for index in batch.device.plates:
        circular[0, :, index], circular[1, :, index] = circular_permeabilities(
            plate_bias(batch, index), frequency
        )
    recession = _recession(batch, frequency)[:, None]
    width = batch.column("section_width")[:, None, None] + 2 * recession
    inverse = 1 / (circular + 2 * recession / batch.column("feed.b")[:, None, None])
    magnetic_loss = -circular.imag * (inverse.real**2 + inverse.imag**2)
    nu = (inverse[0] + inverse[1]) / 2
    k_squared, tan_delta = (2 * np.pi / C0 * frequency * width) ** 2 * columns("eps_r"), columns("tan_delta")
    return Media(
        thickness=np.broadcast_to(columns("thickness") / width, shape),
        k_squared=k_squared * (1 - 1j * tan_delta),
        nu=nu,
        g=(inverse[0] - inverse[1]) / 2,
        widening=2 * recession / width * (nu - 1),
        nu_loss=(magnetic_loss[0] + magnetic_loss[1]) / 2,
        g_loss=(magnetic_loss[0] - magnetic_loss[1]) / 2,
        electric_loss=k_squared.real * tan_delta,
    )


def slabs(media: Media, modes: Modes) -> Slabs:
    """Split each mode into cosh γz and sinh(γz)/γ about the layer's middle, with γ² = q² − k₀²ε/ν.

    The loss is ∫(Im ν |∇E|² − Im k₀²ε |E|²) dz. Every hyperbolic function is scaled by exp(−γd/2).
    """
    layer = Media(*(entry[..., None] for entry in media))
    q = modes.wavenumbers
    gamma_squared = q**2 * (1 - 2 * layer.widening) - layer.k_squared / layer.nu
    gamma_squared[gamma_squared == 0] = 1e-12
    gamma = np.sqrt(gamma_squared)
    exponent = gamma * layer.thickness
    decay = np.exp(-exponent)
    cosh, sinh = (1 + decay) / 2, (1 - decay) / (2 * gamma)
    even = 1 / (1j * cosh + layer.nu / q * gamma_squared * sinh)
    odd = 1 / (1j * sinh + layer.nu / q * cosh)

    twice = np.where(exponent.real == 0, 1e-300, 2 * exponent.real)
    growing, waving = -np.expm1(-twice) / twice, np.abs(decay) * np.sinc(exponent.imag / np.pi)
    cosh_integral, sinh_integral = growing + waving, growing - waving
    size, weight = np.abs(gamma_squared), layer.thickness.real / (2 * q)
    by_value = layer.nu_loss * q**2 + layer.electric_loss
    return Slabs(
        reflection=1j * (cosh * even + sinh * odd) - 1,
        transmission=1j * layer.nu / q * decay * even * odd,
        even_loss=weight
        * np.abs(even) ** 2
        * (by_value * cosh_integral + layer.nu_loss * size * sinh_integral),
        odd_loss=weight
        * np.abs(odd) ** 2
        * (by_value * sinh_integral / size + layer.nu_loss * cosh_integral),
    )


def side_wall_mixing(media: Media, modes: Modes) -> tuple[Array, Array]:
    """What a layer's `widening` adds to its reflection and transmission, as matrices over the modes.

    Each face is then a transformer I + E, which changes a reflection ρ by the symmetric part of
    −(1 − ρ) E (1 + ρ).
    """
    plain = slabs(media, modes)
    fade = _fade(modes.wavenumbers, media.widening[..., None])
    transformer = (media.widening[..., None] * fade)[..., None] * modes.dilation * fade[..., None, :]
    r, t = plain.reflection[..., None], plain.transmission[..., None]
    r_in, t_in = r.swapaxes(-1, -2), t.swapaxes(-1, -2)
    reflected = transformer * (t * t_in - (1 - r) * (1 + r_in))
    passed = transformer * (t * (1 + r_in) - (1 - r) * t_in)
    return (reflected + reflected.swapaxes(-1, -2)) / 2, (passed + passed.swapaxes(-1, -2)) / 2


def _fade(q: Floats, recession: Array) -> Array:
    """A surface impedance says nothing about detail finer than the skin depth, so those modes fade out."""
    return 1 / (1 + (q * np.abs(recession)) ** 2)


def step(batch: "Batch[FerriteFilter]", frequency: Floats, modes: Modes, feed_modes: int) -> Step:
    """The step of a batch's only design."""
    section, a, b = (float(batch.column(path)[0]) for path in ("section_width", "feed.a", "feed.b"))
    recession = _recession(batch, frequency).T
    is_lossy = batch.device.feed.conductivity is not None
    width, feed_width, mu = section + 2 * recession, a + 2 * recession, 1 + 2 * recession / b
    ratio = min(section / a, 1.0)
    overlap, tail = modes.aperture(ratio, feed_modes)
    if is_lossy:
        # The receded walls make the ratio complex, by so little that a straight line reaches it.
        nearby = modes.aperture(ratio * (1 - 1e-4), feed_modes)
        reach = (1 - width / feed_width / ratio)[..., None] / 1e-4
        overlap, tail = overlap + reach * (nearby.overlap - overlap), tail + reach * (nearby.tail - tail)

    k_squared = (2 * np.pi / C0 * frequency[:, None]) ** 2 * mu
    gamma = 1j * width * decaying_root(k_squared - (np.pi * np.arange(1, feed_modes + 1) / feed_width) ** 2)
    admittance = (tail + overlap.swapaxes(-1, -2) @ (gamma[..., None] * overlap)) / mu[..., None]
    coupling = np.broadcast_to(overlap[..., 0, :], admittance.shape[:2])
    perfect = Step(admittance, coupling, (gamma / mu)[:, 0], np.full(len(frequency), -1.0))
    if not is_lossy:
        return perfect
    return _with_receded_face(perfect, recession / width, k_squared * width**2, modes.wavenumbers)


def _with_receded_face(perfect: Step, recession: Array, k_squared: Array, q: Floats) -> Step:
    """Lengthen the feed and shorten the section by `recession`, along which dY/dz = γ² − Y²."""
    fade = _fade(q, recession)
    faded = fade[..., None] * perfect.admittance * q
    squared = faded @ perfect.admittance * fade[:, None]
    gamma_squared = (fade**2 * (q - k_squared / q))[..., None] * np.eye(len(q))
    delay = np.exp(-perfect.port_admittance * recession[:, 0])
    within_aperture = 2 * perfect.port_admittance * (recession * q * perfect.coupling**2).sum(axis=1)
    return Step(
        perfect.admittance - recession[..., None] * (gamma_squared - squared),
        delay[:, None] * (perfect.coupling + recession * (faded @ perfect.coupling[..., None])[..., 0]),
        perfect.port_admittance,
        -(1 + within_aperture) * delay**2,
    )

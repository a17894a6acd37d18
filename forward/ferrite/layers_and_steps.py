"""The elements of the mode-matching network: each layer's scattering and loss, and each feed's admittance.

The field E_y obeys ∇·(ν∇E) + k₀²εE = 0, where ν = 1/μ⊥ = (1/μ₊ + 1/μ₋)/2. The rest of the inverse Polder
tensor, g = (1/μ₊ − 1/μ₋)/2, acts only where it is discontinuous, at the faces of a plate.

Conductor loss is included to first order in the skin depth δ. The broad walls add (1 − j)δ/b to every
permeability, and the other walls act as perfect walls that have receded by the complex distance (1 − j)δ/2.
Lengths are in units of the section's width after that recession.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core.batch import Batch
from ..core.constants import C0
from ..core.spec import Array, Floats
from ..guide import decaying_root, skin_depth
from .permeability import circular_permeabilities, plate_bias
from .section_modes import SectionModes

if TYPE_CHECKING:
    from .device import FerriteFilter


class LayerConstants(NamedTuple):
    """The constants of the layers, each of shape (designs, layers, frequencies).

    k_squared, nu, g: k₀²ε, ν and g.
    widening: the fraction by which the layer is wider than a non-magnetic one, since a lossy side wall
        recedes ν times as far in a ferrite.
    nu_loss, g_loss, electric_loss: the parts of Im ν, Im g and −Im k₀²ε that heat the layer, as opposed to
        the metal.
    """

    thickness: Array
    k_squared: Array
    nu: Array
    g: Array
    widening: Array
    nu_loss: Array
    g_loss: Array
    electric_loss: Array

    def pick(self, design: Array | int, layer: Array | int | slice) -> "LayerConstants":
        return LayerConstants(*(entry[design, layer] for entry in self))


class LayerScattering(NamedTuple):
    """The scattering and loss of each mode in each layer, as arrays of shape (layers, frequencies, modes).

    Waves a and b that enter by the two faces lose the power `even_loss`·|a + b|² + `odd_loss`·|a − b|².
    """

    reflection: Array
    transmission: Array
    even_loss: Array
    odd_loss: Array


class FeedStep(NamedTuple):
    """A feed as seen from the section, through the step in width. Frequency is the first axis.

    `admittance` is the matrix with which the feed loads the section's modes. An incident TE10 wave of unit
    amplitude carries the power Im `port_admittance`, and injects the currents 2·`port_admittance`·`coupling`.
    For the modal voltages u at the step, the outgoing TE10 wave is `coupling`·u, plus `reflection` at the
    driven port.
    """

    admittance: Array
    coupling: Array
    port_admittance: Array
    reflection: Array


def _recession(batch: "Batch[FerriteFilter]", frequency: Floats) -> Array:
    """The complex distance (1 − j)δ/2 in metres, of shape (designs, frequencies); 0 for perfect metal."""
    if batch.device.feed.conductivity is None:
        return np.zeros((1, 1))
    return (1 - 1j) / 2 * skin_depth(frequency, batch.column("feed.conductivity")[:, None])


def relative_wall_recession(batch: "Batch[FerriteFilter]", frequency: Floats) -> Floats:
    """How far the two side walls together recede in the worst layer, as a fraction of the section's width.

    The result is for the batch's first design, at each frequency.
    """
    in_dielectric = 2 * _recession(batch, frequency)[0] / batch.column("section_width")[0]
    return np.abs(in_dielectric) * np.abs(layer_constants(batch, frequency).nu[0]).max(axis=0, initial=1.0)


def layer_constants(batch: "Batch[FerriteFilter]", frequency: Floats) -> LayerConstants:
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
    return LayerConstants(
        thickness=np.broadcast_to(columns("thickness") / width, shape),
        k_squared=k_squared * (1 - 1j * tan_delta),
        nu=nu,
        g=(inverse[0] - inverse[1]) / 2,
        widening=2 * recession / width * (nu - 1),
        nu_loss=(magnetic_loss[0] + magnetic_loss[1]) / 2,
        g_loss=(magnetic_loss[0] - magnetic_loss[1]) / 2,
        electric_loss=k_squared.real * tan_delta,
    )


def propagation_squared(layer: LayerConstants, modes: SectionModes) -> Array:
    """γ² = q² − k₀²ε/ν of each mode, along a last axis for which the constants must have room."""
    gamma_squared = modes.wavenumbers**2 * (1 - 2 * layer.widening) - layer.k_squared / layer.nu
    gamma_squared[gamma_squared == 0] = 1e-12
    return gamma_squared


def layer_scattering(constants: LayerConstants, modes: SectionModes) -> LayerScattering:
    """The reflection, transmission and loss of each mode in layers of thickness d.

    A mode's field is split into an even part cosh γz and an odd part sinh(γz)/γ about the layer's middle,
    with γ² = q² − k₀²ε/ν. The loss is ∫(Im ν |∇E|² − Im k₀²ε |E|²) dz. Every hyperbolic function is scaled by
    exp(−γd/2), so that none overflows.
    """
    layer = LayerConstants(*(entry[..., None] for entry in constants))
    q = modes.wavenumbers
    gamma_squared = propagation_squared(layer, modes)
    gamma = np.sqrt(gamma_squared)
    exponent = gamma * layer.thickness
    decay = np.exp(-exponent)
    cosh, sinh = (1 + decay) / 2, (1 - decay) / (2 * gamma)
    even = 1 / (1j * cosh + layer.nu / q * gamma_squared * sinh)
    odd = 1 / (1j * sinh + layer.nu / q * cosh)

    twice = np.where(exponent.real == 0, 1e-300, 2 * exponent.real)
    hyperbolic, oscillating = -np.expm1(-twice) / twice, np.abs(decay) * np.sinc(exponent.imag / np.pi)
    cosh_integral, sinh_integral = hyperbolic + oscillating, hyperbolic - oscillating
    size, weight = np.abs(gamma_squared), layer.thickness.real / (2 * q)
    by_value = layer.nu_loss * q**2 + layer.electric_loss
    return LayerScattering(
        reflection=1j * (cosh * even + sinh * odd) - 1,
        transmission=1j * layer.nu / q * decay * even * odd,
        even_loss=weight
        * np.abs(even) ** 2
        * (by_value * cosh_integral + layer.nu_loss * size * sinh_integral),
        odd_loss=weight
        * np.abs(odd) ** 2
        * (by_value * sinh_integral / size + layer.nu_loss * cosh_integral),
    )


def side_wall_mixing(constants: LayerConstants, modes: SectionModes) -> tuple[Array, Array]:
    """The matrices that a layer's `widening` adds to its reflection and its transmission.

    The small change of width makes each face a transformer I + E between the modes. That changes a reflection
    ρ by the symmetric part of −(1 − ρ) E (1 + ρ).
    """
    plain = layer_scattering(constants, modes)
    taper = _mode_taper(modes.wavenumbers, constants.widening[..., None])
    transformer = (constants.widening[..., None] * taper)[..., None] * modes.dilation * taper[..., None, :]
    r, t = plain.reflection[..., None], plain.transmission[..., None]
    r_in, t_in = r.swapaxes(-1, -2), t.swapaxes(-1, -2)
    reflected = transformer * (t * t_in - (1 - r) * (1 + r_in))
    transmitted = transformer * (t * (1 + r_in) - (1 - r) * t_in)
    return (reflected + reflected.swapaxes(-1, -2)) / 2, (transmitted + transmitted.swapaxes(-1, -2)) / 2


def _mode_taper(q: Floats, recession: Array) -> Array:
    """A weight that suppresses modes finer than the skin depth, for which a surface impedance is invalid."""
    return 1 / (1 + (q * np.abs(recession)) ** 2)


def feed_step(
    batch: "Batch[FerriteFilter]", frequency: Floats, modes: SectionModes, feed_modes: int
) -> FeedStep:
    """The feed step of a batch that holds a single design."""
    section, a, b = (float(batch.column(path)[0]) for path in ("section_width", "feed.a", "feed.b"))
    recession = _recession(batch, frequency).T
    is_lossy = batch.device.feed.conductivity is not None
    width, feed_width, mu = section + 2 * recession, a + 2 * recession, 1 + 2 * recession / b
    ratio = min(section / a, 1.0)
    overlap, tail = modes.step_overlap(ratio, feed_modes)
    if is_lossy:
        # The receded walls make the ratio of widths slightly complex. Extrapolate to it linearly.
        nearby = modes.step_overlap(ratio * (1 - 1e-4), feed_modes)
        fraction = (1 - width / feed_width / ratio)[..., None] / 1e-4
        overlap, tail = (
            overlap + fraction * (nearby.overlap - overlap),
            tail + fraction * (nearby.tail - tail),
        )

    k_squared = (2 * np.pi / C0 * frequency[:, None]) ** 2 * mu
    gamma = 1j * width * decaying_root(k_squared - (np.pi * np.arange(1, feed_modes + 1) / feed_width) ** 2)
    admittance = (tail + overlap.swapaxes(-1, -2) @ (gamma[..., None] * overlap)) / mu[..., None]
    coupling = np.broadcast_to(overlap[..., 0, :], admittance.shape[:2])
    perfect = FeedStep(admittance, coupling, (gamma / mu)[:, 0], np.full(len(frequency), -1.0))
    if not is_lossy:
        return perfect
    return _with_receded_face(perfect, recession / width, k_squared * width**2, modes.wavenumbers)


def _with_receded_face(perfect: FeedStep, recession: Array, k_squared: Array, q: Floats) -> FeedStep:
    """Add the loss in the step's transverse wall, which lengthens the feed and shortens the section.

    Both change by `recession`. Along that distance the admittance obeys the Riccati equation dY/dz = γ² − Y².
    """
    taper = _mode_taper(q, recession)
    tapered = taper[..., None] * perfect.admittance * q
    squared = tapered @ perfect.admittance * taper[:, None]
    gamma_squared = (taper**2 * (q - k_squared / q))[..., None] * np.eye(len(q))
    delay = np.exp(-perfect.port_admittance * recession[:, 0])
    within_aperture = 2 * perfect.port_admittance * (recession * q * perfect.coupling**2).sum(axis=1)
    return FeedStep(
        perfect.admittance - recession[..., None] * (gamma_squared - squared),
        delay[:, None] * (perfect.coupling + recession * (tapered @ perfect.coupling[..., None])[..., 0]),
        perfect.port_admittance,
        -(1 + within_aperture) * delay**2,
    )

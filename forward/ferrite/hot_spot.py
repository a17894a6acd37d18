"""The hot spot: the highest temperature in any plate, from the solver's own loss density.

In a plate, the field E of the mode-matching solution dissipates a power density proportional to

    q = −Im(k₀²ε)·|E|² + Im ν·|∇E|² + Im g·Re j(∂ₓE*·∂_zE − ∂_zE*·∂ₓE),

with ν and g as in `layers_and_steps`. That density gives the shape of the heat source, and the plate's exact
`layer_loss` its size. `plate_cooling` turns the source into a temperature. The field is not symmetric across
the section, so both directions of flow are tried and the hotter one counts.
"""

from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import legendre

from ..core.batch import Batch, Response
from ..core.spec import Array, Floats
from .channel_flow import channel_flow
from .layers_and_steps import LayerConstants, layer_constants, propagation_squared
from .perturbed_designs import PerturbedDesigns
from .plate_cooling import COSINES, POLYNOMIALS, Channel, Plate, cosines, polynomials, thermal_resistance
from .section_modes import SectionModes

if TYPE_CHECKING:
    from .device import FerriteFilter

# The key under which a solve returns the modal voltages on the plates' faces. It is no measure.
PLATE_VOLTAGES = "plate_voltages"
_NEEDED = (PLATE_VOLTAGES, "layer_loss")
# The temperature is evaluated on this grid, in fractions of the section's width and of the plate's thickness.
GRID_X, GRID_Z = np.linspace(0, 1, 33), np.linspace(0, 1, 11)
# The Gauss points through a plate's thickness, from −1 to 1, at which the loss density is sampled.
_DEPTHS, _DEPTH_WEIGHTS = legendre.leggauss(5)
# A long sweep is handled in blocks of this many frequencies, which bounds the memory.
_BLOCK = 500
# Multiplying a series by this mirrors it in x, which reverses the flow.
_MIRROR = np.tile((-1.0) ** np.arange(COSINES), POLYNOMIALS)


@cache
def _grid_basis() -> Array:
    """The value of each term of a temperature's series at each point of the grid, as (points, terms)."""
    return np.kron(polynomials(GRID_Z), cosines(GRID_X))


def _heat_source(constants: LayerConstants, voltages: Array, modes: SectionModes) -> Floats:
    """The series of one plate's loss density for 1 W absorbed, as (..., terms).

    `constants` are that plate's, of any shape (...), and `voltages` is (..., 2 faces, modes).
    """
    layer = LayerConstants(*(entry[..., None, None] for entry in constants))
    gamma = np.sqrt(propagation_squared(layer, modes))
    # Waves that decay away from each face, so that no exponential overflows for a high mode.
    from_near = np.exp(-gamma * layer.thickness * (1 + _DEPTHS[:, None]) / 2)
    from_far, through = from_near[..., ::-1, :], np.exp(-gamma * layer.thickness)
    near, far = voltages[..., :1, :], voltages[..., 1:, :]
    forward = from_near * ((near - through * far) / (1 - through**2))
    backward = from_far * ((far - through * near) / (1 - through**2))

    x, weights, values, slopes = modes.samples
    field, by_x = (forward + backward) @ values.T, (forward + backward) @ slopes.T
    by_z = (gamma * (backward - forward)) @ values.T
    density = layer.electric_loss * _squared(field) + layer.nu_loss * (_squared(by_x) + _squared(by_z))
    density -= 2 * layer.g_loss * (by_x.conj() * by_z).imag
    series = (polynomials((_DEPTHS + 1) / 2).T * _DEPTH_WEIGHTS) @ (
        density @ (weights[:, None] * cosines(x + 0.5))
    )
    series = series.reshape(*series.shape[:-2], -1)
    return series / np.where(series[..., :1] > 0, series[..., :1], np.inf)


def _squared(values: Array) -> Floats:
    return values.real**2 + values.imag**2


def _plates(batch: "Batch[FerriteFilter]", index: int) -> list[Plate]:
    """The thermal description of layer `index` in each design of a batch."""

    def rows(*columns: Array) -> list[list[float]]:
        return np.column_stack([np.broadcast_to(column, batch.size) for column in columns]).tolist()

    faces: list[list[Channel | None]] = []
    for beside in (index - 1, index + 1):
        if beside in batch.device.channels:
            faces.append([Channel(*row) for row in rows(*channel_flow(batch, beside).cooling)])
        else:
            faces.append([None] * batch.size)
    paths = (
        "section_width",
        "feed.b",
        f"layers.{index}.thickness",
        f"layers.{index}.ferrite.thermal_conductivity",
    )
    sizes = rows(*map(batch.column, paths))
    return [Plate(*row, near, far) for row, near, far in zip(sizes, *faces, strict=True)]  # type: ignore[call-arg]


def plate_temperatures(
    design: "FerriteFilter", frequency: Floats, solved: Response, modes: SectionModes
) -> Floats:
    """The rise over the inlet in K, as (frequencies, plates, directions of flow, grid points).

    The grid runs over (GRID_Z, GRID_X), and its x is measured from the side at which the coolant enters.
    """
    batch, temperatures = Batch(design), []
    constants = layer_constants(batch, frequency)
    for position, index in enumerate(design.plates):
        source = _heat_source(constants.pick(0, index), solved.values[PLATE_VOLTAGES][:, position], modes)
        source *= batch.column("power") * solved.values["layer_loss"][:, index, None]
        response = _grid_basis() @ thermal_resistance(_plates(batch, index)[0])
        temperatures.append(np.stack([source, source * _MIRROR], axis=1) @ response.T)
    return np.stack(temperatures, axis=1)


def add_hot_spot(
    response: Response, perturbed: PerturbedDesigns, frequency: Floats, modes: SectionModes
) -> None:
    """Add `hot_spot` and its derivatives to a response that holds `layer_loss` and the plates' voltages."""
    values, derivatives = [], []
    for start in range(0, len(frequency), _BLOCK):
        rows = slice(start, start + _BLOCK)
        block = Response(
            {name: response.values[name][rows] for name in _NEEDED},
            {name: response.derivatives[name][rows] for name in _NEEDED if perturbed.paths},
        )
        temperatures = plate_temperatures(perturbed.batch.device, frequency[rows], block, modes)
        flat = temperatures.reshape(len(temperatures), -1)
        values.append(flat.max(axis=1))
        if perturbed.paths:
            hottest = np.unravel_index(flat.argmax(axis=1), temperatures.shape[1:])
            derivatives.append(_derivatives(block, perturbed, frequency[rows], modes, *hottest))
    response.values["hot_spot"] = np.concatenate(values)
    if derivatives:
        response.derivatives["hot_spot"] = np.concatenate(derivatives)


def _derivatives(
    solved: Response,
    perturbed: PerturbedDesigns,
    frequency: Floats,
    modes: SectionModes,
    position: Array,
    direction: Array,
    point: Array,
) -> Floats:
    """Differentiate the temperature at each frequency's hottest plate, direction of flow and grid point.

    The field is extrapolated to the perturbed designs from its own derivatives. Forward differences suffice,
    and take half the time of central ones.
    """
    batch = perturbed.batch.take(np.arange(1 + len(perturbed.paths)))
    voltages, losses = (
        perturbed.extrapolate(solved.values[name], solved.derivatives[name])[: batch.size] for name in _NEEDED
    )
    constants, temperatures = layer_constants(batch, frequency), np.empty((batch.size, len(frequency)))
    for place in np.unique(position).tolist():
        index, rows = batch.device.plates[place], position == place
        own = LayerConstants(*(entry[:, index, rows] for entry in constants))
        source = _heat_source(own, voltages[:, rows, place], modes) * np.where(
            direction[rows, None], _MIRROR, 1
        )
        resistances = np.array([thermal_resistance(plate) for plate in _plates(batch, index)])
        per_watt = ((_grid_basis()[point[rows]] @ resistances) * source).sum(axis=2)
        temperatures[:, rows] = per_watt * batch.column("power")[:, None] * losses[:, rows, index]
    return (temperatures[1:] - temperatures[0]).T / perturbed.steps_up

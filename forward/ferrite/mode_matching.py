"""Mode matching with a given set of modes: S, the loss in each layer, and their derivatives.

The field in every layer is expanded in the same modes. Each feed loads an outer face with an admittance
matrix, and the off-diagonal term of the Polder tensor adds a shunt admittance at each face of a plate.
`layer_cascade` solves the resulting network.

Derivatives use direct (forward) sensitivity analysis. To first order, a change of a dimension or a material
constant acts on the solved field as a set of sources. Each derivative therefore costs one more right-hand
side for the cascade that is already factorised.
"""

from functools import cached_property

import numpy as np

from ..core.batch import Response
from ..core.errors import SolverError
from ..core.spec import Array, Floats
from .hot_spot import PLATE_VOLTAGES
from .layer_cascade import LayerCascade, LayerWaves
from .layers_and_steps import (
    FeedStep,
    LayerScattering,
    feed_step,
    layer_constants,
    layer_scattering,
    side_wall_mixing,
)
from .perturbed_designs import PerturbedDesigns
from .section_modes import SectionModes

# A long sweep is solved in blocks, so that the largest working array has about this many entries at most.
_MAX_ENTRIES = 400_000

# For each driven port: its face, the other port's face, and the S-parameters of the waves that leave them.
_PORTS = {1: (0, -1, "s11", "s21"), 2: (-1, 0, "s22", "s12")}


class _ModeMatchingSystem:
    """The factorised equations of one design at a block of frequencies.

    `widened` lists the plates whose lossy side walls recede by a different distance from those of the other
    layers, which couples their modes.
    """

    def __init__(self, perturbed: PerturbedDesigns, frequency: Floats, modes: SectionModes) -> None:
        self.perturbed, self.frequency, self.modes = perturbed, frequency, modes
        design = perturbed.batch.device
        self.plates = list(design.plates)
        self.feed_modes = modes.feed_modes(design.section_width / design.feed.a)
        self.constants = layer_constants(perturbed.batch, frequency)
        self.layers = layer_scattering(self.constants.pick(0, slice(None)), modes)
        self.step = self._step(0)

        shunts = dict.fromkeys((0, len(design.layers)), self.step.admittance)
        for plate in self.plates:
            gyration = self.constants.g[0, plate, :, None, None] * modes.gyration
            shunts[plate] = shunts.get(plate, 0) + gyration
            shunts[plate + 1] = shunts.get(plate + 1, 0) - gyration
        layers = list(
            zip(self.layers.reflection[..., None], self.layers.transmission[..., None], strict=True)
        )
        self.widened = [] if design.feed.conductivity is None else self.plates
        for plate in self.widened:
            (r, t), identity = layers[plate], np.eye(len(modes))
            mixing = side_wall_mixing(self.constants.pick(0, plate), modes)
            layers[plate] = r * identity + mixing[0], t * identity + mixing[1]
        self.cascade = LayerCascade(layers, shunts)

    def _step(self, row: int) -> FeedStep:
        return feed_step(
            self.perturbed.batch.take(np.array([row])), self.frequency, self.modes, self.feed_modes
        )

    @cached_property
    def _step_derivatives(self) -> FeedStep:
        """The derivatives of each array of the feed step, with the paths along a new last axis."""
        perturbed = self.perturbed
        derivatives = FeedStep(
            *(np.zeros((*entry.shape, len(perturbed.paths)), dtype=complex) for entry in self.step)
        )
        for index, path in enumerate(perturbed.paths):
            if not path.startswith("layers."):
                ups, downs = self._step(perturbed.up[index]), self._step(perturbed.down[index])
                for derivative, up, down in zip(derivatives, ups, downs, strict=True):
                    derivative[..., index] = (up - down) / perturbed.spans[index]
        return derivatives

    @cached_property
    def _layer_derivatives(self) -> tuple[Array, Array, LayerScattering]:
        """The derivatives of the layers' scattering, for each pair of a path and a layer that it changes.

        Returns the index of each pair's path, the index of its layer, and the derivatives with a row per
        pair.
        """
        perturbed = self.perturbed
        owners = np.array([int(p.split(".")[1]) if p.startswith("layers.") else -1 for p in perturbed.paths])
        path, layer = np.nonzero(
            (owners[:, None] == np.arange(self.constants.g.shape[1])) | (owners[:, None] < 0)
        )
        both = layer_scattering(
            self.constants.pick(np.stack([perturbed.up[path], perturbed.down[path]]), layer), self.modes
        )
        per_span = 1 / perturbed.spans[path, None, None]
        return path, layer, LayerScattering(*((up - down) * per_span for up, down in both))

    def drive(self, port: int, response: Response, with_losses: bool, with_voltages: bool = False) -> None:
        """Send a unit wave into `port`, and add the resulting values and derivatives to `response`."""
        near, far, reflected, transmitted = _PORTS[port]
        layers, points, modes = self.layers.reflection.shape
        currents = np.zeros((layers + 1, points, modes, 1), dtype=complex)
        currents[near, ..., 0] = 2 * self.step.port_admittance[:, None] * self.step.coupling
        waves = self.cascade.solve(currents)
        leaving = self.step.coupling[:, None]
        response.values[reflected] = (leaving @ waves.voltage[near])[:, 0, 0] + self.step.reflection
        response.values[transmitted] = (leaving @ waves.voltage[far])[:, 0, 0]
        if with_losses:
            response.values["layer_loss"] = self._losses(waves)
        if with_voltages:
            response.values[PLATE_VOLTAGES] = self._on_plate_faces(waves)[..., 0]
        if not self.perturbed.paths:
            return

        changes = self._wave_derivatives(waves, near)
        for name, face in ((reflected, near), (transmitted, far)):
            by_coupling = waves.voltage[face].swapaxes(1, 2) @ self._step_derivatives.coupling
            response.derivatives[name] = (leaving @ changes.voltage[face] + by_coupling)[:, 0]
        response.derivatives[reflected] += self._step_derivatives.reflection
        if with_losses:
            response.derivatives["layer_loss"] = self._loss_derivatives(
                waves, changes, response.values["layer_loss"]
            )
        if with_voltages:
            response.derivatives[PLATE_VOLTAGES] = self._on_plate_faces(changes)

    def _on_plate_faces(self, waves: LayerWaves) -> Array:
        """The modal voltages on the plates, as (frequencies, plates, 2 faces, modes, right-hand sides)."""
        return np.moveaxis(waves.voltage[np.add.outer(self.plates, [0, 1])], 2, 0)

    def _wave_derivatives(self, waves: LayerWaves, driven: int) -> LayerWaves:
        """The derivatives of the waves, with a column for each path. `driven` is the driven port's face."""
        by_step, (path, layer, by_layer) = self._step_derivatives, self._layer_derivatives
        currents = np.zeros((*waves.voltage.shape[:3], len(self.perturbed.paths)), dtype=complex)
        currents[driven] = 2 * (
            by_step.port_admittance[:, None] * self.step.coupling[..., None]
            + self.step.port_admittance[:, None, None] * by_step.coupling
        )
        for face in (0, -1):
            currents[face] -= (waves.voltage[face].swapaxes(1, 2)[:, None] @ by_step.admittance)[:, :, 0]
        for plate in self.plates:
            by_g = self.perturbed.differentiate(self.constants.g[:, plate])[:, None]
            currents[plate] -= by_g * (self.modes.gyration @ waves.voltage[plate])
            currents[plate + 1] += by_g * (self.modes.gyration @ waves.voltage[plate + 1])

        forward, backward = waves.forward[layer, ..., 0], waves.backward[layer, ..., 0]
        emitted = np.zeros_like(currents[1:]), np.zeros_like(currents[1:])
        emitted[0][layer, ..., path] = by_layer.transmission * forward + by_layer.reflection * backward
        emitted[1][layer, ..., path] = by_layer.reflection * forward + by_layer.transmission * backward
        for plate, column in zip(layer.tolist(), path.tolist(), strict=True):
            if plate not in self.widened:
                continue
            pair = self.constants.pick(
                np.array([self.perturbed.up[column], self.perturbed.down[column]]), plate
            )
            r, t = (
                (up - down) / self.perturbed.spans[column] for up, down in side_wall_mixing(pair, self.modes)
            )
            emitted[0][plate, ..., column] += (t @ waves.forward[plate] + r @ waves.backward[plate])[..., 0]
            emitted[1][plate, ..., column] += (r @ waves.forward[plate] + t @ waves.backward[plate])[..., 0]
        return self.cascade.solve(currents, emitted)

    def _circulation(self, waves: LayerWaves, other: LayerWaves) -> Array:
        """∫ Re j(∂ₓE* ∂_zE′ − ∂_zE* ∂ₓE′) over each plate, with E from `waves` and E′ from `other`.

        This is the gyrotropic part of the loss. The integral reduces to terms on the plate's two faces.
        """
        plates = np.array(self.plates, dtype=int)
        faces = np.stack([plates, plates + 1])
        turned = (self.modes.gyration @ waves.voltage[faces]).conj().swapaxes(-1, -2)
        near, far = (turned @ other.voltage[faces]).real[..., 0, :]
        return near - far

    def _losses(self, waves: LayerWaves) -> Array:
        """The fraction of the incident power that each layer absorbs, of shape (frequencies, layers)."""
        absorbed = _absorbed(self.layers, waves.forward[..., 0], waves.backward[..., 0])
        absorbed[self.plates] += (
            self.constants.g_loss[0, self.plates] * self._circulation(waves, waves)[..., 0]
        )
        return (absorbed / self.step.port_admittance.imag).T

    def _loss_derivatives(self, waves: LayerWaves, changes: LayerWaves, losses: Array) -> Array:
        """The derivatives of `_losses`, given the derivatives `changes` of the waves."""
        even = self.layers.even_loss[..., None] * (waves.forward + waves.backward).conj()
        odd = self.layers.odd_loss[..., None] * (waves.forward - waves.backward).conj()
        by_waves = (even + odd).mT @ changes.forward + (even - odd).mT @ changes.backward
        derivatives = 2 * by_waves.real[:, :, 0]

        path, layer, by_layer = self._layer_derivatives
        derivatives[layer, :, path] += _absorbed(
            by_layer, waves.forward[layer, ..., 0], waves.backward[layer, ..., 0]
        )
        g_loss = self.constants.g_loss[:, self.plates]
        derivatives[self.plates] += 2 * g_loss[0, ..., None] * self._circulation(waves, changes)
        derivatives[self.plates] += self.perturbed.differentiate(g_loss) * self._circulation(waves, waves)
        by_incident = losses[..., None] * self._step_derivatives.port_admittance.imag[:, None]
        return (derivatives.swapaxes(0, 1) - by_incident) / self.step.port_admittance.imag[:, None, None]


def _absorbed(layers: LayerScattering, forward: Array, backward: Array) -> Array:
    """The power that each layer absorbs from the waves that enter it, without the gyrotropic part."""
    even, odd = np.abs(forward + backward) ** 2, np.abs(forward - backward) ** 2
    return (layers.even_loss * even + layers.odd_loss * odd).sum(axis=-1)


def solve_fields(
    perturbed: PerturbedDesigns,
    frequency: Floats,
    modes: SectionModes,
    *,
    both_ports: bool = False,
    losses: bool = False,
    voltages: bool = False,
) -> Response:
    """Solve for s11 and s21, with their derivatives by the paths of `perturbed`.

    `both_ports` adds s22 and s12. `losses` adds `layer_loss`, for a wave into port 1, and `voltages` that
    wave's field on the plates' faces, for the hot spot.
    """
    per_point = (len(perturbed.batch.device.layers) + 1) * len(modes) * max(len(modes), len(perturbed.paths))
    blocks = np.array_split(frequency, min(len(frequency), 1 + len(frequency) * per_point // _MAX_ENTRIES))
    parts = [Response({}) for _ in blocks]
    with np.errstate(all="ignore"):
        for block, part in zip(blocks, parts, strict=True):
            system = _ModeMatchingSystem(perturbed, block, modes)
            system.drive(1, part, losses, voltages)
            if both_ports:
                system.drive(2, part, False)
    response = Response(
        {name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values},
        {name: np.concatenate([part.derivatives[name] for part in parts]) for name in parts[0].derivatives},
    )
    is_singular = ~np.isfinite(response.values["s11"])
    if is_singular.any():
        raise SolverError(
            f"the field is singular at {frequency[is_singular][0] / 1e9:.6g} GHz; "
            "give the ferrite a linewidth above 0, or move that frequency"
        )
    return response

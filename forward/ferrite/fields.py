"""S-parameters and layer losses with a given set of modes, and their derivatives.

A change of any dimension or constant acts on the solved field as a set of sources. So each derivative
costs one more right-hand side of the same factorised chain.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.batch import Response
from ..core.errors import SolverError
from ..core.spec import Array, Floats
from .chain import Chain, Waves
from .elements import Slabs, Step, layer_media, side_wall_mixing, slabs, step
from .modes import Modes
from .stencil import Stencil

# Entries of the largest working array, which bounds the memory of a long sweep.
_BLOCK = 400_000

# By driven port: its face, the other port's face, and the names of the waves that leave by them.
_PORTS = {1: (0, -1, "s11", "s21"), 2: (-1, 0, "s22", "s12")}


class _SlabSlopes(NamedTuple):
    """The derivatives of `Slabs`, one row for each pair of a path and a layer that it changes."""

    path: Array
    layer: Array
    of: Slabs


class _Field:
    def __init__(self, stencil: Stencil, frequency: Floats, modes: Modes) -> None:
        self.stencil, self.frequency, self.modes = stencil, frequency, modes
        design = stencil.batch.device
        self.plates = list(design.plates)
        self.feed_modes = modes.feed_modes(design.section_width / design.feed.a)
        self.media = layer_media(stencil.batch, frequency)
        self.slabs = slabs(self.media.pick(0, slice(None)), modes)
        self.step = self._step(0)

        shunts = dict.fromkeys((0, len(design.layers)), self.step.admittance)
        for plate in self.plates:
            gyration = self.media.g[0, plate, :, None, None] * modes.gyration
            shunts[plate] = shunts.get(plate, 0) + gyration
            shunts[plate + 1] = shunts.get(plate + 1, 0) - gyration
        layers = list(zip(self.slabs.reflection[..., None], self.slabs.transmission[..., None], strict=True))
        self.widened = [] if design.feed.conductivity is None else self.plates
        for plate in self.widened:
            (r, t), identity = layers[plate], np.eye(len(modes))
            mixing = side_wall_mixing(self.media.pick(0, plate), modes)
            layers[plate] = r * identity + mixing[0], t * identity + mixing[1]
        self.chain = Chain(layers, shunts)

    def _step(self, row: int) -> Step:
        return step(self.stencil.batch.take(np.array([row])), self.frequency, self.modes, self.feed_modes)

    @cached_property
    def _step_slopes(self) -> Step:
        stencil = self.stencil
        slopes = Step(*(np.zeros((*entry.shape, len(stencil.paths)), dtype=complex) for entry in self.step))
        for index, path in enumerate(stencil.paths):
            if not path.startswith("layers."):
                ups, downs = self._step(stencil.up[index]), self._step(stencil.down[index])
                for slope, up, down in zip(slopes, ups, downs, strict=True):
                    slope[..., index] = (up - down) / stencil.spans[index]
        return slopes

    @cached_property
    def _slab_slopes(self) -> _SlabSlopes:
        stencil = self.stencil
        owners = np.array([int(p.split(".")[1]) if p.startswith("layers.") else -1 for p in stencil.paths])
        path, layer = np.nonzero(
            (owners[:, None] == np.arange(self.media.g.shape[1])) | (owners[:, None] < 0)
        )
        both = slabs(self.media.pick(np.stack([stencil.up[path], stencil.down[path]]), layer), self.modes)
        per_span = 1 / stencil.spans[path, None, None]
        return _SlabSlopes(path, layer, Slabs(*((up - down) * per_span for up, down in both)))

    def drive(self, port: int, response: Response, with_losses: bool) -> None:
        """Add to `response` what follows from a unit wave into `port`."""
        near, far, reflected, passed = _PORTS[port]
        layers, points, modes = self.slabs.reflection.shape
        currents = np.zeros((layers + 1, points, modes, 1), dtype=complex)
        currents[near, ..., 0] = 2 * self.step.port_admittance[:, None] * self.step.coupling
        waves = self.chain.solve(currents)
        leaving = self.step.coupling[:, None]
        response.values[reflected] = (leaving @ waves.voltage[near])[:, 0, 0] + self.step.reflection
        response.values[passed] = (leaving @ waves.voltage[far])[:, 0, 0]
        if with_losses:
            response.values["layer_loss"] = self._losses(waves)
        if not self.stencil.paths:
            return

        changes = self._wave_slopes(waves, near)
        for name, face in ((reflected, near), (passed, far)):
            by_coupling = waves.voltage[face].swapaxes(1, 2) @ self._step_slopes.coupling
            response.derivatives[name] = (leaving @ changes.voltage[face] + by_coupling)[:, 0]
        response.derivatives[reflected] += self._step_slopes.reflection
        if with_losses:
            response.derivatives["layer_loss"] = self._loss_slopes(
                waves, changes, response.values["layer_loss"]
            )

    def _wave_slopes(self, waves: Waves, driven: int) -> Waves:
        by_step, (path, layer, by_slab) = self._step_slopes, self._slab_slopes
        currents = np.zeros((*waves.voltage.shape[:3], len(self.stencil.paths)), dtype=complex)
        currents[driven] = 2 * (
            by_step.port_admittance[:, None] * self.step.coupling[..., None]
            + self.step.port_admittance[:, None, None] * by_step.coupling
        )
        for face in (0, -1):
            currents[face] -= (waves.voltage[face].swapaxes(1, 2)[:, None] @ by_step.admittance)[:, :, 0]
        for plate in self.plates:
            by_g = self.stencil.slopes(self.media.g[:, plate])[:, None]
            currents[plate] -= by_g * (self.modes.gyration @ waves.voltage[plate])
            currents[plate + 1] += by_g * (self.modes.gyration @ waves.voltage[plate + 1])

        forward, backward = waves.forward[layer, ..., 0], waves.backward[layer, ..., 0]
        emitted = np.zeros_like(currents[1:]), np.zeros_like(currents[1:])
        emitted[0][layer, ..., path] = by_slab.transmission * forward + by_slab.reflection * backward
        emitted[1][layer, ..., path] = by_slab.reflection * forward + by_slab.transmission * backward
        for row in np.flatnonzero(np.isin(layer, self.widened)) if self.widened else ():
            plate, column = layer[row], path[row]
            pair = self.media.pick(np.array([self.stencil.up[column], self.stencil.down[column]]), plate)
            r, t = (
                (up - down) / self.stencil.spans[column] for up, down in side_wall_mixing(pair, self.modes)
            )
            emitted[0][plate, ..., column] += (t @ waves.forward[plate] + r @ waves.backward[plate])[..., 0]
            emitted[1][plate, ..., column] += (r @ waves.forward[plate] + t @ waves.backward[plate])[..., 0]
        return self.chain.solve(currents, emitted)

    def _circulation(self, waves: Waves, other: Waves) -> Array:
        """∫ Re j(∂ₓE* ∂_zE′ − ∂_zE* ∂ₓE′) over each plate, which reduces to its two faces."""
        plates = np.array(self.plates, dtype=int)
        faces = np.stack([plates, plates + 1])
        turned = (self.modes.gyration @ waves.voltage[faces]).conj().swapaxes(-1, -2)
        near, far = (turned @ other.voltage[faces]).real[..., 0, :]
        return near - far

    def _losses(self, waves: Waves) -> Array:
        """The share of the incident power that each layer absorbs, (frequencies, layers)."""
        absorbed = _absorbed(self.slabs, waves.forward[..., 0], waves.backward[..., 0])
        absorbed[self.plates] += self.media.g_loss[0, self.plates] * self._circulation(waves, waves)[..., 0]
        return (absorbed / self.step.port_admittance.imag).T

    def _loss_slopes(self, waves: Waves, changes: Waves, losses: Array) -> Array:
        even = self.slabs.even_loss[..., None] * (waves.forward + waves.backward).conj()
        odd = self.slabs.odd_loss[..., None] * (waves.forward - waves.backward).conj()
        by_waves = (even + odd).swapaxes(2, 3) @ changes.forward + (even - odd).swapaxes(
            2, 3
        ) @ changes.backward
        slopes = 2 * by_waves.real[:, :, 0]

        path, layer, by_slab = self._slab_slopes
        slopes[layer, :, path] += _absorbed(
            by_slab, waves.forward[layer, ..., 0], waves.backward[layer, ..., 0]
        )
        g_loss = self.media.g_loss[:, self.plates]
        slopes[self.plates] += 2 * g_loss[0, ..., None] * self._circulation(waves, changes)
        slopes[self.plates] += self.stencil.slopes(g_loss) * self._circulation(waves, waves)
        by_incident = losses[..., None] * self._step_slopes.port_admittance.imag[:, None]
        return (slopes.swapaxes(0, 1) - by_incident) / self.step.port_admittance.imag[:, None, None]


def _absorbed(layers: Slabs, forward: Array, backward: Array) -> Array:
    even, odd = np.abs(forward + backward) ** 2, np.abs(forward - backward) ** 2
    return (layers.even_loss * even + layers.odd_loss * odd).sum(axis=-1)


def solve_fields(
    stencil: Stencil, frequency: Floats, modes: Modes, *, both_ports: bool = False, losses: bool = False
) -> Response:
    """s11 and s21; s22 and s12 with `both_ports`; with `losses`, `layer_loss` for a wave into port 1."""
    per_point = (len(stencil.batch.device.layers) + 1) * len(modes) * max(len(modes), len(stencil.paths))
    blocks = np.array_split(frequency, min(len(frequency), 1 + len(frequency) * per_point // _BLOCK))
    parts = [Response({}) for _ in blocks]
    with np.errstate(all="ignore"):
        for block, part in zip(blocks, parts, strict=True):
            field = _Field(stencil, block, modes)
            field.drive(1, part, losses)
            if both_ports:
                field.drive(2, part, False)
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

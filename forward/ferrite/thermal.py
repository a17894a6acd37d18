"""The loss measures of a ferrite filter, its pressure drop, and the mean temperature of its plates.

For `temperature_rise`, a plate is heated uniformly, and is cooled only through the faces that touch a
channel, with that channel's mean heat transfer coefficient. `hot_spot` has the finer model. Units are SI, and
arrays have one entry for each design of a batch.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Batch, Response
from ..core.spec import Array
from .channel_flow import ChannelFlow, channel_flow
from .perturbed_designs import PerturbedDesigns

if TYPE_CHECKING:
    from .device import FerriteFilter

LOSS_MEASURES = frozenset(
    {"layer_loss", "wall_loss", "cooling_loss", "heat_flux", "temperature_rise", "hot_spot"}
)


def _face_area(batch: "Batch[FerriteFilter]") -> Array:
    return batch.column("section_width") * batch.column("feed.b")


def _plate_resistance(batch: "Batch[FerriteFilter]", index: int, channels: dict[int, ChannelFlow]) -> Array:
    """The temperature rise of a plate's hottest plane over the coolant's inlet, in K per watt absorbed.

    A cooled face has the thermal resistance R = 1/h + L·b/(2ρ·cp·Q) for unit area. In a plate of thickness t
    and conductivity k, the fraction s = (R₂ + t/2k)/(R₁ + R₂ + t/k) of the heat leaves by face 1, or all of
    it if face 2 is not cooled. The rise is then (s·R₁ + s²·t/2k)/(L·b).
    """
    area = _face_area(batch)
    across = batch.column(f"layers.{index}.thickness")
    across = across / batch.column(f"layers.{index}.ferrite.thermal_conductivity")
    beside = [channels[k] for k in (index - 1, index + 1) if k in channels]
    faces = [1 / duct.film + area / (2 * duct.capacity) for duct in beside]
    share = (faces[1] + across / 2) / (faces[0] + faces[1] + across) if len(faces) == 2 else 1.0
    return (share * faces[0] + share**2 * across / 2) / area


def warm_coolant_warnings(design: "FerriteFilter", layer_loss: Array, rise: Array) -> list[str]:
    """Warn of each channel that is warmed noticeably by heat that the estimate leaves out.

    That heat is the coolant's own absorption, and the heat of a second plate on the same channel.
    """
    warnings, absorbed = [], Batch(design).column("power") * layer_loss
    for index in design.channels:
        beside = [k for k in (index - 1, index + 1) if k in design.plates]
        if not beside:
            continue
        shared = absorbed[:, beside].min(axis=1) if len(beside) == 2 else 0.0
        warming = (absorbed[:, index] + shared).max() / channel_flow(Batch(design), index).capacity[0]
        if warming > 0.05 * rise.max():
            warnings.append(
                f"the coolant in layer {index + 1} warms by up to {warming:.3g} K more than the thermal "
                "figures count, from its own absorption or a second plate; raise its flow"
            )
    return warnings


def add_heat_measures(response: Response, perturbed: PerturbedDesigns, names: Collection[str]) -> None:
    """Add the loss and thermal measures among `names` to `response`, with their derivatives.

    All but `pressure_drop` need `layer_loss` to be in `response` already.
    """
    batch, design = perturbed.batch, perturbed.batch.device
    plates = list(design.plates)
    rows: dict[str, Array] = {}
    if "pressure_drop" in names or "temperature_rise" in names:
        channels = {index: channel_flow(batch, index) for index in design.channels}
    if "pressure_drop" in names:
        rows["pressure_drop"] = _worst([duct.pressure_drop for duct in channels.values()])
    if "layer_loss" in response.values:
        losses = _perturbed_values(response, perturbed, "layer_loss")
        if "wall_loss" in names:
            leaving = sum(
                np.abs(_perturbed_values(response, perturbed, name)) ** 2 for name in ("s11", "s21")
            )
            rest = np.maximum(1 - leaving - losses.sum(axis=2), 0)
            rows["wall_loss"] = np.zeros_like(rest) if design.feed.conductivity is None else rest
        if "cooling_loss" in names:
            in_plates, elsewhere = losses[..., plates].sum(axis=2), np.delete(losses, plates, 2).sum(axis=2)
            rows["cooling_loss"] = elsewhere / np.where(in_plates > 0, in_plates, np.nan)
        if "heat_flux" in names:
            per_share = batch.column("power") / (2 * _face_area(batch))
            rows["heat_flux"] = _worst([per_share[:, None] * losses[..., k] for k in plates])
        if "temperature_rise" in names:
            rises = {k: batch.column("power") * _plate_resistance(batch, k, channels) for k in plates}
            rows["temperature_rise"] = _worst([rises[k][:, None] * losses[..., k] for k in plates])
    for name, values in rows.items():
        response.values[name] = values[0]
        if perturbed.paths:
            response.derivatives[name] = perturbed.differentiate(values)


def _perturbed_values(response: Response, perturbed: PerturbedDesigns, name: str) -> Array:
    """A measure of `response` with one row for each perturbed design, extrapolated from its derivatives."""
    value = response.values[name]
    return perturbed.extrapolate(value, response.derivatives[name]) if perturbed.paths else value[None]


def _worst(parts: list[Array]) -> Array:
    """The largest of `parts`, chosen on the unperturbed design and then used for every perturbed one.

    Where two parts tie, the derivative is therefore that of one of them.
    """
    stacked = np.stack(np.broadcast_arrays(*parts))
    return np.take_along_axis(stacked, stacked[:, :1].argmax(axis=0)[None], axis=0)[0]

"""The measures that follow from the layers' losses and the coolant's flow, with their derivatives."""

from collections.abc import Collection

import numpy as np

from ..core.batch import Response
from ..core.spec import Array
from .stencil import Stencil
from .thermal import channel, face_area, plate_resistance

LOSS_MEASURES = frozenset({"layer_loss", "wall_loss", "cooling_loss", "heat_flux", "temperature_rise"})


def add_heat_measures(response: Response, stencil: Stencil, names: Collection[str]) -> None:
    """Add those of `names` that are about heat. The spectral ones need `layer_loss` in `response`."""
    batch, design = stencil.batch, stencil.batch.device
    plates = list(design.plates)
    rows: dict[str, Array] = {}
    if "pressure_drop" in names or "temperature_rise" in names:
        channels = {index: channel(batch, index) for index in design.channels}
    if "pressure_drop" in names:
        rows["pressure_drop"] = _worst([duct.pressure_drop for duct in channels.values()])
    if "layer_loss" in response.values:
        losses = _rows(response, stencil, "layer_loss")
        if "wall_loss" in names:
            leaving = sum(np.abs(_rows(response, stencil, name)) ** 2 for name in ("s11", "s21"))
            has_metal_loss = design.feed.conductivity is not None
            rows["wall_loss"] = has_metal_loss * np.maximum(1 - leaving - losses.sum(axis=2), 0)
        if "cooling_loss" in names:
            in_plates, elsewhere = losses[..., plates].sum(axis=2), np.delete(losses, plates, 2).sum(axis=2)
            rows["cooling_loss"] = elsewhere / np.where(in_plates > 0, in_plates, np.nan)
        if "heat_flux" in names:
            per_share = batch.column("power") / (2 * face_area(batch))
            rows["heat_flux"] = _worst([per_share[:, None] * losses[..., k] for k in plates])
        if "temperature_rise" in names:
            rises = {k: batch.column("power") * plate_resistance(batch, k, channels) for k in plates}
            rows["temperature_rise"] = _worst([rises[k][:, None] * losses[..., k] for k in plates])
    for name, values in rows.items():
        response.values[name] = values[0]
        if stencil.paths:
            response.derivatives[name] = stencil.slopes(values)


def _rows(response: Response, stencil: Stencil, name: str) -> Array:
    value = response.values[name]
    return stencil.spread(value, response.derivatives[name]) if stencil.paths else value[None]


def _worst(parts: list[Array]) -> Array:
    """In every row, the part that is largest in the first; so a tie has the derivative of one part."""
    stacked = np.stack(np.broadcast_arrays(*parts))
    return np.take_along_axis(stacked, stacked[:, :1].argmax(axis=0)[None], axis=0)[0]

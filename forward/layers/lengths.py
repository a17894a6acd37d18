"""The length of a stack, and its optical length Σ d·Re √(εμ)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.batch import Batch
from ..core.spec import Floats
from ..materials import Assortment, Layer, Medium
from .media import constants_of, medium_fields

if TYPE_CHECKING:
    from .device import LayerStack

_TANGENTS = ("tan_delta", "magnetic_tan_delta")


def _index(medium: Layer | Medium, fields: dict[str, Any], is_optical: bool) -> Any:
    """What a metre of it counts for, as a complex number. NaN for a table, which has no one index."""
    if medium.sheet_resistance or not is_optical:
        return 0.0 if medium.sheet_resistance else 1.0
    if medium.eps_r is None:
        return np.nan
    eps, mu = constants_of(medium, np.empty(0), fields)
    return eps**0.5 * mu**0.5


def summed_length(batch: "Batch[LayerStack]", wrt: Sequence[str], is_optical: bool) -> tuple[Floats, Floats]:
    """Of each design, and its derivatives as (designs, paths)."""
    layers = batch.device.layers
    thicknesses, weights = np.zeros((2, len(layers), batch.size))
    options: dict[int, Floats] = {}
    for k, layer in enumerate(layers):
        thicknesses[k] = batch.values.get(f"layers.{k}.thickness", layer.thickness)
        material: Any = layer.material
        if type(material) is Assortment:
            if id(material) not in options:
                options[id(material)] = np.real([_index(m, vars(m), is_optical) for m in material.options])
            weights[k] = options[id(material)].take(batch.column(f"layers.{k}.material.option").astype(int))
        else:
            fields = medium_fields(batch, k) if is_optical else {}
            weights[k] = np.ravel(_index(layer.medium, fields, is_optical)).real
    slopes = np.zeros((batch.size, len(wrt)))
    for column, (owner, *rest) in enumerate(path.split(".") for path in wrt):
        if owner != "layers":
            continue
        k, field = int(rest[0]), rest[-1]
        if field == "thickness":
            slopes[:, column] = weights[k]
        elif is_optical and field != "sheet_resistance":
            fields = medium_fields(batch, k)
            log_slope = -1j / (1 - 1j * fields[field]) if field in _TANGENTS else 1 / fields[field]
            slopes[:, column] = (
                thicknesses[k] * np.ravel(_index(layers[k].medium, fields, True) * log_slope).real / 2
            )
    return sum(thicknesses * weights, np.zeros(batch.size)), slopes

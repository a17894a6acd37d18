"""What ends a guide or a line, and its reflection of the empty guide's mode."""

from typing import Any

from .batch import Batch
from .layers import Load
from .spec import Array, Floats


def reflection_of(impedance: Array) -> Array:
    """Γ = (z − 1)/(z + 1) of a normalised impedance."""
    return (impedance - 1) / (impedance + 1)


def given_reflection(batch: Batch[Any], frequency: Floats) -> Array:
    """Γ of the device's `load`, which is a table or an impedance. It broadcasts to (designs, frequencies)."""
    if (table := batch.device.load.table) is not None:
        return table(frequency)[None]
    return reflection_of(batch.column("load.impedance") + 1j * batch.column("load.reactance"))[:, None]


def given_reflection_slope(reflection: Array, path: str) -> Array:
    """∂Γ/∂(the field at `path`) of such a load."""
    return {"load.impedance": 0.5, "load.reactance": 0.5j}.get(path, 0.0) * (1 - reflection) ** 2

"""The physics: solvers that take a device's description and return its response.

Every quantity is in SI units, and the time factor is exp(+jωt). `core` defines the interface that all devices
share, `network` holds the circuit theory, and `drawing` describes a part's geometry. `housing` lays out the
metal around a waveguide filter. Each other sub-package is one kind of device.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .core.batch import Batch, Request, Response, Solution, solve_each
from .core.device import Device, Gap, Measure
from .core.errors import DeviceError, SolverError
from .core.spec import Unit
from .core.tables import Table
from .guide import Guide
from .housing.settings import Flange, Housing
from .layers import LayerStack
from .materials import MATERIALS, Layer, Medium
from .network.load import Load
from .registry import register_device

# Type checkers do not run `__getattr__` below, so they take the lazy names from each package's `__all__`.
# ruff: noqa: F403, F405
if TYPE_CHECKING:
    from .coaxial import *
    from .coupled import *
    from .ferrite import *
    from .microstrip import *
    from .monoblock import *
    from .obstacles import *
    from .shielded import *
    from .stepped import *

__all__ = [
    "Batch", "CoaxialLine", "CoaxialSection", "Conductor", "Coolant", "Device", "DeviceError", "Diaphragm",
    "Ferrite", "FerriteFilter", "FilterLayer", "Flange", "Gap", "Guide", "Hole", "Housing",
    "CouplingMatrix", "Layer", "LayerStack", "Load",
    "MATERIALS", "Measure", "Medium", "MicrostripLine", "MicrostripSection", "MonoblockFilter", "Post",
    "Prototype", "Request", "Response", "Section", "ShieldedLine", "Slab", "Slot", "Solution", "SolverError",
    "SteppedLine", "Strip", "Substrate", "Table", "Tap", "Unit", "WaveguideObstacles", "register_device",
    "solve_each", "synthesize_lowpass",
]  # fmt: skip

# These names are imported on first use, so that a study loads only its own solver.
_LAZY_NAMES = {
    ".coaxial": ("CoaxialLine", "CoaxialSection"),
    ".coupled": ("CouplingMatrix",),
    ".ferrite": ("Coolant", "Ferrite", "FerriteFilter", "FilterLayer"),
    ".microstrip": ("MicrostripLine", "MicrostripSection", "Substrate"),
    ".monoblock": ("MonoblockFilter", "Tap"),
    ".obstacles": ("Diaphragm", "Post", "Slab", "Strip", "WaveguideObstacles"),
    ".shielded": ("Conductor", "Hole", "ShieldedLine", "Slot"),
    ".stepped": ("Prototype", "Section", "SteppedLine", "synthesize_lowpass"),
}


def __getattr__(name: str) -> Any:
    for module, names in _LAZY_NAMES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""The physics: solvers that take a device's description and return its response.

Every quantity is in SI units, and the time factor is exp(+jωt). `core` defines the interface that all devices
share, `network` holds the circuit theory, and `drawing` describes a part's geometry. `housing` lays out the
metal around a waveguide filter. Each other sub-package is one kind of device.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .core.arguments import DataFile
from .core.batch import Batch, Request, Response, Solution, solve_each
from .core.device import Device, Gap, Measure
from .core.errors import DeviceError, SolverError
from .core.spec import Spec, Unit
from .core.tables import Table
from .drawing.callouts import Extent, Size
from .drawing.views import Circle, Corner, Drawing, Outline, Rectangle, Wall
from .guide import Guide
from .housing.settings import Flange, Housing
from .layers import LayerStack, SynthesizeLayers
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
    "Batch", "Circle", "CoaxialLine", "CoaxialSection", "Conductor", "Coolant", "Corner", "CouplingMatrix",
    "DataFile", "Device", "DeviceError", "Diaphragm", "Drawing", "Extent", "Ferrite", "FerriteFilter",
    "FilterLayer", "Flange", "Gap", "Guide", "Hole", "Housing", "Layer", "LayerStack", "Load", "MATERIALS",
    "Measure", "Medium", "MicrostripLine", "MicrostripSection", "MonoblockFilter", "Outline", "Post",
    "Prototype", "Rectangle", "Request", "Response", "Section", "ShieldedLine", "Size", "Slab", "Slot",
    "Solution", "SolverError", "Spec", "SteppedLine", "Strip", "Substrate", "SynthesizeCoaxial",
    "SynthesizeFerrite", "SynthesizeLayers", "SynthesizeMatrix", "SynthesizeMicrostrip",
    "SynthesizeMonoblock", "SynthesizeObstacles", "Table", "Tap", "Unit", "Wall", "WaveguideObstacles",
    "register_device", "solve_each", "synthesize_lowpass",
]  # fmt: skip

# These names are imported on first use, so that a study loads only its own solver.
_LAZY_NAMES = {
    ".coaxial": ("CoaxialLine", "CoaxialSection", "SynthesizeCoaxial"),
    ".coupled": ("CouplingMatrix", "SynthesizeMatrix"),
    ".ferrite": ("Coolant", "Ferrite", "FerriteFilter", "FilterLayer", "SynthesizeFerrite"),
    ".microstrip": ("MicrostripLine", "MicrostripSection", "Substrate", "SynthesizeMicrostrip"),
    ".monoblock": ("MonoblockFilter", "SynthesizeMonoblock", "Tap"),
    ".obstacles": ("Diaphragm", "Post", "Slab", "Strip", "SynthesizeObstacles", "WaveguideObstacles"),
    ".shielded": ("Conductor", "Hole", "ShieldedLine", "Slot"),
    ".stepped": ("Prototype", "Section", "SteppedLine", "synthesize_lowpass"),
}

# A type checker that saw this would accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _LAZY_NAMES.items():
            if name in names:
                return getattr(import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

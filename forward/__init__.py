"""Physics: a device in, a response out. SI units, time factor exp(+jωt)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .core.batch import Batch, Request, Response, Solution, solve_each
from .core.device import Device, Gap, Measure
from .core.errors import DeviceError, SolverError
from .core.spec import Unit
from .core.tables import Table
from .guide import Guide
from .layers import LayerStack
from .materials import MATERIALS, Layer, Medium
from .network.load import Load
from .registry import register_device

if TYPE_CHECKING:
    from .coaxial import CoaxialLine, CoaxialSection
    from .ferrite import Coolant, Ferrite, FerriteFilter, FilterLayer
    from .microstrip import MicrostripLine, MicrostripSection, Substrate
    from .monoblock import MonoblockFilter, Tap
    from .obstacles import Diaphragm, Post, Slab, Strip, WaveguideObstacles
    from .shielded import Conductor, Hole, ShieldedLine, Slot
    from .stepped import Prototype, Section, SteppedLine, synthesize_lowpass

__all__ = [
    "Batch", "CoaxialLine", "CoaxialSection", "Conductor", "Coolant", "Device", "DeviceError", "Diaphragm",
    "Ferrite", "FerriteFilter", "FilterLayer", "Gap", "Guide", "Hole", "Layer", "LayerStack", "Load",
    "MATERIALS", "Measure", "Medium", "MicrostripLine", "MicrostripSection", "MonoblockFilter", "Post",
    "Prototype", "Request", "Response", "Section", "ShieldedLine", "Slab", "Slot", "Solution", "SolverError",
    "SteppedLine", "Strip", "Substrate", "Table", "Tap", "Unit", "WaveguideObstacles", "register_device",
    "solve_each", "synthesize_lowpass",
]  # fmt: skip

# Imported on first use, so that a study loads only its own solver.
_HOMES = {
    ".coaxial": ("CoaxialLine", "CoaxialSection"),
    ".ferrite": ("Coolant", "Ferrite", "FerriteFilter", "FilterLayer"),
    ".microstrip": ("MicrostripLine", "MicrostripSection", "Substrate"),
    ".monoblock": ("MonoblockFilter", "Tap"),
    ".obstacles": ("Diaphragm", "Post", "Slab", "Strip", "WaveguideObstacles"),
    ".shielded": ("Conductor", "Hole", "ShieldedLine", "Slot"),
    ".stepped": ("Prototype", "Section", "SteppedLine", "synthesize_lowpass"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""Physics: a device in, a response out. SI units, time factor exp(+jωt)."""

from .batch import Batch, Request, Response, Solution, solve_each
from .device import Device, Gap, Measure
from .errors import DeviceError, SolverError
from .guide import Guide
from .layers import LayerStack, Load
from .materials import MATERIALS, Layer
from .registry import register_device
from .spec import Unit
from .tables import Table

__all__ = [
    "MATERIALS",
    "Batch",
    "Device",
    "DeviceError",
    "Gap",
    "Guide",
    "Layer",
    "LayerStack",
    "Load",
    "Measure",
    "Request",
    "Response",
    "Solution",
    "SolverError",
    "Table",
    "Unit",
    "register_device",
    "solve_each",
]

"""The user's own solvers as devices."""

from ....forward.registry import register_device
from .command import CommandDevice
from .function import PythonDevice

register_device(PythonDevice)
register_device(CommandDevice)

__all__ = ["CommandDevice", "PythonDevice"]

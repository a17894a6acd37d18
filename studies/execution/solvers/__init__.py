"""The `python` and `command` devices, which wrap the user's own solvers. Importing this registers them."""

from ....forward.registry import register_device
from .command import CommandDevice
from .function import PythonDevice

register_device(PythonDevice)
register_device(CommandDevice)

__all__ = ["CommandDevice", "PythonDevice"]

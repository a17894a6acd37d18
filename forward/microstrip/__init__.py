"""A microstrip whose width changes in steps."""

from .device import MicrostripLine, MicrostripSection, Substrate

__all__ = ["MicrostripLine", "MicrostripSection", "Substrate"]

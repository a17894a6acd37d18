"""A microstrip whose width changes in steps."""

from .device import MicrostripLine, MicrostripSection, Substrate, SynthesizeMicrostrip

__all__ = ["MicrostripLine", "MicrostripSection", "Substrate", "SynthesizeMicrostrip"]

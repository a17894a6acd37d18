"""Coupled-resonator filters, described by their N + 2 coupling matrix. `response` gives the conventions."""

from .device import CouplingMatrix, SynthesizeMatrix

__all__ = ["CouplingMatrix", "SynthesizeMatrix"]

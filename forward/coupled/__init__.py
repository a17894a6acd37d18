"""Coupled-resonator filters, described by their N + 2 coupling matrix. `response` gives the conventions."""

from .device import CouplingMatrix

__all__ = ["CouplingMatrix"]

"""A length of shielded line as quarter-wave resonators, with a tap for each port."""

from .device import MonoblockFilter, Tap

__all__ = ["MonoblockFilter", "Tap"]

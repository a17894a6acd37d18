"""Ceramic monoblock filters: coupled quarter-wave resonators in a shielded line, with a tap for each port."""

from .device import MonoblockFilter, SynthesizeMonoblock, Tap

__all__ = ["MonoblockFilter", "SynthesizeMonoblock", "Tap"]

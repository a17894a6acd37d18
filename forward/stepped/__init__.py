"""Stepped-impedance lines, and the exact synthesis of low-pass filters from them."""

from .device import Prototype, Section, SteppedLine
from .synthesis import Ladder, synthesize_lowpass

__all__ = ["Ladder", "Prototype", "Section", "SteppedLine", "synthesize_lowpass"]

"""Layers and resistive sheets in a rectangular guide, or under a plane wave."""

from ..network.load import Load
from .device import LayerStack, SynthesizeLayers

__all__ = ["LayerStack", "Load", "SynthesizeLayers"]

"""Dielectric layers in a rectangular guide or in a TEM line."""

from ..load import Load
from .device import LayerStack

__all__ = ["LayerStack", "Load"]

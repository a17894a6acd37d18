"""Dielectric layers in a rectangular guide or in a TEM line."""

from .device import LayerStack, Load

__all__ = ["LayerStack", "Load"]

"""Full-height posts, strips, diaphragms and dielectric slabs in a rectangular guide."""

from .device import WaveguideObstacles
from .parts import Diaphragm, Post, Slab, Strip

__all__ = ["Diaphragm", "Post", "Slab", "Strip", "WaveguideObstacles"]

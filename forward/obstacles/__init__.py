"""Full-height posts, strips and diaphragms in a rectangular guide."""

from .device import WaveguideObstacles
from .parts import Diaphragm, Post, Strip

__all__ = ["Diaphragm", "Post", "Strip", "WaveguideObstacles"]

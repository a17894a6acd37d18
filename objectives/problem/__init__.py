"""A family of devices and its goals, as a method sees them."""

from .problem import Problem

__all__ = ["Problem"]

"""The optimisation problem: a device family and its goals as one function of the design variables."""

from .problem import Problem

__all__ = ["Problem"]

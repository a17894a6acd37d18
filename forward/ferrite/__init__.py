"""Tunable filters of biased ferrite plates and their cooling layers, in a guide below cutoff."""

from .device import FerriteFilter
from .parts import Coolant, Ferrite, FilterLayer

__all__ = ["Coolant", "Ferrite", "FerriteFilter", "FilterLayer"]

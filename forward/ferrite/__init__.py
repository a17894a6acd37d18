"""Tunable filters made of biased ferrite plates and their cooling layers, in a waveguide below cutoff.

The method is mode matching with the full Polder tensor. A solve runs through these modules:

  permeability        gives the tensor of each plate
  section_modes       gives the modes across the narrow section
  layers_and_steps    gives the scattering of those modes by each layer, and the admittance of each feed
  mode_matching       joins them in a `layer_cascade`, for S, the losses and their derivatives
  convergence         raises the number of modes until S has converged
  solver              adds the `passbands`, the `thermal` estimate and warnings
"""

from .device import FerriteFilter
from .parts import Coolant, Ferrite, FilterLayer, SynthesizeFerrite

__all__ = ["Coolant", "Ferrite", "FerriteFilter", "FilterLayer", "SynthesizeFerrite"]

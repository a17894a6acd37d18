"""Full-height posts, strips, diaphragms and dielectric slabs in a rectangular waveguide.

The only electric field is E_y(x, z), so this is a scalar Helmholtz problem in the H plane. A solve runs
through these modules:

  scaled_design       turns the obstacles into `bodies` in a guide of width π
  discretisation      groups close bodies, and chooses a method and its orders for each group
  aperture_fields     solves a single plate, by Galerkin's method on the field in its openings
  surface_currents    solves any other group, by the method of moments
  group_cascade       cascades the groups' generalised scattering matrices
  scattering          gives S and its derivatives, and `resonances` the natural frequencies
  solver              repeats all this at higher orders until two solutions agree
"""

from .device import WaveguideObstacles
from .parts import Diaphragm, Post, Slab, Strip, SynthesizeObstacles

__all__ = ["Diaphragm", "Post", "Slab", "Strip", "SynthesizeObstacles", "WaveguideObstacles"]

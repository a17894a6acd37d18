"""The solver of hybrid.yaml: a branch-line hybrid of two sections, in microstrip. Inputs arrive in SI units.

1 ──┬── arm ──┬── arm ──┬── 2
  outer     centre    outer
4 ──┴── arm ──┴── arm ──┴── 3
"""

import numpy as np
import skrf
from skrf.circuit import Circuit
from skrf.media import MLine


def hybrid(
    arm_width: float,
    arm_length: float,
    outer_width: float,
    centre_width: float,
    branch_length: float,
    frequency: np.ndarray,
) -> skrf.Network:
    """The four-port on 0.813 mm of RO4003C, referred to 50 ohm. Its junctions are ideal nodes."""
    band = skrf.Frequency.from_f(frequency, unit="Hz")

    def line(name: str, width: float, length: float) -> skrf.Network:
        strip = MLine(band, z0_port=50, w=width, h=0.813e-3, t=17e-6, ep_r=3.55, tand=0.0027, rough=0)
        return strip.line(length, "m", name=name)

    a, b, c, d = (line(f"arm {n}", arm_width, arm_length) for n in range(4))
    left, right = (line(name, outer_width, branch_length) for name in ("left", "right"))
    centre = line("centre", centre_width, branch_length)
    ports = [Circuit.Port(band, f"port {n}", z0=50) for n in (1, 2, 3, 4)]
    nodes = [
        [(ports[0], 0), (a, 0), (left, 0)],
        [(ports[1], 0), (b, 1), (right, 0)],
        [(ports[2], 0), (d, 1), (right, 1)],
        [(ports[3], 0), (c, 0), (left, 1)],
        [(a, 1), (b, 0), (centre, 0)],
        [(c, 1), (d, 0), (centre, 1)],
    ]
    return Circuit(nodes).network

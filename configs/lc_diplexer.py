"""The solver of diplexer.yaml: a low-pass and a high-pass ladder on one port. Inputs arrive in SI units."""

import numpy as np
import skrf
from skrf.circuit import Circuit
from skrf.media import DefinedGammaZ0


def diplexer(frequency: np.ndarray, q: float, **part: float) -> skrf.Network:
    """Port 1 is common, 2 is the low band and 3 the high band. Each inductor has the quality factor `q`.

    Each ladder begins with a series part, so that it does not short the other one's band.
    """
    band = skrf.Frequency.from_f(frequency, unit="Hz")
    medium = DefinedGammaZ0(band, z0=50)

    def coil(name: str) -> skrf.Network:
        return medium.inductor(part[name]) ** medium.resistor(2 * np.pi * frequency * part[name] / q)

    def capacitor(name: str) -> skrf.Network:
        return medium.capacitor(part[name])

    def shunt(element: skrf.Network) -> skrf.Network:
        return medium.shunt(element ** medium.short())

    low = coil("low_l1") ** shunt(capacitor("low_c2")) ** coil("low_l3") ** shunt(capacitor("low_c4"))
    high = capacitor("high_c1") ** shunt(coil("high_l2")) ** capacitor("high_c3") ** shunt(coil("high_l4"))
    low.name, high.name = "low", "high"
    ports = [Circuit.Port(band, f"port {n}", z0=50) for n in (1, 2, 3)]
    nodes = [[(ports[0], 0), (low, 0), (high, 0)], [(ports[1], 0), (low, 1)], [(ports[2], 0), (high, 1)]]
    return Circuit(nodes).network

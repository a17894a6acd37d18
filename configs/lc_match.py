"""The solver of own_function.yaml. Inputs arrive in SI units, and `frequency` as an array in Hz."""

import numpy as np


def reflection(
    inductance: float, capacitance: float, load: float, frequency: np.ndarray
) -> dict[str, np.ndarray]:
    """S11, referred to 50 ohm, of a series inductor followed by a capacitor across the load."""
    s = 2j * np.pi * frequency
    impedance = s * inductance + 1 / (s * capacitance + 1 / load)
    return {"s11": (impedance - 50) / (impedance + 50)}

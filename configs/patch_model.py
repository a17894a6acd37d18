"""The solver of patch_numbers.yaml: a rough transmission-line model of an inset-fed patch antenna."""

import numpy as np
from scipy.special import j0

LIGHT, SKIN_DEPTH, TAN_DELTA = 299.8e6, 1.3e-6, 0.004


def patch_figures(length: float, width: float, height: float, inset: float, eps: float) -> dict[str, float]:
    """Sizes are in metres. The gain is in dBi, and the bandwidth is the share within a VSWR of 2."""
    effective = (eps + 1) / 2 + (eps - 1) / 2 / np.sqrt(1 + 12 * height / width)
    fringe = 0.412 * height * (effective + 0.3) / (effective - 0.258)
    fringe *= (width / height + 0.264) / (width / height + 0.8)
    resonance = LIGHT / 2 / (length + 2 * fringe) / np.sqrt(effective)
    k, angle = 2 * np.pi * resonance / LIGHT, np.linspace(0.01, np.pi - 0.01, 60)
    slot = (np.sin(k * width / 2 * np.cos(angle)) / np.cos(angle)) ** 2 * np.sin(angle) ** 3
    conductance = np.trapezoid(slot * (1 + j0(k * length * np.sin(angle))), angle) / (60 * np.pi**2)
    radiating = np.pi * width * np.sqrt(effective) / (2 * 377 * height * conductance)
    q = 1 / (
        1 / radiating + TAN_DELTA + SKIN_DEPTH / height + 0.4 * k * height * (1 - 1 / eps) ** 3 / radiating
    )
    return {
        "resonance": resonance,
        "resistance": q / radiating / conductance * np.cos(np.pi * inset / length) ** 2,
        "gain": 10 * np.log10((k * width) ** 2 / (30 * np.pi * conductance) / np.pi * q / radiating),
        "efficiency": q / radiating,
        "bandwidth": 0.707 / q,
    }

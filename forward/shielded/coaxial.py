"""Closed forms for the round coaxial line, with inner radius a and outer radius b.

Units are SI, and array arguments broadcast.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import lambertw

from ..core.constants import C0, EPS0, MU0
from ..core.errors import DeviceError
from ..core.spec import Floats
from ..guide import skin_depth


def coaxial_capacitance(inner_radius: ArrayLike, outer_radius: ArrayLike, eps_r: ArrayLike = 1.0) -> Floats:
    """C = 2π ε₀ ε_r / ln(b/a), in F/m."""
    return 2 * np.pi * EPS0 * _positive(eps_r, "eps_r") / _log_ratio(inner_radius, outer_radius)


def coaxial_inductance(inner_radius: ArrayLike, outer_radius: ArrayLike) -> Floats:
    """L = μ₀ ln(b/a) / 2π, in H/m, without the metal's internal inductance."""
    return MU0 / (2 * np.pi) * _log_ratio(inner_radius, outer_radius)


def coaxial_impedance(inner_radius: ArrayLike, outer_radius: ArrayLike, eps_r: ArrayLike = 1.0) -> Floats:
    """Z = √(L/C), in ohms."""
    return C0 * coaxial_inductance(inner_radius, outer_radius) / np.sqrt(_positive(eps_r, "eps_r"))


def coaxial_q(
    inner_radius: ArrayLike,
    outer_radius: ArrayLike,
    frequency: ArrayLike,
    conductivity: ArrayLike,
    tan_delta: ArrayLike = 0.0,
) -> Floats:
    """The unloaded Q, from 1/Q = δ (1/a + 1/b) / (2 ln(b/a)) + tan_delta, for a skin depth δ far below a."""
    log_ratio = _log_ratio(inner_radius, outer_radius)
    if not np.all(np.greater_equal(tan_delta, 0)):
        raise DeviceError("tan_delta must not be negative", "tan_delta")
    depth = skin_depth(_positive(frequency, "frequency"), _positive(conductivity, "conductivity"))
    curvature = np.divide(1.0, inner_radius) + np.divide(1.0, outer_radius)
    return 1 / (depth * curvature / (2 * log_ratio) + tan_delta)


def coaxial_best_ratio() -> float:
    """The ratio b/a with the highest conductor Q for a given b: about 3.591, the root of ln x = 1 + 1/x."""
    return float(1 / lambertw(1 / np.e).real)


def _positive(value: ArrayLike, name: str) -> Floats:
    array = np.asarray(value, dtype=float)
    if not np.all(np.isfinite(array) & (array > 0)):
        raise DeviceError(f"{name} must be a finite number above 0", name)
    return array


def _log_ratio(inner_radius: ArrayLike, outer_radius: ArrayLike) -> Floats:
    ratio = _positive(outer_radius, "outer_radius") / _positive(inner_radius, "inner_radius")
    if not np.all(ratio > 1):
        raise DeviceError("the inner conductor does not fit; make inner_radius the smaller", "inner_radius")
    return np.log(ratio)

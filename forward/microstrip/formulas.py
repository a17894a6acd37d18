"""Published closed-form fits for a microstrip of zero thickness. The coefficients are their authors'.

`u` is the strip's width over the substrate's height, `eps` the substrate's relative permittivity, and `fh`
the frequency times the height in GHz·mm. `static` is ε_eff at 0 Hz. Arrays broadcast.
"""

from functools import lru_cache

import numpy as np

from ..core.constants import C0, MU0
from ..core.spec import Array

# The widths between which `width_for` looks. No strip beyond them is printed.
WIDTH_LIMITS = (1e-3, 1e3)


def air_impedance(u: Array) -> Array:
    """The characteristic impedance in ohms with air in place of the substrate (Hammerstad and Jensen)."""
    shape = 6 + (2 * np.pi - 6) * np.exp(-((30.666 / u) ** 0.7528))
    return MU0 * C0 / (2 * np.pi) * np.log(shape / u + np.hypot(1, 2 / u))


def static_filling(u: Array, eps: float) -> Array:
    """The filling factor q in ε_eff = 1 + q(ε − 1), at 0 Hz (Hammerstad and Jensen)."""
    a = 1 + np.log((u**4 + (u / 52) ** 2) / (u**4 + 0.432)) / 49 + np.log1p((u / 18.1) ** 3) / 18.7
    b = 0.564 * ((eps - 0.9) / (eps + 3)) ** 0.053
    return (1 + (1 + 10 / u) ** (-a * b)) / 2


def static_permittivity(u: Array, eps: float) -> Array:
    """ε_eff at 0 Hz."""
    return 1 + (eps - 1) * static_filling(u, eps)


def static_impedance(u: Array, eps: float) -> Array:
    """The characteristic impedance in ohms at 0 Hz."""
    return air_impedance(u) / np.sqrt(static_permittivity(u, eps))


@lru_cache(maxsize=64)
def width_for(impedance: float, eps: float) -> float:
    """The `u` of this static impedance in ohms, or the end of `WIDTH_LIMITS` that comes nearest to it."""
    from scipy.optimize import brentq

    lowest, highest = static_impedance(np.array(WIDTH_LIMITS[::-1]), eps)
    if not lowest < impedance < highest:
        return WIDTH_LIMITS[0] if impedance >= highest else WIDTH_LIMITS[1]
    return float(brentq(lambda u: static_impedance(u, eps) - impedance, *WIDTH_LIMITS, xtol=1e-15))


def filling(u: Array, eps: float, fh: Array) -> Array:
    """The filling factor q with dispersion. It rises towards 1 with frequency (Kirschning and Jansen)."""
    p1 = 0.27488 + (0.6315 + 0.525 * (1 + 0.0157 * fh) ** -20) * u - 0.065683 * np.exp(-8.7513 * u)
    p2 = 0.33622 * _one_minus_exp(0.03442 * eps)
    p3 = 0.0363 * np.exp(-4.6 * u) * _one_minus_exp((fh / 38.7) ** 4.97)
    p4 = 1 + 2.751 * _one_minus_exp((eps / 15.916) ** 8)
    return 1 - (1 - static_filling(u, eps)) / (1 + p1 * p2 * ((0.1844 + p3 * p4) * fh) ** 1.5763)


def impedance_dispersion(u: Array, eps: float, fh: Array, static: Array, effective: Array) -> Array:
    """The power-current impedance divided by its value at 0 Hz (Jansen and Kirschning).

    `effective` is ε_eff at the frequency `fh`.
    """
    r3 = 4.766 * np.exp(-3.228 * u**0.641)
    r4 = 0.016 + (0.0514 * eps) ** 4.524
    r5 = (fh / 28.843) ** 12
    r7 = 1.206 - 0.3144 * np.exp(-0.03891 * eps**1.4) * _one_minus_exp(0.2671 * u**7)
    r8 = 1 + 1.275 * _one_minus_exp(0.004625 * r3 * eps**1.674 * (fh / 18.365) ** 2.745)
    r9 = 5.086 * r4 / (0.3838 + 0.386 * r4) * r5 / (1 + 1.2992 * r5) * np.exp(-22.2 * u**1.92)
    r9 *= (eps - 1) ** 6 / (1 + 10 * (eps - 1) ** 6)
    r11 = (fh / 19.47) ** 6 / (1 + 0.0962 * (fh / 19.47) ** 6)
    r15 = 0.707 * (0.00044 * eps**2.136 + 0.0184) * (fh / 12.3) ** 1.097
    r16 = 1 + 0.0503 * eps**2 * r11 * _one_minus_exp((u / 15) ** 6)
    r17 = r7 * (1 - 1.1241 / ((1 + 0.00245 * u**2) * r16) * np.exp(-0.026 * fh**1.15656 - r15))
    return ((0.9408 * effective**r8 - 0.9603) / ((0.9408 - r9) * static**r8 - 0.9603)) ** r17


def current_distribution(impedance: Array) -> Array:
    """The current distribution factor K (Hammerstad and Jensen).

    The strip and the ground together have a resistance per length of 2·K·R_surface/width.
    """
    return np.exp(-1.2 * (impedance / (MU0 * C0)) ** 0.7)


def open_end(u: Array, eps: float, static: Array) -> Array:
    """The length extension of an open end, in substrate heights (Kirschning, Jansen and Koster)."""
    x1 = 0.434907 * (static**0.81 + 0.26) / (static**0.81 - 0.189) * (u**0.8544 + 0.236) / (u**0.8544 + 0.87)
    x2 = 1 + u**0.371 / (2.358 * eps + 1)
    x3 = 1 + 0.5274 * np.arctan(0.084 * u ** (1.9413 / x2)) / static**0.9236
    x4 = 1 + 0.0377 * np.arctan(0.067 * u**1.456) * (6 - 5 * np.exp(0.036 * (1 - eps)))
    return x1 * x3 * (1 - 0.218 * np.exp(-7.5 * u)) / x4


def _one_minus_exp(x: Array | float) -> Array:
    """1 − exp(−x)."""
    return -np.expm1(-x)

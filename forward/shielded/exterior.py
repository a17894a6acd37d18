"""The Schwarz–Christoffel map from the outside of a rectangle to the outside of the unit circle.

On the circle w = exp(jφ), with φ measured from the middle of a wall, |dz/dφ| = K √(m − sin²φ). The side
walls have the parameter m and the other two 1 − m. Putting sin φ = √m cos χ, the distance from the
nearer corner is

    K m ∫₀^χ sin²χ / √(1 − m cos²χ) dχ,

which Carlson's integral R_D gives without cancellation.
"""

from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import elliprd, expit

from ..core.spec import Complexes, Floats

_NEWTON_STEPS = 40


@lru_cache(maxsize=64)
def _side_parameter(aspect: float) -> float:
    """m of the side walls of a rectangle whose height is `aspect` times its width."""

    def mismatch(logit: float) -> float:
        return np.log(elliprd(0, 1, expit(-logit)) / elliprd(0, 1, expit(logit)) / aspect)

    return float(expit(brentq(mismatch, -40, 40, xtol=1e-15)))


def boundary_angles(
    width: float, height: float, tangent: complex, points: Complexes
) -> tuple[Floats, Floats]:
    """arg w, and |dw/dz| in 1/m, at points on the wall whose anticlockwise direction is `tangent`."""
    side = _side_parameter(height / width)
    m, half_length = (side, height / 2) if tangent.imag else (1 - side, width / 2)
    rest = 1 - m
    scale = 3 * half_length / (m * rest * elliprd(0, 1, rest))
    along = ((points - complex(width, height) / 2) / tangent).real
    wanted = np.cbrt(np.maximum(half_length - np.abs(along), 1e-16 * half_length) / (scale * m))

    # The distance's cube root is concave in χ, so Newton's method rises to the root from its tangent at 0.
    chi = wanted * np.cbrt(3 * np.sqrt(rest))
    for _ in range(_NEWTON_STEPS):
        sine = np.sin(chi)
        delta = rest + m * sine**2
        root = sine * np.cbrt(rest / 3 * elliprd(rest * np.cos(chi) ** 2, delta, rest))
        step = (wanted - root) * 3 * (root / sine) ** 2 * np.sqrt(delta)
        chi = chi + step
        if np.abs(step).max() < 1e-9:
            break
    sine = np.sin(chi)
    from_middle = np.arctan2(np.sqrt(m) * np.cos(chi), np.sqrt(rest + m * sine**2))
    return np.angle(-1j * tangent) + np.sign(along) * from_middle, 1 / (scale * np.sqrt(m) * sine)

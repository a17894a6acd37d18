"""The Schwarz–Christoffel map from the outside of the shield to the outside of the unit circle.

It gives the energy of the field that leaks out through slots. On the circle w = exp(jφ), with φ measured from
the middle of a wall, |dz/dφ| = K √(m − sin²φ) for a constant K. The side walls have the elliptic parameter m,
and the top and bottom 1 − m. With sin φ = √m cos χ, the distance from the nearer corner is

    K m ∫₀^χ sin²χ / √(1 − m cos²χ) dχ.

Carlson's elliptic integral R_D gives this without cancellation, and Newton's method inverts it.
"""

from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import elliprd, expit

from ..core.spec import Complexes, Floats

_NEWTON_STEPS = 40


@lru_cache(maxsize=64)
def _side_parameter(aspect: float) -> float:
    """The parameter m of the side walls, for a rectangle whose height is `aspect` times its width."""

    def mismatch(logit: float) -> float:
        return np.log(elliprd(0, 1, expit(-logit)) / elliprd(0, 1, expit(logit)) / aspect)

    return float(expit(brentq(mismatch, -40, 40, xtol=1e-15)))


def boundary_angles(
    width: float, height: float, tangent: complex, points: Complexes
) -> tuple[Floats, Floats]:
    """The angle arg w and the scale |dw/dz|, in 1/m, at points on one wall.

    `tangent` identifies the wall: it is the wall's direction when going anticlockwise round the shield.
    """
    side = _side_parameter(height / width)
    m, half_length = (side, height / 2) if tangent.imag else (1 - side, width / 2)
    rest = 1 - m
    scale = 3 * half_length / (m * rest * elliprd(0, 1, rest))
    along = ((points - complex(width, height) / 2) / tangent).real
    wanted = np.cbrt(np.maximum(half_length - np.abs(along), 1e-16 * half_length) / (scale * m))

    # The cube root of the distance is concave in χ. Started from its tangent at 0, Newton's method therefore
    # rises monotonically to the root.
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

"""Exact synthesis of stepped-impedance low-pass filters from n lines of equal delay τ.

With θ = 2πfτ and α = sin θc, the response is |S21|² = 1/(1 + K²). K = (sin θ/α)ⁿ is maximally flat, and K = ε
Tₙ(sin θ/α) has equal ripple. In z = exp(−2jθ), S11 = A(z)/B(z), and the roots of both polynomials are known
in closed form.

The lines are extracted one at a time (layer peeling). The step at the input reflects r = A(0)/B(0). Removing
that step and the line behind it leaves (A − rB)/z over B − rA, which is one degree lower. Each extraction
cancels leading digits, so the arithmetic is in extended precision.
"""

import math
from decimal import Context, Decimal, DivisionByZero, InvalidOperation, localcontext
from functools import lru_cache
from typing import Literal, NamedTuple

import mpmath
import numpy as np

from ..core.errors import DeviceError
from ..core.spec import Array, real

MAX_ORDER = 99


class Ladder(NamedTuple):
    """The sections' impedances from the source, and the load that the response needs, in ohms."""

    impedances: tuple[float, ...]
    load: float


def synthesize_lowpass(
    response: Literal["butterworth", "chebyshev"],
    order: int,
    cutoff: float,
    delay: float,
    *,
    ripple: float | None = None,
    ripple_factor: float | None = None,
    first: Literal["high", "low"] = "high",
    source: float = 50.0,
) -> Ladder:
    """Synthesise a filter of `order` sections, each of `delay` seconds, that cuts off at `cutoff` Hz.

    A Chebyshev response needs its `ripple` in dB or its `ripple_factor` ε, and cuts off at the ripple's
    edge; a Butterworth one cuts off at 3.01 dB. `first` chooses between the two dual ladders.
    """
    order, cutoff, delay = real(order, "order"), real(cutoff, "cutoff"), real(delay, "delay")
    source = real(source, "source")
    factor = ripple_factor_of(response, real(ripple, "ripple"), real(ripple_factor, "ripple_factor"))
    if order != int(order) or not 1 <= order <= MAX_ORDER:
        raise DeviceError(
            f"cannot synthesise order {order}; give a whole number from 1 to {MAX_ORDER}", "order"
        )
    if first not in ("high", "low") or not 0 < source < math.inf:
        raise DeviceError("first must be high or low, and the source impedance positive")
    *sections, load = _relative_impedances(int(order), cutoff_angle(cutoff, delay), factor)
    power = 1 if first == "high" else -1
    return Ladder(tuple(source * z**power for z in sections), source * load**power)


def ripple_factor_of(response: str, ripple: float | None, ripple_factor: float | None) -> float | None:
    """Check the response and its ripple. Return the ripple factor ε, or None if it is maximally flat."""
    given = [value for value in (ripple, ripple_factor) if value is not None]
    if response == "butterworth" and not given:
        return None
    if response == "butterworth":
        raise DeviceError("a butterworth response has no ripple; remove it, or choose chebyshev", "response")
    if response != "chebyshev":
        raise DeviceError(f"unknown response {response!r}; use butterworth or chebyshev", "response")
    if len(given) != 1 or not 0 < given[0] <= 100:
        raise DeviceError(
            "a chebyshev response needs one of ripple (in dB) and ripple_factor; give one, up to 100"
        )
    return given[0] if ripple is None else math.sqrt(math.expm1(ripple * math.log(10) / 10))


def cutoff_angle(cutoff: float, delay: float) -> float:
    """A section's electrical length θc at the cutoff, in radians. It is refused if out of range."""
    angle = 2 * math.pi * cutoff * delay
    if not (cutoff > 0 and 1e-4 <= angle < math.pi / 2):
        raise DeviceError(
            f"a section is {math.degrees(angle):.6g}° long at "
            "the cutoff, but must be between 0.006° and 90°; "
            "choose the delay so that 360·cutoff·delay is in that range",
            "delay",
        )
    return angle


@lru_cache(maxsize=256)
def _chebyshev_nodes(order: int, digits: int) -> tuple[Decimal, ...]:
    """The non-negative Chebyshev nodes cos((2k + 1)π/2n), in descending order, to `digits` digits."""
    # A context of our own leaves the precision of the caller's mpmath alone.
    mp = mpmath.mp.clone()
    mp.dps = digits
    cosines = (mp.cospi(mp.mpf(2 * k + 1) / (2 * order)) for k in range((order + 1) // 2))
    return tuple(Decimal(str(cosine)) for cosine in cosines)


@lru_cache(maxsize=512)
def _relative_impedances(order: int, angle: float, factor: float | None) -> tuple[float, ...]:
    """The impedances of the sections and then of the load, relative to the source, with a high one first."""
    # The coefficients span a range of about (2/α)ⁿ, and the extraction loses twice that many digits.
    digits = 40 + 20 * math.ceil(order * (1 + 2 * math.log10(2 / math.sin(angle))) / 20)
    with localcontext(Context(prec=digits, traps=[InvalidOperation, DivisionByZero])):
        a, b = _reflection_polynomials(
            order, Decimal(math.sin(angle)), factor, _chebyshev_nodes(order, digits)
        )
        impedance, impedances = Decimal(1), []
        for _ in range(order + 1):
            r = a[0] / b[0]
            impedance *= (1 + r) / (1 - r)
            impedances.append(float(impedance))
            a, b = (a - b * r)[1:], (b - a * r)[:-1]
    return tuple(impedances)


def _reflection_polynomials(
    order: int, alpha: Decimal, factor: float | None, nodes: tuple[Decimal, ...]
) -> tuple[Array, Array]:
    """The numerator A and the denominator B of S11, as Decimal coefficients in z, lowest power first.

    In x = sin θ/α, the poles lie on an ellipse with the semi-axes `wide` and `tall`.
    """
    if factor is None:
        wide, tall, zero_scale, peak = Decimal(1), Decimal(1), Decimal(0), alpha**-order
    else:
        # `growth` is rounded to a float. The peak is computed from it and not from ε, so that the poles and
        # the peak agree to every digit.
        growth = 1 + Decimal(math.expm1(math.asinh(1 / factor) / order))
        wide, tall, zero_scale = (growth + 1 / growth) / 2, (growth - 1 / growth) / 2, alpha
        edge = (1 + (1 - alpha**2).sqrt()) / alpha
        peak = (edge**order + edge**-order) / (growth**order - growth**-order)
    a = b = np.array([Decimal(1)])
    for x in nodes:
        zero_cosine = 1 - 2 * (zero_scale * x) ** 2
        radius, cosine = _inverse_pole((alpha * wide * x) ** 2, (alpha * tall) ** 2 * (1 - x * x))
        # Each node stands for a conjugate pair of roots, except the node 0, whose roots are real.
        a = np.convolve(a, np.array([1, -2 * zero_cosine, 1] if x else [1, -1], dtype=object))
        b = np.convolve(b, np.array([1, -2 * radius * cosine, radius**2] if x else [1, -radius]))
    # A is scaled to give the right |S11| at θ = 90°, where z = −1 and K has its peak value.
    a_there, b_there = (each[::2].sum() - each[1::2].sum() for each in (a, b))
    return a * (abs(b_there / a_there) * peak / (1 + peak**2).sqrt()), b


def _inverse_pole(real_squared: Decimal, imaginary_squared: Decimal) -> tuple[Decimal, Decimal]:
    """|w| and cos(arg w), where 1/w is a pole in z, from the squared real and imaginary parts of its sin θ.

    w solves (w + 1/w)/2 = 1 − 2 sin²θ. Of the two roots, the causal one has |w| < 1.
    """
    real = real_squared - imaginary_squared
    mean = real_squared + imaginary_squared + ((1 - real) ** 2 + 4 * real_squared * imaginary_squared).sqrt()
    return 1 / (mean + (mean**2 - 1).sqrt()), (1 - 2 * real) / mean

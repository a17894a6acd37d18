"""Low-pass filters of n lines with equal delay τ, by polynomial extraction.

With θ = 2πfτ and α = sin θc, |S21|² = 1/(1 + K²), where K = (sin θ/α)ⁿ is maximally flat and
K = ε Tₙ(sin θ/α) has equal ripple. In z = exp(−2jθ), S11 = A(z)/B(z), and the roots of both are known
in closed form. The step at the input reflects r = A(0)/B(0); removing it, and the line behind it, leaves
(A − rB)/z over B − rA, one degree lower. Each removal cancels leading digits, so the arithmetic is in
extended precision.
"""

import math
from functools import cache, lru_cache
from typing import Any, Literal, NamedTuple

import mpmath

from ..errors import DeviceError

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
    factor = checked_factor(response, ripple, ripple_factor)
    if order != int(order) or not 1 <= order <= MAX_ORDER:
        raise DeviceError(
            f"cannot synthesise order {order}; give a whole number from 1 to {MAX_ORDER}", "order"
        )
    if first not in ("high", "low") or not 0 < source < math.inf:
        raise DeviceError("first must be high or low, and the source impedance positive")
    *sections, load = _relative_impedances(int(order), checked_angle(cutoff, delay), factor)
    power = 1 if first == "high" else -1
    return Ladder(tuple(source * z**power for z in sections), source * load**power)


def checked_factor(response: str, ripple: float | None, ripple_factor: float | None) -> float | None:
    """ε, or None for the maximally flat response."""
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


def checked_angle(cutoff: float, delay: float) -> float:
    angle = 2 * math.pi * cutoff * delay
    if not (cutoff > 0 and 1e-4 <= angle < math.pi / 2):
        raise DeviceError(
            f"a section is {math.degrees(angle):.6g}° long at "
            "the cutoff, but must be between 0.006° and 90°; "
            "choose the delay so that 360·cutoff·delay is in that range",
            "delay",
        )
    return angle


@cache
def _arithmetic(digits: int) -> Any:
    """A context of our own, which leaves the precision of the caller's mpmath alone."""
    context = mpmath.mp.clone()
    context.dps = digits
    return context


@lru_cache(maxsize=512)
def _relative_impedances(order: int, angle: float, factor: float | None) -> tuple[float, ...]:
    # The polynomials span about (2/α)ⁿ, and the extraction loses that range twice over.
    mp = _arithmetic(40 + 20 * math.ceil(order * (1 + 2 * math.log10(2 / math.sin(angle))) / 20))
    alpha = mp.sin(angle)
    nodes = [mp.pi * (2 * k + 1) / (2 * order) for k in range(order)]
    if factor is None:
        zeros, poles, peak = [0] * order, [mp.expj(node) for node in nodes], alpha**-order
    else:
        spread = mp.asinh(1 / mp.mpf(factor)) / order
        zeros, poles = [mp.cos(node) for node in nodes], [mp.cos(node + 1j * spread) for node in nodes]
        peak = factor * mp.cosh(order * mp.acosh(1 / alpha))
    on_circle = [mp.expj(2 * mp.asin(alpha * x)) for x in zeros]
    # Of each pair z and 1/z, a causal response keeps the pole outside the unit circle.
    inverse_poles = [min((z, 1 / z), key=abs) for z in (mp.expj(2 * mp.asin(alpha * x)) for x in poles)]
    a, b = _polynomial(on_circle), _polynomial(inverse_poles)
    # At θ = 90°, z = −1 and K takes its peak value.
    at_peak = abs(mp.fprod(1 + z for z in inverse_poles) / mp.fprod(1 + z for z in on_circle))
    a = [c * at_peak * peak / mp.sqrt(1 + peak**2) for c in a]

    impedance, impedances = mp.mpf(1), []
    for _ in range(order + 1):
        r = a[0] / b[0]
        impedance *= (1 + r) / (1 - r)
        impedances.append(float(impedance))
        a, b = (
            [x - r * y for x, y in zip(a, b, strict=True)][1:],
            [y - r * x for x, y in zip(a, b, strict=True)][:-1],
        )
    return tuple(impedances)


def _polynomial(inverse_roots: list[Any]) -> list[Any]:
    """The coefficients of Π(1 − w·z), lowest power first. They are real, the w being conjugate pairs."""
    coefficients = [1]
    for w in inverse_roots:
        coefficients = [x - w * y for x, y in zip([*coefficients, 0], [0, *coefficients], strict=True)]
    return [c.real for c in coefficients]

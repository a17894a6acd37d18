"""Difference formulas for a body's fields that never step outside the guide or below zero thickness."""

from math import exp, pi
from typing import NamedTuple

from .bodies import Body
from .skin import Skin

_RELATIVE_STEP = 1e-4
# Closer than this to a bound, a central step would drown in rounding.
_AT_BOUND = 1e-6
# A forward step is this much shorter, which balances its error against the quadrature's rounding.
_FORWARD_SHARE = 0.05
# A slab's fields change no mesh, and a short step follows the sharp resonances of its trapped modes.
_SLAB_STEP = 1e-6


class Sample(NamedTuple):
    """One term of a difference. With `resize` the body has left a bound, and needs orders of its own."""

    weight: float
    body: Body
    resize: bool = False


def stencil(body: Body, name: str, digits: float, forward: bool = False) -> list[Sample]:
    """Samples whose weighted sum is the derivative by a field, for a solver accurate to 10^−digits.

    A `forward` difference takes one new solve for a central one's two, and is good to about 1e-5.
    """
    difference = _forward if forward else _central
    if body.is_dielectric:
        return _central(body, _SLAB_STEP * (body.eps_r if name == "eps_r" else 1), **{name: 1})
    if name == "radius":
        # A corner's effect starts with the fourth power of its radius.
        return difference(body, _RELATIVE_STEP * body.radius, radius=1) if body.radius else []
    # A step off a bound changes the method, so it must be long against the solver's error.
    long_step = max(10 ** (-digits / 2), 1e-5)
    if name == "thickness" and body.thickness < _AT_BOUND:
        return _one_sided(body, long_step, thickness=1)
    if name == "thickness":
        return difference(body, _RELATIVE_STEP * min(body.thickness, 1), thickness=1)
    margins = (body.edges[0], pi - body.edges[1])
    step = _RELATIVE_STEP * min(1, body.size, *(margin for margin in margins if margin > _AT_BOUND))
    if name == "z" or body.is_post or min(margins) > _AT_BOUND:
        return difference(body, step, **{name: 1})
    if max(margins) <= _AT_BOUND:
        return _one_sided(body._replace(radius=0.0), -long_step, size=1) if name == "size" else []

    # One edge is on a wall. Each edge moves alone, so a size and an offset that keep it there add up right.
    samples = []
    for side, margin in zip((-1, 1), margins, strict=True):
        outward = {"size": 1.0, "offset": side / 2}
        if margin > _AT_BOUND:
            edge = difference(body, step, **outward)
        else:
            edge = _one_sided(body, -min(long_step, body.size / 10), **outward)
        share = 0.5 if name == "size" else side
        samples += [sample._replace(weight=share * sample.weight) for sample in edge]
    return samples


def skin_stencil(skin: Skin | None, rates: tuple[float, float]) -> list[tuple[float, Skin]]:
    """Weights and skins for the derivative along these rates of the logarithms of its depth and height."""
    if skin is None or not any(rates):
        return []
    step = 10 * _RELATIVE_STEP / max(map(abs, rates))
    return [
        (0.5 / h, Skin(skin.depth * exp(h * rates[0]), skin.height * exp(h * rates[1])))
        for h in (step, -step)
    ]


def _central(body: Body, step: float, **rates: float) -> list[Sample]:
    return [Sample(0.5 / h, body.moved(h, rates)) for h in (step, -step)]


def _forward(body: Body, step: float, **rates: float) -> list[Sample]:
    step *= _FORWARD_SHARE
    return [Sample(1 / step, body.moved(step, rates)), Sample(-1 / step, body)]


def _one_sided(body: Body, step: float, **rates: float) -> list[Sample]:
    return [Sample(1 / step, body.moved(step, rates), resize=True), Sample(-1 / step, body)]

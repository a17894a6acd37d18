"""Finite-difference formulas for the derivatives by a body's fields and by the skin effect.

A formula is a list of weighted, slightly changed bodies. It is one-sided where a central step would leave the
guide or make a thickness negative. Lengths are scaled as in `bodies`.
"""

from math import exp, pi
from typing import NamedTuple

import numpy as np

from ..core.spec import Floats
from .bodies import Body
from .surface_impedance import SkinEffect

_RELATIVE_STEP = 1e-4
# A field this close to its bound is treated as on it, since a central step would be lost in rounding.
_AT_BOUND = 1e-6
# A forward step is this fraction of a central one, which balances its truncation error against the rounding
# error of the quadrature.
_FORWARD_FRACTION = 0.05
# A slab's fields do not change the mesh, so its step can be short enough for the sharp resonances of the
# modes that it traps.
_SLAB_STEP = 1e-6


class DifferenceTerm(NamedTuple):
    """One term of a finite difference. `refit` means that the body has left a bound and needs new orders."""

    weight: float
    body: Body
    refit: bool = False


def difference_terms(body: Body, name: str, digits: float, forward: bool = False) -> list[DifferenceTerm]:
    """Terms whose weighted sum is the derivative by the field `name`, for a solver accurate to 10^−digits.

    A `forward` difference needs one new solve where a central one needs two, and is accurate to about 1e-5.
    """
    difference = _forward if forward else _central
    if body.is_dielectric:
        return _central(body, _SLAB_STEP * (body.eps_r if name == "eps_r" else 1), **{name: 1})
    if name == "radius":
        # A corner's effect starts with the fourth power of its radius.
        return difference(body, _RELATIVE_STEP * body.radius, radius=1) if body.radius else []
    # A step off a bound changes the method or the mesh, so it must be large compared with the solver's error.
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

    # One edge is on a wall. Differentiate by each edge separately, so that the derivatives by size and by
    # offset add up correctly for a change that keeps that edge on the wall.
    terms = []
    for side, margin in zip((-1, 1), margins, strict=True):
        outward = {"size": 1.0, "offset": side / 2}
        if margin > _AT_BOUND:
            edge = difference(body, step, **outward)
        else:
            edge = _one_sided(body, -min(long_step, body.size / 10), **outward)
        share = 0.5 if name == "size" else side
        terms += [term._replace(weight=share * term.weight) for term in edge]
    return terms


def skin_difference_terms(
    skin: SkinEffect | None, rates: tuple[float, float]
) -> list[tuple[float, SkinEffect]]:
    """The terms of a central difference in which ln(depth) and ln(height) change at these `rates`."""
    if skin is None or not any(rates):
        return []
    step = 10 * _RELATIVE_STEP / max(map(abs, rates))
    return [
        (0.5 / h, SkinEffect(skin.depth * exp(h * rates[0]), skin.height * exp(h * rates[1])))
        for h in (step, -step)
    ]


def wavenumber_step(k: Floats) -> Floats:
    """The step in ln k of a central difference. It shrinks near the cutoff at k = 1."""
    return np.minimum(1e-7, 1e-3 * (k - 1))


def _central(body: Body, step: float, **rates: float) -> list[DifferenceTerm]:
    return [DifferenceTerm(0.5 / h, body.moved(h, rates)) for h in (step, -step)]


def _forward(body: Body, step: float, **rates: float) -> list[DifferenceTerm]:
    step *= _FORWARD_FRACTION
    return [DifferenceTerm(1 / step, body.moved(step, rates)), DifferenceTerm(-1 / step, body)]


def _one_sided(body: Body, step: float, **rates: float) -> list[DifferenceTerm]:
    return [DifferenceTerm(1 / step, body.moved(step, rates), refit=True), DifferenceTerm(-1 / step, body)]

"""A filter's mask, read from ordinary limits, and the Chebyshev response that would meet it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ..errors import StudyError
from ..goals.goal import Goal, GoalResult
from ..goals.limit import Limit
from ..goals.measures import FORMS
from ..parsing.units import dimension_of, format_quantity

LOW_PASS = "low-pass"
# Dissipation that takes this share of a loss limit leaves too little for the ripple.
_MOSTLY_LOSS = 0.9
_EXAMPLE = "{require: return_loss, band: [f1, f2], at_least: 20 dB}"


@dataclass(frozen=True)
class Band:
    """One limit in one state, as the lossless part would have to meet it: `reflection` is |S11|/|S21|."""

    index: int
    state: str
    goal: Limit
    low: float
    high: float
    reflection: float


@dataclass(frozen=True)
class Mask:
    passes: tuple[Band, ...]
    stops: tuple[Band, ...]

    @property
    def edges(self) -> tuple[float, float]:
        return min(band.low for band in self.passes), max(band.high for band in self.passes)

    @property
    def ripple_factor(self) -> float:
        """ε, the largest |S11|/|S21| that the whole passband allows."""
        return min(band.reflection for band in self.passes)

    def least_order(self, normalised: Callable[[Floats], Floats], slack: float = 0.0) -> float:
        """The order at which ε·Tₙ(Ω) reaches every stop band, before rounding up; infinite if none does.

        `normalised` maps frequencies to Ω, or to NaN where they are to be left out. `slack` is the share of
        each attenuation, in dB, that may be missed.
        """
        orders = [1.0]
        for band in self.stops:
            omega = np.abs(normalised(np.linspace(band.low, band.high, 33)))
            needed = band.reflection ** (1 - slack) / self.ripple_factor
            if needed > 1 and not np.isnan(omega).all():
                nearest = float(np.nanmin(omega))
                orders.append(math.acosh(needed) / math.acosh(nearest) if nearest > 1 else math.inf)
        return max(orders)


def read_mask(goals: Sequence[Goal], sort: str = "band-pass") -> Mask:
    """Raises StudyError unless the limits make one passband with any stop bands outside it, or above it."""
    passes: list[Band] = []
    stops: list[Band] = []
    for index, goal in enumerate(goals):
        if not isinstance(goal, Limit) or goal.reading.form not in FORMS or len(goal.sides()) == 2:
            continue
        if not 0 < (bound := goal.wave_bound) < 1:
            continue
        is_reflection, ratio = (
            goal.reading.source[1] == goal.reading.source[2],
            bound / math.sqrt(1 - bound**2),
        )
        for state, span in goal.spans.items():
            ranges = [] if span is None else [span.ends] if span.is_band else [(f, f) for f in span.points]
            bands = [
                Band(index, state, goal, *ends, ratio if is_reflection else 1 / ratio) for ends in ranges
            ]
            (passes if goal.caps_wave == is_reflection else stops).extend(bands)
    mask = Mask(tuple(passes), tuple(stops))
    if not passes or mask.edges[0] == mask.edges[1]:
        raise StudyError(
            f"these goals are no {sort} mask, since they name no passband; add {_EXAMPLE}", ("goals",)
        )
    low, high = mask.edges
    for band in stops:
        if band.low <= high and band.high >= low:
            inside = " to ".join(format_quantity(edge, dimension_of("Hz")) for edge in mask.edges)
            remedy = "keep to one passband, with a gap between it and each stop band"
            raise StudyError(
                f"these goals are no {sort} mask: this stop band meets the passband of {inside}; {remedy}",
                band.goal.where,
            )
        if sort == LOW_PASS and band.high < low:
            fault = "this stop band lies below the passband; remove it, or choose a band-pass device"
            raise StudyError(f"these goals are no {sort} mask: {fault}", band.goal.where)
    return mask


def chebyshev_values(order: int, ripple_factor: float) -> Floats:
    """g₀ … gₙ₊₁ of the equal-ripple low-pass ladder, whose |S11/S21| is ε·Tₙ(Ω)."""
    growth = math.sinh(math.asinh(1 / ripple_factor) / order)
    sines = np.sin((2 * np.arange(1, order + 1) - 1) * np.pi / (2 * order))
    values = [1.0, 2 * sines[0] / growth]
    for k in range(1, order):
        values.append(
            4 * sines[k - 1] * sines[k] / (growth**2 + math.sin(k * math.pi / order) ** 2) / values[-1]
        )
    return np.array([*values, 1.0 if order % 2 else (ripple_factor + math.hypot(1, ripple_factor)) ** 2])


def loss_fault(device: Any, mask: Mask, results: Sequence[GoalResult]) -> str | None:
    for band in (band for band in mask.passes if not band.goal.caps_wave and not results[band.index].met):
        s = device.solve(np.linspace(band.low, band.high, 9), ["s11", "s21"]).values
        absorbed = -10 * np.log10((np.abs(s["s21"]) ** 2 / (1 - np.abs(s["s11"]) ** 2)).min())
        if absorbed > (allowed := -20 * math.log10(band.goal.wave_bound)) * _MOSTLY_LOSS:
            return (
                f"Loss stops it: dissipation alone takes {absorbed:.3g} dB in the passband, where "
                f"{allowed:.3g} dB is allowed. More resonators add to that; allow more loss, ease the stop "
                "bands, or use materials with less loss."
            )
    return None

"""What is special to a filter of septa: the ranges of its lengths, and the reasons why it misses a mask.

A septum is a strip of foil along the guide. It divides the guide into two channels, in which the wave decays
as exp(−αz) with α = √((π/w)² − k²), where w is the width of the wider channel. The inverter K of a septum
therefore falls by about exp(−αL) with its length L. Above the channel's cutoff c/2w, a septum stops nothing.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...forward.core.constants import C0
from ...forward.guide import Guide
from ...forward.obstacles.parts import Strip
from ..goals.goal import GoalResult
from ..parsing.units import LENGTH, format_quantity
from .diagnosis import format_frequency
from .mask import Mask, chebyshev_values

# The range of a septum's length, in widths of the guide. Only a channel near its cutoff needs the longest.
_MIN_LENGTH, _MAX_LENGTH = 0.001, 4.0
# Septa reject farthest above a passband that lies at this multiple of the guide's cutoff. Below the range
# around it the cavities' second resonance comes sooner, and above it the channels' cutoff does.
_BEST_RATIO, _GOOD_RATIOS = 1.45, (1.3, 1.6)
# Even in the best guide, the spurious passband begins at about this multiple of the passband's centre.
_MAX_REACH = 1.4
# The number of frequencies at which the rejection is followed from the passband to a stop band's worst case.
_SKIRT_POINTS = 41


def channel_cutoff(guide: Guide, septum: Strip) -> float:
    """The frequency in Hz above which the wave passes beside a septum."""
    return C0 / (guide.a - septum.width + 2 * abs(septum.offset))


def forms_cavities(guide: Guide, septum: Strip, mask: Mask) -> bool:
    return mask.edges[1] < channel_cutoff(guide, septum)


def length_limits(guide: Guide, septum: Strip, mask: Mask) -> tuple[float, float]:
    """The shortest and the longest septum to try, in metres.

    No inverter of a Chebyshev filter is much below w/4, where w = πΔβ/β₀ is the change of a cavity's
    electrical length over the passband. A decay to that value is ample, since the septum's ends reflect too.
    """
    low, high = guide.wavenumber(np.array(mask.edges))
    weakest = max(np.pi * (high - low) / (high + low) / 2, 1e-4)
    alpha = 2 * np.pi / C0 * math.sqrt(max(channel_cutoff(guide, septum) ** 2 - mask.edges[1] ** 2, 1.0))
    return _MIN_LENGTH * guide.a, min(max(-math.log(weakest), 1.0) / alpha, _MAX_LENGTH * guide.a)


def etching_fault(device: Any) -> str | None:
    """Reports septa that are shorter than the foil is thick, which is about the finest that can be etched."""
    gauge = device.obstacles[0].width
    short = [str(number) for number, part in enumerate(device.obstacles, 1) if part.thickness < gauge]
    if not short:
        return None
    named = f"Septa {', '.join(short)} of the drawing are" if short[1:] else f"Septum {short[0]} is"
    return (
        f"{named} shorter than the foil is thick, so ask your etcher whether that can be made. "
        "With a thinner foil the septa are longer."
    )


def bandwidth_fault(device: Any, mask: Mask, results: Sequence[GoalResult]) -> str | None:
    """Reports a missed passband that needs more coupling at the ports than the shortest septum gives.

    The first inverter is K = √(w/2g₁), with w as in `length_limits`. A septum gives |S21|/(1 + |S11|).
    """
    guide, first = device.guide, min(device.obstacles, key=lambda part: part.thickness)
    if first.thickness >= first.width or all(results[band.index].met for band in mask.passes):
        return None
    low, high = guide.wavenumber(np.array(mask.edges))
    g = chebyshev_values(max(len(device.obstacles) - 1, 1), mask.ripple_factor)
    shortest = device.replaced({"obstacles": (first.replaced({"thickness": _MIN_LENGTH * guide.a}),)})
    s = shortest.solve([mask.centre], ["s11", "s21"]).values
    if abs(s["s21"][0]) / (1 + abs(s["s11"][0])) > math.sqrt(np.pi * (high - low) / (high + low) / g[1]):
        return None
    return (
        "The passband is too wide for this foil, since even the shortest septum reflects too much. Use a "
        "thinner foil, an `offset` towards the wall, or diaphragms."
    )


def channel_fault(device: Any, mask: Mask, results: Sequence[GoalResult]) -> str | None:
    """Reports a passband, or a missed stop band above it, at which the septa no longer hold the wave back."""
    guide, septum = device.guide, device.obstacles[0]
    cutoff, centred = channel_cutoff(guide, septum), "centre the foil, " if septum.offset else ""
    if not forms_cavities(guide, septum, mask):
        return (
            f"Above {format_frequency(cutoff)} the wave passes beside the septa, so they form no cavities in "
            f"the passband; {centred}choose a smaller guide, or use diaphragms."
        )
    missed = [band for band in mask.stops if not results[band.index].met]
    worst = max((results[band.index].frequency or 0.0 for band in missed), default=0.0)
    if worst <= mask.edges[1]:
        return None
    frequency = np.linspace(mask.edges[1], worst, _SKIRT_POINTS)
    peak = frequency[np.abs(device.solve(frequency, ["s21"]).values["s21"]).argmin()]
    if peak == worst:
        return None
    return (
        f"The septa's rejection peaks near {format_frequency(peak, 3)} and then falls towards a spurious "
        f"passband, which spoils the stop band near {format_frequency(worst)}. "
        f"{_skirt_remedy(guide, septum, mask.centre, max(band.high for band in missed))}"
    )


def _skirt_remedy(guide: Guide, septum: Strip, centre: float, top: float) -> str:
    """How a filter with its passband at `centre` could reject up to `top`, both in Hz."""
    if top > _MAX_REACH * centre:
        return (
            f"In no guide do septa reject much beyond {format_frequency(_MAX_REACH * centre, 2)}, so end the "
            "stop band lower, or add a low-pass filter."
        )
    remedies = ["End the stop band lower", "add a low-pass filter"]
    if septum.offset:
        remedies.append("centre the foil")
    if not _GOOD_RATIOS[0] < centre / guide.cutoff < _GOOD_RATIOS[1]:
        width = format_quantity(_BEST_RATIO * C0 / (2 * centre), LENGTH, 2)
        side = "smaller" if centre / guide.cutoff > _BEST_RATIO else "larger"
        remedies.append(f"choose a {side} guide, best about {width} wide")
    return f"{', '.join(remedies[:-1])}, or {remedies[-1]}."

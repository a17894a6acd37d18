"""Explains why a filter misses its mask, for the causes that several kinds of filter share.

Each `_fault` function, here and in the filters' own modules, returns a message for the user, or None if its
cause does not apply.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..goals.goal import GoalResult
from ..parsing.units import dimension_of, format_quantity
from .mask import Mask

# Dissipation that takes this fraction of a loss limit leaves too little of it for the ripple.
_MOSTLY_DISSIPATION = 0.9


def format_frequency(frequency: float, digits: int = 4) -> str:
    return format_quantity(frequency, dimension_of("Hz"), digits)


def merged_passbands(mask: Mask) -> list[str]:
    """A message that the theory has taken separate passbands for one, or no message if there is only one."""
    if not mask.gaps():
        return []
    whole, *gaps = (" to ".join(map(format_frequency, ends)) for ends in (mask.edges, *mask.gaps()))
    return [
        f"The limits name separate passbands, which the synthesis merged into one of {whole}. "
        f"The filter is therefore not designed to reject {' or '.join(gaps)}."
    ]


def order_fault(
    needed: float, order: int, max_order: int, message: str, remedy: str, remedy_above_max: str
) -> str | None:
    """Reports that the mask needs a higher order than the filter has. `needed` may be infinite.

    `message` is a template with the fields `order` and `remedy`, and either `needed` for the bare number or
    `estimate` for a phrase. A real filter can beat its prototype, so the message must give the number as an
    estimate, never as a bound. `remedy_above_max` is used if the order needed cannot be synthesised.
    """
    if needed <= order:
        return None
    rounded = math.ceil(needed) if math.isfinite(needed) else None
    return message.format(
        needed=rounded,
        estimate=f"an order of about {rounded}" if rounded else "a higher order than can be estimated",
        order=order,
        remedy=remedy if needed <= max_order else remedy_above_max,
    )


def loss_fault(device: Any, mask: Mask, results: Sequence[GoalResult]) -> str | None:
    """Reports that dissipation, −10·log₁₀(|S21|²/(1 − |S11|²)) dB, uses up a missed limit on the loss."""
    for band in (band for band in mask.passes if band.limits_loss and not results[band.index].met):
        s = device.solve(np.linspace(band.low, band.high, 9), ["s11", "s21"]).values
        dissipation = -10 * np.log10((np.abs(s["s21"]) ** 2 / (1 - np.abs(s["s11"]) ** 2)).min())
        if dissipation > (allowed := -20 * math.log10(band.goal.magnitude_bound)) * _MOSTLY_DISSIPATION:
            return (
                f"Loss stops it: dissipation alone takes {dissipation:.3g} dB in the passband, where "
                f"{allowed:.3g} dB is allowed. More resonators add to that; allow more loss, ease the stop "
                "bands, or use materials with less loss."
            )
    return None

"""What ideal half-wave cavities in a guide can do for a mask, and so why one is missed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...forward.core.constants import C0
from ...forward.core.spec import Floats
from ...forward.guide import Guide
from ..goals.goal import GoalResult
from ..parsing.units import dimension_of, format_quantity
from .mask import Mask, loss_fault

MAX_ORDER = 20
# In the passband's phase constants: beyond this the stop band gives way to the cavities' second resonance.
_PEAK_OF_STOP = 1.5
# Below this many times the cutoff, dispersion and loss grow quickly.
_NEAR_CUTOFF = 1.15
# Of the guide's width: 0.2 mm in WR-90.
_SLENDER = 0.009


def centre_wavenumber(guide: Guide, mask: Mask) -> float:
    return float(guide.wavenumber(np.array(mask.edges)).mean())


def ideal_order(guide: Guide, mask: Mask, slack: float = 0.0) -> float:
    """By Levy's low-pass variable Ω ∝ sin(πβ/β₀)·β₀/β, which is ±1 at the passband's edges."""
    edges = guide.wavenumber(np.array(mask.edges))

    def unscaled(beta: Floats, centre: float) -> Floats:
        return np.sin(np.pi * beta / centre) * centre / beta

    centre = min(np.linspace(edges[0], edges[1], 201), key=lambda each: abs(unscaled(edges, each).sum()))

    def normalised(frequency: Floats) -> Floats:
        beta = guide.wavenumber(frequency)
        omega = unscaled(beta, centre) / np.abs(unscaled(edges, centre)).mean()
        return np.where(beta > _PEAK_OF_STOP * centre, np.nan, omega)

    return mask.least_order(normalised, slack)


def reasons_missed(device: Any, mask: Mask, results: Sequence[GoalResult]) -> list[str]:
    guide = device.guide
    faults = _band_fault(guide, mask), _spurious_fault(guide, mask, results), _order_fault(device, mask)
    loss = loss_fault(device, mask, results) if guide.conductivity else None
    return [fault for fault in (*faults, loss, _width_fault(device)) if fault]


def _hertz(frequency: float) -> str:
    return format_quantity(frequency, dimension_of("Hz"), 4)


def _band_fault(guide: Guide, mask: Mask) -> str | None:
    low, high = mask.edges
    if _NEAR_CUTOFF * guide.cutoff <= low and high < 2 * guide.cutoff:
        return None
    usable = f"{_hertz(_NEAR_CUTOFF * guide.cutoff)} to {_hertz(2 * guide.cutoff)}"
    size = "smaller" if high >= 2 * guide.cutoff else "larger"
    return f"The passband is not within the guide's band of about {usable}; choose a {size} guide."


def _spurious_fault(guide: Guide, mask: Mask, results: Sequence[GoalResult]) -> str | None:
    centre = centre_wavenumber(guide, mask)
    for band in mask.stops:
        worst = results[band.index].frequency
        if (
            worst
            and not results[band.index].met
            and guide.wavenumber(np.array([worst]))[0] > _PEAK_OF_STOP * centre
        ):
            second = math.hypot(guide.cutoff, 2 * centre * C0 / (2 * np.pi))
            return (
                f"A spurious passband, the cavities' second resonance at about {_hertz(second)}, spoils the "
                f"stop band near {_hertz(worst)}. End the stop band lower, add a low-pass filter, or choose "
                "a larger guide."
            )
    return None


def _order_fault(device: Any, mask: Mask) -> str | None:
    needed = ideal_order(device.guide, mask)
    own = len({part.z for part in device.obstacles}) - 1
    if needed <= own:
        return None
    remedy = (
        "use that order"
        if needed <= MAX_ORDER
        else f"at most {MAX_ORDER} are synthesised, so move the stop band away"
    )
    count = f"an order of about {math.ceil(needed)}" if math.isfinite(needed) else "an unbounded order"
    return (
        f"The mask needs {count}, and this filter has {own} cavities; {remedy}, or ask for less "
        "rejection or return loss."
    )


def _width_fault(device: Any) -> str | None:
    if not slender_parts(device):
        return None
    return (
        "The passband may be too wide for these obstacles, since even the slightest one reflects too much. "
        "Use diaphragms, thinner strips, or an `offset` towards the wall."
    )


def slender_parts(device: Any) -> list[int]:
    """The posts and strips that are too fine to make."""
    parts = enumerate(device.obstacles)
    return [
        n
        for n, part in parts
        if part.type != "diaphragm" and part.at(part.across) < _SLENDER * device.guide.a
    ]

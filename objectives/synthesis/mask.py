"""Reads a filter's mask from the study's limits, and gives the Chebyshev prototype that would meet it.

The mask is stated as bounds on the characteristic function |S11/S21| of a lossless filter. For a Chebyshev
filter of order n that function is ε·|Tₙ(Ω)|, where ε is the ripple factor and Ω is the frequency of the
low-pass prototype, which is ±1 at the edges of the passband.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...forward.core.spec import Floats
from ..errors import StudyError
from ..goals.goal import Goal
from ..goals.limit import Limit
from ..goals.measures import FORMS
from ..parsing.units import dimension_of, format_quantity

BAND_PASS, LOW_PASS = "band-pass", "low-pass"
# A passband with only a loss limit allows a large ripple. A start still aims at 14 dB of return loss.
MAX_START_RIPPLE = 0.2
# Band-pass theory is only a narrow-band approximation, so a start aims at 3 dB more return loss than is
# asked.
_RIPPLE_MARGIN = 0.7


@dataclass(frozen=True)
class MaskBand:
    """One limit in one state, from `low` to `high` in Hz.

    `characteristic` is |S11/S21| of a lossless filter that just meets the limit. `limits_loss` says that this
    is a passband limit on the transmission, which dissipation also counts against.

    At another temperature the part responds at a frequency f about as it does at f·`scale` at 20 °C. `low`
    and `high` include that factor, so a filter that meets the mask at 20 °C meets its goals at every
    temperature.

    `index` is the position of `goal` among the study's goals. Bands are compared by their numbers alone, so
    that equal masks share cached results.
    """

    low: float
    high: float
    characteristic: float
    is_stop: bool
    limits_loss: bool
    index: int = field(compare=False)
    state: str = field(compare=False)
    goal: Limit = field(compare=False)
    scale: float = field(default=1.0, compare=False)


@dataclass(frozen=True)
class Mask:
    """The limits that together make a filter's one passband, and those of its stop bands."""

    passes: tuple[MaskBand, ...]
    stops: tuple[MaskBand, ...]

    @property
    def edges(self) -> tuple[float, float]:
        """The lowest and the highest frequency of the passband, in Hz."""
        return min(band.low for band in self.passes), max(band.high for band in self.passes)

    def gaps(self) -> list[tuple[float, float]]:
        """The ranges within `edges`, in Hz, that lie between the passbands of separate limits or states.

        The single frequencies of one limit are taken as samples of one band.
        """
        spans: dict[tuple[int, str], list[float]] = {}
        for band in self.passes:
            spans.setdefault((band.index, band.state), []).extend(
                [band.low / band.scale, band.high / band.scale]
            )
        gaps, reached = [], min(map(min, spans.values()))
        for low, high in sorted((min(ends), max(ends)) for ends in spans.values()):
            if low > reached and not math.isclose(low, reached):
                gaps.append((reached, low))
            reached = max(reached, high)
        return gaps

    @property
    def centre(self) -> float:
        """The arithmetic mean of the passband's edges, in Hz."""
        return sum(self.edges) / 2

    @property
    def fractional_bandwidth(self) -> float:
        return (self.edges[1] - self.edges[0]) / self.centre

    @property
    def ripple_factor(self) -> float:
        """ε, the largest |S11/S21| that the whole passband allows."""
        return min(band.characteristic for band in self.passes)

    def prototype(self, order: int) -> Floats:
        """The element values g₀ … gₙ₊₁ at which the start of a band-pass filter aims."""
        return chebyshev_values(order, min(_RIPPLE_MARGIN * self.ripple_factor, MAX_START_RIPPLE))

    def chebyshev_order(self, to_prototype: Callable[[Floats], Floats], slack: float = 0.0) -> float:
        """The order, not yet rounded up, at which ε·Tₙ(Ω) meets every stop band. It is infinite if none does.

        `to_prototype` maps frequencies in Hz to Ω, or to NaN where they are to be ignored. `slack` is the
        fraction of each attenuation, in dB, that may be missed.
        """
        orders = [1.0]
        for band in self.stops:
            omega = np.abs(to_prototype(np.linspace(band.low, band.high, 33)))
            needed = band.characteristic ** (1 - slack) / self.ripple_factor
            if needed > 1 and not np.isnan(omega).all():
                nearest = float(np.nanmin(omega))
                orders.append(math.acosh(needed) / math.acosh(nearest) if nearest > 1 else math.inf)
        return max(orders)


def _bands(goals: Sequence[Goal]) -> Iterator[MaskBand]:
    """The bands of every one-sided limit on the magnitude of an S parameter. Other goals are ignored."""
    for index, goal in enumerate(goals):
        if not (
            isinstance(goal, Limit)
            and goal.measure.form in FORMS
            and len(goal.bounds()) < 2
            and 0 < goal.magnitude_bound < 1
        ):
            continue
        is_reflection = goal.measure.source[1] == goal.measure.source[2]
        ratio = goal.magnitude_bound / math.sqrt(1 - goal.magnitude_bound**2)
        for state, span in goal.spans.items():
            if span is not None:
                scale = goal.electrical_sizes.get(state, 1.0)
                for low, high in [span.ends] if span.is_band else [(f, f) for f in span.points]:
                    yield MaskBand(
                        low=low * scale,
                        high=high * scale,
                        characteristic=ratio if is_reflection else 1 / ratio,
                        is_stop=goal.is_magnitude_bound != is_reflection,
                        limits_loss=not (goal.is_magnitude_bound or is_reflection),
                        index=index,
                        state=state,
                        goal=goal,
                        scale=scale,
                    )


def read_mask(goals: Sequence[Goal], filter_type: str) -> Mask:
    """The mask that the goals describe, for a BAND_PASS or a LOW_PASS filter.

    Raises StudyError unless there is one passband, and every stop band lies outside it. For a low-pass
    filter, every stop band must lie above it.
    """
    bands, fault = list(_bands(goals)), f"these goals are no {filter_type} mask"
    mask = Mask(tuple(b for b in bands if not b.is_stop), tuple(b for b in bands if b.is_stop))
    if not mask.passes or mask.edges[0] == mask.edges[1]:
        raise StudyError(
            f"{fault}, since they name no passband; "
            "add {require: return_loss, band: [f1, f2], at_least: 20 dB}",
            ("goals",),
        )
    low, high = mask.edges
    for band in mask.stops:
        if band.low <= high and band.high >= low:
            passband = " to ".join(format_quantity(edge, dimension_of("Hz"), 9) for edge in mask.edges)
            if band.goal.electrical_sizes:
                passband += ", which includes its drift with temperature"
            raise StudyError(
                f"{fault}: this stop band meets the passband of {passband}; "
                "keep to one passband, with a gap between it and each stop band",
                band.goal.where,
            )
        if filter_type == LOW_PASS and band.high < low:
            raise StudyError(
                f"{fault}: this stop band lies below the passband; remove it, or choose a band-pass device",
                band.goal.where,
            )
    return mask


def chebyshev_values(order: int, ripple_factor: float) -> Floats:
    """The element values g₀ … gₙ₊₁ of the equal-ripple low-pass prototype, whose |S11/S21| is ε·|Tₙ(Ω)|."""
    gamma = math.sinh(math.asinh(1 / ripple_factor) / order)
    sines = np.sin((2 * np.arange(1, order + 1) - 1) * np.pi / (2 * order))
    values = [1.0, 2 * sines[0] / gamma]
    for k in range(1, order):
        values.append(
            4 * sines[k - 1] * sines[k] / (gamma**2 + math.sin(k * math.pi / order) ** 2) / values[-1]
        )
    return np.array([*values, 1.0 if order % 2 else (ripple_factor + math.hypot(1, ripple_factor)) ** 2])

"""Explains why a ferrite filter misses its spec: the surface-wave band, the tuning range, loss, or the flow.

A search that cannot meet one limit gives way on all of them, so a missed limit alone shows no cause. The
filter is therefore fitted again: first to its mask alone, which shows whether it can be tuned and how much it
loses, and then with the limits on its cooling, at other flows.
"""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.core.spec import Floats
from ...forward.ferrite import Ferrite, FerriteFilter
from ...forward.ferrite.permeability import bias_fields, unreliable_bands
from ..errors import StudyError
from ..goals.goal import Goal, GoalResult
from ..goals.limit import Limit
from ..parsing.family import Family
from ..parsing.units import dimension_of, format_quantity
from .diagnosis import format_frequency
from .ferrite import MAX_PLATES, fewest_plates
from .ferrite_start import FittedDesign, fit_filter, masks_by_state
from .mask import Mask

# The flows that are tried, as factors on the study's own, nearest first.
_FLOW_FACTORS = (1.0, 1.5, 1 / 1.5, 2.2, 1 / 2.2, 3.3, 1 / 3.3, 5.0, 1 / 5, 10.0, 1 / 10, 25.0, 1 / 25)
# Limits count as attainable if they raise the rms residual of the fit to the mask by less than this.
_HARMLESS = 0.03
_COOLING = ("hot_spot", "temperature_rise", "pressure_drop")
# A passband is sought within this ratio of where the mask wants it.
_WINDOW = 1.3
_BAND_POINTS = 9

Devices = Mapping[str, FerriteFilter]


def diagnose(
    family: Family, point: Floats, goals: Sequence[Goal], results: Sequence[GoalResult]
) -> list[str]:
    missed = [
        goal
        for goal, result in zip(goals, results, strict=True)
        if isinstance(goal, Limit) and not result.met
    ]
    devices = {
        s: each
        for s, each in family.devices(point).items()
        if isinstance(each, FerriteFilter) and each.plates
    }
    if not (missed and devices):
        return []
    if fault := _surface_wave_fault(devices, goals):
        return [fault]
    try:
        masks = masks_by_state(goals, list(family.drawn_devices(point)))
        if fault := _order_fault(devices, masks):
            return [fault]
        fits = fit_filter(family, [], masks) if family.space.smooth.any() else []
        return _fitted_faults(family, fits[0], devices, goals, masks, missed) if fits else []
    except (StudyError, SolverError):
        return []


def _fitted_faults(
    family: Family,
    ideal: FittedDesign,
    closest: Devices,
    goals: Sequence[Goal],
    masks: Mapping[str, Mask],
    missed: Sequence[Limit],
) -> list[str]:
    """The causes that show on `ideal`, the design fitted to the mask alone, or else in fits from it."""
    if fault := _tuning_fault(family, ideal, masks):
        return [fault]
    devices = _filters(family, family.space.to_points(ideal.cube, relaxed=True))
    loss = _loss_fault(devices, masks, missed)
    if loss and _loss_fault(closest, masks, missed):
        return [loss]
    # The fit does not seek a low loss, so loss that it alone shows is named only if the cooling is no cause.
    return _cooling_faults(family, ideal, goals, masks, missed) or ([loss] if loss else [])


def _cooling_faults(
    family: Family,
    ideal: FittedDesign,
    goals: Sequence[Goal],
    masks: Mapping[str, Mask],
    missed: Sequence[Limit],
) -> list[str]:
    """Reports limits on the cooling that no fit from `ideal` holds, and the flow at which one does."""

    def is_attainable(measures: Collection[str], flow_factor: float = 1.0) -> bool:
        limits = [goal for goal in goals if goal.measure.source in measures]
        factors = {f"layers.{index}.coolant.flow": flow_factor for index in family.device.at("channels")}
        fits = fit_filter(family, limits, masks, ideal.cube, factors)
        return bool(fits) and fits[0].rms < ideal.rms + _HARMLESS

    names = {goal.measure.source for goal in missed}
    if "cooling_loss" in names and not is_attainable(["cooling_loss"]):
        return [
            "The loss in the walls and the coolant is over its limit. It falls with thinner walls and "
            "channels, which need a smaller `min_thickness`, and with materials of a lower tan_delta."
        ]
    if not names.intersection(_COOLING):
        return []
    factor = next((each for each in _FLOW_FACTORS if is_attainable(_COOLING, each)), None)
    limited = " and ".join(name for name in _COOLING if any(goal.measure.source == name for goal in goals))
    flow = family.device.at(f"layers.{family.device.at('channels')[0]}.coolant.flow")
    if factor is None:
        low, high = (_quantity(flow * pick(_FLOW_FACTORS), "m^3/s") for pick in (min, max))
        return [
            f"No flow from {low} to {high} was found to hold {limited}; lower the power, or ease those "
            "limits."
        ]
    if factor == 1:
        return []
    return [
        f"To hold {limited}, the flow in each channel should be about {_quantity(flow * factor, 'm^3/s')}, "
        f"where it is {_quantity(flow, 'm^3/s')}. That is an estimate; run the study with it."
    ]


def _filters(family: Family, point: Floats) -> Devices:
    devices = family.devices(point).items()
    return {state: each for state, each in devices if isinstance(each, FerriteFilter) and each.plates}


def _quantity(value: float, unit: str) -> str:
    return format_quantity(value, dimension_of(unit), 3)


def _ferrite(device: FerriteFilter) -> Ferrite:
    return device.at(f"layers.{device.plates[0]}.ferrite")


def _surface_wave_fault(devices: Devices, goals: Sequence[Goal]) -> str | None:
    """Reports goals that reach between the ferrite's resonance and the end of its surface waves."""
    for state, device in devices.items():
        ends = [end for goal in goals if (span := goal.spans.get(state)) for end in span.ends]
        for band in unreliable_bands(device):
            if ends and min(ends) <= band.high and max(ends) >= band.resonance:
                ferrite = _ferrite(device)
                weakest, strongest = (
                    _quantity(f / ferrite.gyromagnetic_ratio, "A/m") for f in (min(ends), max(ends))
                )
                return (
                    f"The ferrite absorbs or carries surface waves from {format_frequency(band.resonance)} "
                    f"to {format_frequency(band.high)}, so it covers the goals' frequencies. To move this "
                    f"range below them, ms plus the internal field must stay under {weakest}; to "
                    f"move it above them, the internal field must exceed {strongest}."
                )
    return None


def _order_fault(devices: Devices, masks: Mapping[str, Mask]) -> str | None:
    needed, order = fewest_plates(masks), len(next(iter(devices.values())).plates)
    if needed <= order:
        return None
    remedy = "use that many" if needed <= MAX_PLATES else f"at most {MAX_PLATES} are synthesised"
    return (
        f"The mask needs about {needed} plates, and this filter has {order}; {remedy}, or ask for less "
        "rejection."
    )


def _tuning_range(family: Family, fit: FittedDesign, ends: Mapping[str, Mask]) -> float:
    """The ratio of a design's centre frequencies at the ends of its bias, or NaN if that is not known.

    `ends` are the masks of the lowest state and the highest.
    """
    point = family.space.to_points(fit.cube, relaxed=True)
    devices, members, found = _filters(family, point), family.subfamilies(point), []
    assert not isinstance(members, str)
    for (state, mask), end in zip(ends.items(), (family.space.low, family.space.high), strict=True):
        device = devices[state]
        paths = bias_fields(device).keys()
        at_end = members[state].batch(end[None]).values
        if not at_end.keys() >= paths:
            return math.nan
        device = device.replaced({path: float(at_end[path][0]) for path in paths})
        window = max(mask.centre / _WINDOW, 1.01 * device.feed.cutoff), mask.centre * _WINDOW
        found.append(device.solve(measures=["centre_frequency"], window=window).values["centre_frequency"])
    return float(found[1] / found[0])


def _tuning_fault(family: Family, ideal: FittedDesign, masks: Mapping[str, Mask]) -> str | None:
    """Reports a tuning range that the fitted designs do not cover between the ends of their bias."""
    low, high = (pick(masks, key=lambda state: masks[state].centre) for pick in (min, max))
    wanted, ends = masks[high].centre / masks[low].centre, {low: masks[low], high: masks[high]}
    # A comparison with NaN is false, as it should be where no passband was found.
    if wanted == 1 or not (reach := _tuning_range(family, ideal, ends)) < wanted:
        return None
    # A fit to states that are too far apart is a poor filter, so one to the lowest state may tune further.
    alone = fit_filter(family, [], {low: masks[low]})
    reach = np.nanmax([reach, *(_tuning_range(family, fit, ends) for fit in alone)])
    if reach >= wanted:
        return None
    return (
        f"The states need a tuning range of {wanted - 1:.1%}, and the designs that were tried tune at most "
        f"{reach - 1:.1%} between the ends of their bias. Ask for less tuning, allow a stronger field if the "
        "surface-wave band stays clear of the goals, or choose another magnetisation."
    )


def _loss_fault(devices: Devices, masks: Mapping[str, Mask], missed: Sequence[Limit]) -> str | None:
    """Reports dissipation that breaks a limit on loss by itself, even if the filter reflected nothing."""
    for state, mask in masks.items():
        waves = devices[state].solve(np.linspace(*mask.edges, _BAND_POINTS), ["s11", "s21"]).values
        loss = float(-10 * np.log10(np.abs(waves["s21"]) ** 2 / (1 - np.abs(waves["s11"]) ** 2)).min())
        for band in mask.passes:
            is_missed = any(goal.name == band.goal.name for goal in missed)
            if is_missed and band.limits_loss and loss > -20 * math.log10(band.goal.magnitude_bound):
                return (
                    f"Dissipation alone gives the design that fits the mask a loss of {loss:.3g} "
                    f"dB{f' in the state {state}' if state else ''}, which is over the limit. Allow more "
                    "loss, widen the passband, tune less, or choose a ferrite of a narrower linewidth."
                )
    return None

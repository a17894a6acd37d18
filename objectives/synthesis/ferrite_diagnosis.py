"""Explains why a ferrite filter misses its spec: the surface-wave band, the tuning range, loss, or the flow.

A search that cannot meet one limit gives way on all of them, so a missed limit alone shows no cause. Each
message therefore rests on a figure of its own, from a formula or from further solves of the closest design.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import brentq

from ...forward.core.errors import SolverError
from ...forward.core.spec import Floats
from ...forward.ferrite import Ferrite, FerriteFilter
from ...forward.ferrite.permeability import unreliable_bands
from ..errors import StudyError
from ..goals.goal import Goal, GoalResult
from ..goals.limit import Limit
from ..parsing.family import Family
from ..parsing.units import dimension_of, format_quantity
from .diagnosis import format_frequency
from .ferrite import MAX_PLATES, fewest_plates
from .ferrite_start import masks_by_state
from .mask import Mask

# The flow that a limit needs is sought within this factor of the study's own.
_FLOW_FACTOR = 100.0
# A passband is sought within this ratio of where the mask wants it.
_WINDOW = 1.3
_BAND_POINTS = 9
_LARGE_SHORTFALL = 0.5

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
    faults = []
    with suppress(StudyError, SolverError):
        faults += [_flow_fault(devices, goal) for goal in missed]
        masks = masks_by_state(goals, list(family.drawn_devices(point)))
        # A design that is short of cooling gives up some tuning too, so then only a large shortfall counts.
        share = _LARGE_SHORTFALL if any(faults) else 1.0
        faults.insert(0, _tuning_fault(family, point, devices, masks, share))
        faults += [_loss_fault(devices, masks, missed), _order_fault(devices, masks)]
    return [fault for fault in faults if fault]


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
                    f"to {format_frequency(band.high)}, which overlaps the goals' frequencies. To move this "
                    f"surface-wave band below them, ms plus the internal field must stay under {weakest}; to "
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


def _tuning_fault(
    family: Family, point: Floats, devices: Devices, masks: Mapping[str, Mask], share: float
) -> str | None:
    """Reports a design that covers less than this share of the tuning range between the ends of its bias."""
    states = [pick(masks, key=lambda state: masks[state].centre) for pick in (min, max)]
    wanted, found, fields = [masks[state].centre for state in states], [], []
    for state, centre, end in zip(states, wanted, (family.space.low, family.space.high), strict=True):
        paths = [
            f"layers.{i}.ferrite.{devices[state].at(f'layers.{i}.ferrite.bias_name')}"
            for i in devices[state].plates
        ]
        members = family.subfamilies(point)
        assert not isinstance(members, str)
        at_end = members[state].batch(end[None]).values
        if wanted[0] == wanted[1] or not at_end.keys() >= {*paths}:
            return None
        device = devices[state].replaced({path: float(at_end[path][0]) for path in paths})
        window = max(centre / _WINDOW, 1.01 * device.feed.cutoff), centre * _WINDOW
        found.append(
            float(device.solve(measures=["centre_frequency"], window=window).values["centre_frequency"])
        )
        fields.append(_quantity(device.at(paths[0]), "A/m"))
    # A comparison with NaN is false, as it should be where no passband was found.
    if not found[1] / found[0] - 1 < share * (wanted[1] / wanted[0] - 1):
        return None
    return (
        f"The states need a tuning range of {wanted[1] / wanted[0] - 1:.1%}. With a magnetisation of "
        f"{_quantity(_ferrite(device).ms, 'A/m')}, this design tunes {found[1] / found[0] - 1:.1%} between "
        f"{fields[0]} and {fields[1]}, the ends of its bias. Ask for less tuning, allow a stronger field if "
        "the surface-wave band stays clear of the goals, or choose another magnetisation."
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
                    f"Dissipation alone gives a loss of {loss:.2g} "
                    f"dB{f' in the state {state}' if state else ''}, which is over the limit. Allow more "
                    "loss, widen the passband, tune less, or choose a ferrite of a narrower linewidth."
                )
    if any(goal.measure.source == "cooling_loss" for goal in missed):
        return (
            "The loss in the walls and the coolant is over its limit. It falls with thinner walls and "
            "channels, which need a smaller `min_thickness` and more pressure, and with materials of a "
            "lower tan_delta."
        )
    return None


def _flow_fault(devices: Devices, goal: Limit) -> str | None:
    """Reports the flow at which the design would meet a missed limit on temperature or pressure."""
    name, first = goal.measure.source, next(iter(devices.values()))
    if name not in ("hot_spot", "temperature_rise", "pressure_drop") or not 0 < goal.upper < math.inf:
        return None
    paths = [f"layers.{index}.coolant.flow" for index in first.channels]

    def with_flow(device: FerriteFilter, log_factor: float) -> FerriteFilter:
        return device.replaced({path: device.at(path) * math.exp(log_factor) for path in paths})

    def excess(log_factor: float) -> float:
        values = []
        for state, span in goal.spans.items():
            frequency = (
                () if span is None else np.linspace(*span.ends, _BAND_POINTS) if span.is_band else span.points
            )
            values.append(with_flow(devices[state], log_factor).solve(frequency, [name]).values[name].max())
        return max(values) / goal.upper - 1

    end = math.log(_FLOW_FACTOR) * (-1 if name == "pressure_drop" else 1)
    if excess(0.0) <= 0:
        return None
    if excess(end) > 0:
        return (
            f"No flow within {_FLOW_FACTOR:g} times the study's holds {name} to its limit; lower the power, "
            "or ease that limit."
        )
    changed = with_flow(first, brentq(excess, 0.0, end, xtol=0.01))
    flow, drop = (
        changed.at(paths[0]),
        float(changed.solve(measures=["pressure_drop"]).values["pressure_drop"]),
    )
    return (
        f"To hold {name} to its limit, this design needs a flow of about {_quantity(flow, 'm^3/s')} in each "
        f"channel, where it has {_quantity(first.at(paths[0]), 'm^3/s')}. The pressure drop is then "
        f"{_quantity(drop, 'Pa')}."
    )

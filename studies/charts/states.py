"""Decides the chart of each goal against the study's states, or against the angle in which they differ.

Curves over frequency cannot tell many states apart. This chart has one value for each state, which is the
worst, the mean or the ripple in the goal's band, beside that state's limit and the spread of its sampled
parts.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...forward.core.batch import Batch
from ...forward.core.device import Device
from ...forward.core.errors import DeviceError, SolverError
from ...forward.core.spec import Floats
from ...objectives.goals.goal import Goal
from ...objectives.goals.measures import real_values
from ...objectives.goals.objective import Objective
from ...objectives.goals.ripple import RippleLimit, unwrapped
from ...objectives.goals.solve_measures import solve_measures
from ...objectives.parsing.field_types import numeric_fields
from ...objectives.parsing.frequencies import FrequencySet
from ...objectives.parsing.temperature import REFERENCE, format_temperature
from ...objectives.problem import Problem
from ...objectives.verification.frequency_sweep import Sweep
from ..labels import band_label, capitalise, display_unit, reading_label
from .plot import COLOURS, DARK_GREY, LIMIT_COLOUR, Axis, Plot, Subplot, Trace

# From this many states on, a response's curves are drawn as a crowd, and this chart is added.
MANY_STATES = 4
# More subplots than this would not fit on a printed page, and more names would not fit under an axis.
_MAX_SUBPLOTS, _MAX_TICKS = 4, 20
# The angles of a curve, and the most frequencies at which a band is solved for each.
_ANGLES, _MAX_FREQUENCIES = 61, 201
_HEIGHT = 2.3


class _Reading(NamedTuple):
    """One subplot: the goals on one measure in different states, and the extreme that they judge.

    `sign` is 1 for the highest value in the band, −1 for the lowest and 0 for the mean. A ripple has 1.
    """

    sign: int
    goals: dict[str, Goal]

    @property
    def first(self) -> Goal:
        return next(iter(self.goals.values()))

    def reduce(self, frequency: Floats, values: Floats) -> Floats:
        """Reduce values of the shape (designs, frequencies, entries) to one for each design."""
        if isinstance(self.first, RippleLimit):
            return np.ptp(unwrapped(self.first.measure, frequency, values.swapaxes(1, 2)), axis=(1, 2))
        if not self.sign:
            return values.mean(axis=(1, 2))
        return self.sign * (self.sign * values).max(axis=(1, 2))


def state_plots(
    problem: Problem, point: Floats, sweeps: Sequence[Sweep], parts: Sequence[Sweep] = ()
) -> list[Plot]:
    """The chart against the angle or the state, or none if the study has too few states to need one."""
    if len(problem.scopes) < 2 or not sweeps:
        return []
    devices = problem.family.devices(point)
    angle = None if problem.traits.is_costly else _differing_angle(devices)
    if not angle and len(devices) < MANY_STATES:
        return []
    if angle:
        places = {state: float(np.degrees(device.at(angle))) for state, device in devices.items()}
        x = Axis("Angle of incidence (deg)")
    else:
        places = {state: float(index) for index, state in enumerate(devices)}
        named = list(places.items())[:: -(-len(places) // _MAX_TICKS)]
        ticks = {place: problem.units.with_temperatures(state) for state, place in named}
        x = Axis("State", (-0.5, len(places) - 0.5), ticks=ticks)
    rows = []
    for reading in _readings(problem, by_band=bool(angle))[:_MAX_SUBPLOTS]:
        traces = list(_angle_curves(problem, reading, devices, angle)) if angle else []
        traces += _state_marks(reading, places, sweeps, parts)
        if any(np.isfinite(trace.y).any() for trace in traces if trace.has_readout):
            rows.append([_subplot(reading, x, traces)])
    return [Plot("Against angle" if angle else "By state", rows)] if rows else []


def _differing_angle(devices: Mapping[str, Device]) -> str | None:
    """The path of an angle in which the states differ."""
    first, *others = devices.values()
    angles = (path for path, kind in numeric_fields(first).items() if kind.unit == "rad" and "." not in path)
    return next((path for path in angles if any(each.at(path) != first.at(path) for each in others)), None)


def _readings(problem: Problem, by_band: bool) -> list[_Reading]:
    """Goals share a subplot if they judge the same extreme in different states, and `by_band` in one band."""
    readings: list[_Reading] = []
    for goal in problem.goals:
        if goal.measure.over != "frequency" or not (goal.is_limit or isinstance(goal, Objective)):
            continue
        for sign in (1,) if isinstance(goal, RippleLimit) else goal.extreme_signs() or (0,):
            reading = next((each for each in readings if _can_join(each, goal, sign, by_band)), None)
            if reading is None:
                readings.append(reading := _Reading(sign, {}))
            reading.goals.update(dict.fromkeys(goal.spans, goal))
    return readings


def _can_join(reading: _Reading, goal: Goal, sign: int, by_band: bool) -> bool:
    return (
        (reading.sign, reading.first.measure) == (sign, goal.measure)
        and reading.goals.keys().isdisjoint(goal.spans)
        and (not by_band or band_label(reading.first) == band_label(goal))
    )


def _subplot(reading: _Reading, x: Axis, traces: list[Trace]) -> Subplot:
    goal, values = reading.first, np.abs(np.concatenate([trace.y for trace in traces]))
    unit = display_unit(goal.dimension, near=float(np.median(values[np.isfinite(values)])))
    bands = {band_label(each) for each in reading.goals.values()}
    band = f"at {band_label(goal)}" if len(bands) == 1 and bands != {"by state"} else "in each state's band"
    extreme = "ripple" if isinstance(goal, RippleLimit) else ("mean", "highest", "lowest")[reading.sign]
    return Subplot(
        x._replace(label=f"{x.label}; each value is the {extreme} {band}"),
        Axis(unit.title(capitalise(reading_label(goal)))),
        [trace._replace(y=trace.y / unit.size) for trace in traces],
        _HEIGHT,
    )


def _swept_value(reading: _Reading, state: str, sweeps: Sequence[Sweep]) -> float:
    """The reading in one state, from the frequencies of the sweeps. NaN if they miss its band."""
    goal = reading.goals[state]
    span, measure, found = goal.spans[state], goal.measure, []
    assert span is not None
    for sweep in (each for each in sweeps if measure.key in each.measures.get(state, ())):
        frequency = sweep.frequency
        inside = (frequency >= span.ends[0]) & (frequency <= span.ends[1])
        inside &= span.is_band | np.isin(frequency, span.points)
        values = real_values(measure, measure.pick(sweep.measures[state][measure.key][None]))[0]
        values = np.where(np.reshape(sweep.unreliable.get(state, False), (-1, 1)), np.nan, values)
        if inside.any():
            found.append((frequency[inside], values[inside]))
    if not found:
        return np.nan
    # A mean is taken over one sweep, since two together are not evenly spaced.
    frequency, values = map(np.concatenate, zip(*found, strict=True))
    if not reading.sign:
        frequency, values = max(found, key=lambda each: len(each[0]))
    return float(reading.reduce(frequency, values[None])[0])


def _state_marks(
    reading: _Reading, places: Mapping[str, float], sweeps: Sequence[Sweep], parts: Sequence[Sweep]
) -> Iterator[Trace]:
    """For each state a bar over its sampled parts, a triangle for its limit, and a dot for its value."""
    x = np.array([places[state] for state in reading.goals])
    if parts:
        sampled = np.array([[_swept_value(reading, s, [part]) for s in reading.goals] for part in parts])
        # The NaN after each pair of ends breaks the line between two bars.
        ends = np.column_stack([np.fmin.reduce(sampled), np.fmax.reduce(sampled), np.full(len(x), np.nan)])
        yield Trace(
            "As built", x.repeat(3), ends.ravel(), DARK_GREY, width=7, opacity=0.25, has_readout=False
        )
    side, marker = ("upper", "triangle-down") if reading.sign > 0 else ("lower", "triangle-up")
    limits = np.array([goal.bounds().get(side, np.nan) for goal in reading.goals.values()])
    if np.isfinite(limits).any():
        yield Trace(
            "Limit", x, limits, LIMIT_COLOUR, width=0, marker=marker, marker_size=8, has_readout=False
        )
    values = np.array([_swept_value(reading, state, sweeps) for state in reading.goals])
    yield Trace("State", x, values, "#1f2429", width=0, marker="circle", marker_size=5)


def _angle_curves(
    problem: Problem, reading: _Reading, devices: Mapping[str, Device], path: str
) -> Iterator[Trace]:
    """The reading at every angle from the normal to the widest, for each device that the states have.

    Each is named by its polarisation if that tells it from the others, and otherwise by its states.
    """
    stated = [device.at(path) for device in devices.values()]
    angles = np.union1d(np.linspace(min(0, *stated), max(0, *stated), _ANGLES), stated)
    groups: dict[tuple[Device, FrequencySet | None], list[str]] = {}
    for scope in (each for each in problem.scopes if each.is_as_drawn and each.state in reading.goals):
        key = devices[scope.state].replaced({path: 0.0}), reading.goals[scope.state].spans[scope.state]
        groups.setdefault(key, []).append(scope.listed_state)
    waves = [str(getattr(device, "polarization", None) or "te").upper() for device, _ in groups]
    for index, ((device, span), states) in enumerate(groups.items()):
        assert span is not None
        frequency, measure = np.unique(span.points), reading.first.measure
        if span.is_band:
            count = min(17 + int(16 * device.ripples(*span.ends)), _MAX_FREQUENCIES)
            frequency = np.linspace(*span.ends, count)
        try:
            with np.errstate(all="ignore"):
                batch = Batch(device, {path: angles}, len(angles))
                solution = solve_measures(batch, [measure], frequency, None, "fine")
        except (DeviceError, SolverError):
            continue
        values = reading.reduce(frequency, real_values(measure, measure.pick(solution.values[measure.key])))
        values[list(solution.failures)] = np.nan
        label = waves[index]
        if waves.count(label) > 1:
            label = ", ".join(states[:2]) + (", …" if states[2:] else "")
        if problem.scopes[0].temperature:
            label += problem.units.with_temperatures(f" at {format_temperature(REFERENCE)}")
        yield Trace(label, np.degrees(angles), values, COLOURS[index % len(COLOURS)])

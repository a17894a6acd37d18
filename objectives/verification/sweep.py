"""A design's response over the study's sweep."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...forward.core.batch import Batch, Request
from ...forward.core.device import Device
from ...forward.core.errors import DeviceError, SolverError
from ...forward.core.spec import Array, Floats
from ...forward.network.reference import Reference
from ..goals.measures import FORMS, Reading, derived_measures, plain_reading, presentable, read_measure
from ..goals.observation import DELAY_ERROR, observe
from ..goals.probe import Checks
from ..problem import Problem
from .interpolation import sweep_warnings

_MARGIN = 0.25
# Group delay triples a sweep's cost, so a slow device gives it only where a goal asks.
_DELAY_SECONDS = 0.5


@dataclass
class Sweep:
    """Every measure over the sweep, by state. Its `checks` hold the sweep's own warnings and error."""

    frequency: Floats
    measures: dict[str, dict[str, Array]] = field(default_factory=dict)
    unreliable: dict[str, Array] = field(default_factory=dict)
    references: dict[str, Reference | None] = field(default_factory=dict)
    checks: Checks = field(default_factory=Checks)


def sweep_frequencies(problem: Problem, devices: dict[str, Device]) -> Floats:
    """The study's sweep, or else the goals' frequencies with a margin where the device allows one."""
    if problem.sweep:
        return np.array(problem.sweep.points)
    spans = [span for goal in problem.goals for span in goal.spans.values() if span]
    if not spans:
        return np.empty(0)
    device = next(iter(devices.values()))
    low, high = min(span.ends[0] for span in spans), max(span.ends[1] for span in spans)
    if problem.traits.is_opaque:
        points = np.unique(np.concatenate([span.points for span in spans]))
        return np.linspace(low, high, 257) if any(span.is_band for span in spans) else points
    margin = _MARGIN * (high - low) or 0.05 * high
    least, most = device.frequency_range()
    start = max(low - margin, (low + 3 * least) / 4 if least < low else low)
    stop = min(high + margin, max(most, high))
    if device.check_frequencies(np.array([start, stop])) != device.check_frequencies(np.array([start, high])):
        stop = high
    count = 401 if device.cost(401, "verify") * len(devices) < 2 else 161
    count += 2 * math.ceil(min(8 * device.ripples(start, stop), 2000))
    return np.unique(np.linspace(start, stop, count))


def solve_sweep(problem: Problem, devices: dict[str, Device]) -> Sweep:
    result, is_opaque = Sweep(sweep_frequencies(problem, devices)), problem.traits.is_opaque
    ascending, back = np.unique(result.frequency, return_inverse=True)
    whole = (float(ascending[0]), float(ascending[-1])) if len(ascending) > 1 else None
    for state, device in devices.items():
        # So that a list's entries are those that the goals index.
        asked = (goal.window(state) for goal in problem.goals if state in goal.spans and not problem.sweep)
        window = next(filter(None, asked), whole)
        readings = _readings(problem, device, len(ascending))
        try:
            result.checks.warn(*(device.check_frequencies(ascending) if len(ascending) else []))
            if readings or not len(ascending):
                response = observe(Batch(device), readings, ascending, window, "verify").row(0)
            else:
                # With no goal to name a measure, a black box gives all that it has.
                response = device.solve_batch(Batch(device), Request(ascending, frozenset())).row(0)
        except DeviceError as error:
            raise SolverError(str(error)) from None
        result.checks.absorb(device, response)
        result.checks.warn(*(sweep_warnings(device, ascending) if problem.sweep else []))
        spectral = {r.key for r in readings if r.over == "frequency"}
        if is_opaque and len(ascending):
            spectral |= {name for name, value in response.values.items() if value.shape == ascending.shape}
        keys = (
            [key for key in response.values if key != DELAY_ERROR] if is_opaque else [r.key for r in readings]
        )
        measures = {key: response.values[key][back if key in spectral else ...] for key in keys}
        result.references[state] = Reference.taken_from(measures)
        bounded = [reading for reading in readings if reading.is_share]
        for name, (source, form) in derived_measures(sorted(spectral)).items():
            if form in FORMS and name not in measures:
                measures[name] = FORMS[form].of(np.abs(measures[source]))
                bounded.append(Reading(name, name, form, FORMS[form].unit, "frequency"))
        for reading in bounded:
            measures[reading.key] = presentable(reading, measures[reading.key], response.error_estimate)
        result.measures[state] = measures
        if response.unreliable is not None and response.unreliable.any():
            result.unreliable[state] = response.unreliable[back]
    return result


def _readings(problem: Problem, device: Device, points: int) -> list[Reading]:
    asked = [goal.reading for goal in problem.goals if goal.reading.form != "parameter"]
    if problem.traits.is_opaque:
        return asked
    applies = {"device": True, "frequency": points > 0, "band": points > 1}
    offered = device.measures().items()
    readings = [plain_reading(name, m) for name, m in offered if applies[m.over]]
    wants_delay = any(r.form == "delay" for r in asked) or device.cost(points, "verify") < _DELAY_SECONDS
    if points and wants_delay and "s11" in device.measures():
        readings.append(read_measure("group_delay", device, True, ()))
    return readings

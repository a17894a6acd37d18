"""A design's verdict, and its response over the sweep."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..forward.batch import Batch
from ..forward.device import Device
from ..forward.errors import DeviceError, SolverError
from ..forward.spec import Array, Floats
from ..objectives.measures import FORMS, Reading, derived_measures, observe, read_measure
from ..objectives.problem import Problem
from ..objectives.sampling import window_of
from ..objectives.verification import Verdict, verify

_MARGIN = 0.25
# Group delay triples a sweep's cost, so a slow device gives it only where a goal asks.
_DELAY_SECONDS = 0.5


@dataclass
class Survey:
    """Every measure over the sweep, by state. Its `checks` hold the sweep's own warnings and error."""

    frequency: Floats
    measures: dict[str, dict[str, Array]] = field(default_factory=dict)
    unreliable: dict[str, Array] = field(default_factory=dict)
    checks: Verdict = field(default_factory=Verdict)


@dataclass
class Examination:
    verdict: Verdict
    survey: Survey | None = None


def examine(problem: Problem, point: Floats) -> Examination:
    """A black box is surveyed at once, while it still remembers the outputs that judged it."""
    devices = problem.family.devices(point)
    verdict = verify(problem, point, devices)
    if not problem.family.device.external:
        return Examination(verdict)
    return Examination(verdict, survey_or_warn(problem, point, verdict, devices))


def survey_or_warn(
    problem: Problem, point: Floats, verdict: Verdict, devices: dict[str, Device] | None = None
) -> Survey | None:
    """A sweep that cannot be solved leaves the verdict standing."""
    try:
        return survey(problem, point, devices)
    except SolverError as error:
        verdict.warn(f"the sweep could not be solved: {error}")
        return None


def sweep_of(problem: Problem, devices: dict[str, Device]) -> Floats:
    """The study's sweep, or else the goals' frequencies with a margin where the device allows one."""
    if problem.sweep:
        return np.array(problem.sweep.points)
    spans = [span for goal in problem.goals for span in goal.spans.values() if span]
    if not spans:
        return np.empty(0)
    device = next(iter(devices.values()))
    low, high = min(span.ends[0] for span in spans), max(span.ends[1] for span in spans)
    if device.external:
        is_band = any(span.is_band for span in spans)
        return (
            np.linspace(low, high, 257) if is_band else np.unique(np.concatenate([s.points for s in spans]))
        )
    margin = _MARGIN * (high - low) or 0.05 * high
    least, most = device.frequency_range()
    start, stop = (
        max(low - margin, (low + 3 * least) / 4 if least < low else low),
        min(high + margin, max(most, high)),
    )
    if device.check_frequencies(np.array([start, stop])) != device.check_frequencies(np.array([start, high])):
        stop = high
    count = 401 if device.cost(401, "verify") * len(devices) < 2 else 161
    return np.unique(
        np.linspace(start, stop, count + 2 * math.ceil(min(8 * device.ripples(start, stop), 2000)))
    )


def survey(problem: Problem, point: Floats, devices: dict[str, Device] | None = None) -> Survey:
    devices = devices or problem.family.devices(point)
    result = Survey(sweep_of(problem, devices))
    ascending, back = np.unique(result.frequency, return_inverse=True)
    whole = (float(ascending[0]), float(ascending[-1])) if len(ascending) > 1 else None
    for state, device in devices.items():
        # So that a list's entries are those that the goals index.
        asked = (
            window_of(goal, state) for goal in problem.goals if state in goal.spans and not problem.sweep
        )
        window = next(filter(None, asked), whole)
        readings = _readings(problem, device, len(ascending))
        try:
            result.checks.warn(*(device.check_frequencies(ascending) if len(ascending) else []))
            response = observe(Batch(device), readings, ascending, window, "verify").row(0)
        except DeviceError as error:
            raise SolverError(str(error)) from None
        result.checks.absorb(device, response)
        spectral = {r.key for r in readings if r.over == "frequency"}
        if device.external and len(ascending):
            spectral |= {name for name, value in response.values.items() if value.shape == ascending.shape}
        named = response.values if device.external else {r.key: response.values[r.key] for r in readings}
        measures = {name: value[back] if name in spectral else value for name, value in named.items()}
        for name, (source, form) in derived_measures(spectral).items():
            if form in FORMS:
                measures.setdefault(name, FORMS[form].of(np.abs(measures[source])))
        result.measures[state] = measures
        if response.unreliable is not None and response.unreliable.any():
            result.unreliable[state] = response.unreliable[back]
    return result


def _readings(problem: Problem, device: Device, points: int) -> list[Reading]:
    asked = [goal.reading for goal in problem.goals if goal.reading.form != "parameter"]
    if device.external:
        return asked or [Reading("", "", "plain", "SI", "device")]
    applies = {"device": True, "frequency": points > 0, "band": points > 1}
    readings = [
        Reading(name, name, "plain", m.unit, m.over)
        for name, m in device.measures().items()
        if applies[m.over]
    ]
    wants_delay = any(r.form == "delay" for r in asked) or device.cost(points, "verify") < _DELAY_SECONDS
    if points and wants_delay and "s11" in device.measures():
        readings.append(read_measure("group_delay", device, True, ()))
    return readings

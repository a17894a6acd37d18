"""Solves a design's frequency sweep: every measure, at the frequencies that results and reports show."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...forward.core.batch import Batch, Request, Response
from ...forward.core.device import Device
from ...forward.core.errors import BandWarning, DeviceError, SolverError
from ...forward.core.spec import Array, Floats
from ...forward.network.reference import Reference
from ..goals.measures import (
    FORMS,
    GoalMeasure,
    derived_measures,
    plain_measure,
    read_measure,
    remove_artefacts,
)
from ..goals.solve_measures import DELAY_ERROR, solve_measures
from ..goals.verification_solver import AccuracyChecks
from ..problem import Problem
from .interpolation_error import sweep_warnings

# The default sweep extends beyond the goals' frequencies by this fraction of their range on each side.
_MARGIN = 0.25
# Group delay triples the cost of a sweep. If a sweep takes longer than this, it includes the delay only when
# a goal uses that.
_DELAY_SECONDS = 0.5


@dataclass
class Sweep:
    """A design's response over a frequency sweep. The dicts are keyed by state.

    frequency: in Hz.
    measures: the values of each measure. One that depends on frequency has that as its first axis.
    unreliable: flags the frequencies at which the model does not hold, for the states that have any.
    references: the ports' reference impedances, if the solver returned them with its output.
    checks: the sweep's own warnings and error estimate.
    """

    frequency: Floats
    measures: dict[str, dict[str, Array]] = field(default_factory=dict)
    unreliable: dict[str, Array] = field(default_factory=dict)
    references: dict[str, Reference | None] = field(default_factory=dict)
    checks: AccuracyChecks = field(default_factory=AccuracyChecks)


def sweep_frequencies(problem: Problem, devices: dict[str, Device]) -> Floats:
    """Return the study's `sweep`, or else a sweep over the goals' frequencies.

    The default sweep has a margin on each side, as far as the device can be solved there, and more points if
    the device has many ripples.
    """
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
    device_low, device_high = device.frequency_range()
    start = max(low - margin, (low + 3 * device_low) / 4 if device_low < low else low)
    stop = min(high + margin, max(device_high, high))
    # Drop the upper margin if it alone would cause a warning, such as that of a higher mode.
    if device.check_frequencies(np.array([start, stop])) != device.check_frequencies(np.array([start, high])):
        stop = high
    count = 401 if device.cost(401, "verify") * len(devices) < 2 else 161
    count += 2 * math.ceil(min(8 * device.ripples(start, stop), 2000))
    return np.unique(np.linspace(start, stop, count))


def solve_sweep(problem: Problem, devices: dict[str, Device]) -> Sweep:
    """Solve each state's device over the sweep at full accuracy. Raises SolverError if that fails."""
    result = Sweep(sweep_frequencies(problem, devices))
    ascending, original_order = np.unique(result.frequency, return_inverse=True)
    full_range = (float(ascending[0]), float(ascending[-1])) if len(ascending) > 1 else None
    for state, device in devices.items():
        # Without a `sweep`, use a goal's window, so that a list of resonances is numbered as the goal does.
        windows = (goal.window(state) for goal in problem.goals if state in goal.spans and not problem.sweep)
        window = next(filter(None, windows), full_range)
        measures = _measures_to_solve(problem, device, len(ascending))
        try:
            if len(ascending):
                result.checks.warn(*device.check_frequencies(ascending))
            if measures or not len(ascending):
                response = solve_measures(Batch(device), measures, ascending, window, "verify").row(0)
            else:
                # If no goal names a measure, a black box is asked for all that it has.
                response = device.solve_batch(Batch(device), Request(ascending, frozenset())).row(0)
        except DeviceError as error:
            raise SolverError(str(error)) from None
        if not problem.sweep:
            # The default sweep only frames the goals, and verification warns of the goals' own bands.
            response.warnings = [text for text in response.warnings if not isinstance(text, BandWarning)]
        result.checks.record_solve(device, response)
        if problem.sweep:
            result.checks.warn(*sweep_warnings(device, ascending))
        result.measures[state], result.references[state] = _reported_values(
            response, measures, ascending, original_order, problem.traits.is_opaque
        )
        if response.unreliable is not None and response.unreliable.any():
            result.unreliable[state] = response.unreliable[original_order]
    return result


def _reported_values(
    response: Response, measures: list[GoalMeasure], ascending: Floats, original_order: Array, is_opaque: bool
) -> tuple[dict[str, Array], Reference | None]:
    """Put a response in the sweep's own order, and add the measures that derive from S, such as the VSWR.

    Returns the values by measure, and the reference impedances if the solver gave any.
    """
    spectral = {r.key for r in measures if r.over == "frequency"}
    if is_opaque and len(ascending):
        spectral |= {name for name, value in response.values.items() if value.shape == ascending.shape}
    keys = [r.key for r in measures]
    if is_opaque:
        keys = [key for key in response.values if not key.endswith(DELAY_ERROR)]
    values = {key: response.values[key][original_order if key in spectral else ...] for key in keys}
    # This also removes the impedances from `values`.
    reference = Reference.pop_from_outputs(values)
    bounded = [measure for measure in measures if measure.is_share]
    for name, (source, form) in derived_measures(sorted(spectral)).items():
        if form in FORMS and name not in values:
            values[name] = FORMS[form].of(np.abs(values[source]))
            bounded.append(GoalMeasure(name, name, form, FORMS[form].unit, "frequency"))
    for measure in bounded:
        values[measure.key] = remove_artefacts(measure, values[measure.key], response.error_estimate)
    return values, reference


def _is_derived_curve(measure: GoalMeasure, device: Device) -> bool:
    """Whether this is a phase, a delay or arithmetic over frequency that the device can give."""
    is_derived = measure.needs_phase or bool(measure.operands)
    is_offered = all(each.source in device.measures() for each in measure.inputs)
    return is_derived and is_offered and measure.over == "frequency"


def _measures_to_solve(problem: Problem, device: Device, points: int) -> list[GoalMeasure]:
    """Return the measures to solve for in a sweep of `points` frequencies.

    For a built-in solver these are all that apply, but the costly ones only if a goal names one of them. For
    a black box they are the ones that the goals name.
    """
    asked = [goal.measure.curve for goal in problem.goals if goal.measure.form != "parameter"]
    if problem.traits.is_opaque:
        return asked
    applies = {"device": True, "frequency": points > 0, "band": points > 1}
    offered = device.measures().items()
    sources = {each.source for measure in asked for each in measure.inputs}
    wants_costly = any(m.on_request and name in sources for name, m in offered)
    measures = [
        plain_measure(name, m)
        for name, m in offered
        if applies[m.over] and (wants_costly or not m.on_request)
    ]
    if not points:
        return measures
    if device.cost(points, "verify") < _DELAY_SECONDS and "s11" in device.measures():
        measures.append(read_measure("group_delay", device, True, ()))
    measures += [measure for measure in asked if _is_derived_curve(measure, device)]
    return measures

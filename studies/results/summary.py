"""Builds the entries of result.json and response.json from a verdict and a sweep.

Numbers are in SI, for programs. An entry named `shown` holds the same values as text with units, for people.
"""

import math
import re
from dataclasses import asdict
from typing import Any

import numpy as np

from ...forward.core.batch import Response
from ...forward.core.device import Device
from ...forward.core.spec import Floats
from ...forward.network.reference import Reference
from ...objectives.goals.goal import Goal, GoalResult
from ...objectives.parsing.digits import DIGITS
from ...objectives.parsing.temperature import format_temperature
from ...objectives.parsing.units import FREQUENCY, LENGTH, LengthUnit, format_quantity
from ...objectives.problem import Problem
from ...objectives.verification.frequency_sweep import Sweep
from ...objectives.verification.verdict import Verdict
from ..charts.display_units import with_units
from ..charts.goal_panels import goal_panels
from ..inputs.port_references import solver_reference_warnings
from ..labels import band_label, display_unit, frequency_label, goal_label, goal_limits, goal_name
from ..outputs.scattering import partial_matrix_warnings, waves_in
from ..search.ranking import Trial
from ..study import Study
from .model_note import model_note, peak_warnings


def verdict_entries(study: Study, verdict: Verdict) -> dict[str, Any]:
    """The status, the goals' values, the solver's convergence and the warnings of a verdict and its sweep."""
    sweep = verdict.sweep
    checks = [verdict, sweep.checks] if sweep else [verdict]
    estimate = max(check.error_estimate for check in checks)
    warnings = [*study.warnings, *verdict.warnings]
    if sweep:
        warnings += solver_reference_warnings(study.sources, sweep) + peak_warnings(study.problem, sweep)
        for measures in sweep.measures.values():
            warnings += partial_matrix_warnings(waves_in(measures, sweep.frequency))
        # A warning that only the sweep raised concerns frequencies outside the goals' bands.
        prefix = "over the whole sweep, " if len(sweep.frequency) and verdict.critical else ""
        warnings += [prefix + warning for warning in sweep.checks.warnings if warning not in warnings]
    converged, is_trusted = (
        all(check.converged for check in checks),
        all(check.is_trusted for check in checks),
    )
    device, units = study.problem.family.device, study.problem.units
    if is_trusted and not converged:
        required = f"the accuracy of {device.required_accuracy():.1e}"
        warnings.append(f"the solver's error estimate is {estimate:.1e}, a little above {required}")
    else:
        warnings += device.convergence_warnings(Response({}, error_estimate=estimate))
    if study.problem.scopes[0].temperature:
        # Each temperature repeats a solver's warning with slightly other numbers. The first, for 20 °C,
        # stays.
        alike: dict[str, str] = {}
        warnings = [alike.setdefault(re.sub(r"[\d.e+-]+ ?[MG]Hz", "", text), text) for text in warnings]
    highest = sweep.frequency.max(initial=0) if sweep else 0.0
    return {
        "status": "met" if verdict.met else "not_met",
        "name": study.name,
        "length_unit": study.length_unit,
        "frequency_unit": list(display_unit(units.of(FREQUENCY), near=highest)),
        "objective": verdict.objective,
        "goals": [
            _goal_entry(goal, found, estimate, study)
            for goal, found in zip(study.problem.goals, verdict.goals, strict=True)
        ],
        "converged": converged,
        "nearly_converged": is_trusted,
        "error_estimate": estimate,
        "warnings": list(dict.fromkeys(in_study_units(study.problem, warnings))),
        "model_note": units.with_temperatures(model_note(study.problem)),
    }


def in_study_units(problem: Problem, messages: list[str]) -> list[str]:
    """Warnings or advice in the study's units. Those on the user's own model may quote it, so they stay."""
    return messages if problem.traits.is_opaque else list(map(problem.units.reworded, messages))


def _non_numeric_text(goal: Goal, value: float | None, error: float) -> str | None:
    """The text for a value that should not be shown as a number, or None for an ordinary value.

    That is a value which is missing or infinite, or a level in dB of a wave weaker than the solver's error.
    Only a bound is known for such a level.
    """
    if value is None or math.isinf(value):
        return "none" if value is None else "infinite"
    floor = -20 * math.log10(max(error, 1e-15))
    if (
        goal.measure.form in ("db", "loss")
        and abs(value) > floor > 0
        and not goal.models(next(iter(goal.spans)))
    ):
        return f"{'over ' if value > 0 else 'under -'}{math.floor(floor)} dB"
    return None


def _goal_entry(goal: Goal, found: GoalResult, error: float, study: Study) -> dict[str, Any]:
    lengths, units = study.length_unit, study.problem.units
    frequency = None if found.frequency is None else frequency_label(goal, found.frequency)
    shift = found.shift if found.shift is None else format_quantity(found.shift, LENGTH, lengths=lengths)
    temperature = (
        None if found.temperature is None else units.with_temperatures(format_temperature(found.temperature))
    )
    text = _non_numeric_text(goal, found.value, error)
    margin = None if text else found.margin
    passed = "met" if goal.is_limit else ""
    shown = {
        "name": goal_name(goal, lengths),
        "label": goal_label(goal, lengths),
        "band": band_label(goal),
        "value": text
        or format_quantity(found.value or 0.0, goal.dimension, DIGITS, lengths, goal_limits(goal)),
        "margin": "" if margin is None else format_quantity(margin, goal.dimension, 3, lengths),
        "where": ", ".join(
            filter(None, [frequency, found.state, temperature, shift and f"plane shifted by {shift}"])
        ),
        "verdict": passed if found.met else "NOT MET",
    }
    return asdict(found) | {"shown": shown}


def unverified_verdict(problem: Problem, trial: Trial | None) -> Verdict:
    """A verdict for a trial that was not verified. It has the search's values, and no limit counts as met."""
    values = [None] * len(problem.goals) if trial is None else trial.goals.tolist()
    goals = [GoalResult(goal.name, value, False) for goal, value in zip(problem.goals, values, strict=True)]
    warning = "these are the search's own values, not verified" if trial else "no design had been solved yet"
    return Verdict(
        warnings=[warning], goals=goals, objective=trial.objective if trial else np.nan, violation=np.inf
    )


def design_entries(problem: Problem, point: Floats | None, lengths: LengthUnit) -> dict[str, Any]:
    pairs = [] if point is None else list(zip(problem.space.variables, point.tolist(), strict=True))
    return {
        "parameters": {v.name: v.value(x) for v, x in pairs},
        "shown": {v.name: v.format_value(x, lengths) for v, x in pairs},
    }


def alternative_entry(study: Study, trial: Trial, verdict: Verdict | None) -> dict[str, Any]:
    """One design of `alternatives` or `pareto`. Without a verdict, its values are those of the search."""
    problem = study.problem
    values = [goal.value for goal in verdict.goals] if verdict else trial.goals.tolist()
    return {
        "trial": trial.number,
        "objective": verdict.objective if verdict else trial.objective,
        "feasible": verdict.met if verdict else trial.violation <= 0,
        "verified": verdict is not None,
        "goals": {goal.name: value for goal, value in zip(problem.goals, values, strict=True)},
        **design_entries(problem, trial.point, study.length_unit),
    }


def _port_entries(device: Device, reported: Reference | None) -> dict[str, Any]:
    """The ports' reference impedances. `reported` is from the user's solver, and may vary with frequency."""
    if reported is None or reported.resistances:
        return {"port_impedances": reported.resistances if reported else device.port_impedances()}
    return {"port_impedances": None, "reference": {"ohms": reported.ohms, "waves": reported.waves}}


def response_entries(
    problem: Problem, point: Floats, sweep: Sweep, passband: Sweep | None = None
) -> dict[str, Any]:
    """The content of response.json.

    `passband` is the finer sweep for the close-up. It is stored so that the dashboard need not solve it.
    With a `temperature`, `exported_states` maps each state at 20 °C to its name under the study's `states`.
    """
    devices = problem.family.devices(point)
    panels = [with_units(problem, panel) for panel in goal_panels(problem, sweep)]
    entries = _sweep_entries(sweep, devices) | {"panels": panels}
    if problem.scopes[0].temperature:
        entries["exported_states"] = {s.state: s.listed_state for s in problem.scopes if s.is_as_drawn}
    return entries | {"passband": _sweep_entries(passband, devices)} if passband else entries


def _sweep_entries(sweep: Sweep, devices: dict[str, Device]) -> dict[str, Any]:
    """A sweep as `result.read_sweep` reads it. `complex` names the measures that are stored as [re, im]."""
    return {
        "frequency": sweep.frequency,
        "states": {
            state: {
                "measures": measures,
                "complex": [name for name, value in measures.items() if np.iscomplexobj(value)],
                **_port_entries(devices[state], sweep.references.get(state)),
                "unreliable": sweep.unreliable.get(state),
            }
            for state, measures in sweep.measures.items()
        },
    }

"""The content of result.json: a verdict in SI for programs, with its wording for people."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from ...forward.core.batch import Response
from ...forward.core.device import Device
from ...forward.core.spec import Floats
from ...forward.network.reference import Reference
from ...objectives.goals.goal import Goal, GoalResult
from ...objectives.parsing.units import LENGTH, LengthUnit, customary, dimension_of, format_quantity
from ...objectives.problem import Problem
from ...objectives.verification.sweep import Sweep
from ...objectives.verification.verdict import Verdict
from ..inputs.port_references import against_own_solver
from ..labels import band_words, goal_words
from ..outputs.panels import response_panels
from ..search.ranking import Trial
from ..study import Study


def verdict_entries(study: Study, verdict: Verdict) -> dict[str, Any]:
    sweep = verdict.sweep
    checks = [verdict, *([sweep.checks] if sweep else [])]
    estimate = max(check.error_estimate for check in checks)
    warnings = [*study.warnings, *verdict.warnings]
    warnings += against_own_solver(study.sources, sweep) if sweep else []
    outside = "over the whole sweep, " if sweep and len(sweep.frequency) and verdict.critical else ""
    warnings += [
        outside + warning for warning in (sweep.checks.warnings if sweep else []) if warning not in warnings
    ]
    converged, sound = (all(getattr(check, key) for check in checks) for key in ("converged", "sound"))
    device = study.problem.family.device
    if sound and not converged:
        asked = f"the accuracy of {device.required_accuracy():.1e}"
        warnings.append(f"the solver's error estimate is {estimate:.1e}, a little above {asked}")
    else:
        warnings += device.convergence_warnings(Response({}, error_estimate=estimate))
    return {
        "status": "met" if verdict.met else "not_met",
        "name": study.name,
        "length_unit": study.length_unit,
        "objective": verdict.objective,
        "goals": [
            _goal_entry(goal, found, estimate, study.length_unit)
            for goal, found in zip(study.problem.goals, verdict.goals, strict=True)
        ],
        "converged": converged,
        "nearly_converged": sound,
        "error_estimate": estimate,
        "warnings": list(dict.fromkeys(warnings)),
    }


def _in_words(goal: Goal, value: float | None, error: float) -> str | None:
    """For a value that is no number: a wave weaker than the solver's error has only a bound in dB."""
    if value is None or math.isinf(value):
        return "none" if value is None else "infinite"
    floor = -20 * math.log10(max(error, 1e-15))
    if (
        goal.reading.form in ("db", "loss")
        and abs(value) > floor > 0
        and not goal.models(next(iter(goal.spans)))
    ):
        return f"{'over ' if value > 0 else 'under -'}{math.floor(floor)} dB"
    return None


def _goal_entry(goal: Goal, found: GoalResult, error: float, lengths: LengthUnit) -> dict[str, Any]:
    frequency = None if found.frequency is None else format_quantity(found.frequency, dimension_of("Hz"))
    shift = found.shift if found.shift is None else format_quantity(found.shift, LENGTH, 6, lengths)
    words = _in_words(goal, found.value, error)
    margin = None if words else found.margin
    shown = {
        "label": goal_words(goal, lengths),
        "band": band_words(goal),
        "value": words or format_quantity(found.value or 0.0, goal.dimension, 6, lengths),
        "margin": "" if margin is None else format_quantity(margin, goal.dimension, 3, lengths),
        "where": ", ".join(filter(None, [frequency, found.state, shift and f"plane shifted by {shift}"])),
        "verdict": "NOT MET" if not found.met else "met" if goal.is_limit else "",
    }
    return asdict(found) | {"shown": shown}


def unverified(problem: Problem, trial: Trial | None) -> Verdict:
    """A stand-in from the search's own values, in which no limit counts as met."""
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
        "shown": {v.name: v.shown(x, lengths) for v, x in pairs},
    }


def parameter_units(problem: Problem) -> dict[str, tuple[str, float]]:
    return {variable.name: customary(variable.dimension) for variable in problem.space.variables}


def alternative(study: Study, trial: Trial, verdict: Verdict | None) -> dict[str, Any]:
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


def _port_entries(device: Device, own: Reference | None) -> dict[str, Any]:
    """`own` is what the user's solver said. It may need an impedance for each frequency."""
    if own is None or own.resistances:
        return {"port_impedances": own.resistances if own else device.port_impedances()}
    return {"port_impedances": None, "reference": {"ohms": own.ohms, "waves": own.waves}}


def response_entries(problem: Problem, point: Floats, sweep: Sweep) -> dict[str, Any]:
    """The content of response.json. `complex` names the measures whose entries are [re, im]."""
    devices = problem.family.devices(point)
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
        "panels": response_panels(problem, sweep),
    }

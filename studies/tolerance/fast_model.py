"""Puts a device's fast local model (`Device.local_model`) in the place of its solver.

Sampled parts, and the designs that a slider passes through, all lie close to one design. A FastModel holds a
Problem that solves them on the local model, so that everything which takes a Problem can use it unchanged.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.goals.adaptive_sweep import refine_panels
from ...objectives.goals.measures import GoalMeasure
from ...objectives.goals.verification_solver import AccuracyChecks, VerificationSolver
from ...objectives.problem import Problem
from ...objectives.problem.problem import GoalFrequencies
from ...objectives.verification.verdict import Verdict

ACCURACIES = (1e-4, 3e-6)
"""The errors in S to aim at: at first, and again if full solves refute that model."""

# The band is widened by this fraction, for the finite differences of a group delay at its ends.
_BAND_SLACK = 1e-4
# Clearances are checked for this many designs at once, since their arrays grow as the square of the parts.
_GEOMETRY_ROWS = 500


class FastModel(NamedTuple):
    """`problem` solves on the local model, whose estimated error in S is `error_estimate`."""

    problem: Problem
    error_estimate: float


def _measures_read(problem: Problem) -> list[GoalMeasure]:
    return [
        measure for goal in problem.goals for measure in goal.measure.inputs if measure.form != "parameter"
    ]


def offers_fast_model(problem: Problem) -> bool:
    """Whether the device has a local model of all that the goals read. It may still decline a design."""
    read, offered = _measures_read(problem), problem.family.device.local_measures
    return any(each.over == "frequency" for each in read) and all(each.source in offered for each in read)


def fast_model(
    problem: Problem,
    centre: Floats,
    points: Floats,
    accuracy: float = ACCURACIES[0],
    frequency: Sequence[float] | Floats = (),
) -> FastModel | None:
    """A model of the designs at `points`, which lie around `centre`, or None if the device offers none.

    It covers the goals' frequencies and any further `frequency`.
    """
    members = problem.family.subfamilies(centre)
    if not offers_fast_model(problem) or isinstance(members, str):
        return None
    blocks = np.array_split(points, 1 + len(points) // _GEOMETRY_ROWS)
    points = np.vstack([centre, *(block[problem.family.geometry(block)[1]] for block in blocks)])
    ends = [end for goal in problem.goals for span in goal.spans.values() if span for end in span.ends]
    band = min([*ends, *frequency]) * (1 - _BAND_SLACK), max([*ends, *frequency]) * (1 + _BAND_SLACK)
    models, names = {}, {measure.source for measure in _measures_read(problem)}
    for state, member in members.items():
        batch = member.batch(points)
        nominal = next(batch.designs())
        if not (model := nominal.local_model(replace(batch, device=nominal), band, accuracy, names)):
            return None
        models[state] = model
    fast = copy.copy(problem)
    fast.family = problem.family.with_stand_ins(centre, {state: m.device for state, m in models.items()})
    return FastModel(fast, max(model.error_estimate for model in models.values()))


def fewest_panels(problem: Problem, centre: Floats, verdict: Verdict) -> tuple[GoalFrequencies, float]:
    """The edges of few panels that resolve each band of `verdict` on a fast model, and the noise in S.

    A verdict starts from many panels, which cost nothing for one design but most of the time for thousands.
    """
    checks, devices, edges = AccuracyChecks(), problem.family.designs(centre), {}
    for (index, state), given in verdict.edges.items():
        goal, device, (low, high) = problem.goals[index], devices[state], given[[0, -1]]
        solver, knots = VerificationSolver(state, device, [goal.measure], checks), device.knots()
        first = np.union1d([low, high], knots[(knots > low) & (knots < high)])
        refinement = solver.refinement(goal.measure, goal.dimension)
        edges[index, state] = refine_panels(solver.waves, first, refinement)[0]
    return edges, max(checks.error_estimate, verdict.error_estimate)

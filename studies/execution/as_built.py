"""What tolerances do to one design: the sensitivity of each goal, and the yield by Monte Carlo."""

import math
from functools import partial
from typing import Any

import numpy as np

from ...forward.errors import SolverError
from ...forward.spec import Floats
from ...objectives.errors import StudyError
from ...objectives.problem import Problem
from ...objectives.verification.built_parts import PASSED, UNSOLVED, PartJudge
from ...objectives.verification.tolerances import Tolerances
from ...objectives.verification.verdict import Verdict, verify
from .dispatch import Dispatcher
from .executors import Lost

# The default number of samples aims at this much solving.
_SECONDS = 15.0
# Following a resonance that moves from part to part takes about this many calls of a solver, of 1 ms each.
_TRACKING_SECONDS = 4e-3
# Panels this much narrower than the widest hold such a resonance.
_NARROW = 64
_DRAWS_AT_ONCE = 50_000
_Z_95 = 1.959964


def wilson_interval(passed: int, total: int) -> tuple[float, float]:
    """The 95% confidence interval of a share."""
    centre = (passed + _Z_95**2 / 2) / (total + _Z_95**2)
    half = _Z_95 * math.sqrt(passed * (total - passed) / total + _Z_95**2 / 4) / (total + _Z_95**2)
    return max(centre - half, 0.0) if passed else 0.0, min(centre + half, 1.0) if passed < total else 1.0


def _goal_values(problem: Problem, points: Floats) -> list[list[float | None]]:
    rows = []
    for point in points:
        try:
            rows.append([goal.value for goal in verify(problem, point).goals])
        except (SolverError, StudyError):
            rows.append([None] * len(problem.goals))
    return rows


def sensitivities(
    tolerances: Tolerances, point: Floats, verdict: Verdict, dispatcher: Dispatcher
) -> list[dict[str, Any]]:
    """Each goal's verified change at both ends of each tolerance."""
    problem, count = tolerances.problem, len(tolerances.each)
    ends = tolerances.built(point, np.vstack([-np.eye(count), np.eye(count)]))
    rows = dispatcher.map_rows(partial(_goal_values, problem), ends, max(20 * problem.cost(), 5e-3))
    values = np.array([[None] * len(problem.goals) if isinstance(r, Lost) else r for r in rows], dtype=float)
    with np.errstate(invalid="ignore"):
        changes = (values - np.array([goal.value for goal in verdict.goals], dtype=float)).reshape(
            2, count, -1
        )
    return [
        {
            "name": tolerance.name,
            "tolerance": size,
            "distribution": "normal" if tolerance.is_normal else "uniform",
            "changes": {goal.name: changes[:, row, column] for column, goal in enumerate(problem.goals)},
        }
        for row, (tolerance, size) in enumerate(zip(tolerances.each, tolerances.sizes(point), strict=True))
    ]


def estimate_yield(
    tolerances: Tolerances,
    point: Floats,
    verdict: Verdict,
    samples: int | None,
    seed: int,
    dispatcher: Dispatcher,
) -> dict[str, Any]:
    """The share of built parts that meet every limit, from draws that no search has seen."""
    problem = tolerances.problem.variant("fine", extra=verdict.critical)
    judge = PartJudge(problem, verdict.edges, verdict.error_estimate)
    is_resonant = any(
        _NARROW * np.diff(edges).min() < np.diff(edges).max() for edges in verdict.edges.values()
    )
    seconds = judge.cost() + _TRACKING_SECONDS * is_resonant
    samples = samples or int(np.clip(round(_SECONDS / seconds, -2), 100, 10_000))
    rng, counts = np.random.default_rng([seed, 1]), np.zeros(3, dtype=int)
    for start in range(0, samples, _DRAWS_AT_ONCE):
        draws = tolerances.deviations(
            rng.random((min(_DRAWS_AT_ONCE, samples - start), len(tolerances.each)))
        )
        outcomes = dispatcher.map_rows(judge, tolerances.built(point, draws), judge.cost())
        counts += np.bincount([UNSOLVED if isinstance(o, Lost) else o for o in outcomes], minlength=3)
    passed, unsolved = counts[[PASSED, UNSOLVED]].tolist()
    return {
        "value": passed / samples,
        "interval": wilson_interval(passed, samples),
        "samples": samples,
        "unsolved": unsolved,
    }

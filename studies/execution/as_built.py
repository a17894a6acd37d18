"""What tolerances do to one design: the sensitivity of each goal, and the yield by Monte Carlo."""

import math
from functools import partial
from typing import Any

import numpy as np

from ...forward.spec import Floats
from ...objectives.goals.limit import ROUNDING
from ...objectives.problem import Problem
from ...objectives.problem.problem import Frequencies
from ...objectives.verification.tolerances import Tolerances
from .dispatch import Dispatcher
from .executors import Lost

_SECONDS = 15.0
_Z_95 = 1.959964


def as_built(tolerances: Tolerances, density: float, critical: Frequencies | None = None) -> Problem:
    """The problem of built parts, on grids dense enough for worst cases that move."""
    is_cheap = tolerances.problem.cost() < 1e-3
    return tolerances.problem.variant(
        "fine", mean=density, worst=density if is_cheap else 1.5, extra=critical
    )


def worst_excess(problem: Problem, points: Floats) -> Floats:
    """At most 0 where a built part meets every limit. Clearances bind the design, not the part."""
    return _outcomes(problem, points)[:, 0]


def _outcomes(problem: Problem, points: Floats) -> Floats:
    """Rows: the worst excess, 1 if the solver failed, then each goal's value."""
    evaluation = problem.evaluate(points)
    with np.errstate(all="ignore"):
        limits = [term.excess.max(axis=1) - ROUNDING for term in evaluation.limits]
        worst = np.max([np.full(len(points), -1.0), *limits], axis=0)
        worst[~evaluation.solved | evaluation.unreliable] = np.inf
        return np.column_stack(
            [worst, np.isin(np.arange(len(points)), list(evaluation.failures)), evaluation.goal_values]
        )


def _solved(problem: Problem, points: Floats, dispatcher: Dispatcher) -> Floats:
    rows = dispatcher.map_rows(partial(_outcomes, problem), points, problem.cost(), solves=1)
    lost = [np.inf, 1.0, *[np.nan] * len(problem.goals)]
    return np.array([lost if isinstance(row, Lost) else row for row in rows])


def wilson_interval(passed: int, total: int) -> tuple[float, float]:
    """The 95% confidence interval of a share."""
    centre = (passed + _Z_95**2 / 2) / (total + _Z_95**2)
    half = _Z_95 * math.sqrt(passed * (total - passed) / total + _Z_95**2 / 4) / (total + _Z_95**2)
    return max(centre - half, 0.0) if passed else 0.0, min(centre + half, 1.0) if passed < total else 1.0


def analyse(
    tolerances: Tolerances,
    point: Floats,
    critical: Frequencies,
    samples: int | None,
    seed: int,
    dispatcher: Dispatcher,
) -> dict[str, Any]:
    """The `sensitivities` and `yield` entries of a result. The draws are ones that no search has seen."""
    problem, count = as_built(tolerances, 8, critical), len(tolerances.each)
    ends = np.vstack([np.zeros(count), -np.eye(count), np.eye(count)])
    values = _solved(problem, tolerances.built(point, ends), dispatcher)
    changes = (values[1:, 2:] - values[0, 2:]).reshape(2, count, -1)
    analysis: dict[str, Any] = {
        "sensitivities": [
            {
                "name": tolerance.name,
                "tolerance": size,
                "distribution": "normal" if tolerance.is_normal else "uniform",
                "changes": {goal.name: changes[:, row, column] for column, goal in enumerate(problem.goals)},
            }
            for row, (tolerance, size) in enumerate(
                zip(tolerances.each, tolerances.sizes(point), strict=True)
            )
        ]
    }
    if problem.limits and not problem.family.device.no_verdict():
        samples = samples or int(np.clip(round(_SECONDS / problem.cost(), -2), 100, 10_000))
        rng, passed, failed = np.random.default_rng([seed, 1]), 0, 0
        for start in range(0, samples, 50_000):
            draws = tolerances.deviations(rng.random((min(50_000, samples - start), count)))
            outcomes = _solved(problem, tolerances.built(point, draws), dispatcher)
            passed, failed = passed + int((outcomes[:, 0] <= 0).sum()), failed + int(outcomes[:, 1].sum())
        analysis["yield"] = {"value": passed / samples, "interval": wilson_interval(passed, samples)}
        analysis["yield"] |= {"samples": samples, "unsolved": failed}
    return analysis

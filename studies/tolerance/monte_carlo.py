"""What tolerances do to one design: the sensitivity of each goal, and random built parts."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.core.spec import Floats
from ...objectives.errors import StudyError
from ...objectives.problem import Problem
from ...objectives.verification.curves import solve_curves
from ...objectives.verification.sweep import Sweep
from ...objectives.verification.verdict import Verdict, verify
from ..execution.dispatch import Dispatcher
from ..execution.executors import Lost
from .pass_fail import PASSED, UNSOLVED, PartJudge, excesses_in
from .tolerances import Tolerances

# The default number of samples aims at this much solving.
_SECONDS = 15.0
# Following a resonance that moves from part to part takes about this many calls of a solver, of 1 ms each.
_TRACKING_SECONDS = 4e-3
# Panels this much narrower than the widest hold such a resonance.
_NARROW = 64
_DRAWS_AT_ONCE = 50_000
_Z_95 = 1.959964
# The parts that are solved again with tighter tolerances: enough to know a yield of 90% to 0.7%.
_MOST_RETRIED = 2000
# Round factors on the tolerances, down to a hundredth.
_FACTORS = [
    step / power
    for power in (10, 100)
    for step in (9, 8, 7, 6, 5, 4.5, 4, 3.5, 3, 2.5, 2, 1.75, 1.5, 1.25, 1)
]
# The first factor that reaches the yield is within about a quarter of the loosest. That one is sought, in
# up to so many rounds, only where a round is this many times quicker than is affordable.
_CAREFUL_ROUNDS, _QUICK = 3, 5
# No round of solves that only explains the yield is begun if it would take longer.
_AFFORDABLE_SECONDS = 20.0
# The parts whose spread is drawn, and the solving that their number aims at.
_FEWEST_DRAWN, _MOST_DRAWN, _DRAWING_SECONDS = 16, 100, 3.0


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


class BuiltParts:
    """Random parts of one design, from draws that no search has seen."""

    def __init__(
        self, tolerances: Tolerances, point: Floats, verdict: Verdict, seed: int, dispatcher: Dispatcher
    ) -> None:
        self._tolerances, self._point, self._verdict = tolerances, point, verdict
        self._seed, self._dispatcher = seed, dispatcher
        self._problem = tolerances.problem.variant("fine", extra=verdict.critical)
        self._judge = PartJudge(self._problem, verdict.edges, verdict.error_estimate)
        self._first = np.empty((0, 1 + len(self._problem.limits)))
        self._sweeps: list[Sweep] = []

    def _draws(self, count: int) -> Iterator[Floats]:
        rng = np.random.default_rng([self._seed, 1])
        for start in range(0, count, _DRAWS_AT_ONCE):
            uniform = rng.random((min(_DRAWS_AT_ONCE, count - start), len(self._tolerances.each)))
            yield self._tolerances.deviations(uniform)

    def _judged(self, judge: PartJudge, draws: Floats, keeps_sweeps: bool = False) -> Floats:
        work = partial(_with_sweeps, judge) if keeps_sweeps else judge
        rows = self._dispatcher.map_rows(work, self._tolerances.built(self._point, draws), judge.cost())
        if keeps_sweeps:
            self._sweeps += [row[1] for row in rows if not isinstance(row, Lost) and row[1]]
            rows = [row if isinstance(row, Lost) else row[0] for row in rows]
        lost = [UNSOLVED, *[np.nan] * len(self._problem.limits)]
        return np.reshape([lost if isinstance(row, Lost) else row for row in rows], (-1, len(lost)))

    def estimate_yield(self, samples: int | None, is_drawn: bool) -> dict[str, Any]:
        """The share that meets every limit, and the shares that break each. `is_drawn` prepares `spread`."""
        edges = self._verdict.edges.values()
        is_resonant = any(_NARROW * np.diff(each).min() < np.diff(each).max() for each in edges)
        seconds = self._judge.cost() + _TRACKING_SECONDS * is_resonant
        samples = samples or int(np.clip(round(_SECONDS / seconds, -2), 100, 10_000))
        judge = replace(self._judge, tallies=self._is_affordable(samples))
        counts, broken = np.zeros(3, dtype=int), np.zeros(len(self._problem.limits), dtype=int)
        for index, draws in enumerate(self._draws(samples)):
            # The user's own model is not run again for a picture.
            kept = _MOST_DRAWN * (is_drawn and not index and self._problem.traits.is_opaque)
            rows = np.vstack([self._judged(judge, draws[:kept], True), self._judged(judge, draws[kept:])])
            self._first = self._first if index else rows[:_MOST_RETRIED]
            counts += np.bincount(rows[:, 0].astype(int), minlength=3)
            broken += (rows[:, 1:] > 0).sum(axis=0)
        passed, unsolved = counts[[PASSED, UNSOLVED]].tolist()
        failures = dict(
            zip((goal.name for goal in self._problem.limits), (broken / samples).tolist(), strict=True)
        )
        is_complete = judge.tallies or self._problem.traits.is_opaque or len(failures) == 1
        return _share(passed, samples) | {
            "unsolved": unsolved,
            "failures": failures,
            "has_all_failures": is_complete,
        }

    def tightening(self, wanted: float) -> dict[str, Any] | None:
        """A `factor` on all tolerances that gives this yield; None if a hundredth does not.

        Each part's excesses are interpolated between the factors solved so far, which begin as 0 and 1. Where
        that is affordable, the parts are then solved at the factor found, and it is found again. It aims a
        standard error higher, since it chooses on the draws that it reports.
        """
        count, judge = len(self._first), replace(self._judge, tallies=False)
        aim = min(math.ceil(count * wanted + math.sqrt(count * wanted * (1 - wanted))), count)
        nominal = np.tile([PASSED, *excesses_in(self._verdict, self._problem)], (count, 1))
        solved, draws = {0.0: nominal, 1.0: self._first}, next(self._draws(count))
        factor = _loosest(solved, aim)
        if not self._is_affordable(count):
            return {"factor": factor, "is_solved": False} if factor else None
        while factor and factor not in solved:
            solved[factor] = self._judged(judge, factor * draws)
            reached = max(each for each, rows in solved.items() if (rows[:, 0] == PASSED).sum() >= aim)
            is_late = len(solved) - 2 >= _CAREFUL_ROUNDS
            if reached and (is_late or not self._is_affordable(_QUICK * count)):
                factor = reached
            else:
                # Failures that the search's grid does not see give the interpolation no slope.
                factor = _loosest(solved, aim, min(solved.keys() - {0.0}) / 2 if is_late else 1.0)
        if not factor:
            return None
        return {
            "factor": factor,
            "is_solved": True,
            **_share(int((solved[factor][:, 0] == PASSED).sum()), count),
        }

    def _is_affordable(self, parts: int) -> bool:
        return not self._problem.traits.is_costly and parts * self._judge.cost() < _AFFORDABLE_SECONDS

    def spread(self, frequency: Floats) -> list[Sweep]:
        """The responses of the first parts."""
        if self._problem.traits.is_opaque or not len(frequency):
            return self._sweeps
        seconds = self._problem.family.device.cost(len(frequency), "fine") * len(self._problem.grids)
        count = int(np.clip(_DRAWING_SECONDS / seconds, _FEWEST_DRAWN, _MOST_DRAWN))
        points = self._tolerances.built(self._point, next(self._draws(count)))
        tasks = [
            partial(solve_curves, self._problem, chunk, frequency)
            for chunk in self._dispatcher.chunks(points, seconds)
        ]
        solved = sorted(self._dispatcher.run(tasks), key=lambda pair: pair[0])
        return [sweep for _, sweeps in solved if not isinstance(sweeps, Lost) for sweep in sweeps]


def _with_sweeps(judge: PartJudge, points: Floats) -> list[tuple[Floats, Sweep | None]]:
    return [judge.verified(point, with_sweep=True) for point in points]


def _share(passed: int, samples: int) -> dict[str, Any]:
    return {"value": passed / samples, "interval": wilson_interval(passed, samples), "samples": samples}


def _loosest(solved: Mapping[float, Floats], aim: int, most: float = 1.0) -> float:
    """The largest factor at which `aim` parts would pass, or 0. `solved` holds a judge's rows by factor."""

    def excesses(factor: float) -> Floats:
        outcome, excess = solved[factor][:, :1], solved[factor][:, 1:]
        # A part that failed without a number to show for it counts as far out.
        return np.where(
            (outcome != PASSED) & ~(excess > 0).any(axis=1, keepdims=True), 1.0, np.nan_to_num(excess)
        )

    for factor in (factor for factor in _FACTORS if factor <= most):
        below, above = max(f for f in solved if f < factor), min(f for f in solved if f >= factor)
        share = (factor - below) / (above - below)
        if ((1 - share) * excesses(below) + share * excesses(above) <= 0).all(axis=1).sum() >= aim:
            return factor
    return 0.0

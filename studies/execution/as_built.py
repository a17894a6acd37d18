"""What tolerances do to one design: the sensitivity of each goal, and random built parts."""

import bisect
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...forward.errors import SolverError
from ...forward.spec import Array, Floats
from ...objectives.errors import StudyError
from ...objectives.problem import Problem
from ...objectives.verification.built_parts import PASSED, UNSOLVED, PartJudge, excesses_in
from ...objectives.verification.curves import solve_curves
from ...objectives.verification.sweep import Sweep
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
# The parts that are solved again with tighter tolerances: enough to know a yield of 90% to 0.7%.
_MOST_RETRIED = 2000
# Round factors on the tolerances, from 1 to a hundredth. A stride about halves them.
_FACTORS = [1.0] + [
    step / power
    for power in (10, 100)
    for step in (9, 8, 7, 6, 5, 4.5, 4, 3.5, 3, 2.5, 2, 1.75, 1.5, 1.25, 1)
]
_STRIDE = 5
# The parts whose spread is drawn, and the solving that their number aims at.
_FEWEST_DRAWN, _MOST_DRAWN, _DRAWING_SECONDS = 20, 100, 3.0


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
        counts, broken = np.zeros(3, dtype=int), np.zeros(len(self._problem.limits), dtype=int)
        for index, draws in enumerate(self._draws(samples)):
            # The user's own model is not run again for a picture.
            kept = _MOST_DRAWN * (is_drawn and not index and self._problem.needs.is_opaque)
            rows = np.vstack(
                [self._judged(self._judge, draws[:kept], True), self._judged(self._judge, draws[kept:])]
            )
            self._first = self._first if index else rows[:_MOST_RETRIED]
            counts += np.bincount(rows[:, 0].astype(int), minlength=3)
            broken += (rows[:, 1:] > 0).sum(axis=0)
        passed, unsolved = counts[[PASSED, UNSOLVED]].tolist()
        failures = dict(zip((goal.name for goal in self._problem.limits), broken / samples, strict=True))
        return _share(passed, samples) | {"unsolved": unsolved, "failures": failures}

    def tightening(self, wanted: float) -> dict[str, Any] | None:
        """The largest `factor` on all tolerances that gives this yield; None if a hundredth does not.

        It aims a standard error higher, since it chooses on the same draws that it reports.
        """
        count = len(self._first)
        aim = min(math.ceil(count * wanted + math.sqrt(count * wanted * (1 - wanted))), count)
        if self._problem.needs.is_costly:
            return self._interpolated_tightening(aim)
        draws, judge = next(self._draws(count)), replace(self._judge, tallies=False)

        def passing(rung: int, parts: Array) -> Array:
            return self._judged(judge, _FACTORS[rung] * draws[parts])[:, 0] == PASSED

        return _tightened(self._first[:, 0] == PASSED, passing, aim)

    def _interpolated_tightening(self, aim: int) -> dict[str, Any] | None:
        """Without a solve: each excess is taken as linear between the design and the part."""
        nominal = np.array(excesses_in(self._verdict, self._problem))
        for factor in _FACTORS[1:]:
            passed = (nominal + factor * (self._first[:, 1:] - nominal) <= 0).all(axis=1).sum()
            if passed >= aim:
                return {"factor": factor, "is_solved": False}
        return None

    def spread(self, frequency: Floats) -> list[Sweep]:
        """The responses of the first parts."""
        if self._problem.needs.is_opaque or not len(frequency):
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


def _tightened(has_passed: Array, passing: Callable[[int, Array], Array], aim: int) -> dict[str, Any] | None:
    """Down the rungs of _FACTORS in strides, and then by halves. `has_passed` is the first rung's outcome.

    The search takes a part that passes to pass when its errors shrink. The figure does not: every part is
    solved at the rung that is chosen.
    """
    last = len(_FACTORS) - 1
    first_pass, last_failure = np.where(has_passed, 0, last + 1), np.where(has_passed, -1, 0)

    def is_enough(rung: int) -> bool:
        parts = np.flatnonzero((last_failure < rung) & (rung < first_pass))
        passed = passing(rung, parts)
        first_pass[parts[passed]], last_failure[parts[~passed]] = rung, rung
        return bool((first_pass <= rung).sum() >= aim)

    stride = next((rung for rung in range(_STRIDE, last + 1, _STRIDE) if is_enough(rung)), None)
    if stride is None:
        return None
    for rung in range(
        bisect.bisect_left(range(last + 1), True, stride - _STRIDE + 1, stride, key=is_enough), last + 1
    ):
        is_known = first_pass == rung
        passed = int(is_known.sum() + passing(rung, np.flatnonzero(~is_known & (last_failure != rung))).sum())
        if passed >= aim:
            return {"factor": _FACTORS[rung], "is_solved": True, **_share(passed, len(has_passed))}
    return None

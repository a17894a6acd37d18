"""The one place through which every trial passes, to be counted, journalled and ranked."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...forward.spec import Array, Floats
from ...objectives.evaluation import UNSOLVABLE
from ...objectives.problem import Problem
from .. import journal
from ..execution.dispatch import Dispatcher
from ..execution.executors import Lost
from ..settings import SearchSettings
from .interrupts import Interrupts
from .leaders import Curve, Front, Leaders, Trial, trial_at
from .replay import DigestWriter, Replay
from .scores import Digest, Scores, lost_scores, score

_PLAIN = Digest()
_PROGRESS_SECONDS = 0.1
# How many trials must fail, with none solved, before a study is given up.
_HOPELESS = {True: 16, False: 400}


class Stop(Exception):
    """Ends a search from inside an optimiser; its text says why."""


class RunError(RuntimeError):
    """A run could not go on. What it recorded is kept, and `resume` continues it."""


@dataclass(frozen=True)
class Progress:
    """The state of a running search. The last three describe the best design so far, not yet verified."""

    trials: int
    budget: int | None
    seconds: float
    objective: float | None
    feasible: bool
    parameters: dict[str, Any]


class Ledger:
    """All that an optimiser sees: a problem on the unit cube, a seed, a budget, and `solve`."""

    def __init__(
        self,
        problem: Problem,
        settings: SearchSettings,
        dispatcher: Dispatcher,
        folder: Path,
        progress: Callable[[Progress], object] | None = None,
    ) -> None:
        self.problem, self.space, self.settings = problem, problem.space, settings
        self.budget: float = settings.trials or math.inf
        self.rng = np.random.default_rng(settings.seed)
        self.trials = self.failed = self.stage = 0
        self.first_failure: str | None = None
        self.leaders = Leaders(problem)
        self.earlier_leaders: list[Trial] = []
        self.front = Front(problem) if settings.pareto else None
        self.curve = Curve()
        self.warnings: list[str] = []
        self.interrupts = Interrupts()
        self._dispatcher, self._progress = dispatcher, progress
        self._numbered = 0
        self._time_limit = settings.time or math.inf
        options = {v.name: list(v.options) for v in self.space.variables if v.options and not v.numbers}
        header = journal.Header(problem.names, tuple(goal.name for goal in problem.goals), options)
        self._journal, self._digests = journal.JournalWriter(folder, header), DigestWriter(folder)
        self._replay: Replay | None = Replay(folder)
        self._origin = self._reported = time.perf_counter()
        self._replayed_seconds = 0.0

    @property
    def best(self) -> Trial | None:
        return self.leaders.trials[0] if self.leaders.trials else None

    @property
    def remaining(self) -> float:
        return self.budget - self._numbered

    @property
    def seconds(self) -> float:
        """Time searched, including that before a resume."""
        return self._replayed_seconds if self._replay else time.perf_counter() - self._origin

    def use(self, problem: Problem) -> None:
        """Continue on another model or grid. Scores from before are no longer comparable."""
        if self.leaders.trials:
            self.stage += 1
            self.earlier_leaders = [*self.leaders.trials, *self.earlier_leaders][:24]
        self.problem, self.leaders = problem, Leaders(problem)

    @contextmanager
    def spending(self, share: float) -> Iterator[None]:
        """Limit a phase to a share of the trials and time that are left."""
        whole = self.budget, self._time_limit
        if math.isfinite(self.budget):
            self.budget = self._numbered + math.ceil(share * self.remaining)
        self._time_limit = self.seconds + share * (self._time_limit - self.seconds)
        try:
            yield
        finally:
            self.budget, self._time_limit = whole

    def solve(self, cube: Floats, digest: Digest = _PLAIN, relaxed: bool = False) -> Scores:
        """Score points of the unit cube. Raises Stop, after solving what fits, once the budget is spent.

        `relaxed` leaves stepped variables between their steps; such trials guide but never win.
        """
        if self._replay and not self._replay.has_more():
            self._end_replay()
        if self.remaining < 1:
            raise Stop("the budget of trials was spent")
        if not self._replay and self.trials and self.seconds > self._time_limit:
            raise Stop("the time limit was reached")
        asked = len(cube)
        cube = np.clip(np.nan_to_num(cube[: int(min(asked, self.remaining))], nan=0.5), 0, 1)
        # Local methods stop a rounding error short of a bound.
        cube = np.where(np.minimum(cube, 1 - cube) < 1e-10, np.rint(cube), cube)
        relaxed &= bool((self.space.smooth & ~self.space.continuous).any())
        cube = self.space.snapped(cube, relaxed)
        points = self.space.to_points(cube, relaxed)
        known, digests = self._recalled(points) if self._replay else ({}, {})
        numbers = self._numbered + 1 + np.arange(len(cube))
        self._numbered += len(cube)

        size = self._dispatcher.chunk_size(
            self.problem.cost() * digest.solves * (3 if digest.derivatives else 1)
        )
        chunks = [np.arange(start, min(start + size, len(cube))) for start in range(0, len(cube), size)]
        replayed = {i: self._replayed(rows, known, digests, digest) for i, rows in enumerate(chunks) if known}
        parts = {index: part for index, part in replayed.items() if part is not None}
        self._count(len(known), [failure for _, failure in known.values() if failure])
        try:
            self._solve_chunks(chunks, parts, points, numbers, digest, relaxed, known)
        finally:
            # In the order of the batch, not of finishing, so that the workers cannot change the outcome.
            for index in sorted(parts) if not relaxed else []:
                self._rank(parts[index], numbers[chunks[index]], cube[chunks[index]])
        self._give_up_if_hopeless()
        self.report()
        if len(cube) < asked:
            raise Stop("the budget of trials was spent")
        return Scores.joined([parts[index] for index in range(len(chunks))])

    def _solve_chunks(
        self,
        chunks: list[Array],
        parts: dict[int, Scores],
        points: Floats,
        numbers: Array,
        digest: Digest,
        relaxed: bool,
        known: dict[int, Any],
    ) -> None:
        todo = [index for index in range(len(chunks)) if index not in parts]
        tasks = [partial(score, self.problem, points[chunks[index]], digest) for index in todo]
        results = self._dispatcher.run(tasks, digest.solves)
        for _ in todo:
            with self.interrupts.allowed():
                position, scores = next(results)
            rows = chunks[todo[position]]
            if isinstance(scores, Lost):
                scores = lost_scores(self.problem, points[rows], digest, scores.reason)
            fresh = np.array([row not in known for row in rows.tolist()]) if known else slice(None)
            self._record(scores, numbers[rows], relaxed, fresh)
            parts[todo[position]] = scores
            if len(parts) < len(chunks):
                self.report()
                self._give_up_if_hopeless()
                if not self._replay and self.seconds > self._time_limit:
                    raise Stop("the time limit was reached")
        next(results, None)

    def _record(self, scores: Scores, numbers: Array, relaxed: bool, fresh: Array | slice) -> None:
        table = np.empty((len(scores), len(journal.FIXED_COLUMNS)))
        table[:] = 0, round(self.seconds, 6), self.stage, relaxed, 0, 0
        table[:, journal.TRIAL], table[:, journal.OBJECTIVE] = numbers, scores.objective
        table[:, journal.VIOLATION] = scores.violation
        rows = np.arange(len(scores))[fresh]
        failures = (
            {i: scores.failures[r][:2000] for i, r in enumerate(rows.tolist()) if r in scores.failures}
            if scores.failures
            else {}
        )
        if len(rows):
            # The digest goes first, so that every journalled trial has one.
            self._digests.append(int(numbers[0]), scores.digest)
            self._journal.append(np.hstack([table, scores.points, scores.goals])[fresh], failures)
            self._count(len(rows), list(failures.values()))

    def _count(self, trials: int, failures: list[str]) -> None:
        self.trials += trials
        self.failed += len(failures)
        self.first_failure = self.first_failure or next(iter(failures), None)

    def _give_up_if_hopeless(self) -> None:
        if self.failed == self.trials >= _HOPELESS[self.problem.family.device.external]:
            raise RunError(f"all of the first {self.trials} trials failed. The first: {self.first_failure}")

    def _rank(self, scores: Scores, numbers: Array, cube: Floats) -> None:
        order = scores.order()
        order = order[scores.violation[order] < UNSOLVABLE]
        before = self.best
        for row in order[:3].tolist():
            self.leaders.offer(trial_at(scores, row, int(numbers[row]), cube))
        if self.best is not before and self.best:
            self.curve.add(self.best)
        if self.front:
            self.front.offer(scores, order, numbers, cube)

    def _recalled(self, points: Floats) -> tuple[dict[int, tuple[Floats, str | None]], dict[int, Floats]]:
        assert self._replay is not None
        known, digests = self._replay.take(self._numbered + 1, len(points))
        columns = slice(len(journal.FIXED_COLUMNS), len(journal.FIXED_COLUMNS) + self.space.size)
        if all(np.array_equal(row[columns], points[position]) for position, (row, _) in known.items()):
            times = (row[journal.SECONDS] for row, _ in known.values())
            self._replayed_seconds = float(max([self._replayed_seconds, *times]))
            if len(known) < len(points) and not self._replay.has_more():
                self._end_replay()
            return known, digests
        self.warnings.append(
            "the search could not retrace its journal, as happens after a time limit or a change of versions "
            "or machine; it kept every trial and went on from there"
        )
        self._adopt(iter(known.values()))
        self.adopt_rest()
        if self.remaining < len(points):
            raise Stop("the budget of trials was spent")
        return {}, {}

    def _replayed(
        self, rows: Array, known: dict[int, Any], digests: dict[int, Floats], digest: Digest
    ) -> Scores | None:
        positions = rows.tolist()
        if not all(p in known and (digest is _PLAIN or p in digests) for p in positions):
            return None
        stored = np.empty((len(rows), 0)) if digest is _PLAIN else np.array([digests[p] for p in positions])
        return self._from_journal([known[p] for p in positions], stored)

    def _from_journal(self, entries: list[tuple[Floats, str | None]], digest: Floats) -> Scores:
        table = np.array([row for row, _ in entries])
        points, goals = np.hsplit(table[:, len(journal.FIXED_COLUMNS) :], [self.space.size])
        failures = {row: failure for row, (_, failure) in enumerate(entries) if failure}
        return Scores(
            points, table[:, journal.OBJECTIVE], table[:, journal.VIOLATION], goals, digest, failures
        )

    def _adopt(self, entries: Iterator[tuple[Floats, str | None]]) -> None:
        for row, failure in entries:
            self._count(1, [failure] if failure else [])
            self._numbered = max(self._numbered, int(row[journal.TRIAL]))
            self._replayed_seconds = max(self._replayed_seconds, float(row[journal.SECONDS]))
            if not row[journal.RELAXED] and row[journal.STAGE] >= self.stage:
                scores = self._from_journal([(row, failure)], np.empty((1, 0)))
                self._rank(scores, row[None, journal.TRIAL], self.space.to_cube(scores.points))

    def adopt_rest(self) -> None:
        """Count and rank the journalled trials that the search did not ask for again."""
        if self._replay:
            self._adopt(self._replay.rest())
            self._end_replay()

    def _end_replay(self) -> None:
        self._replay, self._origin = None, time.perf_counter() - self._replayed_seconds

    def report(self, force: bool = False) -> None:
        if self._progress and (force or time.perf_counter() - self._reported > _PROGRESS_SECONDS):
            best = self.best or next(iter(self.earlier_leaders), None)
            budget = self.settings.trials or (int(self.budget) if math.isfinite(self.budget) else None)
            found = (
                (best.objective, best.violation <= 0, self.problem.parameters(best.point))
                if best
                else (None, False, {})
            )
            self._progress(Progress(self.trials, budget, self.seconds, *found))
            self._reported = time.perf_counter()

    def close(self) -> None:
        self._journal.close()
        self._digests.close()

"""The one place through which every trial passes, to be counted, journalled and ranked."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...forward.spec import Array, Floats
from ...objectives.problem import Problem
from ..errors import RunError
from ..execution.dispatch import Dispatcher
from ..execution.executors import Lost
from ..execution.solvers.answers import Answer
from ..inputs.settings import SearchSettings
from ..store import journal, storage
from ..store.legs import Leg
from ..store.replay import Entry, FeedbackWriter, ReplayReader
from .budget import SPENT, Budget, Stop
from .columns import JournalColumns
from .digits import LONG_SEARCH, shortened
from .interrupts import Interrupts
from .past import Legacy, Past
from .progress import OnProgress, Reporter
from .ranking import Ranking
from .replay import Recalled, journalled_scores
from .scores import Feedback, Scores, lost_scores, score
from .solves import Solves

_PLAIN = Feedback()
# Local methods stop this rounding error short of a bound.
_AT_BOUND = 1e-10


class Ledger:
    """All that a method sees: a problem on the unit cube, a seed, a budget, the ranking, and `solve`."""

    def __init__(
        self,
        problem: Problem,
        settings: SearchSettings,
        dispatcher: Dispatcher,
        folder: Path,
        progress: OnProgress = None,
        names: Sequence[str] | None = None,
        legs: Sequence[Leg] = (),
    ) -> None:
        """`names` are the journal's variable columns, if it is to hold several structures."""
        self.problem, self.space, self.past = problem, problem.space, Past(folder, legs)
        settings = self.past.settings(settings)
        self.settings, self.dispatcher = settings, dispatcher
        self.rng = np.random.default_rng(settings.seed)
        self.budget, self.ranking = Budget(settings.trials, settings.time), Ranking(problem, settings.pareto)
        self.reporter, self.interrupts = Reporter(progress, self.budget, self.ranking), Interrupts()
        self.trials = self.failed = 0
        self.first_failure: str | None = None
        self.stop_reason = ""
        self.warnings: list[str] = []
        options = {v.name: list(v.options) for v in self.space.variables if v.options and not v.numbers}
        self.labels: Mapping[str, float] = {}
        self.columns = JournalColumns(names or problem.names, problem.names, {})
        goals = tuple(goal.name for goal in problem.goals)
        header = journal.Header(self.columns.names, goals, options, is_short=True)
        self._journal, self._feedback = journal.JournalWriter(folder, header), FeedbackWriter(folder)
        self._replay: ReplayReader | None = ReplayReader(folder, self.past.last)
        self.solves = Solves(folder, problem.needs.is_costly)
        # Those with which the run began, so that it retraces its steps whatever it is resumed with.
        began = storage.read_json(folder / storage.RUN)["settings"] if (folder / storage.RUN).exists() else {}
        self.first_workers: int = began.get("workers", settings.workers)
        self.reporter.coarse_solves = legs[-1].coarse_solves if legs else 0
        self._legacies: dict[Ranking, Legacy] = {}
        self._count(self.past.trials, self.past.failures)
        self.budget.asked, self.budget.replayed_seconds = self.past.last, self.past.seconds

    @property
    def legacy(self) -> Legacy:
        """What earlier legs of the run have found for this structure."""
        if self.ranking not in self._legacies:
            found = self.past.legacy(self.problem, self.columns, self.settings.pareto, self.rng)
            self._legacies[self.ranking] = found
        return self._legacies[self.ranking]

    def past_trials(self, problem: Problem, labels: Mapping[str, float]) -> int:
        """How many the earlier legs have made of a structure."""
        columns = JournalColumns(self.columns.names, problem.names, labels)
        return sum(map(len, self.past.tables(columns, with_relaxed=True)))

    def starts(self) -> list[Floats]:
        """Where to begin, best first: beside the designs of earlier legs, or else at the user's start."""
        return self.legacy.starts if self.legacy.incumbent else [self.space.start()] * self.space.has_start()

    def untried(self, cube: Floats) -> Floats:
        """The points that no earlier leg has solved."""
        return (
            cube[self.past.is_untried(self.space.to_points(cube), self.columns)] if self.past.last else cube
        )

    def use(self, problem: Problem) -> None:
        """Continue on another model or grid. Scores from before are no longer comparable."""
        self.problem = problem
        self.ranking.restart(problem)

    def enter(self, ranking: Ranking, labels: Mapping[str, float]) -> None:
        """Continue on another structure, which has a ranking of its own."""
        ranking.follow(self.ranking)
        self.ranking = self.reporter.ranking = ranking
        self.problem, self.space, self.labels = ranking.problem, ranking.problem.space, labels
        self.columns = JournalColumns(self.columns.names, self.problem.names, labels)

    def solve(self, cube: Floats, feedback: Feedback = _PLAIN, relaxed: bool = False) -> Scores:
        """Score points of the unit cube. Raises Stop, after solving what fits, once the budget is spent.

        `relaxed` leaves stepped variables between their steps; such trials guide but never win.
        """
        self.legacy.hand_over(self.ranking)
        if self._replay and not self._replay.has_more():
            self.end_replay()
        self.budget.check_trials()
        if self.trials:
            self.budget.check_time()
        asked, relaxed = len(cube), relaxed and bool(self.space.stepped)
        cube = np.clip(np.nan_to_num(cube[: int(min(asked, self.budget.remaining))], nan=0.5), 0, 1)
        cube = self.space.snapped(
            np.where(np.minimum(cube, 1 - cube) < _AT_BOUND, np.rint(cube), cube), relaxed
        )
        points = self.space.to_points(cube, relaxed)
        # A local method asks for one point at a time, and keeps every digit.
        is_long = self.budget.asked >= LONG_SEARCH and self._journal.header.is_short
        if is_long and len(points) > 1 and not self.problem.needs.is_costly and self.problem.differentiable:
            points = shortened(points, self.space)
        known = self._recalled(points)
        numbers = self.budget.asked + 1 + np.arange(len(cube))
        self.budget.asked += len(cube)

        cost = self.problem.cost() * feedback.solves * (3 if feedback.derivatives else 1)
        chunks = self.dispatcher.chunks(np.arange(len(cube)), cost)
        replayed = (known.scores(rows, self.space.size, feedback is not _PLAIN) for rows in chunks)
        parts = {index: part for index, part in enumerate(replayed) if part is not None}
        todo = [index for index in range(len(chunks)) if index not in parts]
        try:
            for position, scores in self._solved(points, numbers, [chunks[i] for i in todo], feedback):
                rows = chunks[todo[position]]
                self._record(scores, numbers[rows], relaxed, known.lacks(rows), cost)
                parts[todo[position]] = scores
                if len(parts) < len(chunks):
                    self._take_stock()
                    self.budget.check_time()
        finally:
            # In the order of the batch, not of finishing, so that the workers cannot change the outcome.
            for index in sorted(parts) if not relaxed else []:
                self.ranking.add(parts[index], numbers[chunks[index]], cube[chunks[index]])
        self._take_stock()
        if len(cube) < asked:
            raise Stop(SPENT)
        return Scores.joined([parts[index] for index in range(len(chunks))])

    def answers(self, point: Floats) -> list[Answer]:
        """What a costly solver returned for a trial's design."""
        return self.solves.answers(point, self.budget.asked, judged=False)

    def recalled(self, problem: Problem, point: Floats, feedback: Feedback = _PLAIN) -> tuple[Scores, bool]:
        return self.solves.recall(problem, point, feedback, self.budget.asked)

    def recall(self, feedback: Feedback, most: int) -> Iterator[tuple[Scores, int, Floats, bool]]:
        """The latest trials of a costly solver on the present grid, at no cost.

        Each has its scores, number and cube, and whether it is exact; if so, it is ranked in this stage.
        """
        self.legacy.hand_over(self.ranking)
        for number, point in self.solves.trials(self.budget.asked)[-most:]:
            scores, is_exact = self.recalled(self.problem, point, feedback)
            cube = self.space.to_cube(scores.points)
            if is_exact:
                self.ranking.add(scores, np.array([number]), cube)
            yield scores, number, cube, is_exact

    def _solved(
        self, points: Floats, numbers: Array, chunks: list[Array], feedback: Feedback
    ) -> Iterator[tuple[int, Scores]]:
        tasks = [partial(score, self.problem, points[rows], feedback) for rows in chunks]
        informed = [
            self.solves.informed(task, points[rows[0]]) for task, rows in zip(tasks, chunks, strict=True)
        ]
        results = self.dispatcher.run(informed, feedback.solves)
        for _ in chunks:
            with self.interrupts.allowed():
                index, scores = next(results)
            rows = chunks[index]
            scores = self.solves.kept(scores, points[rows[0]], int(numbers[rows[0]]))
            if isinstance(scores, Lost):
                scores = lost_scores(self.problem, points[rows], feedback, scores.reason)
            yield index, scores
        next(results, None)

    def _record(self, scores: Scores, numbers: Array, relaxed: bool, fresh: Array, cost: float) -> None:
        if fresh.any():
            fixed = numbers, round(self.budget.seconds, 6), self.ranking.stage, relaxed, scores.objective
            table = np.column_stack(
                [
                    *np.broadcast_arrays(*fixed),
                    scores.violation,
                    self.columns.written(scores.points),
                    scores.goals,
                ]
            )
            rows = enumerate(np.flatnonzero(fresh).tolist() if scores.failures else [])
            failures = {at: scores.failures[row][:2000] for at, row in rows if row in scores.failures}
            # The feedback goes first, so that every journalled trial has its own.
            self._feedback.append(int(numbers[0]), scores.feedback, cost)
            self._journal.append(table[fresh], failures)
            self._count(int(fresh.sum()), list(failures.values()))

    def _count(self, trials: int, failures: list[str]) -> None:
        self.trials, self.failed = self.trials + trials, self.failed + len(failures)
        self.first_failure = self.first_failure or next(iter(failures), None)

    def _take_stock(self) -> None:
        self.reporter.report(self.trials)
        if self.failed == self.trials >= self.problem.needs.hopeless_trials:
            raise RunError(f"all of the first {self.trials} trials failed. The first: {self.first_failure}")

    def _recalled(self, points: Floats) -> Recalled:
        if not self._replay:
            return Recalled()
        taken, feedback = self._replay.take(self.budget.asked + 1, len(points))
        known = Recalled(
            {at: own for at, entry in taken.items() if (own := self.columns.read(entry))}, feedback
        )
        if len(known.entries) == len(taken) and known.retraces(points):
            self._count_replayed(list(taken.values()))
            if len(known.entries) < len(points) and not self._replay.has_more():
                self.end_replay()
            return known
        self.warnings.append(
            "the search could not retrace its journal, as happens after a time limit or a change of versions "
            "or machine; it kept every trial and went on from there"
        )
        self.end_replay(taken.values())
        self.budget.check_trials(len(points))
        return Recalled()

    def _count_replayed(self, entries: list[Entry]) -> None:
        self._count(len(entries), [failure for _, failure in entries if failure])
        times = (float(row[journal.SECONDS]) for row, _ in entries)
        self.budget.replayed_seconds = max([self.budget.replayed_seconds, *times])

    def end_replay(self, taken: Iterable[Entry] = ()) -> None:
        """Count and rank the journalled trials that the search did not ask for again."""
        self.legacy.hand_over(self.ranking)
        if self._replay:
            for row, failure in itertools.chain(taken, self._replay.rest()):
                self._count_replayed([(row, failure)])
                self.budget.asked = max(self.budget.asked, int(row[journal.TRIAL]))
                own = self.columns.read((row, failure))
                if own and not row[journal.RELAXED] and row[journal.STAGE] >= self.ranking.stage:
                    scores = journalled_scores([own], self.space.size, np.empty((1, 0)))
                    self.ranking.add(scores, row[None, journal.TRIAL], self.space.to_cube(scores.points))
            self._replay = None
            self.budget.start_clock()

    def close(self) -> None:
        self._journal.close()
        self._feedback.close()

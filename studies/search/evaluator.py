"""The objective function that every method calls: points of the unit cube in, scores out.

`Evaluator.solve` checks the budget, takes what it can from the journal of a resumed run, has the rest solved,
journals those and ranks them all. Each of those jobs is a class of its own, in the modules beside this one.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.parsing.variables import Space
from ...objectives.problem import Problem
from ...objectives.problem.problem import GoalFrequencies
from ..errors import RunError
from ..execution.dispatch import Dispatcher
from ..inputs.settings import SearchSettings
from .budget import Budget
from .columns import JournalColumns
from .progress import OnProgress, Reporter
from .ranking import Ranking
from .resume.replay import Replay
from .resume.warm_start import EarlierSegments, WarmStart
from .runner import Runner
from .scores import NO_FEEDBACK, Feedback, Scores
from .stopping import SPENT, Stop, StopReason
from .stored_solves import StoredSolves
from .trial_log import TrialLog

# Local methods stop a rounding error short of a bound. A point this close to one is put on it.
_AT_BOUND = 1e-10
# A solve with derivatives costs about this many plain ones.
_DERIVATIVE_COST = 3


class Evaluator:
    """A method needs only `problem`, `space`, `rng`, `budget`, `ranking` and `solve`."""

    def __init__(
        self,
        problem: Problem,
        settings: SearchSettings,
        dispatcher: Dispatcher,
        folder: Path,
        progress: OnProgress = None,
        names: Sequence[str] | None = None,
    ) -> None:
        """`names` are the journal's variable columns, if it is to hold several structures."""
        self.earlier = earlier = EarlierSegments(folder, settings)
        self.settings = earlier.settings(settings)
        self.rng = np.random.default_rng(self.settings.seed)
        self.budget = Budget(self.settings.trials, self.settings.time)
        self.ranking = Ranking(problem, settings.pareto)
        self.log = TrialLog(folder, problem, names)
        self.replay = Replay(self.log, self.budget, earlier.last)
        self.runner = Runner(dispatcher, StoredSolves(folder, problem.traits.is_costly))
        self.reporter = Reporter(progress, self.budget, folder)
        dispatcher.on_progress = self.reporter.report_phase
        self.stop_reason = StopReason("")
        self.warnings: list[str] = []
        self._warm_starts: dict[Ranking, WarmStart] = {}

        self.log.count(earlier.trials, earlier.failures)
        self.budget.asked, self.budget.replayed_seconds = earlier.last, earlier.seconds
        self.reporter.coarse_solves = earlier.segments[-1].coarse_solves if earlier.segments else 0

    @property
    def problem(self) -> Problem:
        return self.ranking.problem

    @property
    def space(self) -> Space:
        return self.ranking.problem.space

    @property
    def is_synthesised(self) -> bool:
        """Whether `synthesize` chose the present structure, and not the user."""
        return bool(self.log.columns.labels)

    @property
    def warm_start(self) -> WarmStart:
        """What the run's earlier segments found for the present structure."""
        if self.ranking not in self._warm_starts:
            found = self.earlier.warm_start(self.problem, self.log.columns, self.settings.pareto, self.rng)
            self._warm_starts[self.ranking] = found
        return self._warm_starts[self.ranking]

    def starts(self) -> list[Floats]:
        """Where to begin, best first: near the designs of earlier segments, or else at the user's start."""
        if self.warm_start.incumbent:
            return self.warm_start.starts
        return [self.space.start()] if self.space.has_start() else []

    def begin_stage(self, problem: Problem) -> None:
        """Continue on another model or frequency grid. New scores are not compared with earlier ones."""
        self.ranking.restart(problem)

    def refine_grid(self, extra: GoalFrequencies) -> None:
        """Begin a stage on the full model, with these frequencies added to the grid."""
        self.begin_stage(self.problem.variant("fine", extra=extra))

    def switch_structure(self, ranking: Ranking, labels: Mapping[str, float]) -> None:
        """Continue on another structure, such as a filter of another order, which has its own ranking."""
        if ranking is not (before := self.ranking):
            # It is a new stage of the same convergence curve.
            ranking.stage, ranking.curve = before.stage + 1 if before.curve else before.stage, before.curve
            self.ranking = ranking
            self.log.columns = JournalColumns(self.log.columns.names, self.problem.names, labels)

    def solve(self, cube: Floats, feedback: Feedback = NO_FEEDBACK, relaxed: bool = False) -> Scores:
        """Score points of the unit cube. Once the budget is spent, it solves what fits and raises Stop.

        `relaxed` leaves stepped variables between their steps. Such trials guide the search but are not
        ranked, since they cannot be built.
        """
        budget, relaxed = self.budget, relaxed and bool(self.space.stepped)
        self.warm_start.copy_into(self.ranking)
        self.replay.end_if_exhausted(self.ranking)
        budget.check_trials()
        if self.log.trials:
            budget.check_time()
        if relaxed and len(cube) >= budget.remaining and not self.ranking.contenders():
            # The last trial must be a design that can be built, or the search would have none to show.
            self._solve_on_steps(self.ranking.relaxed.cube if self.ranking.relaxed else cube[0])
            raise Stop(SPENT)
        affordable = self._snapped(cube[: int(min(len(cube), budget.remaining))], relaxed)
        scores = self._score_batch(affordable, feedback, relaxed)
        self._report_progress()
        if len(affordable) < len(cube):
            raise Stop(SPENT)
        return scores

    def round_best_relaxed(self) -> None:
        """Put the best relaxed trial on its nearest steps, if the search was stopped before it could do so.

        This one trial is made even after the time limit, if there would otherwise be no design.
        """
        relaxed, best = self.ranking.relaxed, self.ranking.best
        if not relaxed or self.budget.remaining < 1:
            return
        if not self.ranking.contenders():
            self._solve_on_steps(relaxed.cube)
        elif best and relaxed.number > best.number and relaxed.rank < best.rank:
            self.solve(relaxed.cube[None])

    def _solve_on_steps(self, cube: Floats) -> None:
        self._score_batch(self._snapped(cube[None], relaxed=False), NO_FEEDBACK, relaxed=False)
        self._report_progress()

    def _snapped(self, cube: Floats, relaxed: bool) -> Floats:
        cube = np.clip(np.nan_to_num(cube, nan=0.5), 0, 1)
        is_at_bound = np.minimum(cube, 1 - cube) < _AT_BOUND
        return self.space.snap(np.where(is_at_bound, np.rint(cube), cube), relaxed)

    def _score_batch(self, cube: Floats, feedback: Feedback, relaxed: bool) -> Scores:
        points = self.space.to_points(cube, relaxed)
        journalled = self.replay.take(points, self.ranking)
        numbers = self.budget.asked + 1 + np.arange(len(cube))
        self.budget.asked += len(cube)

        cost = self.problem.cost() * feedback.solves * (_DERIVATIVE_COST if feedback.derivatives else 1)
        chunks = self.runner.dispatcher.chunks(np.arange(len(cube)), cost)
        replayed = (journalled.scores(rows, self.space.size, feedback is not NO_FEEDBACK) for rows in chunks)
        done = {index: scores for index, scores in enumerate(replayed) if scores is not None}
        todo = [index for index in range(len(chunks)) if index not in done]
        solved = self.runner.score_chunks(self.problem, points, numbers, [chunks[i] for i in todo], feedback)
        try:
            for position, scores in solved:
                rows = chunks[todo[position]]
                state = round(self.budget.seconds, 6), self.ranking.stage, relaxed
                self.log.append(scores, numbers[rows], journalled.lacks(rows), state, cost)
                done[todo[position]] = scores
                if len(done) < len(chunks):
                    self._report_progress()
                    self.budget.check_time()
        finally:
            # Rank in the order asked, not the order finished, so that workers cannot change the outcome.
            add = self.ranking.add_relaxed if relaxed else self.ranking.add
            for index in sorted(done):
                add(done[index], numbers[chunks[index]], cube[chunks[index]])
        return Scores.concatenate([done[index] for index in range(len(chunks))])

    def _report_progress(self) -> None:
        """Tell the caller how the search stands, and give up if no trial ever succeeds."""
        log = self.log
        self.reporter.report(log.trials, self.ranking)
        if log.failed == log.trials >= self.problem.traits.max_initial_failures:
            raise RunError(f"all of the first {log.trials} trials failed. The first: {log.first_failure}")

    def rescore(
        self, problem: Problem, point: Floats, feedback: Feedback = NO_FEEDBACK
    ) -> tuple[Scores, bool]:
        """Score a design from the stored solves of an expensive solver, as `StoredSolves.rescore` does."""
        return self.runner.stored.rescore(problem, point, feedback, self.budget.asked)

    def rescore_latest(self, feedback: Feedback, count: int) -> Iterator[tuple[Scores, int, Floats, bool]]:
        """Score an expensive solver's latest designs on the present grid, from its stored solves.

        Yields (scores, trial number, cube, is exact). Exact scores are also ranked in the present stage.
        """
        self.warm_start.copy_into(self.ranking)
        for number, point in self.runner.stored.designs(self.budget.asked)[-count:]:
            scores, is_exact = self.rescore(self.problem, point, feedback)
            cube = self.space.to_cube(scores.points)
            if is_exact:
                self.ranking.add(scores, np.array([number]), cube)
            yield scores, number, cube, is_exact

    def end_replay(self) -> None:
        """Bring every journalled trial into the counts and the ranking, when the search is over."""
        self.warm_start.copy_into(self.ranking)
        self.replay.end(self.ranking)

    def close(self) -> None:
        self.reporter.close()
        self.log.close()

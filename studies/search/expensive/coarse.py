"""The study's `coarse` device: solved on the real one's goals and frequencies, and counted apart."""

import copy
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....forward.core.spec import Complexes, Floats
from ....objectives.problem import Problem
from ....objectives.problem.coarse import columns_of
from ....objectives.problem.evaluation import Evaluation
from ....objectives.solver_traits import traits_of
from ...errors import RunError
from ...execution.dispatch import Dispatcher
from ...execution.executors import Lost, Task
from ..auto.strategy import choose_and_search
from ..evaluator import Evaluator
from ..scores import Feedback, Scores, score
from ..stopping import Stop
from .response import Response
from .tuning import SLOW

# No chunk has more rows, at the cost that is assumed of a function.
_ROWS_PER_TASK = 50


class CoarseProblem(Problem):
    """The study with the coarse device in the real one's place. Slopes that it lacks are differences."""

    def __init__(self, real: Problem) -> None:
        assert real.coarse is not None
        vars(self).update(vars(real))
        self.family, self.coarse, self._guidance = real.coarse, None, []
        # The corrections take up this model's error as they do any other.
        self.fidelity = "coarse"
        self.traits = replace(traits_of(self.family.device), is_costly=False)
        self.seen = np.isin(np.arange(self.space.size), list(columns_of(self.family.trees)))
        self.moved = np.flatnonzero(self.space.smooth & self.seen)

    @property
    def differentiable(self) -> bool:
        return True

    def solves(self, derivatives: bool) -> int:
        """For one design."""
        return 1 + len(self.moved) * (derivatives and not self.family.device.has_derivatives())

    def cost(self) -> float:
        return SLOW.coarse_seconds * self.solves(True) if self.traits.is_opaque else super().cost()

    def _evaluate(self, points: Floats, derivatives: bool) -> Evaluation:
        if not derivatives or self.family.device.has_derivatives():
            return super()._evaluate(points, derivatives)
        found, space = super()._evaluate(points, False), self.space
        steps = SLOW.coarse_difference * space.width * np.where(points < space.low + space.width / 2, 1, -1)
        moved = points[:, None] + (steps[:, None] * np.eye(space.size))[:, self.moved]
        others = super()._evaluate(moved.reshape(-1, space.size), False)
        for term, other in zip(found.terms, others.terms, strict=True):
            count = term.samples.shape[1]
            change = other.samples.reshape(len(points), len(self.moved), count) - term.samples[:, None]
            term.jacobian = np.zeros((*points.shape, count), dtype=change.dtype)
            term.jacobian[:, self.moved] = np.nan_to_num(change / steps[:, self.moved, None])
        found.gap_jacobian = self.family.geometry_jacobian(points)
        return found


class _Dispatcher(Dispatcher):
    """A task holds many coarse solves, and the time limit is that of one."""

    def __init__(self, problem: CoarseProblem) -> None:
        super().__init__(problem)
        self._solves = _ROWS_PER_TASK * problem.solves(True)

    def run(self, tasks: Sequence[Task], solves: float = 1) -> Iterator[tuple[int, Any]]:
        return super().run(tasks, solves * self._solves)


class CoarseModel:
    """Its solves are not journalled: a resumed run repeats them. `failure` is the reason for the last."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.space, self.problem = (
            evaluator,
            evaluator.space,
            CoarseProblem(evaluator.problem),
        )
        self.failure = ""
        self._dispatcher = _Dispatcher(self.problem)
        self._dispatcher.failed_folder = evaluator.runner.dispatcher.failed_folder
        low, width = self.space.low, np.where(self.space.width > 0, self.space.width, 1.0)
        # A size that is positive stays so.
        below = np.where(low >= 0, np.minimum(SLOW.overreach, low / width / 2), SLOW.overreach)
        self.box = np.array([-below, 1 + SLOW.overreach + 0 * below])

    def close(self) -> None:
        self._dispatcher.close()

    def sample_like(self, real: Problem) -> None:
        self.problem = copy.copy(self.problem)
        self.problem.goals, self.problem.grids = real.goals, real.grids

    def _count(self, designs: int, derivatives: bool) -> None:
        self.evaluator.reporter.coarse_solves += designs * self.problem.solves(derivatives)
        self.evaluator.reporter.report(self.evaluator.log.trials, self.evaluator.ranking)

    def _solved(self, cube: Floats, derivatives: bool) -> Complexes:
        space, feedback = self.space, Response(derivatives)
        points = np.where(space.smooth, space.low + cube * space.width, space.to_points(cube, relaxed=True))
        self._count(len(cube), derivatives)
        with self.evaluator.runner.interrupts.allowed():
            ((_, scores),) = self._dispatcher.run([partial(score, self.problem, points, feedback)])
        if isinstance(scores, Lost):
            blank = self.problem.unsolved(len(cube), scores.reason, derivatives)
            scores = Scores.of(self.problem, points, blank, feedback)
        self.failure = next(iter(scores.failures.values()), self.failure)
        return Response.unpack(scores.feedback)

    def samples(self, cube: Floats) -> Complexes:
        """One row for each point, which may lie anywhere in `box`. NaN where it fails."""
        return self._solved(cube, False)

    def __call__(self, cube: Floats) -> tuple[Complexes, Callable[[], Complexes]]:
        samples = self.samples(cube[None])[0]
        return samples, lambda: self._solved(cube[None], True)[0].reshape(-1, len(samples))[1:]

    def explore(self) -> Floats | None:
        """The best design of a global search, as `auto` would make it for this device alone."""
        real, count = self.evaluator, self._count

        class Counted(Evaluator):
            def solve(self, cube: Floats, feedback: Feedback = Feedback(), relaxed: bool = False) -> Scores:  # noqa: B008
                count(int(min(len(cube), max(self.budget.remaining, 0))), feedback.derivatives)
                return super().solve(cube, feedback, relaxed)

        seconds = real.settings.time and SLOW.coarse_time * real.settings.time
        settings = real.settings.replaced({"trials": SLOW.coarse_trials * self.space.size, "time": seconds})
        with (
            tempfile.TemporaryDirectory(prefix="wavefit-coarse-") as folder,
            closing(Counted(self.problem, settings, self._dispatcher, Path(folder))) as evaluator,
        ):
            evaluator.runner.interrupts = real.runner.interrupts
            with suppress(Stop, RunError):
                choose_and_search(evaluator, thorough=False)
        self.failure = evaluator.log.first_failure or self.failure
        return next((trial.cube for trial in evaluator.ranking.contenders()), None)

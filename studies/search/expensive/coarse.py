"""Solves the study's `coarse` device on the real device's goals and frequencies."""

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
from ....objectives.parsing.family import Family
from ....objectives.problem import Problem
from ....objectives.problem.coarse_device import columns_of
from ....objectives.problem.evaluation import Evaluation
from ....objectives.solver_traits import traits_of
from ...errors import RunError
from ...execution.dispatch import Dispatcher
from ...execution.executors import LostTask, Task
from ..evaluator import Evaluator
from ..scores import NO_FEEDBACK, Feedback, Scores, lost_scores, score
from ..stopping import Stop, StopReason
from .response import ResponseSamples

# To resemble the real device, the coarse one may go this share of each range beyond its bounds.
OVERREACH = 0.5
# The step of a finite difference, as a share of the range. It lies above the rounding of a six-digit file.
_DIFFERENCE_STEP = 3e-4
# A user's coarse model is assumed to take this long, for sizing batches and effort. At that cost, no task has
# more than this many designs.
_ASSUMED_SECONDS, _MAX_DESIGNS_PER_TASK = 1e-3, 50
# Its global search gets this many trials for each variable, and this share of any time limit.
_TRIALS_PER_VARIABLE, _TIME_SHARE = 150, 0.3

# A search that suits any problem. Its second argument is `thorough`, as in `Method.load`.
GeneralSearch = Callable[[Evaluator, bool], StopReason]


class CoarseModelError(Exception):
    """The coarse model is of no further use. The message says why."""


class CoarseProblem(Problem):
    """The study's problem with the coarse device in place of the real one.

    If that device has no derivatives, they are taken by finite differences. `uses` flags the variables on
    which it depends, and `moved` lists those of them that can vary smoothly.
    """

    def __init__(self, real: Problem) -> None:
        assert isinstance(real.coarse, Family)
        vars(self).update(vars(real))
        self.family, self.coarse, self._guidance = real.coarse, None, []
        # Low accuracy will do, since space mapping corrects that error along with all others.
        self.fidelity, self.traits = "coarse", replace(traits_of(self.family.device), is_costly=False)
        self.uses = np.isin(np.arange(self.space.size), list(columns_of(self.family.trees)))
        self.moved = np.flatnonzero(self.space.smooth & self.uses)

    @property
    def differentiable(self) -> bool:
        return True

    def solves_per_design(self, derivatives: bool) -> int:
        return 1 + len(self.moved) if derivatives and not self.family.device.has_derivatives() else 1

    def cost(self) -> float:
        return _ASSUMED_SECONDS * self.solves_per_design(True) if self.traits.is_opaque else super().cost()

    def _evaluate(self, points: Floats, derivatives: bool) -> Evaluation:
        if not derivatives or self.family.device.has_derivatives():
            return super()._evaluate(points, derivatives)
        found, space = super()._evaluate(points, False), self.space
        steps = _DIFFERENCE_STEP * space.width * np.where(points < space.low + space.width / 2, 1, -1)
        moved = points[:, None] + (steps[:, None] * np.eye(space.size))[:, self.moved]
        others = super()._evaluate(moved.reshape(-1, space.size), False)
        for term, other in zip(found.terms, others.terms, strict=True):
            count = term.samples.shape[1]
            change = other.samples.reshape(len(points), len(self.moved), count) - term.samples[:, None]
            term.jacobian = np.zeros((*points.shape, count), dtype=change.dtype)
            term.jacobian[:, self.moved] = np.nan_to_num(change / steps[:, self.moved, None])
        found.gap_jacobian = self.family.geometry_jacobian(points)
        return found


class _CoarseDispatcher(Dispatcher):
    """Lengthens each task's time limit, because `timeout` is for one solve and a task holds many."""

    def __init__(self, problem: CoarseProblem) -> None:
        super().__init__(problem)
        self._solves_per_task = _MAX_DESIGNS_PER_TASK * problem.solves_per_design(True)

    def run(self, tasks: Sequence[Task], solves: float = 1) -> Iterator[tuple[int, Any]]:
        return super().run(tasks, solves * self._solves_per_task)


class CoarseModel:
    """The coarse device as a ResponseModel, for any point within `box`, which exceeds the unit cube.

    Its solves are not trials. They are counted but not journalled, so a resumed run repeats them.
    """

    def __init__(self, evaluator: Evaluator, general_search: GeneralSearch) -> None:
        self.evaluator, self._general_search, self._last_failure = evaluator, general_search, ""
        self.problem, space = CoarseProblem(evaluator.problem), evaluator.space
        self._dispatcher = _CoarseDispatcher(self.problem)
        self._dispatcher.failed_folder = evaluator.runner.dispatcher.failed_folder
        # A variable that is positive stays so: it goes at most halfway from its lower bound to zero.
        halfway = space.low / np.where(space.width > 0, space.width, 1.0) / 2
        below = np.where(space.low >= 0, np.minimum(OVERREACH, halfway), OVERREACH)
        self.box = np.array([-below, np.full(space.size, 1 + OVERREACH)])

    def close(self) -> None:
        self._dispatcher.close()

    def unsolvable(self) -> CoarseModelError:
        return CoarseModelError(f"it cannot be solved: {self._last_failure or 'its parts overlap'}")

    def sample_like(self, real: Problem) -> None:
        """Use the goals and frequencies of this problem from now on."""
        self.problem = copy.copy(self.problem)
        self.problem.goals, self.problem.grids = real.goals, real.grids

    def _count(self, designs: int, derivatives: bool) -> None:
        self.evaluator.reporter.coarse_solves += designs * self.problem.solves_per_design(derivatives)
        self.evaluator.reporter.report(self.evaluator.log.trials, self.evaluator.ranking)

    def samples(self, cube: Floats, derivatives: bool = False) -> Complexes:
        """One row of ResponseSamples for each point."""
        space, feedback = self.problem.space, ResponseSamples(derivatives)
        points = np.where(space.smooth, space.low + cube * space.width, space.to_points(cube, relaxed=True))
        self._count(len(cube), derivatives)
        with self.evaluator.runner.interrupts.allowed():
            ((_, scores),) = self._dispatcher.run([partial(score, self.problem, points, feedback)])
        if isinstance(scores, LostTask):
            scores = lost_scores(self.problem, points, feedback, scores.reason)
        self._last_failure = next(iter(scores.failures.values()), self._last_failure)
        return ResponseSamples.unpack(scores.feedback)

    def __call__(self, cube: Floats) -> tuple[Complexes, Callable[[], Complexes]]:
        samples = self.samples(cube[None])[0]
        return samples, lambda: self.samples(cube[None], derivatives=True)[0].reshape(-1, len(samples))[1:]

    def search(self) -> Floats | None:
        """Search the coarse device globally, in a run of its own, and return its best design."""
        real, count = self.evaluator, self._count

        class CountingEvaluator(Evaluator):
            def solve(self, cube: Floats, feedback: Feedback = NO_FEEDBACK, relaxed: bool = False) -> Scores:
                count(int(min(len(cube), max(self.budget.remaining, 0))), feedback.derivatives)
                return super().solve(cube, feedback, relaxed)

        seconds = real.settings.time and _TIME_SHARE * real.settings.time
        settings = real.settings.replaced({"trials": _TRIALS_PER_VARIABLE * real.space.size, "time": seconds})
        with (
            tempfile.TemporaryDirectory(prefix="wavefit-coarse-") as folder,
            closing(CountingEvaluator(self.problem, settings, self._dispatcher, Path(folder))) as evaluator,
            suppress(Stop, RunError),
        ):
            evaluator.runner.interrupts = real.runner.interrupts
            self._general_search(evaluator, False)
        self._last_failure = evaluator.log.first_failure or self._last_failure
        return next((trial.cube for trial in evaluator.ranking.contenders()), None)

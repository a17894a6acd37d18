"""Searches an expensive solver in phases: by its coarse model, locally by kriging, then globally."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing

import numpy as np

from ....forward.core.spec import Floats
from ....objectives.problem import Problem
from ....objectives.synthesis.coarse_matrix import MatrixTarget
from ..evaluator import Evaluator
from ..numerics.program import Rank
from ..stopping import MET, StopReason
from ..surrogate import SurrogateSearch
from .coarse import CoarseModel, CoarseModelError, GeneralSearch
from .history import SolveHistory
from .kriging_search import FIRST_RADIUS, KrigingSearch
from .matrix_steering import MatrixSteering
from .output_search import OutputSearch
from .response import has_response
from .space_mapping import SpaceMapping

# A local model cannot help in a discrete space that has no start and at most this many designs.
_SMALL_SPACE = 1000
# If space mapping is abandoned, its best design is searched before the user's start only if it has at most
# this share of the start's violation. Otherwise it may lie in a poorer valley.
_MAPPED_LEAD = 0.15


def suits_response_models(problem: Problem) -> bool:
    """Whether the solver is expensive and lacks derivatives, and a coarse or a local model can help."""
    space = problem.space
    is_small = 0 < math.prod(space.levels.tolist()) <= _SMALL_SPACE
    # A descent keeps its choices, and the middle of a list of choices is no better than any other.
    has_no_middle = any(variable.options for variable in space.variables) and not has_response(problem)
    can_model = problem.coarse is not None or space.has_start() or not (is_small or has_no_middle)
    return problem.traits.is_costly and not problem.differentiable and can_model


def search_in_few_solves(evaluator: Evaluator, thorough: bool, general_search: GeneralSearch) -> StopReason:
    """`general_search` searches the coarse model, and follows space mapping if kriging does not suit."""
    problem = evaluator.problem
    history = SolveHistory(evaluator, backoff=0.0, stops_when_met=not thorough and not problem.objectives)
    if history.stops_when_met and history.best is not None and history.ranks[history.best].violation == 0:
        return MET
    needs_start = history.best is None
    if problem.coarse is not None:
        try:
            _follow_coarse_model(history, general_search)
            needs_start = False
        except CoarseModelError as reason:
            evaluator.warnings.append(
                f"the coarse model was set aside after {evaluator.log.trials} real solves: {reason}"
            )
    if not suits_response_models(problem):
        return general_search(evaluator, thorough)
    centres = [mapped := history.best]
    starts = evaluator.starts()
    if not starts and not has_response(problem):
        # Single numbers are smooth enough that a descent from the middle usually beats a first sample.
        starts = [evaluator.space.start()]
    if needs_start and starts and (start := history.solve_near(starts[0])) is not None:
        ranks = history.ranks
        is_ahead = mapped is not None and ranks[mapped].violation <= _MAPPED_LEAD * ranks[start].violation
        centres = [mapped, start] if is_ahead else [start, mapped]
    return descend_and_explore(history, centres, FIRST_RADIUS)


def _follow_coarse_model(history: SolveHistory, general_search: GeneralSearch) -> None:
    if isinstance(target := history.evaluator.problem.coarse, MatrixTarget):
        MatrixSteering(history, target).run()
    else:
        with closing(CoarseModel(history.evaluator, general_search)) as coarse:
            SpaceMapping(history, coarse).run()


def descend_and_explore(history: SolveHistory, centres: list[int | None], radius: float) -> StopReason:
    """Search locally from each of these rows of the history, and then globally."""
    evaluator, rows = history.evaluator, []
    # The number of workers changes the search only if the user has given it a place to begin.
    has_beginning = evaluator.space.has_start() or evaluator.problem.coarse is not None
    batch = evaluator.settings.batch or (evaluator.earlier.first_workers if has_beginning else 1)
    for centre in dict.fromkeys(centres):
        if centre is not None:
            rows += [centre, _descend(history, centre, batch, radius)]
    search = _GlobalSearch(history, batch)
    search.starts, search.minima = list(history.cube[rows[::2]]), list(history.cube[rows[1::2]])
    # The history itself ends the search, by raising Stop, once the limits are met.
    return search.run(seeds=history.cube[:0], stop_when_met=False)


def _descend(history: SolveHistory, centre: int, batch: int, radius: float) -> int:
    """Search locally from a row of the history, and return the row that was reached."""
    search = KrigingSearch if has_response(history.evaluator.problem) else OutputSearch
    return search(history, centre, batch, radius).run()


class _GlobalSearch(SurrogateSearch):
    """A SurrogateSearch that knows every solve in the history, and uses kriging for its local searches."""

    def __init__(self, history: SolveHistory, kriging_batch: int) -> None:
        super().__init__(history.evaluator, history.goals.program)
        self.history, self._kriging_batch, self._rows_seen = history, kriging_batch, 0
        self.add(self._new_solves())

    def solve_new(self, cube: Floats) -> Iterable[tuple[Floats, Floats]]:
        self.history.solve(cube)
        return self._new_solves()

    def _new_solves(self) -> Iterable[tuple[Floats, Floats]]:
        """The history's rows since the last call, or all of them if it has changed its frequency grid."""
        history = self.history
        if self.program is not history.goals.program:
            self.program, self._rows_seen = history.goals.program, 0
            self.keep([])
        rows = [row for row in range(self._rows_seen, len(history.cube)) if history.exact[row]]
        cube, self._rows_seen = history.cube[rows], len(history.cube)
        if not rows:
            return []
        values = history.goals.values(cube, np.array([history.samples[row] for row in rows]))
        return zip(cube, values, strict=True)

    def local_search(self, start: Floats, is_enough: Callable[[Rank], bool]) -> Floats:
        row = self.history.row_of(start)
        if row is None or not self.grid.free.all():
            return super().local_search(start, is_enough)
        end = _descend(self.history, row, self._kriging_batch, FIRST_RADIUS)
        self.add(self._new_solves())
        return self.history.cube[end]

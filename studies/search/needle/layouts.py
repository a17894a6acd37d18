"""Solves and optimises part sequences of any length, as points of a few padded studies.

A padded study has a fixed number of places, each with a variable for the kind of part and one for its size. A
shorter sequence leaves its last places at size 0, so sequences of different lengths can share one batch.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....forward.core.spec import Array, Floats
from ....objectives.parsing.variables import Space
from ....objectives.problem import Problem
from ....objectives.problem.evaluation import Evaluation
from ....objectives.synthesis.growth import GrowingStructures, PartSequence
from ...study import Study
from ..evaluator import Evaluator
from ..local.merit import Merit, Scalarisation
from ..local.polish import ConstraintFunctions, program_of
from ..numerics.descent import IndefiniteStepRule, Quadratic, Schedule, descend
from ..numerics.program import unit_box
from ..numerics.sqp import sqp
from ..ranking import Ranking, Trial, trial_at
from ..scores import Feedback

# The numbers of places of the padded studies. An empty place costs as much to solve as a part, and building a
# further study costs as much as a generation of descents.
_PADDED_LENGTHS = (6, 12, 18, 24, 32, 40, 50, 64, 80, 100, 125, 160)
# A size ranges over about a wavelength, so a longer first step would leave the basin of a new needle.
_STEP_RULE = IndefiniteStepRule(first_radius=0.05)
_POLISH_TOLERANCE = 1e-7


class SequenceLayout:
    """Converts between part sequences and the unit cube of one study.

    `kinds`, `sizes` and `user_variables` list the columns of the parts' kinds, of their sizes, and of the
    user's own variables.
    """

    def __init__(self, study: Study, growth: GrowingStructures) -> None:
        self.study, self.growth, self.space = study, growth, study.problem.space
        column = {name: index for index, name in enumerate(study.problem.names)}
        names = [pair for pair in map(growth.variable_names, range(growth.max_parts)) if pair[0] in column]
        self.kinds = [column[kind] for kind, _ in names]
        self._sized_places = [place for place, (_, size) in enumerate(names) if size in column]
        self.sizes = [column[size] for _, size in names if size in column]
        self.user_variables = sorted(set(column.values()) - {*self.kinds, *self.sizes})
        # An empty place holds a kind of part that vanishes at size 0.
        self._padding = next(filter(growth.has_size, range(len(growth.options))), -1)

    def to_cube(self, sequences: Sequence[PartSequence]) -> Floats:
        space, cube = self.space, np.zeros((len(sequences), self.space.size))
        kinds, sizes = (
            np.full((len(cube), len(self.kinds)), self._padding),
            np.zeros((len(cube), len(self.kinds))),
        )
        for row, each in enumerate(sequences):
            kinds[row, : len(each.kinds)], sizes[row, : len(each.kinds)] = each.kinds, each.sizes
        cube[:, self.kinds] = (kinds + 0.5) / len(self.growth.options)
        cube[:, self.sizes] = (sizes[:, self._sized_places] - space.low[self.sizes]) / space.width[self.sizes]
        cube[:, self.user_variables] = [each.user_variables for each in sequences]
        return np.clip(cube, 0, 1)

    def to_sequences(self, cube: Floats) -> list[PartSequence]:
        """The sequences include their empty places."""
        kinds = (cube[:, self.kinds] * len(self.growth.options)).astype(int)
        sizes: Array = np.zeros(kinds.shape)
        sizes[:, self._sized_places] = (self.space.low + cube * self.space.width)[:, self.sizes]
        rows = zip(kinds.tolist(), sizes.tolist(), cube[:, self.user_variables].tolist(), strict=True)
        return [PartSequence(*map(tuple, row)) for row in rows]

    def to_tidy_sequences(self, cube: Floats) -> list[PartSequence]:
        """The sequences have no empty places, and only sizes that are allowed."""
        return [self.growth.clean_up(each) for each in self.to_sequences(cube)]

    def sizes_up_to(self, cube: Floats, size: float) -> Array:
        """Flag the entries of a padded study's `cube` that are sizes of at most `size`."""
        return np.isin(np.arange(self.space.size), self.sizes) & (
            cube * self.space.width <= size * (1 + 1e-9)
        )


class SolvedSequence(NamedTuple):
    """A sequence, its trial, and the problem of the padded study in which that trial was made."""

    sequence: PartSequence
    trial: Trial
    problem: Problem


class _RestrictedMerit(Feedback):
    """Restricts the merit's derivatives to `columns`. Kinds of part are discrete, so have no gradient."""

    derivatives = True

    def __init__(self, merit: Merit, space: Space, columns: Array) -> None:
        self.merit, self.columns, self.space = merit, columns, Space([space.variables[at] for at in columns])

    def __call__(self, problem: Problem, points: Floats, evaluation: Evaluation) -> Floats:
        def restrict(jacobian: Array | None) -> Array | None:
            return None if jacobian is None else jacobian[:, self.columns]

        problem = copy.copy(problem)
        problem.space = self.space
        terms = [replace(term, jacobian=restrict(term.jacobian)) for term in evaluation.terms]
        return self.merit(
            problem, points, replace(evaluation, terms=terms, gap_jacobian=restrict(evaluation.gap_jacobian))
        )


class PaddedStudies:
    """Switches the evaluator to the smallest padded study that holds a batch. `layout` is that study's."""

    def __init__(self, study: Study, growth: GrowingStructures, evaluator: Evaluator) -> None:
        self.study, self.growth, self.evaluator = study, growth, evaluator
        self._built: dict[int, tuple[SequenceLayout, Ranking]] = {}
        self._switch_to(parts=1)

    def _switch_to(self, parts: int) -> None:
        count = min(
            next((count for count in _PADDED_LENGTHS if count >= parts), parts), self.growth.max_parts
        )
        if count not in self._built:
            study = self.study.study_of(self.growth.padded_structure(count))
            problem = study.problem.with_round_trip_delay(self.growth.round_trip_delay(count))
            self._built[count] = SequenceLayout(study, self.growth), Ranking(problem, pareto=False)
        self.layout, ranking = self._built[count]
        self.evaluator.switch_structure(ranking, self.layout.study.structure.labels)

    def _place(self, sequences: Sequence[PartSequence]) -> Floats:
        """Switch to a study that holds all these sequences, and return their points in it."""
        self._switch_to(max(len(each.kinds) for each in sequences))
        return self.layout.to_cube(sequences)

    def leaders(self) -> list[SolvedSequence]:
        """The best trial of each padded study. Its sequence is tidied, so may differ from what was solved."""
        return [
            SolvedSequence(layout.to_tidy_sequences(best.cube[None])[0], best, ranking.problem)
            for layout, ranking in self._built.values()
            if (best := ranking.best)
        ]

    def merits(self, sequences: Sequence[PartSequence], merit: Merit) -> Floats:
        return self.evaluator.solve(self._place(sequences), merit).feedback[:, 0]

    def solve(self, sequences: Sequence[PartSequence], merit: Merit) -> tuple[list[SolvedSequence], Floats]:
        """Return the trials of these sequences as well as their merits."""
        cube, evaluator = self._place(sequences), self.evaluator
        scores, first = evaluator.solve(cube, merit), evaluator.budget.asked + 1 - len(cube)
        solved = [
            SolvedSequence(each, trial_at(scores, row, first + row, cube), evaluator.problem)
            for row, each in enumerate(sequences)
        ]
        return solved, scores.feedback[:, 0]

    def descend(
        self, sequences: Sequence[PartSequence], merit: Merit, schedule: Schedule, exempt: int, count: int
    ) -> list[PartSequence]:
        """Optimise the sizes, and return the best `count` results. No halving stops the first `exempt`.

        A part may shrink until it vanishes. If one ends below the smallest allowed size, it is set to that
        size and held there during a second, brief descent.
        """
        cube, layout, min_size = self._place(sequences), self.layout, self.growth.min_size
        cube, value = self._descend_above(0.0, cube, merit, schedule, exempt)
        cube = cube[np.argsort(value, kind="stable")[:count]]
        found = layout.to_tidy_sequences(cube)
        is_too_small = layout.sizes_up_to(cube, min_size * (1 - 1e-6)) & ~layout.sizes_up_to(cube, 0.0)
        if len(rows := np.flatnonzero(is_too_small.any(axis=1))):
            brief = Schedule(schedule.steps // 3, survivors=len(rows), tolerance=schedule.tolerance)
            cube, _ = self._descend_above(
                min_size, layout.to_cube([found[row] for row in rows]), merit, brief
            )
            for row, each in zip(rows, layout.to_tidy_sequences(cube), strict=True):
                found[row] = each
        return found

    def _descend_above(
        self, size: float, cube: Floats, merit: Merit, schedule: Schedule, exempt: int = 0
    ) -> tuple[Floats, Floats]:
        """Descend from each point, with its sizes of at most `size` held fixed."""
        evaluator, frozen = self.evaluator, self.layout.sizes_up_to(cube, size)
        if not len(columns := np.flatnonzero(evaluator.space.smooth & ~frozen.all(axis=0))):
            return cube, evaluator.solve(cube, replace(merit, derivatives=False)).feedback[:, 0]
        restricted = _RestrictedMerit(merit, evaluator.space, columns)

        def evaluate(points: Floats) -> Quadratic:
            return Merit.unpack(evaluator.solve(points, restricted, relaxed=True).feedback, len(columns))

        return descend(evaluate, cube, frozen, _STEP_RULE, schedule, exempt=exempt, columns=columns)

    def polish(self, sequence: PartSequence, steps: int) -> PartSequence:
        """Optimise the sizes on the exact goals by SQP, with none below the smallest allowed size."""
        (cube,), layout, problem = self._place([sequence]), self.layout, self.evaluator.problem
        if not (free := layout.space.smooth & ~layout.sizes_up_to(cube, 0.0)).any():
            return sequence
        box = unit_box(len(cube))
        box[0, layout.sizes] = self.growth.min_size / layout.space.width[layout.sizes]
        model = ConstraintFunctions(derivatives=True).model(self.evaluator, free, relaxed=True)
        best, _ = sqp(
            program_of(problem, Scalarisation.plain(problem)),
            model,
            cube,
            free,
            box,
            steps,
            _POLISH_TOLERANCE,
        )
        return layout.to_tidy_sequences(best[None])[0]

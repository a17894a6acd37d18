"""Chains of any length as points of a few roomy studies, so that different ones share a batch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....forward.core.spec import Array, Floats
from ....objectives.problem import Problem
from ....objectives.synthesis.growth import Growth, PartSequence
from ...study import Study
from ..evaluator import Evaluator
from ..local.descent import Pace
from ..local.merit import Merit, Scalarisation
from ..local.polish import Pieces, Programme, piece_model
from ..ranking import Ranking, Trial, trial_at
from .descent import descend

# An empty place costs as much as a part, and a further study as much as a round of descents.
_COUNTS = (6, 12, 18, 24, 32, 40, 50, 64, 80, 100, 125, 160)


class Layout:
    """Where a study's cube holds a chain."""

    def __init__(self, study: Study, growth: Growth) -> None:
        self.study, self.growth, self.space = study, growth, study.problem.space
        column = {name: index for index, name in enumerate(study.problem.names)}
        names = [pair for pair in map(growth.names, range(growth.most)) if pair[0] in column]
        self.kinds = [column[kind] for kind, _ in names]
        self.sized = [place for place, (_, size) in enumerate(names) if size in column]
        self.sizes = [column[names[place][1]] for place in self.sized]
        self.rest = sorted(set(column.values()) - {*self.kinds, *self.sizes})
        self._filler = next((kind for kind in range(len(growth.options)) if growth.has_size(kind)), -1)

    def cube(self, chains: Sequence[PartSequence]) -> Floats:
        space, cube = self.space, np.zeros((len(chains), self.space.size))
        kinds, sizes = (
            np.full((len(chains), len(self.kinds)), self._filler),
            np.zeros_like(cube[:, self.kinds]),
        )
        for row, chain in enumerate(chains):
            kinds[row, : len(chain.kinds)], sizes[row, : len(chain.kinds)] = chain.kinds, chain.sizes
        cube[:, self.kinds] = (kinds + 0.5) / len(self.growth.options)
        cube[:, self.sizes] = (sizes[:, self.sized] - space.low[self.sizes]) / space.width[self.sizes]
        cube[:, self.rest] = [chain.rest for chain in chains]
        return np.clip(cube, 0, 1)

    def chains(self, cube: Floats) -> list[PartSequence]:
        """With their empty places."""
        kinds = (cube[:, self.kinds] * len(self.growth.options)).astype(int)
        sizes: Array = np.zeros(kinds.shape)
        sizes[:, self.sized] = self.space.low[self.sizes] + cube[:, self.sizes] * self.space.width[self.sizes]
        rows = zip(kinds.tolist(), sizes.tolist(), cube[:, self.rest].tolist(), strict=True)
        return [PartSequence(tuple(own), tuple(size), tuple(rest)) for own, size, rest in rows]


class Solved(NamedTuple):
    """A chain, and its trial on the problem of some room."""

    chain: PartSequence
    trial: Trial
    problem: Problem


class Rooms:
    def __init__(self, study: Study, growth: Growth, evaluator: Evaluator) -> None:
        self.study, self.growth, self.evaluator = study, growth, evaluator
        self._built: dict[int, tuple[Layout, Ranking]] = {}
        self.layout = self.enter(1)

    def enter(self, parts: int) -> Layout:
        count = min(next((count for count in _COUNTS if count >= parts), parts), self.growth.most)
        if count not in self._built:
            study = self.study.study_of(self.growth.padded(count))
            self._built[count] = (
                Layout(study, self.growth),
                Ranking(study.problem.with_round_trip_delay(self.growth.round_trip_delay(count)), False),
            )
        self.layout, ranking = self._built[count]
        if ranking is not self.evaluator.ranking:
            self.evaluator.switch_structure(ranking, self.layout.study.structure.labels)
        return self.layout

    def _cube(self, chains: Sequence[PartSequence]) -> Floats:
        return self.enter(max(len(chain.kinds) for chain in chains)).cube(chains)

    def _tidied(self, cube: Floats) -> list[PartSequence]:
        return [self.growth.tidied(chain) for chain in self.layout.chains(cube)]

    def leaders(self) -> list[Solved]:
        """The best trial of each room. Tidying may have changed its chain."""
        return [
            Solved(self.growth.tidied(layout.chains(best.cube[None])[0]), best, ranking.problem)
            for layout, ranking in self._built.values()
            if (best := ranking.best)
        ]

    def merits(self, chains: Sequence[PartSequence], merit: Merit) -> Floats:
        return self.evaluator.solve(self._cube(chains), merit).feedback[:, 0]

    def solved(self, chains: Sequence[PartSequence], merit: Merit) -> tuple[list[Solved], Floats]:
        cube, evaluator = self._cube(chains), self.evaluator
        scores = evaluator.solve(cube, merit)
        first = evaluator.budget.asked + 1 - len(chains)
        trials = (trial_at(scores, row, first + row, cube) for row in range(len(chains)))
        found = [Solved(chain, trial, evaluator.problem) for chain, trial in zip(chains, trials, strict=True)]
        return found, scores.feedback[:, 0]

    def _held(self, cube: Floats, least: float) -> Array:
        """Flags the sizes that are no larger than `least`."""
        held, sizes = np.zeros(cube.shape, dtype=bool), self.layout.sizes
        held[:, sizes] = cube[:, sizes] * self.layout.space.width[sizes] <= least * (1 + 1e-9)
        return held

    def descended(
        self, chains: Sequence[PartSequence], merit: Merit, pace: Pace, exempt: int, kept: int
    ) -> list[PartSequence]:
        """The best `kept` ends. A part may vanish; one that ends too small is held at the least."""
        cube = self._cube(chains)
        cube, value = descend(self.evaluator, cube, merit, pace, self._held(cube, 0.0), exempt)
        cube = cube[np.argsort(value, kind="stable")[:kept]]
        found, least = self._tidied(cube), self.growth.least
        moved = self._held(cube, least * (1 - 1e-6)) & ~self._held(cube, 0.0)
        if len(rows := np.flatnonzero(moved.any(axis=1))):
            cube = self.layout.cube([found[row] for row in rows])
            brief = Pace(pace.steps // 3, survivors=len(rows), tolerance=pace.tolerance)
            cube = descend(self.evaluator, cube, merit, brief, self._held(cube, least))[0]
            for row, chain in zip(rows, self._tidied(cube), strict=True):
                found[row] = chain
        return found

    def polished(self, chain: PartSequence, steps: int) -> PartSequence:
        """On the true goals, with every part kept."""
        cube, evaluator, layout = self._cube([chain]), self.evaluator, self.layout
        free = layout.space.smooth & ~self._held(cube, 0.0)[0]
        if not free.any():
            return chain
        box = np.array([np.zeros(len(free)), np.ones(len(free))])
        box[0, layout.sizes] = self.growth.least / layout.space.width[layout.sizes]
        pieces = Pieces(evaluator.problem, derivatives=True)
        model = piece_model(lambda cube: evaluator.solve(cube, pieces, relaxed=True).feedback, pieces, free)
        best, _ = Programme(pieces, Scalarisation.plain(evaluator.problem)).improve(
            model, cube[0], free, box, steps, 1e-7
        )
        return self._tidied(best[None])[0]

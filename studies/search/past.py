"""What the earlier legs of a run have found, so that a new one goes on from there and repeats nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...forward.spec import Array, Floats
from ...objectives.language.variables import Space
from ...objectives.problem import Problem
from ..inputs.settings import SearchSettings
from ..store import journal
from ..store.journal import RELAXED, SECONDS, STAGE, TRIAL
from ..store.legs import Leg
from .columns import JournalColumns
from .ranking import Ranking, Trial, distinct
from .replay import table_scores

_STARTS = 4
# Of the cube: near enough to keep a narrow filter tuned, yet another design than the one that is known.
_ASIDE = 1e-4
# The curve of improvements is rebuilt to this share of the trials so far.
_CURVE_STEP = 0.02


@dataclass
class Legacy:
    """Of one structure. `ranking` holds the trials with which the legs began, `finished` the later stages'.

    `starts` lie beside the best of them.
    """

    ranking: Ranking | None = None
    finished: list[Trial] = field(default_factory=list)
    incumbent: Trial | None = None
    starts: list[Floats] = field(default_factory=list)

    def hand_over(self, heir: Ranking) -> None:
        """Once, when the method has chosen its first model and grid, which are those of every leg."""
        if ranking := self.ranking:
            heir.leaders, heir.earlier, heir.front = ranking.leaders, self.finished, ranking.front
            heir.curve += [] if heir.curve else ranking.curve
            self.ranking = None


class Past:
    """The trials up to `last`, which is 0 on a run's first leg."""

    def __init__(self, folder: Path, legs: Sequence[Leg]) -> None:
        self.folder, self.legs = folder, legs
        self.last = legs[-1].after if legs else 0
        self.trials, self.seconds = 0, 0.0
        self.failures: list[str] = []
        for rows in journal.read_rows(folder) if self.last else ():
            is_past = rows.numbers[:, TRIAL] <= self.last
            self.trials += int(is_past.sum())
            self.seconds = float(rows.numbers[is_past, SECONDS].max(initial=self.seconds))
            self.failures += [reason for row, reason in rows.failures.items() if is_past[row]]

    def settings(self, first: SearchSettings) -> SearchSettings:
        """This leg's budget, and a seed of its own."""
        if not self.legs:
            return first
        seed = int(np.random.SeedSequence([first.seed, self.last]).generate_state(1)[0])
        leg = self.legs[-1]
        return first.model_copy(
            update={"trials": leg.trials, "time": leg.time, "seed": seed if self.last else first.seed}
        )

    def tables(self, columns: JournalColumns, with_relaxed: bool = False) -> Iterator[Floats]:
        """Blocks of the designs that one structure has solved."""
        for rows in journal.read_rows(self.folder) if self.last else ():
            table = columns.own_rows(rows.numbers)
            yield table[(table[:, TRIAL] <= self.last) & ((table[:, RELAXED] == 0) | with_relaxed)]

    def is_untried(self, points: Floats, columns: JournalColumns) -> Array:
        size, tables = points.shape[1], self.tables(columns)
        tried = {point.tobytes() for table in tables for point in table_scores(table, size).points}
        return np.array([point.tobytes() not in tried for point in points])

    def legacy(
        self, problem: Problem, columns: JournalColumns, pareto: bool, rng: np.random.Generator
    ) -> Legacy:
        if not self.last:
            return Legacy()
        begun, finished, chosen = (Ranking(problem, pareto) for _ in range(3))
        ends, latest = [leg.after for leg in self.legs], (0, 0.0)
        first_stages: dict[int, float] = {}
        for table in self.tables(columns):
            legs = np.searchsorted(ends, table[:, TRIAL])
            for leg, stage in sorted(set(zip(legs.tolist(), table[:, STAGE].tolist(), strict=True))):
                rows = table[(legs == leg) & (table[:, STAGE] == stage)]
                if first_stages.setdefault(leg, stage) == stage:
                    _rank(rows, begun)
                    continue
                if (leg, stage) > latest:
                    latest = leg, stage
                    finished.restart(problem)
                _rank(rows, finished)
            _rank(table[table[:, TRIAL] == self.legs[-1].incumbent], chosen)
        later = [*chosen.leaders, *finished.contenders()]
        best = distinct([*later[:1], *begun.leaders], problem)[:_STARTS]
        starts = [_beside(trial.cube, problem.space, rng) for trial in best if problem.space.smooth.any()]
        return Legacy(begun, later, next(iter(later), begun.best), starts)


def _rank(table: Floats, ranking: Ranking) -> None:
    space, start = ranking.problem.space, 0
    while start < len(table):
        rows = table[start : start + 1 + int(_CURVE_STEP * table[start, TRIAL])]
        scores = table_scores(rows, space.size)
        ranking.add(scores, rows[:, TRIAL], space.to_cube(scores.points))
        start += len(rows)


def _beside(cube: Floats, space: Space, rng: np.random.Generator) -> Floats:
    move = _ASIDE * rng.uniform(0.5, 1, space.size) * space.continuous
    if not move.any():
        column = rng.choice(space.stepped)
        move[column] = space.cube_step(column)
    return cube + np.where(cube < 0.5, move, -move)

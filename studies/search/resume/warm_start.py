"""Starts a new run segment from the trials of the earlier ones.

`resume` with a larger budget begins a new segment. The method then starts afresh with another seed, close
to the best designs so far, and the earlier trials are read from the journal and ranked with the new ones.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ....forward.core.spec import Array, Floats
from ....objectives.parsing.variables import Space
from ....objectives.problem import Problem
from ...inputs.settings import SearchSettings
from ...store import journal, storage
from ...store.journal import RELAXED, SECONDS, STAGE, TRIAL
from ...store.segments import segments_of
from ..columns import JournalColumns
from ..ranking import Ranking, Trial, distinct_trials
from .replay import table_scores

_START_COUNT = 4
# A start is moved off a known design by this share of each range: little enough to keep a narrow filter
# tuned, but enough to make it a new design.
_START_OFFSET = 1e-4
# Earlier trials are ranked in blocks of this share of the trials before them, which sets the resolution of
# the rebuilt convergence curve.
_CURVE_STEP = 0.02


@dataclass
class WarmStart:
    """What the earlier segments found for one structure.

    ranking: the trials of each segment's first stage, which can be compared with the new segment's.
    later_stages: the best trials of the later stages, such as a polish on a finer grid.
    incumbent: the run's result so far.
    starts: points of the unit cube close to the best designs.
    """

    ranking: Ranking | None = None
    later_stages: list[Trial] = field(default_factory=list)
    incumbent: Trial | None = None
    starts: list[Floats] = field(default_factory=list)

    def copy_into(self, new: Ranking) -> None:
        """Put the earlier trials into the new segment's ranking. Only the first call does anything.

        Call it after the method has chosen its first model and grid, since that choice empties the ranking.
        """
        if ranking := self.ranking:
            new.leaders, new.earlier, new.front = ranking.leaders, self.later_stages, ranking.front
            if not new.curve:
                new.curve.extend(ranking.curve)
            self.ranking = None


class EarlierSegments:
    """The trials of a run up to number `last`, which is 0 in its first segment.

    `first_workers` is the number of workers with which the run began. A method that sizes its batches by
    the workers must use this one, or a run resumed with another number could not be replayed.
    """

    def __init__(self, folder: Path, settings: SearchSettings) -> None:
        record = storage.read_json(folder / storage.RUN) if (folder / storage.RUN).exists() else {}
        self.folder, self.segments = folder, segments_of(record)
        self.first_workers: int = record.get("settings", {}).get("workers", settings.workers)
        self.last = self.segments[-1].after if self.segments else 0
        self.trials, self.seconds = 0, 0.0
        self.failures: list[str] = []
        for rows in self.rows():
            is_earlier = rows.numbers[:, TRIAL] <= self.last
            self.trials += int(is_earlier.sum())
            self.seconds = float(rows.numbers[is_earlier, SECONDS].max(initial=self.seconds))
            self.failures += [reason for row, reason in rows.failures.items() if is_earlier[row]]

    def rows(self) -> Iterator[journal.Rows]:
        """The journal in blocks, or nothing in a run's first segment."""
        return journal.read_rows(self.folder) if self.last else iter(())

    def settings(self, first: SearchSettings) -> SearchSettings:
        """The run's first settings, with the present segment's budget and a seed of its own."""
        if not self.segments:
            return first
        seed = int(np.random.SeedSequence([first.seed, self.last]).generate_state(1)[0])
        segment = self.segments[-1]
        return first.model_copy(
            update={"trials": segment.trials, "time": segment.time, "seed": seed if self.last else first.seed}
        )

    def tables(self, columns: JournalColumns, with_relaxed: bool = False) -> Iterator[Floats]:
        """Blocks of the journal rows that belong to one structure."""
        for rows in self.rows():
            table = columns.own_rows(rows.numbers)
            yield table[(table[:, TRIAL] <= self.last) & ((table[:, RELAXED] == 0) | with_relaxed)]

    def trials_of(self, problem: Problem, labels: Mapping[str, float], names: tuple[str, ...]) -> int:
        """How many trials were made of one structure. `names` are the journal's variable columns."""
        return sum(map(len, self.tables(JournalColumns(names, problem.names, labels), with_relaxed=True)))

    def is_untried(self, points: Floats, columns: JournalColumns) -> Array:
        size, tables = points.shape[1], self.tables(columns)
        tried = {point.tobytes() for table in tables for point in table_scores(table, size).points}
        return np.array([point.tobytes() not in tried for point in points])

    def warm_start(
        self, problem: Problem, columns: JournalColumns, pareto: bool, rng: np.random.Generator
    ) -> WarmStart:
        if not self.last:
            return WarmStart()
        first_stage, later_stages, result = (Ranking(problem, pareto) for _ in range(3))
        boundaries, latest = [segment.after for segment in self.segments], (0, 0.0)
        first_stage_of: dict[int, float] = {}
        for table in self.tables(columns):
            segments = np.searchsorted(boundaries, table[:, TRIAL])
            for segment, stage in sorted(set(zip(segments.tolist(), table[:, STAGE].tolist(), strict=True))):
                rows = table[(segments == segment) & (table[:, STAGE] == stage)]
                if first_stage_of.setdefault(segment, stage) == stage:
                    _rank(rows, first_stage)
                    continue
                if (segment, stage) > latest:
                    latest = segment, stage
                    later_stages.restart(problem)
                _rank(rows, later_stages)
            _rank(table[table[:, TRIAL] == self.segments[-1].incumbent], result)
        later = [*result.leaders, *later_stages.contenders()]
        best = distinct_trials([*later[:1], *first_stage.leaders], problem)[:_START_COUNT]
        starts = [_near(trial.cube, problem.space, rng) for trial in best if problem.space.smooth.any()]
        return WarmStart(first_stage, later, next(iter(later), first_stage.best), starts)


def _rank(table: Floats, ranking: Ranking) -> None:
    space, start = ranking.problem.space, 0
    while start < len(table):
        rows = table[start : start + 1 + int(_CURVE_STEP * table[start, TRIAL])]
        scores = table_scores(rows, space.size)
        ranking.add(scores, rows[:, TRIAL], space.to_cube(scores.points))
        start += len(rows)


def _near(cube: Floats, space: Space, rng: np.random.Generator) -> Floats:
    """A point just off `cube`, towards the middle. With no continuous variable, it is one step away."""
    move = _START_OFFSET * rng.uniform(0.5, 1, space.size) * space.continuous
    if not move.any():
        column = rng.choice(space.stepped)
        move[column] = space.cube_step(column)
    return cube + np.where(cube < 0.5, move, -move)

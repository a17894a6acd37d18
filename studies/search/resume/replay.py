"""Replays the journal of a resumed run, so that the search repeats its steps without solving them.

No optimiser's state is ever saved. The method starts again with the same seed, and so asks for the same
points as before. Each batch is answered from the journal until that ends, or until the points differ.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ....forward.core.spec import Array, Floats
from ...store import journal
from ...store.feedback_file import JournalEntry, ReplayReader
from ..budget import Budget
from ..ranking import Ranking
from ..scores import Scores
from ..trial_log import TrialLog

DIVERGED = (
    "the search could not retrace its journal, as happens after a time limit or a change of versions "
    "or machine; it kept every trial and went on from there"
)


@dataclass
class JournalledBatch:
    """What the journal holds of one batch of points. Both mappings are keyed by position in the batch."""

    entries: dict[int, JournalEntry] = field(default_factory=dict)
    feedback: dict[int, Floats] = field(default_factory=dict)

    def matches(self, points: Floats) -> bool:
        columns = slice(len(journal.FIXED_COLUMNS), len(journal.FIXED_COLUMNS) + points.shape[1])
        return all(np.array_equal(row[columns], points[at]) for at, (row, _) in self.entries.items())

    def lacks(self, rows: Array) -> Array:
        return ~np.isin(rows, list(self.entries)) if self.entries else np.ones(len(rows), dtype=bool)

    def scores(self, rows: Array, size: int, needs_feedback: bool) -> Scores | None:
        """The scores of these rows, or None if the journal lacks any of them. `size` counts the variables."""
        if self.lacks(rows).any() or (needs_feedback and not self.feedback.keys() >= set(rows.tolist())):
            return None
        entries = [self.entries[at] for at in rows.tolist()]
        return replace(
            table_scores(np.array([row for row, _ in entries]), size),
            feedback=np.array([self.feedback[at] if needs_feedback else [] for at in rows.tolist()]),
            failures={at: failure for at, (_, failure) in enumerate(entries) if failure},
        )


class Replay:
    """Replays the trials after number `after`. It counts them in the log, and moves the budget's clock."""

    def __init__(self, log: TrialLog, budget: Budget, after: int) -> None:
        self._log, self._budget = log, budget
        self._reader: ReplayReader | None = ReplayReader(log.folder, after)
        self.has_diverged = False

    def end_if_exhausted(self, ranking: Ranking) -> None:
        if self._reader and not self._reader.has_more():
            self.end(ranking)

    def take(self, points: Floats, ranking: Ranking) -> JournalledBatch:
        """What the journal holds of the next batch. The replay ends if it holds other points."""
        if not self._reader:
            return JournalledBatch()
        taken, feedback = self._reader.take(self._budget.asked + 1, len(points))
        own = {at: read for at, entry in taken.items() if (read := self._log.columns.read(entry))}
        batch = JournalledBatch(own, feedback)
        if len(own) < len(taken) or not batch.matches(points):
            self.has_diverged = True
            self.end(ranking, taken.values())
            self._budget.check_trials(len(points))
            return JournalledBatch()
        self._count(list(taken.values()))
        if len(own) < len(points):
            self.end_if_exhausted(ranking)
        return batch

    def end(self, ranking: Ranking, taken: Iterable[JournalEntry] = ()) -> None:
        """Count and rank the journalled trials that the search did not ask for again, and start the clock."""
        if not self._reader:
            return
        space = ranking.problem.space
        for row, failure in itertools.chain(taken, self._reader.rest()):
            self._count([(row, failure)])
            self._budget.asked = max(self._budget.asked, int(row[journal.TRIAL]))
            own = self._log.columns.read((row, failure))
            if own and not row[journal.RELAXED] and row[journal.STAGE] >= ranking.stage:
                scores = table_scores(own[0][None], space.size)
                ranking.add(scores, row[None, journal.TRIAL], space.to_cube(scores.points))
        self._reader = None
        self._budget.start_clock()

    def _count(self, entries: list[JournalEntry]) -> None:
        self._log.count(len(entries), [failure for _, failure in entries if failure])
        times = (float(row[journal.SECONDS]) for row, _ in entries)
        self._budget.replayed_seconds = max([self._budget.replayed_seconds, *times])


def table_scores(table: Floats, size: int) -> Scores:
    """Journal rows of a structure with `size` variables, as scores without feedback."""
    points, goals = np.hsplit(table[:, len(journal.FIXED_COLUMNS) :], [size])
    return Scores(points, table[:, journal.OBJECTIVE], table[:, journal.VIOLATION], goals, table[:, :0])

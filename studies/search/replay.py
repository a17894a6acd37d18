"""Answers a resumed search from its journal, so that it retraces its steps without solving them."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...forward.spec import Array, Floats
from ..store import journal
from ..store.replay import Entry
from .scores import Scores


@dataclass
class Recalled:
    """What the journal holds of one batch, by position in the batch."""

    entries: dict[int, Entry] = field(default_factory=dict)
    feedback: dict[int, Floats] = field(default_factory=dict)

    def retraces(self, points: Floats) -> bool:
        columns = slice(len(journal.FIXED_COLUMNS), len(journal.FIXED_COLUMNS) + points.shape[1])
        return all(np.array_equal(row[columns], points[at]) for at, (row, _) in self.entries.items())

    def lacks(self, rows: Array) -> Array:
        return ~np.isin(rows, list(self.entries)) if self.entries else rows >= 0

    def scores(self, rows: Array, size: int, needs_feedback: bool) -> Scores | None:
        """None unless every one of these rows is known."""
        wanted = rows.tolist() if self.entries else [-1]
        if not all(at in self.entries and (at in self.feedback or not needs_feedback) for at in wanted):
            return None
        feedback = np.array([self.feedback[at] if needs_feedback else [] for at in wanted])
        return journalled_scores([self.entries[at] for at in wanted], size, feedback)


def journalled_scores(entries: list[Entry], size: int, feedback: Floats) -> Scores:
    table = np.array([row for row, _ in entries])
    failures = {row: failure for row, (_, failure) in enumerate(entries) if failure}
    return replace(table_scores(table, size), feedback=feedback, failures=failures)


def table_scores(table: Floats, size: int) -> Scores:
    points, goals = np.hsplit(table[:, len(journal.FIXED_COLUMNS) :], [size])
    return Scores(points, table[:, journal.OBJECTIVE], table[:, journal.VIOLATION], goals, table[:, :0])

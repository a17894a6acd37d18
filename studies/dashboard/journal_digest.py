"""Follows a run's journal as it grows, and keeps the best trial, the convergence and the causes of failure.

Each row is read only once for the ranking, so a live page stays quick however long the journal is.
"""

import re
import threading
import time
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.goals.goal import UNSOLVABLE
from ...objectives.secrets import mask_secrets
from ..store import journal, journal_sampling
from ..store.journal import FIXED_COLUMNS, OBJECTIVE, RELAXED, STAGE, TRIAL, VIOLATION, Header

# One request reads the journal for this long at most. The next request continues from there.
_READ_SECONDS = 1.0
# A convergence curve that grows beyond this loses every other point.
_MAX_CURVE_POINTS = 600
# As many as a table of failures can usefully show.
_MAX_CAUSES, _TRIALS_PER_CAUSE = 30, 8


def values_of(header: Header, row: Floats) -> dict[str, Any]:
    """The variables of a journal row by name. Those that the trial's structure lacks are left out."""
    cells = zip(header.variables, row[len(FIXED_COLUMNS) :].tolist(), strict=False)
    return {n: header.options[n][int(v)] if n in header.options else v for n, v in cells if not np.isnan(v)}


def goals_of(header: Header, row: Floats) -> dict[str, float]:
    return dict(zip(header.goals, row[header.width - len(header.goals) :].tolist(), strict=True))


def rank_rows(rows: Floats) -> Floats:
    """The journal rows that are buildable designs, best first.

    Trials of different stages were solved on different models or grids, so a later stage always comes first.
    """
    rows = rows[(rows[:, RELAXED] == 0) & (rows[:, VIOLATION] < UNSOLVABLE)]
    rows = rows[journal.rank_order(rows[:, OBJECTIVE], rows[:, VIOLATION])]
    return rows[np.argsort(-rows[:, STAGE], kind="stable")]


@dataclass
class FailureGroup:
    """Failed trials whose messages differ only in numbers and paths. `trials` holds the first few of them."""

    message: str
    count: int = 0
    trials: list[int] = field(default_factory=list)


class JournalDigest:
    """What has been read of one journal.

    best: the row of the best trial.
    curve: (trial, objective, violation) at each improvement, as in a result's `convergence`.
    count, seconds: the number of trials read, and the search's time at the last of them.
    is_behind: whether `catch_up` ran out of time before the end of the journal.
    """

    def __init__(self, folder: Path, header: Header) -> None:
        self._folder, self.header, self._lock = folder, header, threading.Lock()
        # The file offsets up to which rows have been ranked, and searched for failures.
        self._ranked_to = self._failures_to = 0
        self._failures: dict[str, FailureGroup] = {}
        self.best: Floats | None = None
        self.curve: list[tuple[float, float, float]] = []
        self.count, self.seconds, self.is_behind = 0, 0.0, False

    def catch_up(self) -> Self:
        """Read the rows that were added since the last call."""
        with self._lock:
            deadline, self.is_behind = time.monotonic() + _READ_SECONDS, False
            for rows in journal.read_rows(self._folder, self._ranked_to):
                if time.monotonic() > deadline:
                    self.is_behind = True
                    break
                # Each part adds at most one point to the curve. Improvements are rare late in a search.
                for part in np.array_split(
                    rows.numbers, min(len(rows.numbers), 8 if self.count > 5000 else 200)
                ):
                    self._update_best(part)
                self.count, self._ranked_to = self.count + len(rows.numbers), rows.end
                self.seconds = float(rows.numbers[-1, journal.SECONDS])
        return self

    def _update_best(self, rows: Floats) -> None:
        ranked = rank_rows(rows if self.best is None else np.vstack([self.best, rows]))
        if len(ranked) and (self.best is None or ranked[0, TRIAL] != self.best[TRIAL]):
            self.best = best = ranked[0]
            self.curve.append((best[TRIAL], best[OBJECTIVE], max(best[VIOLATION], 0.0)))
        if len(self.curve) > _MAX_CURVE_POINTS:
            self.curve = [*self.curve[:-1:2], self.curve[-1]]

    def failure_groups(self) -> list[FailureGroup]:
        """All the journal's failed trials by cause, the commonest cause first."""
        with self._lock:
            for rows in journal_sampling.failed_rows(self._folder, self.header, self._failures_to):
                for row, message in rows.failures.items():
                    # Paths are blanked too, because a failed command's message names that trial's own folder.
                    key = re.sub(r"\S*[\\/]\S+|[-+]?\d[\d.]*(e[-+]?\d+)?", "#", message)
                    if key not in self._failures and len(self._failures) >= _MAX_CAUSES:
                        key, message = "", "Other causes"
                    group = self._failures[key] = self._failures.get(key) or FailureGroup(
                        mask_secrets(message)
                    )
                    group.count += 1
                    if group.count <= _TRIALS_PER_CAUSE:
                        group.trials.append(int(rows.numbers[row, TRIAL]))
                self._failures_to = rows.end
            return sorted(self._failures.values(), key=lambda group: -group.count)


def digest_of(folder: Path) -> JournalDigest | None:
    """The digest of a run's journal, or None until it has one. A rewritten journal gets a new digest."""
    header = journal.read_header(folder)
    return _cached_digest(folder, header.revision) if header else None


@lru_cache(maxsize=32)
def _cached_digest(folder: Path, revision: int) -> JournalDigest:
    header = journal.read_header(folder)
    assert header is not None
    return JournalDigest(folder, header)

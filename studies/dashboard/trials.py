"""What a journal says of a search: its best trial so far, and why trials failed. Each row is read once."""

import re
import threading
import time
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.goals.goal import UNSOLVABLE
from ...objectives.secrets import masked
from ..store import journal, journal_sampling
from ..store.journal import FIXED_COLUMNS, OBJECTIVE, RELAXED, STAGE, TRIAL, VIOLATION, Header

# A request reads on for this long; the next one goes on from there.
_READ_SECONDS = 1.0
_CURVE_SIZE = 600
_MOST_CAUSES, _TRIALS_PER_CAUSE = 30, 8


def values_of(header: Header, row: Floats) -> dict[str, Any]:
    """A row's variables, without those that its structure lacks."""
    cells = zip(header.variables, row[len(FIXED_COLUMNS) :].tolist(), strict=False)
    return {n: header.options[n][int(v)] if n in header.options else v for n, v in cells if not np.isnan(v)}


def goals_of(header: Header, row: Floats) -> dict[str, float]:
    return dict(zip(header.goals, row[header.width - len(header.goals) :].tolist(), strict=True))


def ranked(numbers: Floats) -> Floats:
    """The rows that are designs, best first. Only the latest stage's can be compared, so they lead."""
    rows = numbers[(numbers[:, RELAXED] == 0) & (numbers[:, VIOLATION] < UNSOLVABLE)]
    keys = rows[:, VIOLATION], rows[:, OBJECTIVE], np.maximum(rows[:, VIOLATION], 0), -rows[:, STAGE]
    return rows[np.lexsort(keys)]


@dataclass
class Cause:
    """Failures whose messages differ only in their numbers."""

    message: str
    count: int = 0
    trials: list[int] = field(default_factory=list)


class Digest:
    """`curve` holds (trial, objective, violation) at each improvement, as a result's `convergence` does."""

    def __init__(self, folder: Path, header: Header) -> None:
        self._folder, self.header, self._lock = folder, header, threading.Lock()
        self._ranked_to = self._failures_to = 0
        self._causes: dict[str, Cause] = {}
        self.best: Floats | None = None
        self.curve: list[tuple[float, float, float]] = []
        self.count, self.seconds, self.is_behind = 0, 0.0, False

    def catch_up(self) -> "Digest":
        with self._lock:
            deadline, self.is_behind = time.monotonic() + _READ_SECONDS, False
            for rows in journal.read_rows(self._folder, self._ranked_to):
                if time.monotonic() > deadline:
                    self.is_behind = True
                    break
                for part in np.array_split(
                    rows.numbers, min(len(rows.numbers), 8 if self.count > 5000 else 200)
                ):
                    self._offer(part)
                self.count, self._ranked_to = self.count + len(rows.numbers), rows.end
                self.seconds = float(rows.numbers[-1, journal.SECONDS])
        return self

    def _offer(self, numbers: Floats) -> None:
        for best in ranked(numbers if self.best is None else np.vstack([self.best, numbers]))[:1]:
            if self.best is None or best[TRIAL] != self.best[TRIAL]:
                self.best = best
                self.curve.append((best[TRIAL], best[OBJECTIVE], max(best[VIOLATION], 0.0)))
        if len(self.curve) > _CURVE_SIZE:
            self.curve = [*self.curve[:-1:2], self.curve[-1]]

    def causes(self) -> list[Cause]:
        """The commonest first."""
        with self._lock:
            for rows in journal_sampling.failed_rows(self._folder, self.header, self._failures_to):
                for row, message in rows.failures.items():
                    # A failed command's message ends in the name of its own folder.
                    key = re.sub(r"\S*[\\/]\S+|[-+]?\d[\d.]*(e[-+]?\d+)?", "#", message)
                    if key not in self._causes and len(self._causes) >= _MOST_CAUSES:
                        key, message = "", "Other causes"
                    if key not in self._causes:
                        self._causes[key] = Cause(masked(message))
                    cause = self._causes[key]
                    cause.count += 1
                    cause.trials += [int(rows.numbers[row, TRIAL])] * (cause.count <= _TRIALS_PER_CAUSE)
                self._failures_to = rows.end
            return sorted(self._causes.values(), key=lambda cause: -cause.count)


def digest_of(folder: Path) -> Digest | None:
    """None until the run has a journal."""
    header = journal.read_header(folder)
    return _digest(folder, header.revision) if header else None


@lru_cache(maxsize=32)
def _digest(folder: Path, revision: int) -> Digest:
    header = journal.read_header(folder)
    assert header is not None
    return Digest(folder, header)

"""Stores each trial's feedback in `replay.bin`, and reads it back beside the journal for a resumed run.

Feedback is what an optimiser needs from a trial beyond the scores in the journal, such as gradients. Each
record (see `records`) holds the feedback of consecutive trials as a matrix of doubles, one row per trial. The
file is deleted when the run ends. On resuming, a trial whose feedback is missing is solved again, but is not
journalled again.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...forward.core.spec import Floats
from . import journal
from .records import Record, RecordFormat
from .storage import FEEDBACK, atomic_write

_FORMAT = RecordFormat("<QIII", item_bytes=8)  # first trial, rows, columns, CRC
# Once the file has this size, feedback is stored only for trials that take at least this long to solve.
_ALWAYS_STORED_BYTES, _MIN_SOLVE_SECONDS = 32 * 2**20, 1e-3

# A row of the journal, and the reason for the trial's failure or None.
JournalEntry = tuple[Floats, str | None]


class FeedbackWriter:
    """Appends to a run's feedback file, after cutting off any incomplete record."""

    def __init__(self, folder: Path) -> None:
        end = max((record.end for record in _FORMAT.read(folder / FEEDBACK)), default=0)
        self._file = (folder / FEEDBACK).open("ab")
        self._size = self._file.truncate(end)

    def append(self, first: int, feedback: Floats, seconds_each: float) -> None:
        """Store feedback of shape (trials, numbers) for the trials that start at number `first`."""
        if feedback.size and (self._size < _ALWAYS_STORED_BYTES or seconds_each >= _MIN_SOLVE_SECONDS):
            self._size += self._file.write(_pack(first, feedback))
            self._file.flush()

    def close(self) -> None:
        # On a full disk, closing would repeat the error that `append` has already raised.
        with suppress(OSError):
            self._file.close()


def _pack(first: int, feedback: Floats) -> bytes:
    return _FORMAT.pack(first, feedback.shape, np.ascontiguousarray(feedback, dtype="<f8").tobytes())


def truncate_feedback(folder: Path, last: int) -> None:
    """Remove the feedback of the trials after `last`, whose numbers will be reused."""
    with atomic_write(folder / FEEDBACK) as temporary, temporary.open("wb") as file:
        for record in _FORMAT.read(folder / FEEDBACK):
            if record.trial <= last:
                file.write(_pack(record.trial, _unpack(record)[: last - record.trial + 1]))


def _unpack(record: Record) -> Floats:
    return np.frombuffer(record.data, dtype="<f8").reshape(record.shape)


class ReplayReader:
    """Reads the journal and the feedback file in step with a resumed search, so that memory stays bounded.

    It relies on the journal's order: the trials of one batch may be in any order, but batches are in
    sequence.
    """

    def __init__(self, folder: Path, after: int = 0) -> None:
        """Trials up to number `after` belong to earlier run segments, and are skipped."""
        self._after = after
        # The resumed run appends to the journal, so reading must stop at its present end.
        self._offset, self._end = 0, (folder / journal.JOURNAL).stat().st_size
        self._blocks = journal.read_rows(folder)
        self._records = _FORMAT.read(folder / FEEDBACK)
        self._rows: dict[int, JournalEntry] = {}
        self._feedback: dict[int, Floats] = {}
        self._newest_row = self._newest_feedback = 0

    def _read_block(self) -> bool:
        """Buffer the next block of the journal. Returns False if there is none."""
        block = next(self._blocks, None) if self._offset < self._end else None
        if block is None:
            return False
        for index in np.flatnonzero(block.numbers[:, journal.TRIAL] > self._after).tolist():
            row = block.numbers[index]
            self._rows[int(row[journal.TRIAL])] = row, block.failures.get(index)
        self._newest_row = max(self._newest_row, int(block.numbers[:, journal.TRIAL].max()))
        self._offset = block.end
        return True

    def has_more(self) -> bool:
        while not self._rows and self._read_block():
            pass
        return bool(self._rows)

    def take(self, first: int, count: int) -> tuple[dict[int, JournalEntry], dict[int, Floats]]:
        """Return the journal rows and the feedback of `count` trials that start at number `first`.

        Both mappings are keyed by position in the batch, and leave out what was not stored.
        """
        last = first + count - 1
        while self._newest_row <= last and self._read_block():
            pass
        while self._newest_feedback <= last and (record := next(self._records, None)):
            self._feedback.update(enumerate(_unpack(record), start=record.trial))
            self._newest_feedback = max(self._newest_feedback, record.trial)
        rows = {n - first: self._rows.pop(n) for n in range(first, last + 1) if n in self._rows}
        return rows, {n - first: self._feedback.pop(n) for n in range(first, last + 1) if n in self._feedback}

    def rest(self) -> Iterator[JournalEntry]:
        """Yield all the journal rows that have not been taken."""
        while self.has_more():
            rows, self._rows = self._rows, {}
            yield from rows.values()

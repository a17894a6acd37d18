"""Serves a resumed search its earlier trials, so that it retraces its steps without solving them.

The journal holds each trial's scores. The feedback that optimisers also need, such as gradients, go to a
side file of records (first trial, rows, width, CRC, doubles), which is deleted when the run ends.
A trial that lacks its record is solved again, but not journalled again.
"""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...forward.core.spec import Floats
from . import journal
from .storage import FEEDBACK, replacing

_RECORD = struct.Struct("<QIII")
# Past this size, only the feedback of a trial that takes this long is worth its room on the disk.
_FREE_BYTES, _WORTH_SECONDS = 32 * 2**20, 1e-3

# A row of the journal, and why that trial failed if it did.
Entry = tuple[Floats, str | None]


class FeedbackWriter:
    def __init__(self, folder: Path) -> None:
        end = max((end for _, _, end in _records(folder)), default=0)
        self._file = (folder / FEEDBACK).open("ab")
        self._size = self._file.truncate(end)

    def append(self, first: int, feedback: Floats, seconds_each: float) -> None:
        if feedback.size and (self._size < _FREE_BYTES or seconds_each >= _WORTH_SECONDS):
            self._size += self._file.write(_record(first, feedback))
            self._file.flush()

    def close(self) -> None:
        # On a full disk the write that failed has been reported already.
        with suppress(OSError):
            self._file.close()


def _record(first: int, feedback: Floats) -> bytes:
    data = np.ascontiguousarray(feedback, dtype="<f8").tobytes()
    return _RECORD.pack(first, len(feedback), feedback.shape[1], zlib.crc32(data)) + data


def cut_feedback(folder: Path, last: int) -> None:
    """Forget the trials after `last`, whose numbers will be given anew."""
    with replacing(folder / FEEDBACK) as temporary, temporary.open("wb") as file:
        for first, feedback, _ in _records(folder):
            file.write(_record(first, feedback[: last - first + 1]) if first <= last else b"")


def _records(folder: Path) -> Iterator[tuple[int, Floats, int]]:
    """(first trial, feedback, offset after them) of each whole record."""
    if not (folder / FEEDBACK).exists():
        return
    size = (folder / FEEDBACK).stat().st_size
    with (folder / FEEDBACK).open("rb") as file:
        while file.tell() + _RECORD.size <= size:
            first, rows, width, checksum = _RECORD.unpack(file.read(_RECORD.size))
            data = file.read(min(8 * rows * width, size))
            if not data or len(data) < 8 * rows * width or zlib.crc32(data) != checksum:
                return
            yield first, np.frombuffer(data, dtype="<f8").reshape(rows, width), file.tell()


class ReplayReader:
    """Reads both files in step with the search, so that memory does not grow with the run.

    Trials of one batch may be in any order, but no later batch comes before an earlier one.
    """

    def __init__(self, folder: Path, after: int = 0) -> None:
        """The trials up to `after` belong to earlier legs, and are passed over."""
        self._after = after
        self._end = (folder / journal.JOURNAL).stat().st_size
        self._blocks = journal.read_rows(folder)
        self._records = _records(folder)
        self._rows: dict[int, Entry] = {}
        self._feedback: dict[int, Floats] = {}
        self._newest_row = self._newest_feedback = 0

    def _read_block(self) -> bool:
        block = next(self._blocks, None) if self._end else None
        if block is None:
            self._end = 0
            return False
        for index in np.flatnonzero(block.numbers[:, journal.TRIAL] > self._after).tolist():
            row = block.numbers[index]
            self._rows[int(row[journal.TRIAL])] = row, block.failures.get(index)
        self._newest_row = max(self._newest_row, int(block.numbers[:, journal.TRIAL].max()))
        if block.end >= self._end:
            self._end = 0
        return True

    def has_more(self) -> bool:
        while not self._rows and self._read_block():
            pass
        return bool(self._rows)

    def take(self, first: int, count: int) -> tuple[dict[int, Entry], dict[int, Floats]]:
        """The journalled rows and the stored feedback of a batch, each by position in the batch."""
        last = first + count - 1
        while self._newest_row <= last and self._read_block():
            pass
        while self._newest_feedback <= last and (record := next(self._records, None)):
            self._feedback.update(enumerate(record[1], start=record[0]))
            self._newest_feedback = max(self._newest_feedback, record[0])
        rows = {n - first: self._rows.pop(n) for n in range(first, last + 1) if n in self._rows}
        return rows, {n - first: self._feedback.pop(n) for n in range(first, last + 1) if n in self._feedback}

    def rest(self) -> Iterator[Entry]:
        while self.has_more():
            rows, self._rows = self._rows, {}
            yield from rows.values()

"""Writes and reads `solves.bin`, which holds the outputs of each solve of the user's own model.

With these stored solves, neither verification nor a resumed run has to repeat a solve. The data of each
record (see `records`) are arrays in NumPy's `.npy` format, one after another. `search/stored_solves.py`
decides what the arrays mean. Trial number 0 marks a solve made for verification.
"""

import io
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...forward.core.spec import Array
from .records import RecordFormat
from .storage import SOLVES, atomic_write

_FORMAT = RecordFormat("<QQI", item_bytes=1)  # trial, length in bytes, CRC


class SolveFile:
    """One run's `solves.bin`. `size` is its length in bytes, once `records` has been read to the end."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / SOLVES
        self.size = 0

    def records(self) -> Iterator[tuple[int, int]]:
        """Yield (trial, offset) of each intact record, then cut off the rest. Call this before `append`."""
        for record in _FORMAT.read(self._path):
            yield record.trial, record.offset
            self.size = record.end
        if self._path.exists():
            os.truncate(self._path, self.size)

    def set_aside(self, size: int, label: str) -> None:
        """Keep only the records after the first `size` bytes. The whole file is saved under a hidden name."""
        if size:
            saved = shutil.copy(self._path, self._path.with_name(f".{label}.{SOLVES}"))
            with atomic_write(self._path) as temporary:
                temporary.write_bytes(Path(saved).read_bytes()[size:])

    def offsets_of(self, trial: int) -> list[int]:
        """Return the offsets of one trial's records. This only reads, so the run may still be writing."""
        return [record.offset for record in _FORMAT.read(self._path, only_trial=trial)]

    def first_solve(self, trial: int) -> tuple[Array, dict[str, Array]] | None:
        """The frequencies that a trial's first solve asked for, and its outputs. None if it was not kept."""
        if not (offsets := self.offsets_of(trial)):
            return None
        _, texts, requested, *values = self.read(offsets[0])
        return requested, dict(zip(texts.tolist()[1:], values, strict=True))

    def append(self, trial: int, arrays: list[Array]) -> int:
        """Append one record, and return its offset."""
        buffer, offset = io.BytesIO(), self.size
        for array in arrays:
            np.save(buffer, array, allow_pickle=False)
        with self._path.open("ab") as file:
            self.size += file.write(_FORMAT.pack(trial, (buffer.tell(),), buffer.getvalue()))
        return offset

    def read(self, offset: int) -> list[Array]:
        data = next(_FORMAT.read(self._path, offset)).data
        buffer, arrays = io.BytesIO(data), []
        while buffer.tell() < len(data):
            arrays.append(np.load(buffer, allow_pickle=False))
        return arrays

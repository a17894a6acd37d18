"""The outputs of every solve of the user's own model, so that neither a verdict nor a resume repeats one.

A record is (trial, bytes, CRC) and then arrays in NumPy's own format. Trial 0 stands for a verdict's solve.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...forward.core.spec import Array
from .storage import SOLVES

_RECORD = struct.Struct("<QQI")


class SolveFile:
    def __init__(self, folder: Path) -> None:
        self._path = folder / SOLVES
        self.size = 0

    def records(self) -> Iterator[tuple[int, int]]:
        """(trial, offset) of each whole record. A torn one is cut off. Call this before `append`."""
        if not self._path.exists():
            return
        with self._path.open("r+b") as file, suppress(struct.error):
            while True:
                trial, length, checksum = _RECORD.unpack(file.read(_RECORD.size))
                data = file.read(min(length, self._path.stat().st_size))
                if not data or len(data) < length or zlib.crc32(data) != checksum:
                    break
                yield trial, self.size
                self.size = file.tell()
        with self._path.open("r+b") as file:
            file.truncate(self.size)

    def offsets_of(self, trial: int) -> list[int]:
        """Of a trial's whole records. It changes nothing, so the run may still be writing."""
        offsets = []
        with suppress(FileNotFoundError, struct.error), self._path.open("rb") as file:
            size = self._path.stat().st_size
            while True:
                offset = file.tell()
                number, length, _ = _RECORD.unpack(file.read(_RECORD.size))
                if file.seek(min(length, size), io.SEEK_CUR) <= size and number == trial:
                    offsets.append(offset)
        return offsets

    def append(self, trial: int, arrays: list[Array]) -> int:
        """Returns the record's offset."""
        buffer, offset = io.BytesIO(), self.size
        for array in arrays:
            np.save(buffer, array, allow_pickle=False)
        data = buffer.getvalue()
        with self._path.open("ab") as file:
            file.write(_RECORD.pack(trial, len(data), zlib.crc32(data)) + data)
        self.size += _RECORD.size + len(data)
        return offset

    def read(self, offset: int) -> list[Array]:
        with self._path.open("rb") as file:
            file.seek(offset)
            length = _RECORD.unpack(file.read(_RECORD.size))[1]
            buffer = io.BytesIO(file.read(length))
        arrays = []
        while buffer.tell() < length:
            arrays.append(np.load(buffer, allow_pickle=False))
        return arrays

"""Append-only binary files of checksummed records, the format of `replay.bin` and `solves.bin`.

A record is a header (trial number, the shape of its data, CRC-32 of its data) followed by the data. A kill
can leave the last record incomplete, so reading stops at the first record that is short or fails its CRC.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Record(NamedTuple):
    """One record. `offset` and `end` are the file offsets of its first byte and of the next record."""

    trial: int
    shape: list[int]
    data: bytes
    offset: int
    end: int


class RecordFormat:
    """`header` is the header's `struct` format. The data are prod(shape) items of `item_bytes` each."""

    def __init__(self, header: str, item_bytes: int) -> None:
        self._header, self._item_bytes = struct.Struct(header), item_bytes

    def pack(self, trial: int, shape: tuple[int, ...], data: bytes) -> bytes:
        return self._header.pack(trial, *shape, zlib.crc32(data)) + data

    def read(self, path: Path, offset: int = 0, only_trial: int | None = None) -> Iterator[Record]:
        """Yield the intact records from `offset` on. A file that does not exist has none.

        With `only_trial`, the data of other trials' records are skipped without being read or checked.
        """
        with suppress(FileNotFoundError), path.open("rb") as file:
            size = path.stat().st_size
            while file.seek(offset) + self._header.size <= size:
                trial, *shape, checksum = self._header.unpack(file.read(self._header.size))
                length = self._item_bytes * math.prod(shape)
                end = file.tell() + length
                if length == 0 or end > size:
                    return
                if only_trial in (None, trial):
                    data = file.read(length)
                    if zlib.crc32(data) != checksum:
                        return
                    yield Record(trial, shape, data, offset, end)
                offset = end

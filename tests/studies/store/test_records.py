import struct
import zlib

import numpy as np
import pytest

from wavefit.studies.store.records import RecordFormat
from wavefit.studies.store.solve_file import SolveFile

DOUBLES = RecordFormat("<QIII", item_bytes=8)
DATA = np.arange(6.0).tobytes()


def test_a_record_is_its_header_and_its_data():
    assert DOUBLES.pack(7, (2, 3), DATA) == struct.pack("<QIII", 7, 2, 3, zlib.crc32(DATA)) + DATA


@pytest.mark.parametrize(
    "damage",
    [lambda r: r[:5], lambda r: r[:-1], lambda r: r[:-1] + b"?" + r, lambda r: bytes(len(r))],
    ids=["short header", "short data", "wrong checksum", "zeros"],
)
def test_reading_stops_at_a_damaged_record(damage, tmp_path):
    intact = DOUBLES.pack(1, (2, 3), DATA)
    (tmp_path / "file").write_bytes(intact + damage(DOUBLES.pack(3, (2, 3), DATA)))
    assert list(DOUBLES.read(tmp_path / "file")) == [(1, [2, 3], DATA, 0, len(intact))]
    assert not list(DOUBLES.read(tmp_path / "absent"))


def test_a_solve_file_continues_after_its_last_intact_record(tmp_path):
    first = SolveFile(tmp_path)
    offsets = [first.append(trial, [np.full(3, trial)]) for trial in (1, 2)]
    (tmp_path / "solves.bin").write_bytes((tmp_path / "solves.bin").read_bytes()[:-1])
    resumed = SolveFile(tmp_path)
    assert resumed.offsets_of(2) == [] and list(resumed.records()) == [(1, 0)]
    assert resumed.append(5, [np.ones(2), np.zeros(1)]) == offsets[1]
    assert [array.tolist() for array in resumed.read(*resumed.offsets_of(5))] == [[1, 1], [0]]

"""Parts of a journal, read without parsing the whole of it."""

from collections.abc import Iterator
from pathlib import Path

from .journal import JOURNAL, TRIAL, Header, Rows, rows_among

_BLOCK_BYTES = 2**20
# Rows taken together at each place of a sample, which saves seeks.
_RUN = 2


def sample(folder: Path, header: Header, count: int) -> Rows:
    """All rows of a short journal; of a long one about `count`, spread evenly over it."""
    with (folder / JOURNAL).open("rb", buffering=1024) as file:
        start, size = len(file.readline()), (folder / JOURNAL).stat().st_size
        lines = [line for _ in range(_RUN) if (line := file.readline())]
        if (size - start) * _RUN <= 1.5 * count * sum(map(len, lines)):
            return rows_among(lines + file.readlines(), header)
        places = count // _RUN
        for place in range(1, places):
            if (offset := start + (size - start) * place // places) > file.tell():
                file.seek(offset)
                file.readline()
            lines += [file.readline() for _ in range(_RUN)]
    return rows_among(lines, header)


def last_trial(folder: Path, header: Header) -> int:
    """The highest number near the journal's end."""
    with (folder / JOURNAL).open("rb") as file:
        file.seek(max(0, file.seek(0, 2) - 2**15))
        numbers = rows_among(file.readlines()[1:], header).numbers
    return int(numbers[:, TRIAL].max(initial=0))


def _blocks(folder: Path, offset: int) -> Iterator[tuple[bytes, int]]:
    """Whole lines, many at a time, and the offset after them."""
    with (folder / JOURNAL).open("rb") as file:
        offset = file.seek(offset) if offset else len(file.readline())
        while block := file.read(_BLOCK_BYTES) + file.readline():
            if not (block := block[: block.rfind(b"\n") + 1]):
                return
            offset = file.seek(offset + len(block))
            yield block, offset


def find_trial(folder: Path, header: Header, number: int) -> Rows | None:
    opening = b"\n[%d.0," % number
    for block, _ in _blocks(folder, 0):
        if (start := (b"\n" + block).find(opening)) >= 0:
            rows = rows_among([block[start : block.index(b"\n", start) + 1]], header)
            return rows if len(rows.numbers) else None
    return None


def failed_rows(folder: Path, header: Header, offset: int = 0) -> Iterator[Rows]:
    """The failed trials from a file offset on. Only their rows hold text."""
    for block, end in _blocks(folder, offset):
        lines = [line for line in block.splitlines(keepends=True) if b'"' in line] if b'"' in block else []
        rows = rows_among(lines, header)
        yield Rows(rows.numbers, rows.failures, end)

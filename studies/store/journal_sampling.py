"""Reads selected rows of a long journal without parsing all of it, for the dashboard."""

from collections.abc import Iterator
from pathlib import Path

from .journal import JOURNAL, TRIAL, Header, Rows, parse_rows

_BLOCK_BYTES = 2**20
# A sample takes this many consecutive rows at each position, which saves seeks.
_ROWS_PER_SEEK = 2


def sample(folder: Path, header: Header, count: int) -> Rows:
    """Return about `count` rows spread evenly over the journal, or all rows if it has few more than that."""
    with (folder / JOURNAL).open("rb", buffering=1024) as file:
        start, size = len(file.readline()), (folder / JOURNAL).stat().st_size
        lines = [line for _ in range(_ROWS_PER_SEEK) if (line := file.readline())]
        # The first rows give the length of a row, and so an estimate of how many rows there are.
        if (size - start) * _ROWS_PER_SEEK <= 1.5 * count * sum(map(len, lines)):
            return parse_rows(lines + file.readlines(), header)
        places = count // _ROWS_PER_SEEK
        for place in range(1, places):
            if (offset := start + (size - start) * place // places) > file.tell():
                file.seek(offset)
                file.readline()
            lines += [file.readline() for _ in range(_ROWS_PER_SEEK)]
    return parse_rows(lines, header)


def last_trial(folder: Path, header: Header) -> int:
    """Return the highest trial number in the journal's last 32 kB, or 0 if there is none."""
    with (folder / JOURNAL).open("rb") as file:
        file.seek(max(0, file.seek(0, 2) - 2**15))
        numbers = parse_rows(file.readlines()[1:], header).numbers
    return int(numbers[:, TRIAL].max(initial=0))


def _blocks(folder: Path, offset: int) -> Iterator[tuple[bytes, int]]:
    """Yield blocks of complete lines from a file offset on, each with the offset that follows it."""
    with (folder / JOURNAL).open("rb") as file:
        offset = file.seek(offset) if offset else len(file.readline())
        while block := file.read(_BLOCK_BYTES) + file.readline():
            if not (block := block[: block.rfind(b"\n") + 1]):
                return
            offset = file.seek(offset + len(block))
            yield block, offset


def find_trial(folder: Path, header: Header, number: int) -> Rows | None:
    """Return the row of one trial, found by a text search for its number, or None if it is absent."""
    row_start = b"\n[%d.0," % number
    for block, _ in _blocks(folder, 0):
        if (start := (b"\n" + block).find(row_start)) >= 0:
            rows = parse_rows([block[start : block.index(b"\n", start) + 1]], header)
            return rows if len(rows.numbers) else None
    return None


def failed_rows(folder: Path, header: Header, offset: int = 0) -> Iterator[Rows]:
    """Yield the failed trials from a file offset on. Only their rows contain quotation marks."""
    for block, end in _blocks(folder, offset):
        lines = [line for line in block.splitlines(keepends=True) if b'"' in line] if b'"' in block else []
        yield parse_rows(lines, header, end)

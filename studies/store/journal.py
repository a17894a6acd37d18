"""The trial journal: a header line, then one JSON array per trial, appended as each is solved.

A row holds FIXED_COLUMNS, the variables, the goals' values, and last the reason if the trial failed.
A last line without its newline is torn: readers ignore it, and a resumed run cuts it off.
"""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from ...forward.core.spec import Array, Floats
from ...objectives.errors import StudyError
from ...objectives.secrets import masked
from . import storage

FORMAT = 1
JOURNAL = "journal.jsonl"
# stage: which model and grid solved it. relaxed: 1 if a stepped variable was between its steps.
FIXED_COLUMNS = ("trial", "seconds", "stage", "relaxed", "objective", "violation")
TRIAL, SECONDS, STAGE, RELAXED, OBJECTIVE, VIOLATION = range(len(FIXED_COLUMNS))
_SYNC_SECONDS = 1.0


@dataclass(frozen=True)
class Header:
    """`options` lists the choices of each variable whose column holds an index.

    `revision` counts the times that rows were changed or taken out, and not only added.
    """

    variables: tuple[str, ...]
    goals: tuple[str, ...]
    options: dict[str, list[Any]]
    revision: int = 0

    @property
    def width(self) -> int:
        return len(FIXED_COLUMNS) + len(self.variables) + len(self.goals)


@dataclass
class Rows:
    """Consecutive rows, the reasons of those that failed, and the file offset after the last."""

    numbers: Floats
    failures: dict[int, str]
    end: int


class JournalWriter:
    def __init__(self, folder: Path, header: Header) -> None:
        path = folder / JOURNAL
        end, written = 0, read_header(folder)
        self.header = written or header
        if written:
            end = max((rows.end for rows in read_rows(folder)), default=_header_end(path))
        self._file = path.open("ab", buffering=0)
        self._file.truncate(end)
        self._synced = time.monotonic()
        if end == 0:
            self._write(_header_line(header))

    def append(self, numbers: Floats, failures: dict[int, str]) -> None:
        self._write(_lines(numbers, failures))

    def _write(self, data: bytes) -> None:
        # An unbuffered write may stop short on a full disk; the next one then raises.
        view = memoryview(data)
        while view:
            view = view[self._file.write(view) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        self._file.close()


def _lines(numbers: Floats, failures: dict[int, str]) -> bytes:
    text = orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].replace(b"],[", b"]\n[")
    if failures:
        lines = text.split(b"\n")
        for row, reason in failures.items():
            words = masked(reason).encode(errors="replace").decode()
            lines[row] = lines[row][:-1] + b"," + orjson.dumps(words) + b"]"
        text = b"\n".join(lines)
    return text + b"\n"


def rewrite(folder: Path, last: int, mended: dict[int, Floats]) -> None:
    """Take out the trials after `last`, and put `mended` rows in the place of failed ones, by trial."""
    header = read_header(folder)
    assert header is not None
    with storage.replacing(folder / JOURNAL) as temporary, temporary.open("wb") as file:
        file.write(_header_line(replace(header, revision=header.revision + 1)))
        for rows in read_rows(folder):
            trials = rows.numbers[:, TRIAL]
            for row in [row for row in rows.failures if trials[row] in mended]:
                rows.numbers[row] = mended[trials[row]]
                del rows.failures[row]
            kept = np.flatnonzero(trials <= last).tolist()
            failures = {at: rows.failures[row] for at, row in enumerate(kept) if row in rows.failures}
            file.write(_lines(rows.numbers[kept], failures) if kept else b"")
        file.flush()
        os.fsync(file.fileno())


def _header_line(header: Header) -> bytes:
    return (
        orjson.dumps(storage.jsonable({"format": FORMAT, "columns": FIXED_COLUMNS, **vars(header)})) + b"\n"
    )


def _header_end(path: Path) -> int:
    with path.open("rb") as file:
        return len(file.readline())


def read_header(folder: Path) -> Header | None:
    """None if the run stopped before it had written one."""
    path = folder / JOURNAL
    if not path.exists():
        return None
    with path.open("rb") as file:
        line = file.readline()
    if not line.endswith(b"\n"):
        return None
    try:
        header = orjson.loads(line)
        if header["format"] > FORMAT:
            raise StudyError("a later version of wavefit wrote this journal; upgrade", file=str(path))
        names = tuple(header["variables"]), tuple(header["goals"])
        return Header(*names, header["options"], header.get("revision", 0))
    except (orjson.JSONDecodeError, KeyError, TypeError):
        raise StudyError(
            "this is not a trial journal; restore it from a copy", file=str(path), line=1
        ) from None


def read_rows(folder: Path, offset: int = 0, size: int = 5000) -> Iterator[Rows]:
    """The whole rows from a file offset on, `size` at a time."""
    header = read_header(folder)
    if header is None:
        return
    with (folder / JOURNAL).open("rb") as file:
        end = file.seek(offset) if offset else len(file.readline())
        while lines := list(islice(file, size)):
            if (numbers := _plain_rows(lines, header.width)) is not None:
                end += sum(map(len, lines))
                yield Rows(numbers, {}, end)
                continue
            rows = []
            for line in lines:
                row = _parsed(line, header.width)
                if row is None:
                    break
                rows.append(row)
                end += len(line)
            if rows:
                yield _gathered(rows, header.width, end)
            if len(rows) < len(lines):
                after = (
                    [*lines[len(rows) + 1 :], *islice(file, 1)] if lines[len(rows)].endswith(b"\n") else []
                )
                if any(_parsed(line, header.width) for line in after):
                    message = f"the line at byte {end} is damaged and whole ones follow; delete that line"
                    raise StudyError(message, file=str(folder / JOURNAL))
                return


def rows_among(lines: list[bytes], header: Header) -> Rows:
    """The whole rows among lines picked from anywhere in a journal."""
    if (numbers := _plain_rows(lines, header.width)) is not None:
        return Rows(numbers, {}, 0)
    return _gathered([row for line in lines if (row := _parsed(line, header.width))], header.width, 0)


def _gathered(rows: list[list[Any]], width: int, end: int) -> Rows:
    failures = {index: row.pop() for index, row in enumerate(rows) if len(row) > width}
    numbers = np.array(rows, dtype=float).reshape(len(rows), width)
    numbers[list(failures), VIOLATION] = np.inf
    return Rows(numbers, failures, end)


def _plain_rows(lines: list[bytes], width: int) -> Floats | None:
    """Whole rows of which none has failed, read as one list, which is twice as quick. None for any others."""
    text = b"".join(lines)
    if b'"' in text or not text.endswith(b"]\n") or any(line.count(b",") != width - 1 for line in lines):
        return None
    try:
        return np.array(orjson.loads(text.replace(b"]\n[", b",")), dtype=float).reshape(len(lines), width)
    except (ValueError, TypeError):
        return None


def _parsed(line: bytes, width: int) -> list[Any] | None:
    try:
        row = orjson.loads(line) if line.endswith(b"\n") else None
    except orjson.JSONDecodeError:
        return None
    return row if isinstance(row, list) and len(row) - width in (0, 1) else None


def rank_order(objective: Floats, violation: Floats) -> Array:
    """Return the indices of trials from best to worst.

    Feasible trials (violation <= 0) come first, by ascending objective. Infeasible trials follow, by
    ascending violation and then objective. Of two feasible trials with equal objectives, the one with more
    margin to its limits comes first. NaN sorts after every number, and complete ties keep their order.
    """
    return np.lexsort((violation, objective, np.maximum(violation, 0)))


def trial_table(header: Header, rows: Rows) -> dict[str, list[Any]]:
    """Rows as people see them, by column. A relaxed trial is no design that can be built, so not feasible."""
    numbers = rows.numbers

    def column(index: int) -> list[Any]:
        values = numbers[:, index]
        return (values if np.isfinite(values).all() else np.where(np.isfinite(values), values, None)).tolist()  # type: ignore[call-overload]

    table = {
        "trial": numbers[:, TRIAL].astype(int).tolist(),
        "objective": column(OBJECTIVE),
        "feasible": ((numbers[:, VIOLATION] <= 0) & (numbers[:, RELAXED] == 0)).tolist(),
    }
    last = {
        "violation": [None if v is None else max(v, 0.0) for v in column(VIOLATION)],
        "failure": [rows.failures.get(row) for row in range(len(numbers))],
        "stage": numbers[:, STAGE].astype(int).tolist(),
        "seconds": column(SECONDS),
    }
    for offset, name in enumerate((*header.variables, *header.goals)):
        values = column(len(FIXED_COLUMNS) + offset)
        is_variable = offset < len(header.variables)
        if is_variable and name in header.options:
            values = [None if value is None else str(header.options[name][int(value)]) for value in values]
        while name in table or name in last:
            name = f"{'variable' if is_variable else 'goal'} {name}"
        table[name] = values
    return table | last

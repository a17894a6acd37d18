"""Writes and reads the trial journal, `journal.jsonl`, which records every trial of a run.

The file has a header line and then one JSON array per trial, appended as trials are solved. A row holds
FIXED_COLUMNS, the design variables, the goals' values and, if the trial failed, the reason.

A kill can leave a last line without its newline. Readers ignore that line, and a resumed run cuts it off.
"""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from ...forward.core.spec import Array, Floats
from ...objectives.errors import StudyError
from ...objectives.secrets import mask_secrets
from . import storage

FORMAT = 1
JOURNAL = "journal.jsonl"
# `stage` numbers the model and frequency grid on which the trial was solved. `relaxed` is 1 if a variable
# that must be a multiple of a step lay between two steps, or if the model has changed since the trial.
# Either way the trial is not ranked.
FIXED_COLUMNS = ("trial", "seconds", "stage", "relaxed", "objective", "violation")
TRIAL, SECONDS, STAGE, RELAXED, OBJECTIVE, VIOLATION = range(len(FIXED_COLUMNS))
# An fsync after every batch would slow a fast search down.
_SYNC_SECONDS = 1.0


@dataclass(frozen=True)
class Header:
    """The names of the journal's columns that follow FIXED_COLUMNS.

    `options` lists the choices of each variable whose column holds an index into them. `revision` counts how
    often the journal was rewritten, so that a reader can tell when rows it has read are out of date.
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
    """A block of journal rows.

    `numbers` has shape (rows, Header.width). `failures` holds the reason of each failed trial, by row of
    `numbers`. `end` is the file offset after the block.
    """

    numbers: Floats
    failures: dict[int, str]
    end: int


class JournalWriter:
    """Appends trials to a run's journal. `header` is written only if the journal has none yet."""

    def __init__(self, folder: Path, header: Header) -> None:
        path = folder / JOURNAL
        end = 0
        if read_header(folder):
            # Keep the complete lines, and cut off any incomplete one.
            end = max((rows.end for rows in read_rows(folder)), default=_header_end(path))
        self._file = path.open("ab", buffering=0)
        self._file.truncate(end)
        self._synced = time.monotonic()
        if end == 0:
            self._write(_header_line(header))

    def append(self, numbers: Floats, failures: dict[int, str]) -> None:
        self._write(_encode_rows(numbers, failures))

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


def _encode_rows(numbers: Floats, failures: dict[int, str]) -> bytes:
    """Encode rows as JSON lines. A failed trial's line ends with its reason, with secrets masked."""
    text = orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].replace(b"],[", b"]\n[")
    if failures:
        lines = text.split(b"\n")
        for row, reason in failures.items():
            message = mask_secrets(reason).encode(errors="replace").decode()
            lines[row] = lines[row][:-1] + b"," + orjson.dumps(message) + b"]"
        text = b"\n".join(lines)
    return text + b"\n"


def rewrite(folder: Path, last: int, replacements: dict[int, Floats], outdated: int = 0) -> None:
    """Remove the trials after `last`, and replace rows by `replacements`, keyed by trial number.

    The other trials up to number `outdated` are marked as `relaxed`, so that they are no longer ranked.
    """
    header = read_header(folder)
    assert header is not None
    with storage.atomic_write(folder / JOURNAL) as temporary, temporary.open("wb") as file:
        file.write(_header_line(replace(header, revision=header.revision + 1)))
        for rows in read_rows(folder):
            trials = rows.numbers[:, TRIAL]
            rows.numbers[trials <= outdated, RELAXED] = 1
            for row in np.flatnonzero(np.isin(trials, list(replacements))).tolist():
                rows.numbers[row] = replacements[trials[row]]
                rows.failures.pop(row, None)
            kept = np.flatnonzero(trials <= last).tolist()
            failures = {at: rows.failures[row] for at, row in enumerate(kept) if row in rows.failures}
            if kept:
                file.write(_encode_rows(rows.numbers[kept], failures))
        file.flush()
        os.fsync(file.fileno())


def _header_line(header: Header) -> bytes:
    return (
        orjson.dumps(storage.jsonable({"format": FORMAT, "columns": FIXED_COLUMNS, **vars(header)})) + b"\n"
    )


def _header_end(path: Path) -> int:
    """Return the file offset of the first row."""
    with path.open("rb") as file:
        return len(file.readline())


def read_header(folder: Path) -> Header | None:
    """Return the journal's header, or None if the run stopped before it had written one."""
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
        return Header(
            tuple(header["variables"]), tuple(header["goals"]), header["options"], header.get("revision", 0)
        )
    except (orjson.JSONDecodeError, KeyError, TypeError):
        raise StudyError(
            "this is not a trial journal; restore it from a copy", file=str(path), line=1
        ) from None


def read_rows(folder: Path, offset: int = 0, size: int = 5000) -> Iterator[Rows]:
    """Yield the complete rows from a file offset on, in blocks of up to `size`.

    Reading ends at the first line that is incomplete or damaged. If valid rows follow that line, the damage
    is not from a kill, and StudyError is raised.
    """
    header = read_header(folder)
    if header is None:
        return
    with (folder / JOURNAL).open("rb") as file:
        end = file.seek(offset) if offset else len(file.readline())
        while lines := list(islice(file, size)):
            rows = parse_rows(lines, header, stop_at_damage=True)
            count = len(rows.numbers)
            rows.end = end = end + sum(map(len, lines[:count]))
            if count:
                yield rows
            if count < len(lines):
                bad_line, *later = *lines[count:], file.readline()
                if bad_line.endswith(b"\n") and any(_parse_row(line, header.width) for line in later):
                    message = f"the line at byte {end} is damaged and whole ones follow; delete that line"
                    raise StudyError(message, file=str(folder / JOURNAL))
                return


def parse_rows(lines: list[bytes], header: Header, end: int = 0, stop_at_damage: bool = False) -> Rows:
    """Parse lines taken from anywhere in a journal. A failed trial gets infinite violation.

    A line that is incomplete or damaged is skipped, and with `stop_at_damage` so are all later lines.
    """
    if (numbers := _parse_numeric_rows(lines, header.width)) is not None:
        return Rows(numbers, {}, end)
    parsed = (_parse_row(line, header.width) for line in lines)
    rows = list(takewhile(bool, parsed) if stop_at_damage else filter(None, parsed))
    failures = {index: row.pop() for index, row in enumerate(rows) if len(row) > header.width}
    numbers = np.array(rows, dtype=float).reshape(len(rows), header.width)
    numbers[list(failures), VIOLATION] = np.inf
    return Rows(numbers, failures, end)


def _parse_numeric_rows(lines: list[bytes], width: int) -> Floats | None:
    """Parse all lines as one JSON list, which is twice as fast as line by line.

    Returns None if any line is incomplete, damaged or of a failed trial.
    """
    text = b"".join(lines)
    if b'"' in text or not text.endswith(b"]\n") or any(line.count(b",") != width - 1 for line in lines):
        return None
    try:
        return np.array(orjson.loads(text.replace(b"]\n[", b",")), dtype=float).reshape(len(lines), width)
    except (ValueError, TypeError):
        return None


def _parse_row(line: bytes, width: int) -> list[Any]:
    """Return the cells of one row, or an empty list if the line is incomplete or damaged."""
    try:
        row = orjson.loads(line)
    except orjson.JSONDecodeError:
        return []
    return row if line.endswith(b"\n") and isinstance(row, list) and len(row) in (width, width + 1) else []


def rank_order(objective: Floats, violation: Floats) -> Array:
    """Return the indices of trials from best to worst.

    Feasible trials (violation <= 0) come first, by ascending objective. Infeasible trials follow, by
    ascending violation and then objective. Of two feasible trials with equal objectives, the one with more
    margin to its limits comes first. NaN sorts after every number, and complete ties keep their order.
    """
    return np.lexsort((violation, objective, np.maximum(violation, 0)))


def trial_table(header: Header, rows: Rows) -> dict[str, list[Any]]:
    """Convert rows to the table that users see, as lists by column name.

    Non-finite numbers become None, and option indices become the options' text. A relaxed trial cannot be
    built, so it is never shown as feasible.
    """
    numbers = rows.numbers

    def column(index: int) -> list[Any]:
        values = numbers[:, index]
        return (values if np.isfinite(values).all() else np.where(np.isfinite(values), values, None)).tolist()  # type: ignore[call-overload]

    table = {
        "trial": numbers[:, TRIAL].astype(int).tolist(),
        "objective": column(OBJECTIVE),
        "feasible": ((numbers[:, VIOLATION] <= 0) & (numbers[:, RELAXED] == 0)).tolist(),
    }
    last_columns = {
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
        # A variable or goal may have the name of another column.
        while name in table or name in last_columns:
            name = f"{'variable' if is_variable else 'goal'} {name}"
        table[name] = values
    return table | last_columns

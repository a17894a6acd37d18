"""Places the variables of one structure among the columns of a journal that holds several structures."""

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...forward.core.spec import Floats
from ..store import journal, storage
from ..store.feedback_file import JournalEntry


def extend_journal(folder: Path, names: Sequence[str]) -> Sequence[str]:
    """Give an existing journal a blank column for each of these names that it lacks, and return its columns.

    A run may be resumed by a version of wavefit that offers other structures than the one that began it.
    """
    if (header := journal.read_header(folder)) is None:
        return names
    if not (missing := [name for name in names if name not in header.variables]):
        return header.variables
    wider = replace(header, variables=(*header.variables, *missing), revision=header.revision + 1)
    end = len(journal.FIXED_COLUMNS) + len(header.variables)
    with tempfile.TemporaryDirectory() as scratch:
        with closing(journal.JournalWriter(Path(scratch), wider)) as writer:
            for rows in journal.read_rows(folder):
                table = np.insert(rows.numbers, [end] * len(missing), np.nan, axis=1)
                writer.append(np.ascontiguousarray(table), rows.failures)
        with storage.atomic_write(folder / journal.JOURNAL) as temporary:
            temporary.write_bytes((Path(scratch) / journal.JOURNAL).read_bytes())
    return wider.variables


class JournalColumns:
    """A journal's variable columns are the structures' labels, such as the order, then all their variables.

    `names` are all those columns, and `own` are this structure's variables. A row holds NaN in the others.
    """

    def __init__(self, names: Sequence[str], own: Sequence[str], labels: Mapping[str, float]) -> None:
        self.names, self.labels = tuple(names), labels
        self._own = [self.names.index(name) for name in own]
        self._blank = np.array([labels.get(name, np.nan) for name in names], dtype=float)

    def expand(self, points: Floats) -> Floats:
        """The journal's variable columns for these points."""
        rows = np.tile(self._blank, (len(points), 1))
        rows[:, self._own] = points
        return rows

    def read(self, entry: JournalEntry) -> JournalEntry | None:
        """The entry with only this structure's variables, or None if it belongs to another structure."""
        if len(self._own) == len(self.names):
            return entry
        own = self.own_rows(entry[0][None])
        return (own[0], entry[1]) if len(own) else None

    def own_rows(self, table: Floats) -> Floats:
        """The journal rows that belong to this structure, with only its own variables."""
        fixed, values, goals = np.hsplit(table, np.cumsum([len(journal.FIXED_COLUMNS), len(self.names)]))
        expected = self.expand(values[:, self._own])
        is_own = ((expected == values) | (np.isnan(expected) & np.isnan(values))).all(axis=1)
        is_own &= ~np.isnan(values[:, self._own]).any(axis=1)
        return np.hstack([fixed, values[:, self._own], goals])[is_own]

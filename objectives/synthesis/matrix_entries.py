"""Keeps a listed coupling matrix symmetric while its entries are free.

A pair of mirror entries is one number. The study holds a free one above the diagonal, with null below it.
"""

from itertools import combinations
from typing import Any

from ..errors import StudyError, Where
from ..parsing.expressions import read_expression
from ..parsing.scope import read_scopes
from ..parsing.variables import is_variable
from .structures import Document


def _square_rows(document: Document) -> list[list[Any]]:
    """A copy of the matrix's rows, or no rows if it is not square. The device reports that fault."""
    rows = document["device"].get("matrix")
    if isinstance(rows, list) and all(isinstance(row, list) and len(row) == len(rows) for row in rows):
        return [list(row) for row in rows]
    return []


def _with_rows(document: Document, rows: list[list[Any]]) -> Document:
    return {**document, "device": {**document["device"], "matrix": rows}} if rows else document


def with_free_entries_once(document: Document) -> Document:
    """The study with each free coupling above the diagonal only. A number in its mirror gives way to it."""
    rows, scopes = _square_rows(document), read_scopes(document)

    def is_free(raw: Any, where: Where) -> bool:
        if isinstance(raw, str):
            return any(read_expression(raw, "", where, scope).columns for scope in scopes)
        return is_variable(raw)

    for i, j in combinations(range(len(rows)), 2):
        places = [("device", "matrix", i, j), ("device", "matrix", j, i)]
        free = [
            raw for raw, where in zip((rows[i][j], rows[j][i]), places, strict=True) if is_free(raw, where)
        ]
        if len(free) == 2 and free[0] != free[1]:
            raise StudyError(
                f"this is the same coupling as matrix.{i}.{j}; write the same here, or null", places[1]
            )
        if free:
            rows[i][j], rows[j][i] = free[0], None
    return _with_rows(document, rows)


def with_mirror_entries(design: Document) -> Document:
    """A fixed design with both entries of every coupling written out."""
    rows = _square_rows(design)
    for i, j in combinations(range(len(rows)), 2):
        if rows[j][i] is None:
            rows[j][i] = rows[i][j]
    return _with_rows(design, rows)

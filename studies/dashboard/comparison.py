"""Builds the tables that set several runs side by side: their goals, dimensions and differences in spec."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...objectives.errors import dotted_path
from .stored_run import StoredRun

# Unrelated studies differ in nearly every field, so the table of differences is cut off here.
_MAX_DIFFERENCES = 200


def comparison_tables(runs: Sequence[StoredRun]) -> dict[str, Any]:
    """The tables for the template `compare`. `more` counts the differences that are left out."""
    fields = _side_by_side([dict(_flatten(run.document, ())) for run in runs])
    differences = [(name, cells) for name, cells in fields if name != "name" and len(set(cells)) > 1]
    return {
        "goals": _side_by_side([{goal["name"]: goal for goal in run.result["goals"]} for run in runs]),
        "dimensions": _side_by_side([run.value_texts(run.result_values) for run in runs]),
        "warnings": [run.result["warnings"] for run in runs],
        "differences": differences[:_MAX_DIFFERENCES],
        "more": len(differences[_MAX_DIFFERENCES:]),
    }


def _side_by_side(columns: Sequence[Mapping[str, Any]]) -> list[tuple[str, list[Any]]]:
    """A row for each key of any column, with each column's value, or None where a column lacks the key."""
    names = dict.fromkeys(name for column in columns for name in column)
    return [(name, [column.get(name) for column in columns]) for name in names]


def _flatten(node: Any, where: tuple[Any, ...]) -> Iterator[tuple[str, str]]:
    """(dotted path, text) for each field of a document. A list of plain values counts as one field."""
    if isinstance(node, list) and not any(isinstance(each, dict | list) for each in node):
        yield dotted_path(where), f"[{', '.join(map(str, node))}]"
    elif isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _flatten(child, (*where, key))
    else:
        yield dotted_path(where), str(node)

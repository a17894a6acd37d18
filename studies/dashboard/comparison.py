"""Several runs side by side."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...objectives.errors import dotted
from ..outputs.figures import COLOURS
from .charts import Figure, Response, response_chart
from .stored import StoredRun

MOST_RUNS = len(COLOURS)
_MOST_DIFFERENCES = 200

Table = list[tuple[str, list[Any]]]


def overlay(runs: Sequence[StoredRun], names: Sequence[str]) -> Figure | None:
    """Runs whose goals share no measure are compared by their S parameters too."""
    panels = [list(run.response.get("panels", [])) for run in runs]
    labels = [{panel["label"] for panel in each} for each in panels if each]
    if labels and not set.intersection(*labels):
        for run, own in zip(runs, panels, strict=True):
            own[:0] = [panel for panel in _wave_panels(run) if all(p["label"] != panel["label"] for p in own)]
    return response_chart([Response(*each) for each in zip(panels, names, COLOURS, strict=False)])


def _wave_panels(run: StoredRun) -> Iterator[dict[str, Any]]:
    frequency = np.array(run.response.get("frequency", []))
    order = np.argsort(frequency)
    for name in ("s11_db", "s21_db"):
        curves = []
        for state, entry in run.response.get("states", {}).items():
            if np.shape(entry["measures"].get(name)) == frequency.shape and len(frequency):
                values = np.array(entry["measures"][name], dtype=float)
                values[np.flatnonzero(entry["unreliable"] or [])] = np.nan
                curves.append({"label": state, "state": state, "values": values[order]})
        if curves:
            panel = {"label": f"{name} (dB)", "in_db": True, "frequency": frequency[order], "curves": curves}
            yield panel | {"limits": [], "bands": []}


def _side_by_side(columns: Sequence[Mapping[str, Any]]) -> Table:
    names = dict.fromkeys(name for column in columns for name in column)
    return [(name, [column.get(name) for column in columns]) for name in names]


def dimension_table(runs: Sequence[StoredRun]) -> Table:
    return _side_by_side([run.shown(run.chosen) for run in runs])


def goal_table(runs: Sequence[StoredRun]) -> Table:
    return _side_by_side([{goal["name"]: goal for goal in run.result["goals"]} for run in runs])


def spec_differences(runs: Sequence[StoredRun]) -> tuple[Table, int]:
    """The fields of the studies that are not the same in all, and how many more there are."""
    rows = _side_by_side([dict(_fields(run.document, ())) for run in runs])
    rows = [(name, cells) for name, cells in rows if name != "name" and len(set(cells)) > 1]
    return rows[:_MOST_DIFFERENCES], max(0, len(rows) - _MOST_DIFFERENCES)


def _fields(node: Any, where: tuple[Any, ...]) -> Iterator[tuple[str, str]]:
    if isinstance(node, list) and not any(isinstance(each, dict | list) for each in node):
        yield dotted(where), f"[{', '.join(map(str, node))}]"
    elif isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _fields(child, (*where, key))
    else:
        yield dotted(where), str(node)

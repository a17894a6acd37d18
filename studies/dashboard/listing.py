"""The pages of many runs: their list, and a comparison."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Query, Response

from ..errors import RunError
from ..outputs.figures import COLOURS
from . import comparison
from .catalogue import DAMAGE, STATES, Entry, damage_text
from .rendering import Board, PageRoute

PAGE_SIZE = 25
_SORTS: dict[str, Callable[[Entry], Any]] = {
    "name": lambda entry: entry.name.casefold(),
    "device": attrgetter("device"),
    "verdict": lambda entry: STATES.index(entry.state),
    "objective": attrgetter("line.objective_value"),
    "margin": attrgetter("line.margin_value"),
    "trials": attrgetter("trials"),
    "started": attrgetter("started"),
}

router = APIRouter(route_class=PageRoute)


@dataclass(frozen=True)
class Selection:
    """`sort` names a column, with a minus for descending order."""

    q: str = ""
    state: str = ""
    device: str = ""
    sort: str = "-started"
    page: int = 1

    def query(self, **changes: Any) -> str:
        fields, defaults = vars(replace(self, **changes)), vars(Selection())
        return urlencode({key: value for key, value in fields.items() if value != defaults[key]})

    def matching(self, entries: list[Entry]) -> list[Entry]:
        for word in self.q.casefold().split():
            entries = [e for e in entries if word in f"{e.name} {e.device} {e.method} {e.key}".casefold()]
        entries = [entry for entry in entries if entry.state == self.state] if self.state else entries
        return [entry for entry in entries if entry.device == self.device] if self.device else entries

    def first(self, entries: list[Entry], count: int) -> list[Entry]:
        """Those without a value in the column come last, either way."""
        key = _SORTS.get(self.sort.removeprefix("-"), _SORTS["started"])
        pick = heapq.nlargest if self.sort.startswith("-") else heapq.nsmallest
        found = pick(count, [entry for entry in entries if key(entry) is not None], key)
        return found if len(found) == count else [*found, *(e for e in entries if key(e) is None)][:count]


async def _selection(
    q: str = "", state: str = "", device: str = "", sort: str = "-started", page: int = 1
) -> Selection:
    return Selection(q, state, device, sort, page)


Selected = Annotated[Selection, Depends(_selection)]


def _table(board: Board, selection: Selection) -> dict[str, Any]:
    every = list(board.catalogue.entries())
    matching = selection.matching(every)
    pages = max(1, -(-len(matching) // PAGE_SIZE))
    selection = replace(selection, page=min(max(selection.page, 1), pages))
    shown = selection.first(matching, selection.page * PAGE_SIZE)[(selection.page - 1) * PAGE_SIZE :]
    devices = sorted({entry.device for entry in every} - {""})
    counts = {"total": len(every), "matching": len(matching), "pages": pages}
    return {"entries": shown, "selection": selection, "devices": devices, "states": STATES, **counts}


@router.get("/")
def studies(board: Board, selection: Selected) -> Response:
    return board.page("studies", **_table(board, selection))


@router.get("/runs")
def table(board: Board, selection: Selected) -> Response:
    return board.page("studies_table", **_table(board, selection))


@router.get("/compare")
def compare(board: Board, run: Annotated[list[str] | None, Query()] = None) -> Response:
    keys, entries, runs, notes = list(dict.fromkeys(run or [])), [], [], []
    if len(keys) > comparison.MOST_RUNS:
        notes.append(f"Only the first {comparison.MOST_RUNS} of the {len(keys)} chosen runs are shown.")
    for key in keys[: comparison.MOST_RUNS]:
        entry = board.catalogue.entry(key)
        if entry is None or not entry.has_result:
            why = f"it is {entry.state}, and has no result" if entry else "there is no such run"
            notes.append(f"{entry.name if entry else key} is left out: {why}.")
            continue
        try:
            stored = board.run(entry)
            # Read here, so that a damaged run costs the others nothing.
            _ = stored.response, stored.document, stored.chosen
        except (*DAMAGE, RunError) as error:
            notes.append(f"{entry.name} is left out: {damage_text(error)}.")
            continue
        entries.append(entry)
        runs.append(stored)
    letters = [chr(ord("A") + index) for index in range(len(runs))]
    differences, more = comparison.spec_differences(runs)
    return board.page(
        "compare",
        columns=list(zip(letters, COLOURS, entries, strict=False)),
        notes=notes,
        figure=comparison.overlay(runs, letters),
        dimensions=comparison.dimension_table(runs),
        goals=comparison.goal_table(runs),
        warnings=[run.result["warnings"] for run in runs],
        differences=differences,
        more=more,
    )

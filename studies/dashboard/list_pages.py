"""The routes that show many runs: the list of studies, and the comparison of some of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter
from string import ascii_uppercase
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Query, Response

from ..charts.plot import COLOURS
from ..charts.response import PlottedDesign, response_plots
from ..errors import RunError
from .catalogue import DAMAGE, STATES, RunEntry, damage_text
from .comparison import comparison_tables
from .rendering import CurrentDashboard, Dashboard, PageRoute

_PAGE_SIZE = 25
_SORT_KEYS: dict[str, Callable[[RunEntry], Any]] = {
    "name": lambda entry: entry.name.casefold(),
    "device": attrgetter("device"),
    "verdict": lambda entry: STATES.index(entry.state),
    "objective": attrgetter("summary.objective_value"),
    "margin": attrgetter("summary.margin_value"),
    "trials": attrgetter("trials"),
    "started": attrgetter("started"),
}

router = APIRouter(route_class=PageRoute)


@dataclass(frozen=True)
class ListQuery:
    """The query parameters of the list. `q` holds search terms, and `sort` a column, with "-" to descend."""

    q: str = ""
    state: str = ""
    device: str = ""
    sort: str = "-started"
    page: int = 1

    def encode(self, **changes: Any) -> str:
        """The query string with some parameters changed. Those at their defaults are left out."""
        fields, defaults = vars(replace(self, **changes)), vars(ListQuery())
        return urlencode({key: value for key, value in fields.items() if value != defaults[key]})

    def select(self, entries: list[RunEntry]) -> list[RunEntry]:
        """The entries that match, in order. Those without a value in the sorted column always come last."""
        for term in self.q.casefold().split():
            entries = [e for e in entries if term in f"{e.name} {e.device} {e.method} {e.key}".casefold()]
        entries = [e for e in entries if self.state in ("", e.state) and self.device in ("", e.device)]
        key = _SORT_KEYS.get(self.sort.removeprefix("-"), _SORT_KEYS["started"])
        ordered = sorted(
            (e for e in entries if key(e) is not None), key=key, reverse=self.sort.startswith("-")
        )
        return ordered + [entry for entry in entries if key(entry) is None]


def _render_list(template: str, dashboard: Dashboard, query: ListQuery) -> Response:
    entries = list(dashboard.catalogue.entries())
    matching = query.select(entries)
    pages = math.ceil(len(matching) / _PAGE_SIZE) or 1
    query = replace(query, page=min(max(query.page, 1), pages))
    return dashboard.page(
        template,
        entries=matching[(query.page - 1) * _PAGE_SIZE : query.page * _PAGE_SIZE],
        query=query,
        devices=sorted({entry.device for entry in entries} - {""}),
        states=STATES,
        total=len(entries),
        matching=len(matching),
        pages=pages,
    )


@router.get("/")
def list_page(dashboard: CurrentDashboard, query: Annotated[ListQuery, Depends()]) -> Response:
    return _render_list("studies", dashboard, query)


@router.get("/runs")
def list_fragment(dashboard: CurrentDashboard, query: Annotated[ListQuery, Depends()]) -> Response:
    return _render_list("studies_table", dashboard, query)


@router.get("/compare")
def comparison_page(
    dashboard: CurrentDashboard, run: Annotated[list[str] | None, Query()] = None
) -> Response:
    """Compare the runs with these keys. Each needs a colour of its own, which limits their number."""
    keys, entries, runs, notes = list(dict.fromkeys(run or [])), [], [], []
    if len(keys) > len(COLOURS):
        notes.append(f"Only the first {len(COLOURS)} of the {len(keys)} chosen runs are shown.")
    for key in keys[: len(COLOURS)]:
        entry = dashboard.catalogue.entry(key)
        if entry is None or not entry.has_result:
            why = f"it is {entry.state}, and has no result" if entry else "there is no such run"
            notes.append(f"{entry.name if entry else key} is left out: {why}.")
            continue
        try:
            stored = dashboard.run(entry)
            # The run's files are read here, so that a damaged run does not spoil the page for the others.
            _ = stored.panels, stored.document, stored.result_values
            entries.append(entry)
            runs.append(stored)
        except (*DAMAGE, RunError) as error:
            notes.append(f"{entry.name} is left out: {damage_text(error)}.")
    marks = list(zip(ascii_uppercase, COLOURS, runs, strict=False))
    return dashboard.page(
        "compare",
        columns=list(zip(ascii_uppercase, COLOURS, entries, strict=False)),
        notes=notes,
        plots=response_plots([PlottedDesign(each.panels, letter, colour) for letter, colour, each in marks]),
        **comparison_tables(runs),
    )

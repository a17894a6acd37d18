"""The catalogue of the runs in an MLflow store.

The list is made from the runs' tags and metrics. A run's files are copied to a scratch folder when a page
first needs them, so the pages read them as they read a local run. All requests to MLflow go through the
tracking agent, which is a separate process.
"""

import json
import re
import shutil
import threading
import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...objectives.errors import StudyError
from ...objectives.parsing.digits import format_number
from ...objectives.secrets import mask_address
from ..errors import RunError
from ..service.routes import public_files
from ..store import journal, storage
from ..store.addresses import run_link
from ..store.run_summary import RunSummary, with_yield
from ..store.shell import with_variable
from ..tracking import agent_client
from .catalogue import (
    DAMAGE,
    DIAGNOSIS_STATES,
    Catalogue,
    RunEntry,
    Throttle,
    damage_text,
    read_study_document,
)

# A running search uploads its trials this often, so there is no use in asking more often.
_REFRESH_SECONDS = 3.0
_SMALL_FILES = [
    storage.RESULT,
    storage.RESPONSE,
    storage.STUDY,
    storage.DESIGN,
    storage.TARGET_MATRIX,
    "inputs",
]
# The artifact folder into which a running search uploads its tables of trials.
_TABLES = "trials"


class MlflowCatalogue(Catalogue):
    """Raises StudyError if the store at `uri` cannot be read at the start."""

    def __init__(self, uri: str, scratch: Path) -> None:
        self._uri, self._scratch, self.place = uri, scratch, f"MLflow at {mask_address(uri)}"
        self.run_command = with_variable(
            "MLFLOW_TRACKING_URI", mask_address(uri), "wavefit run layer_match.yaml"
        )
        self._runs: dict[str, dict[str, Any]] = {}
        self._entries: dict[str, RunEntry] = {}
        self._fetched: dict[tuple[Path, str], float] = {}
        self._copied_rows: dict[Path, dict[str, int]] = {}
        self._list_lock, self._fetch_lock, self._agent_lock = (
            threading.Lock(),
            threading.Lock(),
            threading.Lock(),
        )
        self._refresh = Throttle(self._update_list, _REFRESH_SECONDS)
        self._update_list()
        if self.notice:
            raise StudyError(f"{self.notice}; check the address", ("--tracking-uri",))

    def _request(self, **request: Any) -> None:
        # Requests wait for each other, because a second agent would take seconds to start.
        with self._agent_lock, agent_client.agent() as agent:
            error = agent.ask(uri=self._uri, **request).get("error")
        if error:
            raise RunError(f"cannot read {self.place} ({error})")

    def _update_list(self) -> None:
        with self._list_lock:
            try:
                self._request(action="list", to=str(self._scratch / "runs.json"))
            except RunError as error:
                self.notice = str(error)
                return
            runs = storage.read_json(self._scratch / "runs.json")["runs"]
            self._runs = {run["id"]: run for run in runs if re.fullmatch(r"[\w-]+", run["id"])}
            self._entries, self.notice = {key: _entry_from_tags(run) for key, run in self._runs.items()}, None

    def entries(self) -> list[RunEntry]:
        self._refresh()
        return list(self._entries.values())

    def entry(self, key: str) -> RunEntry | None:
        self._refresh()
        return self._entries.get(key)

    def _fetch(self, entry: RunEntry, names: list[str]) -> Path:
        """Copy some of a run's artifacts unless they are up to date, and return the folder that holds them.

        A resumed run has a new end time and so a new stamp. Its copies then start again in a new folder.
        """
        folder = self._scratch / entry.key / str(entry.stamp)
        with self._fetch_lock:
            age = time.monotonic() - self._fetched.get((folder, names[0]), -np.inf)
            if age > _REFRESH_SECONDS and (entry.is_active or age == np.inf):
                if not folder.exists():
                    shutil.rmtree(folder.parent, ignore_errors=True)
                    folder.mkdir(parents=True)
                self._request(action="fetch", run_id=entry.key, folder=str(folder), names=names)
                if names == [_TABLES]:
                    _extend_journal(folder, self._copied_rows.setdefault(folder, {}))
                self._fetched[folder, names[0]] = time.monotonic()
        return folder

    def folder(self, entry: RunEntry, with_trials: bool = False) -> Path:
        # A resumed run still has the result of its earlier segment in MLflow, which must not be fetched.
        folder = self._fetch(entry, _SMALL_FILES if entry.has_result else [storage.STUDY, "inputs"])
        return (
            self._fetch(entry, [journal.JOURNAL if entry.has_result else _TABLES]) if with_trials else folder
        )

    def file_names(self, entry: RunEntry) -> list[str]:
        return [] if entry.is_active else storage.read_json(self.folder(entry) / ".files.json")["files"]

    def file(self, entry: RunEntry, name: str) -> Path | None:
        return public_files(self._fetch(entry, [name])).get(name) if name in self.file_names(entry) else None

    def tracking(self, entry: RunEntry) -> dict[str, Any]:
        return {"uri": self._uri, "experiment": self._runs[entry.key]["experiment"]}

    def mlflow_run(self, entry: RunEntry) -> tuple[str | None, str | None]:
        return entry.key, run_link(self._uri, self._runs[entry.key]["experiment_id"], entry.key)

    def key_of(self, folder: Path, run_id: str | None) -> str | None:
        self._update_list()
        return run_id if run_id in self._entries else None


def _entry_from_tags(run: dict[str, Any]) -> RunEntry:
    """The list's entry for a run as the agent describes it."""
    tags, params, metrics = run["tags"], run["params"], run["metrics"]
    entry = RunEntry(
        key=run["id"],
        name=run["name"] or run["id"],
        state="running",
        summary=RunSummary("running"),
        started=run["started"],
        device=params.get("device", ""),
        method=params.get("method", ""),
    )
    try:
        budget = tags.get("wavefit.max_trials", params.get("max_trials", ""))
        count = tags.get("wavefit.trials") if run["status"] == "RUNNING" else metrics["trials"]
        count = count or tags.get("wavefit.trials")
        entry = replace(
            entry, budget=int(budget) if budget.isdecimal() else None, trials=count and int(count)
        )
        if run["status"] == "RUNNING":
            return entry
        entry, state = replace(entry, stamp=int(run["ended"] or 0)), tags.get("wavefit.status")
        if run["status"] == "FAILED":
            return entry.with_state("failed", fault=tags.get("wavefit.failure"))
        if state in DIAGNOSIS_STATES:
            return entry.with_state(state)
        # A status tag that disagrees with MLflow's own status is left over from an earlier segment.
        if state not in (("interrupted",) if run["status"] == "KILLED" else ("met", "not_met")):
            return entry.with_state("stopped")
        return replace(entry, state=state, summary=_summary(state, tags, metrics), has_result=True)
    except DAMAGE as error:
        return entry.with_state("damaged", fault=damage_text(error))


def _summary(state: str, tags: dict[str, str], metrics: dict[str, float]) -> RunSummary:
    # Runs of the first release have no summary tags, and an objective of 0 if the study has none.
    is_untagged = metrics["objective"] and "wavefit.verdict" not in tags
    objective = tags.get("wavefit.objective", format_number(metrics["objective"]) if is_untagged else "")
    verdict, margin = tags.get("wavefit.verdict", state.replace("_", " ")), tags.get("wavefit.margin", "")
    return RunSummary(
        verdict=with_yield(verdict, metrics.get("yield"), only_poor=True),
        objective=objective,
        margin=margin,
        limit=tags.get("wavefit.limit", ""),
        objective_value=_leading_number(objective),
        margin_value=_leading_number(margin),
    )


def _leading_number(text: str) -> float | None:
    with suppress(ValueError):
        return float(text.partition(" ")[0])
    return None


def _extend_journal(folder: Path, copied: dict[str, int]) -> None:
    """Append the new rows of a run's tables of trials to a local journal.

    MLflow receives the real journal only when the run ends. `copied` counts the rows of each table that are
    already in the local one. The last table grows until it is full, so it is read again.
    """
    paths = sorted((folder / _TABLES).glob("*.json"))
    for path in paths[max(len(copied) - 1, 0) :]:
        table = json.loads(path.read_text("utf-8"))
        # The columns are trial, objective, feasible, the variables, the goals, and then violation, failure,
        # stage and seconds.
        names, rows = table["columns"][3:-4], table["data"][copied.get(path.name, 0) :]
        header = journal.read_header(folder) or _journal_header(folder, names, rows)
        numbers = np.full((len(rows), header.width), np.nan)
        for at, (trial, objective, is_feasible, *cells, violation, _, stage, seconds) in enumerate(rows):
            for column, name in enumerate(header.variables):
                if isinstance(cells[column], str):
                    options = header.options.get(name, [])
                    cells[column] = options.index(cells[column]) if cells[column] in options else None
            is_relaxed = violation == 0 and not is_feasible
            numbers[at] = np.array(
                [trial, seconds, stage, is_relaxed, objective, violation, *cells], dtype=float
            )
        if rows:
            with closing(journal.JournalWriter(folder, header)) as writer:
                writer.append(numbers, {at: row[-3] for at, row in enumerate(rows) if row[-3]})
        copied[path.name] = len(table["data"])


def _journal_header(folder: Path, names: list[str], rows: list[list[Any]]) -> journal.Header:
    """A header for a table's variable and goal columns. A variable with text in its cells is a choice."""
    count = len(names) - len(read_study_document(folder).get("goals") or [])
    variables = [name.removeprefix("variable ") for name in names[:count]]
    texts = (
        {row[3 + column]: None for row in rows if isinstance(row[3 + column], str)} for column in range(count)
    )
    options = {name: list(found) for name, found in zip(variables, texts, strict=True) if found}
    return journal.Header(
        tuple(variables), tuple(name.removeprefix("goal ") for name in names[count:]), options
    )

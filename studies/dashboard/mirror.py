"""The runs of an MLflow store. Each run's files are copied to a scratch folder when a page needs them."""

import json
import re
import shlex
import shutil
import threading
import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...objectives.errors import StudyError
from ...objectives.secrets import masked_address
from ..errors import RunError
from ..service.routes import public_files
from ..store import journal, storage
from ..store.addresses import run_link
from ..store.run_summary import RunSummary, with_yield
from ..tracking import link
from .catalogue import DAMAGE, Catalogue, Entry, Occasionally, damage_text, written_study

# A run uploads this often.
_REFRESH_SECONDS = 3.0
_SMALL_FILES = [storage.RESULT, storage.RESPONSE, storage.STUDY, storage.DESIGN, "inputs"]
_TABLES = "trials"


class MlflowCatalogue(Catalogue):
    def __init__(self, uri: str, scratch: Path) -> None:
        self._uri, self._scratch, self.place = uri, scratch, f"MLflow at {masked_address(uri)}"
        self.run_command = (
            f"MLFLOW_TRACKING_URI={shlex.quote(masked_address(uri))} wavefit run layer_match.yaml"
        )
        self._runs: dict[str, dict[str, Any]] = {}
        self._entries: dict[str, Entry] = {}
        self._fetched: dict[tuple[Path, str], float] = {}
        self._copied_rows: dict[Path, dict[str, int]] = {}
        self._listing, self._fetching, self._asking = threading.Lock(), threading.Lock(), threading.Lock()
        self._refresh = Occasionally(self._list, _REFRESH_SECONDS)
        self._list()
        if self.notice:
            raise StudyError(f"{self.notice}; check the address", ("--tracking-uri",))

    def _ask(self, **request: Any) -> None:
        # In turn, since a second agent would take seconds to start.
        with self._asking, link.agent() as agent:
            error = agent.ask(uri=self._uri, **request).get("error")
        if error:
            raise RunError(f"cannot read {self.place} ({error})")

    def _list(self) -> None:
        with self._listing:
            try:
                self._ask(action="list", to=str(self._scratch / "runs.json"))
            except RunError as error:
                self.notice = str(error)
                return
            runs = storage.read_json(self._scratch / "runs.json")["runs"]
            self._runs = {run["id"]: run for run in runs if re.fullmatch(r"[\w-]+", run["id"])}
            self._entries, self.notice = {key: _entry(run) for key, run in self._runs.items()}, None

    def entries(self) -> list[Entry]:
        self._refresh()
        return list(self._entries.values())

    def entry(self, key: str) -> Entry | None:
        self._refresh()
        return self._entries.get(key)

    def _fetch(self, entry: Entry, names: list[str]) -> Path:
        """A run that was resumed has a new end, and so a new folder."""
        folder = self._scratch / entry.key / str(entry.stamp)
        with self._fetching:
            age = time.monotonic() - self._fetched.get((folder, names[0]), -np.inf)
            if age > _REFRESH_SECONDS and (entry.is_active or age == np.inf):
                if not folder.exists():
                    shutil.rmtree(folder.parent, ignore_errors=True)
                    folder.mkdir(parents=True)
                self._ask(action="fetch", run_id=entry.key, folder=str(folder), names=names)
                if names == [_TABLES]:
                    _extend_journal(folder, self._copied_rows.setdefault(folder, {}))
                self._fetched[folder, names[0]] = time.monotonic()
        return folder

    def folder(self, entry: Entry, with_trials: bool = False) -> Path:
        # A run that was carried further still holds the files of its first end.
        folder = self._fetch(entry, _SMALL_FILES if entry.has_result else [storage.STUDY, "inputs"])
        return (
            self._fetch(entry, [journal.JOURNAL if entry.has_result else _TABLES]) if with_trials else folder
        )

    def file_names(self, entry: Entry) -> list[str]:
        return [] if entry.is_active else storage.read_json(self.folder(entry) / ".files.json")["files"]

    def file(self, entry: Entry, name: str) -> Path | None:
        return public_files(self._fetch(entry, [name])).get(name) if name in self.file_names(entry) else None

    def tracking(self, entry: Entry) -> dict[str, Any]:
        return {"uri": self._uri, "experiment": self._runs[entry.key]["experiment"]}

    def mlflow_run(self, entry: Entry) -> tuple[str | None, str | None]:
        return entry.key, run_link(self._uri, self._runs[entry.key]["experiment_id"], entry.key)

    def key_of(self, folder: Path, run_id: str | None) -> str | None:
        self._list()
        return run_id if run_id in self._entries else None


def _entry(run: dict[str, Any]) -> Entry:
    tags, params, metrics = run["tags"], run["params"], run["metrics"]
    entry = Entry(run["id"], run["name"] or run["id"], "running", RunSummary("running"), run["started"])
    entry = replace(entry, device=params.get("device", ""), method=params.get("method", ""))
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
            return entry.having("failed", fault=tags.get("wavefit.failure"))
        if state not in ("met", "not_met", "interrupted") or (run["status"] == "KILLED") != (
            state == "interrupted"
        ):
            return entry.having("stopped")
        # An earlier release set no such tags, and gave a study without objectives one of 0.
        plain = f"{metrics['objective']:.6g}" if metrics["objective"] else ""
        has_tags = "wavefit.verdict" in tags
        objective, margin = (
            tags.get("wavefit.objective", "" if has_tags else plain),
            tags.get("wavefit.margin", ""),
        )
        verdict, limit = tags.get("wavefit.verdict", state.replace("_", " ")), tags.get("wavefit.limit", "")
        verdict = with_yield(verdict, metrics.get("yield"), only_poor=True)
        line = RunSummary(verdict, objective, margin, limit, _number(objective), _number(margin))
        return replace(entry, state=state, line=line, has_result=True)
    except DAMAGE as error:
        return entry.having("damaged", fault=damage_text(error))


def _number(text: str) -> float | None:
    with suppress(ValueError):
        return float(text.partition(" ")[0])
    return None


def _extend_journal(folder: Path, copied: dict[str, int]) -> None:
    """MLflow gets a run's journal only at its end; until then one is made from its tables of trials.

    `copied` holds how many rows of each table are in it. The last table grows until it is full.
    """
    paths = sorted((folder / _TABLES).glob("*.json"))
    for path in paths[max(len(copied) - 1, 0) :]:
        table = json.loads(path.read_text("utf-8"))
        # Between (trial, objective, feasible) and (violation, failure, stage, seconds).
        names, rows = table["columns"][3:-4], table["data"][copied.get(path.name, 0) :]
        header = journal.read_header(folder) or _header(folder, names, rows)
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


def _header(folder: Path, names: list[str], rows: list[list[Any]]) -> journal.Header:
    count = len(names) - len(written_study(folder / storage.STUDY).get("goals") or [])
    variables = [name.removeprefix("variable ") for name in names[:count]]
    texts = (
        {row[3 + column]: None for row in rows if isinstance(row[3 + column], str)} for column in range(count)
    )
    options = {name: list(found) for name, found in zip(variables, texts, strict=True) if found}
    return journal.Header(
        tuple(variables), tuple(name.removeprefix("goal ") for name in names[count:]), options
    )

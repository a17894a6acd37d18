"""Brings an MLflow run up to date with its folder. Every step can be repeated, so any can be cut short."""

import json
import math
import os
import re
import tempfile
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from mlflow.entities import Metric, Param, RunTag

from ...objectives.errors import StudyError
from ...objectives.secrets import masked, masked_address
from ..errors import RunError
from ..inputs.data_files import INPUTS
from ..store import failed_trials, journal, storage, trial_text
from ..store.addresses import ARTIFACTS, embedded_uri, experiment_name, run_link, sqlite_path
from ..store.redaction import mask_folder
from . import overview
from .client import Stale, active_run, experiment_id, open_client, remember
from .embedded import Beat, locked

# MLflow's page freezes on longer tables, and draws only a few hundred points of a chart.
TABLE_ROWS = 5000
_CHART_POINTS = 160
_MOST_TABLES_LISTED = 150
_KEY = "wavefit.key"
_SOURCE = {"mlflow.source.name": "wavefit"}
# A smaller file is copied, so that editing it in the run's folder cannot change MLflow's.
_LINKED_BYTES = 2**20


class Unreachable(Exception):
    """The store does not answer, whichever run is asked for."""


class Paused(Exception):
    """The time given was up. The next upload goes on from there."""


@dataclass
class State:
    """What MLflow is known to hold. `offset` is where the journal's last, unfilled table begins."""

    uri: str = ""
    experiment_id: str | None = None
    run_id: str | None = None
    described: bool = False
    tables: int = 0
    offset: int = 0
    end: int = 0
    rows: int = 0
    best: list[float] = field(default_factory=list)
    status: str = "RUNNING"
    result_stamp: int = 0
    revision: int = 0


def keyed(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values under distinct names in the characters that MLflow allows."""
    found: dict[str, Any] = {}
    for name, value in values.items():
        key = prefix + (re.sub(r"[^\w.\- ]", "_", name)[:200].strip(". ") or "_")
        found[key if key not in found else f"{key} {len(found)}"] = value
    return found


def upload(folder: Path, beat: Beat, seconds: float | None = None) -> None:
    """`beat` is called after each step, to show that the upload is alive."""
    record = storage.read_json(folder / storage.RUN)
    with locked(folder / ".upload.lock", beat):
        _Upload(folder, record, beat, time.monotonic() + (seconds or math.inf)).run()


def _saved_state(folder: Path) -> State:
    """A state that cannot be read is no loss: the run is then looked up by its key."""
    with suppress(StudyError):
        saved = storage.read_json(folder / storage.UPLOAD)
        return State(**{key: value for key, value in saved.items() if key in State.__dataclass_fields__})
    return State()


class _Upload:
    def __init__(self, folder: Path, record: dict[str, Any], beat: Beat, deadline: float) -> None:
        self.folder, self.record, self.beat, self.deadline = folder, record, beat, deadline
        self.settings = record["tracking"]
        self.uri = self.settings["uri"] or embedded_uri(folder.parent)
        self.started = int(record["started"] * 1000)
        self._children: dict[str, tuple[str, str]] | None = None
        place, saved = masked_address(self.settings["uri"] or "embedded"), _saved_state(folder)
        try:
            self.client = open_client(self.uri, beat)
            run = active_run(self.client, saved.run_id) if saved.run_id and saved.uri == place else None
            if run is None:
                self.client.get_experiment_by_name(experiment_name(self.uri, self.settings["experiment"]))
        except (RunError, StudyError, Stale):
            raise
        except Exception as error:
            raise Unreachable(str(error)) from error
        # A run that was deleted, or lost with its store, is uploaded afresh. So are its files alone.
        self.state = saved if run else State(uri=place)
        if run and saved.described and not self.client.list_artifacts(run.info.run_id):
            self.state = State(place, saved.experiment_id, saved.run_id)

    def pause_if_due(self) -> None:
        self.beat()
        if time.monotonic() > self.deadline:
            raise Paused("there is more to upload")

    def save(self) -> None:
        storage.write_json(self.folder / storage.UPLOAD, asdict(self.state))
        self.beat()

    def run(self) -> None:
        # Read first: a result that is there now covers no trial beyond those in the journal.
        status, result = self.outcome()
        if self.state.run_id is None:
            self.create_run()
        if not self.state.described:
            self.describe()
        self.upload_trials()
        stamp = (self.folder / storage.RESULT).stat().st_mtime_ns if result else 0
        has_moved = result is not None and result["tracking"] != self.place()
        if status != self.state.status or stamp != self.state.result_stamp or has_moved:
            if result:
                self.upload_result(result)
            elif status == "FAILED":
                failure = masked((self.folder / storage.FAILURE).read_text("utf-8"))
                self.client.set_tag(self.run_id, "wavefit.failure", failure[:4000])
                self.upload_files()
            if status == "RUNNING":
                self.client.update_run(self.run_id, status)
            else:
                self.client.set_terminated(self.run_id, status)
            self.state.status = status
            self.state.result_stamp = (self.folder / storage.RESULT).stat().st_mtime_ns if result else 0
            self.save()

    @property
    def run_id(self) -> str:
        assert self.state.run_id is not None
        return self.state.run_id

    def outcome(self) -> tuple[str, dict[str, Any] | None]:
        if (self.folder / storage.RESULT).exists():
            result = storage.read_json(self.folder / storage.RESULT)
            return "KILLED" if result["status"] == "interrupted" else "FINISHED", result
        if (self.folder / storage.FAILURE).exists():
            return "FAILED", None
        try:
            with FileLock(self.folder / storage.RUN_LOCK, timeout=0):
                return "KILLED", None
        except Timeout:
            return "RUNNING", None

    def create_run(self) -> None:
        state = self.state
        state.experiment_id = experiment_id(
            self.client, self.uri, self.settings["experiment"], self.folder.parent
        )
        # A run that was created just before a kill is not created again.
        query = f"tags.`{_KEY}` = '{self.record['key']}'"
        found = self.client.search_runs([state.experiment_id], query)
        tags = {_KEY: self.record["key"], "wavefit.format": str(storage.FORMAT), **_SOURCE}
        name = masked(self.record["name"])[:250]
        run = found[0] if found else self.client.create_run(state.experiment_id, self.started, tags, name)
        remember(run)
        state.run_id = run.info.run_id
        self.save()

    def describe(self) -> None:
        versions = {f"version.{name}": version for name, version in self.record["versions"].items()}
        self.log(self.run_id, params=self.record["settings"] | versions, tags=self.record["tags"])
        mask_folder(self.folder)
        self.client.log_artifact(self.run_id, str(self.folder / storage.STUDY))
        if (self.folder / INPUTS).is_dir():
            self.client.log_artifacts(self.run_id, str(self.folder / INPUTS), INPUTS)
        self.state.described = True
        self.save()

    def log(
        self,
        run_id: str,
        metrics: Iterable[tuple[str, float | None, int, float]] = (),
        params: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
    ) -> None:
        """Metrics are (key, value, step, seconds into the run); the same ones again change nothing."""
        entities = [
            Metric(key, float(value), self.started + int(1000 * seconds), int(step))
            for key, value, step, seconds in metrics
            if value is not None and math.isfinite(value)
        ]
        named = [
            Param(key, masked(str(value))[:6000])
            for key, value in (params or {}).items()
            if value is not None
        ]
        self.client.log_batch(
            run_id, entities, named, [RunTag(k, masked(str(v))[:8000]) for k, v in (tags or {}).items()]
        )

    def upload_trials(self) -> None:
        state, header = self.state, journal.read_header(self.folder)
        size = (self.folder / journal.JOURNAL).stat().st_size if header else 0
        if header is None or (size, header.revision) == (state.end, state.revision):
            return
        if size < state.end or header.revision != state.revision:
            # Failed trials have been tried again. Those that still fail get their children anew.
            for trial, (run_id, status) in list(self.children().items()):
                if status == "FAILED":
                    self.client.delete_run(run_id)
                    del self.children()[trial]
            state.tables = state.offset = state.end = state.rows = 0
            state.revision, state.best = header.revision, []
        for rows in journal.read_rows(self.folder, state.offset, TABLE_ROWS):
            self.client.log_text(self.run_id, trial_text.json_table(header, rows), _table_path(state.tables))
            known = state.rows - state.tables * TABLE_ROWS
            listed = [
                {"path": _table_path(n), "type": "table"}
                for n in range(min(state.tables + 1, _MOST_TABLES_LISTED))
            ]
            tags = {"mlflow.loggedArtifacts": json.dumps(listed, separators=(",", ":"))}
            tags["wavefit.trials"] = str(state.tables * TABLE_ROWS + len(rows.numbers))
            self.log(self.run_id, self.chart(rows.numbers[known:]), tags=tags)
            if self.settings["child_runs"] == "all":
                table = journal.trial_table(header, rows)
                for row in range(known, len(rows.numbers)):
                    self.trial_child(header, table, row)
            state.rows, state.end = state.tables * TABLE_ROWS + len(rows.numbers), rows.end
            if len(rows.numbers) == TABLE_ROWS:
                state.tables, state.offset = state.tables + 1, rows.end
            self.save()
            if len(rows.numbers) < TABLE_ROWS:
                break
            self.pause_if_due()

    def chart(self, numbers: np.ndarray) -> list[tuple[str, float | None, int, float]]:
        """A thinned objective, and the best so far on the search's own model, which a new stage restarts."""
        if not len(numbers):
            return []
        count = max(2, _CHART_POINTS * len(numbers) // max(self.state.rows + len(numbers), 1))
        series = {"trial_objective": (_thinned(numbers, count), journal.OBJECTIVE)}
        violation = np.maximum(numbers[:, journal.VIOLATION], 0)
        usable = np.flatnonzero(
            (numbers[:, journal.RELAXED] == 0) & np.isfinite(numbers[:, journal.OBJECTIVE])
        )
        ranks = np.column_stack([-numbers[:, journal.STAGE], violation, numbers[:, journal.OBJECTIVE]])
        improved = []
        for row, rank in zip(usable.tolist(), ranks[usable].tolist(), strict=True):
            if not self.state.best or rank < self.state.best:
                self.state.best = rank
                improved.append(row)
        best = _thinned(numbers[improved], _CHART_POINTS).copy()
        if self.state.best:
            best = np.vstack([best, numbers[numbers[:, journal.TRIAL].argmax()]])
            best[-1, [journal.VIOLATION, journal.OBJECTIVE]] = self.state.best[1:]
            best[:, journal.VIOLATION] = np.maximum(best[:, journal.VIOLATION], 0)
        series["best_objective"] = best, journal.OBJECTIVE
        if self.record["has_limits"]:
            series["best_violation"] = best, journal.VIOLATION
        points = (
            (key, r[column], r[journal.TRIAL], r[journal.SECONDS])
            for key, (rows, column) in series.items()
            for r in rows.tolist()
        )
        return list(dict.fromkeys(points))

    def trial_child(self, header: journal.Header, table: dict[str, list[Any]], row: int) -> None:
        cells = [column[row] for column in table.values()]
        variables, goals = cells[3 : 3 + len(header.variables)], cells[3 + len(header.variables) :]
        design = {name: table[name][row] for name in ("trial", "objective", "feasible")}
        design["parameters"] = dict(zip(header.variables, variables, strict=True))
        design["goals"] = dict(zip(header.goals, goals, strict=False))
        is_new = str(design["trial"]) not in self.children()
        self.child(f"trial {design['trial']}", design, table["failure"][row])
        if is_new:
            self.pause_if_due()

    def child(self, name: str, design: Mapping[str, Any], failure: str | None = None) -> None:
        """One child run per trial number. One that a kill left unfinished is completed."""
        trial, is_verified = str(design["trial"]), design.get("verified", False)
        run_id, status = self.children().get(trial, ("", "RUNNING"))
        if status != "RUNNING" and not is_verified:
            return
        parameters = keyed(design["parameters"]) if status == "RUNNING" else {}
        if not run_id:
            tags = {"mlflow.parentRunId": self.run_id, "wavefit.trial": trial, **_SOURCE}
            run_id = self.client.create_run(
                str(self.state.experiment_id), self.started, tags, name
            ).info.run_id
        values = {"objective": design["objective"], **keyed(design["goals"], "goal.")}
        tags = {"wavefit.feasible": design["feasible"], "wavefit.verified": is_verified}
        tags |= {"wavefit.failure": failure} if failure else {}
        # Verified values are one step later than the search's own, so that they are the ones shown.
        step = int(is_verified and status != "RUNNING")
        self.log(run_id, [(key, v, step, 0) for key, v in values.items()], parameters, tags)
        status = "FAILED" if failure else "FINISHED"
        self.client.set_terminated(run_id, status)
        self.children()[trial] = run_id, status
        self.beat()

    def children(self) -> dict[str, tuple[str, str]]:
        """By trial number: its run's id and status."""
        if self._children is None:
            self._children, token = {}, None
            while True:
                query = f"tags.mlflow.parentRunId = '{self.run_id}'"
                page = self.client.search_runs(
                    [str(self.state.experiment_id)], query, max_results=1000, page_token=token
                )
                for run in page:
                    trial = run.data.tags.get("wavefit.trial", "")
                    self._children[trial] = run.info.run_id, run.info.status
                if not (token := page.token):
                    break
        return self._children

    def place(self) -> dict[str, Any]:
        """The entry `tracking` of the result."""
        return {
            "uri": masked_address(self.uri),
            "run_id": self.run_id,
            "experiment_id": self.state.experiment_id,
            "url": run_link(self.uri, str(self.state.experiment_id), self.run_id),
        }

    def upload_result(self, result: dict[str, Any]) -> None:
        result["tracking"] = self.place()
        storage.write_json(self.folder / storage.RESULT, result)
        names = "objective", "trials", "failed_trials", "search_seconds", "error_estimate"
        numbers = {name: result.get(name) for name in (*names, "verification_solves", "coarse_solves")}
        numbers["yield"] = result.get("yield", {}).get("value")
        numbers |= keyed({goal["name"]: goal["value"] for goal in result["goals"]}, "goal.")
        parameters = keyed(result["parameters"], "design.")
        numbers |= {key: value for key, value in parameters.items() if isinstance(value, int | float)}
        # The design is logged as metrics, which a resumed run can change; its children wait for the end.
        is_final = result["status"] != "interrupted"
        tags = {"wavefit.status": result["status"], "wavefit.stop_reason": result["stop_reason"]}
        for segment in self.record.get("legs", [])[-1:]:
            # Parameters cannot change, so they keep the first budget.
            tags |= {"wavefit.max_trials": segment["trials"], "wavefit.max_seconds": segment["time"]}
        metrics = [(key, value, result["trials"], result["search_seconds"]) for key, value in numbers.items()]
        # MLflow draws a metric at step 0 as a bar, and of several there shows the latest.
        lengths = keyed(overview.lengths_in_mm(result), "design_mm.")
        metrics += [(key, value, 0, result["search_seconds"]) for key, value in lengths.items()]
        tags |= overview.verdict_tags(result)
        note = self.client.get_run(self.run_id).data.tags.get(overview.NOTE, overview.NOTE_OPENING)
        tags |= (
            {overview.NOTE: overview.description(result)} if note.startswith(overview.NOTE_OPENING) else {}
        )
        self.log(self.run_id, metrics, tags=tags)
        if is_final:
            kind = "front" if result.get("pareto") else "design"
            self.upload_designs(kind, result.get("pareto") or result["alternatives"])
        self.upload_files()

    def upload_designs(self, kind: str, designs: list[dict[str, Any]]) -> None:
        """A run that was carried further has other designs than at its first end, and in another order."""
        names = {str(design["trial"]): f"{kind} {rank}" for rank, design in enumerate(designs, start=1)}
        for trial, (run_id, _) in self.children().items() if self.settings["child_runs"] == "best" else ():
            if trial in names:
                self.client.update_run(run_id, name=names[trial])
            else:
                self.client.delete_run(run_id)
        for design in designs:
            self.child(names[str(design["trial"])], design)

    def upload_files(self) -> None:
        mask_folder(self.folder)
        private = (storage.RUN, storage.UPLOAD, storage.FEEDBACK, storage.SOLVES)
        for path in sorted(self.folder.iterdir()):
            if path.name in private or path.name.startswith("."):
                continue
            if path.name == storage.FAILED_TRIALS:
                self.upload_failed_trials(path)
            elif path.is_dir():
                self.client.log_artifacts(self.run_id, str(path), path.name)
            elif not self.linked(path):
                self.client.log_artifact(self.run_id, str(path))
            self.beat()

    def upload_failed_trials(self, folder: Path) -> None:
        with tempfile.TemporaryDirectory(prefix="wavefit-") as scratch:
            for name, data in failed_trials.shared_files(folder):
                Path(scratch, name).parent.mkdir(parents=True, exist_ok=True)
                Path(scratch, name).write_bytes(data)
            self.client.log_artifacts(self.run_id, scratch, folder.name)

    def linked(self, path: Path) -> bool:
        """Give a store on the same disk a large file as a hard link. Either name outlives the other."""
        if path.stat().st_size < _LINKED_BYTES or path.name not in (journal.JOURNAL, storage.TRIALS):
            return False
        store = sqlite_path(self.uri)
        artifacts = (store or self.folder).parent / ARTIFACTS / self.run_id / ARTIFACTS
        if self.client.get_run(self.run_id).info.artifact_uri != artifacts.as_uri():
            return False
        try:
            with storage.replacing(artifacts / path.name) as temporary:
                os.link(path, temporary)
        except OSError:
            return False
        return True


def _table_path(number: int) -> str:
    return f"trials/{number:04d}.json"


def _thinned(rows: np.ndarray, count: int) -> np.ndarray:
    return rows[np.unique(np.linspace(0, len(rows) - 1, count).astype(int))] if len(rows) else rows

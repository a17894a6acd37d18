"""Lists the runs that the dashboard can show, each with its state and summary.

`Catalogue` is the interface that the pages use. `FolderCatalogue` implements it for an output folder, and
`mlflow_catalogue` for an MLflow store.
"""

import os
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...objectives.errors import StudyError
from ...objectives.secrets import mask_secrets
from ..errors import RunError
from ..inputs.documents import parse_study
from ..inputs.text import MAX_STUDY_BYTES, read_text
from ..service.jobs import ACTIVE, Job, JobStore
from ..service.routes import public_files
from ..store import journal, journal_sampling, storage
from ..store.addresses import run_link
from ..store.run_summary import RunSummary, summarise_result, with_yield, yield_of
from ..store.segments import segments_of
from ..store.shell import quoted

# The errors that reading a hand-edited or truncated file can raise.
DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError)
DIAGNOSIS_STATES = ("diagnosed", "uncertain", "poor_fit")
STATES = (
    "met", "not_met", *DIAGNOSIS_STATES, "running", "queued", "interrupted", "stopped", "cancelled", "failed",
    "damaged",
)  # fmt: skip
# A run in one of these states can change state without a change to any of the state files.
_UNFINISHED = (*ACTIVE, "stopped")
_STATE_FILES = (storage.RUN, storage.RESULT, storage.FAILURE, storage.DIAGNOSIS)
# Finished runs seldom change, so the list checks their files only this often, in the background.
_RESCAN_SECONDS = 3.0


@dataclass(frozen=True)
class RunEntry:
    """One run as the list shows it.

    key: names the run in the addresses of pages.
    state: one of STATES. `fault` holds the reason if that is "failed" or "damaged".
    budget: the greatest number of trials that the run may make.
    job: the id of the service's job, while that is queued or running.
    stamp: changes whenever the run's result does, and so tells when cached data are out of date.
    """

    key: str
    name: str
    state: str
    summary: RunSummary
    started: float
    device: str = ""
    trials: int | None = None
    budget: int | None = None
    method: str = ""
    fault: str | None = None
    has_result: bool = False
    job: str | None = None
    stamp: Any = field(default=None, repr=False)

    @property
    def is_active(self) -> bool:
        return self.state in ACTIVE

    def with_state(self, state: str, **changes: Any) -> "RunEntry":
        return replace(self, state=state, summary=RunSummary(state.replace("_", " ")), **changes)


def damage_text(error: Exception) -> str:
    """The message for the user about an error from reading a run's files."""
    if isinstance(error, StudyError | RunError):
        return str(error)
    return mask_secrets(
        f"a file is not as wavefit wrote it ({type(error).__name__}: {error}); restore it from a copy"
    )


class Catalogue(ABC):
    """A source of runs.

    place: says where the runs are, for the page's header.
    run_command: a command that would add a run, which an empty list suggests.
    notice: says why the list may be out of date, if it may be.
    """

    place: str
    run_command: str
    notice: str | None = None

    @abstractmethod
    def entries(self) -> Iterable[RunEntry]: ...

    @abstractmethod
    def entry(self, key: str) -> RunEntry | None: ...

    @abstractmethod
    def folder(self, entry: RunEntry, with_trials: bool = False) -> Path:
        """A local folder that holds the run's files. The journal is among them if `with_trials`."""

    @abstractmethod
    def file_names(self, entry: RunEntry) -> list[str]:
        """The files that may be downloaded."""

    @abstractmethod
    def file(self, entry: RunEntry, name: str) -> Path | None:
        """The local path of one of `file_names`, or None for any other name."""

    @abstractmethod
    def tracking(self, entry: RunEntry) -> dict[str, Any]:
        """The study section `tracking` that sends a new run to the same store and experiment as this one."""

    @abstractmethod
    def mlflow_run(self, entry: RunEntry) -> tuple[str | None, str | None]:
        """The run's id in MLflow, and the address of its page there if MLflow is a server."""

    @abstractmethod
    def key_of(self, folder: Path, run_id: str | None) -> str | None:
        """The key of a run that was just saved, or None if the catalogue does not have the run."""


class Throttle:
    """A call starts `work` in a background thread, unless that is running or ended within `seconds`."""

    def __init__(self, work: Callable[[], None], seconds: float) -> None:
        self._work, self._seconds, self._due, self._busy = work, seconds, 0.0, threading.Lock()

    def __call__(self) -> None:
        if time.monotonic() > self._due and self._busy.acquire(blocking=False):
            threading.Thread(target=self._run, daemon=True).start()

    def _run(self) -> None:
        began = time.monotonic()
        try:
            self._work()
        finally:
            # Slow work gets a longer pause, so that it runs for at most a fifth of the time.
            self._due = time.monotonic() + max(self._seconds, 4 * (time.monotonic() - began))
            self._busy.release()


class FolderCatalogue(Catalogue):
    """The runs in an output folder. A service also supplies its `jobs`, which tell what is queued."""

    def __init__(self, out: Path, jobs: JobStore | None = None) -> None:
        self.out, self.place, self._jobs = out, str(out), jobs
        option = "" if out == Path(storage.DEFAULT_OUT).absolute() else f" --out {quoted(out)}"
        self.run_command = f"wavefit run layer_match.yaml{option}"
        self._entries: dict[str, RunEntry] = {}
        self._names: set[str] = set()
        self._paths: dict[str, Path] = {}
        self._unfinished: set[str] = set()
        self._lock = threading.RLock()
        self._rescan = Throttle(self._update_all, _RESCAN_SECONDS)
        self._find_folders()

    def entries(self) -> list[RunEntry]:
        self._find_folders()
        self._rescan()
        for key in list(self._unfinished):
            self._update(key)
        return list(self._entries.values())

    def entry(self, key: str) -> RunEntry | None:
        if key not in self._paths:
            self._find_folders()
        return self._update(key)

    def _find_folders(self) -> None:
        """Add the folders that have appeared in the output folder, and forget those that have gone."""
        try:
            names, self.notice = set(os.listdir(self.out)), None
        except OSError as error:
            names = set()
            self.notice = None if isinstance(error, FileNotFoundError) else f"{self.out}: {error.strerror}"
        with self._lock:
            changed, self._names = names ^ self._names, names
            for name in changed:
                key = name.encode(errors="replace").decode()
                if name not in names:
                    self._paths.pop(key, None)
                    self._entries.pop(key, None)
                    self._unfinished.discard(key)
                elif not name.startswith(".") and os.path.isdir(self.out / name):
                    self._paths[key] = self.out / name
                    self._update(key)

    def _update_all(self) -> None:
        for key in list(self._paths):
            self._update(key)
            # Yield to any request that is waiting for the lock.
            time.sleep(0)

    def _update(self, key: str) -> RunEntry | None:
        """The entry of a folder, read again if the run may have changed. None if the folder is not a run."""
        with self._lock:
            if (folder := self._paths.get(key)) is None:
                return None
            stamp, known = (
                tuple(_file_stamp(f"{folder}/{name}") for name in _STATE_FILES),
                self._entries.get(key),
            )
            if known and known.stamp == stamp and key not in self._unfinished:
                return known
            if not any(stamp) and not any(
                _file_stamp(f"{folder}/{n}") for n in (storage.STUDY, journal.JOURNAL)
            ):
                # A new run's folder is empty for a moment, so a recent folder is checked again soon.
                self._entries.pop(key, None)
                may_change = _seconds_since_change(folder) < 2 * _RESCAN_SECONDS
            else:
                job = self._jobs.in_folder(key) if self._jobs else None
                self._entries[key] = _with_job(_read_entry(key, folder, stamp), job)
                may_change = self._entries[key].state in _UNFINISHED
            (self._unfinished.add if may_change else self._unfinished.discard)(key)
            return self._entries.get(key)

    def folder(self, entry: RunEntry, with_trials: bool = False) -> Path:
        return self._paths[entry.key]

    def _files(self, entry: RunEntry) -> dict[str, Path]:
        folder = self.folder(entry)
        found = {} if entry.is_active or entry.state == "damaged" else public_files(folder)
        return {name: path for name, path in found.items() if path.resolve().is_relative_to(folder.resolve())}

    def file_names(self, entry: RunEntry) -> list[str]:
        return list(self._files(entry))

    def file(self, entry: RunEntry, name: str) -> Path | None:
        return self._files(entry).get(name)

    def tracking(self, entry: RunEntry) -> dict[str, Any]:
        path = self.folder(entry) / storage.RUN
        settings = storage.read_json(path)["tracking"] if path.exists() else {"enabled": False}
        return {key: value for key, value in settings.items() if value is not None}

    def mlflow_run(self, entry: RunEntry) -> tuple[str | None, str | None]:
        # A folder that was downloaded from a service has no upload state, but its result names the run.
        for name in (storage.UPLOAD, storage.RESULT):
            with suppress(*DAMAGE):
                content = storage.read_json(self.folder(entry) / name)
                if (run := content.get("tracking", content))["run_id"]:
                    return run["run_id"], run_link(run["uri"], run["experiment_id"], run["run_id"])
        return None, None

    def key_of(self, folder: Path, run_id: str | None) -> str:
        return folder.name


def _file_stamp(path: str) -> tuple[int, int] | None:
    """A file's modification time in nanoseconds and its size, or None if it cannot be read."""
    with suppress(OSError):
        return (status := os.stat(path)).st_mtime_ns, status.st_size
    return None


def _seconds_since_change(path: Path) -> float:
    return time.time() - (_file_stamp(str(path)) or (0, 0))[0] / 1e9


def _is_running(folder: Path) -> bool:
    """Whether a process holds the run's lock."""
    if not (folder / storage.RUN_LOCK).exists():
        return False
    try:
        with FileLock(folder / storage.RUN_LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:
        # The lock cannot be tested in a read-only folder, so a journal that has just grown must do.
        return _seconds_since_change(folder / journal.JOURNAL) < 60


def _read_entry(key: str, folder: Path, stamp: Any) -> RunEntry:
    """Read a run's state from its files. A run whose files cannot be read is listed as damaged."""
    began = min((each[0] / 1e9 for each in (*stamp, _file_stamp(str(folder))) if each), default=0.0)
    entry = RunEntry(key, key, "stopped", RunSummary("stopped"), began, stamp=stamp)
    try:
        if (folder / storage.RUN).exists() or not (folder / storage.RESULT).exists():
            record = storage.read_json(folder / storage.RUN)
            settings, segments = record["settings"], segments_of(record)
            budget = segments[-1].trials if segments else settings["max_trials"]
            entry = replace(
                entry,
                name=mask_secrets(str(record["name"])),
                started=float(record["started"]),
                device=str(settings["device"]),
                method=str(settings["method"]),
                budget=budget and int(budget),
            )
        if (folder / storage.RESULT).exists():
            return _with_result(entry, storage.read_json(folder / storage.RESULT), folder)
        if (folder / storage.DIAGNOSIS).exists():
            status = storage.read_json(folder / storage.DIAGNOSIS)["status"]
            return entry.with_state(status if status in DIAGNOSIS_STATES else "damaged")
        header = journal.read_header(folder)
        entry = replace(entry, trials=journal_sampling.last_trial(folder, header) if header else 0)
        if (folder / storage.FAILURE).exists():
            return entry.with_state(
                "failed", fault=mask_secrets((folder / storage.FAILURE).read_text("utf-8", "replace"))
            )
        return entry.with_state("running") if _is_running(folder) else entry
    except DAMAGE as error:
        return entry.with_state("damaged", fault=damage_text(error))


def _with_result(entry: RunEntry, result: dict[str, Any], folder: Path) -> RunEntry:
    summary = summarise_result(result)
    # The list sorts by these numbers, so anything else in their place must count as damage here.
    objective, margin = (
        v if v is None else float(v) for v in (summary.objective_value, summary.margin_value)
    )
    verdict = with_yield(summary.verdict, yield_of(result), only_poor=True)
    return replace(
        entry,
        name=mask_secrets(str(result["name"])),
        state=result["status"],
        summary=summary._replace(verdict=verdict, objective_value=objective, margin_value=margin),
        device=entry.device or _device_of(folder),
        trials=int(result["trials"]),
        has_result=True,
    )


def _device_of(folder: Path) -> str:
    with suppress(*DAMAGE):
        return str(read_study_document(folder)["device"]["kind"])
    return ""


def read_study_document(folder: Path) -> Any:
    """The run's study.yaml as a document, without validating it."""
    return parse_study(read_text(folder / storage.STUDY, MAX_STUDY_BYTES), str(folder / storage.STUDY))[0]


def _with_job(entry: RunEntry, job: Job | None) -> RunEntry:
    """Correct an entry by the service's job, which knows whether the run is queued or was cancelled."""
    if job is None or entry.state == "damaged":
        return entry
    if job.status in ACTIVE:
        return entry.with_state(job.status, job=job.id, has_result=False)
    if job.status in ("cancelled", "failed") and entry.state in ("stopped", "failed"):
        return entry.with_state(job.status, fault=job.error)
    return entry

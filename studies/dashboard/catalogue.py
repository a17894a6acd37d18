"""Which runs there are, and how each stands."""

import os
import shlex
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
from ...objectives.secrets import masked
from ..errors import RunError
from ..inputs.documents import parse_study
from ..inputs.text import MAX_STUDY_BYTES, read_text
from ..service.jobs import ACTIVE, Job, JobStore
from ..service.routes import public_files
from ..store import journal, journal_sampling, storage
from ..store.addresses import run_link
from ..store.run_summary import RunSummary, headline, with_yield, yield_of
from ..store.segments import segments_of

# What a file that someone has edited or cut short can raise in those who read it.
DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError)
STATES = ("met", "not_met", "running", "queued", "interrupted", "stopped", "cancelled", "failed", "damaged")
_UNENDED = (*ACTIVE, "stopped")
_MARKS = (storage.RUN, storage.RESULT, storage.FAILURE)
# Runs that have ended seldom change, so those off the page are looked at only this often.
_SWEEP_SECONDS = 3.0


@dataclass(frozen=True)
class Entry:
    """A line of the list. `key` names the run in addresses, and `stamp` changes whenever its result does."""

    key: str
    name: str
    state: str
    line: RunSummary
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

    def having(self, state: str, **changes: Any) -> "Entry":
        return replace(self, state=state, line=RunSummary(state), **changes)


def damage_text(error: Exception) -> str:
    if isinstance(error, StudyError | RunError):
        return str(error)
    return masked(
        f"a file is not as wavefit wrote it ({type(error).__name__}: {error}); restore it from a copy"
    )


class Catalogue(ABC):
    """`place` says where the runs are, `run_command` how to add one, `notice` why the list is stale."""

    place: str
    run_command: str
    notice: str | None = None

    @abstractmethod
    def entries(self) -> Iterable[Entry]: ...

    @abstractmethod
    def entry(self, key: str) -> Entry | None: ...

    @abstractmethod
    def folder(self, entry: Entry, with_trials: bool = False) -> Path:
        """Where the run's files can be read."""

    @abstractmethod
    def file_names(self, entry: Entry) -> list[str]: ...

    @abstractmethod
    def file(self, entry: Entry, name: str) -> Path | None: ...

    @abstractmethod
    def tracking(self, entry: Entry) -> dict[str, Any]:
        """The section `tracking` with which a design that is saved from this run joins it."""

    @abstractmethod
    def mlflow_run(self, entry: Entry) -> tuple[str | None, str | None]:
        """The id of its MLflow run, and that run's page if a server has one."""

    @abstractmethod
    def key_of(self, folder: Path, run_id: str | None) -> str | None:
        """Of a run that was just saved; None if it is not among these."""


class Occasionally:
    """Does some work in the background when asked to, unless it is under way or has just been done."""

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
            # Work that is slow takes no more than a fifth of the time.
            self._due = time.monotonic() + max(self._seconds, 4 * (time.monotonic() - began))
            self._busy.release()


class FolderCatalogue(Catalogue):
    """The runs in an output folder. With `jobs`, those of a service, which knows of queued ones too."""

    def __init__(self, out: Path, jobs: JobStore | None = None) -> None:
        self.out, self.place, self._jobs = out, str(out), jobs
        option = "" if out == Path(storage.DEFAULT_OUT).absolute() else f" --out {shlex.quote(str(out))}"
        self.run_command = f"wavefit run layer_match.yaml{option}"
        self._entries: dict[str, Entry] = {}
        self._names: set[str] = set()
        self._paths: dict[str, Path] = {}
        self._unended: set[str] = set()
        self._reading = threading.RLock()
        self._sweep = Occasionally(self._look_at_all, _SWEEP_SECONDS)
        self._find_folders()

    def entries(self) -> list[Entry]:
        self._find_folders()
        self._sweep()
        for key in list(self._unended):
            self._look_at(key)
        return list(self._entries.values())

    def entry(self, key: str) -> Entry | None:
        if key not in self._paths:
            self._find_folders()
        return self._look_at(key)

    def _find_folders(self) -> None:
        try:
            names, self.notice = set(os.listdir(self.out)), None
        except OSError as error:
            names = set()
            self.notice = None if isinstance(error, FileNotFoundError) else f"{self.out}: {error.strerror}"
        with self._reading:
            changed, self._names = names ^ self._names, names
            for name in changed:
                key = name.encode(errors="replace").decode()
                if name not in names:
                    self._paths.pop(key, None)
                    self._entries.pop(key, None)
                    self._unended.discard(key)
                elif not name.startswith(".") and os.path.isdir(self.out / name):
                    self._paths[key] = self.out / name
                    self._look_at(key)

    def _look_at_all(self) -> None:
        for key in list(self._paths):
            self._look_at(key)
            # Lets a request's thread in.
            time.sleep(0)

    def _look_at(self, key: str) -> Entry | None:
        with self._reading:
            if (folder := self._paths.get(key)) is None:
                return None
            stamp, known = tuple(_stamp(f"{folder}/{name}") for name in _MARKS), self._entries.get(key)
            if known and known.stamp == stamp and key not in self._unended:
                return known
            if not any(stamp) and not any(_stamp(f"{folder}/{n}") for n in (storage.STUDY, journal.JOURNAL)):
                # Not a run, or not yet: a new run's folder is empty for a moment.
                self._entries.pop(key, None)
                is_new = time.time() - (_stamp(str(folder)) or (0, 0))[0] / 1e9 < 2 * _SWEEP_SECONDS
                (self._unended.add if is_new else self._unended.discard)(key)
                return None
            job = self._jobs.in_folder(key) if self._jobs else None
            entry = self._entries[key] = _with_job(_read(key, folder, stamp), job)
            (self._unended.add if entry.state in _UNENDED else self._unended.discard)(key)
            return entry

    def folder(self, entry: Entry, with_trials: bool = False) -> Path:
        return self._paths[entry.key]

    def _files(self, entry: Entry) -> dict[str, Path]:
        folder = self.folder(entry)
        found = {} if entry.is_active or entry.state == "damaged" else public_files(folder)
        return {name: path for name, path in found.items() if path.resolve().is_relative_to(folder.resolve())}

    def file_names(self, entry: Entry) -> list[str]:
        return list(self._files(entry))

    def file(self, entry: Entry, name: str) -> Path | None:
        return self._files(entry).get(name)

    def tracking(self, entry: Entry) -> dict[str, Any]:
        path = self.folder(entry) / storage.RUN
        settings = storage.read_json(path)["tracking"] if path.exists() else {"enabled": False}
        return {key: value for key, value in settings.items() if value is not None}

    def mlflow_run(self, entry: Entry) -> tuple[str | None, str | None]:
        with suppress(*DAMAGE):
            state = storage.read_json(self.folder(entry) / storage.UPLOAD)
            if state["run_id"]:
                return state["run_id"], run_link(state["uri"], state["experiment_id"], state["run_id"])
        with suppress(*DAMAGE):
            # A folder that came from a service has only its result.
            place = storage.read_json(self.folder(entry) / storage.RESULT)["tracking"]
            return place["run_id"], run_link(place["uri"], place["experiment_id"], place["run_id"])
        return None, None

    def key_of(self, folder: Path, run_id: str | None) -> str:
        return folder.name


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size


def _is_running(folder: Path) -> bool:
    if not (folder / storage.RUN_LOCK).exists():
        return False
    try:
        with FileLock(folder / storage.RUN_LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:
        # In a folder that is not ours to write, only a growing journal tells.
        return time.time() - (_stamp(str(folder / journal.JOURNAL)) or (0, 0))[0] / 1e9 < 60


def _read(key: str, folder: Path, stamp: Any) -> Entry:
    began = min((each[0] / 1e9 for each in (*stamp, _stamp(str(folder))) if each), default=0.0)
    entry = Entry(key, key, "stopped", RunSummary("stopped"), began, stamp=stamp)
    try:
        if (folder / storage.RUN).exists() or not (folder / storage.RESULT).exists():
            record = storage.read_json(folder / storage.RUN)
            settings, segments = record["settings"], segments_of(record)
            budget = segments[-1].trials if segments else settings["max_trials"]
            entry = replace(entry, name=masked(str(record["name"])), started=float(record["started"]))
            entry = replace(entry, device=str(settings["device"]), method=str(settings["method"]))
            entry = replace(entry, budget=budget and int(budget))
        if (folder / storage.RESULT).exists():
            result = storage.read_json(folder / storage.RESULT)
            line = headline(result)
            line = line._replace(verdict=with_yield(line.verdict, yield_of(result), only_poor=True))
            numbers = {
                k: float(v)
                for k in ("objective_value", "margin_value")
                if (v := getattr(line, k)) is not None
            }
            entry = replace(entry, name=masked(str(result["name"])), trials=int(result["trials"]))
            entry = replace(entry, state=result["status"], line=line._replace(**numbers), has_result=True)  # type: ignore[arg-type]
            return entry if entry.device else replace(entry, device=_device_of(folder))
        header = journal.read_header(folder)
        entry = replace(entry, trials=journal_sampling.last_trial(folder, header) if header else 0)
        if (folder / storage.FAILURE).exists():
            return entry.having(
                "failed", fault=masked((folder / storage.FAILURE).read_text("utf-8", "replace"))
            )
        return entry.having("running") if _is_running(folder) else entry
    except DAMAGE as error:
        return entry.having("damaged", fault=damage_text(error))


def _device_of(folder: Path) -> str:
    with suppress(*DAMAGE):
        return str(written_study(folder / storage.STUDY)["device"]["kind"])
    return ""


def written_study(path: Path) -> Any:
    return parse_study(read_text(path, MAX_STUDY_BYTES), str(path))[0]


def _with_job(entry: Entry, job: Job | None) -> Entry:
    if job is None or entry.state == "damaged":
        return entry
    if job.status in ACTIVE:
        return entry.having(job.status, job=job.id, has_result=False)
    if job.status in ("cancelled", "failed") and entry.state in ("stopped", "failed"):
        return entry.having(job.status, fault=job.error)
    return entry

"""Starts queued jobs, holds them to their limits, and hands finished ones to MLflow."""

import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...objectives.errors import StudyError
from ...objectives.secrets import without_secrets_of
from ..execution.processes import detached, end_tree, tree_memory, yield_to_others
from ..store import storage
from . import job_process
from .config import MB, PRIVATE_VARIABLES, ServiceConfig
from .jobs import Job, JobStore
from .uploads import Uploads

_log = logging.getLogger("uvicorn.error")

# A search stops itself at the time limit or a cancel; this much longer is for verifying and reporting.
_GRACE_SECONDS = 60.0
_CANCEL_SECONDS = 20.0
_LIVE_UPLOAD_SECONDS = 5.0
_BACKLOG_SECONDS = 2.0


@dataclass
class _Running:
    job: Job
    process: "subprocess.Popen[bytes]"
    deadline: float
    upload_due: float
    killed_for: str | None = None


class Supervisor:
    """A job stays "running" in the store until it has ended, so a restart finds it and resumes it."""

    def __init__(self, config: ServiceConfig, store: JobStore) -> None:
        self.config, self.store = config, store
        self.on_tick: list[Callable[[], None]] = []
        self._running: dict[str, _Running] = {}
        self._ended: list[tuple[Job, str, str | None]] = []
        self._uploads, self._backlog_due = Uploads(config.out), 0.0
        self._stopping, self._may_start = threading.Event(), threading.Event()
        self._threads = [
            threading.Thread(target=self._repeat, args=(step,), daemon=True)
            for step in (self._supervise, self._track)
        ]

    def folder(self, job: Job) -> Path:
        return self.config.out / job.folder

    def start(self) -> None:
        for job in self.store.oldest("running"):
            self.store.update(job, status="queued")
        self.wake()
        for thread in self._threads:
            thread.start()

    def wake(self) -> None:
        self._may_start.set()

    def stop(self) -> None:
        self._stopping.set()
        self._threads[0].join()
        for running in self._running.values():
            end_tree(running.process.pid)
            running.process.wait()

    def cancel(self, job: Job) -> None:
        (self.folder(job) / job_process.CANCEL).touch()
        self.store.update(job, only_if="queued", status="cancelled")

    def _repeat(self, step: Callable[[], None]) -> None:
        while not self._stopping.wait(0.1):
            try:
                step()
            except Exception as error:
                # Most likely the database is away for a moment; the next round tries again.
                _log.warning("%s", without_secrets_of(self.config.database or "", str(error)))
                self.wake()
                self._stopping.wait(2)

    def _supervise(self) -> None:
        for callback in self.on_tick:
            callback()
        for running in list(self._running.values()):
            if running.process.poll() is None:
                self._enforce(running)
            else:
                self._ended.append((running.job, *self._outcome(running)))
                del self._running[running.job.id]
                self.wake()
        if self._may_start.is_set() and len(self._running) < self.config.jobs:
            self._may_start.clear()
            for job in self.store.oldest("queued", self.config.jobs - len(self._running)):
                if self.store.update(job, only_if="queued", status="running"):
                    self._launch(job)
                self.wake()

    def _launch(self, job: Job) -> None:
        environment = {key: value for key, value in os.environ.items() if key not in PRIVATE_VARIABLES}
        command = [sys.executable, "-P", "-m", job_process.__name__, str(self.folder(job)), str(os.getpid())]
        try:
            with (self.folder(job) / ".job.log").open("ab") as log:
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    env=environment,
                    **detached(),
                )
        except OSError as error:
            self._ended.append((job, "failed", f"its process could not start: {error.strerror}"))
            return
        yield_to_others(process.pid)
        now = time.monotonic()
        self._running[job.id] = _Running(
            job, process, now + self.config.seconds + _GRACE_SECONDS, now + _LIVE_UPLOAD_SECONDS
        )

    def _enforce(self, running: _Running) -> None:
        if (self.folder(running.job) / job_process.CANCEL).exists():
            running.deadline = min(running.deadline, time.monotonic() + _CANCEL_SECONDS)
        if tree_memory(running.process.pid) > self.config.memory:
            running.killed_for = f"it passed the service's memory limit of {self.config.memory // MB} MB"
        elif time.monotonic() > running.deadline:
            running.killed_for = f"it passed the service's time limit of {self.config.seconds:g} s"
        if running.killed_for:
            end_tree(running.process.pid)

    def _outcome(self, running: _Running) -> tuple[str, str | None]:
        folder = self.folder(running.job)
        try:
            status = storage.status_of(folder)
        except StudyError as error:
            return "failed", str(error)
        if (folder / job_process.CANCEL).exists() and status in (None, "interrupted"):
            return "cancelled", None
        if status:
            return status, None
        if (folder / storage.FAILURE).exists():
            return "failed", (folder / storage.FAILURE).read_text("utf-8", "replace").strip().replace(
                "\x00", ""
            )
        return "failed", running.killed_for or f"its process died with status {running.process.returncode}"

    def _track(self) -> None:
        """One uploader serves every job. A job's end shows once it has its MLflow run, or cannot yet."""
        while self._ended:
            job, status, error = self._ended[0]
            self.store.update(job, status=status, error=error, uploaded=self._uploads.send(job, at_once=True))
            self._ended.pop(0)
        for running in list(self._running.values()):
            if time.monotonic() > running.upload_due and not self._ended:
                self._uploads.send(running.job)
                running.upload_due = time.monotonic() + _LIVE_UPLOAD_SECONDS
        if time.monotonic() > self._backlog_due:
            for job in self._uploads.in_turn(self.store.not_uploaded()):
                if not self._ended and self._uploads.send(job):
                    self.store.update(job, uploaded=True)
            self._backlog_due = time.monotonic() + _BACKLOG_SECONDS

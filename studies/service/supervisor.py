"""Runs the service's queued jobs as processes, enforces their limits, and has them uploaded to MLflow."""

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
from ..execution.processes import detach_options, end_tree, lower_priority, tree_memory
from ..store import storage
from . import job_process
from .config import MB, PRIVATE_VARIABLES, ServiceConfig
from .jobs import Job, JobStore
from .upload_scheduler import UploadScheduler

_log = logging.getLogger("uvicorn.error")

# A search stops by itself at the time limit or on a cancel. It then has this long to verify and report its
# design before it is killed.
_GRACE_SECONDS = 60.0
_CANCEL_SECONDS = 20.0
# The intervals between uploads of a running job, and between passes over the ended jobs that MLflow lacks.
_LIVE_UPLOAD_SECONDS = 5.0
_BACKLOG_SECONDS = 2.0


@dataclass
class _RunningJob:
    job: Job
    process: "subprocess.Popen[bytes]"
    deadline: float
    upload_due: float
    kill_reason: str | None = None


class Supervisor:
    """Two threads: one starts and watches the jobs' processes, and the other uploads and records their ends.

    A job stays "running" in the store until it has ended, so a restarted service finds it and resumes it. The
    callbacks in `on_tick` run about ten times a second.
    """

    def __init__(self, config: ServiceConfig, store: JobStore) -> None:
        self.config, self.store = config, store
        self.on_tick: list[Callable[[], None]] = []
        self._running: dict[str, _RunningJob] = {}
        self._ended: list[tuple[Job, str, str | None]] = []  # (job, status, error), not yet in the store
        self._uploads, self._backlog_due = UploadScheduler(config.out), 0.0
        self._stopping, self._may_start = threading.Event(), threading.Event()
        self._threads = [
            threading.Thread(target=self._repeat, args=(step,), daemon=True)
            for step in (self._supervise, self._publish)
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
        """Make the supervisor look for queued jobs in its next round."""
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
                # The usual cause is a short outage of the database, so the next round tries again.
                _log.warning("%s", without_secrets_of(self.config.database or "", str(error)))
                self.wake()
                self._stopping.wait(2)

    def _supervise(self) -> None:
        """Check the running jobs, and start queued ones in any free slots."""
        for callback in self.on_tick:
            callback()
        for running in list(self._running.values()):
            if running.process.poll() is None:
                self._enforce_limits(running)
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
                    **detach_options(),
                )
        except OSError as error:
            self._ended.append((job, "failed", f"its process could not start: {error.strerror}"))
            return
        lower_priority(process.pid)
        now = time.monotonic()
        self._running[job.id] = _RunningJob(
            job, process, now + self.config.seconds + _GRACE_SECONDS, now + _LIVE_UPLOAD_SECONDS
        )

    def _enforce_limits(self, running: _RunningJob) -> None:
        if (self.folder(running.job) / job_process.CANCEL).exists():
            running.deadline = min(running.deadline, time.monotonic() + _CANCEL_SECONDS)
        if tree_memory(running.process.pid) > self.config.memory:
            running.kill_reason = f"it passed the service's memory limit of {self.config.memory // MB} MB"
        elif time.monotonic() > running.deadline:
            running.kill_reason = f"it passed the service's time limit of {self.config.seconds:g} s"
        if running.kill_reason:
            end_tree(running.process.pid)

    def _outcome(self, running: _RunningJob) -> tuple[str, str | None]:
        """Return the status and the error message of a job whose process has exited."""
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
            message = (folder / storage.FAILURE).read_text("utf-8", "replace")
            return "failed", message.strip().replace("\x00", "")  # PostgreSQL refuses NUL in text.
        return "failed", running.kill_reason or f"its process died with status {running.process.returncode}"

    def _publish(self) -> None:
        """Upload to MLflow: first the jobs that have just ended, then the running ones, then the backlog.

        A job's end is recorded only after one attempt to upload it, so that its result normally has its
        MLflow run by the time a client sees it.
        """
        while self._ended:
            job, status, error = self._ended[0]
            self.store.update(job, status=status, error=error, uploaded=self._uploads.send(job, at_once=True))
            self._ended.pop(0)
        for running in list(self._running.values()):
            if time.monotonic() > running.upload_due and not self._ended:
                self._uploads.send(running.job)
                running.upload_due = time.monotonic() + _LIVE_UPLOAD_SECONDS
        if time.monotonic() > self._backlog_due:
            for job in self._uploads.longest_waiting_first(self.store.not_uploaded()):
                if not self._ended and self._uploads.send(job):
                    self.store.update(job, uploaded=True)
            self._backlog_due = time.monotonic() + _BACKLOG_SECONDS

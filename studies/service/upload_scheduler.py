"""Schedules the jobs' uploads to MLflow in turns, so that a long or failing upload blocks no other."""

import logging
import time
from pathlib import Path
from typing import NamedTuple

from ...objectives.errors import StudyError
from ..execution.processes import lower_priority
from ..store import storage
from ..tracking import agent_client
from .jobs import Job

_log = logging.getLogger("uvicorn.error")

# One job uploads for about this long before the next gets its turn.
_TURN_SECONDS = 10.0
_RETRY_SECONDS, _MAX_RETRY_SECONDS = 10.0, 3600.0


class _Backoff(NamedTuple):
    """A job is not uploaded before the monotonic time `until`. `seconds` is the length of that delay."""

    until: float = 0.0
    seconds: float = 0.0


class UploadScheduler:
    """Decides when each job may upload.

    If an MLflow store is unreachable, all uploads to it pause. If one job's upload fails, only that job is
    delayed, with exponential backoff.
    """

    def __init__(self, out: Path) -> None:
        self._out = out
        self._job_backoffs: dict[str, _Backoff] = {}
        self._store_retry_times: dict[str | None, float] = {}

    def longest_waiting_first(self, jobs: list[Job]) -> list[Job]:
        return sorted(jobs, key=lambda job: self._job_backoffs.get(job.id, _Backoff()).until)

    def send(self, job: Job, at_once: bool = False) -> bool:
        """Give a job one turn, and return whether its upload is complete. `at_once` skips its backoff."""
        folder, backoff = self._out / job.folder, self._job_backoffs.get(job.id, _Backoff())
        if time.monotonic() < backoff.until and not at_once:
            return False
        incomplete, uri = None, None
        try:
            tracking = storage.read_json(folder / storage.RUN)["tracking"]
            if tracking["enabled"]:
                if time.monotonic() < self._store_retry_times.get(uri := tracking["uri"], 0.0):
                    return False
                with agent_client.agent() as agent:
                    lower_priority(agent.pid)
                    incomplete = agent.upload(folder, _TURN_SECONDS)
        except (StudyError, KeyError, TypeError) as error:
            # If the run's folder was deleted, there is nothing left to upload.
            if (folder / storage.RUN).exists():
                incomplete = agent_client.IncompleteUpload(f"its record is damaged: {error}")
        if incomplete is None:
            self._job_backoffs.pop(job.id, None)
            return True
        seconds = 0.0
        if incomplete.is_unreachable:
            self._store_retry_times[uri] = time.monotonic() + _RETRY_SECONDS
        elif not incomplete.is_paused:
            seconds = min(max(2 * backoff.seconds, _RETRY_SECONDS), _MAX_RETRY_SECONDS)
        self._job_backoffs[job.id] = _Backoff(time.monotonic() + seconds, seconds)
        if not incomplete.is_paused:
            _log.warning("MLflow lacks part of study %s for now: %s", job.id, incomplete.reason)
        return False

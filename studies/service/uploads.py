"""Shares the service's one line to MLflow among its jobs, so that none can hold the others up."""

import logging
import time
from pathlib import Path
from typing import NamedTuple

from ...objectives.errors import StudyError
from ..execution.processes import yield_to_others
from ..store import storage
from ..tracking import link
from .jobs import Job

_log = logging.getLogger("uvicorn.error")

_TURN_SECONDS = 10.0
_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 10.0, 3600.0


class _Wait(NamedTuple):
    until: float = 0.0
    seconds: float = 0.0


class Uploads:
    """A store that does not answer rests with all its jobs. A job that fails rests alone, ever longer."""

    def __init__(self, out: Path) -> None:
        self._out = out
        self._jobs: dict[str, _Wait] = {}
        self._stores: dict[str | None, float] = {}

    def in_turn(self, jobs: list[Job]) -> list[Job]:
        """Those that have waited longest come first."""
        return sorted(jobs, key=lambda job: self._jobs.get(job.id, _Wait()).until)

    def send(self, job: Job, at_once: bool = False) -> bool:
        """Whether MLflow now has all that it should of the job. `at_once` ends the job's own rest."""
        folder, wait = self._out / job.folder, self._jobs.get(job.id, _Wait())
        if time.monotonic() < wait.until and not at_once:
            return False
        shortfall, uri = None, None
        try:
            tracking = storage.read_json(folder / storage.RUN)["tracking"]
            if tracking["enabled"]:
                if time.monotonic() < self._stores.get(uri := tracking["uri"], 0.0):
                    return False
                with link.agent() as agent:
                    yield_to_others(agent.pid)
                    shortfall = agent.upload(folder, _TURN_SECONDS)
        except (StudyError, KeyError, TypeError) as error:
            if (folder / storage.RUN).exists():
                shortfall = link.Shortfall(f"its record is damaged: {error}")
        if shortfall is None:
            self._jobs.pop(job.id, None)
            return True
        seconds = 0.0
        if shortfall.is_unreachable:
            self._stores[uri] = time.monotonic() + _RETRY_SECONDS
        elif not shortfall.is_paused:
            seconds = min(max(2 * wait.seconds, _RETRY_SECONDS), _LONGEST_RETRY_SECONDS)
        self._jobs[job.id] = _Wait(time.monotonic() + seconds, seconds)
        if not shortfall.is_paused:
            _log.warning("MLflow lacks part of study %s for now: %s", job.id, shortfall.reason)
        return False

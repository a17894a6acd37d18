"""The caller's end of the line to the process that talks to MLflow."""

import atexit
import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from ..execution.processes import detached

# The agent reports each step of an upload, so this much silence means that it hangs.
_SILENCE_SECONDS = 180

_idle: list["Agent"] = []


# Without these MLflow reaches outside, prints to standard output, and waits minutes for a server that
# is down.
_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "15",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "OPENBLAS_NUM_THREADS": "1",
}


def mlflow_environment() -> dict[str, str]:
    return _DEFAULTS | dict(os.environ)


class Shortfall(NamedTuple):
    """Why MLflow lacks part of a run: its store does not answer, the time was up, or a fault of this run."""

    reason: str
    is_unreachable: bool = False
    is_paused: bool = False


class Agent:
    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self.environment, self.owner = mlflow_environment(), os.getpid()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.agent"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=self.environment,
            text=True,
            # Out of reach of the terminal's Ctrl-C, which must leave it to record the interrupted run.
            **detached(),
        )
        self.pid = self._process.pid
        self._replies: queue.Queue[dict[str, Any]] = queue.Queue()
        threading.Thread(target=self._listen, args=(self._process.stdout, self._replies), daemon=True).start()

    @staticmethod
    def _listen(lines: IO[str], replies: "queue.Queue[dict[str, Any]]") -> None:
        with lines:
            for line in lines:
                replies.put(json.loads(line))
        replies.put({"error": "the process that talks to MLflow ended unexpectedly"})

    def _send(self, **request: Any) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.write(json.dumps(request) + "\n")
            self._process.stdin.flush()

    def ask(self, **request: Any) -> dict[str, Any]:
        """The reply, which holds `error` if the request failed."""
        self._send(**request)
        silent = 0
        while silent < _SILENCE_SECONDS:
            try:
                reply = self._replies.get(timeout=1)
            except queue.Empty:
                silent += 1
                continue
            if reply.get("is_stale"):
                self.close()
                self._start()
                self._send(**request)
            elif reply:
                return reply
            silent = 0
        self._process.kill()
        self._process.wait()
        return {"error": f"no answer for {_SILENCE_SECONDS} s", "is_unreachable": True}

    def watch(self, folder: Path) -> None:
        """Start uploading a running search, every few seconds."""
        self._send(action="watch", folder=str(folder))

    def upload(self, folder: Path, seconds: float | None = None) -> Shortfall | None:
        """Upload all that is outstanding, or for about `seconds`."""
        reply = self.ask(action="upload", folder=str(folder), seconds=seconds)
        return Shortfall(reply.pop("error"), **reply) if "error" in reply else None

    def is_usable(self) -> bool:
        is_alive = self.owner == os.getpid() and self._process.poll() is None
        return is_alive and self.environment == mlflow_environment()

    def close(self) -> None:
        """It ends by itself once its input closes."""
        if self._process.stdin and self.owner == os.getpid():
            with suppress(OSError):
                self._process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(0.5)


def prestart() -> None:
    """Let MLflow's import begin before the study is even read."""
    if not _idle:
        _idle.append(Agent())


@contextmanager
def agent() -> Iterator[Agent]:
    """An agent that is kept for the next run, so that a script pays for MLflow's import once."""
    found = None
    with suppress(IndexError):
        while not (found := _idle.pop()).is_usable():
            found.close()
            found = None
    current = found or Agent()
    try:
        yield current
    except BaseException:
        current.close()
        raise
    _idle.append(current)


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()

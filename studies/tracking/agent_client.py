"""Starts the agent, the background process that makes all calls to MLflow, and sends it requests."""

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

from ..execution.processes import detach_options

# The agent sends a heartbeat after each step of an upload, so this much silence means that it hangs.
_SILENCE_SECONDS = 180

_idle_agents: list["Agent"] = []


# Without these settings MLflow contacts the internet, prints to standard output, and waits for minutes on a
# server that is down. The user's own settings take precedence.
_DEFAULT_ENVIRONMENT = {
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
    return _DEFAULT_ENVIRONMENT | dict(os.environ)


class IncompleteUpload(NamedTuple):
    """Why MLflow still lacks part of a run.

    `is_unreachable` means that the store did not answer, and `is_paused` that the time allowed ran out. If
    neither is set, the fault lies with this run.
    """

    reason: str
    is_unreachable: bool = False
    is_paused: bool = False


class Agent:
    """A handle on one agent process; see `tracking/agent.py` for the protocol."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self._environment, self._owner_pid = mlflow_environment(), os.getpid()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.agent"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=self._environment,
            text=True,
            # The agent must survive the terminal's Ctrl-C, so that it can record the interrupted run.
            **detach_options(),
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
        """Send a request and wait for its reply, which has the key `error` if the request failed.

        An agent whose artifact paths are stale is restarted and asked again. An agent that hangs is killed.
        """
        self._send(**request)
        silent_seconds = 0
        while silent_seconds < _SILENCE_SECONDS:
            try:
                reply = self._replies.get(timeout=1)
            except queue.Empty:
                silent_seconds += 1
                continue
            if reply.get("is_stale"):
                self.close()
                self._start()
                self._send(**request)
            elif reply:
                return reply
            silent_seconds = 0
        self._process.kill()
        self._process.wait()
        return {"error": f"no answer for {_SILENCE_SECONDS} s", "is_unreachable": True}

    def watch(self, folder: Path) -> None:
        """Make the agent upload a running search every few seconds, until the next request."""
        self._send(action="watch", folder=str(folder))

    def upload(self, folder: Path, seconds: float | None = None) -> IncompleteUpload | None:
        """Upload what MLflow lacks of a run, for at most about `seconds`. Returns None if nothing is left."""
        reply = self.ask(action="upload", folder=str(folder), seconds=seconds)
        return IncompleteUpload(reply.pop("error"), **reply) if "error" in reply else None

    def is_usable(self) -> bool:
        """Return whether the agent is alive, and was started by this process with the present environment."""
        is_alive = self._owner_pid == os.getpid() and self._process.poll() is None
        return is_alive and self._environment == mlflow_environment()

    def close(self) -> None:
        """Close the agent's input, which makes it exit."""
        if self._process.stdin and self._owner_pid == os.getpid():
            with suppress(OSError):
                self._process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(0.5)


def prestart() -> None:
    """Start an agent now, so that MLflow's import overlaps the reading of the study."""
    if not _idle_agents:
        _idle_agents.append(Agent())


@contextmanager
def agent() -> Iterator[Agent]:
    """Borrow an idle agent or start one. It is kept afterwards, so a script imports MLflow only once."""
    current = _take_idle_agent() or Agent()
    try:
        yield current
    except BaseException:
        current.close()
        raise
    _idle_agents.append(current)


def _take_idle_agent() -> Agent | None:
    # Another thread may take the last agent, so pop first and do not test the list's length.
    with suppress(IndexError):
        while not (found := _idle_agents.pop()).is_usable():
            found.close()
        return found
    return None


@atexit.register
def _close_idle() -> None:
    while _idle_agents:
        _idle_agents.pop().close()

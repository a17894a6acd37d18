"""The agent: the background process that makes all calls to MLflow. `agent_client` starts it.

It reads requests from standard input and writes replies to standard output, one JSON object per line. An
empty reply is a heartbeat. After a `watch` request it uploads that run every few seconds, until the next
request. It exits when its input closes.
"""

import gc
import json
import os
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

_WATCH_INTERVAL_SECONDS = 3.0
_MAX_ERROR_CHARACTERS = 500


def _take_over_pipes() -> tuple[TextIO, TextIO]:
    """Move the request and reply pipes off the standard streams, and return them.

    Libraries print to standard output, which would corrupt the replies. And on Windows, loading a DLL
    inspects standard input, and so blocks for as long as another thread is waiting to read from it.
    """
    pipes = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w", buffering=1)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return pipes


def _listen(
    lines: TextIO, requests: "queue.Queue[dict[str, Any] | None]", has_started: threading.Event
) -> None:
    """Queue the requests as they arrive, and then None when the input closes."""
    for line in lines:
        requests.put(json.loads(line))
    if not has_started.is_set():
        # MLflow is still being imported, so there is no upload to finish.
        os._exit(0)
    requests.put(None)
    # The caller has gone. Allow a last upload, but not a long one.
    threading.Timer(20, os._exit, [0]).start()


def main() -> None:
    """Import MLflow, then serve requests until the input closes."""
    lines, replies = _take_over_pipes()
    requests: queue.Queue[dict[str, Any] | None] = queue.Queue()
    has_started = threading.Event()
    threading.Thread(target=_listen, args=(lines, requests, has_started), daemon=True).start()

    def reply(**content: Any) -> None:
        with suppress(OSError):
            replies.write(json.dumps(content) + "\n")

    # A pooled connection would stay open after a store's file is deleted, and on Windows would prevent its
    # folder from being moved.
    os.environ["MLFLOW_SQLALCHEMYSTORE_POOLCLASS"] = "NullPool"
    for setting in ("POOL_SIZE", "MAX_OVERFLOW"):
        os.environ.pop(f"MLFLOW_SQLALCHEMYSTORE_{setting}", None)
    # Garbage collection would take a fifth of the time of MLflow's import.
    gc.disable()
    from . import mlflow_store, tracked_run, upload

    gc.freeze()
    gc.enable()
    has_started.set()
    watched: Path | None = None
    while True:
        try:
            request = requests.get(timeout=_WATCH_INTERVAL_SECONDS if watched else None)
        except queue.Empty:
            request = {"action": "watch", "folder": watched}
        if request is None or request["action"] == "watch":
            watched = Path(request["folder"]) if request else watched
            # Errors can wait: the server may be back by the next round, and the final upload reports them.
            with suppress(Exception):
                if watched:
                    upload.upload(watched, reply)
            if request is None:
                os._exit(0)
            continue
        watched = None
        try:
            _handle(request, reply)
            reply(done=True)
        except mlflow_store.StaleArtifactPaths:
            reply(is_stale=True)
        except Exception as error:
            reply(
                error=_error_message(error, request),
                is_unreachable=isinstance(error, tracked_run.StoreUnreachable),
                is_paused=isinstance(error, tracked_run.UploadPaused),
            )


def _handle(request: dict[str, Any], heartbeat: Callable[[], None]) -> None:
    """Carry out an `upload`, `open`, `list`, `fetch` or `download` request."""
    from ..store.addresses import sqlite_path
    from . import download, embedded, mlflow_store, upload

    if request["action"] == "upload":
        upload.upload(Path(request["folder"]), heartbeat, request["seconds"])
    elif request["action"] == "open":
        opened = mlflow_store.open_client(request["uri"], heartbeat, only_reads=True)
        store = sqlite_path(request["uri"])
        for experiment in opened.search_experiments():
            if (
                experiment.experiment_id == request.get("experiment")
                and store
                and embedded.is_embedded(store)
            ):
                mlflow_store.add_views(opened, experiment)
    elif request["action"] == "list":
        download.list_runs(request["uri"], Path(request["to"]), heartbeat)
    elif request["action"] == "fetch":
        download.fetch_files(
            request["uri"], request["run_id"], Path(request["folder"]), request["names"], heartbeat
        )
    else:
        download.download_run(request["uri"], request["run_id"], Path(request["folder"]), heartbeat)


def _error_message(error: Exception, request: dict[str, Any]) -> str:
    """Return the error as one short line, without the secrets in the store's URI."""
    from ...objectives.secrets import without_secrets_of
    from ..store import storage

    uri = request.get("uri")
    with suppress(Exception):
        uri = uri or storage.read_json(Path(request["folder"], storage.RUN))["tracking"]["uri"]
    message = without_secrets_of(uri or "", str(error))
    return " ".join(message.split())[:_MAX_ERROR_CHARACTERS] or type(error).__name__


if __name__ == "__main__":
    main()

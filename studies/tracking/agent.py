"""The process that talks to MLflow. It takes requests as JSON lines, and ends when its input does."""

import gc
import json
import os
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

_INTERVAL_SECONDS = 3.0
_MOST_CHARACTERS = 500


def _own_pipes() -> tuple[TextIO, TextIO]:
    """Take the caller's pipes off the standard streams.

    Libraries print to standard output. And on Windows, a DLL that is being loaded looks at standard input,
    and so waits for as long as another thread is blocked in reading it.
    """
    pipes = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w", buffering=1)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return pipes


def _listen(
    lines: TextIO, requests: "queue.Queue[dict[str, Any] | None]", has_started: threading.Event
) -> None:
    for line in lines:
        requests.put(json.loads(line))
    if not has_started.is_set():
        os._exit(0)
    requests.put(None)
    # The caller is gone; a last upload must not outlive it for long.
    threading.Timer(20, os._exit, [0]).start()


def main() -> None:
    lines, replies = _own_pipes()
    requests: queue.Queue[dict[str, Any] | None] = queue.Queue()
    has_started = threading.Event()
    threading.Thread(target=_listen, args=(lines, requests, has_started), daemon=True).start()

    def reply(**content: Any) -> None:
        with suppress(OSError):
            replies.write(json.dumps(content) + "\n")

    # A pooled connection would outlive a store's file, and on Windows keep its folder from being moved.
    os.environ["MLFLOW_SQLALCHEMYSTORE_POOLCLASS"] = "NullPool"
    for setting in ("POOL_SIZE", "MAX_OVERFLOW"):
        os.environ.pop(f"MLFLOW_SQLALCHEMYSTORE_{setting}", None)
    # Collecting garbage among MLflow's many modules would take a fifth of its import.
    gc.disable()
    from . import client, upload

    gc.freeze()
    gc.enable()
    has_started.set()
    watched: Path | None = None
    while True:
        try:
            request = requests.get(timeout=_INTERVAL_SECONDS if watched else None)
        except queue.Empty:
            request = {"action": "watch", "folder": watched}
        if request is None or request["action"] == "watch":
            watched = Path(request["folder"]) if request else watched
            # The server may be back by the next round, and the last one reports what still fails.
            with suppress(Exception):
                if watched:
                    upload.upload(watched, reply)
            if request is None:
                os._exit(0)
            continue
        watched = None
        try:
            _serve(request, reply)
            reply(done=True)
        except client.Stale:
            reply(is_stale=True)
        except Exception as error:
            is_unreachable, is_paused = (
                isinstance(error, upload.Unreachable),
                isinstance(error, upload.Paused),
            )
            reply(error=_worded(error, request), is_unreachable=is_unreachable, is_paused=is_paused)


def _serve(request: dict[str, Any], beat: Callable[[], None]) -> None:
    from . import browse, client, upload

    if request["action"] == "upload":
        upload.upload(Path(request["folder"]), beat, request["seconds"])
    elif request["action"] == "open":
        opened = client.open_client(request["uri"], beat)
        for experiment in opened.search_experiments():
            if experiment.experiment_id == request.get("experiment"):
                client.add_views(opened, experiment)
    elif request["action"] == "list":
        browse.list_runs(request["uri"], Path(request["to"]), beat)
    elif request["action"] == "fetch":
        browse.fetch(request["uri"], request["run_id"], Path(request["folder"]), request["names"], beat)
    else:
        client.download(request["uri"], request["run_id"], Path(request["folder"]), beat)


def _worded(error: Exception, request: dict[str, Any]) -> str:
    from ...objectives.secrets import without_secrets_of
    from ..store import storage

    uri = request.get("uri")
    with suppress(Exception):
        uri = uri or storage.read_json(Path(request["folder"], storage.RUN))["tracking"]["uri"]
    words = without_secrets_of(uri or "", str(error))
    return " ".join(words.split())[:_MOST_CHARACTERS] or type(error).__name__


if __name__ == "__main__":
    main()

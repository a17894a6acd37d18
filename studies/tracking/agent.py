"""The process that talks to MLflow. It takes requests as JSON lines, and ends when its input does."""

import gc
import json
import os
import queue
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

_INTERVAL_SECONDS = 3.0


def _listen(requests: "queue.Queue[dict[str, Any] | None]", has_started: threading.Event) -> None:
    for line in sys.stdin:
        requests.put(json.loads(line))
    if not has_started.is_set():
        os._exit(0)
    requests.put(None)
    # The caller is gone; a last upload must not outlive it for long.
    threading.Timer(20, os._exit, [0]).start()


def main() -> None:
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    requests: queue.Queue[dict[str, Any] | None] = queue.Queue()
    has_started = threading.Event()
    threading.Thread(target=_listen, args=(requests, has_started), daemon=True).start()

    def reply(**content: Any) -> None:
        with suppress(OSError):
            replies.write(json.dumps(content) + "\n")

    # Collecting garbage among MLflow's many modules would take a fifth of its import.
    gc.disable()
    from . import upload
    from .client import download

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
            if request["action"] == "upload":
                upload.upload(Path(request["folder"]), reply)
            else:
                download(request["uri"], request["run_id"], Path(request["folder"]))
            reply(done=True)
        except Exception as error:
            reply(error=" ".join(str(error).split())[:300] or type(error).__name__)


if __name__ == "__main__":
    main()

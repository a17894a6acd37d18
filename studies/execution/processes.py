"""Ending a process together with all that it started."""

import os
import signal
import threading
import time
from contextlib import suppress

import psutil


def end_tree(pid: int, include_root: bool = True) -> None:
    """Kill one of our own processes and its descendants."""
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        descendants = root.children(recursive=True)
        for process in [root, *descendants] if include_root else descendants:
            end_group(process.pid)
            with suppress(psutil.Error):
                process.kill()


def end_group(leader: int) -> None:
    """Kill the process group that `leader` founded, if any. It holds children whose parent has gone."""
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def exit_with(parent: int) -> None:
    """End this process and its descendants as soon as `parent` is gone."""

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.1)
        end_tree(os.getpid(), include_root=False)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

"""wavefit's own processes: their priority, their memory, and ending them with all that they started."""

import atexit
import gc
import os
import signal
import subprocess
import threading
import time
from contextlib import suppress
from typing import Any

import psutil


def detached() -> dict[str, Any]:
    """Options of Popen for a child that the terminal's Ctrl-C must not reach. Windows has no sessions."""
    flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) | getattr(subprocess, "CREATE_NO_WINDOW", 0)
    return {"creationflags": flags} if flags else {"start_new_session": True}


def end_tree(pid: int, include_root: bool = True) -> None:
    """Kill one of our own processes and its descendants."""
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        descendants = root.children(recursive=True)
        for process in [root, *descendants] if include_root else descendants:
            _end_group(process.pid)
            with suppress(psutil.Error):
                process.kill()


def end_orphans(parent: int, since: float) -> None:
    """Kill what a `detached` child, started at the time `since`, has left running.

    Windows has no groups to kill. There an orphan still names its parent, whose id is not given to
    another process while its Popen lives; an older process that names it had an earlier bearer.
    """
    if hasattr(os, "killpg"):
        return _end_group(parent)
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.ppid() == parent and process.create_time() >= since:
                end_tree(process.pid)


def _end_group(leader: int) -> None:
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


def tree_memory(pid: int) -> int:
    """Resident bytes of a process and its descendants; 0 if it is gone."""
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        return sum(process.memory_info().rss for process in [root, *root.children(recursive=True)])
    return 0


def yield_to_others(pid: int | None = None) -> None:
    """Lower the priority of this process, or of one that it started."""
    with suppress(psutil.Error):
        psutil.Process(pid).nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 19))


def collect_garbage_rarely() -> None:
    """The imports make many objects and little garbage; looking for it takes a tenth of a short run."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)

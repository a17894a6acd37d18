"""Utilities for wavefit's own processes: detaching, killing process trees, priority and memory use."""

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


def detach_options() -> dict[str, Any]:
    """Return Popen options that keep the terminal's Ctrl-C from reaching the child.

    The child gets a new session on POSIX, and a new process group on Windows.
    """
    flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) | getattr(subprocess, "CREATE_NO_WINDOW", 0)
    return {"creationflags": flags} if flags else {"start_new_session": True}


def end_tree(pid: int, include_root: bool = True) -> None:
    """Kill one of our own processes and its descendants."""
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        descendants = root.children(recursive=True)
        for process in [root, *descendants] if include_root else descendants:
            _kill_group(process.pid)
            with suppress(psutil.Error):
                process.kill()


def end_orphans(parent: int, since: float) -> None:
    """Kill the processes left running by `parent`, a `detach_options` child that was started at time `since`.

    On POSIX they are its process group. Windows cannot kill a group, but there an orphan still reports its
    parent's id, and that id is not reused while the Popen object lives. A process created before `since` is
    spared, because its parent was an earlier process with the same id.
    """
    if hasattr(os, "killpg"):
        return _kill_group(parent)
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.ppid() == parent and process.create_time() >= since:
                end_tree(process.pid)


def _kill_group(leader: int) -> None:
    """Kill the process group of `leader`, if there is one. It includes orphaned descendants."""
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def exit_with_parent(parent: int) -> None:
    """Start a thread that kills this process and its descendants as soon as `parent` has ended."""

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.1)
        end_tree(os.getpid(), include_root=False)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def tree_memory(pid: int) -> int:
    """Return the resident bytes of a process and its descendants, or 0 if it has ended."""
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        return sum(process.memory_info().rss for process in [root, *root.children(recursive=True)])
    return 0


def lower_priority(pid: int | None = None) -> None:
    """Lower the priority of this process, or of one that it started."""
    with suppress(psutil.Error):
        psutil.Process(pid).nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 19))


def collect_garbage_rarely() -> None:
    """Make the garbage collector run less often, and skip its work at exit.

    Imports create many objects but little garbage, and collections would take a tenth of a short run.
    """
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)

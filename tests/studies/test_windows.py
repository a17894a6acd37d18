"""Tests against the documented behaviour of Windows, which is simulated so that they run on any system."""

import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from wavefit.studies import StudyError, load_result, load_study, run
from wavefit.studies.execution import processes
from wavefit.studies.search.progress import PROGRESS
from wavefit.studies.service import job_process
from wavefit.studies.store import storage
from wavefit.studies.tracking.agent_client import Agent


@pytest.fixture
def held(monkeypatch):
    """Maps a file's name to the number of further attempts to replace, delete or read it that will fail."""
    counts = {}

    def refusing(function, position):
        def call(*arguments, **options):
            if counts.get(name := Path(arguments[position]).name, 0) > 0:
                counts[name] -= 1
                raise PermissionError(13, "Access is denied")
            return function(*arguments, **options)

        return call

    monkeypatch.setattr(os, "replace", refusing(os.replace, 1))
    monkeypatch.setattr(Path, "unlink", refusing(Path.unlink, 0))
    monkeypatch.setattr(Path, "read_text", refusing(Path.read_text, 0))
    monkeypatch.setattr(storage, "_LOCK_RETRY_SECONDS", 0.3)
    return counts


def test_a_file_that_is_held_briefly_is_waited_for(held, tmp_path):
    path = tmp_path / "result.json"
    for action in (
        lambda: storage.write_json(path, {}),
        lambda: storage.read_json(path),
        lambda: storage.remove(path),
    ):
        held["result.json"] = 2
        action()
        assert held["result.json"] == 0
    held["result.json"] = 10**6
    with pytest.raises(PermissionError, match="result.json, which may be open in another program"):
        storage.write_json(path, {})
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_spreadsheet_or_a_status_poll_costs_no_result(held, layer_study, monkeypatch, tmp_path):
    folder = run(layer_study(), tmp_path, method="scipy:nelder-mead", trials=60, track=False).folder
    (folder / "result.json").unlink()
    held.update({"trials.csv": 10**6, PROGRESS: 10**6})
    monkeypatch.setattr(sys, "argv", ["job", str(folder), str(os.getpid())])
    for name in ("exit_with_parent", "lower_priority", "collect_garbage_rarely", "_watch_for_cancel"):
        monkeypatch.setattr(job_process, name, lambda *_: None)
    job_process.main()
    result = load_result(folder)
    assert result.status == "met" and held[PROGRESS] < 10**6
    assert [warning.partition(",")[0] for warning in result.warnings] == [
        "trials.csv is open in another program"
    ]


# On Windows, loading a DLL blocks while another thread reads a piped standard input. This hook exits instead.
LOADER = """
import os, stat, sys, threading

def loading(event, arguments):
    is_library = event == "import" and str(arguments[1]).endswith((".so", ".pyd"))
    if is_library and threading.active_count() > 1 and stat.S_ISFIFO(os.fstat(0).st_mode):
        os._exit(9)

sys.addaudithook(loading)
"""


@pytest.mark.slow
def test_the_tracking_process_loads_no_library_behind_a_read_of_its_input(monkeypatch, with_store, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(LOADER)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), *sys.path]))
    naive = "from threading import *; Thread(target=Event().wait, daemon=True).start(); import numpy"
    assert subprocess.run([sys.executable, "-c", naive], input=b"").returncode == 9
    with closing(Agent()) as agent:
        assert agent.ask(action="open", uri=f"sqlite:///{with_store(tmp_path)}/mlflow.db") == {"done": True}
        # An open connection would keep the user from moving or deleting the folder.
        assert not [file for file in psutil.Process(agent.pid).open_files() if "mlflow.db" in file.path]


def test_children_get_a_console_group_of_their_own(monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(subprocess, "CREATE_NO_WINDOW", 0x8000000, raising=False)
    assert processes.detach_options() == {"creationflags": 0x8000200}


def test_orphans_are_found_by_the_parent_that_they_still_name(monkeypatch):
    def process(pid, parent, born):
        return SimpleNamespace(pid=pid, ppid=lambda: parent, create_time=lambda: born)

    ended = []
    monkeypatch.delattr(os, "killpg", raising=False)
    monkeypatch.setattr(
        psutil, "process_iter", lambda: [process(1, 7, 99), process(2, 7, 101), process(3, 8, 101)]
    )
    monkeypatch.setattr(processes, "end_tree", ended.append)
    processes.end_orphans(7, since=100)
    assert ended == [2]


@pytest.mark.skipif(os.name != "posix", reason="uses SIGUSR1 in place of Ctrl-Break")
def test_ctrl_break_interrupts():
    script = """
import signal, typer
from wavefit.studies.cli.console import command
signal.SIGBREAK = signal.SIGUSR1
try:
    with command():
        signal.raise_signal(signal.SIGBREAK)
except typer.Exit as end:
    raise SystemExit(end.exit_code)
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 130


@pytest.mark.parametrize("output", ["C:x.json", "\\x.json", "..\\x.json", "/x.json"])
def test_no_path_of_windows_leads_out_of_the_scratch_folder(output):
    with pytest.raises(StudyError, match="scratch folder"):
        load_study({"device": {"kind": "command", "command": [sys.executable], "output": output}})

import os
import threading
from functools import partial

import psutil
import pytest

from wavefit.studies import run
from wavefit.studies.execution import assistant
from wavefit.studies.execution.assistant import Assistant

pytestmark = [pytest.mark.slow, pytest.mark.skipif(psutil.cpu_count() == 1, reason="needs a second core")]


def test_an_assistant_changes_no_file_and_its_failures_are_made_good(configs, until, monkeypatch, tmp_path):
    study, options = configs / "post_bandpass.yaml", {"method": "random", "trials": 3, "track": False}
    monkeypatch.setattr(assistant, "_AFTER_SECONDS", 1000)
    alone = run(study, tmp_path, **options)
    monkeypatch.setattr(assistant, "_AFTER_SECONDS", 0)
    monkeypatch.setattr(assistant, "_SLOW_SECONDS", 0)

    def start(*arguments):
        helper = Assistant(*arguments)
        until(lambda: helper.begin(os.getpid)() != os.getpid())
        # What cannot be sent there is done here.
        assert helper.begin(partial(bool, threading.Lock()))() is True
        helpers.append(helper.begin(os.getpid)())
        return helper

    helpers = []
    monkeypatch.setattr("wavefit.studies.operations.run.Assistant", start)
    helped = run(study, tmp_path, **options)
    assert helpers != [os.getpid()] and not psutil.pid_exists(*helpers)
    differing = {key for key, value in helped.to_dict().items() if value != alone.to_dict()[key]}
    assert differing == {"folder", "search_seconds"}
    for name in ("response.s2p", "dimensions.csv"):
        assert (helped.folder / name).read_bytes() == (alone.folder / name).read_bytes()
    pages = [(result.folder / "report.html").read_text("utf-8") for result in (alone, helped)]
    assert pages[0].count("<svg") == pages[1].count("<svg") >= 3

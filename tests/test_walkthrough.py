"""Follows docs/walkthrough.md. The files, commands, script and expected figures are all read from it."""

import re
import shlex
import subprocess
import sys
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

import ezdxf
import httpx
import pytest

from wavefit.studies import load_result

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).resolve().parent.parent / "docs" / "walkthrough.md").read_text("utf-8")
STEPS = dict(enumerate(re.split(r"^## \d\. ", PAGE, flags=re.MULTILINE)[1:], start=1))
FIGURE = r"\d+\.\d(?= dB)"


def block(step, language):
    (text,) = re.findall(rf"```{language}\n(.*?)```", STEPS[step], re.DOTALL)
    return text


def phrase(step, pattern):
    """Find a phrase that the step's text must contain, and return its groups."""
    found = re.search(pattern, " ".join(STEPS[step].split()))
    assert found, f"step {step} no longer says {pattern!r}"
    return found.groups()


def commands(step):
    programs = {"wavefit": [sys.executable, "-m", "wavefit.studies"], "python": [sys.executable]}
    lines = (shlex.split(line, comments=True) for line in block(step, "sh").splitlines())
    return [[*programs[program], *arguments] for program, *arguments in lines]


def call(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def result_of(output):
    """Load the run whose report is named in a command's output."""
    return load_result(Path(re.search(r"^Report: (.*)$", output, re.MULTILINE)[1]).parent)


def link(page, text):
    return re.search(rf'<a [^>]*href="([^"]+)"[^>]*>\s*{re.escape(text)}\s*</a>', page.text)[1]


def tune_and_download(browser, designed, folder):
    """Do step 2 with the requests that a browser would make, and return the changed parameters."""
    (tab,) = phrase(2, r"go to \*\*(\w+)\*\*")
    tune = link(browser.get(link(browser.get("/"), designed.name)), tab)
    button, file = phrase(2, r"Press \*\*(.+?)\*\*, .* download `(.+?)`")
    assert f">{button}</button>" in browser.get(tune).text

    for outcome, verdict in (("the mask is missed", "verdict not_met"), ("it is met again", "verdict met")):
        name, millimetres = phrase(2, rf"Set `(\w+)` to ([\d.]+) mm,[\w ,]* and {outcome}")
        fields = {"fields": {name: millimetres}}
        answer = browser.post(tune, json=fields).text
        assert f'class="{verdict}"' in answer and 'id="response"' in answer

    saved = browser.get(browser.post(f"{tune}/save", json=fields).json()["address"])
    (folder / file).write_bytes(browser.get(link(saved, file)).content)
    return {name: float(millimetres) * 1e-3}


def check_diagnosis(folder):
    """Do step 6, and compare the largest errors that it prints with the page's."""
    row = r"^Obstacle .* (obstacles\S+) +([-+][\d.]+) ± [\d.]+ µm +(.*?) *$"
    printed = re.findall(row, [call(command, folder) for command in commands(6)][-1], re.MULTILINE)
    shown = re.findall(row, block(6, "text"), re.MULTILINE)
    assert len(shown) == 3 and len(printed) == 9
    for (path, error, words), expected in zip(printed, shown, strict=False):
        assert (path, words) == expected[::2] and float(error) == pytest.approx(float(expected[1]), abs=1)
    assert all(abs(float(error)) < 1 for _, error, _ in printed[3:])


def test_the_walkthrough(spawn, with_store, tmp_path):
    with_store(tmp_path / "wavefit-runs")

    (tmp_path / phrase(1, r"Save the mask as `(.+?)`")[0]).write_text(block(1, "yaml"))
    design, dashboard = commands(1)
    designed = result_of(call(design, tmp_path))
    too_few, enough = map(int, phrase(1, r"(\d+) cavities fall short, and (\d+) meet"))
    assert designed.status == "met" and designed.to_dict()["structure"] == {"order": enough}
    assert too_few in set(designed.trials["order"])

    server = spawn(*dashboard[2:], "--port", 0, cwd=tmp_path, stdout=subprocess.PIPE)
    with httpx.Client(base_url=server.stdout.readline().strip(), timeout=120, trust_env=False) as browser:
        changed = tune_and_download(browser, designed, tmp_path)
        wanted = designed.parameters | changed
        assert wanted != pytest.approx(designed.parameters)

        with (tmp_path / "design.yaml").open("a") as file:
            file.write(block(3, "yaml"))
        (check_yield,) = commands(3)
        final = result_of(call(check_yield, tmp_path))
        parts = final.device.obstacles
        assert [part.window for part in parts] == pytest.approx([wanted[f"window_{n}"] for n in "12321"])
        spacings = [second.z - first.z for first, second in pairwise(parts)]
        assert spacings == pytest.approx([wanted[f"spacing_{n}"] for n in "1221"])
        assert final.goals[0].margin < designed.goals[0].margin
        share = int(phrase(3, r"met, with a yield of (\d+)%")[0]) / 100
        assert final.status == "met" and final.to_dict()["yield"]["value"] == pytest.approx(share, abs=0.015)

        page = browser.get(f"/runs/{final.folder.name}")
        for name in re.findall(r"`(\w+\.\w+)`", STEPS[5]):
            assert browser.get(link(page, name)).content == (final.folder / name).read_bytes() != b""
    assert ezdxf.readfile(final.folder / "design.dxf").modelspace().query("DIMENSION")

    # Step 6 does not depend on step 4, which may be skipped.
    check_diagnosis(tmp_path)

    # ngsolve is not imported here, since its OpenCascade would crash a later STEP export.
    if not find_spec("ngsolve"):
        pytest.skip("the walk-through's 3-D check needs `pip install ngsolve`; its other steps passed")
    (tmp_path / phrase(4, r"Save this as `(.+?)`")[0]).write_text(block(4, "python"))
    printed, shown = [call(command, tmp_path) for command in commands(4)][-1], block(4, "text")
    assert re.sub(FIGURE, "", printed) == re.sub(FIGURE, "", shown)
    figures = [float(figure) for figure in re.findall(FIGURE, printed)]
    assert figures == pytest.approx([float(figure) for figure in re.findall(FIGURE, shown)], abs=0.25)
    assert figures[::2] == pytest.approx([goal.value for goal in final.goals], abs=0.051)
    assert figures[1::2] == pytest.approx(figures[::2], abs=float(phrase(4, r"agree within ([\d.]+) dB")[0]))

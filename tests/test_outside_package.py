"""Installs the package that docs/extending.md prints, and uses its kind as a user would."""

import json
import math
import os
import re
import runpy
import subprocess
import sys
import zipfile
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import Literal

import ezdxf
import jsonschema
import numpy as np
import pytest
import skrf
import yaml

from wavefit.forward import (
    DeviceError,
    Drawing,
    Layer,
    LayerStack,
    Rectangle,
    Size,
    register_device,
    registry,
)
from wavefit.objectives import Candidate, Range, Require, Requirement, register_synthesis
from wavefit.objectives.synthesis import outside
from wavefit.studies import Client, Study, StudyError, evaluate, load_study, study_schema

PAGE = (Path(__file__).resolve().parent.parent / "docs" / "extending.md").read_text("utf-8")
_, MODULE = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
FILES = dict(re.findall(r'```\w+ title="(.*?)"\n(.*?)```', PAGE, re.DOTALL))
# Leaves a file for each process that solves, so that a test can tell that workers did.
NOTE_PROCESS = """
import os
def reflection(line, request, solve=reflection):
    if folder := os.getenv("SOLVING_PROCESSES"):
        open(f"{folder}/{os.getpid()}.pid", "w").close()
    return solve(line, request)
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment of a process that finds the package, which is built and unpacked without a network."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    (source / "pyproject.toml").write_text(FILES["pyproject.toml"], "utf-8")
    (source / "coax_transformer.py").write_text(MODULE + NOTE_PROCESS, "utf-8")
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site)
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(site), os.getenv("PYTHONPATH")]))}


def best_return_loss(order):
    """That of the Chebyshev transformer from 50 to 20 ohm over an octave, whose band edges lie at 60°."""
    ripple = (50 - 20) / (2 * math.sqrt(50 * 20)) / math.cosh(order * math.acosh(2))
    return 10 * math.log10(1 + ripple**-2)


def return_loss(sizes, order):
    """The worst over the band of a table of dimensions in mm, by scikit-rf."""
    band = skrf.Frequency(2, 4, 201, "GHz")
    gamma = 2j * np.pi * band.f / 299792458
    network = skrf.media.DefinedGammaZ0(band, z0_port=50).load((20 - 50) / (20 + 50))
    for n in reversed(range(order)):
        z0 = 59.9585 * math.log(sizes["bore"] / sizes[f"steps_{n}_diameter"])
        medium = skrf.media.DefinedGammaZ0(band, z0_port=50, z0=z0, gamma=gamma)
        network = medium.line(sizes[f"steps_{n}_length"], "mm") ** network
    return -network.s_db.max()


@pytest.mark.slow
def test_the_command_synthesises_and_draws_it_in_workers(installed, wavefit, tmp_path):
    # The parts of a yield are many enough to be shared out.
    parts = "tolerances: {steps.*.length: 0.02 mm}\nyield: {samples: 600}\n"
    (tmp_path / "transformer.yaml").write_text(FILES["transformer.yaml"] + parts, "utf-8")
    options = {"cwd": tmp_path, "env": installed | {"SOLVING_PROCESSES": str(tmp_path)}}
    done = wavefit("run", "transformer.yaml", "--workers", 2, "--no-tracking", "--json", **options)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert len(list(tmp_path.glob("*.pid"))) > 1 and result["yield"]["value"] > 0.9
    assert best_return_loss(2) < 32 < best_return_loss(3) and result["structure"] == {"order": 3}
    assert [each["met"] for each in result["structures"]] == [False, False, True]

    folder = tmp_path / result["folder"]
    rows = json.loads((folder / "dimensions.json").read_text("utf-8"))["dimensions"]
    sizes = {row["name"]: row["value"] for row in rows}
    assert result["goals"][0]["value"] == pytest.approx(return_loss(sizes, 3), abs=0.01)
    assert all(round(size, 2) == size for size in sizes.values())
    drawn = [each.get_measurement() for each in ezdxf.readfile(folder / "design.dxf").query("DIMENSION")]
    assert {round(size, 6) for size in drawn} == set(sizes.values())
    assert "Section through the axis" in (folder / "report.html").read_text("utf-8")
    again = json.loads(wavefit("evaluate", folder / "design.yaml", "--json", **options).stdout)
    assert again["goals"][0]["value"] == pytest.approx(result["goals"][0]["value"])


@pytest.mark.slow
def test_the_service_runs_it(installed, spawn, with_store, tmp_path):
    options = ("--port", 0, "--out", with_store(tmp_path / "service"))
    service = spawn("wavefit.studies", "serve", *options, stdout=subprocess.PIPE, env=installed)
    (tmp_path / "transformer.yaml").write_text(FILES["transformer.yaml"], "utf-8")
    # The client's own process does not have the package.
    with Client(service.stdout.readline().strip()) as client:
        result = client.run(tmp_path / "transformer.yaml", tmp_path)
    assert result.status == "met" and result.structure.order == 3 and (result.folder / "design.dxf").exists()


@pytest.fixture
def package(tmp_path, monkeypatch):
    """The page's module, registered in this process for one test."""
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    (tmp_path / "module.py").write_text(MODULE, "utf-8")
    names = runpy.run_path(str(tmp_path / "module.py"))
    registry.register_device(names["Transformer"])
    yield names
    del outside.REGISTERED[names["Transformer"]]


def study(**device):
    document = yaml.safe_load(FILES["transformer.yaml"])
    return document | {"device": document["device"] | device}


def offer(package, function):
    register_synthesis(package["Transformer"], package["StepChoice"], chooses="steps")(function)


def test_the_function_gets_the_study_in_si_and_the_study_keeps_its_own_variables(package):
    calls = []
    offer(package, lambda *given: calls.append(given) or package["quarter_waves"](*given))
    document = study(load="r", bore={"min": "15 mm", "max": "17 mm"}, synthesize={"min_diameter": "0.1 in"})
    document["device"]["synthesize"]["order"] = 2
    document["goals"] += [
        {"require": "bore", "at_most": "16 mm"},
        {"require": "step_length", "at_most": "1 m"},
    ]
    found = load_study(document | {"states": {"low": {"r": "20 ohm"}, "high": {"r": "22 ohm"}}})
    ((device, request, limits),) = calls
    assert (device.load, device.steps, request.min_diameter) == (20, (), pytest.approx(2.54e-3))
    assert limits[:2] == [Requirement("return_loss", 32, math.inf, (2e9, 4e9), s) for s in ("low", "high")]
    assert limits[2] == Requirement("bore", -math.inf, 16e-3, None, "low")
    assert {*found.problem.names} == {"bore", "step_length", "steps.0.diameter", "steps.1.diameter"}


def test_a_script_gives_the_request_as_an_object(package):
    device = package["Transformer"](bore=16e-3, load=20, synthesize=package["StepChoice"](min_diameter=2e-3))
    goals = [Require("return_loss", band=(2e9, 4e9), at_least=32)]
    typed, written = Study(device, goals, resolution=1e-5), load_study(study())
    assert typed.document["device"] == written.document["device"]
    assert typed.problem.bounds.tolist() == written.problem.bounds.tolist()


@pytest.mark.parametrize(
    ("device", "field", "message"),
    [
        ({"synthesize": {"min_diamter": "2 mm"}}, "synthesize.min_diamter", "min_diameter"),
        ({"synthesize": {"min_diameter": "2 GHz"}}, "synthesize.min_diameter", "GHz"),
        ({"synthesize": {}}, "synthesize", "min_diameter"),
        ({"synthesize": {"min_diameter": "2 mm", "order": 9}}, "synthesize.order", "one of 1, 2, 3"),
        ({"load": {"touchstone": "load.s1p"}}, "load", "cannot read the file"),
        ({"steps": []}, "steps", "remove one of the two"),
        ({"bore": "-1 mm"}, "bore", "0"),
    ],
)
def test_a_bad_study_names_its_field(package, device, field, message):
    with pytest.raises(StudyError, match=message) as caught:
        load_study(study(**device))
    assert caught.value.field.startswith(f"device.{field}")


def refuse(*_):
    raise DeviceError("no thinner, please", "min_diameter")


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (refuse, r"synthesize\.min_diameter: no thinner"),
        (lambda *_: [], "offers no structure"),
        (lambda line, *_: [Candidate(2, line), Candidate(1, line)], "orders 2, 1"),
        (lambda line, *_: iter(lambda: Candidate(1, line), None), "orders 1, 1"),
        (lambda line, *_: [Candidate(1, line, {"bore": Range(1, 2)})], "varies bore"),
        (lambda line, *_: [Candidate(1, line, {"steps.0.length": Range(1, 2)})], "device has no"),
    ],
)
def test_a_synthesis_that_refuses_or_is_faulty_gives_a_study_error(package, function, message):
    offer(package, function)
    with pytest.raises(StudyError, match=message):
        load_study(study())


def test_the_function_gets_the_data_of_the_studys_files(package, monkeypatch, tmp_path):
    class Loaded(package["Transformer"]):
        kind: Literal["loaded"] = "loaded"
        layers: tuple[Layer, ...] = ()

    monkeypatch.setitem(outside.REGISTERED, Loaded, None)  # This removes it after the test.
    register_device(Loaded)
    seen = []

    @register_synthesis(Loaded, package["StepChoice"], chooses="steps")
    def steps(line, asked, limits):
        seen.append(line.layers[0].material.permittivity)
        return package["quarter_waves"](line, asked, limits)

    (tmp_path / "sleeve.csv").write_text("frequency (GHz),eps'\n1,2.5\n9,3.5\n")
    layers = [{"thickness": "1 mm", "material": {"csv": str(tmp_path / "sleeve.csv")}}]
    loaded = load_study(study(kind="loaded", layers=layers))
    assert list(seen[0].real) == [2.5, 3.5]
    assert loaded.problem.family.device.layers[0].material.permittivity == seen[0]


def test_a_wrong_registration_is_refused(package):
    with pytest.raises(ValueError, match="built in"):
        register_synthesis(LayerStack, package["StepChoice"], chooses="layers")
    with pytest.raises(ValueError, match="have a default"):
        register_synthesis(package["Transformer"], package["StepChoice"], chooses=["steps", "bore"])
    with pytest.raises(TypeError, match="Spec"):
        register_synthesis(package["Transformer"], dict, chooses="steps")


@pytest.mark.slow
def test_the_schema_knows_its_synthesize(package):
    validator = jsonschema.Draft202012Validator(study_schema())
    assert validator.is_valid(study()) and not validator.is_valid(study(synthesize={"min_diamter": "2 mm"}))


def test_a_size_without_a_name_is_listed_by_its_heading(package, monkeypatch, tmp_path):
    drawing = Drawing(
        "Plain", (Rectangle("rod", "metal", 0, 0, 0.02, 0.01),), dimensions=(Size("Rod end", 0.02),)
    )
    monkeypatch.setattr(package["Transformer"], "drawing", lambda _: drawing)
    device = {"kind": "coax_transformer", "bore": "16 mm", "load": "20 ohm"}
    evaluate({"device": device}).export(tmp_path, ["dimensions"])
    assert "Rod_end,20" in (tmp_path / "dimensions.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("value", "message"), [("absent_module:Kind", "No module"), ("math:pi", "no subclass")]
)
def test_a_broken_package_says_why_and_leaves_other_kinds_alone(value, message, monkeypatch):
    point = EntryPoint("broken", value, registry.ENTRY_POINT_GROUP)
    monkeypatch.setattr(registry, "entry_points", lambda group, name="broken": [point] * (name == "broken"))
    try:
        with pytest.raises(StudyError, match=f"device.kind: the entry point `broken = {value}`.*{message}"):
            load_study({"device": {"kind": "broken"}})
        assert "broken" in registry.device_kinds() and registry.device_class("broken") is None
    finally:
        registry.LOAD_FAILURES.clear()

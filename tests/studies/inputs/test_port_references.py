"""A file's reference impedance is kept with its data, and reconciled with the device's ports."""

import numpy as np
import pytest
import skrf

from wavefit.studies import PythonDevice, Study, StudyError, evaluate, load_result, load_study, run
from wavefit.studies.inputs.touchstone import read_touchstone

FREQUENCY = np.array([1e9, 1.5e9])
LINE = {"kind": "stepped_line", "sections": [{"impedance": "60 ohm", "delay": "100 ps"}]}


def line_s(frequency, r1, r2):
    """S11, S21, S12 and S22 of LINE between ports of r1 and r2 ohms, from its ABCD matrix."""
    angle = 2 * np.pi * frequency * 100e-12
    a, b, c = np.cos(angle), 60j * np.sin(angle), 1j * np.sin(angle) / 60
    through = 2 * np.sqrt(r1 * r2)
    waves = [a * r2 + b - c * r1 * r2 - a * r1, through, through, -a * r2 + b - c * r1 * r2 + a * r1]
    return np.array(waves) / (a * r2 + b + c * r1 * r2 + a * r1)


def touchstone(head, ohms, with_comments=False):
    rows = []
    for f, (r1, r2) in zip(FREQUENCY, ohms, strict=True):
        rows.append(f"{f} " + " ".join(map(str, line_s(f, r1.real, r2.real).view(float))))
        if with_comments:
            rows.append(f"! Port Impedance {r1.real} {r1.imag} {r2.real} {r2.imag}")
    return "\n".join([head, *rows])


UNEQUAL = "[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n[Reference] 20 90"
HFSS = "!Data is not renormalized\n# Hz S RI"
AT_50 = touchstone("# Hz S RI R 50", [(50, 50)] * 2)
FILES = [AT_50, touchstone(UNEQUAL, [(20, 90)] * 2), touchstone(HFSS, [(70, 40), (72, 41)], True)]


@pytest.fixture
def matched(tmp_path):
    def evaluate_match(text, device, measure="s11", name="t.s2p", sections=None, **keys):
        (tmp_path / name).write_text(text)
        to = {"csv" if name.endswith("csv") else "touchstone": tmp_path / name, **keys}
        goal = {"match": measure, "at": ["1 GHz", "1.5 GHz"], "to": to}
        return evaluate({"device": device, "goals": [goal], **(sections or {})})

    return evaluate_match


def line(source, load):
    return LINE | {"source": f"{source} ohm", "load": f"{load} ohm"}


@pytest.mark.parametrize("text", FILES)
@pytest.mark.parametrize("measure", ["s11", "s21", "s22"])
def test_a_line_matches_itself_at_any_reference(text, measure, matched):
    found = matched(text, line(50, 75), measure)
    assert found.objective < 1e-12 and "renormalised from" in found.warnings[0]


def test_references_follow_the_chosen_ports(matched):
    assert matched(FILES[1], line(30, 75), "s21", ports=[2, 1]).objective < 1e-12
    assert matched(FILES[1], line(30, 75), port=2).objective < 1e-12


def test_equal_references_give_no_warning(matched):
    for text, device in ((AT_50, line(50, 50)), (touchstone(HFSS, [(75, 75)] * 2, True), line(75, 75))):
        found = matched(text, device)
        assert found.objective < 1e-12 and not found.warnings


def test_nominal_and_unclear_references_are_left_alone(matched):
    unconverted = np.mean([abs(line_s(f, 75, 75)[0] - line_s(f, 50, 50)[0]) for f in FREQUENCY])
    nominal = "! S is normalised to each port's own mode; the 50 ohm below is nominal\n" + AT_50
    for text, message in [
        (nominal, "no real reference"),
        (touchstone(HFSS, [(50, 50)] * 2), "no real reference"),
        (touchstone(HFSS, [(50 - 9j, 50 - 9j)] * 2, True), "reactance"),
    ]:
        found = matched(text, line(75, 75))
        assert found.objective == pytest.approx(unconverted) and message in found.warnings[0]
    found = matched(AT_50, line(75, 75), reference="device")
    assert found.objective == pytest.approx(unconverted) and not found.warnings
    assert matched(nominal, line(75, 75), reference="50 ohm").objective < 1e-12
    states = {"states": {"a": {"z": "50 ohm"}, "b": {"z": "75 ohm"}}}
    found = matched(AT_50, LINE | {"source": "z"}, sections=states)
    assert found.objective == pytest.approx(unconverted / 2) and "ports vary" in found.warnings[0]
    with pytest.raises(StudyError, match="reference.*75 ohm"):
        matched(AT_50, line(75, 75), reference="guide")


def test_a_table_brings_its_reference(matched):
    def table(name, index):
        waves = (line_s(f, 30, 75)[index] for f in FREQUENCY)
        rows = (f"{f}\t{s.real}\t{s.imag}\t30\t0" for f, s in zip(FREQUENCY, waves, strict=True))
        return "\n".join([f"f / Hz\t{name} [Re]\t{name} [Im]\tRef.Imp. [Re]\tRef.Imp. [Im]", *rows])

    assert matched(table("S1,1", 0), line(50, 75), name="t.csv").objective < 1e-12
    assert "too little" in matched(table("S2,1", 1), line(50, 75), "s21", "t.csv").warnings[0]


@pytest.mark.parametrize(
    ("head", "warns"),
    [
        ("# GHz S RI R 50", False),
        ("!Data is not renormalized\n# GHz S RI\n! Port Impedance 480 0", False),
        ("# GHz S RI R 75", True),
        ("! Exported from HFSS 2021\n# GHz S RI R 50", True),
    ],
)
def test_a_guides_load_is_never_renormalised(head, warns, tmp_path):
    (tmp_path / "a.s1p").write_text(f"{head}\n10 0.3 0.4")
    device = {
        "kind": "layer_stack",
        "guide": "WR-90",
        "layers": [],
        "load": {"touchstone": tmp_path / "a.s1p"},
    }
    found = evaluate({"device": device, "sweep": ["10 GHz"]})
    assert found.measures["s11"][0] == pytest.approx(0.3 + 0.4j)
    assert ["own mode" in warning for warning in found.warnings] == ([True] if warns else [])


@pytest.mark.parametrize("z0", [75, [20, 90], [[70, 40 + 3j], [72, 41 - 2j]]])
def test_a_functions_network_keeps_its_reference(z0, tmp_path):
    s = np.array([[[0.1, 0.2j], [0.7, -0.3]], [[0.2, 0.1j], [0.6, -0.2]]])
    z0 = np.broadcast_to(z0, (2, 2))
    theirs = skrf.Network(f=FREQUENCY, f_unit="Hz", s=s, z0=z0)
    for function in (lambda: theirs, lambda frequency: theirs):
        found = evaluate(Study(PythonDevice(function=function), sweep=FREQUENCY[::-1]))
        (path,) = found.export(tmp_path, "touchstone")
        for ours in (found.network, skrf.Network(path)):
            assert np.array_equal(ours.z0, z0) and ours.z == pytest.approx(theirs.z)
        assert np.array_equal(read_touchstone(path).reference.ohms, z0)


@pytest.mark.slow
def test_a_commands_file_keeps_its_reference_in_a_runs_folder(tmp_path):
    (tmp_path / "t.s2p").write_text(AT_50)
    (tmp_path / "model.py").write_text(f"open('out.s2p', 'w').write({FILES[2]!r})")
    command = ["{python}", "-I", "-S", str(tmp_path / "model.py")]
    device = {
        "kind": "command",
        "command": command,
        "output": "out.s2p",
        "inputs": {"x": {"min": 0, "max": 1}},
    }
    goal = {"match": "s11", "at": ["1 GHz", "1.5 GHz"], "to": {"touchstone": tmp_path / "t.s2p"}}
    study = load_study({"device": device, "goals": [goal], "search": {"trials": 2, "method": "random"}})
    found = load_result(run(study, out=tmp_path, track=False).folder)
    for network in (found.network, skrf.Network(found.folder / "response.s2p")):
        assert network.z0.tolist() == [[70, 40], [72, 41]]
    assert any("50 ohm, unlike the model's 70 to 72 and 40 to 41 ohm" in w for w in found.warnings)

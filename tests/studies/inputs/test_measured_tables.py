"""Material tables as people and instruments write them, stated references, and placeholders in S."""

from pathlib import Path

import numpy as np
import pytest

from wavefit.studies import StudyError, evaluate, load_study
from wavefit.studies.inputs.csv_table import WantedParameter, parse_csv
from wavefit.studies.inputs.material_table import parse_material

MEASURED = Path(__file__).parents[4] / "shared" / "measured"
needs_measured = pytest.mark.skipif(not MEASURED.exists(), reason="the measured files are absent")


def material(header, *rows):
    return parse_material("\n".join([header, *rows]).encode(), "m.csv")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("f (GHz),Dielectric Constant,Dissipation Factor", "{},5,0.04"),
        ("f (GHz),Dielectric constant (Dk),Dissipation factor (Df)", "{},5,0.04"),
        ("f (GHz),e',e''/e'", "{},5,0.04"),
        ("f (GHz),ε’,ε”", "{},5,0.2"),
        ("f (GHz),Permittivity (real part),Imaginary part of permittivity", "{},5,0.2"),
        ("f (GHz),Permittivity,Loss factor (ε″)", "{},5,0.2"),
        ("f (GHz),e',e'',tan delta", "{},5,0.2,0.041"),
        ("\tf (GHz)\tε′\tε″", "{0}0\t{0}\t5\t0.2"),
        (",f (GHz),ε′,ε″", "{0}.0,{0},5,0.2"),
        ("```csv\nf (GHz),ε′,ε″", "{},5,0.2\n```"),
        ("No.,f (GHz),ε′,ε″", "{0},{0},5,0.2"),
        ("ε′,ε″,f (GHz)", "5,0.2,{}"),
        ("f (GHz),ε′,,ε″", "{},5,,0.2"),
    ],
)
def test_layouts_and_titles_of_one_material(header, row):
    medium, notes = material(header, row.format(6), row.format(7))
    assert medium.permittivity.frequency == (6e9, 7e9) and not notes
    assert medium.permittivity(np.array([6.5e9])) == pytest.approx(5 - 0.2j)


def test_a_loss_factor_is_the_imaginary_part_and_says_so():
    medium, (note,) = material("f (GHz),Dk,Loss factor", "6,5,0.2", "7,5,0.2")
    assert medium.permittivity.imag == (-0.2, -0.2) and "read as eps''" in note


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("f (GHz),Permittivity,,Permeability", ["6,5,0.2,1", "7,5,0.2,1"], "column 3 has numbers but no"),
        (",f (GHz),Permittivity", ["0.2,6,5", "0.3,7,5"], "column 1 has numbers but no"),
        ("f (GHz),Permittivity,", ["6,5,0.2", "7,5,0.2"], "titles every column"),
        ("f (GHz),e',u',", ["6,5,1,0.2", "7,5,1,0.2"], "give every column a title"),
        ("f (GHz),e',e'',tan delta", ["6,5,0,0.04", "7,5,0,0.04"], "tangent makes it 0.2"),
        ("f (GHz),e',u',u'',u''/u'", ["6,5,2,1,0.5", "7,5,2,1,0"], "mu'' is 1 at 7 GHz"),
        ("f (GHz),e',Df (x 1e-4)", ["6,5,4", "7,5,4"], "cannot tell what the column"),
        ("f (GHz),e',e''", ["6,2.1,-0.0004", "7,2.1,-0.0005"], "opposite sign"),
        ("f (GHz),e',e'',u',u''", ["6,9,6,2,-0.3", "7,9,6,2,-0.3"], "mu has gain .* opposite sign"),
        ("f (GHz),e',e''", ["6,5,0.2", "7,5,-0.6"], "eps has gain at 7 GHz, more than noise"),
    ],
)
def test_a_doubtful_loss_is_refused(header, rows, message):
    with pytest.raises(StudyError, match=message):
        material(header, *rows)


def test_noise_below_zero_is_clipped_and_said_once(tmp_path):
    (tmp_path / "m.csv").write_text("f (GHz),e',e'',u',u''\n6,5,0.2,1,-0.002\n7,5,0.2,1,-0.004\n")
    layers = [{"thickness": "4 mm", "material": {"csv": tmp_path / "m.csv"}}] * 2
    device = {"kind": "layer_stack", "guide": "tem", "load": "short", "layers": layers}
    found = evaluate({"device": device, "goals": [{"minimize": "s11", "at": ["6.5 GHz"]}]})
    index = np.sqrt(5 - 0.2j)
    impedance = 1j * np.tan(2 * np.pi * 6.5e9 / 299792458 * index * 8e-3) / index
    assert found.objective == pytest.approx(abs((impedance - 1) / (impedance + 1)))
    (warning,) = found.warnings
    assert "negative mu'' in 2 of its 2 rows, down to -0.004 at 7 GHz" in warning


@needs_measured
@pytest.mark.parametrize(
    ("name", "points", "phrases"),
    [
        ("paraffin_data", 51, ["taken as noise"] * 2),
        ("paraffin_data_tab", 201, []),
        ("test_data", 359, ["more than noise"]),
    ],
)
def test_instrument_exports_are_read_but_not_with_the_opposite_sign(name, points, phrases):
    medium, notes = parse_material((MEASURED / "material_tables" / f"{name}.csv").read_bytes(), name)
    eps = medium.permittivity
    assert len(eps.frequency) == points
    assert all(phrase in note for phrase, note in zip(phrases, notes, strict=True))
    with pytest.raises(StudyError, match="opposite sign"):
        material("f (Hz),e',e''", *map("{},{},{}".format, eps.frequency, eps.real, eps.imag))


@pytest.mark.parametrize(
    ("above", "ohms"),
    [
        ("R 60.00000", (60,)),
        ("! Z0 = 60 ohm", (60,)),
        ("Reference impedance (ohm):,60,", (60,)),
        ("# GHz S RI R 60", (60,)),
        ("R 60\nR 50", None),
        ("Z0 = 60 + 5j", None),
        ("Filter 60", None),
    ],
)
def test_a_reference_above_the_header_is_used(above, ohms):
    reference = parse_csv(f"Data\n{above}\nf (GHz),RE[S11],IM[S11]\n1,0,0\n2,0,0\n".encode(), "a").reference
    assert (reference and tuple(reference.resistances)) == ohms


def test_a_remark_on_the_frequency_is_no_header():
    found = parse_csv(b"# Swept in frequency\n1 0.1 0.2\n2 0.3 0.4\n", "a", "GHz", "ri")
    assert found.frequency.tolist() == [1e9, 2e9] and found.s.ravel().tolist() == [0.1 + 0.2j, 0.3 + 0.4j]


def test_columns_of_s_that_are_unknown_or_empty_are_named():
    text = b",f (GHz),S11 (dB),,S22 (dB)\n0,1,-9,40,0\n1,2,-8,50,0\n"
    (unknown,) = parse_csv(text, "a", wanted=WantedParameter(needs_phase=False)).notes
    assert "not used: number 4 (no title);" in unknown
    assert "gives S22 as 0" in parse_csv(text, "a", wanted=WantedParameter("s22", True, False)).notes[0]


def warnings_of(path, wave=None, port=1):
    """The warnings of a study that has the file as a target for `wave`, or else as a load."""
    device, goal = {"kind": "layer_stack", "guide": "tem", "layers": []}, {"minimize": "s11"}
    if wave:
        goal = {"match": wave, "to": {"touchstone": path}}
    else:
        device["load"] = {"touchstone": path, "port": port}
    return " ".join(load_study({"device": device, "goals": [goal | {"at": ["1 GHz"]}]}).warnings)


@pytest.mark.parametrize(
    ("form", "row", "unmeasured"),
    [
        ("RI", ".6 0 0 .7 0 0 0 0", {"s12", "s22"}),
        ("RI", "0 0 0 .7 0 0 0 0", {"s11", "s12", "s22"}),
        ("RI", ".6 0 0 .7 0 .7 0 0", {"s22"}),
        ("DB", "-5 0 -3 90 -200 0 -200 0", {"s12", "s22"}),
        ("DB", "-5 0 -3 90 0 0 0 0", {"s12", "s22"}),
        ("RI", "0 0 1 0 1 0 0 0", set()),
    ],
)
def test_placeholders_draw_a_warning_only_where_they_are_used(form, row, unmeasured, tmp_path):
    (path := tmp_path / "p.s2p").write_text(f"# GHz S {form} R 50\n1 {row}\n2 {row}\n")
    waves = ("s11", "s21", "s12", "s22")
    assert {wave for wave in waves if "not measured" in warnings_of(path, wave)} == unmeasured
    assert ("not measured" in warnings_of(path, port=2)) == ("s22" in unmeasured)


@needs_measured
def test_a_simulation_with_one_excited_port():
    path = MEASURED / "microstrip" / "lpf_openems.s2p"
    assert "gives S12 and S22 as 0" in warnings_of(path, port=2)
    assert "not measured" not in warnings_of(path, "s21")

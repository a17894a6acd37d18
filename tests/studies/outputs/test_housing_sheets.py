"""The sheets of a housing, the general tolerance, and the PDF."""

import base64
import re
import shutil
import subprocess

import ezdxf
import numpy as np
import pytest

from wavefit.forward.housing.layout import lay_out
from wavefit.studies import evaluate, load_study, run
from wavefit.studies.outputs.drafting.number_format import Conventions
from wavefit.studies.outputs.drafting.sheet import draft
from wavefit.studies.outputs.drawing_figures import sheet_figure

from .test_drawings import contents, faults, figure_contents, irises, read, write_sheet

KINDS = ("diaphragms", "posts", "septa")
GUIDES = {"WR-112": 28.5, "WR-90": 22.86, "WR-75": 19.05, "WR-42": 10.67, "WR-28": 7.11}


def random_housing(kind, seed):
    """A chain of one kind of obstacle in its housing. Seed 0 has the most parts."""
    random = np.random.default_rng([seed, len(kind)])
    guide = str(random.choice(list(GUIDES)))

    def length(low, high):
        return f"{GUIDES[guide] * random.uniform(low, high):.3f} mm"

    offset, gauge = length(-0.1, 0.1) if random.random() < 0.4 else "0 mm", length(0.005, 0.03)
    parts = []
    for z in np.cumsum(random.uniform(0.6, 0.9, 14 if seed == 0 else random.integers(1, 9))):
        own = {
            "diaphragms": {"type": "diaphragm", "window": length(0.2, 0.6), "thickness": length(0.03, 0.1)},
            "posts": {"type": "post", "diameter": length(0.03, 0.25)},
            "septa": {"type": "strip", "width": gauge, "thickness": length(0.05, 0.4)},
        }[kind]
        if kind == "diaphragms":
            own["corner_radius"] = length(0.05, 0.05)
        parts.append(own | {"z": length(z, z), "offset": offset})
    ending = [{}, {}, {"short": length(0.6, 1)}, {"load": {"impedance": 2}, "load_distance": length(1, 2)}]
    metal = {"name": guide, "metal": "brass", "plating": "gold"}
    device = {"kind": "waveguide_obstacles", "guide": metal, "obstacles": parts, **ending[random.integers(4)]}
    study = {"device": device, "housing": {"wall": length(0.5, 0.7)} if random.random() < 0.4 else {}}
    if random.random() < 0.5:
        study["tolerances"] = {"obstacles.*.z": "0.015 mm"}
    return load_study(study | {"resolution": random.choice([None, "0.01 mm", "0.001 in"])})


def sheet_of(study):
    return draft(study.problem.family.device.drawing(), Conventions.of(study, np.empty(0)))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_no_figure_of_a_housing_is_crossed_or_covered_and_none_is_lost(kind, tmp_path):
    for seed in range(6):
        first = write_sheet(random_housing(kind, seed), tmp_path / "a.dxf")
        assert not faults(*contents(tmp_path / "a.dxf")), seed
        assert len(first.details) == (5 if kind == "septa" else 4)
        for sheet in first.details:
            assert not faults(*figure_contents(sheet_figure(sheet))), seed
            callouts = sheet.drawing.callouts
            in_view = {text.text for annotation in sheet.annotations for text in annotation.texts}
            assert {datum.letter for datum in callouts.datums} <= in_view, seed
            assert len(callouts.parts) == 1 or {part.label for part in callouts.parts} <= in_view, seed
            # A long, slim housing may leave no room for a height, which then stands in a note.
            noted = [n for n in sheet.notes for size in callouts.sizes if n.startswith(f"{size.heading}:")]
            assert seed == 0 or not noted, seed
            written = " ".join([*in_view, *noted, *(cell for row in sheet.table for cell in row)])
            numbers = np.array(re.findall(r"-?\d+\.\d+", written), float) / sheet.scale
            cells = [c for part in callouts.parts for c in part.cells if getattr(c, "unit", "") == "m"]
            for size in (s for s in (*cells, *callouts.sizes) if s.role == "defining" and s.value):
                assert np.abs(numbers - size.value).min() <= 1.3e-6, (seed, size)
        for dimension in ezdxf.readfile(tmp_path / "a.dxf").modelspace().query("DIMENSION"):
            (text,) = dimension.get_geometry_block().query("MTEXT")
            number = re.search(r"\d+\.(\d+)", text.text)
            assert abs(float(number[0]) - dimension.get_measurement()) < 0.501 * 10 ** -len(number[1])


def rows_of(sheet):
    return [dict(zip(sheet.table[0], row, strict=True)) for row in sheet.table[1:]]


@pytest.mark.parametrize("kind", KINDS)
def test_the_tables_rebuild_the_holes_and_the_views_are_not_mirrored(kind):
    study = random_housing(kind, 4)
    layout = lay_out(study.problem.family.device, study.housing)
    sheets = sheet_of(study).details
    across = 3 - layout.axis
    for sheet, screws, outwards in ((sheets[0], "tapped", 1), (sheets[1], "clearance", -1)):
        holes = [*layout.holes_of(screws), *layout.holes_of("dowel")]
        drilled = [
            (
                float(row["From D"]) + n * float(row["Pitch"] or 0),
                float(row["From E"]),
                float(row["Diameter"]),
            )
            for row in rows_of(sheet)
            for n in range(int(row["Kind"].split()[0]))
        ]
        corner = layout.channel.low[0], layout.barrel.low[across]
        wanted = [(h.start[0] - corner[0], h.start[across] - corner[1], h.diameter) for h in holes]
        assert np.array(drilled) / sheet.scale == pytest.approx(np.array(wanted), abs=2e-5)
        # Seen against the joint's outward normal with x to the right, "up" is that normal times x.
        up = np.cross(outwards * np.eye(3)[layout.axis], [1, 0, 0])
        dowels = [(shape.x, shape.y) for shape in sheet.drawing.shapes if shape.name == "dowel"]
        assert dowels == [(hole.start[0], up @ hole.start) for hole in layout.holes_of("dowel")]


def test_a_post_filter_has_its_pins_its_flange_and_its_metal():
    posts = [
        {"type": "post", "diameter": "1.588 mm", "z": "3 mm"},
        {"type": "post", "diameter": "3 mm", "z": "20.5 mm", "offset": "2 mm"},
    ]
    guide = {"name": "WR-90", "metal": "aluminium", "plating": "silver"}
    study = {
        "device": {"kind": "waveguide_obstacles", "guide": guide, "obstacles": posts},
        "housing": {"flange": "UBR100", "wall": "6 mm"},
        "resolution": "0.01 mm",
        "tolerances": {"*.diameter": "0.01 mm"},
    }
    *_, side, flange = sheet_of(load_study(study)).details
    assert side.table == (
        ("Pin", "Diameter", "Length", "From A", "From B"),
        ("1", "1.588 ±0.01", "22.16", "0", "11.43"),
        ("2", "3.00 ±0.01", "22.16", "17.50", "13.43"),
    )
    # The lid is 6 thick, and a hole that is drilled 9 deep has 6 of thread.
    assert "screws M3, up to 12.00 long, and 2 dowels Ø2.00." in " ".join(side.notes)
    figures = sorted(annotation.texts[0].text for annotation in flange.annotations if annotation.measured)
    assert figures == ["30.98", "32.52", "41.40", "41.40"] and "UBR100" in flange.drawing.title
    assert "The 4 holes are Ø4.30, through the flange." in flange.notes
    assert flange.material == "aluminium, silver plated" and "after plating" in " ".join(flange.notes)
    assert flange.tolerance.startswith("±0.05 mm") and "sheet 1" in flange.tolerance


def test_the_drawing_s_temperature_is_on_the_study_s_scale():
    device = irises(["0 mm"], ["10 mm"]) | {"guide": {"name": "WR-90", "metal": "brass"}}
    study = load_study({"device": device, "temperature": {"range": ["0 °F", "100 °F"]}})
    assert "at 68 °F" in sheet_of(study).notes[0]


@pytest.mark.parametrize(
    ("more", "wanted"),
    [
        ({}, "None set."),
        ({"resolution": "0.01 mm"}, "±0.005 mm unless stated. Not verified"),
        ({"resolution": "0.002 in"}, "±0.001 in unless stated. Not verified"),
        ({"resolution": "0.1 mm", "tolerances": {"*.z": "0.02 mm", "*.window": "0.1%"}}, "±0.006 mm unless"),
        ({"tolerances": {"obstacles.*": "0.02 mm", "guide.a": {"sigma": "5 um"}}}, "sigma 0.005 mm unless"),
    ],
)
def test_the_general_tolerance_is_never_looser_than_the_studys_own(more, wanted, tmp_path):
    device = irises(["0 mm", "17 mm"], ["10 mm", "6 mm"]) | {"guide": {"a": "22 mm", "b": "10 mm"}}
    assert any(text.startswith(wanted) for text in read({"device": device, **more}, tmp_path)[2])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="the PDF is read with pdftotext")
def test_the_pdf_has_a_page_for_each_sheet_and_the_report_holds_it(tmp_path):
    device = irises(["0 mm", "17.125 mm"], [{"min": "9 mm", "max": "10 mm"}, "6 mm"])
    study = {
        "name": "Für $x^2$ εr",
        "device": device,
        "housing": {},
        "goals": [{"minimize": "s11", "at": "10 GHz"}],
    }
    result = run(study, tmp_path, trials=5, track=False)
    file = result.folder / "design.pdf"
    held = re.search(r'application/pdf;base64,([^"]+)', (result.folder / "report.html").read_text("utf-8"))
    assert base64.b64decode(held[1]) == file.read_bytes()
    (other,) = evaluate(result.design).export(tmp_path / "other", "pdf")
    assert other.read_bytes() != file.read_bytes()
    *pages, _ = subprocess.check_output(["pdftotext", file, "-"], encoding="utf-8").split("\f")
    assert len(pages) == 5 and "17.125" in pages[0] and "UBR100" in pages[4]
    assert all("Für $x^2$ εr" in page and f"{n} of 5" in page for n, page in enumerate(pages, 1))

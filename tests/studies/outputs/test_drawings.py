"""Drawings are legible, and their numbers describe the part that was solved."""

import math
import re
from functools import cache

import ezdxf
import numpy as np
import pytest
import yaml
from ezdxf import path as dxf_path
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import Collection
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D, Bbox

from wavefit.forward import Device, LayerStack
from wavefit.forward.drawing.callouts import horizontal, vertical
from wavefit.forward.drawing.views import Drawing, Rectangle
from wavefit.forward.registry import BUILT_IN, device_class
from wavefit.studies import StudyError, evaluate, load_result, load_study, run
from wavefit.studies.outputs.drafting.frame import TitleFields
from wavefit.studies.outputs.drafting.number_format import Conventions
from wavefit.studies.outputs.drafting.sheet import draft
from wavefit.studies.outputs.drawing_figures import sheet_figure
from wavefit.studies.outputs.dxf import write_dxf

CAPITAL = TextPath((0, 0), "H", size=1).get_extents().height


@cache
def ink(text):
    """The bounding box of a text's glyph outlines, in text heights."""
    outlines = TextPath((0, 0), text, size=100)
    points = outlines.vertices[outlines.codes != Path.CLOSEPOLY] / 100
    return Bbox(np.array([points.min(0), points.max(0)]) / CAPITAL)


def text_box(entity):
    if entity.dxftype() == "MTEXT":
        text, height, place, share, drop = entity.text, entity.dxf.char_height, entity.dxf.insert, 0.5, 0.5
    else:
        align, place, _ = entity.get_placement()
        text, height, drop = entity.dxf.text, entity.dxf.height, 0
        share = {"LEFT": 0, "CENTER": 0.5, "RIGHT": 1}[align.name]
    box = ink(text)
    move = Affine2D().translate(-share * box.x1, -drop).scale(height).rotate_deg(entity.dxf.rotation)
    return text, Bbox(np.sort(move.translate(place.x, place.y).transform(box.get_points()), axis=0))


def contents(file):
    """Each text with its box, and every line, as CAD shows them."""
    texts, lines = [], []
    for top in ezdxf.readfile(file).modelspace():
        for entity in top.virtual_entities() if top.dxftype() == "DIMENSION" else [top]:
            if entity.dxftype() in ("TEXT", "MTEXT"):
                texts.append(text_box(entity))
            else:
                lines.append(np.array([p.vec2 for p in dxf_path.make_path(entity).flattening(1e9, 8)]))
    return texts, lines


def faults(texts, lines):
    """Describe every text that overlaps another text or is crossed by a line."""
    boxes = np.array([box.extents for _, box in texts])
    found = []
    for index, (text, box) in enumerate(texts):
        meets = (boxes[:index, :2] < box.max).all(1) & (boxes[:index, 2:] > box.min).all(1)
        found += [f"{text} covers {texts[other][0]}" for other in np.flatnonzero(meets)]
    for line in lines:
        near = (boxes[:, :2] <= line.max(0)).all(1) & (boxes[:, 2:] >= line.min(0)).all(1)
        crossed = (texts[each] for each in np.flatnonzero(near))
        found += [
            f"{text} is crossed" for text, box in crossed if Path(line).intersects_bbox(box, filled=False)
        ]
    return found


def figure_contents(figure):
    (axes,) = figure.axes
    figure.set_dpi(300)
    axes.apply_aspect()
    renderer = FigureCanvasAgg(figure).get_renderer()
    texts = [(text.get_text(), text.get_window_extent(renderer)) for text in axes.texts]
    lines = [
        line
        for patch in axes.patches
        for line in patch.get_path().to_polygons(patch.get_transform(), closed_only=False)
    ]
    for collection in filter(lambda child: isinstance(child, Collection), axes.get_children()):
        lines += [axes.transData.transform(path.vertices) for path in collection.get_paths()]
    assert all(figure.bbox.padded(1).contains(*corner) for _, box in texts for corner in box.get_points())
    return texts, lines


# Random devices as study files hold them. `mm(low, high)` draws a length, evenly in its logarithm.
def stack(random, mm, count):
    def layer():
        kind = random.integers(12)
        if kind == 0:
            return {"sheet_resistance": f"{random.uniform(50, 900):.1f} ohm"}
        material = (
            {"material": random.choice(["air", "ptfe", "polystyrene"])} if kind < 5 else {"eps_r": 1 + kind}
        )
        return {
            "thickness": mm(0.01, 9),
            **material,
            **({"mu_r": 2.5, "tan_delta": 0.0123} if kind == 11 else {}),
        }

    ending = [{}, {"load": "short"}][random.integers(2)]
    return {
        "guide": random.choice(["WR-90", "WR-10", "tem"]),
        "layers": [layer() for _ in range(count(40))],
        **ending,
    }


def obstacles(random, mm, count):
    types = [["diaphragm"], ["post"], ["strip"], ["diaphragm", "post", "strip", "slab"]][random.integers(4)]
    is_offset, radius, z, parts = (
        random.random() < 0.4,
        mm(0.5, 2) if random.random() < 0.5 else "0 mm",
        0.0,
        [],
    )
    for _ in range(count(13)):
        kind, thickness = random.choice(types), mm(0.05, 4) if random.random() < 0.9 else "0 mm"
        own = {
            "diaphragm": {"window": mm(1, 16), "thickness": thickness, "corner_radius": radius},
            "post": {"diameter": mm(0.2, 6)},
            "strip": {"width": mm(0.1, 8), "thickness": thickness},
            "slab": {"thickness": mm(0.1, 4), "material": "quartz"},
        }[kind]
        offset = random.uniform(-3, 3) if is_offset and kind != "slab" else 0
        if kind == "post" and random.random() < 0.2:
            parts.append({"type": kind, "diameter": "1 mm", "offset": "-9 mm", "z": f"{z} mm"})
        parts.append({"type": kind, **own, "z": f"{z} mm", **({"offset": f"{offset} mm"} if offset else {})})
        z += random.uniform(8.5, 22)
    ending = [{}, {}, {"short": mm(5, 40)}, {"load": {"impedance": 2}, "load_distance": mm(0.1, 9)}]
    return {"guide": "WR-90", "obstacles": parts, **ending[random.integers(4)]}


def shielded(random, mm, count):
    total, pitch, rows = count(25), random.uniform(2.5, 8), random.integers(1, 3)
    columns, parts = math.ceil(total / rows), {"conductors": [], "holes": []}
    for index in range(total):
        x, y = pitch * (
            np.array(divmod(index, rows)) + 0.6 + random.uniform(-0.1, 0.1, 2) * random.integers(2)
        )
        circle = {"x": f"{x} mm", "y": f"{y} mm", "radius": mm(0.03 * pitch, 0.38 * pitch)}
        parts["holes" if index % 2 else "conductors"].append(circle)
    walls = random.choice(["top", "bottom", "left", "right"], random.integers(3), replace=False)
    slots = [{"wall": wall, "center": f"{0.6 * pitch} mm", "width": mm(0.1, 0.8 * pitch)} for wall in walls]
    size = {"width": f"{pitch * (columns + 0.2)} mm", "height": f"{pitch * (rows + 0.2)} mm"}
    return {**size, "eps_r": 37, **parts, "slots": slots}


def monoblock(random, mm, count):
    line = shielded(random, mm, count)
    taps = [{"conductor": index, "height": mm(0.2, 3)} for index in (0, len(line["conductors"]) - 1)]
    return line | {"length": mm(4, 25), "taps": taps}


def ferrite(random, mm, count):
    plate = {"eps_r": 15, "ferrite": {"ms": "140 kA/m", "linewidth": "2 kA/m", "internal_field": "50 kA/m"}}
    kinds = plate, {"eps_r": 1}, {"material": "quartz"}
    layers = [{"thickness": mm(0.1, 8), **kinds[index % 3]} for index in range(count(40))]
    return {"feed": "WR-90", "section_width": mm(5, 22), "layers": layers}


def stepped(random, mm, count):
    sections = np.exp(random.uniform([1, 0], [6, 5], (count(40), 2)))
    return {
        "source": "50 ohm",
        "sections": [{"impedance": f"{z} ohm", "delay": f"{t} ps"} for z, t in sections],
    }


def coaxial(random, mm, count):
    sections = [
        {"inner_diameter": mm(0.5, 15), "length": mm(0.3, 25), "eps_r": 1 + n % 2} for n in range(count(40))
    ]
    return {"outer_diameter": "16 mm", "sections": sections}


def microstrip(random, mm, count):
    sections = [{"width": mm(0.1, 12), "length": mm(0.5, 15)} for _ in range(count(40))]
    return {"substrate": {"height": mm(0.2, 1.6), "eps_r": 3.55}, "sections": sections}


RANDOM = {
    "layer_stack": (stack, "layers.*.thickness"),
    "waveguide_obstacles": (obstacles, "obstacles.*.z"),
    "shielded_line": (shielded, "conductors.*"),
    "monoblock_filter": (monoblock, "*.[xy]"),
    "ferrite_filter": (ferrite, "layers.*.thickness"),
    "stepped_line": (stepped, "sections.*.delay"),
    "coaxial_line": (coaxial, "sections.*.[li]*"),
    "microstrip_line": (microstrip, "sections.*"),
}


def random_study(kind, seed):
    """Seed 0 has the most parts. Odd seeds have few enough to be dimensioned in the view."""
    random = np.random.default_rng([seed, len(kind)])
    build, toleranced = RANDOM[kind]

    def mm(low, high):
        return f"{math.exp(random.uniform(math.log(low), math.log(high))):.{random.integers(2, 8)}g} mm"

    def count(max_count):
        return max_count if seed == 0 else random.integers(1, 7 if seed % 2 else max_count + 1)

    study = {"resolution": random.choice([None, "0.01 mm", "0.001 in", "0.5 um"])}
    if random.random() < 0.5:
        study["tolerances"] = {toleranced: "1.25%" if kind == "stepped_line" else "0.015 mm"}
    while True:
        try:
            return load_study(study | {"device": {"kind": kind, **build(random, mm, count)}})
        except StudyError as error:
            assert "overlaps" in error.message or "no dimension" in error.message


def write_sheet(study, file):
    drawing = study.problem.family.device.drawing()
    sheet = draft(drawing, Conventions.of(study, np.empty(0)))
    name = "A long name for a filter, WWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWWW ЖЩЮ " * 9
    write_dxf(
        sheet, TitleFields(name, "2026-01-31", "20260131-120000-" + "w" * 47, "NOT MET, yield 4%"), file
    )
    return sheet


def test_every_drawn_device_has_random_designs():
    assert {kind for kind in BUILT_IN if device_class(kind).drawing is not Device.drawing} == {*RANDOM}


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 30), marks=pytest.mark.slow)], ids=str)
@pytest.mark.parametrize("kind", RANDOM)
def test_no_number_is_crossed_or_covered_and_none_is_lost(kind, seeds, tmp_path):
    for seed in seeds:
        study = random_study(kind, seed)
        sheet = write_sheet(study, tmp_path / "a.dxf")
        texts, lines = contents(tmp_path / "a.dxf")
        assert not faults(texts, lines), seed
        assert not faults(*figure_contents(sheet_figure(sheet))), seed

        callouts = sheet.drawing.callouts
        in_view = [text.text for annotation in sheet.annotations for text in annotation.texts]
        assert len(callouts.parts) == 1 or {part.label for part in callouts.parts} <= {*in_view}, seed
        assert not [
            note for note in sheet.notes for size in callouts.sizes if note.startswith(f"{size.heading}:")
        ]
        written = [(float(n), "(" in text) for text, _ in texts for n in re.findall(r"\d+\.\d+", text)]
        numbers, is_bracketed = np.transpose(written)
        # A number may be off by half its last digit: 0.0001 in at most, or the resolution if bracketed.
        slack = np.where(is_bracketed, max(1.3e-6, (study.problem.resolution or 0) / 2), 1.3e-6)
        cells = [cell for part in callouts.parts for cell in part.cells if getattr(cell, "unit", "") == "m"]
        for size in (size for size in (*cells, *callouts.sizes) if size.role == "defining" and size.value):
            assert (np.abs(numbers / sheet.scale - size.value) <= slack).any(), (seed, size)
        for dimension in ezdxf.readfile(tmp_path / "a.dxf").modelspace().query("DIMENSION"):
            (text,) = dimension.get_geometry_block().query("MTEXT")
            number = re.search(r"\d+\.(\d+)", text.text)
            assert abs(float(number[0]) - dimension.get_measurement()) < 0.501 * 10 ** -len(number[1])


def test_the_check_finds_a_crossed_and_a_covered_number(tmp_path):
    write_sheet(random_study("waveguide_obstacles", 1), tmp_path / "a.dxf")
    document = ezdxf.readfile(tmp_path / "a.dxf")
    first, second = (each.dxf.text_midpoint for each in document.modelspace().query("DIMENSION")[:2])
    document.modelspace().add_line(first + (-0.01, -0.01), first + (0.01, 0.02))
    document.modelspace().add_text("x", height=0.01).set_placement(second)
    document.saveas(tmp_path / "a.dxf")
    covered, crossed = faults(*contents(tmp_path / "a.dxf"))
    assert covered.startswith("x covers") and crossed.endswith("is crossed")


def read(study, folder):
    """Export a study's DXF. Return the document, the texts of its dimensions, and its other texts."""
    (file,) = evaluate(study).export(folder, "dxf")
    return read_file(file)


def read_file(file):
    document = ezdxf.readfile(file)
    blocks = (dimension.get_geometry_block() for dimension in document.modelspace().query("DIMENSION"))
    figures = [text.text for block in blocks for text in block.query("MTEXT")]
    return document, sorted(figures), [text.dxf.text for text in document.modelspace().query("TEXT")]


def irises(places, windows, thickness="2 mm"):
    parts = [
        {"type": "diaphragm", "window": window, "thickness": thickness, "z": z}
        for z, window in zip(places, windows, strict=True)
    ]
    return {"kind": "waveguide_obstacles", "guide": "WR-90", "obstacles": parts}


def test_few_parts_are_measured_between_faces_from_one_datum(tmp_path):
    device = irises(["5 mm", "22.5 mm", "41 mm"], ["10 mm", "6.25 mm", "9 mm"])
    device["obstacles"][1]["thickness"] = "1 mm"
    _, figures, texts = read({"name": "Two cavities", "device": device, "resolution": "0.01 mm"}, tmp_path)
    # The faces lie at 4, 6; 22, 23; and 40, 42 mm.
    lengths, thicknesses = ["18.00", "36.00", "(38.00)"], ["2.00", "1.00", "2.00"]
    assert figures == sorted([*lengths, *thicknesses, "10.00", "6.25", "9.00", "22.86"])
    assert {"A", "Two cavities", "WR-90, 22.86 × 10.16 mm", "metal, modelled without loss", "Solved"} <= {
        *texts
    }


def test_a_table_rebuilds_the_chain_that_was_solved(tmp_path):
    random = np.random.default_rng(5)
    places, windows, offsets = (
        np.cumsum(random.uniform(15, 20, 12)),
        random.uniform(5, 12, 12),
        random.uniform(-2, 2, 12),
    )
    device = irises([f"{z} mm" for z in places], [f"{w} mm" for w in windows])
    for index, (part, offset) in enumerate(zip(device["obstacles"], offsets, strict=True)):
        part |= {"offset": f"{offset} mm", "thickness": f"{1 + index / 7} mm"}
    study = load_study({"device": device})
    head, *rows = write_sheet(study, tmp_path / "a.dxf").table
    parts = []
    for row in (dict(zip(head, row, strict=True)) for row in rows):
        face, thickness, window, jaw = (
            float(row[key]) for key in ("From A", "Thickness", "Window", "From B")
        )
        sizes = {
            "z": face + thickness / 2,
            "thickness": thickness,
            "window": window,
            "offset": jaw + window / 2 - 11.43,
        }
        parts.append({"type": "diaphragm"} | {key: value * 1e-3 for key, value in sizes.items()})
    for part, own in zip(parts, study.problem.family.device.obstacles, strict=True):
        part["z"] += places[0] * 1e-3 - 0.5e-3
        assert part == pytest.approx({key: getattr(own, key) for key in part}, abs=1e-6)


@pytest.mark.parametrize(
    ("resolution", "figures"),
    [
        ("0.1 mm", ["(3.1)", "0.254", "2.8"]),
        ("0.0001 mm", ["(3.0540)", "0.2540", "2.8000"]),
        (None, ["(3.054)", "0.254", "2.800"]),
    ],
)
def test_digits_follow_the_resolution_but_keep_stock_sizes_exact(resolution, figures, tmp_path):
    layers = [{"thickness": "10 mil", "eps_r": 3}, {"thickness": "2.8 mm", "eps_r": 2}]
    study = {"device": {"kind": "layer_stack", "guide": "tem", "layers": layers}, "resolution": resolution}
    assert read(study, tmp_path)[1] == figures


def test_a_film_keeps_its_digits(tmp_path):
    for thicknesses, wanted in ((["123.4 nm", "2 um"], "0.0001234"), (["40 nm", "5 mm"], "0.000040")):
        layers = [{"thickness": thickness, "eps_r": 3} for thickness in thicknesses]
        _, figures, texts = read(
            {"device": {"kind": "layer_stack", "guide": "tem", "layers": layers}}, tmp_path
        )
        assert wanted in [*figures, *texts]


def test_a_tolerance_stands_on_the_size_that_the_study_gives_it(tmp_path):
    study = {
        "variables": {"first": "17 mm", "second": "18 mm"},
        "device": irises(["0 mm", "first", "first + second"], ["10 mm", "6 mm", "9 mm"]),
        "resolution": "0.01 mm",
    }
    plain = ["2.00"] * 3 + ["22.86", "(37.00)"]
    by_place = {
        "obstacles.*.z": "0.02 mm",
        "obstacles.1.window": "0.5%",
        "obstacles.*.offset": {"sigma": "5 um"},
    }
    _, figures, texts = read(study | {"tolerances": by_place}, tmp_path)
    assert figures == sorted([*plain, "17.00 ±0.02", "35.00 ±0.02", "10.00", "6.00 ±0.03", "9.00"])
    assert "Further tolerances: Obstacle 1-3 offset sigma 0.005 mm." in texts
    # The last face's position then varies by the sum of both tolerances, so the gaps must carry them.
    _, figures, _ = read(study | {"tolerances": {"first": "0.02 mm", "second": "0.05 mm"}}, tmp_path)
    assert figures == sorted(
        [*plain, "15.00 ±0.02", "16.00 ±0.05", "(17.00)", "(35.00)", "10.00", "6.00", "9.00"]
    )


def test_a_radius_tolerance_doubles_on_the_diameter(tmp_path):
    rod = {"x": "5 mm", "y": "4 mm", "radius": "1 mm"}
    line = {"kind": "shielded_line", "width": "12 mm", "height": "9 mm", "conductors": [rod]}
    assert "Ø2.0 ±0.02" in read({"device": line, "tolerances": {"*.radius": "0.01 mm"}}, tmp_path)[1]


@pytest.mark.parametrize(
    ("lengths", "resolution", "unit"),
    [
        (["0.1 in", "20 mil", "1 mm"], None, "in"),
        (['0.1"', "0 mm", "0 mm"], None, "in"),
        (["1 mm", "20 mil", "2 * 100um"], None, "mm"),
        (["1 mm", "2 mm", "3 mm"], "1 mil", "in"),
        (["1 in", "2 in", "3 in"], "10 um", "mm"),
    ],
)
def test_the_unit_is_the_one_that_the_study_is_written_in(lengths, resolution, unit):
    layers = [{"thickness": length, "eps_r": 2} for length in lengths]
    device = {
        "kind": "layer_stack",
        "guide": {"name": "WR-90", "conductivity": "5.8e7 S/m"},
        "layers": layers,
    }
    assert load_study({"device": device, "resolution": resolution}).length_unit == unit


def test_a_study_in_inches_stays_in_inches(tmp_path):
    layers = [{"thickness": {"min": "0.02 in", "max": "0.5 in"}, "eps_r": eps} for eps in (3.8, 1, 3.8)]
    study = {
        "device": {"kind": "layer_stack", "guide": "WR-90", "layers": layers, "load": {"impedance": 0.4}},
        "goals": [
            {"minimize": "s11", "band": ["9.8 GHz", "10.2 GHz"]},
            {"require": "length", "at_most": "1 in"},
        ],
    }
    result = run(study, tmp_path, trials=300, track=False)
    design = yaml.safe_load((result.folder / "design.yaml").read_text("utf-8"))
    assert all(layer["thickness"].endswith(" in") for layer in design["device"]["layers"])
    assert [layer.thickness for layer in result.device.layers] == list(result.parameters.values())
    page = (result.folder / "report.html").read_text("utf-8")
    assert "Length at most 1 in" in page and not re.search(r"\d mm", page)

    moved = result.folder.rename(tmp_path / "elsewhere")
    for file in (moved / "design.dxf", *load_result(moved).export(tmp_path / "again", "dxf")):
        document, figures, texts = read_file(file)
        assert document.units == ezdxf.units.IN and "0.9000" in figures
        widths = [
            np.ptp(np.array(each.get_points("x"))) for each in document.modelspace().query("LWPOLYLINE")
        ]
        assert widths == pytest.approx([value / 0.0254 for value in result.parameters.values()])
        assert {f"{width:.4f}" for width in widths} <= {*figures, *texts}
        date = re.sub(r"(....)(..)(..).*", r"\1-\2-\3", result.folder.name)
        assert {result.folder.name, date} <= {*texts}


def test_the_verdict_is_qualified_if_the_numbers_are_too_coarse(tmp_path):
    def texts(within, **more):
        layer = {"thickness": {"min": "1 mm", "max": "3 mm"}, "eps_r": 2}
        goal = {"require": "length", "equals": "2.00037 mm", "within": within}
        study = {
            "device": {"kind": "layer_stack", "guide": "tem", "layers": [layer]},
            "goals": [goal],
            **more,
        }
        return read_file(run(study, tmp_path, track=False).folder / "design.dxf")[2]

    assert "Met" in texts("0.01 mm")
    fine = texts("0.0001 mm")
    assert "Met (see the notes)" in fine and "figures rounded to 0.001 mm" in " ".join(fine)
    assert "NOT MET" in texts("0.0001 mm", resolution="0.01 mm")


def test_a_device_of_your_own_is_drawn_with_its_dimensions(tmp_path):
    plate = Rectangle("plate", "metal", 0, 0, 0.02, 0.01, "brass")
    sizes = (
        horizontal("Length", (0, 0), (0.02, 0), "length"),
        vertical("Width", (0, 0), (0, 0.01), "width", "left"),
    )
    drawing = Drawing("Plate", (plate,), dimensions=sizes, depth=0.003)
    write_dxf(draft(drawing, Conventions()), TitleFields("ServiceDependency"), tmp_path / "a.dxf")
    _, figures, texts = read_file(tmp_path / "a.dxf")
    assert figures == ["10.0", "20.0"] and {"brass", "Depth: 3.0.", "ServiceDependency"} <= {*texts}


def test_a_stack_of_the_most_layers_has_a_row_for_each(tmp_path):
    layers = [{"thickness": 1e-4 * (1 + index % 7), "eps_r": 2 + index % 2} for index in range(1000)]
    sheet = draft(LayerStack(guide="tem", layers=layers).drawing(), Conventions())
    assert [row[0] for row in sheet.table[1:]] == [str(number) for number in range(1, 1001)]
    assert not faults(*figure_contents(sheet_figure(sheet)))

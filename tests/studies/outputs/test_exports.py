"""The exported tables, DXF and STEP files describe the part that was solved."""

import csv
import math
from importlib.util import find_spec

import ezdxf
import numpy as np
import pytest

from wavefit.forward import (
    CoaxialLine,
    Conductor,
    Device,
    Diaphragm,
    Ferrite,
    FerriteFilter,
    FilterLayer,
    Guide,
    Hole,
    Layer,
    LayerStack,
    Load,
    MicrostripLine,
    MonoblockFilter,
    Post,
    Prototype,
    Section,
    ShieldedLine,
    Slab,
    Slot,
    SteppedLine,
    Strip,
    WaveguideObstacles,
)
from wavefit.forward.core.constants import C0
from wavefit.forward.drawing.callouts import Extent, dimension
from wavefit.forward.drawing.views import Corner, Drawing, Outline
from wavefit.forward.registry import BUILT_IN, device_class
from wavefit.objectives import Minimize, Range
from wavefit.studies import Study, evaluate, run
from wavefit.studies.outputs.drafting.frame import TitleFields
from wavefit.studies.outputs.drafting.number_format import Conventions
from wavefit.studies.outputs.drafting.sheet import draft
from wavefit.studies.outputs.dxf import write_dxf

MM = 1e-3
WR90 = Guide(name="WR-90")


def exported_sizes(result, folder):
    """The rows of dimensions.csv in SI, by the names that a CAD program sees."""
    result.export(folder, "dimensions")
    with (folder / "dimensions.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    return {row["name"]: float(row["value"]) * {"mm": MM, "ohm": 1, "": 1}[row["unit"]] for row in rows}


# Each builds a device from `size(name, low, high)`, with limits in mm. The sizes are first drawn at random,
# and then read back from the exported table.
def stack(size):
    layers = [Layer(thickness=size(f"layers_{i}_thickness", 0, 9), eps_r=2 + i) for i in range(4)]
    guide = Guide(a=size("guide_a", 20, 25), b=size("guide_b", 8, 11), conductivity=1e6)
    return LayerStack(guide=guide, layers=layers)


def absorber(size):
    def number(name, low, high):
        return size(name, low / MM, high / MM)

    magnetic = {key: number(f"layers_1_{key}", 1.1, 3) for key in ("mu_r", "magnetic_tan_delta")}
    layers = [
        Layer(sheet_resistance=number("layers_0_sheet_resistance", 200, 900)),
        Layer(thickness=size("layers_1_thickness", 1, 3), eps_r=9, **magnetic),
    ]
    return LayerStack(
        guide="tem", layers=layers, load="short", angle=number("angle", 0.2, 1), polarization="tm"
    )


def obstacles(size):
    def place(index, z):
        return {
            "offset": size(f"obstacles_{index}_offset", -4, 4),
            "z": size(f"obstacles_{index}_z", z, z + 3),
        }

    parts = [
        Post(diameter=size("obstacles_0_diameter", 1, 3), **place(0, 20)),
        Diaphragm(
            window=size("obstacles_1_window", 8, 11),
            thickness=size("obstacles_1_thickness", 1, 2),
            **place(1, -15),
        ),
        Strip(
            width=size("obstacles_2_width", 1, 3),
            thickness=size("obstacles_2_thickness", 0, 0),
            **place(2, 0),
        ),
    ]
    guide = Guide(a=size("guide_a", 21, 25), b=size("guide_b", 8, 11))
    return WaveguideObstacles(guide=guide, obstacles=parts, short=size("short", 9, 20), accuracy=1e-4)


def milled(size):
    iris = {"window": (9, 20), "thickness": (1, 2), "corner_radius": (1, 3), "offset": (-1, 0), "z": (0, 1)}
    parts = [
        Diaphragm(**{field: size(f"obstacles_0_{field}", *limits) for field, limits in iris.items()}),
        Slab(thickness=size("obstacles_1_thickness", 1, 3), z=size("obstacles_1_z", 9, 12), eps_r=2),
    ]
    guide = Guide(a=size("guide_a", 23, 25), b=size("guide_b", 8, 11), conductivity=1e6)
    ending = {"load": Load(impedance=0.5), "load_distance": size("load_distance", 0, 9)}
    return WaveguideObstacles(guide=guide, obstacles=parts, accuracy=1e-4, **ending)


def shielded(size):
    def circle(name, x):
        centre = {"x": size(f"{name}_x", x, x + 1), "y": size(f"{name}_y", 4, 6)}
        return centre | {"radius": size(f"{name}_diameter", 1, 2) / 2}

    return ShieldedLine(
        width=size("width", 19, 21),
        height=size("height", 9, 11),
        eps_r=9,
        conductors=[Conductor(**circle("conductors_0", 4)), Conductor(**circle("conductors_1", 14))],
        holes=[Hole(**circle("holes_0", 9))],
        slots=[Slot(wall="top", center=size("slots_0_center", 6, 12), width=size("slots_0_width", 1, 3))],
        accuracy=1e-4,
    )


def ferrite(size):
    plate = Ferrite(ms=140e3, linewidth=2e3, internal_field=50e3)
    layers = [
        FilterLayer(
            thickness=size(f"layers_{i}_thickness", 1, 4),
            eps_r=12 if i % 2 else 1,
            ferrite=plate if i % 2 else None,
        )
        for i in range(3)
    ]
    feed = Guide(a=size("feed_a", 22, 24), b=size("feed_b", 9, 11), conductivity=1e6)
    return FerriteFilter(feed=feed, section_width=size("section_width", 9, 12), layers=layers, accuracy=1e-2)


def stepped(size):
    sections = [
        Section(
            impedance=size(f"sections_{i}_impedance", 2e4, 9e4),
            delay=size(f"sections_{i}_air_length", 1, 9) / C0,
        )
        for i in range(3)
    ]
    return SteppedLine(source=size("source", 2e4, 9e4), load=size("load", 2e4, 9e4), sections=sections)


def sections(size, field):
    return [{key: size(f"sections_{i}_{key}", 2, 5) for key in (field, "length")} for i in range(3)]


def coaxial(size):
    listed = [each | {"eps_r": 1 + i % 2} for i, each in enumerate(sections(size, "inner_diameter"))]
    return CoaxialLine(outer_diameter=size("outer_diameter", 6, 7), sections=listed, accuracy=1e-3)


def microstrip(size):
    substrate = {"height": size("substrate_height", 0.5, 1), "eps_r": 3}
    return MicrostripLine(substrate=substrate, sections=sections(size, "width"))


def monoblock(size):
    taps = [{"conductor": i, "height": size(f"taps_{i}_height", 1, 2)} for i in range(2)]
    line = shielded(size).model_dump(exclude={"kind"})
    return MonoblockFilter(**line, length=size("length", 3, 4), taps=taps)


BUILDERS = {
    "coaxial_line": coaxial,
    "microstrip_line": microstrip,
    "monoblock_filter": monoblock,
    "layer_stack": stack,
    "waveguide_obstacles": obstacles,
    "shielded_line": shielded,
    "ferrite_filter": ferrite,
    "stepped_line": stepped,
}


def test_every_drawn_device_is_rebuilt_below():
    own = [kind for kind in BUILT_IN if device_class(kind).drawing is not Device.drawing]
    assert set(own) == set(BUILDERS)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("build", [*BUILDERS.values(), absorber, milled])
def test_exported_dimensions_rebuild_the_response(build, seed, tmp_path):
    random = np.random.default_rng(seed)
    device = build(lambda name, low, high: random.uniform(low, high) * MM)
    found = evaluate(Study(device, sweep=None if build is shielded else [10e9]))
    sizes = exported_sizes(found, tmp_path)
    rebuilt = build(lambda name, *_: sizes[name]).solve(found.frequency).values
    measure = "capacitance" if build is shielded else "s11"
    assert rebuilt[measure] == pytest.approx(found.measures[measure], rel=1e-6, abs=0)


def test_a_prototype_is_exported_as_its_sections(tmp_path):
    prototype = Prototype(response="chebyshev", order=3, cutoff=8e9, delay=1e-11, ripple=0.5)
    found = evaluate(Study(SteppedLine(source=50, prototype=prototype), sweep=[10e9]))
    sizes = exported_sizes(found, tmp_path)
    assert stepped(lambda name, *_: sizes[name]).solve([10e9]).values["s21"] == pytest.approx(
        found.measures["s21"]
    )


def test_offsets_keep_their_sign_and_rows_their_names(tmp_path):
    posts = [Post(diameter=3 * MM, offset=-4 * MM), Post(diameter=3 * MM, offset=4 * MM, z=5 * MM)]
    sizes = exported_sizes(evaluate(Study(WaveguideObstacles(guide=WR90, obstacles=posts))), tmp_path)
    assert list(sizes.items())[:6] == [
        ("guide_a", pytest.approx(22.86 * MM)),
        ("obstacles_0_diameter", 3 * MM),
        ("obstacles_0_offset", -4 * MM),
        ("obstacles_1_diameter", 3 * MM),
        ("obstacles_1_offset", 4 * MM),
        ("obstacles_0_to_obstacles_1", 5 * MM),
    ]


def test_a_variable_hides_no_dimension_of_the_same_name(tmp_path):
    device = SteppedLine(source=50, sections=[Section(impedance=60, delay=1e-10)])
    variables = {"load": Range("30 ohm", "40 ohm")}
    study = Study(
        device,
        [Minimize("s11", at=[1e9])],
        vary={"load": "2 * load"},
        variables=variables,
        search={"trials": 3},
    )
    sizes = exported_sizes(run(study, out=tmp_path, track=False), tmp_path)
    assert sizes["device_load"] == pytest.approx(2 * sizes["load"])


def test_geometry_that_differs_between_states_is_mentioned(tmp_path):
    device = LayerStack(guide="tem", layers=[Layer(thickness=MM, eps_r=2)])
    for path, values, count in (("thickness", ("1 mm", "2 mm"), 1), ("eps_r", (2, 3), 0)):
        states = {name: {"x": value} for name, value in zip(("cold", "hot"), values, strict=True)}
        found = evaluate(Study(device, vary={f"layers.0.{path}": "x"}, states=states, sweep=[1e9]))
        for _ in range(2):
            found.export(tmp_path, "dimensions")
        assert ["that of cold" in warning for warning in found.warnings] == [False, True] * count
        assert found.export(tmp_path, "dxf")[0].read_text("utf-8").count("This is the state cold") == count


@pytest.fixture
def build123d():
    return pytest.importorskip("build123d", reason="STEP needs the `step` extra")


def test_step_holds_a_foil_as_a_face_and_says_so(build123d, tmp_path):
    foils = [
        Strip(width=3 * MM, thickness=0, z=15 * MM),
        Diaphragm(window=12.86 * MM, thickness=1e-10, z=30 * MM),
    ]
    for parts, volumes in (([Post(diameter=2 * MM), *foils], [10.16 * np.pi]), (foils, [])):
        found = evaluate(Study(WaveguideObstacles(guide=WR90, obstacles=parts)))
        bodies = build123d.import_step(found.export(tmp_path, "step")[0]).children
        assert [body.volume for body in bodies if body.solids()] == pytest.approx(volumes)
        assert [body.area for body in bodies if not body.solids()] == pytest.approx([30.48, 50.8, 50.8])
        assert f"obstacles.{len(volumes)}" in found.warnings[-1] and "foil" in found.warnings[-1]


def solids(build, build123d, folder):
    """The STEP bodies of a device whose sizes lie in the middle of their ranges."""
    device = build(lambda name, low, high: (low + high) / 2 * MM)
    return build123d.import_step(evaluate(Study(device)).export(folder, "step")[0]).children


def test_a_coaxial_line_is_turned(build123d, tmp_path):
    port = (6.5 * np.exp(-50 / 59.9585)) ** 2 * 3.25
    rod, sleeve = 3.5**3, (6.5**2 - 3.5**2) * 3.5
    volumes = [body.volume * 4 / np.pi for body in solids(coaxial, build123d, tmp_path)]
    assert volumes == pytest.approx([port, rod, sleeve, rod, rod, port], rel=1e-5)


def test_a_microstrip_lies_on_its_substrate(build123d, tmp_path):
    *strips, board = solids(microstrip, build123d, tmp_path)
    assert [(strip.area, strip.center().Z) for strip in strips] == [pytest.approx((3.5**2, 0.75))] * 3
    assert board.volume == pytest.approx(10.5 * 8 * 0.75)


def test_a_monoblock_has_its_length_and_its_bores(build123d, tmp_path):
    bore = np.pi * 0.75**2 * 3.5
    volumes = [body.volume for body in solids(monoblock, build123d, tmp_path)]
    assert volumes == pytest.approx([200 * 3.5 - 3 * bore, bore, bore])


def test_arcs_are_true_in_dxf_and_step(build123d, tmp_path):
    from wavefit.studies.outputs.step import write_step

    # A square of 4 mm, less a quarter of a circle of 3 mm about one corner.
    corners = [(3, 0, 0), (4, 0, 0), (4, 4, 0), (0, 4, 0), (0, 3, -math.pi / 2)]
    part = Outline("part", "metal", tuple(Corner(x * MM, y * MM, turn) for x, y, turn in corners))
    drawing = Drawing(
        "", (part,), dimensions=(dimension("Radius", Extent("radius", (0, 0), (1.8 * MM, 2.4 * MM))),)
    )
    write_step(drawing, 2 * MM, tmp_path / "a.step")
    assert build123d.import_step(tmp_path / "a.step").volume == pytest.approx(2 * (16 - 9 * np.pi / 4))
    write_dxf(draft(drawing, Conventions()), TitleFields(""), tmp_path / "a.dxf")
    space = ezdxf.readfile(tmp_path / "a.dxf").modelspace()
    (arc,) = (e for e in space.query("LWPOLYLINE")[0].virtual_entities() if e.dxftype() == "ARC")
    assert (*arc.dxf.center.vec2, arc.dxf.radius) == pytest.approx((0, 0, 3))
    assert space.query("DIMENSION")[0].get_measurement() == pytest.approx(3)


def corner_area(radius, depth):
    """The area of one fillet: a rectangle, less half a segment of the cutter's circle."""
    rise = min(depth, radius)
    reach = math.sqrt(radius**2 - (radius - rise) ** 2)
    return reach * rise - (radius**2 * math.acos(1 - rise / radius) - (radius - rise) * reach) / 2


@pytest.mark.parametrize("thickness", [2, 0])
@pytest.mark.parametrize("wings", [(7, 5), (1, 8), (3, 0), (0.05, 2)])
def test_milled_corners_and_slabs_are_exported_as_made(wings, thickness, build123d, tmp_path):
    iris = {"window": (23 - sum(wings)) * MM, "offset": (wings[0] - wings[1]) / 2 * MM}
    parts = [
        Diaphragm(**iris, thickness=thickness * MM, corner_radius=3 * MM),
        Slab(thickness=4 * MM, material="ptfe", z=12 * MM),
    ]
    device = WaveguideObstacles(guide=Guide(a=23 * MM, b=10 * MM), obstacles=parts, load=Load(impedance=2))
    dxf, step = evaluate(Study(device)).export(tmp_path, ["dxf", "step"])

    bodies = build123d.import_step(step).children
    volumes = [10 * (thickness * depth + 2 * corner_area(3, depth)) for depth in wings if depth]
    assert [body.volume for body in bodies if body.solids()] == pytest.approx([*volumes, 920])
    foils = [10 * (depth - 3) for depth in wings if depth > 3 and not thickness]
    assert [body.area for body in bodies if not body.solids()] == pytest.approx(foils)
    assert all(body.is_valid for body in bodies)

    drawing = ezdxf.readfile(dxf)
    edges = [edge for line in drawing.modelspace().query("LWPOLYLINE") for edge in line.virtual_entities()]
    arcs = sorted(
        (round(e.dxf.center.y, 6), e.dxf.center.x, e.dxf.radius) for e in edges if e.dxftype() == "ARC"
    )
    expected = [
        (y, side * (thickness / 2 + math.sqrt(9 - max(3 - depth, 0) ** 2)), 3)
        for y, depth in zip((3, 20), wings, strict=True)
        for side in (-1, 1)
        if depth
    ]
    assert np.array(arcs) == pytest.approx(np.array(expected)) and not drawing.audit().has_errors
    (radius,) = (d for d in drawing.modelspace().query("DIMENSION") if d.dimtype == 4)
    assert radius.get_measurement() == pytest.approx(3)
    middles = [e.construction_tool() for e in edges if e.dxftype() == "ARC"]
    middles = [next(arc.vertices([arc.start_angle + arc.angle_span / 2])) for arc in middles]
    assert min(point.distance(radius.dxf.defpoint4.vec2) for point in middles) < 1e-9


@pytest.mark.slow
def test_a_script_that_loads_ngsolve_keeps_its_result_and_loses_only_step(build123d, spawn, tmp_path):
    if not find_spec("ngsolve"):
        pytest.skip("it needs the package ngsolve")
    study = {
        "device": {"kind": "layer_stack", "guide": "WR-90", "layers": [{"thickness": "1 mm", "eps_r": 2}]}
    }
    script = f"import ngsolve\nfrom wavefit.studies import run\nrun({study}, 'out', track=False)\n"
    (tmp_path / "script.py").write_text(script)
    assert spawn("script", cwd=tmp_path).wait() == 0
    names = {path.name for path in tmp_path.glob("out/*/*")}
    assert {"result.json", "design.dxf"} <= names and "design.step" not in names

"""The exports `housing` and `air` hold the design that was verified, and load their library only if asked."""

import csv
import math

import pytest

from wavefit.forward import (
    CoaxialLine,
    Conductor,
    Diaphragm,
    FerriteFilter,
    Housing,
    LayerStack,
    Post,
    ShieldedLine,
    Slab,
    Strip,
    WaveguideObstacles,
)
from wavefit.studies import Study, StudyError, evaluate, load_result, run

MM = 1e-3
A, B = 22.86, 10.16
POSTS = {
    "device": {
        "kind": "waveguide_obstacles",
        "guide": {"name": "WR-90", "metal": "aluminium"},
        "obstacles": [
            {"type": "post", "diameter": "0.08 in", "offset": "0.1 in"},
            {"type": "post", "diameter": "0.08 in", "z": {"min": "0.4 in", "max": "1 in"}},
        ],
    },
    "temperature": {"range": ["60 °C", "120 °C"]},
    "resolution": "0.002 in",
    "housing": {"lead": "1 in", "wall": "0.25 in"},
    "goals": [{"minimize": "s11", "at": "10 GHz"}],
    "search": {"trials": 30},
}


@pytest.fixture
def build123d():
    return pytest.importorskip("build123d", reason="solids need the `step` extra")


def guide_with(*parts, **end):
    return WaveguideObstacles(guide="WR-90", obstacles=parts, **end)


def test_a_design_without_such_solids_says_why(tmp_path):
    free_space = evaluate(Study(LayerStack(guide="tem", layers=[{"thickness": MM, "eps_r": 2}])))
    with pytest.raises(StudyError, match="cannot export air: only a waveguide or a coaxial line"):
        free_space.export(tmp_path, "air")
    with pytest.raises(StudyError, match="the study has no `housing`"):
        evaluate(Study(guide_with(Post(diameter=MM)))).solids()


@pytest.mark.slow
def test_the_housing_of_a_run_is_its_rounded_design_at_20_degrees(build123d, tmp_path):
    result = load_result(run(POSTS, tmp_path, track=False).folder)
    inches = result.parameters["obstacles.1.z"] / 0.0254
    assert inches / 0.002 == pytest.approx(round(inches / 0.002))
    stored = {part.label: part for part in build123d.import_step(result.folder / "housing.step").children}
    for pieces in (stored, result.solids()):
        assert list(pieces) == ["body", "lid", "pin_1" if pieces is stored else "pin 1", *list(pieces)[3:]]
        assert tuple(list(pieces.values())[3].center()) == pytest.approx((25.4 * inches, A / 2, B / 2))
    air = build123d.import_step(result.folder / "air.step")
    assert tuple(air.bounding_box().size) == pytest.approx((25.4 * (inches + 2.08), A, B))
    titles, *rows = csv.reader((result.folder / "pins.csv").read_text().splitlines())
    assert titles == ["pin", "diameter (in)", "length (in)", "from port 1 (in)", "from side wall (in)"]
    expected = [[1, 0.08, 0.9, 1.04, 0.55], [2, 0.08, 0.9, 1.04 + inches, 0.45]]
    assert [list(map(float, row)) for row in rows] == [pytest.approx(row) for row in expected]


@pytest.mark.slow
def test_a_run_needs_build123d_only_for_the_files_of_its_housing(spawn, tmp_path):
    plain = {key: value for key, value in POSTS.items() if key != "housing"}
    (tmp_path / "script.py").write_text(
        "import sys\nfrom wavefit.studies import run\n"
        f"run({plain}, 'plain', track=False)\nassert 'build123d' not in sys.modules\n"
        "sys.modules['build123d'] = None\n"
        f"result = run({POSTS}, 'housed', track=False)\n"
        "assert any('housing.step was not written' in w and '`step`' in w for w in result.warnings)\n",
        encoding="utf-8",
    )
    assert spawn("script", cwd=tmp_path).wait() == 0
    names = {path.name for path in tmp_path.glob("*/*/*")}
    assert "design.dxf" in names and not names & {"housing.step", "air.step"}


LAYERS = [{"thickness": 3 * MM, "eps_r": 2}, {"thickness": 2 * MM, "eps_r": 4}]
RODS = [
    {"inner_diameter": 2 * MM, "length": 5 * MM, "eps_r": 2},
    {"inner_diameter": 6 * MM, "length": 3 * MM},
]
PORT = 7 * math.exp(-50 / 59.9585)
ROD = Conductor(x=5 * MM, y=3 * MM, radius=MM)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("device", "volume", "warning"),
    [
        (guide_with(Post(diameter=2 * MM), short=20 * MM), ((A + 21) * A - math.pi) * B, None),
        (guide_with(Slab(thickness=4 * MM, eps_r=2)), (2 * A + 4) * A * B, "not metal"),
        (guide_with(Diaphragm(window=10 * MM, thickness=0)), (2 * A - 1e-4 * (A - 10)) * A * B, "slit"),
        (guide_with(Strip(width=4 * MM, thickness=MM, offset=9.43 * MM)), ((2 * A + 1) * A - 4) * B, None),
        (LayerStack(guide="WR-90", layers=LAYERS), (2 * A + 5) * A * B, "not metal"),
        (LayerStack(guide="WR-90", layers=LAYERS, load="short"), (A + 5) * A * B, "not metal"),
        (
            FerriteFilter(feed="WR-90", section_width=12 * MM, layers=LAYERS),
            (2 * A * A + 5 * 12) * B,
            "not metal",
        ),
        (
            CoaxialLine(outer_diameter=7 * MM, sections=RODS),
            math.pi / 4 * (49 * 15 - PORT**2 * 7 - 4 * 5 - 36 * 3),
            "not metal",
        ),
        (ShieldedLine(width=10 * MM, height=6 * MM, conductors=[ROD]), (60 - math.pi) * 8, None),
    ],
)
def test_every_closed_line_has_its_air_as_one_solid(device, volume, warning, build123d, tmp_path):
    found = evaluate(Study(device))
    before = len(found.warnings)
    (air,) = build123d.import_step(found.export(tmp_path, "air", depth=8 * MM)[0]).solids()
    assert air.is_valid and air.volume == pytest.approx(volume, rel=1e-6)
    assert [warning in text for text in found.warnings[before:]] == ([True] if warning else [])


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        [Post(diameter=2 * MM, offset=10.43 * MM)],
        [Post(diameter=2 * MM, offset=-MM), Post(diameter=2 * MM, offset=MM)],
        [Diaphragm(window=9 * MM, thickness=MM), Diaphragm(window=12 * MM, thickness=MM, z=MM)],
        [Strip(width=MM, thickness=2 * MM), Post(diameter=3 * MM, offset=5 * MM)],
        [Strip(width=0.2 * MM, thickness=4 * MM, offset=3 * MM)],
    ],
)
@pytest.mark.parametrize("end", [{}, {"short": 12 * MM}])
def test_parts_that_touch_or_mix_fill_the_guide_with_the_air(parts, end, build123d):
    found = evaluate(Study(guide_with(*parts, **end), housing=Housing()))
    solids = [*found.solids("air").values(), *found.solids().values()]
    guide = solids[0].bounding_box()
    box = build123d.Solid.make_box(*guide.size, build123d.Plane(guide.min))
    inside = [each for solid in solids if (common := solid.intersect(box)) for each in common.solids()]
    assert sum(solid.volume for solid in inside) == pytest.approx(box.volume, rel=1e-7)

"""A housing's holes miss the guide and each other, and what cannot be made is refused or warned of."""

import math
from itertools import combinations

import numpy as np
import pytest

from wavefit.forward import (
    DeviceError,
    Diaphragm,
    Flange,
    Guide,
    Housing,
    Load,
    Post,
    Slab,
    Strip,
    WaveguideObstacles,
)
from wavefit.forward.housing.cautions import cautions
from wavefit.forward.housing.hardware import FLANGES, METRIC_SCREWS, SCREWS
from wavefit.forward.housing.layout import lay_out

MM = 1e-3


def iris(z=0, window=10, thickness=2, radius=2):
    return Diaphragm(window=window * MM, thickness=thickness * MM, corner_radius=radius * MM, z=z * MM)


def strip(width, thickness, z=0, offset=0):
    return Strip(width=width * MM, thickness=thickness * MM, z=z * MM, offset=offset * MM)


def guide_with(*parts, guide="WR-90", **end):
    return WaveguideObstacles(guide=guide, obstacles=parts, **end)


def test_the_flanges_are_those_of_the_reference(reference):
    rows = reference("flanges")["cases"]
    assert [row["name"] for row in rows] == list(FLANGES)
    for row in rows:
        device = guide_with(Post(diameter=2 * MM), guide=row["guide"])
        flange = lay_out(device, Housing()).flange
        assert flange.name == row["name"]
        for key in ("side", "x", "y", "hole"):
            assert getattr(flange, key) == pytest.approx(row[key] * MM)
        assert bool(cautions(device, Housing())) != row["confirmed"]


def random_housing(rng):
    guide = Guide(name=FLANGES[rng.choice(list(FLANGES))].guide)
    size, zs = rng.uniform(0.05, 0.3) * guide.a, np.arange(rng.integers(1, 6)) * rng.uniform(0.6, 1) * guide.a
    make = [
        lambda z: Post(diameter=size, z=z),
        lambda z: Strip(width=0.01 * guide.a, thickness=size, z=z),
        lambda z: Diaphragm(window=2 * size, thickness=size / 4, corner_radius=size / 3, z=z),
    ][rng.integers(3)]
    end = [{}, {"short": guide.a}, {"load": Load(impedance=2), "load_distance": 2 * guide.a}][rng.integers(3)]
    options = {"screws": rng.choice(list(SCREWS)), "wall": rng.uniform(2, 12) * MM}
    options |= {"lead": rng.uniform(4, 40) * MM, "screw_spacing": rng.uniform(6, 40) * MM}
    given = {key: value for key, value in options.items() if rng.random() < 0.3}
    return guide_with(*map(make, zs), guide=guide, **end), Housing(**given)


def distance_to(box, point, axes):
    return math.hypot(*(max(box.low[i] - point[i], point[i] - box.high[i], 0) for i in axes))


def test_random_housings_have_room_for_every_hole_head_and_nut():
    rng, made = np.random.default_rng(0), 0
    for _ in range(120):
        device, housing = random_housing(rng)
        try:
            layout = lay_out(device, housing)
        except DeviceError:
            assert housing.model_fields_set, "the defaults must always give a housing"
            continue
        made += 1
        screw, across = layout.screw, 3 - layout.axis
        screws, dowels = layout.holes_of("clearance"), layout.holes_of("dowel")
        assert len(screws) >= 4 and len(dowels) == 2
        assert (
            layout.pitch <= (housing.screw_spacing or 5 * screw.diameter) or layout.pitch < 7 * screw.diameter
        )
        for hole in (*screws, *dowels):
            assert distance_to(layout.channel, hole.start, [across]) >= hole.diameter / 2 + 0.399 * MM
            assert (
                layout.barrel.low[0] + screw.diameter < hole.start[0] < layout.barrel.high[0] - screw.diameter
            )
        # A socket head is at most 1.9 diameters wide.
        radii = [(h, 0.95 * screw.diameter) for h in screws] + [(h, h.diameter / 2) for h in dowels]
        for (one, first), (other, second) in combinations(radii, 2):
            apart = math.hypot(*(one.start[i] - other.start[i] for i in (0, across)))
            assert apart > first + second
        # Turned end for end, the lid does not fit its dowels.
        assert abs(sum(h.start[0] for h in dowels) - screws[0].start[0] - screws[-1].start[0]) > 0.2 * MM
        behind = layout.necks[0] if layout.necks else layout.barrel
        for hole in layout.holes_of("flange"):
            assert distance_to(behind, hole.start, [1, 2]) >= hole.diameter - 1e-9
        assert len(layout.holes_of("flange")) == (4 if device.is_shorted else 8)
    assert made > 70


def test_septa_split_the_guide_and_keep_its_width():
    layout = lay_out(guide_with(strip(0.2, 3), strip(0.2, 8, z=20)), Housing())
    assert [piece.name for piece in layout.pieces] == ["half 1", "insert", "half 2"]
    assert layout.pieces[1][1:3] == pytest.approx((11.33 * MM, 11.53 * MM))
    unlike = lay_out(guide_with(strip(0.6, 3), strip(1, 3, z=20)), Housing())
    assert [piece.name for piece in unlike.pieces] == ["body", "lid"]


def test_a_short_ends_the_channel_and_a_load_is_bolted_on_at_its_plane():
    shorted = lay_out(guide_with(iris(z=5), short=15 * MM), Housing(lead=20 * MM))
    assert (shorted.channel.low[0], shorted.channel.high[0]) == pytest.approx((-16 * MM, 20 * MM))
    assert shorted.barrel.high[0] == pytest.approx(20 * MM + shorted.wall) and len(shorted.flanges) == 1
    loaded = lay_out(guide_with(iris(z=5), load=Load(impedance=2), load_distance=15 * MM), Housing())
    assert loaded.flanges[1].high[0] == pytest.approx(20 * MM)


def pattern(side=41, x=15, y=16, hole=4):
    return Flange(side=side * MM, x=x * MM, y=y * MM, hole=hole * MM)


@pytest.mark.parametrize(
    ("device", "housing", "field", "words"),
    [
        ({}, {"flange": "UBR120"}, "flange", "for WR-75, and does not fit WR-90; use UBR100"),
        ({"guide": Guide(a=22.86 * MM, b=5 * MM)}, {"flange": "UBR100"}, "flange", "own sizes"),
        ({"guide": "WR-137"}, {}, "flange", "no flange is built in for WR-137"),
        ({}, {"flange": pattern(side=23)}, "flange.side", "does not cover"),
        ({}, {"flange": pattern(x=30, y=32)}, "flange", "break out of the flange's edge"),
        ({}, {"flange": pattern(x=12, y=6)}, "flange", "break into WR-90"),
        ({}, {"flange": pattern(x=1)}, "flange", "run into each other"),
        ({}, {"flange": pattern(x=14, y=8)}, "flange", "no nut fits"),
        ({}, {"screws": "M4", "wall": 5 * MM}, "screws", "M4 screws would break into the guide.*5.3 mm"),
        ({}, {"wall": 2 * MM}, "wall", "M1.6 screws would break into the guide"),
        ({}, {"screw_spacing": 5 * MM}, "screw_spacing", "at least 10.5 mm"),
        ({}, {"flange": Flange(name="UBR100", thickness=0.01 * MM)}, "flange.thickness", "at least 0.4 mm"),
        ({}, {"screws": "6-32", "wall": 4.597 * MM}, "screws", "at least 4.6 mm"),
        ({}, {"lead": 3 * MM}, "lead", "at least 6 mm"),
        ({}, {"lead": 7 * MM}, "lead", "too short for two M3 screws"),
        ({"load": Load(impedance=2)}, {}, "", "`load_distance` at least 7 mm"),
    ],
)
def test_what_cannot_be_made_is_refused(device, housing, field, words):
    with pytest.raises(DeviceError, match=words) as caught:
        lay_out(guide_with(iris(), **device), Housing(**housing))
    assert caught.value.field == field


def test_unified_screws_put_the_housing_on_a_grid_of_inches():
    layout = lay_out(guide_with(iris(), iris(z=18)), Housing(screws="#4-40 UNC"))
    holes = [hole.start[0] - layout.channel.low[0] for hole in layout.holes if hole.axis == 2]
    steps = np.array([*holes, *layout.leads, layout.flange.thickness]) / (0.005 * 25.4 * MM)
    assert layout.screw.name == "4-40" and steps == pytest.approx(np.rint(steps))


def test_a_tap_drill_leaves_about_three_quarters_of_a_unified_thread():
    for name in SCREWS.keys() - METRIC_SCREWS.keys():
        screw, pitch = SCREWS[name], 25.4 * MM / int(name.partition("-")[2])
        assert 0.65 < (screw.diameter - screw.tap_drill) / (1.299 * pitch) < 0.82, name


def test_a_thin_wall_gets_smaller_screws():
    assert lay_out(guide_with(iris()), Housing(wall=3.5 * MM)).screw.name == "M2"


@pytest.mark.parametrize(
    ("parts", "cutter", "expected"),
    [
        ([iris(), iris(z=18)], None, []),
        ([iris(), iris(z=6.5)], None, []),
        ([Post(diameter=1.2 * MM, offset=10 * MM)], 6, []),
        ([Post(diameter=MM)], None, ["obstacles.0 run through 22.16 mm, too deep for a drill"]),
        ([iris(radius=0)], None, ["sharp inner corners of obstacles.0"]),
        ([strip(4, 2, offset=9.43)], None, ["sharp inner corners of obstacles.0"]),
        ([iris(window=22.86, radius=0)], None, []),
        ([iris()], 5, ["too sharp for the cutter of 5 mm"]),
        (
            [iris(window=3)],
            None,
            ["the window of obstacles.0 is 3 mm wide, narrower than the cutter of 4 mm"],
        ),
        ([strip(4, 2, offset=6.43)], 4, ["obstacles.0 and the wall at positive offset is 3 mm wide"]),
        ([strip(4, 2), strip(5, 2, z=5)], 4, ["obstacles.1 and obstacles.0 is 3 mm wide"]),
        ([iris(radius=1)], None, ["10.16 mm deep, too deep for the cutter of 2 mm"]),
        ([iris(window=2)], None, ["narrower than the cutter", "which the window of obstacles.0 needs"]),
        ([iris(thickness=0.2)], None, ["too thin to mill"]),
        ([iris(), Slab(thickness=MM, eps_r=2, z=10 * MM)], None, ["no seat for a slab (obstacles.1)"]),
        ([strip(0.2, 3), strip(0.2, 8, z=20)], 6, []),
        ([strip(0.2, 3)], 12, ["channel is 10.16 mm wide, narrower than the cutter"]),
        ([strip(0.2, 3)], 2, ["11.33 mm deep"]),
        (
            [strip(0.2, 3), strip(0.2, 0.1, z=20)],
            None,
            ["shorter than the foil's gauge of 0.2 mm (obstacles.1)"],
        ),
        ([strip(0.2, 3, offset=2)], None, ["off the middle of the broad walls"]),
    ],
)
def test_the_warnings_name_what_a_cutter_cannot_do(parts, cutter, expected):
    warnings = cautions(guide_with(*parts), Housing(cutter=cutter and cutter * MM))
    assert len(warnings) == len(expected), warnings
    assert all(words in warning for words, warning in zip(expected, warnings, strict=True)), warnings


def test_a_short_and_a_guide_that_only_nearly_fits_are_warned_of():
    device = guide_with(iris(), guide=Guide(a=23 * MM, b=10 * MM), short=15 * MM)
    corners, step = cautions(device, Housing())
    assert "corners at the short" in corners and "1.6% from WR-90" in step

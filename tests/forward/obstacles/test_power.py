"""The peak field and the breakdown power: against finite elements, closed forms and finite differences."""

import numpy as np
import pytest
from pydantic import ValidationError

from wavefit.forward import Guide, Table
from wavefit.forward.core.constants import C0, MU0
from wavefit.forward.obstacles import Diaphragm, Post, Slab, Strip, WaveguideObstacles

MM, COPPER = 1e-3, 5.8e7
A, B = 23 * MM, 10 * MM
BAND = np.array([8.4e9, 10.1e9, 12.2e9])


def part(kind, eps_r=None, tan_delta=0.0, **millimetres):
    dielectric = {"eps_r": eps_r, "tan_delta": tan_delta} if eps_r else {}
    return kind(**dielectric, **{name: length * MM for name, length in millimetres.items()})


def device(*obstacles, metal=None, power=1.0, **fields):
    guide = Guide(a=A, b=B, conductivity=metal)
    return WaveguideObstacles(guide=guide, obstacles=obstacles, power=power, **fields)


def peak(design, frequency=BAND):
    return design.solve(frequency, ["peak_field"]).values["peak_field"]


def feed_amplitude(frequency):
    """√(4·Z·P/ab) for 1 W."""
    return np.sqrt(4 * MU0 * C0 / np.sqrt(1 - (C0 / (2 * A * frequency)) ** 2) / (A * B))


def test_the_sampled_reference_agrees(reference):
    for case in reference("peak_field")["cases"]:
        obstacles = [
            {key.removesuffix("_mm"): v * MM if key.endswith("_mm") else v for key, v in each.items()}
            for each in case["obstacles"]
        ]
        guide = {"a": case["a_mm"] * MM, "b": case["b_mm"] * MM, "conductivity": case["conductivity"]}
        design = WaveguideObstacles(guide=guide, obstacles=obstacles, power=1.0)
        for gigahertz, expected in zip(case["f_GHz"], case["peak_V_per_m"], strict=True):
            if (case["name"], gigahertz) != ("window_between_diaphragms", 8.2):
                assert peak(design, 1e9 * gigahertz) == pytest.approx(expected, rel=1e-3)
                continue
            # This peak lies on the slab's face, and the reference's grid stops up to a/150 short of it. The
            # next test has the value on the face.
            field = design.field_map(8.2e9)
            x = field.marker[0] + np.array([0, guide["a"] / 150])
            on_face, a_step_away = 1e3 * np.interp(x, field.x, field.values[len(field.y) // 2])
            assert x[0] == pytest.approx(1.5 * MM)
            assert a_step_away < expected < on_face


def test_finite_elements_agree_for_every_kind_of_obstacle(reference):
    for name, case in reference("peak_field_elements")["cases"].items():
        design = WaveguideObstacles(**case["device"])
        solved = design.solve(1e9 * np.array(case["f_GHz"]), ["peak_field"])
        assert solved.error_estimate <= design.accuracy, name
        tolerance = 1e-3 if design.guide.conductivity else 3e-7
        assert solved.values["peak_field"] == pytest.approx(case["peak_V_per_m"], rel=tolerance), name


@pytest.mark.parametrize(
    ("end", "reflection"),
    [
        ({}, 0.0),
        ({"short": 3 * MM}, 1.0),
        ({"load": {"impedance": 3.0}, "load_distance": 2 * MM}, 0.5),
        ({"load": {"table": Table.of([6e9, 13e9], [0.3j, 0.3j])}}, 0.3),
    ],
)
def test_an_empty_guide_has_the_standing_wave_of_its_end(end, reflection):
    frequency = np.array([6.53e9, *BAND])
    design = device(part(Diaphragm, window=23, thickness=1), **end)
    assert peak(design, frequency) == pytest.approx((1 + reflection) * feed_amplitude(frequency), rel=1e-6)


def test_a_cavity_of_slabs_has_the_field_of_a_transmission_line():
    """The wave that leaves is traced back through the second slab, to the standing wave between the two."""
    design = device(part(Slab, 30.0, thickness=1.4), part(Slab, 30.0, thickness=1.4, z=21.4))
    frequency = np.linspace(9.5e9, 10.5e9, 21)
    air, inside = (2 * np.pi / C0 * np.sqrt(e * frequency**2 - (C0 / (2 * A)) ** 2) for e in (1, 30))
    cosine, sine = np.cos(inside * 1.4 * MM), np.sin(inside * 1.4 * MM)
    voltage, current = cosine + 1j * sine * air / inside, cosine + 1j * sine * inside / air
    values = design.solve(frequency).values
    between = np.abs(values["s21"]) * (np.abs(voltage + current) + np.abs(voltage - current)) / 2
    expected = np.maximum(between, 1 + np.abs(values["s11"])) * feed_amplitude(frequency)
    assert between.max() > 5
    assert values["peak_field"] == pytest.approx(expected, rel=1e-7)


def test_the_field_grows_as_the_root_of_the_power_and_the_threshold_does_not():
    post = part(Post, diameter=2)
    low, high = (device(post, power=p, breakdown_field=1e6).solve(BAND).values for p in (1.0, 400.0))
    assert high["peak_field"] == pytest.approx(20 * low["peak_field"])
    assert high["breakdown_power"] == pytest.approx(low["breakdown_power"])
    assert peak(device(post, power=low["breakdown_power"][0]))[0] == pytest.approx(1e6)
    for field in ("power", "breakdown_field"):
        with pytest.raises(ValidationError, match=field):
            device(post, **{field: 0.0})


def test_the_field_is_not_solved_unasked_and_does_not_change_s():
    fields = {"guide": Guide(a=A, b=B), "obstacles": [part(Diaphragm, window=9, thickness=1)]}
    plain, powered = (
        WaveguideObstacles(**fields, **more).solve(BAND).values for more in ({}, {"power": 5.0})
    )
    assert powered.keys() - plain.keys() == {"peak_field", "breakdown_power"}
    assert all(np.array_equal(plain[name], powered[name]) for name in plain)


@pytest.mark.parametrize("seed", range(4))
def test_no_point_of_the_map_is_above_the_peak(seed):
    rng = np.random.default_rng(seed)
    z = np.cumsum(rng.uniform(5, 20, 3))
    obstacles = [
        part(Post, diameter=rng.uniform(0.3, 3), offset=rng.uniform(-9, 9), z=z[0]),
        part(Slab, rng.uniform(2, 10), thickness=rng.uniform(0.5, 4), z=z[1]),
        part(Strip, width=rng.uniform(1, 4), thickness=seed % 2, offset=rng.uniform(-9, 9), z=z[2]),
    ]
    design = device(*obstacles[:: 1 + seed // 2], accuracy=1e-4, short=rng.uniform(10, 25) * MM)
    frequency = rng.uniform(8e9, 12.8e9)
    ratio = 1e3 * np.nanmax(design.field_map(frequency).values) / peak(design, frequency)[0]
    assert 0.995 < ratio < 1 + 1e-4


SLOW = pytest.mark.slow
DERIVATIVES = [
    pytest.param(
        device(part(Post, diameter=2, offset=1), part(Post, diameter=1.5, offset=-2, z=17), power=3.0),
        "obstacles.0.diameter obstacles.0.z obstacles.1.offset obstacles.1.z guide.a guide.b power "
        "breakdown_field",
        id="posts",
    ),
    pytest.param(
        device(part(Post, diameter=2), load={"impedance": 0.2, "reactance": 0.4}, load_distance=12 * MM),
        "obstacles.0.diameter obstacles.0.z load.impedance load.reactance load_distance guide.a",
        id="load",
    ),
    pytest.param(
        device(
            part(Slab, 9.8, 0.01, thickness=2),
            part(Post, diameter=1, z=8),
            load={"eps_r": 4.0},
            load_distance=9 * MM,
        ),
        "obstacles.0.thickness obstacles.0.eps_r obstacles.0.tan_delta obstacles.0.z load.eps_r "
        "load_distance",
        id="half-space",
    ),
    pytest.param(
        device(part(Diaphragm, window=4, thickness=2), short=20.6 * MM, accuracy=1e-5),
        "obstacles.0.window obstacles.0.thickness short",
        id="high Q",
        marks=SLOW,
    ),
    pytest.param(
        device(
            part(Diaphragm, window=10, thickness=2, corner_radius=2),
            part(Diaphragm, window=10, thickness=2, corner_radius=2, z=17.5),
            metal=COPPER,
        ),
        "obstacles.0.window obstacles.1.thickness obstacles.1.corner_radius obstacles.1.z guide.a guide.b "
        "guide.conductivity",
        id="milled copper",
        marks=SLOW,
    ),
    pytest.param(
        device(
            part(Diaphragm, window=13, thickness=1),
            part(Slab, 9.8, thickness=1, z=1.2),
            part(Strip, width=2, thickness=0, offset=9, z=2.2),
            accuracy=1e-5,
        ),
        "obstacles.0.window obstacles.0.z obstacles.1.thickness obstacles.1.z obstacles.1.eps_r "
        "obstacles.2.width obstacles.2.offset guide.a",
        id="close group",
        marks=SLOW,
    ),
]


@pytest.mark.parametrize(("design", "paths"), DERIVATIVES)
def test_derivatives_agree_with_finite_differences(design, paths):
    paths, names, frequency = paths.split(), ["peak_field", "breakdown_power"], BAND
    if design.short:
        found = design.solve(window=(9e9, 11e9)).values
        assert found["loaded_q"][0] > 1e4
        frequency = found["resonances"][0] + found["peak_widths"][0] * np.array([-0.4, 0.7])
    solved = design.solve(frequency, names, wrt=paths)
    for column, path in enumerate(paths):
        value = design.at(path)
        size = abs(value) or MM
        step = size * (1e-7 if design.short else 1e-2 if path == "guide.conductivity" else 2e-5)
        above, below = (
            design.replaced({path: value + h}).solve(frequency, names).values for h in (step, -step)
        )
        for name in names:
            expected = (above[name] - below[name]) / (2 * step) * size / solved.values[name]
            found = solved.derivatives[name][:, column] * size / solved.values[name]
            assert found == pytest.approx(expected, rel=2e-3, abs=2e-5), (name, path)

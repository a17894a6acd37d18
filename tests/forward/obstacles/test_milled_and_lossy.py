"""Milled corners, conductor loss, slabs and loads: against finite elements, closed forms and each other."""

import numpy as np
import pytest
from pydantic import ValidationError

from wavefit.forward import (
    Batch,
    DeviceError,
    Guide,
    Layer,
    LayerStack,
    Load,
    Request,
    SolverError,
    Table,
)
from wavefit.forward.core.constants import C0, MU0
from wavefit.forward.obstacles import Diaphragm, Post, Slab, Strip, WaveguideObstacles, discretisation

MM = 1e-3
COPPER, STEEL = 5.8e7, 1.4e6
BAND = np.array([8.4e9, 12.2e9])
WINDOW = (8.2e9, 12e9)
ANTENNA = Table.of([8e9, 10e9, 13e9], [0.3, 0.5j, -0.2 + 0.1j])


def post(diameter, offset=0, z=0):
    return Post(diameter=diameter * MM, offset=offset * MM, z=z * MM)


def strip(width, thickness, offset=0, z=0):
    return Strip(width=width * MM, thickness=thickness * MM, offset=offset * MM, z=z * MM)


def diaphragm(window, thickness, offset=0, z=0, radius=0):
    lengths = {"window": window, "thickness": thickness, "offset": offset, "z": z, "corner_radius": radius}
    return Diaphragm(**{name: length * MM for name, length in lengths.items()})


def slab(thickness, eps_r, tan_delta=0, z=0):
    return Slab(thickness=thickness * MM, eps_r=eps_r, tan_delta=tan_delta, z=z * MM)


def device(*obstacles, metal=None, **fields):
    guide = Guide(a=23 * MM, b=10 * MM, conductivity=metal)
    return WaveguideObstacles(guide=guide, obstacles=obstacles, **fields)


def in_metres(fields):
    return {key.removesuffix("_mm"): v * MM if key.endswith("_mm") else v for key, v in fields.items()}


def s11(design, frequency=BAND):
    return design.solve(frequency, ["s11"]).values["s11"]


def matrix(design, frequency=BAND):
    values = design.solve(frequency).values
    return np.moveaxis([[values["s11"], values["s12"]], [values["s21"], values["s22"]]], -1, 0)


def absorbed(values):
    return 1 - np.abs(values["s11"]) ** 2 - np.abs(values.get("s21", 0)) ** 2


@pytest.mark.parametrize("source", ["obstacles_milled", "obstacles_as_made"])
def test_finite_elements_agree(reference, source):
    for case in reference(source)["cases"]:
        guide = {"a": case["a_mm"] * MM, "b": case["b_mm"] * MM, "conductivity": case["conductivity"]}
        short = case["short_mm"] * MM if "short_mm" in case else None
        design = WaveguideObstacles(guide=guide, obstacles=[*map(in_metres, case["obstacles"])], short=short)
        expected = {name: np.array(case[name]) @ [1, 1j] for name in ("s11", "s21", "s22") if name in case}
        response = design.solve(np.array(case["f_GHz"]) * 1e9, expected)
        error = max(np.abs(response.values[name] - expected[name]).max() for name in expected)
        assert response.error_estimate <= 1e-6 and not response.warnings, case["name"]
        if case["conductivity"]:
            assert error <= 1e-4, case["name"]
            assert absorbed(response.values) == pytest.approx(absorbed(expected), rel=0.02), case["name"]
        else:
            assert error <= min(response.error_estimate + case["abs_error"], 1e-6), case["name"]


def test_a_lossy_resonance_agrees_with_finite_elements(reference):
    case = reference("obstacles_as_made")["resonator"]
    design = device(in_metres(case["obstacle"]), metal=case["conductivity"], short=case["short_mm"] * MM)
    response = design.solve(window=WINDOW)
    assert response.error_estimate <= 1e-6
    assert response.values["resonances"] == pytest.approx([case["f_GHz"] * 1e9], rel=1e-7)
    assert response.values["loaded_q"] == pytest.approx([case["loaded_q"]], rel=1e-3)


def test_a_closed_copper_cavity_has_the_textbook_q_and_is_lowered_by_half_its_width():
    a, b, length = 23 * MM, 10 * MM, 20 * MM
    found = device(strip(23, 2), metal=COPPER, short=length + MM).solve(window=WINDOW).values
    frequency = C0 / 2 * np.hypot(1 / a, 1 / length)
    resistance, k = np.sqrt(np.pi * frequency * MU0 / COPPER), 2 * np.pi * frequency / C0
    walls = 2 * a**3 * b + 2 * b * length**3 + a**3 * length + a * length**3
    q = (k * a * length) ** 3 * b * MU0 * C0 / (2 * np.pi**2 * resistance * walls)
    assert found["loaded_q"] == pytest.approx([q], rel=5e-4)
    assert 1 - found["resonances"] / frequency == pytest.approx([0.5 / q], rel=5e-4)


def test_a_filled_cavity_has_the_q_of_its_dielectric():
    found = device(strip(23, 2, 0, -6), slab(10, 2.5, 1e-3), short=5 * MM).solve(window=(9e9, 11e9)).values
    assert found["resonances"] == pytest.approx([C0 / 2 * np.hypot(1 / 23, 1 / 10) / MM / 2.5**0.5], rel=1e-6)
    assert found["loaded_q"] == pytest.approx([1000], rel=1e-5)


def test_a_small_corner_acts_as_the_fourth_power_of_its_radius():
    sharp, small, double = (s11(device(diaphragm(12, 2, radius=r), accuracy=1e-9)) for r in (0, 0.25, 0.5))
    assert (double - sharp) / (small - sharp) == pytest.approx(16, rel=0.01)


@pytest.mark.parametrize("metal", [None, COPPER])
def test_a_corner_may_end_on_the_short(metal):
    touching, apart = (device(diaphragm(10, 1, radius=3), metal=metal, short=s * MM) for s in (3.5, 3.50001))
    assert s11(touching) == pytest.approx(s11(apart), abs=2e-6)


@pytest.mark.parametrize("metal", [None, COPPER])
@pytest.mark.parametrize(
    "load",
    [Load(impedance=0.4 + 0.3j), Load(eps_r=6, tan_delta=0.1), Load(table=ANTENNA), "short"],
    ids=["impedance", "half-space", "table", "short"],
)
def test_slabs_alone_are_a_layer_stack(load, metal):
    slabs = slab(2, 9.8, 1e-3), slab(4, 2.1, 0, 3), slab(1, 30, 0.5, 12)
    design = device(*slabs, metal=metal, load=load, load_distance=7.5 * MM)
    air = [Layer(thickness=gap * MM, eps_r=1) for gap in (6.5, 7, 1)]
    layers = [Layer(**each.model_dump(include={"thickness", "eps_r", "tan_delta"})) for each in slabs]
    stack = LayerStack(guide=design.guide, layers=[*layers[:2], air[0], layers[2], air[1]], load=load)
    lead = LayerStack(guide=design.guide, layers=air[2:]).solve(BAND).values["s21"]
    # The stack leaves out the loss in its short, and terms in the square of the skin depth.
    lossy_tolerance = 1e-4 if load == "short" else 1e-7
    tolerance = 1e-12 if metal is None else lossy_tolerance
    assert s11(design) == pytest.approx(s11(stack) / lead**2, abs=tolerance)


def test_a_half_space_is_a_slab_from_which_nothing_returns():
    iris = diaphragm(11, 1, 2)
    by_load = s11(device(iris, load=Load(eps_r=4, tan_delta=0.5), load_distance=1.5 * MM))
    assert by_load == pytest.approx(s11(device(iris, slab(200, 4, 0.5, 101.5))), abs=1e-6)


def test_a_load_ends_the_two_port_at_its_distance():
    posts, distance = (post(2, 3), post(1, -2, 14)), 30 * MM
    design = device(*posts, load=Load(table=ANTENNA), load_distance=distance)
    s, load = matrix(device(*posts)), ANTENNA(BAND) * np.exp(-2j * design.guide.wavenumber(BAND) * distance)
    response = design.solve(BAND)
    expected = s[:, 0, 0] + s[:, 0, 1] ** 2 * load / (1 - s[:, 1, 1] * load)
    assert response.values.keys() == {"s11"} and not response.warnings
    assert response.values["s11"] == pytest.approx(expected, abs=1e-12)
    assert design.frequency_range() == ANTENNA.span and design.knots().tolist() == [*ANTENNA.frequency]
    with pytest.raises(DeviceError, match="outside the data"):
        design.solve([14e9])


def test_a_short_given_as_the_load_equals_the_short_field():
    by_load = device(post(2), load="Short", load_distance=40 * MM).solve(BAND).values
    by_short = device(post(2), short=40 * MM).solve(BAND).values
    assert by_load.keys() == by_short.keys() and all((by_load[n] == by_short[n]).all() for n in by_short)


def test_a_slab_in_its_neighbours_group_agrees_with_the_cascade(monkeypatch):
    design = device(post(3, 2), slab(2, 9.8, 0.01, 4), diaphragm(12, 1, 0, 7), metal=COPPER)
    cascaded = matrix(design)
    monkeypatch.setattr(discretisation, "_CLOSE", 10.0)
    assert 0 < np.abs(matrix(design) - cascaded).max() < 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_random_parts_are_passive_and_obey_mirroring_and_scaling(seed):
    rng = np.random.default_rng(seed)
    window, offset, radius, eps_r, diameter = rng.uniform([8, -3, 0.5, 2, 1], [16, 3, 5, 10, 4])
    is_lossy = seed % 2

    def part(scale, direction):
        x, z = direction * scale * offset, direction * scale * 9
        parts = [diaphragm(scale * window, scale, x, 0, scale * radius), post(scale * diameter, -x, 2 * z)]
        parts.append(slab(2 * scale, eps_r, 0.01 * is_lossy, z))
        metal = STEEL / scale if is_lossy else None
        guide = Guide(a=scale * 23 * MM, b=scale * 10 * MM, conductivity=metal)
        return WaveguideObstacles(guide=guide, obstacles=parts)

    s = matrix(part(1, 1))
    gains = np.linalg.svd(s, compute_uv=False)
    assert (gains < 0.9999).all() if is_lossy else gains == pytest.approx(1, abs=1e-6)
    # Seen from the other end, s21 is the s12 of a separate solve: this is reciprocity too.
    assert matrix(part(0.1, -1), 10 * BAND) == pytest.approx(s[:, ::-1, ::-1], abs=1e-6)


def float_paths(node, path=""):
    if isinstance(node, float):
        return [path[1:]]
    if not isinstance(node, dict | tuple):
        return []
    children = node.items() if isinstance(node, dict) else enumerate(node)
    return [
        found for key, child in children if key != "table" for found in float_paths(child, f"{path}.{key}")
    ]


def typical_change(design, path):
    name = path.rpartition(".")[2]
    is_number = name in ("eps_r", "tan_delta", "impedance", "reactance")
    if name == "conductivity":
        return design.at(path)
    return 0.01 if is_number else MM


def assert_derivatives(design, request, skipped=()):
    """Compare the derivative by every field in use with a central difference of whole solves.

    Each derivative is scaled by a typical change of its field.
    """
    in_use = [p for p in float_paths(design.model_dump()) if design.at(p) or p.endswith((".z", ".offset"))]
    paths = tuple(path for path in in_use if not path.endswith(("accuracy", *skipped)))
    response = design.solve_batch(Batch(design), Request(*request[:2], paths, *request[2:])).row(0)
    for column, path in enumerate(paths):
        change = typical_change(design, path)
        both = Batch(design, {path: design.at(path) + change * np.array([1e-4, -1e-4])}, 2)
        for name, (up, down) in design.solve_batch(
            both, Request(*request[:2], (), *request[2:])
        ).values.items():
            size = 1 if name.startswith("s") else response.values[name]
            derivative = response.derivatives[name][:, column] * change
            assert derivative / size == pytest.approx((up - down) / 2e-4 / size, rel=1e-4, abs=1e-5), (
                path,
                name,
            )


@pytest.mark.parametrize(
    "design",
    [
        device(diaphragm(12, 1.5, 3.5, radius=4)),
        device(diaphragm(17, 1, radius=3)),
        device(diaphragm(10, 2, radius=2), post(2, 0, 15), metal=STEEL),
        device(post(3, 2), slab(2, 6, 0.01, 2.8), metal=STEEL, short=9 * MM),
        device(post(2, 3), post(1, 0, 9), load=Load(impedance=0.4 + 0.3j), load_distance=20 * MM),
        device(post(2), metal=STEEL, load=Load(table=ANTENNA), load_distance=20 * MM),
        device(post(2, 3), load=Load(eps_r=4, tan_delta=0.05), load_distance=1.5 * MM),
    ],
    ids=["one shallow wing", "wing equals radius", "loss", "slab", "impedance", "table", "half-space"],
)
def test_every_derivative_agrees_with_differences(design):
    assert_derivatives(design, (BAND, frozenset({"s11"})))


@pytest.mark.parametrize(
    "design",
    [
        device(post(4), slab(3, 2.1, 1e-3, 20), metal=STEEL, short=20 * MM),
        pytest.param(device(diaphragm(7, 1, radius=2), metal=COPPER, short=20 * MM), marks=pytest.mark.slow),
    ],
    ids=["slab", "milled"],
)
def test_derivatives_of_lossy_resonances_agree_with_differences(design):
    assert_derivatives(design, (np.empty(0), frozenset({"loaded_q"}), WINDOW), skipped=["offset"])


def test_derivatives_hold_for_a_slab_that_stays_clamped():
    def window(plate):
        return device(
            diaphragm(13, 1, 0, -0.5 - plate / 2), slab(plate, 9.8), diaphragm(13, 1, 0, 0.5 + plate / 2)
        )

    moves = {"obstacles.0.z": -0.5, "obstacles.1.thickness": 1, "obstacles.2.z": 0.5}
    derivative = window(1).solve(BAND, wrt=moves).derivatives["s11"] @ list(moves.values())
    assert derivative * MM == pytest.approx((s11(window(1.001)) - s11(window(0.999))) / 0.002, abs=2e-5)


@pytest.mark.parametrize(
    ("obstacle", "metal", "message"),
    [(diaphragm(10, 0), COPPER, "foil's edge diverges"), (strip(3, 0.1), 1e5, "only 5.07 skin depths")],
)
def test_a_loss_that_the_model_cannot_give_is_not_passed_as_converged(obstacle, metal, message):
    design = device(obstacle, metal=metal, short=20 * MM)
    for response in (design.solve(BAND, ["s11"]), design.solve(window=WINDOW)):
        assert message in response.warnings[0] and "obstacles.0" in response.warnings[0]
        assert response.error_estimate > 1e-4


def test_a_load_within_reach_of_higher_modes_and_a_typical_material_are_flagged():
    near = device(post(2, 3), load=Load(impedance=2), load_distance=5 * MM)
    assert "4 mm behind the metal, where TE20" in near.solve(BAND).warnings[0]
    assert "typical values" in device(Slab(thickness=MM, material="alumina")).solve(BAND).warnings[0]


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (
            device(diaphragm(9, 1, radius=3), diaphragm(9, 1, 0, 6, 3)),
            "obstacles.1 overlaps obstacles.0 by 1 mm",
        ),
        (device(diaphragm(9, 1, radius=2), slab(1, 4, 0, 1)), "obstacles.1 overlaps obstacles.0 by 2 mm"),
        (device(diaphragm(19, 1, radius=5), short=4 * MM), "obstacles.0 overlaps the short by 0.5 mm"),
        (device(slab(4, 2), post(2, 10)), "obstacles.1 overlaps obstacles.0 by 3 mm"),
        (device(post(4), load=Load(eps_r=2), load_distance=MM), "obstacles.0 overlaps the load by 1 mm"),
    ],
)
def test_overlaps_are_input_errors(design, message):
    with pytest.raises(DeviceError, match=message):
        design.solve(BAND)


@pytest.mark.parametrize("window", [7, 18])
def test_the_gap_to_a_milled_corner_is_the_true_distance(window):
    radius, wing = 5, (23 - window) / 2
    width = min(wing, radius)
    x = np.concatenate([width * np.linspace(0, 1, 2001) ** 2, np.linspace(width, wing, 2001)])
    depth = np.minimum(x, width) - radius
    outline = x + 1j * (np.sqrt(radius**2 - (width - radius) ** 2) - np.sqrt(radius**2 - depth**2))
    rng = np.random.default_rng(0)
    centres = rng.uniform(0.5, 9, 200) + 1j * rng.uniform(0.5, 8, 200)
    centres = centres[centres.imag > np.interp(centres.real, outline.real, outline.imag)]
    design = device(diaphragm(window, 2, radius=radius), post(1))
    values = {"obstacles.1.offset": (centres.real - 11.5) * MM, "obstacles.1.z": (centres.imag + 1) * MM}
    gap = design.gaps(Batch(design, values, len(centres)))[-1]
    assert gap.distance / MM == pytest.approx(np.abs(centres[:, None] - outline).min(axis=1) - 0.5, abs=1e-3)


def test_bad_descriptions_are_refused_with_a_remedy():
    with pytest.raises(ValidationError, match="not both"):
        device(post(2), short=0.1, load=Load(impedance=2))
    with pytest.raises(ValidationError, match="add `load`"):
        device(post(2), load_distance=0.1)
    with pytest.raises(SolverError, match="obstacles.0.corner_radius is over half"):
        device(diaphragm(10, 1, radius=12)).solve(BAND)
    loaded = device(post(2), load=Load(impedance=2), load_distance=0.1)
    with pytest.raises(DeviceError, match="remove the load"):
        loaded.solve(BAND, ["s21"])
    with pytest.raises(DeviceError, match="replace the load by `short`"):
        loaded.solve(BAND, ["loaded_q"])
    with pytest.raises(DeviceError, match="no derivative by 'load.eps_r'"):
        loaded.solve(BAND, wrt=["load.eps_r"])


def test_a_long_line_has_a_ripple_for_each_turn_of_its_round_trip_phase():
    design = device(post(2), load=Load(impedance=2), load_distance=0.5)
    size = np.abs(s11(design, np.linspace(*WINDOW, 1001)))
    dips = np.count_nonzero((size[1:-1] < size[:-2]) & (size[1:-1] < size[2:]))
    assert design.ripples(*WINDOW) == pytest.approx(dips, abs=1)


def test_a_dense_sweep_keeps_a_narrow_peak_and_a_deep_stop_band():
    design = device(*(diaphragm(4, 2, 0, z) for z in (0, 22, 44)), accuracy=1e-8)
    frequency = np.linspace(9e9, 11e9, 8001)
    dense = design.solve(frequency).values["s21"]
    chosen = np.union1d(np.arange(0, 8001, 100), np.abs(dense).argsort()[-20:])
    assert np.abs(dense).min() < 1e-5 and np.abs(dense).max() > 0.1
    assert dense[chosen] == pytest.approx(design.solve(frequency[chosen]).values["s21"], rel=1e-6, abs=0)


def test_results_do_not_depend_on_what_was_solved_before(monkeypatch):
    design = device(diaphragm(10, 1, radius=2), metal=COPPER)
    for earlier in (design.replaced({"guide.b": 5 * MM}), design):
        earlier.solve([9e9])
    cached = matrix(design)
    monkeypatch.setattr(discretisation, "_current_solver", discretisation.CurrentSolver)
    assert (matrix(design) == cached).all()

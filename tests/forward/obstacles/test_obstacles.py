"""Scattering by perfect metal: against reference data, closed forms, and the solver's other method."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from wavefit.forward import Batch, DeviceError, Guide, Request, SolverError
from wavefit.forward.drawing.views import Circle, Rectangle
from wavefit.forward.obstacles import Diaphragm, Post, Strip, WaveguideObstacles, discretisation

MM = 1e-3
GUIDE = Guide(a=23 * MM, b=10 * MM)
BAND = np.array([8.2e9, 10e9, 12e9])
CUTOFF_TO_CUTOFF = GUIDE.cutoff * np.array([1.0001, 1.5, 1.9999])


def post(diameter, offset=0, z=0):
    return Post(diameter=diameter * MM, offset=offset * MM, z=z * MM)


def strip(width, thickness, offset=0, z=0):
    return Strip(width=width * MM, thickness=thickness * MM, offset=offset * MM, z=z * MM)


def diaphragm(window, thickness, offset=0, z=0):
    return Diaphragm(window=window * MM, thickness=thickness * MM, offset=offset * MM, z=z * MM)


def device(*obstacles, **fields):
    return WaveguideObstacles(guide=GUIDE, obstacles=obstacles, **fields)


def in_metres(fields):
    return {key.removesuffix("_mm"): value if key == "type" else value * MM for key, value in fields.items()}


def matrix(design, frequency=BAND):
    values = design.solve(frequency).values
    return np.moveaxis([[values["s11"], values["s12"]], [values["s21"], values["s22"]]], -1, 0)


HARD = {
    "fat post": [post(21)],
    "post on a wall": [post(6, 8.5)],
    "touching posts": [post(3, -1.5), post(3, 1.5)],
    "foil": [strip(3, 0.005, 2)],
    "long septum": [strip(0.2, 25)],
    "block that would resonate if hollow": [strip(18, 25, -2.5), post(1, 9)],
    "one-sided diaphragm": [diaphragm(12, 0.5, 5.5)],
    "window nearly flush": [diaphragm(12, 0, 5.48)],
    "staggered strips": [strip(2, 3, -4), strip(3, 1, 5, 1.2)],
    "post in a window": [diaphragm(14, 1), post(2, 1, 0.4)],
    "wide opening between close plates": [
        diaphragm(9, 0, 1.5),
        strip(0.7, 0, -11.15, 2.7),
        diaphragm(10, 0.8, -6, 4.1),
    ],
    "close chain": [diaphragm(12, 0.5, 1), post(1, -2, 2.5), strip(4, 0, 3, 4.5)],
}


def test_every_reference_case_agrees_within_the_estimate(reference):
    for case in reference("obstacles")["cases"]:
        response = device(*map(in_metres, case["obstacles"])).solve(np.array(case["f_GHz"]) * 1e9)
        error = max(
            np.abs(response.values[n] - np.array(case[n]) @ [1, 1j]).max() for n in ("s11", "s21", "s22")
        )
        assert error <= response.error_estimate <= 1e-6, case["name"]


@pytest.mark.parametrize("number", range(6))
def test_reference_designs_reproduce(reference, number):
    case = reference("obstacles")["designs"][number]
    frequency = np.linspace(8.2e9, 12e9, 101)
    target = device(in_metres(case["target"])).solve(frequency).values["s11"]

    def fit(size):
        candidate = device(in_metres(case["obstacle"] | {case["variable"]: size}))
        s11, beta = candidate.solve(frequency).values["s11"], candidate.port_wavenumber(frequency)
        if case["name"].endswith("magnitude"):
            return np.abs(np.abs(s11) - np.abs(target)).mean(), 0

        def distance(shift):
            return np.abs(s11 * np.exp(-2j * beta * shift * MM) - target).mean()

        free = case["name"].endswith("free_plane")
        shift = minimize_scalar(distance, bounds=(-1, 1), options={"xatol": 1e-8}).x if free else 0
        return distance(shift), shift

    size = minimize_scalar(lambda x: fit(x)[0], bounds=case["bounds_mm"], options={"xatol": 1e-6}).x
    optimum = case["optimum"]
    assert size == pytest.approx(optimum["size_mm"], abs=2e-5)
    assert fit(size) == pytest.approx((optimum["residual"], optimum["shift_mm"]), abs=1e-7, rel=1e-3)


@pytest.mark.parametrize("name", HARD)
def test_hard_shapes_converge_and_the_estimate_covers_the_error(name):
    response = device(*HARD[name]).solve(CUTOFF_TO_CUTOFF)
    finer = matrix(device(*HARD[name], accuracy=1e-8), CUTOFF_TO_CUTOFF)
    assert np.abs(response.values["s11"] - finer[:, 0, 0]).max() <= response.error_estimate <= 1e-6
    assert finer @ finer.mT.conj() == pytest.approx(np.broadcast_to(np.eye(2), finer.shape), abs=2e-8)


def test_side_by_side_obstacles_agree_with_finite_elements(reference):
    for case in reference("obstacles_side_by_side")["cases"]:
        ours = matrix(device(*map(in_metres, case["obstacles"])), np.array(case["f_GHz"]) * 1e9)
        assert ours == pytest.approx(np.array(case["s"]) @ [1, 1j], abs=1e-6), case["name"]


@pytest.mark.parametrize(
    "obstacles", [[diaphragm(10, 2, 3)], [strip(5, 0, -9)], [strip(2, 1, -5), strip(3, 1, 4)], [strip(1, 12)]]
)
def test_aperture_fields_and_surface_currents_agree(obstacles, monkeypatch):
    by_apertures = matrix(device(*obstacles))
    monkeypatch.setattr(discretisation, "aperture_orders", lambda *arguments: None)
    assert 0 < np.abs(matrix(device(*obstacles)) - by_apertures).max() < 1e-6


def test_a_cascade_agrees_with_its_obstacles_solved_as_one_group(monkeypatch):
    cascaded = matrix(device(*HARD["close chain"]))
    monkeypatch.setattr(discretisation, "_CLOSE", 10.0)
    assert 0 < np.abs(matrix(device(*HARD["close chain"])) - cascaded).max() < 1e-6


def test_a_thin_wire_has_the_classical_reactance():
    diameter, k = 0.002 * MM, BAND / GUIDE.cutoff
    m = np.arange(3, 20001, 2)[:, None]
    series = (1 / np.sqrt(m**2 - k**2) - 1 / m).sum(axis=0)
    reactance = np.sqrt(k**2 - 1) / 4 * (np.log(4 * GUIDE.a / (np.pi * diameter)) - 2 + 2 * series)
    assert matrix(device(Post(diameter=diameter)))[:, 0, 0] == pytest.approx(
        -1 / (1 + 2j * reactance), abs=1e-6
    )


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ([diaphragm(15, 1, 4)], [strip(8, 1, -7.5)]),
        ([diaphragm(9, 0)], [strip(7, 0, -8), strip(7, 0, 8)]),
        ([strip(4, 2)], [strip(1, 2, -1.5), strip(3, 2, 0.5)]),
        (
            [strip(4, 3), post(1, 0, -9), post(1, 0, 9)],
            [strip(4, 1, 0, -1), strip(4, 2, 0, 0.5), post(1, 0, -9), post(1, 0, 9)],
        ),
        ([post(2, 3), diaphragm(10, 1, 0, 9)], [diaphragm(10, 1, 0, -91), post(2, 3, -100)]),
    ],
)
def test_the_same_metal_described_differently_scatters_alike(one, other):
    assert matrix(device(*one)) == pytest.approx(matrix(device(*other)), abs=1e-6)


def test_a_full_wall_and_an_empty_window_are_exact():
    lead = np.exp(1j * GUIDE.wavenumber(BAND) * 2 * MM)
    assert matrix(device(strip(23, 2)))[:, 0] == pytest.approx(np.stack([-lead, 0 * lead], axis=1))
    assert matrix(device(diaphragm(23, 2)))[:, 0] == pytest.approx(np.array([[0, 1]] * 3))


@pytest.mark.parametrize("seed", range(4))
def test_random_cascades_are_lossless_and_obey_mirroring_and_scaling(seed):
    rng = np.random.default_rng(seed)
    sizes, offsets, planes = rng.uniform(1, 4, 3), rng.uniform(-4, 4, 3), rng.permutation(3) * 7.0

    def chain(scale, side, direction):
        x, z, size = side * scale * offsets, direction * scale * planes, scale * sizes
        parts = [post(size[0], x[0], z[0]), strip(size[1], size[0], x[1], z[1])]
        parts.append(diaphragm(10 * scale + size[2], size[1] / 2, x[2], z[2]))
        return WaveguideObstacles(guide=Guide(a=scale * GUIDE.a, b=MM), obstacles=parts)

    s = matrix(chain(1, 1, 1))
    assert np.linalg.svd(s, compute_uv=False) == pytest.approx(1, abs=1e-6)
    assert matrix(chain(0.1, -1, -1), 10 * BAND) == pytest.approx(s[:, ::-1, ::-1], abs=1e-6)


@pytest.mark.parametrize("name", ["foil", "post in a window", "close chain"])
def test_a_long_sweep_equals_its_points_solved_alone(name):
    frequency = np.linspace(CUTOFF_TO_CUTOFF[0], CUTOFF_TO_CUTOFF[-1], 121)
    swept = matrix(device(*HARD[name]), frequency)
    assert swept[::17] == pytest.approx(matrix(device(*HARD[name]), frequency[::17]), abs=1e-6)


def test_above_the_second_cutoff_power_leaves_in_te20_only_from_an_offset_post():
    frequency = GUIDE.cutoff * np.array([2.0, 2.5])
    centred, offset = (device(post(2, x), strip(2, 1, 0, 15)).solve(frequency) for x in (0, 4))
    power = [np.abs(r.values["s11"]) ** 2 + np.abs(r.values["s21"]) ** 2 for r in (centred, offset)]
    assert power[0] == pytest.approx(1, abs=1e-6)
    assert power[1][0] == pytest.approx(1, abs=1e-6)
    assert power[1][1] < 0.95
    assert len(offset.warnings) == 1 and "TE20" in offset.warnings[0]


def difference(design, moves, step=2e-8):
    design = design.replaced({"accuracy": 1e-9})
    up, down = (
        design.replaced({path: design.at(path) + h * rate for path, rate in moves.items()}).solve(BAND).values
        for h in (step, -step)
    )
    return {name: (up[name] - down[name]) / (2 * step) for name in up}


@pytest.mark.parametrize(
    "design",
    [
        device(post(2, 0, 19), post(5), post(2, 0, 40)),
        device(post(2, -3), post(3, 4, 0.5), short=9 * MM),
        device(diaphragm(11, 2, 1), strip(2, 1.5, -3, 12)),
        device(strip(2, 1, -3), post(2, 4, 0.3)),
        device(post(2), short=1.5 * MM),
    ],
    ids=["centred posts", "shorted pair", "plates", "post beside a strip", "short close behind"],
)
def test_every_derivative_agrees_with_differences(design):
    paths = ["guide.a", "guide.b", *(["short"] if design.short else [])]
    for index, obstacle in enumerate(design.obstacles):
        paths += [f"obstacles.{index}.{name}" for name in {obstacle.across, obstacle.along, "offset", "z"}]
    derivatives = design.solve(BAND, design.measures().keys() & {"s11", "s21", "s22"}, wrt=paths).derivatives
    for column, path in enumerate(paths):
        expected = difference(design, {path: 1})
        for name, by_path in derivatives.items():
            assert by_path[:, column] * MM == pytest.approx(expected[name] * MM, abs=2e-5), (path, name)


@pytest.mark.parametrize(
    ("design", "moves"),
    [
        (device(diaphragm(12, 1, 5.5)), {"obstacles.0.window": 1, "obstacles.0.offset": -0.5}),
        (device(strip(5, 0, -9)), {"obstacles.0.width": 1, "obstacles.0.offset": 0.5}),
        (device(post(2, -4), post(1, 5), post(2, 0, 15)), {"obstacles.0.z": 1, "obstacles.1.z": 1}),
    ],
    ids=["window stays flush", "strip stays on the wall", "pair moves together"],
)
def test_derivatives_add_up_for_fields_that_move_together(design, moves):
    by_path = design.solve(BAND, wrt=moves).derivatives["s11"] @ list(moves.values())
    assert by_path * MM == pytest.approx(difference(design, moves)["s11"] * MM, abs=1e-5)


@pytest.mark.parametrize(
    ("obstacle", "field", "step"),
    [(strip(3, 0), "thickness", 1e-6), (diaphragm(12, 1, 5.5), "offset", -1e-6)],
)
def test_at_a_bound_the_derivative_is_one_sided(obstacle, field, step):
    design, path = device(obstacle), f"obstacles.0.{field}"
    response = design.solve(BAND, wrt=[path])
    inside = design.replaced({path: design.at(path) + step}).solve(BAND).values["s11"]
    assert response.derivatives["s11"][:, 0] == pytest.approx(
        (inside - response.values["s11"]) / step, rel=0.2
    )


def test_a_batch_may_reorder_its_obstacles_and_a_bad_row_fails_alone():
    design = device(post(2), diaphragm(11, 1, 0, 10))
    values = {"obstacles.0.z": np.array([0, 25, 0]) * MM, "guide.a": np.array([23, 23, 15]) * MM}
    solution = design.solve_batch(
        Batch(design, values, 3), Request(BAND, frozenset({"s11"}), fidelity="coarse")
    )
    assert solution.row(0).values["s11"] == pytest.approx(matrix(design)[:, 0, 0], abs=1e-3)
    swapped = device(diaphragm(11, 1), post(2, 0, 15))
    assert solution.row(1).values["s11"] == pytest.approx(matrix(swapped)[:, 0, 0], abs=1e-3)
    with pytest.raises(SolverError, match="cutoff"):
        solution.row(2)


def test_an_accuracy_out_of_reach_is_reported():
    assert "did not converge" in device(post(2), accuracy=1e-15).solve(BAND).warnings[0]


@pytest.mark.slow
def test_a_group_too_large_to_solve_is_refused():
    with pytest.raises(SolverError, match="unknowns"):
        device(*(strip(3, 0.05, 1, 0.1 * n) for n in range(60))).solve(BAND)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (device(post(4, 10)), r"obstacles.0 overlaps the wall at positive offset by 0.5 mm"),
        (device(diaphragm(24, 1)), r"obstacles.0 overlaps the wall"),
        (device(post(4), post(4, 3)), r"obstacles.1 overlaps obstacles.0 by 1 mm"),
        (device(diaphragm(9, 1), post(2, 4)), r"obstacles.1 overlaps obstacles.0 by 0.5 mm"),
        (device(strip(4, 0), strip(4, 0, 3)), r"obstacles.1 overlaps obstacles.0 by 1 mm"),
        (device(post(4), short=1.5 * MM), r"obstacles.0 overlaps the short by 0.5 mm"),
    ],
)
def test_overlaps_are_input_errors(design, message):
    with pytest.raises(DeviceError, match=message):
        design.solve(BAND)


def test_a_gap_is_the_true_distance_for_each_design():
    design = device(strip(2, 2), post(2, 4))
    gap = design.gaps(Batch(design, {"obstacles.1.z": np.array([0, 5, -5]) * MM}, 3))[-1]
    assert gap.distance == pytest.approx(np.array([2, 4, 4]) * MM)


def test_bad_requests_are_refused_with_a_remedy():
    with pytest.raises(DeviceError, match="below the guide's cutoff"):
        device(post(2)).solve([6e9])
    with pytest.raises(DeviceError, match="check the units"):
        device(post(2)).solve([10e12])
    with pytest.raises(DeviceError, match="add `short`"):
        device(post(2)).solve(BAND, ["loaded_q"])
    with pytest.raises(DeviceError, match="no derivative by 'obstacles.0.width'"):
        device(post(2)).solve(BAND, wrt=["obstacles.0.width"])


def test_the_drawing_holds_the_metal_and_its_dimensions():
    drawing = device(diaphragm(12, 1, 5.5), post(2, -3, 20), strip(3, 0, 0, 9), short=30 * MM).drawing()
    jaw, circle = drawing.shapes
    assert isinstance(jaw, Rectangle) and (jaw.y0, jaw.y1) == pytest.approx((0, 11 * MM))
    assert isinstance(circle, Circle) and (circle.x, circle.y) == pytest.approx((20 * MM, 8.5 * MM))
    assert any(wall.x0 == wall.x1 == 9 * MM for wall in drawing.walls)
    sizes = {dimension.name: dimension.value / MM for dimension in drawing.dimensions}
    expected = {
        "obstacles.0.window": 12,
        "obstacles.1.diameter": 2,
        "obstacles.2 to obstacles.1": 11,
        "short": 30,
    }
    assert {name: sizes[name] for name in expected} == pytest.approx(expected)

import copy

import numpy as np
import pytest

from wavefit.forward import Diaphragm, Guide, Load, Post, Slab, Strip, WaveguideObstacles
from wavefit.forward.core.batch import Batch, Request
from wavefit.forward.core.device import TWO_PORT
from wavefit.forward.obstacles.batch_cascade import cascade

BAND = (9.2e9, 10.9e9)
GUIDE = Guide(a=22.86e-3, b=10.16e-3)
LOSSY = Guide(a=22.86e-3, b=10.16e-3, conductivity=3e7)
POSTS = tuple(Post(diameter=d * 1e-3, z=z * 1e-3) for d, z in ((2, 0), (4.5, 19.5), (2, 39)))
MIXED = (
    Post(diameter=2e-3, offset=4e-3),
    Post(diameter=2e-3, offset=-4e-3),
    Slab(eps_r=9.8, tan_delta=1e-4, thickness=3e-3, z=9e-3),
    Strip(width=1e-3, thickness=3e-3, z=20e-3),
    Diaphragm(window=10e-3, thickness=1e-3, corner_radius=1e-3, offset=2e-3, z=38e-3),
)
SIZES = ("diameter", "width", "window", "thickness", "offset", "corner_radius", "z")


def scattered(device, further=None, names=SIZES, reach=3e-5, count=50):
    rng = np.random.default_rng(0)
    paths = (f"obstacles.{index}.{name}" for index in range(len(device.obstacles)) for name in names)
    reaches = {path: reach for path in paths if device.is_number(path)} | (further or {})
    values = {path: device.at(path) + size * rng.uniform(-1, 1, count) for path, size in reaches.items()}
    return Batch(device, values, count)


def solve(device, batch, rows, frequency=None):
    frequency = np.linspace(*BAND, 60) if frequency is None else frequency
    request = Request(frequency, frozenset(TWO_PORT.keys() & device.measures().keys()), fidelity="fine")
    return device.solve_batch(Batch(device, batch.values, batch.size).take(np.array(rows)), request)


@pytest.mark.parametrize(
    ("fields", "further"),
    [
        ({"obstacles": POSTS}, {}),
        ({"obstacles": POSTS, "guide": LOSSY}, {"guide.a": 3e-5, "guide.b": 3e-5, "guide.conductivity": 5e6}),
        ({"obstacles": POSTS[:1], "short": 15e-3}, {"short": 1e-4}),
        ({"obstacles": POSTS[:1], "load": Load(eps_r=3), "load_distance": 0.01}, {"load.eps_r": 0.1}),
        ({"obstacles": POSTS[:2], "load": Load(impedance=3), "load_distance": 0.01}, {"load.impedance": 0.1}),
        pytest.param(
            {"obstacles": MIXED, "guide": LOSSY},
            {"obstacles.2.eps_r": 0.1, "guide.a": 2e-5},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_model_is_within_its_error_estimate_of_full_solves(fields, further):
    device = WaveguideObstacles(**{"guide": GUIDE} | fields)
    batch = scattered(device, further)
    model = device.local_model(batch, BAND, 1e-4)
    fast, full = (solve(each, batch, [20, 21]).values for each in (model.device, device))
    assert fast.keys() == full.keys()
    assert 0 < max(np.abs(fast[name] - full[name]).max() for name in full) < 1.5 * model.error_estimate < 2e-3
    assert model.device.cost(100, "fine") < device.cost(100, "fine") / 10


def test_what_the_model_does_not_cover_is_solved_in_full():
    device = WaveguideObstacles(guide=GUIDE, obstacles=POSTS)
    batch = scattered(device, names=["diameter"])
    stand_in = copy.deepcopy(device.local_model(batch, BAND, 1e-4).device)
    for moved in ({"obstacles.1.diameter": 5e-3}, {"obstacles.1.offset": 1e-3}, {"obstacles.1.z": 6e-3}):
        far = Batch(device, {path: np.array([device.at(path), value]) for path, value in moved.items()}, 2)
        fast, full = (solve(each, far, [0, 1]).values["s21"] for each in (stand_in, device))
        assert np.array_equal(fast[1], full[1]) and not np.array_equal(fast[0], full[0])
    outside = np.array([8e9, 10e9])
    assert np.array_equal(*(solve(each, batch, [0], outside).values["s11"] for each in (stand_in, device)))


def test_a_resonance_far_narrower_than_the_nodes_keeps_its_place():
    irises = tuple(Diaphragm(window=2.5e-3, thickness=1e-3, z=z) for z in (0, 20.8e-3))
    device = WaveguideObstacles(guide=GUIDE, obstacles=irises)
    batch = scattered(device, names=["z"])
    stand_in, frequency = device.local_model(batch, BAND, 1e-4).device, np.linspace(*BAND, 200)
    for _ in range(3):
        peak = np.abs(solve(stand_in, batch, [3], frequency).values["s21"][0]).argmax()
        frequency = np.linspace(frequency[peak - 1], frequency[peak + 1], 200)
    around = frequency[100] + np.linspace(-2e5, 2e5, 41)
    fast, full = (np.abs(solve(each, batch, [3], around).values["s21"][0]) for each in (stand_in, device))
    assert fast.max() > 0.99 and fast[0] < 0.5
    assert fast == pytest.approx(full, abs=0.05)


@pytest.mark.parametrize(
    ("obstacles", "names", "band"),
    [
        ((Diaphragm(window=0.01, thickness=1e-3), Slab(eps_r=9, thickness=1e-3, z=1.1e-3)), ["window"], BAND),
        ((Diaphragm(window=0.01, thickness=0),), ["thickness"], BAND),
        (POSTS, ["offset"], (12e9, 14e9)),
    ],
    ids=["a slab that nearly touches metal", "a foil's thickness", "the cutoff of TE20"],
)
def test_the_device_declines_where_its_matrices_are_not_smooth(obstacles, names, band):
    device = WaveguideObstacles(guide=GUIDE, obstacles=obstacles).replaced({"obstacles.0.offset": 2e-3})
    assert device.local_model(scattered(device, names=names), band, 1e-4) is None


def test_the_cascade_solves_the_equations_of_the_inner_waves():
    rng = np.random.default_rng(1)
    first, second = (0.2 * (m + m.T) for m in rng.normal(size=(2, 4, 4)) + 1j * rng.normal(size=(2, 4, 4)))
    phasor = np.exp(-rng.random(3) - 1j)
    beyond = np.diag(phasor) @ second[:3, :3] @ np.diag(phasor)
    loop = np.eye(3) - first[1:, 1:] @ beyond
    from_1, from_2 = np.linalg.solve(
        loop, np.array([first[1:, 0], first[1:, 1:] @ (phasor * second[3, :3])]).T
    ).T
    expected = [
        first[0, 0] + first[0, 1:] @ beyond @ from_1,
        second[3, :3] @ (phasor * from_1),
        second[3, 3] + second[3, :3] @ (phasor * from_2),
        np.linalg.det(loop),
    ]
    assert np.ravel(cascade([first[..., None], second[..., None]], [phasor[:, None]])) == pytest.approx(
        expected
    )

import tracemalloc
from typing import Literal

import numpy as np
import pytest

from wavefit.forward import Device, Guide, Layer, LayerStack, Measure, Response, solve_each
from wavefit.forward.core import chunking
from wavefit.forward.core.batch import Batch, Request
from wavefit.forward.core.errors import SolverError
from wavefit.forward.ferrite import model
from wavefit.forward.ferrite.panels import solve_by_panels
from wavefit.studies import StudyError, evaluate, load_study
from wavefit.studies.execution import memory_check


def stack(count):
    layers = [Layer(thickness=1e-3 + 1e-5 * n, eps_r=1 + n % 3 / 10) for n in range(count)]
    return LayerStack(guide=Guide(a=22.86e-3, b=10.16e-3), layers=layers)


def test_memory_does_not_grow_with_parts_times_points(monkeypatch):
    monkeypatch.setattr(chunking, "_ENTRIES", 20_000)
    device, frequency = stack(50), np.linspace(8e9, 12e9, 10_001)
    tracemalloc.start()
    response = device.solve(frequency, wrt=["layers.3.eps_r"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    request = Request(frequency, frozenset(device.measures()), ("layers.3.eps_r",))
    whole = device.solve_batch(Batch(device), request).row(0)
    # In one piece it takes 130 MB; 24 MB are a block that is never touched.
    assert peak < 40e6 and response.values.keys() == whole.values.keys()
    for name in whole.values:
        assert response.values[name] == pytest.approx(whole.values[name], rel=1e-12)
        assert response.derivatives[name] == pytest.approx(whole.derivatives[name], rel=1e-9)


DEVICES = [
    {"kind": "stepped_line", "source": "50 ohm", "sections": [{"impedance": "20 ohm", "delay": "1 ns"}] * 2},
    {"kind": "waveguide_obstacles", "guide": "WR-90", "obstacles": [{"type": "post", "diameter": "2 mm"}]},
    {
        "kind": "ferrite_filter",
        "feed": {"a": "23 mm", "b": "10 mm"},
        "section_width": "8 mm",
        "layers": [{"thickness": "2 mm", "eps_r": 9, "tan_delta": 1e-3}],
    },
]


@pytest.mark.parametrize("device", DEVICES, ids=lambda device: device["kind"])
def test_a_sweep_in_pieces_is_the_sweep(device, monkeypatch):
    study = {"device": device, "sweep": {"start": "9 GHz", "stop": "11 GHz", "points": 11}}
    whole = evaluate(study).measures
    monkeypatch.setattr(chunking, "_MOST_POINTS", 4)
    split = evaluate(study).measures
    assert split.keys() == whole.keys() >= {"s21", "group_delay"}
    for name, value in whole.items():
        assert split[name] == pytest.approx(value, rel=1e-3, abs=0, nan_ok=True), name


class Ragged(Device):
    kind: Literal["ragged"] = "ragged"
    size: float = 1.0

    def measures(self):
        return {"s11": Measure(over="frequency"), "list": Measure(axes=1)}

    def solve_batch(self, batch, request):
        return solve_each(batch, request, Ragged.respond)

    def respond(self, request):
        frequency = request.frequency
        if self.size == 2 and frequency[0] > 3:
            raise SolverError("too high")
        values = {"s11": self.size * frequency + 1j, "list": np.arange(self.size)}
        return Response(values, {}, frequency.max(), frequency == 5, [f"size {self.size:g}"])


@pytest.mark.parametrize("entries", [3, 6])
def test_failures_warnings_and_lists_keep_their_rows(entries, monkeypatch):
    monkeypatch.setattr(chunking, "_ENTRIES", entries)
    monkeypatch.setattr(chunking, "_MOST_POINTS", 3)
    monkeypatch.setattr(chunking, "_PIECES_IN_A_BATCH", 1)
    batch = Batch(Ragged(), {"size": np.array([1.0, 2.0, 3.0])}, 3)
    found = chunking.solve_in_pieces(
        batch,
        np.arange(1.0, 7),
        lambda part, points, _: part.device.solve_batch(part, Request(points, frozenset())),
    )
    last = found.row(2)
    assert found.failures == {1: "too high"} and last.warnings == ["size 3"] and last.error_estimate == 6
    assert last.values["s11"].real.tolist() == [3, 6, 9, 12, 15, 18] and last.unreliable.nonzero()[
        0
    ].tolist() == [4]
    assert np.array_equal(found.values["list"][[0, 2]], [[0, np.nan, np.nan], [0, 1, 2]], equal_nan=True)


def test_what_cannot_fit_is_refused_as_it_is_read(monkeypatch):
    monkeypatch.setattr(memory_check, "memory_limit", lambda: 2**30)
    points = {"start": "9 GHz", "stop": "11 GHz", "points": 100_001}
    device = {"kind": "layer_stack", "guide": "WR-90", "layers": [{"thickness": "d", "eps_r": 2}]}
    states = {f"s{n}": {"d": f"{n} mm"} for n in range(1, 41)}
    with pytest.raises(StudyError, match=r"sweep: .*in 40 states needs about .* GB.*at most [\d,]+ points"):
        load_study({"device": device, "states": states, "sweep": points})
    assert load_study({"device": device, "states": dict(list(states.items())[:2]), "sweep": points})
    device["layers"] = [{"thickness": {"min": "1 mm", "max": "2 mm"}, "eps_r": 2}] * 200
    with pytest.raises(StudyError, match="200 variables at 100,001 frequencies"):
        load_study({"device": device, "goals": [{"minimize": "s11", "at": points}]})


def test_a_dense_ferrite_sweep_is_that_of_its_single_points(configs, monkeypatch):
    problem = load_study(configs / "ferrite_cooling.yaml").problem
    device = problem.family.devices(problem.bounds.mean(axis=1))["low"]
    frequency, names = np.linspace(9e9, 11e9, 600), ["s11", "s21", "layer_loss"]
    solved, solve = [], model.solve_fields
    monkeypatch.setattr(model, "solve_fields", lambda *a, **k: solved.append(len(a[1])) or solve(*a, **k))
    dense = device.solve(frequency, names)
    interpolating, solved[:] = sum(solved), []
    monkeypatch.setattr(model, "DENSE", 10**9)
    exact = device.solve(frequency, names)
    assert interpolating < sum(solved) / 2 and dense.error_estimate == pytest.approx(
        exact.error_estimate, rel=1e-3
    )
    for name in names:
        assert dense.values[name] == pytest.approx(exact.values[name], abs=1e-8)


@pytest.mark.parametrize("width", [1e8, 1e5, 1e2])
def test_panels_pass_over_no_narrow_resonance(width):
    frequency = np.linspace(9e9, 11e9, 2001)

    def solve(points):
        return Response({"s21": np.exp(-1e-9j * points) + width / (width + 1j * (points - frequency[777]))})

    assert solve_by_panels(solve, frequency, set()).values["s21"] == pytest.approx(
        solve(frequency).values["s21"], abs=1e-7
    )

"""A sweep or a batch that is solved in chunks gives the same results, in bounded memory."""

import tracemalloc
from typing import Literal

import numpy as np
import pytest

from wavefit.forward import Device, Guide, Layer, LayerStack, Measure, Response, solve_each
from wavefit.forward.core import chunking
from wavefit.forward.core.batch import Batch, Request
from wavefit.forward.core.errors import SolverError
from wavefit.studies import evaluate


def stack(count):
    layers = [Layer(thickness=1e-3 + 1e-5 * n, eps_r=1 + n % 3 / 10) for n in range(count)]
    return LayerStack(guide=Guide(a=22.86e-3, b=10.16e-3), layers=layers)


def test_memory_does_not_grow_with_parts_times_points(monkeypatch):
    monkeypatch.setattr(chunking, "_MAX_ENTRIES", 20_000)
    device, frequency = stack(50), np.linspace(8e9, 12e9, 10_001)
    tracemalloc.start()
    response = device.solve(frequency, wrt=["layers.3.eps_r"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    request = Request(frequency, frozenset(device.measures()), ("layers.3.eps_r",))
    whole = device.solve_batch(Batch(device), request).row(0)
    # Without chunks the peak is 130 MB. The 40 MB include 24 MB that `_reuse_freed_blocks` never touches.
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
def test_a_chunked_sweep_equals_the_whole_sweep(device, monkeypatch):
    study = {"device": device, "sweep": {"start": "9 GHz", "stop": "11 GHz", "points": 11}}
    whole = evaluate(study).measures
    monkeypatch.setattr(chunking, "_MAX_POINTS", 4)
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
    monkeypatch.setattr(chunking, "_MAX_ENTRIES", entries)
    monkeypatch.setattr(chunking, "_MAX_POINTS", 3)
    monkeypatch.setattr(chunking, "_BATCH_ALLOWANCE", 1)
    batch = Batch(Ragged(), {"size": np.array([1.0, 2.0, 3.0])}, 3)
    found = chunking.solve_in_chunks(
        batch,
        np.arange(1.0, 7),
        lambda part, points, _: part.device.solve_batch(part, Request(points, frozenset())),
    )
    last = found.row(2)
    assert found.failures == {1: "too high"} and last.warnings == ["size 3"] and last.error_estimate == 6
    assert last.values["s11"].real.tolist() == [3, 6, 9, 12, 15, 18]
    assert np.flatnonzero(last.unreliable).tolist() == [4]
    assert np.array_equal(found.values["list"][[0, 2]], [[0, np.nan, np.nan], [0, 1, 2]], equal_nan=True)

"""Coarsely sampled data must cause a warning where they decide a verdict, and fine data must not."""

import numpy as np
import pytest

from wavefit.forward import Layer, LayerStack, Load, Table
from wavefit.objectives import Match, Minimize, Require
from wavefit.studies import PythonDevice, Study, evaluate

BAND = (1e9, 1.2e9)


def delayed(size, degrees, points=3):
    """Return a table of constant magnitude whose phase falls by `degrees` from one sample to the next."""
    return Table.of(np.linspace(*BAND, points), size * np.exp(-1j * np.radians(degrees) * np.arange(points)))


def terminated_by(table, *layers):
    return LayerStack(guide="tem", layers=layers, load=Load(table=table))


def warns_of_coarse_data(found):
    return any("too coarse" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("size", "degrees", "points"), [(0.9, 144, 3), (0.9, 180, 2), (0.9, 15, 3), (1e-3, 90, 5)]
)
def test_a_chord_does_not_meet_a_limit_that_the_arc_breaks(size, degrees, points):
    table = delayed(size, degrees, points)
    middle, limit = sum(table.frequency[:2]) / 2, size * (1 + np.cos(np.radians(degrees / 2))) / 2
    found = evaluate(Study(terminated_by(table), [Require("s11", at=[middle], at_most=limit)]))
    assert found.status == "not_met" and f"about {size:.3g}, so the limit is not met" in found.warnings[0]
    found = evaluate(Study(terminated_by(table), [Require("s11", band=BAND, at_least=limit)]))
    assert found.status == "not_met" and warns_of_coarse_data(found)
    found = evaluate(Study(terminated_by(table), [Require("s11", at=table.frequency, at_most=1.01 * size)]))
    assert found.status == "met" and not found.warnings


def test_objectives_sweeps_and_targets_warn_of_coarse_data_too():
    coarse = delayed(0.9, 144)
    assert "about 0.9" in evaluate(Study(terminated_by(coarse), [Minimize("s11", at=[1.05e9])])).warnings[0]
    assert warns_of_coarse_data(evaluate(Study(terminated_by(coarse), [Minimize("s11", band=BAND)])))
    assert "off by 0.62" in evaluate(Study(terminated_by(coarse), sweep=[1.05e9])).warnings[0]
    for target in (coarse, terminated_by(coarse)):
        found = evaluate(Study(terminated_by(delayed(0.9, 1, 289)), [Match("s11", band=BAND, to=target)]))
        assert "the target is too coarse" in found.warnings[0]


@pytest.mark.parametrize("measure", ["s11", "ripple"])
def test_a_black_boxs_own_grid_is_checked_without_another_run(measure):
    calls = []

    def model(points):
        calls.append(points)
        frequency = np.linspace(*BAND, points)
        wave = 0.9 * np.exp(-2j * np.pi * frequency * 4e-9)
        return {"frequency": frequency, "s11": wave, "ripple": wave.real}

    for points in (4, 201):
        device = PythonDevice(function=model, inputs={"points": points})
        found = evaluate(Study(device, [Minimize(measure, at=[1.1e9])]))
        assert warns_of_coarse_data(found) == (points == 4)
    assert calls == [4, 201]


def test_wrong_verdicts_on_random_loads_are_all_noticed():
    random, dense = np.random.default_rng(5), np.linspace(*BAND, 4001)
    wrong = needless = 0
    for _ in range(30):
        centre, q, delay, depth = random.uniform([1.05e9, 5, 0, 0.2], [1.15e9, 60, 4e-9, 1.8])
        points = int(random.choice([9, 17, 41, 801]))

        def load(f, centre=centre, q=q, delay=delay, depth=depth):
            return Table.of(
                f, 0.9 * (1 - depth / (1 + 2j * q * (f / centre - 1))) * np.exp(-2j * np.pi * f * delay)
            )

        layer = Layer(thickness=random.uniform(0, 0.05), eps_r=random.uniform(1, 9), tan_delta=0.01)
        at = random.uniform(*BAND, 1)
        read, true = (
            abs(terminated_by(load(f), layer).solve(at).values["s11"][0])
            for f in (np.linspace(*BAND, points), dense)
        )
        # For coarse data, put the limit between the interpolated value and the true one.
        limit = 1.05 * true if points == 801 else (read + true) / 2
        found = evaluate(
            Study(
                terminated_by(load(np.linspace(*BAND, points)), layer), [Require("s11", at=at, at_most=limit)]
            )
        )
        if points == 801 and warns_of_coarse_data(found):
            needless += 1
        if points < 801 and abs(read - true) > 1e-3 and not warns_of_coarse_data(found):
            wrong += 1
    assert (wrong, needless) == (0, 0)


def test_a_real_measurement_is_fine_enough(touchstone):
    load = {"touchstone": touchstone / "ring slot measured.s1p"}
    band = {"band": ["80 GHz", "92 GHz"]}
    goals = [{"minimize": "s11"} | band, {"require": "return_loss", "at_least": "3 dB"} | band]
    found = evaluate(
        {"device": {"kind": "layer_stack", "guide": "WR-10", "layers": [], "load": load}, "goals": goals}
    )
    assert found.status == "met" and not found.warnings
